"""A sum of two independent parts, by integrating over one of them.

For S = A + B, each of the cdf, sf, density and stop-loss is E[h(x - A)], where h is the same
function of B. The mean is a quadrature over A's density plus a sum over its atoms, cut wherever x -
A meets an atom or a kink of B. Its error is that of the quadrature. The terms are positive, so
unlike an inversion it keeps its relative accuracy in a far tail.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from math import comb
from typing import Any

import sympy as sp
from flint import ctx
from sympy import Expr, S, oo

from symrisk.builders.algebra.compounds import Compound, iid_sum
from symrisk.builders.algebra.mixtures import union
from symrisk.builders.algebra.sums import IndependentSum, add
from symrisk.core import inversion
from symrisk.core import questions as q
from symrisk.core.direct_methods import NotProved, mean_of, only_proofs, over_density
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import applied
from symrisk.core.in_numbers import BallFunction, WithFormula, X, formula, in_balls, jumps_of
from symrisk.core.landmarks import landmarks
from symrisk.core.moments import has_moment, is_order
from symrisk.core.protocol import (
    MAX_ATOMS,
    RIGHT,
    atoms_of,
    has_atoms,
    has_density,
    is_nonnegative,
    kinks_of,
    known_lattice,
    lattice_of,
    listed_atoms,
    mgf_bound,
    support_of,
)
from symrisk.core.questions import Method, for_each, method
from symrisk.core.ripples import ripple_terms
from symrisk.core.transform_values import is_smooth
from symrisk.families.discrete import Constant
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, ball_sum, is_half_right, log2, midpoint, widened
from symrisk.numeric.exact_points import by_ends, by_slope, exactly, is_exact
from symrisk.numeric.node import NumericNode
from symrisk.numeric.proved_quadrature import is_proof_wanted
from symrisk.runtime.work import (
    SIGN_PRECISION,
    OutOfWork,
    are_doubles_all,
    current_ledger,
    new_ledger,
    note,
    resolution,
)
from symrisk.symbolic.conditions import at_most, holds, larger, less, smaller
from symrisk.symbolic.held import floor, substitute

_MAX_TERMS_SPLIT = 4  # each way to take one term off a sum is tried, and costs a formula
_TERMS_PER_BIT = 2  # an inversion that needs more for its ripples is slower than the integral
_MAX_CONDITIONS = 100  # atoms in the bulk, each of which takes a quadrature
_NARROW = 1 / 16  # a spread, relative to the median, below which a law is nearly constant


def _is_closed(question: q.Question, law: Distribution, *fixed: Expr) -> bool:
    return not any(n.free_symbols for n in formula(question, law, *fixed).atoms(NumericNode))


def _is_computed(x: Any) -> bool:
    return isinstance(x, Expr) and x.has(NumericNode)


def _halves(law: Distribution) -> list[tuple[Any, Any]]:
    if isinstance(law, Compound) and isinstance(law.frequency, Constant):
        return [(law.claims, iid_sum(law.claims, law.frequency.values[0] - 1))]
    if not isinstance(law, IndependentSum):
        return []
    options = []
    for belongs in (lambda t: not has_density(t), lambda t: is_nonnegative(t)):
        groups = [[t for t in law.args if belongs(t) is verdict] for verdict in (True, False)]
        if all(groups):
            first, second = map(add, groups)
            options += [(first, second), (second, first)]
    if len(law.args) <= _MAX_TERMS_SPLIT:
        options += [(t, add([u for u in law.args if u is not t])) for t in law.args]
    return options


@lru_cache(maxsize=256)
def _split(law: Distribution) -> tuple[Any, Any, int] | None:
    """The part to integrate over, the other part, and how many of the two have no formula."""
    if not has_density(law):
        return None
    ranked = []
    for first, second in _halves(law):
        if has_density(second):
            slow = (has_density(first) and not _is_closed(q.PDF, first)) + (
                not _is_closed(q.SF, second)
            )
            ranked.append(((slow, has_density(first), not _is_closed(q.PDF, first)), first, second))
    if not ranked:
        return None
    (slow, *_), first, second = min(ranked, key=lambda option: option[0])
    return first, second, slow


def _mean_with_exact_atoms(
    law: Distribution,
    g: BallFunction,
    at_atom: Callable[[Expr], Ball],
    low: Expr,
    high: Expr,
    cuts: Any,
) -> Ball:
    """`mean_of`, with g's value at each atom from `at_atom`, unless the atoms are too many."""
    atoms = atoms_of(law, low, high) if has_atoms(law) else []
    if atoms is None or len(atoms) >= MAX_ATOMS:
        return mean_of(law, g, low, high, cuts)
    inside = (at for at in atoms if holds(less(low, at) & at_most(at, high)))
    masses = ((at, q.PMF(law, at)) for at in inside)
    on_atoms = sum(enclose(mass) * at_atom(at) for at, mass in masses if mass != 0)
    return over_density(law, g, low, high, cuts) + on_atoms


def _at_exact_point(
    question: q.Question, first: Distribution, second: Distribution, fixed: Any, x: Expr
) -> Ball:
    (a, b), (c, d) = support_of(first), support_of(second)
    if question is q.PDF and x == a + c:
        raise OutOfWork("the density at the least value is a limit; ask just above it")
    f = in_balls(question, second, *fixed)
    points = union(
        find(x - b, x - a) for find in (partial(atoms_of, second), partial(kinks_of, second))
    )
    if points is None:
        raise OutOfWork("a term of the sum has too many kinks to integrate over")
    cuts = [x - point for point in (*points, *landmarks(second))] + [x / 2]
    # Outside these ends the other part's answer is 0. The lower one is open, so step past it.
    low = -oo if question is q.CDF or has_atoms(first) else larger(x - d, a)
    high = smaller(x - c, b) if question in (q.CDF, q.PDF) else oo

    given_first = WithFormula(
        lambda y: f(enclose(x) - y),
        lambda: substitute(formula(question, second, *fixed), {X: x - X}),
    )

    def given_atom(at: Expr) -> Ball:
        value = f(enclose(x - at))  # a ball cannot tell on which side of a kink it lies
        is_clear = x - at not in points and is_half_right(value)
        return value if is_clear else enclose(question(second, *fixed, x - at))

    # Past x - c the other part's answer has no kink, and its sf is 1.
    last = smaller(x - c, b) if has_atoms(first) else high
    total = _mean_with_exact_atoms(first, given_first, given_atom, low, last, cuts)
    if holds(less(last, smaller(high, b))):
        if question is q.SF:
            total += enclose(q.SF(first, last))
        else:
            total += mean_of(first, given_first, last, high, cuts)
    if question is q.PDF and has_atoms(second) and has_density(first):
        for atom in listed_atoms(second, x - b, x - a):
            total += enclose(q.PMF(second, atom) * q.PDF(first, x - atom))
    return total


def _convolved(
    computed: bool, question: q.Question, law: Distribution, *inputs: Any
) -> Ball | None:
    split = _split(law)
    if split is None or (split[2] > 0) != computed:
        return None
    note("convolution", certified=True)
    *fixed, x = inputs
    at = partial(_at_exact_point, question, split[0], split[1], fixed)
    with q.recording():
        point = enclose(x) if _is_computed(x) else x
        if not is_exact(point):
            if is_proof_wanted() and not computed and question is not q.PDF:
                return by_ends(at, point)
            note("first-order error propagation", certified=False)
        return by_slope(at, point, partial(jumps_of, question, law))


def _limited_by_stop_loss(law: Distribution, k: Expr, u: Any) -> Ball | None:
    if not is_order(k) or _split(law) is None or not holds(has_moment(law, k)):
        return None
    orders, point = range(1, k + 1), enclose(u)
    above = (comb(k, j) * point ** int(k - j) * q.STOP_LOSS.ball(law, S(j), u) for j in orders)
    return enclose(q.MOMENT(law, k)) - sum(above)


@lru_cache(maxsize=256)
def _light_and_limited(law: Distribution, k: Expr) -> tuple[Any, Any] | None:
    """A part that is light enough to integrate over, and one whose limited moments are known."""
    for first, second in _halves(law) if has_density(law) and is_order(k) else ():
        weights = q.PDF if has_density(first) else q.PMF
        if mgf_bound(first, RIGHT) in (None, 0) or not _is_closed(weights, first):
            continue
        if all(_is_closed(q.LIMITED_MOMENT, second, S(j)) for j in range(1, k + 1)):
            return first, second
    return None


def _limited_by_convolution(law: Distribution, k: Expr, u: Any) -> Ball | None:
    """min(A + B, u) is A + min(B, u - A)."""
    parts = _light_and_limited(law, k)
    if parts is None:
        return None
    (first, second), x, order = parts, exactly(enclose(u) if _is_computed(u) else u), int(k)
    points = union([atoms_of(second), kinks_of(second)])
    if points is None:
        return None
    note("convolution", certified=True)
    orders = range(order + 1)
    moments = [in_balls(q.LIMITED_MOMENT, second, S(j)) for j in orders]

    def in_balls_at(y: Ball) -> Ball:
        rest = enclose(x) - y
        return ball_sum(comb(order, j) * y ** (order - j) * f(rest) for j, f in enumerate(moments))

    def written() -> Expr:
        rest = (substitute(formula(q.LIMITED_MOMENT, second, S(j)), {X: x - X}) for j in orders)
        return sp.Add(*[comb(order, j) * X ** (order - j) * f for j, f in enumerate(rest)])

    given_first = WithFormula(in_balls_at, written)

    def given_atom(at: Expr) -> Ball:
        terms = (at ** (order - j) * q.LIMITED_MOMENT(second, S(j), x - at) for j in orders)
        return ball_sum(comb(order, j) * enclose(term) for j, term in enumerate(terms))

    cuts = [x - point for point in (*points, *landmarks(second))]
    last = x - support_of(second)[0] if has_atoms(first) else oo  # no kink lies beyond it
    value = _mean_with_exact_atoms(first, given_first, given_atom, -oo, last, cuts)
    if holds(less(last, support_of(first)[1])):
        value += mean_of(first, given_first, last, oo, cuts)
    point = enclose(u)
    return widened(value, order * point.abs_upper() ** (order - 1) * (point - enclose(x)))


@method("conditioning on the discrete part", q.EXPECTATION)
def given_the_discrete_part(law: Distribution, g: sp.Lambda, low: Any, high: Any) -> Ball | None:
    """E g(A + B) is the sum of P(A = a) E g(a + B), whose peaks need not be searched for."""
    split = _split(law)
    if split is None or has_density(split[0]) or not all(isinstance(x, Expr) for x in (low, high)):
        return None
    first, second, _ = split
    lattice, marks, atoms = lattice_of(first), landmarks(first), atoms_of(first)
    if atoms is not None:
        count = len(atoms)
    elif lattice is not None and marks and mgf_bound(first, RIGHT) not in (None, 0):
        count = (marks[-1] - marks[0]) / lattice[1]
    else:
        return None
    if count > _MAX_CONDITIONS:
        return None
    note("convolution", certified=True)

    def given_atom(at: Expr) -> Ball:
        shifted = sp.Lambda(X, applied(g, X + at))
        return q.EXPECTATION.ball(second, shifted, low - at, high - at)

    def given_first(y: Ball) -> Ball:
        origin, step = known_lattice(first)
        return given_atom(origin + step * floor((midpoint(y) - origin) / step + S.Half))

    with q.recording():
        return _mean_with_exact_atoms(first, given_first, given_atom, -oo, oo, ())


def _is_nearly_constant(law: Distribution) -> bool:
    marks = [enclose(mark) for mark in landmarks(law)]
    middle = len(marks) // 2
    return bool(middle and marks[middle] - marks[middle - 1] < marks[middle] * _NARROW)


def _inversion_first(question: q.Question, law: Distribution, *inputs: Any) -> Ball | None:
    """Inversion is quicker for a smooth sum of losses, but convolution holds in a far tail."""
    split = _split(law)
    if split is None or split[2] or not (has_density(split[0]) and is_smooth(law)):
        return None
    floor = resolution()
    if (
        is_nonnegative(law)  # on the whole line, a kink or a long tail slows inversion
        and not any(map(_is_nearly_constant, split[:2]))  # even their spectrum is slow
        and not ripple_terms(law, abs(enclose(inputs[-1])), ctx.prec) > _TERMS_PER_BIT * ctx.prec
        and (floor is None or floor > -ctx.prec)
    ):
        value = None
        with new_ledger() as ledger, suppress(OutOfWork):
            value = inversion.on_a_line.balls[question](law, *inputs)
        if value is not None and not ledger.stalled:
            settled = floor is not None and log2(value) < floor - 2
            if settled or is_half_right(value):
                current_ledger().absorb(ledger)
                return value
    return of_formulas.balls[question](law, *inputs)


def _proved(question: q.Question, law: Distribution, *inputs: Any) -> Ball | None:
    if not is_proof_wanted() or are_doubles_all() or ctx.prec <= SIGN_PRECISION:
        return None
    split = _split(law)
    if split is None or split[2] or atoms_of(split[0]) is None:
        return None
    value = None
    with new_ledger() as ledger, only_proofs(), suppress(NotProved, OutOfWork):
        value = of_formulas.balls[question](law, *inputs)
    if value is None or not (ledger.certified and value.is_finite()):
        return None
    current_ledger().absorb(ledger)
    return value


_CONVOLVED = (q.CDF, q.SF, q.PDF, q.STOP_LOSS)
or_inversion = Method(
    "the quicker of inversion and convolution",
    for_each(_CONVOLVED, _inversion_first),
    passes_on=True,
)
of_formulas = Method(
    "convolution",
    {**for_each(_CONVOLVED, partial(_convolved, False)), q.LIMITED_MOMENT: _limited_by_convolution},
)
with_bounds = Method(
    "convolution with proved bounds", for_each(of_formulas.balls, _proved), passes_on=True
)
of_computed_values = Method(
    "convolution of computed values",
    for_each(_CONVOLVED, partial(_convolved, True)),
    passes_on=True,
)
moment_less_stop_loss = Method(
    "the moment less the stop-loss", {q.LIMITED_MOMENT: _limited_by_stop_loss}
)


@method("convolution, or the moment less the stop-loss", q.LIMITED_MOMENT)
def where_inversion_is_slow(law: Distribution, k: Expr, u: Any) -> Ball | None:
    if _split(law) is None or (is_nonnegative(law) and is_smooth(law)):
        return None
    value = _limited_by_convolution(law, k, u)
    return _limited_by_stop_loss(law, k, u) if value is None and not is_nonnegative(law) else value
