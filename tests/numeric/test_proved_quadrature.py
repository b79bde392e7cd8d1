"""The bounds of proved quadrature, against mpmath's values."""

import random

import mpmath as mp
import pytest
import sympy as sp
from flint import acb, arb
from sympy import Rational as R
from sympy import exp, log, oo, sqrt

import symrisk as sr
from symrisk.numeric import proved_quadrature
from symrisk.numeric.backends.holomorphic import continuation_bound, holomorphic_function
from symrisk.numeric.balls import from_mpmath
from symrisk.numeric.proved_quadrature import proved_integral
from symrisk.numeric.signs import direction_of
from symrisk.runtime.work import working_precision
from symrisk.symbolic.special import BetaI, GammaP, GammaQ, NormalCdf, NormalQuantile

x = sp.Symbol("x", real=True)


def normal(z):
    return mp.erfc(-z / mp.sqrt(2)) / 2


def normal_inverse(p):
    start = -mp.sqrt(2) * mp.erfinv(1 - 2 * abs(p)) if abs(p) > 1e-9 else -mp.sqrt(-2 * mp.log(p))
    return mp.findroot(lambda q: mp.log(normal(q) / p), mp.mpc(start))


FORMULAS = [
    (x ** R(-1, 3) / (1 + x**2) ** R(7, 5), lambda z: z ** (-1 / 3) / (1 + z * z) ** 1.4),
    (sqrt(1 - exp(-x)) * log(1 + x), lambda z: mp.sqrt(-mp.expm1(-z)) * mp.log1p(z)),
    (exp((3 * sp.I - 1) * x) / (x + 2), lambda z: mp.exp((3j - 1) * z) / (z + 2)),
    (sp.tanh(x - 2) / sp.cosh(x), lambda z: mp.tanh(z - 2) / mp.cosh(z)),
    (NormalCdf(1 - x), lambda z: normal(1 - z)),
    (NormalCdf(log(x)), lambda z: normal(mp.log(z))),
    (sp.erfc(x), mp.erfc),
    (NormalQuantile(x / 400), lambda z: normal_inverse(z / 400)),
    (GammaQ(R(7, 2), x), lambda z: mp.gammainc(3.5, z, regularized=True)),
    (GammaQ(R(1, 4), x), lambda z: mp.gammainc(0.25, z, regularized=True)),
    (GammaP(R(7, 2), x), lambda z: mp.gammainc(3.5, 0, z, regularized=True)),
    (GammaQ(x, R(5, 2)), lambda z: mp.gammainc(z, 2.5, regularized=True)),
    (GammaP(x, R(5, 2)), lambda z: mp.gammainc(z, 0, 2.5, regularized=True)),
    (BetaI(R(5, 2), R(1, 4), x / (1 + x)), lambda z: mp.betainc(2.5, 0.25, 0, z / (1 + z), True)),
    (BetaI(x, R(3, 2), R(1, 4)), lambda z: mp.betainc(z, 1.5, 0, 0.25, True)),
]


@pytest.mark.parametrize(
    ("expr", "truth"), FORMULAS, ids=lambda e: str(e)[:30] * hasattr(e, "args")
)
def test_a_ball_holds_the_values_at_its_complex_points(expr, truth):
    rng, f, proved = random.Random(1), holomorphic_function(x, expr), 0
    bound = continuation_bound(x, expr, True)
    with working_precision(64), mp.workdps(25):
        for _ in range(25):
            centre, share = mp.exp(rng.uniform(-4, 4)), 10 ** rng.uniform(-3, -0.1)
            corner = mp.mpc(rng.choice([-1, 1]), rng.choice([-1, 0.3, 1])) * 0.999
            radius = arb(0, float(centre * share))
            ball = f(acb(float(centre) + radius, radius))
            if ball.is_finite():
                proved += 1
                value = from_mpmath(truth(centre * (1 + share * corner)))
                assert acb(ball).overlaps(value * (1 + arb(0, 1e-12)))
            most = bound(arb(float(mp.log(centre)), share), arb(share))
            if most.is_finite():
                z = centre * mp.exp(share * corner)
                assert not from_mpmath(abs(z * truth(z))) > most * (1 + 1e-12)
    assert proved >= 15


@pytest.mark.parametrize(
    "expr",
    [
        abs(x - 1),
        sp.Min(x, 1),
        sp.floor(x),
        sp.Piecewise((x, x < 1), (1, True)),
        sqrt(x - 1),
        log((x - 1) ** 2 + R(1, 400)),
        1 / ((x - 1) ** 2 + R(1, 400)),
        sp.atan(20 * (x - 1)),
        GammaP(R(1, 2), x - 1),
        BetaI(R(1, 2), R(1, 2), x),
        NormalQuantile(x),
        sp.re(x + sp.I * exp(sp.I * x), evaluate=False),
    ],
    ids=str,
)
def test_no_ball_round_a_kink_a_cut_or_a_pole(expr):
    with working_precision(64):
        assert not holomorphic_function(x, expr)(acb(arb(1, 0.1), arb(0, 0.1))).is_finite()
        assert not continuation_bound(x, expr, False)(arb(1, 0.1), arb(0.1)).is_finite()


INTEGRALS = [
    (x ** R(-1, 2) * (1 - x) ** R(-2, 3), 0, 1, sp.beta(R(1, 2), R(1, 3))),
    ((1 + x) ** R(-21, 20), 0, oo, sp.Integer(20)),
    (1 / sqrt(2 - x**2), -sqrt(2), sqrt(2), sp.pi),
    (abs(x - 1) * exp(-(x**2)), -oo, oo, exp(-1) + sqrt(sp.pi) * sp.erf(1)),
    (exp(-x) * sp.cos(5 * x), 0, oo, R(1, 26)),
    (log(1 + sp.floor(x) + x), 1, 2, 4 * log(4) - 3 * log(3) - 1),
    (sp.floor(x) * x, 0, R(7, 2), R(91, 8)),
    (sp.Piecewise((1, x**2 < 2), (0, True)), 0, 3, sqrt(2)),
    (1 + exp(-((10**6 * (x - R(1, 3))) ** 2)), 0, 1, 1 + sqrt(sp.pi) / 10**6),
    # Both terms of the sum are the same computed part.
    (sp.Heaviside(exp(x) + sp.Max(exp(x), x) - 7), 1, R(3, 2), R(3, 2) - log(R(7, 2))),
]


@pytest.mark.parametrize("slack", [12, 45, 58])
@pytest.mark.parametrize(("expr", "low", "high", "truth"), INTEGRALS, ids=str)
def test_the_ball_holds_the_integral_however_few_the_nodes(
    monkeypatch, slack, expr, low, high, truth
):
    # At 64 bits, the larger slacks leave a few nodes in each cell, and cut the ends off early.
    monkeypatch.setattr(proved_quadrature, "_SLACK", slack)
    monkeypatch.setattr(proved_quadrature, "_LEAST_SHARE", 0)
    with working_precision(64):
        value = proved_integral(expr, x, [sp.S(low), sp.S(high)])
    with working_precision(140):
        assert value.contains(arb(str(truth.evalf(40))))
        assert slack > 12 or value.rel_accuracy_bits() > 42


@pytest.mark.parametrize(
    ("expr", "high"), [(1 / (1 + x), oo), (1 / x, 1), (1 / (x**2 - 2), 2), (sp.zeta(x + 2), 1)]
)
def test_no_proof_of_what_diverges_or_is_unknown(expr, high):
    with working_precision(64):
        assert proved_integral(expr, x, [sp.S.Zero, sp.S(high)]) is None


def test_the_size_of_a_complex_line_is_left_to_the_estimate():
    z = sp.Symbol("z")
    result = sr.evaluate(sp.Integral(abs(z + sp.I), (z, 0, 1)))
    assert float(result) == pytest.approx(float(sqrt(2) + sp.asinh(1)) / 2)


def test_a_limit_may_be_a_ball():
    with working_precision(64):
        value = proved_integral(exp(x), x, [sp.S.Zero, arb(1, 1e-12)])
        assert all(value.contains((1 + arb(step)).exp() - 1) for step in (-9e-13, 9e-13))


@pytest.mark.parametrize(
    ("expr", "low", "direction"),
    [
        (x + sp.sin(x) / 2, -oo, 1),
        (log(3 + x) / x, 0, -1),
        (x + exp(-((10**4 * (x - 3)) ** 2)) / 100, 0, 0),
        (x - 1 / (x - 5), 0, 0),
        (x - sp.atan(1 / (x - 500)), 0, 0),
    ],
)
def test_a_direction_is_proved_only_where_there_is_one(expr, low, direction):
    assert direction_of(expr, x, sp.S(low), oo) == direction


def lognormal(y):
    return mp.npdf(mp.log(y)) / y


ANSWERS = [
    (lambda: sr.LogNormal(0, 1).laplace(1), lambda y: mp.exp(-y) * lognormal(y)),
    (
        lambda: sr.Gamma(2, rate=1).expect(log(1 + x), x),
        lambda y: mp.log1p(y) * y * mp.exp(-y),
    ),
    (lambda: sr.from_hazard(x + x**2, x).mean(), lambda y: mp.exp(-(y**2) / 2 - y**3 / 3)),
    (
        lambda: sr.measures.ProportionalHazard(2)(sr.Gamma(2, rate=1)),
        lambda y: mp.sqrt((1 + y) * mp.exp(-y)),
    ),
    (lambda: (sr.Normal(0, 1) + sr.LogNormal(0, 1)).cdf(1), lambda y: normal(1 - y) * lognormal(y)),
    (
        lambda: sr.mix(sr.Exponential(rate=x), x, sr.LogNormal(0, 1)).sf(2),
        lambda y: mp.exp(-2 * y) * lognormal(y),
    ),
]


@pytest.mark.parametrize(("answer", "integrand"), ANSWERS)
def test_answers_are_certified(answer, integrand):
    result = sr.evaluate(answer(), digits=15)
    with mp.workdps(20):
        truth = mp.quad(integrand, [0, 0.1, 1, 4, 20, 100])
        assert result.certified
        assert abs(mp.mpf(str(result)) / truth - 1) < 1e-14


@pytest.mark.parametrize("order", [1, 2])
def test_a_derivative_in_a_shape_is_certified(order):
    result = sr.evaluate(GammaQ(x, 3).diff(x, order).subs(x, R(14, 5)), digits=20)
    with mp.workdps(30):
        truth = mp.diff(lambda a: mp.gammainc(a, 3, regularized=True), mp.mpf(14) / 5, order)
        assert result.certified
        assert abs(mp.mpf(str(result)) / truth - 1) < 1e-19
