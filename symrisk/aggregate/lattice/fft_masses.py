"""The masses of a plan by the tilted FFT, with a bound on the error of the cdf.

The pgf is computed at equally spaced points of a circle of radius r < 1, where the inverse FFT
gives r^k times the k-th mass. The mass beyond the last point wraps round, damped by the tilt,
which also magnifies rounding. The bound adds those two to the errors of the summands' masses.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from symrisk.aggregate.lattice.extent import extent
from symrisk.aggregate.lattice.float_masses import Direct, OverBudget, spread_floats, table_floats
from symrisk.aggregate.lattice.plan import (
    Blend,
    Node,
    Random,
    Single,
    Spread,
    Table,
    TooLarge,
    Total,
    count_node,
)
from symrisk.aggregate.lattice.summand_masses import Z, pgf_formula, single_floats
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import number
from symrisk.core.protocol import tail_index
from symrisk.families.discrete import Constant
from symrisk.families.negative_binomial import NegativeBinomial
from symrisk.families.poisson import Poisson
from symrisk.numeric.backends.numpy_backend import EPSILON, float_function
from symrisk.numeric.fft import Circle
from symrisk.numeric.recursions import by_squaring, running_sums

_MAX_PRODUCTS = 5e10
_CHUNK = 1 << 14


class _Spectrum(NamedTuple):
    """A pgf on the circle, to within `rounding`, of a law whose cdf is within `drift`."""

    values: Any
    rounding: float
    drift: float


def fft_masses(node: Node, n: int) -> Any:
    """The first n masses, each with a small absolute error."""
    if n > 1 << 17 and extent(node, 1e-8) < n:  # so little wraps round that no padding is needed
        masses = _on(Circle(n, 1, 1e-4), node)
        if abs(1 - masses.sum()) < 2e-8:
            return np.maximum(masses, 0, out=masses)
    padding = 8 if n <= 1 << 15 else 4 if n <= 1 << 17 else 2
    circle = Circle(n, padding, {8: 1e-16, 4: 1e-13, 2: 1e-9}[padding])
    return np.maximum(_on(circle, node), 0)


def _on(circle: Circle, node: Node) -> Any:
    return circle.coefficients(_spectrum(node, circle).values)


def fft_cdf(node: Node, n: int, fine: bool) -> tuple[Any, Any]:
    """The cdf at the first n points, and bounds on its errors."""
    if _is_portfolio(node):
        masses, errors = _plain(node, n)
        masses = np.concatenate([masses, np.zeros(n - len(masses))])
    else:
        circle = Circle(n, 6, 1e-12) if fine else Circle(n, 2, 1e-6)
        values, rounding, drift = _spectrum(node, circle)
        masses = circle.coefficients(values)
        norm = math.sqrt(np.vdot(values, values).real / (len(values) - 1))
        errors = circle.sum_errors(masses, rounding, norm) + drift
        # What wraps round is at most the mass beyond the last point, damped.
        errors += 2 * circle.damping * (abs(1 - masses.sum()) + errors[-1])
    cdf, rounding = running_sums(masses)
    return cdf, errors + np.full(n, rounding + 2 * EPSILON)


def _is_portfolio(node: Node) -> bool:
    """Whether it is a sum of small tables, which are quicker to add one by one."""
    if isinstance(node, Total):
        return all(map(_is_portfolio, node.parts))
    return isinstance(node, Table) and len(node.indices) <= 16


def _plain(node: Node, n: int) -> tuple[Any, float]:
    """Up to n masses, and a bound on the error of their running sums."""
    if isinstance(node, Table):
        return table_floats(node, n), 4 * EPSILON
    if isinstance(node, Single):
        return single_floats(node, n)
    if isinstance(node, Total) and _is_portfolio(node):
        try:
            return Direct(_MAX_PRODUCTS).masses(node, n), 20 * EPSILON * len(node.parts)
        except OverBudget:
            raise TooLarge(
                f"{len(node.parts):,} terms on {n:,} points take more than {_MAX_PRODUCTS:g} "
                "products, which is the limit; round the amounts to a larger step with sandwich"
            ) from None
    if isinstance(node, Spread):
        inner, drift = _plain(node.part, node.needed(n)) if node.needed(n) else ([], 0.0)
        return spread_floats(node, inner), drift
    cdf, errors = fft_cdf(node, n, fine=True)
    return np.diff(cdf, prepend=0.0), float(errors.max())


def _spectrum(node: Node, circle: Circle) -> _Spectrum:
    if isinstance(node, Random):
        return _compounded(node.count, _spectrum(node.part, circle), circle)
    if isinstance(node, Blend):
        values, rounding, drift = 0.0, 0.0, 0.0
        for part, weight in zip(node.parts, map(number, node.weights), strict=True):
            inner = _spectrum(part, circle)
            values = values + weight * inner.values
            rounding += weight * inner.rounding + 4 * EPSILON
            drift += weight * inner.drift
        return _Spectrum(values, rounding, drift)
    if isinstance(node, Total) and not _is_portfolio(node):
        tables = tuple(filter(_is_portfolio, node.parts))
        others = [part for part in node.parts if not _is_portfolio(part)]
        total = _spectrum(Total(tables) if tables else others.pop(), circle)
        for part in others:
            total = _product(total, _spectrum(part, circle))
        return total
    masses, drift = _plain(node, circle.n)
    return _Spectrum(circle.values(masses), circle.rounding, drift)


def _product(a: _Spectrum, b: _Spectrum) -> _Spectrum:
    first, second = abs(a.values[0]) + a.rounding, abs(b.values[0]) + b.rounding
    rounding = first * b.rounding + second * a.rounding + 4 * EPSILON * first * second
    return _Spectrum(a.values * b.values, rounding, a.drift + b.drift)


def _compounded(count: Distribution, claims: _Spectrum, circle: Circle) -> _Spectrum:
    if isinstance(count, Constant):
        return by_squaring(claims, int(count.values[0]), _product)
    radius = min(abs(claims.values[0]) + claims.rounding, 1.0)
    further = radius + (1 - radius) / 16
    values, rounding = pgf_in_doubles(count, claims.values, radius)
    (here, there), doubt = pgf_in_doubles(count, np.array([radius, further], complex), further)
    # Within the disc, a pgf is steepest at the positive point, and it is convex there.
    slope = (abs(there - here) + 2 * doubt) / (further - radius) if further > radius else math.inf
    with q.recording():
        mean = number(q.MOMENT(count, 1)) if tail_index(count, 1) is not None else math.inf
    # Claims made after the total has passed the last point cannot matter.
    claims_made = min(mean, circle.n / max(1 - radius, 1e-300))
    return _Spectrum(
        values, min(slope, mean) * claims.rounding + rounding, claims_made * claims.drift
    )


def pgf_in_doubles(count: Distribution, z: Any, radius: float) -> tuple[Any, float]:
    """The pgf at points no further from 0 than the radius, and a bound on its rounding."""
    if isinstance(count, Poisson):
        mean = number(count.args[0])
        values = z - 1
        values *= mean
        return np.exp(values, out=values), 8 * EPSILON * (1 + mean) * math.exp(mean * (radius - 1))
    if isinstance(count, NegativeBinomial) and count.r < 1000:
        r, beta = number(count.r), number(count.beta)
        largest = (1 + beta * (1 - radius)) ** -r
        return (1 + beta * (1 - z)) ** -r, 8 * EPSILON * (1 + r * (5 + math.log1p(beta))) * largest
    if (formula := pgf_formula(count)) is not None:
        f, values, rounding = float_function([Z], formula), np.empty_like(z), 0.0
        for start in range(0, len(z), _CHUNK):
            values[start : start + _CHUNK], errors = f(z[start : start + _CHUNK])
            rounding = float(np.max([rounding, errors.max()]))
        if rounding < 1e-9:
            return values, rounding
    return _by_horner(count, z, radius)


def _by_horner(count: Distribution, z: Any, radius: float) -> tuple[Any, float]:
    node, m = count_node(count), 64
    while True:
        weights, drift = _plain(node, m)
        left = max(1 - weights.sum(), 0.0) * radius**m
        if left < 1e-15 + 2 * drift * radius**m:
            break
        m *= 4
        if m > 1 << 18:
            raise TooLarge("the count has no pgf in doubles, and too long a tail to sum over")
    # Away from the positive axis the values are small, so few terms matter.
    values, sizes, start = np.zeros_like(z), np.abs(z), 0
    while start < len(weights):
        stop = max(16, 2 * start)
        live = np.flatnonzero(sizes**start > 1e-18)
        block = np.polynomial.polynomial.polyval(z[live], weights[start:stop])
        values[live] += z[live] ** start * block
        start = stop
    terms = min(m, 1 / max(1 - radius, 1e-300))
    return values, left + (2 + 2 * terms) * drift + 16 * EPSILON * (4 + terms)
