"""The equilibrium law, whose density is the survival function over the mean."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.builders.algebra.affine import Affine, sign_of_factor
from symrisk.builders.algebra.mixtures import Mixture, mixed, union
from symrisk.core import questions as q
from symrisk.core.asking import with_facts
from symrisk.core.distribution import Distribution, as_law
from symrisk.core.domains import POSITIVE, Ranged
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import transform
from symrisk.core.protocol import (
    RIGHT,
    RayBound,
    atoms_of,
    kinks_of,
    known_equilibrium,
    mgf_bound,
    mgf_exists,
    ray_bound,
    support_of,
    tail_index,
)
from symrisk.core.structure import Named
from symrisk.core.transforms import is_zero
from symrisk.errors import ParameterError
from symrisk.families.discrete import Discrete
from symrisk.runtime.guard import guarded
from symrisk.symbolic.conditions import at_most, cases, holds, less, prune
from symrisk.symbolic.held import power


@guarded
def equilibrium(X: Any) -> Distribution:
    """The law with density X.sf(x)/X.mean(), for a non-negative X with a finite mean.

    >>> import symrisk as sr
    >>> sr.equilibrium(sr.Pareto(3, 10))
    Pareto(2, 10)
    """
    law = as_law(X, "X")
    return with_facts(_simplified, [law], _finite_mean(law))


def _finite_mean(law: Distribution) -> list[Ranged]:
    index = tail_index(law, RIGHT)
    plain = index is not None and index.free_symbols and not index.has(oo)
    return [(part - 1, POSITIVE) for part in sp.Min.make_args(index)] if plain else []


def _simplified(law: Distribution) -> Distribution:
    mean = q.MOMENT(law, 1)
    if holds(less(support_of(law)[0], 0)) or mean in (0, oo):
        raise ParameterError(
            "an equilibrium law needs a non-negative law whose mean is positive and finite, "
            f"but {str(law)[:80]} starts at {support_of(law)[0]} and has the mean {mean}"
        )
    if (known := known_equilibrium(law)) is not None:
        return known
    if isinstance(law, Affine) and sign_of_factor(law) > 0 and law.offset == 0:
        return law.factor * _simplified(law.parent)
    if isinstance(law, Mixture) and not any(isinstance(part, Discrete) for part in law.laws):
        return mixed(
            (_simplified(part), w * q.MOMENT(part, 1) / mean) for part, w in law.components
        )
    return Equilibrium._raw(law)


class Equilibrium(Distribution):
    """The law whose density is the survival function of its `parent`, over its mean."""

    parent = Named[Distribution]()

    _name = "equilibrium"

    @classmethod
    def _rebuild(cls, *args: Any) -> Distribution:
        return equilibrium(*args)

    def _own_ranges(self) -> list[Ranged]:
        return _finite_mean(self.parent)

    def _over_mean(self, value: Expr) -> Expr:
        return prune(value) / q.MOMENT(self.parent, 1)

    def _support(self) -> tuple[Expr, Expr]:
        return S.Zero, support_of(self.parent)[1]

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        return union([[S.Zero], atoms_of(self.parent, low, high), kinks_of(self.parent, low, high)])

    def _landmarks(self) -> list[Expr]:
        return landmarks(self.parent)

    def _tail_index(self, side: int) -> Expr | None:
        index = tail_index(self.parent, side)
        return None if index is None else index - 1

    def _zero_index(self) -> Expr:
        return S.One

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        return mgf_bound(self.parent, side)

    def _mgf_exists(self, t: Expr) -> Boolean | None:
        return mgf_exists(self.parent, t)

    def _pdf(self, x: Expr) -> Expr:
        return self._over_mean(q.SF(self.parent, x))

    def _cdf(self, x: Expr) -> Expr:
        return self._over_mean(q.LIMITED_MOMENT(self.parent, 1, x))

    def _sf(self, x: Expr) -> Expr:
        return self._over_mean(q.STOP_LOSS(self.parent, 1, x))

    def _moment(self, k: Expr) -> Expr:
        return self._over_mean(q.MOMENT(self.parent, k + 1) / (k + 1))

    def _stop_loss(self, k: Expr, d: Expr) -> Expr:
        return self._over_mean(q.STOP_LOSS(self.parent, k + 1, d) / (k + 1))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        return self._over_mean(q.LIMITED_MOMENT(self.parent, k + 1, x) / (k + 1))

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        if not holds(at_most(0, k)):
            return None
        above = q.UPPER_MOMENT(self.parent, k + 1, x) - power(x, k + 1) * q.SF(self.parent, x)
        return self._over_mean(above / (k + 1))

    def _laplace(self, s: Expr) -> Expr:
        return cases(
            (S.One, is_zero(s)),
            (lambda: self._over_mean((1 - transform(self.parent, s)) / s), True),
        )

    def _scaled(self, factor: Expr) -> Distribution | None:
        scaled = factor * self.parent
        return None if isinstance(scaled, Affine) else equilibrium(scaled)

    def _ray_bound(self, angle: Expr) -> RayBound | None:
        """The survival function at z is at most the mass of the ray beyond z."""
        bound = ray_bound(self.parent, angle)
        if bound is None or bound.law != self.parent or support_of(self.parent)[0] != 0:
            return None
        return bound._replace(factor=bound.factor * bound.stretch, law=self, disc=None)
