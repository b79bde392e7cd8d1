"""The transformed beta law and its relatives, which fix or tie some of its shapes."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE
from symrisk.core.in_numbers import number
from symrisk.core.protocol import LEFT, RIGHT, PowerForm, RayBound
from symrisk.core.transforms import is_zero
from symrisk.families.family import Family, Parameter, Withheld, log_gamma_draws
from symrisk.families.pareto import Pareto
from symrisk.families.ray_bounds import of_a_beta_power
from symrisk.families.special import TricomiU, beta_function, weighted_beta
from symrisk.symbolic.conditions import cases, smaller
from symrisk.symbolic.held import power, rising
from symrisk.symbolic.special import BetaI, is_only_computed

ONE = S.One


class TransformedBeta(Family):
    """The law for which (X/scale)**shape2 is a ratio of gammas of shapes shape3 and shape1.

        TransformedBeta(shape1, shape2, shape3, scale)

        f(x) = shape2 * u**shape3 / (x * (1 + u)**(shape1 + shape3) * B),  x > 0
        u = (x/scale)**shape2
        B = beta(shape1, shape3)

    All the parameters are positive. Moments exist for orders between -shape2*shape3 and
    shape1*shape2.
    """

    shape1 = Parameter(POSITIVE)
    shape2 = Parameter(POSITIVE)
    shape3 = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, shape1: Any, shape2: Any, shape3: Any, scale: Any) -> Self:
        return cls._rebuild(shape1, shape2, shape3, scale)

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        """The three shapes of the transformed beta, from this family's own."""
        return shapes

    @property
    def _general(self) -> tuple[Expr, ...]:
        return (*self._shapes_from(*self.args[:-1]), self.scale)

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        alpha, gamma, tau = cls._shapes_from(*args[:-1])
        if gamma == tau == 1:
            return Pareto._raw(alpha, args[-1])
        simplest_first: list[tuple[Any, tuple[Expr, ...]]] = [
            (LogLogistic, (gamma,)),
            (InversePareto, (tau,)),
            (Paralogistic, (alpha,)),
            (InverseParalogistic, (tau,)),
            (Burr, (alpha, gamma)),
            (InverseBurr, (tau, gamma)),
            (BetaPrime, (alpha, tau)),
        ]
        for family, shapes in simplest_first:
            if family._shapes_from(*shapes) == (alpha, gamma, tau):
                return family._raw(*shapes, args[-1])
        return None

    @property
    def _sector(self) -> Expr:  # type: ignore[override]
        return smaller(sp.pi, sp.pi / self._general[1])

    def _tail_index(self, side: int) -> Expr:
        alpha, gamma, _, _ = self._general
        return alpha * gamma if side == RIGHT else oo

    def _zero_index(self) -> Expr:
        _, gamma, tau, _ = self._general
        return gamma * tau

    def _odds(self, x: Expr) -> Expr:
        _, gamma, _, scale = self._general
        return power(x / scale, gamma)

    def _shares(self, x: Expr) -> tuple[Expr, Expr]:
        """The beta variable that belongs to x, and 1 minus it."""
        _, gamma, _, scale = self._general
        part, rest = (x, scale) if gamma == 1 else (self._odds(x), ONE)
        return part / (part + rest), rest / (part + rest)

    def _cdf(self, x: Expr) -> Expr:
        alpha, _, tau, _ = self._general
        if tau == 1 and alpha != 1:
            return 1 - self._sf(x)
        return (
            power(self._shares(x)[0], tau) if alpha == 1 else BetaI(tau, alpha, self._shares(x)[0])
        )

    def _sf(self, x: Expr) -> Expr:
        alpha, _, tau, _ = self._general
        if tau == 1:
            return power(1 + self._odds(x), -alpha)
        if alpha == 1 and is_only_computed(x):  # the back ends keep this form from cancelling
            return 1 - power(1 + 1 / self._odds(x), -tau)
        return 1 - self._cdf(x) if alpha == 1 else BetaI(alpha, tau, self._shares(x)[1])

    def _pdf(self, x: Expr) -> Expr:
        alpha, gamma, tau, scale = self._general
        kernel = power(x / scale, gamma * tau - 1) * power(1 + self._odds(x), -alpha - tau)
        return gamma * kernel / (scale * beta_function(alpha, tau))

    def _hazard(self, x: Expr) -> Expr | None:
        alpha, gamma, tau, scale = self._general
        if tau != 1:
            return None
        return alpha * gamma * power(x / scale, gamma - 1) / (scale * (1 + self._odds(x)))

    def _moment(self, k: Expr) -> Expr:
        alpha, gamma, tau, scale = self._general
        return power(scale, k) * rising(tau, k / gamma) * rising(alpha, -k / gamma)

    def _cumulant(self, k: Expr) -> Expr | None:
        alpha, gamma, tau, scale = self._general
        if k == 2 and gamma == 1:
            return scale**2 * tau * (alpha + tau - 1) / ((alpha - 1) ** 2 * (alpha - 2))
        return self._scaled_variance() if k == 2 else None

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        alpha, gamma, tau, scale = self._general
        shift = k / gamma
        return power(scale, k) * weighted_beta(tau, alpha, shift, -shift, self._shares(x)[0])

    def _upper_moment(self, k: Expr, x: Expr) -> Expr:
        alpha, gamma, tau, scale = self._general
        shift = k / gamma
        return power(scale, k) * weighted_beta(alpha, tau, -shift, shift, self._shares(x)[1])

    def _quantile(self, p: Expr) -> Expr | None:
        alpha, gamma, tau, scale = self._general
        if tau == 1:
            odds = p / (1 - p) if alpha == 1 else power(1 - p, -1 / alpha) - 1
            return scale * power(odds, 1 / gamma)
        return scale * power(power(p, -1 / tau) - 1, -1 / gamma) if alpha == 1 else None

    def _tvar(self, p: Expr) -> Expr | None:
        alpha, gamma, tau, _ = self._general
        if tau != 1 and alpha != 1:
            return super()._tvar(p)
        rest = power(1 - p, 1 / alpha) if tau == 1 else 1 - power(p, 1 / tau)
        return self._moment(ONE) * BetaI(alpha - 1 / gamma, tau + 1 / gamma, rest) / (1 - p)

    def _laplace(self, s: Expr) -> Expr | None:
        alpha, gamma, tau, scale = self._general
        if gamma != 1:
            return None
        return cases(
            (1, is_zero(s)),
            (lambda: rising(alpha, tau) * TricomiU(tau, 1 - alpha, scale * s), True),
        )

    def _float_quantile(self, p: NDArray[Any]) -> NDArray[Any] | None:
        from scipy.special import betainccinv, betaincinv

        alpha, gamma, tau, scale = map(number, self._general)
        return scale * (betaincinv(tau, alpha, p) / betainccinv(alpha, tau, p)) ** (1 / gamma)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        alpha, gamma, tau, scale = map(number, self._general)
        log_odds = log_gamma_draws(tau, size, rng) - log_gamma_draws(alpha, size, rng)
        with np.errstate(over="ignore"):
            return scale * np.exp(log_odds / gamma)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(*self.args[:-1], self.scale * factor)

    def _powered(self, m: Expr, sign: int) -> Distribution:
        alpha, gamma, tau, scale = self._general
        first, last = (alpha, tau)[::sign]
        return TransformedBeta(first, gamma / (sign * m), last, power(scale, m))

    def _order_statistic(self, k: Expr, n: Expr) -> Distribution | None:
        alpha, gamma, tau, scale = self._general
        return TransformedBeta(n - k + 1, gamma, k, scale) if alpha == tau == 1 else None

    def _power_form(self, side: int) -> PowerForm | None:
        alpha, gamma, tau, scale = self._general
        if side == LEFT and tau == 1:
            return PowerForm((Burr, gamma, scale), alpha, lambda w: Burr(w, gamma, scale))
        if side == RIGHT and alpha == 1:
            return PowerForm(
                (InverseBurr, gamma, scale), tau, lambda w: InverseBurr(w, gamma, scale)
            )
        return None

    def _ray_bound(self, angle: Expr) -> RayBound:
        alpha, gamma, tau, scale = self._general
        return of_a_beta_power(self, angle, alpha + tau, gamma, scale)


class _TwoShapes(TransformedBeta):
    shape1 = Parameter(POSITIVE)
    shape2 = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, shape1: Any, shape2: Any, scale: Any) -> Self:
        return cls._rebuild(shape1, shape2, scale)


class _OneShape(TransformedBeta):
    shape = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, shape: Any, scale: Any) -> Self:
        return cls._rebuild(shape, scale)


class Burr(_TwoShapes):
    """The Burr law, with survival function (1 + (x/scale)**shape2)**-shape1.

        Burr(shape1, shape2, scale)

        f(x) = shape1 * shape2 * u / (x * (1 + u)**(shape1 + 1)),  x > 0
        u = (x/scale)**shape2

    All the parameters are positive. Moments exist for orders between -shape2 and shape1*shape2.

    >>> import symrisk as sr
    >>> sr.Burr(2, 3, 10).sf(10), sr.Burr(2, 1, 10)
    (1/4, Pareto(2, 10))
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return shapes[0], shapes[1], ONE


class InverseBurr(_TwoShapes):
    """The inverse Burr (Dagum) law, with cdf (1 + (scale/x)**shape2)**-shape1.

        InverseBurr(shape1, shape2, scale)

        f(x) = shape1 * shape2 * u**shape1 / (x * (1 + u)**(shape1 + 1)),  x > 0
        u = (x/scale)**shape2

    All the parameters are positive. Moments exist for orders between -shape1*shape2 and shape2.
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return ONE, shapes[1], shapes[0]

    shape3 = Withheld()


class BetaPrime(_TwoShapes):
    """The law of scale times a ratio of gammas of shapes shape2 and shape1.

        BetaPrime(shape1, shape2, scale)

        f(x) = u**shape2 / (x * (1 + u)**(shape1 + shape2) * beta(shape1, shape2)),  x > 0
        u = x/scale

    All the parameters are positive. It is the generalised Pareto of loss models. Moments exist for
    orders between -shape2 and shape1.
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return shapes[0], ONE, shapes[1]

    shape3 = Withheld()


class LogLogistic(_OneShape):
    """The log-logistic (Fisk) law, with survival function 1/(1 + (x/scale)**shape).

        LogLogistic(shape, scale)

        f(x) = shape * u / (x * (1 + u)**2),  x > 0
        u = (x/scale)**shape

    Both parameters are positive. Moments exist for orders between -shape and shape.
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return ONE, shapes[0], ONE

    def _moment(self, k: Expr) -> Expr:
        shape, scale = self.args
        if k.is_zero is not False:
            return super()._moment(k)
        return power(scale, k) * sp.pi * k / (shape * sp.sin(sp.pi * k / shape))


class Paralogistic(_OneShape):
    """The Burr law with both shapes equal. Moments exist for orders between -shape and shape**2.

        Paralogistic(shape, scale)

        f(x) = shape**2 * u / (x * (1 + u)**(shape + 1)),  x > 0
        u = (x/scale)**shape

    Both parameters are positive.
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return shapes[0], shapes[0], ONE


class InverseParalogistic(_OneShape):
    """The inverse Burr law with both shapes equal.

        InverseParalogistic(shape, scale)

        f(x) = shape**2 * u**shape / (x * (1 + u)**(shape + 1)),  x > 0
        u = (x/scale)**shape

    Both parameters are positive. Moments exist for orders between -shape**2 and shape.
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return ONE, shapes[0], shapes[0]


class InversePareto(_OneShape):
    """The inverse Pareto law, with cdf (x/(x + scale))**shape.

        InversePareto(shape, scale)

        f(x) = shape * scale * x**(shape - 1) / (x + scale)**(shape + 1),  x > 0

    Both parameters are positive. Moments exist for orders between -shape and 1, so the mean is
    infinite.
    """

    @staticmethod
    def _shapes_from(*shapes: Expr) -> tuple[Expr, ...]:
        return ONE, ONE, shapes[0]
