"""An inversion whose every error is bounded. The manual's page of proofs derives each bound.

The transform is a sum of exp(-s*d) G(s) over delays d. Each G is analytic in a wedge that opens
upward from the frequency w by an angle to both sides, and the caller's `Majorant` bounds it there.
From the term at w on, the weights fall as a normal cdf does. What they leave out is an integral
round the wedge, on whose sides the terms of one delay die out in proportion to its distance from x.
The delays nearer than some gap are bounded term by term instead.

The wedge, the taper and the gap are chosen in doubles. The bound for them is then taken in balls,
so a poor choice costs time or digits, but never truth.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import NamedTuple, Protocol

from flint import acb, acb_poly, arb

from symrisk.numeric.balls import Ball, ball_sum, log2, widened
from symrisk.numeric.inversion.damping import SIZE_PRECISION, Dyadic
from symrisk.numeric.inversion.line import Kernel, Line, Row
from symrisk.numeric.inversion.rule import OneSidedRule
from symrisk.runtime.work import (
    SUM_GUARD,
    Ledger,
    check_work,
    current_ledger,
    extra_precision,
    new_ledger,
    working_precision,
)

_LN2 = math.log(2)
#: A line serves the points within this share of its half-period.
SPAN = 2.0**-7
_ANGLES = (0.77, 0.45, 0.25, 0.125, 0.06, 0.03, 0.012)  # their tangents must be below 1
_SECTOR_USED = 0.85  # a density grows without bound towards the edge of its sector
_WIDEST_GAP = 1 / 3  # of the half-period; the aliases of the near delays are then damped enough
_RATES = sorted(
    [0.0, *(side * 2.0**j for j in range(1, 10) for side in (1, -1))]
)  # per half-period
_NEAR_IDEAL = 1.3  # a plan within this factor of the taper alone ends the search
_STEP_PRECISION = 5  # times that of the line, for a transform that loses bits
_EXCESS_BITS = 6  # more for a stop-loss, which is far below its size and needs fewer terms
_GUARD = 22  # bits, for the rounding of a row and of its sum
_MOST_OCTAVES = 24
_LEAST_DECAY = 2.0
_SLACK = 3.0  # in the logarithm, for the bound's factors that the plan leaves out
_BLUR_PER_BIT = 2  # the cdf is averaged over 2**-(this * precision) of the half-period


class Majorant(Protocol):
    """What a proof must know of a transform."""

    #: The angle below which `size` is finite, and whether 0 is the only delay.
    sector: float
    is_smooth: bool

    def size(self, angle: float, frequency: Ball, rate: Ball) -> Ball:
        """A bound on the sum of exp(-rate*d) |G(s)|, in the wedge that starts at this frequency."""

    def gap(self, x: Ball) -> Ball:
        """A lower bound on the distance from x to the nearest delay."""


class Plan(NamedTuple):
    """`head` terms have full weight, and twice `half` more are tapered."""

    angle: float
    head: int
    half: int
    #: In half-periods: the gap, and the rate of Chernoff's bound on the delays within it.
    gap: float
    rate: float | None

    @property
    def length(self) -> int:
        return self.head + 2 * self.half


def _log(x: Ball) -> float:
    return log2(x) * _LN2


def _heads() -> Iterator[int]:
    yield from (2, 6, 16, 32)
    yield from (int(2 ** (j / 2)) for j in count(12))


class ProvedLine(Line):
    """A line for the shortfalls E[max(x - X, 0)**k] of a law, of which the cdf has the order 0."""

    def __init__(self, row: Row, majorant: Majorant, period: Dyadic, bits: int) -> None:
        # The delays just before the first alias are damped a little less than it is.
        damped = (
            bits + _EXCESS_BITS
            if majorant.is_smooth
            else math.ceil(bits / (1 - _WIDEST_GAP / 2)) + 12
        )
        super().__init__(row, OneSidedRule(period, damped, precision=bits + damped // 2 + _GUARD))
        self.majorant, self.bits, self.period = majorant, bits, arb(period)
        with working_precision(_STEP_PRECISION * self.rule.precision):
            self.rule.step = arb.pi() / self.period
        self._rate = _RATES.index(0.0)
        self._ledger = Ledger()  # of all that the line remembers
        self._size = cache(self._size_at)
        self.plan = cache(self._plan)
        self._error = cache(self._truncation)
        self._polynomials: dict[Hashable, tuple[acb_poly, Ball, Ball]] = {}

    @contextmanager
    def _recording(self) -> Iterator[None]:
        with new_ledger() as ledger:
            try:
                yield
            finally:  # what was remembered outlasts an interruption
                self._ledger.absorb(ledger)

    def _frequency(self, head: int) -> Ball:
        return arb.pi() * (head - 0.5) / self.period

    def _size_at(self, angle: float, head: int, rate: float | None) -> Ball:
        """The majorant times exp(rate*x), for every x that is served. None is the damping."""
        c = self.rule.damping if rate is None else rate / self.period
        with self._recording():
            size = self.majorant.size(angle, self._frequency(head), c)
        return (size * (c * self.period * arb(1, SPAN)).exp()).abs_upper()

    def _plan(self, order: int, clear: float, most: int) -> Plan | None:
        """The shortest sum of at most so many terms, if no delay is within `clear` half-periods."""
        best, failures = None, 0
        top = _SECTOR_USED * self.majorant.sector
        with working_precision(SIZE_PRECISION):
            for angle in sorted({min(angle, top) for angle in _ANGLES}, reverse=True):
                found = None
                for head in _heads():
                    if head >= most:
                        break
                    check_work()
                    plan = self._plan_from(order, clear, angle, head)
                    if plan is not None and plan.length < most:
                        found, most = plan, plan.length
                failures += best is not None and found is None
                best = found or best
                ideal = 4 * 1.5 * self.bits * _LN2 / (math.pi * math.tan(angle))
                if failures > 1 or (best and best.length < _NEAR_IDEAL * ideal):
                    break
        return best

    def _plan_from(self, order: int, clear: float, angle: float, head: int) -> Plan | None:
        damping = float(self.rule.damping * self.period)
        # The logarithm of the size that one term may have, with its kernel divided out.
        allowed = (
            -(self.bits + _EXCESS_BITS * (order > 0)) * _LN2
            + (order + 1) * math.log(math.pi * (head - 0.5))
            - _SLACK
        )
        decay = max(_log(self._size(angle, head, None)) - allowed, _LEAST_DECAY)
        if not math.isfinite(decay):
            return None
        gap, rate, slope = 1 - SPAN, None, math.tan(angle)
        if not self.majorant.is_smooth:
            allowed -= math.log(head * _BLUR_PER_BIT * self.rule.precision)
            if _log(self._size(angle, head, 0.0)) - damping * (2 - _WIDEST_GAP) > allowed:
                return None
            gap = clear
            if gap < _WIDEST_GAP:
                room, best = self._chernoff(angle, head, allowed, damping)
                gap, rate = (min(room, _WIDEST_GAP), best) if room > gap else (gap, None)
            if gap < 2.0**-20:
                return None
        decay += math.log(1 + 1 / (gap * slope**2))
        return Plan(angle, head, math.ceil(2 * decay / (math.pi * gap * slope)), gap, rate)

    def _chernoff(
        self, angle: float, head: int, allowed: float, damping: float
    ) -> tuple[float, float]:
        """The widest gap whose delays are negligible, and its rate, sought from the last one."""

        def room(index: int) -> float:
            if not 0 <= index < len(_RATES):
                return -math.inf
            rate = _RATES[index]
            return (allowed - _log(self._size(angle, head, rate))) / (abs(damping - rate) + 1)

        for side in (1, -1):
            while (ahead := room(self._rate + side)) > room(self._rate) or (
                ahead == room(self._rate) == -math.inf and side * _RATES[self._rate] < 0
            ):
                self._rate += side
        return room(self._rate), _RATES[self._rate]

    def _width(self, plan: Plan) -> Ball:
        """The standard deviation of the taper, in terms."""
        return (plan.half / (arb.pi() * plan.gap * arb(plan.angle).tan())).sqrt()

    def _truncation(self, order: int, plan: Plan) -> Ball:
        """A bound on the difference between the tapered sum and the whole series."""
        angle, head, half, gap, rate = plan
        slope, width, frequency = arb(angle).tan(), self._width(plan), self._frequency(head)
        fall, kernel = (
            arb.pi() * gap * slope,
            math.factorial(order) / frequency ** (order + 1),
        )
        tail = (-fall * half / 2).exp()
        sides = tail * width * (arb.pi() / (8 * (1 - slope**2))).sqrt() + tail**2 / fall
        sides *= 2 * (1 + slope**2).sqrt() / -(-arb.pi() * slope / 2).expm1()
        dropped = tail * (1 + width**2 / half) / 2
        error = self._size(angle, head, None) * kernel * (sides + dropped)
        if self.majorant.is_smooth:
            return error / self.period
        damping = self.rule.damping * self.period
        near = self._size(angle, head, 0.0) * (-damping * (2 - arb(gap))).exp()
        if rate is not None:
            near += self._size(angle, head, rate) * (abs(damping - rate) * gap).exp()
        harmonic = _BLUR_PER_BIT * self.rule.precision + 3 if order == 0 else 2
        return 2 * (error / self.period + near * kernel * frequency * harmonic / arb.pi())

    def _aliases(self, order: int) -> Ball:
        share = (-2 * self.rule.damping * self.period).exp()
        return (3.1 * self.period) ** order * share / (1 - 2**order * share).max(arb(0))

    def _polynomial(self, key: Hashable, kernel: Kernel, plan: Plan) -> tuple[acb_poly, Ball, Ball]:
        """The middles of the weighted terms, the sum of their radii, and a bound on their slope."""
        if (key, plan) not in self._polynomials:
            values = self.values(plan.length)
            scale = 1 / (self._width(plan) * arb(2).sqrt())
            light = [((j + 0.5) * scale).erfc() / 2 for j in range(plan.half)]
            weights = [
                arb(0.5),
                *[arb(1)] * (plan.head - 1),
                *(1 - w for w in reversed(light)),
                *light,
            ]
            terms = [acb(kernel(*pair)) * w for pair, w in zip(values, weights, strict=False)]
            radius, size = ball_sum(term.rad() for term in terms), ball_sum(map(abs, terms))
            polynomial = acb_poly([term.mid() for term in terms])
            self._polynomials[key, plan] = (
                polynomial,
                radius,
                size * abs(values[plan.length - 1][0]),
            )
        return self._polynomials[key, plan]

    def enclosure(self, x: Ball, order: int, kernel: Kernel, plan: Plan) -> Ball:
        """A ball that holds the function at every point of x, which must be in the line's span."""
        rule = self.rule
        if not abs(x / self.period - 1) < SPAN:
            return arb("nan")
        with working_precision(SIZE_PRECISION):
            needs_a_gap = plan.rate is None and not self.majorant.is_smooth
            if needs_a_gap and not self.majorant.gap(x) > plan.gap * self.period:
                return arb("nan")
            error = self._error(order, plan) + self._aliases(order)
        with working_precision(rule.precision):
            with self._recording():
                polynomial, radius, slope = self._polynomial(order, kernel, plan)
            current_ledger().absorb(self._ledger)
            blur = self.period * arb(2) ** (-_BLUR_PER_BIT * rule.precision)
            error += rule.growth(x + arb(0, blur)) * (radius + slope * (x.rad() + blur))
            # Each turn widens a complex ball, but little while it is near half a circle.
            with extra_precision(SUM_GUARD + plan.length // 16):
                total = polynomial(acb(x.mid() / self.period).exp_pi_i()).real
            return widened(total * rule.growth(x.mid()), error)

    def blur_error(self, plan: Plan, x: Ball, variation: Ball) -> Ball:
        """What averaging does to a cdf that lacks a term of this variation, and may fall."""
        with working_precision(SIZE_PRECISION):
            low = self._frequency(plan.head) * (1 + variation) * self.rule.growth(x) * self.period
            wedge = self._size(plan.angle, plan.head, None) / arb(plan.angle).sin()
            slope = low + 2 * wedge / self.majorant.gap(x)
            return slope * self.period * arb(2) ** (-_BLUR_PER_BIT * self.rule.precision)

    def clearance(self, x: Ball) -> float:
        """A round share of the half-period, within which no delay lies from x."""
        if self.majorant.is_smooth:
            return 1.0
        share = float((self.majorant.gap(x) / self.period).lower()) * 0.999
        return min(2.0 ** (math.floor(4 * math.log2(share)) / 4), _WIDEST_GAP) if share > 0 else 0.0


def curvature_bound(majorant: Majorant, x: Ball, gap: Ball) -> Ball:
    """A bound on the density's second derivative, within half the `gap` of x.

    The inversion integral runs up the line to some frequency, and from there along the wedge.
    """
    angle = min(_ANGLES[1], _SECTOR_USED * majorant.sector)
    rate, fall, best = (1 / x).mid(), gap / 2 * arb(angle).sin(), arb.pos_inf()
    for octave in range(0, _MOST_OCTAVES, 2):
        frequency = rate * 2**octave
        start = rate + frequency
        sides = (start**2 + 2 * start / fall + 2 / fall**2) / fall
        bound = frequency * start**2 + majorant.size(angle, frequency, rate) * sides
        if bound.is_finite():
            if bound > best:
                break
            best = bound.upper()
    return best * (rate * (x + gap / 2)).exp() / arb.pi()
