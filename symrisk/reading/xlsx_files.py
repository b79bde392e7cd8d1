"""Excel workbooks, through the optional openpyxl."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from collections.abc import Callable
from decimal import Decimal
from typing import Any

from symrisk.errors import LimitError, ParseError, SymriskError
from symrisk.reading.grids import MAX_BYTES, Grid, Line, StoredNumber, column_key, trimmed

MAX_CELLS = 5_000_000
_MAX_ROWS = 1_048_576


def _number(value: float, number_format: str) -> StoredNumber:
    """The 15 digits that Excel keeps, and any trailing zeros that the cell shows."""
    number = Decimal(f"{value:.15g}") if isinstance(value, float) else Decimal(value)
    shown = re.search(r"0\.(0+)(?![0#]*E)", number_format)
    places = (len(shown[1]) if shown else 0) + (2 if "%" in number_format else 0)
    if number.is_finite() and places > -int(number.as_tuple().exponent):
        return StoredNumber(f"{number:.{places}f}")
    return StoredNumber(number)


def _cell(saved: Any, written: Any) -> str:
    value = saved.value
    if value is None:
        # A program may write a formula without its result. That is not an empty cell.
        is_pending = written.data_type == "f" and saved.data_type not in ("s", "str")
        return f"formula {written.value} with no saved result" if is_pending else ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return _number(value, saved.number_format or "")
    return f"date {value}" if saved.is_date else trimmed(str(value))


def _lines(saved: Any, written: Any) -> list[Line]:
    lines, count = [], 0
    for sheet in (saved, written):
        sheet.reset_dimensions()  # some programs state a wrong size
    for number, rows in enumerate(zip(saved.iter_rows(), written.iter_rows(), strict=True), 1):
        count += len(rows[0])
        if count > MAX_CELLS or number > _MAX_ROWS:
            raise LimitError(f"it has more than the limit of {MAX_CELLS:,} cells")
        cells = list(map(_cell, *rows))
        if any(cells):
            lines.append(Line(number, cells))
    return lines


def _sheets(content: bytes, name: str | None) -> dict[str, list[Line]]:
    try:
        import openpyxl
    except ImportError:
        raise ParseError(
            "reading .xlsx needs openpyxl: pip install 'symrisk[xlsx]', or save the file as CSV"
        ) from None
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(member.file_size for member in archive.infolist()) > 4 * MAX_BYTES:
            raise LimitError(f"it unpacks to more than the limit of {4 * MAX_BYTES:,} bytes")
    saved, written = (
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        for data_only in (True, False)
    )
    if name is None:
        titles = [sheet.title for sheet in saved.worksheets if sheet.sheet_state == "visible"]
    else:
        titles = [title for title in saved.sheetnames if column_key(title) == column_key(name)]
        if not titles:
            raise ParseError(f"it has no sheet {name!r}; it has {', '.join(saved.sheetnames)}")
    return {title: _lines(saved[title], written[title]) for title in titles}


def read_xlsx(content: bytes, sheet: str | None, is_header: Callable[[Line], bool] | None) -> Grid:
    """The named sheet, or the only visible one that holds such a table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which hold no values
            sheets = _sheets(content, sheet)
    except SymriskError:
        raise
    except Exception as error:  # a damaged workbook fails in zip, XML or openpyxl code
        raise ParseError(
            f"it is not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV"
        ) from None
    sheets = {title: lines for title, lines in sheets.items() if lines}
    if is_header is not None:
        sheets = {t: lines for t, lines in sheets.items() if any(map(is_header, lines))} or sheets
    if len(sheets) > 1:
        raise ParseError(f"it has several sheets ({', '.join(sheets)}); name one with sheet=")
    return Grid(next(iter(sheets.values()), []))
