"""Long and infinite sums of formulas, with a proved error.

`end_bounds` bounds all the terms from some index on. Those before it are added one by one, except
on long stretches near which the formula f is holomorphic. There Gregory's formula, with the D and
the G_j of `summation`, gives

    f(a) + ... + f(b - 1) = the integral from a to b
                            + the sum over j < n of G_(j+1) (D^j f(a) - D^j f(b)) + R,

    |R| <= (n + 1)! / r**(n + 1) * the sum over a <= k < b of M_k,

where M_k bounds |f| within r of [k, k + n]. The integral is proved by `proved_quadrature`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import NamedTuple

import sympy as sp
from flint import arb, ctx
from sympy import Expr

from symrisk.numeric.backends.arb_backend import ball_function
from symrisk.numeric.backends.holomorphic import continuation_bound
from symrisk.numeric.balls import Ball, ball_sum, log2, widened
from symrisk.numeric.end_bounds import sum_bound
from symrisk.numeric.node import NumericNode
from symrisk.numeric.proved_quadrature import is_proof_wanted, proved_integral
from symrisk.numeric.summation import gregory_parts
from symrisk.runtime.work import check_work, current_ledger, new_ledger, note
from symrisk.symbolic.held import substitute
from symrisk.symbolic.special import NumberSlot

_INDEX = NumberSlot("k", real=True)  # not an integer: the formula is needed in between too
_SLACK = 4  # bits by which what is left out may exceed the last bit of the largest term
_END_TRIES = 6  # indices at which the terms are negligible, before the tail is given up
_FARTHEST_BITS = 2**14  # a tail that matters beyond 2**this is too heavy
_SHORTEST_STRETCH = 6  # in radii; a shorter one is quicker term by term than by an integral
_MAX_CELLS = 400  # that are tried; a kink takes two for each bit of its index
_MAX_ADDED = 20_000  # terms that are added one by one
_MAX_COMPUTED = 2_000  # the same, if they have no formula


class _NoProof(Exception):
    """Some step cannot be bounded, or not within the limits."""


class _Stretch(NamedTuple):
    """The indices from `cuts[0]` to before `cuts[-1]`, and the sum of M_k over them."""

    cuts: list[int]
    bound: Ball


@lru_cache(maxsize=256)
def _along(expr: Expr, k: Expr, side: int) -> Expr:
    return substitute(expr, {k: side * _INDEX})


def _is_written_out(expr: Expr, k: Expr) -> bool:
    return not any(part.has(k) for part in expr.atoms(NumericNode, sp.Integral, sp.Sum))


class _Sum:
    """The sum of a formula in `_INDEX`, upwards from an index."""

    def __init__(
        self, expr: Expr, term: Callable[[int], Ball], is_majorant: bool, most: int
    ) -> None:
        self.most = min(most, _MAX_COMPUTED) if is_majorant else most
        self.expr, self.term, self.is_majorant = expr, term, is_majorant
        #: With these, the remainder is about 2**(-1.8 prec) times the sum of M_k.
        self.radius, self.most_order = 3 * ctx.prec // 2, 3 * ctx.prec // 4
        #: The largest term that was seen. It only sets the tolerance.
        self.size, self.error = arb(0), arb(0)
        self.f = ball_function([_INDEX], expr)

    @property
    def tolerance(self) -> Ball:
        return self.size * arb(2) ** (_SLACK - ctx.prec)

    def matters(self, k: int) -> bool:
        """Whether the terms near an index seem to matter."""
        check_work()
        value = self.f(arb(k))
        if not current_ledger().certified:
            raise _NoProof
        least = value.abs_lower() if value.is_finite() else arb(0)
        if not self.is_majorant:
            self.size = self.size.max(least)
        return bool(least * (abs(k) + 1) > self.tolerance)

    def end(self, first: int, stop: int | None, marks: list[int]) -> int:
        """An index from which the terms are proved negligible, or else `stop`."""
        for k in (first, first + 1, *marks):
            if (stop is None or k < stop) and (value := self.term(k)).is_finite():
                self.size = self.size.max(value.abs_lower())
        k = max([first, 2, *filter(self.matters, marks)])
        step, tries = 4, 0
        while tries < _END_TRIES and k.bit_length() < _FARTHEST_BITS:
            k += step
            if stop is not None and k >= stop:
                return stop
            # Far out the terms fall like a power, and each step adds a share of the bits.
            step = min(2 * step, k // 4 + 4) if step < 2**16 else k << (k.bit_length() // 4)
            if not self.matters(k):
                bound = sum_bound(self.expr, _INDEX, k)
                if bound is not None and bound <= self.tolerance:
                    self.error += bound
                    return k
                tries, step = tries + 1, max(step, k << tries >> 1)
        if stop is None:
            raise _NoProof
        return stop

    def _near(self, low: int, high: int) -> Ball:
        """The sum over low <= k < high of M_k, or nan."""
        margin = self.radius
        a, b = arb(low - margin), arb(high + self.most_order + margin)
        if a > 2 * margin and b > 2 * a:
            top = continuation_bound(_INDEX, self.expr, True)
            span = a.log().union((b + margin).log())
            return top(span, margin / a) * ((b / a).log() + 1 / a)
        return continuation_bound(_INDEX, self.expr, False)(a.union(b), arb(margin)) * (high - low)

    def _remainder(self, order: int) -> Ball:
        return arb.fac_ui(order + 1) / arb(self.radius) ** (order + 1)

    def parts(self, first: int, stop: int) -> tuple[list[range], list[_Stretch]]:
        """The runs of terms to add, and the stretches to integrate. The rest is negligible."""
        shortest = _SHORTEST_STRETCH * self.radius
        if stop - first <= shortest + self.radius or self.is_majorant:
            return [range(first, stop)], []
        runs: list[range] = []
        stretches: list[_Stretch] = []
        pending, allowed = [(first, stop)], self.tolerance / self._remainder(self.most_order)
        for _ in range(_MAX_CELLS):
            check_work()
            low, high = pending.pop()
            bound = self._near(low, high)
            if bound <= self.tolerance:
                self.error += bound
            elif bound <= allowed:
                if stretches and stretches[-1].cuts[-1] == low:
                    cuts, before = stretches.pop()
                    stretches.append(_Stretch([*cuts, high], before + bound))
                else:
                    stretches.append(_Stretch([low, high], bound))
            elif high - low <= self.radius // 2:
                runs.append(range(low, high))
            else:
                base = max(low, self.radius)
                middle = math.isqrt(base * high) if high > 4 * base else (low + high) // 2
                pending += [(middle, high), (low, middle)]
            if not pending:
                spans = [(stretch.cuts[0], stretch.cuts[-1], stretch) for stretch in stretches]
                runs += [range(a, b) for a, b, _ in spans if b - a < shortest]
                return runs, [stretch for a, b, stretch in spans if b - a >= shortest]
        return [range(first, stop)], []

    def added(self, runs: list[range]) -> Ball:
        if sum(run.stop - run.start for run in runs) > self.most:
            raise _NoProof
        total = arb(0)
        for run in runs:
            for k in run:
                check_work()
                total += self.term(k)
                if not current_ledger().certified:
                    raise _NoProof
        return total

    def integrated(self, stretch: _Stretch, beside: Ball) -> Ball:
        first, stop = stretch.cuts[0], stretch.cuts[-1]
        area = proved_integral(self.expr, _INDEX, [*map(sp.Integer, stretch.cuts)], beside)
        if area is None:
            return self.added([range(first, stop)])
        note("Gregory's formula with a proved remainder", certified=True)
        wanted, order = log2(self.tolerance) - log2(stretch.bound), 1
        while order < self.most_order and log2(self._remainder(order)) > wanted:
            order += 1
        a, b = (gregory_parts(lambda k: self.f(arb(k)), end, 1, order - 1) for end in (first, stop))
        self.error += stretch.bound * self._remainder(order)
        return area + ball_sum(a) - ball_sum(b)

    def total(self, first: int, stop: int | None, marks: list[int]) -> Ball:
        marks = [k for k in marks if first < k and (stop is None or k < stop)]
        runs, stretches = self.parts(first, self.end(first, stop, marks))
        total = self.added(runs)
        for stretch in stretches:
            total += self.integrated(stretch, abs(total).max(self.size))
        return widened(total, self.error)


def negligible_part(term: Callable[[int], Ball], first: int, last: int) -> tuple[int, Ball]:
    """For terms that rise in size: an index before which they do not count, and their sum there."""
    tolerance, step = abs(term(last)).lower() * arb(2) ** -ctx.prec, 16
    while (k := last - step) > first:
        check_work()
        if (bound := abs(term(k)) * (k - first)) <= tolerance:
            return k, widened(arb(0), bound)
        step += step // 4
    return first, arb(0)


def proved_sum(
    expr: Expr,
    k: Expr,
    first: int | None,
    last: int | None,
    marks: Iterable[int] = (),
    term: Callable[[int], Ball] | None = None,
    *,
    is_majorant: bool = False,
    most_added: int = _MAX_ADDED,
) -> Ball | None:
    """The sum of a formula from `first` to `last`, or None if no proof is found or wanted.

    An end that is None is infinite. The `marks` show where the terms are large, and only save work.
    A `term` gives the same values at single indices, as one that decides ties exactly may. If the
    formula `is_majorant`, it only bounds the size of those values. No more than `most_added` terms
    are added one by one.
    """
    if not (expr.free_symbols <= {k} and is_proof_wanted() and _is_written_out(expr, k)):
        return None
    f, marks = ball_function([k], expr), sorted(set(marks))
    at = term or (lambda j: f(arb(j)))

    def one_side(side: int, start: int, end: int | None) -> Ball:
        part = _Sum(_along(expr, k, side), lambda j: at(side * j), is_majorant, most_added)
        return part.total(start, None if end is None else end + 1, [side * j for j in marks])

    if first is not None and last is not None and first > last:
        return arb(0)
    with new_ledger() as ledger:
        try:
            if first is not None:
                value = one_side(1, first, last)
            elif last is not None:
                value = one_side(-1, -last, None)
            else:
                centre = marks[len(marks) // 2] if marks else 0
                value = one_side(1, centre, None) + one_side(-1, 1 - centre, None)
        except _NoProof:
            return None
    if not (ledger.certified and value.is_finite()):
        return None
    note("summation with a proved tail", certified=True)
    current_ledger().absorb(ledger)
    return value
