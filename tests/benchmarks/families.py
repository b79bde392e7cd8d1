"""Symbolic queries of the basic families, with cold caches."""

import sympy as sp

from tests.benchmarks.harness import seconds
from tests.families.examples import symbolic

BASIC = ("Exponential", "Gamma", "Weibull", "LogNormal", "Normal", "Uniform", "Pareto")
COUNTS = ("Binomial", "Poisson", "NegativeBinomial", "Geometric")


def six_queries(name):
    law, x, level = symbolic(name), sp.Symbol("x", positive=True), sp.Symbol("level")
    law.mean(), law.variance(), law.cdf(x), law.quantile(level)
    law.stop_loss(x), law.limited_mean(x)


def rows():
    for name in (*BASIC, *COUNTS):
        time = seconds(lambda name=name: six_queries(name))
        yield f"six symbolic queries of {name}", time, "", None, "milliseconds each"
