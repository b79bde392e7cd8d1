"""The gamma law, and its special cases."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Self

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE, POSITIVE_COUNT
from symrisk.core.moments import is_order
from symrisk.core.protocol import LEFT, PowerForm, RayBound
from symrisk.core.transforms import is_zero
from symrisk.families.family import Family, Parameter, rate_from, rate_spelling
from symrisk.families.ray_bounds import of_a_gamma_power
from symrisk.symbolic.conditions import at_most, cases, holds, less
from symrisk.symbolic.held import exp, factorial, gamma, power, rising
from symrisk.symbolic.special import GammaP, GammaQ

_MAX_WRITTEN_SHAPE = 12  # the Erlang sums of a window are written out up to this shape
_MAX_SPACINGS = 500  # past this rank, a sum over the spacings is written by polygamma functions


class Gamma(Family):
    """The gamma law, with mean shape/rate. Moments of order above -shape exist.

        Gamma(shape, rate=...)
        Gamma(shape, scale=...)

        f(x) = rate**shape * x**(shape - 1) * exp(-rate*x) / gamma(shape),  x > 0

    The shape and the rate, which is 1/scale, are positive.

    >>> import symrisk as sr
    >>> sr.Gamma(2, scale=3).sf(6)
    3*exp(-2)
    """

    shape = Parameter(POSITIVE)
    rate = Parameter(POSITIVE)

    _sector = sp.pi / 2

    def __new__(cls, shape: Any, *unnamed: Any, rate: Any = None, scale: Any = None) -> Gamma:
        return cls._rebuild(shape, rate_from("Gamma", f"{shape}, ", unnamed, rate, scale))

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        return (Exponential if args[0] == 1 else Gamma)._raw(*args)

    @property
    def scale(self) -> Expr:
        """1/rate."""
        return 1 / self.rate

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return [(None, self.shape), rate_spelling(self.rate)]

    def _zero_index(self) -> Expr:
        return self.shape

    def _stated_mgf_bound(self, side: int) -> Expr:
        return self.rate

    def _cdf(self, x: Expr) -> Expr:
        shape, rate = self.args
        return GammaP(shape, rate * x)

    def _sf(self, x: Expr) -> Expr:
        shape, rate = self.args
        return GammaQ(shape, rate * x)

    def _pdf(self, x: Expr) -> Expr:
        shape, rate = self.args
        return power(rate, shape) * power(x, shape - 1) * exp(-rate * x) / gamma(shape)

    def _moment(self, k: Expr) -> Expr:
        shape, rate = self.args
        return rising(shape, k) * power(rate, -k)

    def _cumulant(self, k: Expr) -> Expr:
        shape, rate = self.args
        return shape * factorial(k - 1) * power(rate, -k)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        shape, rate = self.args
        return self._moment(k) * GammaQ(shape + k, rate * x) if holds(less(-k, shape)) else None

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        shape, rate = self.args
        return self._moment(k) * GammaP(shape + k, rate * x)

    def _laplace(self, s: Expr) -> Expr:
        shape, rate = self.args
        return power(rate / (rate + s), shape)

    def _window_laplace(self, s: Expr, a: Expr, b: Expr) -> Expr | None:
        shape, rate = self.args
        if b is oo:
            return self._laplace(s) * GammaQ(shape, (rate + s) * a)
        if not (shape.is_Integer and shape <= _MAX_WRITTEN_SHAPE):
            return None  # the incomplete gamma function has a cut where the mgf is still finite

        def above(x: Expr) -> Expr:
            y = (rate + s) * x
            return exp(-y) * sp.Add(*[y**j / factorial(j) for j in range(shape)])

        return cases(
            (lambda: rate**shape * (b**shape - a**shape) / factorial(shape), is_zero(rate + s)),
            (lambda: power(rate / (rate + s), shape) * (above(a) - above(b)), True),
        )

    def _float_quantile(self, p: NDArray[Any]) -> NDArray[Any] | None:
        from scipy.special import gammaincinv

        return gammaincinv(self._numbers[0], p) / self._numbers[1]

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return rng.gamma(self._numbers[0], 1 / self._numbers[1], size)

    def _sample_sums(self, counts: Any, rng: Any) -> NDArray[Any] | None:
        return rng.gamma(self._numbers[0] * counts, 1 / self._numbers[1])

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._rebuild(self.shape, self.rate / factor)

    def _summed(self, n: Expr) -> Distribution | None:
        return self._rebuild(n * self.shape, self.rate)

    def _sum_key(self) -> Hashable:
        return Gamma, self.rate

    def _merged(self, terms: Sequence[Any]) -> Distribution | None:
        return self._rebuild(sp.Add(*[term.shape for term in terms]), self.rate)

    def _tilted(self, h: Expr) -> Distribution:
        return Gamma(self.shape, rate=self.rate - h)

    @staticmethod
    def _sample_each(rng: Any, shape: Any, rate: Any) -> Any:
        return rng.gamma(shape, 1 / rate)

    @staticmethod
    def _quantile_each(levels: Any, shape: Any, rate: Any) -> Any:
        from scipy import special

        return special.gammaincinv(shape, levels) / rate

    def _ray_bound(self, angle: Expr) -> RayBound:
        return of_a_gamma_power(self, angle, self.shape, S.One, 1 / self.rate)


class Erlang(Gamma):
    """The sum of n exponentials: the `Gamma` whose shape is a whole number.

        Erlang(n, rate=...)
        Erlang(n, scale=...)

        f(x) = rate**n * x**(n - 1) * exp(-rate*x) / factorial(n - 1),  x > 0

    n is a whole number from 1 up, and becomes the `shape` of the result. The rate, which is
    1/scale, is positive.
    """

    def __new__(cls, n: Any, *unnamed: Any, rate: Any = None, scale: Any = None) -> Self:
        rate = rate_from("Erlang", f"{n}, ", unnamed, rate, scale)
        return Gamma._rebuild(POSITIVE_COUNT.check(n, "Erlang's n"), rate)


class Exponential(Gamma):
    """The exponential law, with survival function exp(-rate*x).

        Exponential(rate=...)
        Exponential(scale=...)

        f(x) = rate * exp(-rate*x),  x > 0

    The rate, which is 1/scale, is positive.

    >>> import symrisk as sr
    >>> from sympy import symbols
    >>> b, d = symbols("b d", positive=True)
    >>> sr.Exponential(rate=b).stop_loss(d)
    exp(-b*d)/b
    """

    def __new__(cls, *unnamed: Any, rate: Any = None, scale: Any = None) -> Exponential:
        return cls._rebuild(S.One, rate_from("Exponential", "", unnamed, rate, scale))

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return [rate_spelling(self.rate)]

    def _hazard(self, x: Expr) -> Expr:
        return self.rate

    def _stop_loss(self, k: Expr, d: Expr) -> Expr:
        return self._moment(k) * self._sf(d)

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        return self._moment(k) * GammaP(k, self.rate * u) if holds(less(0, k)) else None

    def _quantile(self, p: Expr) -> Expr:
        return -sp.log(1 - p) / self.rate

    def _tvar(self, p: Expr) -> Expr:
        return (1 - sp.log(1 - p)) / self.rate

    def _residual(self, d: Expr) -> Distribution:
        return self

    def _truncated(self, a: Expr, b: Expr) -> Distribution | None:
        return self + a if b is oo and holds(at_most(0, a)) else None

    def _equilibrium(self) -> Distribution:
        return self

    def _power_form(self, side: int) -> PowerForm | None:
        if side != LEFT:
            return None
        return PowerForm(Exponential, self.rate, lambda w: Exponential(rate=w))

    def _ranked_cumulant(self, j: Expr, k: Expr, n: Expr) -> Expr | None:
        """The spacings between the draws are independent exponentials."""
        if not is_order(j):
            return None
        if k.is_Integer and k <= _MAX_SPACINGS:
            total = factorial(j - 1) * sp.Add(*[(n - i) ** -j for i in range(k)])
        else:
            first, last = (sp.polygamma(j - 1, x, evaluate=False) for x in (n - k + 1, n + 1))
            total = (-1) ** j * (first - last)
        return total / self.rate**j

    def _ranked_laplace(self, s: Expr, k: Expr, n: Expr) -> Expr:
        return rising(n - k + 1, k) / rising(n - k + 1 + s / self.rate, k)
