"""Laguerre coefficients against numerical differentiation of their generating function."""

from functools import partial

import symrisk as sr
from tests.benchmarks.harness import from_mpmath, in_turns, seconds

ORDER, DIGITS, SCALE = 75, 50, 2

PEER = f"""
def generating(z):
    s = -z / ({SCALE} * (1 + z))
    return (mp.exp(2 * ((1 + s) ** -3 - 1)) - mp.exp(-2)) / (1 + z)

def work():
    return mp.taylor(generating, 0, {ORDER})
"""


def ours():
    total = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))
    expansion = sr.laguerre(total, order=ORDER, shape=1, scale=SCALE)
    return [sr.evaluate(a, digits=DIGITS).value for a in expansion.coefficients]


def rows():
    work = "Laguerre coefficients of Poisson(2)-Gamma(3, 1) to order 75, 50 digits"
    peer = partial(from_mpmath, PEER, ours(), DIGITS, 1e-48)
    times = in_turns([lambda: seconds(ours, 5), peer], 5)
    yield work, times[0], "mpmath.taylor with gmpy2", times[1], "10 times faster"
