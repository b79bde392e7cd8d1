"""Text in a CSV cell that a spreadsheet leaves alone."""

from __future__ import annotations

import re

_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
# Spreadsheets turn these into truth values, dates and amounts although they start with a letter.
_CONVERTED = re.compile(
    rf"(?:true|false)\s*$|(?:{_MONTHS})[a-z]*[-./ ]*[0-9]|[a-z]{{1,3}}[$ ]+[0-9][0-9.,]*$|sep=",
    re.IGNORECASE,
)


def protect_cell(text: str) -> str:
    """The text, after an apostrophe if a spreadsheet would take it for a formula, number or date.

    The result still needs the quoting that `csv.writer` gives it.

    >>> [protect_cell(text) for text in ("=1+1", "1/2", "exp(-x)")]
    ["'=1+1", "'1/2", 'exp(-x)']
    """
    is_safe = not text or (text[0].isalpha() and not _CONVERTED.match(text))
    return text if is_safe else f"'{text}"


def restore_cell(cell: str) -> str:
    """The text that `protect_cell` was given."""
    rest = cell[1:]
    return rest if cell.startswith("'") and protect_cell(rest) == cell else cell
