"""From an exact expression to digits that are right, or to a refusal."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from sys import float_info
from typing import Any, overload

import mpmath
import sympy as sp
from flint import acb
from sympy import Expr, S

from symrisk.errors import ParameterError, PrecisionError, UndefinedError
from symrisk.numeric.balls import Ball, is_infinite, to_mpmath
from symrisk.numeric.lambdify import estimate, warn_of_computed_floats
from symrisk.numeric.refinement import SPARE_BITS, bits_for, decimal_text, right_ball, seconds_for
from symrisk.runtime.guard import EACH_PART, guarded_for, under_guard
from symrisk.runtime.work import (
    working_precision,
)
from symrisk.symbolic.exact import at_point, exact

CLOSED_FORM = "closed form"
#: Values for symbols, each given by itself or by its name.
Point = Mapping[Any, Any] | None

_ENDS_GUARD = 200  # so that rounding does not move the ends of a ball
_TIE_BITS = 40  # more, for a value near halfway between two decimals


@dataclass(frozen=True)
class Result:
    """A number with its error.

    `value` is an mpmath number with at least `digits` right digits, and `error` bounds its
    distance from the truth: by proof if `certified`, otherwise by comparison with a second,
    differently tuned computation. `method` says how it was reached.
    """

    value: Any
    error: Any
    certified: bool
    method: str
    digits: int

    def __float__(self) -> float:
        return float(self.value)

    def __complex__(self) -> complex:
        return complex(self.value)

    def __str__(self) -> str:
        return decimal_text(self.value, self.digits)

    def __repr__(self) -> str:
        return (
            f"Result(value={self}, error={mpmath.nstr(self.error, 2)}, "
            f"certified={self.certified}, method={self.method!r})"
        )


def _rounds_one_way(ball: Ball, digits: int, bits: int) -> bool:
    if isinstance(ball, acb) or is_infinite(ball):
        return True
    with working_precision(bits + _ENDS_GUARD):
        ends = {decimal_text(to_mpmath(end), digits) for end in (ball.lower(), ball.upper())}
    return len(ends) == 1


@overload
def evaluate(
    expr: list[Any] | tuple[Any, ...], digits: int = ..., backend: str = ..., *, at: Point = ...
) -> list[Result]: ...
@overload
def evaluate(
    expr: Mapping[Any, Any], digits: int = ..., backend: str = ..., *, at: Point = ...
) -> dict[Any, Result]: ...
@overload
def evaluate(expr: Any, digits: int = ..., backend: str = ..., *, at: Point = ...) -> Result: ...
@guarded_for(EACH_PART)
def evaluate(expr: Any, digits: int = 30, backend: str = "auto", *, at: Point = None) -> Any:
    """The value of an expression, with `digits` right significant digits.

    `at` gives values for its symbols. They are put in exactly, which `subs` does not do with a
    float. A list or a dict of expressions gives the same of results.

    `backend` is "arb" (which "auto" picks), "mpmath", or "numpy" for up to 12 digits. If the
    digits cannot be had, the PrecisionError carries the best value and the digits it holds.

    >>> import symrisk as sr
    >>> from sympy import Symbol
    >>> p = Symbol("p")
    >>> result = sr.evaluate(sr.Gamma(2.5, rate=1).VaR(p), digits=25, at={p: 0.99})
    >>> print(result, result.certified)
    7.543136234694495056322574 True
    """
    if isinstance(expr, Mapping):
        return {key: evaluate(item, digits, backend, at=at) for key, item in expr.items()}
    if isinstance(expr, list | tuple | sp.Tuple):
        return [evaluate(item, digits, backend, at=at) for item in expr]
    bits_for(digits)
    result = _result(under_guard(partial(_number, expr, at)), int(digits), backend)
    return _from_floats(result, expr) if isinstance(expr, Expr) and expr.has(sp.Float) else result


def _number(expr: Any, at: Point) -> Expr:
    """The expression as an exact number, with the values put in."""
    is_undefined = isinstance(expr, float) and math.isnan(expr)
    if not (is_undefined or expr is S.NaN or expr is S.ComplexInfinity):
        expr = exact(expr, "the expression")
        expr = expr if at is None else at_point(expr, at)
    if is_undefined or expr is S.NaN or expr is S.ComplexInfinity:
        raise UndefinedError("the expression has no value here")
    if expr.free_symbols:
        names = sorted(map(str, expr.free_symbols))
        raise ParameterError(
            f"the expression still has symbols ({', '.join(names)}); "
            f"give values with at={{{names[0]}: ...}}"
        )
    return expr


def _from_floats(result: Result, expr: Expr) -> Result:
    held = min(number._prec for number in expr.atoms(sp.Float))
    error = max(result.error, mpmath.ldexp(abs(result.value), 1 - held))
    method = f"{result.method}, from a Float that SymPy may have rounded"
    result = replace(result, error=error, certified=False, method=method)
    if not warn_of_computed_floats(expr):
        return result
    return replace(result, digits=min(result.digits, mpmath.libmp.prec_to_dps(held)))


def _result(expr: Expr, digits: int, backend: str) -> Result:
    bits = bits_for(digits)
    if backend in ("mpmath", "numpy"):
        value, error = under_guard(partial(estimate, expr, digits, backend), seconds_for(bits))
        return Result(value, error, False, f"{backend}, with an error estimate", digits)
    if backend not in ("auto", "arb"):
        raise ParameterError(f"backend is {backend!r}; use 'auto', 'arb', 'mpmath' or 'numpy'")
    ball, ledger = right_ball(expr, bits, SPARE_BITS)
    if not (_rounds_one_way(ball, digits, bits) or expr.is_Rational or ledger.stalled):
        try:
            ball, ledger = right_ball(expr, bits + _TIE_BITS)
        except PrecisionError:
            pass  # the digits hold; only the rounding of the last one stays open
    with working_precision(float_info.mant_dig):
        error = to_mpmath(ball.rad())
    method = ", ".join(ledger.methods) or CLOSED_FORM
    return Result(to_mpmath(ball), error, ledger.certified, method, digits)
