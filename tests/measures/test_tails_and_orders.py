import pytest
import sympy as sp
from scipy import stats

import symrisk as sr

a, b, x = sp.symbols("a b x", positive=True)


@pytest.mark.parametrize(
    ("law", "verdicts"),
    [
        (sr.LogNormal(0, 0.8), "light heavy neither neither"),
        (sr.Exponential(rate=b), "light light borderline borderline"),
        (sr.Gamma(2, rate=b), "light light light light"),
        (sr.Gamma(0.5, rate=1), "light light heavy heavy"),
        (sr.Weibull(0.5, scale=2), "light heavy heavy heavy"),
        (sr.Pareto(a, b), "heavy heavy heavy heavy"),
        (sr.LogLogistic(3, 1), "heavy heavy neither neither"),
        (sr.Uniform(0, 1), "light light light light"),
        (sr.Poisson(a), "light light light light"),
        (sr.Geometric(p=0.2), "light light borderline borderline"),
        (sr.Discrete([0, 1, 5], [0.5, 0.3, 0.2]), "light light neither neither"),
    ],
    ids=str,
)
def test_proved_tails(law, verdicts):
    found = sr.tail(law)
    assert [found.moments, found.mgf, found.hazard, found.mean_excess] == verdicts.split()
    assert all(found.proved.values())


def test_a_grid_is_not_called_a_proof():
    found = sr.tail(sr.mixture([sr.Exponential(rate=1), sr.Exponential(rate=2)], [0.5, 0.5]))
    assert (found.hazard, found.proved["hazard"]) == ("heavy", False)
    assert sr.tail(sr.Gamma(a, rate=1)).hazard == "unknown"


def test_tails_compared():
    assert sr.compare_tails(sr.Pareto(2, 30), sr.Pareto(2, 10)).ratio == 9
    assert sr.compare_tails(sr.LogNormal(0, 1), sr.Weibull(0.1, scale=1)).verdict == "heavier"
    assert sr.compare_tails(sr.Poisson(2), sr.Poisson(3)).verdict == "lighter"
    ratio = sr.compare_tails(sr.Gamma(a, rate=1), sr.Exponential(rate=1)).ratio
    assert [ratio.subs(a, shape) for shape in (sp.S.Half, 1, 2)] == [0, 1, sp.oo]


def test_the_subexponential_tail_is_approached():
    S = sr.compound(sr.Poisson(3), sr.Pareto(2, 1))
    assert sr.subexponential_tail(S, x) == 3 / (1 + x) ** 2
    assert float(S.sf(10**5) / sr.subexponential_tail(S, 10**5)) == pytest.approx(1, abs=1e-3)
    with pytest.raises(sr.ParameterError, match="not subexponential"):
        sr.subexponential_tail(sr.compound(sr.Poisson(3), sr.Gamma(2, rate=1)), x)


@pytest.mark.parametrize(
    ("order", "X", "Y"),
    [
        (sr.stochastic_order, sr.Exponential(rate=a + b), sr.Exponential(rate=a)),
        (sr.stochastic_order, sr.Poisson(2), sr.Poisson(3)),
        (sr.stochastic_order, sr.Pareto(3, 1), sr.Pareto(3, 2)),
        (sr.stop_loss_order, sr.Gamma(4, rate=5), sr.Exponential(rate=1)),
        (sr.convex_order, sr.Exponential(scale=1), sr.Pareto(3, 2)),
        (sr.convex_order, sr.Binomial(10, 0.2), sr.Poisson(2)),
        (sr.convex_order, sr.Normal(0, 1), sr.Normal(0, 2)),
        (sr.convex_order, sr.Uniform(0, 2), sr.Discrete([0, 2], [0.5, 0.5])),
    ],
)
def test_orders_are_proved_one_way_and_refuted_the_other(order, X, Y):
    verdict, reverse = order(X, Y), order(Y, X)
    assert verdict and verdict.proved
    assert not reverse and reverse.witness is not None


def test_a_witness_is_real():
    point = float(sr.stochastic_order(sr.Exponential(scale=1), sr.Pareto(3, 2)).witness)
    assert stats.expon.sf(point) > stats.lomax.sf(point, 3, 0, 2)


def test_a_crossing_far_out_is_found():
    assert not sr.stochastic_order(sr.Normal(0, 1), sr.Normal(10, 1.01))
    assert not sr.stochastic_order(sr.Normal(0, 1.01), sr.Normal(10, 1))
    assert not sr.stop_loss_order(sr.Pareto(3, 2), sr.Exponential(scale=100))


def test_an_order_seen_on_a_grid_says_so():
    verdict = sr.stochastic_order(sr.Bernoulli(0.3), sr.Poisson(0.36))
    assert verdict and not verdict.proved
    assert "means differ" in sr.convex_order(sr.Uniform(0, 2), sr.Exponential(rate=2)).reason
