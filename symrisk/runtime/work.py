"""The state of the work under way: its precision, its deadline, and how its number was reached."""

from __future__ import annotations

import math
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field

import mpmath
from flint import ctx

from symrisk.errors import PrecisionError
from symrisk.runtime.progress import Progress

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


#: Guard bits, by what they absorb. A chain of n roundings loses about log2(n) bits.
FORMULA_GUARD = 10  # a formula of up to a thousand operations
SUM_GUARD = 20  # a sum or a recursion of up to a million terms
CANCELLATION_GUARD = 40  # a difference that may lose ten digits as well


#: An evaluation works with so many more bits than it wants, so most formulas need one attempt.
EVALUATION_GUARD = 24
#: That of the first attempt at a sign, which is left to doubles.
SIGN_PRECISION = 16 + EVALUATION_GUARD
_DOUBLES_PRECISION = 42 + EVALUATION_GUARD  # ten digits, and the bits that round them


def extra_precision(bits: float) -> AbstractContextManager[None]:
    """The working precision, raised by so many guard bits."""
    return working_precision(ctx.prec + int(bits))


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
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


def start_progress() -> Progress:
    """Give a public call, which runs in a context of its own, its line on the terminal."""
    progress = Progress(cpu_seconds())
    _progress.set(progress)
    return progress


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
        now, allowed = cpu_seconds(), WORK_SECONDS if seconds is None else seconds
        end = now + allowed
        if (progress := _progress.get()) is not None:
            progress.begin_part(now, allowed)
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
    if (progress := _progress.get()) is not None:
        progress.method = method


def stall(reason: str) -> None:
    """Record that the ball being returned is wide, and that more precision will not help."""
    current_ledger().absorb(Ledger(certified=False, stalled=reason))


def is_overdue() -> bool:
    ledger = _ledger.get()
    return ledger is not None and cpu_seconds() > ledger.deadline


def check_work() -> None:
    """Call this in every loop that has no small bound."""
    ledger, progress, now = _ledger.get(), _progress.get(), cpu_seconds()
    if ledger is not None and now > ledger.deadline:
        raise OutOfWork("it would take too long")
    if progress is not None and now > progress.due:
        progress.draw(now)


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


_doubles_only: ContextVar[bool] = ContextVar("doubles only", default=False)


@contextmanager
def settling_for_doubles() -> Iterator[None]:
    """Say that balls have failed, so that any digits that doubles give are welcome."""
    token = _doubles_only.set(True)
    try:
        yield
    finally:
        _doubles_only.reset(token)


def are_doubles_all() -> bool:
    return _doubles_only.get()


def doubles_suffice() -> bool:
    """Whether so few digits are wanted that a method in doubles is worth trying first."""
    return ctx.prec <= _DOUBLES_PRECISION or _doubles_only.get()
