"""Numbers as people type them: decimal commas, grouped thousands, currency and per cent signs."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

import sympy as sp
from sympy import Expr, S

from symrisk.errors import ParameterError, ParseError
from symrisk.reading.arithmetic import MAX_TYPED_DIGITS, decimal_of
from symrisk.reading.functions import CONSTANTS
from symrisk.reading.tokens import plain_text, quoted
from symrisk.symbolic.exact import exact

MAX_LENGTH = MAX_TYPED_DIGITS + 100
CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACR])?\$|[£¥¢\u20a0-\u20bf]|kr\.?|zł|Kč|Fr\.|Rs\.?"
    "|USD|EUR|GBP|CHF|JPY|CNY|CAD|AUD|NZD|SEK|NOK|DKK|PLN|CZK|HUF|INR|BRL|MXN|ZAR|HKD|SGD"
)
_NUMERAL = re.compile(
    rf"""(?P<sign>[-+]?)\ ?(?P<before>{CURRENCY})?\ ?(?P<late_sign>[-+]?)
    (?P<body>[.,]?[0-9](?:[0-9.,'_\ ]*[0-9])?\.?)
    (?:[eE](?P<exponent>[-+]?[0-9]+)
      |\ ?[*x]\ ?10(?:\^|\*\*)(?P<power>[-+]?[0-9]+|\([-+]?[0-9]+\)))?
    \ ?(?P<after>%|‰|{CURRENCY})?""",
    re.VERBOSE,
)
_SHIFTS = {"%": 2, "‰": 3}
# Threes, or India's twos before the last three.
_GROUPED = re.compile(
    r"[1-9][0-9]{0,2}([.,'_ ])[0-9]{3}(?:\1[0-9]{3})*|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"
)
_SPACED_DECIMALS = re.compile(r"(?:[0-9]{3}[ _])+[0-9]{1,3}")


@dataclass(frozen=True)
class TypedNumber:
    """A number, and how precisely it was typed.

    `digits` counts the significant digits, trailing zeros included, and `last_place` is the
    worth of one unit in the last of them. Both are None for a fraction and for infinity.
    """

    value: Expr
    digits: int | None = None
    last_place: Expr | None = None

    @property
    def is_exact(self) -> bool:
        return self.last_place is None


@dataclass(frozen=True)
class Numeral:
    """The values of a numeral under each decimal mark, "." or ",", with which it makes sense."""

    readings: dict[str, Decimal]
    currency: str

    @property
    def is_ambiguous(self) -> bool:
        return len(set(self.readings.values())) > 1


def check_decimal_mark(decimal: object) -> None:
    if decimal not in (None, ".", ","):
        raise ParameterError(f"decimal is {decimal!r}; it must be '.' or ','")


def _ungrouped(body: str, mark: str) -> str | None:
    """The numeral as Python writes it, if it makes sense with this decimal mark."""
    whole, _, decimals = body.partition(mark)
    if whole and not whole.isdigit() and not _GROUPED.fullmatch(whole):
        return None
    if decimals and not decimals.isdigit() and not _SPACED_DECIMALS.fullmatch(decimals):
        return None
    return ".".join(re.sub("[^0-9]", "", part) for part in (whole, decimals))


def _tidied(text: str) -> str:
    return " ".join(plain_text(text, MAX_LENGTH).split())


def read_numeral(text: str) -> Numeral | None:
    """The readings of text that looks like one decimal number; None for any other text."""
    match = _NUMERAL.fullmatch(_tidied(text))
    if match is None or (match["sign"] and match["late_sign"]):
        return None
    if match["before"] and match["after"] in _SHIFTS:
        return None
    exponent = (match["exponent"] or match["power"] or "").strip("()")
    readings = {}
    for mark in ".,":
        if (plain := _ungrouped(match["body"], mark)) is not None:
            _, digits, place = decimal_of(f"{plain}e{exponent or 0}").as_tuple()
            is_negative = "-" in (match["sign"], match["late_sign"])
            shift = _SHIFTS.get(match["after"], 0)
            readings[mark] = Decimal((is_negative, digits, int(place) - shift))
    if len(readings) == 2:
        if exponent and "," in match["body"]:
            del readings["."]  # nobody groups the thousands of a mantissa
        elif exponent and "." in match["body"] or _is_grouped_dollars(match):
            del readings[","]
    after = "" if match["after"] in _SHIFTS else match["after"]
    return Numeral(readings, match["before"] or after or "")


def _is_grouped_dollars(match: re.Match[str]) -> bool:
    return match["before"] in ("$", "US$", "£", "¥") and "," in match["body"]


def ambiguity(text: str, numeral: Numeral) -> str:
    """Says that a numeral such as 1,234 has two readings."""
    small, large = sorted(numeral.readings.values(), key=Decimal.copy_abs)
    return f"{quoted(text.strip())} is ambiguous: it may mean {large:f} or {small:f}"


def _chosen(text: str, numeral: Numeral, decimal: str | None) -> Decimal:
    readings = numeral.readings
    if not readings:
        raise ParseError(
            f"cannot read {quoted(text)} as one number: use one decimal mark, "
            "and group thousands in threes or not at all"
        )
    if decimal in readings:
        return readings[str(decimal)]
    if numeral.is_ambiguous and ("," in text or numeral.currency == "€"):
        raise ParseError(
            f"{ambiguity(text, numeral)}; write it without a thousands separator, "
            "or with another count of decimals"
        )
    return next(iter(readings.values()))


def match_number(text: str, decimal: str | None = None) -> TypedNumber | None:
    """As `read_number`, but None for text that does not look like a number, such as a formula."""
    check_decimal_mark(decimal)
    text = _tidied(text)
    if CONSTANTS.get(text.lower().removeprefix("-").removeprefix("+")) is S.Infinity:
        return TypedNumber(S.NegativeInfinity if text.startswith("-") else S.Infinity)
    if (numeral := read_numeral(text)) is not None:
        number = _chosen(text, numeral, decimal)
        _, digits, place = number.as_tuple()
        return TypedNumber(exact(number), len(digits) if number else 0, sp.Integer(10) ** place)
    return _fraction(text, decimal)


def _fraction(text: str, decimal: str | None) -> TypedNumber | None:
    top, _, bottom = (part.strip() for part in text.partition("/"))
    sides = [_NUMERAL.fullmatch(side) for side in (top, bottom)]
    if not all(side and not side["power"] for side in sides):  # 1/2*10^3 is a product
        return None
    if bottom.endswith(tuple(_SHIFTS)):
        raise ParseError(f"{quoted(text)} is ambiguous: write the percentage as a decimal")
    mixed = re.fullmatch(r"([-+]?)([0-9]+) ([0-9]+)", top)
    if mixed and bottom.isdigit() and Decimal(mixed[3]) < Decimal(bottom) and len(mixed[3]) != 3:
        whole, above, below = (exact(decimal_of(part)) for part in (mixed[2], mixed[3], bottom))
        return TypedNumber((whole + above / below) * (-1 if mixed[1] == "-" else 1))
    if mixed and len(mixed[3]) == 3 and len(bottom) >= 3:
        raise ParseError(
            f"{quoted(text)} is ambiguous: remove the space, or write a + in its place"
        )
    above, below = (read_number(part, decimal).value for part in (top, bottom))
    if below == 0:
        raise ParseError(f"{quoted(text)} divides by zero")
    return TypedNumber(above / below)


def read_number(text: str, decimal: str | None = None) -> TypedNumber:
    """A typed number. `decimal`, "." or ",", settles one that is ambiguous, such as "1,234".

    >>> read_number("1 234,50")
    TypedNumber(value=2469/2, digits=6, last_place=1/100)
    >>> read_number("2800/3").is_exact
    True
    """
    number = match_number(text, decimal)
    if number is None:
        raise ParseError(
            f"{quoted(text)} is not a number; write one such as 933.33, 34.56%, 1.2e-3 or 2800/3"
        )
    return number
