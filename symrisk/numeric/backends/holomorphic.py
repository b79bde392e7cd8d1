"""A back end that proves a formula holomorphic on a complex ball, and encloses it there.

Each operation checks that its argument avoids its poles and cuts. A formula that switches, as
Piecewise, Abs, Min, Max and floor do, is continued from the one branch that holds on the ball.

A wide ball soon holds 0, and then has no power or inverse. So a part that is real on the real axis
also keeps, where it can, the form sign * exp(L) with L holomorphic and real on the axis. Products
and powers act on L, and a sum takes the L of a term that outweighs the rest. A special function is
its value at the centre plus the radius times its derivative, or in a tail its leading term times a
bounded factor. The manual's page of proofs derives those bounds.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache, partial, reduce
from typing import Any

import sympy as sp
from flint import acb, arb, ctx
from sympy import Basic, Expr, S

from symrisk.numeric.backends import arb_special
from symrisk.numeric.backends.arb_backend import FUNCTIONS, ball_function
from symrisk.numeric.backends.compiler import (
    Backend,
    Closure,
    Compiler,
    Expm1,
    Log1p,
    compile_expression,
)
from symrisk.numeric.backends.gamma_products import GammaProduct, by_stirling, by_taylor, grouped
from symrisk.numeric.balls import Ball, accuracy
from symrisk.symbolic import special
from symrisk.symbolic.held import HeldDifference, HeldExp, HeldGamma, HeldPower

_NAN = acb("nan", "nan")
_SMALL = 0.75  # a factor 1 + w has a useful logarithm while |w| is below this
_NARROW_BITS = 4  # on a ball with so many right bits, Arb's own arithmetic is tight enough
_LARGEST_EXPONENT = arb(2) ** 40  # beyond it, Arb's exp only bounds, or overflows
_WIDE_EXPONENT = 16  # a wider exponent leaves no lower bound in a radius of 30 bits
_SWITCHES = (sp.Piecewise, sp.Abs, sp.sign, sp.Heaviside, sp.Min, sp.Max, sp.floor, sp.ceiling)


class _Unproved(Exception):
    """The ball may hold a pole, a cut or a switch."""


class _Part:
    """A function on the ball: its values `z`, and if `sign` is not 0, the L of sign * exp(L)."""

    __slots__ = ("_z", "is_fixed", "is_real", "log", "sign")

    def __init__(self, z: Any, is_real: bool, sign: int = 0, log: Any = None) -> None:
        if not (log if z is None else z).is_finite():
            raise _Unproved
        self._z, self.is_real, self.sign, self.log, self.is_fixed = z, is_real, sign, log, False

    @property
    def z(self) -> Any:
        if self._z is None:
            self._z = self.sign * _wide_exp(self.log)
        return self._z

    def has_log(self) -> bool:
        """Whether it has that form, which is now found if its values lie on one side."""
        if not self.sign and self.is_real:
            self.sign = 1 if self._z.real > 0 else -1 if self._z.real < 0 else 0
            if self.sign:
                self.log = (self.sign * self._z).log()
                self.sign *= self.log.is_finite()
        return bool(self.sign)


def _disc(radius: Ball) -> Any:
    margin = arb(0, radius.abs_upper())
    return acb(margin, margin)


def _wide_exp(w: Any) -> Any:
    top = w.real.upper()
    if top > _LARGEST_EXPONENT:
        raise _Unproved
    if top < -_LARGEST_EXPONENT or w.real.rad() > _WIDE_EXPONENT:
        return _disc(top.max(-_LARGEST_EXPONENT).exp())
    return w.exp()


def _fixed(value: Any) -> _Part:
    z = acb(value)
    part = _Part(z, z.imag.is_zero())
    part.is_fixed = True
    return part


def _of_log(log: Any, sign: int = 1) -> _Part:
    return _Part(None, True, sign, log)


def _negated(part: _Part) -> _Part:
    return _Part(None if part._z is None else -part._z, part.is_real, -part.sign, part.log)


def _add(*terms: _Part) -> _Part:
    is_real = all(term.is_real for term in terms)
    if any(term.sign and not term.is_fixed for term in terms) and is_real:
        known = [term for term in terms if term.has_log()]
        top = max(known, key=lambda term: term.log.real.mid())
        others = list(terms)
        others.remove(top)  # only once: Abs, Max or Piecewise may give the same part again
        if all(term.log.real < top.log.real for term in others if term.sign):
            rest = sum(
                term.sign * _wide_exp(term.log - top.log)
                if term.sign
                else term.z * _wide_exp(-top.log)
                for term in others
            )
            factor = 1 + top.sign * acb(rest)
            if factor.real > 1 - _SMALL:
                is_huge = top.log.real.upper() > _LARGEST_EXPONENT
                z = None if is_huge else sum(term.z for term in terms)
                return _Part(z, True, top.sign, top.log + factor.log())
    return _Part(sum(term.z for term in terms), is_real)


def _multiply(*factors: _Part) -> _Part:
    is_real = all(factor.is_real for factor in factors)
    if not any(factor.sign and not factor.is_fixed for factor in factors):
        return _Part(reduce(operator.mul, (factor.z for factor in factors)), is_real)
    known = [factor for factor in factors if factor.has_log()]
    sign = reduce(operator.mul, (factor.sign for factor in known))
    product = _of_log(sum(factor.log for factor in known), sign)
    if len(known) < len(factors):
        others = (factor.z for factor in factors if not factor.sign)
        return _Part(reduce(operator.mul, others, product.z), is_real)
    if sum(not f.is_fixed for f in factors) == 1 and all(f._z is not None for f in factors):
        product._z = reduce(operator.mul, (factor.z for factor in factors))
    return product


def _exp(w: _Part) -> _Part:
    return _of_log(w.z) if w.is_real else _Part(_wide_exp(w.z), False)


def _off_the_cut(z: Any) -> Any:
    if z.real > 0 or not z.imag.contains(0):
        return z
    raise _Unproved


def _log(is_principal: bool, w: _Part) -> _Part:
    if w.has_log() and w.sign > 0 and (not is_principal or abs(w.log.imag) < arb.pi()):
        return _Part(w.log, True)
    return _Part(_off_the_cut(w.z).log(), False)


def _power(is_principal: bool, base: _Part, exponent: _Part) -> _Part:
    n = exponent.z
    if not (exponent.is_fixed and n.is_exact() and n.imag.is_zero() and n.real.is_integer()):
        log = _log(is_principal, base)
        return _exp(_Part(log.z * n, log.is_real and exponent.is_real))
    whole = int(n.real.unique_fmpz())
    if base.sign or (whole != 2 and base.has_log()):
        return _of_log(base.log * whole, base.sign if whole % 2 else 1)
    if whole == 2:
        a, b = base.z.real, base.z.imag
        return _Part(acb(_square(a) - _square(b), 2 * a * b), base.is_real)
    return _Part(base.z**whole if whole >= 0 else (1 / base.z) ** -whole, base.is_real)


def _square(x: Ball) -> Ball:
    """From its ends, since the product of two wide balls loses the lower one."""
    low, high = x.abs_lower(), x.abs_upper()
    return x * x if accuracy(x) > _NARROW_BITS else (low * low).union(high * high)


def _like_its_argument(name: str, otherwise: Callable[[_Part], _Part], w: _Part) -> _Part:
    """expm1 or log1p, each of which is w (1 + e) with |e| <= |w| while |w| <= 1/2."""
    if w.sign and w.log.real > 0:
        return otherwise(w)
    size = w.z.abs_upper()
    if not size < 0.5:
        return otherwise(w)
    z = getattr(w.z, name)()
    if accuracy(z) > _NARROW_BITS or not w.has_log():
        return _Part(z, w.is_real)
    return _Part(z, True, w.sign, w.log + (1 + _disc(size)).log())


def _complement(w: _Part) -> _Part:
    return _add(_fixed(1), _negated(w))


def _hyperbolic(name: str, w: _Part) -> _Part:
    if w.z.abs_upper() < 1 or accuracy(w.z) > ctx.prec // 2:
        return _Part(getattr(w.z, name)(), w.is_real)
    if name == "tanh":
        side = 1 if w.z.real.mid() > 0 else -1
        below = _add(_fixed(1), _exp(_multiply(_fixed(-2 * side), w)))
        return _Part(side * (2 * _power(False, below, _fixed(-1)).z - 1), w.is_real)
    falling = _exp(_negated(w))
    return _multiply(_fixed(0.5), _add(_exp(w), falling if name == "cosh" else _negated(falling)))


# Special functions.


def _parameters(*parts: _Part) -> list[Ball]:
    """Parameters that are constant and positive."""
    if not all(part.is_fixed and part.is_real and part.z.real > 0 for part in parts):
        raise _Unproved
    return [part.z.real for part in parts]


def _from_centre(f: Callable[[Ball], Ball], slope: Any, w: _Part) -> _Part:
    """f(c) + (w - c) f'(w), since the mean of f' along a segment lies in the convex ball."""
    centre = w.z.real.mid() if w.z.imag.contains(0) else w.z.mid()
    return _Part(f(centre) + (w.z - centre) * slope, w.is_real)


def _is_wide(w: _Part) -> bool:
    return w.is_real and (w._z is None and accuracy(w.log) < 0 or accuracy(w.z) < ctx.prec // 2)


def _tighter(
    leading: Any, factor: Any, is_complement: bool, by_slope: Callable[[], _Part]
) -> _Part:
    """exp(leading) * factor, or 1 less that; but on a narrow ball the slope may tell more."""
    log = factor.log()
    if log.real.rad() > leading.real.rad() and log.real.rad() > 2.0**-_NARROW_BITS:
        with suppress(_Unproved):
            if accuracy((part := by_slope()).z) >= 2:
                return part
    tail = _of_log(leading + log)
    return _complement(tail) if is_complement else tail


def _normal_cdf(w: _Part) -> _Part:
    exponent = -_power(False, _Part(w.z, False), _fixed(2)).z / 2 - (2 * arb.pi()).log() / 2

    def by_slope() -> _Part:
        return _from_centre(arb_special.normal_cdf, _wide_exp(exponent), w)

    if not (_is_wide(w) and abs(w.z.real) > 1):
        return by_slope()
    # Mills's ratio is 1/(v + e), where Re e >= 0 and |e| <= 1/Re v.
    side = 1 if w.z.real > 0 else -1
    v = side * w.z
    most = (1 / v.real.lower()).upper()
    denominator = v + acb(arb(0).union(most), arb(0, most))
    if not denominator.real > 0:
        raise _Unproved
    if accuracy(v) < _NARROW_BITS:
        return _tighter(exponent - denominator.log(), acb(1), side > 0, by_slope)
    return _tighter(exponent - v.log(), v / denominator, side > 0, by_slope)


def _normal_quantile(is_principal: bool, p: _Part) -> _Part:
    """It solves dq/d(log p) = cdf(q)/pdf(q), which is no larger than its value at Re q."""
    log = _log(is_principal, p)
    if not log.is_real:
        raise _Unproved
    centre = log.z.real.mid()
    if not centre < 0:
        raise _Unproved

    def slope(q: Ball) -> Ball:
        return arb_special.normal_cdf(q) * (q * q / 2).exp() * (2 * arb.pi()).sqrt()

    q, step = arb_special.normal_quantile(centre.exp()), (log.z - centre).abs_upper()
    reach = (2 * step * slope(q.upper())).upper()
    moved = step * slope((q + reach).upper())
    if not (moved < reach or step.is_zero()):
        raise _Unproved
    return _Part(q + _disc(moved), True)


def _geometric_factor(ratio: Ball) -> Any:
    """A series from 1 whose terms fall by this ratio or faster, or None if it may be near 0."""
    return 1 + _disc(ratio / (1 - ratio)) if ratio < _SMALL / (1 + _SMALL) else None


def _shape_range(shape: _Part) -> tuple[Ball, Ball, Ball]:
    """The ends of Re a, and a bound on gamma(Re a)/|gamma(a)|.

    An incomplete gamma or beta function is at most that ratio times its value at Re a.
    """
    least, height = shape.z.real.lower(), shape.z.imag.abs_upper()
    if not least > 0:
        raise _Unproved
    return least, shape.z.real.upper(), (height**2 * (least + 1) / (2 * least**2)).exp()


def _incomplete_gamma(is_upper: bool, is_principal: bool, shape: _Part, w: _Part) -> _Part:
    if w.is_fixed and not shape.is_fixed:
        (x,), (least, most, swell) = _parameters(w), _shape_range(shape)
        size = arb_special.gamma_q(most, x) if is_upper else arb_special.gamma_p(least, x)
        return _Part(_disc(size * swell), shape.is_real)
    (a,), log = _parameters(shape), _log(is_principal, w)
    is_on_first_sheet = abs(log.z.imag) < arb.pi()

    def by_slope() -> _Part:
        if not is_on_first_sheet:
            raise _Unproved
        slope = _wide_exp((a - 1) * _off_the_cut(w.z).log() - w.z - a.lgamma())
        f = partial(arb_special.gamma_q if is_upper else arb_special.gamma_p, a)
        return _from_centre(f, -slope if is_upper else slope, _Part(w.z, log.is_real))

    if not (_is_wide(w) and log.is_real):
        return by_slope()
    if (factor := _geometric_factor(w.z.abs_upper() / (a + 1))) is not None:
        return _tighter(a * log.z - w.z - (a + 1).lgamma(), factor, is_upper, by_slope)
    least = w.z.abs_lower()
    room = 1 - (a - 2).max(arb(0)) / least
    off = abs(a - 1) / (least * room * room)
    if is_on_first_sheet and w.z.real > 0 and room > 0 and off < _SMALL:
        return _tighter((a - 1) * log.z - w.z - a.lgamma(), 1 + _disc(off), not is_upper, by_slope)
    return by_slope()


class _BetaAndRest(sp.Function):
    """BetaI(a, b, w), with a last argument that is 1 - w in a form that does not cancel."""


def _with_rests(expr: Expr) -> Expr:
    rests = {p: sp.together(1 - p.args[2]) for p in expr.atoms(special.BetaI) if p.free_symbols}
    return expr.xreplace({part: _BetaAndRest(*part.args, rest) for part, rest in rests.items()})


def _incomplete_beta(is_principal: bool, *args: _Part) -> _Part:
    if args[2].is_fixed and args[3].is_fixed and not (args[0].is_fixed and args[1].is_fixed):
        x, _ = _parameters(*args[2:])
        (least, _, first), (_, most, second) = map(_shape_range, args[:2])
        size = arb_special.beta_i(least, most, x) * first * second
        return _Part(_disc(size), args[0].is_real and args[1].is_real)
    (a, b), (w, rest) = _parameters(*args[:2]), args[2:]
    scale = (a + b).lgamma() - a.lgamma() - b.lgamma()
    logs = _log(is_principal, w), _log(is_principal, rest)
    is_real = logs[0].is_real and logs[1].is_real

    def by_slope() -> _Part:
        if not all(abs(log.z.imag) < arb.pi() for log in logs):
            raise _Unproved
        slope = (a - 1) * _off_the_cut(w.z).log() + (b - 1) * _off_the_cut(1 - w.z).log() + scale
        f = partial(arb_special.beta_i, a, b)
        return _from_centre(f, _wide_exp(slope), _Part(w.z, is_real))

    for near, shape in ((w, a), (rest, b)) if is_real else ():
        ratio = near.z.abs_upper() * ((a + b) / (shape + 1)).max(arb(1))
        if _is_wide(near) and (factor := _geometric_factor(ratio)) is not None:
            leading = a * logs[0].z + b * logs[1].z + scale - shape.log()
            return _tighter(leading, factor, near is not w, by_slope)
    return by_slope()


def _gamma_product(w: _Part, *parameters: _Part) -> _Part:
    rate, first, second, *flat = (part.z.real for part in parameters)
    factors = list(zip(flat[::3], flat[1::3], flat[2::3], strict=True))
    logs = [by_taylor(w.z, rate, factors)]
    if w.has_log() and w.sign > 0:
        logs.append(by_stirling(w.z, w.log, (first, second), factors))
    if w.is_real and (logs := [log for log in logs if log.is_finite()]):
        return _of_log(min(logs, key=lambda log: log.real.rad()))
    values = (
        (a * w.z + b).gamma() ** n if n > 0 else (a * w.z + b).rgamma() ** -n for n, a, b in factors
    )
    return _Part(reduce(operator.mul, values, (rate * w.z).exp()), w.is_real)


def _by_arb(head: Any, is_allowed: Callable[[Any], bool] = lambda z: True) -> Callable[..., _Part]:
    """A function that has only poles, where its last argument is allowed. Arb shows those."""

    def call(*args: _Part) -> _Part:
        if not is_allowed(args[-1].z):
            raise _Unproved
        value = FUNCTIONS[head](*[arg.z for arg in args])
        return _Part(acb(value), all(arg.is_real for arg in args))

    return call


def _lambert(w: _Part, *branch: _Part) -> _Part:
    if branch or not w.z.real > -arb(-1).exp():
        raise _Unproved
    return _Part(w.z.lambertw(), w.is_real)


# Switches. A part's sign on the ball is its sign on the real points of the ball.


def _sign(w: _Part) -> int | None:
    if not w.is_real:
        raise _Unproved
    if w.sign:
        return w.sign
    return 1 if w.z.real > 0 else -1 if w.z.real < 0 else 0 if w.z.is_zero() else None


def _known_sign(w: _Part) -> int:
    if not (sign := _sign(w)):
        raise _Unproved
    return sign


def _comparison(test: Callable[[int, int], bool], a: _Part, b: _Part) -> bool | None:
    sign = _sign(_add(a, _negated(b)))
    return None if sign is None else test(sign, 0)


def _extreme(side: int, *args: _Part) -> _Part:
    return reduce(lambda a, b: a if _known_sign(_add(a, _negated(b))) == side else b, args)


def _step(name: str, w: _Part) -> _Part:
    value = getattr(w.z.real, name)()
    if not (w.is_real and value.is_exact()):
        raise _Unproved
    return _fixed(value)


def _table(is_principal: bool) -> Mapping[Any, Callable[..., Any]]:
    log, power = partial(_log, is_principal), partial(_power, is_principal)
    lower, upper = (partial(_incomplete_gamma, side, is_principal) for side in (False, True))
    gamma = _by_arb(sp.gamma)

    def erfc(w: _Part) -> _Part:
        return _multiply(_fixed(2), _normal_cdf(_multiply(_fixed(-arb(2).sqrt()), w)))

    poles_only = (sp.sin, sp.cos, sp.tan, sp.cot, sp.erfi, sp.factorial, sp.beta)
    on_the_right = (
        sp.loggamma,
        sp.besseli,
        sp.besselj,
        sp.besselk,
        sp.Ei,
        sp.expint,
        special.ExpInt,
    )
    tests = {sp.Lt: "lt", sp.Le: "le", sp.Gt: "gt", sp.Ge: "ge", sp.Eq: "eq", sp.Ne: "ne"}
    return {
        **{head: _by_arb(head) for head in poles_only},
        **{head: _by_arb(head, lambda z: z.real > 0) for head in on_the_right},
        **{head: _by_arb(head, lambda z: abs(z.real) < 1) for head in (sp.asin, sp.acos, sp.atanh)},
        **{head: partial(_hyperbolic, head.__name__) for head in (sp.sinh, sp.cosh, sp.tanh)},
        **{head: partial(_comparison, getattr(operator, name)) for head, name in tests.items()},
        **{head: FUNCTIONS[head] for head in (sp.And, sp.Or, sp.Not, type(S.true), type(S.false))},
        **dict.fromkeys((sp.Pow, HeldPower), power),
        **dict.fromkeys((sp.exp, HeldExp), _exp),
        **dict.fromkeys((sp.gamma, HeldGamma), gamma),
        sp.atan: _by_arb(sp.atan, lambda z: z.real != 0 or abs(z.imag) < 1),
        sp.asinh: _by_arb(sp.asinh, lambda z: z.real != 0 or abs(z.imag) < 1),
        sp.LambertW: _lambert,
        sp.Add: _add,
        sp.Mul: _multiply,
        sp.log: log,
        Expm1: partial(_like_its_argument, "expm1", lambda w: _negated(_complement(_exp(w)))),
        Log1p: partial(_like_its_argument, "log1p", lambda w: log(_add(_fixed(1), w))),
        sp.binomial: lambda n, k: _Part(
            (n.z + 1).gamma() * (k.z + 1).rgamma() * (n.z - k.z + 1).rgamma(),
            n.is_real and k.is_real,
        ),
        sp.RisingFactorial: lambda a, n: _Part(
            (a.z + n.z).gamma() * a.z.rgamma(), a.is_real and n.is_real
        ),
        GammaProduct: _gamma_product,
        sp.erfc: erfc,
        sp.erf: lambda w: _complement(erfc(w)),
        special.NormalCdf: _normal_cdf,
        special.NormalQuantile: partial(_normal_quantile, is_principal),
        special.GammaP: lower,
        special.GammaQ: upper,
        sp.lowergamma: lambda a, w: _multiply(gamma(a), lower(a, w)),
        sp.uppergamma: lambda a, w: _multiply(gamma(a), upper(a, w)),
        _BetaAndRest: partial(_incomplete_beta, is_principal),
        sp.Abs: lambda w: w if _known_sign(w) > 0 else _negated(w),
        sp.sign: lambda w: _fixed(_known_sign(w)),
        sp.Heaviside: lambda w, at_zero: _fixed(int(_known_sign(w) > 0)),
        sp.Min: partial(_extreme, -1),
        sp.Max: partial(_extreme, 1),
        sp.floor: partial(_step, "floor"),
        sp.ceiling: partial(_step, "ceil"),
    }


def _unproved(values: list[Any]) -> _Part:
    raise _Unproved


class _Holomorphic(Backend):
    def __init__(self, is_principal: bool) -> None:
        self.functions = _table(is_principal)

    def constant(self, expr: Expr, build: Callable[[], Closure]) -> Closure:
        compute = ball_function([], expr)
        last: list[Any] = [0, None, None]

        def remembered(values: list[Any]) -> _Part:
            if (value := compute()) is not last[1] or last[0] != ctx.prec:
                last[:] = ctx.prec, value, _fixed(value)
            return last[2]

        return remembered

    def opaque(self, expr: Expr, compiler: Compiler) -> Closure:
        return _unproved

    def select(self, branches: list[tuple[Closure, Closure]]) -> Closure:
        def choose(values: list[Any]) -> _Part:
            for value, test in branches:
                if verdict := test(values):
                    return value(values)
                if verdict is None:
                    break
            raise _Unproved

        return choose


_PRINCIPAL, _CONTINUED = _Holomorphic(True), _Holomorphic(False)
_STRUCTURAL = (
    special.BetaI,
    sp.Piecewise,
    sp.functions.elementary.piecewise.ExprCondPair,
    sp.ITE,
    HeldDifference,
)


def has_switches(expr: Expr, x: Expr) -> bool:
    return any(part.has(x) for part in expr.atoms(*_SWITCHES))


def is_known_head(expr: Basic) -> bool:
    return type(expr) in _PRINCIPAL.functions or isinstance(expr, _STRUCTURAL)


@lru_cache(maxsize=256)
def holomorphic_function(x: Expr, expr: Expr) -> Callable[[Ball], Ball]:
    """The expression on a complex ball, or nan unless it is holomorphic on all of the ball.

    Logarithms and powers are the principal ones, so the values on overlapping balls agree.
    """
    compiled = compile_expression(_with_rests(expr), [x], _PRINCIPAL)
    switches = has_switches(expr, x)

    def enclosure(ball: Ball) -> Ball:
        z = acb(ball)
        try:
            return compiled(_Part(z.union(acb(z.real)) if switches else z, True)).z
        except _Unproved:
            return _NAN

    return enclosure


@lru_cache(maxsize=256)
def continuation_bound(x: Expr, expr: Expr, is_logarithmic: bool) -> Callable[[Ball, Ball], Ball]:
    """A bound on the analytic continuation of a real line's integrand, or nan if it may have none.

    The function takes a real ball and a height, and so a rectangle of t about the real axis. The
    integrand is expr at x = t, or if `is_logarithmic`, x * expr at x = exp(t).
    """
    compiled = compile_expression(grouped(_with_rests(expr), x), [x], _CONTINUED)

    def bound(span: Ball, height: Ball) -> Ball:
        t = acb(span, arb(0, height.abs_upper()))
        try:
            point = _of_log(t) if is_logarithmic else _Part(t, True)
            part = compiled(point)
            if is_logarithmic:
                part = _multiply(part, point)
            if part.sign:
                return part.log.real.upper().max(-_LARGEST_EXPONENT).exp().upper()
            return part.z.abs_upper()
        except _Unproved:
            return arb("nan")

    return bound
