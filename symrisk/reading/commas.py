"""Commas that separate arguments, but may have been meant to group thousands: `f(1,500)`."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from symrisk.reading.tokens import Token

_LEADING_GROUP = re.compile(r"[1-9][0-9]{0,2}")
_LATER_GROUP = re.compile(r"[0-9]{3}(?:\.[0-9]*)?")


class CommaWarning(UserWarning):
    """Text was read as several numbers where one may have been meant."""


def grouped_numbers(tokens: Sequence[Token], commas: Sequence[int]) -> tuple[str, ...]:
    """The runs such as "1,500" round the commas at some positions."""
    runs: list[str] = []
    last = None
    for index in commas:
        left, comma, right = tokens[index - 1 : index + 2]
        if comma.spaced or right.spaced or not _LATER_GROUP.fullmatch(right.text):
            continue
        if last == index - 2 and left.text.isdigit():
            runs[-1], last = f"{runs[-1]},{right.text}", index
        elif _LEADING_GROUP.fullmatch(left.text):
            runs, last = [*runs, f"{left.text},{right.text}"], index
    return tuple(runs)


def warn_of_commas(runs: Sequence[str], place: str, fits: Callable[[int], bool]) -> None:
    """Warn of the runs, if `fits(n)` says that the text makes sense with n items fewer."""
    if any(map(fits, range(1, "".join(runs).count(",") + 1))):
        for run in runs:
            groups = run.split(",")
            warnings.warn(
                f"{run} in {place} is read as the separate numbers {' and '.join(groups)}; "
                f"write {''.join(groups)} if you mean one number, or else {', '.join(groups)}",
                CommaWarning,
                stacklevel=2,
            )


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gives a list that takes the text of each `CommaWarning` in the block, once."""
    found: list[str] = []
    with warnings.catch_warnings():
        warnings.simplefilter("always", CommaWarning)
        show = warnings.showwarning

        def collect(message: Warning | str, *details: object) -> None:
            if not isinstance(message, CommaWarning):
                show(message, *details)  # type: ignore[arg-type]
            elif str(message) not in found:
                found.append(str(message))

        warnings.showwarning = collect  # type: ignore[assignment]
        yield found
