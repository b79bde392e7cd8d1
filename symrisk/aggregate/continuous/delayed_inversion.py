"""Inversion at kinks and atoms, which come from bounded, capped or discrete claims.

Such a transform is a sum of exp(-s*d) * G(s) over delays d, where each G is the transform of a
function that is smooth on t > 0. There are two ways, and the predicted cost decides between them.

- If the kinks near x are faint, as with many claims, `faint_kinks` filters out the others, and
  one line does for the whole transform.
- Otherwise each G is inverted at x - d, and those at a like distance share a line. A G may grow
  exponentially where the sum does not, so the lines are tilted, and carry the bits that cancel.

`branch_points` is the last resort. The error is the sum of the lines' estimates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache, partial
from itertools import groupby
from typing import Any, cast

from flint import acb, arb
from sympy import Expr, S

from symrisk.aggregate.continuous.branch_points import along_two_rays
from symrisk.aggregate.continuous.delay_expansion import Expansion, expansion
from symrisk.aggregate.continuous.faint_kinks import blurred, longest_line, on_a_filtered_line
from symrisk.builders.covers.conditioning import Conditioned
from symrisk.builders.covers.payments import Payment
from symrisk.core import questions as q
from symrisk.core.breaks import in_order
from symrisk.core.distribution import Distribution
from symrisk.core.inversion import (
    CDF,
    DENSITY,
    Quantity,
    from_shortfalls,
    is_invertible,
)
from symrisk.core.protocol import Law, is_nonnegative, support_of
from symrisk.core.ripples import density_ripple_terms
from symrisk.core.transform_values import is_smooth, is_spline
from symrisk.families.family import Family
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, ball_sum, log2
from symrisk.numeric.exact_points import Point
from symrisk.numeric.extrema import golden_minimum
from symrisk.numeric.inversion import Line, OneSidedRule, Row
from symrisk.numeric.inversion.damping import SIZE_PRECISION
from symrisk.numeric.inversion.truncation import Taper, Truncation, kaiser
from symrisk.numeric.transform_quadrature import NoTransform
from symrisk.runtime.work import (
    SUM_GUARD,
    OutOfWork,
    check_work,
    note,
    stall,
    working_precision,
)
from symrisk.symbolic.conditions import equal, holds, less

_MAX_CANCELLED_BITS = 4_000
_FEW_CANCELLED_BITS = 24  # a search for a better tilt would cost more than they do
_SIZE_GUARD = 4  # bits, since the size of a G is taken from three of its values
_BITS_STEP = 8  # neighbouring precisions share their lines
_EXCESS_GUARD = 8  # bits on a new line: a stop-loss is far below its size, and would be asked again
_TRIAL_LEVELS = (0, 6, 14, 30)  # log2(rate * limit); if none gives a transform, none will
_CLEAR_GAP = 2.0**-12  # of the point; a shorter distance from a delay is taken exactly
_PEAKLESS = 3  # the degree of a polynomial whose transform has no ripples of its own
_LINE_RATIO = 4  # a line serves the distances from 1/3 to 4/3 of its half-period
_TAPERED_PER_BIT, _HEAD_PER_BIT = 2.2, 0.5  # the terms of such a line
# Costs are in terms of one line for the whole transform, each of about 0.1 ms.
_PRODUCTS_PER_TERM = 80
_PRODUCTS_PER_DELAY = 5  # to turn a G by its delay
_USUAL_LINES = 3
_COST_OF_TWO_RAYS = 5_000  # low, since the terms of a line are slow for such claims
_MAX_COST = 200_000  # within the work limit
_SHARE_OF_A_REFUSAL = 1 / 8  # of the longest line, so that it takes a few seconds at most
_FEWER_BITS, _FEWEST_BITS = 0.85, 8  # the steps by which a refusal lowers its aim
_STALLED = "the law has too many kinks to take apart, and inversion converges slowly at them"


@lru_cache(maxsize=128)
def _expansion(law: Distribution, limit: Expr) -> Expansion | None:
    try:
        return expansion(law, limit)
    except NoTransform:
        return None


def _tilt(parts: Expansion, limit: Expr) -> tuple[Ball, int] | None:
    """A rate that outgrows all the terms up to `limit`, and the bits that cancel."""
    with working_precision(SIZE_PRECISION):
        gaps = [enclose(limit - delay) for delay in parts.delays]

        def rate(u: float) -> Ball:
            return (arb(2) ** u / enclose(limit)).mid()

        @cache
        def height(u: float) -> float:
            c = rate(u)
            try:  # a term may change sign, so one real point would not show its size
                rows = parts.row(c, c, range(3))
            except NoTransform:
                return math.inf
            sizes = (max(abs(v).upper() for v in column) for column in zip(*rows, strict=True))
            return log2(
                ball_sum(size * (c * gap).exp() for size, gap in zip(sizes, gaps, strict=True))
            )

        if all(height(u) == math.inf for u in _TRIAL_LEVELS):
            return None
        best, lost = 0.0, height(0)
        if not lost < _FEW_CANCELLED_BITS:
            best, lost = golden_minimum(height, 0, 3)
        if not lost < _MAX_CANCELLED_BITS:
            return None
        return rate(best), max(int(lost), 0) + _SIZE_GUARD


def _level(gap: Ball) -> int:
    """Which line serves this distance from a delay."""
    return math.ceil(log2(gap.mid()) / math.log2(_LINE_RATIO))


def _reach(level: int) -> Ball:
    return arb(_LINE_RATIO) ** level


@lru_cache(maxsize=256)
def _peaks_between_kinks(law: Law) -> Law | None:
    """The law whose ripples are left in a part's terms, once its kinks are taken apart."""
    if is_smooth(law):
        return law
    if is_spline(law, _PEAKLESS):
        return None
    if isinstance(law, Payment | Conditioned):
        whole = law.parent
        if isinstance(whole, Family) and is_smooth(whole) and is_nonnegative(whole):
            return whole
    return law


class _Apart:
    """A law's delays up to a limit in rising order, and the lines that invert their terms."""

    def __init__(self, law: Distribution, parts: Expansion, limit: Expr, rate: Ball, lost: int):
        self.law, self.parts, self.limit, self.rate, self.lost = law, parts, limit, rate, lost
        self.delays = in_order(parts.delays) or []
        places = {delay: place for place, delay in enumerate(parts.delays)}
        self.places = [places[delay] for delay in self.delays]
        if len(self.places) < len(parts.delays):
            raise NoTransform
        affordable = longest_line(law) / (1 + parts.work / _PRODUCTS_PER_TERM)
        self.most = int(affordable)  # terms beyond the usual ones, for ripples
        self._lines: dict[int, Line] = {}
        self._ripples = cache(self._ripple_terms)
        self.starts = cache(lambda bits: [enclose(delay) for delay in self.delays])

    def _ripple_terms(self, level: int, bits: int) -> float:
        """For both ends of a range: the ripples of fewer claims last to higher frequencies."""
        period = _reach(level) * 0.75
        ends = _reach(level - 1), _reach(level).min(enclose(self.limit))
        return max(
            density_ripple_terms(self.law, t, bits, _peaks_between_kinks) * float(period / t)
            for t in ends
        )

    def _line(self, level: int, bits: int, spare: int) -> Line:
        if level not in self._lines or self._lines[level].rule.bits < bits:
            # The lines of other limits are then the same, and share the claims' rows.
            period = _reach(level) * 0.75
            tilt = self.rate if self.rate * period > 1 else 1 / _reach(level)
            rule = OneSidedRule(period, bits + spare, tilt, wide=True)
            self._lines[level] = Line(cast(Row, self.parts.row), rule)
        return self._lines[level]

    def _kernel(self, quantity: Quantity, group: range) -> Callable[[Ball, Any], Ball]:
        """The terms of some delays as one transform, which starts at the first of them."""

        @cache
        def terms() -> list[tuple[int, Ball, Ball | int]]:
            delays, first = self.delays, self.delays[group[0]]
            return [
                (
                    self.places[i],
                    enclose(first - delays[i]),
                    enclose(q.PMF(self.law, delays[i])) if quantity is DENSITY else 0,
                )
                for i in group
            ]

        def kernel(s: Ball, values: list[Ball]) -> Ball:
            check_work()
            turned = [(values[i] - atom) * (s * lag).exp() for i, lag, atom in terms()]
            return quantity.transform(s, sum(turned, acb(0)))

        return kernel

    def inverse(self, quantity: Quantity, group: range, t: Ball, size: Ball, bits: int) -> Ball:
        """The sum over delays that share a line, at the distance t from the first."""
        level = _level(t)
        line = self._line(level, bits, 0 if quantity in (CDF, DENSITY) else _EXCESS_GUARD)
        bits = int(line.rule.bits)
        decay = math.ceil((bits + OneSidedRule.bits_lost(bits, wide=True)) * math.log(2))
        taper = Taper(kaiser(decay), math.ceil(_TAPERED_PER_BIT * bits))
        cut = Truncation(taper, max(_HEAD_PER_BIT * bits, self._ripples(level, bits)))
        cut = cut._replace(limit=2 * (taper.order + bits) + self.most)
        scale, kernel = (size * (-self.rate * t).exp()).mid(), self._kernel(quantity, group)
        value, converged = line.inverse(t, scale, 0, (quantity, group), kernel, cut=cut)
        if not converged:
            raise NoTransform
        return value


@lru_cache(maxsize=16)
def _apart(law: Distribution, limit: Expr) -> _Apart | None:
    parts = _expansion(law, limit)
    tilt = parts and _tilt(parts, limit)
    with suppress(NoTransform):
        return _Apart(law, parts, limit, *tilt) if parts and tilt else None
    return None


def _limit_above(x: Ball) -> Expr:
    """A round number just above x, so that neighbouring points share an expansion."""
    unit = S(2) ** (math.floor(log2(x)) - 1)
    return unit * (math.floor(float(x.upper() / enclose(unit))) + 1)


def _starts_here(law: Distribution, delay: Expr, x: Expr) -> bool:
    """Whether a jump of the density at x counts: it does, but at an atom or the upper end."""
    return holds(equal(delay, x) & less(x, support_of(law)[1])) and q.PMF(law, x) == 0


def _by_delays(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    x = enclose(point)
    apart = _apart(law, _limit_above(x))
    if apart is None:
        return None
    total, bits = arb(0), -(-(bits + apart.lost) // _BITS_STEP) * _BITS_STEP
    with working_precision(bits + SUM_GUARD):
        size = quantity.size(x.mid()) * (1 + apart.rate * x.mid()) * arb(2) ** apart.lost
        tiny, x = x.mid() * arb(2) ** -bits, enclose(point)
        gaps = [x - start for start in apart.starts(bits)]
        clear = sum(gap > x * _CLEAR_GAP and gap > gap.rad() / _CLEAR_GAP for gap in gaps)

        def term(index: int, t: Ball, count: int = 1) -> Ball:
            return apart.inverse(quantity, range(index, index + count), t, size, bits)

        try:
            for _, members in groupby(range(clear), lambda index: _level(gaps[index])):
                first, *rest = members
                total += term(first, gaps[first], 1 + len(rest))
            for index, delay in enumerate(apart.delays[clear:], clear):
                if (gap := gaps[index]) < 0:
                    break
                if not isinstance(point, Expr):
                    value = term(index, gap if gap > 0 else gap.upper().max(tiny))
                    total += value if gap > 0 else value.union(arb(0))
                elif holds(less(delay, point)):
                    total += term(index, enclose(point - delay))
                elif quantity == CDF and holds(equal(delay, point)):
                    total += enclose(q.PMF(law, delay))
                elif quantity is DENSITY and _starts_here(law, delay, point):
                    total += term(index, tiny).union(term(index, tiny * tiny))
        except NoTransform:
            return None
    note("Fourier inversion of the transform, delay by delay", certified=False)
    return total


def _cost_apart(parts: Expansion | None, bits: int) -> float:
    """What the delays cost, taken apart. With None, the least that any would."""
    delays, work = (1, 0.0) if parts is None else (len(parts.delays), parts.work)
    lines = _USUAL_LINES + math.log(delays, _LINE_RATIO) / 2
    products = lines * work + _PRODUCTS_PER_DELAY * delays
    return (_TAPERED_PER_BIT + _HEAD_PER_BIT) * bits * (lines + products / _PRODUCTS_PER_TERM)


def _ways(
    law: Distribution, quantity: Quantity, point: Point, bits: int
) -> Iterator[Callable[[], Ball | None]]:
    """The ways that may give all the bits, the cheapest first. Most that cannot say so at once."""
    x = enclose(point)

    def filtered(most: float) -> Ball | None:
        found = on_a_filtered_line(law, quantity, x, bits, min(most, longest_line(law)))
        return found.value if found is not None and found.converged else None

    yield partial(filtered, _cost_apart(None, bits))
    parts = _expansion(law, _limit_above(x))
    cost = _COST_OF_TWO_RAYS if parts is None else _cost_apart(parts, bits)
    yield partial(filtered, cost)
    if parts is not None and cost < _MAX_COST:
        yield partial(_by_delays, law, quantity, point, bits)
    if cost < _MAX_COST:
        yield partial(along_two_rays, law, quantity, point, _limit_above(x), bits)
    yield partial(filtered, math.inf)


def _at_kinks(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    for way in _ways(law, quantity, point, bits):
        with suppress(OutOfWork):  # a transform may be out of reach at high frequencies only
            if (value := way()) is not None:
                return value
        check_work()
    stall(_STALLED)
    x, most = enclose(point), longest_line(law) * _SHARE_OF_A_REFUSAL
    while (bits := int(bits * _FEWER_BITS)) >= _FEWEST_BITS:
        if (found := on_a_filtered_line(law, quantity, x, bits, most)) is not None:
            return found.value
    return blurred(law, quantity, x)


def _applies(law: Distribution) -> bool:
    return is_invertible(law) and not is_smooth(law)


at_kinks = from_shortfalls("Fourier inversion at kinks", _applies, _at_kinks)
