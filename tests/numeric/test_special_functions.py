import mpmath
import pytest
import sympy as sp
from flint import ctx

import symrisk as sr
from symrisk.symbolic.special import BetaI, ExpInt, GammaP, GammaQ, NormalCdf, NormalQuantile

R = sp.Rational


@pytest.fixture(autouse=True)
def precision_is_left_alone():
    with mpmath.workdps(60):
        before = mpmath.mp.prec, ctx.prec, ctx.cap
        yield
        assert (mpmath.mp.prec, ctx.prec, ctx.cap) == before


def check(expr, expected, digits=25):
    assert abs(sr.evaluate(expr, digits).value / expected - 1) < mpmath.mpf(10) ** -digits


def tail(log_density, start, direction):
    """The integral of a log-concave density outward from a point of its tail."""
    scale, top = 1 / abs(mpmath.diff(log_density, start)), log_density(start)
    body = mpmath.quad(
        lambda u: mpmath.exp(log_density(start + direction * u * scale) - top),
        [0, 4, 12, 30, 80],
        method="gauss-legendre",
        maxdegree=4,
    )
    return body * scale * mpmath.exp(top)


@pytest.mark.parametrize("gap", [-(10**15), -(10**12), -(10**9), -(10**8), 10**8, 10**9, 10**15])
def test_gamma_tails_of_a_huge_shape(gap):
    a = 5 * 10**15
    constant = mpmath.loggamma(a)
    expected = tail(
        lambda t: (a - 1) * mpmath.log(t) - t - constant, mpmath.mpf(a + gap), mpmath.sign(gap)
    )
    check((GammaQ if gap > 0 else GammaP)(a, a + gap), expected)


@pytest.mark.parametrize(
    ("a", "b", "x"),
    [
        (1048704, 128, R(1, 2)),
        (10**15, 2 * 10**15, R(1, 4)),
        (10**15, 10**10, 1 - R(1001, 10**8)),
        (5739 * 10**11, 9363 * 10**6, 1 - R(1689, 10**8)),
        (43316595, R(1, 2), R(9993, 10000)),
    ],
)
def test_beta_tails_of_huge_shapes(a, b, x):
    p, q = mpmath.mpf(a), mpmath.mpf(b)
    constant = mpmath.loggamma(p + q) - mpmath.loggamma(p) - mpmath.loggamma(q)
    expected = tail(
        lambda t: (p - 1) * mpmath.log(t) + (q - 1) * mpmath.log(1 - t) + constant,
        mpmath.mpf(x.p) / x.q,
        -1,
    )
    check(BetaI(a, b, x), expected)
    check(1 - BetaI(b, a, 1 - x), expected)


def test_far_tails():
    check(GammaQ(R(5, 2), 23000), mpmath.gammainc(2.5, 23000, regularized=True))
    check(1 - GammaP(R(5, 2), 10**13), mpmath.gammainc(2.5, 10**13, regularized=True))
    check(1 - NormalCdf(300), mpmath.ncdf(-300))
    check(NormalCdf(-(10**8)), mpmath.ncdf(-(10**8)))


def test_tail_of_a_mixture_written_with_cdfs():
    expected = (mpmath.ncdf(-1000) + 2 * mpmath.gammainc(2.5, 500_010, regularized=True)) / 3
    check(1 - NormalCdf(1000) / 3 - 2 * GammaP(R(5, 2), 500_010) / 3, expected)


def test_normal_quantile_near_one():
    z = mpmath.findroot(lambda z: mpmath.log10(mpmath.ncdf(-z)) + 300, 37)
    check(NormalQuantile(1 - R(1, 10**300)), z)


def test_incomplete_gamma_continues_to_negative_arguments():
    check(GammaQ(20, -1), mpmath.e * sum((-1) ** k / mpmath.factorial(k) for k in range(20)))


@pytest.mark.parametrize(("n", "z"), [(3, 2 + 30j), (3, -100j), (2.5, -0.25 + 0.5j), (200, 0.125)])
def test_exponential_integral(n, z):
    check(ExpInt(R(n), R(z.real) + sp.I * R(z.imag)), mpmath.expint(n, z))
