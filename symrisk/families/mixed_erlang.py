"""Mixtures of Erlang laws with one rate."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Self

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.functions.combinatorial.numbers import stirling

from symrisk.core import questions as q
from symrisk.core.breaks import MAX_TERMS_WRITTEN
from symrisk.core.distribution import Distribution
from symrisk.core.domains import POSITIVE, Ranged
from symrisk.core.landmarks import landmarks
from symrisk.core.moments import is_order
from symrisk.core.nodes import generating
from symrisk.core.protocol import (
    RIGHT,
    RayBound,
    atoms_of,
    is_finite_at_mgf_bound,
    is_integer_valued,
    is_nonnegative,
    mgf_bound,
    support_of,
    tail_index,
)
from symrisk.core.questions import Method
from symrisk.core.sampling import draw
from symrisk.core.structure import Named
from symrisk.errors import ParameterError
from symrisk.families.binomial import Binomial
from symrisk.families.discrete import Constant, Discrete, from_rows
from symrisk.families.erlang_series import poisson_average
from symrisk.families.family import Family, rate_from, rate_spelling
from symrisk.families.gamma import Gamma
from symrisk.families.negative_binomial import NegativeBinomial
from symrisk.families.ray_bounds import of_a_gamma_power
from symrisk.symbolic.conditions import by_branch, given, larger, less
from symrisk.symbolic.exact import exact_weights
from symrisk.symbolic.held import exp, factorial, power
from symrisk.symbolic.tidy import tidy

_MAX_DEGREE = 12  # of the polynomial that a survival function is written with


class MixedErlang(Family):
    """A gamma law whose shape is a random count.

        MixedErlang(weights, rate=...)
        MixedErlang(weights, scale=...)

        f(x) = the sum over n >= 1 of w(n) * rate**n * x**(n - 1) * exp(-rate*x) / (n - 1)!

    The density is for x > 0, and w(n) is the probability of the shape n. The rate, which is
    1/scale, is positive. `weights` lists the probabilities of the shapes 1, 2, ..., or is a count
    law for the shape, where shape 0 is an atom at 0. As an attribute it is always that law. A
    moment of positive order exists if the shape's does.

    >>> import symrisk as sr
    >>> sr.MixedErlang([0.5, 0.5], rate=1).sf(2)
    2*exp(-2)
    """

    #: The law of the shape, also if a list of probabilities was given.
    weights = Named[Distribution]()
    rate = Named[Expr]()

    _sector = sp.pi / 2

    def __new__(cls, weights: Any, *unnamed: Any, rate: Any = None, scale: Any = None) -> Self:
        rate = rate_from("MixedErlang", "weights, ", unnamed, rate, scale)
        if not isinstance(weights, Distribution):
            masses = exact_weights(weights, "MixedErlang's weights")
            weights = from_rows((S(shape), mass) for shape, mass in enumerate(masses, 1))
        return cls._rebuild(weights, rate)

    @classmethod
    def _rebuild(cls, *values: Any) -> Any:
        shape, rate = values[0], POSITIVE.check(values[1], "MixedErlang's rate")
        if not (is_integer_valued(shape) and is_nonnegative(shape)):
            raise ParameterError(
                f"MixedErlang's shape follows {str(shape)[:200]}, but it must be a count law: "
                "one on 0, 1, 2, ..."
            )
        if isinstance(shape, Constant):
            return shape if shape.mean() == 0 else Gamma._rebuild(shape.mean(), rate)
        return cls._raw(shape, rate)

    @property
    def scale(self) -> Expr:
        """1/rate."""
        return 1 / self.rate

    def _own_ranges(self) -> list[Ranged]:
        return [(self.rate, POSITIVE)]

    def _spelling(self) -> list[tuple[str | None, Any]]:
        shape: Distribution | list[Expr] = self.weights
        rows = self._rows()
        if isinstance(shape, Discrete) and rows and 0 < min(rows) <= max(rows) <= MAX_TERMS_WRITTEN:
            shape = [rows.get(S(n), S.Zero) for n in range(1, max(rows) + 1)]
        return [(None, shape), rate_spelling(self.rate)]

    def _rows(self) -> dict[Expr, Expr] | None:
        """The shapes and their weights, if they are few enough to write out."""
        shapes = atoms_of(self.weights)
        if shapes is None or len(shapes) > MAX_TERMS_WRITTEN:
            return None
        if not all(shape.is_Integer for shape in shapes):
            return None
        masses = {shape: q.PMF(self.weights, shape) for shape in shapes}
        return {shape: mass for shape, mass in masses.items() if mass != 0}

    def _gammas(self) -> list[tuple[Expr, Any]] | None:
        """The continuous part as a finite mixture of gamma laws."""
        if isinstance(self.weights, NegativeBinomial):
            r, p = self.weights.args
            if r.is_Integer and r <= _MAX_DEGREE:  # each of r geometric sums is 0 or exponential
                return self._raw(Binomial(r, 1 - p), p * self.rate)._gammas()
        rows = self._rows()
        if rows is None:
            return None
        return [(mass, Gamma._rebuild(n, self.rate)) for n, mass in rows.items() if n != 0]

    def _mixed(self, question: q.Question, *args: Expr) -> Expr | None:
        parts = self._gammas()
        if parts is None:
            return None
        inside = [] if question is q.MOMENT or args[-1].is_number else [less(0, args[-1])]
        with given(*inside):  # each formula holds at 0 too
            return sp.Add(*[mass * question(law, *args) for mass, law in parts])

    def _polynomial(self, x: Expr, weight: Any) -> Expr | None:
        """E[weight(K)] for a Poisson count K of mean rate*x, if the shapes are small."""
        rows = self._rows()
        if rows is None or max(rows) > _MAX_DEGREE:
            return None
        y = self.rate * x
        return exp(-y) * sp.Add(*[weight(k) * power(y, k) / factorial(k) for k in range(max(rows))])

    @property
    def _has_atoms(self) -> bool:
        return q.PMF(self.weights, 0) != 0

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr]:
        return [S.Zero] if self._has_atoms else []

    def _tail_index(self, side: int) -> Expr | None:
        return tail_index(self.weights, side)

    def _zero_index(self) -> Expr:
        return larger(support_of(self.weights)[0], S.One)

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        bound = mgf_bound(self.weights, RIGHT)
        return None if bound is None else by_branch(lambda b: self.rate * (1 - exp(-b)), bound)

    @property
    def _finite_at_mgf_bound(self) -> bool:  # type: ignore[override]
        return is_finite_at_mgf_bound(self.weights) and mgf_bound(self.weights, RIGHT) is not oo

    def _landmarks(self) -> list[Expr]:
        shapes = [n for n in landmarks(self.weights) if n > 1] or [S.One]
        return [(n + j * sp.ceiling(sp.sqrt(n))) / self.rate for n in shapes for j in (-4, 0, 4)]

    def _pmf(self, x: Expr) -> Expr:
        return q.PMF(self.weights, 0)

    def _sf(self, x: Expr) -> Expr | None:
        value = self._polynomial(x, lambda k: q.SF(self.weights, k))
        return self._mixed(q.SF, x) if value is None else value

    def _cdf(self, x: Expr) -> Expr | None:
        rows = self._rows()
        if rows is None or max(rows) <= _MAX_DEGREE:
            return None
        return self._pmf(x) + self._mixed(q.CDF, x)

    def _pdf(self, x: Expr) -> Expr | None:
        value = self._polynomial(x, lambda k: self.rate * q.PMF(self.weights, k + 1))
        return self._mixed(q.PDF, x) if value is None else value

    def _moment(self, k: Expr) -> Expr | None:
        if not is_order(k):
            return self._mixed(q.MOMENT, k)
        terms = (stirling(k, j, kind=1) * q.MOMENT(self.weights, j) for j in range(1, k + 1))
        return tidy(sp.Add(*terms) * power(self.rate, -k))

    def _cumulant(self, k: Expr) -> Expr | None:
        if not is_order(k):
            return None
        terms = (stirling(k, j, kind=1) * q.CUMULANT(self.weights, j) for j in range(1, k + 1))
        return tidy(sp.Add(*terms) * power(self.rate, -k))

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        if k == 1:
            value = self._polynomial(d, lambda n: q.STOP_LOSS(self.weights, 1, n) / self.rate)
            if value is not None:
                return value
        return self._mixed(q.STOP_LOSS, k, d)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._mixed(q.UPPER_MOMENT, k, x)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._mixed(q.LOWER_MOMENT, k, x)

    def _laplace(self, s: Expr) -> Expr:
        return generating(self.weights, self.rate / (self.rate + s))

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        if not hasattr(rng, "gamma"):
            return None
        return rng.gamma(draw(self.weights, size, rng), float(1 / self.rate))

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._raw(self.weights, self.rate / factor)

    def _methods(self) -> Sequence[Method]:
        return (poisson_average,)

    def _ray_bound(self, angle: Expr) -> RayBound | None:
        most = support_of(self.weights)[1]
        if most is oo or self._has_atoms:
            return None
        return of_a_gamma_power(self, angle, most, S.One, 1 / self.rate)
