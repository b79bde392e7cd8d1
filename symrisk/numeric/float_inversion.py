"""Inversion of a Laplace transform in doubles, at many points at once.

It is the trapezoid rule of `numeric.inversion`, with two changes that doubles call for. The
half-period T is best at least 6 times the point, so that exp(a*x) magnifies rounding by only 20.
And the N terms are tapered by a normal cdf, which is to smooth the function with a kernel that has
no moments and is about 45 T/N wide. So a kink or a jump further off than that does no harm,
wherever it lies, and the FFT makes very many terms cheap.

The error is estimated. It is the rounding of the terms, added as if they were independent, plus the
modulus of the change from a shorter taper. The caller adds the aliasing, and any ripple that is too
fine for the line to see.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from symrisk.numeric.backends.float_rules import EPSILON
from symrisk.numeric.float_quadrature import Floats, dot
from symrisk.numeric.recursions import running_sums
from symrisk.runtime.work import check_work

Complexes = NDArray[np.complex128]

#: 2aT without a tilt, so that an alias is at most a double's rounding.
DECAY = 36.0
#: The share of a line's frequencies that both tapers let through.
PASSED = 0.25

_TAYLOR_TERMS = 18  # of exp(i*pi/4) to a double's digits; the taper ends what lies much higher
_TAPER_SLOPE = 12  # so the taper starts within 1e-17 of 1, and ends as near to 0
_SHORTER = 0.75
_DISTRUST = 8  # at a jump the error is half of it, and the change only a tenth
_NOISE_DISTRUST = 16  # the error is about 3 times the root mean square of the change
_NEARBY = np.arange(-32, 33, 8)  # cells; the change at each is nearly independent of the others
_FEW_TERMS = 1 << 12  # below it, the whole band of the change may be quiet by chance
_SAFETY = 2  # on the root mean square of the rounding errors, which are themselves generous
_FFT_ROUNDING = 3 * EPSILON  # relative to the sum of the sizes of its inputs
_MANY_POINTS = 120  # from here on, tables by FFT are quicker than a sum for each point


class Frequencies:
    """Any points s, at which sums of exponentials are taken one by one."""

    def __init__(self, s: NDArray[Any]) -> None:
        self.s = s

    def transform(self, points: Floats, weights: Floats) -> tuple[Any, Any]:
        """The sum of weight * exp(-s * point), and its rounding. The weights are not negative."""
        values = dot(np.exp(np.multiply.outer(-self.s, points)), weights)
        return values, EPSILON * abs(values)

    def deficit(self, points: Floats, masses: Floats) -> tuple[Any, Any]:
        """The sum of mass * (1 - exp(-s * point)), which keeps its digits for a small s."""
        values = dot(-np.expm1(np.multiply.outer(-self.s, points)), masses)
        return values, EPSILON * abs(values)


class FloatLine(Frequencies):
    """The nodes a + i*pi*k/T for k below N. T and N are powers of 2.

    A sum of exponentials moves each point to a grid of step T/N, and corrects for that by Taylor's
    series, so that it is an FFT for each term up to the `order`.
    """

    def __init__(
        self, half_period: float, length: int, tilt: float = 0.0, order: int = _TAYLOR_TERMS
    ) -> None:
        self.order = order
        self.half_period, self.length, self.step = half_period, length, half_period / length
        self.damping = tilt + DECAY / (2 * half_period)
        super().__init__(self.damping + 1j * math.pi / half_period * np.arange(length))

    def _cells(self, points: Floats) -> tuple[NDArray[np.intp], Floats]:
        """Each point's cell, and its offset there. Past the period, the damping leaves nothing."""
        places = np.minimum(points / self.step, 2 * self.length - 1)
        cells = np.rint(places)
        return cells.astype(np.intp), places - cells

    def _on_the_grid(self, rows: Any) -> tuple[Any, Any]:
        """The sums of row[j] * exp(-s*j*step), and the sums of the terms' sizes."""
        rows = rows * np.exp(-self.damping * self.step * np.arange(rows.shape[-1]))
        return np.fft.rfft(rows, 2 * self.length)[..., : self.length], np.abs(rows).sum(axis=-1)

    def _corrections(self, cells: Any, offsets: Floats, weights: Floats) -> tuple[Any, Any]:
        """The sum of weight * exp(-s * cell) * (exp(-s * offset) - 1), and its terms' sizes."""
        moments = []
        for order in range(1, self.order):
            weights = weights * offsets / order
            moments.append(np.bincount(cells, weights))
        total, size, turn = np.zeros_like(self.s), 0.0, -self.step * self.s
        batch = max(1, (1 << 16) // self.length)  # so that memory stays small
        for stop in range(len(moments), 0, -batch):
            check_work()
            rows, sizes = self._on_the_grid(np.array(moments[max(stop - batch, 0) : stop]))
            size += sizes.sum()
            for row in rows[::-1]:
                total += row
                total *= turn
        left_out = (
            dot(np.abs(weights * offsets), np.exp(-self.damping * self.step * cells)) / self.order
        )
        return total, size * abs(turn) + left_out / _FFT_ROUNDING * abs(turn) ** self.order

    def transform(self, points: Floats, weights: Floats) -> tuple[Any, Any]:
        cells, offsets = self._cells(points)
        coarse, size = self._on_the_grid(np.bincount(cells, weights))
        fine, more = self._corrections(cells, offsets, weights)
        return coarse + fine, _FFT_ROUNDING * (size + more)

    def deficit(self, points: Floats, masses: Floats) -> tuple[Any, Any]:
        cells, offsets = self._cells(points)
        beyond = running_sums(np.bincount(cells, masses, 2)[:0:-1])[0][::-1]
        coarse, size = self._on_the_grid(beyond)
        fine, more = self._corrections(cells, offsets, masses)
        fall = -np.expm1(-self.step * self.s)
        return fall * coarse - fine, _FFT_ROUNDING * (size * abs(fall) + more)


@lru_cache(maxsize=8)
def _tapers(length: int) -> Floats:
    """The weights of the terms, and their change in the shorter sum."""
    from scipy.special import erfc

    share = np.arange(length) / length
    full, shorter = (erfc(_TAPER_SLOPE * (share / end - 0.5)) / 2 for end in (1, _SHORTER))
    full[0] = shorter[0] = 0.5  # the lower half of the line mirrors the upper
    return np.array([full, full - shorter])


class Inverted(NamedTuple):
    """Values, with the error that more terms would not mend, and the one that they might."""

    value: Floats
    rounding: Floats
    truncation: Floats
    slope: Floats


class Series:
    """The inverse of a transform whose values on a line have these absolute errors.

    If it `is_noisy`, as many small jumps make it, the change between the tapers is often small at
    one point by chance. So it is also taken at points nearby.
    """

    def __init__(
        self, line: FloatLine, values: Complexes, errors: Floats, is_noisy: bool = False
    ) -> None:
        self.line, tapers = line, _tapers(line.length)
        terms = values * tapers
        self.terms = np.array([*terms, terms[0] * line.s])
        self.noise = _SAFETY * math.hypot(_norm(errors * tapers[0]), 2 * EPSILON * _norm(terms[0]))
        #: The rounding of the terms' phases, for each unit of x.
        self.drift = _SAFETY * EPSILON * _norm(self.terms[2]) / 2
        self.changes = None
        if is_noisy:
            self.changes = abs(np.fft.ifft(terms[1], 2 * line.length, norm="forward"))

    def __call__(self, x: Floats) -> Inverted:
        line = self.line
        sums = self._from_tables(x) if x.size > _MANY_POINTS else self._one_by_one(x)
        growth = np.exp(line.damping * x) / line.half_period
        noise = np.hypot(self.noise, self.drift * x)
        rounding = noise + EPSILON * abs(line.damping * x * sums[0].real)
        truncation = _DISTRUST * np.maximum(abs(sums[1]) - noise / 2, 0)
        if self.changes is not None:
            nearby = self.changes.take(np.add.outer(line._cells(x)[0], _NEARBY), mode="wrap")
            usual = np.hypot.reduce(nearby, axis=1) / math.sqrt(_NEARBY.size)
            distrust = _NOISE_DISTRUST * (_DISTRUST if line.length < _FEW_TERMS else 1)
            truncation = np.maximum(truncation, distrust * (usual - noise / 2))
        return Inverted(
            sums[0].real * growth,
            rounding * growth,
            truncation * growth,
            sums[2].real * growth,
        )

    def _one_by_one(self, x: Floats) -> Complexes:
        """Each power of exp(i*pi*x/T) is a product of two, so the sums are a matrix product."""
        width = 1 << (self.line.length.bit_length() // 2)
        angles = (math.pi / self.line.half_period) * x
        small = np.exp(1j * np.multiply.outer(np.arange(width), angles))
        large = np.exp(1j * np.multiply.outer(np.arange(0, self.line.length, width), angles))
        blocks = (dot(self.terms.reshape(-1, width), small)).reshape(len(self.terms), -1, x.size)
        return (blocks * large).sum(axis=1)

    def _from_tables(self, x: Floats) -> Complexes:
        """Taylor's series about the nearest point of the grid."""
        line, size = self.line, 2 * self.line.length
        cells, offsets = line._cells(x)
        turn, rows = 1j * line.step * line.s.imag, self.terms
        sums, powers = np.zeros((len(rows), x.size), complex), np.ones(x.size)
        for order in range(1, _TAYLOR_TERMS + 1):
            check_work()
            sums += np.fft.ifft(rows, size, norm="forward").take(cells, axis=1) * powers
            rows, powers = rows * turn / order, powers * offsets
        return sums


def _norm(values: NDArray[Any]) -> float:
    sizes = abs(values)
    largest = sizes.max()
    return float(largest * math.sqrt(((sizes / largest) ** 2).sum())) if largest else 0.0
