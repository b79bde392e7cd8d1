"""Copulas against their textbook cdfs in mpmath, against SciPy, and against simulation."""

import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symrisk as sr

t, theta = sp.symbols("t theta")
MATRIX = [[1, 0.3, 0.5], [0.3, 1, -0.2], [0.5, -0.2, 1]]

# Each family's generator and its inverse.
GENERATORS = {
    sr.ClaytonCopula: (lambda s, a: max(1 + a * s, 0) ** (-1 / a), lambda u, a: (u**-a - 1) / a),
    sr.GumbelCopula: (lambda s, a: mp.exp(-(s ** (1 / a))), lambda u, a: (-mp.log(u)) ** a),
    sr.FrankCopula: (
        lambda s, a: -mp.log(1 + mp.expm1(-a) * mp.exp(-s)) / a,
        lambda u, a: -mp.log(mp.expm1(-a * u) / mp.expm1(-a)),
    ),
    sr.JoeCopula: (
        lambda s, a: 1 - (-mp.expm1(-s)) ** (1 / a),
        lambda u, a: -mp.log1p(-((1 - u) ** a)),
    ),
    sr.AMHCopula: (
        lambda s, a: (1 - a) / (mp.exp(s) - a),
        lambda u, a: mp.log((1 - a * (1 - u)) / u),
    ),
}
ARCHIMEDEAN = [
    (sr.ClaytonCopula, 2.5, 2),
    (sr.ClaytonCopula, -0.25, 3),
    (sr.ClaytonCopula, 0.5, 4),
    (sr.GumbelCopula, 1.75, 2),
    (sr.GumbelCopula, 2.5, 4),
    (sr.FrankCopula, -4.0, 2),
    (sr.FrankCopula, 3.0, 4),
    (sr.FrankCopula, 25.0, 3),
    (sr.JoeCopula, 2.5, 2),
    (sr.JoeCopula, 1.5, 4),
    (sr.AMHCopula, -0.75, 2),
    (sr.AMHCopula, 0.75, 4),
]
POINT = [0.625, 0.5, 0.75, 0.875]


def textbook_cdf(family, parameter):
    psi, inverse = GENERATORS[family]
    a = mp.mpf(parameter)
    return lambda *u: psi(sum(inverse(mp.mpf(x), a) for x in u), a)


def agrees(expr, expected, digits):
    with mp.workdps(digits + 10):
        return abs(sr.evaluate(expr, digits=digits).value / expected - 1) < 10.0 ** (1 - digits)


@pytest.mark.parametrize("family, parameter, dim", ARCHIMEDEAN)
def test_archimedean_cdf_conditional_and_density(family, parameter, dim):
    copula, cdf, u = family(parameter, dim=dim), textbook_cdf(family, parameter), POINT[:dim]
    with mp.workdps(40):
        assert agrees(copula.cdf(u), cdf(*u), 25)
        assert agrees(copula.conditional(u, given=1), mp.diff(cdf, u, [0, 1, 0, 0][:dim]), 25)
        assert agrees(copula.pdf(u), mp.diff(cdf, u, [1] * dim), 25)


@pytest.mark.parametrize(
    "family, parameter",
    [(sr.ClaytonCopula, 1e-17), (sr.ClaytonCopula, 1e4), (sr.GumbelCopula, 3000.0)]
    + [(sr.FrankCopula, 80.0), (sr.FrankCopula, -700.0), (sr.JoeCopula, 500.0)],
)
def test_floats_at_extreme_parameters(family, parameter):
    points = np.array([[0.5, 0.5], [0.3, 0.9], [0.01, 0.02]])
    with mp.workdps(400):
        expected = [float(textbook_cdf(family, parameter)(*row)) for row in points]
    copula = family(parameter)
    assert copula.cdf(points) == pytest.approx(expected, rel=1e-11, abs=1e-300)
    assert stats.kstest(copula.sample(2_000, rng=1)[:, 1], "uniform").pvalue > 1e-3


@pytest.mark.parametrize(
    "copula",
    [family(parameter, dim=dim) for family, parameter, dim in ARCHIMEDEAN]
    + [
        sr.FGMCopula(-0.8),
        sr.GaussianCopula(MATRIX),
        sr.StudentCopula(-0.4, 2.5),
        sr.survival_copula(sr.ClaytonCopula(2, dim=3)),
        sr.ArchimedeanCopula((sp.exp(-t) + sp.exp(-9 * t)) / 2, t, dim=3),
        sr.ArchimedeanCopula(sp.Max(1 - t, 0) ** 2, t),
        sr.IndependenceCopula(3),
        sr.ComonotonicCopula(3),
        sr.CountermonotonicCopula(),
    ],
    ids=str,
)
def test_simulation_confirms_the_cdf_the_sf_and_tau(copula):
    draws = copula.sample(20_000, rng=2)
    u = POINT[: draws.shape[1]]
    assert (draws <= u).all(axis=1).mean() == pytest.approx(float(copula.cdf(u)), abs=0.014)
    low = [1 - x for x in u]
    assert (draws > low).all(axis=1).mean() == pytest.approx(float(copula.sf(low)), abs=0.014)
    tau = stats.kendalltau(draws[:, 0], draws[:, 1]).statistic
    assert tau == pytest.approx(float(copula.marginal([0, 1]).kendall_tau()), abs=0.018)
    assert pickle.loads(pickle.dumps(copula)) == copula


@pytest.mark.parametrize(
    "family, parameter",
    [(sr.ClaytonCopula, 1), (sr.GumbelCopula, 2), (sr.FrankCopula, -3), (sr.AMHCopula, -0.5)],
)
def test_spearman_against_gauss_legendre(family, parameter):
    x, w = np.polynomial.legendre.leggauss(30)
    cdf = np.vectorize(lambda u, v: float(textbook_cdf(family, parameter)(u, v)))
    expected = 3 * w @ cdf((x[:, None] + 1) / 2, (x + 1) / 2) @ w - 3
    assert float(family(parameter).spearman_rho()) == pytest.approx(expected, abs=1e-6)


def test_spearman_by_quadrature_meets_a_closed_form():
    rho = sr.ArchimedeanCopula(1 / (1 + t), t).spearman_rho()
    assert agrees(rho, 4 * mp.pi**2 - 39, 10)


def test_frank_tau_near_independence():
    with mp.workdps(40):
        a = mp.mpf("1e-5")
        assert agrees(sr.FrankCopula(1e-5).kendall_tau(), a / 9 - a**3 / 900 + a**5 / 52920, 25)


@pytest.mark.parametrize(
    "copula",
    [sr.ClaytonCopula(2), sr.GumbelCopula(3), sr.JoeCopula(3), sr.StudentCopula(0.5, 2)]
    + [sr.survival_copula(sr.GumbelCopula(3)), sr.ArchimedeanCopula(1 / (1 + sp.sqrt(t)), t)],
    ids=str,
)
def test_tail_dependence_is_the_limit(copula):
    u = sp.Rational(1, 10**20)
    near = [copula.cdf([u, u]) / u, copula.sf([1 - u, 1 - u]) / u]
    limits = [float(x) for x in copula.tail_dependence()]
    assert [float(sr.evaluate(x, digits=6)) for x in near] == pytest.approx(limits, abs=1e-4)


@pytest.mark.parametrize("rho, u, v", [(0.75, 0.25, 0.875), (-0.875, 2**-10, 2**-12)])
def test_gaussian_cdf_against_conditioning(rho, u, v):
    with mp.workdps(40):
        h, k = (mp.sqrt(2) * mp.erfinv(2 * mp.mpf(x) - 1) for x in (u, v))

        def body(x):
            return mp.npdf(x) * mp.ncdf((k - rho * x) / mp.sqrt(1 - rho**2))

        expected = body(h) * mp.quad(lambda x: body(x) / body(h), [h - 14, h - 3, h - 0.5, h])
    assert agrees(sr.GaussianCopula(rho).cdf([u, v]), expected, 25)
    in_floats = sr.GaussianCopula(rho).cdf(np.array([[u, v]]))
    assert in_floats == pytest.approx(float(expected), rel=1e-11, abs=0)


def test_student_cdf_and_density():
    copula, (h, k) = sr.StudentCopula(0.5, 3), stats.t.ppf([0.25, 0.875], 3)

    def body(x):
        x = float(x)
        return stats.t.pdf(x, 3) * stats.t.cdf((k - x / 2) / np.sqrt(0.75 * (3 + x * x) / 4), 4)

    expected = mp.quad(body, [-mp.inf, h])
    assert agrees(copula.cdf([0.25, 0.875]), expected, 11)
    assert copula.cdf(np.array([[0.25, 0.875]])) == pytest.approx(float(expected), 1e-10)
    z = stats.t.ppf(POINT[:3], 3)
    density = stats.multivariate_t(shape=MATRIX, df=3).pdf(z) / stats.t.pdf(z, 3).prod()
    assert agrees(sr.StudentCopula(MATRIX, 3).pdf(POINT[:3]), density, 11)


def test_gaussian_in_more_dimensions():
    assert agrees(sr.GaussianCopula(0.5, dim=9).cdf([0.5] * 9), mp.mpf(1) / 10, 12)
    normal, z = stats.multivariate_normal(cov=MATRIX, seed=1), stats.norm.ppf(POINT[:3])
    copula = sr.GaussianCopula(MATRIX)
    assert float(copula.cdf(POINT[:3])) == pytest.approx(normal.cdf(z), abs=1e-4)
    assert agrees(copula.pdf(POINT[:3]), normal.pdf(z) / stats.norm.pdf(z).prod(), 12)


def test_too_many_dimensions_give_only_the_digits_that_hold():
    blocks = np.kron(np.eye(3), [[1, 0.5], [0.5, 1]])
    with pytest.raises(sr.PrecisionError) as refusal:
        sr.evaluate(sr.GaussianCopula(blocks).cdf([0.5] * 6), digits=10)
    assert refusal.value.digits >= 1
    assert float(refusal.value.value) == pytest.approx(1 / 27, rel=10.0**-refusal.value.digits)


@pytest.mark.parametrize("family", [sr.ClaytonCopula, sr.FrankCopula, sr.AMHCopula])
def test_a_later_subs_meets_the_removable_case(family):
    assert family(theta).cdf([0.5, 0.25]).subs(theta, 0) == sp.Rational(1, 8)
    assert family(theta).kendall_tau().subs(theta, 0) == 0
    assert family(theta).subs(theta, 0) == sr.IndependenceCopula()


@pytest.mark.parametrize(
    "build, words",
    [
        (lambda: sr.ArchimedeanCopula(sp.exp(-(t**2)), t), "convex"),
        (lambda: sr.ArchimedeanCopula(-sp.log(t), t), "must be 1"),
        (lambda: sr.ArchimedeanCopula((1 + sp.exp(-t)) / 2, t), "tend to 0"),
        (lambda: sr.ArchimedeanCopula(sp.Max(1 - t, 0), t, dim=3), "3 dimensions"),
        (lambda: sr.ArchimedeanCopula(sp.exp(-(t**theta)), t).subs(theta, 3), "convex"),
        (lambda: sr.ClaytonCopula(-0.6, dim=3), "at least -1/2"),
        (lambda: sr.GumbelCopula(0.5), "at least 1"),
        (lambda: sr.FrankCopula(-1, dim=3), "not negative"),
        (lambda: sr.CountermonotonicCopula(3), "two risks"),
        (lambda: sr.GaussianCopula([[1, 0.9, 0.9], [0.9, 1, 0], [0.9, 0, 1]]), "definite"),
        (lambda: sr.GaussianCopula([[1, 0.9], [0.8, 1]]), "symmetric"),
        (lambda: sr.ClaytonCopula(1).cdf([0.5]), "must have 2"),
        (lambda: sr.ClaytonCopula(1).cdf(np.array([[0.5, 2]])), "from 0 to 1"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(sr.ParameterError, match=words):
        build()
