"""Routes for discrete sums: closed forms where few masses are needed, and exact quantiles."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial

import sympy as sp
from sympy import Expr, S

from symrisk.aggregate.lattice.exact_masses import ZERO, Exact, Terms, TooLong, allowing
from symrisk.aggregate.lattice.plan import plan_of
from symrisk.aggregate.lattice.quantiles import exact_quantile
from symrisk.aggregate.lattice.running_sums import is_discrete_sum, moment_about
from symrisk.aggregate.lattice.scattered import NotListable
from symrisk.builders.algebra.affine import Affine
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.moments import is_order
from symrisk.core.nodes import Quantile
from symrisk.core.questions import Route, route
from symrisk.errors import PrecisionError
from symrisk.families.poisson import Poisson
from symrisk.numeric.node import NumericNode
from symrisk.runtime.work import OutOfWork
from symrisk.symbolic.conditions import Facts, current_facts
from symrisk.symbolic.held import exp, floor, power
from symrisk.symbolic.tidy import tidy

_MAX_BITS = 1_000

#: The most products to work out, and terms to write: with numbers only, and with symbols.
_LIMITS = {False: (60_000, 30), True: (600_000, 400)}


@lru_cache(maxsize=128)
def _first_masses(law: Distribution, n: int, facts: Facts) -> list[Terms] | None:
    try:
        with allowing(_LIMITS[bool(law.free_symbols)][0]):
            return Exact(closed=True).masses(plan_of(law).node, n)  # type: ignore[union-attr]
    except TooLong:
        return None


def _sum_up_to(
    law: Distribution, x: Expr, g: Callable[[Expr], Expr], last_only: bool = False
) -> Expr | None:
    """E[g(X); X <= x], if it is short enough to write."""
    if x.is_Dummy or x.has(Quantile) or not is_discrete_sum(law) or (plan := plan_of(law)) is None:
        return None
    index = floor((x - plan.origin) / plan.step)
    if not index.is_Integer or index < 0:
        return None
    masses = _first_masses(
        law, int(index) + 1, current_facts() if law.free_symbols else frozenset()
    )
    if masses is None:
        return None
    rows = list(enumerate(masses))[-1 if last_only else 0 :]
    with allowing(float("inf")):
        total = sum(
            (m * Terms.of(g(plan.origin + k * plan.step)) for k, m in rows if m.parts), ZERO
        )
    if len(total.parts) > _LIMITS[bool(law.free_symbols)][1] or total.height() > _MAX_BITS:
        return None
    return total.expression()


def _tidied(value: Expr | None, form: Callable[[Expr], Expr] = S) -> Expr | None:
    return None if value is None else tidy(form(value))


_MASSES = "the exact masses, by Panjer's recursion or by convolution"


@route("exact masses", _MASSES)
def pmf(law: Distribution, x: Expr) -> Expr | None:
    return _tidied(_sum_up_to(law, x, lambda y: S.One, last_only=True))


@route("exact masses", f"F(x) is the sum of {_MASSES}")
def cdf(law: Distribution, x: Expr) -> Expr | None:
    return _tidied(_sum_up_to(law, x, lambda y: S.One))


@route("exact masses", f"S(x) is 1 minus the sum of {_MASSES}")
def sf(law: Distribution, x: Expr) -> Expr | None:
    below = cdf(law, x)
    return None if below is None else 1 - below


@route("exact masses", "E[max(X - d, 0)] = E[X] - d + E[max(d - X, 0)]")
def stop_loss(law: Distribution, k: Expr, d: Expr) -> Expr | None:
    below = _sum_up_to(law, d, lambda y: (y - d) ** k) if is_order(k) else None
    if below is None or (whole := moment_about(law, int(k), d)).has(NumericNode):
        return None
    return tidy(whole - below)


@route("exact masses", "E[min(X, u)] = u - E[max(u - X, 0)]")
def limited_moment(law: Distribution, k: Expr, u: Expr) -> Expr | None:
    below = _sum_up_to(law, u, lambda y: y**k - u**k) if is_order(k) else None
    return _tidied(below, lambda value: u**k + value)


@route("Skellam's law", "the difference of two Poisson laws has Bessel masses")
def skellam(law: Distribution, x: Expr) -> Expr | None:
    if not (isinstance(law, IndependentSum) and len(law.args) == 2):
        return None
    plus, minus = sorted(law.args, key=lambda term: isinstance(term, Affine))
    if not (isinstance(plus, Poisson) and isinstance(minus, Affine) and minus.args[1:] == (-1, 0)):
        return None
    if not isinstance(minus.parent, Poisson) or not x.is_number:
        return None
    a, b = plus.args[0], minus.parent.args[0]
    if not law.free_symbols and max(a, b, abs(x)) > 1000:
        return None
    return exp(-a - b) * power(a / b, x / 2) * sp.besseli(abs(x), 2 * sp.sqrt(a * b))


def _quantile(strict: bool, law: Distribution, p: Expr) -> Expr | None:
    if law.free_symbols or p.free_symbols or not is_discrete_sum(law):
        return None
    try:
        with q.recording():
            return exact_quantile(law, p, strict)
    except NotListable:
        return None
    except OutOfWork as error:
        raise PrecisionError(f"the quantile could not be located: {error}") from None


_LOCATED = "sum the masses in doubles with a bound on rounding, and decide a close call exactly"
quantile = Route("running sum of the masses", _LOCATED, partial(_quantile, False))
right_quantile = Route("running sum of the masses", _LOCATED, partial(_quantile, True))
