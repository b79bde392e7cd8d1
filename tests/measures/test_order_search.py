"""Orders and properties that fail only at a law's own constants, or far out in a tail."""

import pytest
import sympy as sp

import symrisk as sr

t = sp.Symbol("t")
LOGNORMAL_TOTALS = [
    sr.compound(sr.Poisson(5), sr.LogNormal(8, 1.2)),
    sr.compound(sr.Poisson(10), sr.LogNormal(9, 1)),
]


@pytest.mark.parametrize(
    ("order", "X", "Y"),
    [
        (sr.stochastic_order, sr.Poisson(t), sr.Poisson(500)),
        (sr.stochastic_order, sr.Poisson(1e-9), sr.Poisson(t)),
        (sr.stochastic_order, sr.Exponential(scale=t), sr.Exponential(scale=10**7)),
        (sr.stochastic_order, sr.Normal(-(10**5), 1), sr.Normal(t, 1)),
        (sr.stop_loss_order, sr.Gamma(t, rate=1), sr.Gamma(2000, rate=1)),
        (sr.convex_order, sr.Normal(0, t), sr.Normal(0, 5000)),
    ],
)
def test_an_order_that_fails_for_some_value_of_a_symbol(order, X, Y):
    verdict = order(X, Y)
    assert not verdict and verdict.reason.startswith("with t = ")


@pytest.mark.parametrize(
    ("order", "X", "Y"),
    [
        # The larger sigma has the heavier tail, and a total has E[N] times that of a claim.
        (sr.stochastic_order, *LOGNORMAL_TOTALS),
        (sr.stop_loss_order, *LOGNORMAL_TOTALS),
        (
            sr.stochastic_order,
            sr.LogNormal(0, 1.05) + sr.Exponential(scale=1),
            sr.LogNormal(2, 1) + sr.Exponential(scale=2),
        ),
        # The first mgf has an essential singularity at 1, and the second only a pole.
        (
            sr.stochastic_order,
            sr.compound(sr.Poisson(1), sr.Exponential(rate=1)),
            sr.Gamma(60, rate=1),
        ),
        # The logarithms of the mgfs grow as exp(3t) and exp(2t).
        (
            sr.stochastic_order,
            sr.compound(sr.Poisson(1), sr.Discrete([1, 3], [0.9, 0.1])),
            sr.compound(sr.Poisson(20), sr.Discrete([1, 2], [0.5, 0.5])),
        ),
        # Near 0 the cdfs are as x**3.001 and x**3.
        (sr.stochastic_order, sr.Gamma(3.001, rate=10), sr.Gamma(3, rate=1)),
        # An exponential left tail outlasts a normal one.
        (
            sr.convex_order,
            sr.mixture([sr.Normal(0, 1), 1 - sr.Exponential(rate=1)], [0.999999999, 1e-9]),
            sr.Normal(0, 30),
        ),
    ],
)
def test_an_order_that_fails_only_in_a_far_tail(order, X, Y):
    verdict = order(X, Y)
    assert not verdict and verdict.proved


def test_a_verdict_says_how_far_it_looked():
    claims = sr.LogNormal(0, 1)
    fewer, more = sr.compound(sr.Poisson(2), claims), sr.compound(sr.Poisson(3), 2 * claims)
    verdict = sr.stochastic_order(fewer, more)
    assert verdict and (verdict.proved or "in the far tails" in verdict.reason)
    verdict = sr.stochastic_order(claims, claims + sr.Exponential(rate=1))
    assert verdict and not verdict.proved and "beyond them it is not known" in verdict.reason


@pytest.mark.parametrize(
    ("measure", "name"),
    [
        (lambda X: X.VaR(0.99995), "subadditive"),
        (lambda X: min(X.mean(), 5 * 10**6), "positively_homogeneous"),
    ],
)
def test_a_property_that_fails_only_at_extremes(measure, name):
    assert sr.measures.search(measure, name)
