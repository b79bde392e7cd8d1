"""Integrals over the tails of a total, whose probabilities are costly and have absolute errors.

A distortion measure is such an integral. So is a mean, by parts: for a < c < b and a smooth g,

    E[g(X); a < X <= b] = g(c) P(a < X <= b) + the integral of g'(x) (S(x) - S(b)) from c to b
                                             - the integral of g'(x) (F(x) - F(a)) from a to c,

which needs no list of the atoms. Each probability gets only the bits that its term needs, from
doubles if they have enough. Far out in a heavy tail, S is nearly that of one large claim. That
part has a formula and is integrated apart, so that what is left dies out soon. It only saves work,
and need not be right. The errors are those of `numeric.outward_quadrature`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial, reduce
from itertools import groupby, pairwise
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.aggregate.lattice.plan import MAX_BALLS
from symrisk.aggregate.lattice.running_sums import is_discrete_sum, is_sparse, on_lattice
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.breaks import breaks, in_order
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import applied
from symrisk.core.in_numbers import (
    BallFunction,
    X,
    formula,
    in_balls,
    in_floats,
    is_one_formula,
    is_smooth_in_index,
    number,
)
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import OpenNode
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    has_atoms,
    has_density,
    is_nonnegative,
    known_lattice,
    lattice_of,
    mgf_bound,
    support_of,
    tail_index,
)
from symrisk.core.questions import method
from symrisk.core.structure import parts_of
from symrisk.families.finite import Finite
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.balls import Ball, is_half_right, log2, midpoint, widened
from symrisk.numeric.features import EndlessFeatures, features
from symrisk.numeric.outward_quadrature import integrate_outward
from symrisk.numeric.quadrature import integrate
from symrisk.numeric.refinement import rough
from symrisk.numeric.rising_precision import Attempt, attempts
from symrisk.numeric.summation import is_wide
from symrisk.runtime.work import (
    SUM_GUARD,
    OutOfWork,
    check_work,
    current_ledger,
    extra_precision,
    note,
    stall,
    sweeping,
    working_precision,
)
from symrisk.symbolic.conditions import at_most, given, holds, larger, less, prune, smaller
from symrisk.symbolic.held import floor
from symrisk.symbolic.special import NumberSlot

#: A term of the integral, from the point and the probability of the tail beyond it.
Integrand = Callable[[Ball, Ball], Ball]

#: The probabilities at many points, from doubles.
Doubles = Callable[[list[Ball]], list[Ball]]

_TAILS = {RIGHT: q.SF, LEFT: q.CDF}
_INDEX = NumberSlot("j", integer=True)
_FEWEST_BITS, _BITS_STEP = 32, 8
_GUARD_BITS = 6  # the errors of many octaves add up
_MAX_EXTRA_BITS = 1_000  # beyond twice the working precision
_OCTAVE_FALL = 2.0**-8  # a guess at how a tail falls from one panel to the next
_MAX_KINKS = 2_000  # in one panel; more are left to bisection
_LARGEST_OCTAVE = 1_000  # a tail that still matters there is divergent, or nearly
_CLEARANCE = 4  # one large claim stands for the tail from so many times the bulk and its kinks on


def _nodes(expr: Expr) -> list[OpenNode]:
    return [node for node in expr.atoms(OpenNode) if node.has(X)]


@lru_cache(maxsize=256)
def _totals_in(law: Distribution) -> list[Distribution]:
    """The sums whose open nodes make up the survival function, if it has no others."""
    subjects = [node.subject for node in _nodes(formula(q.SF, law))]
    return subjects if all(isinstance(s, Compound | IndependentSum) for s in subjects) else []


def _mean(law: Distribution) -> Expr:
    """The mean, roughly, or 0 if it is of no use as a shift."""
    mean = q.MOMENT(law, 1)
    return S.Zero if mean.is_finite is False or mean is S.NaN else midpoint(rough(mean))


def _one_large_claim(law: Distribution, x: Expr) -> Expr | None:
    """A formula for S(x) far out: the chance that one claim exceeds x less the others' mean."""
    if mgf_bound(law, RIGHT) not in (None, 0):
        return S.Zero
    tail, parts = formula(q.SF, law), {}
    for node in _nodes(tail):
        total, at = node.subject, node.args[-1]
        if isinstance(total, Compound) and mgf_bound(total.frequency, RIGHT) not in (None, 0):
            count = q.MOMENT(total.frequency, 1)
            others = q.FACTORIAL_MOMENT(total.frequency, 2) / count * _mean(total.claims)
            terms = [(count, _one_large_claim(total.claims, at - others))]
        elif isinstance(total, IndependentSum):
            means = {term: _mean(term) for term in total.args}
            whole = sum(means[term] for term in total.args)
            terms = [(1, _one_large_claim(term, at - whole + means[term])) for term in total.args]
        else:
            return None
        if node.question not in (q.SF, q.CDF) or any(value is None for _, value in terms):
            return None
        chance = sp.Add(*[weight * value for weight, value in terms])
        parts[node] = chance if node.question is q.SF else 1 - chance
    return tail.xreplace(parts).xreplace({X: x})


@lru_cache(maxsize=256)
def _far_tail(law: Distribution) -> Expr | None:
    """What is taken off the right tail; None if that may be too heavy to walk to its end."""
    with q.recording():
        tail = _one_large_claim(law, X)
    return S.Zero if tail is None and tail_index(law, RIGHT) is oo else tail


def has_costly_tails(law: Distribution) -> bool:
    """Whether the law is a total, or a cover or mixture of totals, that this module serves."""
    if not (is_nonnegative(law) and (has_density(law) or _has_dense_atoms(law))):
        return False
    return bool(_totals_in(law) and landmarks(law)) and _far_tail(law) is not None


def _has_dense_atoms(law: Distribution) -> bool:
    """Whether a discrete law has too many atoms for a table, as a total of observed claims has."""
    lattice, marks = lattice_of(law), landmarks(law)
    if not marks or (lattice is not None and holds(less(marks[-1], MAX_BALLS * lattice[1]))):
        return False
    return bool(_totals_in(law)) and _has_doubles(law)


def doubles_suffice() -> bool:
    return ctx.prec <= 66


class _Terms:
    """The integrand at a batch of points, with just enough bits in each probability."""

    def __init__(self, tail: BallFunction, integrand: Integrand, doubles: Doubles | None) -> None:
        self.tail, self.integrand, self.doubles = tail, integrand, doubles
        #: The least probability so far, and the error allowed and the bits used in this octave.
        self.least, self.allowed, self.bits = arb(1), arb(0), _FEWEST_BITS
        self.is_stalled = False

    def _bits_for(self, x: Ball, chance: Ball, least: int) -> int:
        """The absolute accuracy with which a probability of this size gives a good enough term."""
        most = 2 * ctx.prec + _MAX_EXTRA_BITS
        for bits in range(least, most, _BITS_STEP):
            with working_precision(max(ctx.prec, bits + SUM_GUARD)):
                blurred = widened(chance.mid(), arb(2) ** (_GUARD_BITS - bits))
                if self.integrand(x, blurred).rad() <= self.allowed:
                    return bits
        return most

    def _in_balls(self, x: Ball) -> Ball:
        most = 2 * ctx.prec + _MAX_EXTRA_BITS

        def then(attempt: Attempt[Ball]) -> int | None:
            if attempt.ledger.stalled or attempt.bits >= most or not attempt.value.is_finite():
                return None
            lacking = -log2(attempt.value.rad()) < attempt.bits - _BITS_STEP
            least = attempt.bits + _BITS_STEP * (3 if lacking else 1)
            return self._bits_for(x, attempt.value.abs_lower(), least)

        for attempt in attempts(partial(self.tail, x), self.bits, then=then):
            chance, self.bits = attempt.value.real, attempt.bits
            if (term := self.integrand(x, chance)).rad() <= self.allowed:
                attempt.ledger.stalled = None  # it has all the digits that are needed
                break
        else:
            self.is_stalled = True
            stall(attempt.ledger.stalled or "the integral diverges, or its tail is too far out")
        current_ledger().absorb(attempt.ledger)
        self.least = self.least.min(chance.abs_lower())
        return term

    def __call__(self, points: list[Ball], allowed: Ball) -> list[Ball]:
        is_new, self.allowed = allowed.mid() != self.allowed, allowed.mid()
        terms = [arb("nan")] * len(points)
        if self.doubles is not None:
            terms = list(map(self.integrand, points, self.doubles(points)))
        if is_new:
            self.bits = self._bits_for(points[0], self.least * _OCTAVE_FALL, _FEWEST_BITS)
        for index, x in enumerate(points):
            if not (terms[index].is_finite() and terms[index].rad() <= allowed):
                terms[index] = self._in_balls(x)
        return terms


@lru_cache(maxsize=256)
def _has_doubles(law: Distribution) -> bool:
    totals = _totals_in(law)
    return all(q.SF.floats(t, np.array([number(centre_of(t))])) is not None for t in totals)


def _in_doubles(law: Distribution, side: int, points: list[Ball]) -> list[Ball]:
    x = np.array([float(point) for point in points])
    values, errors, _ = np.broadcast_arrays(*in_floats(_TAILS[side], law)(x), x)
    note("probabilities in doubles", certified=False)
    return [arb(float(v), float(e)) for v, e in zip(values.real, errors, strict=True)]


def centre_of(law: Distribution) -> Expr:
    """A point in the bulk, from which the two tails are integrated."""
    low, marks = support_of(law)[0], landmarks(law)
    return marks[len(marks) // 2] if marks else S.Zero if low is -oo else low


def _edges(start: Ball, end: Ball, side: int, marks: Sequence[Ball]) -> Iterator[Ball]:
    """From start to end: the marks, and the ends of the octaves that share a line of inversion."""
    edge = start
    while side * (end - edge) > 0:
        if abs(log2(edge)) > _LARGEST_OCTAVE:
            raise OutOfWork("the integral diverges, or converges too slowly at an end")
        yield edge
        bounds = [(arb(2) ** (int(log2(edge)) + k) * 2 / 3).mid() for k in range(-2, 4)]
        ahead = [x for x in (*bounds, *marks, end) if side * (x - edge) > 0]
        edge = min(ahead) if side == RIGHT else max(ahead)
    yield edge


def _kinks(law: Distribution, low: Ball, high: Ball) -> list[Ball]:
    found = breaks(law, midpoint(low), midpoint(high), _MAX_KINKS) if has_density(law) else None
    return [enclose(point) for point in found or ()]


def _reach(law: Distribution) -> Ball:
    """The last mark of the law or of any part of it: up to there, a rare loss may lie ahead."""
    inner = [_reach(part) for part in parts_of(law) if isinstance(part, Distribution)]
    if isinstance(law, Compound):
        inner = [_reach(law.claims)]
    elif isinstance(law, Finite):
        inner = [enclose(support_of(law)[1])]
    own = reduce(arb.max, [*map(enclose, landmarks(law)), *inner], arb(0))
    return own.min(enclose(support_of(law)[1])).mid()


@sweeping("sum")
def over_a_tail(
    law: Distribution,
    side: int,
    integrand: Integrand,
    start: Expr,
    end: Expr,
    size: Ball,
    spots: Sequence[Ball] = (),
) -> Ball:
    """The integral from `start` out to `end`, where it dies out, for a sum of this `size`.

    The `spots` lie on and round the integrand's own narrow features.
    """
    first, last = enclose(start).mid(), enclose(end).mid()
    spots = [spot.mid() for spot in spots if min(first, last) < spot < max(first, last)]
    marks = [*(enclose(mark).mid() for mark in landmarks(law)), *spots]
    past = max([_reach(law), *spots]) if side == RIGHT else min(spots, default=None)

    def walk(f: Integrand, a: Ball, b: Ball, size: Ball, past: Ball | None) -> Ball:
        doubles = (
            partial(_in_doubles, law, side) if doubles_suffice() and _has_doubles(law) else None
        )
        terms, edges = _Terms(in_balls(_TAILS[side], law), f, doubles), _edges(a, b, side, marks)
        return integrate_outward(terms, edges, size, partial(_kinks, law), past)

    tail = _far_tail(law) if end is oo else S.Zero
    if tail == 0:
        return walk(integrand, first, last, size, past)
    large = ball_function([X], tail)
    joint = _CLEARANCE * reduce(
        arb.max, map(enclose, [centre_of(law), *kinks(tail, X), *spots]), first
    )
    while not large(joint) < 1 / _CLEARANCE:
        check_work()
        joint *= _CLEARANCE
    joint = (arb(2) ** int(log2(joint)) * 4 / 3).mid()
    far = integrate(lambda x: integrand(x, large(x)), [joint, (2 * joint).mid(), oo], beside=size)
    if not far.is_finite():
        return far
    size = abs(size) + abs(far)
    near = walk(integrand, first, joint, size, joint)
    size += abs(near)
    rest = walk(lambda x, p: integrand(x, p) - integrand(x, large(x)), joint, last, size, past)
    return near + far + rest


def is_a_wide_count(law: Distribution) -> bool:
    """Whether a lattice law with a least value and no power tail is wide, or is a sum."""
    lattice, low = None if has_density(law) else lattice_of(law), support_of(law)[0]
    if lattice is None or low is -oo or isinstance(law, Finite) or tail_index(law, RIGHT) is not oo:
        return False
    marks = [floor((mark - low) / lattice[1]) for mark in landmarks(law)]
    is_long = marks and (is_wide(marks) or is_discrete_sum(law))
    return bool(is_long and ((low - lattice[0]) / lattice[1]).is_integer)


def over_a_count(
    law: Distribution, g: BallFunction, right: Integrand, left: Integrand, spots: Sequence[Ball]
) -> Ball:
    """g(c), plus the sum of right(x, S(x)) from c up, less that of left(x, F(x)) below c.

    The sums are over the points x of a wide count, and c is one in its bulk.
    """
    low, step = support_of(law)[0], known_lattice(law)[1]
    start = max(int(floor((centre_of(law) - low) / step)), 1)
    total = g(enclose(low + step * start))
    for side, integrand in ((RIGHT, right), (LEFT, left)):
        total += side * _over_cells(law, side, integrand, start, total, spots)
    return total


def _over_cells(
    law: Distribution,
    side: int,
    integrand: Integrand,
    start: int,
    size: Ball,
    spots: Sequence[Ball],
) -> Ball:
    (low, high), step = support_of(law), known_lattice(law)[1]

    def index(x: Ball) -> Ball:
        return ((x - enclose(low)) / enclose(step) + 0.5).mid().floor()

    table = on_lattice(law) if is_discrete_sum(law) else None
    point = low + step * _INDEX
    with given(at_most(low, point), less(point, high), alone=True), q.recording():
        by_formula = ball_function([_INDEX], _TAILS[side](law, point))

    def tail(middle: Ball) -> Ball:
        k = int(middle.floor().unique_fmpz())
        if table is None or k >= MAX_BALLS or is_sparse(table.plan.node):
            return by_formula(arb(k))
        below = table.reach(k).cdf(k)  # the open node would insist on a relative error
        return below if side == LEFT else 1 - below

    marks = [index(x) for x in (*map(enclose, landmarks(law)), *spots)]
    end = arb(0.5) if side == LEFT else arb.pos_inf() if high is oo else index(enclose(high))
    edges = (k for k, _ in groupby(x.floor() for x in _edges(arb(start), end, side, marks)))
    past = index(
        max([_reach(law), *spots]) if side == RIGHT else min(spots, default=enclose(centre_of(law)))
    )
    origin, unit = enclose(low), enclose(step)
    terms = _Terms(tail, lambda middle, p: integrand(origin + unit * middle.floor(), p), None)
    return integrate_outward(terms, edges, size, lambda a, b: [], past, in_cells=True)


# The mean of a function.


def _piece(
    law: Distribution, g: Expr, a: Expr, b: Expr, is_open: bool, size: Ball, spots: Sequence[Ball]
) -> Ball:
    """E[g(X); a < X <= b] for a smooth g, without the atom at b if the piece `is_open`."""
    if g == 0:
        return arb(0)
    value, slope = ball_function([X], g), ball_function([X], g.diff(X))
    middle = centre_of(law)
    if not holds(less(a, middle) & less(middle, b)):
        middle = (a + b) / 2 if holds(less(b, 3 * a) | at_most(b, middle)) else 3 * a / 2
    below = enclose(q.CDF(law, a))
    above = enclose(q.SF(law, b) + (q.PMF(law, b) if is_open else 0))
    is_right = holds(less(centre_of(law), a))
    total = value(enclose(middle)) * ((enclose(q.SF(law, a)) if is_right else 1 - below) - above)
    size = size.max(abs(total))
    total += over_a_tail(law, RIGHT, lambda x, p: slope(x) * (p - above), middle, b, size, spots)
    size = size.max(abs(total))
    return total - over_a_tail(
        law, LEFT, lambda x, p: slope(x) * (p - below), middle, a, size, spots
    )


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
    whole, total = ball_function([X], expr), arb(0)
    with q.recording():
        # The bulk comes first, since it shows how little the other pieces need.
        for piece, a, b in sorted(pieces, key=lambda row: not holds(less(centre_of(law), row[2]))):
            near = whole(widened(enclose(b), enclose(b) * arb(2) ** -ctx.prec))
            jumps = b is not oo and not is_half_right(near) and has_atoms(law)
            total += _piece(law, piece, a, b, jumps, abs(total), spots)
            total += _at_atom(law, g, b) if jumps else 0
        return total + (_at_atom(law, g, first) if holds(less(low, first)) else 0)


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
