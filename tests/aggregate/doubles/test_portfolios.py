"""Totals in doubles, against series in SciPy and against lattices that share no code with them."""

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

import symrisk as sr
from symrisk.aggregate.doubles.totals import total_in_doubles
from symrisk.core import questions as q

LARGE = sr.LogNormal(10, 1.5)


def capped():
    return sr.compound(sr.Poisson(50), sr.limited(LARGE, 10**6))


def spliced():
    claims = sr.splice([LARGE, sr.GPD(0.5, 200000, 300000)], [300000], [0.95, 0.05])
    return sr.compound(sr.Poisson(100), claims)


def three_lines():
    heavy = sr.compound(sr.Poisson(5), sr.limited(sr.Pareto(1.8, 200000), 5 * 10**6))
    small = sr.compound(sr.NegativeBinomial(10, mean=1000), sr.Gamma(2, scale=2500))
    return capped() + heavy + small


def excess_layer():
    return sr.compound(sr.Poisson(200), sr.layer(LARGE, 10**6, 4 * 10**6))


# From mean-preserving lattices with every kink on the grid, an FFT and Richardson's rule.
@pytest.mark.parametrize(
    ("model", "measure", "level", "expected"),
    [
        (capped, "VaR", 0.995, 6268386.462),
        (capped, "TVaR", 0.995, 6759421.226),
        (spliced, "VaR", 0.999, 35994278.66),
        (spliced, "TVaR", 0.99, 25759011.37),
        (three_lines, "VaR", 0.995, 16477156.24),
        (three_lines, "TVaR", 0.995, 17714978.78),
        (excess_layer, "TVaR", 0.99, 6445745.495),
    ],
)
def test_portfolios_in_arrays_and_to_few_digits(model, measure, level, expected):
    ask = getattr(model(), measure)
    assert ask(np.array([level]))[0] == pytest.approx(expected, rel=1e-9)
    assert float(sr.evaluate(ask(level), digits=9)) == pytest.approx(expected, rel=2e-9)


@pytest.mark.parametrize(
    ("count", "weights", "shape", "points"),
    [
        (sr.Poisson(3), stats.poisson(3), 0.4, [1e-4, 0.02, 1, 9, 45]),
        (sr.Poisson(400), stats.poisson(400), 2.5, [600, 900, 1000, 1200, 1500]),
        (sr.NegativeBinomial(2, p=0.1), stats.nbinom(2, 0.1), 1.5, [0.3, 20, 150, 500]),
        (sr.Binomial(30, 0.7), stats.binom(30, 0.7), 900, [14000, 18450, 18900, 24100]),
        (sr.Logarithmic(0.8), stats.logser(0.8), 3, [1, 10, 60]),
    ],
)
def test_the_estimated_error_covers_the_true_one(count, weights, shape, points):
    x, n = np.array(points, float), np.arange(1, 1500)[:, None]
    masses, above = weights.pmf(n), special.gammaincc(n * shape, x)
    truths = {
        q.SF: masses * above,
        q.CDF: masses * special.gammainc(n * shape, x) + weights.pmf(0) / len(n),
        q.PDF: masses * stats.gamma.pdf(x, n * shape),
        q.STOP_LOSS: masses * (n * shape * special.gammaincc(n * shape + 1, x) - x * above),
    }
    total = total_in_doubles(sr.compound(count, sr.Gamma(shape, scale=1)))
    for question, terms in truths.items():
        truth = terms.sum(axis=0)
        values, errors = total.values(question, x, lambda values, rows: 1e-12 * abs(values))
        assert np.all(abs(values - truth) <= errors + 1e-10 * truth), question  # SciPy's own error
        assert np.median(errors / truth) < 1e-10, question


def test_a_loose_tolerance_does_not_hide_the_ripples_of_regular_claims():
    x, n = np.array([1000.3e4, 1020.6e4]), np.arange(600, 1500)[:, None]
    truth = (stats.poisson.pmf(n, 1000) * special.gammaincc(n * 1e4, x)).sum(axis=0)
    total = total_in_doubles(sr.compound(sr.Poisson(1000), sr.Gamma(10**4, scale=1)))
    values, errors = total.values(q.SF, x, lambda values, rows: 1e-6 * values)
    assert np.all(abs(values - truth) <= errors + 1e-9) and np.all(errors < 1e-6)


def test_nearly_constant_claims():
    answer = sr.compound(sr.Poisson(100), sr.Uniform(990, 1010)).sf(110250)
    assert float(sr.evaluate(answer, digits=9)) == pytest.approx(0.1471377281, rel=2e-9)


def test_a_point_far_below_the_claims():
    total = sr.LogNormal(0, 1) + sr.Exponential(rate=1)
    assert np.all(abs(total.sf(np.geomspace(1e-9, 1e-4, 6)) - 1) < 1e-15)


def test_an_array_of_levels_that_starts_in_the_atom_at_zero():
    total = sr.compound(sr.Poisson(1), sr.Weibull(1, scale=2) + sr.Weibull(1, scale=2))
    levels, n = np.array([0.2, 0.5, 0.99]), np.arange(1, 60)[:, None]
    x = total.VaR(levels)
    reached = np.exp(-1) + (stats.poisson.pmf(n, 1) * special.gammainc(2 * n, x / 2)).sum(axis=0)
    assert x[0] == 0 and reached[1:] == pytest.approx(levels[1:], rel=1e-12)


def test_a_point_far_beyond_the_octaves_of_a_claim():
    total = sr.compound(sr.Poisson(2), sr.Pareto(0.5, 1))
    assert float(sr.evaluate(total.sf(10**70), digits=6)) == pytest.approx(2e-35, rel=1e-6)


def test_an_annual_layer_whose_ends_are_atoms():
    limits = (250000, 500000, 10**6, 2 * 10**6, 5 * 10**6)
    claims = sr.mixture([sr.limited(sr.LogNormal(11, 2), m) for m in limits], [0.2] * 5)
    total = sr.compound(sr.NegativeBinomial(10, mean=20), claims)
    x = np.array([5e6, 1e7])
    values, errors = total_in_doubles(total).values(q.STOP_LOSS, x, lambda v, rows: 3e-11 * v)
    assert np.all(errors < 3e-11 * values)
    assert values[0] - values[1] == pytest.approx(632636.845, rel=2e-9)


def test_a_heavy_tail_whose_formula_cancels_keeps_its_mean():
    def beyond(y):  # the stop-loss of the first term, from its mean
        below = mp.quad(lambda t: 1 - (1 + (0.48 / t) ** mp.mpf("1.6")) ** -3, [0, 0.5, y])
        return 0.48 * mp.gamma(3 + 1 / 1.6) * mp.gamma(1 - 1 / 1.6) / 2 - below

    expected = mp.quad(lambda u: beyond(6.23 - u), [2, 2.9], method="gauss-legendre") / 0.9
    total = sr.InverseBurr(3, 1.6, 0.48) + sr.Uniform(2, 2.9)
    assert total.stop_loss(np.array([6.23]))[0] == pytest.approx(float(expected), rel=1e-11)
