"""Bounds near an end, against mpmath's values of the formula and of its integral."""

import random

import mpmath
import pytest
import sympy as sp
from flint import arb
from sympy import Rational as R
from sympy import S, exp, gamma, log, oo, pi, sqrt

from symrisk.numeric.backends.envelope_backend import envelope_function
from symrisk.numeric.balls import to_mpmath
from symrisk.numeric.end_bounds import integral_bound, sum_bound
from symrisk.numeric.envelopes import ONE, Envelope, NoEnvelope, Region, Term
from symrisk.runtime.work import working_precision
from symrisk.symbolic.special import BetaI, GammaP, GammaQ, NormalCdf, NormalQuantile

x = sp.Symbol("x", real=True)
_SPECIAL = {
    "NormalCdf": mpmath.ncdf,
    "GammaQ": lambda a, z: mpmath.gammainc(a, z, regularized=True),
    "GammaP": lambda a, z: mpmath.gammainc(a, 0, z, regularized=True),
    "BetaI": lambda a, b, z: mpmath.betainc(a, b, 0, z, regularized=True),
    "NormalQuantile": lambda p: mpmath.findroot(
        lambda z: mpmath.log(mpmath.ncdf(z) / p), -mpmath.sqrt(-2 * mpmath.log(p))
    ),
}


def in_mpmath(expr):
    for head in (NormalCdf, GammaQ, GammaP, BetaI, NormalQuantile):
        expr = expr.replace(head, sp.Function(head.__name__))
    return sp.lambdify(x, expr, [_SPECIAL, "mpmath"])


@pytest.fixture(autouse=True)
def _precision():
    with working_precision(100):
        yield


@pytest.mark.parametrize(
    ("expr", "end", "cut"),
    [
        (exp(x - x**2), oo, 8),
        (exp(-((x - 1000) ** 2) / 2), oo, 1012),
        (exp(-((log(x) - 2) ** 2) / 2) / x, S.Zero, 1e-5),
        (x**-x, oo, 20),
        (exp(x / 10 - exp(x / 10)), oo, 50),
        (exp(-(x ** sqrt(2))), oo, 10),
        ((1000 + x) ** -pi, oo, 1e4),
        (1 - (1 - exp(-x / 3)) ** 3, oo, 30),
        (sqrt(exp(-sqrt(2) * x) + x * exp(-sqrt(2) * x)), oo, 40),
        (exp(x) / (1 + exp(x)) ** 2, -oo, -20),
        (log(x) / sqrt(x), S.Zero, 1e-8),
        (1 / sqrt(1 - x**2), S.One, 0.999),
        (1 / sqrt(1 - x / pi), pi, 3.14),
        (sp.sin(x) / x ** R(3, 2), S.Zero, 1e-3),
        (exp(-(2 + 3 * sp.I) * x) * x ** R(1, 3), oo, 10),
        (sp.Piecewise((x, x < 3), (sp.Min(x, 5) * exp(-x), True)), oo, 10),
        (x * NormalCdf((1 - log(x)) / 2), oo, 1e8),
        (NormalCdf(1000 - x), oo, 1008),
        (gamma(x + R(1, 3)) / gamma(x + 3), oo, 100),
    ],
)
def test_an_integral_is_bounded_closely(expr, end, cut):
    bound, f = to_mpmath(integral_bound(expr, x, end, arb(cut))), in_mpmath(expr)
    with mpmath.workdps(25):
        if end.is_infinite:
            points = [cut * (1 + mpmath.mpf(4) ** j) for j in range(-8, 4 if abs(cut) < 99 else 8)]
        else:
            points = [mpmath.mpf(end.n(25)) + (cut - float(end)) / 16**j for j in range(1, 9)]
        area = abs(mpmath.quad(lambda t: abs(f(t)), [cut, *points], method="gauss-legendre"))
    assert area * (1 - 1e-9) <= bound <= 10 * area


@pytest.mark.parametrize(
    ("expr", "end", "cut"),
    [
        (1 / x, oo, 1e9),
        (1 / x, S.Zero, 1e-9),
        (exp(-x) / (x - 100), oo, 50),
        (exp(-x) + exp(-((x - 10**6) ** 2)), oo, 100),
        (exp(-x) * sp.tan(x), oo, 100),
        (exp(-x) / sp.sin(x), oo, 100),
        (sp.Piecewise((exp(-x), x < 10**9), (1, True)), oo, 100),
        (exp(x ** R(1, 100)) / x**50, oo, 100),
        (sp.Function("f")(x) * exp(-x), oo, 100),
    ],
)
def test_what_lies_beyond_the_cut_is_not_overlooked(expr, end, cut):
    bound = integral_bound(expr, x, end, arb(cut))
    assert bound is None or (expr.is_Add and bound > 1.7)


@pytest.mark.parametrize(
    "expr",
    [
        GammaQ(R(15, 2), x / 3),
        GammaQ(R(1, 5), x / 30),
        GammaP(x + 1, 3),
        GammaP(R(5, 2), 2 / x),
        BetaI(R(5, 2), R(7, 3), 1 / (1 + x)),
        BetaI(x + 1, R(7, 2), R(2, 3)),
        NormalCdf(NormalQuantile(exp(-x)) + S.Half),
        sp.besselk(R(7, 2), x),
        sp.expint(R(5, 2), x),
        sp.binomial(x + R(5, 2), x) * R(3, 4) ** x,
        log(log(x)) * sp.floor(x) / sp.cosh(x),
        (x + 2) ** R(-3, 2) - (x + 3) ** R(-3, 2),
    ],
)
def test_an_envelope_is_above_its_function(expr):
    rng, f, found = random.Random(1), in_mpmath(expr), 0
    for start in (3, 12, 40, 300):
        region = Region(arb(start))
        try:
            value = envelope_function(x, expr)(Envelope(region, [Term(ONE, ONE)]))
            majorants = [region.majorant(term) for term in value.terms]
        except NoEnvelope:
            continue
        found += 1
        for ratio in (1, *(1 + rng.expovariate(1) ** 3 for _ in range(4))):
            bound = sum(size * arb(ratio) ** power for size, power in majorants)
            assert abs(f(mpmath.mpf(start) * ratio)) <= to_mpmath(bound.upper()) * (1 + 1e-9)
    assert found


def test_a_sum_is_bounded_with_its_first_term():
    assert 2 <= sum_bound(S(2) ** (10 - x), x, 10) < 3
    assert mpmath.zeta(3, 5) <= float(sum_bound(x**-3, x, 5)) < 2 * mpmath.zeta(3, 5)
