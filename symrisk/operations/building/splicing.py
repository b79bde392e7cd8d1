"""Laws joined end to end."""

from __future__ import annotations

from itertools import pairwise
from typing import Any

from sympy import oo

from symrisk.core.distribution import Distribution, as_laws
from symrisk.core.domains import POINT
from symrisk.errors import ParameterError
from symrisk.numeric.guard import guarded
from symrisk.operations.building.cover import truncate
from symrisk.operations.mixtures import mixed
from symrisk.symbolic.conditions import at_most, holds
from symrisk.symbolic.exact import exact_list, exact_weights, shown


@guarded
def splice(laws: Any, breaks: Any, weights: Any) -> Distribution:
    """The law that follows each of `laws` between two breaks, with the probability in `weights`.

    There is one break fewer than laws, or one more if the outer ends are given too.
    Each law is conditioned on its interval, which holds its right end but not its left.

    >>> import symrisk as sr
    >>> X = sr.splice([sr.Exponential(scale=100), sr.Pareto(3, 200)], [200], [0.8, 0.2])
    >>> X.sf(200), X.sf(600)
    (1/5, 1/40)
    """
    laws, weights = as_laws(laws, "the laws"), exact_weights(weights, "the weights")
    if isinstance(breaks, str) or not hasattr(breaks, "__iter__"):
        breaks = [breaks]
    points = (
        [POINT.check(x, "each break") for x in exact_list(breaks, "the breaks")]
        if len(breaks := list(breaks))
        else []
    )
    if len(points) == len(laws) - 1:
        points = [-oo, *points, oo]
    if not len(laws) == len(weights) == len(points) - 1:
        raise ParameterError(
            f"there are {len(laws)} laws, {len(breaks)} breaks and {len(weights)} weights; "
            "give a weight for each law, and a break between each two"
        )
    for a, b in pairwise(points):
        if holds(at_most(b, a)):
            raise ParameterError(f"the breaks must rise, but {shown(b)} follows {shown(a)}")
    parts = zip(laws, pairwise(points), weights, strict=True)
    return mixed((truncate(law, *ends), weight) for law, ends, weight in parts if weight != 0)
