"""Tables from CSV, TOML and .xlsx files, as people save them."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from symrisk.errors import LimitError, ParameterError, ParseError
from symrisk.reading.cells import restore_cell
from symrisk.reading.csv_files import read_csv
from symrisk.reading.grids import Grid, Line, StoredNumber, column_key, decode, file_bytes
from symrisk.reading.tokens import quoted
from symrisk.reading.toml_files import read_toml
from symrisk.reading.vocabulary import suggestion
from symrisk.reading.xlsx_files import read_xlsx

_ZIP_MARK, _OLD_EXCEL_MARK = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_TITLE_ROWS = 100


@dataclass(frozen=True)
class Row:
    """`number` is the row as an editor or a spreadsheet shows it; in TOML, the entry's position.

    `cells` has every column that was asked for, with "" for an empty or absent one. If `fault`
    is not None, it says why the cells cannot be trusted.
    """

    number: int
    cells: dict[str, str]
    fault: str | None = None

    def decimal_mark(self, column: str) -> str | None:
        """ "." if the file stores this cell as a number, for `read_answer`; otherwise None."""
        return "." if isinstance(self.cells[column], StoredNumber) else None


@contextmanager
def naming(path: Any) -> Iterator[None]:
    """Put the file's name before the message of any error in its content."""
    try:
        yield
    except (ParseError, LimitError) as error:
        raise type(error)(f"{path}: {error}") from None


def read_grid(
    path: Any,
    is_header: Callable[[Line], bool] | None = None,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Grid:
    """The filled rows of a file. A workbook is known by its content, and TOML by its suffix."""
    if not isinstance(sheet, str | None):
        raise ParameterError(f"sheet is {sheet!r}; give the sheet's name")
    content = file_bytes(path)
    if content.startswith(_OLD_EXCEL_MARK):
        raise ParseError("it is an old .xls workbook or has a password; save it as .xlsx or CSV")
    if content.startswith(_ZIP_MARK):
        grid = read_xlsx(content, sheet, is_header)
    elif os.fsdecode(path).lower().endswith(".toml"):
        grid = read_toml(decode(content, encoding))
    else:
        grid = read_csv(decode(content, encoding), is_header, decimal)
    if not grid.lines:
        raise ParseError("it is empty")
    return grid


def positions(header: Line, names: Sequence[str]) -> list[int]:
    """The columns under any of the names. If there is none, "Loss (EUR)" will do for "loss"."""
    wanted = set(map(column_key, names))
    keys = list(map(column_key, header.cells))
    found = [index for index, key in enumerate(keys) if key in wanted]
    return found or [index for index, key in enumerate(keys) if without_unit(key) in wanted]


def without_unit(key: str) -> str:
    return re.sub(r" ?[(\[][^(\[]{1,12}[)\]]$|,? (?:in )?(?:eur|usd|gbp|chf|[€$£])$", "", key)


def position(header: Line, names: Sequence[str]) -> int | None:
    """The one column under any of the names."""
    found = positions(header, names)
    if len(found) > 1:
        twins = " and ".join(quoted(header.cells[index]) for index in found[:2])
        raise ParseError(f"row {header.number} has the columns {twins}; rename one of them")
    return found[0] if found else None


def find_header(grid: Grid, columns: Sequence[Sequence[str]]) -> int:
    """The index of the row that names all the columns."""
    top = grid.lines[:_MAX_TITLE_ROWS]
    matches = [sum(bool(positions(line, names)) for names in columns) for line in top]
    if max(matches) == len(columns):
        index = matches.index(len(columns))
        # A title may be the very name of a column.
        for later in range(index + 1, min(index + 4, len(top))):
            if matches[later] == len(columns) and top[index].filled == 1:
                index = later
        return index
    likely = max(zip(matches, top, strict=True), key=lambda pair: (pair[0], pair[1].filled))[1]
    missing = next(names[0] for names in columns if not positions(likely, names))
    present = [cell for cell in likely.cells if cell][:20]
    raise ParseError(
        f"no column is named {quoted(missing)}; row {likely.number} has "
        f"{', '.join(quoted(cell, 30) for cell in present)}{suggestion(missing, present)}"
    )


def shape_faults(header: Line, lines: Sequence[Line], delimiter: str) -> dict[int, str]:
    """By row number, why the cells of a row may have slid out from under their headers."""
    if not delimiter or not lines:
        return {}
    width = max(index for index, cell in enumerate(header.cells, 1) if cell)
    usual = Counter(len(line.cells) for line in lines).most_common(1)[0][0]
    faults = {}
    for line in lines:
        is_long = len(line.cells) > max(usual, len(header.cells))
        if any(line.cells[width:]) or (is_long and delimiter == "," and _has_split_number(line)):
            faults[line.number] = (
                f"it has {len(line.cells)} cells, but the header has {width}; "
                f"put a cell that contains {delimiter!r} in double quotes"
                + ", or give every column a name in the header"
                * (usual > width)
            )
    return faults


def _has_split_number(line: Line) -> bool:
    pairs = zip(line.cells, line.cells[1:], strict=False)
    return any(left[-1:].isdigit() and right[:1].isdigit() for left, right in pairs)


def repeats(header: Line, line: Line) -> bool:
    """Whether a row is the header again, as where two files were joined."""
    return [c.casefold() for c in line.cells if c] == [c.casefold() for c in header.cells if c]


def read_table(
    path: Any,
    required: Sequence[str],
    optional: Sequence[str] = (),
    *,
    synonyms: Mapping[str, Sequence[str]] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
) -> list[Row]:
    """The named columns of a file, as text. A malformed row gets a `fault` and stops nothing.

    The header is the first row that has all the `required` columns, in any letter case and
    under any of their `synonyms`. Empty rows and the rows above the header are left out.
    """
    names = {name: [name, *(synonyms or {}).get(name, ())] for name in (*required, *optional)}

    def is_header(line: Line) -> bool:
        return all(positions(line, names[name]) for name in required)

    with naming(path):
        grid = read_grid(path, is_header, sheet=sheet, encoding=encoding)
        start = find_header(grid, [names[name] for name in required])
        header = grid.lines[start]
        columns = {name: position(header, spellings) for name, spellings in names.items()}
        lines = [line for line in grid.lines[start + 1 :] if not repeats(header, line)]
        if not lines:
            raise ParseError(f"it has no rows below the header in row {header.number}")
    faults = shape_faults(header, lines, grid.delimiter)
    return [
        Row(
            line.number,
            {name: cell_at(line, index) for name, index in columns.items()},
            faults.get(line.number),
        )
        for line in lines
    ]


def cell_at(line: Line, index: int | None) -> str:
    return "" if index is None or index >= len(line.cells) else restore_cell(line.cells[index])
