"""The law of a sample."""

from __future__ import annotations

import decimal
from bisect import bisect_left
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any, Self, cast

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.printing.printer import Printer

from symrisk.core.domains import REAL
from symrisk.core.expectations import applied
from symrisk.core.moments import is_order
from symrisk.errors import ParameterError
from symrisk.families.discrete import from_rows
from symrisk.families.finite import MAX_TRANSFORM_TERMS, Finite, common_step
from symrisk.runtime.caching import cached_property
from symrisk.symbolic.conditions import less
from symrisk.symbolic.exact import exact, exact_list

_EXACT = decimal.Context(prec=decimal.MAX_PREC, Emax=decimal.MAX_EMAX, Emin=decimal.MIN_EMIN)
_MAX_SHOWN = 12  # observations; a longer sample prints as its size and hash
_MAX_ON_A_LATTICE = 100_000  # observations; a longer sample is not searched for a step
_MAX_LISTED = 100_000  # distinct values, as exact numbers
_FEW = 200  # long decimals, which are tried for a common step before the rest
_MAX_STEPS = 10**12  # of a lattice, from 0 to the farthest observation


class Sample(sp.Atom):
    """Sorted doubles, each of which stands for the decimal that was typed."""

    array: Any

    def __new__(cls, array: Any) -> Sample:
        made = super().__new__(cls)
        made.array = array
        array.flags.writeable = False
        return made

    def __reduce_ex__(self, protocol: Any) -> Any:
        return Sample, (self.array,)

    def _hashable_content(self) -> tuple[bytes]:
        return (self.array.tobytes(),)

    def __hash__(self) -> int:
        return hash(self.array[:: 1 + len(self.array) // 256].tobytes())

    def _sympystr(self, printer: Printer) -> str:
        return f"<{len(self.array)} values, hash {hash(self.array.tobytes()) % 10**9}>"

    def _latex(self, printer: Printer) -> str:
        return rf"\text{{{len(self.array)} values}}"


class _ExactView(Sequence[Expr]):
    def __init__(self, array: Any) -> None:
        self.array = array

    def __len__(self) -> int:
        return len(self.array)

    def __getitem__(self, index: Any) -> Expr:
        return exact(self.array[index])


def may_be_noise(array: Any) -> Any:
    """Which doubles lie so close to a simple number that they may stand for it."""
    size = np.abs(array)
    tolerance = 4 * np.spacing(np.maximum(size, 1.0))
    with np.errstate(all="ignore"):
        rounded = np.round(size, 6)
        near = np.abs(size - rounded) <= tolerance
        fraction = size % 1
        rows = np.flatnonzero(~near)
        rest, before, bottom = fraction[rows], np.zeros(len(rows)), np.ones(len(rows))
        while rows.size:  # the denominators of the continued fraction, up to 1,000
            whole, rest = np.divmod(1 / rest, 1)
            before, bottom = bottom, whole * bottom + before
            for candidate in (bottom, bottom + before):
                product = fraction[rows] * candidate
                hit = np.abs(product - np.round(product)) <= 2 * tolerance[rows] * candidate
                near[rows[hit & (candidate <= 1000)]] = True
            keep = bottom <= 1000
            rows, rest, before, bottom = rows[keep], rest[keep], before[keep], bottom[keep]
    return near & ~((size == rounded) & (size < 1e8))


def _short_and_long(array: Any) -> tuple[Any, Any]:
    """The decimals of up to six places as whole millionths, and the other doubles."""
    with np.errstate(over="ignore"):
        millionths = np.round(array * 1e6)
    short = (np.abs(array) < 1e8) & (millionths / 1e6 == array)
    return millionths[short].astype(np.int64), array[~short]


def _exact_values(array: Any) -> list[Expr]:
    """`exact` of each double, without its search for a simple number where none can be near."""
    return [
        exact(x) if odd else sp.Rational.from_coprime_ints(*Decimal(repr(x)).as_integer_ratio())
        for x, odd in zip(array.tolist(), may_be_noise(array).tolist(), strict=True)
    ]


def _sum_of_powers(array: Any, k: int) -> Expr:
    """The exact sum of the k-th powers of the decimals that the doubles stand for."""
    millionths, rest = _short_and_long(array)
    whole = millionths.tolist()
    total = sp.Rational(sum(whole if k == 1 else (n**k for n in whole)), 10 ** (6 * k))
    odd = may_be_noise(rest)
    with decimal.localcontext(_EXACT):
        typed = map(Decimal, map(repr, rest[~odd].tolist()))
        plain = sum(typed if k == 1 else (value**k for value in typed), Decimal(0))
    distinct, counts = np.unique(rest[odd], return_counts=True)
    moved = (int(n) * exact(value) ** k for value, n in zip(distinct, counts, strict=True))
    return total + sp.Rational(*plain.as_integer_ratio()) + sp.Add(*moved)


class Empirical(Finite):
    """The law that gives each observation the same probability.

        Empirical(data)

        P(X = x) = (the number of observations equal to x) / len(data)

    `data` is a flat list or array of one finite number or more.

    >>> import symrisk as sr
    >>> X = sr.Empirical([3, 1, 7, 3, 1])
    >>> X.cdf(3), X.TVaR(0.6), X.variance()
    (4/5, 5, 24/5)
    """

    def __new__(cls, data: Any) -> Self:
        if isinstance(data, Iterable) and not hasattr(data, "__len__"):
            data = list(data)
        try:
            array = np.asarray(data)
        except ValueError:
            array = np.empty((0, 0))
        if array.ndim != 1 or not array.size:
            raise ParameterError("Empirical's data must be a flat list of one number or more")
        kind = array.dtype.kind
        if kind not in "iuf" or (kind != "f" and max(-int(array.min()), array.max()) > 2**53):
            values = [REAL.check(v, "each observation") for v in exact_list(data, "the data")]
            if all(v.is_Rational and abs(v) < 2**53 and exact(float(v)) == v for v in values):
                return cls([float(value) for value in values])
            return cast(Self, from_rows((value, S.One / len(values)) for value in values))
        if kind == "f" and array.dtype != np.float64:
            array = array.astype(str)
        array = np.sort(array.astype(float, copy=False))
        if not (np.isfinite(array[0]) and np.isfinite(array[-1])):
            bad = int(np.flatnonzero(~np.isfinite(np.asarray(data, dtype=float)))[0])
            raise ParameterError(f"observation {bad + 1} is not a finite number; drop or mend it")
        array[np.searchsorted(array, 0) : np.searchsorted(array, 0, "right")] = 0.0  # not -0.0
        return cls._raw(Sample(array))

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return [(None, list(self.values) if len(self.values) <= _MAX_SHOWN else self.args[0])]

    @property
    def data(self) -> NDArray[np.float64]:
        """The observations in rising order, as a read-only array. `values` has them exactly."""
        return self.args[0].array

    @cached_property
    def values(self) -> Sequence[Expr]:
        return _ExactView(self.data)

    @cached_property
    def _columns(self) -> tuple[Any, Any]:
        array = self.data
        return array, np.full(len(array), 1 / len(array))

    @cached_property
    def _rows(self) -> Sequence[tuple[Expr, Expr]]:
        values, counts = np.unique(self.data, return_counts=True)
        shares = {n: sp.Rational(n, len(self.data)) for n in set(counts.tolist())}
        rows: list[tuple[Expr, Expr]] = []
        for value, n in zip(_exact_values(values), counts.tolist(), strict=True):
            if rows and rows[-1][0] == value:  # two doubles that stand for one number
                rows[-1] = value, rows[-1][1] + shares[n]
            else:
                rows.append((value, shares[n]))
        return rows

    @cached_property
    def _is_long(self) -> bool:
        return int(np.count_nonzero(np.diff(self.data))) >= MAX_TRANSFORM_TERMS

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        values = np.unique(self.data[self._rows_up_to(low, less) : self._rows_up_to(high)])
        if len(values) > _MAX_LISTED:
            return None
        if 2 * len(values) <= len(self.data):
            return list(dict.fromkeys(_exact_values(values)))
        first, last = (bisect_left(self._rows, (exact(x),)) for x in values[[0, -1]])
        return [value for value, _ in self._rows[first : last + 1]]

    @cached_property
    def _step(self) -> Expr | None:
        if len(self.values) > _MAX_ON_A_LATTICE:
            return None
        millionths, rest = _short_and_long(np.unique(self.data))
        short = sp.Rational(int(np.gcd.reduce(millionths)), 10**6)
        step = common_step([short, *_exact_values(rest[:_FEW])])
        if step is None or len(rest) <= _FEW:
            return step
        if np.abs(rest).max() > _MAX_STEPS * float(step):  # too fine a lattice to be of use
            return None
        return common_step([step, *_exact_values(rest[_FEW:])])

    def _total(self, g: Callable[[Expr], Expr], start: int = 0, stop: int | None = None) -> Expr:
        values, counts = np.unique(self.data[start:stop], return_counts=True)
        terms = (int(n) * g(x) for x, n in zip(_exact_values(values), counts, strict=True))
        return sp.Add(*terms) / len(self.values)

    def _power_total(self, k: Expr, start: int = 0, stop: int | None = None) -> Expr:
        rows = self.data[start:stop]
        if k == 0:
            return sp.Rational(len(rows), len(self.values))
        if not is_order(k):
            return super()._power_total(k, start, stop)
        return _sum_of_powers(rows, int(k)) / len(self.values)

    def _moment(self, k: Expr) -> Expr | None:
        return None if self._is_long and k.is_number and not is_order(k) else super()._moment(k)

    def _expectation(self, g: sp.Lambda) -> Expr | None:
        """A long sum is written out only if its terms are fractions over a common denominator."""
        if not self._is_long:
            return super()._expectation(g)
        probes = [applied(g, x) for x in self._landmarks()]
        if any(probe.has(S.ComplexInfinity) for probe in probes):
            return S.NaN
        divides = any(part.exp.is_negative for part in g.expr.atoms(sp.Pow))
        collapses = not divides and all(probe.is_Rational for probe in probes)
        return super()._expectation(g) if collapses else None

    def _truncated(self, a: Expr, b: Expr) -> Empirical | None:
        start, stop = self._rows_up_to(a), self._rows_up_to(b)
        return None if None in (start, stop) else self._raw(Sample(self.data[start:stop]))

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return rng.choice(self.data, size)
