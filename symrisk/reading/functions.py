"""The constants and mathematical functions that text may name."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import sympy as sp
from sympy import Expr, S

from symrisk.errors import ParseError
from symrisk.reading.arithmetic import (
    condition,
    exponential,
    guarded,
    require_within,
    scalar,
)
from symrisk.symbolic import conditions, held, special

CONSTANTS: dict[str, Expr] = {
    **dict.fromkeys(("pi", "π"), S.Pi),
    **dict.fromkeys(("e", "E"), S.Exp1),
    **dict.fromkeys(("oo", "inf", "Inf", "infinity", "∞"), S.Infinity),
    "I": S.ImaginaryUnit,
    "EulerGamma": S.EulerGamma,
}
_ANY_NUMBER = 10_000


@dataclass(frozen=True)
class Function:
    """A function of `fewest` to `most` arguments, each at most `largest` in size if given."""

    build: Callable[..., Any]
    fewest: int = 1
    most: int = 1
    largest: int | None = 10**18
    check: Callable[[Any, str], Any] = scalar

    def apply(self, name: str, args: list[Any]) -> Any:
        if not self.fewest <= len(args) <= self.most:
            wanted = str(self.fewest)
            if self.most > self.fewest:
                wanted += " or more" if self.most == _ANY_NUMBER else f" or {self.most}"
            noun = "argument" if self.most == 1 else "arguments"
            raise ParseError(f"{name} takes {wanted} {noun}, not {len(args)}")
        args = [self.check(arg, name) for arg in args]
        if self.largest is not None:
            for arg in args:
                require_within(arg, self.largest, f"the argument of {name}")
        return guarded(name, self.build, *args)


def _branch(value: Any, name: str) -> sp.Tuple:
    if not isinstance(value, tuple | list) or len(value) != 2:
        raise ParseError(f"{name} needs pairs, as in {name}((x, x > 0), (0, True))")
    return sp.Tuple(scalar(value[0], name), condition(value[1], name))


def _piecewise(*branches: sp.Tuple) -> Expr:
    return sp.Piecewise(*[tuple(branch) for branch in branches])


def _term_or_range(value: Any, name: str) -> Any:
    if not isinstance(value, tuple | list):
        return scalar(value, name)
    return sp.Tuple(*[scalar(part, name) for part in value])


def _over_range(kind: Any) -> Function:
    def build(term: Any, limits: Any) -> Expr:
        name = kind.__name__
        if not (isinstance(limits, sp.Tuple) and len(limits) == 3 and limits[0].is_Symbol):
            raise ParseError(f"{name} needs a range, as in {name}(exp(-x), (x, 0, oo))")
        return kind(scalar(term, name), limits)

    return Function(build, 2, 2, None, _term_or_range)


def _log(x: Expr, base: Expr | None = None) -> Expr:
    return sp.log(x) if base is None else S.NaN if base.is_zero else sp.log(x, base)


def _normal_quantile(p: Expr) -> Expr:
    outside = conditions.holds(conditions.less(p, 0)) or conditions.holds(conditions.less(1, p))
    return S.NaN if outside else special.NormalQuantile(p)


def _beta(a: Expr, b: Expr) -> Expr:
    return held.gamma(a) * held.gamma(b) / held.gamma(a + b)


def _binomial(n: Expr, k: Expr) -> Expr:
    if k.is_Rational or k.free_symbols:
        return held.binomial(n, k)
    return held.factorial(n) / (held.factorial(k) * held.factorial(n - k))  # SymPy would expand n!


def _extreme(pick: Callable[[Expr, Expr], Expr]) -> Function:
    return Function(lambda *values: reduce(pick, values), 2, _ANY_NUMBER, None)


def _logic(build: Any, most: int) -> Function:
    return Function(build, 1, most, None, condition)


_SPELLINGS: dict[str, Function] = {
    "exp": Function(exponential),
    "log": Function(_log, 1, 2, None),
    "ln": Function(sp.log, largest=None),
    "log10": Function(lambda x: sp.log(x, 10), largest=None),
    "log2": Function(lambda x: sp.log(x, 2), largest=None),
    "sqrt": Function(lambda x: held.power(x, S.Half), largest=None),
    "abs Abs": Function(sp.Abs, largest=None),
    "sign": Function(sp.sign, largest=None),
    "re": Function(sp.re),
    "im": Function(sp.im),
    "floor": Function(held.floor, largest=10**300),
    "ceiling ceil": Function(held.ceiling, largest=10**300),
    "min Min": _extreme(conditions.smaller),
    "max Max": _extreme(conditions.larger),
    "sin": Function(sp.sin),
    "cos": Function(sp.cos),
    "tan": Function(sp.tan),
    "asin arcsin": Function(sp.asin),
    "acos arccos": Function(sp.acos),
    "atan arctan": Function(sp.atan),
    "sinh": Function(sp.sinh),
    "cosh": Function(sp.cosh),
    "tanh": Function(sp.tanh),
    "factorial": Function(held.factorial, largest=10**6),
    "gamma Γ": Function(held.gamma, largest=10**6),
    "loggamma": Function(lambda x: sp.loggamma(x, evaluate=False)),
    "binomial choose": Function(_binomial, 2, 2, 10**6),
    "beta": Function(_beta, 2, 2, 10**6),
    "erf": Function(sp.erf),
    "erfc": Function(sp.erfc),
    "erfinv": Function(sp.erfinv),
    "erfcinv": Function(sp.erfcinv),
    "Phi Φ": Function(special.NormalCdf),
    "Phi_inv": Function(_normal_quantile),
    "GammaP": Function(special.GammaP, 2, 2),
    "GammaQ": Function(special.GammaQ, 2, 2),
    "uppergamma": Function(lambda a, x: sp.uppergamma(a, x, evaluate=False), 2, 2, 10**6),
    "lowergamma": Function(lambda a, x: sp.lowergamma(a, x, evaluate=False), 2, 2, 10**6),
    "BetaI": Function(special.BetaI, 3, 3),
    "expint": Function(special.expint, 2, 2),
    "Ei": Function(sp.Ei),
    "LambertW": Function(sp.LambertW, 1, 2),
    "besseli": Function(sp.besseli, 2, 2, 10**6),
    "besselk": Function(sp.besselk, 2, 2, 10**6),
    "zeta": Function(lambda s: sp.zeta(s, evaluate=bool(s.is_Integer and abs(s) < 100))),
    "Rational": Function(lambda p, q=S.One: p / q, 1, 2, None),
    "Sum": _over_range(sp.Sum),
    "Integral": _over_range(sp.Integral),
    "Eq": Function(conditions.equal, 2, 2, None),
    "Ne": Function(lambda a, b: sp.Not(conditions.equal(a, b)), 2, 2, None),
    "And": _logic(sp.And, _ANY_NUMBER),
    "Or": _logic(sp.Or, _ANY_NUMBER),
    "Not": _logic(sp.Not, 1),
    "Piecewise": Function(_piecewise, 1, _ANY_NUMBER, None, _branch),
}
FUNCTIONS = {name: function for names, function in _SPELLINGS.items() for name in names.split()}
