"""Limits, extremes and inverses of functions that the user wrote."""

from __future__ import annotations

from functools import reduce

import sympy as sp
from sympy import Expr, S, oo

from symrisk.numeric.calculus import kinks
from symrisk.symbolic import bounded
from symrisk.symbolic.conditions import at_most, holds, larger, less, prune, smaller
from symrisk.symbolic.held import HeldPower, substitute

_SOLVE_CALLS = 400_000


def value_at(f: Expr, x: Expr, point: Expr) -> Expr | None:
    """f at a finite point, or None if it has no value there."""
    if abs(point).is_number and abs(point) > 10**20 and f.has(sp.gamma, sp.floor, HeldPower):
        return None
    value = substitute(f, {x: point})
    return None if value.has(S.NaN, S.ComplexInfinity) else value


def limit_at(f: Expr, x: Expr, end: Expr, inward: int) -> Expr | None:
    """The limit of f at an end of an interval, from inside."""
    if not f.has(x):
        return f
    value = None if end.is_infinite else value_at(f, x, end)
    if value is not None and not value.has(oo, -oo):
        return value
    if isinstance(f, sp.Min | sp.Max):
        parts = [limit_at(arg, x, end, inward) for arg in f.args]
        return None if None in parts else f.func(*parts)
    gap = sp.Dummy(positive=True)
    near = substitute(f, {x: -inward / gap if end.is_infinite else end + inward * gap})
    value = bounded.limit(near, gap, 0)
    if value is not None and value.has(oo, -oo) and value not in (oo, -oo):
        sign = prune(value.xreplace({oo: S.One, -oo: S.NegativeOne}))
        sign = sign.replace(sp.sign, lambda arg: arg)
        return oo if holds(at_most(0, sign)) else -oo if holds(at_most(sign, 0)) else None
    return None if value is None or value.has(S.ComplexInfinity) else value


def extremes(f: Expr, x: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    """The infimum and the supremum of f from low to high; infinite where they are not found."""
    if not f.has(x):
        return f, f
    values = [limit_at(f, x, low, 1), limit_at(f, x, high, -1)]
    inner, slope = kinks(f, x), f.diff(x)
    if slope.has(x) and not (f.has(sp.Min, sp.Max) or slope.is_nonnegative or slope.is_nonpositive):
        inner += bounded.solve(slope, x, _SOLVE_CALLS) or []
    for point in inner:
        if point.is_extended_real and holds(less(low, point) & less(point, high)):
            values += [limit_at(f, x, point, side) for side in (1, -1)]
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return -oo, oo
    return reduce(smaller, known), reduce(larger, known)
