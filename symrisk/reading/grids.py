"""What every kind of file is first turned into: numbered rows of text."""

from __future__ import annotations

import codecs
import os
import stat
import unicodedata
from dataclasses import dataclass
from typing import Any

from symrisk.errors import LimitError, ParameterError, ParseError

MAX_BYTES = 50_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\xad"))


class StoredNumber(str):
    """A cell that the file itself marks as a number, so that its point is a decimal point."""


@dataclass(frozen=True)
class Line:
    """A row with at least one filled cell, numbered as an editor or a spreadsheet shows it."""

    number: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


@dataclass(frozen=True)
class Grid:
    """`delimiter` is "" unless the cells were split out of text."""

    lines: list[Line]
    delimiter: str = ""


def trimmed(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_INVISIBLE)).strip()


def column_key(name: str) -> str:
    """A header without its letter case and spacing: "Claim_Amount " is "claim amount"."""
    plain = unicodedata.normalize("NFKC", trimmed(name)).casefold()
    return " ".join(plain.replace("_", " ").replace("-", " ").removeprefix("#").split()).rstrip(":")


def file_bytes(path: Any) -> bytes:
    """The content of a file."""
    if not isinstance(path, str | os.PathLike):
        raise ParameterError(f"path must be a file's name, not a {type(path).__name__}")
    try:
        path = os.path.expanduser(path)
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise ParseError("it is a folder; give a file inside it")
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
    except ParseError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ParseError(f"cannot open it ({reason}); check the path") from None
    if len(content) > MAX_BYTES:
        raise LimitError(f"it is larger than the limit of {MAX_BYTES:,} bytes")
    return content


def _encodings(content: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return [encoding]
    head = content[:2000]
    if head.count(0) > len(head) // 4:  # UTF-16 without its mark
        return ["utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"]
    return ["utf-8", "cp1252"]


def decode(content: bytes, encoding: str | None = None) -> str:
    """Text from UTF-8, UTF-16 or Windows-1252, with every kind of line end as a newline."""
    row = 1
    for candidate in [encoding] if encoding else _encodings(content):
        try:
            text = content.decode(candidate)
        except UnicodeDecodeError as error:
            row = content[: error.start].count(b"\n") + 1
            continue
        except (LookupError, TypeError, ValueError):
            raise ParameterError(f"encoding is {encoding!r}; give one such as 'cp1250'") from None
        text = text.rstrip("\x1a\x00").replace("\ufeff", "")
        if "\x00" in text:
            raise ParseError("it is not a text file; save it as CSV or .xlsx")
        return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    raise ParseError(f"row {row} is in an unknown encoding; save the file as UTF-8")
