"""Certified inversion of a total, wherever its parts have bounds and the line is not too long.

It is `numeric.inversion.proof`, with the majorant and the rows of `rays`. A small value gets its
digits from more bits. Where the plan is too long, the methods that estimate their errors take over.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, reduce

from flint import acb, arb, ctx
from sympy import Expr

from symrisk.aggregate.continuous.delay_expansion import Expansion, expansion
from symrisk.aggregate.continuous.rays import (
    TotalMajorant,
    majorant_of,
    row_of_terms,
    rows_by_delay,
    terms_of,
)
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.inversion import (
    CDF,
    Density,
    Quantity,
    Shortfall,
    from_shortfalls,
    is_invertible,
    kernel_of,
)
from symrisk.core.protocol import has_density
from symrisk.core.questions import Method
from symrisk.core.transform_values import bare_transform, row_of
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, accuracy, log2, widened
from symrisk.numeric.exact_points import Point, is_exact
from symrisk.numeric.inversion import METHOD, Dyadic, Row, half_period
from symrisk.numeric.inversion.damping import SIZE_PRECISION
from symrisk.numeric.inversion.proof import ProvedLine, curvature_bound
from symrisk.numeric.transform_quadrature import NoTransform
from symrisk.runtime.work import (
    SIGN_PRECISION,
    SUM_GUARD,
    are_doubles_all,
    current_ledger,
    doubles_suffice,
    extra_precision,
    is_sweeping,
    new_ledger,
    note,
    resolution,
    working_precision,
)

_NAME = f"{METHOD}, with proved bounds"
_MOST_WORK = 14_000  # terms, times one more than the rays; about a second
_WITHOUT_DOUBLES = 2  # times that, since the estimated lines in balls are slow too
_TERMS_PER_BIT = 8  # so many are always allowed, since any line needs about two
_BITS_STEP, _FEWER_BITS, _MORE_BITS = 2, 2, 48  # a line serves precisions within these of its own
_SEARCH_SLACK, _VALUE_SLACK, _TOLERATED_LOSS = 18, 12, 22  # bits, within an evaluation's guard
_MOST_EXTRA_BITS = 256
_MOST_PRODUCTS = 150  # for each term, to take the delays apart
_VARIATION_RATES = 16
_MAX_ORDER = 12


def _leaf_row(law: Distribution, a: Ball, step: Ball, indices: range) -> list[Ball] | None:
    terms = terms_of(law)
    return None if terms is None or not has_density(law) else row_of_terms(terms, a, step, indices)


def _claim_by_delays(law: Distribution) -> Expansion | None:
    if (terms := terms_of(law)) is None:
        return None
    delays = list(dict.fromkeys(term.delay for term in terms))

    def rows(a: Ball, step: Ball, indices: range) -> list[list[Ball]]:
        columns = rows_by_delay(terms, a, step, indices)
        return [[columns[delay][k] for delay in delays] for k in range(len(indices))]

    return Expansion(delays, rows)


def _row(law: Distribution, without: Expr | None) -> Row:
    whole = row_of(bare_transform(law), _leaf_row)
    parts = None if without is None else expansion(law, without, _claim_by_delays)
    if parts is None or without not in parts.delays:
        return whole
    if parts.work > _MOST_PRODUCTS:
        raise NoTransform
    place = parts.delays.index(without)

    def row(a: Ball, step: Ball, indices: range) -> list[Ball]:
        rows = zip(indices, whole(a, step, indices), parts.row(a, step, indices), strict=True)
        lag = -enclose(without)
        return [value - (acb(a, step * k) * lag).exp() * each[place] for k, value, each in rows]

    return row


@lru_cache(maxsize=16)
def _lines(law: Distribution, period: Dyadic, without: Expr | None) -> list[ProvedLine]:
    return []


def _line(law: Distribution, majorant: TotalMajorant, period: Dyadic, bits: int) -> ProvedLine:
    known = _lines(law, period, majorant.without)
    for line in known:
        if bits - _FEWER_BITS <= line.bits <= bits + _MORE_BITS:
            return line
    row = _row(law, majorant.without)
    known[:] = [*known[-2:], ProvedLine(row, majorant, period, -(-bits // _BITS_STEP) * _BITS_STEP)]
    return known[-1]


def _inverse(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    majorant = majorant_of(law)
    if majorant is not None and isinstance(quantity, Density):
        return _density(law, majorant, point, bits)
    if majorant is None or isinstance(quantity, Density) or quantity.order > _MAX_ORDER:
        return None
    with suppress(NoTransform):
        value = _on_a_line(law, majorant, quantity, point, bits)
        if value is None and isinstance(point, Expr) and majorant.may_be_delay(point):
            value = _at_a_kink(law, majorant, quantity, point, bits)
        if value is not None and value.is_finite():
            note(_NAME, certified=True)
            return value
    return None


def _at_a_kink(
    law: Distribution, majorant: TotalMajorant, quantity: Shortfall, point: Expr, bits: int
) -> Ball | None:
    """The term whose delay is the point adds only its atom there, so the rest is inverted.

    Its own aliases are then missing from the law's. They are bounded by its variation.
    """
    x, order = enclose(point), quantity.order
    period = arb(half_period(x))
    with working_precision(SIZE_PRECISION):
        rates = [(2 ** (j / 2) / period).mid() for j in range(_VARIATION_RATES)]
        bounds = [(majorant.size(0.0, c, c) * (c * x).exp(), c) for c in rates]
        variation, rate = min(bounds, key=lambda pair: log2(pair[0] * (2 * pair[1] * period).exp()))
        lost = log2(variation * (2 * rate * period).exp())
    if not lost < _MOST_EXTRA_BITS:
        return None
    rest, bits = TotalMajorant(majorant.root, point), bits + max(int(lost - bits / 5), 0)
    if (value := _on_a_line(law, rest, quantity, point, bits, variation)) is None:
        return None
    damping = _line(law, rest, half_period(x), bits).rule.damping
    share = (2 * (rate - damping) * period).exp()
    aliases = 2 * variation * (2 * period) ** order * share / (1 - 2**order * share).max(arb(0))
    return widened(value, aliases) + (0 if order else enclose(q.PMF(law, point)))


def _on_a_line(
    law: Distribution,
    majorant: TotalMajorant,
    quantity: Shortfall,
    point: Point,
    bits: int,
    variation: Ball | None = None,
) -> Ball | None:
    x, order = enclose(point), quantity.order
    line = _line(law, majorant, half_period(x), bits)
    work = _MOST_WORK * (1 if doubles_suffice() else _WITHOUT_DOUBLES)
    most = max(work // (1 + majorant.ray_count), _TERMS_PER_BIT * line.bits)
    if (plan := line.plan(order, line.clearance(x), most)) is None:
        return None
    with working_precision(line.rule.precision):
        kernel, x = kernel_of(law, quantity), enclose(point)
        # The line magnifies the radius of a point, but a shortfall is monotone.
        is_wide = accuracy(x) < ctx.prec - SUM_GUARD
        ends = [x.lower(), x.upper()] if is_wide else [x]
    value = reduce(arb.union, [line.enclosure(end, order, kernel, plan) for end in ends])
    return value if variation is None else widened(value, line.blur_error(plan, x, variation))


def _density(law: Distribution, majorant: TotalMajorant, point: Point, bits: int) -> Ball | None:
    """A central difference of the cdf, whose error a bound on the next derivatives gives."""
    with working_precision(SIZE_PRECISION):
        x = enclose(point)
        gap = (x if majorant.is_smooth else majorant.gap(x)).lower()
        curvature = curvature_bound(majorant, x, gap) if gap > 0 else arb.pos_inf()
        if not curvature.is_finite():
            return None
        step = (arb(2) ** -bits / (x * curvature)).sqrt().min(gap / 4).mid()
    if (lost := math.ceil(log2(x / step))) > bits + _MOST_EXTRA_BITS:
        return None
    with working_precision(3 * (bits + lost)):
        x = enclose(point)
        below, above = (_inverse(law, CDF, x + side * step, bits + lost) for side in (-1, 1))
        if below is None or above is None or not x.rad() < step:
            return None
        return widened((above - below) / (2 * step), curvature * step**2 / 6)


def _with_enough_bits(
    law: Distribution, plain: Callable[[int], Ball | None], point: Point
) -> Ball | None:
    """In a search, the value is compared with 2**floor, and needs its digits only down to there."""
    floor = resolution()
    extra = -_VALUE_SLACK if floor is None else int(max(-floor, 0)) - _SEARCH_SLACK
    # In a narrow sector, both the terms and the nodes grow faster with the bits.
    sector = getattr(majorant_of(law), "sector", 0.0)
    while extra <= _MOST_EXTRA_BITS * min(sector, 1):
        with new_ledger() as ledger:
            value = plain(ctx.prec + extra)
        if value is None:
            break
        held = accuracy(value) if floor is None else max(accuracy(value), floor - log2(value.rad()))
        # The radius of a point may be what limits the value.
        if held >= (ctx.prec - _TOLERATED_LOSS if is_exact(point) else ctx.prec // 2):
            current_ledger().absorb(ledger)
            return value
        missing = int(ctx.prec - _VALUE_SLACK - held) if held > 2 else max(2 * extra, 64)
        extra += max(missing, _FEWER_BITS + _MORE_BITS * (extra > 0))
    return None


def _applies(law: Distribution) -> bool:
    """A sweep's result is estimated anyway, and doubles are all that is left once balls fail."""
    if is_sweeping() or are_doubles_all() or ctx.prec <= SIGN_PRECISION:
        return False
    is_total = isinstance(law, Compound | IndependentSum) and has_density(law)
    return is_total and majorant_of(law) is not None and is_invertible(law)


def _transform(law: Distribution, s: Point) -> Ball | None:
    point = acb(enclose(s))
    if is_sweeping() or not (point.real >= 0 and (point.imag > 0 or point.imag < 0)):
        return None
    with extra_precision(SUM_GUARD), suppress(NoTransform):
        point = acb(enclose(s))
        if values := _leaf_row(law, point.real, abs(point.imag), range(1, 2)):
            note("quadrature on a turned ray, with proved bounds", certified=True)
            return values[0] if point.imag > 0 else values[0].conjugate()
    return None


_INVERSION = from_shortfalls(_NAME, _applies, _inverse, _with_enough_bits)
with_bounds = Method("proved Fourier inversion", {**_INVERSION.balls, q.LAPLACE: _transform})
