"""Mending a formula that misses being a law only because a float in it was rounded.

SymPy turns `1 - x/1234.5` into `1 - 0.000810044552450385*x`, which is not quite 0 at 1234.5.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise, permutations
from typing import Any

import sympy as sp
from sympy import Expr, S

from symrisk.builders.functions.growth import limit_at, proved_limit
from symrisk.builders.functions.pieces import Pieces, read_at
from symrisk.core.protocol import LEFT, RIGHT
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.node import NumericNode
from symrisk.numeric.trials import agree
from symrisk.symbolic.conditions import holds, less
from symrisk.symbolic.held import substitute

#: A float is right to 1e-16, and an exponent of some hundreds magnifies that.
_ROUNDING = 2.0**-41
#: What agrees this well is equal, and needs no mending.
_EXACT = 2.0**-100
#: No one types more digits than this as an exact value.
_LONG = 10**10
#: An exponent with a larger denominator is the result of arithmetic.
_COMPUTED = 10**13
#: A fraction with no larger a denominator does not come within rounding of a number by chance.
_SIMPLE = 10**4
#: A multiple of a power is sought among so few that a chance match is all but impossible.
_SMALL, _MAX_DEGREE, _FEW_ULPS = 24, 6, 2.0**-49


def _is_long(number: sp.Rational) -> bool:
    digits = abs(number.p) * number.q
    for prime in (2, 5):
        digits //= prime ** sp.multiplicity(prime, digits) if digits else 1
    return bool(digits > _LONG)


def has_rounded_number(expr: Any) -> bool:
    """Whether it holds what looks like a computed float. 1 - 10**-15 does not."""
    return any(
        _is_long(n) and (_is_long(1 - abs(n)) or 10**15 < n.q <= 10**17)
        for n in expr.atoms(sp.Rational)
    )


def misses(value: Expr | None, wanted: Expr | None) -> bool:
    """Whether a value differs from the one wanted, but only as rounding would make it."""
    if value is None or wanted is None or value == wanted or value.is_infinite:
        return False
    return bool(agree(value, wanted, _ROUNDING)) and agree(value, wanted, _EXACT) is False


def _value(expr: Expr, x: Expr, point: Expr) -> Expr | None:
    if point.is_infinite and expr.has(x):
        return proved_limit(expr, x, point, RIGHT if point > 0 else LEFT)
    return substitute(expr, {x: point})


def _in_simple_ratios(total: Expr, x: Expr, point: Expr, unit: Expr) -> Expr | None:
    """A sum whose terms are nearly simple multiples of a unit at a point, with exact ones.

    This keeps a multiple root, as that of 1 - 3*(x/w)**2 + 2*(x/w)**3 at w.
    """
    ratios = [substitute(term, {x: point}) / unit for term in total.args]
    if not all(ratio.is_Rational and ratio != 0 for ratio in ratios):
        return None
    simple = [ratio.limit_denominator(_SIMPLE) for ratio in ratios]
    if sum(simple) != 0 or any(
        abs(s / r - 1) > _ROUNDING for s, r in zip(simple, ratios, strict=True)
    ):
        return None
    return sp.Add(*[term * s / r for term, s, r in zip(total.args, simple, ratios, strict=True)])


def _snapped_at(part: Expr, x: Expr, point: Expr) -> Expr | None:
    """A sum, logarithm or wave that is all but 0 at a point, made to be 0 there."""
    if part.is_Add:
        anchor = part.as_independent(x, as_Add=True)[0] or part.args[0]
        first, rest = _value(anchor, x, point), _value(anchor - part, x, point)
        if first is None or rest is None or not misses(rest, first):
            return None
        return _in_simple_ratios(part, x, point, first) or anchor + (part - anchor) * (first / rest)
    if not isinstance(part, sp.log | sp.sin | sp.cos | sp.tan | sp.cot) or point.is_infinite:
        return None
    inside, wanted = substitute(part.args[0], {x: point}), S.One
    if not isinstance(part, sp.log) and inside.is_number and inside.is_real:
        wanted = sp.pi / 2 * (2 * inside / sp.pi).round()
    return part.func(part.args[0] * wanted / inside) if misses(inside, wanted) else None


def in_units_of(expr: Any, points: Sequence[Expr]) -> Any:
    """The formula with each float that was computed as 2/w or 3/w**2, for a point w, made exact."""
    ends = [point for point in points if point.is_Rational and point != 0]
    units = [end**-degree for end in ends for degree in range(1, _MAX_DEGREE + 1)]
    changes = {}
    for number in filter(_is_long, expr.atoms(sp.Rational)):
        for unit in units:
            simple = (number / unit).limit_denominator(_SMALL)
            if abs(simple) < _SMALL**2 and abs(simple * unit / number - 1) < _FEW_ULPS:
                changes[number] = simple * unit
    return substitute(expr, changes)


def with_whole_gaps(expr: Expr) -> Expr:
    """The formula with each exponent that was computed as c - 1, for another one c, made exact.

    SymPy does that to x**c/x, and the last bit would decide whether a tail diverges.
    """
    exponents = {part.exp for part in expr.atoms(sp.Pow) if part.exp.is_Rational}
    changes = {}
    for computed, typed in permutations(sorted(exponents), 2):
        gap = (computed - typed).round()
        is_near = abs(computed - typed - gap) < _FEW_ULPS * max(abs(computed), abs(typed))
        if gap != 0 and is_near and computed.q > _COMPUTED > typed.q > 1:
            changes[computed] = typed + gap
    return substitute(expr, changes) if changes else expr


def snapped(expr: Any, x: Expr, points: Sequence[Expr]) -> Any:
    """The formula with each part that is all but 0 at a point or a break made 0 there."""
    if x not in expr.free_symbols or expr == x or isinstance(expr, NumericNode):
        return expr
    if isinstance(expr, sp.Piecewise):
        breaks = pairwise([[], *(kinks(test, x) for _, test in expr.args)])
        branches = zip(expr.args, breaks, strict=True)
        return sp.Piecewise(*[(snapped(f, x, [*points, *a, *b]), t) for (f, t), (a, b) in branches])
    part = substitute(expr, {a: new for a in expr.args if (new := snapped(a, x, points)) != a})
    mended = (_snapped_at(part, x, point) for point in points)
    return next((found for found in mended if found is not None), part)


def _is_residue(value: Expr, formula: Expr, x: Expr) -> bool:
    """Whether a tiny value is what is left of terms that should cancel, and not a far tail."""
    constant = formula.as_independent(x, as_Add=True)[0]
    return misses(1 + value, S.One) and (constant != 0 or holds(less(value, 0)))


def joined(pieces: Pieces, x: Expr, first: Any = None, last: Any = None) -> list[Expr] | None:
    """The formulas of stretches, each stretched to meet its neighbours; None if all do.

    Only a jump that rounding explains is closed. The whole may have a first and a last value.
    """
    formulas, reached = [], first
    for index, (a, b, typed) in enumerate(pieces):
        f = snapped(typed, x, (a, b))
        start, stop = limit_at(f, x, a, LEFT), limit_at(f, x, b, RIGHT)
        ahead = last if index + 1 == len(pieces) else pieces[index + 1][2]
        ahead = None if ahead is None or ahead.has(x) else ahead
        begin: Any = reached if misses(start, reached) else start
        end: Any = ahead if misses(stop, ahead) else stop
        if ahead == 0 and stop is not None and _is_residue(stop, f, x):
            end = S.Zero
        if not f.has(x):
            f = end = last if misses(f, last) else S.Zero if end == 0 else begin
        elif (begin, end) != (start, stop):
            if start is None or stop is None or start.is_infinite or stop.is_infinite:
                f, end = f * (begin / start if begin != start else end / stop), None
            else:
                f = end + (f - stop) * ((begin - end) / (start - stop))
        formulas.append(f)
        reached = limit_at(f, x, b, RIGHT) if end is None else end
    return None if formulas == [piece[2] for piece in pieces] else formulas


def glued(typed: Expr, x: Expr, pieces: Pieces, formulas: Sequence[Expr]) -> Expr:
    """New formulas for the stretches of a typed one, with each break on the side that it was."""
    branches = []
    for (_, b, old), new in zip(pieces[:-1], formulas, strict=False):
        closed = read_at(typed, x, b) == substitute(old, {x: b})
        branches.append((new, x <= b if closed else x < b))
    return sp.Piecewise(*branches, (formulas[-1], True))
