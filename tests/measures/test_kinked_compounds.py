"""Distortion measures of compound sums of bounded claims, and two closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from sympy import Symbol, oo

import symrisk as sr

U = Symbol("u")


def test_proportional_hazard_of_a_sum_of_uniforms():
    nodes, weights = np.polynomial.legendre.leggauss(12)
    x = (np.arange(22)[:, None] + (nodes + 1) / 2).ravel()
    tail = sum(stats.poisson.pmf(n, 1) * stats.irwinhall.sf(x, n) for n in range(1, 45))
    expected = np.sqrt(tail) @ np.tile(weights / 2, 22)
    value = sr.measures.ProportionalHazard(2)(sr.compound(sr.Poisson(1), sr.Uniform(0, 1)))
    assert float(sr.evaluate(value, digits=11)) == pytest.approx(expected, rel=1e-10)


def test_polynomial_distortion_diverges_with_the_mean():
    shape = Symbol("a", positive=True)
    value = sr.measures.Distortion(1 - (1 - U) ** 3, U)(sr.Pareto(shape, 1))
    assert value.subs(shape, 1) is oo


def test_wang_of_a_uniform():
    expected, _ = integrate.quad(lambda s: stats.norm.cdf(stats.norm.ppf(s) + 0.5), 0, 1)
    assert math.isclose(sr.measures.Wang(0.5)(sr.Uniform(1, 3)), 1 + 2 * expected, rel_tol=1e-7)
