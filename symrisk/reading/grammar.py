"""From tokens to a tree. The syntax is Python's, but ^ is a power and `lambda` is a name.

From loosest to tightest: or, and, not, comparisons, sums, products, signs, powers, and then
calls, attributes, indices and factorials.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from symrisk.errors import LimitError, ParseError
from symrisk.reading.commas import grouped_numbers
from symrisk.reading.tokens import Token, error_at

MAX_DEPTH = 40
CLOSERS = {"(": ")", "[": "]", "{": "}"}
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

T = TypeVar("T")


@dataclass(frozen=True)
class Node:
    """A piece of syntax. Chains such as a - b + c are flat, with their operators in `signs`.

    `grouped` has the runs of a call's or a list's items that look like one number, as 1,500 does.
    """

    kind: str
    text: str = ""
    parts: tuple[Node, ...] = ()
    signs: tuple[str, ...] = ()
    grouped: tuple[str, ...] = ()


class Parser:
    """Reads one expression from a list of tokens."""

    def __init__(self, text: str, tokens: list[Token]) -> None:
        self.text, self.tokens = text, tokens
        self.position = self.depth = 0
        #: The positions of the commas between the items that were read last.
        self.commas: list[int] = []

    def parse(self) -> Node:
        tree = self.expression()
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    @property
    def next(self) -> Token:
        return self.tokens[self.position]

    def advance(self) -> Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def accept(self, *texts: str) -> str:
        """Take the next token and give its text if it is one of these; otherwise give ""."""
        return self.advance().text if self.next.text in texts else ""

    def close(self, closer: str) -> None:
        if not self.accept(closer):
            if self.next.kind == "end" or self.next.text in CLOSERS.values():
                raise self.error(f"a closing {closer!r} is missing")
            raise self.unexpected()

    def error(self, problem: str) -> ParseError:
        return error_at(self.text, self.next.start, problem)

    def unexpected(self) -> ParseError:
        token = self.next
        if token.kind == "end":
            return self.error("the text ends too early")
        if token.kind != "operator":
            return self.error("an operator or a comma is missing; write a product with *")
        advice = {
            "=": "write == to compare",
            "%": "write 95% as 0.95",
            ",": "write decimals with a point, and several values as a list [a, b]",
        }.get(token.text, "check the brackets and operators")
        return self.error(f"{token.text!r} cannot stand here; {advice}")

    def deeper(self) -> None:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise LimitError(f"the text is nested too deeply; the limit is {MAX_DEPTH} levels")

    def nested(self, read: Callable[[], T]) -> T:
        self.deeper()
        result = read()
        self.depth -= 1
        return result

    def chain(self, kind: str, operand: Callable[[], Node], *operators: str) -> Node:
        parts, signs = [operand()], []
        while sign := self.accept(*operators):
            signs.append(sign)
            parts.append(operand())
        return Node(kind, "", tuple(parts), tuple(signs)) if signs else parts[0]

    def expression(self) -> Node:
        return self.chain("or", self.conjunction, "|", "or")

    def conjunction(self) -> Node:
        return self.chain("and", self.negation, "&", "and")

    def negation(self) -> Node:
        if self.accept("~", "not"):
            return Node("not", "", (self.nested(self.negation),))
        return self.chain("comparison", self.sum, *_COMPARISONS)

    def sum(self) -> Node:
        return self.chain("sum", self.product, "+", "-")

    def product(self) -> Node:
        return self.chain("product", self.signed, "*", "/")

    def signed(self) -> Node:
        if sign := self.accept("-", "+"):
            operand = self.nested(self.signed)
            return Node("minus", "", (operand,)) if sign == "-" else operand
        return self.power()

    def power(self) -> Node:
        base = self.postfix()
        if self.accept("**", "^"):
            return Node("power", "", (base, self.nested(self.signed)))
        return base

    def postfix(self) -> Node:
        node, depth = self.atom(), self.depth
        while (longer := self.suffix(node)) is not None:
            node = longer
            self.deeper()
        self.depth = depth
        return node

    def suffix(self, node: Node) -> Node | None:
        if self.accept("("):
            return self.call_of(node, self.items(")", self.argument))
        if self.accept("["):
            return Node("index", "", (node, *self.items("]", self.expression)))
        if self.accept("."):
            if self.next.kind != "name":
                raise self.error("a method's name must follow the dot")
            return Node("attribute", self.advance().text, (node,))
        return self.factorial(node)

    def call_of(self, function: Node, args: list[Node]) -> Node:
        return Node("call", "", (function, *args), (), grouped_numbers(self.tokens, self.commas))

    def list_of(self, items: list[Node]) -> Node:
        # [100,200,300] is three numbers to anyone, but [1,500, 2,500] is two.
        has_spaces = any(self.tokens[index + 1].spaced for index in self.commas)
        runs = grouped_numbers(self.tokens, self.commas) if has_spaces else ()
        return Node("list", "", tuple(items), (), runs)

    def factorial(self, node: Node) -> Node | None:
        if not self.accept("!"):
            return None
        if self.next.text == "!":
            raise self.error("!! is ambiguous; write (n!)! for a factorial of a factorial")
        return Node("call", "", (Node("name", "factorial"), node))

    def items(self, closer: str, item: Callable[[], Node]) -> list[Node]:
        items, commas = [], []
        while self.next.text != closer:
            items.append(self.nested(item))
            if not self.accept(","):
                break
            commas.append(self.position - 1)
        self.close(closer)
        self.commas = commas
        return items

    def argument(self) -> Node:
        if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
            name = self.advance().text
            self.advance()
            return Node("keyword", name, (self.expression(),))
        return self.expression()

    def pair(self) -> Node:
        key = self.expression()
        if not self.accept(":"):
            raise self.error("a ':' is missing; write a dict as {key: value}")
        return Node("tuple", "", (key, self.expression()))

    def atom(self) -> Node:
        if self.next.kind in ("number", "name", "word"):
            token = self.advance()
            return Node(token.kind, token.text)
        if self.accept("("):
            items = self.items(")", self.expression)
            if len(items) == 1 and self.tokens[self.position - 2].text != ",":
                return items[0]
            return Node("tuple", "", tuple(items))
        if self.accept("["):
            return self.list_of(self.items("]", self.expression))
        if self.accept("{"):
            return Node("dict", "", tuple(self.items("}", self.pair)))
        raise self.unexpected()
