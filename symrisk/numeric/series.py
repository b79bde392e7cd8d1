"""Infinite sums in Arb, when no bound on the tail is known."""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate, pairwise

from flint import arb, arb_series, ctx

from symrisk.numeric.precision import Ball, check_work, note, stall, widened, working_precision
from symrisk.numeric.quadrature import integrate

MAX_TERMS = 2_000_000
_BLOCK = 16


def sum_from(
    term: Callable[[Ball], Ball],
    start: int,
    step: int = 1,
    past: int = 0,
    rest: Callable[[int], Ball] = lambda index: arb(0),
) -> Ball:
    """The sum of term(start), term(start + step), ... without end.

    It takes at least `past` terms, which must cover every peak. If the terms then fall only
    like a power, the tail is summed by Gregory's formula, which calls `term` between integers.
    `rest` gives the rough size of all that lies beyond an index, so that a gap is not the end.
    """
    note("summation until the terms are negligible", certified=False)
    total, magnitude, previous, taken = arb(0), arb(0), arb.pos_inf(), 0
    slow_after = max(2 * past, 40 * ctx.prec)
    while taken < MAX_TERMS:
        check_work()
        terms = [term(arb(start + step * k)) for k in range(taken, taken + _BLOCK)]
        taken += _BLOCK
        block = sum((t.abs_upper() for t in terms), arb(0))
        total, magnitude = total + sum(terms, arb(0)), magnitude + block
        if not total.is_finite():
            return total
        tail, last = block * taken * 4, start + step * (taken - 1)
        has_fallen = block < previous or (block == 0 and taken > slow_after)
        is_over = has_fallen and tail <= magnitude * arb(2) ** (8 - ctx.prec)
        # Terms that are only rounding never fall any further.
        is_noise = block > 0 and tail < magnitude * arb(2) ** -(ctx.prec // 2)
        is_over = is_over or (is_noise and all(t.contains(0) for t in terms))
        if taken > past and is_over and (magnitude > 0 or taken > slow_after):
            if not rest(last) > tail + magnitude * arb(2) ** (8 - ctx.prec):
                return widened(total, tail)
            past, slow_after = taken + taken // 8, max(slow_after, 2 * taken)
        if taken > slow_after:
            if all(isinstance(t, arb) for t in terms) and all(
                s * t < 0 for s, t in pairwise(terms)
            ):
                return total + _alternating_tail(lambda k: term(arb(start + step * k)), taken)
            later = sum((term(arb(start + step * k)) for k in range(taken, taken + 200)), arb(0))
            first, second = (
                _gregory_tail(lambda k: term(start + step * k), n) for n in (taken, taken + 200)
            )
            if rest(last) > 64 * abs(first):
                stall("the terms have gaps, and fall too slowly")
                return arb("nan")
            return widened(total + first, first - second - later)
        previous = block
    stall(f"the series needs more than {MAX_TERMS:,} terms")
    return arb("nan")


def _alternating_tail(term: Callable[[int], Ball], start: int) -> Ball:
    """The sum of alternating terms from `start` on, by averaging partial sums repeatedly."""
    sizes = [abs(term(start * 10**power)) for power in (0, 4, 8)]
    if not (sizes[1] < sizes[0] * 0.99 and sizes[2] < sizes[1] * 0.99):
        stall("the terms of the series do not tend to 0")
        return arb("nan")
    sums = list(accumulate(term(start + k) for k in range(ctx.prec // 4)))
    while len(sums) > 2:
        sums = [(first + second) / 2 for first, second in pairwise(sums)]
    return sums[0].union(sums[1])


def _gregory_tail(term: Callable[[Ball], Ball], start: int) -> Ball:
    """The sum of a smooth term from `start` on: its integral, corrected by differences."""
    order = ctx.prec // 4
    integral = integrate(term, [arb(start), arb(2 * start), arb.pos_inf()])
    with working_precision(ctx.prec + order + 20, order + 2):
        weights = (1 / arb_series([arb((-1) ** j) / (j + 1) for j in range(order + 2)])).coeffs()
        differences, correction = [term(arb(start + j)) for j in range(order + 1)], arb(0)
        for weight in weights[1:]:
            correction += weight * differences[0]
            differences = [b - a for a, b in pairwise(differences)]
    return integral + correction
