"""The base of laws made from one parent, whose tails they keep unless they cut them off."""

from __future__ import annotations

from collections.abc import Iterable

import sympy as sp
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.builders.algebra.tables import table_of
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.nodes import Quantile
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    has_atoms,
    has_density,
    is_bounded,
    is_finite_at_mgf_bound,
    mgf_bound,
    mgf_exists,
    pgf_exists,
    tail_index,
)
from symrisk.core.structure import Named
from symrisk.families.discrete import Discrete, is_sorted
from symrisk.families.finite import Finite
from symrisk.symbolic.conditions import at_most, by_branch, current_facts, given, holds, less, prune
from symrisk.symbolic.held import substitute
from symrisk.symbolic.special import NormalQuantile

_MAX_ROWS = 500  # a longer sample is not turned into a table
_LEVEL = sp.Dummy("p", positive=True)


def numeric_table(law: Distribution, *points: Expr) -> Discrete | None:
    """The law as a `Discrete`, if it is a table whose values, and the points, are numbers."""
    if not isinstance(law, Finite) or any(point.free_symbols for point in points):
        return None
    table = table_of(law) if isinstance(law, Discrete) or len(law.values) <= _MAX_ROWS else None
    return table if table is not None and is_sorted(table) else None


def times(factor: Expr, value: Expr) -> Expr:
    """A positive factor times an answer, branch by branch, so that oo stays oo."""
    return by_branch(lambda branch: branch if branch.is_infinite else factor * branch, S(value))


def over(value: Expr, total: Expr) -> Expr:
    """An answer over a positive total, branch by branch."""
    return by_branch(lambda bottom: times(1 / bottom, prune(S(value))), total)


def within(points: Iterable[Expr] | None, low: Expr, high: Expr) -> list[Expr] | None:
    """The distinct points, without those known to lie outside the interval."""
    if points is None:
        return None

    def is_below(a: Expr, b: Expr) -> bool:
        if a.is_Rational and b.is_Rational:  # a sample has thousands of points
            return bool(a.p * b.q < b.p * a.q)
        return a is not oo and b is not S.NegativeInfinity and holds(less(a, b))

    def is_outside(x: Expr) -> bool:
        if x.is_Rational:
            return is_below(x, low) or is_below(high, x)
        return bool(x.is_infinite or holds(less(x, low) | less(high, x)))

    return list(dict.fromkeys(x for x in points if not is_outside(x)))


def quantile_formula(question: q.Question, law: Distribution, level: Expr) -> Expr | None:
    """A quantile at a level known to be inside (0, 1), if it has a formula.

    Otherwise the asker does better to search its own cdf, at the level that the user gave.
    """
    if has_atoms(law) and not (law.free_symbols or level.free_symbols):
        return None
    with given(less(_LEVEL, 1)):
        value = question(law, _LEVEL)
    tests = value.atoms(sp.core.relational.Relational)
    if value.has(Quantile) or any(test.has(_LEVEL) for test in tests):
        value = None if level.free_symbols else question(law, level)
        return None if value is None or value.has(Quantile) else value
    if level.as_coeff_Add()[0] == 1:  # it may be closer to 1 than any working precision tells
        value = value.xreplace({NormalQuantile(_LEVEL): -NormalQuantile(1 - _LEVEL)})
    return substitute(value, {_LEVEL: level})


class Derived(Distribution):
    """A law made from one `parent`, which is the first of its `args`."""

    parent = Named[Distribution]()

    _snaps_to_lattice = False

    @property
    def _has_density(self) -> bool:
        return has_density(self.parent)

    @property
    def _has_atoms(self) -> bool:
        return has_atoms(self.parent)

    @property
    def _finite_at_mgf_bound(self) -> bool:  # type: ignore[override]
        return is_finite_at_mgf_bound(self.parent)

    def _ends(self) -> tuple[Expr, Expr]:
        """The support, worked out afresh."""
        raise NotImplementedError

    def _support(self) -> tuple[Expr, Expr]:
        known = self.__dict__.setdefault("_supports", {})  # the facts in force may sharpen it
        facts = current_facts() if self.free_symbols else None
        if facts not in known:
            with q.recording():
                known[facts] = self._ends()
        return known[facts]

    def _tail_index(self, side: int) -> Expr | None:
        return oo if self._is_bounded(side) else tail_index(self.parent, side)

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        return mgf_bound(self.parent, side)

    def _mgf_exists(self, t: Expr) -> Boolean | None:
        bounded = [side for side in (LEFT, RIGHT) if self._is_bounded(side)]
        if len(bounded) == 2:
            return S.true
        inherited = mgf_exists(self.parent, t)
        if inherited is None:
            return super()._mgf_exists(t)
        cut = (side for side in bounded if not is_bounded(self.parent, side))
        return sp.Or(inherited, *[at_most(0, side * t) for side in cut])

    def _pgf_exists(self, z: Expr) -> Boolean | None:
        same = all(self._is_bounded(s) == is_bounded(self.parent, s) for s in (LEFT, RIGHT))
        return pgf_exists(self.parent, z) if same else super()._pgf_exists(z)
