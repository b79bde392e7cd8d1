"""An intensity that alternates from one whole period to the next."""

from sympy import Mod, Rational, Symbol, floor

import symrisk as sr


def test_remainder_of_a_floor_is_periodic():
    t = Symbol("t", positive=True)
    process = sr.PoissonProcess(2 + Mod(floor(t), 2), t)
    assert process.count(0.5, 3.25).mean() == 1 + 3 + 2 + Rational(3, 4)
