"""Ultimate ruin with discrete claims, where a small surplus gives a closed form."""

import math

import pytest
from sympy import Symbol

import symrisk as sr


def test_constant_claims_with_a_symbolic_loading():
    theta = Symbol("theta", positive=True)
    psi = sr.CramerLundberg(sr.Constant(1), loading=theta).ruin_probability(1.5)
    assert not psi.atoms(sr.Distribution)
    survival = (math.exp(0.75) - 0.25 * math.exp(0.25)) / 2
    assert float(psi.subs(theta, 1)) == pytest.approx(1 - survival)


@pytest.mark.parametrize("claims", [sr.Poisson(2), sr.Discrete([0, 1, 2.5], [0.2, 0.5, 0.3])])
def test_the_sum_solves_the_delay_equation(claims):
    model = sr.CramerLundberg(claims, loading=0.2)
    psi = model.ruin_probability(3.5)
    assert not psi.atoms(sr.Distribution)
    assert float(psi) == pytest.approx(float(model.max_loss().sf(3.5)), rel=1e-13)
