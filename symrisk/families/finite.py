"""The base of laws given by a table of values."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from itertools import islice
from typing import Any

import numpy as np
import sympy as sp
from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.breaks import MAX_TERMS_WRITTEN
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import applied
from symrisk.core.in_numbers import at_exact_points, number
from symrisk.core.questions import FloatWay, Method
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.numpy_backend import EPSILON
from symrisk.numeric.balls import Ball, ball_sum, from_rational, is_half_right
from symrisk.numeric.exact_points import Point
from symrisk.numeric.recursions import running_sums
from symrisk.runtime.caching import cached_property
from symrisk.runtime.work import SUM_GUARD, check_work, extra_precision, working_precision
from symrisk.symbolic.conditions import at_most, cases, equal, holds, larger, less, smaller
from symrisk.symbolic.exact import exact
from symrisk.symbolic.held import exp, power

_MAX_TERMS = 5_000  # of an expectation that is written out
#: Of a transform in numbers. Models of it build on the formula, at milliseconds for each term.
MAX_TRANSFORM_TERMS = 64
_WORD = 64  # neighbouring precisions share their rows
_MAX_PRODUCTS = 1 << 20  # of rows and points, in one array


def common_step(lengths: Sequence[Expr]) -> Expr | None:
    """The greatest step of which every length is a whole multiple, or None if there is none."""
    lengths = [length for length in lengths if length != 0]
    if not lengths:
        return S.One
    unit = S.One if lengths[0].is_Rational else lengths[0]
    if not holds(less(0, unit)):
        unit = -unit
    ratios = [length / unit for length in lengths]
    if not (all(ratio.is_Rational for ratio in ratios) and holds(less(0, unit))):
        return S.One if all(length.is_integer for length in lengths) else None
    return unit * abs(reduce(sp.Rational.gcd, ratios))


class Finite(Distribution):
    """A law with finitely many values. They rise, if they are all numbers."""

    _has_density = False
    _has_atoms = True
    _snaps_to_lattice = False

    @property
    def values(self) -> Sequence[Expr]:
        raise NotImplementedError

    @property
    def _rows(self) -> Sequence[tuple[Expr, Expr]]:
        """Each distinct value, with its mass."""
        raise NotImplementedError

    @property
    def _is_long(self) -> bool:
        """Whether a sum over the rows is better left as an open node than written out."""
        return len(self.values) > MAX_TRANSFORM_TERMS and not self.free_symbols

    def _total(self, g: Callable[[Expr], Expr], start: int = 0, stop: int | None = None) -> Expr:
        """The sum of g(value) * mass over a range of rows."""
        raise NotImplementedError

    def _power_total(self, k: Expr, start: int = 0, stop: int | None = None) -> Expr:
        return self._total(
            lambda value: power(value, k) if value != 0 else S(int(k == 0)), start, stop
        )

    @property
    def _columns(self) -> tuple[Any, Any]:
        """The values and the masses in doubles."""
        raise NotImplementedError

    @property
    def _is_sorted(self) -> bool:
        return True

    def _rows_up_to(self, x: Expr, test: Callable[[Expr, Expr], Any] = at_most) -> int | None:
        """How many values are at most x (or pass another test), if numbers decide it."""
        if x.free_symbols or not self._is_sorted:
            return None
        return bisect_left(self.values, True, key=lambda value: not holds(test(value, x)))

    def _support(self) -> tuple[Expr, Expr]:
        if self._is_sorted:
            return self.values[0], self.values[-1]
        return reduce(smaller, self.values), reduce(larger, self.values)

    @cached_property
    def _step(self) -> Expr | None:
        return common_step(list(self.values)) if len(self.values) <= 100_000 else None

    def _lattice(self) -> tuple[Expr, Expr] | None:
        return None if self._step is None else (S.Zero, self._step)

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        rows = range(len(self.values))[self._rows_up_to(low, less) : self._rows_up_to(high)]
        return list(dict.fromkeys(self.values[i] for i in rows)) if len(rows) <= 100_000 else None

    def _zero_index(self) -> Expr:
        return oo

    def _part(self, k: Expr, x: Expr, upper: bool) -> Expr | None:
        rows = self._rows_up_to(x)
        if rows is not None:
            return self._power_total(k, rows) if upper else self._power_total(k, 0, rows)
        if len(self.values) > MAX_TERMS_WRITTEN:
            return None
        if self._is_sorted:
            steps = [
                (self._power_total(k, *((i,) if upper else (0, i))), less(x, value))
                for i, value in enumerate(self.values)
            ]
            return cases(*steps, (0 if upper else self._power_total(k), True))
        return self._total(
            lambda v: cases((power(v, k), less(x, v) if upper else at_most(v, x)), (0, True))
        )

    def _cdf(self, x: Expr) -> Expr | None:
        return self._part(S.Zero, x, False)

    def _sf(self, x: Expr) -> Expr | None:
        return self._part(S.Zero, x, True)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._part(k, x, True)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._part(k, x, False)

    def _pmf(self, x: Expr) -> Expr | None:
        start = self._rows_up_to(x, less)
        if start is not None:
            return self._power_total(S.Zero, start, self._rows_up_to(x))
        if len(self.values) > MAX_TERMS_WRITTEN:
            return None
        return self._total(lambda value: cases((1, equal(x, value)), (0, True)))

    def _moment(self, k: Expr) -> Expr | None:
        return self._power_total(k)

    def _termwise(self, g: Callable[[Expr], Expr]) -> Expr | None:
        return self._total(g) if len(self.values) <= _MAX_TERMS or not self._is_long else None

    def _expectation(self, g: sp.Lambda) -> Expr | None:
        value = self._termwise(lambda x: applied(g, x))
        return S.NaN if value is not None and value.has(S.ComplexInfinity) else value

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        rows = self._rows_up_to(d)
        if rows is not None:
            return None if k.is_Integer else self._total(lambda v: power(v - d, k), rows)
        if len(self.values) > MAX_TERMS_WRITTEN:
            return None
        return self._total(lambda value: power(larger(value - d, S.Zero), k))

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        if self._rows_up_to(u) is not None or len(self.values) > MAX_TERMS_WRITTEN:
            return None
        return self._total(lambda value: power(smaller(value, u), k))

    def _first_reaching(self, p: Expr, test: Callable[[Expr, Expr], Any]) -> Expr | None:
        if p.free_symbols or self.free_symbols:
            return None
        row = bisect_left(
            range(len(self.values)),
            True,
            key=lambda i: holds(test(p, self._power_total(S.Zero, 0, i + 1))),
        )
        return self.values[row]

    def _quantile(self, p: Expr) -> Expr | None:
        return self._first_reaching(p, at_most)

    def _right_quantile(self, p: Expr) -> Expr | None:
        return self._first_reaching(p, less)

    def _laplace(self, s: Expr) -> Expr | None:
        return None if self._is_long else self._termwise(lambda value: exp(-s * value))

    def _pgf(self, z: Expr) -> Expr | None:
        return None if self._is_long else self._termwise(lambda value: power(z, value))

    def _landmarks(self) -> list[Expr]:
        return [self.values[i * (len(self.values) - 1) // 4] for i in range(5)]

    def _methods(self) -> Sequence[Method]:
        return (_THE_TABLE,)


def table_rows(law: Finite) -> Sequence[tuple[Expr, Expr]]:
    """Each distinct value, with its mass."""
    return law._rows


def is_long(law: Finite) -> bool:
    """Whether the transforms of a table are open nodes."""
    return law._is_long


@lru_cache(maxsize=4)
def _running_sums(law: Finite, k: int, upper: bool) -> tuple[Any, Any]:
    """Sums and their errors by row, kept because a long array comes in many chunks."""
    values, masses = law._columns
    order = slice(None, None, -1 if upper else 1)
    terms = np.insert((masses * values**k)[order], 0, 0)
    (sums, rounding), (sizes, _) = running_sums(terms), running_sums(np.abs(terms))
    return sums[order], 2 * (EPSILON + rounding) * sizes[order]


def _float_part(law: Finite, x: Any, k: int, upper: bool) -> tuple[Any, Any]:
    sums, errors = _running_sums(law, k, upper)
    rows = np.searchsorted(law._columns[0], x, side="right")
    return sums[rows], errors[rows]


def _float_partial(law: Finite, k: Expr, x: Any, sign: int) -> tuple[Any, Any] | None:
    """The stop-loss if the sign is -1, and the limited mean if it is 1."""
    if k != 1:
        return None
    (part, error), (sf, sf_error) = _float_part(law, x, 1, sign < 0), _float_part(law, x, 0, True)
    return part + sign * x * sf, error + np.abs(x) * sf_error


def _float_pmf(law: Finite, x: Any) -> tuple[Any, Any]:
    values, masses = law._columns
    distinct, starts = np.unique(values, return_index=True)
    rows = np.minimum(np.searchsorted(distinct, x), len(distinct) - 1)
    mass = np.where(distinct[rows] == x, np.add.reduceat(masses, starts)[rows], 0.0)
    return mass, 64 * EPSILON * mass


def _float_quantile(law: Finite, p: Any, question: q.Question) -> tuple[Any, Any]:
    values, masses = law._columns
    levels, rounding = running_sums(masses)
    margin = 8 * EPSILON + rounding
    low, high = (
        np.minimum(np.searchsorted(levels, p + e), len(values) - 1) for e in (-margin, margin)
    )
    result = values[low]
    for index in np.flatnonzero((values[low] != values[high]) & (p > 0) & (p < 1)):
        result[index] = number(question(law, exact(p[index])))
    return result, EPSILON * np.abs(result)


def _from_the_table(question: q.Question, law: Finite, *inputs: Expr) -> Ball:
    """A table too long to write out as a formula still answers at a number."""
    return enclose(question(law, *inputs))


@lru_cache(maxsize=8)
def _rows_at(law: Finite, bits: int) -> list[tuple[Ball, Ball]]:
    with working_precision(bits):
        masses = {mass: enclose(mass) for mass in {mass for _, mass in law._rows}}
        return [
            (from_rational(x) if x.is_Rational else enclose(x), masses[m]) for x, m in law._rows
        ]


def _ball_rows(law: Finite) -> list[tuple[Ball, Ball]]:
    return _rows_at(law, -(-ctx.prec // _WORD) * _WORD)


def _ball_mean(law: Finite, g: Callable[[Ball], Ball]) -> Ball:
    check_work()
    with extra_precision(SUM_GUARD):
        return ball_sum(g(x) * mass for x, mass in _ball_rows(law))


def _ball_laplace(law: Finite, s: Point) -> Ball:
    rate = -enclose(s)
    return _ball_mean(law, lambda x: (rate * x).exp())


def _ball_pgf(law: Finite, z: Point) -> Ball | None:
    base = enclose(z)
    return None if base.contains(0) else _ball_mean(law, lambda n: base**n)


def _ball_expectation(law: Finite, g: sp.Lambda, low: Point, high: Point) -> Ball | None:
    if not (isinstance(low, Expr) and isinstance(high, Expr)):
        return None
    start, stop = (
        bisect_left(law._rows, True, key=lambda row, end=end: holds(less(end, row[0])))  # type: ignore[misc]
        for end in (low, high)
    )
    f, total = ball_function(g.variables, g.expr), arb(0)
    check_work()
    with extra_precision(SUM_GUARD):
        for (exact_x, _), (x, mass) in islice(
            zip(law._rows, _ball_rows(law), strict=True), start, stop
        ):
            value = f(x)
            if not (value.is_finite() and is_half_right(value)):  # g may jump at this very value
                check_work()
                value = enclose(applied(g, exact_x))
            total += value * mass
    return total


def _float_laplace(law: Finite, s: Any) -> tuple[Any, Any]:
    values, masses = law._columns
    points = np.ravel(s)
    sums, errors = [], []
    for chunk in np.array_split(points, 1 + points.size * len(values) // _MAX_PRODUCTS):
        check_work()
        exponents = -np.outer(chunk, values)
        terms = masses * np.exp(exponents)
        sums.append(terms.sum(axis=1))
        # Each exponent is rounded, and NumPy adds in pairs.
        roundings = 2 * np.abs(exponents) + 4 + np.log2(len(values))
        errors.append(EPSILON * (np.abs(terms) * roundings).sum(axis=1))
    return np.concatenate(sums).reshape(np.shape(s)), np.concatenate(errors).reshape(np.shape(s))


_MONOTONE: dict[q.Question, FloatWay] = {
    q.CDF: lambda law, x: _float_part(law, x, 0, False),
    q.SF: lambda law, x: _float_part(law, x, 0, True),
    q.STOP_LOSS: lambda law, k, d: _float_partial(law, k, d, -1),
    q.LIMITED_MOMENT: lambda law, k, u: _float_partial(law, k, u, 1),
    q.QUANTILE: lambda law, p: _float_quantile(law, p, q.QUANTILE),
    q.RIGHT_QUANTILE: lambda law, p: _float_quantile(law, p, q.RIGHT_QUANTILE),
}
_THE_TABLE = Method(
    "the table",
    {
        **at_exact_points([*_MONOTONE, q.PMF], _from_the_table),
        q.LAPLACE: _ball_laplace,
        q.PGF: _ball_pgf,
        q.EXPECTATION: _ball_expectation,
    },
    {**_MONOTONE, q.PMF: _float_pmf, q.LAPLACE: _float_laplace},
)


def columns_of(law: Finite) -> tuple[Any, Any]:
    """The values and their masses, as arrays of doubles."""
    return law._columns
