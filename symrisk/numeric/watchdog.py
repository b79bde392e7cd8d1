"""The last guard against a hang: it stops a thread that is stuck in SymPy's own code.

Building an expression makes SymPy ask for signs and roots, in loops that never call
`check_work`. A profile hook would slow every call, and a signal works only in the main thread,
so a helper thread raises an exception in the late one, as Ctrl-C would.
"""

from __future__ import annotations

import ctypes
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import TypeVar

from symrisk.numeric.precision import OutOfWork, current_ledger

GRACE_SECONDS = 5.0
_TICK_SECONDS = 0.5

T = TypeVar("T")


class _Overdue(BaseException):
    """Not an Exception, so that SymPy's own handlers let it through."""


def _interrupt(thread: int) -> None:
    # It arrives at the thread's next call. Never withdraw one: under a profile hook,
    # Python 3.11 then loops for ever.
    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(_Overdue))


def _places() -> dict[int, tuple[int, int]]:
    """Where each other thread is. One that waits stays in its place."""
    frames = sys._current_frames()
    del frames[threading.get_ident()]
    return {thread: (id(frame.f_code), frame.f_lasti) for thread, frame in frames.items()}


class _Watch:
    def __init__(self) -> None:
        self.lock = threading.Lock()
        #: The CPU seconds that each watched thread has left.
        self.left: dict[int, float] = {}
        self.running = False

    def add(self, thread: int, seconds: float) -> None:
        with self.lock:
            self.left[thread] = seconds
            if not self.running:
                threading.Thread(target=self._run, name="symrisk watchdog", daemon=True).start()
                self.running = True

    def remove(self, thread: int) -> None:
        with self.lock:
            self.left.pop(thread, None)

    def _run(self) -> None:
        before = _places()
        while True:
            start = time.process_time()
            time.sleep(_TICK_SECONDS)
            spent, now = time.process_time() - start, _places()
            # There is no portable clock of another thread, so the busy ones share the time.
            # If none has moved, the time went into one long call in C.
            moved = {thread for thread in now if now[thread] != before.get(thread)}
            busy, before = moved or set(now), now
            with self.lock:
                for thread in busy & self.left.keys():
                    self.left[thread] -= spent / len(busy)
                    if self.left[thread] <= 0:
                        _interrupt(thread)
                if not self.left:
                    self.running = False
                    return


_watch = _Watch()
if hasattr(os, "register_at_fork"):  # a child has no helper thread, and perhaps a held lock
    os.register_at_fork(after_in_child=_watch.__init__)  # type: ignore[misc]


def watched(work: Callable[[], T]) -> T:
    """`work()`, ended by force a little after the work limit has passed."""
    thread = threading.get_ident()
    if thread in _watch.left:
        return work()
    seconds = max(current_ledger().deadline - time.thread_time(), 0) + GRACE_SECONDS
    try:
        try:
            _watch.add(thread, seconds)
            return work()
        finally:
            _watch.remove(thread)
    except _Overdue:
        _watch.remove(thread)  # it may have arrived during the first removal
        raise OutOfWork("it would take too long") from None
