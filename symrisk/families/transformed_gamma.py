"""Powers of a gamma variable: the transformed gamma law and its inverse relatives."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE
from symrisk.core.in_numbers import number
from symrisk.core.protocol import RIGHT, PowerForm, RayBound
from symrisk.core.transforms import is_zero
from symrisk.families.family import Family, Parameter, Withheld, log_gamma_draws, root_by_factors
from symrisk.families.gamma import Gamma
from symrisk.families.gumbel import Gumbel
from symrisk.families.ray_bounds import of_a_gamma_power
from symrisk.families.special import weighted_gamma_tail
from symrisk.families.transformed_beta import TransformedBeta
from symrisk.families.weibull import Weibull
from symrisk.symbolic.conditions import at_most, cases, equal, holds, less, smaller
from symrisk.symbolic.held import exp, gamma, power, rising
from symrisk.symbolic.special import GammaP, NormalCdf, NormalQuantile


class _GammaPower(Family):
    """The law of scale * G**(direction/tau), where G is gamma with shape alpha and rate 1."""

    shape1 = Parameter(POSITIVE)
    shape2 = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    _direction = 1

    @staticmethod
    def _general_from(*args: Expr) -> tuple[Expr, ...]:
        """alpha, tau and the scale, from this family's own parameters."""
        return args

    @property
    def _general(self) -> tuple[Expr, ...]:
        return self._general_from(*self.args)

    @property
    def _sector(self) -> Expr:  # type: ignore[override]
        return smaller(sp.pi, sp.pi / (2 * self._general[1]))

    def _point(self, x: Expr, exponent: Expr = S.One) -> Expr:
        """A power of the value of G that belongs to x."""
        _, tau, scale = self._general
        return power((x / scale) ** self._direction, sp.expand_mul(tau * exponent))

    def _part(self, k: Expr, x: Expr, side: int) -> Expr:
        """E[X^k] over the values beyond x, to the right (side 1) or to the left (side -1)."""
        alpha, tau, scale = self._general
        shift = self._direction * k / tau
        if side == self._direction:
            return power(scale, k) * weighted_gamma_tail(alpha, shift, self._point(x))
        return self._moment(k) * GammaP(alpha + shift, self._point(x))

    def _cdf(self, x: Expr) -> Expr:
        return self._part(S.Zero, x, -1)

    def _sf(self, x: Expr) -> Expr:
        return self._part(S.Zero, x, 1)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        return self._part(k, x, -1)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr:
        return self._part(k, x, 1)

    def _pdf(self, x: Expr) -> Expr:
        alpha, tau, scale = self._general
        leading = self._point(x, alpha - self._direction / tau)
        return tau * leading * exp(-self._point(x)) / (scale * gamma(alpha))

    def _moment(self, k: Expr) -> Expr:
        alpha, tau, scale = self._general
        return power(scale, k) * rising(alpha, self._direction * k / tau)

    def _cumulant(self, k: Expr) -> Expr | None:
        alpha, tau, scale = self._general
        if k == 2 and self._direction * tau == -1:
            return scale**2 / ((alpha - 1) ** 2 * (alpha - 2))
        return self._scaled_variance() if k == 2 else None

    def _float_quantile(self, p: NDArray[Any]) -> NDArray[Any] | None:
        from scipy.special import gammainccinv, gammaincinv

        alpha, tau, scale = map(number, self._general)
        inverse = gammaincinv if self._direction > 0 else gammainccinv
        return scale * inverse(alpha, p) ** (self._direction / tau)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        alpha, tau, scale = map(number, self._general)
        with np.errstate(over="ignore"):
            return scale * np.exp(self._direction * log_gamma_draws(alpha, size, rng) / tau)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(*self.args[:-1], self.scale * factor)

    def _powered(self, m: Expr, sign: int) -> Distribution:
        alpha, tau, scale = self._general
        family = TransformedGamma if sign == self._direction else InverseTransformedGamma
        return family(alpha, sign * tau / m, power(scale, m))

    def _logarithm(self) -> Distribution | None:
        alpha, tau, scale = self._general
        if alpha != 1:
            return None
        if self._direction < 0:
            return Gumbel(sp.log(scale), 1 / tau)
        return -Gumbel(-sp.log(scale), 1 / tau)

    def _ray_bound(self, angle: Expr) -> RayBound:
        alpha, tau, scale = self._general
        return of_a_gamma_power(self, angle, alpha, tau, scale, self._direction)


class TransformedGamma(_GammaPower):
    """The law for which (X/scale)**shape2 is gamma with shape shape1 and rate 1.

        TransformedGamma(shape1, shape2, scale)

        f(x) = shape2 * u**shape1 * exp(-u) / (x*gamma(shape1)),  x > 0
        u = (x/scale)**shape2

    All the parameters are positive. Moments of order above -shape1*shape2 exist. For shape2 below 1
    the mgf does not.
    """

    def __new__(cls, shape1: Any, shape2: Any, scale: Any) -> Self:
        return cls._rebuild(shape1, shape2, scale)

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        alpha, tau, scale = args
        if alpha == 1:
            return Weibull._rebuild(tau, scale)
        return Gamma._rebuild(alpha, 1 / scale) if tau == 1 else None

    def _tail_index(self, side: int) -> Expr:
        return oo

    def _zero_index(self) -> Expr:
        return self.shape1 * self.shape2

    def _stated_mgf_bound(self, side: int) -> Expr:
        _, tau, scale = self.args
        return cases((0, less(tau, 1)), (1 / scale, equal(tau, 1)), (oo, True))

    def _mgf_exists(self, t: Expr) -> Boolean:
        _, tau, scale = self.args
        return at_most(t, 0) | less(1, tau) | (equal(tau, 1) & less(t, 1 / scale))


class InverseTransformedGamma(_GammaPower):
    """The law for which (scale/X)**shape2 is gamma with shape shape1 and rate 1.

        InverseTransformedGamma(shape1, shape2, scale)

        f(x) = shape2 * u**shape1 * exp(-u) / (x*gamma(shape1)),  x > 0
        u = (scale/x)**shape2

    All the parameters are positive. Moments of order below shape1*shape2 exist.
    """

    _direction = -1
    _vanishes_at_ends = True

    def __new__(cls, shape1: Any, shape2: Any, scale: Any) -> InverseTransformedGamma:
        return cls._rebuild(shape1, shape2, scale)

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        alpha, tau, scale = cls._general_from(*args)
        if alpha == 1:
            return InverseExponential._raw(scale) if tau == 1 else InverseWeibull._raw(tau, scale)
        if tau == 1:
            return Levy._raw(2 * scale) if alpha == S.Half else InverseGamma._raw(alpha, scale)
        return None

    def _tail_index(self, side: int) -> Expr:
        alpha, tau, _ = self._general
        return alpha * tau if side == RIGHT else oo

    def _zero_index(self) -> Expr:
        return oo

    def _quantile(self, p: Expr) -> Expr | None:
        alpha, tau, scale = self._general
        return scale * power(-sp.log(p), -1 / tau) if alpha == 1 else None

    def _tvar(self, p: Expr) -> Expr | None:
        alpha, tau, _ = self._general
        if alpha != 1:
            return super()._tvar(p)
        return self._moment(S.One) * GammaP(1 - 1 / tau, -sp.log(p)) / (1 - p)

    def _laplace(self, s: Expr) -> Expr | None:
        alpha, tau, scale = self._general
        if tau != 1:
            return None

        def bessel_form() -> Expr:
            root = power(scale * s, S.Half)
            return 2 * power(root, alpha) * sp.besselk(alpha, 2 * root) / gamma(alpha)

        return cases((1, is_zero(s)), (bessel_form, True))

    def _power_form(self, side: int) -> PowerForm | None:
        alpha, tau, scale = self._general
        if side != RIGHT or alpha != 1:
            return None
        return PowerForm(
            (InverseWeibull, tau),
            power(scale, tau),
            lambda w: InverseWeibull(tau, root_by_factors(w, tau)),
        )


class InverseGamma(InverseTransformedGamma):
    """The law of scale/G, where G is gamma with rate 1. Moments of order below shape exist.

        InverseGamma(shape, scale)

        f(x) = (scale/x)**shape * exp(-scale/x) / (x*gamma(shape)),  x > 0

    Both parameters are positive.

    >>> import symrisk as sr
    >>> sr.InverseGamma(3, 10).variance()
    25
    """

    shape = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, shape: Any, scale: Any) -> Self:
        return cls._rebuild(shape, scale)

    @staticmethod
    def _general_from(*args: Expr) -> tuple[Expr, ...]:
        return args[0], S.One, args[1]


class InverseWeibull(InverseTransformedGamma):
    """The inverse Weibull (Fréchet) law, with cdf exp(-(scale/x)**shape).

        InverseWeibull(shape, scale)

        f(x) = shape * u * exp(-u) / x,  x > 0
        u = (scale/x)**shape

    Both parameters are positive. Moments of order below shape exist.
    """

    shape = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, shape: Any, scale: Any) -> Self:
        return cls._rebuild(shape, scale)

    @staticmethod
    def _general_from(*args: Expr) -> tuple[Expr, ...]:
        return S.One, *args


class InverseExponential(InverseTransformedGamma):
    """The law with cdf exp(-scale/x). Moments of order below 1 exist, so the mean is infinite.

        InverseExponential(scale)

        f(x) = scale * exp(-scale/x) / x**2,  x > 0

    The scale is positive.
    """

    scale = Parameter(POSITIVE)

    def __new__(cls, scale: Any) -> Self:
        return cls._rebuild(scale)

    @staticmethod
    def _general_from(*args: Expr) -> tuple[Expr, ...]:
        return S.One, S.One, args[0]


class Levy(InverseTransformedGamma):
    """The law of scale/Z**2 for a standard normal Z. It is stable, with index 1/2.

        Levy(scale)

        f(x) = sqrt(scale/(2*pi*x**3)) * exp(-scale/(2*x)),  x > 0

    The scale is positive. Moments of order below 1/2 exist, so the mean is infinite.
    """

    scale = Parameter(POSITIVE)
    shape1 = shape2 = Withheld()  # an inverse transformed gamma has half this scale

    def __new__(cls, scale: Any) -> Self:
        return cls._rebuild(scale)

    @staticmethod
    def _general_from(*args: Expr) -> tuple[Expr, ...]:
        return S.Half, S.One, args[0] / 2

    def _cdf(self, x: Expr) -> Expr:
        return 2 * NormalCdf(-power(self.scale / x, S.Half))

    def _sf(self, x: Expr) -> Expr:
        return sp.erf(power(self._point(x), S.Half))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        if k != 1:
            return super()._lower_moment(k, x)
        return 2 * x**2 * self._pdf(x) - self.scale * self._cdf(x)

    def _quantile(self, p: Expr) -> Expr:
        return self.scale / NormalQuantile(p / 2) ** 2

    def _laplace(self, s: Expr) -> Expr:
        return exp(-power(2 * self.scale * s, S.Half))

    def _sample_sums(self, counts: Any, rng: Any) -> NDArray[Any] | None:
        return np.asarray(counts, dtype=float) ** 2 * self._sample(len(counts), rng)

    def _summed(self, n: Expr) -> Distribution | None:
        return self._raw(n**2 * self.scale)

    def _sum_key(self) -> Hashable:
        return Levy

    def _merged(self, terms: Sequence[Any]) -> Distribution | None:
        return self._raw(sp.Add(*[power(term.scale, S.Half) for term in terms]) ** 2)


def gamma_power(law: Distribution) -> tuple[Expr, Expr, Expr] | None:
    """alpha, tau of either sign, and c, if the law is c * G**(1/tau) with G of shape alpha."""
    if not isinstance(law, _GammaPower):
        return None
    alpha, tau, scale = law._general
    return alpha, law._direction * tau, scale


def with_random_scale(alpha: Expr, tau: Expr, scale: Distribution) -> Distribution | None:
    """The law of scale * G**(1/tau), if it is a power of a ratio of gammas."""
    found = gamma_power(scale)
    if found is None or found[1] != -tau:
        return None
    other, _, c = found
    if holds(less(0, tau)):
        return TransformedBeta(other, tau, alpha, c)
    return TransformedBeta(alpha, -tau, other, c)
