"""Means over a discretised law: sums over the whole lattice, however fine or heavy-tailed.

The mass at kh is S((k - 1)h) - S(kh), where S is the lattice law's survival function with its
formula continued between the points. Summed by parts, a mean of g is the sum of g's rises times S,
which `numeric.proved_summation` takes. Failing that, the terms are added one by one near each
kink and narrow peak, and in between by Gregory's formula, with the errors of `numeric.summation`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import sympy as sp
from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.aggregate.lattice.plan import Single
from symrisk.aggregate.lattice.summand_masses import at_index, single_balls
from symrisk.builders.counts.discretization import Discretized
from symrisk.core import questions as q
from symrisk.core.breaks import breaks
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import X
from symrisk.core.landmarks import landmarks
from symrisk.core.protocol import (
    RIGHT,
    is_bounded,
    stored_sf,
    support_of,
)
from symrisk.core.questions import Method, method
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import Ball, log2
from symrisk.numeric.estimates import unproved_steps
from symrisk.numeric.exact_points import by_ends, exactly
from symrisk.numeric.proved_quadrature import is_proof_wanted
from symrisk.numeric.proved_summation import proved_sum
from symrisk.numeric.summation import Term, euler_sum, feature_margin, gregory_sum
from symrisk.runtime.work import SUM_GUARD, current_ledger, extra_precision, new_ledger, note
from symrisk.symbolic.conditions import given, less
from symrisk.symbolic.held import floor, substitute
from symrisk.symbolic.special import NumberSlot

_ZERO = arb(0)
_INDEX = NumberSlot("k", positive=True)
_SHORT = 1000  # so few terms are added one by one, whatever their formula
_MAX_EXPANDED = 20  # a higher whole power is not written out
_MAX_DIRECT = 200_000
_MAX_INDEX_BITS = 50_000  # a quadrature to infinity asks for terms at indices of any size
_MASS_GUARD = 16  # bits, for the sum of the terms that are added one by one


def _rise(y: Expr, order: Expr) -> Expr:
    """(y + 1)**order - y**order, in a form that does not cancel."""
    if order.is_Integer and order <= _MAX_EXPANDED:
        return sp.Add(*[math.comb(order, j) * y**j for j in range(order)])
    return y**order * ((1 + 1 / y) ** order - 1)


def _by_parts(
    law: Discretized, shift: Expr, order: Expr, first: int, last: int | None, sf: Term
) -> Ball | None:
    """The sum of (k - shift)**order times the mass at kh, from `first` to `last`, proved."""
    base, h, power = law.parent, law.step, _powers(order)
    marks = [int(floor(mark / h)) for mark in landmarks(base)]

    def g(k: int) -> Ball:
        return power(enclose(k - shift))

    rise, head = _rise(_INDEX - shift, order), g(first) * sf(first - 1)
    is_twice = law.method == "mean_preserving" and last is None and order.is_Integer
    with given(less(0, X), alone=True):
        tail = q.STOP_LOSS(base, 1, X) / h if is_twice else stored_sf(law, X)
    tail = substitute(tail, {X: _INDEX * h})
    if is_twice:  # S is itself a difference of the stop-loss, and would cancel
        bend = sp.expand(rise - rise.xreplace({_INDEX: _INDEX - 1}))
        rest = proved_sum(bend * tail, _INDEX, first + 1, None, marks)
        head += (g(first + 1) - g(first)) * enclose(q.STOP_LOSS(base, 1, first * h) / h)
    else:
        rises = ball_function([_INDEX], rise)

        def term(k: int) -> Ball:
            return (g(k + 1) - g(k) if k == first else rises(arb(k))) * sf(k)

        rest = proved_sum(
            rise * tail, _INDEX, first, None if last is None else last - 1, marks, term
        )
    if rest is None:
        return None
    return head + rest - (0 if last is None else g(last) * sf(last))


def _powers(order: Expr) -> Callable[[Ball], Ball]:
    return ball_function([X], X**order)


def _lattice_mean(law: Discretized, d: Expr, order: Expr, low: Expr, high: Expr) -> Ball | None:
    """E[(X - d)**order; low < X <= high], where X is not below d."""
    base, h = law.parent, law.step
    bottom, top = (end / h for end in support_of(law))
    first = int(bottom if low is -oo else max(bottom, floor(low / h) + 1))
    last = top if high is oo else min(top, floor(high / h))
    last = None if last is oo else int(last)
    value = ball_function([X], (X - d) ** order)
    exact_sf = at_index(q.SF, Single(law, S.Zero, h))
    with given(less(0, X), alone=True):
        smooth_sf = ball_function([X], stored_sf(law, X))
    sf = cache(lambda k: arb(1) if k < bottom else _ZERO if k >= top else exact_sf(k))
    if order.is_positive and (last is None or last - first > _SHORT) and is_proof_wanted():
        with new_ledger() as ledger, unproved_steps() as reasons:
            proved = _by_parts(law, d / h, order, first, last, sf)
        if proved is not None and not reasons:
            current_ledger().absorb(ledger)
            return enclose(h) ** enclose(order) * proved
        sf.cache_clear()  # what those values noted went with that ledger
    cuts = breaks(base)
    if cuts is None:
        return None

    def term(k: Any) -> Ball:
        if isinstance(k, int):
            return value(k * enclose(h)) * (sf(k - 1) - sf(k))
        with extra_precision(2 * int(min(log2(k), _MAX_INDEX_BITS))):
            x = k.mid() * enclose(h)
            return value(x) * (smooth_sf(x - enclose(h)) - smooth_sf(x))

    marks = [int(floor(mark / h)) for mark in landmarks(base)]
    spots = {first, *(int(floor(cut / h)) for cut in cuts)}
    spots |= {m for pair in pairwise(marks) if pair[1] - pair[0] < feature_margin() for m in pair}
    if last is None:
        note("Gregory's summation formula", certified=False)
        return gregory_sum(term, first, None, spots, marks)
    total = gregory_sum(term, first, last, spots, marks)
    note("summation", certified=True)  # unless a stretch was long enough for Gregory's formula
    return total


def _with_guard(law: Discretized, d: Expr, order: Expr, low: Expr, high: Expr) -> Ball | None:
    """The masses are differences, which cost the more bits the finer the lattice is."""
    scale = (landmarks(law.parent) or [law.step])[-1] / law.step
    with extra_precision(_MASS_GUARD + math.ceil(math.log2(int(scale) + 1))), q.recording():
        return _lattice_mean(law, d, order, low, high)


def _moment(law: Distribution, g: sp.Lambda, low: Any, high: Any) -> Ball | None:
    if not isinstance(law, Discretized):
        return None
    base, order = g.expr.as_base_exp()
    if base != g.variables[0] or not (order.is_number and order.is_positive):
        return None
    return _with_guard(law, S.Zero, order, exactly(low), exactly(high))


def _stop_loss(law: Distribution, k: Expr, d: Any) -> Ball | None:
    if not isinstance(law, Discretized):
        return None
    return by_ends(lambda end: _with_guard(law, end, k, end, oo), d)


def _limited_moment(law: Distribution, k: Expr, u: Any) -> Ball | None:
    if not isinstance(law, Discretized):
        return None

    def compute(end: Expr) -> Ball | None:
        below = _with_guard(law, S.Zero, k, -oo, end)
        return None if below is None else below + enclose(end**k * q.SF(law, end))

    return by_ends(compute, u)


@method("Euler's transformation of the series", q.LAPLACE)
def euler_transformation(law: Distribution, s: Any) -> Ball | None:
    """On the imaginary axis the terms of a heavy tail only oscillate, and fall too slowly."""
    if not isinstance(law, Discretized) or is_bounded(law, RIGHT) or enclose(s).real != 0:
        return None
    base, h, order = law.parent, law.step, ctx.prec // 3
    gap, cuts = abs(1 - (-enclose(s) * enclose(h)).exp()), breaks(base)
    if cuts is None or not gap * _MAX_DIRECT > feature_margin():
        return None
    margin = int(float(feature_margin() / gap))
    marks = [int(floor(mark / h)) for mark in landmarks(base)]
    spots = [int(floor(cut / h)) for cut in cuts]
    spots += [b for a, b in pairwise(marks) if b - a < margin]
    start = max(spots, default=0) + margin
    if start > _MAX_DIRECT:
        return None
    note("Euler's transformation", certified=False)
    with extra_precision(SUM_GUARD + int(order * (1 - log2(gap)))), q.recording():
        z = (-enclose(s) * enclose(h)).exp()
        masses = single_balls(Single(law, S.Zero, h), start + order)
        # Powers by repeated products would widen: a complex ball is a square.
        head = sum((mass * z**k for k, mass in enumerate(masses[:start])), _ZERO)
        return head + z**start * euler_sum(masses[start:], z)


over_the_lattice = Method(
    "summation over the lattice",
    {q.EXPECTATION: _moment, q.STOP_LOSS: _stop_loss, q.LIMITED_MOMENT: _limited_moment},
)
