"""Pairs of continuous risks under a copula, by integrating its conditional law."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from tests.sweep.oracle.accuracy import attempt, doubted, integrate, root
from tests.sweep.oracle.formulas import Formula
from tests.sweep.oracle.laws import Partial, tail_of


class _Copula(Partial):
    """`given(u, v)` is P(V <= v | U = u)."""

    def __init__(self, given):
        self.given = lambda u, v: np.where(
            (v > 0) & (v < 1), given(np.clip(u, 1e-30, 1 - 1e-16), np.maximum(v, 1e-30)), v
        )

    def cdf(self, point):
        return integrate(lambda u: self.given(u, point[1]), 0, point[0], point)

    def conditional(self, point):
        return doubted(float(self.given(*point)), 1e-14)


def IndependenceCopula():
    return _Copula(lambda u, v: v + 0 * u)


def FGMCopula(theta):
    return _Copula(lambda u, v: v * (1 + theta * (1 - 2 * u) * (1 - v)))


def AMHCopula(theta):
    return _Copula(lambda u, v: v * (1 - theta * (1 - v)) / (1 - theta * (1 - u) * (1 - v)) ** 2)


def ClaytonCopula(theta):
    return _Copula(lambda u, v: (1 + (u / v) ** theta - u**theta) ** (-1 - 1 / theta))


def FrankCopula(theta):
    def given(u, v):
        first, second = np.expm1(-theta * u), np.expm1(-theta * v)
        return (first + 1) * second / (math.expm1(-theta) + first * second)

    return _Copula(given)


def GumbelCopula(theta):
    def given(u, v):
        size = ((-np.log(u)) ** theta + (-np.log(v)) ** theta) ** (1 / theta)
        return np.exp(-size) / u * (-np.log(u) / size) ** (theta - 1)

    return _Copula(given)


def JoeCopula(theta):
    def given(u, v):
        first, second = (1 - u) ** theta, (1 - v) ** theta
        return (first + second - first * second) ** (1 / theta - 1) * first / (1 - u) * (1 - second)

    return _Copula(given)


def GaussianCopula(rho):
    return _Copula(lambda u, v: ndtr((ndtri(v) - rho * ndtri(u)) / math.sqrt(1 - rho**2)))


class joint(Partial):
    def __init__(self, laws, copula):
        self.laws, self.copula = laws, copula

    def cdf(self, point):
        return self.copula.cdf([law.cdf(at) for law, at in zip(self.laws, point, strict=True)])

    def sf(self, point):
        first, second = self.laws
        return doubted(first.sf(point[0]) - second.cdf(point[1]) + self.cdf(point), 1e-11)

    def total(self):
        return _PairTotal(*self.laws, self.copula)


class _PairTotal(Partial):
    def __init__(self, first, second, copula):
        self.first, self.second, self.copula = first, second, copula

    def mean(self):
        return self.first.mean() + self.second.mean()

    def cdf(self, point):
        def fits(x):
            return self.copula.given(self.first.below(x), self.second.below(point - x))

        return self.first.expect(Formula(fits, [point - mark for mark in self.second.marks]))

    def sf(self, point):
        with attempt() as run:
            below = self.cdf(point)
        return doubted(1 - below, run.doubt + 1e-13)

    def VaR(self, level):
        ends = [self.first.VaR(p) + self.second.VaR(p) for p in (level / 2, 0.5 + level / 2)]
        point = root(lambda point: self.cdf(point) - level, *ends)
        return doubted(point, abs(self.sf(point) / tail_of(level) - 1) * point)


class comonotonic(Partial):
    def __init__(self, laws):
        self.laws = laws

    def cdf(self, point):
        return min(law.cdf(at) for law, at in zip(self.laws, point, strict=True))

    def total(self):
        return _ComonotoneTotal(self.laws)


class _ComonotoneTotal(Partial):
    def __init__(self, laws):
        self.laws = laws

    def mean(self):
        return sum(law.mean() for law in self.laws)

    def VaR(self, level):
        return sum(law.VaR(level) for law in self.laws)

    def TVaR(self, level):
        return sum(law.TVaR(level) for law in self.laws)

    def cdf(self, point):
        return root(lambda level: self.VaR(level) - point, 1e-4, 1 - 1e-6)


def independent(laws):
    return joint(laws, IndependenceCopula())


def total(vector):
    return vector.total()
