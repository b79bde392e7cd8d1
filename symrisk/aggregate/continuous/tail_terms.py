"""The probabilities of a total as the terms of an integral, each with only the bits that it needs.

They come from doubles if those have enough, and otherwise in balls, at a precision that is kept
through an octave so that its points share a line of inversion. When an evaluation settles for
doubles, their errors are taken as they come.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any

import numpy as np
from flint import arb, ctx
from sympy import Expr

from symrisk.aggregate.doubles.totals import total_in_doubles
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import (
    BallFunction,
    X,
    formula,
    in_floats,
)
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import OpenNode
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    support_of,
)
from symrisk.core.structure import parts_of
from symrisk.core.transform_values import is_smooth
from symrisk.families.finite import Finite
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, ball_sum, log2, widened
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.rising_precision import Attempt, attempts
from symrisk.runtime.work import (
    SUM_GUARD,
    OutOfWork,
    are_doubles_all,
    cpu_seconds,
    current_ledger,
    new_ledger,
    note,
    working_precision,
)

#: A term of the integral, from the point and the probability of the tail beyond it.
Integrand = Callable[[Ball, Ball], Ball]

#: The probabilities at many points, in doubles. It is told what error a probability may have.
Doubles = Callable[[list[Ball], Callable[[float], float]], list[Ball]]

TAILS = {RIGHT: q.SF, LEFT: q.CDF}
_FEWEST_BITS, _BITS_STEP = 32, 8
TAIL_GUARD = 6  # the errors of many octaves add up
_BEYOND_DOUBLES = 72  # bits; with fewer, the ball would be sought in doubles once more
_MAX_EXTRA_BITS = 1_000  # beyond twice the working precision
_OCTAVE_FALL = 2.0**-8  # a guess at how a tail falls from one panel to the next
_SHARE_OF_THE_TIME = 0.75  # the rest is kept for a pass in doubles
_SECONDS_AT_KINKS, _BITS_IN_THAT_TIME = 5.0, 66
DIVERGES = "the integral diverges, or converges too slowly at an end"
_END_RATIO, _END_TRIALS = 1.1, 60


def open_nodes(expr: Expr) -> list[OpenNode]:
    return [node for node in expr.atoms(OpenNode) if node.has(X)]


@lru_cache(maxsize=256)
def totals_in(law: Distribution) -> list[Distribution]:
    """The sums whose open nodes make up the survival function, if it has no others."""
    subjects = [node.subject for node in open_nodes(formula(q.SF, law))]
    return subjects if all(isinstance(s, Compound | IndependentSum) for s in subjects) else []


def _most_bits() -> int:
    return int(2 * ctx.prec + _MAX_EXTRA_BITS)


def depth_needed(integrand: Integrand, x: Ball, chance: Ball, allowed: Ball) -> float:
    """The bits below 1 to which a probability of this size must be right."""
    depth = float(_BITS_STEP)
    while depth < _most_bits():
        with working_precision(max(ctx.prec, int(depth) + SUM_GUARD)):
            error = integrand(x, widened(chance.mid(), arb(2) ** -depth)).rad()
        if error <= allowed:
            return depth
        depth += min(log2(error) - log2(allowed), depth) + 0.5
    return _most_bits()


class Terms:
    """The integrand at a batch of points, with just enough bits in each probability."""

    def __init__(
        self,
        tail: BallFunction,
        integrand: Integrand,
        doubles: Doubles | None,
        until: float = math.inf,
    ) -> None:
        self.tail, self.integrand, self.doubles = tail, integrand, doubles
        #: Beyond this point, balls are quicker than doubles.
        self.until = math.inf if are_doubles_all() else until
        #: The least probability so far, and the error allowed and the bits used in this octave.
        self.least, self.allowed, self.bits = arb(1), arb(0), 0
        self.most_bits = _most_bits()

    def _bits_for(self, x: Ball, chance: Ball, least: int) -> int:
        bits = max(depth_needed(self.integrand, x, chance, self.allowed) + TAIL_GUARD, least)
        return min(_BITS_STEP * math.ceil(bits / _BITS_STEP), self.most_bits)

    def _in_balls(self, x: Ball) -> Ball:
        def then(attempt: Attempt[Ball]) -> int | None:
            chance, bits = attempt.value.real, attempt.bits
            if attempt.ledger.stalled or bits >= self.most_bits:
                return None
            lacking = bits + log2(chance.rad()) if chance.is_finite() else bits
            return self._bits_for(x, chance.abs_lower(), bits + int(max(lacking, _BITS_STEP)))

        fewest = _FEWEST_BITS if self.doubles is None and x < self.until else _BEYOND_DOUBLES
        self.bits = self.bits or self._bits_for(x, self.least * _OCTAVE_FALL, fewest)
        for attempt in attempts(partial(self.tail, x), self.bits, then=then):
            chance, self.bits = attempt.value.real, attempt.bits
            if self._will_do(term := self.integrand(x, chance)):
                attempt.ledger.stalled = None  # it has all the digits that are needed
                break
        else:
            raise OutOfWork(attempt.ledger.stalled or DIVERGES)
        current_ledger().absorb(attempt.ledger)
        self.least = self.least.min(chance.abs_lower())
        return term

    def _will_do(self, term: Ball) -> bool:
        return bool(term.is_finite() and term.rad() <= self.allowed)

    def __call__(self, points: list[Ball], allowed: Ball) -> list[Ball]:
        if allowed.mid() != self.allowed:
            self.allowed, self.bits = allowed.mid(), 0
        terms = [arb("nan")] * len(points)
        if self.doubles is not None and points[0] < self.until:
            chances = self.doubles(
                points, lambda p: 2.0 ** -depth_needed(self.integrand, points[0], arb(p), allowed)
            )
            terms = list(map(self.integrand, points, chances))
            self.least = min([self.least, *(p.abs_lower() for p in chances if p.is_finite())])
        if self.doubles is not None and are_doubles_all():
            return terms
        if ball_sum(term.rad() for term in terms) <= len(terms) * allowed:  # the sum is what counts
            return terms
        return [
            t if self._will_do(t) else self._in_balls(x) for x, t in zip(points, terms, strict=True)
        ]


def has_doubles(law: Distribution) -> bool:
    return all(total_in_doubles(total) is not None for total in totals_in(law))


def tail_in_doubles(
    law: Distribution, side: int, points: list[Ball], error_for: Callable[[float], float]
) -> list[Ball]:
    x = np.array([float(point) for point in points])
    total = total_in_doubles(law) if totals_in(law) == [law] else None

    def tolerance(values: Floats, rows: Any) -> Floats:
        least = np.min(values, initial=1.0, where=np.isfinite(values))
        return np.full(values.shape, error_for(max(float(least), 0.0)))

    if total is None:
        values, errors, _ = np.broadcast_arrays(*in_floats(TAILS[side], law)(x), x)
    else:
        values, errors = total.values(TAILS[side], x, tolerance)
    note("Fourier inversion in doubles", certified=False)
    return [arb(float(v), float(e)) for v, e in zip(values.real, errors, strict=True)]


def within_reach(law: Distribution, compute: Callable[[], Ball]) -> Ball:
    """An integral over the tails, given up in time for the last resort of doubles."""
    if are_doubles_all() or not has_doubles(law):
        return compute()
    seconds = (current_ledger().deadline - cpu_seconds()) * _SHARE_OF_THE_TIME
    if not all(map(is_smooth, totals_in(law))):  # there is no telling what the kinks will cost
        seconds = min(seconds, _SECONDS_AT_KINKS * max(ctx.prec / _BITS_IN_THAT_TIME, 1) ** 2)
    with new_ledger(seconds) as ledger:
        value = compute()
    current_ledger().absorb(ledger)
    return value


def reach_of(law: Distribution) -> Ball:
    """The last mark of the law or of any part of it: up to there, a rare loss may lie ahead."""
    inner = [reach_of(part) for part in parts_of(law) if isinstance(part, Distribution)]
    if isinstance(law, Compound):
        inner = [reach_of(law.claims)]
    elif isinstance(law, Finite):
        inner = [enclose(support_of(law)[1])]
    own = reduce(arb.max, [*map(enclose, landmarks(law)), *inner], arb(0))
    return own.min(enclose(support_of(law)[1])).mid()


def end_of_the_tail(
    law: Distribution, integrand: Integrand, tolerance: Ball
) -> tuple[Ball, Ball] | None:
    """A point past which a light tail adds less than the tolerance, and a bound on S there."""
    start = reach_of(law)
    for x in ((start * _END_RATIO**k).mid() for k in range(1, _END_TRIALS)):
        (chance,) = tail_in_doubles(law, RIGHT, [x], lambda p: p / 8)
        if chance.is_finite() and x * abs(integrand(x, chance.abs_upper())) < tolerance:
            return x, chance.abs_upper()
    return None
