"""Laplace transforms by quadrature, for a whole row of arguments at once.

The integral of f(y) exp(-s*y) is a trapezoid sum after a map of `double_exponential`. On a ray
turned into the lower half-plane, exp(-s*y) falls off where it would have oscillated. All the
s = a + i*step*k share their nodes, so a row is one product of two matrices.

The step is foretold from the width of the strip in which the integrand is analytic, and the first
is nearly always right. So it is tested on a shifted grid at three of the s, where `quadrature`
would halve it and double the cost of the row. That gap is the error: an estimate, not a proof.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate, count, repeat
from operator import mul, neg

from flint import acb, acb_mat, acb_poly, arb, ctx

from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, ball_sum, log2, widened
from symrisk.numeric.double_exponential import (
    End,
    TanhSinh,
    Walk,
    bits_lost,
    exp_exp,
    few_bits,
    near_end,
)
from symrisk.runtime.work import check_work, extra_precision, note, working_precision

_MAX_NODES = 150_000
_MAX_REACH = 5_000  # in t; terms that matter beyond y = exp(5000) mean divergence
_MAX_HALVINGS = 9
_LEAST_LOG_SIZE = -(2.0**50)  # smaller terms are all rounding, so their peak may be elsewhere
_ROUNDING_BITS = 6  # lost in one term, by its exponential and its powers
_NOISE_FACTOR = 16  # a gap within so many times the rounding is no sign of too long a step
_STRIP_USED = 0.85  # the integrand grows towards the edge of its strip
_MARKS_PER_PEAK = 4  # gaps between the marks that span a peak
_WIDTHS_PER_PEAK = 12  # a peak's span in log y, in units of its width
_TURN_PER_WIDTH = 2.5  # on a ray turned further, a narrow peak grows large and oscillates
_STRIP_PER_WIDTH = 0.6  # times the root of the decay: the best strip for a Gaussian peak
_INTERVAL_STEP = 7  # over the precision, it is the first step on a finite interval
_REMEMBERED_NODES = 4096
# Near the golden section: an oscillation of even frequency looks the same on the midpoints.
_SHIFT = 3129 / 8192
_NODES_AT_ONCE = 2048
_BETWEEN_CHECKS = 16  # reading the clock costs as much as a multiplication
_BLOCK = 256
_SERIES_STRIDE = 6  # terms; so many in a row are not all small by chance
_NODES_PER_UNIT = 4
_INTERPOLATION_GUARD = 48  # bits; a point off the line magnifies the errors of the row

#: From the trapezoid's variable, counted in steps, to a point, and the integrand there times
#: the derivative. The count has a short binary fraction, so a double holds it exactly.
Node = Callable[[float], tuple[Ball, Ball]]


class NoTransform(Exception):
    """The integral diverges, or the function is not analytic on the way."""


def _span(
    node: Node, s: Ball, start: int, h: float, cover: tuple[float, float]
) -> tuple[dict[int, tuple[Ball, Ball]], Ball]:
    """The nodes from `start` outward, and the sum of the sizes of their terms at s.

    They go on until the terms are negligible and `cover` is covered.
    """
    found: dict[int, tuple[Ball, Ball]] = {}
    total, floor, minus_s = arb(0), arb(0), -s
    for side in (1, -1):
        walk = Walk(arb(2) ** -ctx.prec, floor)
        for j in count(start if side > 0 else start - 1, side):
            if j % _BETWEEN_CHECKS == 0:
                check_work()
            y, weight = found[j] = node(j)
            size = (weight.abs_upper() * (minus_s * y).real.exp()).abs_upper()
            if not size.is_finite() or len(found) > _MAX_NODES or abs(j * h) > _MAX_REACH:
                raise NoTransform
            total += size
            if walk.settles_at(size) and side * (j * h - cover[side > 0]) >= 0:
                break
        floor = walk.negligible
    if -math.inf < log2(total) < _LEAST_LOG_SIZE:
        raise NoTransform
    return found, total


def exponential_sums(
    nodes: Sequence[tuple[Ball, Ball]], a: Ball, step: Ball, indices: range
) -> list[Ball]:
    """For each k, the sum of weight * exp(-(a + i*step*k) * y), as a matrix product."""
    if len(nodes) > _NODES_AT_ONCE:  # one product cannot be stopped
        parts = (nodes[at : at + _NODES_AT_ONCE] for at in range(0, len(nodes), _NODES_AT_ONCE))
        return list(
            map(
                ball_sum,
                zip(*(exponential_sums(part, a, step, indices) for part in parts), strict=True),
            )
        )
    width = math.isqrt(len(indices) - 1) + 1
    height = -(-len(indices) // width)
    giants, babies = [], []
    with extra_precision((width + height) // 2):  # each product widens a complex ball by sqrt(2)
        first, turning, one = -acb(a, step * indices[0]), acb(0, -step), acb(1)
        for index, (y, weight) in enumerate(nodes):
            if index % _BETWEEN_CHECKS == 0:
                check_work()
            angle = turning * y
            babies.append([*accumulate(repeat(angle.exp(), width - 1), mul, initial=one)])
            strides = repeat((angle * width).exp(), height - 1) if height > 1 else ()
            giants.append([*accumulate(strides, mul, initial=weight * (first * y).exp())])
    return (acb_mat(giants).transpose() * acb_mat(babies)).entries()[: len(indices)]


def _trapezoid(
    node: Node,
    start: int,
    h: float,
    cover: tuple[float, float],
    a: Ball,
    step: Ball,
    indices: range,
) -> list[Ball]:
    """Halve the step until the rule on a shifted grid agrees, at three of the arguments."""
    note("quadrature of the transform", certified=False)
    probes = [
        acb(a, step * k) for k in sorted({indices[0], indices[len(indices) // 2], indices[-1]})
    ]
    found, size = _span(node, probes[0], start, h, cover)
    first, last, nodes = min(found), max(found), list(found.values())

    def totals(points: Sequence[tuple[Ball, Ball]]) -> list[Ball]:
        return [sum([(s * y).exp() * w for y, w in points], acb(0)) for s in map(neg, probes)]

    sums = totals(nodes)
    for level in range(_MAX_HALVINGS):
        share = 2.0**-level
        places = range((last - first) << level)
        check_work()
        others = totals([node(first + share * (j + _SHIFT)) for j in places])
        change = max(
            (abs(u.mid() - v.mid()).abs_upper() for u, v in zip(sums, others, strict=True))
        )
        rounding = sums[0].rad() + size * 2**level * arb(2) ** (_ROUNDING_BITS - ctx.prec)
        if change <= _NOISE_FACTOR * rounding and rounding.is_finite():
            values = sums if len(indices) == 1 else exponential_sums(nodes, a, step, indices)
            return [widened(value.mid(), change + rounding) * (h * share) for value in values]
        if len(nodes) > _MAX_NODES // 2 or not change.is_finite():
            break
        between = [node(first + share * (j + 0.5)) for j in places]
        nodes, sums = nodes + between, [u + v for u, v in zip(sums, totals(between), strict=True)]
    raise NoTransform


@lru_cache(maxsize=16)
def _ray_nodes(f: Callable[[Ball], Ball], knee: float, angle: float, h: float, bits: int) -> Node:
    """The nodes of one ray, remembered: a search asks for many neighbouring lines."""
    turn = acb(knee, -angle).exp() if angle else arb(knee).exp()

    @lru_cache(maxsize=_REMEMBERED_NODES)
    def node(steps: float) -> tuple[Ball, Ball]:
        log_y, slope = exp_exp(arb(h) * steps)
        y = turn * log_y.exp()
        return y, f(y) * y * slope

    return node


def on_a_ray(
    f: Callable[[Ball], Ball],
    marks: Sequence[Ball],
    sector: float,
    a: Ball,
    step: Ball,
    indices: range,
) -> list[Ball]:
    """The integrals over y > 0 of f(y) * exp(-(a + i*step*k) * y), for each k.

    f is analytic, and of modest growth, where |arg y| < sector. The marks are rising values
    of y round its bulk, if it has one. The step is not negative.
    """
    shallow, steep = (float(acb(a, step * k).arg()) for k in (indices[0], indices[-1]))
    logs = [log2(mark) * math.log(2) for mark in marks]
    run = min(len(logs) - 1, _MARKS_PER_PEAK)  # the narrowest peak limits the turn
    spans = (b - a for a, b in zip(logs, logs[run:], strict=False))
    spread = min(spans) / _WIDTHS_PER_PEAK if run > 0 else 1.0
    angle = min(sector / 2, (shallow + steep) / 2, _TURN_PER_WIDTH * spread) if a >= 0 else 0.0
    if angle <= 0 and a == 0:
        raise NoTransform
    decay = ctx.prec * math.log(2)
    strip = min(
        math.pi / 2 - max(angle - shallow, 0),
        sector - angle or 1,
        spread * decay**0.5 * _STRIP_PER_WIDTH,
    )
    strip = min(strip, max(math.pi / 2 - (steep - angle), strip / 3))
    finest, reach = (-log2(acb(a, step * k)) * math.log(2) for k in (indices[-1], indices[0]))
    middle = logs[len(logs) // 2] if logs else reach
    # Below `knee` the integrand is close to a power, so the variable may speed up.
    knee = math.floor(2 * min(finest, middle - 2 * min(spread, 1)) - 3) / 2
    h = few_bits(2 * math.pi * _STRIP_USED * strip / decay)
    horizon = reach + math.log(decay) if a > 0 or angle > 0 else math.inf
    start = max((middle if middle < horizon + 1 else reach) - knee, 1.0)
    if not start < h * 2**31:  # the count of steps would not be exact
        raise NoTransform
    cover = (start, min(logs[-1], horizon) - knee if logs else start)
    node = _ray_nodes(f, knee, angle, h, ctx.prec)
    return _trapezoid(node, round(start / h), h, cover, a, step, indices)


def on_an_interval(
    f: Callable[[Ball], Ball], low: End, high: End, a: Ball, step: Ball, indices: range
) -> list[Ball]:
    """The integrals from low to high of f(y) * exp(-(a + i*step*k) * y), for each k."""
    on, h = TanhSinh(low, high), few_bits(_INTERVAL_STEP / ctx.prec)

    def node(steps: float) -> tuple[Ball, Ball]:
        end, offset, weight = on.node(h * steps)
        start = enclose(end)
        return start + offset, near_end(f, end, offset, bits_lost(start, offset)) * weight

    return _trapezoid(node, 0, h, (-2.0, 2.0), a, step, indices)


class FarSeries:
    """Watson's lemma: far from 0, the transform of f is the sum of f^(n)(0)/s^(n + 1).

    The series diverges, so it serves only where some terms in a row are below the precision. They
    are the estimate of its error. It cannot see a peak of f that leaves no trace at 0.
    """

    def __init__(self, coefficients: Sequence[Ball]) -> None:
        derivatives = [c * math.factorial(n) for n, c in enumerate(coefficients)]
        sizes = [log2(d.abs_upper()) for d in derivatives]
        #: The sums of rising length, each with log2 of the least |s| at which it is enough.
        self.sums: list[tuple[float, acb_poly]] = []
        for n in range(_SERIES_STRIDE, len(sizes) - _SERIES_STRIDE + 1, _SERIES_STRIDE):
            left_out = range(n, n + _SERIES_STRIDE)
            least = max((sizes[j] - sizes[0] + ctx.prec) / j for j in left_out)
            least = max(least, *((sizes[j] - sizes[0]) / j for j in range(1, n)))  # no cancelling
            self.sums.append((least, acb_poly(derivatives[:n])))
        self.least = min((least for least, _ in self.sums), default=math.inf)
        self.error = abs(derivatives[0]) / 2**ctx.prec

    def __call__(self, s: Ball) -> Ball:
        """The transform, where log2|s| is at least `least`."""
        size, inverse = max(log2(s), self.least), 1 / s
        total = next(total for least, total in self.sums if least <= size)
        return widened(total(inverse), _NOISE_FACTOR * self.error) * inverse


class Interpolated:
    """A transform at any point of the right half-plane, from rows on a few vertical lines.

    A row by quadrature costs little more than one value. A polynomial through many of its points
    converges quickly if the law is concentrated, within about `size` of 0.
    """

    def __init__(self, row: Callable[[Ball, Ball, range], list[Ball]], size: Ball) -> None:
        self.row, self.size, self.bits = row, size, ctx.prec
        self.order = 2 * (self.bits // 5 + 4)
        self.weights = [arb((-1) ** j * math.comb(self.order, j)) for j in range(self.order + 1)]
        self._blocks: dict[tuple[int, int], list[Ball]] = {}

    def _values(self, line: int, block: int) -> list[Ball]:
        """The row at Re s = (2*line + 1)/size, from the start of a block to well past its end."""
        if (line, block) not in self._blocks:
            indices = range(block * _BLOCK, (block + 1) * _BLOCK + self.order + 1)
            a, step = (2 * line + 1) / self.size, 1 / (_NODES_PER_UNIT * self.size)
            self._blocks[line, block] = self.row(a, step, indices)
        return self._blocks[line, block]

    def __call__(self, s: Ball) -> Ball | None:
        """The value with an absolute error near the working precision, or None."""
        with working_precision(self.bits + _INTERPOLATION_GUARD):
            z = acb(s) * self.size
            line = math.floor(float(z.real) / 2)
            place = (z - (2 * line + 1)) * acb(0, -_NODES_PER_UNIT)
            first = round(float(place.real)) - self.order // 2
            if line < 0 or s.imag < 0:
                return None
            block, start = divmod(max(first, 0), _BLOCK)
            row = self._values(line, block)
            below = [row[k].conjugate() for k in range(-first, 0, -1)]  # the real axis is a mirror
            values = below + row[start : start + self.order + 1 - len(below)]
            place -= first
            shares = [weight / (place - j) for j, weight in enumerate(self.weights)]
            total = sum(shares)
            last_term = ball_sum(map(mul, self.weights, values)) / total
            value = widened(ball_sum(map(mul, shares, values)) / total, last_term)
            return value if value.rad() < arb(2) ** -self.bits else None
