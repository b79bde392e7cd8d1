"""Named laws: parameters and formulas, nothing else."""

from symrisk.families.binomial import Bernoulli, Binomial
from symrisk.families.discrete import Constant, Discrete
from symrisk.families.discrete_uniform import DiscreteUniform
from symrisk.families.empirical import Empirical
from symrisk.families.gamma import Erlang, Exponential, Gamma
from symrisk.families.lognormal import LogNormal
from symrisk.families.negative_binomial import Geometric, NegativeBinomial
from symrisk.families.normal import Normal
from symrisk.families.pareto import Lomax, Pareto
from symrisk.families.poisson import Poisson
from symrisk.families.uniform import Uniform
from symrisk.families.weibull import Weibull

__all__ = [
    "Bernoulli",
    "Binomial",
    "Constant",
    "Discrete",
    "DiscreteUniform",
    "Empirical",
    "Erlang",
    "Exponential",
    "Gamma",
    "Geometric",
    "LogNormal",
    "Lomax",
    "NegativeBinomial",
    "Normal",
    "Pareto",
    "Poisson",
    "Uniform",
    "Weibull",
]
