"""Long samples: their transforms and means are sums in numbers, not formulas."""

import mpmath
import numpy as np
import pytest
import sympy as sp
from scipy.optimize import brentq

import symrisk as sr

LOSSES = np.random.default_rng(7).lognormal(0, 1.2, 3000)


def test_transforms_of_a_long_sample_are_summed_in_numbers():
    X, t = sr.Empirical(LOSSES), sp.Symbol("t")
    with mpmath.workdps(40):
        mgf = mpmath.fsum(mpmath.exp(mpmath.mpf(repr(x)) / 50) for x in LOSSES.tolist()) / 3000
        result = sr.evaluate(X.mgf(t).subs(t, sp.Rational(1, 50)), digits=30)
        assert result.certified and abs(mpmath.mpf(str(result)) / mgf - 1) < 1e-29
    assert X.mgf([-1, 0.01]) == pytest.approx(np.exp(np.outer([-1, 0.01], LOSSES)).mean(axis=1))
    paid = np.clip(LOSSES - 1, 0, 5)
    assert float(sr.layer(X, 1, 5).mgf(0.3)) == pytest.approx(np.exp(0.3 * paid).mean(), rel=1e-13)
    large = LOSSES[LOSSES > 2] - 2
    assert float(sr.residual(X, 2).mgf(-1)) == pytest.approx(np.exp(-large).mean(), rel=1e-13)
    assert float(X.moment(0.5)) == pytest.approx(np.sqrt(LOSSES).mean(), rel=1e-13)


def test_a_jump_at_an_observation_of_a_long_sample():
    x = sp.Symbol("x")
    X = sr.Empirical([k / 10 for k in range(1, 101)])
    g = sp.Piecewise((sp.log(x), x <= sp.Rational(3, 10)), (0, True))
    assert float(X.expect(g, x)) == pytest.approx(np.log(0.006) / 100, rel=1e-14)


def test_cramer_and_lundberg_for_a_long_sample():
    model = sr.CramerLundberg(sr.Empirical(LOSSES), rate=200, loading=0.1)
    earned = 1.1 * LOSSES.mean()
    root = brentq(lambda r: np.expm1(r * LOSSES).mean() - earned * r, 1e-4, 1, xtol=1e-16)
    constant = 0.1 * LOSSES.mean() / ((LOSSES * np.exp(root * LOSSES)).mean() - earned)
    assert float(model.adjustment_coefficient()) == pytest.approx(root, rel=1e-12)
    assert float(model.asymptotic(50)) == pytest.approx(constant * np.exp(-50 * root), rel=1e-11)
    assert sp.count_ops(model.ruin_probability(50)) < 50
