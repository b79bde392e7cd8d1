"""Draws follow their laws, and fixed sequences of uniforms are used as by hand."""

import math

import numpy as np
import pytest
from scipy import stats
from sympy import Symbol

import symrisk as sr

x = Symbol("x", positive=True)
GAMMA, PEER = sr.Gamma(2.5, scale=2), stats.gamma(2.5, scale=2)


def by_hand(seed, a, m, c=0):
    while True:
        seed = (a * seed + c) % m
        yield seed


@pytest.mark.parametrize(
    "a, m, c",
    [
        (41358, 2**31 - 1, 0),
        (1664525, 2**32, 1013904223),
        (6364136223846793005, 2**64, 1),
        (1, 7, 3),
    ],
)
def test_lehmer_follows_its_recurrence_across_calls(a, m, c):
    expected = [state for state, _ in zip(by_hand(5, a, m, c), range(100), strict=False)]
    generator = sr.Lehmer(seed=5, multiplier=a, modulus=m, increment=c)
    assert generator.states(100) == expected
    drawn = [generator.random(), *generator.random(36), *generator.random((7, 9)).ravel()]
    assert drawn == [state / m for state in expected]


def test_the_minimal_standard_generator_reaches_its_check_value():
    assert sr.Lehmer(seed=1).states(10_000)[-1] == 1043618065


@pytest.mark.parametrize(
    "law, cdf",
    [
        (GAMMA, PEER.cdf),
        (sr.NegativeBinomial(2.5, p=0.3), stats.nbinom(2.5, 0.3).cdf),
        (sr.Burr(2, 3, 4), stats.burr12(3, 2, scale=4).cdf),
        (2 - 3 * GAMMA, lambda y: PEER.sf((2 - y) / 3)),
        (sr.layer(GAMMA, 2, 4), lambda y: np.where(y >= 4, 1, PEER.cdf(y + 2))),
        (sr.from_pdf(3 * x**2, x, (0, 1)), lambda y: y**3),
        (
            sr.mixture([GAMMA, sr.Uniform(0, 1)], [0.4, 0.6]),
            lambda y: 0.4 * PEER.cdf(y) + 0.6 * np.minimum(y, 1),
        ),
        (
            sr.compound(sr.Geometric(p=0.25), sr.Exponential(rate=1)),
            lambda y: 1 - 0.75 * np.exp(-y / 4),
        ),
    ],
    ids=lambda value: str(value)[:24],
)
def test_draws_follow_the_law_from_every_source(law, cdf):
    uniforms = np.random.default_rng(2).random(20)
    inverted = law.sample(20, rng=2, method="inverse")
    assert np.all(cdf(inverted) >= uniforms - 1e-9)
    assert np.all((cdf(inverted - 1e-6) < uniforms) | (inverted == 0))
    for rng in (1, sr.Lehmer(seed=2024)):
        draws = law.sample(4_000, rng)
        points = np.quantile(draws, [0.1, 0.3, 0.5, 0.7, 0.9], method="lower")
        assert np.abs((draws[:, None] <= points).mean(axis=0) - cdf(points)).max() < 0.03


def test_a_compound_sum_takes_its_count_and_then_its_claims():
    uniforms = (state / (2**31 - 1) for state in by_hand(77, 16807, 2**31 - 1))
    expected = []
    for _ in range(300):
        count = int(stats.poisson.ppf(next(uniforms), 2))
        expected.append(sum(-5 * math.log1p(-next(uniforms)) for _ in range(count)))
    law, generator = sr.compound(sr.Poisson(2), sr.Exponential(scale=5)), sr.Lehmer(seed=77)
    drawn = [*law.sample(7, rng=generator), *law.sample(293, rng=generator)]
    assert drawn == pytest.approx(expected, rel=1e-11)
    assert generator.random() == next(uniforms)


def test_a_list_of_uniforms_is_used_in_order_and_can_run_out():
    law = sr.Discrete([10, 20], [0.3, 0.7])
    assert law.sample(3, rng=[0.3, 0.31, 0.1]).tolist() == [10, 20, 10]
    total = sr.compound(sr.Binomial(2, 0.5), law)
    assert total.sample(2, rng=sr.Lehmer(uniforms=[0.9, 0.2, 0.8, 0.1])).tolist() == [30, 0]
    for short in ([0.9, 0.2], [0.9, 0.2, 0.8]):
        with pytest.raises(sr.ParameterError, match="ran out"):
            total.sample(2, rng=short)


@pytest.mark.parametrize(
    "options",
    [{}, {"seed": 0}, {"seed": 1.5}, {"seed": x}, {"seed": 1, "modulus": 1}, {"uniforms": [1.2]}],
)
def test_bad_generators_are_refused(options):
    with pytest.raises(sr.ParameterError):
        sr.Lehmer(**options)
