"""A sum of two parts, by integrating over one of them."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

from flint import ctx
from sympy import Expr, oo

from symrisk.core import questions as q
from symrisk.core.inversion import is_smooth
from symrisk.core.landmarks import landmarks
from symrisk.core.moments import has_moment
from symrisk.core.numerics import LAST_RESORT, exactly, formula, in_balls, mean_of
from symrisk.families.discrete import Constant
from symrisk.numeric.arb_backend import enclose
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import (
    Ball,
    OutOfWork,
    accuracy,
    current_ledger,
    log2,
    new_ledger,
    note,
    resolution,
    widened,
    working_precision,
)
from symrisk.operations.compounds import Compound, iid_sum
from symrisk.operations.mixtures import union
from symrisk.operations.sums import IndependentSum, add
from symrisk.symbolic.conditions import holds, larger, smaller


def _is_closed(question: q.Question, law: Any) -> bool:
    return not any(node.free_symbols for node in formula(question, law).atoms(NumericNode))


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
    if not first._has_density and len(first._atoms(low, high) or ()) in range(1, 2_000):
        atoms = first._atoms(low, high)
        return sum(enclose(q.PMF(first, at) * question(second, *fixed, x - at)) for at in atoms)
    total = mean_of(first, lambda y: f(enclose(x) - y), low, high, cuts)
    if question is q.PDF and second._has_atoms:
        for atom in second._atoms(x - b, x - a):
            total += enclose(q.PMF(second, atom) * q.PDF(first, x - atom))
    return total


def _convolved(question: q.Question, wanted: Callable[[int], bool]) -> Callable[..., Ball | None]:
    def compute(law: Any, *inputs: Any) -> Ball | None:
        split = _split(law)
        if split is None or not wanted(split[2]):
            return None
        note("convolution", certified=False)
        *fixed, x = inputs
        x = enclose(x) if isinstance(x, Expr) and x.has(NumericNode) else x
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


def _limited(wanted: Callable[[int], bool]) -> Callable[..., Ball | None]:
    def compute(law: Any, k: Expr, u: Any) -> Ball | None:
        split = _split(law)
        if split is None or not wanted(split[2]) or k != 1 or q.MOMENT(law, 1).is_infinite:
            return None
        return enclose(q.MOMENT(law, 1)) - _convolved(q.STOP_LOSS, wanted)(law, k, u)

    return compute


def _inversion_first(question: q.Question) -> Callable[..., Ball | None]:
    """Inversion is quicker for a smooth sum of losses, but convolution holds in a far tail."""
    convolution = _convolved(question, lambda slow: slow == 0)

    def compute(law: Any, *inputs: Any) -> Ball | None:
        split = _split(law)
        if split is None or split[2] or not (split[0]._has_density and is_smooth(law)):
            return None
        if not law._is_nonnegative:  # on the whole line, a kink or a long tail slows inversion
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
    q.LIMITED_MOMENT.method(_name, _rank + 10)(_limited(_wanted))


@q.LIMITED_MOMENT.method("the mean less the stop-loss", q.GENERAL - 1)
def _limited_on_the_whole_line(law: Any, k: Expr, u: Any) -> Ball | None:
    if k != 1 or law._is_nonnegative or _split(law) is None or not holds(has_moment(law, k)):
        return None
    return enclose(q.MOMENT(law, 1)) - q.STOP_LOSS.ball(law, k, u)
