"""TOML as a table: a list of tables, named tables, or arrays of equal length."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from symrisk.errors import LimitError, ParseError
from symrisk.reading.grids import Grid, Line, StoredNumber, column_key, trimmed

_MAX_KEYS = 1_000
_ARRAY_OF_NUMBERS = re.compile(r"^[\w -]+= *\[[0-9.,_\s]*\]", re.MULTILINE)
_GROUPED = re.compile(r"(?<![0-9._])[1-9][0-9]{0,2}(?:,[0-9]{3})+(?![0-9_])")


def _cell(value: Any) -> str:
    if isinstance(value, StoredNumber):
        return value
    if isinstance(value, list):
        return f"[{', '.join(map(_cell, value))}]"
    return StoredNumber(value) if type(value) is int else trimmed(str(value))


def _records(document: dict[str, Any]) -> list[dict[str, Any]]:
    arrays = {key: value for key, value in document.items() if isinstance(value, list) and value}
    lists = {key: v for key, v in arrays.items() if all(isinstance(item, dict) for item in v)}
    if len(lists) > 1:
        raise ParseError(f"it has several lists of tables ({', '.join(lists)}); give them one name")
    if lists:
        return next(iter(lists.values()))
    if arrays:
        if len(set(map(len, arrays.values()))) > 1:
            raise ParseError(f"its arrays ({', '.join(arrays)}) differ in length")
        return [dict(zip(arrays, row, strict=True)) for row in zip(*arrays.values(), strict=True)]
    tables = [value for value in document.values() if isinstance(value, dict)]
    return tables or [document]


def _refuse_grouped_numbers(text: str) -> None:
    """TOML takes [1,500, 2,500] for four numbers."""
    for array in _ARRAY_OF_NUMBERS.finditer(text):
        grouped = _GROUPED.search(array[0])
        if grouped and re.search(r", +[0-9]", array[0]):
            line = text.count("\n", 0, array.start() + grouped.start()) + 1
            raise ParseError(
                f"line {line}: {grouped[0]} is two numbers in TOML; write "
                f"{grouped[0].replace(',', '')} if it is one, or else put a space after the comma"
            )


def read_toml(text: str) -> Grid:
    """The keys as row 0, and the entries as rows from 1 up. Numbers keep their typed digits."""
    _refuse_grouped_numbers(text)
    try:
        document = tomllib.loads(text, parse_float=lambda f: StoredNumber(f.replace("_", "")))
        records = _records(document)
        names = {column_key(key): key for record in records for key in record}
        if len(names) > _MAX_KEYS:
            raise LimitError(f"it has more than {_MAX_KEYS:,} different keys")
        lines = [Line(0, list(names.values()))]
        for number, record in enumerate(records, 1):
            cells = {column_key(key): _cell(value) for key, value in record.items()}
            if len(cells) < len(record):
                raise ParseError(f"row {number} has one key twice, in different letter case")
            lines.append(Line(number, [cells.get(name, "") for name in names]))
    except ParseError:
        raise
    except ValueError as error:
        raise ParseError(f"it is not valid TOML: {error}") from None
    except RecursionError:
        raise LimitError("it is nested too deeply") from None
    return Grid([line for line in lines if line.filled])
