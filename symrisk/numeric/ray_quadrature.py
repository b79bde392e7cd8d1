"""A row of a density's Laplace transform, with a proved error. The page of proofs derives it.

The integral runs on a ray into the lower half-plane, by the trapezoid rule in t, where the distance
along the ray is exp(t), or exp(t - exp(-t)) if the density behaves as a power near the start. With
the step h, and the integrand analytic where |Im t| <= w, the error is at most

    (the integrals of its size along the two edges) / (exp(2 pi w/h) - 1).

A `Sector` bounds those, and what lies beyond the first and the last node.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import Protocol

from flint import acb, arb

from symrisk.numeric.balls import Ball, log2, widened
from symrisk.numeric.double_exponential import exp_exp, few_bits
from symrisk.numeric.inversion.damping import SIZE_PRECISION
from symrisk.numeric.transform_quadrature import NoTransform, exponential_sums
from symrisk.runtime.work import SUM_GUARD, check_work, working_precision

_LN2 = math.log(2)
_WIDEST = 1.45  # a ray from a later start gains the factor 1/cos(angle)
_SECTOR_USED = 0.92
_SPIRAL = (
    0.1  # the share of the strip's width by which the map may turn beyond it, outside the disc
)
_FEWEST_BITS = 10  # the step is then below the strip's width, as the bounds at the ends assume
_MAX_NODES = 20_000
_STRIDE = 8  # nodes between two looks at the mass that is left


class Sector(Protocol):
    """A density f on y > 0, and bounds on the integral of |f| outward, up to some |arg y|."""

    #: The bounds are finite below this angle.
    sector: float

    @property
    def scale(self) -> Ball:
        """An exact point in the bulk."""

    def f(self, y: Ball) -> Ball:
        """The density, continued off the real line."""

    def beyond(self, angle: Ball, r: Ball) -> Ball:
        """That bound from |y| = r on."""

    def within(self, angle: Ball, r: Ball) -> Ball:
        """That bound up to |y| = r."""

    def disc(self, angle: Ball) -> Ball | None:
        """A radius within which `within` holds at every argument, if there is one."""


def _strip(
    source: Sector, shallow: float, steep: float, decay: float
) -> tuple[float, float, float]:
    """The ray's angle, the half-width of the strip round it, and the widest angle in that."""
    options: list[tuple[float, float, float, float]] = []
    top = min(_WIDEST, _SECTOR_USED * source.sector)
    for widest in (top * 0.7**j for j in range(16)):
        high, low = min(widest, shallow + math.pi / 2), max(-widest, steep - math.pi / 2)
        width = (high - low) / 2 / (1 + _SPIRAL) * 0.99
        cost = (decay + max(log2(source.beyond(arb(widest), arb(0))), 0) * _LN2) / width
        if width > 0 and options and cost > options[-1][0]:
            break
        if width > 0 and math.isfinite(cost):
            options.append((cost, (high + low) / 2, width, widest))
    if not options:
        raise NoTransform
    return options[-1][1:]


def proved_row(source: Sector, a: Ball, step: Ball, indices: range, bits: int) -> list[Ball]:
    """For each k, the integral of f(y) exp(-(a + i*step*k) y), to within about 2**-bits.

    The real part a is not negative, and no argument is 0.
    """
    first, last = (acb(a, step * k) for k in (indices[0], indices[-1]))
    with working_precision(SIZE_PRECISION):
        turn, width, widest = _strip(source, float(first.arg()), float(last.arg()), bits * _LN2)
        angle, reach = arb(widest), arb(width) * (1 + _SPIRAL)
        # Between the edges, exp(-s*y) must not grow.
        if not (
            abs(turn) + reach < angle
            and all(abs(s.arg() - turn) + reach < arb.pi() / 2 for s in (first, last))
        ):
            raise NoTransform
        edge, disc, growth = source.beyond(angle, arb(0)), source.disc(angle), arb(1)
        if disc is not None:
            disc = disc.min(2 / abs(last)).lower()
            growth = (abs(last) * disc).exp()
            edge = (edge + growth * source.within(angle, disc)) / arb(width).cos()
        lost = max(math.ceil(log2(edge)), 0)
        h = few_bits(2 * math.pi * width / (max(bits + lost + 1, _FEWEST_BITS) * _LN2))
        error = 2 * edge / (2 * arb.pi() * width / h).expm1()
        knee = source.scale if disc is None else (disc * _SPIRAL).lower()
        if not knee > 0:
            raise NoTransform
        # The least rate of decay, on the rays within a step of ours.
        tilted = acb(0, -arb(turn, h)).exp()
        rate = (first * tilted).real.min((last * tilted).real).lower().max(arb(0))

        def place(j: float) -> tuple[Ball, Ball]:
            t = arb(h) * j
            log_y, slope = (t, arb(1)) if disc is None else exp_exp(t)
            return knee * log_y.exp(), slope

        def left_out(j: int, side: int) -> Ball:
            """A term is at most the mean size of the integrand on a disc round its node."""
            t = arb(h) * (j + side / 2)
            log_y = t if disc is None else t - (-t).exp() * arb(arb(0, h / 2).cos())
            r = knee * log_y.exp()
            if side < 0:
                return 2 * growth * source.within(angle, r.upper())
            return 2 * source.beyond(angle, r.lower()) * (-rate * r.lower()).exp()

        ends, tolerance = [], arb(2) ** -bits
        for side in (-1, 1):
            # Outside the disc the map turns by less than half a step, as `rate` assumes.
            start = 0 if disc is None or side < 0 else math.ceil(-math.log(_SPIRAL) / h)
            found = _first_enough(lambda n, s=side, j=start: left_out(j + s * n, s) < tolerance)  # type: ignore[misc]
            ends.append(start + side * found)
            error += left_out(ends[-1], side)
    with working_precision(bits + lost + SUM_GUARD):
        direction, nodes = acb(0, -turn).exp(), []
        for j in range(ends[0], ends[1] + 1):
            if j % _STRIDE == 0:
                check_work()
            r, slope = place(j)
            y = r * direction
            nodes.append((y, source.f(y) * y * (slope * h)))
        return [widened(value, error) for value in exponential_sums(nodes, a, step, indices)]


def _first_enough(is_enough: Callable[[int], bool]) -> int:
    """About the least count of nodes that is enough."""
    low, high = 0, 4 * _STRIDE
    while not is_enough(high):
        low, high = high, 2 * high
        if high > _MAX_NODES:
            raise NoTransform
    return low + _STRIDE * bisect_left(range(low, high, _STRIDE), True, key=is_enough)
