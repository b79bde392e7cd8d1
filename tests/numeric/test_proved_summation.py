"""Proved sums, against closed forms."""

import pytest
import sympy as sp
from flint import arb
from sympy import Rational as R

from symrisk.numeric import proved_summation
from symrisk.numeric.balls import accuracy
from symrisk.numeric.proved_summation import proved_sum
from symrisk.runtime.work import new_ledger, working_precision

k = sp.Symbol("k", integer=True)


def _kinked():
    """The sum of |k - 5000|/k**4."""
    below = sum(arb(5000 - j) / j**4 for j in range(1, 5000))
    return arb(3).zeta() - 5000 * arb(4).zeta() + 2 * below


_SUMS = [
    (k ** R(-11, 10), 1, None, lambda: (arb(11) / 10).zeta()),
    (R(999, 1000) ** k, 0, None, lambda: arb(1000)),
    (3**k / sp.factorial(k), 0, None, lambda: arb(3).exp()),
    (R(-1, 2) ** k, 0, None, lambda: arb(2) / 3),
    (1 / (1 + k**2), None, None, lambda: arb.pi() * arb.pi().coth()),
    (2**k, None, 3, lambda: arb(16)),
    (1 / (k * (k + 1)), 1, 10**12, lambda: 1 - arb(1) / (10**12 + 1)),
    (abs(k - 5000) / k**4, 1, None, _kinked),
    (
        1 / k**2 + sp.exp(-((k - 10**7) ** 2)),
        1,
        None,
        lambda: arb(2).zeta() + sum(arb(-(j**2)).exp() for j in range(-15, 16)),
    ),
]


@pytest.mark.parametrize(("expr", "first", "last", "truth"), _SUMS)
def test_a_sum_is_proved(expr, first, last, truth):
    with working_precision(90), new_ledger() as ledger:
        value = proved_sum(expr, k, first, last)
    with working_precision(160):
        assert value.contains(truth()) and accuracy(value) > 65 and ledger.certified


@pytest.mark.parametrize(("expr", "first", "last", "truth"), _SUMS)
def test_a_sum_that_is_cut_short_still_holds_the_truth(expr, first, last, truth, monkeypatch):
    monkeypatch.setattr(proved_summation, "_SLACK", 70)
    with working_precision(90):
        value = proved_sum(expr, k, first, last)
    with working_precision(160):
        assert value.contains(truth())


@pytest.mark.parametrize("expr", [1 / k, sp.sin(k) / k**2, sp.floor(k / 3) / k**3])
def test_no_proof_is_claimed_without_a_bound(expr):
    with working_precision(90), new_ledger() as ledger:
        assert proved_sum(expr, k, 1, None) is None
    assert ledger.certified and not ledger.methods
