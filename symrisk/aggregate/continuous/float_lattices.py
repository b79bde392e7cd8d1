"""The integral of h(x, S(x)) for a total with strong kinks or observed claims, in doubles.

Near a kink no inversion is sharp, but a lattice that has the kinks among its points does not mind
them. Each claim keeps its mean, so the error is of the order of the step's square, and is
extrapolated away. What is left is estimated from the last two changes.

The tail must be light. It comes from an FFT whose period is well past its end, and from a second
one that is tilted, if h magnifies small probabilities. Each shows its noise at the period's end.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import cache, partial
from typing import cast

import numpy as np
from flint import arb, ctx

from symrisk.aggregate.continuous.tail_integrals import has_light_kinks
from symrisk.aggregate.continuous.tail_terms import Integrand, end_of_the_tail
from symrisk.aggregate.doubles.parts import Curve, Image, Leaf, Table
from symrisk.aggregate.doubles.totals import Total, total_in_doubles
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import in_floats, number
from symrisk.core.protocol import has_density, support_of
from symrisk.core.questions import WithErrors
from symrisk.numeric.backends.float_rules import EPSILON, TINY
from symrisk.numeric.balls import Ball, accuracy, widened
from symrisk.numeric.extrapolation import Sample, limits
from symrisk.numeric.float_quadrature import Floats, dot, float_rule
from symrisk.runtime.work import EVALUATION_GUARD, are_doubles_all, check_work, note, stall

_FIRST_POINTS, _MOST_POINTS = 1 << 12, 1 << 20  # of a period
_PERIODS = 1.25, 2.0  # in lengths of the tail: plain, and tilted
_TILT = 0.7  # of the mean rate at which the tail falls; with more, its aliases would grow
_QUIET_SHARE = 16  # the last such part of a period holds only noise and aliases
_NOISE_FACTOR = 2
_SAMPLED = 512  # points at which the effect of the noise on g is measured
_ROUNDING = 2.0**-45  # relative; the claims' rounding acts on the total as a change of scale
_STEEP_CELLS = 4  # at 0, where a survival function may be singular
_MAX_DENOMINATOR = 1000
#: The error in the last change and the one before. Atoms off the lattice leave an error of the
#: order of the step, whose changes are noise and may be small by chance.
_ON_THE_LATTICE, _OFF_THE_LATTICE = (2, 1 / 8), (6, 4)

#: From the starts of cells, their width and S on each, to the integrals over them and their errors.
OverCells = Callable[[Floats, float, Floats], WithErrors]


def _common_step(total: Total, ends: set[float]) -> float | None:
    """A step of which all kinks are multiples. Observed claims can do without."""
    atoms = {point for table in total.detail.tables for point in table.points[table.is_heavy]}
    for marks in ({*total.detail.marks} | ends, {*total.detail.marks} - atoms | ends):
        first = min(marks, default=total.detail.least_mean)
        ratios = {x: Fraction(x / first).limit_denominator(_MAX_DENOMINATOR) for x in marks}
        if all(abs(x / first - ratio) <= 4 * EPSILON * ratio for x, ratio in ratios.items()):
            return first / math.lcm(*(ratio.denominator for ratio in ratios.values()))
    return None


def _cell_means(leaf: Leaf, step: float, count: int) -> Floats:
    """The mean of a claim's survival function over each of the first cells."""
    if isinstance(leaf, Table):
        place = np.minimum(leaf.points / step, count)
        cell = place.astype(np.intp)
        inside = np.bincount(cell, leaf.masses * (place - cell))
        beyond = np.cumsum(np.bincount(cell, leaf.masses)[:0:-1])[::-1]
        return inside + np.append(beyond, 0.0)
    curve = cast(Curve, leaf)
    sf, step = in_floats(q.SF, curve.law), step / curve.factor
    starts = np.arange(math.ceil(min(count, number(support_of(curve.law)[1]) / step)), dtype=float)[
        :, None
    ]

    def means(cells: Floats, nodes: Floats, weights: Floats) -> Floats:
        return dot(
            np.real(sf(((cells + nodes) * step).ravel())[0]).reshape(len(cells), -1), weights
        )

    nodes, weights = np.polynomial.legendre.leggauss(2)
    found = means(starts, (1 + nodes) / 2, weights / 2)
    nodes, weights = float_rule(0.25, 3.0).tanh_sinh(np.zeros((1, 1)), np.ones((1, 1)))
    found[:_STEEP_CELLS] = means(starts[:_STEEP_CELLS], nodes[0], weights[0] / weights.sum())
    return found


def _tail(total: Total, cells: Callable[[Leaf], Floats], count: int, tilt: float) -> WithErrors:
    """The total's survival function at so many points, by an FFT with this tilt for each step."""
    unit = 1 << max(count.bit_length() - 3, 0)  # a length with small factors
    size = unit * math.ceil(count * _PERIODS[bool(tilt)] / unit)
    tilt = tilt or -1 / size  # or the first term would be 0/0
    gap = -np.expm1(tilt - 2j * math.pi / size * np.arange(size // 2 + 1))

    def image(leaf: Leaf) -> Image:
        means = cells(leaf)
        deficit = gap * np.fft.rfft(means * np.exp(tilt * np.arange(len(means))), size)
        return Image(1 - deficit, deficit, 0.0)

    tilted = np.fft.irfft(total.root.image(image).deficit / gap, size)
    noise = _NOISE_FACTOR * abs(tilted[-size // _QUIET_SHARE :]).max()
    untilt = np.exp(-tilt * np.arange(count))
    return tilted[:count] * untilt, noise * untilt


def _area(h: OverCells, step: float, cells: range, tail: Floats, errors: Floats) -> Ball:
    x: Floats = step * np.arange(cells.start, cells.stop, dtype=np.float64)
    here = slice(cells.start, cells.stop)
    stride = 1 + len(cells) // _SAMPLED
    few, blur = tail[here][::stride], errors[here][::stride]
    above, below = (h(x[::stride], step, end)[0] for end in (few + blur, few - blur))
    terms, rounding = h(x, step, tail[here])
    return arb(terms.sum(), stride * abs(above - below).sum() / 2 + rounding.sum())


def on_float_lattices(
    law: Distribution,
    h: OverCells,
    integrand: Integrand,
    size: float,
    low: float = 0,
    high: float = math.inf,
) -> Ball | None:
    """The integral from low to high, to what digits the lattices give; None if they do not apply.

    The `integrand` is h in balls, and `size` is roughly that of the result.
    """
    total = total_in_doubles(law) if has_light_kinks(law) else None
    unit = None if total is None else _common_step(total, {low, high} - {0, math.inf})
    if total is None or unit is None:
        return None
    mean, share = number(q.MOMENT(law, 1)), 2.0 ** (EVALUATION_GUARD - 1 - ctx.prec)
    left_out = max(share, _ROUNDING) * size / _QUIET_SHARE
    if (found := end_of_the_tail(law, integrand, arb(left_out))) is None:
        return None
    end, depth = float(found[0]), -float(found[1].max(arb(TINY)).log())
    if not low < end:
        return None
    rate = 0.0

    def areas() -> Iterator[Sample]:
        nonlocal rate
        cells = 1 << max(math.ceil(math.log2(_FIRST_POINTS * unit / end)), 0)
        while (count := math.ceil(end * cells / unit)) * _PERIODS[bool(rate)] <= _MOST_POINTS:
            check_work()
            step = unit / cells
            means = cache(partial(_cell_means, step=step, count=count))
            tail, errors = _tail(total, means, count, 0.0)
            inside = range(round(low / step), round(min(high / step, count)))
            area = _area(h, step, inside, tail, errors)
            if rate or area.rad() > share * abs(area) / _QUIET_SHARE:
                rate = _TILT * depth / (end - mean)
                far, doubts = _tail(total, means, count, rate * step)
                np.copyto(tail, far, where=doubts < errors)
                area = _area(h, step, inside, tail, np.fmin(doubts, errors))
            yield cells, area
            cells *= 2

    best = None
    with np.errstate(all="ignore"):
        for value, change, earlier in limits(areas(), spacing=1):
            weights = _OFF_THE_LATTICE if total.detail.tables else _ON_THE_LATTICE
            error = weights[0] * abs(change.mid()) + weights[1] * abs(earlier.mid())
            best = widened(value, error + left_out + _ROUNDING * abs(value))
            if not best.is_finite():
                return None
            if best.rad() < max(share, 4 * _ROUNDING) * abs(value):
                break
    if best is not None:
        note("lattices in doubles, extrapolated", certified=False)
    return best


def is_final(law: Distribution, value: Ball | None) -> bool:
    """Whether a value from the lattices has the digits wanted, or no other way would give more."""
    if value is None or are_doubles_all() or accuracy(value) >= ctx.prec - EVALUATION_GUARD:
        return value is not None
    if has_density(law) or number(q.CDF(law, 0)) < 2.0**-ctx.prec:
        return False
    stall("the claims have too many different sums to follow each one")
    return True
