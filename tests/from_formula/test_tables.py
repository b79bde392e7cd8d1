"""Laws of a hundred pieces, as life tables and histograms give them."""

import numpy as np
import pytest
import sympy as sp

import symrisk as sr

x = sp.Symbol("x")
RATES = np.array([round(0.0005 + 0.002 * 1.12**age, 5) for age in range(45)])


def test_yearly_hazards():
    X = sr.from_hazard(sp.Piecewise(*[(h, x < i + 1) for i, h in enumerate(RATES)], (1, True)), x)
    alive = np.exp(-np.cumsum([0, *RATES]))

    def annuity(age, force=0.0):
        years = alive[:-1] * np.exp(-force * np.arange(45)) * -np.expm1(-RATES - force)
        last = alive[-1] * np.exp(-45 * force) / (1 + force)
        return ((years / (RATES + force))[age:].sum() + last) / alive[age] * np.exp(force * age)

    assert float(X.mean()) == pytest.approx(annuity(0), rel=1e-13)
    assert float(X.mean_excess(20)) == pytest.approx(annuity(20), rel=1e-13)
    assert float(X.mgf(-0.04)) == pytest.approx(1 - 0.04 * annuity(0, 0.04), rel=1e-13)
    insurance = sr.residual(X, 30).expect(sp.exp(-x / 25), x)
    assert float(insurance) == pytest.approx(1 - 0.04 * annuity(30, 0.04), rel=1e-13)
    ages = np.array([0, 0.5, 7, 22, 22.25, 44.9, 45])
    assert X.sf(ages) == pytest.approx(np.exp(np.interp(ages, range(46), np.log(alive))), rel=1e-13)
    assert float(X.VaR(0.5)) == pytest.approx(np.interp(np.log(2), -np.log(alive), range(46)))


def test_a_histogram_and_its_ogive_are_one_law():
    n = 30
    steps = [(sp.Rational(2 * i + 1, n * n), (x >= i) & (x < i + 1)) for i in range(n)]
    lines = [(sp.Rational(1, n * n) * (i * i + (2 * i + 1) * (x - i)), x < i + 1) for i in range(n)]
    mean = sum(sp.Rational((2 * i + 1) ** 2, 2 * n * n) for i in range(n))
    for law in (
        sr.from_pdf(sp.Piecewise(*steps, (0, True)), x),
        sr.from_cdf(sp.Piecewise(*lines, (1, True)), x),
    ):
        assert (law.mean(), law.VaR(0.25), law.cdf(10.5)) == (mean, 15, sp.Rational(221, 1800))


def test_a_table_is_still_checked():
    rows = [(1 - x / 15 if i == 15 else sp.Rational(i, 9), x < i + 1) for i in range(20)]
    with pytest.raises(sr.ParameterError, match="must not be negative"):
        sr.from_hazard(sp.Piecewise(*rows, (1, True)), x)
