"""The complex roots of Lundberg's equation. Theory counts them, so a search can be checked."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

from flint import acb, acb_poly, arb, ctx

from symrisk.core.rows import FREQUENCY, bare_transform
from symrisk.numeric.arb_backend import ball_function
from symrisk.numeric.precision import Ball, check_work, widened, working_precision

Function = Callable[[Ball], Ball]

_MAX_SECANT_STEPS = 60
_MAX_ROUNDS = 9


def transform_of(law: Any) -> Function:
    """A law's Laplace transform, as a function of a complex ball."""
    f = ball_function([FREQUENCY], bare_transform(law))
    return lambda s: acb(f(s.real if s.imag == 0 else s))


def secant(f: Function, first: Ball, second: Ball, side: int) -> Ball | None:
    """A root near two points, or None if the search leaves the half-plane side * Re s > 0."""
    a, b = first.mid(), second.mid()
    if not (side * a.real > 0 and side * b.real > 0):
        return None
    at_a, slope = f(a), None
    for _ in range(_MAX_SECANT_STEPS):
        check_work()
        at_b = f(b)
        if not (at_b - at_a).contains(0):
            slope = ((at_b - at_a) / (b - a)).mid()
        if slope is None or not slope.is_finite():
            return None
        step = at_b / slope
        if step.contains(0) or abs(step) < abs(b) * arb(2) ** (8 - ctx.prec):
            return widened(b, 4 * step)
        a, at_a, b = b, at_b, (b - step).mid()
        if not side * b.real > 0:
            return None
    return None


def _middles(polynomial: acb_poly) -> list[Ball] | None:
    exact = acb_poly([c.mid() for c in polynomial.coeffs()])
    try:
        roots = exact.roots(maxprec=4 * ctx.prec)
        size = min(abs(root).mid() for root in roots)
        return [r.mid() for r in exact.roots(tol=size * arb(2) ** -80, maxprec=4 * ctx.prec)]
    except ValueError:
        return None


def _polished(f: Function, starts: Sequence[Ball], known: Ball | None) -> list[Ball] | None:
    """Distinct roots near the starting points. `known` stands for the first."""
    roots = [] if known is None else [known]
    for start in starts[len(roots) :]:
        gap = min(
            (abs(start - other).mid() for other in starts if other is not start), default=None
        )
        root = secant(f, start + (abs(start) if gap is None else gap) / 2**20, start, -1)
        if root is None:
            return None
        roots.append(root)
    pairs = combinations(roots, 2)
    return roots if all(abs(a - b) > 64 * (a.rad() + b.rad()) for a, b in pairs) else None


def left_roots(
    top: acb_poly,
    bottom: acb_poly,
    factor: Function,
    known: Ball | None = None,
    near: Sequence[Ball] | None = None,
) -> list[Ball] | None:
    """The roots of bottom(s) = top(s) * factor(s) in the left half-plane, or None.

    top/bottom is the transform of a law, and `factor` is at most 1 in size there, so there are
    as many roots as `bottom` has. `known` is the rightmost; `near` holds guesses at them all.
    The first guesses come from the fixed-point equation of the ladder height law.
    """
    degree, lead = bottom.degree(), bottom[bottom.degree()]
    known = None if known is None else acb(known)
    if degree == 1 and known is not None:
        return [known]
    with working_precision(ctx.prec + 4 * degree):
        top, bottom = top * (1 / lead), bottom * (1 / lead)

        def gap(s: Ball) -> Ball:
            return bottom(s) - top(s) * factor(s)

        if near is not None and (roots := _polished(gap, near, known)) is not None:
            return roots
        guesses = _middles(bottom - top * arb(0.5))
        for turn in range(1, 2**_MAX_ROUNDS + 1):
            check_work()
            if guesses is None:
                return None
            guesses.sort(key=lambda guess: -guess.real)
            if known is not None:
                guesses[0] = known.mid()
            if turn.bit_count() == 1 and turn > 1 and (roots := _polished(gap, guesses, known)):
                return roots
            following = acb_poly.from_roots(guesses)
            for k in range(known is not None, degree):
                others, s = acb_poly.from_roots(guesses[:k] + guesses[k + 1 :]), guesses[k]
                value = factor(s)
                share = (bottom(s) - top(s) * value) / (1 - top[degree] * value) / others(s)
                following += others * share
            guesses = _middles(following) if following(0).is_finite() else None
    return None
