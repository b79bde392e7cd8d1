"""The back end whose numbers are envelopes: a formula is enclosed for all large u at once.

A special function is its leading term times a series or an integral that is bounded outright.
A condition is decided by a sign, or else both branches are enclosed.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from functools import cache, lru_cache, partial, reduce
from typing import Any

import sympy as sp
from flint import acb, arb, fmpq
from sympy import Expr, S, Symbol

from symrisk.numeric.backends.arb_backend import FUNCTIONS, ball_function, enclose
from symrisk.numeric.backends.compiler import (
    Backend,
    Closure,
    Compiler,
    Expm1,
    Log1p,
    compile_expression,
)
from symrisk.numeric.balls import Ball
from symrisk.numeric.envelopes import ZERO, Envelope, NoEnvelope, as_ball, disc, hull
from symrisk.runtime.work import new_ledger
from symrisk.symbolic import special
from symrisk.symbolic.held import HeldExp, HeldGamma, HeldPower

Rule = Callable[..., Envelope]

_HALF = fmpq(1, 2)
_ENTIRE = (sp.sin, sp.cos, sp.erfc, sp.erf)
_SMALL_LEVEL = 0.01  # from here down, the normal quantile is within 1 of -sqrt(-2 log p)


def _require(condition: object) -> None:
    if not condition:
        raise NoEnvelope


def _first(*rules: Rule) -> Rule:
    """The first of some rules that finds an envelope."""

    def apply(*args: Envelope) -> Envelope:
        for rule in rules[:-1]:
            try:
                return rule(*args)
            except NoEnvelope:
                continue
        return rules[-1](*args)

    return apply


def _up_to(size: Ball, *args: Envelope) -> Ball:
    """A number up to a size, which is real if the arguments are."""
    return disc(size, all(arg.is_real() for arg in args))


def _proved(function: Callable[..., Ball], *balls: Ball) -> Ball:
    with new_ledger() as ledger:
        value = function(*balls)
    _require(ledger.certified and value.is_finite())
    return value


def _on_values(head: Any, *args: Envelope) -> Envelope:
    """Any function of bounded real arguments."""
    _require(all(arg.is_real() for arg in args))
    return args[0].of(_proved(FUNCTIONS[head], *(arg.values() for arg in args)))


@cache
def _slope(head: Any) -> Callable[[Ball], Ball]:
    x = sp.Dummy()
    return ball_function([x], head(x).diff(x))


def _by_mean_value(head: Any, z: Envelope) -> Envelope:
    """f(c + e) = f(c) + e f'(between), which keeps the order of a zero."""
    _require(z.is_real() or head in _ENTIRE)
    c, rest = as_ball(z.level()), z.varying()
    small = hull(rest.values(), ZERO)
    _require(abs(small) < 0.5)
    value, slope = _proved(FUNCTIONS[head], c), _proved(_slope(head), c + small)
    _require(head in _ENTIRE or not (isinstance(value, acb) or isinstance(slope, acb)))
    return rest * slope + value


def _smooth(head: Any, *rules: Rule) -> Rule:
    return _first(partial(_by_mean_value, head), *rules, partial(_on_values, head))


def _between(low: float, high: float) -> Rule:
    """A function whose values at real arguments lie in a range."""

    def rule(*args: Envelope) -> Envelope:
        _require(all(arg.is_real() for arg in args))
        return args[0].of(arb(low).union(high))

    return rule


def _signed(z: Envelope) -> int:
    sign = z.sign()
    _require(sign and z.is_real())
    return sign


def _size(z: Envelope) -> Envelope:
    """|z|, where z is a complex multiple of a positive function."""
    term = z.single()
    _require(term.shape().is_real())
    return z.of(term._replace(c=abs(as_ball(term.c))))


def _whole_part(head: Any, low: int, z: Envelope) -> Envelope:
    _require(z.is_real())
    return _on_values(head, z) if z.bounded_values() is not None else z + arb(low).union(low + 1)


def _extreme(side: int, *args: Envelope) -> Envelope:
    def pair(a: Envelope, b: Envelope) -> Envelope:
        sign = (a - b).sign()
        return a.either(b) if sign == 0 else a if sign == side else b

    return reduce(pair, args)


def _comparison(*signs: int) -> Callable[[Envelope, Envelope], bool | None]:
    def compare(a: Envelope, b: Envelope) -> bool | None:
        sign = (a - b).sign()
        return sign in signs if sign else None

    return compare


def _log_gamma(z: Envelope) -> Envelope:
    """Stirling's formula, whose remainder is at most 1/(6|z|) to the right of 0."""
    _require(z.sign() > 0 and z.bounded_values() is None)
    return (z - _HALF) * z.log() - z + (2 * arb.pi()).log() / 2 + z**-1 * _up_to(arb(1) / 6, z)


def _gamma(z: Envelope) -> Envelope:
    if not z.varying().terms:
        return z.of(as_ball(z.level()).gamma())
    if z.bounded_values() is None:
        return _log_gamma(z).exp()
    return _on_values(sp.gamma, z + 1) / z


def _gammas(above: list[Envelope], below: list[Envelope]) -> Envelope:
    """A ratio of gamma functions."""
    return reduce(operator.truediv, map(_gamma, below), reduce(operator.mul, map(_gamma, above)))


def _geometric(ratio: Ball, *args: Envelope) -> Ball:
    """A series that starts with 1, and whose terms fall by at least this ratio."""
    _require(ratio < 1)
    if all(arg.is_real() and arg.sign() > 0 for arg in args):
        return arb(1).union(1 / (1 - ratio))
    return 1 + _up_to(ratio / (1 - ratio), *args)


def _upper_gamma(a: Envelope, z: Envelope) -> Envelope:
    """z**(a - 1) exp(-z) times the mean of (1 + T/z)**(a - 1), for a unit exponential T."""
    _require(z.sign() > 0)
    order, inverse = a.values(), abs((z**-1).values()).upper()
    _require(isinstance(order, arb))
    margin = 1 - (order - 2).max(0) * inverse
    _require(margin > 0)
    mean = z**-1 * _up_to(abs(order - 1) / margin**2, z) + 1
    if z.is_real() and not abs(order - 1) * inverse < margin**2 / 2:
        # The mean lies between those of 1 and of exp((a - 1) T/z).
        _require((order - 1) * inverse < 1)
        mean = z.of(arb(1).union(1 / (1 - (order - 1) * inverse)))
    return z ** (a - 1) * (-z).exp() * mean


def _lower_series(a: Envelope, z: Envelope) -> Envelope:
    """P(a, z), for a z that is small beside a."""
    _require(a.sign() > 0)
    series = _geometric(abs((z / (a + 1)).values()).upper(), a, z)
    return z**a * (-z).exp() / _gamma(a + 1) * series


def _upper_tail(a: Envelope, z: Envelope) -> Envelope:
    return _upper_gamma(a, z) / _gamma(a)


def _probability(*args: Envelope) -> Envelope:
    _require(all(arg.sign() > 0 for arg in args))
    return _between(0, 1)(*args)


_gamma_p = _first(_lower_series, lambda a, z: 1 - _upper_tail(a, z), _probability)
_gamma_q = _first(_upper_tail, lambda a, z: 1 - _lower_series(a, z), _probability)


def _beta_series(a: Envelope, b: Envelope, z: Envelope) -> Envelope:
    """I_z(a, b), whose series has the ratios z (a + b + n)/(a + 1 + n)."""
    _require(a.sign() > 0 and b.sign() > 0)
    ratio = abs(z.values()).upper() * (1 + abs(((b - 1) / (a + 1)).values()).upper())
    return z**a * (1 - z) ** b * _gammas([a + b], [a + 1, b]) * _geometric(ratio, a, b, z)


def _far_erfc(z: Envelope) -> Envelope:
    """exp(-z**2)/(sqrt(pi) z), times a number from 1/(1 + 1/(2 z**2)) to 1, by Mills's bounds."""
    sign = _signed(z)
    inverse = z.of((z * sign).single()) ** -1
    share = arb(1).union(1 / (1 + inverse.values().upper() ** 2 / 2))
    tail = (-z * z).exp() * inverse * (share * arb.pi().rsqrt())
    return tail if sign > 0 else 2 - tail


_erfc = _smooth(sp.erfc, _far_erfc, _between(0, 2))


def _normal_quantile(p: Envelope) -> Envelope:
    _require(p.is_real())
    side = 1 if p.values() < _SMALL_LEVEL else -1
    tail = p if side > 0 else 1 - p
    _require(tail.values() < _SMALL_LEVEL)
    return (-((tail.log() * -2) ** _HALF) + arb(0).union(1)) * side


def _bessel_k(order: Envelope, z: Envelope) -> Envelope:
    """sqrt(pi/(2z)) exp(-z) times the mean of (1 + T/(2z))**(v - 1/2), for T ~ Gamma(v + 1/2)."""
    _require(order.is_real() and z.is_real() and z.sign() > 0)
    v = abs(order.values())
    rate = (v - 0.5) * (z**-1).values().upper() / 2
    _require(rate < 1)
    mean = arb(1).union((1 - rate) ** -(v + 0.5))
    return z**-_HALF * (-z).exp() * (mean * (arb.pi() / 2).sqrt())


def _far_atan(z: Envelope) -> Envelope:
    return -_by_mean_value(sp.atan, z**-1) + _signed(z) * arb.pi() / 2


def _cosh(z: Envelope, side: int = 1) -> Envelope:
    return (z.exp() + (-z).exp() * side) * _HALF


def _step(z: Envelope, at_zero: Envelope) -> Envelope:
    return _between(0, 1)(z).either(at_zero)


def _positive(z: Envelope) -> Envelope:
    _require(z.is_real() and z.sign() > 0)
    return z


_RULES: Mapping[Any, Callable[..., Any]] = {
    **{head: FUNCTIONS[head] for head in (sp.And, sp.Or, sp.Not, type(S.true), type(S.false))},
    **{head: _smooth(head) for head in (sp.tan, sp.asin, sp.acos, sp.asinh, sp.atanh)},
    sp.Add: lambda *terms: Envelope(terms[0].region, (t for z in terms for t in z.terms)),
    sp.Mul: lambda *factors: reduce(operator.mul, factors),
    sp.Pow: operator.pow,
    HeldPower: operator.pow,
    sp.exp: Envelope.exp,
    HeldExp: Envelope.exp,
    Expm1: lambda z: z.exp() - 1,
    sp.log: Envelope.log,
    Log1p: lambda z: (z + 1).log(),
    sp.sin: _smooth(sp.sin, _between(-1, 1)),
    sp.cos: _smooth(sp.cos, _between(-1, 1)),
    sp.atan: _smooth(sp.atan, _far_atan, _between(-2, 2)),
    sp.cosh: _cosh,
    sp.sinh: partial(_cosh, side=-1),
    sp.tanh: _first(lambda z: 1 - ((z * 2).exp() + 1) ** -1 * 2, _between(-1, 1)),
    sp.Abs: _first(lambda z: z * _signed(z), _size, lambda z: z * _up_to(arb(1), z)),
    sp.sign: _first(lambda z: z.of(_signed(z)), _between(-1, 1)),
    sp.Heaviside: _first(lambda z, _: z.of(int(_signed(z) > 0)), _step),
    sp.floor: partial(_whole_part, sp.floor, -1),
    sp.ceiling: partial(_whole_part, sp.ceiling, 0),
    sp.Mod: lambda z, m: m * _between(0, 1)(z, m),
    sp.Min: partial(_extreme, -1),
    sp.Max: partial(_extreme, 1),
    sp.gamma: _gamma,
    HeldGamma: _gamma,
    sp.loggamma: _first(_log_gamma, lambda z: _gamma(_positive(z)).log()),
    sp.factorial: lambda n: _gamma(n + 1),
    sp.binomial: lambda n, k: _gammas([n + 1], [k + 1, n - k + 1]),
    sp.RisingFactorial: lambda z, n: _gammas([z + n], [z]),
    sp.beta: lambda a, b: _gammas([a, b], [a + b]),
    sp.erfc: _erfc,
    sp.erf: _first(partial(_by_mean_value, sp.erf), lambda z: 1 - _erfc(z)),
    sp.uppergamma: _first(_upper_gamma, lambda a, z: _gamma_q(a, z) * _gamma(a)),
    sp.lowergamma: lambda a, z: _gamma_p(a, z) * _gamma(a),
    sp.expint: lambda n, z: z ** (n - 1) * _RULES[sp.uppergamma](1 - n, z),
    special.ExpInt: lambda n, z: _RULES[sp.expint](n, z),
    sp.besselk: _first(_bessel_k, partial(_on_values, sp.besselk)),
    special.NormalCdf: lambda z: _erfc(z * -arb(2).rsqrt()) * _HALF,
    special.NormalQuantile: _first(_normal_quantile, partial(_on_values, special.NormalQuantile)),
    special.GammaP: _gamma_p,
    special.GammaQ: _gamma_q,
    special.BetaI: _first(
        _beta_series,
        lambda a, b, z: 1 - _beta_series(b, a, 1 - z),
        lambda a, b, z: _probability(a, b, z, 1 - z),
    ),
    sp.Lt: _comparison(-1),
    sp.Le: _comparison(-1),
    sp.Gt: _comparison(1),
    sp.Ge: _comparison(1),
    sp.Eq: _comparison(),
    sp.Ne: _comparison(-1, 1),
}


class _Envelopes(Backend):
    functions = _RULES

    def constant(self, expr: Expr, build: Callable[[], Closure]) -> Closure:
        if expr.is_Rational:
            fraction = fmpq(expr.p, expr.q)
            return lambda values: values[0].of(fraction)

        def enclosed(values: list[Any]) -> Envelope:
            _require(not expr.free_symbols)
            return values[0].of(_proved(enclose, expr))

        return enclosed

    def opaque(self, expr: Expr, compiler: Compiler) -> Closure:
        def unknown(values: list[Any]) -> Envelope:
            raise NoEnvelope

        return unknown

    def select(self, branches: list[tuple[Closure, Closure]]) -> Closure:
        def choose(values: list[Any]) -> Envelope:
            possible = []
            for value, test in branches:
                try:
                    verdict = test(values)
                except NoEnvelope:
                    verdict = None
                if verdict is not False:
                    possible.append(value(values))
                if verdict:
                    return reduce(Envelope.either, possible)
            raise NoEnvelope

        return choose


@lru_cache(maxsize=512)
def envelope_function(x: Symbol, expr: Expr) -> Callable[[Envelope], Envelope]:
    """The expression as a function of an envelope of x. It may raise `NoEnvelope`."""
    return compile_expression(expr, [x], _Envelopes())
