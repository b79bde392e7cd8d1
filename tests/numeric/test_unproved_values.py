"""What rests on a computed float or on a probe is not certified."""

import pytest
import sympy as sp
from sympy import Rational as R

import symrisk as sr

u, v = sp.symbols("u v", positive=True)
LIMITED = sr.Exponential(scale=10**9).limited_mean(u)


def test_a_float_put_in_by_subs_is_not_certified():
    with pytest.warns(UserWarning, match="at="):
        assert not sr.evaluate(LIMITED.subs(u, 0.5), 25).certified


def test_a_float_put_in_by_evaluate_is_exact():
    result = sr.evaluate(LIMITED, 20, at={u: 0.5})
    # u - u**2/(2*scale) + u**3/(6*scale**2)
    assert result.certified and str(result) == "0.49999999987500000002"


def test_several_answers_at_once():
    assert [float(r) for r in sr.evaluate([u, u * v], at={u: 0.5, v: 3})] == [0.5, 1.5]
    assert float(sr.evaluate({"twice": 2 * u}, at={u: 0.25})["twice"]) == 0.5


def test_a_numerical_limit_equals_its_value_but_is_estimated():
    density = (sr.Weibull(R(1, 2), rate=1) + sr.Weibull(R(1, 2), scale=2)).pdf(0)
    value = sp.sqrt(2) * sp.pi / 8
    assert density == value and str(density) == str(value)
    result = sr.evaluate(2 * density)
    assert not result.certified and "limit" in result.method
    assert sr.evaluate(2 * value).certified
