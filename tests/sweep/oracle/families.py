"""Named laws, from the densities and masses of the textbooks."""

import math

import numpy as np
from scipy import linalg, stats
from scipy.special import betaln, gammaln, xlogy

from tests.sweep.oracle.accuracy import Abstain
from tests.sweep.oracle.laws import Law, mixture

#: A count's masses are listed down to this.
LEAST_MASS = 1e-60
#: From this shape on, the logarithm of a gamma density cancels, and Stirling's series is exact.
STIRLING_SHAPE = 100


def gamma_density(points, shape, scale):
    points, mode = points / scale, shape - 1
    if np.min(shape) < STIRLING_SHAPE:
        return np.exp(xlogy(mode, points) - points - gammaln(shape)) / scale
    gap, rest = points / mode - 1, 1 / (12 * mode) - 1 / (360 * mode**3) + 1 / (1260 * mode**5)
    return np.exp(mode * (np.log1p(gap) - gap) - rest) / np.sqrt(2 * math.pi * mode) / scale


def Gamma(shape, rate=None, scale=None):
    scale = scale or 1 / rate
    law = Law(lambda x: gamma_density(x, shape, scale), marks=[shape * scale] * (shape > 20))
    law.gamma = shape, scale
    return law


Erlang = Gamma


def Exponential(rate=None, scale=None):
    return Gamma(1, rate, scale)


def MixedErlang(weights, rate):
    return mixture([Gamma(n + 1, rate) for n in range(len(weights))], weights)


def TransformedGamma(shape, power, scale):
    def density(x):
        logarithm = power * np.log(x / scale)
        return abs(power) * np.exp(shape * logarithm - np.exp(logarithm) - gammaln(shape)) / x

    return Law(density)


def TransformedBeta(alpha, power, tau, scale):
    def density(x):
        logarithm = power * np.log(x / scale)
        size = tau * logarithm - (alpha + tau) * np.logaddexp(0, logarithm) - betaln(alpha, tau)
        return power * np.exp(size) / x

    return Law(density)


def Weibull(shape, scale):
    return TransformedGamma(1, shape, scale)


def InverseTransformedGamma(shape, power, scale):
    return TransformedGamma(shape, -power, scale)


def InverseGamma(shape, scale):
    return TransformedGamma(shape, -1, scale)


def InverseWeibull(shape, scale):
    return TransformedGamma(1, -shape, scale)


def InverseExponential(scale):
    return InverseGamma(1, scale)


def Levy(scale):
    return InverseGamma(0.5, scale / 2)


def Pareto(shape, scale):
    return TransformedBeta(shape, 1, 1, scale)


def Pareto1(shape, scale):
    return Law(lambda x: shape * (scale / x) ** shape / x, scale)


def Burr(alpha, power, scale):
    return TransformedBeta(alpha, power, 1, scale)


def InverseBurr(tau, power, scale):
    return TransformedBeta(1, power, tau, scale)


def BetaPrime(alpha, tau, scale):
    return TransformedBeta(alpha, 1, tau, scale)


def LogLogistic(power, scale):
    return Burr(1, power, scale)


def Paralogistic(shape, scale):
    return Burr(shape, shape, scale)


def InverseParalogistic(shape, scale):
    return InverseBurr(shape, shape, scale)


def InversePareto(shape, scale):
    return InverseBurr(shape, 1, scale)


def FellerPareto(start, *shapes):
    return TransformedBeta(*shapes) + start


def GeneralizedBeta(a, b, power, scale):
    def density(x):
        logarithm = power * np.log(x / scale)
        return power * np.exp(a * logarithm - betaln(a, b)) * (-np.expm1(logarithm)) ** (b - 1) / x

    return Law(density, 0, scale)


def Beta(a, b):
    return GeneralizedBeta(a, b, 1, 1)


def GPD(shape, scale):
    if shape > 0:
        return Pareto(1 / shape, scale / shape)
    return GeneralizedBeta(1, -1 / shape, 1, -scale / shape)


def Uniform(low, high):
    return Law(lambda x: 1 / (high - low), low, high)


def Normal(mean, std):
    def density(x):
        return np.exp(-(((x - mean) / std) ** 2) / 2) / (std * math.sqrt(2 * math.pi))

    return Law(density, -math.inf, marks=[mean])


def LogNormal(mu, sigma):
    return Law(lambda x: Normal(mu, sigma).function(np.log(x)) / x, marks=[math.exp(mu)])


def LogGamma(shape, rate):
    return Law(lambda x: gamma_density(np.log(x), shape, 1 / rate) / x, 1)


def PhaseType(start, generator):
    rates, vectors = linalg.eig(generator)
    if np.linalg.cond(vectors) > 100 or rates.imag.any():
        raise Abstain("it needs real rates that are well apart")
    weights = (start @ vectors) * linalg.solve(vectors, -np.sum(generator, axis=1))
    return Law(lambda x: np.exp(np.outer(x, rates.real)) @ weights.real)


def InverseGaussian(mean, shape):
    def density(x):
        return np.sqrt(shape / (2 * math.pi * x**3)) * np.exp(
            -shape * (x / mean - 1) ** 2 / (2 * x)
        )

    return Law(density)


def Makeham(constant, level, growth):
    def density(x):
        total = constant * x + level * np.expm1(x * math.log(growth)) / math.log(growth)
        return (constant + level * growth**x) * np.exp(-total)

    return Law(density)


def Gompertz(level, growth):
    return Makeham(0, level, growth)


def Gumbel(mode, scale):
    return Law(lambda x: stats.gumbel_r.pdf(x, mode, scale), -math.inf, marks=[mode])


def StudentT(freedom):
    return Law(lambda x: stats.t.pdf(x, freedom), -math.inf)


def Cauchy(middle, scale):
    return StudentT(1).moved(scale, middle)


def Discrete(points, masses):
    return Law(atoms=(points, masses))


def Constant(point):
    return Discrete([point], [1])


def Empirical(points):
    return Discrete(points, [1 / len(points)] * len(points))


def DiscreteUniform(low, high):
    return Empirical(range(int(low), int(high) + 1))


def count_law(masses_of, start=0):
    """An unbounded count, listed until its masses have faded."""
    for size in (150, 1000, 6000, 40000):
        points = np.arange(start, size, dtype=float)
        masses = masses_of(points)
        masses = np.where(np.isfinite(masses), masses, 0)
        if masses[-1] < LEAST_MASS and masses.sum() > 0.5:
            return Law(atoms=(points, np.where(masses > LEAST_MASS, masses, 0)), cut=True)
    raise Abstain("a count has too many values")


def poisson_masses(points, mean):
    return np.exp(xlogy(points, mean) - mean - gammaln(points + 1))


def Poisson(mean):
    return count_law(lambda k: poisson_masses(k, mean))


def NegativeBinomial(size, p):
    return count_law(lambda k: stats.nbinom.pmf(k, size, p))


def Geometric(p=None, mean=None):
    return NegativeBinomial(1, p or 1 / (1 + mean))


def PoissonInverseGaussian(mean, shape):
    def masses(points):
        """By the three-term recursion of its Bessel functions."""
        spread = 2 * mean**2 / shape
        found = [math.exp(shape / mean * (1 - math.sqrt(1 + spread)))]
        found.append(found[0] * mean / math.sqrt(1 + spread))
        for n in points[2:].tolist():
            last = spread * (1 - 1.5 / n) * found[-1] + mean**2 / (n * (n - 1)) * found[-2]
            found.append(last / (1 + spread))
        return np.array(found)

    return count_law(masses)


def Logarithmic(p):
    return count_law(lambda k: -(p**k) / (k * math.log1p(-p)), start=1)


def Binomial(trials, p):
    points = np.arange(trials + 1)
    return Discrete(points, stats.binom.pmf(points, trials, p))


def Bernoulli(p):
    return Binomial(1, p)


def Hypergeometric(size, marked, drawn):
    points = np.arange(drawn + 1)
    return Discrete(points, stats.hypergeom.pmf(points, size, marked, drawn))
