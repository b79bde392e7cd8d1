"""Limits, extremes and inverses of functions that the user wrote."""

from __future__ import annotations

from functools import reduce

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.functions.growth import proved_limit, unproved_limit
from symrisk.builders.functions.pieces import inner_point
from symrisk.core.protocol import LEFT
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.node import NumericNode
from symrisk.numeric.signs import direction_of
from symrisk.runtime.interruption import bounded
from symrisk.symbolic import bounded_sympy
from symrisk.symbolic.conditions import at_most, given, holds, larger, less, prune, smaller
from symrisk.symbolic.held import HeldPower, substitute

_SOLVE_CALLS = 400_000  # SymPy's budget of function calls for one attempt at a proof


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
    # An open node, such as a VaR at the level 1, knows its own infinite value.
    if value is not None and (not value.has(oo, -oo) or value.is_Atom and f.has(NumericNode)):
        return value
    if isinstance(f, sp.Min | sp.Max):
        parts = [limit_at(arg, x, end, inward) for arg in f.args]
        return None if None in parts else f.func(*parts)
    gap = sp.Dummy(positive=True)  # so that Abs and Piecewise settle on a branch
    near = substitute(f, {x: -inward / gap if end.is_infinite else end + inward * gap})
    value = proved_limit(near, gap, S.Zero, LEFT)
    return unproved_limit(near, gap, S.Zero, LEFT) if value is None else value


def _has_no_root(f: Expr, x: Expr, low: Expr, high: Expr) -> bool:
    """Whether a ratio of polynomials in x alone has no zero or pole between rational ends."""
    if not (f.is_rational_function(x) and all(e.is_Rational or e.is_infinite for e in (low, high))):
        return False
    ends = [None if end.is_infinite else end for end in (low, high)]
    polynomials = [sp.Poly(part, x, domain=sp.QQ).sqf_part() for part in f.as_numer_denom()]
    return all(
        p.count_roots(*ends) == sum(p.eval(e) == 0 for e in ends if e is not None)
        for p in polynomials
    )


def proved_direction(f: Expr, variable: Expr, low: Expr, high: Expr) -> int:
    """1 if f is proved to rise on (low, high), -1 if to fall, and 0 if neither is."""
    x = sp.Dummy(positive=True) if holds(at_most(0, low)) else sp.Dummy(real=True)
    symbolic = sp.Tuple(f, low, high).free_symbols != {variable}
    with given(less(low, x), less(x, high)):
        rate = prune(substitute(f.diff(variable), {variable: x}))
        if symbolic or substitute(f, {variable: x}).is_real:
            for rewrite in (lambda: rate, lambda: sp.factor(rate)):
                form = bounded(rewrite, _SOLVE_CALLS)
                for sign in (1, -1):
                    if form is not None and holds(at_most(0, sign * form)):
                        return sign
    is_ratio = not symbolic and f.is_rational_function(variable)
    if is_ratio and bounded(lambda: _has_no_root(rate, x, low, high), _SOLVE_CALLS):
        return 1 if holds(less(0, substitute(rate, {x: inner_point(low, high)}))) else -1
    return 0 if symbolic else direction_of(f, variable, low, high)


def extremes(f: Expr, x: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    """The infimum and the supremum of f from low to high; infinite where they are not found."""
    if not f.has(x):
        return f, f
    values = [limit_at(f, x, low, 1), limit_at(f, x, high, -1)]
    inner, slope = kinks(f, x), f.diff(x)
    if slope.has(x) and not (f.has(sp.Min, sp.Max) or slope.is_nonnegative or slope.is_nonpositive):
        inner += bounded_sympy.solve(slope, x, _SOLVE_CALLS) or []
    for point in inner:
        if point.is_extended_real and holds(less(low, point) & less(point, high)):
            values += [limit_at(f, x, point, side) for side in (1, -1)]
    known = [value for value in values if value is not None]
    if len(known) < len(values):
        return -oo, oo
    return reduce(smaller, known), reduce(larger, known)
