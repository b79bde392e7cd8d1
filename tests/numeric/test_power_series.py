import mpmath
import pytest
import sympy as sp
from flint import acb, arb, ctx

from symrisk.numeric.balls import accuracy, to_mpmath
from symrisk.numeric.power_series import taylor
from symrisk.runtime.work import working_precision
from symrisk.symbolic.held import power
from symrisk.symbolic.special import BetaI, ExpInt, GammaP, GammaQ, NormalCdf

z = sp.Symbol("z")
R = sp.Rational

COMPOSED = [
    (sp.exp(3 * (z - 1)), lambda w: mpmath.exp(3 * (w - 1))),
    ((2 - z) ** R(-5, 2), lambda w: (2 - w) ** -2.5),
    (1 - sp.exp(-z) + z / (3 - z) ** 2, lambda w: 1 - mpmath.exp(-w) + w / (3 - w) ** 2),
    (sp.log(1 - z / 2) * (1 - sp.exp(z)), lambda w: -mpmath.log(1 - w / 2) * mpmath.expm1(w)),
    (2**z + z**z, lambda w: 2**w + w**w),
    (sp.erfc(z) + 2 * sp.erf(z**2), lambda w: mpmath.erfc(w) + 2 * mpmath.erf(w**2)),
    (NormalCdf(z), lambda w: mpmath.erfc(-w / mpmath.sqrt(2)) / 2),
    (ExpInt(3, z), lambda w: mpmath.expint(3, w)),
    (ExpInt(R(5, 2), 2 * z), lambda w: mpmath.expint(2.5, 2 * w)),
    (GammaQ(R(5, 2), z), lambda w: mpmath.gammainc(2.5, w, regularized=True)),
    (GammaP(R(5, 2), z), lambda w: mpmath.gammainc(2.5, 0, w, regularized=True)),
    (BetaI(R(5, 2), R(3, 2), z), lambda w: mpmath.betainc(2.5, 1.5, 0, w, regularized=True)),
    (sp.gamma(1 + z) * sp.sinh(z), lambda w: mpmath.gamma(1 + w) * mpmath.sinh(w)),
    (sp.exp(sp.I * z) / (1 + z), lambda w: mpmath.exp(1j * w) / (1 + w)),
    (sp.Piecewise((1 / (2 - z), abs(z) < 2), (sp.oo, True)), lambda w: 1 / (2 - w)),
]


@pytest.mark.parametrize("start", [0.25, 0.25 + 0.5j])
@pytest.mark.parametrize(("expr", "truth"), COMPOSED)
def test_composition_agrees_with_numerical_derivatives(expr, truth, start):
    cap = ctx.cap
    with working_precision(120):
        first = acb(start) if start.imag else arb(start)
        balls = taylor(expr, z, [first, arb(0.5), arb(0.125)], 5)
    assert ctx.cap == cap
    with mpmath.workdps(25):
        expected = mpmath.taylor(lambda t: truth(start + t / 2 + t * t / 8), 0, 4)
        for ball, value in zip(balls, expected, strict=True):
            assert abs(to_mpmath(ball) - value) < 1e-20


def about_zero(expr, length):
    with working_precision(120):
        return taylor(expr, z, [arb(0), arb(1)], length)


@pytest.mark.parametrize("length", [1, 2, 12])
def test_removable_singularity_is_not_taken_from_its_own_branch(length):
    expr = sp.Piecewise((1, sp.Eq(z, 0)), (2 * (sp.exp(z) - 1 - z) / z**2, True))
    expected = [2 / float(sp.factorial(k + 2)) for k in range(length)]
    assert [float(c) for c in about_zero(expr, length)] == pytest.approx(expected, rel=1e-14)


def test_polynomial_ends_in_exact_zeros():
    assert about_zero((z + z**2) ** 2, 7) == [0, 0, 1, 2, 1, 0, 0]


def test_held_power():
    n = 10**15
    balls = about_zero(power(1 - R(1, n) + z / n, n), 3)
    assert [float(c * arb(1).exp()) for c in balls] == pytest.approx([1, 1, 0.5], rel=1e-12)


@pytest.mark.parametrize("expr", [1 / z, sp.sqrt(z), sp.log(z), ExpInt(3, z)])
def test_singular_point_gives_nan(expr):
    assert not any(c.is_finite() for c in about_zero(expr, 3))


@pytest.mark.parametrize("expr", [sp.floor(z), GammaQ(z + 1, R(1, 2))])
def test_unknown_head_gives_none(expr):
    assert about_zero(expr, 3) is None


def test_long_series_of_a_compound_law():
    # Poisson(2) claims that are geometric on 1, 2, ...: the Polya-Aeppli law.
    n = 5_000
    with working_precision(120):
        q = arb(127) / 128
        claims = [arb(0), *[(1 - q) * q**k for k in range(n)]]
        last = taylor(sp.exp(2 * (z - 1)), z, claims, n + 1)[n]
    assert accuracy(last) > 60
    with mpmath.workdps(30):
        q = mpmath.mpf(127) / 128
        expected = mpmath.exp(-2) * q**n * 2 / 127 * mpmath.hyp1f1(1 - n, 2, -2 / mpmath.mpf(127))
        assert abs(to_mpmath(last) / expected - 1) < 1e-18


def test_a_negative_power_of_a_sparse_complex_series():
    z, c = sp.Symbol("z"), acb(1, 2) / 4
    with working_precision(100):
        found = taylor((1 - z) ** -3, z, [acb(0), acb(0), c], 41)
        assert found[40].overlaps(231 * c**20)
        assert found[40].rad() < 1e-25
        assert found[39] == 0
