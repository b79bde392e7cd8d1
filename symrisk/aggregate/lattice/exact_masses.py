"""The masses of a plan as exact expressions, symbolic parameters included."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_poly
from sympy import Expr, S

from symrisk.aggregate.lattice.plan import (
    Blend,
    Node,
    Random,
    Single,
    Spread,
    Table,
    Total,
    recursion_constants,
    unmodified,
)
from symrisk.aggregate.lattice.summand_masses import Z, has_only_a_pgf, length, pgf_formula
from symrisk.builders.algebra.compounds import pgf_derivative
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.nodes import generating
from symrisk.core.protocol import is_bounded, support_of
from symrisk.families.discrete import Constant
from symrisk.numeric.node import NumericNode
from symrisk.numeric.recursions import by_squaring, in_pairs, recursion
from symrisk.symbolic.held import factorial, power, substitute
from symrisk.symbolic.tidy import tidy


class TooLong(Exception):
    """The exact answer is too long, or has no formula."""


_budget: ContextVar[list[float]] = ContextVar("products")


@contextmanager
def allowing(products: float) -> Iterator[list[float]]:
    """Within it `spend` may spend so many products. What is left is kept in the list."""
    token = _budget.set(left := [products])
    try:
        yield left
    finally:
        _budget.reset(token)


def spend(products: float) -> None:
    left = _budget.get()
    left[0] -= products
    if left[0] < 0:
        raise TooLong


class Terms:
    """Rational multiples of SymPy products. A sum that comes in whole stays one factor."""

    __slots__ = ("parts",)

    def __init__(self, parts: dict[Expr, Any]) -> None:
        self.parts = parts

    @classmethod
    def of(cls, expr: Any) -> Terms:
        coefficient, rest = S(expr).as_coeff_Mul(rational=True)
        return cls({rest: fmpq(coefficient.p, coefficient.q)} if coefficient else {})

    @property
    def fraction(self) -> Any:
        """The value as an fmpq, or None if it is not rational."""
        return self.parts.get(S.One, fmpq(0)) if self.parts.keys() <= {S.One} else None

    def expression(self) -> Expr:
        return sp.Add(*[sp.Rational(int(c.p), int(c.q)) * rest for rest, c in self.parts.items()])

    def height(self) -> int:
        """The bits of the longest coefficient."""
        return max((c.height_bits() for c in self.parts.values()), default=0)

    def __eq__(self, other: object) -> bool:
        return not self.parts if isinstance(other, int) and other == 0 else NotImplemented

    def _gain(self, rest: Expr, coefficient: Any) -> None:
        if total := self.parts.pop(rest, 0) + coefficient:
            self.parts[rest] = total

    def __add__(self, other: Terms) -> Terms:
        total = Terms(dict(self.parts))
        for rest, coefficient in other.parts.items():
            total._gain(rest, coefficient)
        return total

    def __mul__(self, other: Terms | int) -> Terms:
        if isinstance(other, int):
            return Terms({rest: c * other for rest, c in self.parts.items() if other})
        total = Terms({})
        spend(1)
        for first, a in self.parts.items():
            for second, b in other.parts.items():
                c = a * b
                spend(1 + c.height_bits() / 200)
                if first is S.One or second is S.One:
                    total._gain(second if first is S.One else first, c)
                else:
                    spend(20)
                    extra, rest = (first * second).as_coeff_Mul(rational=True)
                    total._gain(rest, c * fmpq(extra.p, extra.q))
        return total

    def __truediv__(self, k: int) -> Terms:
        return Terms({rest: c / k for rest, c in self.parts.items()})


ZERO, ONE = Terms({}), Terms.of(1)


_MAX_KINDS = 12  # of unlike masses, whose products are too many to write
_FEW_COUNTS = 40
_QUESTION_COST = 400  # of asking a law for one mass, in products


def _padded(series: list[Terms], n: int) -> list[Terms]:
    return series + [ZERO] * (n - len(series))


def _times(a: list[Terms], b: list[Terms], n: int) -> list[Terms]:
    size = min(n, len(a) + len(b) - 1)
    fractions = [[term.fraction for term in series] for series in (a, b)]
    if not any(c is None for series in fractions for c in series):
        first, second = map(fmpq_poly, fractions)
        bits = first.denom().bit_length() + second.denom().bit_length()
        spend(size * (3 + bits / 100))
        return _padded(
            [Terms({S.One: c} if c else {}) for c in first.mul_low(second, n).coeffs()], 1
        )
    total = [ZERO] * size
    rows = [(j, term) for j, term in enumerate(b) if term.parts]
    for i, term in enumerate(a):
        for j, other in rows if term.parts else ():
            if i + j < size:
                total[i + j] += term * other
    return total


class Exact:
    """`method` picks a recursion; with `closed`, no mass may be an open node."""

    def __init__(self, method: str = "auto", closed: bool = False) -> None:
        self.method, self.closed = method, closed

    def masses(self, node: Node, n: int) -> list[Terms]:
        spend(n)
        return _padded(self._series(node, n), n)

    def _term(self, value: Expr | None) -> Terms:
        if value is None or value.has(S.NaN, S.ComplexInfinity, S.Infinity):
            raise TooLong
        if self.closed and value.has(NumericNode):
            raise TooLong
        return Terms.of(value)

    def _series(self, node: Node, n: int) -> list[Terms]:
        match node:
            case Table(indices, masses):
                series = [ZERO] * min(n, indices[-1] + 1)
                spend(30 + len(series))
                for k, mass in zip(indices, masses, strict=True):
                    if k < n:
                        series[k] += self._term(mass)
                return series
            case Single():
                return self._single(node, length(node, n))
            case Spread(part, stride, shift):
                if not node.needed(n):
                    return [ZERO]
                inner = self._series(part, node.needed(n))
                series = [ZERO] * (shift + stride * (len(inner) - 1) + 1)
                series[shift::stride] = inner
                return series
            case Total(parts):
                spend(30 * len(parts))
                return in_pairs([self._series(part, n) for part in parts], partial(_times, n=n))
            case Blend(parts, weights):
                found = [self._series(part, n) for part in parts]
                total = [ZERO] * max(map(len, found))
                for series, weight in zip(found, map(self._term, weights), strict=True):
                    for k, term in enumerate(series):
                        total[k] += weight * term
                return total
            case Random(count, part):
                return self._compounded(count, self._series(part, n), n)

    def _single(self, node: Single, n: int) -> list[Terms]:
        spend(n * _QUESTION_COST)
        if not has_only_a_pgf(node.law):
            found: list[Terms] = []
            kinds: set[Expr] = set()
            for k in range(n):
                found.append(self._term(q.PMF(node.law, node.origin + k * node.step)))
                kinds.update(found[-1].parts)
                if self.closed and len(kinds) > _MAX_KINDS and not node.law.free_symbols:
                    raise TooLong
            return found
        slope, series = S(pgf_formula(node.law)), []
        for k in range(int(node.origin + node.step * (n - 1)) + 1):
            slope = sp.expand_mul(slope.diff(Z) / k) if k else slope
            spend(30 * slope.count_ops())
            series.append(self._term(tidy(substitute(slope, {Z: S.Zero}))))
        return series[int(node.origin) :: int(node.step)]

    def _compounded(self, count: Distribution, f: list[Terms], n: int) -> list[Terms]:
        if isinstance(count, Constant):
            return self._power(f, count.values[0], n)
        base, factor = unmodified(count)
        f0 = f[0].expression()
        if base is not count:
            rest = self._compounded(base, f, n)[1:]
            return [self._term(generating(count, f0)), *(self._term(factor) * g for g in rest)]
        constants = None if self.method == "convolution" else recursion_constants(count)
        if constants is None or (constants[0].is_negative and f0 == 0) or is_bounded(count, 1):
            return self._over_the_count(count, f, n)
        scale = self._term(1 / tidy(1 - constants[0] * f0))
        a, b, c = (self._term(constant) * scale for constant in constants)
        return recursion(f, a, b, c, self._term(generating(count, f0)), n, ZERO)

    def _power(self, f: list[Terms], copies: Expr, n: int) -> list[Terms]:
        if not copies.is_Integer:
            return self._over_the_count(Constant(copies), f, n)
        if self.method not in ("de_pril", "panjer"):
            return by_squaring(f, int(copies), partial(_times, n=n))
        first = next((k for k, term in enumerate(f) if term.parts), n)
        shift = first * int(copies)
        if shift >= n:
            return [ZERO]
        f = [Terms.of(f[first].expression()), *f[first + 1 :]]
        scale = self._term(1 / f[0].expression())
        start = self._term(power(f[0].expression(), copies))
        size = min(n - shift, (len(f) - 1) * int(copies) + 1)
        series = recursion(f, scale * -1, scale * int(copies + 1), ZERO, start, size, ZERO)
        return [ZERO] * shift + series

    def _over_the_count(self, count: Distribution, f: list[Terms], n: int) -> list[Terms]:
        """The Taylor series of the count's pgf about the mass of a zero claim."""
        f0, most = f[0].expression(), support_of(count)[1]
        total, rest, powers = [ZERO] * n, [ZERO, *f[1:]], [ONE]
        for k in range(min(n, int(most) + 1) if most.is_Integer else n):
            if not any(term.parts for term in powers):
                break
            spend(_QUESTION_COST)
            is_short = most.is_Integer and most <= _FEW_COUNTS  # a pgf may be a long quotient
            slope = None if is_short and f0 != 0 else pgf_derivative(count, k, f0)
            if slope is None and most.is_Integer:
                spend(_QUESTION_COST * int(most))
                shares = (
                    sp.ff(j, k) * power(f0, j - k) * q.PMF(count, j) for j in range(k, most + 1)
                )
                slope = sp.Add(*shares)
            weight = self._term(None if slope is None else slope / factorial(k))
            for j, term in enumerate(powers):
                total[j] += weight * term
            powers = _times(powers, rest, n)
        return total
