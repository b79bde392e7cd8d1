"""The integral of a function of a cdf, from the cdf's Fourier series with its fine detail left out.

If F is 1 from P on, then for any damping a and s = a + 2 pi i k/P, on 0 < x < P,

    F(x) + 1/(exp(aP) - 1) = exp(ax)/P * the sum over all k of L(s)/s * exp(2 pi i k x/P).

Tapering the sum smooths the kinks of F. That changes the integral of w(x) h(x, F(x)) only by the
square of their size, if h and the window w are smooth, and not at all if h is linear in F. The
trapezoid rule is then as good as any, and one FFT gives all its nodes. The error is estimated, as
a multiple of the change when both the series and the grid are made longer.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

from flint import acb, arb

from symrisk.numeric.balls import Ball, widened
from symrisk.numeric.inversion.line import Row
from symrisk.runtime.work import (
    FORMULA_GUARD,
    SUM_GUARD,
    check_work,
    extra_precision,
    note,
    working_precision,
)

_GROWTH, _MOST_GROWTH, _MAX_TERMS = 1.3, 5, 20_000
_DISTRUST = 8  # an error that falls only as 1/terms is 3.3 times the change
_HEAD = 1 / 3  # the share of the terms that have full weight
#: The first length in bandwidths of the window, and the share of the bits that the taper must
#: take off. Faint kinks need less of both, since the last terms are small already.
_FOR_FAINT_KINKS, _FOR_STRONG_KINKS = (1.0, 0.6), (1.8, 1.0)
_FIRST_ROW, _ROW_RATIO = 24, 6  # a quadrature is slow if its row spans too many octaves
_NODES_PER_TERM = 2
_WINDOW_START = 0.2  # as a share of its end


class Window:
    """A smooth rise from 0 to 1 that is over at `end`, to within 2**-bits."""

    def __init__(self, end: Ball, bits: int) -> None:
        self.start, self.end = (end * _WINDOW_START).mid(), end
        reach = math.sqrt(bits * math.log(2))
        self.middle = ((self.start + end) / 2).mid()
        self.width = ((end - self.middle) / reach).mid()
        #: The frequency at which its transform has died out.
        self.bandwidth = 2 * reach / self.width

    def __call__(self, x: Ball) -> Ball:
        if x <= self.start or x >= self.end:
            return arb(int(x >= self.end))
        return ((self.middle - x) / self.width).erfc() / 2


def _tails(terms: list[Ball], period: Ball, bits: float) -> Iterator[tuple[Ball, Ball]]:
    """Equally spaced points of the period, each with 1 - F there."""
    head, reach = int(_HEAD * len(terms)), math.sqrt(bits * math.log(2))
    slope = arb(2 * reach / (len(terms) - head))
    tapered = [t * (slope * k - reach).erfc() / 2 for k, t in enumerate(terms[head:])]
    unit = 1 << max(len(terms).bit_length() - 2, 0)  # a length with small factors
    nodes = unit * math.ceil(_NODES_PER_TERM * len(terms) / unit)
    sums = acb.dft([*terms[:head], *tapered, *[acb(0)] * (nodes - len(terms))], inverse=True)
    whole = 1 + 1 / arb(1).expm1()
    for j, value in enumerate(sums):
        share = arb(j) / nodes
        yield period * share, whole - 2 * nodes / period * share.exp() * value.real


def smoothed_integral(
    row: Row,
    h: Callable[[Ball, Ball], Ball],
    window: Window,
    end: Ball,
    bits: int,
    least: Ball,
    tolerance: Ball,
    is_faint: bool,
) -> Ball | None:
    """The integral of w(x) h(x, 1 - F(x)) up to an end, past which 1 - F is below 2**-bits.

    That error in F must be within the tolerance. The series reaches at least to the frequency
    `least`. The result is None if it would have to be too long.
    """
    period = (end + 2 * window.end).mid()  # room for the smoothed kink at 0, which wraps round
    found: list[Ball] = []
    length, tapered = _FOR_FAINT_KINKS if is_faint else _FOR_STRONG_KINKS
    count, before = int(float(least.max(length * window.bandwidth) * period) / (2 * math.pi)), None
    most = min(_MAX_TERMS, _MOST_GROWTH * count)
    while count * (_GROWTH if before is None else 1) < most:
        with working_precision(bits + SUM_GUARD):
            damping, step = 1 / period, 2 * arb.pi() / period
            while len(found) < count:
                new = range(len(found), min(max(_ROW_RATIO * len(found), _FIRST_ROW), count))
                values = zip(new, row(damping, step, new), strict=True)
                found += [L / acb(damping, k * step) / (1 if k else 2) for k, L in values]
            tails = list(_tails(found, period, tapered * bits))
        if not all(tail.rad() < arb(2) ** -bits for _, tail in tails):
            return None
        total = arb(0)
        with extra_precision(FORMULA_GUARD):
            for x, tail in tails:
                check_work()
                total += window(x) * h(x, tail.mid()) if window.start < x < end else 0
            total *= period / len(tails)
        if before is not None and (error := _DISTRUST * abs(total - before)) < tolerance:
            note("Fourier series of the smoothed cdf", certified=False)
            return widened(total, error)
        count, before = int(count * _GROWTH), total
    return None
