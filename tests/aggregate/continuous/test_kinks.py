"""Totals of bounded and capped claims, against exact sums over the number of claims."""

from fractions import Fraction
from math import comb, factorial

import mpmath
import pytest
from flint import acb, arb

import symrisk as sr
from symrisk.core.transform_values import transform_row
from symrisk.runtime.work import working_precision
from tests.support import assert_digits


@pytest.fixture(autouse=True)
def _many_digits():
    with mpmath.workdps(120):
        yield


def _poisson(mean, n):
    return mpmath.exp(-mean) * mpmath.mpf(mean) ** n / factorial(n)


def _uniform_total_cdf(mean, low, high, x):
    """By the formula of Irwin and Hall."""
    total = _poisson(mean, 0)
    for n in range(1, x // low + 1):
        y = min(Fraction(x - n * low, high - low), n)
        share = sum((-1) ** k * comb(n, k) * (y - k) ** n for k in range(int(y) + 1))
        share = Fraction(share) / factorial(n)
        total += _poisson(mean, n) * share.numerator / share.denominator
    return total


@pytest.mark.parametrize(
    ("mean", "low", "high", "x"), [(100, 990, 1010, 110250), (40, 1, 3, 95), (2, 1, 3, 6)]
)
def test_uniform_claims_whether_their_kinks_are_faint_or_not(mean, low, high, x):
    S = sr.compound(sr.Poisson(mean), sr.Uniform(low, high))
    assert_digits(S.cdf(x), _uniform_total_cdf(mean, low, high, x))


def _capped_total_cdf(mean, cap, x):
    """A claim has the transform 1/(1 + s) + exp(-cap*(1 + s)) * (1 - 1/(1 + s))."""
    total = mpmath.mpf(0)
    for j in range(x // cap + 1):
        t = x - j * cap
        erlang, term = [mpmath.mpf(1)], mpmath.exp(-t)
        for n in range(1, 260):
            erlang.append(erlang[-1] - term)
            term *= mpmath.mpf(t) / n
        mixed = [
            mpmath.fsum(_poisson(mean, n) * erlang[n + i] for n in range(220)) for i in range(j + 1)
        ]
        inner = mpmath.fsum((-1) ** i * comb(j, i) * value for i, value in enumerate(mixed))
        total += (mean * mpmath.exp(-cap)) ** j / factorial(j) * inner
    return total


@pytest.mark.parametrize(("mean", "cap", "x"), [(5, 1, 7), (60, 8, 72)])
def test_capped_claims_at_an_atom(mean, cap, x):
    S = sr.compound(sr.Poisson(mean), sr.limited(sr.Exponential(rate=1), cap))
    assert_digits(S.sf(x), 1 - _capped_total_cdf(mean, cap, x))


def test_a_finite_piece_on_rays_and_by_its_series():
    with working_precision(120):
        row = transform_row(sr.limited(sr.Pareto(1.5, 2), 5))(arb(1) / 4, arb(3), range(40))
    for k in (0, 2, 39):
        s, cap = mpmath.mpc(0.25, 3 * k), mpmath.mpf(3.5) ** -1.5
        inside = mpmath.gammainc(-1.5, 2 * s, 7 * s) * 1.5 * (2 * s) ** 1.5 * mpmath.exp(2 * s)
        want = inside + cap * mpmath.exp(-5 * s)
        with working_precision(200):
            assert row[k].contains(acb(str(want.real), str(want.imag)))
            assert row[k].rad() < 1e-30
