"""Integrals in doubles, many at once, by the maps of `double_exponential` at one fixed step.

The value is S(h) = h * sum of f(x(kh)) x'(kh), over |kh| up to a fixed reach. Its error is
estimated, from |S(h) - S(2h)| and from the outermost terms; the caller adds the rounding of f.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symrisk.numeric.double_exponential import RATE, WIDE_RATIO

Floats = NDArray[np.float64]


class FloatRule:
    """A trapezoid rule with this step in t, from -reach to reach. Get one from `float_rule`."""

    def __init__(self, step: float, reach: float) -> None:
        index = np.arange(-round(reach / step), round(reach / step) + 1)
        sinh, cosh = np.sinh(index * step), np.cosh(index * step)
        share = 1 / (1 + np.exp(2 * RATE * np.abs(sinh)))
        self.step = step
        #: The places of the first node that is nearer the upper end, and of the first of S(2h).
        self.upper, self.first_even = int(index[-1] + 1), int(index[0] % 2)
        #: tanh-sinh: the signed share of the way from the nearer end, and the weight on (0, 1).
        self.share = np.where(index > 0, -share, share)
        self.density = 2 * RATE * cosh * share * (1 - share) * step
        #: exp-sinh: the distance from the finite end, and the weight, on the scale 1.
        self.distance = np.exp(RATE * sinh)
        self.growth = RATE * cosh * self.distance * step

    def nodes(self, cuts: Floats, scale: float) -> tuple[Floats, Floats]:
        """Nodes and weights, with the axes (..., piece, node), for rising cuts on the last axis.

        `scale` is that of a half-line. Each piece gets the map that suits it.
        """
        low, high = cuts[..., :-1], cuts[..., 1:]
        x, weight = np.empty((2, *low.shape, len(self.share)))
        is_ray = np.isinf(low) | np.isinf(high)
        is_wide = (low > 0) & (high > WIDE_RATIO * low) | (high < 0) & (low < WIDE_RATIO * high)
        for here, on in (
            (~is_ray & ~is_wide, self.tanh_sinh),
            (~is_ray & is_wide, self.log_tanh_sinh),
            (is_ray, lambda a, b: self.exp_sinh(a, b, scale)),
        ):
            if here.any():
                x[here], weight[here] = on(low[here][:, None], high[here][:, None])
        weight[~(low < high)] = 0
        return x, weight

    # The maps take columns of ends, and give a row of nodes and a row of weights for each.

    def tanh_sinh(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        x = (b - a) * self.share
        x[:, : self.upper] += a
        x[:, self.upper :] += b
        return x, (b - a) * self.density

    def log_tanh_sinh(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        span = np.log(b / a)
        x = np.exp(span * self.share)
        x[:, : self.upper] *= a
        x[:, self.upper :] *= b
        return x, x * span * self.density

    def exp_sinh(self, a: Floats, b: Floats, scale: float) -> tuple[Floats, Floats]:
        offset = scale * self.distance
        return np.where(np.isinf(b), a + offset, b - offset), scale * self.growth

    def sums(self, terms: Floats) -> tuple[Floats, Floats, Floats]:
        """For each piece: S(h), S(2h), and the size of what lies beyond the reach."""
        coarse = 2 * terms[..., self.first_even :: 2].sum(axis=-1)
        beyond = (np.abs(terms[..., 0]) + np.abs(terms[..., -1])) / self.step
        return terms.sum(axis=-1), coarse, beyond


float_rule = lru_cache(maxsize=16)(FloatRule)


def dot(rows: NDArray[Any], columns: NDArray[Any]) -> Any:
    """`rows @ columns` without BLAS, whose threads spin far longer than such a product takes."""
    return np.einsum("...j,j->..." if columns.ndim == 1 else "ij,jk->ik", rows, columns)
