"""The Arb back end: every value is a ball that holds the true one.

A head is computed by the first of these that has it: the table `FUNCTIONS`; its own class, if
that is a `CompilesToBalls`; `arb_calculus`, for integrals, sums and the like; SymPy's `evalf`.
Arb proves the radii. `at_midpoints` and SymPy's `evalf` only estimate theirs, and note it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache, lru_cache, reduce
from types import ModuleType
from typing import Any

import sympy as sp
from flint import acb, arb, ctx
from sympy import Basic, Expr, S

from symrisk.errors import ParameterError
from symrisk.numeric.backends import arb_special
from symrisk.numeric.backends.compiler import (
    Backend,
    Closure,
    Compiler,
    Expm1,
    Log1p,
    compile_expression,
)
from symrisk.numeric.balls import Ball, from_mpmath, from_rational, is_infinite, midpoint, widened
from symrisk.runtime.guard import load
from symrisk.runtime.work import Ledger, current_ledger, new_ledger, note
from symrisk.symbolic import special
from symrisk.symbolic.held import HeldExp, HeldGamma, HeldPower, substitute

NAN = arb("nan")
_CHECK_DIGITS = 15  # more, for the second value that shows the error of SymPy's first


def _add(*terms: Ball) -> Ball:
    return reduce(operator.add, terms)


def _multiply(*factors: Ball) -> Ball:
    product = reduce(operator.mul, factors)
    if product.is_finite() or not any(map(is_infinite, factors)):
        return product
    if not all(isinstance(factor, arb) and (factor > 0 or factor < 0) for factor in factors):
        return NAN
    return arb.neg_inf() if sum(factor < 0 for factor in factors) % 2 else arb.pos_inf()


def _power(base: Ball, exponent: Ball) -> Ball:
    value = base**exponent
    if value.is_finite() or not (isinstance(base, arb) and isinstance(exponent, arb)):
        return value
    if is_infinite(base) or base == 0:
        if exponent == 0:
            return arb(1)
        if base >= 0 and (exponent > 0 or exponent < 0):
            return arb.pos_inf() if (exponent > 0) == (base > 0) else arb(0)
        return NAN
    if is_infinite(exponent) and base > 0 and (base > 1 or base < 1):
        return arb.pos_inf() if (exponent > 0) == (base > 1) else arb(0)
    if base < 0:
        return acb(base) ** exponent
    if base.is_finite() and base.contains(0) and exponent > 0:
        return arb(0, base.abs_upper() ** exponent)
    return value


def _log(x: Ball) -> Ball:
    if isinstance(x, arb) and x <= 0:
        return arb.neg_inf() if x == 0 else acb(x).log()
    return x if is_infinite(x) else x.log()


def _log1p(x: Ball) -> Ball:
    value = x.log1p()
    return value if value.is_finite() else _log(1 + x)


def _exp(x: Ball) -> Ball:
    return (x if x > 0 else arb(0)) if is_infinite(x) else x.exp()


def _expm1(x: Ball) -> Ball:
    return _exp(x) - 1 if is_infinite(x) else x.expm1()


def _real(x: Ball) -> Ball:
    """A ball that must be real. Rounding can leave an imaginary part around 0."""
    if isinstance(x, acb):
        return x.real if x.imag.contains(0) else NAN
    return x


def _method(name: str) -> Callable[[Ball], Ball]:
    """A method of both `arb` and `acb`, continued off the real axis where it must be."""

    def call(x: Ball) -> Ball:
        value = getattr(x, name)()
        return value if value.is_finite() or not x.is_finite() else getattr(acb(x), name)()

    return call


def _of_last(name: str) -> Callable[..., Ball]:
    """A method of the last argument that takes the others as parameters."""

    def call(*args: Ball) -> Ball:
        if all(isinstance(arg, arb) for arg in args):
            value = getattr(args[-1], name)(*args[:-1])
            if value.is_finite():
                return value
        return getattr(acb(args[-1]), name)(*args[:-1])

    return call


def _binomial(n: Ball, k: Ball) -> Ball:
    if k.is_exact() and _real(k).is_integer() and _real(k) < 1000:
        whole = int(_real(k).unique_fmpz())
        return (n - whole + 1).rising(whole) / arb.fac_ui(whole) if whole >= 0 else arb(0)
    return (n + 1).gamma() * (k + 1).rgamma() * (n - k + 1).rgamma()


def _extreme(pick: str) -> Callable[..., Ball]:
    def pair(a: Ball, b: Ball) -> Ball:
        if a <= b or b <= a:
            return a if (a <= b) == (pick == "min") else b
        return getattr(a, pick)(b)

    return lambda *args: reduce(pair, map(_real, args))


def _comparison(yes: Callable[..., bool], no: Callable[..., bool]) -> Callable[..., bool | None]:
    """True, False, or None where the balls overlap."""

    def compare(a: Ball, b: Ball) -> bool | None:
        if yes not in (operator.eq, operator.ne):
            a, b = _real(a), _real(b)
        return True if yes(a, b) else False if no(a, b) else None

    return compare


def _connective(decisive: bool) -> Callable[..., bool | None]:
    return lambda *tests: decisive if decisive in tests else None if None in tests else not decisive


def _heaviside(x: Ball, at_zero: Ball) -> Ball:
    x = _real(x)
    return arb(1) if x > 0 else arb(0) if x < 0 else at_zero if x == 0 else arb(0.5, 0.5)


_SAME_NAME = "sin cos tan cot sinh cosh tanh coth asin acos atan asinh acosh atanh erf erfc erfi"

FUNCTIONS: Mapping[Any, Callable[..., Any]] = {
    **{getattr(sp, name): _method(name) for name in _SAME_NAME.split()},
    sp.Add: _add,
    sp.Mul: _multiply,
    sp.Pow: _power,
    HeldPower: _power,
    sp.exp: _exp,
    HeldExp: _exp,
    Expm1: _expm1,
    sp.log: _log,
    Log1p: _log1p,
    sp.Abs: abs,
    sp.re: lambda z: z.real,
    sp.im: lambda z: z.imag,
    sp.arg: lambda z: acb(z).arg(),
    sp.conjugate: lambda z: acb(z).conjugate(),
    sp.sign: lambda x: _real(x).sgn(),
    sp.floor: lambda x: _real(x).floor(),
    sp.ceiling: lambda x: _real(x).ceil(),
    sp.Mod: lambda x, m: x - m * _real(x / m).floor(),
    sp.Heaviside: _heaviside,
    sp.Min: _extreme("min"),
    sp.Max: _extreme("max"),
    sp.gamma: _method("gamma"),
    HeldGamma: _method("gamma"),
    sp.loggamma: _method("lgamma"),
    sp.factorial: lambda n: (n + 1).gamma(),
    sp.binomial: _binomial,
    sp.RisingFactorial: lambda x, n: acb(x).rising(n) if isinstance(n, acb) else x.rising(n),
    sp.beta: lambda a, b: a.gamma() * b.gamma() * (a + b).rgamma(),
    sp.polygamma: lambda n, x: acb(x).polygamma(n),
    sp.zeta: lambda s, a=1: acb(s).zeta(a),
    sp.polylog: _of_last("polylog"),
    sp.Ei: _method("ei"),
    sp.LambertW: lambda x, branch=0: acb(x).lambertw(int(float(branch))),
    sp.erfinv: lambda x: _real(x).erfinv(),
    sp.erfcinv: lambda x: _real(x).erfcinv(),
    sp.uppergamma: lambda a, x: (
        arb_special.gamma_q(a, x) * a.gamma()
        if isinstance(a, arb) and isinstance(x, arb) and a > 0 and x >= 0
        else _power(x, a) * arb_special.expint(1 - a, x)
    ),
    sp.lowergamma: lambda a, x: (
        arb_special.gamma_p(a, x) * a.gamma()
        if isinstance(a, arb) and isinstance(x, arb) and a > 0 and x >= 0
        else acb(x).gamma_lower(a)
    ),
    sp.betainc: lambda a, b, low, high: acb(high).beta_lower(a, b) - acb(low).beta_lower(a, b),
    sp.besseli: _of_last("bessel_i"),
    sp.besselj: _of_last("bessel_j"),
    sp.besselk: _of_last("bessel_k"),
    sp.laguerre: _of_last("laguerre_l"),
    sp.assoc_laguerre: _of_last("laguerre_l"),
    sp.Tuple: lambda *items: list(items),
    sp.functions.special.hyper.TupleArg: lambda *items: list(items),
    sp.hyper: lambda upper, lower, z: acb(z).hypgeom(upper, lower),
    sp.expint: arb_special.expint,
    special.ExpInt: arb_special.expint,
    special.NormalCdf: arb_special.normal_cdf,
    special.NormalQuantile: lambda p: arb_special.normal_quantile(_real(p)),
    special.GammaP: arb_special.gamma_p,
    special.GammaQ: arb_special.gamma_q,
    special.BetaI: arb_special.beta_i,
    sp.Lt: _comparison(operator.lt, operator.ge),
    sp.Le: _comparison(operator.le, operator.gt),
    sp.Gt: _comparison(operator.gt, operator.le),
    sp.Ge: _comparison(operator.ge, operator.lt),
    sp.Eq: _comparison(operator.eq, operator.ne),
    sp.Ne: _comparison(operator.ne, operator.eq),
    sp.And: _connective(False),
    sp.Or: _connective(True),
    sp.Not: lambda test: None if test is None else not test,
    type(S.true): lambda: True,
    type(S.false): lambda: False,
}

_CONSTANTS: dict[Expr, Callable[[], Ball]] = {
    S.Pi: arb.pi,
    S.Exp1: arb.const_e,
    S.EulerGamma: arb.const_euler,
    S.Catalan: arb.const_catalan,
    S.ImaginaryUnit: lambda: acb(0, 1),
    S.Infinity: arb.pos_inf,
    S.NegativeInfinity: arb.neg_inf,
    S.NaN: lambda: NAN,
    S.ComplexInfinity: lambda: NAN,
}


class CompilesToBalls:
    """The base of an expression that gives the Arb back end its own way to be computed."""

    __slots__ = ()

    def ball_closure(self, compiler: Compiler) -> Closure:
        raise NotImplementedError


class FunctionOfBalls(CompilesToBalls):
    """The same, for one whose value needs only balls round its arguments."""

    __slots__ = ()
    args: tuple[Expr, ...]
    of_balls: Callable[..., Ball]

    def ball_closure(self, compiler: Compiler) -> Closure:
        return compiler.call(self.of_balls, [compiler(arg) for arg in self.args])


def is_function_of_balls(head: type) -> bool:
    """Whether Arb computes this head straight from the values of its arguments."""
    return head in FUNCTIONS or issubclass(head, FunctionOfBalls)


@cache
def _calculus() -> ModuleType:
    """Loaded late, since the recursion is real: a quadrature encloses its limits and terms."""
    return load("symrisk.numeric.backends.arb_calculus")


def _simplest(x: Ball) -> Ball:
    return x.real if isinstance(x, acb) and x.imag == 0 else x


class _Arb(Backend):
    functions = FUNCTIONS

    def constant(self, expr: Expr, build: Callable[[], Closure]) -> Closure:
        if expr.is_Integer:
            whole = arb(expr.p)
            return lambda values: whole
        last: list[Any] = [0, None, None]

        def fraction(values: list[Any]) -> Ball:  # it has nothing to record in a ledger
            if last[0] != ctx.prec:
                last[:2] = ctx.prec, from_rational(expr)
            return last[1]

        if expr.is_Rational:
            return fraction
        compute: Closure = (lambda values: _CONSTANTS[expr]()) if expr in _CONSTANTS else build()

        def remembered(values: list[Any]) -> Ball:
            if last[0] != ctx.prec:
                with new_ledger() as ledger:
                    last[:] = ctx.prec, _simplest(compute(values)), ledger
                if ledger.certified and not ledger.methods:
                    last[2] = None
            record: Ledger | None = last[2]
            if record is not None:
                current_ledger().absorb(record)
            return last[1]

        return remembered

    def opaque(self, expr: Expr, compiler: Compiler) -> Closure:
        if isinstance(expr, CompilesToBalls):
            return expr.ball_closure(compiler)
        return _calculus().closure_of(expr, compiler) or at_midpoints(expr, compiler, _by_sympy)

    def scaling(self, factor: sp.Rational) -> Callable[[Ball], Ball]:
        top, bottom = arb(factor.p), arb(factor.q)
        return lambda x: x * top / bottom if x.is_finite() else _multiply(x, top)

    def stepwise(self, closure: Closure, step: Closure) -> Closure:
        last: list[Any] = [0, NAN, None, None]

        def remembered(values: list[Any]) -> Ball:
            whole = step(values)
            same = last[0] == ctx.prec and last[1] == whole  # balls are equal only if exact
            if not same:
                with new_ledger() as ledger:
                    last[:] = ctx.prec, whole, closure(values), ledger
            current_ledger().absorb(last[3])
            return last[2]

        return remembered

    def select(self, branches: list[tuple[Closure, Closure]]) -> Closure:
        def choose(values: list[Any]) -> Ball:
            possible = []
            for value, test in branches:
                verdict = test(values)
                if verdict is not False:
                    possible.append(value(values))
                if verdict:
                    break
            if len(possible) <= 1:
                return possible[0] if possible else NAN
            if any(isinstance(ball, acb) for ball in possible):
                possible = [acb(ball) for ball in possible]
            return reduce(lambda a, b: a.union(b), possible)

        return choose


ARB = _Arb()


def at_midpoints(expr: Expr, compiler: Compiler, enclosure: Callable[[Expr], Ball]) -> Closure:
    """Evaluate by substituting exact numbers, for what cannot take a ball."""
    used = [(i, v) for i, v in enumerate(compiler.variables) if v in expr.free_symbols]

    def compute(values: list[Any]) -> Ball:
        def at(pick: Callable[[Ball], Ball]) -> Ball:
            return enclosure(substitute(expr, {v: midpoint(pick(values[i])) for i, v in used}))

        middle = at(lambda ball: ball)
        if all(values[i].is_exact() for i, _ in used) or is_infinite(middle):
            return middle
        note("first-order error propagation", certified=False)
        return widened(middle, 2 * (at(lambda ball: ball + ball.rad()) - middle))

    return compute


def _by_sympy(expr: Expr) -> Ball:
    note("SymPy's evalf", certified=False)
    digits = int(ctx.prec / 3.3)
    balls = []
    for number in (expr.evalf(digits), expr.evalf(digits + _CHECK_DIGITS)):
        parts = number.as_real_imag()
        if not all(part.is_Float or part == 0 for part in parts):
            raise ParameterError(f"{expr} has no numerical value that symrisk can compute")
        balls.append(acb(*[from_mpmath(part._to_mpmath(2 * ctx.prec)) for part in parts]))
    rough, fine = map(_simplest, balls)
    return widened(+fine, fine - rough)


@lru_cache(maxsize=2048)
def _compiled(expr: Basic, variables: tuple[Basic, ...]) -> Callable[..., Ball]:
    return compile_expression(expr, variables, ARB)


def ball_function(variables: Sequence[Basic], expr: Basic) -> Callable[..., Ball]:
    """The expression as a function from balls to a ball, at the precision of each call."""
    return _compiled(expr, tuple(variables))


def enclose(value: Any) -> Ball:
    """A ball round an exact number, at the working precision. A ball is returned as it is."""
    if isinstance(value, arb | acb):
        return value
    if value.is_Rational:
        return from_rational(value)
    return _compiled(value, ())()
