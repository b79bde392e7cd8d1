import itertools

import pytest
import sympy as sp
from sympy import Piecewise, S, exp, log, oo, sqrt

import symrisk as sr
from symrisk.symbolic.conditions import at_most, cases, equal, given, less
from symrisk.symbolic.held import floor, gamma, power
from symrisk.symbolic.signs import possible_signs
from symrisk.symbolic.special import ExpInt, GammaP, GammaQ, NormalCdf
from symrisk.symbolic.tidy import tidy

a, b, p, x = sp.symbols("a b p x")
R = sp.Rational
FACTS = (p > 0, p < 1, a > 1, x < b, b > 0)
POSITIVE = [1 - p**2, -log(1 - p), a / (a - 1), 1 - x / b, 1 - exp(-b), (1 - p) ** (-1 / a) - 1]
EITHER = [p - S.Half, a - 2, x, a * p - 1, 1 - exp(x), b**a - 1, 1 - x**2, p**x - 1, x / (b - 1)]


@pytest.mark.parametrize("expr", POSITIVE)
def test_signs_follow_from_facts(expr):
    with given(*FACTS):
        assert less(0, expr) is S.true


@pytest.mark.parametrize("expr", POSITIVE + EITHER)
def test_no_sign_that_occurs_is_ruled_out(expr):
    signs = possible_signs(expr, frozenset(FACTS))
    for values in itertools.product((0.1, 0.9), (1.05, 3), (0.5, 4), (0.25, 9)):
        point = dict(zip((p, a, b), values, strict=False)) | {x: values[2] - values[3]}
        assert sp.sign(expr.xreplace(point)) in signs


def test_a_positive_integer_is_at_least_one():
    n = sp.Symbol("n", integer=True)
    with given(n > 0):
        assert at_most(1, n) is S.true
        assert less(1, n) == (n > 1)


def test_dead_branches_are_not_computed():
    assert cases((lambda: 1 // 0, less(1, 0)), (0.5, True)) == S.Half
    assert cases((1, a > 1), (2, a > 2), (3, True)) == Piecewise((1, a > 1), (3, True))


def test_assume():
    mean = Piecewise((b / (a - 1), a > 1), (oo, True))
    assert sr.assume(mean, a > 2) == b / (a - 1)
    assert sr.assume(mean, a < 0.5) == oo
    assert sr.assume(mean, a > 0) == mean
    with pytest.raises(sr.ParameterError):
        sr.assume(mean, a > 2, a < 1)


@pytest.mark.parametrize(
    ("left", "right"),
    [
        (log(6), log(2) + log(3)),
        (sqrt(2) + sqrt(3), sqrt(5 + 2 * sqrt(6))),
        (GammaP(R(5, 2), 1), 1 - GammaQ(R(5, 2), 1)),
        (GammaQ(R(7, 3), 2), GammaQ(R(4, 3), 2) + 2 ** R(4, 3) * exp(-2) / sp.gamma(R(7, 3))),
        (GammaQ(R(3, 2), 4), sp.erfc(2) + 4 * exp(-4) / sqrt(sp.pi)),
        (ExpInt(3, 2), 2 * ExpInt(1, 2) - exp(-2) / 2),
        (NormalCdf(1), 1 - NormalCdf(-1)),
        (3 * power(R(1, 3), 10**15), power(R(1, 3), 10**15 - 1)),
        (gamma(10**15 + 1), 10**15 * gamma(10**15)),
    ],
)
def test_ties_are_proved(left, right):
    assert equal(left, right) is S.true


def test_near_ties_are_told_apart():
    assert less(1 - power(S.Half, 10**15), 1) is S.true
    assert less(NormalCdf(1000) / 2 + GammaP(R(5, 2), 10**6) / 2, 1) is S.true
    assert equal(sp.I, 0) is S.false
    assert floor(log(8) / log(2)) == 3


def test_tidy():
    assert tidy((a * b + a) / (b + 1) + exp(1000)) == a + exp(1000)


def test_a_tie_inside_a_piecewise_is_decided():
    tie = sp.Eq(log(6), log(2) + log(3), evaluate=False)
    assert sr.evaluate(Piecewise((1, tie), (2, True), evaluate=False)).value == 1
