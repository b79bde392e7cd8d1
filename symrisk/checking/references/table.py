"""A reference table, and its text as CSV and JSON."""

from __future__ import annotations

import csv
import io
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from symrisk.checking.references.rounding import Numeral
from symrisk.errors import ParameterError
from symrisk.reading.cells import protect_cell

FORMAT_NAME = "symrisk reference table"
FORMAT_VERSION = 1
#: The columns of a CSV file that follow those of the grid.
FIELDS = ("value", "digits", "certified", "method", "error", "expression", "format_version")
INFINITIES = ("inf", "-inf")
_ROWS_SHOWN = 40


@dataclass(frozen=True)
class Row:
    """One cell of the grid. Numbers are text, so that no digit is lost.

    A failed cell has no `value`, and its `error` says why.
    """

    point: dict[str, str]
    value: str | None
    certified: bool = False
    method: str = ""
    error: str | None = None


def _number_cell(text: str) -> str:
    return text if text in INFINITIES or Numeral.read(text) else protect_cell(text)


def format_of(path: Any) -> str:
    """The format that a file's name asks for."""
    suffix = Path(path).suffix.lower() if isinstance(path, str | os.PathLike) else None
    if suffix not in (".csv", ".json"):
        raise ParameterError(f"the file is {str(path)[:200]!r}; its name must end in .csv or .json")
    return suffix[1:]


@dataclass(frozen=True, repr=False)
class ReferenceTable:
    """Values of `expression`, correctly rounded to `digits`, over the grid's `columns`."""

    expression: str
    digits: int
    columns: tuple[str, ...]
    rows: tuple[Row, ...]

    @property
    def failures(self) -> tuple[Row, ...]:
        """The rows that have no value."""
        return tuple(row for row in self.rows if row.value is None)

    def to_csv(self) -> str:
        """The text of a CSV file."""
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow([*map(protect_cell, self.columns), *FIELDS])
        for row in self.rows:
            point = [_number_cell(row.point[name]) for name in self.columns]
            result = [row.value or "", self.digits, str(row.certified).lower()]
            words = map(protect_cell, (row.method, row.error or "", self.expression))
            writer.writerow([*point, *result, *words, FORMAT_VERSION])
        return text.getvalue()

    def to_json(self) -> str:
        """The text of a JSON file."""
        content = {"format": FORMAT_NAME, "format_version": FORMAT_VERSION, **asdict(self)}
        return json.dumps(content, indent=1) + "\n"

    def write(self, path: Any) -> None:
        """Save the table as CSV or JSON, as the file's name says."""
        text = self.to_csv() if format_of(path) == "csv" else self.to_json()
        # Without the mark, Excel takes Greek letters for another code page.
        Path(path).expanduser().write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))

    def __repr__(self) -> str:
        lines = [(*self.columns, "value", "certified", "method")]
        for row in self.rows[:_ROWS_SHOWN]:
            verdict = "yes" if row.certified else "no"
            result = (row.value, verdict, row.method) if row.value else ("failed", "", row.error)
            lines.append((*(row.point[name] for name in self.columns), *map(str, result)))
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        shown = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]
        if len(self.rows) > _ROWS_SHOWN:
            shown.append(f"... {len(self.rows):,} rows in all, {len(self.failures):,} failed")
        return "\n".join([f"{self.expression} to {self.digits} digits", *shown])
