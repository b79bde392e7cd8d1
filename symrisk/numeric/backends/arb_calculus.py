"""Integrals, sums, derivatives, polynomial roots and residues in the Arb back end.

These heads are SymPy's or the symbolic layer's, so they cannot give their own way to be computed.
An integral is cut at its kinks and narrow peaks and goes to `proved_quadrature`, or failing that to
`quadrature`; a sum goes to `summation`. A derivative is a central difference with a step h near
2**(-prec/2), whose error is of order h**2. Cauchy's estimate bounds it where the formula is known
to be holomorphic; elsewhere it is estimated from the difference with twice the step.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import sympy as sp
from flint import acb, arb, ctx, fmpz_poly
from sympy import Basic, Expr

from symrisk.numeric import residues
from symrisk.numeric.backends.arb_backend import ball_function
from symrisk.numeric.backends.compiler import Closure, Compiler
from symrisk.numeric.backends.holomorphic import holomorphic_function
from symrisk.numeric.balls import Ball, ball_sum, is_infinite, log2, midpoint, widened
from symrisk.numeric.extrema import narrow_peaks
from symrisk.numeric.proved_quadrature import is_proof_wanted, proved_integral
from symrisk.numeric.proved_summation import proved_sum
from symrisk.numeric.quadrature import integrate, ordered
from symrisk.numeric.summation import sum_between
from symrisk.runtime.work import (
    SUM_GUARD,
    OutOfWork,
    extra_precision,
    note,
)
from symrisk.symbolic import bounded_sympy
from symrisk.symbolic.computed import DerivativeAt
from symrisk.symbolic.held import HeldExp, HeldPower, substitute
from symrisk.symbolic.inverse import peel
from symrisk.symbolic.rational import Residues
from symrisk.symbolic.tidy import rename

_MAX_STEPS = 1_000
_MAX_ADDED = 2_000  # a sum of so few terms is added up, whatever its formula
_CAUCHY_SHARE = 0.125  # of a point's size: the radius of the disc that bounds its derivatives
_STEP_GUARD = 12  # bits by which a step is shorter, since a higher derivative may be large


def _may_be_singular(part: sp.Pow, x: Expr) -> bool:
    smooth = part.exp.is_Integer and part.exp > 0
    return not smooth and part.base.is_polynomial(x) is True and not part.base.diff(x).has(x)


def _steps(expr: Expr, x: Expr, low: Expr, high: Expr) -> list[Expr]:
    """The jumps between two limits of each floor or ceiling of a linear function of x."""
    points: list[Expr] = []
    for inside in {part.args[0] for part in expr.atoms(sp.floor, sp.ceiling) if part.has(x)}:
        slope, ends = inside.diff(x), [inside.subs(x, end) for end in (low, high)]
        if slope.is_number and all(end.is_number and end.is_real for end in ends):
            first, last = sorted(int(sp.floor(end)) for end in ends)
            if last - first <= _MAX_STEPS:
                points += [low + (k - ends[0]) / slope for k in range(first + 1, last + 1)]
    return points


def _bumps(body: Expr, x: Expr, variables: Sequence[Basic]) -> list[Callable[..., Ball]]:
    """The terms that can fall so fast that the rest of a sum hides their peak."""

    def is_steep(part: Basic) -> bool:
        if part.is_Pow or isinstance(part, HeldPower):
            return not (part.args[1].is_Rational and abs(part.args[1]) < 8) and part.has(x)
        return isinstance(part, sp.exp | sp.cosh | HeldExp) and part.has(x)

    terms = {term for part in body.atoms(sp.Add) for term in part.args} | {body}
    return [
        ball_function([*variables, x], term)
        for term in sorted(terms, key=sp.default_sort_key)
        if term.free_symbols <= {*variables, x}
        and not (term.is_Add or term.has(sp.Integral, sp.Sum))
        and any(map(is_steep, sp.Mul.make_args(term)))
    ]


def kinks(expr: Expr, x: Expr) -> list[Expr]:
    """Points at which an expression in x switches formula, as far as they can be solved for."""
    gaps = {test.lhs - test.rhs for test in expr.atoms(sp.core.relational.Relational)}
    gaps |= {part.args[0] for part in expr.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    for part in expr.atoms(sp.Min, sp.Max):
        gaps |= {a - b for i, a in enumerate(part.args) for b in part.args[:i]}
    gaps |= {part.base for part in expr.atoms(sp.Pow) if _may_be_singular(part, x)}
    points = set()
    for gap in gaps:
        if x not in gap.free_symbols or gap.has(sp.floor, sp.ceiling):
            continue
        slope = gap.diff(x) if gap.is_polynomial(x) else x
        if x not in slope.free_symbols and slope != 0:
            points.add(-gap.subs(x, 0) / slope)
        elif (root := peel(gap, x, sp.S.Zero)) is not None:
            points.add(root)
        else:
            points.update(bounded_sympy.solve(gap, x, calls=300_000) or [])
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
    inner += _steps(body, x, low, high)
    bumps = _bumps(body, x, compiler.variables)
    # Constant points stay exact, so that a singular end can be approached at any precision.
    points: list[Any] = [compiler(p) if compiler.varies(p) else p for p in (low, high, *inner)]
    ends = compiler(low), compiler(high)
    used = [(i, name) for i, name in enumerate(compiler.variables) if name in body.free_symbols]

    def proved(outer: list[Ball], line: list[Any]) -> Ball | None:
        if not all(outer[i].is_exact() and outer[i].is_finite() for i, _ in used):
            return None
        return proved_integral(substitute(body, {s: midpoint(outer[i]) for i, s in used}), x, line)

    def compute(values: list[Any]) -> Ball:
        a, b = (end(values) for end in ends)
        at = [p if isinstance(p, Expr) else p(values) for p in points]
        outer = values[:count]
        if not (a < b or a > b):
            return arb(0) if a == b else (b - a) * f(*outer, a.union(b))
        for bump in bumps:
            at += narrow_peaks(partial(bump, *outer), *((a, b) if a < b else (b, a)))
        line = ordered(at)
        first, last = sorted(next(i for i, p in enumerate(line) if p is e) for e in at[:2])
        value = proved(outer, line[first : last + 1]) if is_proof_wanted() else None
        if value is None:
            value = integrate(lambda t: f(*outer, t), line[first : last + 1])
        return value if a < b else -value

    return compute


def _sum(expr: sp.Sum, compiler: Compiler) -> Closure:
    body, k, low, high = _outermost(expr, compiler)
    count = len(compiler.variables)
    f = ball_function([*compiler.variables, k], body)
    bumps = _bumps(body, k, compiler.variables)
    ends = compiler(low), compiler(high)
    used = [(i, name) for i, name in enumerate(compiler.variables) if name in body.free_symbols]

    def proved(outer: list[Ball], a: Ball, b: Ball) -> Ball | None:
        if not all(outer[i].is_exact() and outer[i].is_finite() for i, _ in used):
            return None
        if not (b - a > _MAX_ADDED and all(is_infinite(end) or end.is_integer() for end in (a, b))):
            return None
        first, last = (None if is_infinite(end) else int(end.unique_fmpz()) for end in (a, b))
        return proved_sum(
            substitute(body, {s: midpoint(outer[i]) for i, s in used}), k, first, last
        )

    def compute(values: list[Any]) -> Ball:
        a, b = (end(values) for end in ends)
        outer = values[:count]
        if is_proof_wanted() and (value := proved(outer, a, b)) is not None:
            return value
        tops = []
        if not (a.is_finite() and b.is_finite()):
            tops = [top for bump in bumps for top in narrow_peaks(partial(bump, *outer), a, b)]
        return sum_between(lambda n: f(*outer, n), a, b, tops)

    return compute


def _root(expr: sp.CRootOf, compiler: Compiler) -> Closure:
    polynomial = fmpz_poly([int(c) for c in reversed(expr.poly.all_coeffs())])
    near = complex(expr.evalf(17))

    def compute(values: list[Any]) -> Ball:
        roots = [root for root, _ in polynomial.complex_roots()]
        if expr.is_real:
            return sorted((r.real for r in roots if r.imag == 0), key=arb.mid)[expr.index]
        return min(roots, key=lambda root: abs(root - acb(near)).mid())

    return compute


def _derivative(expr: sp.Derivative, compiler: Compiler) -> Closure:
    """A derivative that has no formula, as in a special function's order, by differences."""
    *inner, (x, order) = expr.variable_count
    if x not in compiler.variables or not order.is_Integer:
        raise OutOfWork(f"the derivative {str(expr)[:200]} cannot be computed")
    f = ball_function(compiler.variables, sp.Derivative(expr.expr, *inner) if inner else expr.expr)
    place, n, count = compiler.variables.index(x), int(order), len(compiler.variables)

    def values_along(point: list[Ball], h: Ball, steps: range) -> list[Ball]:
        return [f(*point[:place], point[place] + k * h, *point[place + 1 :]) for k in steps]

    def quotient(values: Sequence[Ball], h: Ball) -> Ball:
        terms = ((-1) ** (n - j) * math.comb(n, j) * value for j, value in enumerate(values))
        return ball_sum(terms) / h**n

    is_plain = not inner and expr.expr.free_symbols == {x}

    def proved_error(at: Ball, h: Ball, reach: Ball) -> Ball:
        """The quotient is a symmetric mean of the derivative, and Cauchy bounds the next two."""
        if not (is_plain and isinstance(at, arb)):
            return arb("nan")
        margin = arb(0, (reach + n * h).upper())
        most = holomorphic_function(x, expr.expr)(acb(at + margin, margin)).abs_upper()
        slope = math.factorial(n + 1) * most / reach ** (n + 1)
        return slope * (at.rad() + n * h * h * (n + 2) / (6 * reach))

    def compute(values: list[Any]) -> Ball:
        balls, bits = values[:count], ctx.prec // 2 + _STEP_GUARD
        size = log2(balls[place]) if balls[place] != 0 else 0
        scale = arb(2) ** int(min(max(size, -1000), 0))
        h = scale * arb(2) ** -bits
        with extra_precision(n * int(-log2(h)) + SUM_GUARD):
            line = values_along([ball.mid() for ball in balls], h, range(-n, n + 1))
            fine = quotient(line[::2], 2 * h)
            if (error := proved_error(balls[place], h, scale * _CAUCHY_SHARE)).is_finite():
                note("central differences with a proved error", certified=True)
                return widened(fine, error)
            note("central differences", certified=False)
            # A central difference would give the mean of the two slopes at a kink.
            left, right = quotient(line[: n + 1], h), quotient(line[n:], h)
            usual = abs(left) + abs(right) + abs(line[n]) / scale**n
            if abs(right - left) > usual * arb(2) ** -(bits // 2):
                raise OutOfWork(f"{str(expr)[:200]} is not the same from both sides")
            edge = [(ball + ball.rad()).mid() for ball in balls]
            coarse = quotient(values_along(edge, 2 * h, range(-n, n + 1, 2)), 4 * h)
            return widened(fine, 2 * (coarse - fine))

    return compute


def _derivative_at(expr: DerivativeAt, compiler: Compiler) -> Closure:
    slope, *point = expr.args
    at = dict(zip(slope.variables, point, strict=True))
    # The other arguments stay exact, since they may have to be whole or to decide a tie.
    moved = {name for name, _ in slope.expr.variable_count}
    names = [name for name, x in at.items() if name in moved or compiler.varies(x)]
    function = substitute(slope.expr.expr, {name: at[name] for name in at.keys() - set(names)})
    f = ball_function(names, sp.Derivative(function, *slope.expr.variable_count))
    inputs = [compiler(at[name]) for name in names]
    return lambda values: f(*[closure(values) for closure in inputs])


def _substituted(expr: sp.Subs, compiler: Compiler) -> Closure:
    names = {x: sp.Dummy() for x in expr.variables}  # they may shadow the outer variables
    f = ball_function([*compiler.variables, *names.values()], expr.expr.xreplace(names))
    count, points = len(compiler.variables), [compiler(point) for point in expr.point]
    return lambda values: f(*values[:count], *[point(values) for point in points])


_COMPILERS: dict[type, Callable[[Any, Compiler], Closure]] = {
    sp.Integral: _integral,
    sp.Sum: _sum,
    sp.CRootOf: _root,
    sp.Derivative: _derivative,
    sp.Subs: _substituted,
    DerivativeAt: _derivative_at,
    Residues: residues.ball_closure,
}


def closure_of(expr: Expr, compiler: Compiler) -> Closure | None:
    """The compiled expression, or None if its head is not one of these."""
    kind = next((kind for kind in _COMPILERS if isinstance(expr, kind)), None)
    return None if kind is None else _COMPILERS[kind](expr, compiler)
