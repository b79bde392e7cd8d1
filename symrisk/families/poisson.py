"""The Poisson law."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core.domains import NONNEGATIVE
from symrisk.families.count import PanjerCount
from symrisk.families.discrete import Constant
from symrisk.symbolic.held import exp, factorial, power
from symrisk.symbolic.special import GammaP, GammaQ


class Poisson(PanjerCount):
    """The Poisson law. Every moment exists.

    >>> import symrisk as sr
    >>> sr.Poisson(2).cdf(2), sr.Poisson(2).VaR(0.99)
    (5*exp(-2), 6)
    """

    _parameters = {"mean": NONNEGATIVE}

    def __new__(cls, mean: Any) -> Any:
        return cls._rebuild(mean)

    @classmethod
    def _special_case(cls, *args: Expr) -> Any:
        return Constant(0) if args[0] == 0 else None

    def _stated_mgf_bound(self, side: int) -> Expr:
        return oo

    def _pgf_exists(self, z: Expr) -> Any:
        return S.true

    def _pmf(self, x: Expr) -> Expr:
        return power(self.args[0], x) * exp(-self.args[0]) / factorial(x)

    def _cdf(self, x: Expr) -> Expr:
        return GammaQ(x + 1, self.args[0])

    def _sf(self, x: Expr) -> Expr:
        return GammaP(x + 1, self.args[0])

    def _factorial_moment(self, k: Expr) -> Expr:
        return power(self.args[0], k)

    def _cumulant(self, k: Expr) -> Expr:
        return self.args[0]

    def _pgf(self, z: Expr) -> Expr:
        return exp(self.args[0] * (z - 1))

    def _panjer(self) -> tuple[Expr, Expr]:
        return S.Zero, self.args[0]

    def _biased(self, j: Expr) -> Any:
        return self

    def _thinned(self, q: Expr) -> Any:
        return self._rebuild(q * self.args[0])

    def _sample(self, size: int, rng: Any) -> Any:
        return rng.poisson(self._numbers[0], size) if self._numbers[0] < 1e15 else None

    def _summed(self, n: Expr) -> Any:
        return self._rebuild(n * self.args[0])

    def _sum_key(self) -> Hashable:
        return Poisson

    def _merged(self, terms: Sequence[Any]) -> Any:
        return self._rebuild(sp.Add(*[term.args[0] for term in terms]))
