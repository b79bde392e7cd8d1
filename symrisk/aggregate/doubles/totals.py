"""The cdf, density and stop-loss of a total in doubles, each with an estimate of its error.

Points share a line with those within a factor of 4. A line is lengthened until its truncation is
within the tolerance, and a small value is tried again on a line tilted to Chernoff's bound. The
error adds four things to that of `numeric.float_inversion`:

- the aliasing, from that bound;
- the errors in the claims' own survival functions, which act as a change of scale would;
- ripples too fine for the line. If they have the spacing g, they move the cdf by at most g/2 times
  the density of the part that ripples. Kinks that the line tells apart are no such ripple;
- nothing for the noise of a long table, which the change between two tapers shows. Most of that
  noise comes from totals of one or two claims, so those are taken out and summed exactly.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from symrisk.aggregate.doubles.parts import (
    Image,
    Ladder,
    Leaf,
    Leaves,
    Part,
    RandomSum,
    Table,
    parts_in_doubles,
)
from symrisk.aggregate.lattice.plan import TooLarge
from symrisk.builders.algebra.compounds import pgf_derivative
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import number
from symrisk.core.inversion import SMALL_ON
from symrisk.core.protocol import has_density, lattice_of
from symrisk.core.questions import WithErrors
from symrisk.numeric.backends.float_rules import EPSILON, TINY
from symrisk.numeric.float_inversion import (
    DECAY,
    PASSED,
    REACH,
    FloatLine,
    Frequencies,
    Inverted,
    Series,
)
from symrisk.numeric.float_quadrature import Floats
from symrisk.runtime.caching import cached_property
from symrisk.symbolic.exact import exact

#: From values, and their places in the array, to the errors that they may have.
Tolerance = Callable[[Floats, Any], Floats]

_LENGTHS = (1 << 11, 1 << 13, 1 << 15, 1 << 17, 1 << 19)
_STEADY_LENGTH = 1 << 15  # from here on, each longer line gains as much at a kink as the last did
_KEPT_TERMS = 1 << 20  # of the lines that a total remembers
_MOST_SUMS = 2_000
_PEAK_SPACING = 0.25  # of a peak's width: at that frequency its transform has died out
_TILTS = DECAY * 2.0 ** np.arange(0, 13, 0.25)  # times the half-period
_WORTHWHILE_TILT = math.log(8)
_MAX_PAIRED = 200_000  # atoms; the pairs of more are too light to be noise


def sums_up_to(points: Floats, top: float, most: int, depth: float = math.inf) -> Floats | None:
    """The distinct sums of at most `depth` of the points, 0 included; None if they are too many."""
    steps = np.unique(points[(points > 0) & (points <= top)]) / top
    sums = fresh = np.zeros(1)
    if steps.size and min(depth, 1 / steps[0]) > most:
        return None
    while fresh.size and depth > 0:
        if fresh.size * steps.size > 5 * most + 50_000:
            return None
        found = np.add.outer(fresh, steps).ravel()
        merged = np.sort(np.append(sums, found[found <= 1 + 1e-12]), kind="stable")
        merged = merged[np.diff(merged, prepend=-1.0) > 1e-12]
        nearest = sums[np.searchsorted(sums, merged + 2e-12) - 1]
        sums, fresh, depth = merged, merged[merged - nearest > 2e-12], depth - 1
        if sums.size > most:
            return None
    return sums * top


class Total:
    """A sum or a compound, with the lines that have been asked of it."""

    def __init__(self, law: Distribution, root: Part) -> None:
        self.root, self.detail = root, root.detail
        lattice = None if has_density(law) else lattice_of(law)
        self.lattice = lattice and (number(lattice[0]), number(lattice[1]))
        #: Ripples up to this spacing are those of the lattice, which is allowed for.
        self.own_step = self.lattice[1] * (1 + 1e-3) if self.lattice else 0.0
        self.first_terms = _first_terms(root)
        self._lines: dict[tuple[float, int, float], _OnALine] = {}
        self._kinks: dict[float, Floats | None] = {}
        self._chernoff: dict[tuple[float, int], tuple[Floats, Floats]] = {}

    @cached_property
    def at_zero(self) -> float:
        """P(X = 0), to a few roundings."""
        return float(
            self.root.image(lambda leaf: leaf.sized(np.array([leaf.at_zero]))).value[0].real
        )

    def kinks(self, half_period: float) -> Floats | None:
        """The sums of the claims' breaks in the range of a line, or None if they are too many."""
        if half_period not in self._kinks:
            marks = np.array(self.detail.marks)
            self._kinks[half_period] = sums_up_to(marks, cut_of(half_period), _MOST_SUMS)
        return self._kinks[half_period]

    def line(self, half_period: float, length: int, tilt: float) -> _OnALine:
        key = half_period, length, tilt
        if (found := self._lines.get(key)) is None:
            if length + sum(size for _, size, _ in self._lines) > _KEPT_TERMS:
                self._lines = {}
            found = self._lines[key] = _OnALine(self, FloatLine(*key))
        return found

    def _bounds(self, half_period: float, side: int) -> tuple[Floats, Floats]:
        """Tilts c towards one side, and log L(c). Each pair bounds the tail by L(c) exp(cx)."""
        if (half_period, side) not in self._chernoff:
            at = Frequencies(-side * _TILTS / half_period + 0j)
            image = self.root.image(lambda leaf: leaf.on(at, cut_of(half_period)))
            heights = image.value.real
            is_sound = np.logical_and.accumulate((heights > 100 * image.error) & (heights < 1e250))
            self._chernoff[half_period, side] = (
                at.s.real,
                np.where(is_sound, np.log(heights), np.inf),
            )
        return self._chernoff[half_period, side]

    def values(self, question: q.Question, x: Floats, tolerance: Tolerance) -> WithErrors:
        """The answers at an array of points, of order 1 if there is one; nan where there is none."""
        if self.lattice and question in (q.CDF, q.SF):  # midway, the steps cross the smooth curve
            origin, step = self.lattice
            x = origin + step * (np.floor((x - origin) / step * (1 + 8 * EPSILON)) + 0.5)
        found = np.full((2, x.size), np.nan)
        with np.errstate(all="ignore"):
            powers = 2 * np.ceil(np.log2(REACH * x) / 2)
            for power in set(powers[abs(powers) < 280].tolist()):
                rows = np.flatnonzero(powers == power)
                try:
                    found[:, rows] = self._in_range(question, 2.0**power, x[rows], rows, tolerance)
                except TooLarge:  # the count's pgf
                    continue
        return found[0], found[1]

    def _in_range(
        self, question: q.Question, half_period: float, x: Floats, rows: Any, tolerance: Tolerance
    ) -> Floats:
        best, is_limited = self._lengthened(question, half_period, 0.0, 0.0, x, rows, tolerance)
        sides = () if self.first_terms else SMALL_ON[question]
        for side in sides:
            poor = np.flatnonzero(is_limited & ~(best[1] <= tolerance(best[0], rows)))
            if not poor.size:
                break
            tilts, heights = self._bounds(half_period, side)
            sizes = heights + np.multiply.outer(x[poor], tilts)
            choice = np.where(sizes.min(axis=1) < -_WORTHWHILE_TILT, sizes.argmin(axis=1), -1)
            for level in set(choice.tolist()) - {-1}:
                here = poor[choice == level]
                line = half_period, tilts[level], heights[level]
                again, _ = self._lengthened(question, *line, x[here], rows[here], tolerance)
                best[:, here] = np.where(again[1] < best[1, here], again, best[:, here])
        return best

    def _lengthened(
        self,
        question: q.Question,
        half_period: float,
        tilt: float,
        log_height: float,
        x: Floats,
        rows: Any,
        tolerance: Tolerance,
    ) -> tuple[Floats, Any]:
        """The values and errors on ever longer lines, and where it is rounding that limits them."""
        best, is_limited = np.full((2, x.size), np.inf), np.zeros(x.size, bool)
        live = np.arange(x.size)
        for length in _LENGTHS:
            at = x[live]
            value, fixed, falling = self.line(half_period, length, tilt).values(question, at)
            size = abs(value) if question is q.SF and not tilt else np.exp(log_height + tilt * at)
            error = fixed + falling + math.exp(-DECAY) * size * _alias_size(question, half_period)
            gain, allowed = error / best[1, live], tolerance(value, rows[live])
            is_better = gain < 1
            best[:, live[is_better]] = value[is_better], error[is_better]
            is_limited[live] = falling <= fixed
            goes_on = (falling > fixed / 2) & ~(error <= allowed)
            if length >= _STEADY_LENGTH and (kinks := self.kinks(half_period)) is not None:
                is_off = kinks[np.searchsorted(kinks, at * (1 + 1e-9)) - 1] < at * (1 - 1e-9)
                goes_on &= is_off | (error * gain ** _LENGTHS[::-1].index(length) < 4 * allowed)
            if not (live := live[goes_on]).size:
                break
        return best, is_limited


def cut_of(half_period: float) -> float:
    """Where the claims are capped: well past the points that a line serves."""
    return half_period / 4


def _alias_size(question: q.Question, half_period: float) -> float:
    if question is q.PDF:
        return 16 / half_period
    return 3 * half_period if question is q.LIMITED_MOMENT else 1.0


def _first_terms(root: Part) -> tuple[Table | Ladder, list[float]] | None:
    """Claims from a long table, and the weights of one and of two positive ones in their total."""
    if not (isinstance(root, RandomSum) and isinstance(root.claims, Table | Ladder)):
        return None
    claims, orders = root.claims, (1, 2)
    if len(root.detail.tables[0].points) > _MAX_PAIRED:
        orders = (1,)
    with q.recording():
        slopes = [pgf_derivative(root.count, k, exact(max(claims.at_zero, 0.0))) for k in orders]
    if None in slopes:
        return None
    weights = [number(slope) / k for k, slope in zip(orders, slopes, strict=True)]
    return (claims, weights) if sum(weights) > 1e-15 else None


class _OnALine:
    """A total's transform on one line, less that of its first terms."""

    def __init__(self, total: Total, line: FloatLine) -> None:
        self.total, self.line, self.cut = total, line, cut_of(line.half_period)
        self._leaves: dict[Leaf, Image] = {}
        self._series: dict[q.Question, Series] = {}
        self.image = self._without_first_terms(self._leaf)

    def _leaf(self, leaf: Leaf) -> Image:
        if leaf not in self._leaves:
            self._leaves[leaf] = leaf.on(self.line, self.cut)
        return self._leaves[leaf]

    def _without_first_terms(self, leaves: Leaves) -> Image:
        value, deficit, error = self.total.root.image(leaves)
        if self.total.first_terms:
            claims, weights = self.total.first_terms
            fall, height = leaves(claims).deficit, claims.height
            error = error + EPSILON * abs(deficit)
            for weight, term in zip(weights, (fall, fall * (2 * height - fall)), strict=False):
                value, deficit = value + weight * term, deficit - weight * term
        return Image(value, deficit, error + EPSILON * np.minimum(abs(value), abs(deficit)))

    @cached_property
    def _capped_mean(self) -> float:
        return self.total.root.mean(lambda leaf: leaf.capped_mean(self.cut))

    @cached_property
    def _lost_mean(self) -> float:
        return self.total.root.mean(lambda leaf: leaf.lost_mean(self.cut))

    def _kernel(self, question: q.Question) -> tuple[Any, Any]:
        s, (value, deficit, error) = self.line.s, self.image
        if question is q.PDF:
            value = value - value[-1].real  # the atom at 0 would only add rounding
            return value, error + EPSILON * abs(self.image.value)
        if question is q.CDF:
            return value / s, (error + EPSILON * abs(value)) / abs(s)
        error = (error + EPSILON * abs(deficit)) / abs(s)
        if question is q.SF:
            return deficit / s, error
        if question is q.LIMITED_MOMENT:
            return deficit / s / s, error / abs(s)
        mean = self._capped_mean
        if self.total.first_terms:
            claims, weights = self.total.first_terms
            shares = (weight * k * claims.height ** (k - 1) for k, weight in enumerate(weights, 1))
            mean -= claims.capped_mean(self.cut) * sum(shares)
        return (mean - deficit / s) / s, error / abs(s)

    def _inverse(self, question: q.Question, x: Floats) -> Inverted:
        if question not in self._series:
            self._series[question] = Series(self.line, *self._kernel(question))
        return self._series[question](x)

    def values(self, question: q.Question, x: Floats) -> tuple[Floats, Floats, Floats]:
        """The values, the error that a longer line would have too, and the rest of the error."""
        first_terms = self.total.first_terms
        if first_terms and question in (q.CDF, q.LIMITED_MOMENT):
            whole = 1.0 if question is q.CDF else self._capped_mean
            value, fixed, falling = self.values(q.SF if question is q.CDF else q.STOP_LOSS, x)
            return whole - value, fixed + 2 * EPSILON * whole, falling
        value, fixed, falling, slope = self._inverse(question, x)
        order = -1 if question is q.PDF else int(question not in (q.CDF, q.SF))
        if order == 1:
            density = abs(self._inverse(q.SF, x).slope) if self._ripples else 0.0
        else:
            density = abs(slope if order == 0 else value)
        most = np.exp(self.line.damping * x)
        for spacing, size, is_fixed in self._ripples:
            hidden = (spacing / 2) ** (order + 1) * np.minimum(density, size * most)
            fixed, falling = fixed + hidden * is_fixed, falling + hidden * (not is_fixed)
        if self.total.lattice and order >= 0:  # the next term of Euler and Maclaurin
            step = self.total.lattice[1]
            bend = density if order else abs(self._inverse(q.PDF, x).slope)
            fixed = fixed + step**2 / 8 * bend
        if question is q.STOP_LOSS:
            value = value + self._lost_mean
            if self.line.damping > 0:  # the mean's rounding passes to the answer, and the alias too
                fixed = fixed + 6 * EPSILON * self._capped_mean
            else:
                fixed = fixed + 2 * EPSILON * self._capped_mean * most
        if first_terms:
            claims, weights = first_terms
            for k, weight in enumerate(weights, 1):
                term, size = claims.excess_of(k, order, x)
                value, fixed = value + weight * term, fixed + 4 * EPSILON * weight * size
        depth = 1 + abs(np.log(abs(value) / x**order + TINY)) / 2
        scale = self.total.detail.error / 2 + 2 * EPSILON
        return value, fixed + scale * (abs(x * slope) + abs(value) * depth), falling

    @cached_property
    def _ripples(self) -> list[tuple[float, float, bool]]:
        """For each ripple that may hide: its spacing, its greatest density, and if it is fixed."""
        line, total = self.line, self.total
        finest, kinks = 2 * line.step / PASSED, total.kinks(line.half_period)
        gap = 0.0 if kinks is None else np.diff(kinks).min(initial=math.inf)
        spacings = [finest] if min(gap / 2, _PEAK_SPACING * total.detail.peak) < finest else []
        steps = {step for table in total.detail.tables for step in table.revivals[0]}
        spacings += [step for step in steps if total.own_step < step < finest]
        if not spacings:
            return []

        def ceiling(leaf: Leaf) -> Image:
            return leaf.sized(leaf.ceiling(line, self._leaf(leaf), np.array(spacings)))

        *sizes, base = self._without_first_terms(ceiling).value.real
        terms = abs(self.image.value - self.image.value[-1].real)
        peak = np.sum(terms / terms.max()) / line.half_period if terms.any() else 0.0
        sizes = np.nan_to_num(abs(np.array(sizes) - base) * peak, nan=math.inf).tolist()
        is_fixed = np.array(spacings) < finest * line.length / _LENGTHS[-1]
        return list(zip(spacings, sizes, is_fixed.tolist(), strict=True))


@lru_cache(maxsize=8)
def total_in_doubles(law: Distribution) -> Total | None:
    with np.errstate(all="ignore"):
        root = parts_in_doubles(law)
    return None if root is None else Total(law, root)
