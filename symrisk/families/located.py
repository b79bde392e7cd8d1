"""Pareto-like laws that start at a point of the user's choice."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE, REAL
from symrisk.core.moments import is_order
from symrisk.core.nodes import OpenNode
from symrisk.core.protocol import RIGHT, RayBound, ray_bound, tail_index, zero_index
from symrisk.core.tails import shifted_moment
from symrisk.families.beta import GeneralizedBeta
from symrisk.families.family import Family, Parameter
from symrisk.families.gamma import Exponential
from symrisk.families.pareto import Pareto
from symrisk.families.pareto1 import Pareto1
from symrisk.families.transformed_beta import TransformedBeta
from symrisk.families.uniform import Uniform
from symrisk.symbolic.conditions import NoFormula, at_most, cases, equal, holds, less
from symrisk.symbolic.held import exp, factorial, power


class _Located(Family):
    """A law from 0, moved to start elsewhere."""

    @property
    def _start(self) -> Expr:
        raise NotImplementedError

    def _unmoved(self, formula: Callable[[Any], Expr | None]) -> Expr | None:
        """A formula in the law of X - start."""
        raise NotImplementedError

    def _asked(self, question: q.Question, *args: Expr) -> Expr | None:
        value = self._unmoved(lambda law: question(law, *args))
        return None if value is None or value.has(OpenNode) else value

    def _moved(self, question: q.Question, k: Expr, *points: Expr) -> Expr | None:
        """A kind of moment, by the binomial theorem."""
        points = tuple(point - self._start for point in points)
        if self._start == 0:
            return self._asked(question, k, *points)
        return shifted_moment(k, self._start, lambda j: self._asked(question, j, *points))

    def _moment(self, k: Expr) -> Expr | None:
        return self._moved(q.MOMENT, k)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._moved(q.UPPER_MOMENT, k, x)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._moved(q.LOWER_MOMENT, k, x)

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        return self._moved(q.LIMITED_MOMENT, k, u)

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        return self._asked(q.STOP_LOSS, k, d - self._start)

    def _cumulant(self, k: Expr) -> Expr | None:
        return self._asked(q.CUMULANT, k) if is_order(k) and k > 1 else None

    def _laplace(self, s: Expr) -> Expr | None:
        value = self._unmoved(lambda law: law._laplace(s))
        return None if value is None else exp(-self._start * s) * value


class FellerPareto(_Located):
    """minimum + TransformedBeta(shape1, shape2, shape3, scale).

        FellerPareto(minimum, shape1, shape2, shape3, scale)

        f(x) = shape2 * u**shape3 / ((x - minimum) * (1 + u)**(shape1 + shape3) * B),  x > minimum
        u = ((x - minimum)/scale)**shape2
        B = beta(shape1, shape3)

    The minimum is real, and the other parameters are positive. Pareto IV has shape3 = 1; Pareto III
    also has shape1 = 1; Pareto II has shape2 = shape3 = 1. Moments of positive order exist below
    shape1*shape2.
    """

    minimum = Parameter(REAL)
    shape1 = Parameter(POSITIVE)
    shape2 = Parameter(POSITIVE)
    shape3 = Parameter(POSITIVE)
    scale = Parameter(POSITIVE)

    def __new__(cls, minimum: Any, shape1: Any, shape2: Any, shape3: Any, scale: Any) -> Self:
        return cls._rebuild(minimum, shape1, shape2, shape3, scale)

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        minimum, alpha, gamma, tau, scale = args
        if minimum == 0:
            return TransformedBeta._rebuild(*args[1:])
        if gamma == tau == 1 and minimum == scale:
            return Pareto1._raw(alpha, scale)
        return (
            GPD(1 / alpha, scale / alpha, minimum)
            if gamma == tau == 1 and alpha.is_number
            else None
        )

    @property
    def _start(self) -> Expr:
        return self.minimum

    @property
    def _excess(self) -> Any:
        return TransformedBeta._rebuild(*self.args[1:])

    def _unmoved(self, formula: Callable[[Any], Expr | None]) -> Expr | None:
        return formula(self._excess)

    @property
    def _sector(self) -> Expr:  # type: ignore[override]
        return self._excess._sector

    def _support(self) -> tuple[Expr, Expr]:
        return self._start, oo

    def _tail_index(self, side: int) -> Expr:
        return tail_index(self._excess, side)

    def _zero_index(self) -> Expr:
        at_start = zero_index(self._excess)
        return cases((oo, less(0, self._start)), (1, less(self._start, 0)), (at_start, True))

    def _cdf(self, x: Expr) -> Expr | None:
        return self._excess._cdf(x - self._start)

    def _sf(self, x: Expr) -> Expr:
        return self._excess._sf(x - self._start)

    def _pdf(self, x: Expr) -> Expr:
        return self._excess._pdf(x - self._start)

    def _hazard(self, x: Expr) -> Expr | None:
        return self._excess._hazard(x - self._start)

    def _quantile(self, p: Expr) -> Expr:
        return self._start + q.QUANTILE(self._excess, p)

    def _tvar(self, p: Expr) -> Expr:
        return self._start + q.TVAR(self._excess, p)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return self._numbers[0] + self._excess._sample(size, rng)

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(self._start * factor, *self.args[1:-1], self.scale * factor)

    def _shifted(self, offset: Expr) -> Distribution | None:
        return self._rebuild(self._start + offset, *self.args[1:])

    def _ray_bound(self, angle: Expr) -> RayBound | None:
        return ray_bound(self._excess, angle)


class GPD(_Located):
    """The generalised Pareto law of extreme value theory.

        GPD(shape, scale, location=0)

        f(x) = (1 + shape*z)**(-1/shape - 1) / scale,  z > 0 and 1 + shape*z > 0
        z = (x - location)/scale

    The shape and the location are real, and the scale is positive. The survival function is
    (1 + shape*z)**(-1/shape), or the exponential limit for shape 0. A negative shape bounds it
    above. The moment of order k > 0 exists when k*shape < 1.

    With a positive number for its shape it comes back as a Pareto law, whose `shape` is 1/shape.

    >>> import symrisk as sr
    >>> sr.GPD(-0.5, 3).mean(), sr.GPD(0.5, 3)
    (2, Pareto(2, 6))
    """

    shape = Parameter(REAL)
    scale = Parameter(POSITIVE)
    location = Parameter(REAL)

    def __new__(cls, shape: Any, scale: Any, location: Any = 0) -> Self:
        return cls._rebuild(shape, scale, location)

    @classmethod
    def _special_case(cls, *args: Expr) -> Distribution | None:
        shape, scale, location = args
        if shape == -1:
            return Uniform._raw(location, location + scale)
        if shape == location == 0:
            return Exponential(scale=scale)
        if shape.is_number and holds(less(0, shape)) and location in (0, scale / shape):
            return (Pareto if location == 0 else Pareto1)._raw(1 / shape, scale / shape)
        return None

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return super()._spelling()[: 2 if self._start == 0 else 3]

    @property
    def _start(self) -> Expr:
        return self.location

    def _unmoved(self, formula: Callable[[Any], Expr | None]) -> Expr | None:
        shape, scale, _ = self.args
        one = S.One
        try:
            return cases(
                (lambda: formula(Pareto._raw(1 / shape, scale / shape)), less(0, shape)),
                (lambda: formula(Exponential._raw(one, 1 / scale)), equal(shape, 0)),
                (lambda: formula(GeneralizedBeta._raw(one, -1 / shape, one, -scale / shape)), True),
            )
        except NoFormula:
            return None

    @property
    def _sector(self) -> Expr | None:  # type: ignore[override]
        return sp.pi / 2 if holds(at_most(0, self.shape)) else None

    def _support(self) -> tuple[Expr, Expr]:
        shape, scale, start = self.args
        return start, cases((lambda: start - scale / shape, less(shape, 0)), (oo, True))

    def _tail_index(self, side: int) -> Expr:
        shape = self.shape
        return cases((lambda: 1 / shape, less(0, shape)), (oo, True)) if side == RIGHT else oo

    def _moment_condition(self, k: Expr, side: int) -> Boolean | None:
        return less(k * self.shape, 1) if side == RIGHT and holds(less(0, k)) else None

    def _zero_index(self) -> Expr | None:
        return S.One if self._start == 0 else super()._zero_index()

    def _stated_mgf_bound(self, side: int) -> Expr:
        shape, scale, _ = self.args
        return cases((0, less(0, shape)), (1 / scale, equal(shape, 0)), (oo, True))

    def _mgf_exists(self, t: Expr) -> Boolean:
        shape, scale, _ = self.args
        return at_most(t, 0) | less(shape, 0) | (equal(shape, 0) & less(t, 1 / scale))

    def _sf_power(self, x: Expr, exponent: Expr) -> Expr:
        shape, scale, start = self.args
        z = (x - start) / scale
        return cases(
            (lambda: exp(-z), equal(shape, 0)),
            (lambda: power(1 + shape * z, sp.expand_mul(-exponent / shape)), True),
        )

    def _sf(self, x: Expr) -> Expr:
        return self._sf_power(x, S.One)

    def _pdf(self, x: Expr) -> Expr:
        return self._sf_power(x, 1 + self.shape) / self.scale

    def _hazard(self, x: Expr) -> Expr:
        shape, scale, start = self.args
        return 1 / (scale + shape * (x - start))

    def _unit_moment(self, k: Expr) -> Expr:
        return factorial(k) / sp.Mul(*[1 - j * self.shape for j in range(1, k + 1)])

    def _moment(self, k: Expr) -> Expr | None:
        _, scale, start = self.args
        value = shifted_moment(k, start, lambda j: scale**j * self._unit_moment(j))
        return super()._moment(k) if value is None else value

    def _cumulant(self, k: Expr) -> Expr | None:
        shape, scale, _ = self.args
        return scale**2 / ((1 - shape) ** 2 * (1 - 2 * shape)) if k == 2 else None

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        if not is_order(k):
            return super()._stop_loss(k, d)
        return self._unit_moment(k) * self._sf(d) / self._hazard(d) ** k

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return None if is_order(k) else super()._upper_moment(k, x)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return None if k == 1 else super()._lower_moment(k, x)

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        if k != 1:
            return super()._limited_moment(k, u)
        shape, scale, start = self.args
        return cases(
            (lambda: start + scale * sp.log(1 + (u - start) / scale), equal(shape, 1)),
            (lambda: start + scale * (1 - self._sf_power(u, 1 - shape)) / (1 - shape), True),
        )

    def _quantile(self, p: Expr) -> Expr:
        shape, scale, start = self.args
        return cases(
            (lambda: start - scale * sp.log(1 - p), equal(shape, 0)),
            (lambda: start + scale * (power(1 - p, -shape) - 1) / shape, True),
        )

    def _tvar(self, p: Expr) -> Expr:
        shape, scale, start = self.args
        return (self._quantile(p) + scale - shape * start) / (1 - shape)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        shape, scale, start = self._numbers
        draws = rng.exponential(size=size)
        with np.errstate(over="ignore"):
            return start + scale * (np.expm1(shape * draws) / shape if shape else draws)

    def _scaled(self, factor: Expr) -> Distribution | None:
        shape, scale, start = self.args
        return self._raw(shape, scale * factor, start * factor)

    def _shifted(self, offset: Expr) -> Distribution | None:
        return self._rebuild(*self.args[:2], self._start + offset)

    def _residual(self, d: Expr) -> Distribution:
        return GPD(self.shape, self.scale + self.shape * (d - self.location))

    def _ray_bound(self, angle: Expr) -> RayBound | None:
        shape, scale, _ = self.args
        if not holds(at_most(0, shape)):
            return None
        return ray_bound(
            Pareto._raw(1 / shape, scale / shape) if shape else Exponential(scale=scale), angle
        )
