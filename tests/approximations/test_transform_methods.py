from math import comb, exp, floor, log, pi

import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symrisk as sr

RUIN = sr.compound(sr.Geometric(p=0.5), sr.Exponential(rate=1))  # sf(x) = exp(-x/2)/2


def test_fourier_defaults_give_seven_digits():
    F = sr.fourier_inversion(RUIN)
    assert F.sf([0, 1, 5]) == pytest.approx(np.exp([0, -0.5, -2.5]) / 2, rel=1e-7)
    assert float(F.pdf(2)) == pytest.approx(exp(-1) / 4, rel=1e-7)
    assert float(F.stop_loss(2)) == pytest.approx(exp(-1), rel=1e-7)
    assert float(F.VaR(0.99)) == pytest.approx(2 * log(50), rel=1e-6)
    assert float(F.TVaR(0.99)) == pytest.approx(2 * log(50) + 2, rel=1e-6)
    assert (F.VaR(0.5), F.mean()) == (0, 1)


def test_fourier_with_a_step_is_the_plain_trapezoid_sum():
    y = 0.1 * np.arange(51)
    terms = np.cos(2 * y) * (0.5 / (0.8 + 1j * y)).real
    expected = 0.2 * exp(0.6) / pi * (terms.sum() - terms[0] / 2)
    value = sr.fourier_inversion(RUIN, damping=0.3, step=0.1, terms=50).sf(2)
    assert float(value) == pytest.approx(expected, rel=1e-13)
    assert float(value.rewrite(sp.Sum).doit()) == pytest.approx(expected, rel=1e-13)


def test_fourier_damping_sets_the_aliasing_error():
    F = sr.fourier_inversion(RUIN, damping=lambda x: 3 / x, terms=40, averaged=30)
    aliases = sum(exp(-6 * j - (2 * j + 1)) / 2 for j in range(9))
    assert float(F.sf(2)) == pytest.approx(aliases, rel=1e-12)


def test_exponential_moments_are_exact_for_a_rational_transform():
    assert sr.exponential_moments(RUIN, order=40, rate=0.25).sf(2) == sp.Rational(325, 1722)


@pytest.mark.parametrize("order", [8, 300])
def test_exponential_moments_are_a_binomial_mixture(order):
    law = sr.exponential_moments(sr.Gamma(2.5, rate=1), order=order, rate=0.3)
    for x in (0.5, 2, 6):
        last = floor(order * exp(-0.3 * x))

        def body(y, last=last):
            return stats.binom.cdf(last, order, exp(-0.3 * y)) * stats.gamma.pdf(y, 2.5)

        expected = integrate.quad(body, 0, 60, points=[x])[0]
        assert float(law.sf(x)) == pytest.approx(expected, rel=1e-8)
        assert law.sf([x])[0] == pytest.approx(expected, rel=1e-8)
    var = float(law.VaR(0.8))
    assert law.sf([var - 1e-9])[0] > 0.2 > law.sf([var + 1e-9])[0]
    assert law.VaR([0.8])[0] == pytest.approx(var)


def test_exponential_moments_keep_their_mass_at_infinity():
    law = sr.exponential_moments(sr.Exponential(rate=1), order=9, rate=1)
    assert law.sf(1000) == sum(sp.Rational((-1) ** j * comb(9, j), j + 1) for j in range(10))
    assert law.mean() == law.VaR(0.95) == sp.oo
    assert law.VaR(0.5) == sp.log(sp.Rational(9, 5))
    steps = [min(log(9 / k), 1) for k in range(1, 10)]
    assert float(law.limited_mean(1)) == pytest.approx((1 + sum(steps)) / 10)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sr.fourier_inversion(sr.Normal(0, 1)),
        lambda: sr.fourier_inversion(RUIN, damping=0),
        lambda: sr.fourier_inversion(RUIN, step="1"),
        lambda: sr.fourier_inversion(RUIN, terms=-1),
        lambda: sr.exponential_moments(RUIN, order=0),
        lambda: sr.exponential_moments(RUIN, rate=-1),
    ],
)
def test_refusals(build):
    with pytest.raises(sr.ParameterError):
        build()
