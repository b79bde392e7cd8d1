"""From a tree to a value, for the syntax that expressions and formulas share."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import sympy as sp

from symrisk.reading import arithmetic
from symrisk.reading.commas import warn_of_commas
from symrisk.reading.functions import FUNCTIONS
from symrisk.reading.grammar import Node


class Interpreter(ABC):
    """Has a method `on_<kind>` for each kind of node."""

    def value(self, node: Node) -> Any:
        return getattr(self, f"on_{node.kind}")(node)

    def values(self, node: Node) -> list[Any]:
        return [self.value(part) for part in node.parts]

    @abstractmethod
    def on_name(self, node: Node) -> Any: ...

    @abstractmethod
    def on_call(self, node: Node) -> Any: ...

    def check_commas_of_function(self, call: Node) -> None:
        name, count = call.parts[0].text, len(call.parts) - 1
        fewest = 2 if name == "Rational" else FUNCTIONS[name].fewest  # Rational(1,100) is plain
        warn_of_commas(call.grouped, f"{name}(...)", lambda fewer: count - fewer >= fewest)

    def on_number(self, node: Node) -> Any:
        return arithmetic.literal(node.text)

    def on_sum(self, node: Node) -> Any:
        return arithmetic.combine(self.values(node), node.signs)

    on_product = on_sum

    def on_minus(self, node: Node) -> Any:
        (value,) = self.values(node)
        if isinstance(value, sp.Rational):
            return -value
        return arithmetic.combine([sp.S.NegativeOne, value], ["*"])

    def on_power(self, node: Node) -> Any:
        return arithmetic.power(*self.values(node))

    def on_comparison(self, node: Node) -> Any:
        sides = self.values(node)
        tests = map(arithmetic.compare, node.signs, sides, sides[1:])
        return arithmetic.guarded("a comparison", sp.And, *tests)

    def _connect(self, connective: Any, node: Node) -> Any:
        tests = [arithmetic.condition(value, repr(node.kind)) for value in self.values(node)]
        return arithmetic.guarded(repr(node.kind), connective, *tests)

    def on_and(self, node: Node) -> Any:
        return self._connect(sp.And, node)

    def on_or(self, node: Node) -> Any:
        return self._connect(sp.Or, node)

    def on_not(self, node: Node) -> Any:
        return self._connect(sp.Not, node)

    def on_tuple(self, node: Node) -> Any:
        return tuple(self.values(node))
