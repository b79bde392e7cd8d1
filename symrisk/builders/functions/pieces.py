"""A piecewise formula, cut into stretches on each of which it is one smooth formula."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.functions.probes import negative_point, said
from symrisk.core.breaks import in_order
from symrisk.core.distribution import Distribution
from symrisk.errors import LimitError, ParameterError
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.symbolic.conditions import at_most, cases, fails, holds, less
from symrisk.symbolic.held import floor, substitute

MAX_PIECES = 500  # steps of a floor or a ceiling, each of which becomes a piece

#: A stretch is a Tuple: its two ends, then one formula or more.
Pieces = Sequence[Any]


def _steps(expr: Expr, x: Expr, low: Expr, high: Expr) -> list[Expr]:
    """The jumps of each floor and ceiling."""
    points: list[Expr] = []
    for inside in {part.args[0] for part in expr.atoms(sp.floor, sp.ceiling) if part.has(x)}:
        slope, ends = inside.diff(x), [inside.subs(x, end) for end in (low, high)]
        if not (slope.is_number and all(end.is_number and end.is_real for end in ends)):
            raise LimitError(
                f"the formula steps with {said(inside)} without end; a floor needs a linear "
                "argument and a finite numerical support. For a count, use from_pmf"
            )
        first, last = sorted(int(floor(end)) for end in ends)
        if last - first > MAX_PIECES:
            raise LimitError(f"the formula has {last - first} steps; the limit is {MAX_PIECES}")
        points += [low + (k - ends[0]) / slope for k in range(first + 1, last + 1)]
    return points


def _cuts(expr: Expr, x: Expr, low: Expr, high: Expr) -> list[Expr]:
    points = [*kinks(expr, x), *_steps(expr, x, low, high)]
    for part in expr.atoms(sp.log):
        if part.args[0].is_polynomial(x):
            points += kinks(sp.Abs(part.args[0], evaluate=False), x)
    inside = [p for p in points if not holds(at_most(p, low) | at_most(high, p))]
    if len(inside) > MAX_PIECES:
        raise LimitError(f"the formula has {len(inside)} pieces; the limit is {MAX_PIECES}")
    return list(dict.fromkeys(inside))


def order_as_written(expr: Expr, x: Expr, low: Expr, high: Expr) -> list[Expr]:
    """The gaps to take as positive so that symbolic break points come in the order written."""
    cuts = _cuts(expr, x, low, high)
    if in_order([low, *cuts, high]) is not None:
        return []
    written: list[Expr] = []
    for piecewise in sorted(expr.atoms(sp.Piecewise), key=sp.default_sort_key):
        tests = [test for _, test in piecewise.args if test.has(x)]
        if all(test.is_Relational and substitute(test, {x: oo}) is S.true for test in tests):
            tests.reverse()
        for test in tests:
            parts = sorted(sp.And.make_args(test), key=lambda t: t.subs(x, oo) is not S.true)
            written += [cut for part in parts for cut in kinks(part, x) if cut in cuts]
    singular = [cut for cut in cuts if cut not in written]
    # A root of a power's base, as in (1 - x/w)**a, is beyond the support unless it is a kink.
    switches = sp.Tuple(*expr.atoms(sp.Abs, sp.Min, sp.Max, sp.Heaviside, sp.sign))
    switching = [cut for cut in singular if cut in kinks(switches, x)]
    line = list(dict.fromkeys([low, *written, *switching, high]))
    gaps = [b - a for a, b in pairwise(line) if a.is_finite is not False and b is not oo]
    for cut in singular:
        if cut not in switching and high is not oo and holds(less(low, cut)):
            gaps.append(cut - high)
        elif cut not in switching and low is not -oo:
            gaps.append(low - cut)
    return [gap for gap in gaps if not holds(less(0, gap)) and not fails(less(0, gap))]


def inner_point(a: Expr, b: Expr) -> Expr:
    if a.is_infinite or b.is_infinite:
        return S.Zero if a.is_infinite and b.is_infinite else b - 1 if a.is_infinite else a + 1
    return (a + b) / 2


def _is_met_at(test: Any, x: Expr, point: Expr) -> bool | None:
    """Whether bounds on x by fractions hold at a point. A table asks this n**2 times."""
    if isinstance(test, sp.And | sp.Or):
        parts = [_is_met_at(part, x, point) for part in test.args]
        return None if None in parts else (all if isinstance(test, sp.And) else any)(parts)
    if not isinstance(test, sp.Lt | sp.Le | sp.Gt | sp.Ge):
        return None
    low, high = (point if side == x else side for side in (test.lts, test.gts))
    if not (low.is_Rational and high.is_Rational):
        return None
    gap = high.p * low.q - low.p * high.q
    return bool(gap > 0 if isinstance(test, sp.Lt | sp.Gt) else gap >= 0)


def read_at(expr: Expr, x: Expr, point: Expr) -> Expr:
    """The value at a point, with no SymPy arithmetic on the conditions of a table."""
    for value, test in expr.args if isinstance(expr, sp.Piecewise) else ():
        met = True if test is S.true else _is_met_at(test, x, point)
        if met is None:
            break
        if met:
            return substitute(value, {x: point})
    return substitute(expr, {x: point})


def branch_at(expr: Expr, x: Expr, a: Expr, b: Expr) -> Expr:
    """The smooth formula that holds on (a, b); 0 where a Piecewise says nothing."""
    point = inner_point(a, b)

    def decide(test: Any) -> bool:
        if (plain := _is_met_at(test, x, point)) is not None:
            return plain
        for relation in test.atoms(sp.core.relational.Relational):
            _check_one_sign(relation.lhs - relation.rhs, x, a, b)
        test = test.xreplace({e: S(e.func is sp.Ne) for e in test.atoms(sp.Eq, sp.Ne) if e.has(x)})
        here = substitute(test, {x: point})
        if not (holds(here) or fails(here)):
            raise ParameterError(
                f"cannot tell whether {said(test)} holds between {said(a)} and {said(b)}; "
                "write a Piecewise whose conditions are x < a, x < b, ... in rising order"
            )
        return holds(here)

    def visit(part: Distribution) -> Any:
        if isinstance(part, sp.Piecewise) and any(test.has(x) for _, test in part.args):
            return next((visit(value) for value, test in part.args if decide(test)), S.Zero)
        if not isinstance(part, Expr) or x not in part.free_symbols or part == x:
            return part
        if isinstance(part, sp.Piecewise):
            return sp.Piecewise(*[(visit(value), test) for value, test in part.args])
        args = [visit(arg) for arg in part.args]
        if isinstance(part, sp.Min | sp.Max):
            best = args[0]
            for other in args[1:]:
                if decide(sp.Lt(other, best, evaluate=False)) == isinstance(part, sp.Min):
                    best = other
            return best
        if isinstance(part, sp.Abs | sp.sign | sp.Heaviside):
            sign = 1 if decide(sp.Gt(args[0], 0, evaluate=False)) else -1
            values = {sp.Abs: sign * args[0], sp.sign: sign, sp.Heaviside: (1 + sign) // 2}
            return S(values[type(part)])
        if isinstance(part, sp.floor | sp.ceiling):
            return part.func(substitute(args[0], {x: point}))
        return part if tuple(args) == part.args else part.func(*args)

    return visit(expr)


def _check_one_sign(gap: Expr, x: Expr, a: Expr, b: Expr) -> None:
    """Refuse a condition that switches at a point that was not solved for."""
    if not gap.diff(x).has(x) or sp.Tuple(gap, a, b).free_symbols != {x}:
        return
    if all(negative_point(side * gap, x, a, b) is not None for side in (1, -1)):
        raise ParameterError(
            f"the formula switches where {said(gap)} is 0, which cannot be solved between "
            f"{said(a)} and {said(b)}; write a Piecewise with explicit break points"
        )


def split(expr: Expr, x: Expr, low: Expr, high: Expr) -> list[Any]:
    """The stretches of a formula from low to high."""
    line = in_order([low, *_cuts(expr, x, low, high), high])
    if line is None:
        raise ParameterError(
            f"the order of the break points {said(sp.Tuple(*_cuts(expr, x, low, high)))} is not "
            "known; write a Piecewise whose conditions are x < a, x < b, ... in rising order"
        )
    return [sp.Tuple(a, b, branch_at(expr, x, a, b)) for a, b in pairwise(line)]


def on_pieces(pieces: Pieces, point: Expr, value: Callable[[int], Any]) -> Expr:
    """`value(index)` for the stretch that holds a point. Each is closed on the left."""
    branches = [(partial(value, i), less(point, piece[1])) for i, piece in enumerate(pieces[:-1])]
    return cases(*branches, (partial(value, len(pieces) - 1), True))
