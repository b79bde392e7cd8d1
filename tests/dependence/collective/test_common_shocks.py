"""Teicher's Poisson vector, and compound vectors with a count for each line."""

import pickle

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symrisk as sr

UNIT = sr.Exponential(rate=1)


def teicher(means, shock, size):
    """The joint masses of two counts, as a table."""
    n = np.arange(size)
    first, second = (stats.poisson.pmf(n[:, None] - n, mean - shock) for mean in means)
    return first * stats.poisson.pmf(n, shock) @ second.T


def close(value, expected, rel=1e-11):
    return float(sr.evaluate(value, 12)) == pytest.approx(expected, rel=rel, abs=0)


def test_small_masses_are_closed_forms():
    M = sr.CommonShockPoisson([2, 3], shock=1)
    assert M.pmf([1, 1]) == 3 * sp.exp(-4)
    assert M.pmf([1.5, 1]) == 0
    assert sr.total(M).variance() == 7
    assert sr.CommonShockPoisson([2, 3, 4], shock=2).pmf([1, 2, 3]) == 4 * sp.exp(-5)
    assert sr.CommonShockPoisson([2, 3, 4], shock=2).pmf([3, 2, 1]) == 0


@pytest.mark.parametrize("point", [(2, 4), (0, 3), (18, 25)])
def test_probabilities_match_the_table_of_masses(point):
    M, table = sr.CommonShockPoisson([2, 3.5], shock=1.5), teicher([2, 3.5], 1.5, 70)
    m, n = point
    assert close(M.pmf(point), table[m, n])
    assert close(M.cdf(point), table[: m + 1, : n + 1].sum())
    assert close(M.sf(point), table[m + 1 :, n + 1 :].sum())


def test_symbolic_moments():
    a, b, c = sp.symbols("a b c")
    M = sr.CommonShockPoisson([a, b], shock=c)
    assert M.covariance() == sp.Matrix([[a, c], [c, b]])
    n, value = np.arange(50), M.moment([2, 3]).subs({a: 2, b: 3, c: 1})
    assert close(value, n**2 @ teicher([2, 3], 1, 50) @ n**3)
    assert M.subs({a: 2, b: 3, c: 1}) == pickle.loads(pickle.dumps(M)).subs({a: 2, b: 3, c: 1})


def test_the_total_is_one_compound_poisson():
    M = sr.CommonShockPoisson([2, 3], shock=1)
    V = sr.compound(M, [UNIT, sr.Exponential(scale=2)])
    S = sr.total(V)
    assert S.args[0] == sr.Poisson(4)
    assert (S.pmf(0), S.variance(), V.covariance()[0, 1]) == (sp.exp(-4), 32, 2)


def test_compound_vector_against_gamma_mixtures():
    V = sr.compound(sr.CommonShockPoisson([2, 3], shock=1), [sr.Gamma(0.7, rate=1), UNIT])
    n = np.arange(1, 50)
    masses = teicher([2, 3], 1, 50)[1:, 1:]
    assert close(V.sf([1, 4]), stats.gamma.sf(1, 0.7 * n) @ masses @ stats.gamma.sf(4, n))
    assert close(V.pdf([1, 4]), stats.gamma.pdf(1, 0.7 * n) @ masses @ stats.gamma.pdf(4, n))


def test_three_lines_by_conditioning_on_the_shock():
    V = sr.compound(sr.CommonShockPoisson([1, 1.5, 2], shock=0.5), UNIT)
    k, n = np.arange(30)[:, None], np.arange(30)
    given = [
        np.nan_to_num(stats.gamma.sf(x, k + n)) @ stats.poisson.pmf(n, mean)
        for x, mean in ((1, 0.5), (2, 1), (3, 1.5))
    ]
    assert close(V.sf([1, 2, 3]), stats.poisson.pmf(n, 0.5) @ np.prod(given, axis=0))


def test_counts_joined_by_a_copula():
    counts = sr.joint([sr.Poisson(1), sr.Binomial(3, 0.5)], sr.ClaytonCopula(2))
    u, w = stats.poisson.cdf(np.arange(25), 1), stats.binom.cdf(np.arange(4), 3, 0.5)
    masses = np.diff(np.diff((u[:, None] ** -2 + w**-2 - 1) ** -0.5, axis=0), axis=1)
    first, second = stats.gamma.sf(1, np.arange(1, 25)), stats.gamma.sf(4, np.arange(1, 4))
    V = sr.compound(counts, [UNIT, sr.Exponential(scale=0.5)])
    assert close(V.sf([1, 2]), first @ masses @ second)


def test_counts_with_a_common_gamma_factor():
    theta = sp.Symbol("theta")
    counts = sr.mix(sr.independent([sr.Poisson(theta)] * 2), theta, sr.Gamma(2, rate=2))
    m, n = np.arange(1, 70)[:, None], np.arange(1, 70)
    masses = stats.nbinom.pmf(m + n, 2, 0.5) * stats.binom.pmf(m, m + n, 0.5)
    expected = stats.gamma.sf(1, n) @ masses @ stats.gamma.sf(2, n)
    assert close(sr.compound(counts, UNIT).sf([1, 2]), expected)


def test_euler_shares_add_up():
    M = sr.CommonShockPoisson([2, 3], shock=1)
    for V in (M, sr.compound(M, [UNIT, sr.Gamma(2, rate=1)])):
        assert close(sum(V.euler_allocation(0.9)), float(sr.total(V).TVaR(0.9)))


@pytest.mark.parametrize(
    "build",
    [
        lambda: sr.CommonShockPoisson([2, 3], shock=2.5),
        lambda: sr.CommonShockPoisson([2], shock=1),
        lambda: sr.CommonShockPoisson([2, 3]),
        lambda: sr.CommonShockPoisson([2, -3], shock=0),
        lambda: sr.compound(sr.CommonShockPoisson([2, 3], shock=1), [UNIT] * 3),
        lambda: sr.compound(sr.independent([UNIT, UNIT]), [UNIT] * 2),
        lambda: sr.CommonShockPoisson([2, 3], shock=1).moment([0.5, 1]),
    ],
)
def test_bad_input_is_refused(build):
    with pytest.raises(sr.ParameterError):
        build()
