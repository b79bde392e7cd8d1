"""Continuous mixtures that have a name."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp

from symrisk.families import Exponential, Gamma, NegativeBinomial, Pareto, Poisson
from symrisk.operations.building.parameters import as_multiple


def _poisson(law: Any, theta: sp.Symbol, mixing: Any) -> Any:
    c = as_multiple(law.args[0], theta)
    if c is not None and isinstance(mixing, Gamma):
        return NegativeBinomial(mixing.args[0], p=mixing.args[1] / (mixing.args[1] + c))
    return None


def _exponential(law: Any, theta: sp.Symbol, mixing: Any) -> Any:
    c = as_multiple(law.args[1], theta)
    if c is not None and isinstance(mixing, Gamma):
        return Pareto(mixing.args[0], mixing.args[1] / c)
    return None


_RULES: dict[type, Callable[..., Any]] = {Poisson: _poisson, Exponential: _exponential}


def known_mixture(law: Any, theta: sp.Symbol, mixing: Any) -> Any:
    """The mixture as a family, or None."""
    rules = (rule for family, rule in _RULES.items() if isinstance(law, family))
    return next((found for rule in rules if (found := rule(law, theta, mixing)) is not None), None)
