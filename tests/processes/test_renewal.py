"""Renewal processes, against series of gamma and Irwin-Hall laws and counts of paths."""

import math
from fractions import Fraction
from itertools import accumulate, product

import mpmath as mp
import pytest
import sympy as sp
from sympy import Rational, exp, symbols

import symrisk as sr

t, b = symbols("t b", positive=True)


@pytest.fixture(autouse=True)
def precise():
    with mp.workdps(45):
        yield


def agrees(expr, truth):
    return mp.almosteq(sr.evaluate(expr, digits=30).value, truth, 2e-30, 0)


def gamma_cdf(shape, x):
    return mp.gammainc(shape, 0, x, regularized=True)


def uniform_sum_cdf(n, x):
    terms = ((-1) ** j * math.comb(n, j) * (x - j) ** n for j in range(n + 1) if j < x)
    value = Fraction(sum(terms)) / math.factorial(n)
    return mp.mpf(value.numerator) / value.denominator


def test_rational_transforms_give_formulas():
    N = sr.RenewalProcess(sr.Erlang(2, rate=b))
    assert (N.mean(t) - (b * t / 2 - Rational(1, 4) + exp(-2 * b * t) / 4)).expand() == 0
    waits = sr.mixture([sr.Exponential(rate=1), sr.Exponential(rate=3)], [0.5, 0.5])
    assert sr.RenewalProcess(waits).mean(t) == 3 * t / 2 + Rational(1, 4) - exp(-2 * t) / 4
    assert sr.RenewalProcess(sr.Geometric(p=0.25) + 1).mean(t) == sp.floor(t) / 4
    assert sr.RenewalProcess(sr.Constant(0.1)).mean(0.3) == 3
    assert sr.thin(sr.RenewalProcess(sr.Erlang(2, rate=1)), 0.5).mean(1) == (1 + exp(-2)) / 8


@pytest.mark.parametrize(
    "shape, time, terms",
    [(0.5, 2, 120), (2.5, 9, 40), (10.5, 300, 70), (30.5, 2500, 130), (400.5, 8100, 30)]
    + [(1000.5, 500, 2), (0.5, 2**-70, 6)],
)
def test_gamma_waits_however_regular(shape, time, terms):
    cdfs = [gamma_cdf(n * shape, time) for n in range(1, terms)]
    N = sr.RenewalProcess(sr.Gamma(shape, rate=1))
    assert agrees(N.mean(Fraction(time)), sum(cdfs))
    second = sum((2 * n + 1) * cdf for n, cdf in enumerate(cdfs))
    assert agrees(N.variance(Fraction(time)), second - sum(cdfs) ** 2)


def test_waits_with_two_narrow_peaks():
    waits = sr.mixture([sr.Gamma(400.5, rate=1), sr.Gamma(801, rate=1)], [0.5, 0.5])
    chance, truth = [0, 1], 0  # that the walk with steps 1 and 2 visits a point
    for n in range(1, 30):
        chance.append(mp.mpf(chance[-1] + chance[-2]) / 2)
        truth += chance[-1] * gamma_cdf(400.5 * n, 8000)
    assert agrees(sr.RenewalProcess(waits).mean(8000), truth)


@pytest.mark.parametrize("low, time", [(0, 3), (0, 35), (1, 5), (1, 7.5), (49.5, 150)])
def test_uniform_waits_at_their_kinks(low, time):
    cdfs = [uniform_sum_cdf(n, Fraction(time - n * low)) for n in range(1, 170)]
    N = sr.RenewalProcess(sr.Uniform(low, low + 1))
    assert agrees(N.mean(time), sum(cdfs))
    assert agrees(N.count(time).moment(2), sum((2 * n + 1) * cdf for n, cdf in enumerate(cdfs)))


def test_a_long_horizon_gives_the_line_of_the_renewal_theorem():
    assert agrees(sr.RenewalProcess(sr.Uniform(0, 1)).mean(1e5), 200_000 - mp.mpf(1) / 3)
    waits = sr.Discrete([1, 2], [0.5, 0.5])
    assert agrees(sr.RenewalProcess(waits).mean(3000), 2000 - mp.mpf(1) / 9)


def test_discrete_waits_against_every_path():
    N = sr.RenewalProcess(sr.Discrete([1, 2], [0.5, 0.5]))
    paths = [list(accumulate(steps)) for steps in product([1, 2], repeat=5)]
    early, late = ([sum(time <= end for time in path) for path in paths] for end in (2, 5))
    assert N.mean(5) == Rational(sum(late), 32)
    assert N.count(5).pmf(3) == Rational(late.count(3), 32)
    pairs = list(zip(early, late, strict=True))
    assert N.count(2, 5).pmf(2) == Rational(sum(n - m == 2 for m, n in pairs), 32)
    joint = Rational(sum(m * n for m, n in pairs), 32)
    assert N.covariance(2, 5) == joint - Rational(sum(early) * sum(late), 32**2)


def test_waits_that_may_be_zero():
    N = sr.RenewalProcess(sr.Bernoulli(0.25))
    assert (N.mean(0), N.mean(2.5), N.count(0).pmf(0)) == (3, 11, Rational(1, 4))


def test_erlang_counts_are_poisson_counts_halved():
    N = sr.RenewalProcess(sr.Erlang(2, rate=1))

    def poisson(n, mean):
        return mp.exp(-mean) * mp.mpf(mean) ** n / mp.factorial(n)

    assert agrees(N.count(3).pmf(2), poisson(4, 3) + poisson(5, 3))
    assert agrees(N.count(200).pmf(1), poisson(2, 200) + poisson(3, 200))
    odd = (1 - mp.exp(-2)) / 2  # half of a wait is done at the time 1
    one = odd * (poisson(1, 3) + poisson(2, 3)) + (1 - odd) * (poisson(2, 3) + poisson(3, 3))
    assert agrees(N.count(1, 4).pmf(1), one)
    total = sr.CompoundProcess(N, sr.Exponential(rate=1)).at(3)
    terms = (
        (poisson(2 * n, 3) + poisson(2 * n + 1, 3)) * (1 - gamma_cdf(n, 2)) for n in range(1, 30)
    )
    assert agrees(total.sf(2), sum(terms))


def test_what_is_not_a_renewal_question_is_refused():
    N = sr.RenewalProcess(sr.Uniform(0, 1))
    for ask in (
        lambda: sr.RenewalProcess(sr.Constant(0)),
        lambda: sr.RenewalProcess(sr.Normal(5, 1)),
        lambda: N.count(1, 2, given=1),
        lambda: N.sample(1, method="ordered"),
        lambda: N.mean(-1),
    ):
        with pytest.raises(sr.ParameterError):
            ask()
