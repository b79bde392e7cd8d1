"""What surrounds every public call: standard settings, the work limit, and only our own errors."""

from __future__ import annotations

import decimal
import inspect
import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from contextvars import ContextVar, copy_context
from functools import partial, wraps
from importlib import import_module
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
import sympy as sp
from sympy import Basic

from symrisk.errors import LimitError, SymriskError
from symrisk.runtime.caching import cached_property
from symrisk.runtime.interruption import SympySettings
from symrisk.runtime.watchdog import is_watched, watched
from symrisk.runtime.work import (
    WORK_SECONDS,
    deadline,
    new_ledger,
    start_progress,
    working_precision,
)

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])

#: The limit of a call that is as long as the user makes it: an array, a sample or a table.
#: Each question and each evaluation within it has the usual limit.
EACH_PART = math.inf
#: The limit of a call that asks a question and then checks or explains its answer.
SEVERAL_QUESTIONS = 3 * WORK_SECONDS

# Spelt out, since a program can change the context that `decimal.Context()` copies.
_DECIMALS = decimal.Context(
    prec=28,
    rounding=decimal.ROUND_HALF_EVEN,
    Emin=-999_999,
    Emax=999_999,
    capitals=1,
    clamp=0,
    flags=[],
    traps=[decimal.InvalidOperation, decimal.DivisionByZero, decimal.Overflow],
)
_SYMPY = SympySettings()
_OPERATORS = ("__new__", "__call__", "__neg__", "__truediv__") + tuple(
    f"__{side}{name}__" for name in ("add", "sub", "mul") for side in ("", "r")
)

_is_inside: ContextVar[bool] = ContextVar("inside a public call", default=False)


def is_array(value: Any) -> bool:
    if isinstance(value, list | tuple | range):
        return True
    return not isinstance(value, sp.Basic | np.generic) and hasattr(value, "__array__")


def _is_users_code(value: Any) -> bool:
    return callable(value) and not isinstance(getattr(value, "__self__", value), Basic)


def under_guard(work: Callable[[], T], seconds: float | None = None) -> T:
    """`work()` as a public call. Within another, it shares that one's limit or shortens it."""
    if not _is_inside.get():
        return copy_context().run(_from_outside, work, seconds)
    if seconds == EACH_PART:
        return work()
    end = deadline()
    if seconds is None and end is not None and is_watched(end):
        return work()
    is_new = seconds is not None or end is None
    with working_precision(None), new_ledger(seconds) if is_new else nullcontext():
        end = cast(float, deadline())
        return work() if is_watched(end) else watched(work, end)


def _from_outside(work: Callable[[], T], seconds: float | None) -> T:
    _is_inside.set(True)
    settings, progress = SympySettings.current(), start_progress()
    try:
        if settings != _SYMPY:
            _SYMPY.apply()
        # Overflow and nan are met on purpose: each double carries an error, which shows them.
        with decimal.localcontext(_DECIMALS), np.errstate(all="ignore"):
            return under_guard(work, seconds)
    except (SymriskError, Warning, OSError):  # the last two are the user's filters and files
        raise
    except RecursionError:
        raise LimitError("the model or the formula is nested too deeply") from None
    except MemoryError:
        raise LimitError("there is not enough memory for this") from None
    except Exception as error:
        if _is_wrong_call(error, work):
            raise
        raise SymriskError(
            f"symrisk has no answer, since a step failed ({type(error).__name__}: "
            f"{str(error)[:200]}). If the input is right, this is a fault in symrisk"
        ) from error
    finally:
        progress.erase()
        if settings != _SYMPY:
            settings.apply()


def load(module: str) -> ModuleType:
    """Import a module of symrisk under standard settings, since it may build expressions.

    It takes this thread's turn first. A question imports while it has the turn, and the two locks
    must be taken in one order.
    """
    with working_precision(None):
        return under_guard(partial(import_module, module), EACH_PART)


def _is_wrong_call(error: Exception, work: Callable[[], Any]) -> bool:
    """Whether it is Python's own complaint of a missing or unknown argument."""
    if isinstance(error, TypeError) and isinstance(work, partial):
        try:
            inspect.signature(work.func).bind(*work.args, **work.keywords)
        except TypeError:
            return True
    return False


def _listed(value: Any) -> Any:
    """An iterator may wait for other threads, so it is read before this one takes its turn."""
    return list(value) if isinstance(value, Iterator) else value


def _guard(function: F, limit: Callable[[tuple[Any, ...]], float | None]) -> F:
    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        end = deadline()
        if end is not None and _is_inside.get() and is_watched(end):
            return function(*args, **keywords)
        seconds = limit((*args, *keywords.values()))
        if seconds != EACH_PART:
            args, keywords = tuple(map(_listed, args)), {k: _listed(v) for k, v in keywords.items()}
        return under_guard(partial(function, *args, **keywords), seconds)

    call._is_guarded = True  # type: ignore[attr-defined]
    return cast(F, call)


def guarded(function: F) -> F:
    """Make a function a public call, with the usual work limit."""
    return _guard(function, lambda values: None)


def guarded_for(seconds: float) -> Callable[[F], F]:
    """Make a function a public call, with a work limit of its own."""
    return partial(_guard, limit=lambda values: seconds)


def guarded_unless_calling_back(function: F) -> F:
    """As `guarded_for(EACH_PART)`. A function of the user's keeps their settings and its errors."""
    own = guarded_for(EACH_PART)(function)

    @wraps(function)
    def call(*args: Any, **keywords: Any) -> Any:
        calls_back = any(map(_is_users_code, (*args, *keywords.values())))
        return (function if calls_back else own)(*args, **keywords)

    call._is_guarded = True  # type: ignore[attr-defined]
    return cast(F, call)


def guard_methods(kind: type[T]) -> type[T]:
    """Make public calls of a class's constructor, operators and public methods."""

    def limit(values: tuple[Any, ...]) -> float | None:
        return EACH_PART if any(map(is_array, values)) else None

    for name, member in list(vars(kind).items()):
        function = member.__func__ if isinstance(member, staticmethod) else member
        is_public = name in _OPERATORS or not name.startswith("_")
        if is_public and isinstance(member, cached_property):
            member.func = guarded(member.func)
        elif is_public and inspect.isfunction(function) and not hasattr(function, "_is_guarded"):
            is_method = function is member
            setattr(
                kind,
                name,
                _guard(function, limit) if is_method else staticmethod(guarded(function)),
            )
    return kind
