"""An integral as the mean of a function of uniforms."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from sympy import oo

from symrisk.errors import ParameterError
from symrisk.simulation.estimates import Estimator
from symrisk.simulation.functions import Formula, as_formula
from symrisk.simulation.means import Means

#: The lower and upper limit of a variable: an infinite float, or a formula in the outer ones.
Limits = tuple[Any, Any]

_LEAST_UNIFORM = 2.0**-54


def _point_and_weight(low: Any, high: Any, u: Any) -> tuple[Any, Any]:
    """The point that a uniform stands for, and the derivative of that change of variable."""
    open_below, open_above = isinstance(low, float), isinstance(high, float)
    if not (open_below or open_above):
        return low + (high - low) * u, high - low
    if open_below and open_above:
        x = np.tan(np.pi * (u - 0.5))
        return x, np.pi * (1 + x**2) * (np.sign(high) - np.sign(low)) / 2
    u = np.maximum(u, _LEAST_UNIFORM)
    start, side = (low, np.sign(high)) if open_above else (high, np.sign(low))
    return start + side * (1 / u - 1), (side if open_above else -side) / u**2


def _weighted_values(body: Formula, limits: list[Limits], size: int, rng: Any) -> Any:
    uniforms = np.asarray(rng.random(size * len(limits))).reshape(size, len(limits))
    columns, weight = [np.zeros(size)] * len(limits), 1.0
    for index, ends in enumerate(limits):
        low, high = (end if isinstance(end, float) else end(*columns) for end in ends)
        columns[index], factor = _point_and_weight(low, high, uniforms[:, index])
        weight = weight * factor
    return body(*columns) * weight


def of_integral(integral: sp.Integral) -> Estimator:
    """The estimator of a definite integral, in one variable or several."""
    ranges = integral.limits[::-1]
    variables = tuple(limit[0] for limit in ranges)
    if any(len(limit) != 3 for limit in ranges) or len(set(variables)) < len(variables):
        raise ParameterError(
            f"{integral} needs two limits for each variable, as in Integral(f, (x, 0, oo))"
        )
    limits: list[Any] = [
        [
            float(end)
            if end in (oo, -oo)
            else Formula(variables, as_formula(end, variables[:index]))
            for end in ends
        ]
        for index, (_, *ends) in enumerate(ranges)
    ]
    body = Formula(variables, as_formula(integral.function, variables))
    return Means(partial(_weighted_values, body, limits), watches_tail=True)
