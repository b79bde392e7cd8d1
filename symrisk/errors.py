"""The errors that symrisk raises on purpose."""

from __future__ import annotations

from typing import Any


class SymriskError(Exception):
    """Base of every error that symrisk raises on purpose."""


class ParameterError(SymriskError, ValueError):
    """A parameter or an argument breaks a condition."""


class ParseError(SymriskError, ValueError):
    """Text or a file cannot be read."""


class UndefinedError(SymriskError):
    """The quantity does not exist, such as a CTE with nothing above the VaR."""


class LimitError(SymriskError):
    """The input is past a stated limit of size or nesting."""


class PrecisionError(SymriskError):
    """The digits asked for cannot be had.

    `value` is the best value found, or None, and `digits` is how many of its
    significant digits hold.
    """

    def __init__(self, message: str, value: Any = None, digits: int = 0) -> None:
        super().__init__(message)
        self.value = value
        self.digits = digits
