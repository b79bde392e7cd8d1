"""Paths agree with the laws of their processes, and with the algorithms done by hand."""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from sympy import Piecewise, Symbol, cos, exp, lambdify, pi, sin, sqrt

import symrisk as sr

t = Symbol("t", positive=True)
CLAIMS = sr.Exponential(rate=1)


@pytest.mark.parametrize("method", ["waits", "ordered"])
@pytest.mark.parametrize(
    "rate",
    [
        2 + 2 * cos(2 * pi * t),
        1 / sqrt(t),
        exp(sin(t)),
        Piecewise((2, t < 1), (0, t < 2), (t, True)),
    ],
    ids=str,
)
def test_both_algorithms_give_poisson_counts(rate, method):
    paths = sr.PoissonProcess(rate, t).sample(3, rng=1, method=method, size=3_000)
    assert all(np.all(np.diff(path, prepend=0, append=3) >= 0) for path in paths[:100])
    for start, end in ((0, 0.25), (1.25, 2.5), (0, 3)):
        mean = integrate.quad(lambdify(t, rate), start, end, points=[1, 2])[0]
        counts = np.array([((start < path) & (path <= end)).sum() for path in paths])
        assert counts.mean() == pytest.approx(mean, abs=4 * math.sqrt(mean / 3_000))
        assert counts.var() == pytest.approx(mean, rel=0.15)


def test_given_uniforms_give_the_times_of_an_exercise():
    N, uniforms = sr.PoissonProcess(2 * t, t), [0.3, 0.6, 0.9, 0.99, 0.5]
    source = sr.Lehmer(uniforms=uniforms)
    expected = np.sqrt(np.cumsum(-np.log1p(-np.array(uniforms[:3]))))
    assert N.sample(2, rng=source) == pytest.approx(expected, rel=1e-12)
    assert source.random() == 0.5
    assert stats.poisson.ppf(0.2, 4) == 2
    assert N.sample(2, rng=[0.2, 0.81, 0.25], method="ordered") == pytest.approx(
        [1, 1.8], rel=1e-12
    )
    with pytest.raises(sr.ParameterError, match="ran out"):
        N.sample(2, rng=[0.3, 0.6])


@pytest.mark.parametrize("method", ["waits", "ordered"])
def test_a_mixed_path_keeps_one_rate(method):
    paths = sr.MixedPoissonProcess(sr.Gamma(3, rate=1)).sample(2, 1, method, size=4_000)
    first = [np.sum(path <= 1) for path in paths]
    second = [np.sum(path > 1) for path in paths]
    assert np.cov(first, second) == pytest.approx(np.array([[6, 3], [3, 6]]), rel=0.15)


def test_renewal_paths_and_counts():
    N = sr.RenewalProcess(sr.Uniform(0, 1))
    assert np.mean([len(path) for path in N.sample(1, 1, size=4_000)]) == pytest.approx(
        math.e - 1, abs=0.06
    )
    assert math.e - 1 in sr.monte_carlo(N.mean, 1, rng=1, confidence=0.999)
    assert sr.RenewalProcess(sr.Constant(0.1)).path(3)([0.05, 0.3, 3]).tolist() == [0, 3, 30]


def test_compound_paths_have_the_moments_of_the_total():
    S = sr.CompoundProcess(sr.PoissonProcess(2), CLAIMS)
    S += sr.CompoundProcess(sr.PoissonProcess(2 * t, t), sr.Constant(3))
    assert (S.mean(2), S.variance(2), S.at(1, 2).mean()) == (16, 44, 11)
    totals = np.array([path([1, 2]) for path in S.sample(2, rng=1, size=3_000)])
    assert totals.mean(axis=0) == pytest.approx([5, 16], rel=0.05)
    assert totals.var(axis=0) == pytest.approx([13, 44], rel=0.12)
    path = S.sample(2, rng=2)
    assert path.surplus(10, premium=4)(2) == pytest.approx(18 - path.jumps.sum())


def test_simulated_ruin_in_both_models():
    classical = sr.CramerLundberg(CLAIMS, rate=1, premium=2)
    renewal = sr.SparreAndersen(CLAIMS, waits=sr.Erlang(2, rate=2), premium=2)
    root = (math.sqrt(5) - 1) / 2  # with exponential claims, ruin is (1 - R) exp(-Ru)
    options = {"size": 20_000, "rng": 1, "confidence": 0.999}
    assert math.exp(-0.5) / 2 in sr.monte_carlo(classical.ruin_probability, 1, **options)
    for model, r in ((classical, 0.5), (renewal, root)):
        truth = (1 - r) * math.exp(-r)
        assert truth in sr.monte_carlo(model.ruin_probability, 1, horizon=60, **options)
        paths = sr.surplus_path(model, 1, 60, rng=1, size=2_000)
        assert np.mean([p.ruin_time is not None for p in paths]) == pytest.approx(truth, abs=0.04)
    with pytest.raises(sr.ParameterError, match="horizon"):
        sr.monte_carlo(renewal.ruin_probability, 1)


def test_a_surplus_of_exactly_zero_is_not_ruin():
    model = sr.SparreAndersen(sr.Constant(0.3), waits=sr.Constant(0.1), premium=2)
    for horizon, ruined in ((0.3, 0), (0.4, 1)):
        assert sr.monte_carlo(model.ruin_probability, 0.3, horizon, size=9, rng=1).value == ruined


def test_too_long_a_path_is_refused():
    with pytest.raises(sr.LimitError):
        sr.PoissonProcess(2).sample(1e9)
