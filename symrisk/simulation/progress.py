"""A progress bar for long work."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

DELAY_SECONDS = 1.0


@contextmanager
def progress_bar(total: int, unit: str, show: bool | None = None) -> Iterator[Callable[[int], Any]]:
    """Give a function to call with each amount of work done.

    The bar goes to standard error. By default it shows only on a terminal, and only once the
    work has taken a second.
    """
    on_terminal = getattr(sys.stderr, "isatty", bool)()
    if not (on_terminal if show is None else show):
        yield lambda amount: None
        return
    from tqdm import tqdm

    delay = 0 if show else DELAY_SECONDS
    with tqdm(
        total=total, unit=f" {unit}", unit_scale=total > 9999, delay=delay, leave=False
    ) as bar:
        yield bar.update
