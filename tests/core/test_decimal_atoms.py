"""Atoms and kinks at decimals such as 0.3, which no double and no ball holds exactly."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad
from scipy.stats import binom, expon, lognorm, nbinom, poisson

import symrisk as sr

COUNTS = np.arange(60)
CAPPED = sr.limited(sr.LogNormal(-1, 1), 0.3)
LOSS = lognorm(1, scale=np.exp(-1))


def clayton_total_masses():
    u = np.r_[1e-100, poisson.cdf(COUNTS, 2)]
    table = np.diff(np.diff((u[:, None] ** -2 + u**-2 - 1) ** -0.5, axis=0), axis=1)
    return np.bincount(np.add.outer(COUNTS, COUNTS).ravel(), table.ravel())


def test_masses_and_moments_of_a_dependent_total():
    total = sr.total(sr.joint([0.1 * sr.Poisson(2)] * 2, sr.ClaytonCopula(2)))
    masses, y = clayton_total_masses(), sp.Symbol("y")
    want = [masses[3], 0, masses[7]]
    np.testing.assert_allclose(total.pmf(np.array([0.3, 0.35, 0.7])), want, rtol=1e-11)
    roots = masses @ np.sqrt(np.arange(len(masses)) / 10)
    assert float(sr.evaluate(total.expect(sp.sqrt(y), y), 9)) == pytest.approx(roots, rel=1e-8)


def test_an_array_of_the_cdf_of_two_uniforms():
    law = sr.iid_sum(sr.Uniform(0.1, 0.3), 2)
    np.testing.assert_allclose(law.cdf(np.array([0.3, 0.4, 0.5])), [1 / 8, 1 / 2, 7 / 8])


def test_the_greater_of_two_laws_on_different_lattices():
    law = sr.maximum([0.3 * sr.Geometric(p=0.6), 0.1 * sr.Binomial(4, 0.3)])
    tenths = np.arange(4, 300)
    sf = 1 - nbinom.cdf(tenths // 3, 1, 0.6) * binom.cdf(tenths, 4, 0.3)
    assert float(law.stop_loss(0.4)) == pytest.approx(sf.sum() / 10, rel=1e-12)


def test_a_limited_mean_at_an_atom():
    law = sr.maximum([sr.Uniform(0.1, 0.3), 0.1 * sr.Poisson(2)])
    below = poisson.cdf(1, 2) * 0.025 + poisson.cdf(2, 2) * 0.075
    assert float(law.limited_mean(0.3)) == pytest.approx(0.3 - below, rel=1e-13)


def test_a_stop_loss_at_an_atom_of_a_sum():
    law = CAPPED + 0.1 * sr.Poisson(2)
    layers = [
        quad(LOSS.sf, min(max(1 - n / 10, 0), 0.3), 0.3)[0] + max(n / 10 - 1, 0) for n in COUNTS
    ]
    assert float(law.stop_loss(1)) == pytest.approx(poisson.pmf(COUNTS, 2) @ layers, rel=1e-9)


def test_the_survival_function_of_a_sum_below_a_cap():
    law = sr.esscher(CAPPED, -0.5) + sr.Exponential(rate=3)
    scale = quad(lambda y: np.exp(-y / 2) * LOSS.pdf(y), 0, 0.3)[0] + np.exp(-0.15) * LOSS.sf(0.3)
    below = quad(lambda y: np.exp(-y / 2) * LOSS.pdf(y) * expon.cdf(0.6 - 3 * y), 0, 0.2)[0]
    assert float(law.sf(0.2)) == pytest.approx(1 - below / scale, rel=1e-9)


def test_a_mass_of_a_difference():
    law = CAPPED - 0.1 * sr.Poisson(2)
    assert float(law.pmf(0.1)) == pytest.approx(LOSS.sf(0.3) * poisson.pmf(2, 2), rel=1e-13)


def test_draws_land_on_the_atoms():
    law = 0.3 * sr.Geometric(p=0.6) + 0.1 * sr.Poisson(2)
    draws = law.sample(2_000, rng=1)
    np.testing.assert_array_equal(draws, draws.round(1))
    assert sr.residual(law, 0.3).sample(2_000, rng=1).min() == 0.1


def test_the_equilibrium_of_a_scaled_count():
    law = 2 * sr.equilibrium(0.1 * sr.Poisson(2))
    assert float(law.cdf(0.4)) == pytest.approx(poisson.sf([0, 1], 2).sum() / 2, rel=1e-13)


def test_the_mean_of_a_function_that_jumps_at_the_atoms():
    y, law = sp.Symbol("y"), 0.1 * sr.Binomial(4, 0.3) + 0.1 * sr.Poisson(2)
    assert float(law.expect(sp.floor(10 * y), y)) == pytest.approx(3.2, rel=1e-13)
    reaches = binom.pmf(range(5), 4, 0.3) @ poisson.sf(2 - np.arange(5), 2)
    event = sp.Piecewise((1, y >= 0.3), (0, True))
    assert float(law.expect(event, y)) == pytest.approx(reaches, rel=1e-13)


def test_a_limited_mean_at_an_atom_of_a_sum():
    caps = [min(n / 10, 0.5) + quad(LOSS.sf, 0, np.clip(0.5 - n / 10, 0, 0.3))[0] for n in COUNTS]
    got = float((CAPPED + 0.1 * sr.Poisson(2)).limited_mean(0.5))
    assert got == pytest.approx(poisson.pmf(COUNTS, 2) @ caps, rel=1e-9)


def test_an_array_of_variances_of_a_renewal_count():
    beyond = binom.cdf(6, 4 * np.arange(1, 200), 0.3)  # P(N >= k), from the kth arrival
    want = beyond @ (2 * np.arange(1, 200) - 1) - beyond.sum() ** 2
    got = sr.RenewalProcess(0.1 * sr.Binomial(4, 0.3)).variance(np.array([0.6]))
    np.testing.assert_allclose(got, want, rtol=1e-11)


def test_a_sum_over_a_lattice_with_long_gaps():
    y, counts = sp.Symbol("y"), np.arange(400)
    law = sr.excess(1.05 * sr.Geometric(p=0.2), 0.5)
    want = nbinom.pmf(counts, 1, 0.2) @ np.log1p(np.maximum(1.05 * counts - 0.5, 0))
    assert float(law.expect(sp.log(1 + y), y)) == pytest.approx(want, rel=1e-13)


def test_a_mean_over_a_compound_whose_masses_come_in_clusters():
    y, law = sp.Symbol("y"), sr.compound(sr.Poisson(0.5), sr.Discrete({100: 0.5, 101: 0.5}))
    given = [binom.pmf(COUNTS, n, 0.5) @ np.log1p(100 * n + COUNTS) for n in COUNTS]
    want = poisson.pmf(COUNTS, 0.5) @ given
    assert float(law.expect(sp.log(1 + y), y)) == pytest.approx(want, rel=1e-13)
