"""A quantile as the root of the cdf: in balls, or for an array in doubles and then checked.

Either way the cdf is seen to pass the level within the error given, so a quantile is as
trustworthy as its cdf. High levels use the survival function, which keeps the digits of the tail.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from flint import acb, arb
from sympy import Expr

from symrisk.core import questions as q
from symrisk.core.in_numbers import X, formula, in_balls, in_floats, number
from symrisk.core.landmarks import landmarks
from symrisk.core.protocol import Law, has_atoms, has_density, known_lattice, lattice_of, support_of
from symrisk.core.questions import Method, WithErrors
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.backends.numpy_backend import EPSILON, float_function
from symrisk.numeric.balls import Ball, accuracy, is_infinite
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.float_roots import Gap, bracket, checked, illinois
from symrisk.numeric.lambdify import FLOAT_TOLERANCE, array_function
from symrisk.numeric.roots import solve_monotone
from symrisk.runtime.work import note
from symrisk.symbolic.exact import exact

_MAX_TABLE = 1 << 20


def _search(law: Law, p: Any) -> Ball:
    """The point at which the cdf passes p, searched from the side of the smaller tail."""
    level, (low, high) = enclose(p), support_of(law)
    if isinstance(level, acb) or not (level > 0 and enclose(1 - p) > 0):
        return enclose(low) if level == 0 else enclose(high) if level == 1 else arb("nan")
    if has_atoms(law) and not is_infinite(enclose(low)) and enclose(q.PMF(law, low)) > level:
        return enclose(low)
    note("root of the cdf", certified=True)
    earlier = _found(law, p) if isinstance(p, Expr) else []
    guess = earlier[0] if earlier else _float_guess(law, level)
    if guess is None and (marks := landmarks(law)):
        guess = enclose(marks[len(marks) // 2]).mid()
    if level > 0.5:
        root = solve_monotone(in_balls(q.SF, law), 1 - p, low, high, rising=False, guess=guess)
    else:
        root = solve_monotone(in_balls(q.CDF, law), p, low, high, guess=guess)
    earlier[:] = [root] if accuracy(root) > 8 else earlier
    return root


@lru_cache(maxsize=256)
def _found(law: Law, p: Expr) -> list[Ball]:
    """A place for the last root at this level, from which a finer search can start."""
    return []


def start_search(law: Law, p: Expr, root: Ball) -> None:
    """Offer a ball that should hold the quantile, unless a search has already found one."""
    _found(law, p)[:] = _found(law, p) or [root]


def _float_guess(law: Law, level: Ball) -> Ball | None:
    """A quantile in doubles, where the law can give one quickly."""
    with np.errstate(all="ignore"):
        guess = law._float_quantile(np.array([float(level)]))
    return None if guess is None or not np.isfinite(guess[0]) else arb(float(guess[0]))


def _gap(law: Law, p: Floats, upper: bool) -> Gap:
    """log(F(x)/p), or log((1 - p)/S(x)) for high levels: it rises through 0 at the quantile."""
    f, levels = in_floats(q.SF if upper else q.CDF, law), 1 - p if upper else p

    def gap(x: Floats, rows: Any) -> WithErrors:
        (value, error), level = f(x), levels[rows]
        ratio = np.log(np.maximum(value, 0) / level)
        return -ratio if upper else ratio, np.abs(value - level) > error + 2 * EPSILON * level

    return gap


def _on_a_continuum(law: Law, p: Floats, upper: bool) -> WithErrors:
    gap, x = _gap(law, p, upper), law._float_quantile(p)
    if x is None:
        ends = number(support_of(law)[0]), number(support_of(law)[1])
        marks = [number(mark) for mark in landmarks(law)] or [float(np.clip(1.0, *ends))]
        reach = (marks[-1] - marks[0]) / 16 or abs(marks[0]) or 1.0
        x = illinois(gap, bracket(gap, p.size, marks[len(marks) // 2], reach, ends))
    return x, checked(gap, x)


def _on_a_lattice(law: Law, p: Floats, upper: bool) -> WithErrors:
    origin, step = known_lattice(law)
    ends = [(q.QUANTILE(law, level) - origin) / step for level in _exact_extremes(p)]
    first, count = int(ends[0]), int(ends[1] - ends[0]) + 1
    # In terms of the index, no rounding can move a point across a jump.
    question = formula(q.SF if upper else q.CDF, law).xreplace({X: origin + step * X})
    f = float_function([X], question)
    level = 1 - p if upper else p
    sign = -1.0 if upper else 1.0
    if count <= min(_MAX_TABLE, 30 * p.size):
        points = np.arange(first - 1, first + count, dtype=float)
        values, errors = f(points)
        if not np.isfinite(errors).all():  # Arb for each point is cheaper than for each level
            values = array_function((X,), question)(points)
            errors = FLOAT_TOLERANCE * values
        place = np.clip(np.searchsorted(sign * values, sign * level), 1, count)
        sides = [(values[place - 1], errors[place - 1]), (values[place], errors[place])]
        index = place + (first - 1.0)
    else:
        low, index = np.full(p.shape, first - 1.0), np.full(p.shape, first + count - 1.0)
        for _ in range(count.bit_length()):
            middle = np.floor(low / 2 + index / 2)
            reached = sign * f(middle)[0] >= sign * level
            low, index = np.where(reached, low, middle), np.where(reached, middle, index)
        sides = [f(index - 1), f(index)]
    (before, error_before), (after, error_after) = sides
    margin = 4 * EPSILON * p
    sure = sign * (level - before) > error_before + margin
    sure &= sign * (after - level) > error_after + margin
    x = (index * float(step.p)) / float(step.q) if step.is_Rational else index * number(step)
    x = x + number(origin)
    return x, np.where(sure, 4 * EPSILON * np.abs(x), np.nan)


def _exact_extremes(p: Floats) -> list[Expr]:
    return [exact(float(p.min())), exact(float(p.max()))]


def _quantiles(law: Law, p: Floats) -> WithErrors | None:
    on_lattice = not has_density(law) and lattice_of(law) is not None
    if not (on_lattice or has_density(law)):
        return None
    values, errors = np.full(p.shape, np.nan), np.full(p.shape, np.nan)
    with np.errstate(all="ignore"), q.recording():
        for upper, here in ((False, (p > 0) & (p <= 0.5)), (True, (p > 0.5) & (p < 1))):
            if here.any():
                solve = _on_a_lattice if on_lattice else _on_a_continuum
                values[here], errors[here] = solve(law, p[here], upper)
    return values, errors


_BOTH = (q.QUANTILE, q.RIGHT_QUANTILE)
root_of_the_cdf = Method(
    "root of the cdf", dict.fromkeys(_BOTH, _search), dict.fromkeys(_BOTH, _quantiles)
)
