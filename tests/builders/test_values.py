"""Builders against hand derivations and SciPy."""

import math

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats
from sympy import Rational, exp, oo, symbols

import symrisk as sr
from tests import conformance

x, t, d, u = symbols("x t d u")


def close(found, expected, tolerance=1e-9):
    assert float(found) == pytest.approx(expected, rel=tolerance, abs=0)


def quad(f, a, b, **options):
    return integrate.quad(f, a, b, epsabs=0, epsrel=1e-11, **options)[0]


@pytest.mark.parametrize("franchise", [False, True])
@pytest.mark.parametrize("per_payment", [False, True])
def test_coverage_against_quadrature(franchise, per_payment):
    loss = stats.gamma(2.5, scale=1.1 * 4)
    Y = sr.coverage(sr.Gamma(2.5, scale=4), 3, 20, 0.8, 0.1, franchise, per_payment)
    kept = 0 if franchise else 3
    for k in (1, 2):
        total = quad(lambda y, k=k: (0.8 * (y - kept)) ** k * loss.pdf(y), 3, 20)
        total += (0.8 * (20 - kept)) ** k * loss.sf(20)
        close(Y.moment(k), total / (loss.sf(3) if per_payment else 1))
    assert not Y.variance().has(sr.core.nodes.OpenNode)


def test_layer_of_a_law_with_no_mean():
    assert sp.simplify(sr.layer(sr.Pareto(1, 1), 1, 2).mean() - sp.log(2)) == 0
    close(sr.layer(sr.Cauchy(0, 1), 1, 2).mean(), quad(stats.cauchy.sf, 1, 3))


def test_mgf_of_a_limited_law_exists_past_the_parents_bound():
    Y = sr.limited(sr.Exponential(rate=1), 2)
    assert Y.mgf(1) == 3
    close(Y.mgf(3), (math.exp(4) - 1) / 2 + math.exp(4))
    assert sr.excess(sr.Pareto(2, 1), 2).mgf(1) == oo


def test_truncation_keeps_the_upper_end_only():
    Y = sr.truncate(sr.Poisson(3), 1, 3)
    assert tuple(Y.support()) == (2, 3)
    assert Y.pmf(1) == 0 and sp.simplify(Y.pmf(3)) == Rational(1, 2)
    gapped = sr.mixture([sr.Uniform(0, 1), sr.Uniform(3, 4)], [0.5, 0.5])
    assert sr.truncate(gapped, lower=2).VaR(0) == 3


def test_truncation_in_far_tails():
    for a, b in ((40, np.inf), (-41, -40)):
        Y, reference = sr.truncate(sr.Normal(0, 1), a, b), stats.truncnorm(a, b)
        close(Y.mean(), reference.mean())
        close(Y.VaR(0.3), reference.ppf(0.3))


def test_symbolic_covers_hold_for_any_values():
    mean = sr.layer(sr.Uniform(2, 9), d, u).mean()
    for low, width in ((1, 4), (0.5, 1), (3, 2), (4, 20), (10, 1)):
        expected = quad(stats.uniform(2, 7).sf, low, low + width, points=(2, 9))
        close(mean.subs({d: low, u: width}), expected)
    conformance.check_substitution(sr.residual(sr.Weibull(2, scale=3), d), {d: 1})


def test_zero_modified_and_thinned_counts():
    N = sr.zero_modified(sr.NegativeBinomial(2.5, p=0.4), 0.3)
    n = np.arange(400)
    masses = stats.nbinom(2.5, 0.4).pmf(n)
    masses = np.where(n == 0, 0.3, masses * 0.7 / (1 - masses[0]))
    close(N.cdf(5), masses[:6].sum())
    close(sr.thin(N, 0.25).pmf(2), masses @ stats.binom.pmf(2, n, 0.25))
    logarithmic = stats.logser(0.5).pmf(n)
    close(sr.thin(sr.Logarithmic(0.5), 0.3).pmf(2), logarithmic @ stats.binom.pmf(2, n, 0.3))


def test_mixtures_with_formulas():
    assert sr.mix(sr.Uniform(t, t + 10), t, sr.Exponential(scale=5)).variance() == Rational(100, 3)
    N = sr.mix(sr.Binomial(10, t), t, sr.Beta(2, 3))
    assert N.pmf(3).is_Rational
    close(N.pmf(3), stats.betabinom(10, 2, 3).pmf(3))
    assert sr.mix(sr.Poisson(t), t, sr.Uniform(0, 6)).pmf(0) == (1 - exp(-6)) / 6
    assert sr.mix(sr.Pareto(t, 1), t, sr.Uniform(0.5, 3)).mean() == oo


def test_mixtures_without_formulas():
    found = sr.mix(sr.Exponential(scale=t), t, sr.Gamma(2, rate=1)).sf(2)
    with mpmath.workdps(40):
        assert abs(sr.evaluate(found, 30).value - 4 * mpmath.besselk(2, mpmath.sqrt(8))) < 1e-29
    # The cap is an atom given t, but part of the density once t is continuous.
    Y = sr.mix(sr.limited(sr.Exponential(rate=1), t), t, sr.Exponential(rate=2))
    close(Y.pdf(1), 3 * math.exp(-3))
    assert Y.pmf(1) == 0


def test_arrays_of_a_mixture():
    y = np.geomspace(1e-3, 300, 50)
    found = sr.mix(sr.Exponential(scale=t), t, sr.Gamma(2, rate=1)).sf(y)
    np.testing.assert_allclose(found, 2 * y * special.kv(2, 2 * np.sqrt(y)), rtol=1e-12)


def test_extremes():
    assert sr.minimum([sr.Uniform(0, 60), sr.Uniform(0, 40)]).mean() == Rational(140, 9)
    assert sr.maximum([sr.DiscreteUniform(1, 6)] * 2).mean() == Rational(161, 36)
    pair = sr.maximum([sr.Normal(0, 1), sr.Normal(1, 2)])
    first, second = stats.norm(0, 1), stats.norm(1, 2)

    def density(y):
        return first.pdf(y) * second.cdf(y) + first.cdf(y) * second.pdf(y)

    close(pair.moment(2), quad(lambda y: y**2 * density(y), -20, 25))
    close(sr.order_statistic(sr.Normal(0, 1), 2, 3).variance(), 1 - math.sqrt(3) / math.pi)
    for law, reference in (
        (sr.Pareto(3, 1), stats.lomax(3)),
        (sr.Weibull(2, scale=1), stats.weibull_min(2)),
    ):
        expected = quad(lambda y, r=reference: stats.binom.sf(1, 5, r.sf(y)), 0, np.inf)
        close(sr.order_statistic(law, 4, 5).mean(), expected)


def test_transforms_of_other_kinds():
    value = sr.transform(sr.Uniform(0, 60), exp(-x / 20), x)
    assert value.mean() == (1 - exp(-3)) / 3 and value.cdf(exp(-1)) == Rational(2, 3)
    falling = sr.transform(sr.Poisson(2), 1 / (1 + x), x)
    close(falling.cdf(Rational(1, 3)), stats.poisson(2).sf(1))
    franchise = sr.transform(sr.Poisson(2), sp.Piecewise((0, x < 2), (x, True)), x)
    close(franchise.mean(), 2 - 2 * math.exp(-2))
    close(sr.transform(sr.Exponential(rate=1), sp.floor(x), x).mean(), 1 / (math.e - 1))
    implicit = sr.transform(sr.Gamma(2, rate=1), x + exp(x), x)
    close(implicit.cdf(1 + sp.E), stats.gamma(2).cdf(1))
    assert implicit.mean() == oo


def test_splice():
    Y = sr.splice([sr.Uniform(0, 50), sr.Uniform(50, 75)], [50], [0.5, 0.5])
    assert Y.mean_excess(40) == Rational(235, 12)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sr.excess(sr.Pareto(2, 1), -1), "deductible is -1"),
        (lambda: sr.layer(sr.Pareto(2, 1), 1, -2), "limit is -2"),
        (lambda: sr.residual(sr.Uniform(0, 1), 2), "is 0 for"),
        (lambda: sr.truncate(sr.Poisson(1), 1.2, 1.8), "is 0 for"),
        (lambda: sr.coverage(sr.Pareto(2, 1), 5, 4), "above the deductible"),
        (lambda: sr.coverage(sr.Pareto(2, 1), coinsurance=80), "write 0.8"),
        (lambda: sr.thin(sr.Pareto(2, 1), 0.5), "law on 0, 1, 2"),
        (lambda: sr.zero_truncated(sr.Constant(0)), "never above 0"),
        (lambda: sr.mix(sr.Poisson(t), t, sr.Normal(5, 1)), "within that range"),
        (lambda: sr.mix(sr.Poisson(t), x, sr.Uniform(0, 1)), "does not hold"),
        (lambda: sr.order_statistic(sr.Normal(0, 1), 4, 3), "at most n"),
        (lambda: sr.esscher(sr.Pareto(3, 1), 0.1), "infinite"),
        (lambda: sr.transform(sr.Normal(0, 1), x**2, x), "not monotone"),
        (lambda: sr.transform(sr.Normal(0, 1), 1 / x, x), "not monotone"),
        (lambda: sr.transform(sr.Poisson(1), sp.log(x), x), "no finite real value"),
        (lambda: sr.splice([sr.Pareto(2, 1)] * 3, [2, 1], [0.5, 0.25, 0.25]), "must rise"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(sr.ParameterError, match=words):
        build()


@pytest.mark.parametrize("extreme", [sr.minimum, sr.maximum])
def test_an_extreme_of_erlang_claims_is_not_taken_for_their_sum(extreme):
    from scipy.stats import gamma

    first, second = gamma.cdf(2, 8), gamma.cdf(4, 9)
    small = first * second if extreme is sr.maximum else first + second - first * second
    claims = extreme([sr.Gamma(8, rate=1), sr.Gamma(9, rate=2)])
    below = float(sr.compound(sr.Geometric(p=0.5), claims).cdf(2).n(40) - sp.S.Half)
    # One small claim is enough, and n claims must each be small.
    assert small / 4 * (1 - 1e-9) <= below <= small / (4 - 2 * small) * (1 + 1e-9)


def test_a_function_of_a_law_with_one_point():
    point, v = sr.discretize(sr.Uniform(2, 2.49), 1, "upper"), sp.Symbol("v", positive=True)
    assert sr.transform(point, sp.sqrt(v), v).mean() == sp.sqrt(2)
