"""The points at which a law's cdf jumps or bends, in order."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cmp_to_key
from itertools import islice

from sympy import Expr, oo

from symrisk.core.protocol import (
    Law,
    atoms_of,
    equivalent_of,
    has_density,
    kinks_of,
    lattice_of,
    snaps_to_lattice,
    support_of,
)
from symrisk.core.questions import (
    PMF,
    QUANTILE,
    RIGHT_QUANTILE,
)
from symrisk.numeric.node import NumericNode
from symrisk.symbolic.conditions import at_most, equal, holds, less
from symrisk.symbolic.held import floor

MAX_TERMS_WRITTEN = 40


def lattice_floor(law: Law, x: Expr) -> Expr:
    """For a law wholly on a lattice, the last point of the lattice up to x; otherwise x."""
    lattice = None if has_density(law) or not snaps_to_lattice(law) else lattice_of(law)
    if lattice is None or (x.free_symbols and equivalent_of(law) is not None):
        return x
    if getattr(x, "question", None) in (QUANTILE, RIGHT_QUANTILE) and x.args[0] == law:
        return x
    origin, step = lattice
    return origin + step * floor((x - origin) / step)


def few_atoms(law: Law, low: Expr, high: Expr) -> list[Expr] | None:
    """The atoms of a discrete law in (low, high], if there are few and their masses are known."""
    if has_density(law) or any(end.free_symbols or end.has(NumericNode) for end in (low, high)):
        return None
    atoms = atoms_of(law, low, high)
    if atoms is None:
        return None
    inside = (a for a in atoms if holds(less(low, a) & at_most(a, high)))
    few = list(islice(inside, MAX_TERMS_WRITTEN + 1))
    if len(few) > MAX_TERMS_WRITTEN or any(atom.free_symbols for atom in atoms):
        return None
    return None if any(PMF(law, a).has(NumericNode) for a in reversed(few)) else few


class _Unordered(Exception):
    """The order of two symbolic points is not known."""


def in_order(points: Sequence[Expr]) -> list[Expr] | None:
    """Distinct points in rising order, or None if the facts do not give their order."""

    def compare(a: Expr, b: Expr) -> int:
        if holds(equal(a, b)):
            return 0
        if holds(at_most(a, b)) or holds(at_most(b, a)):
            return -1 if holds(at_most(a, b)) else 1
        raise _Unordered

    distinct = list(dict.fromkeys(points))
    if all(point.is_Rational for point in distinct):
        return sorted(distinct)
    try:
        line = sorted(distinct, key=cmp_to_key(compare))
        return [b for a, b in zip([None, *line], line, strict=False) if a is None or compare(a, b)]
    except _Unordered:
        return None


def breaks(law: Law, low: Expr = -oo, high: Expr = oo, most: float = math.inf) -> list[Expr] | None:
    """The points from low to high at which the cdf is not analytic, in order."""
    atoms = atoms_of(law, low, high)
    kinks = None if atoms is None else kinks_of(law, low, high)
    if atoms is None or kinks is None:
        return None
    first, last = support_of(law)
    if len(atoms) + len(kinks) > most:
        return None

    def is_outside(x: Expr) -> bool:
        return any(holds(less(*pair)) for pair in ((x, low), (x, first), (high, x), (last, x)))

    return in_order([x for x in (*atoms, *kinks) if not is_outside(x)])
