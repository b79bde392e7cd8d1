"""Measures and means of compound sums of bounded or observed claims, and two closed forms."""

import math
from functools import cache

import mpmath
import numpy as np
import pytest
from scipy import integrate, stats
from sympy import Symbol, oo, sqrt

import symrisk as sr

U = Symbol("u")


@cache
def uniform_total():
    """Gauss nodes and weights in x, and the tail of a Poisson(1) sum of uniform claims there."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = (np.arange(22)[:, None] + (nodes + 1) / 2).ravel()
    tail = sum(stats.poisson.pmf(n, 1) * stats.irwinhall.sf(x, n) for n in range(1, 45))
    return x, np.tile(weights / 2, 22), tail


@pytest.mark.parametrize("digits", [9, 11])
def test_proportional_hazard_of_a_sum_of_uniforms(digits):
    _, weights, tail = uniform_total()
    value = sr.measures.ProportionalHazard(2)(sr.compound(sr.Poisson(1), sr.Uniform(0, 1)))
    found = float(sr.evaluate(value, digits=digits))
    assert found == pytest.approx(np.sqrt(tail) @ weights, rel=10.0 ** (1 - digits))


def test_proportional_hazard_of_an_annual_layer():
    x, weights, tail = uniform_total()
    cover = sr.layer(sr.compound(sr.Poisson(1), sr.Uniform(0, 1)), 1, 2)
    found = float(sr.evaluate(sr.measures.ProportionalHazard(2)(cover), digits=9))
    assert found == pytest.approx(np.sqrt(tail) @ (weights * (abs(x - 2) < 1)), rel=1e-8)


@pytest.mark.parametrize("digits", [9, 12])
def test_wang_of_many_limited_claims(digits):
    law = sr.compound(sr.Poisson(50), sr.limited(sr.LogNormal(10, 1.5), 10**6))
    found = float(sr.evaluate(sr.measures.Wang(0.3)(law), digits=digits))
    assert found == pytest.approx(3466750.277, rel=max(10.0 ** (1 - digits), 2e-10))


def mean_root(deficit):
    """E sqrt(S) of a Poisson(2) sum, from 1 - L(s) of its claims, with s = t**2."""
    area = mpmath.quad(
        lambda t: -mpmath.expm1(-2 * deficit(t * t)) / t**2, [0, 1, 4, 30, mpmath.inf]
    )
    return area / mpmath.sqrt(mpmath.pi)


def test_mean_over_a_few_limited_claims():
    law = sr.compound(sr.Poisson(2), sr.limited(sr.Exponential(scale=1), 1))
    with mpmath.workdps(25):
        expected = mean_root(lambda s: -s * mpmath.expm1(-s - 1) / (s + 1))
        found = mpmath.mpf(str(sr.evaluate(law.expect(sqrt(U), U), digits=20)))
        assert abs(found - expected) < 1e-19


def test_mean_over_a_few_observed_claims():
    losses = np.random.default_rng(1).lognormal(0, 1, 300)
    expected = mean_root(lambda s: -np.expm1(-float(s) * losses).mean())
    value = sr.compound(sr.Poisson(2), sr.Empirical(losses)).expect(sqrt(U), U)
    assert float(sr.evaluate(value, digits=7)) == pytest.approx(float(expected), rel=1e-6)


def test_esscher_premium_of_observed_claims():
    losses = np.random.default_rng(1).lognormal(0, 1, 300)
    value = sr.measures.Esscher(0.1)(sr.compound(sr.Poisson(2), sr.Empirical(losses)))
    assert float(value) == pytest.approx(2 * np.mean(losses * np.exp(0.1 * losses)), rel=1e-13)


def test_a_refusal_has_the_digits_of_doubles():
    law = sr.compound(sr.Poisson(2), sr.Empirical(np.random.default_rng(1).lognormal(0, 1, 300)))
    with pytest.raises(sr.PrecisionError) as refusal:
        sr.evaluate(sr.measures.Distortion(U**2, U)(law), digits=30)
    assert refusal.value.digits >= 4


def test_polynomial_distortion_diverges_with_the_mean():
    shape = Symbol("a", positive=True)
    value = sr.measures.Distortion(1 - (1 - U) ** 3, U)(sr.Pareto(shape, 1))
    assert value.subs(shape, 1) is oo


def test_wang_of_a_uniform():
    expected, _ = integrate.quad(lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.5), 0, 1)
    assert math.isclose(sr.measures.Wang(0.5)(sr.Uniform(1, 3)), 1 + 2 * expected, rel_tol=1e-7)
