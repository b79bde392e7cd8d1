"""Rank correlations and tails that have no stored formula, and Euler shares by inversion."""

import numpy as np
import pytest
from scipy import stats
from sympy import Rational, exp, symbols

import symrisk as sr

t, a, b = symbols("t a b", positive=True)


def test_two_parameter_generator():
    copula, point = sr.ArchimedeanCopula((1 + t ** (1 / b)) ** (-1 / a), t), {a: 2, b: 3}
    assert copula.kendall_tau().subs(point) == Rational(5, 6)
    tails = [float(part.subs(point)) for part in copula.tail_dependence()]
    assert tails == pytest.approx([2 ** (-1 / 6), 2 - 2 ** (1 / 3)])


def test_tails_of_joes_generator():
    copula = sr.ArchimedeanCopula(1 - (1 - exp(-t)) ** (1 / a), t)
    assert copula.tail_dependence() == (0, 2 - 2 ** (1 / a))


def test_students_spearman_rho():
    draws = stats.multivariate_t(shape=[[1, 0.8], [0.8, 1]], df=2, seed=1).rvs(400_000)
    levels = stats.t.cdf(draws, 2)
    value = sr.evaluate(sr.StudentCopula(0.8, 2).spearman_rho(), digits=8)
    assert float(value) == pytest.approx(np.corrcoef(levels.T)[0, 1], abs=0.003)


def test_compound_poisson_shares_follow_the_intensities():
    risks = [sr.compound(sr.Poisson(mean), sr.Gamma(2, rate=1)) for mean in (1, 3)]
    share = sr.independent(risks).euler_allocation(0.99)[0]
    assert float(share) == pytest.approx(float(sum(risks).TVaR(0.99)) / 4, rel=1e-13)


def test_antimonotone_pair_whose_turning_points_mirror_each_other():
    low, _ = sr.total(sr.antimonotonic([sr.Weibull(4, rate=1)] * 2)).support()
    u = np.linspace(0.0001, 0.5, 200_000)
    totals = (-np.log(u)) ** 0.25 + (-np.log1p(-u)) ** 0.25
    assert float(low) == pytest.approx(totals.min(), rel=1e-9)


def test_comonotone_paretos_add_their_scales():
    assert sr.total(sr.comonotonic([sr.Pareto(3, a), sr.Pareto(3, b)])) == sr.Pareto(3, a + b)


def test_draws_of_layered_risks_are_the_layers_of_the_draws():
    risks, copula = [sr.Gamma(2.5, rate=2), sr.Pareto(3, 2)], sr.ClaytonCopula(2)
    losses = sr.joint(risks, copula).sample(500, rng=1)
    paid = sr.joint([sr.layer(risk, 0.1, 0.2) for risk in risks], copula).sample(500, rng=1)
    assert paid == pytest.approx(np.clip(losses - 0.1, 0, 0.2))
    assert paid.max() == 0.2
