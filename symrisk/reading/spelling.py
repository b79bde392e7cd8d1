"""Matching the names in a typed formula with the symbols of the question."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import cast

import sympy as sp
from sympy import Expr

from symrisk.errors import ParameterError, ParseError
from symrisk.reading.functions import CONSTANTS, FUNCTIONS
from symrisk.reading.tokens import quoted

_MAX_NAME_LENGTH = 60
_GREEK = {
    chr(code): unicodedata.name(chr(code)).split()[-1].lower()
    for code in range(ord("α"), ord("ω") + 1)
}
_GREEK |= {glyph.upper(): name.capitalize() for glyph, name in _GREEK.items()}
_GLYPHS = {name: glyph for glyph, name in _GREEK.items()} | {"lambda": "λ", "Lambda": "Λ"}
_GLYPHS |= {"lam": "λ", "lambda_": "λ"}
_LOGIC = ("and", "or", "not")
# Inside a run of letters, others would make too many false finds: `re` in `rate`, `im` in `time`.
_JOINABLE = {"exp", "ln", "log", "sqrt", "sin", "cos", "tan", "Phi", "Φ", "Γ", "e", "pi", "π"}
_JOINABLE |= {"Gamma", "min", "max", "erf", "erfc"}
_SYNONYMS = {"Gamma": "gamma", "log_10": "log10", "log_2": "log2"} | {
    spelling: name
    for name in ("exp", "ln", "log", "sqrt")
    for spelling in (name.upper(), name.capitalize())
}


def _variants(name: str) -> set[str]:
    """Other ways to type a name: λ, lambda and lam are one, and so are x1 and x_1."""
    indexed = re.fullmatch(r"(\w+?)(?:_?([0-9]+)|_(\w+))", name)
    stem, index = (indexed[1], indexed[2] or indexed[3]) if indexed else (name, "")
    glyph = _GLYPHS.get(stem, stem)
    stems = {stem, glyph} | {word for word, other in _GLYPHS.items() if other == glyph}
    if not index:
        return stems
    return {f"{stem}{joint}{index}" for stem in stems for joint in ("", "_")}


class Spelling:
    """What each name means. The question's own symbols come before constants and functions."""

    def __init__(self, symbols: Iterable[sp.Symbol] | Mapping[str, Expr]) -> None:
        own: dict[str, Expr] = {}
        if isinstance(symbols, Mapping):
            own.update(symbols)
        else:
            for symbol in cast(Iterable[sp.Symbol], symbols):
                if own.setdefault(symbol.name, symbol) != symbol:
                    raise ParameterError(
                        f"two different symbols are named {symbol}; define it once and reuse it"
                    )
        self.own_names = sorted(own)
        aliases: dict[str, set[Expr]] = {}
        for name, value in own.items():
            for variant in _variants(name):
                aliases.setdefault(variant, set()).add(value)
        symbolic = {
            name: values.pop() for name, values in aliases.items() if len(values) == 1
        } | own
        self.values: dict[str, Expr] = {**CONSTANTS, "True": sp.true, "False": sp.false, **symbolic}
        functions = {name: name for name in FUNCTIONS} | _SYNONYMS
        self.functions = {k: name for k, name in functions.items() if k not in self.values}
        self._pieces = set(symbolic) | _JOINABLE

    def split(self, word: str) -> list[str]:
        """A run of letters as known names: `bd` is b and d, and `lnx` is ln and x."""
        if word in self.values or word in self.functions or word in _LOGIC:
            return [word]
        if word.startswith("_"):
            raise ParseError(f"{quoted(word)} is not allowed: a name must start with a letter")
        ways = self._shortest_splits(word) if len(word) <= _MAX_NAME_LENGTH else []
        if len(ways) == 1:
            return ways[0]
        if ways:
            options = " or ".join("*".join(way) for way in ways)
            raise ParseError(f"{quoted(word)} is ambiguous: write {options}")
        known = f"the symbols here are {', '.join(self.own_names)}"
        raise ParseError(
            f"{quoted(word)} is not a known symbol or function; "
            + (known if self.own_names else "the answer here has no symbols")
        )

    def _shortest_splits(self, word: str) -> list[list[str]]:
        """Up to two of the ways to split a word into the fewest names."""
        best: list[list[list[str]]] = [[[]]]
        for end in range(1, len(word) + 1):
            ways = [
                [*way, word[start:end]]
                for start in range(end)
                if self._is_piece(word[start:end], word[end:], best[start])
                for way in best[start]
            ]
            fewest = min(map(len, ways), default=0)
            best.append([way for way in ways if len(way) == fewest][:2])
        return best[-1]

    def _is_piece(self, piece: str, rest: str, before: list[list[str]]) -> bool:
        if piece.isascii() and piece.isdigit():  # ln2, but not x2
            return not rest and all(way and way[-1] in self.functions for way in before)
        return piece in self._pieces
