"""Laplace transforms of the stretches of a density, as formulas that hold for complex s."""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.functions.closed_expectations import terms_of
from symrisk.core.transforms import is_zero
from symrisk.from_formula.integral_rules import exponential_primitive
from symrisk.from_formula.shapes import coefficients, exponential_line, shape_of
from symrisk.numeric.trials import is_integral
from symrisk.symbolic.conditions import Facts, cases, current_facts, holds, less
from symrisk.symbolic.held import HeldExp, exp, gamma, power
from symrisk.symbolic.special import expint

_MAX_DEGREE = 12  # of a polynomial that is integrated by parts
_DAMPING = sp.Dummy("s", positive=True)


def _of_whole_power(n: int, rate: Expr, a: Expr, b: Expr) -> Expr:
    def general() -> Expr:
        return exponential_primitive(n, rate, a) - exponential_primitive(n, rate, b)

    if a.is_infinite or b.is_infinite:
        return general()
    return cases(((b ** (n + 1) - a ** (n + 1)) / (n + 1), is_zero(rate)), (general, True))


def _of_term(term: Expr, x: Expr, a: Expr, b: Expr, s: Expr) -> Expr | None:
    shape = shape_of(term, x)
    powers, exponential = shape.powers, exponential_line(shape, x)
    if exponential is None or len(powers) > 1:
        return None
    constant, rate = exponential[0], s - exponential[1]
    base, n = next(iter(powers.items()), (x, S.Zero))
    if base == x and n.is_Integer and 0 <= n <= _MAX_DEGREE:
        return constant * _of_whole_power(int(n), rate, a, b)
    line = coefficients(base, x, 1)
    if line is None or b is not oo or a is -oo or not holds(less(0, line[1])):
        return None
    start = a + line[0] / line[1]
    front = constant * power(line[1], n)
    if start == 0:
        return front * exp(-rate * a) * gamma(n + 1) * power(rate, -n - 1)
    return front * exp(rate * line[0] / line[1]) * power(start, n + 1) * expint(-n, rate * start)


def _by_terms(f: Expr, x: Expr, a: Expr, b: Expr, s: Expr) -> Expr | None:
    if all(p.exp <= _MAX_DEGREE for p in f.atoms(sp.Pow) if p.exp.is_Integer):
        masks = {p: sp.Dummy() for p in f.atoms(sp.Pow, sp.exp, HeldExp) if not p.is_polynomial(x)}
        f = sp.expand(f.xreplace(masks)).xreplace({mask: p for p, mask in masks.items()})
    terms = [_of_term(term, x, a, b, s) for term in sp.Add.make_args(f)]
    return None if None in terms else sp.Add(*terms)


@lru_cache(maxsize=1024)
def _is_usable(f: Expr, x: Expr, a: Expr, b: Expr, facts: Facts) -> bool:
    """Whether the rules have a formula that quadrature does not refute, where it converges."""
    s = -_DAMPING if a is -oo else _DAMPING
    found = _by_terms(f, x, a, b, s)
    return found is not None and is_integral(found, f * exp(-s * x), x, a, b) is not False


def laplace_of_elementary(f: Expr, x: Expr, a: Expr, b: Expr, s: Expr) -> Expr | None:
    """The integral of f exp(-sx), for polynomials times exponentials. It needs no trial."""
    terms = None if a.is_infinite or b.is_infinite else terms_of(f, x)
    if terms is None or not all(n.is_Integer and 0 <= n <= _MAX_DEGREE for n, _ in terms):
        return None
    return sp.Add(*[c * _of_whole_power(int(n), s - t, a, b) for (n, t), c in terms.items()])


def laplace_of_piece(f: Expr, x: Expr, a: Expr, b: Expr, s: Expr) -> Expr | None:
    """The integral of f exp(-sx) from a to b, for sums of powers times exponentials."""
    return _by_terms(f, x, a, b, s) if _is_usable(f, x, a, b, current_facts()) else None
