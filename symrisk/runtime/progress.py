"""One line on a terminal that shows a long computation going on, and is erased when it ends."""

from __future__ import annotations

import math
import os
import sys
import threading
from contextlib import suppress
from typing import TextIO

QUIET_SECONDS = 2.0  # of CPU; a shorter computation shows nothing
_REDRAW_SECONDS = 0.25
_USUAL_WIDTH = 80


def _terminal() -> TextIO | None:
    with suppress(AttributeError, OSError, ValueError):  # it may be None, closed or a stand-in
        if sys.stderr.isatty() and os.environ.get("TERM") != "dumb":
            return sys.stderr
    return None


def _width(stream: TextIO) -> int:
    """A line that wrapped could not be erased."""
    with suppress(AttributeError, OSError, ValueError):
        return (os.get_terminal_size(stream.fileno()).columns or _USUAL_WIDTH) - 1
    return _USUAL_WIDTH - 1


class Progress:
    """The line of one public call. Times are by the clock of the work limit."""

    def __init__(self, start: float) -> None:
        self.start, self.shown, self.process = start, "", os.getpid()
        self.stream: TextIO | None = None
        #: When the line is next drawn. Until then, it costs one comparison.
        self.due = start + QUIET_SECONDS
        #: The numerical method that was last entered.
        self.method = ""
        self.limit: float | None = None

    def begin_part(self, now: float, seconds: float) -> None:
        """A part with a work limit of its own begins. Late in a call, it is not the call's."""
        self.limit = seconds if now - self.start < QUIET_SECONDS else None

    def draw(self, now: float) -> None:
        # Threads and forked workers would overwrite one another.
        is_main = threading.current_thread() is threading.main_thread()
        self.stream = _terminal() if is_main and os.getpid() == self.process else None
        self.due = math.inf if self.stream is None else now + _REDRAW_SECONDS
        if self.stream is not None:
            limit = "" if self.limit is None else f" of {self.limit:.0f}"
            text = f"symrisk: {now - self.start:.0f}{limit} s, {self.method or 'computing'}"
            self._write(text[: _width(self.stream)])

    def erase(self) -> None:
        if self.shown and self.stream is not None:
            self._write("")

    def _write(self, text: str) -> None:
        """Spaces cover the last line, since not every console knows the code that erases one."""
        with suppress(OSError, ValueError):
            end = "" if text else "\r"
            print(f"\r{text:<{len(self.shown)}}", end=end, file=self.stream, flush=True)
        self.shown = text
