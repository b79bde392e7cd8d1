"""The Pareto law that starts at 0."""

from __future__ import annotations

from math import comb
from typing import Any, Self

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE
from symrisk.core.moments import is_order
from symrisk.core.protocol import RIGHT, RayBound
from symrisk.families.family import Family, Parameter
from symrisk.families.ray_bounds import of_a_beta_power
from symrisk.symbolic.conditions import cases, equal, holds, less
from symrisk.symbolic.held import exp, gamma, power, rising
from symrisk.symbolic.special import BetaI, expint


class Pareto(Family):
    """The Pareto (Lomax) law, with survival function (1 + x/scale)**-shape for x > 0.

        Pareto(shape, scale)
        Lomax(shape, scale)

        f(x) = shape * scale**shape / (x + scale)**(shape + 1),  x > 0

    Both parameters are positive. Moments exist for orders between -1 and shape.

    >>> import symrisk as sr
    >>> sr.Pareto(3, 2000).mean_excess(500), sr.Pareto(2, 1).variance()
    (1250, oo)
    """

    shape = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    _sector = sp.pi

    def __new__(cls, shape: Any, scale: Any) -> Self:
        return cls._rebuild(shape, scale)

    def _tail_index(self, side: int) -> Expr:
        return self.shape if side == RIGHT else oo

    def _zero_index(self) -> Expr:
        return S.One

    def _sf(self, x: Expr) -> Expr:
        shape, scale = self.args
        return power(1 + x / scale, -shape)

    def _pdf(self, x: Expr) -> Expr:
        shape, scale = self.args
        return shape * power(1 + x / scale, -shape - 1) / scale

    def _hazard(self, x: Expr) -> Expr:
        shape, scale = self.args
        return shape / (scale + x)

    def _moment(self, k: Expr) -> Expr:
        shape, scale = self.args
        return power(scale, k) * gamma(k + 1) / rising(shape - k, k)

    def _cumulant(self, k: Expr) -> Expr | None:
        shape, scale = self.args
        return shape * scale**2 / ((shape - 1) ** 2 * (shape - 2)) if k == 2 else None

    def _stop_loss(self, k: Expr, d: Expr) -> Expr:
        shape, scale = self.args
        return self._raw(shape, scale + d)._moment(k) * self._sf(d)

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        shape, scale = self.args
        if not is_order(k) or k > 6 and holds(less(k, shape)):
            return None

        def integral(j: int) -> Expr:
            """Of y**(j - 1 - shape), from 1 to 1 + u/scale."""
            return cases(
                (lambda: sp.log(1 + u / scale), equal(shape, j)),
                (lambda: (1 - power(1 + u / scale, j - shape)) / (shape - j), True),
            )

        terms = [(-1) ** (k - j) * comb(k - 1, j - 1) * integral(j) for j in range(1, k + 1)]
        return k * scale**k * sp.Add(*terms)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        shape, scale = self.args
        if k == 1:
            return (scale + shape * x) / (shape - 1) * self._sf(x)
        if not holds(less(-1, k)):
            return None
        return self._moment(k) * BetaI(shape - k, k + 1, scale / (scale + x))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        shape, scale = self.args
        if (is_order(k) and k <= 6) or not holds(less(k, shape)):
            return None
        return self._moment(k) * BetaI(k + 1, shape - k, x / (scale + x))

    def _quantile(self, p: Expr) -> Expr:
        shape, scale = self.args
        return scale * (power(1 - p, -1 / shape) - 1)

    def _tvar(self, p: Expr) -> Expr:
        shape, scale = self.args
        return scale * (shape / (shape - 1) * power(1 - p, -1 / shape) - 1)

    def _laplace(self, s: Expr) -> Expr:
        shape, scale = self.args
        return shape * exp(scale * s) * expint(shape + 1, scale * s)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return self._numbers[1] * rng.pareto(self._numbers[0], size)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(self.shape, self.scale * factor)

    def _residual(self, d: Expr) -> Distribution:
        return Pareto(self.shape, self.scale + d)

    def _equilibrium(self) -> Distribution:
        return Pareto(self.shape - 1, self.scale)

    def _ranked_moment(self, j: Expr, k: Expr, n: Expr) -> Expr | None:
        if not is_order(j):
            return None
        terms = (
            (-1) ** (j - i) * comb(j, i) * ranked_moment_from_one(self.shape, i, k, n)
            for i in range(j + 1)
        )
        return self.scale**j * sp.Add(*terms)

    def _ray_bound(self, angle: Expr) -> RayBound:
        return of_a_beta_power(self, angle, self.shape + 1, S.One, self.scale)


Lomax = Pareto


def ranked_moment_from_one(shape: Expr, j: Expr | int, k: Expr, n: Expr) -> Expr:
    """The j-th moment of the k-th smallest of n copies of 1 + Pareto(shape, 1)."""
    return rising(n - k + 1, k) / rising(n - k + 1 - j / shape, k)
