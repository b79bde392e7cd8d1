"""The rule of a recorded step, written out as an equation between named quantities."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk import measures
from symrisk.checking.notation import Notation
from symrisk.checking.operation_rules import Ask, masses_up_to, of_operation, panjer, statement_of
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.moments import VARIABLE
from symrisk.dependence.joints import Joint
from symrisk.errors import SymriskError
from symrisk.measures.base import RISK
from symrisk.ruin import questions as ruin
from symrisk.symbolic.conditions import holds, less

OWN_FORMULA = "own formula"

#: `formula(ask, subject, *args)`, where `ask` gives the symbol of another quantity.
Formula = Callable[..., Expr | None]


@dataclass(frozen=True)
class Rule:
    """A statement and, if it can be written out, its right side in the symbols of `parts`."""

    statement: str
    formula: Expr | None
    parts: dict[sp.Symbol, q.Step]


def _tvar(ask: Ask, X: Any, p: Expr) -> Expr:
    return ask(q.QUANTILE, X, p) + ask(q.STOP_LOSS, X, 1, q.QUANTILE(X, p)) / (1 - p)


def _cte(ask: Ask, X: Any, p: Expr) -> Expr:
    var = q.QUANTILE(X, p)
    return ask(q.QUANTILE, X, p) + ask(q.STOP_LOSS, X, 1, var) / ask(q.SF, X, var)


def _ltvar(ask: Ask, X: Any, p: Expr) -> Expr:
    var = ask(q.QUANTILE, X, p)
    return var - (var - ask(q.LIMITED_MOMENT, X, 1, q.QUANTILE(X, p))) / p


def _hazard(ask: Ask, X: Any, x: Expr) -> Expr:
    if X._has_density:
        return ask(q.PDF, X, x) / ask(q.SF, X, x)
    return ask(q.PMF, X, x) / (ask(q.PMF, X, x) + ask(q.SF, X, x))


def _cumulant(ask: Ask, X: Any, k: Expr) -> Expr | None:
    if k not in (2, 3):
        return None
    first, second = ask(q.MOMENT, X, 1), ask(q.MOMENT, X, 2)
    if k == 2:
        return second - first**2
    return ask(q.MOMENT, X, 3) - 3 * first * second + 2 * first**3


def _moment(ask: Ask, X: Any, k: Expr) -> Expr | None:
    return ask(q.CUMULANT, X, 2) + ask(q.MOMENT, X, 1) ** 2 if k == 2 else None


def _stop_loss(ask: Ask, X: Any, k: Expr, d: Expr) -> Expr | None:
    return ask(q.UPPER_MOMENT, X, 1, d) - d * ask(q.SF, X, d) if k == 1 else None


def _limited(ask: Ask, X: Any, k: Expr, u: Expr) -> Expr | None:
    return ask(q.MOMENT, X, 1) - ask(q.STOP_LOSS, X, 1, u) if k == 1 else None


def _masses_above(ask: Ask, X: Any, x: Expr) -> Expr | None:
    below = masses_up_to(ask, X, x)
    return None if below is None else 1 - below


def _ruin(ask: Ask, model: Any, u: Expr, horizon: Expr) -> Expr | None:
    if horizon is not oo or model._profits is S.false:
        return None
    return ask(q.SF, model.max_loss(), u, letter="M")


def _lundberg(ask: Ask, model: Any, u: Expr) -> Expr | None:
    return sp.exp(-ask(ruin.ADJUSTMENT, model) * u) if holds(less(0, u)) else None


def _esscher(ask: Ask, h: Expr, X: Any) -> Expr:
    weighted = sp.Lambda(VARIABLE, VARIABLE * sp.exp(h * VARIABLE))
    return ask(q.EXPECTATION, X, weighted, -oo, oo) / ask(q.MGF, X, h)


_OF_ROUTES: dict[tuple[q.Question, str], Formula] = {
    (q.TVAR, "from stop-loss"): _tvar,
    (q.CTE, "from stop-loss"): _cte,
    (q.CTE, "no atoms"): lambda ask, X, p: ask(q.TVAR, X, p),
    (q.LTVAR, "from the limited mean"): _ltvar,
    (q.HAZARD, "definition"): _hazard,
    (q.CUMULATIVE_HAZARD, "definition"): lambda ask, X, x: -sp.log(ask(q.SF, X, x)),
    (q.CDF, "complement"): lambda ask, X, x: 1 - ask(q.SF, X, x),
    (q.SF, "complement"): lambda ask, X, x: 1 - ask(q.CDF, X, x),
    (q.CUMULANT, "from moments"): _cumulant,
    (q.MOMENT, "from cumulants"): _moment,
    (q.CENTRAL_MOMENT, "from cumulants"): (
        lambda ask, X, k: ask(q.CUMULANT, X, k) if k in (2, 3) else None
    ),
    (q.STD, "definition"): lambda ask, X: sp.sqrt(ask(q.CUMULANT, X, 2)),
    (q.CV, "definition"): lambda ask, X: ask(q.STD, X) / ask(q.MOMENT, X, 1),
    (q.STANDARD_MOMENT, "definition"): (
        lambda ask, X, k: ask(q.CENTRAL_MOMENT, X, k) / ask(q.CUMULANT, X, 2) ** (k / 2)
    ),
    (q.MEAN_EXCESS, "definition"): lambda ask, X, k, d: ask(q.STOP_LOSS, X, k, d) / ask(q.SF, X, d),
    (q.STOP_LOSS, "from partial moments"): _stop_loss,
    (q.LIMITED_MOMENT, "from stop-loss"): _limited,
    (q.LIMITED_MOMENT, "from partial moments"): (
        lambda ask, X, k, u: ask(q.LOWER_MOMENT, X, k, u) + u**k * ask(q.SF, X, u)
    ),
    (q.UPPER_MOMENT, "from the other part"): (
        lambda ask, X, k, x: ask(q.MOMENT, X, k) - ask(q.LOWER_MOMENT, X, k, x)
    ),
    (q.LOWER_MOMENT, "from the other part"): (
        lambda ask, X, k, x: ask(q.MOMENT, X, k) - ask(q.UPPER_MOMENT, X, k, x)
    ),
    (q.PMF, "exact masses"): panjer,
    (q.CDF, "exact masses"): masses_up_to,
    (q.CDF, "sum of masses"): masses_up_to,
    (q.SF, "exact masses"): _masses_above,
    (q.SF, "sum of masses"): _masses_above,
    (ruin.LUNDBERG_BOUND, "Lundberg's inequality"): _lundberg,
    (ruin.RUIN, "maximal loss"): _ruin,
}

_OF_MEASURES: dict[type, tuple[str, Formula]] = {
    measures.VaR: ("the measure is the VaR", lambda ask, p, X: ask(q.QUANTILE, X, p)),
    measures.TVaR: ("the measure is the TVaR", lambda ask, p, X: ask(q.TVAR, X, p)),
    measures.CTE: ("the measure is the CTE", lambda ask, p, X: ask(q.CTE, X, p)),
    measures.ExpectedValue: (
        "the expected value principle is (1 + loading) E[X]",
        lambda ask, a, X: (1 + a) * ask(q.MOMENT, X, 1),
    ),
    measures.Variance: (
        "the variance principle is E[X] + loading Var[X]",
        lambda ask, a, X: ask(q.MOMENT, X, 1) + a * ask(q.CUMULANT, X, 2),
    ),
    measures.StandardDeviation: (
        "the standard deviation principle is E[X] + loading sd[X]",
        lambda ask, a, X: ask(q.MOMENT, X, 1) + a * ask(q.STD, X),
    ),
    measures.Esscher: ("the Esscher principle is E[X exp(hX)]/E[exp(hX)]", _esscher),
    measures.Exponential: (
        "the exponential principle is log(E[exp(aX)])/a",
        lambda ask, a, X: sp.log(ask(q.MGF, X, a)) / a if a != 0 else None,
    ),
}


def _chosen(step: q.Step) -> tuple[str, Formula | None]:
    question, subject, route = step.question, step.subject, step.route
    if route.rank == 0:
        return route.statement, None
    if question is RISK and type(subject) in _OF_MEASURES:
        statement, formula = _OF_MEASURES[type(subject)]
        return statement, lambda ask, rho, X: formula(ask, rho.args[0], X)
    if route.name == "equivalent law":
        return route.statement, lambda ask, X, *args: ask(question, X._equivalent, *args)
    # A mean "from cumulants" is the first cumulant, which has the law's own formula.
    is_mean = question is q.MOMENT and step.args == (1,) and route.name == "from cumulants"
    if route.name not in (OWN_FORMULA, "transform") and not is_mean:
        return route.statement, _OF_ROUTES.get((question, route.name))
    statement = route.statement
    if route.name == OWN_FORMULA:
        statement = f"the formula of {subject._name or type(subject).__name__}"
    if isinstance(subject, Joint) and question.name == "joint cdf":
        return "by Sklar's theorem, the joint cdf is the copula at the marginal cdfs", None
    if not isinstance(subject, Distribution):
        return statement, None
    statement = statement_of(subject, question) or statement
    return statement, lambda ask, X, *args: of_operation(ask, X, question, *args)


def step_of(question: q.Question, subject: Any, *args: Any) -> q.Step:
    with q.recording() as steps:
        question(subject, *args)
    return steps[-1]


def written_out(step: q.Step, notation: Notation) -> Rule:
    """The rule by which a step was answered."""
    statement, write = _chosen(step)
    parts: dict[sp.Symbol, q.Step] = {}

    def ask(question: q.Question, subject: Any, *args: Any, letter: str = "X") -> Expr:
        key = question, subject, args
        ran = (part for part in step.parts if (part.question, part.subject, part.args) == key)
        part = next(ran, None) or step_of(question, subject, *args)
        if isinstance(subject, Distribution):
            notation.letter(subject, letter)
        parts[label := notation.label(part)] = part
        return label

    if write is None or not _is_finite(step.value):
        return Rule(statement, None, {})
    try:
        with q.recording():
            formula = write(ask, step.subject, *step.args)
    except SymriskError:
        formula = None
    if formula is None or not all(_is_finite(part.value) for part in parts.values()):
        return Rule(statement, None, {})
    return Rule(statement, S(formula), parts)


def _is_finite(value: Expr) -> bool:
    return value not in (oo, -oo, S.NaN, S.ComplexInfinity)
