"""The lognormal law."""

from __future__ import annotations

from typing import Any, Self

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE, REAL
from symrisk.core.protocol import RayBound
from symrisk.families.family import Family, Parameter
from symrisk.families.normal import Normal
from symrisk.numeric.refinement import rough
from symrisk.runtime.work import FORMULA_GUARD, working_precision
from symrisk.symbolic.held import exp, power
from symrisk.symbolic.special import NormalCdf, NormalQuantile, normal_density

_LANDMARK_BITS = 110  # so that the landmarks of a very narrow law stay apart


class LogNormal(Family):
    """The law of exp(Y), where Y is normal with mean mu and standard deviation sigma.

        LogNormal(mu, sigma)

        f(x) = exp(-(log(x) - mu)**2/(2*sigma**2)) / (x*sigma*sqrt(2*pi)),  x > 0

    mu is real, and sigma is positive. Every moment exists, but the mgf does not.
    """

    mu = Parameter(REAL)
    sigma = Parameter(POSITIVE)

    _vanishes_at_ends = True
    _sector = sp.pi

    def __new__(cls, mu: Any, sigma: Any) -> Self:
        return cls._rebuild(mu, sigma)

    def _tail_index(self, side: int) -> Expr:
        return oo

    def _zero_index(self) -> Expr:
        return oo

    def _stated_mgf_bound(self, side: int) -> Expr:
        return S.Zero

    def _landmarks(self) -> list[Any]:
        """Its usual quantiles, in Arb: as formulas they cost a tenth of a compound's VaR."""
        with working_precision(_LANDMARK_BITS + FORMULA_GUARD):
            mu, sigma = (rough(arg, _LANDMARK_BITS) for arg in self.args)
            return [(mu + sigma * z).exp() for z in (-6, -2, 0, 2, 6)]

    def _score(self, x: Expr, k: Any = 0) -> Expr:
        mu, sigma = self.args
        return (sp.log(x) - mu - k * sigma**2) / sigma

    def _cdf(self, x: Expr) -> Expr:
        return NormalCdf(self._score(x))

    def _sf(self, x: Expr) -> Expr:
        return NormalCdf(-self._score(x))

    def _pdf(self, x: Expr) -> Expr:
        return normal_density(self._score(x)) / (self.sigma * x)

    def _moment(self, k: Expr) -> Expr:
        mu, sigma = self.args
        return exp(k * mu + k**2 * sigma**2 / 2)

    def _cumulant(self, k: Expr) -> Expr | None:
        w = exp(self.sigma**2)
        shapes = {2: w - 1, 3: (w - 1) ** 2 * (w + 2), 4: (w - 1) ** 3 * ((w + 1) ** 3 + 3 * w + 5)}
        return self._moment(S.One) ** k * shapes[k] if k in shapes else None

    def _upper_moment(self, k: Expr, x: Expr) -> Expr:
        return self._moment(k) * NormalCdf(-self._score(x, k))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        return self._moment(k) * NormalCdf(self._score(x, k))

    def _quantile(self, p: Expr) -> Expr:
        mu, sigma = self.args
        return exp(mu + sigma * NormalQuantile(p))

    def _tvar(self, p: Expr) -> Expr:
        return self._moment(S.One) * NormalCdf(self.sigma - NormalQuantile(p)) / (1 - p)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return rng.lognormal(*self._numbers, size)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._rebuild(self.mu + sp.log(factor), self.sigma)

    def _powered(self, m: Expr, sign: int) -> Distribution:
        return LogNormal(m * self.mu, sign * m * self.sigma)

    def _logarithm(self) -> Distribution:
        return Normal(self.mu, self.sigma)

    def _mixed_over(self, parameter: Parameter, law: Distribution) -> Distribution | None:
        if not (parameter is LogNormal.mu and isinstance(law, Normal)):
            return None
        return LogNormal(law.mu, power(self.sigma**2 + law.sigma**2, S.Half))

    def _ray_bound(self, angle: Expr) -> RayBound:
        return RayBound(sp.pi, exp(angle**2 / (2 * self.sigma**2)), S.One, self, exp(self.mu))
