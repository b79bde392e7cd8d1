"""The cdf, density and stop-loss of a non-negative law, from its Laplace transform."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from flint import arb, ctx
from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.core.floats import number
from symrisk.core.landmarks import landmarks
from symrisk.core.law import RIGHT, Law
from symrisk.core.moments import is_order
from symrisk.core.nodes import is_open_in
from symrisk.core.rows import at_real_point, bare_transform, row_of
from symrisk.numeric.arb_backend import enclose
from symrisk.numeric.inversion import (
    METHOD,
    NOT_SMOOTH,
    Inverse,
    Line,
    Row,
    golden_minimum,
    half_period,
)
from symrisk.numeric.precision import (
    Ball,
    OutOfWork,
    accuracy,
    is_sweeping,
    log2,
    note,
    resolution,
    stall,
    working_precision,
)

#: The density is the shortfall of this order, as the cdf is that of order 0.
DENSITY = -1

#: `shortfall(law, order, x, bits)` is E[max(x - X, 0)**order], to 2**-bits of its natural size.
Shortfall = Callable[[Any, int, Any, int], Ball | None]

_WORTHWHILE_TILT = 20  # bits gained
_MAX_EXTRA_BITS = 3_000


def _ingredients(law: Law) -> list[Law]:
    """The laws whose transforms make up this one's, at any depth."""
    if is_open_in(bare_transform(law), law):
        return []
    parts = [part for part in law._parts() if isinstance(part, Law)]
    return list(dict.fromkeys(found for part in parts for found in (part, *_ingredients(part))))


def _peak(law: Law) -> list[tuple[float, float]]:
    marks = [number(mark) for mark in landmarks(law)]
    middle = len(marks) // 2
    return [(marks[middle], (marks[middle] - marks[middle - 1]) / 3)] if middle else []


@lru_cache(maxsize=256)
def is_smooth(law: Law) -> bool:
    """Whether the cdf is analytic on x > 0."""
    return law._atoms() in ([], [0]) and law._kinks() in ([], [0])


@lru_cache(maxsize=256)
def _bumps(law: Law) -> list[tuple[float, float]]:
    """The place and the width of each narrow peak among the parts."""
    parts = _ingredients(law)
    bumps = [peak for part in parts if part._has_density for peak in _peak(part)]
    # Claims that come in large batches of nearly one size are nearly constant too.
    counts = [part for part in parts if part._is_integer_valued]
    batches = [(number(count._lattice()[1]), 0.0) for count in counts]  # type: ignore[index]
    batches += [peak for count in counts for part in _ingredients(count) for peak in _peak(part)]
    bumps += [
        (size * place, math.hypot(spread * place, size**0.5 * width))
        for size, spread in batches
        for place, width in bumps
        if size > 1
    ]
    return [(place, width) for place, width in bumps if place > 4 * width > 0]


def ripple_terms(law: Law, x: Ball, bits: int) -> float:
    """The terms needed to see the ripples that nearly constant claims leave in a sum.

    The transform dies out and then revives, so convergence alone would miss them. The
    estimate takes each claim as a gamma law of the same place and width.
    """
    terms, decay = 0.0, bits * math.log(2)
    for place, width in _bumps(law):
        span = float(x) * place / width**2
        if (1 - math.cos(2 * math.pi * (width / place) ** 2)) * span < decay:
            terms = max(terms, min(span, math.sqrt(2 * decay * span)) / math.pi)
    return terms


@lru_cache(maxsize=256)
def transform_row(law: Law) -> Row:
    return row_of(bare_transform(law))


@lru_cache(maxsize=512)
def _line(law: Law, period: tuple[int, int], bits: int, tilt: tuple[int, int], wide: bool) -> Line:
    return Line(transform_row(law), period, bits, arb(tilt), wide)


def _moments(law: Law, order: int) -> list[Ball]:
    return [enclose(q.MOMENT(law, j)) for j in range(order + 1)]


def on_one_line(
    law: Law, order: int, x: Ball, bits: int, least: float = 0, tilt: tuple[Any, Ball] | None = None
) -> Inverse:
    """The shortfall; or with a negative tilt, the excess E[max(X - x, 0)**order]."""
    note(METHOD, certified=False)
    rate, size = tilt or ((0, 0), arb(1))
    wide = is_sweeping() is not None and tilt is None
    line = _line(law, half_period(x, wide), -(-bits // 8) * 8, rate, wide)
    excess, factorial = rate[0] < 0, math.factorial(max(order, 0))
    with working_precision(line.precision):
        atom = enclose(q.PMF(law, 0))
        moments = _moments(law, order) if excess else []

    def kernel(s: Ball, value: Ball) -> Ball:
        if order == DENSITY:
            return value - atom
        if not excess:
            return value * factorial / s ** (order + 1)
        start = sum(m * (-s) ** j / math.factorial(j) for j, m in enumerate(moments))
        return (value - start) * factorial / (-s) ** (order + 1)

    reach = x.mid() if tilt is None else 1 / abs(arb(rate))
    scale = size * (16 / reach if order == DENSITY else factorial * (3 * reach) ** order)
    least = max(least, ripple_terms(law, x, bits) * (1.5 if wide else 1))
    return line.inverse(x, scale, (order, excess), kernel, least, is_smooth(law))


@lru_cache(maxsize=512)
def _saddle(law: Law, period: tuple[int, int], right: bool) -> tuple[Any, Ball] | None:
    """The tilt c of the best bound L(c) * exp(c*x) on a tail, and L(c), if the bound is small."""
    bound = law._mgf_bound(RIGHT) if right else S.Infinity
    if bound is None or bound == 0:
        return None
    with working_precision(90):
        x, edge = arb(period), enclose(bound)

        def rate(u: float) -> Ball:
            free = arb(2) ** u / x
            exact = (free if not edge.is_finite() else 1 / (1 / free + 1 / edge)).mid()
            return -exact if right else exact

        def height(u: float) -> float:
            try:
                size = at_real_point(transform_row(law), rate(u))
            except OutOfWork:
                return math.inf
            return float(size.log() + rate(u) * x) / math.log(2) if size > 0 else math.inf

        if not height(3) < -1:
            return None
        best, lowest = golden_minimum(height, 3, 14)
        if not lowest < -_WORTHWHILE_TILT:
            return None
        mantissa, exponent = map(int, rate(best).man_exp())
        return (mantissa, exponent), at_real_point(transform_row(law), rate(best)).abs_upper()


def _smooth_shortfall(law: Law, order: int, x: Any, bits: int, tilt: Any = None) -> Ball:
    value, converged = on_one_line(law, order, enclose(x), bits, tilt=tilt)
    if not converged:
        stall(NOT_SMOOTH)
    return value


def centred(law: Law, order: int, x: Ball) -> Ball:
    """E[(X - x)**order]."""
    moments = _moments(law, order)
    return sum(math.comb(order, j) * m * (-x) ** (order - j) for j, m in enumerate(moments))


@lru_cache(maxsize=256)
def _chernoff_lines(law: Law) -> list[tuple[float, float]]:
    """Rates c and log2 of the mgf there. Each pair bounds the right tail."""
    bound, marks = law._mgf_bound(RIGHT), landmarks(law)
    if bound is None or bound == 0 or len(marks) < 2:
        return []
    lines = []
    with working_precision(64):
        for multiple in (8, 24, 64, 200):
            rate = (1 / (enclose(marks[-1] - marks[0]) / multiple + 1.02 / enclose(bound))).mid()
            with suppress(OutOfWork):
                lines.append((float(rate), log2(at_real_point(transform_row(law), -rate))))
    return lines


def _negligible_tail(law: Law, x: Ball) -> Ball | None:
    """A bound on P(X > x), if a search has overshot so far that the bound is all it needs."""
    floor, marks = resolution(), landmarks(law)
    if floor is None or not marks or not x > enclose(marks[-1]):
        return None
    sizes = [size - rate * float(x.lower()) / math.log(2) for rate, size in _chernoff_lines(law)]
    size = max(min(sizes, default=0.0), -1e9)
    return arb(2) ** (size + 1) * arb(0.5, 0.5) if size < floor - 30 else None


def _resolved(
    compute: Callable[[int], Ball | None], tilted: Callable[[int], Ball | None]
) -> Ball | None:
    """A value with an absolute error, made relative by a tilt or by more bits where it pays."""
    floor = resolution()
    if floor is not None and floor < -40 and (better := tilted(ctx.prec + 16)) is not None:
        return better
    bits = ctx.prec + 4 + (0 if floor is None else int(min(max(-floor, 0), 40)))
    value = compute(bits)
    if value is None or accuracy(value) >= ctx.prec - (22 if floor is None else 8):
        return value
    if floor is not None and log2(value) < floor - 2:
        return value
    better = None if floor is None and is_sweeping() == "sum" else tilted(ctx.prec + 16)
    if better is not None:
        return better
    if floor is not None and -_MAX_EXTRA_BITS < floor < -40:
        lost = -log2(value) if accuracy(value) > 2 else -floor
        return compute(ctx.prec + 32 * (1 + int(min(lost, -floor)) // 32))
    return value


def register(name: str, rank: int, applies: Callable[[Any], bool], shortfall: Shortfall) -> None:
    """Give the open nodes a method, from a way to compute shortfalls."""

    def method(compute: Callable[..., Ball | None], side: str | None) -> Callable[..., Ball | None]:
        def in_balls(law: Any, *inputs: Any) -> Ball | None:
            order = {(): DENSITY if side == "both" else 0}.get(inputs[:-1], inputs[0])
            if not (isinstance(order, int) or is_order(order)) or not applies(law):
                return None
            order, x = int(order), enclose(inputs[-1])
            if law._is_nonnegative and not x > 0:
                return _at_the_start(compute, law, order, x)

            def plain(bits: int) -> Ball | None:
                with working_precision(bits + 10):
                    return compute(law, order, x, lambda j: shortfall(law, j, inputs[-1], bits))

            def tilted(bits: int) -> Ball | None:
                for right in {"left": [False], "right": [True], "both": [True, False]}.get(
                    side or "", []
                ):
                    tilt = _saddle(law, half_period(x), right) if _has_smooth_inverse(law) else None
                    if tilt is not None:
                        return _smooth_shortfall(law, order, x, bits, tilt)
                return None

            with q.recording():
                if order == 0 and (tiny := _negligible_tail(law, x)) is not None:
                    return tiny if side == "right" else 1 - tiny
                return _resolved(plain, tilted)

        return in_balls

    for question, compute, side in _FROM_SHORTFALLS:
        question.method(name, rank)(method(compute, side))


def _at_the_start(compute: Callable[..., Any], law: Law, order: int, x: Ball) -> Ball:
    if order == DENSITY:
        return arb(0) if x < 0 else arb("nan")
    atom = arb(0) if x < 0 else enclose(q.PMF(law, 0)) if x == 0 else arb(0.5, 0.5)
    return compute(law, order, x, lambda j: atom * x**j)


def _itself(law: Law, order: int, x: Ball, shortfall: Callable[[int], Any]) -> Ball | None:
    return shortfall(order)


def _excess(law: Law, order: int, x: Ball, shortfall: Callable[[int], Any]) -> Ball | None:
    below = shortfall(order)
    return None if below is None else centred(law, order, x) - (-1) ** order * below


def _limited(law: Law, order: int, x: Ball, shortfall: Callable[[int], Any]) -> Ball | None:
    below = [arb(1), *map(shortfall, range(1, order + 1))]
    if any(value is None for value in below):
        return None
    return sum(math.comb(order, j) * (-1) ** j * x ** (order - j) * v for j, v in enumerate(below))


_FROM_SHORTFALLS = [
    (q.CDF, _itself, "left"),
    (q.PDF, _itself, "both"),
    (q.SF, _excess, "right"),
    (q.STOP_LOSS, _excess, "right"),
    (q.LIMITED_MOMENT, _limited, None),
]


@lru_cache(maxsize=256)
def is_invertible(law: Law) -> bool:
    if not (law._has_density and law._is_nonnegative):
        return False
    return not is_open_in(bare_transform(law), law)


def _has_smooth_inverse(law: Law) -> bool:
    return is_invertible(law) and is_smooth(law)


def natural_size(order: int, x: Expr) -> Ball:
    return 16 / x if order == DENSITY else (3 * x) ** order


register("Fourier inversion", q.GENERAL + 5, _has_smooth_inverse, _smooth_shortfall)
