"""Named families, told from the shape of a formula that is known to be a law."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr, oo

from symrisk.families.gamma import Gamma
from symrisk.families.lognormal import LogNormal
from symrisk.families.normal import Normal
from symrisk.families.pareto import Pareto
from symrisk.families.uniform import Uniform
from symrisk.families.weibull import Weibull
from symrisk.operations.formulas.shapes import Shape, coefficients, monomial, shape_of
from symrisk.symbolic.conditions import holds, less
from symrisk.symbolic.held import power


def _bell(exponent: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """The centre and the spread, if the exponent is a quadratic."""
    found = coefficients(exponent, x, 2)
    if found is None:
        return None
    return sp.cancel(-found[1] / (2 * found[2])), sp.sqrt(-1 / (2 * found[2]))


def _on_half_line(shape: Shape, x: Expr) -> Any:
    _, powers, exponent = shape
    if exponent == 0 and len(powers) == 1:
        ((base, n),) = powers.items()
        line = coefficients(base, x, 1)
        return line and Pareto(-n - 1, line[0] / line[1])
    if not powers.keys() <= {x}:
        return None
    degree = powers.get(x, 0)
    if (single := monomial(exponent, x)) is not None:
        rate, m = -single[0], single[1]
        if m == 1:
            return Gamma(degree + 1, rate=rate)
        if sp.expand(m - 1 - degree) == 0 and holds(less(0, m)) and holds(less(0, rate)):
            scale = sp.powdenest(power(rate, -1 / m))
            # With any other scale, the user's own formula reads better than the family's.
            return Weibull(m, scale=scale) if scale.is_Atom or (1 / scale).is_Atom else None
        return None
    u = sp.Dummy(real=True)
    in_logarithms = sp.expand_log(exponent).xreplace({sp.log(x): u}) + (degree + 1) * u
    bell = None if in_logarithms.has(x) else _bell(in_logarithms, u)
    return bell and LogNormal(*bell)


def named_density(x: Expr, low: Expr, high: Expr, density: Expr) -> Any:
    """The family of a density of mass 1, or None."""
    if x not in density.free_symbols:
        return Uniform(low, high)
    shape = shape_of(density, x)
    if (low, high) == (0, oo):
        return _on_half_line(shape, x)
    bell = _bell(shape.exponent, x) if (low, high) == (-oo, oo) and not shape.powers else None
    return bell and Normal(*bell)
