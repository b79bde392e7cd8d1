"""Integrals in balls, by the trapezoid rule after a double-exponential map.

On each piece of the range, S(h) = h * sum of f(x(kh)) x'(kh) over whole k. The step is halved,
which keeps all earlier nodes, until S(h) and S(2h) agree; a piece on which they will not is cut in
two. `Trapezoid` holds the sums and `settle` drives them, for three kinds of integrand:

    integrate        a function, to the working precision
    nested_integral  a function that is itself an integral, to an absolute tolerance
    MomentSums       a density times every power of x at once

The error is estimated, not proved. The radius covers rounding, and adds `Trapezoid.error`, which
is |S(h) - S(2h)|, and `Trapezoid.cut_off`, a guess at the terms left out. The maps and the
literature are in `double_exponential`. For a formula, `proved_quadrature` is tried first.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from itertools import count, pairwise
from typing import Any, NamedTuple, TypeVar

from flint import acb, arb, arb_series, ctx

from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, accuracy, is_infinite, log2, widened
from symrisk.numeric.double_exponential import (
    End,
    Interval,
    TanhSinh,
    Walk,
    bits_lost,
    interval,
    near_end,
)
from symrisk.runtime.work import (
    CANCELLATION_GUARD,
    FORMULA_GUARD,
    OutOfWork,
    check_work,
    current_ledger,
    extra_precision,
    new_ledger,
    note,
    stall,
    sweeping,
    working_precision,
)

_ZERO, _INFINITY = arb(0), arb.pos_inf()
_NOISE_FACTOR = 4  # a change within so many radii is rounding, which halving will not cure
_CUT_FACTOR = 8  # the terms past a cut, as a multiple of the last one before it
_UNSETTLED_FACTOR = 16  # the error of sums that never agreed, as a multiple of their change
_DIVERGES = "the integral diverges, or converges too slowly at an end"


class Trapezoid:
    """The trapezoid sums on one interval, at the step 2**-level. A variant supplies the terms."""

    #: Sums are first compared at this level, since coarser ones may agree by chance.
    first_level = 3
    #: A walk goes at least to the first t; to the second, if it has seen only zeros.
    least_reach = (2.0, 5.0)
    #: A walk is cut off at this t.
    most_reach = 12
    #: How often the pieces of one integral may be cut in two.
    most_splits = 0

    def __init__(self, f: Callable[..., Ball], on: Interval) -> None:
        self.f, self.on, self.level = f, on, 0
        #: S(h) and S(2h), and what the caller allows. Their types are the variant's.
        self.value: Any = _ZERO
        self.coarse: Any = _ZERO
        self.tolerance: Any = None
        self.error = _INFINITY
        #: For each side: the t beyond which no term matters, and the size of what is left out.
        self.reach, self.left_out = {1: 0.0, -1: 0.0}, {1: _ZERO, -1: _ZERO}
        self.diverges = False

    @property
    def last_level(self) -> int:
        """Each level doubles the right bits. If this one is not enough, more will not help."""
        return max(6, math.ceil(math.log2(ctx.prec)))

    @property
    def cut_off(self) -> Ball:
        return self.left_out[1] + self.left_out[-1]

    def _term(self, t: float, negligible: Ball) -> Ball:
        """f(x(t)) x'(t)."""
        raise NotImplementedError

    def _side(self, side: int) -> Any:
        """The sum of this level's new terms on one side of t = 0."""
        raise NotImplementedError

    def _size(self, term: Ball) -> Ball:
        """The part of a term by which a walk judges it."""
        return term

    def _walk(self, side: int, walk: Walk) -> list[tuple[float, Ball]]:
        """This level's new t and their terms, outward until the walk settles or is cut off."""
        step, terms = 2.0**-self.level, []
        for t in count(step * (side < 0), step) if self.level == 1 else count(step, 2 * step):
            check_work()
            term = self._term(side * t, walk.negligible)
            if not term.is_finite() or t > self.most_reach:
                self.left_out[side] = self.left_out[side].max(_CUT_FACTOR * walk.latest)
                self.reach[side] = t - step
                break
            terms.append((side * t, term))
            if walk.settles_at(self._size(term)) and t >= self.least_reach[walk.largest == 0]:
                break
            if walk.matters:
                self.reach[side] = t + step
        return terms

    def refine(self, tolerance: Any = None) -> None:
        """Halve the step."""
        self.level, self.tolerance = self.level + 1, tolerance
        new = self._side(1) + self._side(-1)
        self.coarse, self.value = self.value, new * 2.0**-self.level + self.value * 0.5
        if self.level > 1:
            self.error = self._distance(self.value, self.coarse)

    def _distance(self, fine: Any, coarse: Any) -> Ball:
        return (fine.mid() - coarse.mid()).abs_upper()

    def is_rough(self, tolerance: Any) -> bool:
        return bool(self.error > tolerance + _NOISE_FACTOR * self.value.rad() + self.cut_off)


Sums = TypeVar("Sums", bound=Trapezoid)


def settle(pieces: list[Sums], tolerance_of: Callable[[list[Sums]], Any]) -> bool:
    """Refine and split the pieces in place, the worst first. Returns whether all have settled."""
    splits, tolerance = 0, tolerance_of(pieces)
    while True:
        for piece in pieces:
            while piece.level < piece.first_level:
                piece.refine(tolerance)
                if piece.diverges:
                    return False
        tolerance = tolerance_of(pieces)
        rough = [piece for piece in pieces if piece.is_rough(tolerance)]
        if not rough:
            return True
        rough.sort(key=lambda piece: -log2(piece.error))
        worst = rough[0]
        if worst.level < worst.last_level:
            for piece in rough:
                if piece.level >= piece.last_level:
                    break
                piece.refine(tolerance)
        elif splits < worst.most_splits:
            splits += 1
            pieces.remove(worst)
            pieces.extend(type(worst)(worst.f, half) for half in worst.on.halves())
        else:
            return False


def _total(pieces: Sequence[Trapezoid], is_settled: bool) -> Ball:
    factor = 1 if is_settled else _UNSETTLED_FACTOR
    error = sum((factor * piece.error + piece.cut_off for piece in pieces), _ZERO)
    return widened(sum((piece.value for piece in pieces), _ZERO), error)


# A function, to the working precision.

_DIVERGENT_REACH = 9  # terms that still grow at this t, past x = 2**8000, mean divergence
_ROUNDING_BITS = 4  # a term within so many last bits of the sum is negligible
_NOISY_TERM = 64  # a term whose radius is so many times the negligible size is computed again
_WORD = 64  # bits; a formula costs the same up to the next whole word
_MAX_CANCELLED_BITS = 12_000  # beyond it, computing a term again would take too long
# Terms that are cut off this far above the tolerance, at this precision, will never be reached.
_HOPELESS_CUT, _HOPELESS_BITS = 2**40, 400


class _Goal(NamedTuple):
    #: The integral of |f| over all the pieces, and the error that each piece may have.
    size: Ball
    error: Ball


class _Plain(Trapezoid):
    """Every level walks outward anew, so that it may find what the coarser ones stepped over."""

    most_reach = 30  # exp(sinh(30)) is as far as Arb's exponential stays tight
    most_splits = 120

    def __init__(self, f: Callable[[Ball], Ball], on: Interval) -> None:
        super().__init__(f, on)
        self.absolute_sum, self.is_formula = _ZERO, True

    @property
    def magnitude(self) -> Ball:
        """The integral of |f|."""
        return self.absolute_sum * 2.0**-self.level

    def _term(self, t: float, negligible: Ball) -> Ball:
        end, offset, weight = self.on.node(t)
        start, noise = enclose(end), _NOISY_TERM * negligible
        term = self.f(start + offset) * weight
        if term.is_finite() and term.rad() <= noise:
            return term
        # A formula with no value near 0 may have added the offset to 1.
        if lost := bits_lost(start if term.is_finite() else abs(start).max(arb(1)), offset):
            return near_end(self.f, end, offset, lost) * weight
        if self.is_formula and accuracy(term) < ctx.prec // 2 and noise > 0:
            return self._without_noise(term, (start + offset).mid(), weight, noise)
        return term

    def _without_noise(self, term: Ball, point: Ball, weight: Ball, noise: Ball) -> Ball:
        """Far out, a formula that cancels is only rounding, which the weight then magnifies."""
        lost = log2(term) - log2(noise / _NOISY_TERM)
        if not lost < _MAX_CANCELLED_BITS:
            return term
        with (
            extra_precision(_WORD * (1 + int(lost + FORMULA_GUARD) // _WORD)),
            new_ledger() as ledger,
        ):
            term = self.f(point) * weight
        self.is_formula = ledger.certified  # anything else is too costly to repeat
        current_ledger().absorb(ledger)
        return term

    def _side(self, side: int) -> Ball:
        if self.level == 2:  # the first level's cut is too coarse to keep
            self.left_out[side] = _ZERO
        share = arb(2) ** (_ROUNDING_BITS - ctx.prec)
        walk = Walk(share, self.tolerance.size * share)
        terms = [term for _, term in self._walk(side, walk)]
        if self.level <= self.first_level:
            self.diverges |= walk.is_growing and self.reach[side] >= _DIVERGENT_REACH
        self.absolute_sum += sum((term.mid().abs_upper() for term in terms), _ZERO)
        return sum(terms, _ZERO)

    def is_rough(self, tolerance: _Goal) -> bool:
        return super().is_rough(tolerance.error)


def _intervals(points: Sequence[End]) -> Iterable[Interval]:
    """A half-line takes its scale from the piece next to it."""
    if len(points) == 2 and all(is_infinite(enclose(point)) for point in points):
        points = [points[0], _ZERO, points[1]]
    finite = [ball.mid() for ball in map(enclose, points) if ball.is_finite()]
    for index, (low, high) in enumerate(pairwise(points)):
        near = finite[:2] if index == 0 else finite[-2:]
        scale = near[-1] - near[0] if len(near) > 1 else abs(near[0]).max(arb(1))
        yield interval(low, high, scale.mid() if scale > 0 else arb(1))


@sweeping("sum")
def integrate(
    f: Callable[[Ball], Ball], points: Sequence[End], slack: int = 14, beside: Ball | int = 0
) -> Ball:
    """The integral of f from the first point to the last, to `slack` bits short of full.

    The points rise, and are exact expressions or balls. They must include every kink and
    singularity of f, and lie on both sides of every narrow peak. If the result is to be added
    to `beside`, only the sum gets that precision.
    """
    note("double-exponential quadrature", certified=False)
    least, share = acb(beside).abs_lower(), arb(2) ** (slack - ctx.prec)

    def goal(pieces: list[_Plain]) -> _Goal:
        size = sum((piece.magnitude for piece in pieces), least)
        return _Goal(size, size * share)

    pieces = [_Plain(f, on) for on in _intervals(points)]
    is_settled = settle(pieces, goal)
    if any(piece.diverges for piece in pieces):
        stall(_DIVERGES)
        return arb("nan")
    if not is_settled:
        stall("the quadrature does not converge; the integrand may have a kink or oscillate")
    cut_off = sum((piece.cut_off for piece in pieces), _ZERO)
    is_cut_short = cut_off > 0 and not cut_off < goal(pieces).error * _HOPELESS_CUT
    if is_cut_short and ctx.prec > _HOPELESS_BITS:
        stall(_DIVERGES)
    return _total(pieces, is_settled)


def ordered(points: Sequence[End]) -> list[End]:
    """Points in rising order. Of those that overlap, the first listed is kept."""
    kept: list[tuple[Ball, End]] = []
    for point in points:
        ball = enclose(point)
        if isinstance(ball, arb) and all(ball < other or ball > other for other, _ in kept):
            kept.append((ball, point))
    return [point for _, point in sorted(kept, key=lambda pair: pair[0].mid())]


# Integrals within integrals. All depths share one absolute tolerance, so an inner integral is only
# as fine as its weight in the outer one demands.

#: Takes an exact point, and the error that its value may have; None asks only for its size.
NestedIntegrand = Callable[[Ball, Ball | None], Ball]

_NESTED_SLACK = 19  # bits by which a nested integral falls short of the working precision
_TERMS_PER_TOLERANCE = 16  # the nodes span less than this in t, so their errors sum to less
_NEGLIGIBLE_PART = 256  # a term of this part of the tolerance may end a walk
_ROUGH_SHARE = 2.0**-20  # and with no tolerance, this share of the largest


class _Nested(Trapezoid):
    """Each value is dear, so only the first level walks, and the others stay within its reach."""

    first_level = 2
    least_reach = (2.5, 4.0)
    most_splits = 40

    @property
    def last_level(self) -> int:
        return max(7, ctx.prec.bit_length())

    def _term(self, t: float, negligible: Ball) -> Ball:
        x, weight = self.on.exact_node(t)
        if self.tolerance is None:
            return weight * self.f(x, None)
        return weight * self.f(x, self.tolerance / (_TERMS_PER_TOLERANCE * weight))

    def _size(self, term: Ball) -> Ball:
        return term.mid()  # its radius is near the tolerance, however far the walk goes

    def _side(self, side: int) -> Ball:
        if self.level > 1:
            check_work()
            step = 2.0**-self.level
            odd = range(1, math.ceil(max(self.reach[side], 1) / step), 2)
            return sum((self._term(side * index * step, _ZERO) for index in odd), _ZERO)
        if self.tolerance is None:
            walk = Walk(arb(_ROUGH_SHARE), patience=1)
        else:
            walk = Walk(_ZERO, self.tolerance / _NEGLIGIBLE_PART, patience=1)
        terms = self._walk(side, walk)
        self.left_out[side] = self.left_out[side].max(walk.latest)
        return sum((term for _, term in terms), _ZERO)

    def is_rough(self, tolerance: Ball | None) -> bool:
        return tolerance is not None and super().is_rough(tolerance)


def nested_intervals(points: Sequence[Ball], scale: Ball) -> list[Interval]:
    """`scale` is the width of the bulk, at the middle of which one point lies."""
    finite = [point for point in points if point.is_finite()]
    spread = scale.max(finite[-1] - finite[0]).mid() if finite else scale
    return [interval(low, high, spread) for low, high in pairwise(points)]


def nested_integral(
    f: NestedIntegrand, points: Sequence[Ball], scale: Ball, tolerance: Ball | None
) -> Ball:
    """The integral between exact points that include every kink, and one at every peak."""
    pieces = [_Nested(f, on) for on in nested_intervals(points, scale)]
    is_settled = settle(pieces, lambda _: tolerance)
    if tolerance is None:
        return sum((piece.value.mid() for piece in pieces), _ZERO)
    if not is_settled:
        stall("the quadrature does not converge; the integral may diverge")
    return _total(pieces, is_settled)


def to_working_precision(compute: Callable[[Ball | None], Ball]) -> Ball:
    """`compute(tolerance)`, after a first pass that finds the size of the answer."""
    note("nested double-exponential quadrature", certified=False)
    size = abs(compute(None)).mid()
    if not size.is_finite():
        return arb("nan")
    size = size if size > 0 else arb(2) ** -ctx.prec
    return compute(size * arb(2) ** (_NESTED_SLACK - ctx.prec))


# All the moments of a density, from nodes that they share.

_MOMENT_GUARD = 8  # bits by which a mass must be below the rule's accuracy, to end a walk


def exponential_series(x: Ball, length: int) -> arb_series:
    """exp(tx) as a series in t."""
    return arb_series([0, x], prec=length).exp()


class MomentSums(Trapezoid):
    """The integral of exp(tx) f(x) over a finite interval, as a series in t of some length.

    The masses are right to `bits` bits, and are then taken as exact. So the rule is a discrete
    law, whose moments have the full working precision. Its `tolerance` is the whole series.
    """

    last_level = 16

    def __init__(
        self, f: Callable[[Ball], Ball], low: End, high: End, length: int, bits: int
    ) -> None:
        super().__init__(f, TanhSinh(low, high))
        self.length, self.bits = length, bits
        self.value = arb_series([], prec=length)

    def _term(self, t: float, negligible: Ball) -> Ball:
        end, offset, weight = self.on.node(t)
        lost, usual = bits_lost(enclose(end), offset), self.bits + CANCELLATION_GUARD
        for bits, restored in ((usual, 0), (usual, lost), (self.bits + ctx.prec, lost)):
            with working_precision(bits):
                value = near_end(self.f, end, offset, restored).real
            if value.rel_accuracy_bits() > self.bits:
                return value.mid() * weight
        return value * weight

    def _side(self, side: int) -> arb_series:
        if self.level > self.last_level:
            raise OutOfWork("the quadrature of the moments does not converge")
        # Towards the upper end, each power of x may double a mass's share.
        share = arb(2) ** -(self.bits + _MOMENT_GUARD + (side > 0) * self.length)
        total = arb_series([], prec=self.length)
        masses = self._walk(side, Walk(share, patience=1))
        if not self.left_out[side].is_zero():
            raise OutOfWork("the density is too singular to integrate")
        for t, mass in masses:
            check_work()
            end, offset, _ = self.on.node(t)
            total += mass * exponential_series(enclose(end) + offset, self.length)
        return total

    def _distance(self, fine: arb_series, coarse: arb_series) -> Ball:
        return super()._distance(fine[0], coarse[0])

    def is_rough(self, tolerance: arb_series) -> bool:
        """Half the bits will do: the caller halves the step once more, to check its own result."""
        change, share = self.value - self.coarse, arb(2) ** (-self.bits // 2)
        return not all(
            abs(change[j].mid()) <= _NOISE_FACTOR * change[j].rad() + abs(tolerance[j]) * share
            for j in range(self.length)
        )
