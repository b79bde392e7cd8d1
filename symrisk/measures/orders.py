"""The usual stochastic order, the stop-loss order and the convex order."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.asking import with_facts
from symrisk.core.distribution import as_law
from symrisk.core.quantiles import breaks, in_order
from symrisk.errors import PrecisionError, UndefinedError
from symrisk.families.discrete import Constant
from symrisk.measures.asymptotics import tail_ratio
from symrisk.measures.evidence import (
    is_never_negative,
    relative_slope,
    values_on_grid,
    with_numbers,
)
from symrisk.operations.compounds import Compound
from symrisk.operations.formulas.probes import near, said
from symrisk.symbolic.conditions import at_most, equal, given, holds, larger, less, smaller
from symrisk.symbolic.tidy import tidy

_MAX_PIECES = 12
_MAX_ATOMS = 600


@dataclass(frozen=True)
class Verdict:
    """Whether X is below Y in an order. It is true or false in a test.

    `proved` is False if the order was only seen to hold on a grid. `witness` is a point at
    which the order fails, where there is one.
    """

    holds: bool
    proved: bool
    reason: str
    witness: Expr | None = None

    def __bool__(self) -> bool:
        return self.holds

    def __repr__(self) -> str:
        return f"{self.holds} ({'proved' if self.proved else 'found on a grid'}): {self.reason}"


def stochastic_order(X: Any, Y: Any) -> Verdict:
    """Whether X.sf(x) <= Y.sf(x) for every x.

    >>> import symrisk as sr
    >>> sr.stochastic_order(sr.Poisson(2), sr.Poisson(3))
    True (proved): the likelihood ratio of Y to X rises
    """
    return _asked(_stochastic, X, Y)


def stop_loss_order(X: Any, Y: Any) -> Verdict:
    """Whether X.stop_loss(d) <= Y.stop_loss(d) for every d: the increasing convex order."""
    return _asked(_stop_loss, X, Y)


def convex_order(X: Any, Y: Any) -> Verdict:
    """Whether the means are equal, and X is below Y in the stop-loss order.

    >>> import symrisk as sr
    >>> bool(sr.convex_order(sr.Binomial(10, 0.2), sr.Poisson(2)))
    True
    """
    return _asked(_convex, X, Y)


def _asked(order: Callable[[Any, Any], Verdict], X: Any, Y: Any) -> Verdict:
    with q.recording():
        return with_facts(order, [as_law(X, "X"), as_law(Y, "Y")], [])


def _surely(relation: Callable[[Expr, Expr], Any], a: Expr, b: Expr) -> bool:
    try:
        return holds(relation(a, b))
    except PrecisionError:  # a tie between computed values
        return False


def _likelihood_trend(X: Any, Y: Any, x: Expr) -> Expr | None:
    """Something with the sign of the slope of Y's likelihood over X's."""
    if X._is_integer_valued != Y._is_integer_valued:
        return None
    first, second = relative_slope(X, x), relative_slope(Y, x)
    if first is None or second is None:
        return None
    return second / first - 1 if X._is_integer_valued else second - first


def _shared_range(X: Any, Y: Any) -> tuple[Expr, Expr, Expr]:
    (a, b), (c, d) = X._support(), Y._support()
    low, high = larger(a, c), smaller(b, d)
    return sp.Dummy("x", **{"positive" if low.is_nonnegative else "real": True}), low, high


def _by_stretches(X: Any, Y: Any, question: q.Question, *fixed: Any) -> bool:
    """Whether Y's answer is proved to be at least X's, on each stretch between the breaks."""
    cuts, tables = [breaks(X), breaks(Y)], not (X._has_density or Y._has_density)
    line = None if cuts[0] is None or cuts[1] is None else in_order([*cuts[0], *cuts[1]])
    if line is None or len(line) > (_MAX_ATOMS if tables else _MAX_PIECES):
        return False
    if tables:  # between the atoms, both answers are constant or linear
        return all(_surely(at_most, *(question(w, *fixed, p) for w in (X, Y))) for p in line)
    for a, b in pairwise([-oo, *line, oo]):
        x = sp.Dummy("x", **{"positive" if a.is_nonnegative else "real": True})
        with given(less(a, x), less(x, b)):
            gap = question(Y, *fixed, x) - question(X, *fixed, x)
        if gap.has(oo, -oo) or not is_never_negative(gap, x, a, b):
            return False
    return True


def _stochastic_proof(X: Any, Y: Any) -> str | None:
    (a, b), (c, d) = X._support(), Y._support()
    if X == Y or holds(at_most(b, c)):
        return "the laws are the same" if X == Y else "Y starts where X has ended"
    if not holds(at_most(a, c) & at_most(b, d)):
        return None
    x, low, high = _shared_range(X, Y)
    trend = _likelihood_trend(X, Y, x)
    if trend is not None and is_never_negative(trend, x, low, high):
        return "the likelihood ratio of Y to X rises"
    if _by_stretches(X, Y, q.SF):
        return "Y.sf - X.sf is never negative"
    if not (X._has_atoms or Y._has_atoms):
        with given(less(low, x), less(x, high)):
            gap = q.HAZARD(X, x) - q.HAZARD(Y, x)
        if is_never_negative(gap, x, low, high):
            return "the hazard of X is never below that of Y"
    return _by_parts(X, Y, _stochastic_proof)


def _by_parts(X: Any, Y: Any, proof: Callable[[Any, Any], str | None]) -> str | None:
    if not (isinstance(X, Compound) and isinstance(Y, Compound)):
        return None
    nonnegative = X._claims._is_nonnegative and Y._claims._is_nonnegative
    ordered = nonnegative and all(proof(*pair) for pair in zip(X.args, Y.args, strict=True))
    return "the counts are in this order, and so are the claims" if ordered else None


def _crosses_once(X: Any, Y: Any) -> bool:
    """Whether Y's likelihood over X's falls and then rises, so that the cdfs cross only once."""
    (a, b), (c, d) = X._support(), Y._support()
    x, low, high = _shared_range(X, Y)
    trend = _likelihood_trend(X, Y, x) if holds(at_most(c, a) & at_most(b, d)) else None
    if trend is None:
        return False
    weights = [S.One] if low is -oo else [S.One, x - low]
    return any(is_never_negative(sp.expand_mul(w * trend).diff(x), x, low, high) for w in weights)


def _stop_loss_proof(X: Any, Y: Any) -> str | None:
    if (reason := _stochastic_proof(X, Y)) is not None:
        return f"{reason}, which gives the stronger stochastic order" if X != Y else reason
    if q.STOP_LOSS(Y, 1, 0) is oo:
        return "every stop-loss premium of Y is infinite"
    means = q.MOMENT(X, 1), q.MOMENT(Y, 1)
    if any(m.has(oo, -oo, S.NaN) for m in means):
        return None
    if not (_surely(at_most, *means) or tidy(means[1] - means[0]) == 0):
        return None
    if isinstance(X, Constant):
        return "X is certain, and no greater than the mean of Y"
    if _crosses_once(X, Y):
        return "the cdfs cross at most once, and the mean of X is no greater"
    if _by_stretches(X, Y, q.STOP_LOSS, 1):
        return "Y.stop_loss - X.stop_loss is never negative"
    return _by_parts(X, Y, _stop_loss_proof)


def _searched(X: Any, Y: Any, name: str, question: q.Question, *fixed: Any) -> Verdict:
    """The verdict of a grid, for laws with no symbols."""
    x = sp.Dummy("x", real=True)
    rows = values_on_grid(question(Y, *fixed, x) - question(X, *fixed, x), x, [X, Y])
    open_below = question is q.SF and -oo in (X._support()[0], Y._support()[0])
    wrong = [(point, gap) for point, gap in rows if gap < 0]
    if open_below and not wrong:  # far to the left, only the cdfs show a difference
        from_cdfs = values_on_grid(q.CDF(X, x) - q.CDF(Y, x), x, [X, Y])
        if early := [point for point, gap in from_cdfs if gap < 0]:
            reason = f"X.cdf({said(early[-1])}) is below Y.cdf({said(early[-1])})"
            return Verdict(False, True, reason, early[-1])
    if wrong:
        worst = min(gap.mid() for _, gap in wrong)
        clear = [point for point, gap in wrong if gap.mid() <= worst / 2]
        point = min(clear or [wrong[0][0]], key=lambda p: len(str(p)))
        sides = [f"{label}.{name}({said(point)})" for label in "XY"]
        values = [said(question(law, *fixed, point)) for law in (X, Y)]
        reason = f"{sides[0]} is {values[0]}, which is above {sides[1]}, {values[1]}"
        return Verdict(False, True, reason, point)
    ratio, proved, _ = tail_ratio(X, Y)
    if proved and ratio is not None and (ratio is oo or holds(less(1, ratio))):
        return Verdict(False, True, "far enough out, the tail of X is above that of Y")
    ratio, proved, _ = tail_ratio(-Y, -X) if open_below else (None, False, "")
    if proved and ratio is not None and (ratio is oo or holds(less(1, ratio))):
        return Verdict(False, True, "far enough to the left, the cdf of X is below that of Y")
    if len(rows) < 3:
        raise PrecisionError(f"the {name} of these laws could not be computed on a grid")
    return Verdict(True, False, f"X.{name} <= Y.{name} at each of {len(rows)} points")


def _at_trial_values(order: Callable[[Any, Any], Verdict], X: Any, Y: Any) -> Verdict:
    count = 0
    for values, laws in with_numbers([X, Y]):
        verdict, count = order(*laws), count + 1
        if not verdict:
            where = ", ".join(f"{said(s)} = {value}" for s, value in values.items())
            return Verdict(
                False, verdict.proved, f"with {where}, {verdict.reason}", verdict.witness
            )
    if not count:
        raise UndefinedError("no values of the symbols were found for both laws; give numbers")
    return Verdict(True, False, f"it holds at each of {count} trial values of the symbols")


def _stochastic(X: Any, Y: Any) -> Verdict:
    if (reason := _stochastic_proof(X, Y)) is not None:
        return Verdict(True, True, reason)
    if X.free_symbols or Y.free_symbols:
        return _at_trial_values(_stochastic, X, Y)
    return _searched(X, Y, "sf", q.SF)


def _stop_loss(X: Any, Y: Any) -> Verdict:
    if (reason := _stop_loss_proof(X, Y)) is not None:
        return Verdict(True, True, reason)
    if X.free_symbols or Y.free_symbols:
        return _at_trial_values(_stop_loss, X, Y)
    if q.STOP_LOSS(X, 1, 0) is oo:
        return Verdict(False, True, "X.stop_loss(0) is infinite, and that of Y is not", S.Zero)
    verdict, means = _searched(X, Y, "stop_loss", q.STOP_LOSS, 1), [q.MOMENT(w, 1) for w in (X, Y)]
    if verdict and not near(means[0], means[1], 100) and _surely(less, means[1], means[0]):
        return Verdict(False, True, "the mean of X is above that of Y")
    return verdict


def _convex(X: Any, Y: Any) -> Verdict:
    means = [q.MOMENT(law, 1) for law in (X, Y)]
    same = means[0] == means[1] or tidy(means[0] - means[1]) == 0 or _surely(equal, *means)
    if (X.free_symbols or Y.free_symbols) and (not same or means[0].has(oo, -oo, S.NaN)):
        return _at_trial_values(_convex, X, Y)
    if any(mean in (oo, -oo, S.NaN) for mean in means) and (same or S.NaN in means):
        raise UndefinedError("the convex order needs finite means; try stop_loss_order")
    if not same and (any(m.is_infinite for m in means) or not near(means[0], means[1], 100)):
        return Verdict(False, True, f"the means differ: {said(means[0])} and {said(means[1])}")
    verdict = _stop_loss(X, Y)
    if not verdict:
        return verdict
    return Verdict(True, verdict.proved and same, f"the means are equal; {verdict.reason}")
