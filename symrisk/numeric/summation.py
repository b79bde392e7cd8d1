"""Long and infinite sums in Arb, when no bound on the tail is known.

With D the forward difference, Gregory's formula turns a stretch of smooth terms into an integral:

    f(a) + f(a + 1) + ... = the integral of f from a + the sum over n >= 0 of G_(n+1) D^n f(a),

where x/log(1 + x) is the sum of G_n x^n. A finite stretch has the mirrored correction at its other
end. Euler's transformation serves terms that only oscillate:

    the sum of f(j) z^j = the sum over n >= 0 of D^n f(0) z^n/(1 - z)^(n + 1).

Only a finite sum that is taken term by term has a proved error. The others are estimated from the
last term kept. Gregory's formula is also tested on a run of terms whose sum is known.

The G_n are as described in Wikipedia's "Gregory coefficients", and the formula as in MathWorld's
"Gregory's Formula".
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Any

from flint import arb, arb_series, ctx

from symrisk.numeric.balls import Ball, ball_sum, is_infinite, widened
from symrisk.numeric.quadrature import integrate
from symrisk.runtime.work import (
    SUM_GUARD,
    OutOfWork,
    check_work,
    current_ledger,
    extra_precision,
    note,
    stall,
    working_precision,
)

#: A term as a function of its index, which is an `int` at whole numbers and a ball between them.
Term = Callable[[Any], Ball]

MAX_TERMS = 2_000_000
_BLOCK = 16
_TERMS_PER_BIT = 40  # terms that have not become negligible by then fall only like a power
_NOISE_BITS = 8  # the last bits of a long sum are rounding, so smaller terms are negligible
_SECOND_START = 200  # terms between two starts of Gregory's formula, which must agree
_KNOWN_TERMS = 24  # at each end of a stretch, on which Gregory's formula is tested
_SHORTEST_STRETCH = 8  # in margins; a shorter one is quicker term by term
_FARTHEST = 2**62  # an index that is exact at any working precision


def sum_between(term: Callable[[Ball], Ball], a: Ball, b: Ball, peaks: Sequence[Ball] = ()) -> Ball:
    """The sum of term(k) over the integers from a to b, either of which may be infinite."""

    def onward(start: int, step: int) -> Ball:
        past = max([0.0, *(step * float(peak - start) for peak in peaks)])
        if past > MAX_TERMS:
            raise OutOfWork(f"the sum has a peak beyond its first {MAX_TERMS:,} terms")
        return sum_from(term, start, step, int(past))

    first, last = (None if is_infinite(end) else end.unique_fmpz() for end in (a, b))
    if (first is None and not is_infinite(a)) or (last is None and not is_infinite(b)):
        return arb("nan")
    if first is None:
        return onward(-1, -1) + onward(0, 1) if last is None else onward(int(last), -1)
    if last is None:
        return onward(int(first), 1)
    if last - first > MAX_TERMS:
        raise OutOfWork(f"the sum has more than {MAX_TERMS:,} terms")
    total = arb(0)
    for index in range(int(first), int(last) + 1):
        check_work()
        total += term(arb(index))
    return total


def sum_from(
    term: Callable[[Ball], Ball],
    start: int,
    step: int = 1,
    past: int = 0,
    rest: Callable[[int], Ball] = lambda index: arb(0),
    spots: Sequence[Ball] = (),
) -> Ball:
    """The sum of term(start), term(start + step), ... without end.

    It takes at least `past` terms, which must cover every peak. If the terms then fall only
    like a power, the tail is summed by Gregory's formula, which calls `term` between integers.
    `rest` gives the rough size of all that lies beyond an index, so that a gap is not the end.
    The `spots` lie on and round narrow features of the terms, which may be of any size.
    """
    note("summation until the terms are negligible", certified=False)
    total, magnitude, previous, taken = arb(0), arb(0), arb.pos_inf(), 0
    slow_after = max(2 * past, _TERMS_PER_BIT * ctx.prec)
    rounding, clearance = arb(2) ** (_NOISE_BITS - ctx.prec), _SECOND_START + 2 * feature_margin()
    places = ((step * (spot - start)).mid().floor() for spot in spots)
    ahead = sorted({int(place.unique_fmpz()) for place in places if 0 < place < _FARTHEST})

    def later(k: Any) -> Ball:
        return term(arb(start + step * k))

    while taken < MAX_TERMS:
        check_work()
        terms = [later(k) for k in range(taken, taken + _BLOCK)]
        taken += _BLOCK
        block = ball_sum(t.abs_upper() for t in terms)
        total, magnitude = total + ball_sum(terms), magnitude + block
        if not total.is_finite():
            return total
        tail, last = block * taken * 4, start + step * (taken - 1)
        has_fallen = block < previous or (block == 0 and taken > slow_after)
        is_over = has_fallen and tail <= magnitude * rounding
        # Terms that are only rounding never fall any further.
        is_noise = block > 0 and tail < magnitude * arb(2) ** -(ctx.prec // 2)
        is_over = is_over or (is_noise and all(t.contains(0) for t in terms))
        if taken > past and is_over and (magnitude > 0 or taken > slow_after):
            negligible = tail + magnitude * rounding
            beyond = (k + j for k in ahead if k >= taken - 1 for j in (0, 1))
            needed = max((k for k in beyond if abs(later(k)) * k > negligible), default=0)
            if not (needed or rest(last) > negligible):
                return widened(total, tail)
            if needed > MAX_TERMS:
                break
            past = max(needed, taken + taken // 8)
            slow_after = max(slow_after, 2 * taken, 2 * needed)
        if taken > slow_after and not any(abs(k - taken) < clearance for k in ahead):
            ahead = [k for k in ahead if k > taken]
            if all(isinstance(t, arb) for t in terms) and all(
                s * t < 0 for s, t in pairwise(terms)
            ):
                if not ahead:
                    return total + _alternating_tail(later, taken)
                if ahead[-1] > MAX_TERMS:
                    break
                slow_after = ahead[-1]
                continue
            return total + _smooth_tail(later, taken, ahead, rest(last))
        previous = block
    stall(f"the series needs more than {MAX_TERMS:,} terms")
    return arb("nan")


def _alternating_tail(term: Term, start: int) -> Ball:
    sizes = [abs(term(start * 10**power)) for power in (0, 4, 8)]
    if not (sizes[1] < sizes[0] * 0.99 and sizes[2] < sizes[1] * 0.99):
        stall("the terms of the series do not tend to 0")
        return arb("nan")
    return euler_sum([(-1) ** j * term(start + j) for j in range(ctx.prec // 4)], arb(-1))


def _smooth_tail(term: Term, start: int, spots: Sequence[int], rough_size: Ball) -> Ball:
    """The sum from `start` on. A second start, with other nodes, tests that it is smooth."""
    second = start + _SECOND_START
    value, later = (
        gregory_sum(term, first, None, spots, [2 * max([first, *spots])], test_ends=False)
        for first in (start, second)
    )
    if rough_size > 64 * abs(value):
        stall("the terms have gaps, and fall too slowly")
        return arb("nan")
    return widened(value, value - sum(map(term, range(start, second)), later))


def _differences(values: list[Ball]) -> Iterator[Ball]:
    """The forward differences at the first value, from the order 0 up."""
    while values:
        yield values[0]
        values = [b - a for a, b in pairwise(values)]


def euler_sum(coefficients: list[Ball], z: Ball) -> Ball:
    """The sum of c_j z**j without end, from the first few of some smoothly varying c_j."""
    total, factor, ratio = arb(0), 1 / (1 - z), z / (1 - z)
    for difference in _differences(coefficients):
        last = factor * difference
        total, factor = total + last, factor * ratio
    return widened(total, 4 * last)


def feature_margin() -> int:
    """The terms on each side of a narrow feature, past which its differences are negligible."""
    return 3 * ctx.prec


def gregory_sum(
    term: Term,
    first: int,
    last: int | None,
    spots: Iterable[int],
    marks: Sequence[int] = (),
    *,
    test_ends: bool = True,
) -> Ball:
    """The sum from `first` to `last`, or without end if that is None.

    Near the `spots`, where the terms may have a kink or a narrow peak, they are added one by one.
    In between they must be smooth. The integrals are cut at the `marks`, which are in rising order.
    A caller that compares two starts has its own test, and needs no `test_ends`.
    """
    total, margin = arb(0), feature_margin()
    for spot in sorted(spots if last is None else {last, *(k for k in spots if k < last)}):
        check_work()
        if spot - margin - first > _SHORTEST_STRETCH * margin:
            total += _stretch(term, first, spot - margin, marks, total, test_ends)
            first = spot - margin + 1
        stop = 1 + (spot + margin if last is None else min(spot + margin, last))
        total, first = sum(map(term, range(first, stop)), total), max(first, stop)
    return total + _stretch(term, first, None, marks, total, test_ends) if last is None else total


def is_wide(marks: Sequence[Any]) -> bool:
    """Whether the terms between these marks of a bulk are too many to add one by one."""
    return bool(marks[-1] - marks[0] > _SHORTEST_STRETCH * feature_margin())


def wide_sum(
    term: Term, start: int, step: int, end: Ball, spots: Iterable[int], marks: Iterable[int]
) -> Ball:
    """As `gregory_sum`, from `start` up or down to an end that may be infinite."""
    note("Gregory's summation formula", certified=False)
    last = None if is_infinite(end) else step * (int(end.unique_fmpz()) - start)
    spots, marks = (sorted({step * (k - start) for k in ks}) for ks in (spots, marks))
    ahead = [k for k in spots if k > -feature_margin()]
    return gregory_sum(lambda k: term(arb(start + step * k)), 0, last, ahead, marks)


def _stretch(
    term: Term, first: int, last: int | None, marks: Sequence[int], head: Ball, test_ends: bool
) -> Ball:
    """A sum of smooth terms, to the precision that its sum with `head` needs."""
    current_ledger().certified = False  # even if the integrals are proved
    top = arb.pos_inf() if last is None else arb(last)
    points = [arb(first), *(arb(mark) for mark in marks if first < mark < top), top]
    total = integrate(term, points, beside=head)
    for end, side in [(first, 1)] if last is None else [(first, 1), (last, -1)]:
        correction = _end_correction(term, end, side)
        total += correction
        if test_ends:
            inner = end + side * _KNOWN_TERMS
            known = sum(map(term, range(end, inner, side)), _end_correction(term, inner, side))
            area = integrate(term, [arb(k) for k in sorted((end, inner))], beside=head)
            total = widened(total, 4 * (area + correction - known))
    return total


@lru_cache(maxsize=16)
def _gregory_coefficients(count: int, bits: int) -> list[Ball]:
    """G_1 to G_count."""
    with working_precision(bits, count + 1):
        return (1 / arb_series([arb((-1) ** j) / (j + 1) for j in range(count + 1)])).coeffs()[1:]


def gregory_parts(term: Term, end: int, side: int, order: int) -> list[Ball]:
    """The terms of the correction at one end, with the differences up to an order."""
    with extra_precision(order + SUM_GUARD):  # each order of differences loses a bit
        differences = _differences([term(end + side * j) for j in range(order + 1)])
        weights = _gregory_coefficients(order + 1, ctx.prec)
        return [g * difference for g, difference in zip(weights, differences, strict=True)]


def _end_correction(term: Term, end: int, side: int) -> Ball:
    """The sum of the terms from `end` on to one side, less their integral."""
    parts = gregory_parts(term, end, side, ctx.prec // 4)
    return widened(ball_sum(parts), parts[-1])
