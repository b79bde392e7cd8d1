"""Poisson and mixed Poisson processes, against quadrature and formulas derived by hand."""

import pickle

import mpmath as mp
import pytest
import sympy as sp
from sympy import Max, Mod, Piecewise, Rational, cos, exp, pi, sin, sqrt, symbols

import symrisk as sr

t, s, a, b = symbols("t s a b", positive=True)


@pytest.fixture(autouse=True)
def precise():
    with mp.workdps(30):
        yield


def agrees(expr, truth):
    return mp.almosteq(sr.evaluate(expr, digits=25).value, truth, 1e-22, 0)


def area(f, low, high):
    """The integral of a function that is smooth between multiples of 1/2."""
    inner = [mp.mpf(k) / 2 for k in range(int(2 * low) + 1, int(mp.ceil(2 * high)))]
    return mp.quad(f, [low, *inner, high])


@pytest.mark.parametrize(
    "rate",
    [
        1 + 2 * t,
        3 / sqrt(t + 1),
        exp(1 + t / 9),
        3 + 2 * cos(2 * pi * t),
        Piecewise((2, t < 1), (0, t < 2), (t, True)),
        Piecewise((2, Mod(t, 1) < 0.5), (6, True)),
        exp(sin(t)),
    ],
    ids=str,
)
def test_the_cumulative_intensity_and_its_inverse(rate):
    N, f = sr.PoissonProcess(rate, t), sp.lambdify(t, rate, "mpmath")
    assert agrees(N.count(0.25, 3.75).mean(), area(f, 0.25, 3.75))
    time = sr.evaluate(N.inverse_cumulative_intensity(5), digits=28).value
    assert mp.almosteq(area(f, 0, time), 5, 1e-22)
    mean = area(f, 0, 2.75)
    assert agrees(N.wait(0.25).sf(2.5), mp.exp(area(f, 0, 0.25) - mean))
    assert agrees(N.arrival(2).pdf(2.75), f(mp.mpf(2.75)) * mean * mp.exp(-mean))


def test_a_rectified_wave():
    assert sr.PoissonProcess(abs(sin(pi * t)), t).mean(10.5) == 21 / pi


def test_formulas_with_plain_symbols():
    c, d, u, y = symbols("c d u y")
    assert sr.PoissonProcess(c).count(d, d + u) == sr.Poisson(c * u)
    assert sr.PoissonProcess(c).arrival(3) == sr.Gamma(3, rate=c)
    assert sr.PoissonProcess(c + d * u, u).mean(u).expand() == c * u + d * u**2 / 2
    inverse = sr.PoissonProcess(exp(d * u), u).inverse_cumulative_intensity(y)
    values = [inverse.subs({d: slope, y: 2}) for slope in (1, 0, -1)]
    assert values == [sp.log(3), 2, sp.oo]
    assert sr.PoissonProcess(2 * t, t).arrival(1) == sr.Weibull(2, scale=1)
    assert sr.PoissonProcess(a).covariance(s, s + t) == a * s


def test_arrivals_given_the_count_are_ordered_draws():
    N, share = sr.PoissonProcess(2 * t, t), Rational(1, 9)
    assert N.count(1, given=5, by=3) == sr.Binomial(5, share)
    assert agrees(N.arrival(2, given=5, by=3).sf(1), mp.mpf(8**5 + 5 * 8**4) / 9**5)
    assert sr.PoissonProcess(a).arrival(2, given=5, by=t).mean() == t / 3


def test_the_mean_arrival_time_of_a_periodic_process():
    N = sr.PoissonProcess(Piecewise((2, Mod(t, 1) < 0.5), (6, True)), t)
    first_period = (1 - mp.exp(-1)) / 2 + mp.exp(-1) * (1 - mp.exp(-3)) / 6
    assert agrees(N.arrival(1).mean(), first_period / (1 - mp.exp(-4)))


def test_idle_stretches_and_heavy_tails_of_arrivals():
    N = sr.PoissonProcess(Piecewise((2, t < 1), (0, t < 2), (1, True)), t)
    assert N.inverse_cumulative_intensity(2) == 1
    assert N.wait(1.5).support()[0] == Rational(1, 2)
    assert sr.PoissonProcess(3 / (1 + t), t).arrival(1).moment(3) is sp.oo


def test_thinning_and_superposition():
    N = sr.thin(sr.PoissonProcess(2, t), exp(-t)) + sr.thin(sr.PoissonProcess(a), 0.25)
    assert (N.mean(s) - (2 - 2 * exp(-s) + a * s / 4)).expand() == 0
    assert pickle.loads(pickle.dumps(N)) == N
    mixed = sr.thin(sr.MixedPoissonProcess(sr.Gamma(2, rate=1)), 0.5) + sr.PoissonProcess(3)
    assert mixed.variance(2) == 8 + 2
    merged = sr.RenewalProcess(sr.Erlang(2, rate=1)) + sr.PoissonProcess(1)
    assert agrees(merged.arrival(1).sf(2), 3 * mp.exp(-4))
    assert agrees(merged.arrival(2).sf(2), (3 + 6 + mp.mpf(10) / 3) * mp.exp(-4))


@pytest.mark.parametrize(
    "rate",
    [-1, 10 - t, 1 + 1.0001 * sin(2 * pi * t / 365), (t - 7) ** 2 - 1e-6, 1 / t, sqrt(1 - t), "2"],
    ids=str,
)
def test_bad_intensities_are_refused(rate):
    with pytest.raises(sr.ParameterError):
        sr.PoissonProcess(rate, t)


def test_bad_questions_are_refused():
    N = sr.PoissonProcess(Max(10 - t, 0), t)
    for ask in (
        lambda: N.count(2, 1),
        lambda: N.count(1, given=2),
        lambda: N.arrival(0),
        lambda: N.arrival(3, given=2, by=1),
        lambda: N + 1,
        lambda: sr.thin(N, t),
        lambda: sr.PoissonProcess(a - t, t).subs(a, 1),
        lambda: sr.MixedPoissonProcess(sr.Normal(1, 1)),
    ):
        with pytest.raises(sr.ParameterError):
            ask()
    for ask in (lambda: N.arrival(1), lambda: N.count(0, 1, given=2)):
        with pytest.raises(sr.UndefinedError):
            ask()


def test_polyas_process():
    N = sr.MixedPoissonProcess(sr.Gamma(a, rate=b))
    assert N.count(t) == sr.NegativeBinomial(a, p=b / (b + t))
    assert sp.simplify(N.count(s, s + t, given=4).mean() - t * (a + 4) / (b + s)) == 0
    assert N.covariance((0, s), (s, s + t)) == a * s * t / b**2
    assert N.wait(s, given=4) == sr.Pareto(a + 4, b + s)
    assert N.arrival(3).mean().subs({a: 4, b: 2}) == 2


@pytest.mark.parametrize(
    "law, mean",
    [
        (sr.Discrete([1, 3], [0.25, 0.75]), lambda g: (g(mp.mpf(1)) + 3 * g(mp.mpf(3))) / 4),
        (sr.Uniform(0, 2), lambda g: mp.quad(g, [0, 2]) / 2),
        (sr.Pareto(3, 1), lambda g: mp.quad(lambda r: 3 * g(r) / (1 + r) ** 4, [0, 1, 9, 99])),
    ],
)
def test_an_increment_given_the_count_follows_bayes_rule(law, mean):
    later = sr.MixedPoissonProcess(law).count(2, 3, given=3)
    evidence = mean(lambda r: r**3 * mp.exp(-2 * r))
    assert agrees(later.mean(), mean(lambda r: r**4 * mp.exp(-2 * r)) / evidence)
    assert agrees(later.pmf(2), mean(lambda r: r**5 * mp.exp(-3 * r) / 2) / evidence)
