"""Arrays of a smooth function that only Arb can compute, through Chebyshev interpolation.

Each octave of the argument is a panel, on which log f is a sum of Chebyshev polynomials. A panel
is halved until its coefficients fall to rounding level; where it would cost more than its points,
they are computed one by one. The error is estimated from the last coefficients, and is tested at
the panel's ends.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from flint import arb
from numpy.typing import NDArray

from symrisk.errors import PrecisionError
from symrisk.numeric.balls import Ball, accuracy, to_float
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.rising_precision import attempts
from symrisk.runtime.work import (
    check_work,
    resolving,
    sweeping,
    working_precision,
)
from symrisk.symbolic.exact import exact

_POINTS = 25  # on each panel
_BITS = 68  # a double's, and a guard; with fewer, methods in doubles would answer
_LEAST_BITS = 49  # a value with fewer right bits is computed again
_TOLERANCE = 1e-14  # for the last coefficients
_LOG_ROUNDING = 4e-15  # relative, of a logarithm and its sum over the nodes
_MAX_NOISE = 2e-13  # a panel with noisier values would not give an array's 12 digits
_LEAST_WIDTH = 1e-9  # relative; a panel that fails at this width has a jump or a kink

#: The coefficients of log(f/size), the size, and the relative error.
Panel = tuple[Floats, float, float]


class Interpolator:
    """Remembers the panels of one function."""

    def __init__(self, f: Callable[[Ball], Ball]) -> None:
        self.f = f
        self.panels: dict[tuple[float, float], Panel | None] = {}

    def _at(self, x: Ball) -> tuple[float, float]:
        check_work()  # of the whole array, if it has a limit
        with resolving(None), suppress(PrecisionError):
            for attempt in attempts(partial(self.f, x), _BITS, 2 * _BITS):
                ball = attempt.value
                if not isinstance(ball, arb):
                    break
                if accuracy(ball) >= _LEAST_BITS:
                    with working_precision(attempt.bits):
                        value = to_float(ball)
                        return value, to_float(ball.rad()) + abs(value) * 2.0**-53
        return math.nan, math.nan

    def _panel(self, low: float, high: float) -> Panel | None:
        if (low, high) not in self.panels:
            nodes = np.polynomial.chebyshev.chebpts1(_POINTS)
            with working_precision(2 * _BITS):
                points = [((arb(low) + high + (arb(high) - low) * t) / 2).mid() for t in nodes]
            with sweeping("table"):
                values, errors = np.array([self._at(point) for point in points]).T
            size = values[_POINTS // 2]
            logs = np.log(values / size)
            self.panels[low, high] = None
            if np.isfinite(logs).all():
                series = (
                    np.polynomial.chebyshev.chebvander(nodes, _POINTS - 1).T @ logs * (2 / _POINTS)
                )
                series[0] /= 2
                floor = 4 * np.max(errors / np.abs(values)) + _LOG_ROUNDING * np.max(np.abs(logs))
                tail = np.max(np.abs(series[-4:]))
                if tail <= _TOLERANCE + floor / 4 and floor < _MAX_NOISE:
                    panel = series, size, 4 * tail + floor
                    self.panels[low, high] = (
                        panel if self._holds_at_ends(panel, low, high) else None
                    )
        return self.panels[low, high]

    def _holds_at_ends(self, panel: Panel, low: float, high: float) -> bool:
        """The nodes stop short of the ends, so they miss a jump or a kink that is close to one."""
        series, size, error = panel
        last = high if high < 0 else np.nextafter(high, low)
        with sweeping("table"):
            values = np.array([self._at(arb(float(end)))[0] for end in (low, last)])
        gaps = np.log(values / size) - np.polynomial.chebyshev.chebval([-1, 1], series)
        return bool(np.all(np.abs(gaps) <= 4 * error + _TOLERANCE))

    def _fill(
        self, x: Floats, rows: NDArray[np.intp], low: float, high: float, out: Floats
    ) -> None:
        few = len(np.unique(x[rows[: 50 * _POINTS]])) <= _POINTS * 1.5 and len(rows) <= 50 * _POINTS
        if (
            (few and (low, high) not in self.panels)
            or high - low < _LEAST_WIDTH * abs(high)
            or low == high
        ):
            distinct, back = np.unique(x[rows], return_inverse=True)
            out[:, rows] = np.array([self._at(exact(point)) for point in distinct])[back].T
        elif (panel := self._panel(low, high)) is not None:
            series, size, error = panel
            value = size * np.exp(
                np.polynomial.chebyshev.chebval((2 * x[rows] - low - high) / (high - low), series)
            )
            out[:, rows] = value, error * np.abs(value)
        else:
            middle = (low + high) / 2
            left = x[rows] < middle
            for part, a, b in ((rows[left], low, middle), (rows[~left], middle, high)):
                if part.size:
                    self._fill(x, part, a, b, out)

    def __call__(self, points: Floats) -> tuple[Floats, Floats]:
        """Values and absolute errors. Both are nan where Arb must be asked again."""
        x = np.ravel(points)
        out = np.full((2, x.size), np.nan)
        with np.errstate(all="ignore"):
            octaves = np.where(np.isfinite(x), np.ldexp(np.sign(x), np.frexp(x)[1] - 1), np.nan)
            for start in np.unique(octaves[np.isfinite(octaves)]):
                low, high = sorted((float(start), 2 * float(start)))
                self._fill(x, np.flatnonzero(octaves == start), low, high, out)
        return out[0].reshape(np.shape(points)), out[1].reshape(np.shape(points))
