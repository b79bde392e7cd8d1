"""Expectations in closed form, where g times the density is made of powers and exponentials."""

from __future__ import annotations

from functools import cache
from itertools import count, pairwise

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.breaks import breaks, in_order
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import applied
from symrisk.core.protocol import atoms_of, has_density, support_of
from symrisk.core.questions import route
from symrisk.families import Beta, Uniform
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.node import NumericNode
from symrisk.symbolic.conditions import (
    at_most,
    cases,
    current_facts,
    equal,
    given,
    holds,
    less,
    prune,
)
from symrisk.symbolic.held import HeldPower, exp, factorial, gamma, power, rising
from symrisk.symbolic.special import GammaP, GammaQ, expint
from symrisk.symbolic.tidy import tidy

_MAX_TERMS = 64  # of an expanded integrand
_MAX_PIECES = 12  # of a range, between the points where the integrand changes formula
_MAX_DEGREE = 30  # of a power that is multiplied out, or integrated by parts

#: The coefficient of each x**u * exp(t*x), by the pair (u, t).
Terms = dict[tuple[Expr, Expr], Expr]


def _product(first: Terms | None, second: Terms | None) -> Terms | None:
    if first is None or second is None or len(first) * len(second) > 10 * _MAX_TERMS:
        return None
    result: Terms = {}
    for (u, t), c in first.items():
        for (v, r), d in second.items():
            result[u + v, t + r] = result.get((u + v, t + r), S.Zero) + c * d
    return result if len(result) <= _MAX_TERMS else None


def _power_terms(base: Expr, exponent: Expr, x: Expr) -> Terms | None:
    if not base.has(x):
        slope = exponent.diff(x)
        if slope.has(x) or not holds(less(0, base)):
            return None
        start = exponent.subs(x, 0)
        return {
            (S.Zero, slope * sp.log(base)): exp(start) if base is S.Exp1 else power(base, start)
        }
    inner = None if exponent.has(x) else terms_of(base, x)
    if inner is not None and len(inner) == 1:
        (((u, t), c),) = inner.items()
        if exponent.is_integer or (holds(less(0, c)) and (u == 0 or x.is_positive)):
            return {(u * exponent, t * exponent): power(c, exponent)}
    if inner is None or not (exponent.is_Integer and 0 < exponent <= _MAX_DEGREE):
        return None
    result: Terms | None = inner
    for _ in range(exponent - 1):
        result = _product(result, inner)
    return result


def terms_of(expr: Expr, x: Expr) -> Terms | None:
    """The expression as a sum of terms c * x**u * exp(t*x), or None."""
    if not expr.has(x) or expr == x:
        return {(S.One, S.Zero): S.One} if expr == x else {(S.Zero, S.Zero): expr}
    if expr.is_Pow or isinstance(expr, HeldPower | sp.exp):
        return _power_terms(expr.args[0] if expr.args[1:] else S.Exp1, expr.args[-1], x)
    if not (expr.is_Add or expr.is_Mul):
        return None
    result: Terms | None = {} if expr.is_Add else {(S.Zero, S.Zero): S.One}
    for arg in expr.args:
        if result is None or (part := terms_of(arg, x)) is None:
            return None
        if expr.is_Mul:
            result = _product(result, part)
        else:
            result.update({key: result.get(key, S.Zero) + c for key, c in part.items()})
    return result


def _of_power(u: Expr, a: Expr, b: Expr) -> Expr | None:
    whole = u.is_integer and u.is_nonnegative
    if a is -oo or not (whole or holds(at_most(0, a))):
        return None
    if (b is oo and not holds(less(u, -1))) or not holds(less(0, a) | less(-1, u)):
        return None
    start, stop = (S.Zero if end in (0, oo) else power(end, u + 1) for end in (a, b))
    return cases((lambda: sp.log(b / a), equal(u, -1)), (lambda: (stop - start) / (u + 1), True))


def by_parts(n: int, t: Expr, a: Expr, b: Expr) -> Expr:
    """The integral of x**n * exp(t*x) for t other than 0. An infinite end adds nothing."""

    def primitive(x: Expr) -> Expr:
        if x.is_infinite:
            return S.Zero
        terms = (
            (-1) ** j * rising(n - j + 1, j) * x ** (n - j) / t ** (j + 1) for j in range(n + 1)
        )
        return exp(t * x) * sp.Add(*terms)

    return primitive(b) - primitive(a)


def _integral(u: Expr, t: Expr, a: Expr, b: Expr) -> Expr | None:
    """The integral of x**u * exp(t*x) from a to b, if it is known to converge."""
    if t == 0:
        return _of_power(u, a, b)
    if t.has(sp.I) or (b is oo and not holds(less(t, 0))) or (a is -oo and not holds(less(0, t))):
        return None
    if u.is_Integer and 0 <= u <= _MAX_DEGREE:
        return cases(
            (lambda: _of_power(u, a, b), equal(t, 0)), (lambda: by_parts(int(u), t, a, b), True)
        )
    if not holds(less(t, 0) & at_most(0, a)):
        return None
    if holds(less(-1, u)):
        share: Expr = GammaP(u + 1, -t * b) if a == 0 and b is not oo else GammaQ(u + 1, -t * a)
        share -= 0 if a == 0 or b is oo else GammaQ(u + 1, -t * b)
        return (factorial(u) if u.is_integer else gamma(u + 1)) * power(-t, -u - 1) * share
    if not holds(less(0, a)):
        return None
    start, stop = (0 if x is oo else power(x, u + 1) * expint(-u, -t * x) for x in (a, b))
    return start - stop


def termwise_integral(f: Expr, x: Expr, a: Expr, b: Expr) -> Expr | None:
    """The integral of a sum of powers times exponentials, as a flat sum, if each term converges."""
    if (terms := terms_of(f, x)) is None:
        return None
    areas = [(c, _integral(u, t, a, b)) for (u, t), c in terms.items() if c != 0]
    if any(area is None for _, area in areas):
        return None
    return sp.Add(*[c * term for c, area in areas for term in sp.Add.make_args(area)])


@cache
def _variable(index: int, positive: bool) -> sp.Dummy:
    return sp.Dummy(positive=True) if positive else sp.Dummy(real=True)


def pieces(
    law: Distribution, g: sp.Lambda, low: Expr, high: Expr
) -> list[tuple[Terms, Expr, Expr]] | None:
    """The terms of g times the density between each two neighbouring breaks, with those breaks."""
    first, last = support_of(law)
    a = first if holds(at_most(low, first)) else low if holds(at_most(first, low)) else None
    b = last if holds(at_most(last, high)) else high if holds(at_most(high, last)) else None
    inner = None if a is None or b is None else breaks(law, a, b)
    if inner is None or len(inner) > _MAX_PIECES:
        return None
    cuts = [c for c in kinks(g.expr, g.variables[0]) if not holds(at_most(c, a) | at_most(b, c))]
    points = in_order([a, *inner, *cuts, b])
    if points is None or (points[0], points[-1]) != (a, b):
        return None
    found = []
    taken = sp.Tuple(law, g, low, high, *current_facts()).free_symbols
    for start, stop in pairwise(points):
        # Reusing a variable lets the density be remembered; an enclosing integral may hold some.
        variables = (_variable(i, holds(at_most(0, start))) for i in count())
        x = next(variable for variable in variables if variable not in taken)
        with given(less(start, x), less(x, stop)):
            weight = terms_of(prune(applied(g, x)), x)
            terms = weight and _product(weight, terms_of(prune(q.PDF(law, x)), x))
        if terms is None:
            return None
        found.append(({key: c for key, c in terms.items() if c != 0}, start, stop))
    return found


@route("term by term", "g times the density is a sum of powers times exponentials")
def term_by_term(law: Distribution, g: sp.Lambda, low: Expr, high: Expr) -> Expr | None:
    """E[g(X); low < X <= high], or None."""
    if not has_density(law) or g.expr.has(NumericNode):
        return None
    found, atoms = pieces(law, g, low, high), atoms_of(law, low, high)
    if found is None or atoms is None:
        return None
    total = S.Zero
    for terms, a, b in found:
        for (u, t), c in terms.items():
            if (value := _integral(u, t, a, b)) is None:
                return None
            total += c * value
    for atom in atoms:
        inside = less(low, atom) & at_most(atom, high)
        total += cases((lambda at=atom: q.PMF(law, at) * applied(g, at), inside), (0, True))
    return None if total.has(S.NaN, S.ComplexInfinity) else tidy(total)


def beta_shapes(law: Distribution) -> tuple[Expr, Expr] | None:
    if isinstance(law, Uniform) and law.args == (0, 1):
        return S.One, S.One
    return law.args if isinstance(law, Beta) else None


@route("beta integral", "E[X^u (1 - X)^v] = B(a + u, b + v)/B(a, b)")
def beta_integral(law: Distribution, g: sp.Lambda, low: Expr, high: Expr) -> Expr | None:
    shapes = beta_shapes(law)
    if shapes is None or (low, high) != (-oo, oo):
        return None
    (a, b), x = shapes, sp.Dummy(positive=True)
    c, rest = applied(g, x).as_independent(x, as_Add=False)
    u = v = S.Zero
    for factor in sp.Mul.make_args(rest):
        base, exponent = factor.args if isinstance(factor, HeldPower) else factor.as_base_exp()
        orders = {x: (1, 0), 1 - x: (0, 1), (1 - x) / x: (-1, 1), x / (1 - x): (1, -1)}.get(base)
        if orders is None or exponent.has(x):
            return None
        u, v = u + orders[0] * exponent, v + orders[1] * exponent
    finite = less(-u, a) & less(-v, b)
    if v == 0 or not (holds(finite) or holds(less(0, c))):
        return None
    return cases(
        (lambda: c * rising(a, u) * rising(b, v) / rising(a + b, u + v), finite), (oo, True)
    )
