"""A sum of two parts, by integrating over one of them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from math import comb
from typing import Any

from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.inversion import is_smooth, ripple_terms
from symrisk.core.landmarks import landmarks
from symrisk.core.law import MAX_ATOMS, RIGHT
from symrisk.core.moments import has_moment, is_order
from symrisk.core.numerics import (
    LAST_RESORT,
    BallFunction,
    exactly,
    formula,
    in_balls,
    mean_of,
    over_density,
)
from symrisk.families.discrete import Constant
from symrisk.numeric.arb_backend import enclose
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import (
    Ball,
    OutOfWork,
    accuracy,
    current_ledger,
    log2,
    midpoint,
    new_ledger,
    note,
    resolution,
    widened,
    working_precision,
)
from symrisk.operations.compounds import Compound, iid_sum
from symrisk.operations.mixtures import union
from symrisk.operations.sums import IndependentSum, add
from symrisk.symbolic.conditions import at_most, holds, larger, less, smaller


def _is_closed(question: q.Question, law: Any, *fixed: Expr) -> bool:
    return not any(n.free_symbols for n in formula(question, law, *fixed).atoms(NumericNode))


def _is_computed(x: Any) -> bool:
    return isinstance(x, Expr) and x.has(NumericNode)


def _halves(law: Any) -> list[tuple[Any, Any]]:
    if isinstance(law, Compound) and isinstance(law._count, Constant):
        return [(law._claims, iid_sum(law._claims, law._count._values[0] - 1))]
    if not isinstance(law, IndependentSum):
        return []
    options = []
    for belongs in (lambda t: not t._has_density, lambda t: t._is_nonnegative):
        groups = [[t for t in law.args if belongs(t) is verdict] for verdict in (True, False)]
        if all(groups):
            first, second = map(add, groups)
            options += [(first, second), (second, first)]
    if len(law.args) <= 4:
        options += [(t, add([u for u in law.args if u is not t])) for t in law.args]
    return options


@lru_cache(maxsize=256)
def _split(law: Any) -> tuple[Any, Any, int] | None:
    """The part to integrate over, the other part, and how many of the two have no formula."""
    if not law._has_density:
        return None
    ranked = []
    for first, second in _halves(law):
        if second._has_density:
            slow = (first._has_density and not _is_closed(q.PDF, first)) + (
                not _is_closed(q.SF, second)
            )
            ranked.append(((slow, first._has_density, not _is_closed(q.PDF, first)), first, second))
    if not ranked:
        return None
    (slow, *_), first, second = min(ranked, key=lambda option: option[0])
    return first, second, slow


def _mean_with_exact_atoms(
    law: Any, g: BallFunction, at_atom: Callable[[Expr], Ball], low: Expr, high: Expr, cuts: Any
) -> Ball:
    """`mean_of`, with g's value at each atom from `at_atom`, unless the atoms are too many."""
    atoms = law._atoms(low, high) if law._has_atoms else []
    if atoms is None or len(atoms) >= MAX_ATOMS:
        return mean_of(law, g, low, high, cuts)
    inside = (at for at in atoms if holds(less(low, at) & at_most(at, high)))
    masses = ((at, q.PMF(law, at)) for at in inside)
    on_atoms = sum(enclose(mass) * at_atom(at) for at, mass in masses if mass != 0)
    return over_density(law, g, low, high, cuts) + on_atoms


def _at_exact_point(question: q.Question, first: Any, second: Any, fixed: Any, x: Expr) -> Ball:
    (a, b), (c, d) = first._support(), second._support()
    if question is q.PDF and x == a + c:
        raise OutOfWork("the density at the least value is a limit; ask just above it")
    f = in_balls(question, second, *fixed)
    points = union(find(x - b, x - a) for find in (second._atoms, second._kinks))
    if points is None:
        raise OutOfWork("a term of the sum has too many kinks to integrate over")
    cuts = [x - point for point in (*points, *landmarks(second))] + [x / 2]
    # Outside these ends the other part's answer is 0. The lower one is open, so step past it.
    low = -oo if question is q.CDF or first._has_atoms else larger(x - d, a)
    high = smaller(x - c, b) if question in (q.CDF, q.PDF) else oo

    def given_first(y: Ball) -> Ball:
        return f(enclose(x) - y)

    def given_atom(at: Expr) -> Ball:
        value = f(enclose(x - at))  # a ball cannot tell on which side of a kink it lies
        is_clear = x - at not in points and accuracy(value) > ctx.prec // 2
        return value if is_clear else enclose(question(second, *fixed, x - at))

    # Past x - c the other part's answer has no kink, and its sf is 1.
    last = smaller(x - c, b) if first._has_atoms else high
    total = _mean_with_exact_atoms(first, given_first, given_atom, low, last, cuts)
    if holds(less(last, smaller(high, b))):
        if question is q.SF:
            total += enclose(q.SF(first, last))
        else:
            total += mean_of(first, given_first, last, high, cuts)
    if question is q.PDF and second._has_atoms and first._has_density:
        for atom in second._atoms(x - b, x - a):
            total += enclose(q.PMF(second, atom) * q.PDF(first, x - atom))
    return total


def _may_jump(question: q.Question, law: Any, x: arb) -> bool:
    """Whether the answer may jump inside a ball, so that no slope bounds its change there."""
    if x.is_exact() or question is q.STOP_LOSS or not (question is q.PDF or law._has_atoms):
        return False
    ends = midpoint(x.lower()), midpoint(x.upper())
    jumps = [*(law._atoms(*ends) or ())]
    if question is q.PDF:
        jumps += [law._support()[0], *(law._kinks(*ends) or ())]
    return any(x.overlaps(enclose(point)) for point in jumps)


def _convolved(question: q.Question, wanted: Callable[[int], bool]) -> Callable[..., Ball | None]:
    def compute(law: Any, *inputs: Any) -> Ball | None:
        split = _split(law)
        if split is None or not wanted(split[2]):
            return None
        note("convolution", certified=False)
        *fixed, x = inputs
        x = enclose(x) if _is_computed(x) else x
        if isinstance(x, arb) and _may_jump(question, law, x):
            return arb("nan")
        with q.recording():
            value = _at_exact_point(question, split[0], split[1], fixed, exactly(x))
            if isinstance(x, Expr) or x.is_exact():
                return value
            with working_precision(50):  # a rough slope is enough to carry the input's error
                step = x.rad().max(abs(x.mid()) * 2**-20).mid()
                other = _at_exact_point(
                    question, split[0], split[1], fixed, exactly(x.mid() + step)
                )
            return widened(value, 2 * abs(other - value.mid()) * x.rad() / step)

    return compute


def _limited_by_stop_loss(law: Any, k: Expr, u: Any) -> Ball | None:
    if not is_order(k) or _split(law) is None or not holds(has_moment(law, k)):
        return None
    orders, point = range(1, k + 1), enclose(u)
    above = (comb(k, j) * point ** int(k - j) * q.STOP_LOSS.ball(law, S(j), u) for j in orders)
    return enclose(q.MOMENT(law, k)) - sum(above)


@lru_cache(maxsize=256)
def _light_and_limited(law: Any, k: Expr) -> tuple[Any, Any] | None:
    """A part that is light enough to integrate over, and one whose limited moments are known."""
    for first, second in _halves(law) if law._has_density and is_order(k) else ():
        weights = q.PDF if first._has_density else q.PMF
        if first._mgf_bound(RIGHT) in (None, 0) or not _is_closed(weights, first):
            continue
        if all(_is_closed(q.LIMITED_MOMENT, second, S(j)) for j in range(1, k + 1)):
            return first, second
    return None


def _limited_by_convolution(law: Any, k: Expr, u: Any) -> Ball | None:
    """min(A + B, u) is A + min(B, u - A)."""
    parts = _light_and_limited(law, k)
    if parts is None:
        return None
    (first, second), x, order = parts, exactly(enclose(u) if _is_computed(u) else u), int(k)
    points = union([second._atoms(), second._kinks()])
    if points is None:
        return None
    note("convolution", certified=False)
    orders = range(order + 1)
    moments = [in_balls(q.LIMITED_MOMENT, second, S(j)) for j in orders]

    def given_first(y: Ball) -> Ball:
        rest = enclose(x) - y
        return sum(comb(order, j) * y ** (order - j) * f(rest) for j, f in enumerate(moments))

    def given_atom(at: Expr) -> Ball:
        terms = (at ** (order - j) * q.LIMITED_MOMENT(second, S(j), x - at) for j in orders)
        return sum(comb(order, j) * enclose(term) for j, term in enumerate(terms))

    cuts = [x - point for point in (*points, *landmarks(second))]
    last = x - second._support()[0] if first._has_atoms else oo  # no kink lies beyond it
    value = _mean_with_exact_atoms(first, given_first, given_atom, -oo, last, cuts)
    if holds(less(last, first._support()[1])):
        value += mean_of(first, given_first, last, oo, cuts)
    point = enclose(u)
    return widened(value, order * point ** (order - 1) * point.rad())


def _is_nearly_constant(law: Any) -> bool:
    marks = [enclose(mark) for mark in landmarks(law)]
    middle = len(marks) // 2
    return bool(middle and marks[middle] - marks[middle - 1] < marks[middle] / 16)


def _inversion_first(question: q.Question) -> Callable[..., Ball | None]:
    """Inversion is quicker for a smooth sum of losses, but convolution holds in a far tail."""
    convolution = _convolved(question, lambda slow: slow == 0)

    def compute(law: Any, *inputs: Any) -> Ball | None:
        split = _split(law)
        if split is None or split[2] or not (split[0]._has_density and is_smooth(law)):
            return None
        if not law._is_nonnegative:  # on the whole line, a kink or a long tail slows inversion
            return convolution(law, *inputs)
        is_peaked = any(map(_is_nearly_constant, split[:2]))  # even its spectrum is slow
        if is_peaked or ripple_terms(law, abs(enclose(inputs[-1])), ctx.prec) > 2 * ctx.prec:
            return convolution(law, *inputs)
        floor = resolution()
        for method in question.methods:
            if "Fourier" in method.name and (floor is None or floor > -ctx.prec):
                with new_ledger() as ledger, suppress(OutOfWork):
                    value = method.function(law, *inputs)
                    if value is None:
                        continue
                    settled = floor is not None and log2(value) < floor - 2
                    if not ledger.stalled and (settled or accuracy(value) > ctx.prec // 2):
                        break
                return convolution(law, *inputs)
        else:
            return convolution(law, *inputs)
        current_ledger().absorb(ledger)
        return value

    return compute


for _question in (q.CDF, q.SF, q.PDF, q.STOP_LOSS):
    _question.method("the quicker of inversion and convolution", q.GENERAL - 1)(
        _inversion_first(_question)
    )
for _name, _rank, _wanted in (
    ("convolution", q.GENERAL + 3, lambda slow: slow == 0),
    ("convolution of computed values", LAST_RESORT - 10, lambda slow: slow > 0),
):
    for _question in (q.CDF, q.SF, q.PDF, q.STOP_LOSS):
        _question.method(_name, _rank)(_convolved(_question, _wanted))


@q.LIMITED_MOMENT.method("convolution, or the moment less the stop-loss", q.GENERAL - 1)
def _limited_where_inversion_is_slow(law: Any, k: Expr, u: Any) -> Ball | None:
    if _split(law) is None or (law._is_nonnegative and is_smooth(law)):
        return None
    value = _limited_by_convolution(law, k, u)
    return _limited_by_stop_loss(law, k, u) if value is None and not law._is_nonnegative else value


q.LIMITED_MOMENT.method("convolution", q.GENERAL + 12)(_limited_by_convolution)
q.LIMITED_MOMENT.method("the moment less the stop-loss", q.GENERAL + 13)(_limited_by_stop_loss)
