"""The value of a distortion measure: its divergence, its closed forms and its open node.

For a distortion g it is the integral of g(S(x)) over x > 0, less that of 1 - g(S(x)) over x < 0.
Over finitely many atoms that is a finite sum, whose error is proved. So is the quadrature of
formulas that can be bounded. The other quadratures, sums and extrapolations estimate their errors.
"""

from __future__ import annotations

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import arb, ctx
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.aggregate.continuous.float_lattices import is_final, on_float_lattices
from symrisk.aggregate.continuous.tail_integrals import (
    Tails,
    centre_of,
    has_costly_tails,
    has_faint_kinks,
    has_light_kinks,
    is_a_wide_count,
    over_a_count,
    over_both_tails,
)
from symrisk.aggregate.continuous.tail_terms import within_reach
from symrisk.builders.algebra.affine import Affine
from symrisk.builders.covers.payments import Payment
from symrisk.core import questions as q
from symrisk.core.breaks import breaks, in_order
from symrisk.core.direct_methods import chernoff_bound
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import BallFunction, X, in_balls, number, proved_formula
from symrisk.core.landmarks import landmarks
from symrisk.core.moments import has_moment
from symrisk.core.nodes import OpenNode
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    atoms_of,
    has_density,
    is_bounded,
    known_lattice,
    lattice_of,
    stored_sf,
    support_of,
    tail_index,
)
from symrisk.core.questions import Kind, Order, WithErrors, method, route, stored
from symrisk.families.finite import Finite
from symrisk.families.negative_binomial import Geometric
from symrisk.from_formula.antiderivatives import closed_integral, neat
from symrisk.from_formula.shapes import monomial
from symrisk.measures.base import Measure
from symrisk.measures.extrapolated import by_lattices
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.numpy_backend import float_function
from symrisk.numeric.balls import Ball, accuracy, ball_sum, log2
from symrisk.numeric.estimates import unproved_steps
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.node import NumericNode
from symrisk.numeric.proved_quadrature import is_proof_wanted, proved_integral
from symrisk.numeric.proved_summation import negligible_part, proved_sum
from symrisk.numeric.quadrature import integrate, ordered
from symrisk.numeric.summation import MAX_TERMS, sum_from
from symrisk.runtime.work import (
    FORMULA_GUARD,
    SUM_GUARD,
    OutOfWork,
    check_work,
    current_ledger,
    doubles_suffice,
    extra_precision,
    new_ledger,
)
from symrisk.symbolic.conditions import at_most, by_branch, cases, given, holds, larger, less, prune
from symrisk.symbolic.held import floor, power, substitute
from symrisk.symbolic.tidy import tidy

DISTORTED = q.Question(
    "distortion measure",
    "the integral of g(S(x)) over x > 0, less that of 1 - g(S(x)) over x < 0",
    order=__name__,
)

_MAX_TERMS_WRITTEN = 200
_MAX_PIECES = 40
_MAX_ADDED = 3_000  # terms of a proved sum; for more, the sum by octaves is much quicker
_FEW_TERMS = 500  # are added up, whether they have a formula or not
_MAX_EXTRA_BITS = 20_000  # a probability below 2**-20000 is distorted without guard bits
_FEWEST_BITS = 10  # with fewer, the distortion of so small a probability is only noise
_LEVEL = sp.Dummy("u", positive=True)
_INDEX = sp.Dummy("j", integer=True)


class Degree(NamedTuple):
    """Near 0 a distortion is u**degree times a slowly varying factor, which may be `steady`:
    bounded away from 0."""

    degree: Expr
    steady: bool


def _diverges(measure: Any, law: Distribution, side: int) -> Boolean:
    """A condition under which the integral over one tail is certain to diverge."""
    order = None if is_bounded(law, side) else measure._order(side)
    if order is None or order.degree is oo:
        return S.false
    index = tail_index(law, side)
    if order.degree == 0 or index in (None, oo):
        return S(order.degree == 0)
    # At the border, a finite integral of S**degree would make the moment at the index finite.
    sharp = order.steady and holds(at_most(order.degree, 1))
    return (at_most if sharp else less)(index * order.degree, 1)


@route("affine", "rho(aX + b) = a rho(X) + b for a > 0")
def _affine(measure: Measure, law: Distribution) -> Expr | None:
    if not (isinstance(law, Affine) and holds(less(0, law.factor))):
        return None
    inner, factor, offset = law.args
    return by_branch(lambda value: factor * value + offset, DISTORTED(measure, inner))


@route("sum over atoms", "the least value, plus each step up times g(S) there")
def _over_atoms(measure: Any, law: Distribution) -> Expr | None:
    atoms = None if has_density(law) else atoms_of(law)
    line = in_order(atoms) if atoms and len(atoms) <= _MAX_TERMS_WRITTEN else None
    if line is None:
        return None
    return line[0] + sp.Add(*[(b - a) * measure._g(q.SF(law, a)) for a, b in pairwise(line)])


@route("geometric series", "a power of a geometric tail is a geometric tail")
def _geometric(measure: Any, law: Distribution) -> Expr | None:
    u, pieces = measure._pieces
    single = monomial(pieces[0][2], u) if isinstance(law, Geometric) and len(pieces) == 1 else None
    if single is None or single[0] != 1:
        return None
    ratio = power(q.SF(law, 0), single[1])
    return ratio / (1 - ratio)


@route("quantiles", "a jump of g weighs a VaR, and a straight stretch a slice of TVaR")
def _by_quantiles(measure: Any, law: Distribution) -> Expr | None:
    u, pieces = measure._pieces
    if any(f.diff(u).has(u) for _, _, f in pieces):
        return None
    slopes = [S.Zero, *(f.diff(u) for _, _, f in pieces), S.Zero]
    if any(slope != 0 for slope in slopes) and not holds(has_moment(law, S.One)):
        return None
    levels = [S.Zero, *(b for _, b, _ in pieces)]
    befores = [S.Zero, *(substitute(f, {u: b}) for _, b, f in pieces)]
    afters = [*(substitute(f, {u: a}) for a, _, f in pieces), S.One]
    terms = []
    for i, level in enumerate(levels):
        here = measure._g(level)
        for weight, question in (
            (here - befores[i], q.RIGHT_QUANTILE),
            (afters[i] - here, q.QUANTILE),
            ((slopes[i] - slopes[i + 1]) * level, q.TVAR),
        ):
            if (weight := tidy(weight)) != 0:
                terms.append(weight * question(law, tidy(1 - level)))
    return sp.Add(*terms)


def _turns(measure: Any, law: Distribution) -> list[Expr]:
    """The points at which S(x) passes a kink of g."""
    return [q.QUANTILE(law, 1 - b) for _, b, _ in measure._pieces[1][:-1]]


@route("integral", "g(S(x)) has a stored integral on each smooth stretch")
def _by_integral(measure: Any, law: Distribution) -> Expr | None:
    (low, high), points = support_of(law), breaks(law)
    if low is -oo or points is None or len(points) > _MAX_PIECES or not has_density(law):
        return None
    turns = _turns(measure, law)
    line = (
        None if any(t.has(NumericNode) for t in turns) else in_order([low, *points, *turns, high])
    )
    if line is None:
        return None
    (u, pieces), total = measure._pieces, low
    for a, b in pairwise(line):
        x = sp.Dummy(positive=True) if a.is_nonnegative else sp.Dummy(real=True)
        g = pieces[sum(holds(at_most(b, turn)) for turn in turns)][2]
        with given(less(a, x), less(x, b)):
            sf = q.SF(law, x)
        if sf.has(NumericNode, sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.floor):
            return None
        if g.is_polynomial(u) and all(p.exp <= 12 for p in g.atoms(sp.Pow) if p.has(u)):
            g = sp.expand(g)  # as 1 - (1 - u)**2 stands, each term diverges
        body = substitute(g, {u: sf}) if sf.has(x) else measure._g(sf)
        area = closed_integral(body, x, a, b, quick=True)
        if area is None:
            return None
        total += area
    finite = ~_diverges(measure, law, RIGHT) if total.has(NumericNode) else S.true
    return cases((lambda: by_branch(neat, prune(total)), finite), (oo, True))


class Distorted(OpenNode):
    """`Distorted(measure, law)`."""

    question = DISTORTED
    fixed_count = 2
    text, latex = "{0}[{1}]", r"{0}\left[{1}\right]"

    def _eval_is_finite(self) -> bool | None:
        return None

    def _definition(self) -> Expr | None:
        measure, law = self.args
        y, (low, high) = sp.Dummy("y", positive=True), support_of(law)
        if low is not -oo:
            return low + sp.Integral(measure._g(q.SF(law, low + y)), (y, 0, high - low))
        above, below = measure._g(q.SF(law, y)), measure._dual(q.CDF(law, -y))
        return sp.Integral(above, (y, 0, oo)) - sp.Integral(below, (y, 0, oo))


@route("open node", "it is computed, unless the tail index shows divergence", Kind.OPEN)
def _open(measure: Measure, law: Distribution) -> Expr:
    right, left = _diverges(measure, law, RIGHT), _diverges(measure, law, LEFT)
    node = Distorted._raw(measure, law)
    return cases((node, ~right & ~left), (oo, ~left), (-oo, ~right), (S.NaN, True))


def _on_probabilities(formula: Expr) -> BallFunction:
    """A distortion in Arb, for balls that may stick out of (0, 1) or make its formula cancel."""
    g = ball_function([_LEVEL], formula)

    def at_point(u: Ball) -> Ball:
        if u <= 0 or u >= 1:
            return arb(int(u >= 1))
        lost = -log2(u)
        if lost > _MAX_EXTRA_BITS:
            value = g(u)
            return value if accuracy(value) > _FEWEST_BITS else arb(0)
        with extra_precision(2 * int(lost) + SUM_GUARD):
            return g(u).real

    def distort(u: Ball) -> Ball:
        u = u.real  # at the end of a support, rounding can take a formula off the real axis
        if not u.is_finite():
            return u
        if u > 0 and u < 1 and accuracy(u) > ctx.prec - FORMULA_GUARD:  # a wide ball would swell
            value = g(u).real
            if accuracy(value) > min(accuracy(u), ctx.prec) - FORMULA_GUARD:
                return value
        return at_point(u.lower()).union(at_point(u.upper()))

    return distort


def _distorted_tails(measure: Any) -> dict[int, tuple[q.Question, BallFunction]]:
    return {
        RIGHT: (q.SF, _on_probabilities(measure._g(_LEVEL))),
        LEFT: (q.CDF, _on_probabilities(measure._dual(_LEVEL))),
    }


def _proved_tail_sum(measure: Any, law: Distribution, side: int, a: int, b: Expr) -> Ball | None:
    """The sum of one distorted tail over the indices from a to before b."""
    (origin, step), (low, high) = known_lattice(law), support_of(law)
    point, (question, distort) = origin + step * _INDEX, _distorted_tails(measure)[side]
    with given(at_most(low, point), less(point, high), alone=True):
        tail = question(law, point)
    g, chance = (
        (measure._g if side == RIGHT else measure._dual)(_LEVEL),
        ball_function([_INDEX], tail),
    )
    marks = [int(floor((mark - origin) / step)) for mark in landmarks(law)]

    def term(j: int) -> Ball:
        return distort(chance(arb(j)))

    def total(size: Expr, first: int, is_majorant: bool) -> Ball | None:
        expr, last = (
            by_branch(lambda p: substitute(g, {_LEVEL: p}), size),
            None if b is oo else int(b) - 1,
        )
        return proved_sum(
            expr, _INDEX, first, last, marks, term, is_majorant=is_majorant, most_added=_MAX_ADDED
        )

    # A distortion rises, so it keeps the order of the tail's values and of their bounds.
    if side == LEFT:
        if a >= b:
            return arb(0)
        a, before = negligible_part(term, a, int(b) - 1)
        value = total(tail, a, False) if b - a > _FEW_TERMS else ball_sum(map(term, range(a, b)))
        return None if value is None else value + before
    if (value := total(tail, a, False)) is not None or (bound := chernoff_bound(law)) is None:
        return value
    return total(sp.Min(1, substitute(bound, {X: point}), evaluate=False), a, True)


@method("sum of the distorted tail, with a proved rest", DISTORTED)
def _proved_on_a_lattice(measure: Any, law: Distribution) -> Ball | None:
    if has_density(law) or lattice_of(law) is None or isinstance(law, Finite):
        return None
    (origin, step), (low, high) = known_lattice(law), support_of(law)
    first, stop = (low - origin) / step, (high - origin) / step
    if not (is_proof_wanted() and first.is_Integer and (stop is oo or stop.is_Integer)):
        return None
    centre = min(max(floor((centre_of(law) - origin) / step), first), stop)
    with new_ledger() as ledger, q.recording(), unproved_steps() as reasons:
        above = _proved_tail_sum(measure, law, RIGHT, int(centre), stop)
        below = None if above is None else _proved_tail_sum(measure, law, LEFT, int(first), centre)
    if above is None or below is None or reasons or not ledger.certified:
        return None
    current_ledger().absorb(ledger)
    return enclose(origin + step * centre) + enclose(step) * (above - below)


@method("sum of the distorted tail, by octaves", DISTORTED)
def _of_a_wide_count(measure: Measure, law: Distribution) -> Ball | None:
    if not is_a_wide_count(law):
        return None
    step, tails = enclose(known_lattice(law)[1]), _distorted_tails(measure)
    right, left = tails[RIGHT][1], tails[LEFT][1]
    spots = [enclose(turn) for turn in _turns(measure, law)]
    return over_a_count(
        law, lambda x: x, lambda x, p: step * right(p), lambda x, p: step * left(p), spots
    )


@method("sum of the distorted tail", DISTORTED)
def _on_a_lattice(measure: Measure, law: Distribution) -> Ball | None:
    if has_density(law) or lattice_of(law) is None or isinstance(law, Finite):
        return None
    (origin, step), (low, high) = known_lattice(law), support_of(law)
    start, point = floor((centre_of(law) - origin) / step), origin + step * _INDEX
    marks = [floor((mark - origin) / step) for mark in landmarks(law)] or [start]
    total = enclose(origin + step * start)
    for side, (question, distort) in _distorted_tails(measure).items():
        with given(at_most(low, point), less(point, high), alone=True), q.recording():
            tail = ball_function([_INDEX], question(law, point))
        first = start - int(side == LEFT)
        end = ((high if side == RIGHT else low) - origin) / step - int(side == RIGHT)

        def term(j: Ball, side: int = side, end: Expr = end, f: Any = (distort, tail)) -> Ball:
            return f[0](f[1](j)) if side * (enclose(end) - j) >= 0 else arb(0)

        past = min(max(side * (marks[-1 if side == RIGHT else 0] - first), 0), MAX_TERMS // 2)
        if side * (end - first) >= 0:
            total += side * enclose(step) * sum_from(term, int(first), side, int(past))
    return total


@method("sum over the atoms", DISTORTED)
def _on_atoms(measure: Any, law: Distribution) -> Ball | None:
    atoms = None if has_density(law) else atoms_of(law)
    if atoms is None:
        return None
    line, (_, distort) = in_order(atoms) or [], _distorted_tails(measure)[RIGHT]
    kinks = {b: measure._g(b) for _, b, _ in measure._pieces[1]}  # ties with these are exact
    total = enclose(line[0])
    for a, b in pairwise(line):
        check_work()
        left = stored_sf(law, a) if isinstance(law, Finite) else q.SF(law, a)
        total += enclose(b - a) * (
            enclose(kinks[left]) if left in kinks else distort(enclose(left))
        )
    return total


def _on_float_lattices(measure: Any, law: Distribution, distort: BallFunction) -> Ball | None:
    """For a total with strong kinks, or a layer of one, whose measure is a part of the total's."""
    total, low, high = law, S.Zero, oo
    if isinstance(law, Payment) and law.origin == larger(law.lower, S.Zero):
        total, low, high = law.parent, law.origin, law.upper
    if not has_light_kinks(total) or has_faint_kinks(total):
        return None
    g = float_function([_LEVEL], measure._g(_LEVEL))

    def over_cells(x: Floats, step: float, chances: Floats) -> WithErrors:
        inside = (chances > 0) & (chances < 1)
        value, error = g(np.where(inside, chances, 0.5))
        return step * np.where(inside, value.real, chances >= 1), step * np.where(inside, error, 0)

    size, ends = number(q.MOMENT(law, 1)), (number(low), number(high))
    value = on_float_lattices(total, over_cells, lambda x, p: distort(p), size, *ends)
    return value if is_final(total, value) else None


@method("quadrature of the distorted tail, by octaves", DISTORTED)
def _of_a_total(measure: Measure, law: Distribution) -> Ball | None:
    if not has_costly_tails(law):
        return None
    (low, high), distorted = support_of(law), _distorted_tails(measure)
    distort, dual = distorted[RIGHT][1], distorted[LEFT][1]
    spots = [enclose(turn) for turn in _turns(measure, law)]

    def compute() -> Ball:
        if doubles_suffice() and (value := _on_float_lattices(measure, law, distort)) is not None:
            return value
        least = dual(enclose(q.CDF(law, low)))  # without the atom's part, the left tail dies out
        tails = Tails(
            lambda c: enclose(c) - least * enclose(c - low),
            lambda x, p: distort(p),
            lambda x, p: dual(p) - least,
        )
        return over_both_tails(law, tails, low, high, arb(0), spots)

    with q.recording():
        return within_reach(law, compute)


@method("finer and finer lattices, extrapolated", DISTORTED)
def _by_lattices(measure: Any, law: Distribution) -> Ball | None:
    if len(measure._pieces[1]) > 1 or doubles_suffice() or has_faint_kinks(law):
        return None
    return by_lattices(law, _distorted_tails(measure)[RIGHT][1])


def _proved_area(measure: Any, law: Distribution, side: int, line: list[Any]) -> Ball | None:
    """The integral of one distorted tail, from the centre to that end of the support."""
    tail = proved_formula(q.SF if side == RIGHT else q.CDF, law)
    if tail is None or line[::side][-1] != support_of(law)[side == RIGHT]:
        return None
    g = measure._g(_LEVEL) if side == RIGHT else measure._dual(_LEVEL)
    return proved_integral(by_branch(lambda p: substitute(g, {_LEVEL: p}), tail), X, line)


@method("quadrature of the distorted tail", DISTORTED)
def _by_quadrature(measure: Measure, law: Distribution) -> Ball:
    (low, high), centre, cuts = support_of(law), centre_of(law), breaks(law)
    if cuts is None:
        raise OutOfWork("the law has too many atoms or kinks to integrate its distorted tail")
    points = ordered([low, high, *cuts, *_turns(measure, law), *landmarks(law)])
    total = middle = enclose(centre)
    for side, (question, distort) in _distorted_tails(measure).items():
        tail = in_balls(question, law)
        line = [centre, *(p for p in points[::side] if side * (enclose(p) - middle) > 0)][::side]
        if len(line) > 1:
            area = _proved_area(measure, law, side, line) if is_proof_wanted() else None
            if area is None:
                area = integrate(lambda x, f=distort, t=tail: f(t(x)), line)  # type: ignore[misc]
            total += side * area
    return total


ORDERS = {
    DISTORTED: Order(
        [stored("_stored"), _affine, _over_atoms, _geometric, _by_quantiles, _by_integral, _open],
        [
            _by_lattices,
            _of_a_total,
            _proved_on_a_lattice,
            _of_a_wide_count,
            _on_a_lattice,
            _on_atoms,
            _by_quadrature,
        ],
    ),
}
