"""Delimited text, with the delimiter found from the text itself."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice

from symrisk.errors import ParseError
from symrisk.reading.grids import Grid, Line, column_key, trimmed
from symrisk.reading.headers import LOSS_NAMES, is_label
from symrisk.reading.numerals import CURRENCY

_DELIMITERS = "\t;,|"  # in order of preference: commas also occur inside numbers
_NO_DELIMITER = "\x00"
_SAMPLE_ROWS = 200
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)
_QUOTED = r'"[^"\n]*"'
_QUOTED_FIRST_CELL = re.compile(rf"^ *{_QUOTED} +\S", re.MULTILINE)
_BARE = re.compile(r'"[,;\t|][^"]')  # R quotes no number, unlike programs that quote every cell
_SPACED_SHARE = 0.75  # the other rows may be titles
_UNIT = re.compile(rf"(?:in )?\(?(?:{CURRENCY})\)?", re.IGNORECASE)
_NUMBER_WITH_COMMA = re.compile(r"[^\w,]*[0-9][0-9. ]*(?:,[0-9][0-9.]*)*(?:[eE][-+]?[0-9]+)?\W*")


def _split(text: str, delimiter: str, strict: bool = True) -> Iterator[Line]:
    reader = csv.reader(
        io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict
    )
    number = 1
    try:
        for raw in reader:
            cells = [_unwrapped(trimmed(cell)) for cell in raw]
            if any(cells):
                yield Line(number, cells)
            number = reader.line_num + 1
    except csv.Error:
        if strict:
            raise ParseError(f"row {number} is not valid CSV; check its quotes") from None


def _unwrapped(cell: str) -> str:
    """Exports write ="007" to keep a value as text."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _regularity(lines: list[Line]) -> float:
    """The share of rows that have the commonest number of cells, if that is more than one."""
    widths = Counter(len(line.cells) for line in lines if len(line.cells) > 1)
    return max(widths.values(), default=0) / max(len(lines), 1)


def _is_one_column(lines: list[Line], text: str) -> bool:
    """Whether rows split at commas are really a header over numbers such as 12,5."""
    rows = [",".join(line.cells) for line in lines]
    first = next((i for i, row in enumerate(rows) if _NUMBER_WITH_COMMA.fullmatch(row)), 0)
    if not first:
        return False
    header = lines[first - 1].cells
    if len(header) != 2 or not _UNIT.fullmatch(header[1]):
        return len(header) == 1
    # "Loss, EUR" is one name, but "year,EUR" is two.
    is_prose = ", ".join(header) in text and not is_label(header[0])
    return is_prose or column_key(header[0]) in LOSS_NAMES


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces, and not commas, are what the rows and their header have in common."""
    bare = [re.sub(_QUOTED, "_", line).strip() for line in lines if line.strip()]
    rows = [line for line in bare if " " in line and not re.search(r"(?<!\d),|,(?!\d)", line)]
    has_header = any("," not in line for line in rows)
    return has_header and len(rows) > _SPACED_SHARE * len(bare)


def _with_row_names(lines: list[Line], text: str) -> list[Line]:
    """R writes a quoted name before each row, and no cell for it in the header."""
    header, *rows = lines
    is_short = all(len(row.cells) == len(header.cells) + 1 and row.cells[-1] for row in rows)
    if not (rows and is_short):
        return lines
    written = [row for row in text.split("\n") if row]
    is_from_r = all(row.startswith('"') for row in written) and all(map(_BARE.search, written[1:]))
    return [Line(header.number, ["", *header.cells]), *rows] if is_from_r else lines


def _delimiter(text: str, is_header: Callable[[Line], bool] | None, decimal: str | None) -> str:
    samples = {
        delimiter: list(islice(_split(text, delimiter, strict=False), _SAMPLE_ROWS))
        for delimiter in _DELIMITERS + _NO_DELIMITER
    }
    if is_header is not None:
        fitting = [
            delimiter
            for delimiter, lines in samples.items()
            if any(is_header(line) and len(line.cells) > 1 for line in lines)
        ]
        if fitting:
            best = max(fitting, key=lambda delimiter: _regularity(samples[delimiter]))
            return _NO_DELIMITER if best == "," and _is_one_column(samples[","], text) else best
    lines = samples[","]
    is_all_numbers = all(_NUMBER_WITH_COMMA.fullmatch(",".join(line.cells)) for line in lines)
    is_spaced = _is_spaced(text.split("\n", _SAMPLE_ROWS)[:_SAMPLE_ROWS])
    if is_spaced or _is_one_column(lines, text) or (decimal == "," and is_all_numbers):
        del samples[","]
    best = max(samples, key=lambda delimiter: _regularity(samples[delimiter]))
    rows = samples[best]
    if rows and (_regularity(rows) > 0.5 or len(rows[-1].cells) > 1):
        return best
    return _NO_DELIMITER


def read_csv(
    text: str, is_header: Callable[[Line], bool] | None = None, decimal: str | None = None
) -> Grid:
    """The rows of text split at tabs, semicolons, commas or bars, or not at all."""
    declared = _DECLARATION.match(text)
    if declared and declared[1] in _DELIMITERS:
        text, delimiter = text[declared.end() :], declared[1]
    else:
        delimiter = _delimiter(text, is_header, decimal)
    if delimiter != _NO_DELIMITER:
        lines = list(_split(text, delimiter))
        return Grid(lines and _with_row_names(lines, text), delimiter)
    if _QUOTED_FIRST_CELL.search(text):  # the quotes are for whoever splits the rows at spaces
        rows = enumerate(map(trimmed, text.split("\n")), 1)
        return Grid([Line(number, [row]) for number, row in rows if row])
    return Grid(list(_split(text, delimiter)))
