"""Ruin by the formulas of Pollaczek and Khinchine, of Seal, and of Borovkov and Dickson."""

import math
from fractions import Fraction

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import gammainc, gammaincc

from tests.sweep.oracle.accuracy import (
    Abstain,
    attempt,
    doubted,
    extrapolated,
    grid,
    integrate,
    root,
)
from tests.sweep.oracle.builders import equilibrium
from tests.sweep.oracle.families import Exponential, gamma_density, poisson_masses
from tests.sweep.oracle.formulas import Formula
from tests.sweep.oracle.laws import Total

MAX_CELLS = 6000


def _counts(mean):
    """The values of a Poisson count that matter."""
    return np.arange(int(mean + 9 * math.sqrt(mean) + 25))


def _common_step(amounts):
    """The longest step that divides them all."""
    unit = max(amounts)
    shares = [Fraction(amount / unit).limit_denominator(2000) for amount in amounts]
    if any(abs(share * unit - a) > 1e-12 * unit for share, a in zip(shares, amounts, strict=True)):
        raise Abstain("the amounts share no step")
    return unit / math.lcm(*(share.denominator for share in shares))


class SparreAndersen:
    def __init__(self, claims, waits, premium=None, loading=None):
        self.claims, self.waits, self.rate = claims, waits, 1 / waits.mean()
        outgo = self.rate * claims.mean()
        self.income = premium or (1 + loading) * outgo
        self.share = outgo / self.income

    def adjustment_coefficient(self):
        if self.share > 1 - 1e-6:
            raise Abstain("there is no net profit")

        def gap(rate):
            try:
                gain = self.claims.expect(Formula(lambda x: np.expm1(rate * x)))
            except Abstain:  # past the end of the mgf
                return 1.0
            loss = self.waits.expect(Formula(lambda x: np.expm1(-self.income * rate * x)))
            return math.log1p(gain) + math.log1p(loss) if loss > -1 else -1.0

        with attempt():
            high = (1 - self.share) / self.claims.mean()
            while gap(high) < 0 and high < 100 / self.claims.mean():
                high *= 2
        rate = root(gap, high / 300, high)
        if not abs(gap(rate)) < 1e-12 or not gap(rate * 1.001) < 0.5:
            raise Abstain("the root is at the end of the mgf")
        return doubted(rate, 1e-13 * rate / (1 - self.share))

    def lundberg_bound(self, surplus):
        return math.exp(-self.adjustment_coefficient() * surplus)

    def ruin_probability(self, surplus, horizon=math.inf):
        if horizon < math.inf:
            return self.by_horizon(surplus, horizon)
        if abs(self.share - 1) < 1e-9:
            raise Abstain("the net profit rests on a tie")
        return 1.0 if self.share > 1 else self.ultimate(surplus)

    def _exponential_mean(self):
        if not self.claims.gamma or self.claims.gamma[0] != 1:
            raise Abstain("it needs exponential claims")
        return self.claims.gamma[1]

    def ultimate(self, surplus):
        mean, rate = self._exponential_mean(), self.adjustment_coefficient()
        return doubted(1 - rate * mean, 1e-12) * math.exp(-rate * surplus)

    def by_horizon(self, surplus, horizon):
        mean = self._exponential_mean()
        if not self.waits.gamma:
            raise Abstain("it needs gamma waits")
        shape, scale = self.waits.gamma
        n = _counts((surplus + self.income * horizon) / mean)

        def density(times):
            earned = self.income * times[:, None]
            terms = poisson_masses(n, (surplus + earned) / mean) * (surplus + earned / (n + 1))
            terms *= gamma_density(times[:, None], (n + 1) * shape, scale) / (surplus + earned)
            return terms.sum(axis=1)

        return integrate(density, 0, horizon, np.linspace(0, horizon, 40 + len(n)))


class CramerLundberg(SparreAndersen):
    def __init__(self, claims, rate=1, premium=None, loading=None):
        super().__init__(claims, Exponential(rate), premium, loading)

    def max_loss(self):
        share = self.share
        return Total([equilibrium(self.claims)], lambda pgf: (1 - share) / (1 - share * pgf))

    def capital(self, probability):
        if self.share >= 1 or self.share < 1.01 * probability:
            raise Abstain("the capital is 0 or infinite")
        return self.max_loss().VaR(1 - probability)

    def _step(self, *amounts):
        """A step that has these amounts and the claims' kinks as multiples."""
        kinks = [m for m in [*self.claims.span, *self.claims.points] if m < sum(amounts)]
        return _common_step([*amounts, *kinks])

    def ultimate(self, surplus):
        return self.share if surplus == 0 else self.max_loss().sf(surplus)

    def by_horizon(self, surplus, horizon):
        if self.claims.gamma:
            return self._seal(surplus, horizon)
        step = self._step(surplus, self.income * horizon)
        if not self.claims.function:
            return doubted(self._seal_on_lattice(surplus, horizon, step), 1e-13)
        step /= math.ceil(grid().cells * step / (surplus + self.income * horizon))
        return extrapolated(lambda parts: self._seal_on_lattice(surplus, horizon, step / parts))

    def _seal(self, surplus, horizon):
        (shape, scale), n = self.claims.gamma, _counts(self.rate * horizon)[1:]

        def survival_from_zero(times):
            earned = self.income * times[:, None] / scale
            below = gammainc(n * shape, earned)
            spent = below - gamma_density(earned, n * shape + 1, 1)
            terms = poisson_masses(n, self.rate * times[:, None]) * (
                below - n * shape * spent / earned
            )
            return np.exp(-self.rate * times) + terms.sum(axis=1)

        def last_recovery(times):
            level = surplus + self.income * times[:, None]
            terms = poisson_masses(n, self.rate * times[:, None])
            terms *= gamma_density(level, n * shape, scale)
            return self.income * terms.sum(axis=1) * survival_from_zero(horizon - times)

        if surplus == 0:
            return doubted(1 - survival_from_zero(np.array([float(horizon)]))[0], 1e-12)
        tails = gammaincc(n * shape, (surplus + self.income * horizon) / scale)
        marks = np.linspace(0, horizon, 40 + int(self.income * horizon / (shape * scale)))
        return poisson_masses(n, self.rate * horizon) @ tails + integrate(
            last_recovery, 0, horizon, marks
        )

    def _seal_on_lattice(self, surplus, horizon, step):
        start, steps = round(surplus / step), round(self.income * horizon / step)
        size, n = start + steps + 1, _counts(self.rate * horizon)
        if size > MAX_CELLS:
            raise Abstain("the lattice is too long")
        claim, sums = self.claims.lattice(step, size), [np.eye(1, size)[0]]
        for _ in n[1:]:
            sums.append(fftconvolve(sums[-1], claim)[:size])
        sums, ticks = np.array(sums), np.arange(1, steps + 1)
        weights = poisson_masses(n[:, None], self.rate * ticks * step / self.income)
        below = sums.cumsum(axis=1)
        from_zero = np.append(1, (weights * below.cumsum(axis=1)[:, :steps]).sum(axis=0) / ticks)
        recoveries = (weights * sums[:, start + 1 :]).sum(axis=0)
        return 1 - weights[:, -1] @ below[:, -1] + recoveries @ from_zero[-2::-1]
