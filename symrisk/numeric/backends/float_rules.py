"""Arithmetic and special functions on doubles, each with its rule for the error."""

from __future__ import annotations

import operator
from collections.abc import Callable
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from sympy import S

from symrisk.numeric.backends.compiler import Expm1, Log1p
from symrisk.symbolic import special
from symrisk.symbolic.held import HeldExp, HeldGamma, HeldPower

EPSILON = 2.0**-53
#: Up to this parameter, SciPy's incomplete beta function goes by recurrence.
#: Up to this whole shape, an incomplete beta function is a short finite sum.
_SMALL_SHAPE = 41
#: From this value up, 1 minus the other tail keeps enough digits.
_BULK = 1 / 32
TINY = 5e-324
SCIPY_UNDERFLOW = 1e-305  # SciPy flushes to 0 a little above the smallest normal double
LARGE_SHAPE = 5e4  # past it, SciPy's incomplete gamma functions fail in places


class Floats(NamedTuple):
    """Values with their estimated absolute errors.

    `typed` marks an input or a constant. Two of those are compared as they are, because
    equal doubles stand for the same typed decimal. The true value times `denominator` is a
    whole number, which decides the floor of 0.3/0.1; it is inf if none is known.
    """

    value: Any
    error: Any
    typed: bool = False
    denominator: Any = np.inf


class Test(NamedTuple):
    holds: Any
    unsure: Any


def _is_scalar(value: Any, number: float) -> bool:
    return not getattr(value, "ndim", 0) and value == number


def is_exact(x: Floats) -> bool:
    return _is_scalar(x.error, 0)


def _add(*terms: Floats) -> Floats:
    total, error = terms[0].value, terms[0].error
    for term in terms[1:]:
        total = total + term.value
        error = EPSILON * np.abs(total) + (error + term.error)
    return Floats(total, error, False, _common_denominator(*terms))


def _common_denominator(*parts: Floats) -> Any:
    denominators = [part.denominator for part in parts]
    unknown = any(_is_scalar(d, np.inf) for d in denominators)
    return np.inf if unknown else reduce(operator.mul, denominators)


def _must_equal(gap: Any, error: Any, denominator: Any) -> Any:
    """Whether a fraction that is computed as `gap` is too small to be anything but 0."""
    return (np.abs(gap) + 2 * error) * denominator < 0.5


def _times(a: Floats, b: Floats) -> Floats:
    if _is_scalar(a.value, -1) and is_exact(a):
        return Floats(-b.value, b.error, b.typed, b.denominator)
    value = a.value * b.value
    if not getattr(a.value, "ndim", 0) and 0 < abs(a.value) < np.inf:  # fewer passes for a constant
        error = (EPSILON + a.error / abs(a.value)) * np.abs(value)
        error += TINY * (1 + a.error / abs(a.value))
        if not is_exact(b):
            error = error + (abs(a.value) + a.error) * b.error
        return Floats(value, error, False, _common_denominator(a, b))
    error = EPSILON * np.abs(value) + TINY
    if not is_exact(a):
        error = error + a.error * (np.abs(b.value) + b.error)
    if not is_exact(b):
        error = error + b.error * np.abs(a.value)
    return Floats(value, error, False, _common_denominator(a, b))


def _power(base: Floats, exponent: Floats) -> Floats:
    value = base.value**exponent.value
    relative = 2 * EPSILON
    if np.iscomplexobj(value):  # computed as exp(exponent * log(base))
        relative = relative * (2 + np.abs(exponent.value) * (1 + np.abs(np.log(base.value + 0j))))
    if not is_exact(base):
        relative = relative + np.abs(exponent.value) * (base.error / np.abs(base.value))
    if not is_exact(exponent):
        relative = relative + exponent.error * np.abs(np.log(np.abs(base.value) + TINY))
    error = np.abs(value) * relative + TINY
    if np.any(base.value == 0):
        at_zero = np.where(np.real(exponent.value) > 0, base.error**exponent.value, np.nan)
        error = np.where(base.value == 0, np.abs(at_zero), error)
    return Floats(value, error)


def _smooth(
    function: Callable[..., Any],
    slope: Callable[..., Any],
    ulps: float = 2,
    floor: float = TINY,
    loss: Callable[..., Any] | None = None,
) -> Callable[..., Floats]:
    """A function whose `slope(value, *args)` is its derivative in the last argument.

    `loss(value, *args)` is the absolute error, in units of EPSILON, that SciPy adds to `ulps`.
    """

    def call(*args: Floats) -> Floats:
        values = [arg.value for arg in args]
        try:
            value = function(*values)
        except TypeError:  # SciPy has no complex version
            return Floats(np.float64("nan"), np.nan)
        size = np.abs(value)
        error = ulps * EPSILON * size + floor
        if loss is not None:
            error = error + EPSILON * np.abs(loss(value, *values))
        if ulps > 4 and np.iscomplexobj(value):
            error = error + EPSILON * (1024 * size + 4 * np.abs(slope(value, *values) * values[-1]))
        if len(args) > 1:  # these lose accuracy in their tails and with large parameters
            growth = np.abs(np.log(size + TINY))
            error = error + 4 * EPSILON * size * growth
            for parameter in args[:-1]:
                if not is_exact(parameter):
                    scale = np.abs(parameter.value)
                    condition = 1 + growth + np.sqrt(scale * (1 + 2 * growth))
                    error = error + size * condition * parameter.error / scale
        if not is_exact(args[-1]):
            error = error + np.abs(slope(value, *values)) * args[-1].error
        return Floats(value, error)

    return call


def _stepwise(function: Callable[[Any], Any]) -> Callable[[Floats], Floats]:
    def call(x: Floats) -> Floats:
        value = function(x.value)
        if x.typed or is_exact(x):
            return Floats(value, 0.0, True, 1.0)
        steady = function(x.value - 2 * x.error) == function(x.value + 2 * x.error)
        nearest = np.rint(x.value)
        whole = _must_equal(x.value - nearest, x.error, x.denominator)
        value = np.where(whole, function(nearest), value)
        return Floats(value, np.where(steady | whole, 0.0, np.nan), False, 1.0)

    return call


def _comparison(compare: Callable[[Any, Any], Any]) -> Callable[[Floats, Floats], Test]:
    def call(a: Floats, b: Floats) -> Test:
        if compare not in (operator.eq, operator.ne):
            a, b = (x._replace(value=np.real(x.value)) for x in (a, b))
        holds = compare(a.value, b.value)
        if a.typed and b.typed:  # noise may have moved one off a fraction that the other is
            gap = np.abs(a.value - b.value)
            return Test(holds, (gap > 0) & (gap < 8 * EPSILON * np.abs(b.value)))
        margin = 2 * (a.error + b.error)
        unsure = ~((np.abs(a.value - b.value) > margin) | (margin == 0))
        if np.any(unsure):
            tied = _must_equal(a.value - b.value, margin, _common_denominator(a, b))
            return Test(np.where(tied, compare(0, 0), holds), unsure & ~tied)
        return Test(holds, unsure)

    return call


def _connective(combine: Callable[[Any, Any], Any]) -> Callable[..., Test]:
    return lambda *tests: Test(
        reduce(combine, (test.holds for test in tests)),
        reduce(np.logical_or, (test.unsure for test in tests)),
    )


def _extreme(pick: Callable[[Any, Any], Any]) -> Callable[..., Floats]:
    return lambda *args: Floats(
        reduce(pick, (arg.value for arg in args)),
        reduce(np.maximum, (arg.error for arg in args)),
        all(arg.typed for arg in args),
    )


def log1p(x: Any) -> Any:
    if np.iscomplexobj(x):  # NumPy's own is log(1 + x) here
        small = 0.5 * np.log1p(x.real * (2 + x.real) + x.imag**2) + 1j * np.angle(1 + x)
        return np.where(np.abs(x) < 0.5, small, np.log(1 + x))
    return np.log1p(x)


def small_shape_loss(a: Any, low: Any, high: Any) -> Any:
    """The ulps that SciPy's upper gamma function loses near x = 1, for x from low to high."""
    ulps = np.where(np.abs(a - 0.5) < 0.15, 1024, 128)
    return np.where((a < 2) & (high > 0.3) & (low < 2.5), ulps, 0)


@cache
def float_functions() -> dict[Any, Callable[..., Any]]:
    from scipy import special as sc

    def gaussian(z: Any) -> Any:
        return np.exp(-0.5 * z * z)

    def gamma_density(value: Any, a: Any, x: Any) -> Any:
        return np.exp(sc.xlogy(a - 1, x) - x - sc.gammaln(a))

    def beta_density(value: Any, a: Any, b: Any, x: Any) -> Any:
        return np.exp(sc.xlogy(a - 1, x) + sc.xlog1py(b - 1, -x) - sc.betaln(a, b))

    def lower_gamma(a: Any, x: Any) -> Any:
        # SciPy cuts its series at 2,000 terms, which is too few left of a large shape.
        return np.where((a > LARGE_SHAPE) & (x < a - 4 * np.sqrt(a)), np.nan, sc.gammainc(a, x))

    def upper_gamma(a: Any, x: Any) -> Any:
        near = (a > LARGE_SHAPE) & (np.abs(a - x - 6.5 * np.sqrt(a)) < 2.5 * np.sqrt(a))
        return np.where(near, np.nan, sc.gammaincc(a, x))

    def whole_expint(n: Any, x: Any) -> Any:
        return np.where(n == np.floor(n), sc.expn(np.floor(n).astype(int), x), np.nan)

    def gamma_loss(value: Any, a: Any, x: Any) -> Any:
        # Away from the mode SciPy subtracts large logarithms.
        logarithms = 4 * (np.abs(sc.xlogy(a, x + TINY)) + x)
        loss = np.where(np.abs(x - a) > 0.29 * a, logarithms, 0) + small_shape_loss(a, x, x)
        return np.minimum(value, 1 - value) * loss

    def incomplete_beta(a: Any, b: Any, x: Any) -> Any:
        value = np.array(sc.betainc(a, b, x))
        # With one small whole parameter SciPy loses up to 4 digits in the bulk, at random.
        is_first = a == np.floor(a)
        terms, other = np.where(is_first, a, b), np.where(is_first, b, a)
        is_finite_sum = (terms == np.floor(terms)) & (terms <= _SMALL_SHAPE)
        is_finite_sum &= other != np.floor(other)
        if is_finite_sum.any():
            at = is_finite_sum & (value > np.where(is_first, _BULK, 1e-100)) & (value < 1)
            first, n, r, y = (np.broadcast_to(v, at.shape)[at] for v in (is_first, terms, other, x))
            step, total = np.where(first, y, 1 - y), 0.0
            for j in range(int(n.max(initial=0)), 0, -1):
                total = (j <= n) * (1 + total * step * (r + j - 1) / j)
            total = total * np.exp(r * np.where(first, np.log1p(-y), np.log(y)))
            value[at] = np.where(first, 1 - total, total)
        return value

    def beta_loss(value: Any, a: Any, b: Any, x: Any) -> Any:
        # With one small parameter SciPy raises a rounded 1 - x to a power or, unless both are
        # whole, steps a rounded parameter up to where a series converges.
        whole = (a == np.floor(a)) & (b == np.floor(b))
        ulps = 2 * (a + b) + np.where(whole, 0, np.minimum(16 * (a + b), 1024))
        centring = 6 * np.minimum(x, 1 - x) * beta_density(value, a, b, x)
        centring += 4 * a * ((a == np.floor(a)) & (a <= _SMALL_SHAPE) & (value > _BULK / 2))
        return value * np.where(np.minimum(a, b) <= _SMALL_SHAPE, ulps, 0) + centring

    def binomial_loss(value: Any, n: Any, k: Any) -> Any:
        size = np.abs(n) + np.abs(k) + 2
        by_gammas = size * (8 * np.log(size) * np.abs(value) + np.abs(binomial_slope(value, n, k)))
        return np.where((k == np.floor(k)) & (k < 20), 0, by_gammas)

    def binomial_slope(value: Any, n: Any, k: Any) -> Any:
        poles = np.abs(sc.digamma(k + 1)) + np.abs(sc.digamma(n - k + 1))
        return value * (poles + np.abs(sc.digamma(n + 1)))

    def binomial(n: Floats, k: Floats) -> Floats:
        value, error, *_ = binomial_in_k(Floats(n.value, 0.0), k)
        return Floats(value, error + np.abs(binomial_slope(value, n.value, k.value)) * n.error)

    binomial_in_k = _smooth(sc.binom, binomial_slope, 64, loss=binomial_loss)
    exp = _smooth(np.exp, lambda v, x: v)
    gamma = _smooth(sc.gamma, lambda v, x: v * sc.digamma(x), 16, SCIPY_UNDERFLOW)
    expint = _smooth(whole_expint, lambda v, n, x: v * (1 + n / x), 16, SCIPY_UNDERFLOW)
    one = Floats(1.0, 0.0)
    return {
        sp.Add: _add,
        sp.Mul: lambda *factors: reduce(_times, factors),
        sp.Pow: _power,
        HeldPower: _power,
        sp.exp: exp,
        HeldExp: exp,
        Expm1: _smooth(np.expm1, lambda v, x: v + 1, 4),
        sp.log: _smooth(np.log, lambda v, x: 1 / x, floor=0),
        Log1p: _smooth(log1p, lambda v, x: 1 / (1 + x), 4),
        sp.sin: _smooth(np.sin, lambda v, x: np.cos(x)),
        sp.cos: _smooth(np.cos, lambda v, x: np.sin(x)),
        sp.tan: _smooth(np.tan, lambda v, x: 1 + v * v),
        sp.cot: _smooth(lambda x: 1 / np.tan(x), lambda v, x: 1 + v * v),
        sp.atan: _smooth(np.arctan, lambda v, x: 1 / (1 + x * x)),
        sp.asin: _smooth(np.arcsin, lambda v, x: 1 / np.cos(v)),
        sp.sinh: _smooth(np.sinh, lambda v, x: np.cosh(x)),
        sp.cosh: _smooth(np.cosh, lambda v, x: np.sinh(x)),
        sp.tanh: _smooth(np.tanh, lambda v, x: 1 - v * v),
        sp.Abs: lambda x: x._replace(value=np.abs(x.value)),
        sp.re: lambda z: z._replace(value=np.real(z.value)),
        sp.im: lambda z: z._replace(value=np.imag(z.value)),
        sp.floor: _stepwise(np.floor),
        sp.ceiling: _stepwise(np.ceil),
        sp.sign: _stepwise(np.sign),
        sp.Min: _extreme(np.minimum),
        sp.Max: _extreme(np.maximum),
        sp.gamma: gamma,
        HeldGamma: gamma,
        sp.factorial: lambda n: gamma(_add(n, one)),
        sp.loggamma: _smooth(sc.loggamma, lambda v, x: sc.digamma(x), 16, 8 * EPSILON),
        sp.binomial: binomial,
        sp.erf: _smooth(sc.erf, lambda v, x: 1.2 * np.exp(-x * x), 8),
        sp.erfc: _smooth(sc.erfc, lambda v, x: 1.2 * np.exp(-x * x), 1024, SCIPY_UNDERFLOW),
        sp.expint: expint,
        special.ExpInt: expint,
        special.NormalCdf: _smooth(
            sc.ndtr,
            lambda v, z: gaussian(z),
            64,
            SCIPY_UNDERFLOW,
            lambda v, z: 4 * z * gaussian(z),
        ),
        special.NormalQuantile: _smooth(sc.ndtri, lambda v, p: 2.6 / gaussian(v), 16),
        special.GammaP: _smooth(lower_gamma, gamma_density, 64, SCIPY_UNDERFLOW, gamma_loss),
        special.GammaQ: _smooth(upper_gamma, gamma_density, 64, SCIPY_UNDERFLOW, gamma_loss),
        special.BetaI: _smooth(incomplete_beta, beta_density, 64, 1e-250, beta_loss),
        sp.Lt: _comparison(operator.lt),
        sp.Le: _comparison(operator.le),
        sp.Gt: _comparison(operator.gt),
        sp.Ge: _comparison(operator.ge),
        sp.Eq: _comparison(operator.eq),
        sp.Ne: _comparison(operator.ne),
        sp.And: _connective(np.logical_and),
        sp.Or: _connective(np.logical_or),
        sp.Not: lambda test: Test(np.logical_not(test.holds), test.unsure),
        type(S.true): lambda: Test(True, False),
        type(S.false): lambda: Test(False, False),
    }
