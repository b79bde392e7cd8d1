"""The mean of a function of a total or of a wide count, by parts.

For a < c < b and a smooth g,

    E[g(X); a < X <= b] = g(c) P(a < X <= b) + the integral of g'(x) (S(x) - S(b)) from c to b
                                             - the integral of g'(x) (F(x) - F(a)) from a to c,

which needs no density and no list of the atoms. The errors are those of `tail_integrals`.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx
from sympy import Expr, oo

from symrisk.aggregate.continuous.float_lattices import is_final, on_float_lattices
from symrisk.aggregate.continuous.tail_integrals import (
    Tails,
    centre_of,
    has_costly_tails,
    is_a_wide_count,
    over_a_count,
    over_both_tails,
)
from symrisk.aggregate.continuous.tail_terms import (
    within_reach,
)
from symrisk.core import questions as q
from symrisk.core.breaks import in_order
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import applied
from symrisk.core.in_numbers import (
    X,
    is_one_formula,
    is_smooth_in_index,
)
from symrisk.core.protocol import (
    has_atoms,
    has_density,
    known_lattice,
    support_of,
)
from symrisk.core.questions import WithErrors, method
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.backends.numpy_backend import float_function
from symrisk.numeric.balls import Ball, is_half_right, widened
from symrisk.numeric.features import EndlessFeatures, features
from symrisk.numeric.float_quadrature import Floats
from symrisk.runtime.work import (
    SUM_GUARD,
    are_doubles_all,
    doubles_suffice,
    extra_precision,
    stall,
)
from symrisk.symbolic.conditions import given, holds, larger, less, prune, smaller


def _piece(
    law: Distribution, g: Expr, a: Expr, b: Expr, is_open: bool, size: Ball, spots: Sequence[Ball]
) -> Ball:
    """E[g(X); a < X <= b] for a smooth g, without the atom at b if the piece `is_open`."""
    if g == 0:
        return arb(0)
    value, slope = ball_function([X], g), ball_function([X], g.diff(X))
    below = enclose(q.CDF(law, a))
    above = enclose(q.SF(law, b) + (q.PMF(law, b) if is_open else 0))
    mass = (enclose(q.SF(law, a)) if holds(less(centre_of(law), a)) else 1 - below) - above
    tails = Tails(
        lambda c: value(enclose(c)) * mass,
        lambda x, p: slope(x) * (p - above),
        lambda x, p: slope(x) * (p - below),
    )
    return over_both_tails(law, tails, a, b, size, spots, is_linear=True)


def _on_lattices(law: Distribution, g: Expr) -> Ball | None:
    """For observed claims, or as a last resort: g(0) plus the sum of g's steps times S."""
    start = ball_function([X], g)(arb(0))
    if (has_density(law) and not are_doubles_all()) or not start.is_finite():
        return None
    values, slope = float_function([X], g), ball_function([X], g.diff(X))

    def over_cells(x: Floats, step: float, chances: Floats) -> WithErrors:
        (first, error), (last, _) = values(x), values(x + step)
        # The error of a value enters two steps, with opposite signs.
        return (last - first).real * chances, error * abs(np.diff(chances, prepend=0.0))

    size = abs(float(ball_function([X], g)(enclose(centre_of(law))) - start))
    area = on_float_lattices(law, over_cells, lambda x, p: slope(x) * p, size) if size else None
    value = None if area is None else start + area
    return value if is_final(law, value) else None


@method("integration by parts", q.EXPECTATION)
def by_parts(law: Distribution, g: sp.Lambda, low: Any, high: Any) -> Ball | None:
    if not (isinstance(low, Expr) and isinstance(high, Expr)) or g.has(sp.I):
        return None
    if not has_costly_tails(law):
        return None
    (first, last), expr = support_of(law), applied(g, X)
    expr = expr.rewrite([sp.Heaviside, sp.sign], sp.Piecewise)
    start, stop = larger(low, first), smaller(high, last)
    try:
        cuts, spots = kinks(expr, X), features(expr, X, start, stop)
    except EndlessFeatures:
        return None
    line = in_order([start, stop, *(c for c in cuts if holds(less(start, c) & less(c, stop)))])
    if line is None or not holds(less(start, stop)):
        return None
    pieces = []
    for a, b in pairwise(line):
        with given(less(a, X), less(X, b)):
            pieces.append((prune(expr), a, b))
    if not all(is_one_formula(p, X) and is_one_formula(p.diff(X), X) for p, _, _ in pieces):
        return None
    with q.recording():
        at_first = _at_atom(law, g, first) if holds(less(low, first)) else arb(0)
    if not at_first.is_finite():
        stall("the function has no finite value at an atom")
        return at_first
    whole = ball_function([X], expr)
    # The bulk comes first, since it shows how little the other pieces need.
    pieces.sort(key=lambda row: not holds(less(centre_of(law), row[2])))

    def compute() -> Ball:
        is_plain = (low, high) == (-oo, oo) and len(pieces) == 1 and not spots
        value = _on_lattices(law, pieces[0][0]) if is_plain and doubles_suffice() else None
        if value is not None:
            return value
        total = arb(0)
        for piece, a, b in pieces:
            near = whole(widened(enclose(b), enclose(b) * arb(2) ** -ctx.prec))
            jumps = b is not oo and not is_half_right(near) and has_atoms(law)
            total += _piece(law, piece, a, b, jumps, abs(total), spots)
            total += _at_atom(law, g, b) if jumps else 0
        return total + at_first

    with q.recording():
        return within_reach(law, compute)


@method("summation by parts", q.EXPECTATION)
def summed_by_parts(law: Distribution, g: sp.Lambda, low: Any, high: Any) -> Ball | None:
    expr = applied(g, X)
    if (low, high) != (-oo, oo) or g.has(sp.I) or not is_smooth_in_index(expr, X):
        return None
    if not is_a_wide_count(law):
        return None
    (first, last), step = support_of(law), enclose(known_lattice(law)[1])
    value = ball_function([X], expr)
    if any(holds(less(first, x)) for x in kinks(expr, X)) or not value(enclose(first)).is_finite():
        return None

    def term(x: Ball, chance: Ball) -> Ball:
        with extra_precision(SUM_GUARD):
            return (value(x + step) - value(x)) * chance

    return over_a_count(law, value, term, term, features(expr, X, first, last))


def _at_atom(law: Distribution, g: sp.Lambda, x: Expr) -> Ball:
    mass = q.PMF(law, x)
    return arb(0) if mass == 0 else enclose(mass) * enclose(applied(g, x))
