"""The families against R's actuar (stored by reference.R) and SciPy (computed here)."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg, stats

import symrisk as sr
from tests.conformance import assert_close

with Path(__file__).with_name("reference_actuar.csv").open() as file:
    ACTUAR = list(csv.DictReader(file))

GROWTH = math.log(1.1)

SCIPY = [
    ("Exponential", (), {"scale": 3}, "expon", (0, 3)),
    ("Gamma", (2.5,), {"rate": 2}, "gamma", (2.5, 0, 0.5)),
    ("Erlang", (30,), {"scale": 2}, "erlang", (30, 0, 2)),
    ("Weibull", (0.7,), {"rate": 2}, "weibull_min", (0.7, 0, 0.5)),
    ("LogNormal", (1, 0.5), {}, "lognorm", (0.5, 0, math.e)),
    ("Normal", (1, 2), {}, "norm", (1, 2)),
    ("Uniform", (-1, 4), {}, "uniform", (-1, 5)),
    ("Pareto", (4.5, 2), {}, "lomax", (4.5, 0, 2)),
    ("Pareto1", (4.5, 2), {}, "pareto", (4.5, 0, 2)),
    ("Burr", (2.5, 3, 2), {}, "burr12", (3, 2.5, 0, 2)),
    ("InverseBurr", (2.5, 6, 2), {}, "burr", (6, 2.5, 0, 2)),
    ("BetaPrime", (6.5, 3, 2), {}, "betaprime", (3, 6.5, 0, 2)),
    ("LogLogistic", (5, 2), {}, "fisk", (5, 0, 2)),
    ("TransformedGamma", (2.5, 3, 2), {}, "gengamma", (2.5, 3, 0, 2)),
    ("InverseTransformedGamma", (2.5, 3, 2), {}, "gengamma", (2.5, -3, 0, 2)),
    ("InverseGamma", (5.5, 2), {}, "invgamma", (5.5, 0, 2)),
    ("InverseWeibull", (5.5, 2), {}, "invweibull", (5.5, 0, 2)),
    ("InverseGaussian", (2, 5), {}, "invgauss", (2 / 5, 0, 5)),
    ("Gumbel", (1, 2), {}, "gumbel_r", (1, 2)),
    ("Beta", (2.5, 0.7), {}, "beta", (2.5, 0.7)),
    ("GPD", (0.2, 2, 1), {}, "genpareto", (0.2, 1, 2)),
    ("GPD", (-1.5, 2), {}, "genpareto", (-1.5, 0, 2)),
    ("Gompertz", (0.01, 1.1), {}, "gompertz", (0.01 / GROWTH, 0, 1 / GROWTH)),
    ("Levy", (3,), {}, "levy", (0, 3)),
    ("StudentT", (5.5,), {}, "t", (5.5,)),
    ("Cauchy", (1, 2), {}, "cauchy", (1, 2)),
    ("Bernoulli", (0.3,), {}, "bernoulli", (0.3,)),
    ("Binomial", (70, 0.3), {}, "binom", (70, 0.3)),
    ("Poisson", (30,), {}, "poisson", (30,)),
    ("NegativeBinomial", (2.5,), {"beta": 3}, "nbinom", (2.5, 0.25)),
    ("Geometric", (), {"mean": 3}, "geom", (0.25, -1)),
    ("DiscreteUniform", (-3, 70), {}, "randint", (-3, 71)),
    ("Logarithmic", (0.99,), {}, "logser", (0.99,)),
    ("Hypergeometric", (50_000, 20_000, 9_000), {}, "hypergeom", (50_000, 20_000, 9_000)),
]


@pytest.mark.parametrize("family", sorted({row["family"] for row in ACTUAR}))
def test_actuar(family):
    for row in ACTUAR:
        if row["family"] == family:
            law = getattr(sr, family)(*map(float, row["parameters"].split()))
            found = getattr(law, row["query"])(float(row["at"]))
            assert_close(found, float(row["value"]), str(row), 1e-11)


@pytest.mark.parametrize(("family", "args", "named", "peer", "theirs"), SCIPY)
def test_scipy(family, args, named, peer, theirs):
    law, other = getattr(sr, family)(*args, **named), getattr(stats, peer)(*theirs)
    x = float(f"{other.ppf(0.8):.4g}")
    assert_close(law.quantile(0.8), other.ppf(0.8), "quantile", 1e-9)
    assert_close(law.cdf(x), other.cdf(x), "cdf", 1e-9)
    if peer != "gompertz" and np.isfinite(other.var()):  # SciPy integrates its moments, slowly
        shape = [law.mean(), law.variance(), law.skewness(), law.kurtosis() - 3]
        for found, expected in zip(shape, other.stats("mvsk"), strict=True):
            assert_close(found, float(expected), "moments", 1e-6, 1e-6)


@pytest.mark.parametrize(
    "generator",
    [
        [[-2, 2, 0], [0, -2, 2], [0.25, 0, -2]],  # complex eigenvalues
        [[-2, 2, 0], [0, -2, 1], [0, 0, -2]],  # a repeated one
        [[-2, 2, 0], [0, -3, 2], [0.25, 0, -2]],  # roots of a cubic
    ],
)
def test_phase_type_is_a_matrix_exponential(generator):
    law, points = sr.PhaseType([0.5, 0.25, 0.125], generator), np.array([0.01, 1.5, 200])
    for x, fast in zip(points, law.sf(points), strict=True):
        expected = ([0.5, 0.25, 0.125] @ linalg.expm(np.array(generator) * x)).sum()
        assert_close(law.sf(x), expected, "sf", 1e-9)
        assert_close(fast, expected, "sf of an array", 1e-9)


def test_mixed_erlang_with_a_count_law_is_a_sum_of_gammas():
    law, shapes = sr.MixedErlang(sr.Poisson(30), rate=2), np.arange(1, 900)
    for x in (1, 15, 300):
        expected = stats.poisson.pmf(shapes, 30) @ stats.gamma.sf(2 * x, shapes)
        assert_close(law.sf(x), expected, "sf", 1e-10)
        assert sr.evaluate(law.sf(x)).certified
