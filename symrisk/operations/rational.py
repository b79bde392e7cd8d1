"""Formulas for sums and compounds whose transform is rational, up to some delays."""

from __future__ import annotations

from collections.abc import Callable
from math import comb
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.moments import is_order
from symrisk.core.nodes import Laplace, Pgf
from symrisk.core.tails import shifted_moment
from symrisk.core.transforms import transform
from symrisk.operations.compounds import Compound
from symrisk.operations.sums import IndependentSum
from symrisk.symbolic.held import exp, power
from symrisk.symbolic.rational import has_inverse, inverse_laplace

#: Past this degree a formula is too long to read, and slower than the numerical methods.
MAX_DEGREE = 64
_MAX_TERMS = 40
_MAX_ORDER = 8

_S = sp.Dummy("s", positive=True)

Kernel = Callable[[Expr, Expr], Expr | None]


def _inverted(law: Any, x: Expr, kernel: Kernel) -> Expr | None:
    """The inverse at x of `kernel(L(s), low)`, for a law whose support starts at low."""
    if not isinstance(law, Compound | IndependentSum) or len(law.args) > _MAX_TERMS:
        return None
    low = law._support()[0]
    if not law._has_density or low.has(-oo):
        return None
    laplace = transform(law, _S)
    if laplace.has(Laplace, Pgf) or not has_inverse(laplace, _S, MAX_DEGREE):
        return None
    image = kernel(laplace, low)
    return None if image is None else inverse_laplace(image, _S, x)


def _tail(laplace: Expr, low: Expr) -> Expr:
    return (exp(-low * _S) - laplace) / _S


def _route(question: q.Question, statement: str) -> Callable[[Any], Any]:
    return question.route("partial fractions", statement, q.IDENTITY + 5)


@_route(q.PDF, "f is the inverse of the rational transform L(s)")
def _pdf(law: Any, x: Expr) -> Expr | None:
    return _inverted(law, x, lambda laplace, low: laplace)


@_route(q.CDF, "F is the inverse of the rational transform L(s)/s")
def _cdf(law: Any, x: Expr) -> Expr | None:
    return _inverted(law, x, lambda laplace, low: laplace / _S)


@_route(q.SF, "S is the inverse of the rational transform (1 - L(s))/s")
def _sf(law: Any, x: Expr) -> Expr | None:
    return _inverted(law, x, _tail)


@_route(q.STOP_LOSS, "the stop-loss is the inverse of (E[X] - (1 - L(s))/s)/s")
def _stop_loss(law: Any, k: Expr, d: Expr) -> Expr | None:
    def kernel(laplace: Expr, low: Expr) -> Expr:
        image = _tail(laplace, low)
        for j in range(1, k + 1):
            start = shifted_moment(S(j), -low, lambda i: q.MOMENT(law, i))
            image = (exp(-low * _S) * start - j * image) / _S
        return image

    return _inverted(law, d, kernel) if is_order(k) and k <= _MAX_ORDER else None


@_route(q.LIMITED_MOMENT, "the limited mean is the inverse of (1 - L(s))/s^2")
def _limited_moment(law: Any, k: Expr, u: Expr) -> Expr | None:
    if k == 1:
        return _inverted(law, u, lambda L, low: (low * exp(-low * _S) + _tail(L, low)) / _S)
    if _stop_loss(law, k, u) is None:
        return None
    above = (comb(k, j) * power(u, k - j) * q.STOP_LOSS(law, j, u) for j in range(1, k + 1))
    return q.MOMENT(law, k) - sp.Add(*above)
