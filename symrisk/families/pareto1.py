"""The single-parameter Pareto law, and the log-gamma law that extends it."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE
from symrisk.core.protocol import LEFT, RIGHT, PowerForm, RayBound, ray_bound
from symrisk.families.family import Family, Parameter
from symrisk.families.gamma import Exponential, Gamma
from symrisk.families.pareto import Pareto, ranked_moment_from_one
from symrisk.families.ray_bounds import of_a_beta_power
from symrisk.symbolic.conditions import at_most, cases, equal, holds, less
from symrisk.symbolic.held import gamma, power
from symrisk.symbolic.special import GammaP, GammaQ, expint


class Pareto1(Family):
    """The single-parameter Pareto law, with survival function (minimum/x)**shape.

        Pareto1(shape, minimum)

        f(x) = shape * minimum**shape / x**(shape + 1),  x > minimum

    Both parameters are positive. Moments of order below shape exist.
    """

    shape = Parameter(POSITIVE)
    minimum = Parameter(POSITIVE)

    _sector = sp.pi

    def __new__(cls, shape: Any, minimum: Any) -> Self:
        return cls._rebuild(shape, minimum)

    def _support(self) -> tuple[Expr, Expr]:
        return self.minimum, oo

    def _tail_index(self, side: int) -> Expr:
        return self.shape if side == RIGHT else oo

    def _sf(self, x: Expr) -> Expr:
        shape, minimum = self.args
        return power(minimum / x, shape)

    def _hazard(self, x: Expr) -> Expr:
        return self.shape / x

    def _pdf(self, x: Expr) -> Expr:
        return self._hazard(x) * self._sf(x)

    def _moment(self, k: Expr) -> Expr:
        shape, minimum = self.args
        return shape * power(minimum, k) / (shape - k)

    def _cumulant(self, k: Expr) -> Expr | None:
        return Pareto._raw(*self.args)._cumulant(k)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr:
        return self._raw(self.shape, x)._moment(k) * self._sf(x)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        shape, minimum = self.args
        return cases(
            (lambda: shape * power(minimum, k) * sp.log(x / minimum), equal(shape, k)),
            (lambda: self._moment(k) * (1 - power(minimum / x, shape - k)), True),
        )

    def _limited_moment(self, k: Expr, u: Expr) -> Expr:
        shape, minimum = self.args
        return cases(
            (lambda: power(minimum, k) * (1 + k * sp.log(u / minimum)), equal(shape, k)),
            (lambda: self._moment(k) - k * power(u, k) * self._sf(u) / (shape - k), True),
        )

    def _stop_loss(self, k: Expr, d: Expr) -> Expr:
        return Pareto._raw(self.shape, d)._moment(k) * self._sf(d)

    def _quantile(self, p: Expr) -> Expr:
        shape, minimum = self.args
        return minimum * power(1 - p, -1 / shape)

    def _tvar(self, p: Expr) -> Expr:
        return self.shape / (self.shape - 1) * self._quantile(p)

    def _laplace(self, s: Expr) -> Expr:
        shape, minimum = self.args
        return shape * expint(shape + 1, minimum * s)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return self._numbers[1] * (1 + rng.pareto(self._numbers[0], size))

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(self.shape, self.minimum * factor)

    def _residual(self, d: Expr) -> Distribution:
        return Pareto(self.shape, d)

    def _truncated(self, a: Expr, b: Expr) -> Distribution | None:
        return Pareto1(self.shape, a) if b is oo and holds(at_most(self.minimum, a)) else None

    def _powered(self, m: Expr, sign: int) -> Distribution | None:
        return Pareto1(self.shape / m, power(self.minimum, m)) if sign > 0 else None

    def _logarithm(self) -> Distribution:
        return Exponential(rate=self.shape) + sp.log(self.minimum)

    def _power_form(self, side: int) -> PowerForm | None:
        if side != LEFT:
            return None
        return PowerForm((Pareto1, self.minimum), self.shape, lambda w: Pareto1(w, self.minimum))

    def _ranked_moment(self, j: Expr, k: Expr, n: Expr) -> Expr:
        return power(self.minimum, j) * ranked_moment_from_one(self.shape, j, k, n)

    def _ray_bound(self, angle: Expr) -> RayBound | None:
        return ray_bound(Pareto._raw(self.shape, self.minimum), angle)


class LogGamma(Family):
    """The law of exp(G), where G is gamma with shape shapelog and rate ratelog. It starts at 1.

        LogGamma(shapelog, ratelog)

        f(x) = ratelog**shapelog * log(x)**(shapelog - 1) / (x**(ratelog + 1) * G),  x > 1
        G = gamma(shapelog)

    Both parameters are positive. Moments of order below ratelog exist.
    """

    shapelog = Parameter(POSITIVE)
    ratelog = Parameter(POSITIVE)

    _sector = sp.pi / 2

    def __new__(cls, shapelog: Any, ratelog: Any) -> Self:
        return cls._rebuild(shapelog, ratelog)

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        return Pareto1._raw(args[1], S.One) if args[0] == 1 else None

    def _support(self) -> tuple[Expr, Expr]:
        return S.One, oo

    def _tail_index(self, side: int) -> Expr:
        return self.ratelog if side == RIGHT else oo

    def _cdf(self, x: Expr) -> Expr:
        return self._lower_moment(S.Zero, x)

    def _sf(self, x: Expr) -> Expr:
        return self._upper_moment(S.Zero, x)

    def _pdf(self, x: Expr) -> Expr:
        shape, rate = self.args
        if x == 1:
            return cases((oo, less(shape, 1)), (rate, equal(shape, 1)), (0, True))
        return power(rate, shape) * power(sp.log(x), shape - 1) * power(x, -rate - 1) / gamma(shape)

    def _moment(self, k: Expr) -> Expr:
        shape, rate = self.args
        return power(rate / (rate - k), shape)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr:
        shape, rate = self.args
        return self._moment(k) * GammaQ(shape, (rate - k) * sp.log(x))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        shape, rate = self.args
        y = sp.log(x)

        def divergent() -> Expr:
            series = S.One if k == rate else sp.hyper([shape], [shape + 1], (k - rate) * y)
            return power(rate * y, shape) * series / gamma(shape + 1)

        return cases(
            (lambda: self._moment(k) * GammaP(shape, (rate - k) * y), less(k, rate)),
            (divergent, True),
        )

    def _float_quantile(self, p: NDArray[Any]) -> NDArray[Any] | None:
        from scipy.special import gammaincinv

        return np.exp(gammaincinv(self._numbers[0], p) / self._numbers[1])

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        with np.errstate(over="ignore"):
            return np.exp(rng.gamma(self._numbers[0], 1 / self._numbers[1], size))

    def _powered(self, m: Expr, sign: int) -> Distribution | None:
        return LogGamma(self.shapelog, self.ratelog / m) if sign > 0 else None

    def _logarithm(self) -> Distribution:
        return Gamma(self.shapelog, rate=self.ratelog)

    def _ray_bound(self, angle: Expr) -> RayBound:
        """Off the real line, log(1 + z) and 1 + z each change by a factor cos(angle/2) at most."""
        shapes = abs(self.shapelog - 1) + self.ratelog + 1
        return of_a_beta_power(self, angle, shapes, S.One, S.One)
