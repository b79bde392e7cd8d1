import pytest
import sympy as sp

import symrisk as sr
from symrisk import measures as m

u = sp.Symbol("u")

MEASURES = [
    m.VaR(0.995),
    m.TVaR(0.9),
    m.CTE(0.95),
    m.ExpectedValue(0.01),
    m.Variance(1e-6),
    m.StandardDeviation(0.05),
    m.Exponential(0.001),
    m.Esscher(0.03),
    m.Wang(0.5),
    m.Wang(-1),
    m.ProportionalHazard(2),
    m.Distortion(3 * u**2 - 2 * u**3, u),
]


@pytest.mark.parametrize("rho", MEASURES, ids=str)
def test_each_stated_property_stands_up_and_each_other_has_a_counterexample(rho):
    for name, held in rho.properties.items():
        if name in ("coherent", "convex_measure"):
            continue
        if held:
            assert rho.counterexample(name) is None
            assert not m.search(rho, name, trials=8)
        else:
            example = rho.counterexample(name)
            assert example.left != example.right
            assert sum(example.probabilities) == 1


def test_a_counterexample_can_be_worked_by_hand():
    example = m.VaR(0.95).counterexample("subadditive")
    X, Y = example.losses["X"], example.losses["Y"]

    def chance_of_a_loss(losses):
        return sum(p for p, loss in zip(example.probabilities, losses, strict=True) if loss)

    assert max(chance_of_a_loss(X), chance_of_a_loss(Y)) <= 0.05
    assert chance_of_a_loss([x + y for x, y in zip(X, Y, strict=True)]) > 0.05
    assert example.left > example.right == 0


def test_symbols_can_leave_a_property_open():
    assert m.Wang(sp.Symbol("t")).properties["coherent"] is None
    assert m.Wang(sp.Symbol("t", positive=True)).properties["coherent"] is True


def test_a_search_of_a_users_measure():
    found = m.search(lambda X: float(X.mean()) + float(X.std()), trials=40)
    assert set(found.counterexamples) == {"monotone", "comonotone_additive", "no_excessive_margin"}
    assert "subadditive: no counterexample in 40 tables, which is not a proof" in repr(found)
    assert m.search(lambda X: X.VaR(0.99), "subadditive")
    with pytest.raises(sr.ParameterError, match="function of a law"):
        m.search(3)
