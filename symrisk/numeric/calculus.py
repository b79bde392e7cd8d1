"""SymPy's `Integral`, `Sum` and `CRootOf` in the Arb back end."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import acb, arb, fmpz_poly
from sympy import Expr

from symrisk.numeric.arb_backend import NAN, OPAQUE, ball_function
from symrisk.numeric.compiler import Closure, Compiler
from symrisk.numeric.precision import Ball, OutOfWork, check_work, is_infinite
from symrisk.numeric.quadrature import integrate, ordered
from symrisk.numeric.series import MAX_TERMS, sum_from
from symrisk.symbolic import bounded
from symrisk.symbolic.tidy import rename


def kinks(expr: Expr, x: Expr) -> list[Expr]:
    """Points at which an expression in x switches formula, as far as they can be solved for."""
    gaps = {test.lhs - test.rhs for test in expr.atoms(sp.core.relational.Relational)}
    gaps |= {part.args[0] for part in expr.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    for part in expr.atoms(sp.Min, sp.Max):
        gaps |= {a - b for i, a in enumerate(part.args) for b in part.args[:i]}
    points = set()
    for gap in gaps:
        if x not in gap.free_symbols or gap.has(sp.floor, sp.ceiling):
            continue
        slope = gap.diff(x) if gap.is_polynomial(x) else x
        if x not in slope.free_symbols and slope != 0:
            points.add(-gap.subs(x, 0) / slope)
        else:
            points.update(bounded.solve(gap, x, calls=300_000) or [])
    real = (p for p in points if p.is_extended_real is not False and p.is_finite is not False)
    return sorted(real, key=sp.default_sort_key)


def _outermost(expr: Any, compiler: Compiler) -> tuple[Expr, Expr, Expr, Expr]:
    """The body of an integral or sum, with a variable of its own, and its limits."""
    if len(expr.limits[-1]) != 3:
        raise OutOfWork(f"{expr} has no limits")
    variable, low, high = expr.limits[-1]
    body = expr.func(expr.function, *expr.limits[:-1]) if expr.limits[1:] else expr.function
    if variable in compiler.variables:
        fresh = sp.Dummy(**variable.assumptions0)
        return rename(body, {variable: fresh}), fresh, low, high
    return body, variable, low, high


def _integral(expr: sp.Integral, compiler: Compiler) -> Closure:
    body, x, low, high = _outermost(expr, compiler)
    count = len(compiler.variables)
    f = ball_function([*compiler.variables, x], body)
    inner = [p for p in kinks(body, x) if p.free_symbols <= set(compiler.variables)]
    # Constant points stay exact, so that a singular end can be approached at any precision.
    points: list[Any] = [compiler(p) if compiler.varies(p) else p for p in (low, high, *inner)]
    ends = compiler(low), compiler(high)

    def compute(values: list[Any]) -> Ball:
        a, b = (end(values) for end in ends)
        at = [p if isinstance(p, Expr) else p(values) for p in points]
        outer = values[:count]
        if not (a < b or a > b):
            return arb(0) if a == b else (b - a) * f(*outer, a.union(b))
        line = ordered(at)
        first, last = sorted(next(i for i, p in enumerate(line) if p is e) for e in at[:2])
        value = integrate(lambda t: f(*outer, t), line[first : last + 1])
        return value if a < b else -value

    return compute


def _sum(expr: sp.Sum, compiler: Compiler) -> Closure:
    body, k, low, high = _outermost(expr, compiler)
    count = len(compiler.variables)
    f = ball_function([*compiler.variables, k], body)
    ends = compiler(low), compiler(high)

    def compute(values: list[Any]) -> Ball:
        a, b = (end(values) for end in ends)
        outer = values[:count]
        return sum_between(lambda n: f(*outer, n), a, b)

    return compute


def sum_between(term: Callable[[Ball], Ball], a: Ball, b: Ball) -> Ball:
    """The sum of term(k) over the integers from a to b, either of which may be infinite."""
    first, last = (None if is_infinite(end) else end.unique_fmpz() for end in (a, b))
    if (first is None and a.is_finite()) or (last is None and b.is_finite()):
        return NAN
    if first is None:
        top = -1 if last is None else int(last)
        return sum_from(term, top, -1) + (sum_from(term, 0) if last is None else 0)
    if last is None:
        return sum_from(term, int(first))
    if last - first > MAX_TERMS:
        raise OutOfWork(f"the sum has more than {MAX_TERMS:,} terms")
    total = arb(0)
    for index in range(int(first), int(last) + 1):
        check_work()
        total += term(arb(index))
    return total


def _root(expr: sp.CRootOf, compiler: Compiler) -> Closure:
    polynomial = fmpz_poly([int(c) for c in reversed(expr.poly.all_coeffs())])
    near = complex(expr.evalf(17))

    def compute(values: list[Any]) -> Ball:
        roots = [root for root, _ in polynomial.complex_roots()]
        if expr.is_real:
            return sorted((r.real for r in roots if r.imag == 0), key=arb.mid)[expr.index]
        return min(roots, key=lambda root: abs(root - acb(near)).mid())

    return compute


OPAQUE.update({sp.Integral: _integral, sp.Sum: _sum, sp.CRootOf: _root})
