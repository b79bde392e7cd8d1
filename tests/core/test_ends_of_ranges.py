"""A formula stays right when a symbol gets a value at the end of its range, or a special one."""

import math

import flint
import pytest
import sympy as sp
import sympy.stats
from sympy import Rational as R

import symrisk as sr
from tests.support import assert_digits

a, b, c, t, u = sp.symbols("a b c t u", positive=True)
p, w = sp.symbols("p w")


def test_a_mixture_weight_of_one_leaves_one_exponential():
    claims = sr.mixture([sr.Exponential(rate=a), sr.Exponential(rate=b)], [p, 1 - p])
    root = sr.CramerLundberg(claims, rate=1, premium=c).adjustment_coefficient()
    assert root.subs({a: 1, b: R(1, 10), c: 2, p: 1}) == 1 - R(1, 2)
    assert root.subs({a: R(1, 10), b: 3, c: 2, p: 0}) == 3 - R(1, 2)


def test_a_binomial_with_no_chance_of_a_claim():
    assert sr.Binomial(3, p).quantile(1).subs(p, 0) == 0


def test_a_branch_with_no_value_spoils_no_other():
    law = sr.splice([sr.Bernoulli(p), sr.Pareto(a, b)], [u], [p, 1 - p])
    assert law.limited_mean(t).subs({p: 1, a: 2, b: 1, u: 2, t: 3}) == 1


def test_an_adjustment_coefficient_for_a_tail_of_either_sign():
    claims = sr.splice([sr.Exponential(rate=b), sr.GPD(w, b)], [u], [R(1, 2), R(1, 2)])
    root = sr.CramerLundberg(claims, rate=1, premium=4).adjustment_coefficient()
    assert root.subs({w: R(1, 4), b: 1, u: 1}) is sp.nan


def test_esscher_s_premium_at_a_removable_point():
    premium = sr.measures.Esscher(t)(sr.limited(sr.Exponential(rate=b), u))
    # The tilted law has the density 1 on (0, 2) and the mass 1 at 2, over 3.
    assert premium.subs({b: 1, u: 2, t: 1}) == R(4, 3)


def test_a_match_follows_the_sign_of_the_skewness():
    quantile = sr.approximate(sr.Binomial(10, p), "normal_power").VaR(0.9).subs(p, R(9, 10))
    z, deviation = 1.2815515655446004, 0.9**0.5
    assert_digits(quantile, 9 + deviation * (z - 0.8 / deviation * (z**2 - 1) / 6), 14)


def test_an_even_factorial_moment_diverges_without_a_mean():
    assert sr.Cauchy(1.5, 6.8).factorial_moment(2) is sp.oo


def test_a_random_variable_of_sympy_s_is_no_constant():
    with pytest.raises(sr.ParameterError):
        sr.Normal(0, 1) + sympy.stats.Normal("Z", 0, 1)


def test_a_long_table_has_no_mass_between_its_points():
    mass = sr.lambdify(t, sr.Discrete(range(0, 300, 3), [R(1, 100)] * 100).pmf(t), "arb")
    assert [float(mass(flint.arb(j))) for j in (9, 10)] == pytest.approx([0.01, 0])


def test_a_layer_of_a_multiple_of_either_sign():
    law = sr.layer(w * sr.Exponential(rate=1), 2, 10)
    assert [law.support()[1].subs(w, value) for value in (-1, 1)] == [0, 10]
    assert_digits(law.TVaR(p).subs({w: 1, p: R(1, 2)}), 2 * (math.exp(-2) - math.exp(-12)), 14)


def test_an_intensity_that_is_the_time_itself():
    assert sr.PoissonProcess(t, t).count(2) == sr.Poisson(2)
