"""Proved bounds on a formula near an end of its range, from its envelope there.

With u = |x| at an infinite end, and u = 1/|x - end| at a finite one, each term of the envelope is
at most size * (u/u0)**power for all u >= u0, and that power is integrated.
"""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from flint import arb, fmpq
from sympy import Expr, Symbol

from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.backends.envelope_backend import envelope_function
from symrisk.numeric.balls import Ball
from symrisk.numeric.envelopes import ONE, Envelope, NoEnvelope, Region, Term

_OFFSET = sp.Dummy("t", real=True)


@lru_cache(maxsize=256)
def _about(expr: Expr, x: Symbol, end: Expr) -> Expr:
    """The formula in the offset from an irrational end, so that x - end cancels exactly."""

    def moved(part: Expr) -> Expr:
        if not part.has(x):
            return part
        if part == x or (part.is_Add and part.is_polynomial(x) and not part.diff(x).has(x)):
            return sp.expand_mul(part.xreplace({x: end})) + part.diff(x) * _OFFSET
        return part.func(*map(moved, part.args))

    return moved(expr)


def _area(envelope: Envelope, first: int = 0) -> Ball:
    """A bound on the integral of the size over u, plus `first` times the size at the start."""
    region, total = envelope.region, arb(0)
    for term in envelope.terms:
        size, power = region.majorant(term)
        if not power < -1:
            raise NoEnvelope
        total += size * (first + region.start / (-1 - power))
    if not total.is_finite():
        raise NoEnvelope
    return total.upper()


def sum_bound(expr: Expr, k: Symbol, start: int) -> Ball | None:
    """An upper bound on the sum of |expr| over the integers from `start` > 1 on, or None."""
    try:
        return _area(envelope_function(k, expr)(Envelope(Region(arb(start)), [Term(ONE, ONE)])), 1)
    except NoEnvelope:
        return None


def integral_bound(expr: Expr, x: Symbol, end: Expr, cut: Ball) -> Ball | None:
    """An upper bound on the integral of |expr| between `cut` and `end`, or None.

    A cut nearer to the end may succeed where this one fails. It must be within 1 of a finite end,
    and beyond 1 or -1 towards an infinite one.
    """
    try:
        if end.is_infinite:
            side = 1 if end > 0 else -1
            point = Envelope(Region(side * cut), [Term(fmpq(side), ONE)])
            return _area(envelope_function(x, expr)(point))
        gap = cut - enclose(end)
        if not (gap > 0 or gap < 0):
            return None
        point = Envelope(Region(1 / abs(gap)), [Term(fmpq(1 if gap > 0 else -1), -ONE)])
        if end.is_Rational:
            value = envelope_function(x, expr)(point + fmpq(end.p, end.q))
        elif expr.has(sp.Integral, sp.Sum, sp.Derivative, sp.Lambda):
            return None
        else:
            value = envelope_function(_OFFSET, _about(expr, x, end))(point)
        return _area(value * Term(ONE, fmpq(-2)))
    except NoEnvelope:
        return None
