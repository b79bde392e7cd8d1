"""A proof that a formula rises or falls on a whole interval.

Near each end the slope's envelope shows its sign. The stretch between is covered by balls on which
the formula is holomorphic and its slope is not 0.
"""

from __future__ import annotations

from contextlib import suppress

from flint import arb, fmpq
from sympy import Dummy, Expr, I

from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.backends.envelope_backend import envelope_function
from symrisk.numeric.backends.holomorphic import has_switches, holomorphic_function
from symrisk.numeric.balls import Ball
from symrisk.numeric.envelopes import ONE, Envelope, NoEnvelope, Region, Term
from symrisk.runtime.work import check_work, new_ledger, working_precision
from symrisk.symbolic.held import substitute

_BITS = 96
_END_BITS = (2, 4, 8, 16, 32, 64)  # an end's envelope starts at 2**bits, or within 2**-bits
_MAX_BALLS = 600


def _sign_near(f: Expr, slope: Expr, x: Expr, end: Expr, side: int) -> tuple[int, Ball]:
    """The slope's sign from some point to the left or right end, and that point; or the sign 0."""
    for bits in _END_BITS if end.is_infinite or end.is_Rational else ():
        region = Region(arb(2) ** bits)
        if end.is_infinite:
            point, cut = Envelope(region, [Term(fmpq(side), ONE)]), side * region.start
        else:
            point = Envelope(region, [Term(fmpq(-side), -ONE)]) + fmpq(end.p, end.q)
            cut = enclose(end) - side / region.start
        with suppress(NoEnvelope):
            # The formula's own envelope rules out a pole or a cut that its slope would not show.
            value, rate = (envelope_function(x, expr)(point) for expr in (f, slope))
            if value.is_real() and rate.is_real() and (sign := rate.sign()):
                return sign, cut
    return 0, enclose(end)


def _sign_on(f: Expr, slope: Expr, x: Expr, ball: Ball) -> int:
    value, rate = (holomorphic_function(x, expr)(ball) for expr in (f, slope))
    if not (value.is_finite() and rate.imag.contains(0)):
        return 0
    return 1 if rate.real > 0 else -1 if rate.real < 0 else 0


def direction_of(f: Expr, x: Expr, low: Expr, high: Expr) -> int:
    """1 if a real formula in x alone is proved to rise on (low, high), -1 if to fall, or else 0."""
    real = Dummy(real=True)
    f = substitute(f, {x: real})
    if has_switches(f, real) or f.has(I):
        return 0
    x, slope = real, f.diff(real)
    with working_precision(_BITS), new_ledger() as ledger:
        (first, a), (last, b) = (_sign_near(f, slope, x, *end) for end in ((low, -1), (high, 1)))
        signs, pending = {first, last} - {0}, [(a.min(b).lower(), a.max(b).upper())]
        for _ in range(_MAX_BALLS if a.is_finite() and b.is_finite() else 0):
            check_work()
            a, b = pending.pop()
            if sign := _sign_on(f, slope, x, a.union(b)):
                signs.add(sign)
            else:
                middle = ((a.asinh() + b.asinh()) / 2).sinh().mid()
                pending += [(a, middle), (middle, b)]
            if not pending or len(signs) > 1:
                break
    return signs.pop() if ledger.certified and not pending and len(signs) == 1 else 0
