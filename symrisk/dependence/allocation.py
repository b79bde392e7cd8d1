"""Euler's allocation of the total's TVaR to the risks."""

from __future__ import annotations

from typing import Any

from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.core.nodes import Quantile
from symrisk.core.probability import Inner, by_region
from symrisk.dependence import questions as v
from symrisk.symbolic.conditions import at_most, by_branch, cases


@v.EULER_SHARE.frame
def _share(inner: Inner, vector: Any, i: Expr, p: Expr) -> Expr:
    return cases(
        (lambda: q.MOMENT(vector._marginals[i], 1), at_most(p, 0)),
        (S.NaN, at_most(1, p)),
        (lambda: inner(vector, i, p), True),
    )


@v.EULER_SHARE.route("symmetry", "exchangeable risks have equal shares", q.FORMULA)
def _equal_shares(vector: Any, i: Expr, p: Expr) -> Expr | None:
    if not vector._is_exchangeable:
        return None
    return by_branch(lambda value: value / vector._dim, q.TVAR(vector._total(), p))


@v.EULER_SHARE.route(
    "definition", "(E[X_i; S > VaR] + E[X_i | S = VaR] (F(VaR) - p))/(1 - p)", q.GENERAL
)
def _share_by_definition(vector: Any, i: Expr, p: Expr) -> Expr:
    law = vector._total()

    def at(var: Expr) -> Expr:
        share = v.MEAN_ABOVE(vector, i, var)
        # With numbers, a quantile is left open only where it lies between the atoms.
        between = isinstance(var, Quantile) and law._has_density and not var.free_symbols
        mass = S.Zero if between else q.PMF(law, var)
        if mass != 0:
            left = q.CDF(law, var) - p
            share += by_branch(
                lambda m: m if m == 0 else v.MEAN_AT(vector, i, var) * left / m, mass
            )
        return share / (1 - p)

    return by_branch(at, q.QUANTILE(law, p))


@v.MEAN_ABOVE.frame
def _mean_above(inner: Inner, vector: Any, i: Expr, x: Expr) -> Expr:
    def whole() -> Expr:
        return q.MOMENT(vector._marginals[i], 1)

    return by_region(vector._total(), x, whole, lambda at: inner(vector, i, at), 0)


for _question, _name in ((v.MEAN_ABOVE, "_mean_above"), (v.MEAN_AT, "_mean_at")):
    _question.route("own formula", "the rule of the model", q.FORMULA)(
        lambda vector, i, x, name=_name: getattr(vector, name)(int(i), x)
    )
