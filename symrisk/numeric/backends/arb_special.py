"""Special functions in Arb, each by a method that stays tight for extreme parameters.

Where Arb's own routine is slow or wide, the incomplete gamma and beta functions are a leading term
times a series, whose rest is bounded by a geometric one, or times an integral, which
`acb.integral` encloses. Those errors are proved. Two in `expint` are estimated, and noted as such:
that of its continued fraction, from two depths, and the spread of a ball off the right half-plane.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from flint import acb, arb, ctx

from symrisk.numeric.balls import Ball, accuracy, is_infinite, log2, widened
from symrisk.numeric.rising_precision import tightened
from symrisk.runtime.work import (
    CANCELLATION_GUARD,
    FORMULA_GUARD,
    SUM_GUARD,
    check_work,
    extra_precision,
    note,
)

_MAX_SERIES_TERMS = 10_000
_MAX_BETA_TERMS = 3_000
_LARGE_SHAPE = 10_000
#: A digit of exp(-x) takes log2(x) bits of x, and past this no evaluation has so many.
_BEYOND_DIGITS = arb(2) ** 2**16

_GUARD_BITS = 30  # what Arb's hypergeometric series commonly lose
_TOLERATED_LOSS = 24  # bits; the guard bits of an evaluation absorb so many
_TIGHT_LOSS = 4  # bits that a few roundings take
_EXPINT_LOSS = 8  # bits; if Arb's own loses more, the continued fraction is used
_FRACTION_LOSS = 12  # bits that the rounding of a deep continued fraction takes
_MAX_LOG_BITS = 4_000  # guard bits for the size of a logarithm that is then exponentiated
_CENTRE_GUARD = 100  # within 10 deviations of the mean, a tail is above 2**-80
# The most guard bits, beyond four times the precision, that Arb's own routines are given.
_MAX_EXTRA_BITS = 200
_MAX_EXPINT_BITS = 1_000
_MAX_EXPINT_BITS_IF_LARGE = 60  # in all, since at a large order more do not help


def tight_value(compute: Callable[[], Ball], most_extra: int) -> Ball:
    """A special function of exact arguments, with nearly all the bits of the working precision."""
    with extra_precision(_GUARD_BITS):
        value = compute()
    if accuracy(value) >= ctx.prec - _TIGHT_LOSS:
        return +value
    # The guard bits triple, since Arb's loss changes with the algorithm that a precision selects.
    return +tightened(
        compute, guard=3 * _GUARD_BITS, most_extra=most_extra, slack=_TIGHT_LOSS, growth=3
    )


def _monotone(function: Callable[..., Ball], *args: Ball) -> Ball:
    """A function that is monotone in each argument, from its values at the ball's corners.

    Arb's own error propagation can be far too wide for large parameters.
    """
    for index, arg in enumerate(args):
        if not arg.is_exact():
            with extra_precision(_GUARD_BITS):
                ends = arg.lower(), arg.upper()
            low, high = (_monotone(function, *args[:index], e, *args[index + 1 :]) for e in ends)
            return low.union(high)
    return function(*args)


def kept_tight(function: Callable[..., Ball], *args: Ball) -> Ball:
    """A function that is monotone in each real argument, about as accurate as they are."""
    if not all(isinstance(arg, arb) and arg.is_finite() for arg in args):
        return arb("nan")
    value = function(*args)
    if accuracy(value) >= min(ctx.prec, *map(accuracy, args)) - _TOLERATED_LOSS:
        return value
    most = 4 * ctx.prec + _MAX_EXTRA_BITS
    return _monotone(lambda *exact: tight_value(lambda: function(*exact), most), *args)


def normal_cdf(z: Ball) -> Ball:
    if is_infinite(z):
        return arb(int(z > 0))
    if isinstance(z, arb) and z < -(2**20):  # Arb's erfc only bounds so far a tail
        return _upper_gamma_series(arb(0.5), z * z / 2, ctx.prec // 8) / 2
    return (-z / arb(2).sqrt()).erfc() / 2


def normal_quantile(p: Ball) -> Ball:
    if p == 0 or p == 1:
        return arb.neg_inf() if p == 0 else arb.pos_inf()
    if p > 0.5:
        return arb(2).sqrt() * (2 * (1 - p)).erfcinv()
    return -arb(2).sqrt() * (2 * p).erfcinv()


def _gamma_prefactor(a: Ball, x: Ball) -> Ball:
    """x**a * exp(-x) / gamma(a + 1)."""
    size = max(log2(a), log2(x), 0) + math.log2(abs(log2(x)) + 2)
    with extra_precision(min(size, _MAX_LOG_BITS) + FORMULA_GUARD):
        return (a * x.log() - x - (a + 1).lgamma()).exp()


def _terms_needed(a: Ball, x: Ball) -> float:
    """The length of the series for the tail beyond x, on either side of a."""
    bits = ctx.prec + SUM_GUARD
    geometric = bits / max(log2((a + 1) / x if x < a else x / a), 1e-30)
    return min(geometric, math.sqrt(1.4 * bits * min(float(a), 1e30)) + 2 * bits) + 8


def _lower_gamma_series(a: Ball, x: Ball, terms: int) -> Ball:
    total, term = arb(0), arb(1)
    for k in range(1, terms + 1):
        total, term = total + term, term * x / (a + k)
        if k % 16 == 0 and log2(term) < -ctx.prec - SUM_GUARD:
            break
    return _gamma_prefactor(a, x) * widened(total, term * (a + k) / (a + k - x))


def _upper_gamma_series(a: Ball, x: Ball, terms: int) -> Ball:
    """Integration by parts, for x > a. What is left is at most a geometric series."""
    total, term = arb(0), arb(1)
    for k in range(1, terms + 1):
        total, term = total + term, term * (a - k) / x
        if k % 16 == 0 and log2(term) < -ctx.prec - SUM_GUARD:
            break
    return _gamma_prefactor(a, x) * a / x * widened(total, term * x / (x - a))


def _gamma_tail_integral(a: Ball, x: Ball) -> Ball:
    """The smaller of P and Q, by substituting x*exp(u/(x - a)) in its integral."""
    gap, span = x - a, ctx.prec + SUM_GUARD

    def integrand(u: Ball, analytic: bool) -> Ball:
        v = u / gap  # exp(v) - 1 - v, in a form that stays tight on wide balls
        return (-u - x * v * v / 2 * v.hypgeom_1f1(1, 3)).exp()

    body = acb.integral(integrand, 0, span).real
    return _gamma_prefactor(a, x) * a / abs(gap) * widened(body, arb(-span).exp())


def _near_zero(a: Ball, x: Ball) -> Ball:
    """P(a, x) for a ball x that holds 0."""
    reach = x.abs_upper()
    return arb(0) if reach == 0 else arb(0, reach**a * reach.exp() * (a + 1).rgamma())


def _lower_gamma(a: Ball, x: Ball) -> Ball:
    if not x > 0:
        return _near_zero(a, x)
    if not x < a:
        return 1 - _upper_gamma(a, x)
    if (terms := _terms_needed(a, x)) <= max(_MAX_SERIES_TERMS, 30 * ctx.prec) or a < _LARGE_SHAPE:
        return _lower_gamma_series(a, x, int(terms))
    if a - x > 10 * a.sqrt():
        return _gamma_tail_integral(a, x)
    with extra_precision(_CENTRE_GUARD):
        return 1 - x.gamma_upper(a, regularized=1)


def _upper_gamma(a: Ball, x: Ball) -> Ball:
    if not x > 0:
        return 1 - _near_zero(a, x)
    if x > _BEYOND_DIGITS and x > a * a:
        return arb(0, arb(2) ** -(2**60))
    if a > 1 and (x < a / 2 or (a > _LARGE_SHAPE and a - x > 11 * a.sqrt())):
        return 1 - _lower_gamma(a, x)
    if a > _LARGE_SHAPE and x - a > 10 * a.sqrt():
        if (terms := _terms_needed(a, x)) <= max(_MAX_SERIES_TERMS, 30 * ctx.prec):
            return _upper_gamma_series(a, x, int(terms))
        return _gamma_tail_integral(a, x)
    if x > 2**39 and x > 2**16 * abs(a):
        return _upper_gamma_series(a, x, ctx.prec // 8)
    return x.gamma_upper(a, regularized=1)


def _off_the_half_line(a: Ball, x: Ball) -> bool:
    return isinstance(a, acb) or isinstance(x, acb) or x < 0 or a < 0


def _real_if_exact(z: Ball) -> Ball:
    return z.real if z.imag == 0 else z


def gamma_p(a: Ball, x: Ball) -> Ball:
    if is_infinite(x) or a == 0:
        return arb(int(a == 0 or x > 0))
    if _off_the_half_line(a, x):
        return _real_if_exact(acb(x).gamma_lower(a, regularized=1))
    return kept_tight(_lower_gamma, a, x)


def gamma_q(a: Ball, x: Ball) -> Ball:
    if is_infinite(x) or a == 0:
        return arb(int(not (a == 0 or x > 0)))
    if _off_the_half_line(a, x):
        return _real_if_exact(acb(x).gamma_upper(a, regularized=1))
    return kept_tight(_upper_gamma, a, x)


def _beta_series(a: Ball, b: Ball, odds: Ball) -> Ball | None:
    """The series of `_beta_tail`, by parts, or None if its terms do not fall fast enough."""
    total, term = arb(0), arb(1)
    for k in range(1, _MAX_BETA_TERMS):
        ratio = odds * (b - k) / (a + k)
        if not abs(ratio) < 1:
            break
        total, term = total + term, term * ratio
        if (k % 8 == 0 and log2(term) < -ctx.prec) or term == 0:
            return widened(total, term / (1 - abs(ratio)))
    return None


def _beta_integral(a: Ball, b: Ball, odds: Ball) -> Ball | None:
    """The same factor as an integral, where that is close to the integral of exp(-u)."""
    rate, span = a - (b - 1) * odds, ctx.prec + SUM_GUARD
    if not (b > _LARGE_SHAPE and rate > 10 * (b * odds * (1 + odds)).sqrt()):
        return None

    def integrand(u: Ball, analytic: bool) -> Ball:
        t = u / rate  # written so that nothing cancels on wide balls
        w = odds * t * (-t).hypgeom_1f1(1, 2)
        if not abs(w) < 0.5:
            return acb("nan")
        bend = w * w * (-w).hypgeom_2f1(1, 2, 3) + odds * t * t * (-t).hypgeom_1f1(1, 3)
        return (-u - (b - 1) * bend / 2).exp()

    if not odds * span / rate < 0.25:
        return None
    return a / rate * widened(acb.integral(integrand, 0, span).real, arb(-span).exp())


def _beta_tail(a: Ball, b: Ball, x: Ball, y: Ball) -> Ball | None:
    """I_x(a, b) for x = 1 - y well below the mean, as its leading term times a factor."""
    factor = _beta_series(a, b, x / y)
    if factor is None and (factor := _beta_integral(a, b, x / y)) is None:
        return None
    with extra_precision(min(max(log2(a + b), 0), _MAX_LOG_BITS) + SUM_GUARD):
        scale = (a + b).lgamma() - (a + 1).lgamma() - b.lgamma()
        log_x, log_y = (x.log(), (-x).log1p()) if x < y else ((-y).log1p(), y.log())
        leading = (a * log_x + (b - 1) * log_y + scale).exp()
    return leading * factor


def _beta_centre(a: Ball, b: Ball, x: Ball) -> Ball:
    """I_x(a, b) for huge shapes and x below the mean, by integrating the density down from x."""
    span = int(math.sqrt(2 * ctx.prec)) + 4
    with extra_precision(min(log2(a + b), _MAX_LOG_BITS) + SUM_GUARD):
        y, unit = 1 - x, (x * (1 - x) / (a + b)).sqrt().mid()
        slope = unit * ((a - 1) / x - (b - 1) / y)
        scale = (a + b).lgamma() - a.lgamma() - b.lgamma()
        height = ((a - 1) * x.log() + (b - 1) * (-x).log1p() + scale).exp()

    def bend(w: Ball) -> Ball:
        return w * w * (-w).hypgeom_2f1(1, 2, 3) / 2 if abs(w) < 0.5 else acb("nan")

    def integrand(u: Ball, analytic: bool) -> Ball:
        return (-slope * u - (a - 1) * bend(-unit * u / x) - (b - 1) * bend(unit * u / y)).exp()

    # The integrand is log-concave and starts at 1, which bounds what lies beyond the span.
    last = integrand(acb(span), False).real
    rest = last * span / -last.log() if last < 1 else arb("nan")
    return height * unit * widened(acb.integral(integrand, 0, span).real, rest)


def is_nearly_whole(b: Ball) -> bool:
    """Whether Arb's 2F1 near 1 cancels for this b. It then integrates, and cannot be stopped."""
    if b.is_exact() and b.is_integer():
        return False
    return not abs(b - (b.mid() + 0.5).floor().mid()) > arb(2) ** -(ctx.prec // 8)


def _beta(a: Ball, b: Ball, x: Ball) -> Ball:
    if x <= 0 or x >= 1:
        return arb(int(x >= 1))
    if not (x > 0 and x < 1):
        return arb("nan")
    huge = a > 2000 * ctx.prec and b > 2000 * ctx.prec
    if huge and abs(x * (a + b) - a) < 12 * (a * b / (a + b)).sqrt():
        return _beta_centre(a, b, x) if x < a / (a + b) else 1 - _beta_centre(b, a, 1 - x)
    # Arb's own takes seconds, or loses every bit, in the tails of a large parameter.
    if a + b > 100 and a > 0 and b > 0:
        if x < a / (a + b):
            if (value := _beta_tail(a, b, x, 1 - x)) is not None:
                return value
        elif (value := _beta_tail(b, a, 1 - x, x)) is not None:
            return 1 - value
    crawls = 1 - x < arb(2) ** -30 and (1 - x) * a < b / 2  # as Arb does this close to 1
    if crawls or (x > 0.7 and is_nearly_whole(b)):
        return 1 - (1 - x).beta_lower(b, a, regularized=1)
    return x.beta_lower(a, b, regularized=1)


def beta_i(a: Ball, b: Ball, x: Ball) -> Ball:
    if any(isinstance(arg, acb) for arg in (a, b, x)) or x < 0 or x > 1:
        return _real_if_exact(acb(x).beta_lower(a, b, regularized=1))
    if a == 0 or b == 0:
        return arb(int(a == 0))
    return kept_tight(_beta, a, b, x)


def _expint_fraction(order: Ball, z: Ball, depth: int) -> Ball:
    tail = acb(0)
    for k in range(depth, 0, -1):
        tail = (k * (order + k - 1) / (z + order + 2 * k - tail)).mid()
    return (-z).exp() / (z + order - tail)


def expint(order: Ball, z: Ball) -> Ball:
    """E_order(z). Arb loses hundreds of bits for whole orders, and all for large ones."""
    if is_infinite(z):
        return arb(0) if z > 0 else arb("nan")
    if not (order.is_finite() and z.is_finite()):
        return arb("nan")
    if z == 0:
        return 1 / (order - 1) if order > 1 else arb.pos_inf()
    real = isinstance(z, arb) and isinstance(order, arb) and z > 0
    n, w = acb(order).mid(), acb(z).mid()
    large = log2(n) > 7 and n.real > 0
    most = _MAX_EXPINT_BITS_IF_LARGE if large else 4 * ctx.prec + _MAX_EXPINT_BITS
    value = tight_value(lambda: w.expint(n), most)
    if accuracy(value) < ctx.prec - _EXPINT_LOSS and w.real >= 0 and n.real > 0:
        note("continued fraction", certified=False)
        depth, value = 16, _expint_fraction(n, w, 8)
        while True:
            check_work()
            previous, value = value, _expint_fraction(n, w, depth)
            if accuracy(widened(value, value - previous)) > ctx.prec - _FRACTION_LOSS - max(
                log2(w), 0
            ):
                break
            depth *= 2
        value = widened(value, value - previous)
    if not (order.is_exact() and z.is_exact()):
        value = widened(value, _expint_change(order, z, value))
    return value.real if real else value


def _expint_change(order: Ball, z: Ball, value: Ball) -> Ball:
    """How far E_order(z) can be from its value at the middle of the two balls."""
    x, n = z.real.lower(), order.real.lower()
    if x == 0 and n >= 0 and order.imag == 0 and (least := z.abs_lower()) > 0:
        # On the ray where z*u > 0, |1 + u| >= 1 in the integral of exp(-z*(1 + u))/(1 + u)**n.
        return (z.rad() * (least + 1) + order.rad()) / least**2
    if not x > 0:
        note("first-order error propagation", certified=False)
        growth = 2 + abs(order) + abs(acb(z).log())
        return abs(value) * 4 * (z.rad() * (1 + growth / abs(z)) + order.rad() * growth)
    # |dE_n/dz| <= E_(n-1)(x), and |dE_n/dn| <= E_(n-1)(x) too, because log t <= t.
    if n >= 1 and x > 2.0**-8:  # E_0 is the greatest, and is quick
        return (-x).exp() / x * (z.rad() + order.rad())
    if n > 1:
        if n > 2:
            slope = (-x).exp() / (x + n - 2)
            return slope * (z.rad() + order.rad())
        with extra_precision(CANCELLATION_GUARD):
            return x.expint(n - 1) * z.rad() + _order_slope(n, x) * order.rad()
    return x.expint(n - 1) * (z.rad() + order.rad())


def _order_slope(n: Ball, x: Ball) -> Ball:
    """A bound on the integral of log(t) * exp(-x*t) / t**n over t > 1, for n > 1."""
    return (-x).exp() / (n - 1) ** 2
