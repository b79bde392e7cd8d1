"""A law's Laplace transform on a vertical line: by its formula, or by quadrature.

Without a formula, L(s) is the sum of p * exp(-s*d) over the atoms, and of an integral over each
piece of the density. The last piece is integrated on a ray turned into the lower half-plane, within
a sector in which its formula is analytic. The sector is read from the formula's shape. At high
frequencies a finite piece is the difference of two such rays, and a ray is Watson's series. The
error is that of `numeric.transform_quadrature`, and is estimated.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Hashable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import sympy as sp
from flint import acb, arb, ctx
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.breaks import breaks
from symrisk.core.in_numbers import number
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import Laplace, transform
from symrisk.core.protocol import Law, atoms_of, has_density, kinks_of, support_of
from symrisk.core.questions import method
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import Ball, accuracy, log2, widened
from symrisk.numeric.exact_points import Point
from symrisk.numeric.inversion import Row, pointwise
from symrisk.numeric.inversion.damping import dyadic
from symrisk.numeric.node import NumericNode
from symrisk.numeric.power_series import taylor
from symrisk.numeric.transform_quadrature import FarSeries, NoTransform, on_a_ray, on_an_interval
from symrisk.runtime.work import (
    FORMULA_GUARD,
    OutOfWork,
    check_work,
    extra_precision,
    note,
)
from symrisk.symbolic.conditions import given, less
from symrisk.symbolic.held import HeldExp, HeldPower, floor, substitute
from symrisk.symbolic.special import GammaP, GammaQ, NormalCdf

#: With no assumptions, SymPy cannot simplify it in a way that holds only on the real axis.
FREQUENCY = sp.Dummy("s", zero=False)
Y = sp.Dummy("y", positive=True)

NARROWEST_SECTOR = 0.6  # the work on a ray grows as its inverse square

_NORMAL_SECTOR = math.pi / 4  # beyond it, exp(-y**2) grows
_FEW_RADIANS = 16  # of exp(-s*y) over a piece, which the first step on an interval resolves
_CANCELLED_BITS = 16  # the guard of a sum makes up for so many
_FAR_TERMS_PER_BIT = 0.75  # the least term of n!/s**n is exp(-n), so log(2) and some to spare
_MAX_PIECES = 60  # each is a quadrature of its own
_MAX_EXTRA_BITS = 4096  # with more, one Bessel function can outlast the work limit
_TOLERATED_LOSS = 32  # bits; the next precision of an evaluation makes up for so few
_WORD = 64  # precision rises by whole words
_LEAST_GAIN = 8  # bits; with less, it is the inputs that are wide


def piece_of_density(law: Law, low: Expr, high: Expr) -> Expr | None:
    """The density at `low + Y`, as the one formula that holds between two neighbouring breaks."""
    with given(less(low + Y, high), alone=True), q.recording():
        density = q.PDF(law, low + Y)
    if high is not oo:  # no step lies between the breaks
        steps = [step for step in density.atoms(sp.floor) if step.has(Y)]
        inside = {Y: (high - low) / 2}
        density = substitute(density, {s: floor(substitute(s.args[0], inside)) for s in steps})
    varying = (part for part in density.atoms(sp.Piecewise, NumericNode, sp.floor) if part.has(Y))
    return None if any(varying) else density


def _degree(expr: Expr) -> float:
    """The greatest power of a linear term in the expression; inf if it has other parts."""
    if not expr.has(Y):
        return 0.0
    if expr == Y:
        return 1.0
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(map(_degree, expr.args))
    if isinstance(expr, sp.log):
        return 0.0 if _is_rising_line(expr.args[0]) else math.inf
    if (expr.is_Pow or isinstance(expr, HeldPower)) and not expr.args[1].has(Y):
        base, exponent = expr.args
        if _is_rising_line(base) or (exponent.is_Integer and exponent > 0):
            return abs(number(exponent)) * _degree(base)
    return math.inf


def _is_rising_line(expr: Expr) -> bool:
    slope = expr.diff(Y)
    return not slope.has(Y) and number(slope) > 0 and number(expr.subs(Y, 0)) >= 0


def sector_of(expr: Expr) -> float:
    """An angle within which a formula in Y is plainly analytic and grows at most like exp(c*Y)."""
    if _degree(expr) < math.inf:
        return math.pi
    if expr.is_Add or expr.is_Mul:
        return min(map(sector_of, expr.args))
    if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
        return sector_of(expr.base)
    if isinstance(expr, sp.exp | HeldExp | GammaP | GammaQ | NormalCdf):
        degree = _degree(expr.args[-1]) * (2 if isinstance(expr, NormalCdf) else 1)
        return math.pi / (2 * max(degree, 0.5))
    if isinstance(expr, sp.log | sp.Pow | HeldPower) and not sp.Tuple(*expr.args[1:]).has(Y):
        # While the terms of the base point into one half-plane, their sum has no zero.
        rises, falls = zip(*map(_turns, sp.Add.make_args(expr.args[0])), strict=True)
        return math.pi / max(max(rises) + max(falls), 1)
    return 0.0


def lower_sector_of(expr: Expr) -> float:
    """The same below the real axis only, which lets a power's base fall through 0."""
    if expr.has(Y) and (expr.is_Add or expr.is_Mul):
        return min(map(lower_sector_of, expr.args))
    if isinstance(expr, sp.log | sp.Pow | HeldPower) and not sp.Tuple(*expr.args[1:]).has(Y):
        constant, rest = expr.args[0].as_independent(Y, as_Add=True)
        rises, falls = _turns(-rest)
        if rest != 0 and rises < math.inf and falls == 0 and constant.is_real:
            return math.pi / max(rises / 2, 1)  # until then, the falling term is not real
    return sector_of(expr)


def _turns(term: Expr) -> tuple[float, float]:
    """Bounds on how far a term turns with Y and against it, in multiples of arg Y.

    They are inf unless it is a positive multiple of a product of powers of rising lines.
    """
    factor, product = term.as_independent(Y, as_Add=False)
    powers = [
        part.args if isinstance(part, sp.Pow | HeldPower) else (part, S.One)
        for part in sp.Mul.make_args(product)
        if part.has(Y)
    ]
    if not number(factor) > 0 or any(k.has(Y) or not _is_rising_line(base) for base, k in powers):
        return math.inf, math.inf
    degrees = [number(k) for _, k in powers]
    return sum(k for k in degrees if k > 0), -sum(k for k in degrees if k < 0)


@lru_cache(maxsize=64)
def _far_series(density: Expr, bits: int) -> FarSeries | None:
    """None if the density is singular at 0, or is a sum, of which one term may hide another."""
    if any(sum(term.has(Y) for term in part.args) > 1 for part in density.atoms(sp.Add)):
        return None
    with extra_precision(bits // 2):  # the high coefficients are differences
        found = taylor(density, Y, [arb(0), arb(1)], math.ceil(bits * _FAR_TERMS_PER_BIT))
    if found is None or not all(c.is_finite() for c in found) or found[0].contains(0):
        return None
    return FarSeries(found)


@lru_cache(maxsize=128)
def _shared_row(density: Expr, start: Expr, *line: Hashable) -> list[Ball]:
    """A place for a row. The policies of a limit profile all start with the same density."""
    return []


def tail_row(
    law: Law, start: Expr, density: Expr, a: Ball, step: Ball, indices: range
) -> list[Ball]:
    """The transform of a formula in Y, for the law's density from `start` on."""
    note("quadrature of the transform", certified=False)  # a series or a remembered row is too
    line = (dyadic(part) for ball in (a, step) for part in (ball, ball.rad()))
    row = _shared_row(density, start, *line, indices, ctx.prec)
    if not row:
        series = _far_series(density, ctx.prec) if a > 0 else None
        least = math.inf if series is None else series.least
        split = bisect_left(indices, least, key=lambda k: log2(acb(a, step * k)))
        near = _on_a_ray(law, start, density, a, step, indices[:split]) if split else []
        row[:] = near + (pointwise(series)(a, step, indices[split:]) if series else [])
    return list(row)


def _on_a_ray(law: Law, start: Expr, density: Expr, *line: Any) -> list[Ball]:
    own = law._sector is not None and start == support_of(law)[0]
    sector = number(law._sector) if own else sector_of(density)
    marks = [enclose(mark - start) for mark in landmarks(law)]
    if not all(mark > 0 for mark in marks):  # the bulk is behind, so its width says nothing
        marks = [mark for mark in marks[-1:] if mark > 0]
    f = ball_function([Y], density)
    row = on_a_ray(f, marks, sector, *line)
    noise = log2(row[0].rad()) - max(log2(row[0].abs_lower()), 0) + ctx.prec
    if noise > _TOLERATED_LOSS and sector > _NORMAL_SECTOR:  # the flank of a narrow peak
        return on_a_ray(f, marks, _NORMAL_SECTOR, *line)
    return row


def _between_rays(
    law: Law, low: Expr, high: Expr, density: Expr, a: Ball, step: Ball, indices: range
) -> list[tuple[Expr, list[Ball]]] | None:
    """A finite piece as its formula from `low` on, less the same from `high` on, if that pays.

    The nodes on an interval grow with the frequency, and those on a turned ray do not.
    """
    radians = step * indices[-1] * enclose(high - low)
    if not (a > 0 and radians > _FEW_RADIANS and sector_of(density) >= NARROWEST_SECTOR):
        return None
    ends = (low, density), (high, -substitute(density, {Y: Y + high - low}))
    try:
        parts = [(end, tail_row(law, end, formula, a, step, indices)) for end, formula in ends]
    except NoTransform:
        return None
    # The formula may grow beyond the piece, and the two rays then cancel.
    is_tight = all(log2(row[0].rad()) < _CANCELLED_BITS - ctx.prec for _, row in parts)
    return parts if is_tight else None


@lru_cache(maxsize=256)
def pieces_of(law: Law) -> list[tuple[Expr, Expr, Expr]] | None:
    points, (first, last) = breaks(law), support_of(law)
    if points is None or len(points) > _MAX_PIECES or first is -oo or not has_density(law):
        return None
    ends = list(pairwise([*points, *[oo] * (last is oo)]))
    pieces = [(low, high, piece_of_density(law, low, high)) for low, high in ends]
    return None if any(density is None for *_, density in pieces) else pieces


def is_spline(law: Law, degree: int) -> bool:
    """Whether the density is a polynomial of at most this degree between any two breaks."""
    pieces = pieces_of(law)
    return bool(pieces) and all(
        density.is_polynomial(Y) and _degree(density) <= degree for *_, density in pieces or ()
    )


def _by_quadrature(law: Law, a: Ball, step: Ball, indices: range) -> list[Ball] | None:
    pieces = pieces_of(law)
    if pieces is None:
        return None
    parts = [(atom, [enclose(q.PMF(law, atom))] * len(indices)) for atom in atoms_of(law) or []]
    line = a, step, indices
    try:
        for low, high, density in pieces:
            if density != 0 and high is oo:
                parts.append((low, tail_row(law, low, density, a, step, indices)))
            elif density != 0 and (rays := _between_rays(law, low, high, density, *line)):
                parts += rays
            elif density != 0:
                f = ball_function([Y], density)
                cuts = [
                    m - low
                    for m in landmarks(law)[1:-1]
                    if enclose(low) < enclose(m) < enclose(high)
                ]
                for ends in pairwise([S.Zero, *cuts, high - low]):
                    parts.append((low, on_an_interval(f, *ends, a, step, indices)))
    except NoTransform:
        return None
    by_delay: dict[Expr, list[list[Ball]]] = {}
    for delay, values in parts:
        by_delay.setdefault(delay, []).append(values)
    totals = [acb(0)] * len(indices)
    for delay, rows in by_delay.items():
        values = [sum(rest, first) for first, *rest in zip(*rows, strict=True)]
        if delay != 0:
            lag = -enclose(delay)
            values = [
                v * (acb(a, step * k) * lag).exp() for k, v in zip(indices, values, strict=True)
            ]
        totals = [total + value for total, value in zip(totals, values, strict=True)]
    return totals


@method("quadrature on a turned ray", q.LAPLACE)
def on_a_turned_ray(law: Law, s: Point) -> Ball | None:
    point = acb(enclose(s))
    if not (point.imag > 0 or point.imag < 0):
        return None
    with extra_precision(FORMULA_GUARD):
        values = _by_quadrature(law, point.real, abs(point.imag), range(1, 2))
    if not values:
        return None
    return values[0] if point.imag > 0 else values[0].conjugate()


@lru_cache(maxsize=256)
def bare_transform(law: Law) -> Expr:
    with given(alone=True), q.recording():
        return transform(law, FREQUENCY)


def row_of(expr: Expr, proved: Callable[..., list[Ball] | None] = lambda *line: None) -> Row:
    """A formula in `FREQUENCY` as a row, with each open transform in it computed as a row too.

    `proved(law, a, step, indices)` may give those rows with a proof.
    """
    factors = {node: node.args[1] / FREQUENCY for node in expr.atoms(Laplace)}
    nodes = [node for node, factor in factors.items() if factor.is_number and factor.is_positive]
    slots = [sp.Dummy() for _ in nodes]
    f = ball_function([FREQUENCY, *slots], expr.xreplace(dict(zip(nodes, slots, strict=True))))

    def row(a: Ball, step: Ball, indices: range) -> list[Ball]:
        columns = []
        for node in nodes:
            law, factor = node.args[0], enclose(factors[node])
            line = a * factor, step * factor, indices
            values = proved(law, *line) or _by_quadrature(law, *line)
            if (
                values is None
                and has_density(law)
                and len(indices) > 1
                and pieces_of(law) is not None
            ):
                raise OutOfWork(f"the transform of {str(law)[:100]} cannot be integrated")
            one_by_one = pointwise(lambda s, law=law: q.LAPLACE.ball(law, s))  # type: ignore[misc]
            columns.append(values or one_by_one(*line))
        points = zip(indices, *columns, strict=True)
        return [_steadied(f, a, step, k, inner) for k, *inner in points]

    return row


@lru_cache(maxsize=256)
def is_smooth(law: Law) -> bool:
    """Whether the cdf is analytic on x > 0."""
    return atoms_of(law) in ([], [0]) and kinks_of(law) in ([], [0])


@lru_cache(maxsize=256)
def transform_row(law: Law) -> Row:
    return row_of(bare_transform(law))


def _steadied(f: Callable[..., Ball], a: Ball, step: Ball, k: int, inner: list[Ball]) -> Ball:
    """f(a + i*step*k, *inner), mended where a special function loses bits in proportion to |s|.

    The line moves right as the precision rises, so more precision alone would never catch up.
    """
    check_work()
    value, wanted, extra = f(acb(a, step * k), *inner), ctx.prec - _TOLERATED_LOSS, 0
    if value.is_finite() and any(accuracy(part) < _LEAST_GAIN for part in inner):
        return value  # a row that has died out has only an absolute error
    most = min(4 * ctx.prec, _MAX_EXTRA_BITS)
    while accuracy(value) < wanted and extra < most and not value.is_exact():
        check_work()
        extra += _WORD * (1 + min(wanted - accuracy(value), ctx.prec, most) // _WORD)
        with extra_precision(extra):
            s = acb(a, step * k)
            is_rough = accuracy(s) < ctx.prec - FORMULA_GUARD  # then it is s that limits the ball
            better = f(s.mid() if is_rough else s, *inner)
            if is_rough and better.is_finite():
                better = widened(better, 2 * (f((s + s.rad()).mid(), *inner) - better))
        if accuracy(better) <= accuracy(value) + _LEAST_GAIN and accuracy(value) > 0:
            break
        if is_rough:
            note("first-order error propagation", certified=False)
        value = better
    return value


def at_real_point(row: Row, s: Ball) -> Ball:
    return arb(acb(row(s, arb(1), range(1))[0]).real)
