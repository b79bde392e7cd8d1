"""Shared claim vectors, their Laguerre expansions, and layers on them."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symrisk as sr

UNIT = sr.Exponential(rate=1)
OWN = sr.compound(sr.Geometric(p=0.25), UNIT)
SHARED = sr.compound(sr.Geometric(p=0.5), sr.Downton([1, 1], rho=0.25))
GEOMETRIC = sr.independent([OWN, OWN]) + SHARED

# The claims of a line have the rate of its Downton stages, so its law is a mixture of gammas.
MIXED = sr.independent(
    [
        sr.compound(sr.Poisson(2), sr.Gamma(2.5, rate=2)),
        sr.compound(sr.NegativeBinomial(2.5, p=0.6), sr.Gamma(0.7, rate=0.5)),
    ]
) + sr.compound(sr.Poisson(1.5), sr.Downton([1, 0.25], rho=0.5))

N = np.arange(90)
STAGES = stats.nbinom.pmf(N[:, None] - N[1:], N[1:], 0.5) @ stats.poisson.pmf(N[1:], 1.5)
STAGES[0] = np.exp(-1.5)
LINES = [(stats.poisson.pmf(N[:30], 2), 2.5, 2), (stats.nbinom.pmf(N[:50], 2.5, 0.6), 0.7, 0.5)]


def given_stages(function, line, x):
    """A line's sf or density in MIXED, for each number of stages."""
    weights, shape, rate = LINES[line]
    shapes = N[:, None] + shape * N[: len(weights)]
    return np.nan_to_num(function(x, shapes, scale=1 / rate)) @ weights


def tail(line, x):
    return given_stages(stats.gamma.sf, line, x)


def cost_above(z, a, width, b, height):
    """P(layer 1 + layer 2 > z) in MIXED, by conditioning on the first loss."""
    total = STAGES @ ((1 - tail(0, a)) * tail(1, b + z)) if z < height else 0
    if z < width:
        total += STAGES @ tail(0, a + z)
    else:
        total += STAGES @ (tail(0, a + width) * tail(1, b + z - width))

    def body(u):
        return STAGES @ (given_stages(stats.gamma.pdf, 0, a + u) * tail(1, b + z - u))

    # In the root of u, the density is smooth at 0 too.
    ends = np.sqrt([max(0, z - height), min(z, width)])
    rooted = np.vectorize(lambda r: 2 * r * body(r * r))
    return total + integrate.fixed_quad(rooted, *ends, n=12 if a else 24)[0]


def close(value, expected, rel=5e-12):
    return float(sr.evaluate(value, 12)) == pytest.approx(expected, rel=rel, abs=0)


def test_downton_against_its_density():
    D = sr.Downton([1, 2], rho=0.5)

    def density(x, y):
        return 4 * mpmath.exp(-2 * x - 4 * y) * mpmath.besseli(0, 4 * mpmath.sqrt(x * y))

    assert close(D.pdf([1, 2]), float(density(1, 2)))
    below = mpmath.quad(density, [0, 1], [0, 0.5], method="gauss-legendre")
    assert close(D.cdf([1, 0.5]), float(below))
    assert close(D.sf([1, 0.5]), float(1 - 2 * (1 - mpmath.exp(-1)) + below))
    line = mpmath.quad(lambda x: density(x, 3 - x), [0, 3])
    assert close(sr.total(D).pdf(3), float(line))
    assert D.laplace([-0.9, -1.8]) is sp.oo


def test_symbolic_transform_and_moments():
    a, b, rho, lam, s, t = sp.symbols("a b rho lam s t", positive=True)
    Y = sr.compound(sr.Poisson(lam), sr.Downton([a, b], rho=rho))
    transform = sp.exp(lam * (a * b / ((a + s) * (b + t) - rho * s * t) - 1))
    at = {a: 1, b: 2, rho: sp.Rational(1, 3), lam: 3}
    assert Y.laplace([s, t]).subs({**at, s: 1, t: 2}) == transform.subs({**at, s: 1, t: 2})
    assert Y.moment([2, 1]).subs(at) == -transform.subs(at).diff(s, 2, t).subs({s: 0, t: 0})
    assert sp.simplify(Y.covariance()[0, 1] - lam * (1 + rho) / (a * b)) == 0


def test_moments_keep_their_conditions():
    alpha = sp.Symbol("alpha")
    V = sr.compound(sr.Poisson(1), sr.independent([sr.Pareto(alpha, 1), UNIT, UNIT]))
    assert V.moment([2, 1, 0]).subs(alpha, 2) is sp.oo
    # E[N] E[B^2] + E[N(N - 1)] (2 E[B]^2 + E[B^2]) + E[N(N - 1)(N - 2)] E[B]^2
    assert V.moment([2, 1, 0]).subs(alpha, 3) == sp.Rational(11, 4)


def test_masses_of_a_compound_of_tables():
    V = sr.compound(sr.Poisson(2), sr.joint_table({(0, 1): 0.5, (1, 0): 0.25, (1, 1): 0.25}))
    same = sr.CommonShockPoisson([1, 1.5], shock=0.5)
    for point in ([2, 3], [22, 25]):
        assert close(V.pmf(point), float(same.pmf(point)))
        assert close(V.sf(point), float(same.sf(point)))


def test_laguerre_coefficients_of_a_geometric_sum():
    p, rho = sp.symbols("p rho")
    Y = sr.compound(sr.Geometric(p=p), sr.Downton([1, 2], rho=rho))
    found = sr.laguerre(Y, order=3, shape=1, scale=[1 / p, 1 / (2 * p)]).coefficients
    expected = sp.diag(*[(1 - p) * (1 - p + p * rho) ** k for k in range(4)])
    assert (found - expected).expand() == sp.zeros(4)


def test_laguerre_coefficients_with_mass_on_the_axes():
    V = sr.compound(sr.CommonShockPoisson([1, 2], shock=0.5), UNIT)
    found = sr.laguerre(V, order=3, shape=1, scale=2).coefficients
    n = np.arange(40)
    first, second = (stats.poisson.pmf(n[1:, None] - n, mean) for mean in (0.5, 1.5))
    masses = first * stats.poisson.pmf(n, 0.5) @ second.T
    # The means of Q_1 = y - 1 and Q_2 = y**2/2 - 2*y + 1 at y = Gamma(n)/2.
    k = n[1:]
    assert close(found[1, 2], (k / 2 - 1) @ masses @ (k * (k + 1) / 8 - k + 1))


def test_the_expansion_approaches_the_vector():
    expansion = sr.laguerre(GEOMETRIC, order=20, shape=1, scale=3)
    for question in ("sf", "cdf", "pdf"):
        exact, near = (getattr(model, question)([2, 5]) for model in (GEOMETRIC, expansion))
        assert close(near, float(exact), 1e-4)
    assert close(expansion.cdf([0, 3]), float(GEOMETRIC.cdf([0, 3])))


def test_known_values_of_the_geometric_model():
    assert close(GEOMETRIC.sf([2, 5]), 0.2013317211877555)
    Z = sr.total(sr.layer(GEOMETRIC, [1, 1], [4, 4]))
    assert close(Z.sf(0), 0.8987919385812933)
    assert close(Z.sf(2), 0.7247510634681312)
    assert close(Z.mean(), 9 * np.exp(-0.25) - 9 * np.exp(-1.25) - np.exp(-0.5) + np.exp(-2.5))
    assert (Z.VaR(0.95), Z.TVaR(0.95)) == (8, 8)


def test_joint_survival_against_gamma_mixtures():
    for x, y in ((3, 8), (0, 2)):
        assert close(MIXED.sf([x, y]), STAGES @ (tail(0, x) * tail(1, y)))
    assert list(SHARED.pmf(np.array([[0.0, 0.0], [0.0, 1.0]]))) == [0.5, 0]
    assert MIXED.sf(np.array([[-1.0, 2.0]]))[0] == pytest.approx(STAGES @ tail(1, 2), rel=1e-11)


@pytest.mark.parametrize(
    ("z", "layers"), [(1, (2, 3, 5, 10)), (11, (2, 3, 5, 10)), (4, (0, 3, 5, np.inf))]
)
def test_reinsurance_cost_against_gamma_mixtures(z, layers):
    Z = sr.total(sr.layer(MIXED, layers[::2], layers[1::2]))
    assert close(Z.sf(z), cost_above(z, *layers))


def test_atoms_and_risk_measures_of_the_cost():
    Z = sr.total(sr.layer(MIXED, [2, 5], [3, 10]))
    assert close(Z.pmf(3), STAGES @ (tail(0, 5) * (1 - tail(1, 5))))
    var = float(sr.evaluate(Z.VaR(0.3), 12))
    assert cost_above(var, 2, 3, 5, 10) == pytest.approx(0.7, rel=1e-10)
    limited = integrate.fixed_quad(np.vectorize(cost_above), 0, var, (2, 3, 5, 10), n=6)[0]
    assert close(Z.TVaR(0.3), var + (float(Z.mean()) - limited) / 0.7, 1e-10)


def test_layers_on_independent_compound_sums():
    V = sr.independent([sr.compound(sr.Poisson(2), UNIT)] * 2)
    n = np.arange(1, 30)

    def line(function, x):
        return function(np.asarray(x)[..., None], n) @ stats.poisson.pmf(n, 2)

    def body(u):
        return line(stats.gamma.pdf, 1 + u) * line(stats.gamma.sf, 4 - u)

    first, second, third = line(stats.gamma.sf, [1, 4, 3])
    expected = third + (1 - first) * second + integrate.fixed_quad(body, 0, 2, n=12)[0]
    assert close(sr.total(sr.layer(V, [1, 2], 3)).sf(2), expected)


def test_layers_keep_a_copula_and_nest():
    laws, copula = [UNIT, sr.Pareto(3, 2)], sr.ClaytonCopula(2)
    layered = sr.layer(sr.joint(laws, copula), 1, [2, 3])
    assert layered == sr.joint([sr.layer(laws[0], 1, 2), sr.layer(laws[1], 1, 3)], copula)
    assert sr.layer(sr.layer(SHARED, 1, 4), [1, 3], 2) == sr.layer(SHARED, [2, 4], [2, 1])


COUNTS = sr.CommonShockPoisson([2, 3], shock=1)


@pytest.mark.parametrize(
    "V",
    [
        sr.CommonShockPoisson([2, 3, 4], shock=1),
        sr.compound(COUNTS, [UNIT, sr.Gamma(2, rate=3)]),
        sr.Downton([1, 0.5], rho=0.7),
        sr.compound(sr.NegativeBinomial(2, p=0.5), sr.independent([UNIT, UNIT, sr.Poisson(1)])),
        MIXED,
        sr.layer(MIXED, [2, 5], [3, 10]),
        sr.layer(COUNTS, [1, 2], [2, 3]),
    ],
    ids=lambda V: type(V).__name__,
)
def test_simulation_agrees(V):
    draws = V.sample(100_000, rng=7)
    point = [1] * draws.shape[1]
    for value, sample in (
        (V.moment(point), draws.prod(axis=1)),
        (V.sf(point), (draws > 1).all(axis=1)),
        (sr.total(V).sf(1), draws.sum(axis=1) > 1),
        (sr.total(V).moment(2), draws.sum(axis=1) ** 2),
    ):
        assert abs(float(sr.evaluate(value, 6)) - sample.mean()) < 4.5 * stats.sem(1.0 * sample)


@pytest.mark.parametrize(
    "build",
    [
        lambda: sr.Downton([1, 1], rho=1),
        lambda: sr.Downton([1, 1, 1], rho=0.5),
        lambda: sr.layer(SHARED, [1, 1, 1], 2),
        lambda: sr.layer(SHARED, [-1, 1], 2),
        lambda: sr.compound(UNIT, SHARED),
        lambda: sr.laguerre(sr.CommonShockPoisson([2, 3, 4], shock=1)),
        lambda: sr.laguerre(SHARED, shape=1, scale=1.1),
    ],
)
def test_bad_input_is_refused(build):
    with pytest.raises(sr.ParameterError):
        build()


def test_a_model_without_a_transform_is_refused():
    V = sr.compound(sr.Poisson(1), sr.joint([UNIT, UNIT], sr.ClaytonCopula(2)))
    with pytest.raises(sr.PrecisionError, match="monte_carlo"):
        sr.evaluate(V.sf([1, 1]), 12)
