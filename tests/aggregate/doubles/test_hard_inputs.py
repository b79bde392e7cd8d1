"""Inputs on which an error estimate in doubles could lie, against a plain FFT or a series."""

import math

import numpy as np
import pytest
from scipy.special import gammaincc, gammaln
from sympy import Rational

import symrisk as sr
from symrisk.aggregate.doubles.parts import part_of
from symrisk.aggregate.doubles.totals import total_in_doubles
from symrisk.core import questions as q

SITES = 1 << 20


def sample(size, median):
    return np.ceil(np.random.default_rng(1).lognormal(math.log(median), 0.5, size)).astype(int)


def masses(data, mean):
    """Those of a compound Poisson total of whole claims."""
    claims = np.fft.rfft(np.bincount(data, minlength=SITES) / len(data))
    return np.fft.irfft(np.exp(mean * (claims - 1)))


def assert_honest(law, x, truth, share, at_most):
    values, errors = total_in_doubles(law).values(q.SF, x, lambda v, rows: share * abs(v))
    assert np.all(abs(values - truth) <= errors + 1e-13 * truth)
    assert errors.max() < at_most


def assert_honest_on_a_sample(data, mean, share, at_most):
    cdf = np.cumsum(masses(data, mean))
    x = np.searchsorted(cdf, np.linspace(0.05, 0.95, 60))
    law = sr.compound(sr.Poisson(mean), sr.Empirical(data))
    assert_honest(law, x.astype(float), 1 - cdf[x], share, at_most)


@pytest.mark.parametrize("step", [107, 250])
def test_claims_near_the_multiples_of_any_step_ripple(step):
    jitter = np.random.default_rng(2).integers(-2, 3, 400)
    assert_honest_on_a_sample(step * sample(400, 4000 / step) + jitter, 60, 1e-4, 1e-2)


def test_the_noise_of_a_sample_is_not_judged_by_one_point():
    assert_honest_on_a_sample(sample(200, 15_000), 10, 1e-4, 1e-4)


def test_a_sparse_sample_shows_its_lattice_through_rounding():
    data, unit = sample(60, 8000).repeat(2) + np.tile([0, 1009], 60), math.pi / 100
    x = np.arange(400_000, 400_003)
    law = sr.compound(sr.Poisson(40), sr.Empirical(data * unit))
    assert_honest(law, (x + 0.1) * unit, 1 - np.cumsum(masses(data, 40))[x], 1e-10, 1e-4)


def test_ripples_are_seen_on_a_tilted_line():
    n, x = np.arange(1, 300), 33_768
    weights = np.exp(n * math.log(100) - 100 - gammaln(n + 1))
    truth = weights @ gammaincc(n, np.maximum(x - 200 * n, 0))
    law = sr.compound(sr.Poisson(100), sr.Gamma(1, scale=1) + 200)
    assert_honest(law, np.array([float(x)]), truth, 1e-5, 1e-14)


def test_a_peak_that_is_not_resolved_may_be_far_above_the_smoothed_density():
    n, x = np.arange(1, 31), 12_000_030.0
    logs = n * math.log(30) - 30 - gammaln(n + 1)
    rest = x - 400_000 * n
    truth = np.exp(logs + (n - 1) * np.log(rest) - rest - gammaln(n)).sum()
    total = total_in_doubles(sr.compound(sr.Poisson(30), sr.Gamma(1, scale=1) + 400_000))
    values, errors = total.values(q.PDF, np.array([x]), lambda v, rows: 1e6 * abs(v) + 1)
    assert abs(values[0] - truth) <= errors[0]


def test_a_point_just_below_an_atom_leaves_it_out():
    data = sample(300, 12_000)
    law = sr.compound(sr.Poisson(30), sr.Empirical(data))
    found = sr.evaluate(law.cdf(600_000 - Rational(1, 10**20)), digits=9)
    assert float(found.value) == pytest.approx(masses(data, 30)[:600_000].sum(), rel=1e-8)


def test_the_atoms_of_a_high_layer_do_not_cancel():
    cover = sr.layer(sr.Empirical([5, 5, 10000.3, 20000]), 10000.1, 500.2)
    assert part_of(cover).points.tolist() == [0.2, 500.2]


def test_a_smooth_term_hides_the_lattice_of_a_sample():
    data, x = sample(300, 12_000), 450_000
    law = sr.compound(sr.Poisson(30), sr.Empirical(data)) + sr.Exponential(scale=30_000)
    truth = masses(data, 30)[:x] @ -np.expm1((np.arange(x) - x) / 30_000)
    assert float(sr.evaluate(law.cdf(x), digits=8).value) == pytest.approx(truth, rel=1e-7)
