"""Where the atoms and kinks of a sum lie."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from sympy import Expr, S, oo

from symrisk.core.protocol import MAX_ATOMS
from symrisk.symbolic.conditions import holds, less


def sums_of(choices: Iterable[Sequence[Expr] | None], high: Expr = oo) -> list[Expr] | None:
    """Every sum of one point from each list, or None if there are too many.

    Sums above `high` are dropped on the way, so a finite one needs points that are not negative.
    """
    totals = {S.Zero: None}
    for points in choices:
        if points is None or len(totals) * len(points) > 50 * MAX_ATOMS:
            return None
        sums = dict.fromkeys(total + point for total in totals for point in points)
        totals = {total: None for total in sums if not holds(less(high, total))}
        if len(totals) > MAX_ATOMS:
            return None
    return list(totals)


def repeated_sums(points: Sequence[Expr] | None, most: Expr, high: Expr) -> list[Expr] | None:
    """Every sum up to `high` of at most so many of the points, with repeats."""
    if points is None or len(points) > MAX_ATOMS:
        return None
    steps = [point for point in points if point != 0]
    if not all(holds(less(0, step)) for step in steps):
        high = oo
    endless = high.is_infinite or high.free_symbols or any(step.free_symbols for step in steps)
    if steps and endless and not (most.is_Integer and most < MAX_ATOMS):
        return None
    totals, latest, taken = {S.Zero: None}, [S.Zero], 0
    while latest and not holds(less(most, taken + 1)):
        found = sums_of([latest, steps], high)
        if found is None or len(totals) > MAX_ATOMS:
            return None
        latest, taken = [total for total in found if total not in totals], taken + 1
        totals.update(dict.fromkeys(latest))
    return list(totals)
