"""Totals and ruin for observed claims, against an exact FFT on the lattice of the data."""

from functools import cache

import numpy as np
import pytest

import symrisk as sr

SIZE = 1 << 22
CENTS = np.random.default_rng(7).lognormal(7.5, 1, 1500).round().astype(int) + 1


@cache
def survival(mean):
    """P(S > k cents), by a tilted FFT."""
    tilt = np.exp(-4 * np.arange(SIZE) / SIZE)
    image = np.fft.rfft(np.bincount(CENTS, minlength=SIZE) * tilt / len(CENTS))
    return 1 - np.cumsum(np.fft.irfft(np.exp(mean * (image - 1))) / tilt)


def test_many_claims_in_cents():
    total, tail = sr.compound(sr.Poisson(300), sr.Empirical(CENTS / 100)), survival(300)
    point = 1_000_037
    result = sr.evaluate(total.sf(point / 100), digits=9)
    assert "doubles" in result.method and float(result) == pytest.approx(tail[point], rel=1e-8)
    assert total.sf(np.array([point / 100]))[0] == pytest.approx(tail[point], rel=1e-9)
    # In balls, with the lattice summed exactly.
    assert float(sr.evaluate(total.sf(point / 100), digits=25)) == pytest.approx(tail[point], 1e-9)
    at = int(np.argmax(tail <= 0.01))
    assert total.VaR(np.array([0.99]))[0] == pytest.approx(at / 100, rel=1e-14)
    stop_loss = tail[at : at + 500_000].sum() / 100
    assert float(sr.evaluate(total.stop_loss(at / 100), 8)) == pytest.approx(stop_loss, rel=1e-6)


def test_few_claims_on_a_lattice_that_an_fft_can_walk():
    cents = 40 * CENTS + np.arange(len(CENTS)) % 40
    total = sr.compound(sr.Binomial(3, 0.5), sr.Empirical(cents))
    image = np.fft.rfft(np.bincount(cents, minlength=2 * SIZE) / len(cents))
    expected = 1 - np.fft.irfft(((1 + image) / 2) ** 3)[:600_001].sum()
    assert float(sr.evaluate(total.sf(600_000), digits=6)) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("mean", [2, 20])
def test_unrounded_claims_lie_between_their_roundings(mean):
    """Each claim is a tiny bit above a whole number of cents, which moves no atom past 0.5."""
    noise = np.random.default_rng(8).uniform(0, 1e-5, len(CENTS))
    total, tail = sr.compound(sr.Poisson(mean), sr.Empirical(CENTS + noise)), survival(mean)
    point = 3100 * mean
    result = sr.evaluate(total.sf(point + 0.5), digits=3)
    assert abs(float(result) - tail[point]) <= float(result.error) + 1e-11


def test_ruin_and_a_quantile_for_two_thousand_losses():
    losses = sr.Empirical([round(200 / (i + 1) ** 0.7, 6) for i in range(2000)])
    model = sr.CramerLundberg(losses, rate=200, loading=0.1)
    assert float(sr.evaluate(model.ruin_probability(100), 8)) == pytest.approx(0.34379334, 3e-8)
    assert str(sr.evaluate(sr.compound(sr.Poisson(200), losses).VaR(0.995), 5)) == "973.95"


def test_a_refusal_has_the_digits_that_hold():
    losses = sr.Empirical([round(200 / (i + 1) ** 0.7, 6) for i in range(2000)])
    answer = sr.CramerLundberg(losses, rate=200, loading=0.1).ruin_probability(100)
    with pytest.raises(sr.PrecisionError, match="too many different sums") as refusal:
        sr.evaluate(answer, digits=30)
    assert refusal.value.digits >= 8
    assert float(refusal.value.value) == pytest.approx(0.34379334, rel=3e-8)
