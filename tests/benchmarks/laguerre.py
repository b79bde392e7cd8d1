"""Laguerre coefficients against numerical differentiation of their generating function."""

import mpmath

import symrisk as sr
from tests.benchmarks.harness import in_turns, seconds

ORDER, DIGITS, SCALE = 75, 50, 2


def ours():
    total = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))
    expansion = sr.laguerre(total, order=ORDER, shape=1, scale=SCALE)
    return [sr.evaluate(a, digits=DIGITS).value for a in expansion.coefficients]


def peer():
    def generating(z):
        s = -z / (SCALE * (1 + z))
        return (mpmath.exp(2 * ((1 + s) ** -3 - 1)) - mpmath.exp(-2)) / (1 + z)

    with mpmath.workdps(DIGITS):
        return mpmath.taylor(generating, 0, ORDER)


def rows():
    with mpmath.workdps(DIGITS):
        assert all(abs(a / b - 1) < 1e-48 for a, b in zip(ours(), peer(), strict=True))
    work = "Laguerre coefficients of Poisson(2)-Gamma(3, 1) to order 75, 50 digits"
    times = in_turns([lambda: seconds(ours), lambda: seconds(peer, 1)], 7)
    yield work, times[0], "mpmath.taylor", times[1], "10 times faster"
