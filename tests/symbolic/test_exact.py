from decimal import Decimal

import numpy as np
import pytest
import sympy as sp

import symrisk as sr
from symrisk.symbolic.exact import exact, exact_weights

R = sp.Rational
x = sp.Symbol("x")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (0.95, R(19, 20)),
        (1 / 3, R(1, 3)),
        (1 - 0.95, R(1, 20)),
        (0.1 + 0.2, R(3, 10)),
        (1e-17, R(1, 10**17)),
        (0.9999999999999999, 1 - R(1, 10**16)),
        (1e23, 10**23),
        (np.float32(0.1), R(1, 10)),
        (Decimal("0.1234567890123456789"), R(1234567890123456789, 10**19)),
        (0.1 * x + sp.exp(0.5 * x), x / 10 + sp.exp(x / 2)),
    ],
)
def test_a_float_is_the_decimal_that_was_typed(typed, meant):
    assert exact(typed) == meant


@pytest.mark.parametrize("value", ["1", None, True, float("nan"), [1]])
def test_what_is_not_a_number_is_refused(value):
    with pytest.raises(sr.ParameterError, match="rate"):
        exact(value, "rate")


def test_only_float_weights_are_rescaled():
    assert sum(exact_weights([0.5, 0.5000000000001], "weights")) == 1
    with pytest.raises(sr.ParameterError):
        exact_weights([R(1, 2), R("0.5000000000001")], "weights")
