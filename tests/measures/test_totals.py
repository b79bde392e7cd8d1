"""Distortion measures and means of totals and of wide counts, against plain sums in NumPy."""

import numpy as np
import pytest
import sympy as sp
from scipy import special, stats

import symrisk as sr

U, X = sp.symbols("u x")
MEASURES = {
    "wang": (sr.measures.Wang(0.5), lambda s: special.ndtr(special.ndtri(s) + 0.5)),
    "hazard": (sr.measures.ProportionalHazard(2), np.sqrt),
    "kinked": (
        sr.measures.Distortion(sp.Min(2 * sp.sqrt(U), 1), U),
        lambda s: np.minimum(2 * s**0.5, 1),
    ),
}
K = np.arange(60_000)


def value(expr, digits=10):
    return pytest.approx(float(sr.evaluate(expr, digits=digits)), rel=10.0 ** (1 - digits))


@pytest.mark.parametrize("name", MEASURES)
def test_distortion_of_a_wide_count(name):
    measure, g = MEASURES[name]
    law = sr.mixture([sr.Poisson(5), sr.NegativeBinomial(0.5, mean=400)], [0.25, 0.75])
    tail = 0.25 * stats.poisson.sf(K, 5) + 0.75 * stats.nbinom.sf(K, 0.5, 0.5 / 400.5)
    assert g(tail).sum() == value(measure(law))


def test_mean_over_a_wide_count():
    expected = np.sqrt(K) @ stats.nbinom.pmf(K, 0.5, 0.5 / 400.5)
    assert expected == value(sr.NegativeBinomial(0.5, mean=400).expect(sp.sqrt(X), X))


def test_a_wide_compound_count():
    law, n = sr.compound(sr.Poisson(3), sr.NegativeBinomial(2, mean=60)), np.arange(1, 40)[:, None]
    masses = stats.poisson.pmf(n[:, 0], 3) @ stats.nbinom.pmf(K[:4000], 2 * n, 2 / 62)
    assert np.log1p(K[:4000]) @ masses == value(law.expect(sp.log(1 + X), X))
    tail = np.cumsum(masses[::-1])[::-1][1:]
    assert MEASURES["wang"][1](tail).sum() == value(MEASURES["wang"][0](law))


def test_mean_over_a_rare_large_loss():
    law = 10**6 * sr.Poisson(0.01) + sr.Gamma(100, scale=10)
    assert value(law.expect(sp.sqrt(X), X)) == 41.244772783


def gamma_total(method):
    """Nodes and weights in x, and the sf or density of a Poisson(3) sum of Gamma(1/2) claims."""
    nodes, weights = np.polynomial.legendre.leggauss(20)
    edges = np.sqrt([0, 0.5, 1, 2, 4, 8, 16, 32, 64, 100, 150])[:, None]
    half = np.diff(edges, axis=0) / 2
    root, n = (edges[:-1] + half * (1 + nodes)).ravel(), np.arange(1, 80)
    values = getattr(stats.gamma, method)(root[:, None] ** 2, n / 2) @ stats.poisson.pmf(n, 3)
    return root**2, 2 * root * (half * weights).ravel(), values


@pytest.mark.parametrize("name", ["wang", "hazard"])
def test_distortion_of_a_smooth_total(name):
    (measure, g), (_, weights, tail) = MEASURES[name], gamma_total("sf")
    assert g(tail) @ weights == value(measure(sr.compound(sr.Poisson(3), sr.Gamma(0.5, scale=1))))


@pytest.mark.parametrize(
    ("g", "in_numpy"),
    [
        (sp.sqrt(X), np.sqrt),
        (1 / (1 + X), lambda x: 1 / (1 + x)),
        (sp.Piecewise((sp.log(X), X > 4), (2, True)), lambda x: np.where(x > 4, np.log(x), 2)),
    ],
)
def test_mean_over_a_smooth_total(g, in_numpy):
    x, weights, density = gamma_total("pdf")
    expected = (in_numpy(x) * density) @ weights + np.exp(-3) * float(g.subs(X, 0))
    assert expected == value(sr.compound(sr.Poisson(3), sr.Gamma(0.5, scale=1)).expect(g, X))


@pytest.mark.parametrize("g", [X**2 * sp.log(1 + X), sp.log(X)])
def test_a_divergent_mean_is_refused(g):
    with pytest.raises(sr.PrecisionError):
        sr.evaluate(sr.compound(sr.Poisson(2), sr.Pareto(2, 1)).expect(g, X), digits=6)


def test_dual_power_and_its_mirror_add_up_to_twice_a_heavy_mean():
    law = sr.compound(sr.Poisson(5), sr.Pareto(1.25, 10))
    both = sum(sr.measures.Distortion(g, U)(law) for g in (1 - (1 - U) ** 2, U**2))
    assert value(both, 8) == 2 * 5 * 40
