from dataclasses import replace

import pytest
import sympy as sp

import symrisk as sr
from tests.checking.equations import check_equations

a, b, d, p = sp.symbols("a b d p")
POINT = {a: 3, b: 2, d: 5, p: sp.Rational(9, 10)}
TABLE = sr.Discrete([0, 100, 800, 900, 1000], [0.55, 0.39, 0.03, 0.02, 0.01])
GAMMA, PARETO = sr.Gamma(2.5, scale=3), sr.Pareto(3, 2000)
COUNTED = sr.compound(sr.NegativeBinomial(2, p=0.4), sr.Discrete([0, 1, 2], [0.2, 0.5, 0.3]))
TOTAL = sr.compound(sr.Poisson(2), GAMMA)

QUERIES = [
    (TABLE.TVaR, 0.95),
    (TABLE.CTE, 0.95),
    (TABLE.LTVaR, 0.95),
    (TABLE.cv,),
    (sr.Empirical([1, 2, 2, 5]).variance,),
    (sr.measures.Esscher(0.1), GAMMA),
    (TOTAL.mean,),
    (GAMMA.TVaR, 0.9),
    (GAMMA.hazard, 2),
    (GAMMA.skewness,),
    (PARETO.mean_excess, 500),
    (PARETO.cumulative_hazard, 500),
    (sr.Pareto(a, b).mean_excess, d),
    (sr.Exponential(rate=b).TVaR, p),
    (sr.Binomial(10, 0.3).hazard, 2),
    (sr.LogNormal(5, 1).limited_mean, 100),
    (COUNTED.pmf, 3),
    (COUNTED.sf, 2),
    (TOTAL.variance,),
    (TOTAL.mgf, 0.1),
    (TOTAL.cdf, 10),
    ((GAMMA + PARETO).variance,),
    ((2 * sr.Poisson(3) + 1).stop_loss, 4),
    (sr.mixture([GAMMA, PARETO], [0.25, 0.75]).sf, 7),
    (sr.layer(PARETO, 100, 500).mean,),
    (sr.coverage(GAMMA, deductible=2, franchise=True).mean,),
    (sr.residual(GAMMA, 2).mean,),
    (sr.truncate(GAMMA, 1, 5).cdf, 2),
    (sr.maximum([GAMMA, PARETO]).sf, 9),
    (sr.equilibrium(GAMMA).mean,),
    (sr.measures.StandardDeviation(0.1), GAMMA),
    (sr.measures.Wang(0.1), sr.Gamma(2, rate=1)),
    (sr.CramerLundberg(sr.Exponential(rate=1), rate=1, loading=0.2).ruin_probability, 10),
    (sr.ClaytonCopula(2).kendall_tau,),
]


@pytest.mark.parametrize("call", QUERIES, ids=range(len(QUERIES)))
def test_each_equation_holds(call):
    query, *args = call
    derivation = sr.explain(query, *args)
    kinds = [step.kind for step in derivation.steps]
    assert "definition" in kinds and "rule" in kinds and kinds[-1] == "result"
    assert derivation.value == query(*args)
    assert check_equations(derivation, POINT) >= 1
    latex = derivation.latex()
    assert latex.count("{") - latex.count(r"\{") == latex.count("}") - latex.count(r"\}")
    assert latex in derivation._repr_latex_()


def test_a_false_equation_would_be_noticed():
    derivation = sr.explain(PARETO.sf, 500)
    rule = next(step for step in derivation.steps if step.kind == "rule")
    wrong = replace(rule, equation=sp.Eq(rule.equation.lhs, 2 * rule.equation.rhs))
    with pytest.raises(AssertionError):
        check_equations(replace(derivation, steps=(wrong,)))


def test_the_intermediate_values_of_a_tvar():
    text = str(sr.explain(TABLE.TVaR, 0.95))
    for line in ("P(X <= 100) = 0.94", "VaR_0.95[X] = 800", "E[max(X - 800, 0)] = 4", "= 880"):
        assert line in text


def test_an_open_node_shows_its_series_and_its_method():
    text = str(sr.explain(TOTAL.cdf, 10))
    assert "Sum(" in text and "Method: series over the count" in text


def test_symbols_are_the_users_own():
    derivation = sr.explain(sr.Exponential(rate=b).TVaR, p)
    assert derivation.steps[-1].equation.rhs.free_symbols == {b, p}


@pytest.mark.parametrize("call", [(TABLE.mean(),), (TABLE.VaR,), (TABLE.support,)])
def test_what_cannot_be_explained(call):
    with pytest.raises(sr.ParameterError):
        sr.explain(*call)
