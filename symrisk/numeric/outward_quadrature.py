"""Integrals of a costly function whose values have absolute errors, on panels of an octave or less.

A double-exponential rule spreads its nodes over hundreds of octaves. Where each octave has a price,
as in an inversion, it is cheaper to walk outward from the bulk and stop. On a panel, with
x = cos(t) and the nodes t = j pi/n for 0 < j < n, Fejer's second rule is

    f(x) sin(t) = sum of b_k sin(kt) over 0 < k < n,    integral = sum of 2 b_k/k over odd k.

Doubling n keeps all nodes. The error is estimated from the last b_k, which fall slowly if f has a
kink, and from a probe beside each end, where the nodes would miss one. The part that a walk leaves
out is estimated as a geometric series. So f must have no narrow peak, but may have unknown steps.

A function that is constant between whole numbers makes the integral a sum. Its nodes move to the
middles of their cells, and the polynomial through them is summed by Euler and Maclaurin's formula.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import pairwise

from flint import arb, arb_mat, arb_poly, ctx, fmpq

from symrisk.numeric.balls import Ball, ball_sum, log2, widened
from symrisk.runtime.work import (
    SUM_GUARD,
    check_work,
    extra_precision,
    note,
    stall,
    working_precision,
)

_FIRST_ORDER = 8
_LEAST_TOP_ORDER, _BITS_PER_NODE = 32, 3  # if more nodes are needed, two panels are better
_SLOW_GAIN = 16  # a doubling that cuts the error by less has met a kink
_LAST_COEFFICIENTS = 4  # fewer may all be small by chance
_LEAST_SPAN = 0.5  # octaves, over which the fall of the integrand is measured
_MAX_PANELS = 300  # in one octave
_CELLS_DIVISOR = 6  # n nodes fall in distinct cells if those are more than n**2 over this
_MOVED_NOISE = 4  # how much interpolation from the moved nodes may magnify their errors
_BITS_LOST_PER_NODE = 8  # by a polynomial in powers of x
_SLACK = 23  # bits short of the working precision: doubles need all the guard of an evaluation
_PROBE_SLACK = 20  # a probe lies so many bits above the rounding of its panel's width
# The shares of the tolerance for one panel's rule, for the errors of its values, and for the rest.
_RULE_SHARE, _VALUE_SHARE, _REST_SHARE = 2.0**-7, 2.0**-3, 2.0**-3

#: From exact points, the outermost first, and the error that each value may have, to the values.
Batch = Callable[[list[Ball], Ball], list[Ball]]
#: The points between two others at which the function may have a kink, as far as they are known.
Kinks = Callable[[Ball, Ball], Sequence[Ball]]


@lru_cache(maxsize=32)
def _rule(n: int, bits: int) -> tuple[list[Ball], arb_mat]:
    """The nodes, and rows that give the integral, the values at 1 and -1, and the last b_k."""
    with working_precision(bits):
        sines = [arb.sin_pi_fmpq(fmpq(j, n)) for j in range(2 * n)]
        inner = range(1, n)
        nodes = [sines[j + n // 2] for j in inner]

        def share(j: int, k: int) -> Ball:
            return 2 * sines[j] * sines[j * k % (2 * n)] / n

        weights = [ball_sum(2 * share(j, k) / k for k in inner[::2]) for j in inner]
        to_end = [(-1) ** (j + 1) * (1 + x) for j, x in zip(inner, nodes, strict=True)]
        last = [[share(j, k) for j in inner] for k in inner[-_LAST_COEFFICIENTS:]]
        return nodes, arb_mat([weights, to_end, to_end[::-1], *last])


def _top_order() -> int:
    return max(_LEAST_TOP_ORDER, 1 << (ctx.prec // _BITS_PER_NODE).bit_length())


class _Panel:
    """Fejer's rule from `near` to `far`, which may be the lower end."""

    most_parts: float = _MAX_PANELS

    def __init__(self, f: Callable[[list[Ball]], list[Ball]], near: Ball, far: Ball) -> None:
        self.f, self.near, self.far, self.order = f, near, far, _FIRST_ORDER
        self.gain = arb.pos_inf()
        self._start()

    def _start(self) -> None:
        inside = 1 - arb(2) ** (_PROBE_SLACK - max(ctx.prec, 2 * _PROBE_SLACK))
        first, *self.values, last = self._at([inside, *self._nodes(), -inside])
        self.probes = first, last
        self.value, self.error = self._sums()

    def _nodes(self) -> list[Ball]:
        return _rule(self.order, ctx.prec + SUM_GUARD)[0]

    def _points(self, nodes: Sequence[Ball]) -> list[Ball]:
        with extra_precision(SUM_GUARD):
            middle, half = (self.far + self.near) / 2, (self.far - self.near) / 2
            return [(middle + half * node).mid() for node in nodes]

    def _at(self, nodes: Sequence[Ball]) -> list[Ball]:
        check_work()
        return self.f(self._points(nodes))

    def _by_rule(self, values: list[Ball], ends: Sequence[Ball] = ()) -> tuple[Ball, Ball]:
        """The integral and its error. `ends` are what the probes should show, if known."""
        nodes, rows = _rule(self.order, ctx.prec + SUM_GUARD)
        total, *others = (rows * arb_mat([[value] for value in values])).entries()
        misses = (end - probe for end, probe in zip(ends or others, self.probes, strict=False))
        beside = ball_sum(miss.abs_lower() for miss in misses if miss.is_finite()) * (1 - nodes[0])
        width = abs(self.far - self.near)
        return total * width / 2, (beside + ball_sum(abs(b.mid()) for b in others[2:])) * width

    def _sums(self) -> tuple[Ball, Ball]:
        return self._by_rule(self.values)

    def is_rough(self, tolerance: Ball) -> bool:
        return bool(self.value.is_finite() and self.error > tolerance + self.value.rad())

    def refine(self, tolerance: Ball) -> None:
        """Double the nodes for as long as that is needed, and pays."""
        while self.is_rough(tolerance) and self.order < _top_order() and self.gain > _SLOW_GAIN:
            self.order, old, before = 2 * self.order, self.values, self.error
            self.values = [arb(0)] * (self.order - 1)
            self.values[::2], self.values[1::2] = self._at(self._nodes()[::2]), old
            self.value, self.error = self._sums()
            self.gain = before / self.error

    def halves(self, kinks: Kinks) -> list[_Panel]:
        """The two sides of the kink that is nearest to the middle, or of the middle."""
        low, high = sorted((self.near, self.far))
        middle = ((low + high) / 2).mid()
        inner = (kink.mid() for kink in kinks(low, high) if low < kink.mid() < high)
        cut = min(inner, key=lambda kink: abs(kink - middle).mid(), default=middle)
        return self._cut_at(cut)

    def _cut_at(self, cut: Ball) -> list[_Panel]:
        return [type(self)(self.f, self.near, cut), type(self)(self.f, cut, self.far)]


class _Cells(_Panel):
    """The same between whole numbers, for a function that is asked at the middles of the cells."""

    most_parts = math.inf  # the cutting ends in plain sums

    def _start(self) -> None:
        cells = int(abs(self.far - self.near).unique_fmpz())
        if cells > _top_order() ** 2 / _CELLS_DIVISOR:
            super()._start()
            return
        step = (self.near - self.far).sgn()
        self.values = self.f([self.far + step * (k + 0.5) for k in range(cells)])
        self.value, self.error = ball_sum(self.values), arb(0)

    def _points(self, nodes: Sequence[Ball]) -> list[Ball]:
        return [point.floor() + 0.5 for point in super()._points(nodes)]

    def _cut_at(self, cut: Ball) -> list[_Panel]:
        return super()._cut_at(cut.floor())

    def _sums(self) -> tuple[Ball, Ball]:
        nodes, width = self._nodes(), self.far - self.near
        points = self._points(nodes)
        noise = _MOVED_NOISE * max(value.rad() for value in self.values)
        with extra_precision(_BITS_LOST_PER_NODE * self.order):
            places = [(2 * point - self.far - self.near) / width for point in points]
            cell = abs(2 / width)
            poly = arb_poly.interpolate(places, [value.mid() for value in self.values])
            values = [widened(poly(node.mid()).mid(), noise) for node in nodes]
            ends = [widened(poly(side * (1 - cell / 2)).mid(), noise) for side in (1, -1)]
            correction, slope = arb(0), poly.derivative()
            for k in range(2, self.order, 2):
                weight = arb(0.5).bernoulli_poly(k) * cell ** (k - 1) / math.factorial(k)
                correction += weight * (slope(arb(1)) - slope(arb(-1)))
                slope = slope.derivative().derivative()
        value, error = self._by_rule(values, ends)
        return value + correction, error


def _settled(whole: _Panel, tolerance: Ball, kinks: Kinks) -> Ball:
    """The integral over a panel, of which the worst part is cut in two until none is rough."""
    panels = new = [whole]
    while True:
        for panel in new:
            panel.refine(tolerance)
        rough = [panel for panel in panels if panel.is_rough(tolerance)]
        if rough and len(panels) >= whole.most_parts:
            stall("the quadrature does not converge; the integrand has too many kinks")
        if not rough or len(panels) >= whole.most_parts:
            return ball_sum(widened(panel.value, panel.error) for panel in panels)
        worst = max(rough, key=lambda panel: panel.error.mid())
        new = worst.halves(kinks)
        panels = [*(panel for panel in panels if panel is not worst), *new]


def _within(f: Batch, allowed: Ball, points: list[Ball]) -> list[Ball]:
    return f(points, allowed)


def integrate_outward(
    f: Batch,
    edges: Iterable[Ball],
    size: Ball,
    kinks: Kinks,
    past: Ball | None = None,
    *,
    in_cells: bool = False,
) -> Ball:
    """The integral of f over the panels between positive edges, which rise or fall.

    The edges may go on without end, to infinity or to 0. The walk stops where x f(x) has died out,
    but not before `past`. The result is to be added to a number of this `size`. If f is
    constant `in_cells` between whole numbers, the edges must be whole too.
    """
    note("Fejer's quadrature", certified=False)
    total, ratio = arb(0), arb(0.5)
    known: tuple[Ball, Ball] | None = None  # an earlier edge, and x f(x) there
    for near, far in pairwise(edges):
        if not (size + total).is_finite():  # an earlier part has diverged
            return arb("nan")
        tolerance = (abs(size) + abs(total)).mid() * arb(2) ** (_SLACK - ctx.prec)
        allowed = tolerance * _VALUE_SHARE / near.max(far)
        panel = (_Cells if in_cells else _Panel)(partial(_within, f, allowed), near, far)
        total += _settled(panel, tolerance * _RULE_SHARE, kinks)
        if not total.is_finite():
            return total
        # Two values, lest the function have a zero at one.
        last = far * max(panel.values[:2], key=lambda value: value.abs_upper())
        is_noise = last.contains(0)
        if is_noise or known is None:
            known = None if is_noise else (far, last.mid())
        elif (octaves := abs(log2(far / known[0]))) > _LEAST_SPAN:
            ratio, known = abs(last.mid() / known[1]) ** (1 / octaves), (far, last.mid())
        is_past = past is None or (far - past) * (far - near) >= 0
        if is_past and (ratio < 1 or is_noise):
            rest = last.abs_upper() * ((1 + ratio) / (1 - ratio) if ratio < 1 else 1)
            if is_noise or rest < tolerance * _REST_SHARE:
                return widened(total, rest)
    return total
