"""Digits of the renewal function and of the higher moments, where they have no formula."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from flint import arb, arb_series, ctx
from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.core.floats import number
from symrisk.core.inversion import is_smooth, ripple_terms, transform_row
from symrisk.core.numerics import exactly, in_balls
from symrisk.core.quantiles import breaks
from symrisk.families import Discrete, Uniform
from symrisk.numeric.arb_backend import enclose
from symrisk.numeric.evaluation import rough
from symrisk.numeric.inversion import METHOD, Line, half_period
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import (
    Ball,
    OutOfWork,
    check_work,
    log2,
    note,
    widened,
    working_precision,
)
from symrisk.operations.compounds import compound, iid_sum
from symrisk.processes.renewal_counts import rough_count
from symrisk.processes.renewal_function import RENEWAL_MOMENT, step_of, weight
from symrisk.symbolic.held import floor

MAX_LATTICE_POINTS = 200_000
_MAX_UNIFORM_TERMS = 300
_MAX_RIPPLE_TERMS = 20_000
_MAX_ARRIVALS = 300
_FAINT_KINKS = 25  # arrivals, from which one line may do


def _over_ball(compute: Callable[[Expr], Ball | None], t: Any) -> Ball | None:
    """A rising function of an exact time, at a time that may be a ball."""
    if isinstance(t, Expr) or t.is_exact():
        return compute(exactly(t))
    first, last = (compute(max(exactly(end), S.Zero)) for end in (t.lower(), t.upper()))
    return None if first is None or last is None else first.union(last)


@RENEWAL_MOMENT.method("power series on the lattice", q.SPECIAL)
def _on_a_lattice(waits: Any, k: Expr, t: Any) -> Ball | None:
    step = step_of(waits)
    if step is None or enclose(t) / enclose(step) > MAX_LATTICE_POINTS:
        return None

    def compute(time: Expr) -> Ball:
        length = int(floor(time / step)) + 1
        top = min(waits._support()[1], step * (length - 1))
        points = waits._atoms(S.Zero, top) or [j * step for j in range(int(top / step) + 1)]
        with working_precision(ctx.prec + 8 * length.bit_length(), length), q.recording():
            masses = [arb(0)] * length
            for point in points:
                check_work()
                if 0 <= point <= top:
                    masses[int(point / step)] = enclose(q.PMF(waits, point))
            f = arb_series(masses, prec=length)
            return math.factorial(k) * sum(((f / (1 - f)) ** int(k)).coeffs(), arb(0))

    note("power series on the lattice", certified=True)
    return _over_ball(compute, t)


@RENEWAL_MOMENT.method("alternating sum for uniform waits", q.SPECIAL)
def _uniform(waits: Any, k: Expr, t: Any) -> Ball | None:
    if not (isinstance(waits, Uniform) and waits.args[0] == 0):
        return None
    if not enclose(t) / enclose(waits.args[1]) < _MAX_UNIFORM_TERMS:
        return None

    def renewal_sum(order: int, x: Ball, last: int) -> Ball:
        """The inverse of (1 - L)**-order/s, for L = (1 - exp(-s))/s, in powers of exp(-s)."""
        total = arb(0)
        for j in range(last + 1):
            y, pole = x - j, order + j  # s**(order - 1)/(s - 1)**pole
            powers = ((math.comb(order - 1, i), pole - i - 1) for i in range(order))
            inverse = y.exp() * sum(c * y**n / math.factorial(n) for c, n in powers)
            total += (-1) ** j * math.comb(pole - 1, j) * inverse
        return total

    def compute(time: Expr) -> Ball:
        x, order = time / waits.args[1], int(k)
        last = int(floor(x))
        extra = 2 * last + order * (20 + (max(0, -int(log2(enclose(x)))) if x else 0))
        with working_precision(ctx.prec + extra):
            sums = [arb(1), *(renewal_sum(j, enclose(x), last) for j in range(1, order + 1))]
            signed = ((-1) ** (order - j) * math.comb(order, j) * s for j, s in enumerate(sums))
            return math.factorial(order) * sum(signed)

    return _over_ball(compute, t)


@lru_cache(maxsize=256)
def _place_and_width(waits: Any) -> tuple[float, float]:
    """The median and a measure of spread, which a heavy tail does not inflate."""
    low, middle, high = waits.quantile([S(1) / 6, S.Half, S(5) / 6])
    return float(middle), float(high - low) / 2


@lru_cache(maxsize=64)
def _line(waits: Any, period: tuple[int, int], bits: int) -> Line:
    return Line(transform_row(waits), period, bits)


@RENEWAL_MOMENT.method("Fourier inversion")
def _by_inversion(waits: Any, k: Expr, t: Any) -> Ball | None:
    x, order = enclose(t), int(k)
    if not (waits._has_density and x > 0):
        return None
    reached = in_balls(q.CDF, waits)(x.mid())
    if not reached > 2.0**-24:  # the series is short, and keeps the digits of a tiny value
        return None
    smooth, count = is_smooth(waits), rough_count(waits, float(x))
    bits = 16 * ((ctx.prec + 24 + int(math.log2(count + 1) - order * log2(reached))) // 16)
    least = ripple_terms(waits, x, bits, repeats=True)
    if not smooth:
        # The kinks fade as arrivals add up. The terms must then pass the transform's revivals.
        delays = [number(point) for point in breaks(waits) or [] if point != 0]
        if count < _FAINT_KINKS or not delays:
            return None
        if waits._has_atoms or count < 40 * bits * max(1, _regularity(waits)):
            least = max(least, 4 * float(x) / min(delays))
    if least > _MAX_RIPPLE_TERMS:
        return None

    def kernel(s: Ball, value: Ball) -> Ball:
        return math.factorial(order) * (value / (1 - value)) ** order / s

    line = _line(waits, half_period(x), bits)
    scale = math.factorial(order) * arb(4 * count + 4) ** order
    value, converged = line.inverse(x, scale, least, order, kernel, smooth)
    if not converged:
        return None
    note(METHOD, certified=False)
    return value


def _regularity(waits: Any) -> float:
    place, width = _place_and_width(waits)
    return (place / width) ** 2 if width else math.inf


def _most_arrivals(waits: Any, order: int, t: Ball) -> int | None:
    """A count past which the terms are negligible, by P(T_n <= t) <= exp(s*t) * L(s)**n."""
    counts, bits = [], ctx.prec + 10 * order + 10
    for share in (0.1, 0.4, 2):
        s = exactly((share * bits / t).mid())
        gain = -log2(rough(q.LAPLACE(waits, s), 24))
        if gain > 0.25:
            counts.append(math.ceil((bits + share * bits / math.log(2)) / gain))
    return max(min(counts), order + 1) if counts and min(counts) <= _MAX_ARRIVALS else None


@RENEWAL_MOMENT.method("one compound sum", q.GENERAL + 1)
def _as_a_compound(waits: Any, k: Expr, t: Any) -> Ball | None:
    """A weighted sum of P(T_n <= t) is a multiple of a compound's cdf: one inversion, not many."""
    if not waits._has_density or is_smooth(waits) or not enclose(t) > 0:
        return None
    with q.recording():
        if not q.CDF(iid_sum(waits, 3), exactly(t)).has(NumericNode):
            return None
        most = _most_arrivals(waits, int(k), enclose(t))
        if most is None:
            return None
        weights = {n: S(weight(int(k), n)) for n in range(int(k), most + 1)}
        total = sum(weights.values())
        law = compound(Discrete({n: w / total for n, w in weights.items()}), waits)
        value = _over_ball(lambda time: enclose(total * q.CDF(law, time)), t)
    return widened(value, arb(2) ** -ctx.prec)


@RENEWAL_MOMENT.method("sum over the arrival times", q.GENERAL + 2)
def _by_series(waits: Any, k: Expr, t: Any) -> Ball | None:
    order, negligible = int(k), arb(2) ** -ctx.prec

    def compute(time: Expr) -> Ball:
        centre = max(int(rough_count(waits, number(time))), order)
        if centre > 10**9:
            raise OutOfWork("the series has too many terms")
        # Below the centre, P(T_n <= t) is 1 less a tail that falls with n.
        total = arb(math.perm(centre - 1, order))
        for n in range(centre - 1, order - 1, -1):
            check_work()
            late = enclose(q.SF(iid_sum(waits, n), time))
            total -= weight(order, n) * late
            if late < negligible:
                total = widened(total, late * math.perm(n, order))
                break
        n = centre
        while True:
            check_work()
            early = enclose(q.CDF(iid_sum(waits, n), time))
            total += weight(order, n) * early
            # P(T_(jn) <= t) <= P(T_n <= t)**j, and the same holds of the terms in between.
            rest = 4 * order * (2 * n) ** order * early * (1 if order > 1 else total.min(1))
            if early == 0 or (early < 2.0**-order / 4 and not rest > total * negligible):
                return widened(total, rest)
            n += 1

    with q.recording():
        return _over_ball(compute, t)
