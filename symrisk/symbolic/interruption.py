"""Stopping SymPy from outside, without leaving its settings or mpmath's half changed."""

from __future__ import annotations

from collections.abc import Callable
from contextvars import copy_context
from types import FrameType
from typing import NamedTuple, TypeVar

import mpmath
from sympy.core.parameters import global_parameters

T = TypeVar("T")

_UNINTERRUPTIBLE = ("_find_and_load", "<module>", "__enter__", "__exit__", "__del__")


class SympySettings(NamedTuple):
    """How SymPy builds expressions in this thread. The defaults are SymPy's own."""

    evaluate: bool = True
    distribute: bool = True
    exp_is_pow: bool = False

    @classmethod
    def current(cls) -> SympySettings:
        return cls(*(getattr(global_parameters, name) for name in cls._fields))

    def apply(self) -> None:
        """SymPy empties its cache at a change, so nothing built in another mode is met again."""
        for name, value in zip(self._fields, self, strict=True):
            setattr(global_parameters, name, value)


def can_stop_at(frame: FrameType | None, caller: FrameType) -> bool:
    """Whether the frame works for the caller, and is in no import or clean-up."""
    while frame is not None and frame is not caller:
        if frame.f_code.co_name in _UNINTERRUPTIBLE:
            return False
        frame = frame.f_back
    return frame is caller


def leaving_no_trace(work: Callable[[], T]) -> T:
    """`work()`, after which the settings are as before, wherever it was stopped."""
    precision, settings = mpmath.mp.prec, SympySettings.current()
    try:
        return copy_context().run(work)
    except BaseException:
        mpmath.mp.prec = precision
        settings.apply()
        raise
