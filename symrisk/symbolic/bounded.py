"""SymPy's open-ended algorithms under a work limit.

Work is counted in Python calls by a profile hook. That is per thread and needs no signal,
so the limit holds in threads and on Windows, and does not depend on the machine's speed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any, TypeVar

import sympy as sp
from sympy import Expr

from symrisk.errors import SymriskError

DEFAULT_CALLS = 3_000_000  # one to three seconds

T = TypeVar("T")


class _OutOfWork(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def _is_importing(frame: Any, caller: Any) -> bool:
    """Whether an import is under way between two frames. Stopping it leaves half a module."""
    while frame is not None and frame is not caller:
        if frame.f_code.co_name == "<module>":
            return True
        frame = frame.f_back
    return False


def bounded(work: Callable[[], T], calls: int = DEFAULT_CALLS) -> T | None:
    """The result of `work()`, or None if it fails or uses more than so many calls."""
    remaining, caller = calls, sys._getframe()

    def count(frame: Any, event: str, arg: Any) -> None:
        nonlocal remaining
        if event == "call":
            remaining -= 1
            # Python drops the hook once it raises, so raise only where nothing swallows it:
            # not in a generator that is being closed, a finaliser or an import.
            if remaining < 0 and not frame.f_code.co_flags & 0x20:
                name = frame.f_globals.get("__name__", "")
                if name.startswith(("sympy", "mpmath", "symrisk")):
                    if not _is_importing(frame, caller):
                        raise _OutOfWork
                    remaining = 10_000

    previous = sys.getprofile()
    try:
        sys.setprofile(count)
        try:
            return work()
        finally:
            sys.setprofile(None)
    except SymriskError:
        raise
    except (_OutOfWork, Exception):  # SymPy fails in many ways, and each means "no formula"
        return None
    finally:
        sys.setprofile(previous if callable(previous) else None)


def simplify(expr: Expr, calls: int = DEFAULT_CALLS) -> Expr:
    """`sympy.simplify`, or the expression unchanged."""
    result = bounded(lambda: sp.simplify(expr), calls)
    return expr if result is None else result


def integrate(expr: Expr, *limits: Any, calls: int = DEFAULT_CALLS) -> Expr | None:
    """`sympy.integrate`, or None. SymPy's integrals can be wrong: check them numerically."""
    result = bounded(lambda: sp.integrate(expr, *limits), calls)
    return None if result is None or result.has(sp.Integral, sp.nan, sp.zoo) else result


def limit(
    expr: Expr, x: Expr, point: Any, direction: str = "+", calls: int = DEFAULT_CALLS
) -> Expr | None:
    """`sympy.limit`, or None."""
    result = bounded(lambda: sp.limit(expr, x, point, direction), calls)
    return None if result is None or result.has(sp.Limit, sp.AccumBounds, sp.nan) else result


def solve(equation: Expr, x: Expr, calls: int = DEFAULT_CALLS) -> list[Expr] | None:
    """`sympy.solve`, or None."""
    return bounded(lambda: list(sp.solve(equation, x)), calls)
