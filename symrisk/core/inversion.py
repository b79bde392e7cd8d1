"""The cdf, density and stop-loss of a non-negative law, from its Laplace transform L.

Every question at a point x is read from the density or from the *shortfalls* E[max(x - X, 0)**k],
of which the cdf is that of order 0. As functions of x, they have the transforms

    L(s) - P(X = 0)    and    k! L(s) / s**(k + 1).

The error of an inversion is estimated (see `numeric.inversion`), and is absolute. A small value
gets its digits from more bits, or from a line tilted to Chernoff's bound L(c) exp(cx). For the
right tail, c is negative. The line then passes left of the pole at 0, and gives the *excess*
E[max(X - x, 0)**k] with no subtraction.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import NamedTuple

from flint import arb, ctx
from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.landmarks import landmarks
from symrisk.core.moments import is_order
from symrisk.core.nodes import is_open_in
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    has_density,
    is_nonnegative,
    mgf_bound,
)
from symrisk.core.questions import Method, for_each
from symrisk.core.ripples import ripple_terms
from symrisk.core.transform_values import (
    at_real_point,
    bare_transform,
    is_smooth,
    transform_row,
)
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, accuracy, ball_sum, log2, widened
from symrisk.numeric.exact_points import Point, exactly, is_exact
from symrisk.numeric.inversion import METHOD, Dyadic, Inverse, Line, OneSidedRule, half_period
from symrisk.numeric.inversion.damping import SIZE_PRECISION, TILT_PRECISION, best_tilt, dyadic
from symrisk.numeric.node import NumericNode
from symrisk.runtime.work import (
    FORMULA_GUARD,
    OutOfWork,
    is_sweeping,
    note,
    resolution,
    working_precision,
)

_BITS_STEP = 8  # neighbouring precisions share a line
_PROMISING_TILT, _WORTHWHILE_TILT = 1, 20  # bits gained; a tilted line serves few other points
_PLAIN_GUARD, _TILTED_GUARD = 4, 16  # bits; Chernoff's bound is well above the tail itself
# The bits that a value may lack: within the guard of an evaluation, and in a search.
_TOLERATED_LOSS, _TOLERATED_IN_A_SEARCH = 22, 8
_FAR_TAIL = 40  # bits below 1, from which a search tries a tilt first
_CLEARLY_BELOW, _FAR_BELOW = 2, 30  # bits under the level that is sought: a value, and a bound
_MAX_EXTRA_BITS, _EXTRA_BITS_STEP = 3_000, 32
_CHERNOFF_RATES = (8, 24, 64, 200)  # over the span of the landmarks
_EDGE_MARGIN = 1.02  # keeps those rates inside the mgf's range


@dataclass(frozen=True)
class Shortfall:
    """E[max(x - X, 0)**order], as a function of x. The order 0 gives the cdf."""

    order: int

    def transform(self, s: Ball, laplace: Ball) -> Ball:
        """Its transform, from that of the law or of any part of the law."""
        return laplace * math.factorial(self.order) / s ** (self.order + 1)

    def of_atom(self, gap: Ball) -> Ball:
        """What a unit of mass adds, at this distance below x."""
        return gap**self.order

    def size(self, x: Ball) -> Ball:
        """A bound on it up to 3x, where the first alias lies."""
        return (3 * x) ** self.order

    def ample_size(self, reach: Ball) -> Ball:
        """A bound with room for the later alias of a wide line, or for a tilt of 1/reach."""
        return math.factorial(self.order) * self.size(reach)


class Density:
    """The density of the continuous part, with the methods of a `Shortfall`."""

    def transform(self, s: Ball, laplace: Ball) -> Ball:
        return laplace

    def of_atom(self, gap: Ball) -> Ball:
        return arb(0)

    def size(self, x: Ball) -> Ball:
        """A guess: there is no bound, but the mean up to x is at most 1/x."""
        return 16 / x

    ample_size = size


#: What an inversion gives.
Quantity = Shortfall | Density
DENSITY, CDF = Density(), Shortfall(0)

#: `inversion(law, quantity, x, bits)` is the quantity to 2**-bits of its size, or None.
Inversion = Callable[[Distribution, Quantity, Point, int], Ball | None]


def _moments(law: Distribution, order: int) -> list[Ball]:
    return [enclose(q.MOMENT(law, j)) for j in range(order + 1)]


def centred(law: Distribution, order: int, x: Ball) -> Ball:
    """E[(X - x)**order]."""
    moments = _moments(law, order)
    return ball_sum(math.comb(order, j) * m * (-x) ** (order - j) for j, m in enumerate(moments))


# One line.


class Tilt(NamedTuple):
    """The c and the L(c) of the bound L(c) * exp(c*x) on a tail."""

    rate: Dyadic
    height: Ball


@lru_cache(maxsize=512)
def _line(law: Distribution, period: Dyadic, bits: int, tilt: Dyadic, wide: bool) -> Line:
    return Line(transform_row(law), OneSidedRule(period, bits, tilt, wide))


def kernel_of(
    law: Distribution, quantity: Quantity, excess: bool = False
) -> Callable[[Ball, Ball], Ball]:
    if isinstance(quantity, Density):
        atom = enclose(q.PMF(law, 0))
        return lambda s, laplace: laplace - atom
    if not excess:
        return quantity.transform
    moments = _moments(law, quantity.order)

    def of_the_excess(s: Ball, laplace: Ball) -> Ball:
        taylor = sum(m * (-s) ** j / math.factorial(j) for j, m in enumerate(moments))
        return quantity.transform(-s, laplace - taylor)

    return of_the_excess


def on_one_line(
    law: Distribution,
    quantity: Quantity,
    x: Ball,
    bits: int,
    tilt: Tilt | None = None,
) -> Inverse:
    """The quantity of a smooth law. A negative tilt turns a shortfall to an excess."""
    note(METHOD, certified=False)
    if tilt is None:
        rate, size = (0, 0), quantity.ample_size(x.mid())
    else:
        rate, size = tilt.rate, tilt.height * quantity.ample_size(1 / abs(arb(tilt.rate)))
    wide, excess = is_sweeping() is not None and tilt is None, rate[0] < 0
    line = _line(law, half_period(x, wide), -(-bits // _BITS_STEP) * _BITS_STEP, rate, wide)
    with working_precision(line.rule.precision):
        kernel = kernel_of(law, quantity, excess)
    return line.inverse(x, size, ripple_terms(law, x, bits), (quantity, excess), kernel)


def _of_a_smooth_law(law: Distribution, quantity: Quantity, x: Point, bits: int) -> Ball:
    return on_one_line(law, quantity, enclose(x), bits).or_stall()


@lru_cache(maxsize=256)
def is_invertible(law: Distribution) -> bool:
    if not (has_density(law) and is_nonnegative(law)):
        return False
    return not is_open_in(bare_transform(law), law)


def _has_smooth_inverse(law: Distribution) -> bool:
    return is_invertible(law) and is_smooth(law)


# Small values.


@lru_cache(maxsize=512)
def _chernoff_tilt(law: Distribution, point: Dyadic, side: int) -> Tilt | None:
    """The best bound on the RIGHT or LEFT tail at a point, if it is small."""
    bound = mgf_bound(law, RIGHT) if side == RIGHT else S.Infinity
    if bound is None or bound == 0:
        return None
    with working_precision(TILT_PRECISION):
        x, row = arb(point), transform_row(law)

        def log_bound(rate: Ball) -> float:
            try:
                height = at_real_point(row, -side * rate)
            except OutOfWork:
                return math.inf
            return float(height.log() - side * rate * x) / math.log(2) if height > 0 else math.inf

        rate = best_tilt(log_bound, x, enclose(bound), _PROMISING_TILT, _WORTHWHILE_TILT)
        if rate is None:
            return None
        return Tilt(dyadic(-side * rate), at_real_point(row, -side * rate).abs_upper())


def _in_a_tail(
    law: Distribution, quantity: Quantity, x: Ball, sides: tuple[int, ...], bits: int
) -> Ball | None:
    """The value on a tilted line, if x is far out on one of these sides."""
    for side in sides if _has_smooth_inverse(law) else ():
        if (tilt := _chernoff_tilt(law, half_period(x), side)) is not None:
            return on_one_line(law, quantity, x, bits, tilt=tilt).or_stall()
    return None


@lru_cache(maxsize=256)
def _chernoff_lines(law: Distribution) -> list[tuple[float, float]]:
    """Rates c and log2 of the mgf there. Each pair bounds the right tail."""
    bound, marks = mgf_bound(law, RIGHT), landmarks(law)
    if bound is None or bound == 0 or len(marks) < 2:
        return []
    lines = []
    with working_precision(SIZE_PRECISION):
        span = enclose(marks[-1] - marks[0])
        for multiple in _CHERNOFF_RATES:
            rate = (1 / (span / multiple + _EDGE_MARGIN / enclose(bound))).mid()
            with suppress(OutOfWork):
                lines.append((float(rate), log2(at_real_point(transform_row(law), -rate))))
    return lines


def _negligible_tail(law: Distribution, x: Ball) -> Ball | None:
    """A bound on P(X > x), if a search has overshot so far that the bound is all it needs."""
    floor, marks = resolution(), landmarks(law)
    if floor is None or not marks or not x > enclose(marks[-1]):
        return None
    sizes = [size - rate * float(x.lower()) / math.log(2) for rate, size in _chernoff_lines(law)]
    size = max(min(sizes, default=0.0), -1e9)  # the product may have overflowed
    return arb(2) ** (size + 1) * arb(0.5, 0.5) if size < floor - _FAR_BELOW else None


def _resolved(
    plain: Callable[[int], Ball | None], tilted: Callable[[int], Ball | None]
) -> Ball | None:
    """A value with an absolute error, made relative by a tilt or by more bits where it pays.

    In a search, the value is compared with 2**floor, and needs its digits only down to there.
    """
    floor = resolution()
    depth = 0 if floor is None else max(-floor, 0)
    if depth > _FAR_TAIL and (better := tilted(ctx.prec + _TILTED_GUARD)) is not None:
        return better
    value = plain(ctx.prec + _PLAIN_GUARD + int(min(depth, _FAR_TAIL)))
    tolerated = _TOLERATED_LOSS if floor is None else _TOLERATED_IN_A_SEARCH
    if value is None or accuracy(value) >= ctx.prec - tolerated:
        return value
    if floor is not None and log2(value) < floor - _CLEARLY_BELOW:
        return value
    if floor is None and is_sweeping() == "sum":  # a small term of a sum needs no digits
        return value
    if (better := tilted(ctx.prec + _TILTED_GUARD)) is not None:
        return better
    if _FAR_TAIL < depth < _MAX_EXTRA_BITS:
        lost = min(-log2(value), depth) if accuracy(value) > 2 else depth
        return plain(ctx.prec + _EXTRA_BITS_STEP * (1 + int(lost) // _EXTRA_BITS_STEP))
    return value


# From shortfalls to the questions.

_Values = Callable[[Quantity], Ball | None]


def _excess(law: Distribution, order: int, x: Ball, values: _Values) -> Ball | None:
    """E[max(X - x, 0)**k] = E[(X - x)**k] - (-1)**k E[max(x - X, 0)**k]."""
    below = values(Shortfall(order))
    return None if below is None else centred(law, order, x) - (-1) ** order * below


def _excess_at_a_ball(
    law: Distribution, order: int, x: Ball, inversion: Inversion, bits: int
) -> Ball | None:
    """It moves by its own slope, which in a tail is far less than those of its two terms."""

    def at(k: int, point: Ball) -> Ball | None:
        return _excess(law, k, point, lambda quantity: inversion(law, quantity, point, bits))

    value, slope = at(order, x.mid()), at(order - 1, x.lower())
    return None if value is None or slope is None else widened(value, order * slope * x.rad())


def _limited_moment(order: int, x: Ball, values: _Values) -> Ball | None:
    """E[min(X, x)**k], by the binomial theorem on min(X, x) = x - max(x - X, 0)."""
    below = [arb(1), *(values(Shortfall(j)) for j in range(1, order + 1))]
    if any(value is None for value in below):
        return None
    return ball_sum(
        math.comb(order, j) * (-1) ** j * x ** (order - j) * v for j, v in enumerate(below)
    )


def _read(
    question: q.Question, law: Distribution, asked: Quantity, x: Ball, values: _Values
) -> Ball | None:
    """The answer, from the density or the shortfalls at x."""
    if isinstance(asked, Density) or question is q.CDF:
        return values(asked)
    if question is q.LIMITED_MOMENT:
        return _limited_moment(asked.order, x, values)
    return _excess(law, asked.order, x, values)


def _at_the_start(law: Distribution, x: Ball, quantity: Quantity) -> Ball:
    """A quantity of a non-negative law, where x may be 0 or less."""
    if isinstance(quantity, Density):
        return arb(0) if x < 0 else arb("nan")
    atom = arb(0) if x < 0 else enclose(q.PMF(law, 0)) if x == 0 else arb(0.5, 0.5)
    return atom * quantity.of_atom(x)


#: The sides on which each answer becomes small, so that a tilt may help.
SMALL_ON: dict[q.Question, tuple[int, ...]] = {
    q.CDF: (LEFT,),
    q.PDF: (RIGHT, LEFT),
    q.SF: (RIGHT,),
    q.STOP_LOSS: (RIGHT,),
    q.LIMITED_MOMENT: (),
}


def from_shortfalls(
    name: str,
    applies: Callable[[Distribution], bool],
    inversion: Inversion,
    resolve: Callable[..., Ball | None] | None = None,
) -> Method:
    """A method for every question at a point, from a way to the shortfalls and the density.

    `resolve` may choose the bits for a small value, in place of a tilt.
    """

    def answer(question: q.Question, law: Distribution, *inputs: Point) -> Ball | None:
        order, point = exactly(inputs[0]) if len(inputs) == 2 else None, inputs[-1]
        if not (order is None or is_order(order)) or not applies(law):
            return None
        asked: Quantity = DENSITY if question is q.PDF else Shortfall(int(order or 0))
        x, sides = enclose(point), SMALL_ON[question]
        if order and isinstance(point, Expr) and point.has(NumericNode):
            point = x  # there is no jump to miss, and with guard bits a root would be sought anew
        read = partial(_read, question, law, asked, x)
        if is_nonnegative(law) and not x > 0:
            return read(partial(_at_the_start, law, x))

        def plain(bits: int) -> Ball | None:
            with working_precision(bits + FORMULA_GUARD):
                if question is q.STOP_LOSS and order and not is_exact(point) and x > 0:
                    return _excess_at_a_ball(law, int(order), x, inversion, bits)
                return read(lambda quantity: inversion(law, quantity, point, bits))

        with q.recording():
            if resolve is not None:
                return resolve(law, plain, point)
            if asked == CDF and (tail := _negligible_tail(law, x)) is not None:
                return tail if RIGHT in sides else 1 - tail
            return _resolved(plain, partial(_in_a_tail, law, asked, x, sides))

    return Method(name, for_each(SMALL_ON, answer))


on_a_line = from_shortfalls("Fourier inversion", _has_smooth_inverse, _of_a_smooth_law)
