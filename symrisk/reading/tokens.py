"""Splitting text into numbers, names, quoted words and operators."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass

from symrisk.errors import LimitError, ParseError

_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿⁱˣᵏᵗ⁽⁾"
_VULGAR_FRACTIONS = "¼½¾⅓⅔⅕⅖⅗⅘⅙⅚⅛⅜⅝⅞"
_PLAIN = str.maketrans(
    {
        **dict.fromkeys("−–‐‑‒—﹣", "-"),
        **dict.fromkeys("×·⋅∙•∗", "*"),
        **dict.fromkeys("÷⁄∕", "/"),
        **dict.fromkeys("‘’", "'"),
        **dict.fromkeys("“”„", '"'),
        **dict.fromkeys("\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\xad"),
        "≤": "<=",
        "≥": ">=",
        "≠": "!=",
        "ˆ": "^",
    }
)
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:_[0-9]+)*(?:\.(?![^\W\d]{2})[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*|∞)
      | (?P<word>'[^']*'|"[^"]*")
      | (?P<operator>\*\*|[<>=!]=|[-+*/^()\[\]{},.:<>=&|~!%√])""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Token:
    """`kind` is number, name, word, operator or end. `spaced` is whether a space comes before."""

    kind: str
    text: str
    start: int
    spaced: bool = False


def quoted(text: object, width: int = 60) -> str:
    """Text for an error message: on one line, and cut short."""
    text = str(text)
    return repr(text if len(text) <= width else text[: width - 3] + "...")


def plain_text(text: str, longest: int) -> str:
    """Text with typographic signs replaced by those of a keyboard, and x² by x^(2)."""
    if not isinstance(text, str):
        raise ParseError(f"expected text, not the {type(text).__name__} {quoted(text)}")
    if len(text) > longest:
        raise LimitError(f"the text has {len(text):,} characters; the limit is {longest:,}")
    # Normalising alone would turn 2² into 22 and 1½ into 11/2.
    text = re.sub(f"[{_SUPERSCRIPTS}]+", r"^(\g<0>)", text)
    text = re.sub(f"([0-9]+) ?([{_VULGAR_FRACTIONS}])", r"(\1+\2)", text)
    text = re.sub(f"[{_VULGAR_FRACTIONS}]", r"(\g<0>)", text)
    text = re.sub("[₀-₉]+", r"_\g<0>", text)
    return "".join(map(_plain_character, text)).translate(_PLAIN).strip()


def _plain_character(character: str) -> str:
    if character.isascii():
        return character
    form = unicodedata.decomposition(character)
    is_handled = character in _SUPERSCRIPTS + _VULGAR_FRACTIONS + "₀₁₂₃₄₅₆₇₈₉"
    if form.startswith(("<super>", "<sub>", "<fraction>", "<circle>")) and not is_handled:
        raise ParseError(f"cannot read {character!r}; write powers with ^ and fractions with /")
    return unicodedata.normalize("NFKC", character)


def error_at(text: str, start: int, problem: str) -> ParseError:
    """An error that shows where in the text it is."""
    if start >= len(text):
        return ParseError(f"{problem} (at the end of {quoted(text[-40:])})")
    return ParseError(f"{problem} (at character {start + 1}: {quoted(text[start:], 24)})")


def tokenize(text: str) -> list[Token]:
    """The tokens of plain text, the last of which marks the end."""
    tokens, position, previous_end = [], 0, 0
    while position < len(text):
        if text[position].isspace():
            position += 1
            continue
        match = _TOKEN.match(text, position)
        if match is None:
            character = text[position]
            if character in "'\"":
                raise error_at(text, position, "this quote is never closed")
            raise error_at(text, position, f"{character!r} has no meaning here; remove it")
        tokens.append(Token(str(match.lastgroup), match[0], position, position > previous_end))
        position = previous_end = match.end()
    if not tokens:
        raise ParseError("the text is empty; type a number or a formula")
    return [*tokens, Token("end", "", len(text))]
