"""Numbers for a continuous mixture: the conditional answer, integrated over the parameter."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import sympy as sp
from flint import arb
from sympy import Expr

from symrisk.core import questions as q
from symrisk.core.numerics import X, mean_of
from symrisk.core.transforms import generating, transform
from symrisk.numeric.arb_backend import ball_function, enclose
from symrisk.numeric.calculus import kinks
from symrisk.numeric.features import features
from symrisk.numeric.node import NumericNode
from symrisk.numeric.peaks import narrow_peaks
from symrisk.numeric.precision import Ball, OutOfWork, working_precision
from symrisk.operations.building.mixed_law import Mixed
from symrisk.symbolic.conditions import at_most, given
from symrisk.symbolic.inverse import peel

_COMPLEX = sp.Dummy("s", zero=False)
_WHOLE = sp.Dummy("n", integer=True, nonnegative=True)


@lru_cache(maxsize=256)
def _integrand(law: Mixed, ask: Any, fixed: tuple[Expr, ...], x: Expr) -> tuple[Any, ...]:
    """The conditional answer in the point and the parameter, and where it switches formula."""
    theta = law.args[1]
    with given(alone=True), q.recording():
        value = law._conditionally(ask, *fixed, x)
        points = law._conditionally(lambda c: [*(c._kinks() or []), *(c._atoms() or [])])
        moving = [peel(point, theta, x) for point in points if point.has(theta) and x is X]
    cuts = [ball_function([x], cut) for cut in {*kinks(value, theta), *moving} - {None}]
    is_open = any(node.has(theta) for node in value.atoms(NumericNode))
    return ball_function([x, theta], value), cuts, is_open, value


def _average(law: Mixed, ask: Any, fixed: tuple[Expr, ...], x: Expr, point: Any) -> Ball:
    mixing = law.args[2]
    f, cuts, is_open, value = _integrand(law, ask, fixed, x)
    at = enclose(point)
    inner = [cut for cut in (cut(at) for cut in cuts) if isinstance(cut, arb) and cut.is_finite()]
    inner += features(value, law.args[1], *mixing._support())
    if mixing._has_density and not is_open and isinstance(at, arb):
        with working_precision(80):
            weighted = _weighted(mixing, lambda theta: f(at, theta))
            inner += narrow_peaks(weighted, *map(enclose, mixing._support()))
    return mean_of(mixing, lambda theta: f(enclose(point), theta), kinks_of_g=inner)


def _weighted(mixing: Any, f: Callable[[Ball], Ball]) -> Callable[[Ball], Ball]:
    density = _density(mixing)
    return f if density is None else lambda theta: f(theta) * density(theta)


@lru_cache(maxsize=256)
def _density(law: Any) -> Any:
    with given(alone=True), q.recording():
        density = q.PDF(law, X)
    return None if density.has(NumericNode) else ball_function([X], density)


def _method(ask: Any, x: Expr) -> Callable[..., Ball | None]:
    def compute(law: Any, *inputs: Any) -> Ball | None:
        if not isinstance(law, Mixed):
            return None
        *fixed, point = inputs
        whole = x is X and isinstance(point, sp.Integer) and point >= 0
        value = _average(
            law, ask, tuple(fixed), _WHOLE if whole and law._is_integer_valued else x, point
        )
        return value + _swept_atoms(law, point) if ask is q.PDF else value

    return compute


def _swept_atoms(law: Mixed, point: Any) -> Ball:
    """The density that comes from atoms whose place moves with a continuous parameter."""
    if not (law._atoms_move and law.args[2]._has_density):
        return arb(0)
    return _swept_density(law)(enclose(point))


@lru_cache(maxsize=64)
def _swept_density(law: Mixed) -> Any:
    _, theta, mixing = law.args
    atoms = law._conditionally(lambda conditional: conditional._atoms())
    terms = []
    for atom in [atom for atom in atoms or [theta] if atom.has(theta)]:
        root = None if atoms is None else peel(atom, theta, X)
        if root is None:
            raise OutOfWork("the density of a mixture whose atoms move in this way is not known")
        share = law._conditionally(q.PMF, atom) * law._conditionally(lambda _: q.PDF(mixing, theta))
        low, high = mixing._support()
        term = (share / sp.Abs(atom.diff(theta))).xreplace({theta: root})
        terms.append(sp.Piecewise((term, at_most(low, root) & at_most(root, high)), (0, True)))
    return ball_function([X], sp.Add(*terms))


_NAME = "mean over the parameter"
for _question in (q.CDF, q.SF, q.PDF, q.PMF, q.STOP_LOSS, q.LIMITED_MOMENT):
    _question.method(_NAME, q.SPECIAL)(_method(_question, X))
q.LAPLACE.method(_NAME, q.SPECIAL)(_method(transform, _COMPLEX))
q.PGF.method(_NAME, q.SPECIAL)(_method(generating, _COMPLEX))
