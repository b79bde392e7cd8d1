"""SymPy's open-ended algorithms under a work limit.

Work is counted in Python calls, by a hook of the thread. So the limit holds in threads and on
Windows, and does not depend on the machine's speed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from inspect import CO_GENERATOR
from typing import Any, TypeVar

import sympy as sp
from sympy import Expr
from sympy.core.cache import clear_cache

from symrisk.errors import SymriskError
from symrisk.symbolic.interruption import can_stop_at, leaving_no_trace

DEFAULT_CALLS = 3_000_000  # one to three seconds
_CALLS_BETWEEN_TRIES = 101  # a prime, so that a loop cannot always be met at the same place

T = TypeVar("T")


class _OutOfCalls(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def _free_hook() -> tuple[Callable[[Any], None], Any]:
    """How to set a hook that no profiler has, and what to put back afterwards."""
    profiler = sys.getprofile()
    if profiler is None or getattr(profiler, "__module__", None) == __name__:
        return sys.setprofile, profiler
    return sys.settrace, sys.gettrace()


def _lets_errors_out(frame: Any) -> bool:
    """A hook can raise only once, and a closing generator or a callback would swallow that."""
    is_ours = frame.f_globals.get("__name__", "").startswith(("sympy", "mpmath", "symrisk"))
    return is_ours and not frame.f_code.co_flags & CO_GENERATOR


def _counted(work: Callable[[], T], calls: int) -> T:
    caller = sys._getframe()

    def count(frame: Any, event: str, arg: Any) -> None:
        nonlocal calls
        if event == "call":
            calls -= 1
            if calls < 0:
                if _lets_errors_out(frame) and can_stop_at(frame, caller):
                    raise _OutOfCalls
                calls = _CALLS_BETWEEN_TRIES

    set_hook, previous = _free_hook()
    try:
        set_hook(count)
        return work()
    finally:
        set_hook(previous)


def bounded(work: Callable[[], T], calls: int = DEFAULT_CALLS) -> T | None:
    """The result of `work()`, or None if it fails or uses more than so many calls.

    What SymPy has cached or imported saves it calls. So each attempt starts with an empty cache,
    and one that ran out while it imported is made again: earlier work then changes no answer.
    """
    while True:
        modules = len(sys.modules)
        clear_cache()
        try:
            return leaving_no_trace(lambda: _counted(work, calls))
        except _OutOfCalls:
            if len(sys.modules) == modules:
                return None
        except SymriskError:
            raise
        except Exception:  # SymPy fails in many ways, and each means "no formula"
            return None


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
