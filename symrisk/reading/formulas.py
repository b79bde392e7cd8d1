"""Formulas as students type them: `50(1 - ln(1-p))`, `λ²e^(-λx)`, `Φ⁻¹(p)`.

Where readers would disagree on the meaning, as with `1/2x` and `e^-bx`, the text is refused.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy import Expr

from symrisk.errors import ParseError
from symrisk.reading.arithmetic import combine, literal, scalar
from symrisk.reading.functions import FUNCTIONS
from symrisk.reading.grammar import CLOSERS, Node, Parser
from symrisk.reading.interpreter import Interpreter
from symrisk.reading.numerals import TypedNumber, ambiguity, match_number, read_number, read_numeral
from symrisk.reading.spelling import Spelling
from symrisk.reading.tokens import Token, error_at, plain_text, quoted, tokenize

MAX_LENGTH = 2_000
_ROUNDED_WHOLE_DIGITS = 3  # 933 may stand for 933.33, but 2 and 12 are exact
Symbols = Iterable[sp.Symbol] | Mapping[str, Expr]


def read_formula(text: str, symbols: Symbols = ()) -> Expr:
    """A typed formula in the given symbols, with exact decimals.

    >>> b, d = sp.symbols("b d", positive=True)
    >>> read_formula("e^(-bd)/b", [b, d])
    exp(-b*d)/b
    """
    spelling = Spelling(symbols)
    return scalar(_Formulas(spelling).value(_parse(text, spelling)), "an answer")


def read_template(text: str, symbols: Symbols = ()) -> tuple[Expr, dict[sp.Symbol, TypedNumber]]:
    """A typed formula with a symbol for each number that may be a rounded one, and the numbers."""
    spelling = Spelling(symbols)
    reader = _Templates(spelling)
    return scalar(reader.value(_parse(text, spelling)), "an answer"), reader.constants


def _parse(text: str, spelling: Spelling) -> Node:
    text = plain_text(text, MAX_LENGTH)
    return _FormulaParser(text, _with_decimal_commas(_with_known_names(text, spelling))).parse()


def read_answer(text: str, symbols: Symbols = (), decimal: str | None = None) -> TypedNumber | Expr:
    """A `TypedNumber` if the text looks like a number, and otherwise a formula."""
    number = match_number(text, decimal)
    return read_formula(text, symbols) if number is None else number


def _with_known_names(text: str, spelling: Spelling) -> list[Token]:
    """Tokens with runs of letters split into names, and with kinds `function` and `logic`."""
    tokens = []
    for token in tokenize(text):
        if token.kind == "word":
            raise error_at(text, token.start, "quotes have no place in a formula")
        if token.kind != "name":
            tokens.append(
                Token("function", "sqrt", token.start, token.spaced) if token.text == "√" else token
            )
            continue
        start, spaced = token.start, token.spaced
        for piece in spelling.split(token.text):
            if piece in spelling.functions:
                tokens.append(Token("function", spelling.functions[piece], start, spaced))
            else:
                kind = "name" if piece in spelling.values else "number" if piece.isdigit() else ""
                tokens.append(Token(kind or "operator", piece, start, spaced))
            start, spaced = start + len(piece), False
    return tokens


def _with_decimal_commas(tokens: list[Token]) -> list[Token]:
    """Joins 0 , 5 into 0.5, except inside a function whose arguments commas separate."""
    joined: list[Token] = []
    takes_several = [False]
    for token, following in pairwise(tokens):
        if token.text in CLOSERS:
            last = joined[-1] if joined else token
            if last.kind == "function":
                takes_several.append(FUNCTIONS[last.text].most > 1 and last.text != "log")
            else:
                takes_several.append(takes_several[-1])
        elif token.text in CLOSERS.values() and len(takes_several) > 1:
            takes_several.pop()
        elif token.kind == "number" and not takes_several[-1] and len(joined) > 1:
            whole, comma = joined[-2:]
            if comma.text == "," and whole.kind == "number" and not (comma.spaced or token.spaced):
                ends_log = following.text == ")" and _inside_log(joined)
                if number := _joined(whole.text, token.text, ends_log):
                    del joined[-2:]
                    token = replace(whole, text=number)
        joined.append(token)
    return [*joined, tokens[-1]]


def _inside_log(tokens: list[Token]) -> bool:
    """Whether the innermost open bracket is that of log."""
    depth = 0
    for index in range(len(tokens) - 1, 0, -1):
        depth += (tokens[index].text in CLOSERS.values()) - (tokens[index].text in CLOSERS)
        if depth < 0:
            return tokens[index - 1].text == "log"
    return False


def _joined(whole: str, decimals: str, ends_log: bool) -> str | None:
    typed = f"{whole},{decimals}"
    numeral = read_numeral(typed)
    if numeral is None or not numeral.readings:
        return None
    if numeral.is_ambiguous:
        raise ParseError(f"{ambiguity(typed, numeral)}; write the one you mean")
    if ends_log and whole != "0" and not decimals.startswith("0"):
        raise ParseError(
            f"{quoted(typed)} is ambiguous in log: write a decimal point, or a space before a base"
        )
    return str(next(iter(numeral.readings.values())))


class _FormulaParser(Parser):
    """Adds implicit products, functions without brackets, |x|, and all three kinds of bracket."""

    open_bars = 0

    def expression(self) -> Node:
        return self.sum() if self.open_bars else super().expression()

    def starts_factor(self) -> bool:
        return self.next.kind in ("name", "function", "number") or self.next.text in CLOSERS

    def opens_bars(self) -> bool:
        """Whether the next | opens an absolute value, rather than meaning "or"."""
        has_conditions = any(token.text[:1] in ("<", ">", "=") for token in self.tokens)
        return self.next.text == "|" and not self.open_bars and not has_conditions

    def product(self) -> Node:
        parts = [self.signed()]
        signs: list[str] = []
        while True:
            sign = self.accept("*", "/")
            if not sign:
                if not (self.starts_factor() or self.opens_bars()):
                    break
                if self.next.kind == "number" and self.previous.text not in CLOSERS.values():
                    raise self.error("an operator is missing before this number; write * or ^")
                if signs[-1:] == ["/"] and not self.next.spaced:
                    raise self.error("a/bc is ambiguous: write a/(bc) or (a/b)c")
            signs.append(sign or "*")
            parts.append(self.signed())
        return Node("product", "", tuple(parts), tuple(signs)) if signs else parts[0]

    @property
    def previous(self) -> Token:
        return self.tokens[self.position - 1]

    def power(self) -> Node:
        base = self.postfix()
        if not self.accept("**", "^"):
            return base
        first = self.next.text
        exponent = self.nested(self.signed)
        if self.previous.text not in CLOSERS.values() and self.touches_factor():
            # x^2y and p^k(1-p) are products to everyone, but e^2x and 2^kx are not.
            is_exponential = base.kind == "number" or base.text in ("e", "E")
            is_compound = base.kind != "name" and self.next.kind == "name" and self.next.text != "e"
            if is_exponential or is_compound or first in ("-", "+"):
                raise self.error("a^bc is ambiguous: write a^(bc) or a^b*c")
        return Node("power", "", (base, exponent))

    def touches_factor(self) -> bool:
        return self.starts_factor() and not self.next.spaced

    def suffix(self, node: Node) -> Node | None:
        if self.accept("%"):
            return Node("product", "", (node, Node("number", "100")), ("/",))
        return self.factorial(node)

    def atom(self) -> Node:
        if self.next.kind == "function":
            return self.nested(self.application)
        if self.accept("|"):
            self.open_bars += 1
            inside = self.nested(self.sum)
            self.open_bars -= 1
            self.close("|")
            return Node("call", "", (Node("name", "abs"), inside))
        if self.next.text in CLOSERS:
            items = self.bracketed()
            return items[0] if len(items) == 1 else Node("tuple", "", tuple(items))
        return super().atom()

    def bracketed(self) -> list[Node]:
        bars, self.open_bars = self.open_bars, 0
        items = self.items(CLOSERS[self.advance().text], self.expression)
        self.open_bars = bars
        return items

    def application(self) -> Node:
        name, exponent = self.advance().text, None
        if self.accept("^", "**"):
            is_negative = bool(self.accept("-"))
            exponent = self.atom()
            exponent = Node("minus", "", (exponent,)) if is_negative else exponent
            if name in ("Phi", "Φ") and exponent == Node("minus", "", (Node("number", "1"),)):
                name, exponent = "Phi_inv", None
            elif exponent.kind == "minus":
                raise self.error(f"a negative power of {name} is ambiguous: write 1/{name}(x)")
        if self.next.text in CLOSERS:
            call = self.call_of(Node("name", name), self.bracketed())
        elif self.starts_factor() or self.next.text == "|":
            call = Node("call", "", (Node("name", name), self.power()))
            if self.starts_factor() and self.next.kind != "function":
                raise self.error(f"it is ambiguous where {name} ends: write {name}(...)")
        else:
            raise self.error(f"{name} needs an argument: write {name}(...)")
        return call if exponent is None else Node("power", "", (call, exponent))


class _Formulas(Interpreter):
    def __init__(self, spelling: Spelling) -> None:
        self.spelling = spelling

    def on_name(self, node: Node) -> Any:
        return self.spelling.values[node.text]

    def on_call(self, node: Node) -> Any:
        name, *args = node.parts
        self.check_commas_of_function(node)
        return FUNCTIONS[name.text].apply(name.text, [self.value(arg) for arg in args])


class _Templates(_Formulas):
    def __init__(self, spelling: Spelling) -> None:
        super().__init__(spelling)
        self.constants: dict[sp.Symbol, TypedNumber] = {}

    def check_commas_of_function(self, call: Node) -> None:
        """The formula itself was read first."""

    def on_number(self, node: Node) -> Any:
        number = read_number(node.text, ".")
        if not number.value or (node.text.isdigit() and len(node.text) < _ROUNDED_WHOLE_DIGITS):
            return number.value
        symbol = sp.Dummy(node.text, positive=True)
        self.constants[symbol] = number
        return symbol

    def on_product(self, node: Node) -> Any:
        # The whole numbers of a fraction, such as 100x/101, are exact.
        numbers = [part for part in node.parts if part.kind == "number"]
        exact = [part for part in numbers if len(numbers) > 1 and part.text.isdigit()]
        values = [literal(p.text) if p in exact else self.value(p) for p in node.parts]
        return combine(values, node.signs)
