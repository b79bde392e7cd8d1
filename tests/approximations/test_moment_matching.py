from math import erfc, exp, sqrt

import pytest
import sympy as sp
from scipy import integrate, stats

import symrisk as sr

TOTAL = sr.compound(sr.Poisson(20), sr.LogNormal(1, 1))
MEAN, VARIANCE, THIRD = (20 * exp(k + k * k / 2) for k in (1, 2, 3))
SKEWNESS = THIRD / VARIANCE**1.5

ON_TWO = ["normal", "gamma", "lognormal", "inverse_gaussian"]
SHIFTED = ["shifted_gamma", "shifted_lognormal", "shifted_inverse_gaussian"]
ON_THREE = [*SHIFTED, "generalized_pareto", "mixed_erlang"]


@pytest.mark.parametrize("kind", ON_TWO + ON_THREE)
def test_the_moments_match(kind):
    law = sr.approximate(TOTAL, kind)
    assert float(law.mean()) == pytest.approx(MEAN, rel=1e-12)
    assert float(law.variance()) == pytest.approx(VARIANCE, rel=1e-12)
    if kind in ON_THREE:
        assert float(law.skewness()) == pytest.approx(SKEWNESS, rel=1e-12)


def test_a_normal_tail():
    law = sr.approximate(sr.compound(sr.Poisson(25), sr.Uniform(5, 95)), "normal")
    assert float(law.sf(2000)) == pytest.approx(erfc(750 / sqrt(158750)) / 2, rel=1e-13)


def test_normal_power():
    law, g, sd = sr.approximate(TOTAL, "normal_power"), SKEWNESS, sqrt(VARIANCE)

    def var(p):
        z = max(stats.norm.ppf(p), -3 / g)
        return MEAN + sd * (z + g * (z * z - 1) / 6)

    def sf(x):
        return stats.norm.sf(-3 / g + sqrt(9 / g**2 + 1 + 6 * (x - MEAN) / (g * sd)))

    assert float(law.sf(150)) == pytest.approx(sf(150))
    assert float(law.pdf(150)) == pytest.approx((sf(149.999) - sf(150.001)) / 0.002)
    assert float(law.stop_loss(150)) == pytest.approx(integrate.quad(sf, 150, 2000)[0])
    for p in (0.0001, 0.99):
        assert float(law.VaR(p)) == pytest.approx(var(p))
        assert float(law.TVaR(p)) == pytest.approx(integrate.quad(var, p, 1)[0] / (1 - p))
    assert float(law.moment(2)) == pytest.approx(integrate.quad(lambda p: var(p) ** 2, 0, 1)[0])


@pytest.mark.parametrize("kind", SHIFTED)
def test_negative_and_zero_skewness(kind):
    law = sr.approximate(sr.Binomial(10, 0.9), kind)
    assert [float(law.mean()), float(law.skewness())] == pytest.approx([9, -0.8 / sqrt(0.9)])
    assert sr.approximate(sr.Binomial(16, 0.5), kind) == sr.Normal(8, 2)


def test_symbols():
    lam, a, b = sp.symbols("lam a b")
    total = sr.compound(sr.Poisson(lam), sr.Exponential(rate=b))
    assert sr.approximate(total, "gamma") == sr.Gamma(lam / 2, rate=b / 2)
    assert sr.approximate(total, "shifted_gamma") == (
        sr.Gamma(8 * lam / 9, rate=2 * b / 3) - lam / (3 * b)
    )
    assert sr.approximate(sr.Pareto(a, b), "generalized_pareto") == sr.Pareto(a, b)


def test_a_law_of_the_kind_is_its_own_match():
    assert sr.approximate(sr.BetaPrime(5, 2, 7), "generalized_pareto") == sr.BetaPrime(5, 2, 7)
    assert sr.approximate(sr.Gamma(3, rate=2), "mixed_erlang") == sr.Gamma(3, rate=2)


@pytest.mark.parametrize("law", [sr.Pareto(2.5, 1), sr.Pareto1(2.9, 1), sr.Bernoulli(0.7)])
def test_mixed_erlang_on_two_moments_where_three_cannot_match(law):
    match = sr.approximate(law, "mixed_erlang")
    assert float(match.mean()) == pytest.approx(float(law.mean()))
    assert float(match.variance()) == pytest.approx(float(law.variance()))


@pytest.mark.parametrize(
    ("law", "kind", "message"),
    [
        (sr.Pareto(1.5, 1), "normal", "no finite variance"),
        (sr.Pareto(2.5, 1), "normal_power", "no finite third moment"),
        (sr.Normal(-1, 1), "gamma", "positive"),
        (sr.Constant(3), "normal", "variance"),
        (sr.Poisson(4), "generalized_pareto", "skewness is 0.5"),
        (TOTAL, "translated", "shifted_gamma"),
    ],
)
def test_refusals(law, kind, message):
    with pytest.raises(sr.ParameterError, match=message):
        sr.approximate(law, kind)
