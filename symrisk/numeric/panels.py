"""A falling function on y > 0 as Gauss panels in doubles, from which its transform is a sum.

The panels start as octaves, cut at the known breaks, and are halved until a polynomial fits. The
fit takes in both ends of a panel, and the function is monotone, so no fall can hide between the
nodes. What is left unfitted is kept as an error. For a frequency s, a panel is cut further until
exp(-s*y) is a polynomial on it too.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from symrisk.numeric.backends.float_rules import EPSILON
from symrisk.numeric.float_quadrature import Floats, dot
from symrisk.runtime.work import check_work

_NODES = 24
_RADIANS = 32  # that so many nodes follow, with digits to spare for the function itself
_INSIDE = 1 - 2.0**-30  # the ends are tried just inside, since the function may jump there
_OCTAVES = np.ldexp(1.0, np.arange(-200, 201))
_MOST_OCTAVES = 60  # above the median
_FLOOR = 1e-60  # values below it are left out
_NEGLIGIBLE = 1e-19  # an area, relative to that up to the median
_MAX_PANELS = 4_000


class Unfitted(Exception):
    """The function has no value somewhere, or too many kinks."""


def _rule() -> tuple[Floats, Floats, Floats]:
    """On (0, 1): the nodes and ends, the weights, and rows that give the last coefficients."""
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    nodes = np.array([-_INSIDE, *nodes, _INSIDE])
    last = np.linalg.inv(np.polynomial.chebyshev.chebvander(nodes, _NODES + 1))[-3:]
    return (nodes + 1) / 2, weights / 2, last.T.astype(float)


_RULE = _rule()


class Panels:
    """`f` takes an array, and gives values and their errors. It falls, but not below 0."""

    def __init__(self, f: Callable[[Floats], tuple[Floats, Floats]], breaks: Floats) -> None:
        self.f = f
        # Off the powers of 2, which may be breaks. Far out a formula may overflow.
        octaves = _OCTAVES
        values, errors = f(octaves * _INSIDE)
        heights = np.nan_to_num(np.fmin.accumulate(values))
        # A formula that cancels reaches 0 long before the function does.
        most = np.nan_to_num(np.fmin.accumulate(abs(values) + errors), nan=1.0)
        self.height = float(heights[0])
        middle = int(np.searchsorted(-heights, -self.height / 2))
        if not 80 < middle < len(heights) - _MOST_OCTAVES:
            raise Unfitted
        self.area = _NEGLIGIBLE * self.height * octaves[middle]
        first = (
            int(np.searchsorted((self.height * (1 + EPSILON) - heights) * octaves, self.area)) - 1
        )
        last = min(int(np.searchsorted(-most, -_FLOOR * self.height)), middle + _MOST_OCTAVES)
        #: The octaves that are left out, and the function where each starts.
        self.beyond, self.rest = octaves[last:], most[last:]
        self.first_octave = octaves[max(first, 0)]
        edges = np.union1d([0, *octaves[max(first, 0) : last + 1]], breaks[breaks < octaves[last]])
        self._fit(edges[:-1], edges[1:])

    def _fit(self, low: Floats, high: Floats) -> None:
        places, weights, last = _RULE
        kept: list[tuple[Floats, ...]] = []
        while low.size:
            check_work()
            points = low[:, None] + (high - low)[:, None] * places
            values, errors = self.f(points)
            errors = np.fmax.reduce(errors[:, 1:-1], axis=1)
            if not np.isfinite(values.sum() + errors.sum()) or low.size > _MAX_PANELS:
                raise Unfitted
            misfit = np.abs(dot(values, last)).max(axis=1)
            # A node is itself rounded, which moves a steep function.
            noise = 4 * errors + 8 * EPSILON * abs(values[:, 0] - values[:, -1]) * high / (
                high - low
            )
            misfit[misfit <= noise + 8 * EPSILON * values[:, 0]] = 0
            is_thin = (high - low <= 64 * EPSILON * high) | (values[:, 0] < _FLOOR * self.height)
            done = is_thin | (misfit * (high - low) <= self.area * values[:, 0] / self.height)
            kept.append(tuple(part[done] for part in (low, high, misfit, errors, points, values)))
            low, high = low[~done], high[~done]
            middle = (low + high) / 2
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        columns = [np.concatenate(column) for column in zip(*kept, strict=True)]
        order = np.argsort(columns[0])
        self.low, self.high, self.misfit, errors, self.points, self.values = (
            column[order] for column in columns
        )
        widths = self.high - self.low
        self.areas = widths * (dot(self.values[:, 1:-1], weights))
        #: The error of the values, relative to them, over the bulk.
        bulk = self.values[:, 0] > 1e-3 * self.height
        self.error = float(
            dot(errors[bulk], widths[bulk]) / (dot(self.values[bulk, 0], widths[bulk]))
        )
        # Where a formula cancels, its error is not in proportion to its value.
        self.misfit += np.maximum(errors - 64 * self.error * self.values[:, 0], 0)

    def count(self, cut: float) -> int:
        """The number of panels up to a power of 2."""
        return int(np.searchsorted(self.high, cut, side="right"))

    def nodes(self, cut: float, frequency: float) -> tuple[Floats, Floats]:
        """Points and weights that integrate f(y) exp(-s*y) up to `cut`, if |s| <= frequency."""
        places, weights, _ = _RULE
        n = self.count(cut)
        widths = self.high[:n] - self.low[:n]
        shares = np.ceil(widths * (frequency / _RADIANS)).astype(np.intp)
        whole, panel = shares <= 1, np.repeat(np.arange(n), np.where(shares > 1, shares, 0))
        points, values = self.points[:n][whole, 1:-1], self.values[:n][whole, 1:-1]
        areas = values * np.multiply.outer(widths[whole], weights)
        if not panel.size:
            return points.ravel(), areas.ravel()
        width = widths[panel] / shares[panel]
        index = np.arange(panel.size) - np.searchsorted(panel, panel)
        more = (self.low[panel] + index * width)[:, None] + np.multiply.outer(width, places[1:-1])
        more_areas = self.f(more)[0] * np.multiply.outer(width, weights)
        return np.append(points, more), np.append(areas, more_areas)

    def doubt(self, cut: float, damping: float) -> float:
        """A bound on what that integral lacks, for Re s = damping."""
        if not self.first_octave <= cut <= self.beyond[-1]:
            return math.inf
        n = self.count(cut)
        low, high = self.low[:n], self.high[:n]
        inside = dot(
            self.misfit[:n] * (high - low), np.exp(-damping * (low if damping > 0 else high))
        )
        here = (self.beyond < cut) & (self.rest > 0)
        starts = self.beyond[here]
        return float(inside + dot(self.rest[here] * starts, np.exp(-2 * min(damping, 0) * starts)))
