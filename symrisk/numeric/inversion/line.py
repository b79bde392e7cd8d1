"""A transform's values on one vertical line, and its inverses at any number of points.

For a real function, the lower half of the line mirrors the upper, and the sum is the real part of a
polynomial in exp(i*pi*x/T). Its coefficients are kept, so a further point costs no new value of the
transform. Ball arithmetic would widen at each step of Horner's rule, so the polynomial is taken on
midpoints, and the rounding is estimated from the terms.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from operator import mul
from typing import NamedTuple

from flint import acb, acb_poly, arb, ctx

from symrisk.numeric.balls import Ball, widened
from symrisk.numeric.inversion.damping import half_period
from symrisk.numeric.inversion.rule import OneSidedRule, TwoSidedRule
from symrisk.numeric.inversion.truncation import (
    Inverse,
    Taper,
    Trial,
    Truncation,
    converge,
    taper_weights,
)
from symrisk.runtime.work import check_work, note, working_precision

METHOD = "Fourier inversion of the transform"

#: The transform at a + i*step*k for each k of a range.
Row = Callable[[Ball, Ball, range], list[Ball]]
#: From a node and the row's value there, to the transform that is inverted.
Kernel = Callable[[Ball, Ball], Ball]

_TERM_ROUNDING = 8  # bits that a term may lose to its weight and to Horner's rule
_KERNELS_KEPT = 64  # a sweep over many kinks has a kernel for each group of them
_TWO_LINES = (4, 16)  # their extra bits, which differ enough for the gap to be the first's error


class _Sums(NamedTuple):
    """The tapered sum of some length, and the shorter one that checks it."""

    length: int
    cut: tuple[Taper, int] | None  # the taper and the block
    full: acb_poly
    shorter: acb_poly


@dataclass
class _Series:
    """One kernel's terms, the sum of their rounding errors, and its latest sums."""

    terms: list[Ball] = field(default_factory=list)
    rounding: Ball | int = 0
    sums: _Sums = _Sums(0, None, None, None)


class Line:
    """A transform under a rule."""

    def __init__(self, row: Row, rule: OneSidedRule | TwoSidedRule) -> None:
        self.row, self.rule = row, rule
        self._values: list[tuple[Ball, Ball]] = []
        self._series: dict[Hashable, _Series] = {}

    def inverse(
        self,
        x: Ball,
        size: Ball,
        least: float,
        key: Hashable = None,
        kernel: Kernel = lambda s, value: value,
        smooth: bool = True,
        cut: Truncation | None = None,
    ) -> Inverse:
        """At x, the function of this `size` whose transform is the kernel that `key` names.

        `least` is the number of terms that the ripples need, from `Spectrum.terms`. A `cut`
        replaces the one that the rule makes from it.
        """
        with working_precision(self.rule.precision):
            cut = cut or self.rule.truncation(x, least, smooth)
            shape = cut.taper, cut.block
            series = self._series[key] = self._series.pop(key, _Series())
            if len(self._series) > _KERNELS_KEPT:
                del self._series[next(iter(self._series))]
            growth = self.rule.growth(x.mid())

            def trial(length: int) -> Trial:
                if (series.sums.length, series.sums.cut) != (length, shape):
                    self._extend(series, kernel, length * cut.block)
                    both = (_tapered(series.terms, cut, n) for n in (length, cut.shorter(length)))
                    series.sums = _Sums(length, shape, *both)
                turn = self._turn(x.mid())
                full, shorter = series.sums.full(turn).mid(), series.sums.shorter(turn).mid()
                # The imaginary part counts too: only there does a jump right beside x show.
                change = abs(full - shorter).abs_upper()
                return Trial(full.real * growth, series.rounding * growth, change * growth)

            start = [series.sums.length] if series.sums.cut == shape else []
            value, converged = converge(trial, [cut], self.rule.tolerance(x, size), start)
            if value.is_finite() and not x.is_exact():
                end = x.upper()
                beside = series.sums.full(self._turn(end)).mid().real * self.rule.growth(end)
                value = widened(value, 2 * (beside.mid() - value.mid()))
            return Inverse(value, converged)

    def _turn(self, x: Ball) -> Ball:
        return acb(0, self.rule.step * x).exp().mid()

    def values(self, count: int) -> list[tuple[Ball, Ball]]:
        """So many nodes or more, each with the row's value."""
        if indices := range(len(self._values), count):
            values = self.row(self.rule.damping, self.rule.step, indices)
            self._values += list(zip(self.rule.nodes(indices), values, strict=True))
        return self._values

    def _extend(self, series: _Series, kernel: Kernel, count: int) -> None:
        """Bring the terms up to so many."""
        rule, known = self.rule, len(series.terms)
        terms = [acb(kernel(s, value)) for s, value in self.values(count)[known:count]]
        if not known:
            terms[0] /= 2
        middles = [term.mid() for term in terms]
        rounding = sum(map(abs, middles)) * arb(2) ** (_TERM_ROUNDING - rule.precision)
        series.rounding += sum((term.rad() for term in terms), rounding)
        series.terms += middles


def _tapered(terms: list[Ball], cut: Truncation, length: int) -> acb_poly:
    head = (length - cut.taper.order) * cut.block
    shares = [share for share in taper_weights(cut.taper, ctx.prec) for _ in range(cut.block)]
    return acb_poly([*terms[:head], *map(mul, terms[head:], shares)])


def pointwise(transform: Callable[[Ball], Ball]) -> Row:
    """A row made of single values."""

    def row(a: Ball, step: Ball, indices: range) -> list[Ball]:
        values = []
        for k in indices:
            check_work()
            values.append(transform(acb(a, k * step)))
        return values

    return row


def invert_row(row: Row, x: Ball, least: float) -> Ball:
    """At x > 0, the smooth function with this transform. It must grow no faster than a power.

    Its size is only guessed from the transform, so the aliasing is measured, on a second line.
    """
    note(METHOD, certified=False)
    size = abs(row(1 / x.mid(), arb(1), range(1))[0]).mid() / x.mid()
    rules = [OneSidedRule(half_period(x), ctx.prec + extra) for extra in _TWO_LINES]
    first, second = (Line(row, rule).inverse(x, size, least) for rule in rules)
    return widened(second.or_stall(), second.value.mid() - first.value.mid())


def invert(transform: Callable[[Ball], Ball], x: Ball, least: float) -> Ball:
    """`invert_row`, for a transform that is given point by point."""
    return invert_row(pointwise(transform), x, least)
