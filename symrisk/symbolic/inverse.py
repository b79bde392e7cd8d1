"""Solving f(x) = y for a monotone f by undoing one operation at a time."""

from __future__ import annotations

import sympy as sp
from sympy import Expr

from symrisk.symbolic.conditions import at_most, holds
from symrisk.symbolic.held import HeldExp, HeldPower, exp, power
from symrisk.symbolic.special import NormalCdf, NormalQuantile

_INVERSES = {
    sp.exp: sp.log,
    HeldExp: sp.log,
    sp.log: exp,
    sp.atan: sp.tan,
    sp.sinh: sp.asinh,
    sp.asinh: sp.sinh,
    sp.tanh: sp.atanh,
    sp.atanh: sp.tanh,
    NormalCdf: NormalQuantile,
    NormalQuantile: NormalCdf,
}


def peel(expr: Expr, x: Expr, value: Expr) -> Expr | None:
    """The x at which `expr` takes a value that it is known to take, under the given facts."""
    while expr != x:
        moving = [arg for arg in expr.args if x in arg.free_symbols]
        if len(moving) != 1:
            return _ratio_of_lines(expr, x, value)
        (inner,) = moving
        if expr.is_Add:
            value -= expr - inner
        elif expr.is_Mul:
            value /= sp.Mul(*[arg for arg in expr.args if arg is not inner])
        elif expr.is_Pow or isinstance(expr, HeldPower):
            base, exponent = expr.args
            if inner is exponent:
                value = sp.log(value) / sp.log(base)
            elif exponent == -1 or exponent.is_integer is False or holds(at_most(0, base)):
                value = power(value, 1 / exponent)
            elif exponent.is_Integer and holds(at_most(base, 0)):
                value = -power((-1) ** exponent * value, 1 / exponent)
            else:
                return None
        elif type(expr) in _INVERSES:
            value = _INVERSES[type(expr)](value)
        else:
            return None
        expr = inner
    return value


def _coefficients(expr: Expr, x: Expr, degree: int) -> list[Expr] | None:
    """The coefficients from the constant up, if this is a polynomial of at most that degree."""
    if not expr.is_polynomial(x) or expr.count_ops() > 60:
        return None
    found = []
    for order in range(degree + 1):
        found.append(expr.subs(x, 0) / sp.factorial(order))
        expr = expr.diff(x)
    return found if expr == 0 else None


def _ratio_of_lines(expr: Expr, x: Expr, value: Expr) -> Expr | None:
    if not expr.is_rational_function(x) or expr.count_ops() > 60:
        return None
    top, bottom = (_coefficients(part, x, 1) for part in expr.as_numer_denom())
    if top is None or bottom is None or top[1] == bottom[1] == 0:
        return None
    return (value * bottom[0] - top[0]) / (top[1] - value * bottom[1])


def invert_rising(expr: Expr, x: Expr, value: Expr) -> Expr | None:
    """As `peel`, for a rising function, which may also be a quadratic."""
    if x not in expr.free_symbols:
        return None
    root = peel(expr, x, value)
    if root is None and (found := _coefficients(expr, x, 2)) is not None:
        c, b, a = found
        if a.is_zero is False:
            return (power(b**2 + 4 * a * (value - c), sp.S.Half) - b) / (2 * a)
    return root
