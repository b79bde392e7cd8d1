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
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from symrisk.aggregate.doubles.parts import (
    Image,
    Ladder,
    Leaf,
    Leaves,
    Part,
    RandomSum,
    Table,
    Unsupported,
    part_of,
)
from symrisk.aggregate.lattice.plan import TooLarge
from symrisk.builders.algebra.compounds import Compound, pgf_derivative
from symrisk.builders.algebra.sums import IndependentSum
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
    FloatLine,
    Frequencies,
    Inverted,
    Series,
)
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.panels import Unfitted
from symrisk.runtime.caching import cached_property
from symrisk.runtime.work import new_ledger
from symrisk.symbolic.exact import exact

#: From values, and their places in the array, to the errors that they may have.
Tolerance = Callable[[Floats, Any], Floats]

_LENGTHS = (1 << 11, 1 << 13, 1 << 15, 1 << 17, 1 << 19)
_STEADY_LENGTH = 1 << 15  # from here on, each longer line gains as much at a kink as the last did
_ON = 1e-14  # relative; a point so near a kink is on it
_HIDDEN_AT_A_KINK = 3  # times the rounding, which may hide the slow change there
_HOPE = 32  # times the tolerance, since an extrapolation may gain more than the last line did
_KEPT_TERMS = 3 << 19  # of the lines that a total remembers
_CUT = 1.5  # times the point, or more; an atom of capped claims there is out of the way
_TIGHT_ROUNDING = 1e-11  # on a line whose half-period is only the cut
_WITHIN_REACH = 1e-9  # of 12 digits, by lines 16 times as long
_TIGHT_ORDER = 10  # of its Taylor series; the high frequencies need few digits there
_MOST_SUMS = 8_200  # the longest line tells no more apart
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


class Placing(NamedTuple):
    """Where a line stands. The claims are capped at `cut`, and L(tilt) is exp(log_height)."""

    cut: float
    half_period: float
    tilt: float = 0.0
    log_height: float = 0.0


class Total:
    """A sum or a compound, with the lines that have been asked of it."""

    def __init__(self, law: Distribution, root: Part) -> None:
        self.root, self.detail = root, root.detail
        lattice = None if has_density(law) else lattice_of(law)
        self.lattice = lattice and (number(lattice[0]), number(lattice[1]))
        #: Ripples up to this spacing are those of the lattice, which is allowed for.
        self.own_step = self.lattice[1] * (1 + 1e-3) if self.lattice else 0.0
        self.first_terms = _first_terms(root)
        self.is_of_tables = not has_density(law) or self.first_terms is not None
        self._lines: dict[tuple[Placing, int], _OnALine] = {}
        self._kinks: dict[float, Floats | None] = {}
        self._chernoff: dict[tuple[Placing, int], tuple[Floats, Floats]] = {}

    @cached_property
    def at_zero(self) -> float:
        """P(X = 0), to a few roundings."""
        return float(
            self.root.image(lambda leaf: leaf.sized(np.array([leaf.at_zero]))).value[0].real
        )

    def kinks(self, cut: float) -> Floats | None:
        """The sums of the claims' breaks up to a point, or None if they are too many."""
        if cut not in self._kinks:
            self._kinks[cut] = sums_up_to(np.array(self.detail.marks), cut, _MOST_SUMS)
        return self._kinks[cut]

    def line(self, placing: Placing, length: int) -> _OnALine:
        if (found := self._lines.get((placing, length))) is None:
            while length + sum(size for _, size in self._lines) > _KEPT_TERMS:
                del self._lines[max(self._lines, key=lambda key: key[1])]
            found = self._lines[placing, length] = _OnALine(self, placing, length)
        return found

    def _tilts(self, plain: Placing, side: int) -> tuple[Floats, Floats]:
        """Tilts c towards one side, and log L(c). Each pair bounds the tail by L(c) exp(cx)."""
        if (plain, side) not in self._chernoff:
            at = Frequencies(-side * _TILTS / plain.half_period + 0j)
            image = self.root.image(lambda leaf: leaf.on(at, plain.cut))
            heights = image.value.real
            is_sound = np.logical_and.accumulate((heights > 100 * image.error) & (heights < 1e250))
            self._chernoff[plain, side] = at.s.real, np.where(is_sound, np.log(heights), np.inf)
        return self._chernoff[plain, side]

    def values(
        self, question: q.Question, x: Floats, tolerance: Tolerance, settles: bool = True
    ) -> WithErrors:
        """The answers at an array of points, of order 1 where there is one; nan if none is had.

        If the caller `settles` for less than its tolerance, the rest is worth work too.
        """
        if self.lattice and question in (q.CDF, q.SF):  # midway, the steps cross the smooth curve
            origin, step = self.lattice
            x = origin + step * (np.floor((x - origin) / step * (1 + 8 * EPSILON)) + 0.5)
        work = _Work(self, question, x, tolerance)
        with np.errstate(all="ignore"), suppress(TooLarge):  # the count's pgf may be
            powers = np.ceil(np.log2(_CUT * x))
            for power, rows in _groups(np.arange(x.size), 2 * np.ceil(powers / 2)):
                plain = Placing(2.0**power, 2.0 ** (power + 2))
                rows = work.lengthen(plain, rows, _LENGTHS[:3] if self.is_of_tables else _LENGTHS)
                if self.is_of_tables:
                    is_fine = tolerance(work.values[rows], rows) < _TIGHT_ROUNDING
                    is_fine &= work.errors[rows] < _WITHIN_REACH
                    work.lengthen(plain, rows[is_fine & ~work.is_rounded[rows]], _LENGTHS[3:])
                self._tilt(work, plain, rows[work.is_rounded[rows]])
            # What is left of a table's noise needs a finer line more than it needs the last digits.
            is_noisy = work.is_poor & ~work.is_rounded & (work.errors > _TIGHT_ROUNDING)
            rows = np.flatnonzero(is_noisy & (self.is_of_tables and settles))
            for power, here in _groups(rows, powers[rows]):
                work.lengthen(Placing(2.0**power, 2.0**power), here, _LENGTHS[2:])
        return work.values, work.errors

    def _tilt(self, work: _Work, plain: Placing, rows: Any) -> None:
        for side in () if self.first_terms else SMALL_ON[work.question]:
            if (rows := rows[work.is_poor[rows]]).size:
                tilts, heights = self._tilts(plain, side)
                sizes = heights + np.multiply.outer(work.x[rows], tilts)
                levels = np.where(
                    sizes.min(axis=1) < -_WORTHWHILE_TILT, sizes.argmin(axis=1), np.nan
                )
                for level, here in _groups(rows, levels):
                    tilted = plain._replace(tilt=tilts[int(level)], log_height=heights[int(level)])
                    work.lengthen(tilted, here, _LENGTHS[:4] if self.is_of_tables else _LENGTHS)


def _groups(rows: Any, keys: Floats) -> Iterator[tuple[float, Any]]:
    """The rows by their keys, which are exponents or small indices."""
    for key in set(keys[abs(keys) < 280].tolist()):
        yield key, rows[keys == key]


class _Work:
    """The best values so far at an array of points."""

    def __init__(self, total: Total, question: q.Question, x: Floats, tolerance: Tolerance) -> None:
        self.total, self.question, self.x, self.tolerance = total, question, x, tolerance
        self.values, self.errors = np.full(x.size, np.nan), np.full(x.size, np.inf)
        #: Where the error is above the tolerance, and where a longer line would not lessen it.
        self.is_poor, self.is_rounded = np.zeros((2, x.size), bool)

    def lengthen(self, placing: Placing, rows: Any, lengths: Sequence[int]) -> Any:
        """Try ever longer lines at these rows, and give those that are still poor."""
        live, before = rows, np.full(len(rows), np.inf)
        earlier = np.full((2, len(rows)), np.nan)  # the values on the last two lines
        for left, length in reversed([*enumerate(reversed(lengths))]):
            if not live.size:
                break
            x = self.x[live]
            value, fixed, falling = self.total.line(placing, length).values(self.question, x)
            if self.question is q.SF and not placing.tilt:  # the alias is a later value of it
                size = abs(value)
            else:
                size = np.exp(placing.log_height + placing.tilt * x)
            alias = math.exp(-DECAY) * size * _alias_size(self.question, placing.half_period)
            kinks = self.total.kinks(placing.cut) if length >= _STEADY_LENGTH else None
            at_kink = np.zeros(x.size, bool)
            if kinks is not None:
                at_kink = kinks[np.searchsorted(kinks, x * (1 + _ON)) - 1] >= x * (1 - _ON)
            fixed = fixed * np.where(at_kink, _HIDDEN_AT_A_KINK, 1)
            earlier, values = np.array([earlier[1], value]), np.array([*earlier, value])
            if self.question in (q.STOP_LOSS, q.LIMITED_MOMENT):
                limit, doubt = _limit_at_a_kink(values)
                doubt += _ON * x * falling / (placing.half_period / length)
                is_closer = at_kink & (doubt < falling)
                value, falling = np.where(is_closer, [limit, doubt], [value, falling])
            error, allowed = fixed + falling + alias, self.tolerance(value, live)
            is_better = error < self.errors[live]
            better = live[is_better]
            self.values[better], self.errors[better] = value[is_better], error[is_better]
            self.is_poor[better], self.is_rounded[live] = (
                (error > allowed)[is_better],
                falling <= fixed,
            )
            goes_on = (falling > fixed) & (error > allowed)
            goes_on &= ~at_kink | (error * (error / before) ** left < _HOPE * allowed)
            live, before, earlier = live[goes_on], error[goes_on], earlier[:, goes_on]
        return rows[self.is_poor[rows]]


def _limit_at_a_kink(values: Floats) -> WithErrors:
    """At an atom, a stop-loss is off by a multiple of 1/N. From three lines, that is taken out."""
    first, second = np.diff(values, axis=0)
    is_regular = abs(first / second - 4) < 1
    return values[2] + second / 3, np.where(is_regular, abs(second - first / 4) * 4 / 3, np.inf)


def _alias_size(question: q.Question, half_period: float) -> float:
    if question is q.PDF:
        return 16 / half_period
    return 3 * half_period if question is q.LIMITED_MOMENT else 1.0


def _first_terms(root: Part) -> tuple[Table | Ladder, list[float]] | None:
    """Claims from a long table, and the weights of one and of two positive ones in their total."""
    if not (isinstance(root, RandomSum) and isinstance(root.claims, Table | Ladder)):
        return None
    claims = root.claims
    orders = [1] if len(root.detail.tables[0].points) > _MAX_PAIRED else [1, 2]
    with q.recording():
        slopes = [pgf_derivative(root.count, k, exact(max(claims.at_zero, 0.0))) for k in orders]
    if None in slopes:
        return None
    weights = [number(slope) / k for k, slope in zip(orders, slopes, strict=True)]
    return (claims, weights) if sum(weights) > 1e-15 else None


class _OnALine:
    """A total's transform on one line, less that of its first terms."""

    def __init__(self, total: Total, placing: Placing, length: int) -> None:
        self.total, self.cut = total, placing.cut
        if placing.half_period == placing.cut:
            self.line = FloatLine(placing.half_period, length, order=_TIGHT_ORDER)
        else:
            self.line = FloatLine(placing.half_period, length, placing.tilt)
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

    @property
    def _unseen_step(self) -> float:
        """The step of the total's lattice, if it is finer than the line resolves; else 0."""
        lattice = self.total.lattice
        return lattice[1] if lattice and lattice[1] < self.line.step else 0.0

    def _kernel(self, question: q.Question) -> tuple[Any, Any]:
        s, (value, deficit, error) = self.line.s, self.image
        if step := self._unseen_step:  # integration becomes summation
            s = 2 / step * np.sinh(step / 2 * s)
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
            is_noisy = not all(table.is_heavy.all() for table in self.total.detail.tables)
            self._series[question] = Series(self.line, *self._kernel(question), is_noisy)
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
        density = abs(value if order < 0 else slope)
        if order == 1 and (self._ripples or self.total.lattice):
            density = abs(self._inverse(q.SF, x).slope)
        most = np.exp(self.line.damping * x)
        for spacing, size, is_fixed in self._ripples:
            if order < 0:  # the ripple's mass may all lie in peaks as narrow as a claim's
                hidden = size * most * max(1.0, spacing / self.total.detail.peak)
            else:
                hidden = (spacing / 2) ** (order + 1) * np.minimum(density, size * most)
            fixed, falling = fixed + hidden * is_fixed, falling + hidden * (not is_fixed)
        if self.total.lattice and order >= 0:
            origin, step = self.total.lattice
            if not self._unseen_step:  # the next term of Euler and Maclaurin
                bend = density if order else abs(self._inverse(q.PDF, x).slope)
                fixed = fixed + step**2 / 8 * bend
            elif order:  # between two points of the lattice it is straight
                off = abs((x - origin) / step - np.rint((x - origin) / step))
                fixed = fixed + off * step**2 * density
        if question is q.STOP_LOSS:
            value = value + self._lost_mean
            if self.line.damping > 0:  # the mean's rounding passes to the answer, and the alias too
                fixed = fixed + 6 * EPSILON * self._capped_mean
            else:
                fixed = fixed + 2 * EPSILON * self._capped_mean * most
        if first_terms:
            claims, weights = first_terms
            for k, weight in enumerate(weights, 1):
                term, parts = claims.excess_of(k, order, x)
                value, fixed = value + weight * term, fixed + 4 * EPSILON * weight * parts
        depth = 1 + abs(np.log(abs(value) / x**order + TINY)) / 2
        scale = self.total.detail.error / 2 + 2 * EPSILON
        return value, fixed + scale * (abs(x * slope) + abs(value) * depth), falling

    @cached_property
    def _ripples(self) -> list[tuple[float, float, bool]]:
        """For each ripple that may hide: its spacing, its greatest density, and if it is fixed."""
        line, total = self.line, self.total
        finest, kinks = 2 * line.step / PASSED, total.kinks(self.cut)
        gap = 0.0 if kinks is None else np.diff(kinks).min(initial=math.inf)
        is_dense = min(gap / 2, _PEAK_SPACING * total.detail.peak) < finest
        steps = {step for table in total.detail.tables for step in table.revivals[0]}
        spacings = [finest, *(step for step in steps if total.own_step < step < finest)]
        if not is_dense and len(spacings) == 1:
            return []

        def ceiling(leaf: Leaf) -> Image:
            return leaf.sized(leaf.ceiling(line, self._leaf(leaf), np.array(spacings)))

        *sizes, base = self._without_first_terms(ceiling).value.real
        terms = abs(self.image.value - self.image.value[-1].real)
        peak = np.sum(terms / terms.max()) / line.half_period if terms.any() else 0.0
        sizes = np.nan_to_num(abs(np.array(sizes) - base) * peak, nan=math.inf).tolist()
        is_fixed = np.array(spacings) < finest * line.length / _LENGTHS[-1]
        return list(zip(spacings, sizes, is_fixed.tolist(), strict=True))[not is_dense :]


def total_in_doubles(law: Distribution) -> Total | None:
    """A sum or a compound of non-negative parts; None for any other law, or a part that is slow."""
    return _total(law) if isinstance(law, Compound | IndependentSum) else None


@lru_cache(maxsize=8)
def _total(law: Distribution) -> Total | None:
    try:
        with np.errstate(all="ignore"), q.recording(), new_ledger():
            return Total(law, part_of(law))
    except (Unsupported, Unfitted):
        return None
