"""Where the series of an inversion is cut, and what the cut costs.

The terms fall slowly, but alternate. So the sum is a mean of its last n + 1 partial sums, which is
to say that the weights of the last n terms taper from 1 to 0. Euler's mean is binomial, and gains
a bit a term even if the terms turn by only a third of a circle. Cohen's takes the coefficients of
a Chebyshev polynomial. It gains log2(3 + sqrt(8)) = 2.54 bits a term, but only near half a circle.

Kinks add terms that turn at other rates. Kaiser's window damps all but the slowest alike.

Cohen's rate is proved for the moments of a positive measure, which these terms need not be. So the
error is estimated, as the change from a shorter sum.

Cohen, Rodriguez Villegas and Zagier, "Convergence acceleration of alternating series", Experimental
Mathematics 9 (2000), as described in the manuals of PARI/GP (`sumalt`) and Boost.Math.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

from flint import arb

from symrisk.numeric.balls import Ball, widened
from symrisk.runtime.work import SUM_GUARD, check_work, stall, working_precision

MAX_TERMS = 60_000
MAX_FILTERED_TERMS = 160_000  # where the length is foretold; they take about 250 MB

_CHECKED_SHARE = 0.93  # the length of the shorter sum, by which a smooth function is checked
_FEWEST_DROPPED = 5  # terms, so that two sums do not agree by the chance of one small term
_HEAD_PER_TAPERED = 1 / 8  # the first terms are too irregular to be tapered
_GROWTH = 1.6  # the failed lengths then add up to less than twice the last
_NOISE = 4  # two sums may differ by so many rounding errors, and still agree
_DISTRUST = 8  # the error of a sum that has not converged, in units of its last change


def euler(order: int) -> list[int]:
    """The proportions in which Euler's mean takes order + 1 partial sums."""
    return [math.comb(order, m) for m in range(order + 1)]


def cohen(order: int) -> list[int]:
    """The same for the mean of Cohen, Rodriguez Villegas and Zagier."""
    return [order * math.comb(order + m, 2 * m) * 4**m // (order + m) for m in range(order + 1)]


@lru_cache(maxsize=64)
def kaiser(decay: int) -> Callable[[int], list[int]]:
    """The same for Kaiser's window, which is a low-pass filter.

    It damps by exp(-decay) all terms that turn by more than 2*decay/order radians each.
    """

    def mean(order: int) -> list[int]:
        bits, half = int(decay / math.log(2)) + SUM_GUARD, []
        with working_precision(bits + SUM_GUARD):
            for m in range(order // 2 + 1):
                check_work()
                height = (arb(m * (order - m)).sqrt() * (2 * decay) / order).bessel_i(0)
                half.append(int((height * 2**SUM_GUARD).mid().floor().unique_fmpz()))
        return half + half[: (order + 1) // 2][::-1]

    return mean


class Taper(NamedTuple):
    """The falling weights of the last `order` terms."""

    mean: Callable[[int], list[int]]
    order: int

    def fractions(self) -> tuple[list[int], int]:
        """The exact weights: their numerators, and the common denominator."""
        whole, *parts = reversed(list(accumulate(reversed(self.mean(self.order)))))
        return parts, whole


NO_TAPER = Taper(euler, 0)


@lru_cache(maxsize=64)
def taper_weights(taper: Taper, precision: int) -> list[Ball]:
    parts, whole = taper.fractions()
    with working_precision(precision):
        return [arb(part) / whole for part in parts]


class Truncation(NamedTuple):
    """The lengths that a sum may have. They count blocks of terms, which share a weight."""

    taper: Taper
    #: So many blocks must have full weight, to take in the ripples.
    least: float
    limit: int = MAX_TERMS
    checked_share: float = _CHECKED_SHARE
    block: int = 1

    @property
    def is_feasible(self) -> bool:
        return self.least + self.taper.order <= self.limit

    @property
    def first(self) -> int:
        """The length at which the shorter sum, too, takes in the ripples."""
        head = max(self.least, _HEAD_PER_TAPERED * self.taper.order)
        return int(min((head + self.taper.order) / self.checked_share + 2, self.limit))

    def shorter(self, length: int) -> int:
        """The length of the sum that checks this one."""
        wanted = min(length - _FEWEST_DROPPED, int(length * self.checked_share))
        return max(self.taper.order + 1, wanted)

    def longer(self, length: int) -> int:
        return max(length, min(self.limit, int(length * _GROWTH)))


class Trial(NamedTuple):
    """A sum of some lengths, its rounding error, and its change when they are all shortened."""

    value: Ball
    rounding: Ball
    change: Ball
    #: In several variables, the change when each is shortened alone.
    each: Sequence[Ball] = ()

    @classmethod
    def between(cls, full: Ball, shorter: Ball) -> Trial:
        """From two balls. If the first is not finite, it lacks precision and not terms."""
        change = abs(full.mid() - shorter.mid()) if full.is_finite() else arb(0)
        return cls(full.mid(), full.rad(), change)


class Inverse(NamedTuple):
    value: Ball
    converged: bool

    def or_stall(self) -> Ball:
        """The value, with a record that more precision is of no use if it has not converged."""
        if not self.converged:
            stall("the inversion does not converge; the function may have a kink, or fine ripples")
        return self.value


def converge(
    trial: Callable[..., Trial],
    truncations: Sequence[Truncation],
    tolerance: Ball,
    start: Sequence[int] = (),
) -> Inverse:
    """Lengthen the sum `trial(*lengths)` until it agrees with the shorter one.

    There is a truncation for each variable. The tolerance must cover the aliasing, and is part of
    the error. `start` may ask for longer first sums, such as an earlier point needed.
    """
    if not all(cut.is_feasible for cut in truncations):
        return Inverse(arb("nan"), False)
    lengths = [cut.first for cut in truncations]
    if start:
        lengths = list(map(max, lengths, start))
    while True:
        check_work()
        value, rounding, change, each = trial(*lengths)
        allowed = tolerance + _NOISE * rounding
        rough = [not part <= allowed for part in each]
        if change <= allowed and not any(rough):
            return Inverse(widened(value, tolerance + rounding + sum(each, change)), True)
        longer = [
            cut.longer(length) if not any(rough) or rough[i] else length
            for i, (cut, length) in enumerate(zip(truncations, lengths, strict=True))
        ]
        if longer == lengths or not rounding.is_finite():
            error = tolerance + rounding + _DISTRUST * sum(each, change)
            return Inverse(widened(value, error), False)
        lengths = longer
