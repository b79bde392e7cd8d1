"""The power series back end: an expression composed with a series, in ball arithmetic.

FLINT expands products, exp, log and a few other functions. Any other F is F(x_0) plus the integral
of F'(x(t)) x'(t), where F' is made of those. A value may have a pole, which must cancel in the end.
Each coefficient's ball encloses it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import lru_cache, reduce
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, acb_series, arb, arb_series, ctx
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

from symrisk.numeric.backends.arb_backend import FUNCTIONS, NAN, ball_function, enclose
from symrisk.numeric.backends.compiler import Backend, Closure, Compiler, Expm1, Log1p
from symrisk.numeric.balls import Ball
from symrisk.numeric.recursions import by_squaring
from symrisk.numeric.series_rings import NoSeries
from symrisk.runtime.work import check_work, working_precision
from symrisk.symbolic import special
from symrisk.symbolic.held import HeldExp, HeldGamma, HeldPower

_MAX_CANCELLED_TERMS = 2_000
_SPARSE_TERMS, _SPARSE_SHARE = 16, 6  # with more, or over a sixth of all, FLINT is the quicker
_NIL = acb(0)
_LOOKAHEAD = 8  # terms in which the first nonzero one of a divisor is sought

#: An `arb_series` or an `acb_series`.
_Body = Any


class _NotAnalytic(Exception):
    """There is no Taylor series at this point, or the precision is too low to tell."""


class _Laurent(NamedTuple):
    """`body / t**pole`. A pole may cancel later, as in (exp(t) - 1)/t."""

    body: _Body
    pole: int = 0


def _series(terms: Sequence[Ball], length: int) -> _Body:
    kind = acb_series if any(isinstance(term, acb) for term in terms) else arb_series
    return kind(list(terms[:length]), prec=max(length, 0))


def _shifted(body: _Body, places: int) -> _Body:
    """The series times t**places. Terms that fall below t**0 are dropped."""
    if not places:
        return body
    terms = [arb(0)] * places + body.coeffs() if places > 0 else body.coeffs()[-places:]
    return _series(terms, min(body.prec + places, ctx.cap))


def _leading_zeros(body: _Body) -> int:
    return next((k for k in range(len(body)) if not body[k] == 0), int(body.prec))  # noqa: SIM201


def _lifted(x: Any) -> _Laurent:
    return x if isinstance(x, _Laurent) else _Laurent(_series([x], ctx.cap))


def _regular(x: Any) -> _Body:
    """The power series of a value that has no pole."""
    body, pole = _lifted(x)
    if pole > 0 and _leading_zeros(body) < min(pole, body.prec):
        raise _NotAnalytic
    return _shifted(body, -pole)


def _alike(*bodies: _Body) -> list[_Body]:
    if any(isinstance(body, acb_series) for body in bodies):
        return [acb_series(body) for body in bodies]
    return list(bodies)


def _add(*terms: Any) -> _Laurent:
    parts = [_lifted(term) for term in terms]
    pole = max(part.pole for part in parts)
    bodies = [_shifted(part.body, pole - part.pole) for part in parts]
    return _Laurent(reduce(operator.add, _alike(*bodies)), pole)


def _multiply(*factors: Any) -> _Laurent:
    check_work()
    parts = [_lifted(factor) for factor in factors]
    body = reduce(operator.mul, _alike(*[part.body for part in parts]))
    return _Laurent(body, sum(part.pole for part in parts))


def _whole_power(base: _Laurent, n: int) -> _Laurent:
    body, pole = base
    if n < 0:
        zeros = _leading_zeros(body)
        body = _shifted(body, -zeros)
        if body[0].contains(0):
            raise _NotAnalytic
        body, pole, n = 1 / body, zeros - pole, -n
    if abs(pole) * n > _MAX_CANCELLED_TERMS:
        raise _NotAnalytic
    # Squaring, unlike exp(n*log), keeps a polynomial's zero coefficients exact.
    return by_squaring(_Laurent(body, pole), n, _multiply) if n else _lifted(arb(1))


def _sparse_power(base: Any, exponent: Any) -> _Laurent | None:
    """A negative power of a long complex series of a few terms, by Miller's recurrence.

    It follows from f g' = exponent * f' g, and FLINT's products cannot use the zeros.
    """
    body, pole = _lifted(base)
    is_negative = isinstance(exponent, arb) and exponent < 0
    if pole or not (is_negative and isinstance(body, acb_series)) or body[0].contains(0):
        return None
    terms = [(j, c / body[0]) for j, c in enumerate(body.coeffs()) if j and not c.is_zero()]
    if not 0 < len(terms) <= min(_SPARSE_TERMS, body.prec // _SPARSE_SHARE):
        return None
    check_work()
    weighted, found = [(j, c, c * j * (exponent + 1)) for j, c in terms], [body[0] ** exponent]
    for k in range(1, body.prec):
        found.append(sum([(d - c * k) * found[k - j] for j, c, d in weighted if j <= k], _NIL) / k)
    return _Laurent(_series(found, body.prec))


def _power(base: Any, exponent: Any) -> _Laurent:
    if (sparse := _sparse_power(base, exponent)) is not None:
        return sparse
    if isinstance(exponent, arb) and exponent.is_integer() and abs(exponent) < 2**64:
        return _whole_power(_lifted(base), int(exponent.unique_fmpz()))
    return _exp(_multiply(exponent, _log(base)))


def _own(name: str, head: Any) -> Callable[[Any], _Laurent]:
    """A function that FLINT expands."""

    def call(x: Any) -> _Laurent:
        check_work()
        body = _regular(x)
        start = FUNCTIONS[head](body[0])
        if not start.is_finite():
            raise _NotAnalytic
        return _Laurent(getattr(acb_series(body) if isinstance(start, acb) else body, name)())

    return call


_exp, _log = _own("exp", sp.exp), _own("log", sp.log)


def _integral(start: Ball, slope: Any, body: _Body) -> _Laurent:
    """`start` plus the integral of `slope` along the series `body`."""
    change = _regular(_multiply(slope, _Laurent(body.derivative())))
    return _add(start, _Laurent(change.integral()))


def _by_slope(head: Any, slope: Callable[..., Any]) -> Callable[..., _Laurent]:
    """A function from its value at the constant term and its derivative in the last argument."""

    def call(*args: Any) -> _Laurent:
        *parameters, x = args
        if any(isinstance(parameter, _Laurent) for parameter in parameters):
            raise NoSeries
        body = _regular(x)
        return _integral(FUNCTIONS[head](*parameters, body[0]), slope(*parameters, x), body)

    return call


def _minus(x: Any) -> _Laurent:
    return _multiply(arb(-1), x)


def _gaussian(factor: Ball, spread: float, x: Any) -> _Laurent:
    return _multiply(factor, _exp(_multiply(arb(-spread), x, x)))


def _gamma_kernel(factor: Ball, a: Ball, x: Any) -> _Laurent:
    return _multiply(factor, _power(x, a - 1), _exp(_minus(x)))


def _beta_density(a: Ball, b: Ball, x: Any) -> _Laurent:
    factor = (a + b).gamma() * a.rgamma() * b.rgamma()
    return _multiply(factor, _power(x, a - 1), _power(_add(arb(1), _minus(x)), b - 1))


def _expint(order: Any, x: Any) -> _Laurent:
    """E_n(x) = x**(n - 1) * uppergamma(1 - n, x), with x measured from its constant term."""
    if isinstance(order, _Laurent):
        raise NoSeries
    body = _regular(x)
    if body[0].contains(0):
        raise _NotAnalytic
    ratio = _multiply(1 / body[0], x)
    slope = _multiply(-1 / body[0], _power(ratio, -order), _exp(_minus(x)))
    start = FUNCTIONS[sp.expint](order, body[0])
    return _multiply(_power(ratio, order - 1), _integral(start, slope, body))


def _hyperbolic(sign: int) -> Callable[[Any], _Laurent]:
    return lambda x: _multiply(arb(0.5), _add(_exp(x), _multiply(arb(sign), _exp(_minus(x)))))


_SLOPES: dict[Any, Callable[..., Any]] = {
    Log1p: lambda x: _power(_add(arb(1), x), arb(-1)),
    Expm1: _exp,
    sp.erf: lambda x: _gaussian(2 / arb.const_sqrt_pi(), 1, x),
    sp.erfc: lambda x: _gaussian(-2 / arb.const_sqrt_pi(), 1, x),
    special.NormalCdf: lambda x: _gaussian((2 * arb.pi()).rsqrt(), 0.5, x),
    special.GammaP: lambda a, x: _gamma_kernel(a.rgamma(), a, x),
    special.GammaQ: lambda a, x: _gamma_kernel(-a.rgamma(), a, x),
    sp.lowergamma: lambda a, x: _gamma_kernel(arb(1), a, x),
    sp.uppergamma: lambda a, x: _gamma_kernel(arb(-1), a, x),
    special.BetaI: _beta_density,
}


class _PowerSeries(Backend):
    """Constants are plain balls; everything else is a `_Laurent`."""

    functions = {
        **{head: _by_slope(head, slope) for head, slope in _SLOPES.items()},
        **{getattr(sp, n): _own(n, getattr(sp, n)) for n in ("sin", "cos", "tan", "atan", "gamma")},
        sp.Add: _add,
        sp.Mul: _multiply,
        sp.Pow: _power,
        HeldPower: _power,
        sp.exp: _exp,
        HeldExp: _exp,
        sp.log: _log,
        sp.sinh: _hyperbolic(-1),
        sp.cosh: _hyperbolic(1),
        HeldGamma: _own("gamma", sp.gamma),
        sp.loggamma: _own("lgamma", sp.loggamma),
        sp.expint: _expint,
        special.ExpInt: _expint,
    }

    def constant(self, expr: Expr, build: Callable[[], Closure]) -> Closure:
        return lambda values: enclose(expr)

    def opaque(self, expr: Expr, compiler: Compiler) -> Closure:
        def refuse(values: list[Any]) -> Any:  # not at once: the branch may be dead
            raise NoSeries

        return refuse

    def select(self, branches: list[tuple[Closure, Closure]]) -> Closure:
        def choose(values: list[Any]) -> Any:
            for value, test in branches:
                verdict = test(values)
                if verdict is None:
                    break
                if verdict:
                    return value(values)
            raise _NotAnalytic

        return choose


class _SeriesCompiler(Compiler):
    def _compile(self, expr: Any) -> Closure:
        if isinstance(expr, Expr) or not isinstance(expr, Boolean):
            return super()._compile(expr)
        # An equation holds at isolated points, whose branch says nothing of the derivatives.
        equations = {e: S(e.func is sp.Ne) for e in expr.atoms(sp.Eq, sp.Ne) if self.varies(e)}
        test = ball_function(self.variables, expr.xreplace(equations))
        return lambda values: test(values[0].body[0])


@lru_cache(maxsize=256)
def _compiled(expr: Expr, z: Expr) -> Callable[[_Laurent], Any]:
    compiler = _SeriesCompiler(expr, [z], _PowerSeries())
    closure = compiler(expr)
    return lambda inner: closure([inner, *[None] * (compiler.slots - 1)])


def taylor(expr: Expr, z: Expr, inner: Sequence[Ball], length: int) -> list[Ball] | None:
    """The first `length` coefficients of `expr`, with the series `inner` in place of z.

    Coefficients past the end of `inner` are 0, so `[c, arb(1)]` expands about c. The result is
    None if a head cannot be expanded. Its balls are nan if `expr` is not analytic there, or if
    the working precision is too low to tell. A singularity is removed where its leading terms
    cancel exactly, and then `inner` must be longer than `length` by the order that cancels.
    """
    if length < 1:
        return []
    if all(term == 0 for term in inner[1:]):
        return [ball_function([z], expr)(inner[0] if inner else arb(0)), *[arb(0)] * (length - 1)]
    spare = 1 if length == 1 else 0  # FLINT has no derivative of a series of one term
    while spare <= _MAX_CANCELLED_TERMS:
        with working_precision(None, length + spare):
            try:
                body = _regular(_compiled(expr, z)(_Laurent(_series(inner, length + spare))))
            except NoSeries:
                return None
            except _NotAnalytic:
                if spare >= _LOOKAHEAD or length >= _LOOKAHEAD:
                    break
                spare = _LOOKAHEAD
                continue
        if body.prec >= length:
            return [body[k] for k in range(length)]
        spare += length - body.prec
    return [NAN] * length
