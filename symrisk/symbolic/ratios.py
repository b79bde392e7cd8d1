"""Rational functions in FLINT's polynomials, read from SymPy expressions and written back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import fmpq, fmpq_mpoly_ctx
from sympy import Expr, S

from symrisk.symbolic.held import exp

MAX_DEGREE = 200
_MAX_PRODUCT_TERMS = 100_000
_MAX_GENERATORS = 40
_MAX_COEFFICIENT_BITS = 60_000


class NotRational(Exception):
    """The expression is of another kind, or too large."""


def _times(a: Any, b: Any) -> Any:
    if len(a) * len(b) > _MAX_PRODUCT_TERMS or a.degrees()[0] + b.degrees()[0] > MAX_DEGREE:
        raise NotRational
    return a * b


class Ratio:
    """A quotient of two polynomials, in lowest terms."""

    __slots__ = ("bottom", "top")

    def __init__(self, top: Any, bottom: Any = None) -> None:
        if bottom is None:
            bottom = top.context().constant(1)
        else:
            common = top.gcd(bottom) * bottom.leading_coefficient()
            top, bottom = top / common, bottom / common
        self.top, self.bottom = top, bottom

    def _lift(self, other: Any) -> Ratio:
        return other if isinstance(other, Ratio) else Ratio(self.top.context().constant(other))

    def __bool__(self) -> bool:
        return not self.top.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(-self.top, self.bottom)

    def __add__(self, other: Any) -> Ratio:
        other = self._lift(other)
        common = self.bottom.gcd(other.bottom)
        mine, theirs = self.bottom / common, other.bottom / common
        return Ratio(_times(self.top, theirs) + _times(other.top, mine), _times(mine, other.bottom))

    def __sub__(self, other: Any) -> Ratio:
        return self + -other

    def __mul__(self, other: Any) -> Ratio:
        other = self._lift(other)
        return Ratio(_times(self.top, other.top), _times(self.bottom, other.bottom))

    def __truediv__(self, other: Any) -> Ratio:
        return self * self._lift(other) ** -1

    def __pow__(self, n: int) -> Ratio:
        if n < 0:
            if not self:
                raise NotRational
            return Ratio(self.bottom, self.top) ** -n
        parts = (self.top, self.bottom)
        height = max(c.height_bits() for part in parts for c in part.coeffs())
        if (
            n * height > _MAX_COEFFICIENT_BITS
            or n * max(p.degrees()[0] for p in parts) > MAX_DEGREE
        ):
            raise NotRational
        result = self._lift(1)
        for bit in bin(n)[2:]:
            result = result * result * self if bit == "1" else result * result
        return result


def rational(number: Any) -> Expr:
    """An `fmpq` as a SymPy number."""
    return sp.Rational(int(number.p), int(number.q))


class Field:
    """The rational functions of `s`, of some delays exp(-a*s), and of parameters.

    Whatever is free of `s` and is not a sum, product or whole power counts as a parameter.
    """

    def __init__(self, exprs: Sequence[Expr], s: Expr) -> None:
        self.s = s
        self._delays: set[Expr] = set()
        self._parameters: set[Expr] = set()
        for expr in exprs:
            self._scan(expr)
        self.delays = sorted(self._delays, key=sp.default_sort_key)
        self.parameters = sorted(self._parameters, key=sp.default_sort_key)
        self.symbols = [s, *[sp.exp(-a * s) for a in self.delays], *self.parameters]
        if len(self.symbols) > _MAX_GENERATORS:
            raise NotRational
        self.context = fmpq_mpoly_ctx.get(("v", len(self.symbols)), "lex")
        self._read = {
            symbol: Ratio(generator)
            for symbol, generator in zip(self.symbols, self.context.gens(), strict=True)
        }

    def _exponent(self, expr: Expr) -> tuple[Expr, Expr]:
        """b and a, for exp(b - a*s)."""
        slope = expr.args[0].diff(self.s)
        if slope.has(self.s, sp.I):
            raise NotRational
        return expr.args[0].xreplace({self.s: S.Zero}), -slope

    def _scan(self, expr: Expr) -> None:
        if expr.is_Add or expr.is_Mul:
            for arg in expr.args:
                self._scan(arg)
        elif expr.is_Pow and expr.exp.is_Integer:
            self._scan(expr.base)
        elif self.s not in expr.free_symbols:
            if expr.has(sp.I) or expr.is_finite is False or expr is S.NaN:
                raise NotRational
            if not expr.is_Rational:
                self._parameters.add(expr)
        elif isinstance(expr, sp.exp):
            offset, delay = self._exponent(expr)
            self._scan(exp(offset))
            self._delays.add(delay)
        elif expr != self.s:
            raise NotRational

    def read(self, expr: Expr) -> Ratio:
        if expr not in self._read:
            self._read[expr] = self._from_parts(expr)
        return self._read[expr]

    def _from_parts(self, expr: Expr) -> Ratio:
        if expr.is_Rational:
            return Ratio(self.context.constant(fmpq(expr.p, expr.q)))
        if expr.is_Pow:
            return self.read(expr.base) ** int(expr.exp)
        if isinstance(expr, sp.exp):
            offset, delay = self._exponent(expr)
            return self.read(exp(offset)) * self._read[self.symbols[1 + self.delays.index(delay)]]
        total, *others = map(self.read, expr.args)
        for other in others:
            total = total + other if expr.is_Add else total * other
        return total

    def by_delay(self, ratio: Ratio) -> dict[Expr, Ratio]:
        """For each a, the rational function that multiplies exp(-a*s)."""
        stop = 1 + len(self.delays)

        def grouped(polynomial: Any) -> dict[Expr, Any]:
            groups: dict[tuple[int, ...], dict[Any, Any]] = {}
            for powers, coefficient in polynomial.terms():
                rest = (powers[0], *[0] * (stop - 1), *powers[stop:])
                groups.setdefault(tuple(map(int, powers[1:stop])), {})[rest] = coefficient
            sums: dict[Expr, Any] = {}
            for counts, terms in groups.items():
                delay = sp.Add(*[n * a for n, a in zip(counts, self.delays, strict=True)])
                sums[delay] = self.context.from_dict(terms) + sums.get(delay, 0)
            return {delay: part for delay, part in sums.items() if not part.is_zero()}

        bottoms = grouped(ratio.bottom)
        if len(bottoms) != 1:
            raise NotRational
        ((advance, bottom),) = bottoms.items()
        return {a - advance: Ratio(top, bottom) for a, top in grouped(ratio.top).items()}

    def coefficients(self, polynomial: Any) -> list[Any]:
        """The polynomials that multiply 1, s, s**2, ..."""
        groups: list[dict[Any, Any]] = [{} for _ in range(polynomial.degrees()[0] + 1)]
        for powers, coefficient in polynomial.terms():
            groups[powers[0]][(0, *powers[1:])] = coefficient
        return [self.context.from_dict(group) for group in groups]

    def expanded(self, polynomial: Any) -> Expr:
        return sp.Add(
            *[
                sp.Mul(
                    rational(c), *[v ** int(n) for v, n in zip(self.symbols, powers, strict=True)]
                )
                for powers, c in polynomial.terms()
            ]
        )

    def factored(self, ratio: Ratio) -> Expr:
        content, factors = fmpq(1), []
        for polynomial, sign in ((ratio.top, 1), (ratio.bottom, -1)):
            constant, parts = polynomial.factor()
            content *= constant**sign
            factors += [self.expanded(part) ** (sign * int(n)) for part, n in parts]
        for index, factor in enumerate(factors):  # b - a reads better than -(a - b)
            base, n = factor.as_base_exp()
            if (
                content < 0
                and base.is_Add
                and n.is_odd
                and any(term.could_extract_minus_sign() for term in base.args)
            ):
                content, factors[index] = -content, (-base) ** n
        return sp.Mul(rational(content), *factors)


def polynomials(expr: Expr, s: Expr) -> tuple[Field, Ratio] | None:
    """The expression as a quotient of polynomials in s, if it is one."""
    try:
        field = Field([expr], s)
        return None if field.delays else (field, field.read(expr))
    except NotRational:
        return None
