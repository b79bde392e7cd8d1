"""Far tails, huge parameters and infinite means, against mpmath."""

import mpmath as mp
import pytest
from sympy import Rational

import symrisk as sr
from tests.conformance import assert_close, value

THIRD = Rational(1, 3)


def third():
    return mp.mpf(1) / 3


def poisson_inverse_gaussian_mass(k):
    """For mean 3 and shape 2, by the Bessel form."""
    a = 2 + mp.mpf(2) / 9
    bessel = (2 / a) ** ((k - 0.5) / 2) * mp.besselk(k - 0.5, mp.sqrt(2 * a))
    return mp.sqrt(4 / mp.pi) * mp.exp(2 * third()) * bessel / mp.factorial(k)


CASES = {
    "Burr limited mean, index 1/2": (
        lambda: sr.Burr(0.25, 2, 1).limited_mean(10**50),
        lambda: 10**50 * mp.hyp2f1(0.25, 0.5, 1.5, -(10**100)),
    ),
    "Burr limited mean, index 1": (
        lambda: sr.Burr(THIRD, 3, 1).limited_mean(10**5),
        lambda: 10**5 * mp.hyp2f1(third(), third(), 4 * third(), -(10**15)),
    ),
    "inverse Pareto limited mean": (
        lambda: sr.InversePareto(1000.5, 1).limited_mean(3000),
        lambda: mp.quad(lambda y: 1 - (y / (1 + y)) ** 1000.5, [0, 10, 100, 1000, 3000]),
    ),
    "Burr left tail": (
        lambda: sr.Burr(2.5, 1.5, 1).cdf(Rational(1, 10**200)),
        lambda: 2.5 * mp.mpf(10) ** -300,
    ),
    "inverse gamma right tail": (
        lambda: sr.InverseGamma(3.5, 1).sf(10**200),
        lambda: mp.gammainc(3.5, 0, mp.mpf(10) ** -200, regularized=True),
    ),
    "beta prime cf": (
        lambda: sr.BetaPrime(3, 2, 6).cf(2),
        lambda: 12 * mp.hyperu(2, -2, -12j),
    ),
    "Student cf": (
        lambda: sr.StudentT(3).cf(-2),
        lambda: (1 + 2 * mp.sqrt(3)) * mp.exp(-2 * mp.sqrt(3)),
    ),
    "Cauchy left tail": (lambda: sr.Cauchy(0, 1).cdf(-(10**300)), lambda: 10**-300 / mp.pi),
    "Gumbel stop-loss": (lambda: sr.Gumbel(0, 1).stop_loss(10**6), lambda: mp.exp(-(10**6))),
    "logarithmic tail": (
        lambda: sr.Logarithmic(0.875).sf(5000),
        lambda: mp.fsum(mp.mpf(0.875) ** k / k for k in range(5001, 5400)) / mp.log(8),
    ),
    "Poisson inverse Gaussian tail": (
        lambda: sr.PoissonInverseGaussian(3, 2).sf(999) - sr.PoissonInverseGaussian(3, 2).sf(1000),
        lambda: poisson_inverse_gaussian_mass(1000),
    ),
    "inverse Gaussian root moment": (
        lambda: sr.InverseGaussian(2, 3).moment(0.5),
        lambda: mp.quad(
            lambda y: mp.sqrt(1.5 / mp.pi) / y * mp.exp(-3 * (y - 2) ** 2 / (8 * y)),
            [0, 1, 10, 100, 1000],
        ),
    ),
    "the largest of 30 exponentials as a phase-type law": (
        lambda: sr.PhaseType(
            [1] + [0] * 29,
            [[{0: i - 30, 1: 30 - i}.get(j - i, 0) for j in range(30)] for i in range(30)],
        ).cdf(Rational(1, 1000)),
        lambda: (-mp.expm1(-mp.mpf(1) / 1000)) ** 30,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_against_mpmath(name):
    ours, theirs = CASES[name]
    with mp.workdps(30):
        assert_close(value(ours()), theirs(), name, 1e-14)


def test_a_tie_at_the_median_of_a_huge_hypergeometric_is_exact():
    law = sr.Hypergeometric(10**6, 5 * 10**5, 10_001)
    assert (law.quantile(0.5), law.quantile(0.5, side="right")) == (5000, 5001)
