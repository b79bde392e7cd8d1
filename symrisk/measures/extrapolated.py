"""The distorted tail of a compound sum with kinks without end, from finer and finer lattices.

The measure is the integral of g(S(x)), which on a lattice of step h is h times a sum. All the
kinks are multiples of one step, which each lattice divides. The error is then a power series in h
from h^2 up, and is extrapolated away. What is left is estimated from the last two changes.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import accumulate, islice

from flint import arb, ctx
from sympy import log

from symrisk.aggregate.lattice.ball_masses import ball_masses
from symrisk.aggregate.lattice.extent import extent
from symrisk.aggregate.lattice.plan import plan_of
from symrisk.builders.algebra.compounds import Compound, compound
from symrisk.builders.counts.discretization import discretize
from symrisk.core import questions as q
from symrisk.core.breaks import breaks
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import BallFunction, formula
from symrisk.core.protocol import RIGHT, has_density, is_nonnegative, mgf_bound
from symrisk.families.finite import common_step
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, ball_sum, widened
from symrisk.numeric.extrapolation import Sample, limits
from symrisk.runtime.work import (
    SUM_GUARD,
    extra_precision,
    note,
    stall,
)
from symrisk.symbolic.held import floor

_CELLS = (2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64)
_MAX_POINTS, _MAX_COARSEST = 40_000, 8
_GUARD_BITS = 40  # extrapolation magnifies rounding, and the tail that is cut off
_TOLERATED_LOSS = 20  # bits, which the guard bits of an evaluation absorb


def _area(
    lattice: Distribution, distort: BallFunction, depth: int, least: int
) -> tuple[Ball, int] | None:
    """The measure of a lattice law, up to where its tail is 2**-depth, and the points used."""
    plan = plan_of(lattice)
    if plan is None:
        return None
    n = least or int(extent(plan.node, 2.0**-depth))
    while n <= _MAX_POINTS:
        with extra_precision(depth + _GUARD_BITS + SUM_GUARD):
            tails = [1 - cdf for cdf in accumulate(ball_masses(plan.node, n))]
        end = next((k for k, tail in enumerate(tails) if tail < arb(2) ** -depth), None)
        if end is not None:
            with extra_precision(_GUARD_BITS):
                area = ball_sum(distort(+tail) for tail in tails[:end])
                return enclose(plan.origin) + enclose(plan.step) * area, end
        n = 3 * n // 2 + 1
    return None


def by_lattices(law: Distribution, distort: BallFunction) -> Ball | None:
    """The integral of a smooth distortion of S, or None if the law is not of this kind."""
    if not isinstance(law, Compound) or not has_density(law) or breaks(law) is not None:
        return None
    claims, points = law.claims, breaks(law.claims)
    step = common_step(points) if points and is_nonnegative(claims) else None
    negligible = arb(2) ** (-_GUARD_BITS - ctx.prec)
    depth = next((n for n in range(32, 1000, 16) if distort(arb(2) ** -n) < negligible), None)
    if step is None or depth is None or mgf_bound(claims, RIGHT) in (None, 0):
        return None
    coarsest = int(floor(step / q.MOMENT(claims, 1))) + 1  # it must resolve the claims themselves
    if coarsest > _MAX_COARSEST or formula(q.SF, claims).has(log):  # no power series in h
        return None

    def areas() -> Iterator[Sample]:
        reach = 0.0
        for cells in (coarsest * n for n in _CELLS):
            lattice = compound(law.frequency, discretize(claims, step / cells, "mean_preserving"))
            if (found := _area(lattice, distort, depth, int(reach * cells))) is None:
                return
            yield cells, found[0]
            reach = (found[1] + 2) / cells

    best, wanted = None, arb(2) ** (_TOLERATED_LOSS - ctx.prec)
    # The first limit's changes involve a value that was not extrapolated at all.
    for value, change, earlier in islice(limits(areas(), spacing=1), 1, None):
        note("finer and finer lattices, extrapolated", certified=False)
        error = 4 * (change + earlier).upper()
        best = widened(value, error)
        if error < wanted * abs(value):
            return best
    if best is not None:
        stall("the lattices that stand for a law with so many kinks cannot be made finer")
    return best
