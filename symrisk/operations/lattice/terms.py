"""Exact sums of products, with quick arithmetic and a bound on the work."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import sympy as sp
from flint import fmpq
from sympy import Expr, S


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
