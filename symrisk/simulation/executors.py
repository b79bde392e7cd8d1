"""Work spread over any `concurrent.futures.Executor`, with its results in order."""

from __future__ import annotations

import pickle
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from symrisk.errors import ParameterError

T = TypeVar("T")

MAX_PENDING = 256


def check_executor(executor: Any, work: Any = None) -> None:
    """Refuse what is no executor, and work that a process pool could not be sent."""
    if executor is None:
        return
    if isinstance(executor, type) or not callable(getattr(executor, "submit", None)):
        raise ParameterError(
            f"executor is {str(executor)[:60]!r}; give a concurrent.futures.Executor, "
            "such as ProcessPoolExecutor()"
        )
    from concurrent.futures import ProcessPoolExecutor

    if isinstance(executor, ProcessPoolExecutor):
        try:
            pickle.dumps(work)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise ParameterError(
                f"a process pool cannot be sent this work ({error}); "
                "use a SymPy expression, or a function defined at the top of a module"
            ) from None


def in_order(
    function: Callable[..., T], tasks: Iterable[tuple[Any, ...]], executor: Any = None
) -> Iterator[T]:
    """`function(*task)` for each task, here or on the executor.

    Only so many tasks are pending at a time, and those are cancelled if the caller stops early.
    """
    check_executor(executor, function)
    if executor is None:
        yield from (function(*task) for task in tasks)
        return
    pending: deque[Any] = deque()
    try:
        for task in tasks:
            pending.append(executor.submit(function, *task))
            if len(pending) >= MAX_PENDING:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()
