"""The roots of many rising functions at once, in doubles.

`bracket` steps outward until the sign changes. `illinois` then takes the secant through the ends
of each bracket, and halves the value at an end that is kept twice running. It bisects where that
would be slow, in log x if the ends are far apart. Neither gives an error: `checked` does, from
the signs on both sides of a root, which are as trustworthy as the function's own errors.

The Illinois method is as described in the manual of the fastmath library, `solver.illinois`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from symrisk.numeric.backends.numpy_backend import EPSILON
from symrisk.numeric.float_quadrature import Floats

#: Takes points, and the indices of the functions to evaluate there; one point may serve for all.
#: It gives their values, and whether the sign of each is beyond doubt.
Gap = Callable[[Floats, NDArray[np.intp]], tuple[Floats, NDArray[np.bool_]]]

_MAX_STEPS = 200
_PLAIN_STEPS = 12  # a smooth function needs no more; after them, every other step bisects
_WIDE_RATIO = 8  # between ends of this ratio, a function is far from linear
_TOWARDS_ZERO = 2.0**-10  # stands for bisection in log x, where the lower end is 0
_RESOLUTION = 8 * EPSILON
_CHECK_WIDTH = 8e-13  # relative; just within the 12 digits that an array promises
_WIDTHS = _CHECK_WIDTH / 9 * 3.0 ** np.arange(26)


class Bracket(NamedTuple):
    """Points on both sides of each root, and the values there."""

    low: Floats
    high: Floats
    low_gap: Floats
    high_gap: Floats


def bracket(gap: Gap, size: int, start: float, reach: float, ends: tuple[float, float]) -> Bracket:
    """Step away from `start`, by `reach` at first and ever faster, but not beyond the ends."""
    at_start = gap(np.array([start]), np.arange(size))[0]
    side = np.where(at_start >= 0, -1.0, 1.0)
    near, near_gap = np.full(size, start), at_start.copy()
    far, far_gap = near.copy(), near_gap.copy()
    active = np.flatnonzero(~np.isnan(at_start))
    for turn in range(_MAX_STEPS):
        if not active.size:
            break
        near[active], near_gap[active] = far[active], far_gap[active]
        left, right = np.clip([start - reach, start + reach], *ends)
        if np.isfinite(ends[0]):  # close in on a finite end, where roots may be tiny
            left = max(left, ends[0] + (start - ends[0]) * 2.0 ** -((turn + 1) ** 1.5))
        for point, here in ((left, active[side[active] < 0]), (right, active[side[active] > 0])):
            if here.size:
                far[here], far_gap[here] = point, gap(np.array([point]), here)[0]
        active = active[side[active] * far_gap[active] < 0]
        reach = min(reach * 2.0 ** (1 + turn // 4), 1e308)
    pairs = ((far, near), (near, far), (far_gap, near_gap), (near_gap, far_gap))
    return Bracket(*(np.where(side < 0, a, b) for a, b in pairs))


def illinois(gap: Gap, around: Bracket, resolution: float = _RESOLUTION) -> Floats:
    """The roots, to this relative resolution or until the sign is in doubt; else `high`."""
    root = np.where(around.low_gap == 0, around.low, around.high)
    rows = np.flatnonzero((around.low_gap < 0) & (around.high_gap >= 0))
    a, b, fa, fb = (part[rows] for part in around)
    moved: Floats = np.zeros(rows.size)  # 1 if the last step moved b, and -1 if a
    for turn in range(_MAX_STEPS):
        if not rows.size:
            break
        with np.errstate(all="ignore"):
            x = a + (b - a) * (fa / (fa - fb))
            is_wide = (a > 0) & (b > _WIDE_RATIO * a)
            is_slow = is_wide | ~((x > a) & (x < b)) | (turn > _PLAIN_STEPS and turn % 2 == 0)
            if is_slow.any():
                middle = np.where(a == 0, b * _TOWARDS_ZERO, a / 2 + b / 2)
                x = np.where(is_wide, np.sqrt(a) * np.sqrt(b), np.where(is_slow, middle, x))
        value, is_sure = gap(x, rows)
        root[rows], is_past = x, value >= 0
        a, fa = np.where(is_past, a, x), np.where(is_past, np.where(moved > 0, fa / 2, fa), value)
        b, fb = np.where(is_past, x, b), np.where(is_past, value, np.where(moved < 0, fb / 2, fb))
        moved = np.where(is_past, 1.0, -1.0)
        goes_on = is_sure & (b - a > resolution * np.abs(x))
        if not goes_on.all():
            rows = rows[goes_on]
            a, b, fa, fb, moved = (part[goes_on] for part in (a, b, fa, fb, moved))
    return root


def checked(gap: Gap, x: Floats) -> Floats:
    """The errors of supposed roots; nan where the sign is not seen to change close by."""
    width, rows = _CHECK_WIDTH * np.abs(x), np.arange(x.size)
    return np.where(is_between(gap, x - width, x + width, rows), width, np.nan)


def is_between(gap: Gap, low: Floats, high: Floats, rows: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Whether the sign is seen to change from one point to the other."""
    values, is_sure = gap(np.append(low, high), np.append(rows, rows))
    return (is_sure & (values * np.repeat([-1, 1], rows.size) > 0)).reshape(2, -1).all(axis=0)


def least_width(gap: Gap, x: Floats, resolution: float) -> Floats:
    """The errors of supposed roots, however large: how far off the signs become clear."""
    widths, rows = np.full(x.size, np.nan), np.flatnonzero(np.isfinite(x))
    for share in _WIDTHS[np.searchsorted(_WIDTHS, resolution) :]:
        if not rows.size:
            break
        width = share * np.abs(x[rows])
        is_sure = is_between(gap, x[rows] - width, x[rows] + width, rows)
        widths[rows[is_sure]], rows = width[is_sure], rows[~is_sure]
    return widths
