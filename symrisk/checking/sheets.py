"""Marking a file of questions and answers. A bad row does not stop the others."""

from __future__ import annotations

import os
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from types import ModuleType
from typing import Any

from symrisk.checking.verdicts import Verdict, verify
from symrisk.errors import ParseError, SymriskError
from symrisk.reading.commas import collected_warnings
from symrisk.reading.expressions import Question, read_question
from symrisk.reading.grids import column_key, decode, file_bytes
from symrisk.reading.numerals import read_number
from symrisk.reading.tables import Row, read_table
from symrisk.reading.tokens import quoted

#: Every later release must open the sheets of this version.
FORMAT_VERSION = 1

RIGHT, WRONG, BLANK, ERROR = "right", "wrong", "blank", "error"

_SYNONYMS = {
    "question": ("query", "expression", "expr"),
    "answer": ("my answer", "response"),
    "id": ("label", "exercise"),
    "format_version": ("format version",),
}


@dataclass(frozen=True)
class Marked:
    """One row of a sheet, with its verdict: "right", "wrong", "blank" or "error"."""

    row: int
    id: str
    question: str
    answer: str
    verdict: str
    message: str
    hint: str | None = None


def _check_version(path: Any, rows: list[Row]) -> None:
    stated = {row.cells["format_version"] for row in rows if not row.fault}
    if os.fsdecode(path).lower().endswith(".toml"):
        top = tomllib.loads(decode(file_bytes(path), None))
        keys = [key for key in top if column_key(key) == column_key("format_version")]
        stated |= {str(top[key]) for key in keys if not isinstance(top[key], list)}
    if unknown := sorted(stated - {"", str(FORMAT_VERSION), f"{FORMAT_VERSION}.0"}):
        raise ParseError(
            f"{path}: its format_version is {quoted(unknown[0])}, but this release reads "
            f"version {FORMAT_VERSION}; upgrade symrisk"
        )


def _digits(cell: str, default: int | None) -> int | None:
    if not cell:
        return default
    count = read_number(cell).value
    if not count.is_Integer:
        raise ParseError(f"digits is {quoted(cell)}; it must be a whole number from 1 up")
    return int(count)


def _verdict(row: Row, package: ModuleType, digits: int | None, decimal: str | None) -> Verdict:
    options: dict[str, Any] = {
        "digits": _digits(row.cells["digits"], digits),
        "decimal": row.decimal_mark("answer") or decimal,
    }
    question = read_question(row.cells["question"], package)
    if not isinstance(question, Question):
        return verify(row.cells["answer"], question, **options)
    question.answer()  # its errors speak of the text as it was typed
    return verify(
        row.cells["answer"], question.query, *question.args, **question.keywords | options
    )


def _marked(row: Row, package: ModuleType, digits: int | None, decimal: str | None) -> Marked:
    label, question, answer = (str(row.cells[name]) for name in ("id", "question", "answer"))
    marked = partial(Marked, row.number, label, question, answer)
    if row.fault or not row.cells["question"]:
        return marked(ERROR, row.fault or "it has no question")
    if not row.cells["answer"]:
        return marked(BLANK, "it has no answer")
    try:
        verdict = _verdict(row, package, digits, decimal)
    except SymriskError as error:
        return marked(ERROR, " ".join(str(error).split()))
    except Exception as error:  # even a fault of symrisk's must leave the other rows their marks
        return marked(ERROR, f"symrisk failed here ({type(error).__name__}: {error})")
    return marked(RIGHT if verdict.ok else WRONG, verdict.message, verdict.hint)


def _with_warnings(mark: Callable[[], Marked]) -> Marked:
    with collected_warnings() as doubts:
        marked = mark()
    return replace(marked, message="; warning: ".join([marked.message, *doubts]))


def mark_sheet(
    path: Any,
    package: ModuleType,
    *,
    digits: int | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Iterator[Marked]:
    """The rows, marked one by one. A file that cannot be read is refused at once."""
    optional = ("id", "digits", "format_version")
    rows = read_table(path, ("question", "answer"), optional, synonyms=_SYNONYMS, sheet=sheet)
    _check_version(path, rows)
    return (_with_warnings(partial(_marked, row, package, digits, decimal)) for row in rows)
