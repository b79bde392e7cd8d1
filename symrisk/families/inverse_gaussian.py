"""The inverse Gaussian law."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE
from symrisk.core.moments import is_order
from symrisk.core.protocol import RayBound
from symrisk.families.family import Family, Parameter
from symrisk.families.transformed_gamma import Levy
from symrisk.symbolic.held import exp, factorial, power, rising
from symrisk.symbolic.special import NormalCdf, normal_density

_MAX_TERMS_SHOWN = 20  # a higher moment is written as a Bessel function


class InverseGaussian(Family):
    """The inverse Gaussian (Wald) law, with variance mean**3/shape. Every moment exists.

        InverseGaussian(mean, shape)

        f(x) = sqrt(shape/(2*pi*x**3)) * exp(-shape*(x - mean)**2/(2*mean**2*x)),  x > 0

    Both parameters are positive. The mgf is finite up to shape/(2*mean**2), and at that point too.
    """

    _mean = Parameter(POSITIVE)
    shape = Parameter(POSITIVE)

    _vanishes_at_ends = True
    _finite_at_mgf_bound = True
    _sector = sp.pi / 2

    def __new__(cls, mean: Any, shape: Any) -> Self:
        return cls._rebuild(mean, shape)

    def _zero_index(self) -> Expr:
        return oo

    def _stated_mgf_bound(self, side: int) -> Expr:
        mean, shape = self.args
        return shape / (2 * mean**2)

    def _score(self, x: Expr, sign: int = -1) -> Expr:
        mean, shape = self.args
        return power(shape / x, S.Half) * (x / mean + sign)

    def _reflected(self, x: Expr) -> Expr:
        mean, shape = self.args
        return exp(2 * shape / mean) * NormalCdf(-self._score(x, 1))

    def _cdf(self, x: Expr) -> Expr:
        return NormalCdf(self._score(x)) + self._reflected(x)

    def _sf(self, x: Expr) -> Expr:
        return NormalCdf(-self._score(x)) - self._reflected(x)

    def _pdf(self, x: Expr) -> Expr:
        return power(self.shape / x, S.Half) * normal_density(self._score(x)) / x

    def _moment(self, k: Expr) -> Expr:
        mean, shape = self.args
        if k.is_Integer and abs(k) <= _MAX_TERMS_SHOWN:
            n = k - 1 if k > 0 else -k
            ratio = mean / (2 * shape)
            terms = (rising(n - j + 1, 2 * j) / factorial(j) * ratio**j for j in range(n + 1))
            return power(mean, k) * sp.Add(*terms)
        scaled_bessel = exp(shape / mean) * sp.besselk(k - S.Half, shape / mean)
        return power(2 * shape / (sp.pi * mean), S.Half) * power(mean, k) * scaled_bessel

    def _cumulant(self, k: Expr) -> Expr:
        mean, shape = self.args
        return mean * rising(S.Half, k - 1) * power(2 * mean**2 / shape, k - 1)

    def _partial(self, k: Expr, x: Expr, side: int) -> Expr | None:
        """A partial moment, by repeated integration by parts."""
        if not is_order(k):
            return None
        mean, shape = self.args
        # Each moment is held as its multiples of these three functions.
        basis = [NormalCdf(-side * self._score(x)), side * self._reflected(x), side * self._pdf(x)]
        before, last = [S.One, -S.One, S.Zero], [mean, mean, S.Zero]
        for j in range(2, k + 1):
            terms = zip(before, last, [0, 0, 2 * x**j], strict=True)
            following = [mean**2 * (a + ((2 * j - 3) * b + edge) / shape) for a, b, edge in terms]
            before, last = last, list(map(sp.expand_mul, following))
        return sp.Add(*[weight * part for weight, part in zip(last, basis, strict=True)])

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._partial(k, x, 1)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._partial(k, x, -1)

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        if k != 1:
            return None
        mean = self._mean
        return (mean - d) * NormalCdf(-self._score(d)) + (mean + d) * self._reflected(d)

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        if k != 1:
            return None
        mean = self._mean
        return u - (u - mean) * NormalCdf(self._score(u)) - (u + mean) * self._reflected(u)

    def _laplace(self, s: Expr) -> Expr:
        mean, shape = self.args
        return exp(shape / mean * (1 - power(1 + 2 * mean**2 * s / shape, S.Half)))

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return self._sample_sums(np.ones(size), rng)

    def _sample_sums(self, counts: Any, rng: Any) -> NDArray[Any] | None:
        # The two roots of a quadratic are reciprocal; the larger is found without cancelling.
        mean, shape = self._numbers
        y = rng.standard_normal(len(counts)) ** 2 * mean / (2 * shape * np.maximum(counts, 1))
        root = 1 + y + np.sqrt(y) * np.sqrt(y + 2)
        return mean * counts * np.where(rng.random(len(counts)) * (1 + root) < 1, root, 1 / root)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(*[arg * factor for arg in self.args])

    def _summed(self, n: Expr) -> Distribution | None:
        return self._raw(n * self._mean, n**2 * self.shape)

    def _sum_key(self) -> Hashable:
        return InverseGaussian, self._stated_mgf_bound(1)

    def _merged(self, terms: Sequence[Any]) -> Distribution | None:
        total = sp.Add(*[term._mean for term in terms])
        return self._raw(total, 2 * self._stated_mgf_bound(1) * total**2)

    def _tilted(self, h: Expr) -> Distribution:
        mean, shape = self.args
        room = 1 - 2 * h * mean**2 / shape
        return Levy(shape) if room == 0 else InverseGaussian(mean / power(room, S.Half), shape)

    def _ray_bound(self, angle: Expr) -> RayBound:
        mean, shape = self.args
        cos = sp.cos(angle)
        return RayBound(sp.pi / 2, exp(shape / mean) / sp.sqrt(cos), cos, Levy._raw(shape), mean)
