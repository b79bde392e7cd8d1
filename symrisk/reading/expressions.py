"""Questions typed as text, such as `Gamma(2, rate=3).VaR(0.99)`.

The text is parsed into a tree, and only allowed names are looked up. It is never executed.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from types import ModuleType
from typing import Any

import sympy as sp

from symrisk.errors import ParseError, SymriskError
from symrisk.reading.arithmetic import is_scalar, kind_of
from symrisk.reading.calls import as_plain, call, takes
from symrisk.reading.commas import warn_of_commas
from symrisk.reading.formula_methods import METHODS
from symrisk.reading.functions import CONSTANTS, FUNCTIONS
from symrisk.reading.grammar import Node, Parser
from symrisk.reading.interpreter import Interpreter
from symrisk.reading.tokens import plain_text, quoted, tokenize
from symrisk.reading.vocabulary import (
    FORBIDDEN_KEYWORDS,
    Namespace,
    attributes_of,
    is_model,
    namespace_of,
    suggestion,
)

MAX_LENGTH = 20_000
_KEYWORDS = {"True": True, "False": False, "None": None}
_PACKAGE_NAMES = ("sr", "symrisk")
_ALSO_SYMBOLS = {"beta", "gamma", "zeta", "Phi", "Φ", "Γ", "Sum", "Integral"}
_OPTION = re.compile(r"[A-Za-z][A-Za-z0-9]*(?:[-_ ][A-Za-z0-9]+)*")
_ADVICE = {
    **dict.fromkeys(("n", "evalf", "N", "float", "evaluate"), "set the digits with --digits"),
    **dict.fromkeys(("Symbol", "symbols"), "a plain name is a symbol, and assume gives conditions"),
    "S": "numbers are exact as typed",
}


@dataclass(frozen=True)
class Question:
    """A method of a law or model, with its arguments: `query(*args, **keywords)`."""

    query: Callable[..., Any]
    args: tuple[Any, ...]
    keywords: dict[str, Any]

    def answer(self) -> Any:
        return call(self.query, self.query.__name__, list(self.args), self.keywords)


def read_expression(text: str, package: ModuleType) -> Any:
    """The value of an expression in the public names of `package`, which is `symrisk`.

    The caller passes the package in because it lies above this layer.
    """
    return _Expressions(package).result(_parse(text))


def read_question(text: str, package: ModuleType) -> Question | Any:
    """As `read_expression`, but a final method of a law or model, or a measure, is not called."""
    tree, reader = _parse(text), _Expressions(package)
    if tree.kind != "call" or tree.parts[0].kind not in ("attribute", "call"):
        return reader.result(tree)
    method = reader.callee(tree.parts[0])
    args, keywords = reader.arguments_for(method, tree)
    if is_model(method):
        method = method.__call__
    if inspect.ismethod(method):
        return Question(method, tuple(args), keywords)
    return _finished(call(method, tree.parts[0].text, args, keywords))


def _parse(text: str) -> Node:
    text = plain_text(text, MAX_LENGTH)
    return Parser(text, tokenize(text)).parse()


def _finished(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            _finished(item)
    elif isinstance(value, Namespace):
        raise ParseError(f"{value.name} holds {', '.join(value.members)}; pick one with a dot")
    elif inspect.isroutine(value) or isinstance(value, partial | type):
        name = (value.func if isinstance(value, partial) else value).__name__
        raise ParseError(f"{name} must be called: write {name}(...), with its arguments if any")
    return value


class _Expressions(Interpreter):
    def __init__(self, package: ModuleType) -> None:
        self.package = namespace_of(package)

    def result(self, tree: Node) -> Any:
        return _finished(self.value(tree))

    def on_name(self, node: Node) -> Any:
        name = node.text
        if name.startswith("_"):
            raise ParseError(f"{quoted(name)} is not allowed: a name must start with a letter")
        if name in _KEYWORDS:
            return _KEYWORDS[name]
        if name in CONSTANTS:
            return CONSTANTS[name]
        if name in ("nan", "NaN", "zoo"):
            raise ParseError(f"{name} is not a number; give one, or use another name for a symbol")
        member = self.package.members.get(name)
        if isinstance(member, Namespace) or is_model(member):
            return member
        # Builders have everyday names, such as total and minimum, which stay free for symbols.
        if (member and name[0].isupper()) or (name in FUNCTIONS and name not in _ALSO_SYMBOLS):
            raise ParseError(
                f"{name} needs its arguments: write {name}(...), or use another name for a symbol"
            )
        return sp.Symbol(name)

    def on_number(self, node: Node) -> Any:
        if re.match("0[0-9]", node.text):  # Uniform(0, 1,000) must not pass for three arguments
            raise ParseError(
                f"{quoted(node.text)} starts with a zero; write numbers without commas, "
                "as in 1000 or 0.05"
            )
        return super().on_number(node)

    def on_word(self, node: Node) -> Any:
        word = node.text[1:-1]
        if len(word) > 40 or not _OPTION.fullmatch(word):
            raise ParseError(
                f"{quoted(word)} is not allowed: quotes are only for options such as "
                'side="right"; write numbers and formulas without them'
            )
        return word

    def on_list(self, node: Node) -> Any:
        warn_of_commas(node.grouped, "a list", lambda fewer: True)
        return self.values(node)

    def on_dict(self, node: Node) -> Any:
        result = {}
        for key, value in self.values(node):
            if not (is_scalar(key) or isinstance(key, str)):
                raise ParseError(f"a dict's key must be a number or a symbol, not {kind_of(key)}")
            if key in result:
                raise ParseError(f"the key {quoted(key)} is in the dict twice; give it once")
            result[key] = value
        return result

    def on_index(self, node: Node) -> Any:
        target, *indices = self.values(node)
        if isinstance(target, str) or is_scalar(target) or not hasattr(target, "__getitem__"):
            raise ParseError(f"{kind_of(target)} takes no index; group with ( ) instead of [ ]")
        if not isinstance(target, dict):
            if not all(isinstance(index, sp.Integer) for index in indices):
                raise ParseError("an index must be a whole number, counted from 0")
            indices = [int(index) for index in indices]
        try:
            return as_plain(target[indices[0] if len(indices) == 1 else tuple(indices)])
        except SymriskError:
            raise
        except (LookupError, TypeError, ValueError):
            raise ParseError(
                f"{kind_of(target)} has no entry at this index; indices count from 0"
            ) from None

    def on_attribute(self, node: Node) -> Any:
        (owner,), name = node.parts, node.text
        if name.startswith("_"):
            raise ParseError(f"{quoted(name)} is private; only public methods are allowed")
        is_package = owner.kind == "name" and owner.text in _PACKAGE_NAMES
        target = self.package if is_package else self.value(owner)
        if isinstance(target, Namespace):
            return self._member(target, name)
        allowed = attributes_of(target)
        if name in allowed:
            try:
                return as_plain(getattr(target, name))
            except SymriskError:
                raise
            except AttributeError as error:
                raise ParseError(str(error)) from None
        if is_scalar(target):
            allowed = set(METHODS)
        elif isinstance(target, sp.Basic | sp.MatrixBase | list | tuple):
            allowed.add("subs")
        if name in allowed:
            return partial(METHODS[name], target)
        raise self._no_attribute(owner, target, name, allowed)

    def _no_attribute(self, owner: Node, target: Any, name: str, allowed: set[str]) -> ParseError:
        if inspect.ismethod(target):
            return ParseError(f"{target.__name__} must be called: write {target.__name__}(...)")
        if name in _ADVICE and is_scalar(target):
            return ParseError(f".{name} is not needed: {_ADVICE[name]}")
        if isinstance(target, sp.Symbol) and owner.kind == "name":
            if owner.text in ("np", "numpy", "math", "sp", "sympy"):
                return ParseError(f"write {quoted(name)} without '{owner.text}.' before it")
            return ParseError(
                f"{quoted(owner.text)} is a plain symbol, so it has no method {quoted(name)}"
                + (suggestion(owner.text, self.package.members) or "; write the law in its place")
            )
        if name == "var" and "variance" in allowed:
            return ParseError("var is ambiguous: write variance() or VaR(p)")
        listing = f"; it has {', '.join(sorted(allowed))}" if allowed else ""
        return ParseError(
            f"{kind_of(target)} has no method {quoted(name)}{suggestion(name, allowed) or listing}"
        )

    def _member(self, namespace: Namespace, name: str) -> Any:
        if name in namespace.members:
            return namespace.members[name]
        if name in _ADVICE:
            raise ParseError(f"{name}(...) is not needed: {_ADVICE[name]}")
        if name in namespace.withheld:
            raise ParseError(f"{name} is not allowed in an expression; call it from Python")
        choices = list(namespace.members)
        for inner_name, inner in namespace.members.items():
            if isinstance(inner, Namespace):
                choices += [f"{inner_name}.{member}" for member in inner.members]
        if namespace is self.package:
            choices += [*FUNCTIONS, *METHODS]
        raise ParseError(
            f"{quoted(name)} is not a known family or function"
            + (suggestion(name, choices) or "; if it is a symbol, write a product with *")
        )

    def callee(self, node: Node) -> Any:
        if node.kind == "name":
            function = METHODS.get(node.text) or self._member(self.package, node.text)
        else:
            function = self.value(node)
        if is_scalar(function) or not callable(function):
            if node.kind == "attribute":
                raise ParseError(f"{node.text} is not a method; write it without ( )")
            raise ParseError(f"{kind_of(function)} cannot be called; write a product with *")
        return function

    def arguments_for(self, function: Any, node: Node) -> tuple[list[Any], dict[str, Any]]:
        names = [part.text for part in node.parts[1:] if part.kind == "keyword"]
        count = len(node.parts) - 1 - len(names)
        place = f"{node.parts[0].text}(...)"
        warn_of_commas(node.grouped, place, lambda fewer: takes(function, count - fewer, names))
        return self.arguments(node)

    def arguments(self, node: Node) -> tuple[list[Any], dict[str, Any]]:
        args: list[Any] = []
        keywords: dict[str, Any] = {}
        for part in node.parts[1:]:
            if part.kind != "keyword":
                if keywords:
                    raise ParseError(f"an unnamed argument follows {[*keywords][-1]}=; name it too")
                args.append(self.value(part))
            elif part.text in keywords:
                raise ParseError(f"{part.text}= is given twice; give it once")
            elif part.text.startswith("_") or part.text in FORBIDDEN_KEYWORDS:
                raise ParseError(f"{part.text}= is not allowed in an expression; use Python")
            else:
                keywords[part.text] = self.value(part.parts[0])
        return args, keywords

    def on_call(self, node: Node) -> Any:
        head = node.parts[0]
        if head.kind == "name" and head.text in FUNCTIONS:
            self.check_commas_of_function(node)
            args, keywords = self.arguments(node)
            if keywords:
                twin = head.text.capitalize()
                law = f"; the family is {twin}" if twin in self.package.members else ""
                raise ParseError(f"the function {head.text} takes no named arguments{law}")
            return FUNCTIONS[head.text].apply(head.text, args)
        function = self.callee(head)
        name = head.text or type(function).__name__
        return call(function, name, *self.arguments_for(function, node))
