"""Sums over counts and lattices are certified. The values come from mpmath's own sums."""

import mpmath
import pytest
import sympy as sp
from mpmath import mpf

import symrisk as sr

x = sp.Symbol("x")


def assert_proved(answer, truth):
    result = sr.evaluate(answer, digits=15)
    assert result.certified
    assert float(result) == pytest.approx(float(truth), rel=1e-13)


def poisson(mean, k):
    return mpmath.exp(-mean) * mpf(mean) ** k / mpmath.factorial(k)


@pytest.mark.parametrize(("method", "offset"), [("upper", 1), ("lower", 0), ("rounding", 0.5)])
def test_a_discretised_power_tail(method, offset):
    # The sum of (2k + 1) S(k + offset), with S(y) = (10/(10 + y))**3.
    a = 10 + offset
    truth = 1000 * (2 * mpmath.zeta(2, a) + (1 - 2 * a) * mpmath.zeta(3, a))
    assert_proved(sr.discretize(sr.Pareto(3, 10), 1, method).moment(2), truth)


def test_a_mean_preserving_power_tail():
    # The stop-loss at k is 500/(10 + k)**2.
    law = sr.discretize(sr.Pareto(3, 10), 1, "mean_preserving")
    assert_proved(law.moment(2), 5 + 1000 * mpmath.zeta(2, 11))


def test_the_stop_loss_of_a_discretised_lognormal():
    tail = [mpmath.ncdf(-2 * mpmath.log(mpf(2 * k + 1) / 4)) for k in range(5, 400)]
    truth = sum(tail) / 2 - tail[0] / 5
    assert_proved(sr.discretize(sr.LogNormal(0, 0.5), 0.5).stop_loss(2.7), truth)


def test_a_mean_over_a_count():
    truth = sum(mpmath.sqrt(k) * poisson(3, k) for k in range(50))
    assert_proved(sr.Poisson(3).expect(sp.sqrt(x), x), truth)


def test_a_mean_over_masses_without_a_formula():
    truth = sum(
        poisson(2, n) * mpmath.binomial(2 * n, k) / 4**n * mpmath.sqrt(k)
        for n in range(30)
        for k in range(2 * n + 1)
    )
    assert_proved(sr.compound(sr.Poisson(2), sr.Binomial(2, 0.5)).expect(sp.sqrt(x), x), truth)


def test_a_distortion_of_a_count():
    truth = sum(mpmath.gammainc(k + 1, 0, 100, regularized=True) ** 0.5 for k in range(300))
    assert_proved(sr.measures.ProportionalHazard(2)(sr.Poisson(100)), truth)


def test_an_infinite_sum():
    assert_proved(sp.Sum(sp.log(x) / x**2, (x, 1, sp.oo)), -mpmath.zeta(2, derivative=1))
