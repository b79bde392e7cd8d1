import itertools
import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symrisk as sr
from symrisk.aggregate.lattice.fft_masses import fft_cdf
from symrisk.aggregate.lattice.plan import plan_of
from symrisk.builders.algebra.phase_closure import phase_type_form

CLAIMS = sr.LogNormal(sp.log(10) - 0.32, 0.8)
ONE_OR_TWO = sr.Discrete([1, 2], [0.5, 0.5])
K = np.arange(400)


def modified(masses, p0):
    return np.append(p0, masses[1:] * (1 - p0) / (1 - masses[0]))


def by_powers(counts, claims, n):
    total, power = np.zeros(n), np.eye(1, n)[0]
    for weight in counts:
        total, power = total + weight * power, np.convolve(power, claims)[:n]
    return total


COUNTS = {
    "poisson": (sr.Poisson(3), stats.poisson(3).pmf(K)),
    "binomial": (sr.Binomial(60, 0.9), stats.binom(60, 0.9).pmf(K)),
    "negative": (sr.NegativeBinomial(0.5, p=0.4), stats.nbinom(0.5, 0.4).pmf(K)),
    "logarithmic": (sr.Logarithmic(0.6), stats.logser(0.6).pmf(K)),
    "modified": (sr.zero_modified(sr.Poisson(30), 0.4), modified(stats.poisson(30).pmf(K), 0.4)),
    "truncated": (
        sr.zero_truncated(sr.Binomial(300, 0.01)),
        modified(stats.binom(300, 0.01).pmf(K), 0),
    ),
    "fixed": (sr.Constant(50), K == 50),
    "other": (sr.Hypergeometric(300, 100, 60), stats.hypergeom(300, 100, 60).pmf(K)),
}


@pytest.mark.parametrize("name", COUNTS)
@pytest.mark.parametrize("claims", [[0.25, 0.25, 0, 0.5], [0, 0, 0.5, 0.5]])
def test_every_method_and_back_end(name, claims):
    count, weights = COUNTS[name]
    law, n = sr.compound(count, sr.Discrete([0, 1, 2, 3], claims)), 140
    expected = by_powers(weights, claims, n)
    for method in ["auto", "convolution"] + ["panjer"] * (name != "other"):
        assert sr.masses(law, n, method) == pytest.approx(expected, rel=1e-10, abs=0)
    assert sr.masses(law, n, "fft") == pytest.approx(expected, abs=1e-13)
    precise = np.array(sr.masses(law, n, backend="mpmath", digits=15), dtype=float)
    assert precise == pytest.approx(expected, rel=1e-10, abs=0)
    exact = [float(mass) for mass in sr.masses(law, 5, backend="exact")]
    assert exact == pytest.approx(expected[:5], rel=1e-10, abs=0)
    cdf, errors = fft_cdf(plan_of(law).node, n, fine=False)
    start = int(plan_of(law).origin)
    assert np.all(
        np.abs(cdf[: n - start] - np.cumsum(expected)[start:]) <= errors[: n - start] + 1e-13
    )


@pytest.mark.parametrize(
    ("claims", "step", "method", "expected"),
    [
        (CLAIMS, 0.1, "upper", [45, 86.5, 134, 194.4]),
        (CLAIMS, 0.5, "lower", [46, 88, 135.5, 195.5]),
        (sr.Pareto(1.5, 5), 1, "lower", [42, 185, 810, 3700]),
    ],
)
def test_quantiles_of_a_compound(claims, step, method, expected):
    total, levels = (
        sr.compound(sr.Poisson(2), sr.discretize(claims, step, method)),
        [0.9, 0.99, 0.999, 0.9999],
    )
    assert [total.VaR(p) for p in levels] == [sp.Rational(str(x)) for x in expected]
    assert total.VaR(np.array(levels)).tolist() == expected


def test_closed_forms():
    assert sr.compound(sr.Geometric(mean=4), sr.DiscreteUniform(1, 4)).cdf(3) == sp.Rational(
        216, 625
    )
    count = sr.zero_modified(sr.Binomial(3, 0.3), 0.4)
    total = sr.compound(count, sr.Discrete([0, 50, 150], [0.3, 0.5, 0.2]))
    assert total.pmf(150) == sp.Rational(38571, 365000)
    a = sp.Symbol("a")
    three = sr.masses(sr.iid_sum(sr.Discrete([1, 2], [a, 1 - a]), 3), 7, "de_pril", "exact")
    expected = [0, 0, 0, a**3, 3 * a**2 * (1 - a), 3 * a * (1 - a) ** 2, (1 - a) ** 3]
    assert [sp.expand(x - y) for x, y in zip(three, expected, strict=True)] == [0] * 7


def test_a_tie_in_a_long_sum():
    dice = sr.iid_sum(sr.DiscreteUniform(1, 6), 301)  # symmetric about 1053.5
    assert (dice.VaR(0.5), dice.quantile(0.5, side="right")) == (1053, 1054)


def test_a_large_mean_does_not_underflow():
    total, twos = sr.compound(sr.Poisson(100_000), ONE_OR_TWO), np.arange(47_000, 53_000)
    halves = stats.poisson(50_000)
    mass = halves.pmf(twos) @ halves.pmf(150_000 - 2 * twos)
    assert sr.masses(total, 150_001, "panjer")[-1] == pytest.approx(mass, rel=1e-8)
    cdf = halves.pmf(twos) @ halves.cdf(150_000 - 2 * twos)
    assert float(total.cdf(150_000)) == pytest.approx(cdf, rel=1e-8)


def test_far_tails_keep_their_digits():
    total = sr.compound(sr.Poisson(2), ONE_OR_TWO)
    with mpmath.workdps(30):
        pairs = itertools.product(range(200), range(200))
        terms = (1 / (mpmath.fac(i) * mpmath.fac(j)) for i, j in pairs if 200 < i + 2 * j < 240)
        expected = mpmath.fsum(terms) * mpmath.exp(-2)
        result = sr.evaluate(total.sf(200), 25)
        assert result.certified and abs(result.value / expected - 1) < 1e-24
    assert total.sf(np.array([200.5]))[0] == pytest.approx(float(expected), rel=1e-12, abs=0)


@pytest.mark.parametrize("other", [sp.sqrt(2), sp.Rational(1, 10**9), -1, -sp.pi])
def test_claims_off_a_lattice_or_of_both_signs(other):
    total = sr.compound(sr.Poisson(4), sr.Discrete([1, other], [0.5, 0.5]))
    i, j = (grid.ravel() for grid in np.meshgrid(K[:50], K[:50]))
    order = np.argsort(i + j * float(other))
    x, mass = (
        (i + j * float(other))[order],
        (stats.poisson(2).pmf(i) * stats.poisson(2).pmf(j))[order],
    )
    var = x[np.searchsorted(np.cumsum(mass), 0.95)]
    assert float(total.VaR(0.95)) == pytest.approx(var, rel=1e-14)
    assert float(total.sf(9)) == pytest.approx(mass[x > 9].sum(), rel=1e-11)
    assert float(total.TVaR(0.95)) == pytest.approx(var + mass @ np.maximum(x - var, 0) / 0.05)
    assert float(total.limited_mean(3, order=2)) == pytest.approx(mass @ np.minimum(x, 3) ** 2)


def test_difference_of_poissons():
    law, peer = sr.Poisson(3) - sr.Poisson(2), stats.skellam(3, 2)
    assert [float(law.pmf(-2)), float(law.cdf(0))] == pytest.approx([peer.pmf(-2), peer.cdf(0)])
    assert law.VaR(0.01) == int(peer.ppf(0.01))


def test_individual_model():
    rng = np.random.default_rng(5)
    amounts, chances = rng.integers(1, 20, 400), rng.integers(1, 60, 400) / 1000
    policies = [int(b) * sr.Bernoulli(p) for b, p in zip(amounts, chances, strict=True)]
    book, masses = sum(policies), np.ones(1)
    for b, p in zip(amounts, chances, strict=True):
        masses = np.convolve(masses, [1 - p, *[0] * (b - 1), p])
    assert book == sum(reversed(policies))
    assert float(book.variance()) == pytest.approx(amounts**2 @ (chances * (1 - chances)))
    assert sr.masses(book, 300) == pytest.approx(masses[:300], rel=1e-10, abs=0)
    assert book.VaR(0.995) == np.searchsorted(np.cumsum(masses), 0.995)
    excess = np.maximum(np.arange(len(masses)) - 200, 0)
    assert float(book.stop_loss(200)) == pytest.approx(masses @ excess, rel=1e-11)


def test_compound_of_compounds():
    inner = by_powers(stats.nbinom(2, 0.5).pmf(K), [0, 0.5, 0.5], 80)
    expected = by_powers(stats.poisson(2).pmf(K), inner, 80)
    total = sr.compound(sr.Poisson(2), sr.compound(sr.NegativeBinomial(2, p=0.5), ONE_OR_TWO))
    assert total.pmf(K[:80]) == pytest.approx(expected, rel=1e-11, abs=0)


def test_merging_rules():
    def pair(count, claims=CLAIMS):
        return sr.compound(count, claims)

    both = sr.mixture([CLAIMS, ONE_OR_TWO], [0.25, 0.75])
    assert pair(sr.Poisson(1)) + pair(sr.Poisson(3), ONE_OR_TWO) == pair(sr.Poisson(4), both)
    assert pair(sr.Binomial(2, 0.1)) + pair(sr.Binomial(3, 0.1)) == pair(sr.Binomial(5, 0.1))
    assert pair(sr.Geometric(p=0.1)) + pair(sr.NegativeBinomial(3, p=0.1)) == pair(
        sr.NegativeBinomial(4, p=0.1)
    )
    erlangs = sr.MixedErlang([0.5, 0.5], rate=1)
    assert erlangs + erlangs == sr.MixedErlang([0, 0.25, 0.5, 0.25], rate=1)


def test_mixed_erlang_claims_of_two_rates():
    claims = sr.mixture([sr.Exponential(rate=1), sr.Gamma(2, rate=0.25)], [0.5, 0.5])
    result = sr.evaluate(sr.compound(sr.Poisson(2), claims).sf(10), 15)
    with mpmath.workdps(30):
        expected = mpmath.invertlaplace(
            lambda s: -mpmath.expm1(1 / (1 + s) + 1 / (1 + 4 * s) ** 2 - 2) / s, 10
        )
    assert result.certified and math.isclose(result.value, expected, rel_tol=1e-13)


def test_phase_type_closure_keeps_the_transform():
    X = sr.PhaseType([0.3, 0.5], [[-2, 1], [0.5, -3]])
    Y = sr.MixedErlang([0.25, 0.75], rate=2)
    assert isinstance(X + X, sr.PhaseType) and (X + X).laplace(1) == X.laplace(1) ** 2
    for count in (sr.NegativeBinomial(2, p=0.3), sr.Binomial(3, 0.4)):
        law = sr.compound(count, sr.mixture([X, Y], [0.5, 0.5])) + Y
        assert phase_type_form(law).laplace(1) == law.laplace(1)


def test_a_tilted_total_of_a_short_count_whose_pgf_is_a_quotient():
    total = sr.compound(sr.DiscreteUniform(0, 12), sr.Hypergeometric(40, 7, 12))
    answer = sr.esscher(total, -0.05).cdf(1)  # the value is from convolutions in NumPy
    assert float(answer) == pytest.approx(0.17688641169839633, rel=1e-13)
