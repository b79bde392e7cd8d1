"""Calling the library on behalf of a text, and explaining a call that does not fit."""

from __future__ import annotations

import inspect
import numbers
from typing import Any

import numpy as np
import sympy as sp

from symrisk.core import Distribution
from symrisk.errors import LimitError, ParameterError, SymriskError
from symrisk.reading.formula_methods import METHODS
from symrisk.reading.tokens import quoted
from symrisk.reading.vocabulary import suggestion
from symrisk.symbolic.exact import exact

MAX_ARRAY_SIZE = 100_000


def as_plain(value: Any) -> Any:
    """Arrays as lists, and whole numbers as SymPy's, so that arithmetic on them stays exact."""
    if isinstance(value, np.ndarray | np.generic):
        if value.size > MAX_ARRAY_SIZE:
            raise LimitError(f"the result has over {MAX_ARRAY_SIZE:,} entries; use Python for it")
        value = value.tolist()
    if isinstance(value, list):
        return [as_plain(item) for item in value]
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    return exact(value) if is_whole else value


def call(function: Any, name: str, args: list[Any], keywords: dict[str, Any]) -> Any:
    """`function(*args, **keywords)`, raising only SymriskError for arguments that do not fit."""
    try:
        if getattr(function, "func", function) in METHODS.values():
            return function(*args, **keywords)
        return as_plain(_exactly(function, dict(enumerate(args)) | keywords))
    except SymriskError:
        raise
    except (RecursionError, MemoryError, OverflowError):
        raise LimitError(f"{name} was given a problem too large for it; make it smaller") from None
    except (TypeError, ValueError, AttributeError, LookupError, ArithmeticError) as error:
        problem = _misfit(function, name, args, keywords)
        raise ParameterError(problem or f"{name} cannot take these arguments: {error}") from error


def _exactly(function: Any, arguments: dict[Any, Any]) -> Any:
    """The library answers a list of points in floats; text gets the exact answer at each."""
    lists = [key for key, value in arguments.items() if isinstance(value, list)]
    if len(lists) != 1 or not inspect.ismethod(function) or function.__name__ == "sample":
        return _apply(function, arguments)
    points = arguments[lists[0]]
    if not isinstance(function.__self__, Distribution):  # a vector's list is one point
        result = _apply(function, arguments)
        if not (isinstance(result, np.ndarray) and result.shape == (len(points),)):
            return result
    return [_exactly(function, arguments | {lists[0]: point}) for point in points]


def _apply(function: Any, arguments: dict[Any, Any]) -> Any:
    # Counts and sizes reach the library as they would from Python.
    plain = {key: int(v) if isinstance(v, sp.Integer) else v for key, v in arguments.items()}
    args = [value for key, value in plain.items() if isinstance(key, int)]
    return function(*args, **{key: value for key, value in plain.items() if isinstance(key, str)})


def _misfit(function: Any, name: str, args: list[Any], keywords: dict[str, Any]) -> str | None:
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return None
    parameters = signature.parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    shown = [p.name if p.default is p.empty else f"{p.name}=" for p in named]
    usage = f"{name}({', '.join(shown)})"
    if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
        for keyword in keywords:
            if keyword not in signature.parameters:
                hint = suggestion(keyword, signature.parameters)
                return f"{usage} has no argument {quoted(keyword)}{hint}"
    try:
        signature.bind(*args, **keywords)
    except TypeError as mismatch:
        return f"{mismatch}; write {usage}"
    return None
