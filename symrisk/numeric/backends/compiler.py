"""From a SymPy expression to a Python function, through a back end's table.

The function is a tree of closures. No source text is made or run.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import sympy as sp
from sympy import Basic, Expr, S

from symrisk.symbolic.conditions import MAX_SCANNED, rising_bounds
from symrisk.symbolic.held import HeldDifference, HeldPower
from symrisk.symbolic.special import GammaP, GammaQ, NormalCdf, SpecialFunction

#: Takes the variables' values, followed by slots for shared subexpressions.
Closure = Callable[[list[Any]], Any]


class Expm1(sp.Function):
    """exp(x) - 1."""


class Log1p(sp.Function):
    """log(1 + x)."""


class Backend(ABC):
    """A kind of number, and how to compute with it."""

    functions: Mapping[Any, Callable[..., Any]]

    @abstractmethod
    def constant(self, expr: Expr, build: Callable[[], Closure]) -> Closure:
        """An expression with no variables. `build` compiles it from its parts."""

    @abstractmethod
    def opaque(self, expr: Expr, compiler: Compiler) -> Closure:
        """An expression whose head is not in the table: an open node, an integral, ..."""

    @abstractmethod
    def select(self, branches: list[tuple[Closure, Closure]]) -> Closure:
        """The value of the first branch whose condition holds."""

    def scaling(self, factor: sp.Rational) -> Callable[[Any], Any] | None:
        """A way to multiply by a fraction that keeps n/5 whole where it is, if one is needed."""
        return None

    def stepwise(self, closure: Closure, step: Closure) -> Closure:
        """A special function that depends on the variables only through one whole number."""
        return closure


class Compiler:
    """Compiles the parts of one expression."""

    def __init__(self, expr: Basic, variables: Sequence[Basic], backend: Backend) -> None:
        self.variables = tuple(variables)
        self.backend = backend
        self.slots = len(variables)
        self._closures: dict[Basic, Closure] = {}
        self._uses: Counter[Basic] = Counter()
        self._varies: dict[Basic, bool] = {}
        pending = [expr]
        while pending:
            part = pending.pop()
            self._uses[part] += 1
            if self._uses[part] == 1:
                pending.extend(part.args)

    def varies(self, expr: Basic) -> bool:
        if expr not in self._varies:
            if expr.args and not getattr(expr, "bound_symbols", None):
                self._varies[expr] = any(map(self.varies, expr.args))
            else:
                self._varies[expr] = not expr.free_symbols.isdisjoint(self.variables)
        return self._varies[expr]

    def __call__(self, expr: Any) -> Closure:
        if expr not in self._closures:
            self._closures[expr] = self._compile(expr)
        return self._closures[expr]

    def _compile(self, expr: Any) -> Closure:
        if expr in self.variables:
            index = self.variables.index(expr)
            return lambda values: values[index]
        if expr is S.true or expr is S.false:
            return self.call(self.backend.functions[type(expr)], [])
        if isinstance(expr, Expr) and not self.varies(expr):
            return self.backend.constant(expr, lambda: self._from_parts(expr))
        closure = self._from_parts(expr)
        for step in expr.atoms(sp.floor) if isinstance(expr, SpecialFunction) else ():
            if self._varies_only_through(step, expr):
                closure = self.backend.stepwise(closure, self(step))
        return self._shared(closure) if self._uses[expr] > 1 else closure

    def _varies_only_through(self, part: Basic, expr: Basic) -> bool:
        if expr == part or not self.varies(expr):
            return True
        return bool(expr.args) and all(self._varies_only_through(part, arg) for arg in expr.args)

    def _from_parts(self, expr: Any) -> Closure:
        if isinstance(expr, sp.Piecewise):
            branches = [(self(value), self(test)) for value, test in expr.args]
            return self._bisected(branches, rising_bounds(expr.args))
        if isinstance(expr, HeldDifference):
            return self(expr.args[0])
        if isinstance(expr, sp.ITE):
            return self(expr.to_nnf(simplify=False))
        expr = _stable_form(expr)
        factor, rest = expr.as_coeff_Mul(rational=True) if expr.is_Mul else (S.One, expr)
        if factor.q > 1 and rest in self.variables and (scaled := self.backend.scaling(factor)):
            return self.call(scaled, [self(rest)])
        function = self.backend.functions.get(type(expr))
        if function is None:
            return self.backend.opaque(expr, self)
        return self.call(function, [self(arg) for arg in expr.args])

    def _bisected(self, branches: list[tuple[Closure, Closure]], rising: int) -> Closure:
        """A choice among branches, of which the first `rising` have ever weaker conditions."""
        if rising <= MAX_SCANNED:
            return self.backend.select(branches)
        half, otherwise = rising // 2, self(sp.true)
        value, test = branches[half]
        lower = self._bisected([*branches[:half], (value, otherwise)], half)
        upper = self._bisected(branches[half + 1 :], rising - half - 1)
        return self.backend.select([(lower, test), (upper, otherwise)])

    @staticmethod
    def call(function: Callable[..., Any], parts: list[Closure]) -> Closure:
        """A function of the values of compiled parts."""
        if len(parts) == 1:
            (only,) = parts
            return lambda values: function(only(values))
        if len(parts) == 2:
            first, second = parts
            return lambda values: function(first(values), second(values))
        return lambda values: function(*[part(values) for part in parts])

    def _shared(self, closure: Closure) -> Closure:
        slot = self.slots
        self.slots += 1

        def once(values: list[Any]) -> Any:
            if values[slot] is None:
                values[slot] = closure(values)
            return values[slot]

        return once


def compile_expression(
    expr: Basic, variables: Sequence[Basic], backend: Backend
) -> Callable[..., Any]:
    """A function of the variables' values, in the back end's own numbers."""
    compiler = Compiler(expr, variables, backend)
    closure = compiler(expr)
    spare = [None] * (compiler.slots - len(variables))
    return lambda *values: closure([*values, *spare])


def _minus_one(expr: Expr) -> Expr | None:
    """u, if the expression is written 1 + u."""
    if expr.is_Add and S.One in expr.args:
        return sp.Add(*[term for term in expr.args if term is not S.One], evaluate=False)
    return None


def _logarithm(expr: Expr) -> Expr | None:
    """The logarithm of an exponential, or of a power whose base will not be negative."""
    if isinstance(expr, sp.exp):
        return expr.args[0]
    if expr.is_Pow or isinstance(expr, HeldPower):
        base, exponent = expr.args
        whole = exponent.is_Integer and _minus_one(base) is None
        if not whole and (base.is_positive or exponent.is_integer is False):
            return sp.Mul(exponent, sp.log(base, evaluate=False), evaluate=False)
    return None


_COMPLEMENTS: dict[Any, Callable[..., Expr]] = {
    GammaP: lambda a, x: GammaQ(a, x, evaluate=False),
    GammaQ: lambda a, x: GammaP(a, x, evaluate=False),
    NormalCdf: lambda z: NormalCdf(-z, evaluate=False),
    sp.erf: lambda x: sp.erfc(x, evaluate=False),
}


def _stable_form(expr: Any) -> Any:
    """The same value through expm1, log1p or the other tail, where the plain form cancels."""
    if isinstance(expr, sp.log) and (small := _minus_one(expr.args[0])) is not None:
        return Log1p(small)
    if not (expr.is_Add and len(expr.args) == 2 and expr.args[0].is_Rational):
        return expr
    coefficient, rest = expr.args[1].as_coeff_Mul()
    if coefficient != -expr.args[0]:
        return expr
    if type(rest) in _COMPLEMENTS:
        return sp.Mul(-coefficient, _COMPLEMENTS[type(rest)](*rest.args), evaluate=False)
    exponent = _logarithm(rest)
    if exponent is None:
        return expr
    return sp.Mul(coefficient, Expm1(exponent), evaluate=False)
