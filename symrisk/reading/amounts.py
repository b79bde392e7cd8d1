"""A column of amounts, which all share one decimal mark and one currency."""

from __future__ import annotations

import re
from collections.abc import Mapping
from decimal import Decimal

from symrisk.errors import LimitError, ParseError, SymriskError
from symrisk.reading.arithmetic import decimal_of
from symrisk.reading.grids import StoredNumber
from symrisk.reading.numerals import Numeral, ambiguity, read_numeral
from symrisk.reading.tokens import quoted

_PLAIN = re.compile(r"[0-9]{1,30}(?:([.,])(?:[0-9]{1,2}|[0-9]{4,30}))?")
_STORED = re.compile(r"[-+]?[0-9.]+(?:[eE][-+]?[0-9]+)?")
_WIDE_GAP = re.compile(r"[0-9](?:\s{2,}|[\t\n])[0-9]")  # it separates numbers, never thousands
_MAX_EXPONENT = 400
_MARK_NAMES = {".": "point", ",": "comma"}
_CURRENCY_CODES = {"€": "EUR", "£": "GBP", "$": "USD", "US$": "USD", "¥": "JPY"}


def numeral_of(cell: str) -> Numeral | None:
    """The readings of a cell, or None if it is not a number."""
    if isinstance(cell, StoredNumber):
        is_finite = _STORED.fullmatch(cell)
        return Numeral(dict.fromkeys(".,", decimal_of(cell)), "") if is_finite else None
    if plain := _PLAIN.fullmatch(cell):  # the usual case, much faster
        return Numeral(dict.fromkeys(plain[1] or ".,", Decimal(cell.replace(",", "."))), "")
    if _WIDE_GAP.search(cell):
        return None
    numeral = read_numeral(cell)
    return numeral if numeral is not None and numeral.readings else None


def is_amount(cell: str) -> bool:
    try:
        return numeral_of(cell) is not None
    except SymriskError:
        return False


def _numeral_in_row(row: int, cell: str) -> Numeral:
    try:
        numeral = numeral_of(cell)
    except (ParseError, LimitError) as error:
        raise type(error)(f"row {row}: {error}") from None
    if numeral is None:
        problem = f"{quoted(cell)} is not a number" if cell else "the loss is missing"
        raise ParseError(f"row {row}: {problem}; put a plain number there or delete the row")
    if any(abs(value.adjusted()) > _MAX_EXPONENT for value in numeral.readings.values()):
        raise LimitError(f"row {row}: {quoted(cell)} has an exponent beyond {_MAX_EXPONENT}")
    return numeral


def _require_one_currency(numerals: Mapping[int, Numeral]) -> None:
    first_rows: dict[str, int] = {}
    for row, numeral in numerals.items():
        if numeral.currency:
            first_rows.setdefault(_CURRENCY_CODES.get(numeral.currency, numeral.currency), row)
    if len(first_rows) > 1:
        (one, early), (other, late), *_ = first_rows.items()
        raise ParseError(
            f"row {early} is in {one} but row {late} is in {other}; convert them to one currency"
        )


def _decimal_mark(cells: Mapping[int, str], numerals: Mapping[int, Numeral], delimiter: str) -> str:
    proofs: dict[str, int] = {}
    for row, numeral in numerals.items():
        if len(numeral.readings) == 1:
            proofs.setdefault(next(iter(numeral.readings)), row)
    if len(proofs) == 2:
        point, comma = proofs["."], proofs[","]
        raise ParseError(
            f"row {point} has {quoted(cells[point])} but row {comma} has {quoted(cells[comma])}; "
            "use the same decimal mark throughout"
        )
    doubtful = [row for row, numeral in numerals.items() if numeral.is_ambiguous]
    if proofs or not doubtful:
        return next(iter(proofs), ".")
    with_comma = [row for row in doubtful if "," in cells[row]]
    # 1.234 is a decimal unless something points to grouping: semicolons, money, or a bare 800.
    has_bare = len(doubtful) < len(cells) and delimiter != ","
    has_currency = any(numeral.currency for numeral in numerals.values())
    if with_comma or delimiter == ";" or has_bare or has_currency:
        row = (with_comma or doubtful)[0]
        raise ParseError(
            f"row {row}: {ambiguity(cells[row], numerals[row])}; "
            "say which with decimal='.' or decimal=','"
        )
    return "."


def read_amounts(cells: Mapping[int, str], delimiter: str, decimal: str | None) -> list[Decimal]:
    """The values of cells given by row number. `decimal` is the decimal mark, if it is known."""
    numerals = {row: _numeral_in_row(row, cell) for row, cell in cells.items()}
    _require_one_currency(numerals)
    mark = decimal or _decimal_mark(cells, numerals, delimiter)
    for row, numeral in numerals.items():
        if mark not in numeral.readings:
            raise ParseError(
                f"row {row}: {quoted(cells[row])} is not a number with a decimal "
                f"{_MARK_NAMES[mark]}; correct it, or change decimal="
            )
    return [numeral.readings[mark] for numeral in numerals.values()]
