import pickle

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, special, stats

import symrisk as sr

pytestmark = pytest.mark.filterwarnings("ignore::symrisk.ApproximationWarning")

TOTAL = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))


def agree(expr, expected, digits):
    with mpmath.workdps(digits + 10):
        value = sr.evaluate(expr, digits + 2).value
        return abs(value / mpmath.mpf(expected) - 1) < mpmath.mpf(10) ** -digits


def q(k, shape, y):
    norm = np.sqrt(special.binom(k + shape - 1, k))
    return (-1) ** k * special.eval_genlaguerre(k, shape - 1, y) / norm


def max_loss(claims, premium):
    return sr.CramerLundberg(claims, rate=1, premium=premium).max_loss()


def test_coefficients_are_those_of_the_generating_function():
    def generating(z):
        s = -z / (2 * (1 + z))
        return (mpmath.exp(2 / (1 + s) ** 3 - 2) - mpmath.exp(-2)) * (1 + z) ** -1.5

    E = sr.laguerre(TOTAL, order=30, shape=1.5, scale=2)
    with mpmath.workdps(60):
        for k, b in enumerate(mpmath.taylor(generating, 0, 30)):
            assert agree(E.coefficients[k], b / mpmath.sqrt(mpmath.binomial(k + 0.5, k)), 40)
        assert agree(E.generating_function(0.25), generating(mpmath.mpf(0.25)), 40)


@pytest.mark.parametrize(
    ("law", "density", "end"),
    [
        (sr.Weibull(1.5, scale=2), stats.weibull_min(1.5, scale=2).pdf, 40),
        (sr.Uniform(0, 3), lambda x: 1 / 3, 3),
        (sr.InverseGaussian(1, 2), stats.invgauss(0.5, scale=2).pdf, 100),
        (
            sr.Exponential(rate=1) + sr.Exponential(rate=2),
            lambda x: 2 * np.exp(-x) * -np.expm1(-x),
            90,
        ),
    ],
)
def test_coefficients_are_means_of_the_polynomials(law, density, end):
    E = sr.laguerre(law, order=15, shape=1.25, scale=1.5)
    for k in (1, 4, 15):
        expected = integrate.quad(
            lambda x, k=k: q(k, 1.25, x / 1.5) * density(x), 0, end, limit=200
        )
        assert float(E.coefficients[k]) == pytest.approx(expected[0], abs=1e-8)


def test_coefficients_by_quadrature_hold_many_digits():
    def body(x):
        force = 2**x / 2
        return mpmath.laguerre(40, 0, x) * force * mpmath.exp((0.5 - force) / mpmath.log(2))

    with mpmath.workdps(35):
        expected = mpmath.quad(body, [0, 1, 3, 5, 9], method="gauss-legendre")
    assert agree(sr.laguerre(sr.Gompertz(0.5, 2), 40, 1, 1).coefficients[40], expected, 25)


def test_order_one_thousand():
    # An exponential law of rate 1 on the scale m has a_k = (1/m - 1)**k.
    scale = sp.sqrt(5)
    E = sr.laguerre(sr.Exponential(rate=1), order=1000, shape=1, scale=scale)
    with mpmath.workdps(70):
        assert agree(E.coefficients[1000], (1 / mpmath.sqrt(5) - 1) ** 1000, 50)
        assert agree(E.sf(7), mpmath.exp(-7), 50)


def test_ruin_probabilities_with_the_default_reference():
    gamma = sr.laguerre(max_loss(sr.Gamma(2, scale=1), 5))
    assert agree(gamma.sf(20), "0.0000672335028196296974295547555108", 28)
    uniform = sr.laguerre(max_loss(sr.Uniform(0, 100), 80))
    assert agree(uniform.sf(100), "0.202343356605956994538761946308", 28)


def test_a_finite_series_has_exact_zeros_and_no_error():
    p, b, x = sp.symbols("p b x", positive=True)
    E = sr.laguerre(sr.compound(sr.Geometric(p=p), sr.Exponential(rate=b)), order=200)
    assert E.coefficients == (1 - p, *[0] * 200)
    assert E.sf(x) == (1 - p) * sp.exp(-b * p * x)
    assert E.error() == 0


def test_symbolic_coefficients_take_values_later():
    lam, m = sp.symbols("lam m")
    E = sr.laguerre(sr.compound(sr.Poisson(lam), sr.Gamma(3, scale=1)), 3, 1, m)
    assert sp.expand(E.coefficients[1] - (3 * lam / m - 1 + sp.exp(-lam))) == 0
    assert E.subs({lam: 2, m: 2}) == sr.laguerre(TOTAL, 3, 1, 2)
    with pytest.raises(sr.ParameterError):
        E.subs({lam: 2, m: 0.25})


@pytest.mark.parametrize("order", [0, 3, 20])
def test_every_answer_is_that_of_the_truncated_density(order):
    E = sr.laguerre(TOTAL, order, shape=1.5, scale=2)
    a = [float(value) for value in E.coefficients]

    def density(x):
        return stats.gamma.pdf(x, 1.5, scale=2) * sum(c * q(k, 1.5, x / 2) for k, c in enumerate(a))

    def above(g, low):
        return pytest.approx(integrate.quad(lambda x: g(x) * density(x), low, 250)[0], rel=1e-7)

    assert float(E.pdf(3)) == pytest.approx(density(3), rel=1e-11)
    assert float(E.sf(3)) == above(lambda x: 1, 3)
    assert float(1 - E.cdf(3)) == above(lambda x: 1, 3)
    assert float(E.stop_loss(3)) == above(lambda x: x - 3, 3)
    assert float(E.stop_loss(3, order=2)) == above(lambda x: (x - 3) ** 2, 3)
    assert float(E.moment(2.5)) == above(lambda x: x**2.5, 0)
    assert float(E.moment(2)) == above(lambda x: x**2, 0)
    assert float(E.laplace(0.5) - E.pmf(0)) == above(lambda x: np.exp(-x / 2), 0)
    var = float(E.VaR(0.9))
    assert above(lambda x: 1, var) == 0.1
    assert float(E.TVaR(0.9)) == above(lambda x: 10 * x, var)
    assert E.VaR(0.1) == 0
    for question in (E.pdf, E.cdf, E.sf, E.stop_loss):
        points = [0.001, 3, 40]
        assert question(points) == pytest.approx([float(question(x)) for x in points], rel=1e-12)
    assert E.VaR([0.1, 0.3, 0.9]) == pytest.approx([0, float(E.VaR(0.3)), var], rel=1e-12)


def test_open_answers_have_their_series_and_survive_pickling():
    E = sr.laguerre(TOTAL, 20, shape=1.5, scale=2)
    for value in (E.pdf(3), E.cdf(3), E.stop_loss(3)):
        assert float(value.rewrite(sp.Sum).doit()) == pytest.approx(float(value), rel=1e-12)
        assert pickle.loads(pickle.dumps(value)) == value


def test_a_rough_expansion_says_that_it_is_no_law():
    E = sr.laguerre(sr.Uniform(4, 5), order=8, shape=1, scale=1)
    x = np.linspace(0, 60, 60_001)
    with pytest.warns(sr.ApproximationWarning, match="density"):
        density = E.pdf(x)
    assert E.negative_mass() == pytest.approx(-np.minimum(density, 0).sum() / 1000, rel=5e-3)
    cdf = E.cdf(x)
    peak = cdf[np.argmax((np.diff(cdf) < 0) & (cdf[:-1] > 0))]
    level = round(0.9 * peak, 4)
    first = x[np.argmax(cdf >= level)]
    with pytest.warns(sr.ApproximationWarning, match="more than once"):
        assert float(E.VaR(level)) == pytest.approx(first, abs=1e-3)
    with pytest.warns(sr.ApproximationWarning, match="more than once"):
        assert E.VaR([level])[0] == pytest.approx(first, abs=1e-3)


def test_the_estimated_error_is_near_the_true_one():
    # By Parseval's identity all the squares sum to the integral of g**2/f.
    E = sr.laguerre(sr.Uniform(0, 2), order=40, shape=1, scale=1)
    dropped = (np.exp(2) - 1) / 4 - sum(float(a) ** 2 for a in E.coefficients)
    assert 0.5 < float(E.squared_error()) / dropped < 2
    assert sr.laguerre(sr.Poisson(3), order=5).error() == sp.oo


def test_the_default_reference_is_accurate():
    n = np.arange(1, 60)
    truth = stats.poisson.pmf(n, 2) @ stats.gamma.sf(10, 3 * n)
    assert float(sr.laguerre(TOTAL).sf(10)) == pytest.approx(truth, rel=1e-10)
    assert sr.laguerre(sr.Gamma(2.5, rate=3), order=2).coefficients == (1, 0, 0)


@pytest.mark.parametrize(
    ("law", "options", "message"),
    [
        (sr.LogNormal(0, 1), {}, "heavy tail"),
        (sr.compound(sr.Poisson(1), sr.Pareto(3, 1)), {"shape": 1, "scale": 1}, "heavy tail"),
        (sr.Normal(0, 1), {}, "non-negative"),
        (TOTAL, {"shape": 1, "scale": 0.5}, r"scale > 1/\(2R\) = 0.5"),
        (TOTAL, {"shape": 6, "scale": 1}, "0 < shape < 6"),
        (TOTAL, {"order": 2.5}, "whole number"),
        (sr.Constant(0), {}, "nothing to expand"),
    ],
)
def test_refusals(law, options, message):
    with pytest.raises(sr.ParameterError, match=message):
        sr.laguerre(law, **options)


def test_the_order_has_a_limit():
    with pytest.raises(sr.LimitError):
        sr.laguerre(TOTAL, order=1001)
