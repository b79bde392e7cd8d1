"""Vectors and their totals, against derivations, mpmath and simulation."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp

import symrisk as sr

theta = sp.Symbol("theta")
x, y, p, b = sp.symbols("x y p b", positive=True)
EXP, PARETO = sr.Exponential(rate=1), sr.Pareto(5, 4)


def agrees(expr, expected, digits):
    with mp.workdps(digits + 10):
        value = sr.evaluate(expr, digits=digits).value
        expected = mp.mpf(str(expected.n(digits + 10))) if hasattr(expected, "n") else expected
        return abs(value / expected - 1) < 10.0 ** (1 - digits)


def is_near(draws, expr):
    value = float(sr.evaluate(expr, digits=4))
    return abs(draws.mean() - value) <= 4.5 * draws.std() / len(draws) ** 0.5 + 1e-9


VECTORS = {
    "independent": sr.independent([EXP, sr.Poisson(2)]),
    "gumbel": sr.joint([EXP, PARETO], sr.GumbelCopula(2)),
    "negative clayton": sr.joint([EXP, PARETO], sr.ClaytonCopula(-0.5)),
    "fgm": sr.joint([EXP, sr.Exponential(rate=2)], sr.FGMCopula(0.8)),
    "counts": sr.joint([sr.Poisson(1), sr.Binomial(3, 0.5)], sr.FrankCopula(-3)),
    "count and amount": sr.joint([sr.Bernoulli(0.3), EXP], sr.JoeCopula(2)),
    "gaussian": sr.joint([sr.LogNormal(0, 0.5), sr.Normal(1, 1)], sr.GaussianCopula(-0.6)),
    "normal": sr.joint([sr.Normal(1, s) for s in (1, 2, 3)], sr.GaussianCopula(0.4, dim=3)),
    "covers": sr.joint([sr.excess(EXP, 0.5), sr.limited(PARETO, 2)], sr.ClaytonCopula(2)),
    "comonotone": sr.comonotonic([EXP, PARETO]),
    "comonotone counts": sr.comonotonic([sr.Poisson(1), sr.Binomial(3, 0.5)]),
    "antimonotone": sr.antimonotonic([EXP, PARETO]),
    "mirrored": sr.antimonotonic([PARETO, PARETO]),
    "antimonotone tables": sr.antimonotonic([sr.Binomial(4, 0.3), sr.Discrete({0: 0.5, 3: 0.5})]),
    "table": sr.joint_table({(0, 0): 0.4, (1, 2): 0.35, (3, 0): 0.25}),
    "mixed": sr.mix(sr.independent([sr.Exponential(rate=theta)] * 2), theta, sr.Gamma(6, rate=5)),
    "mixed counts": sr.mix(sr.independent([sr.Poisson(theta), sr.Poisson(2 * theta)]), theta, EXP),
}


@pytest.mark.parametrize("name", VECTORS)
def test_simulation_confirms_the_construction(name):
    vector = VECTORS[name]
    draws, law = vector.sample(40_000, rng=3), sr.total(vector)
    sums, point = draws.sum(axis=1), [0.5, 1, 0.25][: draws.shape[1]]
    assert is_near((draws <= point).all(axis=1), vector.cdf(point))
    assert is_near((draws > point).all(axis=1), vector.sf(point))
    top = [at + 1.5 for at in point]
    assert is_near(((draws > point) & (draws <= top)).all(axis=1), vector.probability(point, top))
    assert is_near((draws[:, 0] - draws[:, 0].mean()) * draws[:, 1], vector.covariance()[0, 1])
    assert is_near(sums <= 2, law.cdf(2))
    assert is_near(sums == 2, law.pmf(2))
    assert is_near(np.maximum(sums - 2.5, 0), law.stop_loss(2.5))
    assert vector.cdf(np.array([point])) == pytest.approx(float(vector.cdf(point)), 1e-10)
    assert pickle.loads(pickle.dumps(vector)) == vector


def clayton_twin(dim):
    """Exponentials with a gamma rate are Paretos under a survival Clayton copula.

    So their total is a ratio of two gamma variables.
    """
    copula = sr.survival_copula(sr.ClaytonCopula(0.8, dim=dim))
    return sr.total(sr.joint([sr.Pareto(1.25, 1)] * dim, copula))


def twin_sf(dim, at):
    return mp.betainc(1.25, dim, 0, 1 / (1 + mp.mpf(at)), regularized=True)


def test_twenty_digits_for_two_heavy_risks():
    law = clayton_twin(2)
    with mp.workdps(35):
        assert agrees(law.sf(3), twin_sf(2, 3), 20)
        assert agrees(law.sf(10**15), twin_sf(2, 10**15), 20)
        assert agrees(law.cdf(sp.S(2) ** -20), 1 - twin_sf(2, 2**-20), 20)
        assert agrees(law.pdf(3), -mp.diff(lambda s: twin_sf(2, s), 3), 20)
        var = mp.findroot(lambda s: twin_sf(2, s) - mp.mpf(1) / 100, 70)
        tvar = 800 * mp.betainc(0.25, 3, 0, 1 / (1 + var), regularized=True)
        assert agrees(law.TVaR(0.99), tvar, 20)


def test_ten_digits_for_three_risks():
    assert agrees(clayton_twin(3).sf(8), twin_sf(3, 8), 10)
    assert agrees(clayton_twin(3).cdf(2), 1 - twin_sf(3, 2), 10)
    assert agrees(clayton_twin(3).VaR(0.9), mp.findroot(lambda s: twin_sf(3, s) - 0.1, 15), 8)


def test_four_risks_point_to_simulation():
    law = clayton_twin(4)
    with pytest.raises(sr.PrecisionError, match="monte_carlo"):
        sr.evaluate(law.sf(8), digits=5)
    assert (law.sample(40_000, rng=4) > 8).mean() == pytest.approx(float(twin_sf(4, 8)), abs=0.01)


def test_gaussian_total_by_quadrature():
    # Truncation so far out hides the normal laws from the closed forms, and changes no digit.
    hidden = [sr.truncate(sr.Normal(0, sigma), upper=24) for sigma in (1, 2)]
    law = sr.total(sr.joint(hidden, sr.GaussianCopula(0.5)))
    assert agrees(law.sf(4), mp.ncdf(-4 / mp.sqrt(7)), 12)


def test_discrete_totals_are_exact():
    vector = sr.joint([sr.Bernoulli(0.5), sr.Bernoulli(0.75)], sr.ClaytonCopula(1))
    assert sr.total(vector) == sr.Discrete({0: 0.2, 1: 0.35, 2: 0.45})
    pair = sr.joint([sr.Geometric(p=0.5)] * 2, sr.FGMCopula(1))
    assert sr.total(pair).pmf(1) == 2 * sp.Rational(1, 8) * (1 - sp.Rational(1, 8))
    assert sr.total(pair).cdf(1) == sp.Rational(5, 16) + sp.Rational(7, 32)


def test_comonotone_closed_forms():
    law = sr.total(sr.comonotonic([sr.Exponential(rate=b), sr.Pareto(1.5, 5)]))
    expected = (1 - sp.log(1 - p)) / b + 5 * (3 * (1 - p) ** sp.Rational(-2, 3) - 1)
    assert sp.simplify(law.TVaR(p) - expected) == 0
    at = law.subs(b, 1).VaR(0.9)
    assert agrees(law.subs(b, 1).sf(at), sp.Rational(1, 10), 20)
    premium = (expected.subs({b: 1, p: sp.Rational(9, 10)}) - at) / 10
    assert agrees(law.subs(b, 1).stop_loss(at), premium, 20)


def test_antimonotone_totals():
    law = sr.total(sr.antimonotonic([EXP, EXP]))
    assert agrees(law.TVaR(0.9), 2 + 19 * sp.log(sp.Rational(19, 20)) + sp.log(20), 25)
    assert sr.total(sr.antimonotonic([sr.Uniform(0, 1)] * 2)) == sr.Constant(1)
    # The total is -log(u**2 (1 - u)): least at u = 2/3, and log(8) at 1/2 and (1 + sqrt(5))/4.
    uneven = sr.total(sr.antimonotonic([EXP, sr.Exponential(scale=2)]))
    assert agrees(uneven.support()[0], sp.log(sp.Rational(27, 4)), 20)
    assert agrees(uneven.cdf(sp.log(8)), (sp.sqrt(5) - 1) / 4, 20)


def test_attainable_correlations():
    low, high = sr.attainable_correlations(sr.LogNormal(0, 1), sr.LogNormal(0, 2))
    scale = sp.sqrt((sp.E - 1) * (sp.exp(4) - 1))
    assert agrees(low, (sp.exp(-2) - 1) / scale, 20) and agrees(high, (sp.exp(2) - 1) / scale, 20)
    assert sr.attainable_correlations(EXP, sr.Uniform(0, 1))[1] == sp.sqrt(3) / 2
    assert sr.attainable_correlations(sr.Bernoulli(0.2), sr.Bernoulli(0.5))[0] == -sp.S.Half


def test_a_common_gamma_rate_gives_the_multivariate_pareto():
    vector = sr.mix(sr.independent([sr.Exponential(rate=theta)] * 2), theta, sr.Gamma(3, rate=2))
    assert sp.simplify(vector.sf([x, y]) - (1 + (x + y) / 2) ** -3) == 0
    assert vector.marginal(1) == sr.Pareto(3, 2)
    assert vector.correlation()[0, 1] == sp.Rational(1, 3)


@pytest.mark.parametrize(
    "name", ["independent", "gumbel", "counts", "normal", "comonotone", "table", "mixed counts"]
)
def test_euler_shares(name):
    vector = VECTORS[name]
    shares, draws = vector.euler_allocation(0.8), vector.sample(50_000, rng=5)
    assert agrees(sum(shares), sr.evaluate(sr.total(vector).TVaR(0.8), digits=9).value, 8)
    worst = draws[np.argsort(draws.sum(axis=1), kind="stable")[40_000:]]
    assert is_near(worst[:, 0], shares[0])


def test_arrays_with_infinite_coordinates():
    values = VECTORS["gumbel"].cdf(np.array([[1, np.inf], [-np.inf, 1], [np.nan, 1]]))
    assert values == pytest.approx([1 - np.exp(-1), 0, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: sr.joint([EXP] * 3, sr.ClaytonCopula(1)), "dim=3"),
        (lambda: sr.joint([EXP, EXP], "clayton"), "must be a copula"),
        (lambda: sr.antimonotonic([EXP] * 3), "only two"),
        (lambda: sr.total([EXP, EXP]), "random vector"),
        (lambda: sr.joint_table([[0.5, 0.1], [0.1, 0.1]]), "sum to 1"),
        (lambda: VECTORS["table"].marginal(2), "0 to 1"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(sr.ParameterError, match=words):
        build()
