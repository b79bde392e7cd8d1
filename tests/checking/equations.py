"""Evaluates both sides of each equation of a derivation."""

import mpmath
import sympy as sp

import symrisk as sr
from symrisk.symbolic.held import substitute


def check_equations(derivation, point=None, digits=8):
    """The number of equations with two different sides. `point` has numbers for symbols."""
    checked = 0
    for step in derivation.steps:
        if step.equation is None:
            continue
        sides = [substitute(side, step.values) for side in step.equation.args]
        if sides[0] == sides[1]:
            checked += step.kind == "rule"
            continue
        free = sides[0].free_symbols | sides[1].free_symbols
        numbers = {symbol: (point or {}).get(symbol, sp.Rational(7, 4)) for symbol in free}
        left, right = (sr.evaluate(substitute(side, numbers), digits).value for side in sides)
        assert left == right or mpmath.almosteq(left, right, 10.0 ** (2 - digits), 0), step.text
        checked += 1
    return checked
