"""A ball with the digits asked for, or a refusal that says why; and exact signs.

The precision rises as in `rising_precision`. The digits are proved if the ledger is `certified`,
and estimated if not. A ball round 0 shows no digit at any precision, so a zero is proved from the
expression.
"""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any

import mpmath
import sympy as sp
from flint import acb, arb
from sympy import Expr, S

from symrisk.errors import (
    LimitError,
    ParameterError,
    PrecisionError,
    UndefinedError,
    cause_of,
    with_best_value,
)
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import BITS_PER_DIGIT, Ball, accuracy, is_infinite, to_mpmath
from symrisk.numeric.rising_precision import Attempt, attempts, next_precision
from symrisk.runtime.guard import EACH_PART, guarded_for, under_guard
from symrisk.runtime.work import (
    EVALUATION_GUARD,
    WORK_SECONDS,
    Ledger,
    OutOfWork,
    are_doubles_all,
    is_overdue,
    new_ledger,
    note,
    settling_for_doubles,
    working_precision,
)
from symrisk.symbolic.computed import Computed
from symrisk.symbolic.exact import exact
from symrisk.symbolic.tidy import by_smaller_tails, is_provably_zero, rename

MAX_DIGITS = 10_000

_ROUNDING_BITS = 8  # beyond the digits asked for, so that the last is seldom in doubt
SPARE_BITS = 6  # of those; the other two keep the error under a unit of the last digit
_DOUBLES_DIGITS, _LAST_RESORT_SECONDS = 10, 3.0
_SIGN_BITS = 16  # a sign needs one; the others are a margin for an estimated error
_EVALF_GUARD = 2  # for the rounding to a Float
_FEWEST_EVALF_BITS = 30  # SymPy probes with 2 bits, and a remembered node should serve again
_BITS_AT_USUAL_LIMIT = 400  # with more, the work limit grows in proportion
_MAX_EXTRA_BITS = 40_000  # for a closed form, which is cheap at any precision
_MAX_EXTRA_BITS_ESTIMATED = 2_500
# A proof of zero is slow, so a closed form is first tried with so many guard bits.
_BITS_BEFORE_A_PROOF = 200
_BITS_BEFORE_A_PROOF_IF_NAN = 2_000


def decimal_text(value: Any, digits: int) -> str:
    """A number rounded to so many significant digits, trailing zeros included."""
    if isinstance(value, mpmath.mpf) and abs(value.exp or 0) > 2**256:  # mpmath takes minutes
        return str(arb(value).str(digits, radius=False))
    text = str(mpmath.nstr(value, digits, strip_zeros=not value))
    return text.removesuffix(".").replace(".e", "e")


def _real_if_so(x: Ball, bits: int) -> Ball:
    """Drop an imaginary part that is only rounding, as from a pair of conjugate terms."""
    if isinstance(x, acb) and x.imag.contains(0) and (x.imag == 0 or accuracy(x) >= bits):
        return x.real
    return x


def refine(
    compute: Callable[[], Ball],
    bits: int,
    is_zero: Callable[[], bool] | None = None,
    spare: int = 0,
) -> tuple[Ball, Ledger]:
    """Run `compute` at rising precision until its ball has so many right bits.

    A ball round 0 never has any, so `is_zero` is asked once whether the value is exactly 0.
    A ball that no precision will narrow may lack the `spare` bits.
    """
    return under_guard(partial(_refined, compute, bits, is_zero, spare), seconds_for(bits))


def seconds_for(bits: int) -> float:
    return WORK_SECONDS * max(1.0, bits / _BITS_AT_USUAL_LIMIT)


def _refined(
    compute: Callable[[], Ball], bits: int, is_zero: Callable[[], bool] | None, spare: int
) -> tuple[Ball, Ledger]:
    def real_ball() -> Ball:
        return _real_if_so(compute(), bits)

    def then(attempt: Attempt[Ball]) -> int | None:
        most = _MAX_EXTRA_BITS if _is_closed_form(attempt) else _MAX_EXTRA_BITS_ESTIMATED
        return next_precision(attempt, bits, 2 * bits + most)

    best = None
    try:
        for attempt in attempts(real_ball, bits + EVALUATION_GUARD, then=then):
            ball = attempt.value
            if accuracy(ball) >= bits - spare * bool(attempt.ledger.stalled):
                return ball, attempt.ledger
            best = ball if best is None or accuracy(ball) >= accuracy(best) else best
            if is_zero is not None and _may_be_zero(attempt, bits):
                if is_zero():
                    return arb(0), Ledger()
                is_zero = None
        reason = attempt.ledger.stalled or _why_wide(ball)
    except PrecisionError as error:  # its value, if any, is that of some part
        reason = cause_of(error)
    raise _refusal(best, bits, reason)


def _is_closed_form(attempt: Attempt[Ball]) -> bool:
    return attempt.ledger.certified and not attempt.ledger.methods


def _may_be_zero(attempt: Attempt[Ball], bits: int) -> bool:
    """Whether the ball has shown no bit for so long that a proof of zero is worth trying."""
    if accuracy(attempt.value) >= 1:
        return False
    patience = _BITS_BEFORE_A_PROOF if attempt.value.is_finite() else _BITS_BEFORE_A_PROOF_IF_NAN
    enough = max(bits, patience) if _is_closed_form(attempt) else bits
    return attempt.bits - bits > enough or not attempt.ledger.certified


def _why_wide(ball: Ball) -> str:
    if not ball.is_finite():
        return "no finite value was found; it may be undefined or divergent"
    if accuracy(ball) < 1:
        most = ball.abs_upper().max(arb(10) ** -(10**9)).upper().str(2, radius=False)
        return f"it cannot be told from 0, and is at most {most}"
    return "more precision does not narrow it"


def _refusal(best: Ball | None, bits: int, reason: str) -> PrecisionError:
    wanted = max(1, int((bits - _ROUNDING_BITS) / BITS_PER_DIGIT))
    if best is None or not best.is_finite():
        return PrecisionError(f"no digit could be computed: {reason}")
    held = min(wanted - 1, max(0, int((accuracy(best) - _ROUNDING_BITS) / BITS_PER_DIGIT)))
    message = f"{held} of the {wanted} digits asked for could be computed: {reason}"
    value = to_mpmath(best)
    advice = f". The value is {decimal_text(value, held)}; ask for {held} digits" if held else ""
    return with_best_value(message, advice, value, held)


def bits_for(digits: Any) -> int:
    """The bits that make so many digits right, after checking the count."""
    if isinstance(digits, bool) or not isinstance(digits, numbers.Integral) or digits < 1:
        raise ParameterError(f"digits is {digits!r}; it must be a whole number from 1 up")
    if int(digits) > MAX_DIGITS:
        raise LimitError(f"digits is {digits}; the limit is {MAX_DIGITS:,}")
    return math.ceil(int(digits) * BITS_PER_DIGIT) + _ROUNDING_BITS


def _with_ties_decided(expr: Expr) -> Expr:
    """The expression without its conditions between equal numbers, which balls cannot decide."""
    ties = {
        test: test.func(0, 0)
        for test in expr.atoms(sp.core.relational.Relational)
        if not test.free_symbols and is_provably_zero(test.lhs - test.rhs)
    }
    return expr.xreplace(ties) if ties else expr


def right_ball(expr: Expr, bits: int, spare: int = 0) -> tuple[Ball, Ledger]:
    """A ball round an exact number, with so many right bits."""
    if expr is S.NaN or expr is S.ComplexInfinity:
        raise UndefinedError("the expression has no value here")
    form = expr

    def is_zero() -> bool:
        nonlocal form
        form = by_smaller_tails(_with_ties_decided(expr))  # this form may show digits sooner
        if form is not expr:
            with working_precision(bits + EVALUATION_GUARD), new_ledger(), suppress(OutOfWork):
                if not enclose(form).contains(0):
                    return False
        return form == 0 or is_provably_zero(expr)

    try:
        return refine(lambda: enclose(form), bits, is_zero, spare)
    except PrecisionError as error:
        if error.digits >= _DOUBLES_DIGITS or is_overdue() or not expr.has(Computed):
            raise
        return _in_doubles(expr, bits, spare, error)


def _in_doubles(expr: Expr, bits: int, spare: int, refusal: PrecisionError) -> tuple[Ball, Ledger]:
    """The last resort: doubles may hold digits where balls found none, and are quick to say so."""

    def compute() -> Attempt[Ball]:
        with settling_for_doubles():
            precision = bits_for(_DOUBLES_DIGITS) + EVALUATION_GUARD
            return next(attempts(partial(enclose, expr), precision))

    if not are_doubles_all():
        with suppress(PrecisionError, LimitError):
            attempt = under_guard(compute, _LAST_RESORT_SECONDS)
            if accuracy(attempt.value) >= bits - spare:
                return attempt.value, attempt.ledger
            better = _refusal(attempt.value, bits, cause_of(refusal).partition("computed: ")[2])
            refusal = better if better.digits > refusal.digits else refusal
    raise refusal


class _EvalfRefusal(PrecisionError, ValueError):
    """SymPy probes values as it prints and compares, and carries on after a ValueError."""


@guarded_for(EACH_PART)
def evalf(expr: Expr, bits: int) -> Expr | None:
    """SymPy's `_eval_evalf`, through Arb."""
    if expr.free_symbols:
        return None
    try:
        ball, _ = right_ball(exact(expr), max(bits + _EVALF_GUARD, _FEWEST_EVALF_BITS))
    except PrecisionError as error:
        refusal = _EvalfRefusal(*error.args)
        vars(refusal).update(vars(error))
        raise refusal from None
    if is_infinite(ball):
        return S.Infinity if ball > 0 else S.NegativeInfinity
    return S.Zero if ball == 0 else Expr._from_mpmath(to_mpmath(ball), bits)


def _brief(expr: Expr) -> str:
    """An expression for a message, with its long fractions rounded."""
    long = [n for n in expr.atoms(sp.Rational) if max(abs(n.p), n.q) > 10**40]
    return str(rename(expr, {n: sp.Symbol(str(n.evalf(15))) for n in long}))[:300]


@lru_cache(maxsize=8192)
def _sign(expr: Expr) -> tuple[int, Ledger]:
    try:
        ball, ledger = right_ball(expr, _SIGN_BITS, _SIGN_BITS - 4)
    except PrecisionError as error:
        reason = cause_of(error)
        raise PrecisionError(f"cannot decide whether {_brief(expr)} is 0: {reason}") from None
    if isinstance(ball, acb):
        raise ParameterError(f"{expr} is not a real number, so it cannot be compared")
    return (1 if ball > 0 else -1 if ball < 0 else 0), ledger


def exact_sign(expr: Expr) -> int:
    """The sign of a real number. A zero is proved, not assumed from small size."""
    if expr.is_Rational:
        return int(expr.p > 0) - int(expr.p < 0)
    sign, ledger = _sign(expr)
    if not ledger.certified:
        note("a comparison of estimated values", certified=False)
    return sign


def rough(expr: Any, bits: int = 53) -> Ball:
    """A ball with about a double's digits, for choosing scales and steps."""
    return right_ball(sp.S(expr), bits)[0]
