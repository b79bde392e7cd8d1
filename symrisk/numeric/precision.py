"""Working precision, the record of how a number was reached, and conversions of balls."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb, ctx, fmpq

from symrisk.errors import PrecisionError

#: An `arb` or an `acb`. python-flint's own types do not describe mixed arithmetic.
Ball = Any

BITS_PER_DIGIT = math.log2(10)
WORK_SECONDS = 40.0


def _best_clock() -> Callable[[], float]:
    """The thread's own CPU time, or the nearest thing that the platform has."""
    for name in ("thread_time", "process_time"):
        with suppress(AttributeError, OSError):
            clock = getattr(time, name)
            clock()
            return clock
    return time.monotonic


cpu_seconds = _best_clock()


class _Turns:
    """python-flint and mpmath each have one precision for the process, so threads take turns."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        #: The precisions as the user left them, while some thread has its turn.
        self.users: tuple[int, int, int] | None = None

    def after_fork(self) -> None:
        """End the turn of a thread that was left behind in the parent."""
        if self.lock.acquire(blocking=False):
            self.lock.release()
            return
        if self.users is not None:
            ctx.prec, ctx.cap, mpmath.mp.prec = self.users
        self.lock, self.users = threading.RLock(), None


_turns = _Turns()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_turns.after_fork)


@contextmanager
def working_precision(bits: int | None, series_length: int | None = None) -> Iterator[None]:
    """Take this thread's turn, and set Arb's precision. All Arb arithmetic must run inside one."""
    with _turns.lock:
        before, users = (ctx.prec, ctx.cap), _turns.users
        try:
            if users is None:
                _turns.users = *before, mpmath.mp.prec
            if bits is not None:
                ctx.prec = int(bits)
            if series_length is not None:
                ctx.cap = series_length
            yield
        finally:
            (ctx.prec, ctx.cap), _turns.users = before, users


def callers_precision() -> int:
    """Arb's precision as the user set it, not as another thread has it for the moment."""
    with _turns.lock:
        return int(ctx.prec)


class OutOfWork(PrecisionError):
    """A computation passed its work limit. `refine` adds the best value that it had."""


@dataclass
class Ledger:
    """How the number under way was reached."""

    deadline: float = math.inf
    certified: bool = True
    methods: list[str] = field(default_factory=list)
    #: Why more precision will not help, if it will not.
    stalled: str | None = None

    def absorb(self, other: Ledger) -> None:
        self.certified &= other.certified
        self.stalled = self.stalled or other.stalled
        self.methods.extend(name for name in other.methods if name not in self.methods)


_ledger: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


def current_ledger() -> Ledger:
    return _ledger.get() or Ledger()


def deadline() -> float | None:
    """When the work under way must end, by `cpu_seconds`. None if there is none under way."""
    ledger = _ledger.get()
    return None if ledger is None else ledger.deadline


@contextmanager
def new_ledger(seconds: float | None = None) -> Iterator[Ledger]:
    """A fresh record for a block. Within another, its work limit can only be the shorter."""
    end = deadline()
    if end is None:
        end = cpu_seconds() + (WORK_SECONDS if seconds is None else seconds)
    elif seconds is not None:
        end = min(end, cpu_seconds() + seconds)
    ledger = Ledger(end)
    token = _ledger.set(ledger)
    try:
        yield ledger
    finally:
        _ledger.reset(token)


def note(method: str, *, certified: bool) -> None:
    """Record a method. It is `certified` only if the ball's radius is a proved bound."""
    current_ledger().absorb(Ledger(certified=certified, methods=[method]))


def stall(reason: str) -> None:
    """Record that the ball being returned is wide, and that more precision will not help."""
    current_ledger().absorb(Ledger(certified=False, stalled=reason))


def is_overdue() -> bool:
    ledger = _ledger.get()
    return ledger is not None and cpu_seconds() > ledger.deadline


def check_work() -> None:
    """Call this in every loop that has no small bound."""
    if is_overdue():
        raise OutOfWork("it would take too long")


_resolution: ContextVar[float | None] = ContextVar("resolution", default=None)


@contextmanager
def resolving(size: float | None) -> Iterator[None]:
    """Say that values in the block are compared with 2**size, so smaller ones need no digits."""
    token = _resolution.set(size)
    try:
        yield
    finally:
        _resolution.reset(token)


def resolution() -> float | None:
    return _resolution.get()


_sweep: ContextVar[str | None] = ContextVar("sweep", default=None)


@contextmanager
def sweeping(purpose: str | None) -> Iterator[None]:
    """Say that a function is wanted at many points: for a "sum", or for a "table"."""
    token = _sweep.set(purpose)
    try:
        yield
    finally:
        _sweep.reset(token)


def is_sweeping() -> str | None:
    return _sweep.get()


def is_infinite(x: Ball) -> bool:
    """Whether a ball is exactly plus or minus infinity."""
    return isinstance(x, arb) and not x.is_finite() and x.is_exact() and not x.is_nan()


def accuracy(x: Ball) -> int:
    """The number of right bits, relative to the value. Negative if the ball holds 0."""
    if is_infinite(x) or (x.is_exact() and x.is_finite()):
        return 1 << 40
    return max(int(x.rel_accuracy_bits()), -(1 << 40)) if x.is_finite() else -(1 << 40)


def log2(x: Ball) -> float:
    """The size of a ball's largest element in bits, for exponents beyond a double's too."""
    if not x.is_finite():
        return math.inf
    mantissa, exponent = x.abs_upper().man_exp()
    if not mantissa:
        return -math.inf
    return math.log2(int(mantissa)) + max(-(10**300), min(int(exponent), 10**300))


def widened(x: Ball, error: Ball) -> Ball:
    """The ball with the size of `error` added to its radius."""
    margin = arb(0, error.abs_upper()) if error.is_finite() else arb("nan")
    return x + (acb(margin, margin) if isinstance(x, acb) else margin)


def from_rational(number: sp.Rational) -> Ball:
    return arb(number.p) if number.q == 1 else arb(fmpq(number.p, number.q))


def midpoint(x: Ball) -> sp.Expr:
    """The middle of a ball, as an exact SymPy number."""
    if isinstance(x, acb):
        return midpoint(x.real) + sp.I * midpoint(x.imag)
    if is_infinite(x):
        return sp.oo if x > 0 else -sp.oo
    if not x.is_finite() or abs(x.mid().man_exp()[1]) > 10**6:
        raise OutOfWork("a value on the way is too large or too small to make exact")
    mantissa, exponent = map(int, x.mid().man_exp())
    return sp.Rational(mantissa << max(exponent, 0), 1 << max(-exponent, 0))


def to_mpmath(x: Ball) -> Any:
    """The middle of a ball as an mpmath number, not rounded to mpmath's precision."""
    if isinstance(x, acb):
        return mpmath.mp.make_mpc((to_mpmath(x.real)._mpf_, to_mpmath(x.imag)._mpf_))
    if not x.mid().is_finite():
        return mpmath.nan if x.is_nan() else mpmath.inf if x.mid() > 0 else mpmath.ninf
    return mpmath.mp.make_mpf(mpmath.libmp.from_man_exp(*map(int, x.mid().man_exp())))


def from_mpmath(x: Any) -> Ball:
    if hasattr(x, "_mpc_"):
        return acb(from_mpmath(x.real), from_mpmath(x.imag))
    sign, mantissa, exponent, _ = x._mpf_
    return arb((int(-mantissa if sign else mantissa), int(exponent))) if mantissa else arb(float(x))


def to_float(x: Ball) -> Any:
    """The double nearest to the middle of a ball."""
    if isinstance(x, acb):
        return complex(to_float(x.real), to_float(x.imag))
    if x.is_finite() and not -1100 < log2(x.mid()) < 1100:
        return math.copysign(math.inf, 1 if x > 0 else -1) if log2(x.mid()) > 0 else 0.0
    return mpmath.libmp.to_float(to_mpmath(x)._mpf_, rnd="n")
