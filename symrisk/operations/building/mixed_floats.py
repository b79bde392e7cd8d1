"""Arrays for a continuous mixture: one double-exponential rule in doubles serves every point."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp
from sympy import Expr

from symrisk.core import questions as q
from symrisk.core.floats import in_floats, number
from symrisk.core.landmarks import landmarks
from symrisk.core.numerics import X
from symrisk.numeric.node import NumericNode
from symrisk.numeric.numpy_backend import EPSILON, float_function
from symrisk.operations.building.mixed_law import Mixed
from symrisk.symbolic.conditions import given

_STEP = 1 / 32
_REACH = 128
_POINTS_PER_PASS = 512
_SWITCHES = (sp.core.relational.Relational, sp.Min, sp.Max, sp.Abs, sp.floor, NumericNode)


def _piece(a: float, b: float, spread: float) -> tuple[Any, Any]:
    t = np.arange(-_REACH, _REACH + 1) * _STEP
    u, du = np.pi / 2 * np.sinh(t), np.pi / 2 * np.cosh(t) * _STEP
    if np.isinf(a) or np.isinf(b):
        reach = spread * np.exp(u)
        return (a + reach if np.isinf(b) else b - reach), reach * du
    gap = (b - a) / (1 + np.exp(2 * np.abs(u)))
    return np.where(u < 0, a + gap, b - gap), (b - a) / 2 * du / np.cosh(u) ** 2


@lru_cache(maxsize=64)
def _rule(mixing: Any) -> tuple[Any, Any, Any] | None:
    """Nodes, weights and the weights' errors, with a row for each smooth piece of the law."""
    kinks, marks = mixing._kinks(), landmarks(mixing)
    if mixing._has_atoms or kinks is None or len(marks) < 2:
        return None
    cuts = sorted(set(map(number, [*mixing._support(), *kinks, *marks])))
    spread = number(marks[-1] - marks[0]) / 8
    nodes, widths = np.stack([_piece(a, b, spread) for a, b in pairwise(cuts)], axis=1)
    inner = np.array(list(pairwise(cuts)))  # a node that rounds to an end would be outside
    nodes = np.clip(nodes, np.nextafter(inner[:, :1], np.inf), np.nextafter(inner[:, 1:], -np.inf))
    density, error = (np.reshape(a, nodes.shape) for a in in_floats(q.PDF, mixing)(nodes.ravel()))
    return nodes, widths * density, widths * (error + 8 * EPSILON * density)


@lru_cache(maxsize=128)
def _conditional(law: Mixed, question: q.Question, fixed: tuple[Expr, ...]) -> Any:
    """The conditional answer in doubles, if it is smooth in the parameter."""
    with given(alone=True), q.recording():
        value = law._conditionally(question, *fixed, X)
    theta = law.args[1]
    smooth = not any(part.has(theta) for part in value.atoms(*_SWITCHES))
    return float_function([X, theta], value) if smooth and not law._atoms_move else None


def _method(question: q.Question) -> Callable[..., Any]:
    def compute(law: Any, *inputs: Any) -> tuple[Any, Any] | None:
        *fixed, points = inputs
        f = _conditional(law, question, tuple(fixed)) if isinstance(law, Mixed) else None
        with np.errstate(all="ignore"), q.recording():
            rule = None if f is None else _rule(law.args[2])
            if rule is None:
                return None
            flat = np.ravel(points)
            passes = np.array_split(flat, 1 + flat.size // _POINTS_PER_PASS)
            values, errors = np.hstack([_sums(f, part, *rule) for part in passes])
        return values.reshape(np.shape(points)), errors.reshape(np.shape(points))

    return compute


def _sums(f: Any, x: Any, nodes: Any, weights: Any, weight_errors: Any) -> tuple[Any, Any]:
    """The integrals, with errors from rounding, from doubling the step and from the cut ends."""
    grid = np.broadcast_arrays(x[:, None, None], nodes)
    value, error = (
        np.broadcast_to(a, grid[0].size).reshape(grid[0].shape) for a in f(*map(np.ravel, grid))
    )
    terms = value * weights
    fine, coarse = terms.sum(axis=2), 2 * terms[:, :, ::2].sum(axis=2)
    rounding = (error * weights + np.abs(value) * weight_errors).sum(axis=2)
    ends = np.abs(terms[:, :, [0, -1]]).sum(axis=2) / _STEP
    return fine.sum(axis=1), (np.abs(fine - coarse) + rounding + ends).sum(axis=1)


for _question in (q.CDF, q.SF, q.PDF, q.PMF, q.STOP_LOSS, q.LIMITED_MOMENT):
    _question.float_method("mean over the parameter", q.SPECIAL)(_method(_question))
