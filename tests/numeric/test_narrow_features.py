"""Ripples and bumps that two computations could both step over."""

import mpmath
import pytest
import sympy as sp

import symrisk as sr
from tests.support import assert_digits

x = sp.Symbol("x", positive=True)


@pytest.mark.parametrize(
    ("shape", "horizon", "by_seal"), [(400, 50, "0.05728909713"), (2500, 100, "0.098061838831")]
)
def test_ruin_by_a_horizon_with_regular_claims(shape, horizon, by_seal):
    model = sr.CramerLundberg(sr.Gamma(shape, rate=shape), rate=1, premium=1.1)
    assert_digits(model.ruin_probability(10, horizon=horizon), by_seal, 10)


def test_ruin_by_a_horizon_with_regular_waits():
    model = sr.SparreAndersen(sr.Exponential(rate=1), waits=sr.Gamma(3000, rate=3000), premium=1.1)
    assert_digits(model.ruin_probability(10, horizon=60.25), "0.067325009148", 10)


@pytest.mark.parametrize(("centre", "width"), [(300_000, 1000), (7_654_321, 50), (1234, 0.5)])
def test_a_narrow_bump_in_an_expectation(centre, width):
    def bump(y):
        density = mpmath.npdf(mpmath.log(y), 10, 1.5) / y
        return mpmath.sqrt(y) * mpmath.exp(-(((y - centre) / width) ** 2) / 2) * density

    with mpmath.workdps(30):
        points = mpmath.linspace(centre - 12 * width, centre + 12 * width, 13)
        truth = mpmath.exp(5 + mpmath.mpf(9) / 32) + mpmath.quad(bump, points)
    g = sp.sqrt(x) * (1 + sp.exp(-(((x - centre) / sp.Rational(width)) ** 2) / 2))
    assert_digits(sr.LogNormal(10, 1.5).expect(g, x), truth, 15)
