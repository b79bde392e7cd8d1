"""The spacings at which weighted points line up, so that their transform revives at 2 pi/spacing.

Candidates come from powers of 10, from a common divisor of the gaps, and from a periodogram. Each
is then measured on the points themselves.
"""

from __future__ import annotations

import math

import numpy as np

from symrisk.numeric.float_quadrature import Floats, dot

_NOISE = 4  # standard deviations, by which a transform must stand out to be a revival
_SCAN_NOISE = 5  # the same, among all the frequencies of the periodogram
_SCAN_CELLS = 1 << 18
_SCAN_PERIOD = 8  # interquartile ranges, so that a peak is a few frequencies wide
_MOST_PEAKS = 6
_ENOUGH = 4096  # points show a revival as well as all would
_LEAST_GAPS = 24
_MOST_DIVISIONS = 4096  # of the least gap
_SAME_STEP = 1e-3
_SAME = 1e-13  # points so near differ only by rounding


def revivals(points: Floats, masses: Floats) -> tuple[Floats, Floats]:
    """The spacings of these rising positive points, and the size of the transform at each."""
    n = len(points)
    if n < 2:
        return np.empty(0), np.empty(0)
    spread, gaps = points[n * 3 // 4] - points[n // 4], np.sort(np.diff(points))
    decades = 10.0 ** (np.floor(np.log10(points[n // 2])) - np.arange(-1, 12))
    steps = np.array(
        [*decades, *(decades / 2), *gaps[[0, (n - 1) // 4, (n - 1) // 2]], *_divisors(points)]
    )
    stride = 1 + n // _ENOUGH
    few, weights = points[::stride], masses[::stride] * masses.sum() / masses[::stride].sum()
    steps = np.append(steps[steps < spread / 4], _peaks(few, weights, _SCAN_PERIOD * spread))
    steps = np.sort(steps)
    sizes = _sizes(few, weights, steps)
    stands_out = sizes > _threshold(weights, _NOISE)
    steps, sizes = steps[stands_out], sizes[stands_out]
    # One spacing may be found in several ways, and should count once.
    starts = np.flatnonzero(np.diff(np.log(steps), prepend=-np.inf) > _SAME_STEP)
    return steps[starts], np.maximum.reduceat(sizes, starts)


def _sizes(points: Floats, weights: Floats, steps: Floats) -> Floats:
    return abs(dot(np.exp(2j * math.pi * (np.divide.outer(points, steps).T % 1)), weights))


def _threshold(weights: Floats, deviations: float) -> float:
    return min(deviations * math.sqrt(dot(weights, weights)), 0.9 * weights.sum())


def _divisors(points: Floats) -> list[float]:
    """The step of a lattice that holds most of the points, however few of its sites they fill."""
    gaps = np.diff(points)
    gaps = np.sort(gaps[gaps > _SAME * points[1:]])
    if not gaps.size:
        return []
    found, half = [], len(points) // 2
    for gap in gaps[:2]:  # one of them may end at a stray point
        trials = gap / np.arange(1, _MOST_DIVISIONS + 1)
        fits = np.cos(2 * math.pi * np.divide.outer(gaps[:_LEAST_GAPS], trials)).mean(axis=0)
        step = trials[np.argmax(fits > fits.max() - 0.01)]
        for lengths in (gaps, points[half:] - points[:-half]):  # longer ones give more digits
            step = np.median(lengths / np.maximum(np.rint(lengths / step), 1))
        found.append(float(step))
    return found


def _peaks(points: Floats, weights: Floats, period: float) -> list[float]:
    """The spacings of the periodogram's peaks that are higher than all those before them."""
    cells = np.rint(points / period % 1 * _SCAN_CELLS).astype(np.intp) % _SCAN_CELLS
    sizes = abs(np.fft.rfft(np.bincount(cells, weights, _SCAN_CELLS)))
    least = _threshold(weights, _SCAN_NOISE)
    sizes[: np.argmax(sizes < least / 2)] = 0  # the peak at 0 is no revival
    is_peak = (sizes == np.maximum.accumulate(sizes)) & (sizes > np.append(sizes[1:], 0))
    indices = np.flatnonzero(is_peak & (sizes > least))
    found = []
    for index in {*indices[indices > 1][:_MOST_PEAKS], *indices[indices > 1][-_MOST_PEAKS:]}:
        cycles = float(index)
        for width in 4.0 ** -np.arange(4):
            trials = cycles + width * np.linspace(-1, 1, 9)
            cycles = trials[_sizes(points, weights, period / trials).argmax()]
        found.append(period / cycles)
    return found
