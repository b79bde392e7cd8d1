"""Bounds on products of gamma functions, against mpmath at random complex points."""

import random

import mpmath
import pytest
import sympy as sp
from flint import arb
from sympy import Rational as R

from symrisk.numeric.backends.holomorphic import continuation_bound
from symrisk.numeric.balls import accuracy, to_mpmath
from symrisk.numeric.proved_summation import proved_sum
from symrisk.runtime.work import working_precision

k = sp.Symbol("k", real=True)
_POISSON = sp.exp(-30_000) * 30_000**k / sp.factorial(k)
_PASCAL = sp.binomial(k + R(3, 2), k) * R(999, 1000) ** k / 1000 ** R(5, 2)
_YULE = R(5, 2) * sp.gamma(k) * sp.gamma(R(7, 2)) / sp.gamma(k + R(7, 2))
_CATALAN = sp.factorial(2 * k) / (2 * 4**k * sp.factorial(k) * sp.factorial(k + 1))


@pytest.mark.parametrize(
    "expr",
    [_POISSON, _PASCAL, _YULE, _CATALAN, sp.binomial(900, k) / 3**k, k * sp.rf(R(81, 2), k)],
)
@pytest.mark.parametrize("is_logarithmic", [False, True])
def test_the_bound_is_above_the_function(expr, is_logarithmic):
    rng, f, found = random.Random(2), sp.lambdify(k, expr, "mpmath"), 0
    with working_precision(80), mpmath.workdps(30):
        for _ in range(25):
            centre = rng.uniform(0, 11) if is_logarithmic else 10 ** rng.uniform(0, 5)
            reach = 10 ** rng.uniform(-3, 0) * (1 if is_logarithmic else centre)
            bound = continuation_bound(k, expr, is_logarithmic)(arb(centre, reach), arb(reach))
            found += bound.is_finite()
            for _ in range(4 * bound.is_finite()):
                t = centre + reach * mpmath.mpc(rng.choice((-1, 1)), rng.uniform(-1, 1))
                value = mpmath.exp(t) * f(mpmath.exp(t)) if is_logarithmic else f(t)
                assert abs(value) <= to_mpmath(bound) * (1 + 1e-12)
    assert found > 8


@pytest.mark.parametrize(("mass", "first"), [(_POISSON, 0), (_PASCAL, 0), (_YULE, 1)])
def test_wide_and_heavy_masses_sum_to_one(mass, first):
    with working_precision(90):
        total = proved_sum(mass, k, first, None, [30_000])
    assert total.contains(1) and accuracy(total) > 55
