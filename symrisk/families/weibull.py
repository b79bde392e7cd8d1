"""The Weibull law."""

from __future__ import annotations

from typing import Any, Self

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE
from symrisk.core.protocol import LEFT, PowerForm, RayBound
from symrisk.core.transforms import is_zero
from symrisk.families.family import Family, Parameter, rate_from, rate_spelling, root_by_factors
from symrisk.families.gamma import Exponential
from symrisk.families.ray_bounds import of_a_gamma_power
from symrisk.symbolic.conditions import at_most, cases, equal, holds, less
from symrisk.symbolic.held import exp, gamma, power
from symrisk.symbolic.special import GammaP, GammaQ


class Weibull(Family):
    """The Weibull law, with survival function exp(-(x/scale)**shape), and scale = 1/rate.

        Weibull(shape, rate=...)
        Weibull(shape, scale=...)

        f(x) = shape * u * exp(-u) / x,  x > 0
        u = (x/scale)**shape

    Both parameters are positive. Moments of order above -shape exist. For a shape below 1 the mgf
    does not.
    """

    shape = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, shape: Any, *unnamed: Any, rate: Any = None, scale: Any = None) -> Self:
        return cls._rebuild(shape, 1 / rate_from("Weibull", f"{shape}, ", unnamed, rate, scale))

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        return Exponential(scale=args[1]) if args[0] == 1 else None

    @property
    def rate(self) -> Expr:
        """1/scale."""
        return 1 / self.scale

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return [(None, self.shape), rate_spelling(self.rate)]

    @property
    def _sector(self) -> Expr:  # type: ignore[override]
        return sp.pi / (2 * self.shape)

    def _tail_index(self, side: int) -> Expr:
        return oo

    def _zero_index(self) -> Expr:
        return self.shape

    def _stated_mgf_bound(self, side: int) -> Expr:
        shape, scale = self.args
        return cases((0, less(shape, 1)), (1 / scale, equal(shape, 1)), (oo, True))

    def _mgf_exists(self, t: Expr) -> Boolean:
        shape, scale = self.args
        return at_most(t, 0) | less(1, shape) | (equal(shape, 1) & less(t, 1 / scale))

    def _force(self, x: Expr) -> Expr:
        shape, scale = self.args
        return power(x / scale, shape)

    def _sf(self, x: Expr) -> Expr:
        return exp(-self._force(x))

    def _hazard(self, x: Expr) -> Expr:
        shape, scale = self.args
        return shape * power(x / scale, shape - 1) / scale

    def _pdf(self, x: Expr) -> Expr:
        return self._hazard(x) * self._sf(x)

    def _moment(self, k: Expr) -> Expr:
        shape, scale = self.args
        return power(scale, k) * gamma(1 + k / shape)

    def _cumulant(self, k: Expr) -> Expr | None:
        return self._scaled_variance() if k == 2 else None

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        if not holds(less(-k, self.shape)):
            return None
        return self._moment(k) * GammaQ(1 + k / self.shape, self._force(x))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        return self._moment(k) * GammaP(1 + k / self.shape, self._force(x))

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        return self._moment(k) * GammaQ(1 / self.shape, self._force(d)) if k == 1 else None

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        if not holds(less(0, k)):
            return None
        return self._moment(k) * GammaP(k / self.shape, self._force(u))

    def _quantile(self, p: Expr) -> Expr:
        shape, scale = self.args
        return scale * power(-sp.log(1 - p), 1 / shape)

    def _tvar(self, p: Expr) -> Expr:
        return self._moment(S.One) * GammaQ(1 + 1 / self.shape, -sp.log(1 - p)) / (1 - p)

    def _laplace(self, s: Expr) -> Expr | None:
        def mills(z: Expr) -> Expr:
            return sp.sqrt(sp.pi) * z * exp(z**2) * sp.erfc(z)

        shape, scale = self.args
        if shape == S.Half:
            return cases((1, is_zero(s)), (lambda: mills(1 / (2 * sp.sqrt(scale * s))), True))
        return 1 - mills(scale * s / 2) if shape == 2 else None

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return self._numbers[1] * rng.weibull(self._numbers[0], size)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._rebuild(self.shape, self.scale * factor)

    def _power_form(self, side: int) -> PowerForm | None:
        shape, scale = self.args
        if side != LEFT:
            return None
        return PowerForm(
            (Weibull, shape),
            power(scale, -shape),
            lambda w: Weibull(shape, scale=root_by_factors(w, -shape)),
        )

    def _ray_bound(self, angle: Expr) -> RayBound:
        return of_a_gamma_power(self, angle, S.One, self.shape, self.scale)
