"""Numbers for a continuous mixture: the conditional answer, integrated over the parameter.

The range is cut where the answer switches formula, and at its narrow peaks. Arrays in doubles
share one set of nodes. Both errors are those of quadrature, so they are estimated.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache, partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from flint import arb
from sympy import Expr

from symrisk.core import questions as q
from symrisk.core.direct_methods import mean_of
from symrisk.core.in_numbers import BallFunction, WithFormula, X, in_floats, number
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import generating, transform
from symrisk.core.protocol import (
    Law,
    atoms_of,
    has_atoms,
    has_density,
    is_integer_valued,
    kinks_of,
    support_of,
)
from symrisk.core.questions import Method, WithErrors, for_each
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.backends.numpy_backend import EPSILON, float_function
from symrisk.numeric.balls import Ball
from symrisk.numeric.estimates import remembered, unproved_steps
from symrisk.numeric.extrema import narrow_peaks
from symrisk.numeric.features import features
from symrisk.numeric.float_quadrature import Floats, float_rule
from symrisk.numeric.node import NumericNode
from symrisk.runtime.work import OutOfWork, note, working_precision
from symrisk.symbolic.conditions import at_most, given
from symrisk.symbolic.held import substitute
from symrisk.symbolic.inverse import peel

if TYPE_CHECKING:
    from symrisk.builders.mixing.mix import Mixed

_PEAK_BITS = 80  # enough to tell apart the points of the grid that `narrow_peaks` searches
_COMPLEX = sp.Dummy("s", zero=False)
_WHOLE = sp.Dummy("n", integer=True, nonnegative=True)


@remembered(256)
def _integrand(
    law: Mixed, ask: Callable[..., Expr], fixed: tuple[Expr, ...], x: Expr
) -> tuple[Any, ...]:
    """The conditional answer in the point and the parameter, and where it switches formula."""
    theta = law.parameter
    with given(alone=True), q.recording():
        value = law._conditionally(ask, *fixed, x)
        points = law._conditionally(lambda c: [*(kinks_of(c) or []), *(atoms_of(c) or [])])
        moving = [peel(point, theta, x) for point in points if point.has(theta) and x is X]
    cuts = [ball_function([x], cut) for cut in {*kinks(value, theta), *moving} - {None}]
    is_open = any(node.has(theta) for node in value.atoms(NumericNode))
    return ball_function([x, theta], value), cuts, is_open, value


def _average(
    law: Mixed, ask: Callable[..., Expr], fixed: tuple[Expr, ...], x: Expr, point: Any
) -> Ball:
    mixing = law.mixing_law
    with unproved_steps() as reasons:
        f, cuts, is_open, value = _integrand(law, ask, fixed, x)
    for reason in sorted(reasons):
        note(reason, certified=False)
    at = enclose(point)
    inner = [cut for cut in (cut(at) for cut in cuts) if isinstance(cut, arb) and cut.is_finite()]
    inner += features(value, law.parameter, *support_of(mixing))
    if has_density(mixing) and not is_open and isinstance(at, arb):
        with working_precision(_PEAK_BITS):
            weighted = _weighted(mixing, lambda theta: f(at, theta))
            inner += narrow_peaks(weighted, *map(enclose, support_of(mixing)))
    g = WithFormula(
        lambda theta: f(enclose(point), theta),
        lambda point: substitute(value, {x: point, law.parameter: X}),
        point,
    )
    return mean_of(mixing, g, kinks_of_g=inner)


def _weighted(mixing: Law, f: Callable[[Ball], Ball]) -> Callable[[Ball], Ball]:
    density = _density(mixing)
    return f if density is None else lambda theta: f(theta) * density(theta)


@lru_cache(maxsize=256)
def _density(law: Law) -> BallFunction | None:
    with given(alone=True), q.recording():
        density = q.PDF(law, X)
    return None if density.has(NumericNode) else ball_function([X], density)


def _in_balls(ask: Callable[..., Expr], law: Mixed, *inputs: Any, x: Expr = X) -> Ball:
    *fixed, point = inputs
    whole = x is X and isinstance(point, sp.Integer) and point >= 0
    value = _average(
        law, ask, tuple(fixed), _WHOLE if whole and is_integer_valued(law) else x, point
    )
    return value + _swept_atoms(law, point) if ask is q.PDF else value


def _swept_atoms(law: Mixed, point: Any) -> Ball:
    """The density that comes from atoms whose place moves with a continuous parameter."""
    if not (law._atoms_move and has_density(law.mixing_law)):
        return arb(0)
    return _swept_density(law)(enclose(point))


@lru_cache(maxsize=64)
def _swept_density(law: Mixed) -> BallFunction:
    _, theta, mixing = law.args
    atoms = law._conditionally(lambda conditional: atoms_of(conditional))
    terms = []
    for atom in [atom for atom in atoms or [theta] if atom.has(theta)]:
        root = None if atoms is None else peel(atom, theta, X)
        if root is None:
            raise OutOfWork("the density of a mixture whose atoms move in this way is not known")
        share = law._conditionally(q.PMF, atom) * law._conditionally(lambda _: q.PDF(mixing, theta))
        low, high = support_of(mixing)
        term = (share / sp.Abs(atom.diff(theta))).xreplace({theta: root})
        terms.append(sp.Piecewise((term, at_most(low, root) & at_most(root, high)), (0, True)))
    return ball_function([X], sp.Add(*terms))


_NAME = "mean over the parameter"


_RULE = float_rule(1 / 32, 4 + 1 / 16)  # it reaches 1e19 times the scale, and 1e-38 from an end
_POINTS_PER_PASS = 512
_SWITCHES = (sp.core.relational.Relational, sp.Min, sp.Max, sp.Abs, sp.floor, NumericNode)


@lru_cache(maxsize=64)
def _rule(mixing: Law) -> tuple[Floats, Floats, Floats] | None:
    """Nodes, weights and the weights' errors, with a row for each smooth piece of the law."""
    kinks, marks = kinks_of(mixing), landmarks(mixing)
    if has_atoms(mixing) or kinks is None or len(marks) < 2:
        return None
    cuts = sorted(set(map(number, [*support_of(mixing), *kinks, *marks])))
    spread = number(marks[-1] - marks[0]) / 8
    nodes, widths = _RULE.nodes(np.array(cuts), spread)
    inner = np.array(list(pairwise(cuts)))  # a node that rounds to an end would be outside
    nodes = np.clip(nodes, np.nextafter(inner[:, :1], np.inf), np.nextafter(inner[:, 1:], -np.inf))
    density, error = (np.reshape(a, nodes.shape) for a in in_floats(q.PDF, mixing)(nodes.ravel()))
    return nodes, widths * density, widths * (error + 8 * EPSILON * density)


@lru_cache(maxsize=128)
def _conditional(law: Mixed, question: q.Question, fixed: tuple[Expr, ...]) -> Any:
    """The conditional answer in doubles, if it is smooth in the parameter."""
    with given(alone=True), q.recording():
        value = law._conditionally(question, *fixed, X)
    theta = law.parameter
    smooth = not any(part.has(theta) for part in value.atoms(*_SWITCHES))
    return float_function([X, theta], value) if smooth and not law._atoms_move else None


def _in_floats(question: q.Question, law: Mixed, *inputs: Any) -> WithErrors | None:
    *fixed, points = inputs
    f = _conditional(law, question, tuple(fixed))
    with np.errstate(all="ignore"), q.recording():
        rule = None if f is None else _rule(law.mixing_law)
        if rule is None:
            return None
        flat = np.ravel(points)
        passes = np.array_split(flat, 1 + flat.size // _POINTS_PER_PASS)
        values, errors = np.hstack([_sums(f, part, *rule) for part in passes])
    return values.reshape(np.shape(points)), errors.reshape(np.shape(points))


def _sums(f: Any, x: Floats, nodes: Floats, weights: Floats, weight_errors: Floats) -> WithErrors:
    """The integrals, with errors from rounding, from doubling the step and from the cut ends."""
    grid = np.broadcast_arrays(x[:, None, None], nodes)
    value, error = (
        np.broadcast_to(a, grid[0].size).reshape(grid[0].shape) for a in f(*map(np.ravel, grid))
    )
    fine, coarse, beyond = _RULE.sums(value * weights)
    rounding = (error * weights + np.abs(value) * weight_errors).sum(axis=2)
    return fine.sum(axis=1), (np.abs(fine - coarse) + rounding + beyond).sum(axis=1)


_AT_A_POINT = (*q.AT_A_POINT, q.PMF)
mean_over_the_parameter = Method(
    _NAME,
    {
        **for_each(_AT_A_POINT, _in_balls),
        q.LAPLACE: partial(_in_balls, transform, x=_COMPLEX),
        q.PGF: partial(_in_balls, generating, x=_COMPLEX),
    },
    for_each(_AT_A_POINT, _in_floats),
)
