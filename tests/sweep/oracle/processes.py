"""Counting processes, through the laws of their counts and arrival times."""

import math

import numpy as np
from scipy.special import gammainc, gammaincc

from tests.sweep.oracle.accuracy import Abstain, integrate
from tests.sweep.oracle.builders import compound, from_hazard
from tests.sweep.oracle.families import Poisson, count_law, poisson_masses
from tests.sweep.oracle.formulas import Formula, formula
from tests.sweep.oracle.laws import Law, Partial


class _Process:
    def mean(self, time):
        return self.count(time).mean()

    def variance(self, time):
        return self.count(time).variance()


class PoissonProcess(_Process):
    def __init__(self, intensity, variable=None):
        self.rate = formula(intensity)

    def thinned(self, share):
        return PoissonProcess(self.rate * share)

    def cumulative_intensity(self, time, start=0):
        return integrate(self.rate, start, time, self.rate.marks)

    def count(self, *times):
        return Poisson(self.cumulative_intensity(*reversed(times)))

    def wait(self, start):
        later = Formula(lambda t: self.rate(start + t), [m - start for m in self.rate.marks])
        return from_hazard(later, None)

    def arrival(self, rank):
        first = self.wait(0)

        def density(times):
            spent = np.where(first.below(times) < 0.5, -np.log1p(-first.below(times)), math.nan)
            spent = np.where(np.isnan(spent), -np.log(first.above(times)), spent)
            return self.rate(times) * poisson_masses(rank - 1, spent)

        return Law(density, marks=self.rate.marks)


class _MixedCount(Partial):
    def __init__(self, mean):
        self.means = mean

    def pmf(self, count):
        return self.means.expect(Formula(lambda mean: poisson_masses(count, mean), [count]))

    def cdf(self, count):
        return self.means.expect(Formula(lambda mean: gammaincc(count + 1, mean), [count]))

    def sf(self, count):
        return self.means.expect(Formula(lambda mean: gammainc(count + 1, mean), [count]))

    def mean(self):
        return self.means.mean()

    def variance(self):
        return self.means.mean() + self.means.variance()


class MixedPoissonProcess(_Process):
    def __init__(self, rates):
        self.rates = rates

    def count(self, *times, given=None):
        start, end = (0, *times)[-2:]
        return _MixedCount((end - start) * (self.posterior(start, given) if given else self.rates))

    def posterior(self, time, given):
        prior, evidence = self.rates, self.count(time).pmf(given)

        def weight(rate):
            return poisson_masses(given, rate * time) / evidence

        return Law(
            lambda rate: prior.density(rate) * weight(rate),
            *(prior.span or (0, 0)),
            prior.marks,
            (prior.points, prior.masses * weight(prior.points)),
        )


class RenewalProcess(_Process):
    def __init__(self, waits):
        self.waits = waits

    def arrival(self, rank):
        return compound(Law(atoms=([rank], [1])), self.waits)

    def count(self, time):
        if not self.waits.gamma:
            raise Abstain("it needs gamma waits")
        shape, time = self.waits.gamma[0], time / self.waits.gamma[1]

        def masses(n):
            """A difference of whichever tails are the smaller."""
            early = gammaincc((n + 1) * shape, time) - np.where(n, gammaincc(n * shape, time), 0)
            late = gammainc(n * shape, time) - gammainc((n + 1) * shape, time)
            return np.where(n * shape < time, early, late)

        return count_law(masses)


class CompoundProcess:
    def __init__(self, process, claims):
        self.process, self.claims = process, claims

    def at(self, *times):
        return compound(self.process.count(*times), self.claims)
