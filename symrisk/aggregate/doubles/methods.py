"""Totals in doubles, as methods: for arrays, for few digits, and where nothing else would end.

A discrete total has exact methods, which come first unless its claims have too many sums to list
and too fine a lattice to walk. It is then *scattered*, and so is the maximal loss of such claims.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import Any

import numpy as np
from flint import arb, ctx
from sympy import Expr, Rational, S

from symrisk.aggregate.doubles.damped import on_a_damped_line, terms_needed
from symrisk.aggregate.doubles.parts import Ladder, RandomSum
from symrisk.aggregate.doubles.totals import Tolerance, Total, sums_up_to, total_in_doubles
from symrisk.aggregate.lattice.plan import MAX_BALLS, MAX_POINTS
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import has_formula, number
from symrisk.core.nodes import Quantile, RightQuantile
from symrisk.core.protocol import (
    MAX_ATOMS,
    RIGHT,
    equivalent_of,
    has_density,
    is_bounded,
    known_lattice,
    support_of,
)
from symrisk.core.quantile_search import start_search
from symrisk.core.questions import FloatWay, Kind, Method, Route, WithErrors, for_each
from symrisk.core.ripples import laws_in
from symrisk.families.family import Family
from symrisk.families.finite import Finite
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.backends.float_rules import EPSILON
from symrisk.numeric.balls import Ball, to_float
from symrisk.numeric.double_exponential import few_bits
from symrisk.numeric.exact_points import Point
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.float_roots import bracket, illinois, is_between, least_width
from symrisk.numeric.lambdify import FLOAT_TOLERANCE
from symrisk.runtime.guard import under_guard
from symrisk.runtime.work import (
    EVALUATION_GUARD,
    are_doubles_all,
    doubles_suffice,
    is_sweeping,
    note,
    resolution,
    stall,
)

_NAME = "Fourier inversion in doubles"
_ARRAY_TOLERANCE = FLOAT_TOLERANCE / 4  # the formula round a node adds errors of its own
_LENIENCE = 4  # a part of an answer may lack so much of what the whole needs
_SPARE = 32  # an answer that can be no better may lack the bits that round its last digit
_LOCATED = 2.0**-36  # of the level, in a search that only looks for atoms
_ROUGH = 2.0**-10
_FFT_ERROR = 1e-9  # about that of a cdf from the masses of a long lattice
_FINEST = 2.0**-46
_BLUR = 16 * EPSILON  # of a point: rounding may move an atom so far, or snap the point to one
_FEW_VALUES = 16  # a table of so few is listed by parts, however many sums it has
_MOST_LISTED = 200_000
_FAR_FROM_THE_LEVEL = 1e-3  # a search needs so few digits of the distance to its level


def _relative(share: float, least: float = 0.0) -> Tolerance:
    return lambda values, rows: share * np.maximum(abs(values), least)


def _is_scattered(law: Distribution, total: Total, x: float) -> bool:
    """Whether the atoms of the claims, up to x, are beyond the methods in balls."""
    return bool(0 < x < math.inf) and _has_too_many_sums(law, total, few_bits(x))


@lru_cache(maxsize=256)
def _has_too_many_sums(law: Distribution, total: Total, x: float) -> bool:
    points = np.concatenate([np.empty(0), *(table.points for table in total.detail.tables)])
    if has_density(law):
        is_ladder = isinstance(total.root, RandomSum) and isinstance(total.root.claims, Ladder)
        is_long = len(points) > (0 if is_ladder else MAX_ATOMS // 10)
        return is_long and sums_up_to(points, x, MAX_ATOMS) is None
    if len(points) <= _FEW_VALUES or (total.lattice and x < MAX_BALLS * total.lattice[1]):
        return False
    most = number(support_of(law)[1]) / points.max() if is_bounded(law, RIGHT) else math.inf
    if most <= 3 and math.comb(len(points) + math.ceil(most), len(points)) < 5 * _MOST_LISTED:
        return False
    return sums_up_to(points, x, _MOST_LISTED, most) is None


@lru_cache(maxsize=256)
def _has_a_table(law: Distribution) -> bool:
    """Whether it may be scattered. This spares other laws the work of finding out."""
    if isinstance(law, Finite):
        return len(law.values) > 1
    return not isinstance(law, Family) and any(map(_has_a_table, laws_in(law)))


# Questions at a point.


def _at_points(question: q.Question, law: Distribution, *inputs: Any) -> WithErrors | None:
    *fixed, x = inputs
    total = total_in_doubles(law) if fixed in ([], [1]) and not np.iscomplexobj(x) else None
    if total is None:
        return None
    is_scattered = _has_a_table(law) and _is_scattered(law, total, np.max(x, initial=0))
    if not (is_scattered or has_density(law)):
        return None
    values, errors = total.values(question, x.ravel(), _relative(_ARRAY_TOLERANCE), settles=False)
    answer = values.reshape(x.shape), errors.reshape(x.shape)
    return answer if is_scattered else q.Patchy(*answer)


def _share() -> float:
    """The relative error that the evaluation under way can bear."""
    return max(2.0 ** (EVALUATION_GUARD - 1 - ctx.prec), _FINEST)


def _judged(ball: Ball, is_enough: bool, is_scattered: bool) -> Ball | None:
    """The ball, if it has the digits that are wanted or nothing else would give more."""
    if not ball.is_finite():
        return None
    if not (is_enough and doubles_suffice()):
        if not (is_scattered or are_doubles_all()):
            return None
        stall("the claims have too many different sums to follow each one")
    note(_NAME, certified=False)
    return ball


def _in_a_ball(early: bool, question: q.Question, law: Distribution, *inputs: Point) -> Ball | None:
    total = _total_for_balls(law, early) if inputs[:-1] in ((), (1,)) else None
    if total is None or not (x := enclose(inputs[-1])).is_finite() or not x > 0:
        return None
    ends = np.array([to_float(x.lower()), to_float(x.upper())])
    if early and not _is_scattered(law, total, ends[1]):
        return None
    if total.lattice and question in (q.CDF, q.SF) and isinstance(point := inputs[-1], Rational):
        origin, step = known_lattice(law)  # doubles cannot tell an atom from a point just below it
        if origin.is_Rational and step.is_Rational:
            ends[:] = number(origin + step * ((point - origin) // step + S.Half))
    floor, share = resolution(), _share()
    least = 0.0 if floor is None else 2.0 ** min(floor, 1000)
    if is_sweeping() == "sum" and question in (q.CDF, q.SF):  # a small term needs no digits
        least = max(least, 1 / 64)
    tolerance = _relative(share * (_SPARE if early else 1), least)
    values, errors = total.values(question, ends * [1 - _BLUR, 1 + _BLUR], tolerance)
    ball = arb(values[0], errors[0]).union(arb(values[1], errors[1]))
    is_enough = bool(np.all(errors <= _LENIENCE * _relative(share, least)(values, None)))
    if early and not (is_enough and doubles_suffice()) and not are_doubles_all():
        finer = on_a_damped_line.balls[question](law, *inputs)
        if finer is not None and finer.overlaps(ball):
            return finer
        if total.lattice and ends[1] < MAX_POINTS * total.lattice[1] and errors[0] > _FFT_ERROR:
            return None
    return _judged(ball, is_enough, early)


def _total_for_balls(law: Distribution, early: bool) -> Total | None:
    """Scattered totals are tried `early`, and the others after the methods that are proved."""
    applies = _has_a_table(law) if early else doubles_suffice()
    return total_in_doubles(law) if applies else None


# Quantiles.


def _roots(total: Total, p: Floats, tails: Floats, share: float) -> WithErrors:
    """The quantiles at the levels p, which are 1 - `tails`."""
    found = np.full((2, p.size), np.nan)
    found[:, (p > 0) & (p < total.at_zero * (1 - 1e-9))] = 0
    inside = (p > total.at_zero * (1 + 1e-9)) & (tails > 0)
    for upper in (False, True):
        if (here := inside & ((p > 0.5) == upper)).any():
            found[:, here] = _one_side(total, upper, (tails if upper else p)[here], share)
    return found[0], found[1]


def _one_side(total: Total, upper: bool, levels: Floats, share: float) -> WithErrors:
    def gap(x: Floats, rows: Any) -> WithErrors:
        level = levels[rows]

        def tolerance(values: Floats, places: Any) -> Floats:
            wanted = level[places]
            return np.maximum(share * wanted, _FAR_FROM_THE_LEVEL * abs(values - wanted))

        value, error = total.values(q.SF if upper else q.CDF, x + 0 * level, tolerance)
        ratio = np.log(np.maximum(value, 0) / level)
        return -ratio if upper else ratio, abs(value - level) > error + 2 * EPSILON * level

    start = _reach(total) / (1 - total.at_zero) * (2 if upper else 1)
    around = bracket(gap, levels.size, start, start / 2, (0.0, math.inf))
    resolution = share / 16
    if total.lattice and share < _ROUGH:
        resolution = min(resolution, max(total.lattice[1] / 8 / np.max(around.high), _FINEST))
    x = illinois(gap, around, resolution)
    if total.lattice and resolution * np.max(x) < total.lattice[1] / 4:
        origin, step = total.lattice
        x = origin + step * np.rint((x - origin) / step)
        is_sure = is_between(gap, x - step / 2, x + step / 2, np.arange(x.size))
        if is_sure.all():
            return x, 4 * EPSILON * x
    return x, least_width(gap, x, resolution)


def _quantiles(law: Distribution, p: Floats) -> WithErrors | None:
    total = total_in_doubles(law)
    if total is None or not (has_density(law) or _is_scattered(law, total, _reach(total))):
        return None
    with np.errstate(all="ignore"):
        values, errors = _roots(total, p.ravel(), 1 - p.ravel(), _ARRAY_TOLERANCE)
    return values.reshape(p.shape), errors.reshape(p.shape)


def quantiles_at_once(law: Distribution, p: Floats) -> WithErrors | None:
    """The quantiles of a total that has no simpler form."""
    is_total = isinstance(law, Compound | IndependentSum) and has_density(law)
    if not is_total or equivalent_of(law) is not None:
        return None
    return under_guard(partial(_quantiles, law, p))


def _reach(total: Total) -> float:
    """A point in the bulk."""
    return total.root.mean(lambda leaf: leaf.typical())


@lru_cache(maxsize=64)
def _root(law: Distribution, p: float, tail: float, share: float) -> tuple[float, float]:
    with np.errstate(all="ignore"):
        values, errors = _roots(total_in_doubles(law), np.array([p]), np.array([tail]), share)  # type: ignore[arg-type]
    return float(values[0]), float(errors[0])


def _scattered_quantile(law: Distribution, p: Point) -> Ball | None:
    total = _total_for_balls(law, early=True)
    if total is None or not isinstance(p, Expr):
        return None
    x, error = _root(law, number(p), number(1 - p), _SPARE * _share())
    if not (error < math.inf and _is_scattered(law, total, x)):
        return None
    if total.lattice and error < total.lattice[1] / 4:
        origin, step = known_lattice(law)
        note(_NAME, certified=False)
        return enclose(origin + step * round((x - total.lattice[0]) / total.lattice[1]))
    is_enough = error <= 2 * _share() * x
    if not (is_enough and doubles_suffice()) and terms_needed(
        total, x, ctx.prec - EVALUATION_GUARD
    ):
        return None  # the search in balls goes on from here
    return _judged(arb(x, error), is_enough, True)


def _start(law: Distribution, p: Point) -> None:
    """Give the search in balls its first digits."""
    if isinstance(p, Expr) and total_in_doubles(law) and (has_density(law) or _has_a_table(law)):
        x, error = _root(law, number(p), number(1 - p), _LOCATED)
        if error < x / 64:
            start_search(law, p, arb(x, error))


def _open_quantile(node: type[Quantile], law: Distribution, p: Expr) -> Expr | None:
    if law.free_symbols or p.free_symbols or not isinstance(law, Compound | IndependentSum):
        return None
    if not (_has_a_table(law) or has_density(law)) or (total := total_in_doubles(law)) is None:
        return None
    if total.lattice and 64 * _reach(total) < MAX_POINTS * total.lattice[1]:
        return None
    if has_density(law) and has_formula(q.SF, law):
        return None
    x, error = _root(law, number(p), number(1 - p), _ROUGH if total.is_of_tables else _LOCATED)
    if not error < x:
        return None
    if has_density(law):  # near an atom or a flat stretch, the inversion would not come so close
        return (
            node._raw(law, p) if error < 4 * _LOCATED * x or _is_scattered(law, total, x) else None
        )
    is_walked = total.lattice and x < MAX_POINTS // 2 * total.lattice[1]
    return node._raw(law, p) if _is_scattered(law, total, x) and not is_walked else None


_BOTH = (q.QUANTILE, q.RIGHT_QUANTILE)
_SEEN = "in doubles, the cdf is seen to pass the level between its atoms and kinks"

located_quantile = Route("located", _SEEN, partial(_open_quantile, Quantile), Kind.OPEN)
located_right_quantile = Route("located", _SEEN, partial(_open_quantile, RightQuantile), Kind.OPEN)


def _if_scattered(way: FloatWay, law: Distribution, *inputs: Any) -> WithErrors | None:
    return None if has_density(law) or not _has_a_table(law) else way(law, *inputs)


_ARRAYS = for_each(q.AT_A_POINT, _at_points) | dict.fromkeys(_BOTH, _quantiles)

of_scattered_claims = Method(
    "scattered claims",
    for_each(q.AT_A_POINT, partial(_in_a_ball, True)) | dict.fromkeys(_BOTH, _scattered_quantile),
    {question: partial(_if_scattered, way) for question, way in _ARRAYS.items()},
    passes_on=True,
)
inversion = Method(
    _NAME,
    for_each(q.AT_A_POINT, partial(_in_a_ball, False)) | dict.fromkeys(_BOTH, _start),
    _ARRAYS,
)
