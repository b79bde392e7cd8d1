"""A question of one law as a function of its last argument: in balls, doubles or exact numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import sympy as sp
from flint import arb
from sympy import Expr
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from symrisk.core import questions as q
from symrisk.core.nodes import is_open_in
from symrisk.core.protocol import (
    Law,
    atoms_of,
    has_density,
    kinks_of,
    lattice_of,
    snaps_to_lattice,
    support_of,
)
from symrisk.core.questions import BallWay, WithErrors, for_each
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.numpy_backend import float_function
from symrisk.numeric.balls import Ball, to_float
from symrisk.numeric.estimates import unproved_steps
from symrisk.numeric.exact_points import Point, by_ends, exactly, hull, is_exact
from symrisk.numeric.node import NumericNode
from symrisk.numeric.refinement import rough
from symrisk.runtime.work import OutOfWork
from symrisk.symbolic.conditions import given
from symrisk.symbolic.held import substitute
from symrisk.symbolic.special import NumberSlot

BallFunction = Callable[[Ball], Ball]


X = NumberSlot("x", real=True)

_SWITCHES = (sp.Piecewise, sp.Min, sp.Max, sp.Abs, sp.sign, sp.Heaviside, sp.KroneckerDelta)
_STEPS = (sp.floor, sp.ceiling, sp.frac, sp.Mod, sp.DiracDelta)
_UNEVEN = (*_SWITCHES, *_STEPS, sp.Sum, sp.Product, sp.Integral, sp.Derivative)


def formula(question: q.Question, law: Law, *fixed: Expr) -> Expr:
    """The answer to a question at the point `X`, anywhere on the line."""
    with given(alone=True), q.recording():
        return question(law, *fixed, X)


def in_balls(question: q.Question, law: Law, *fixed: Expr) -> BallFunction:
    """A question as a function of its last argument, in Arb."""
    return ball_function([X], formula(question, law, *fixed))


class WithFormula:
    """A function in balls that can also give its formula in `X`, which a proof needs.

    The formula is written only on demand, and only if the `inputs` to `write` are exact.
    """

    def __init__(self, f: BallFunction, write: Callable[..., Expr], *inputs: Point) -> None:
        self._f, self._write, self._inputs = f, write, inputs

    def __call__(self, x: Ball) -> Ball:
        return self._f(x)

    def formula(self) -> Expr | None:
        if not all(map(is_exact, self._inputs)):
            return None
        with unproved_steps() as reasons:
            expr = self._write(*map(exactly, self._inputs))
        return None if reasons else expr


def with_formula(expr: Expr, x: Expr = X) -> WithFormula:
    """An expression as a function of x."""
    return WithFormula(ball_function([x], expr), lambda: substitute(expr, {x: X}))


def formula_of(g: BallFunction) -> Expr | None:
    return g.formula() if isinstance(g, WithFormula) else None


def proved_formula(question: q.Question, law: Law, *fixed: Expr) -> Expr | None:
    """`formula`, unless its derivation takes a step that is not proved."""
    with unproved_steps() as reasons:
        expr = formula(question, law, *fixed)
    return None if reasons else expr


def has_formula(question: q.Question, law: Law) -> bool:
    return not is_open_in(formula(question, law), law)


def is_one_formula(expr: Expr, x: Expr) -> bool:
    """Whether an expression in x is computed without an open node, and never switches or steps."""
    return not any(part.has(x) for part in expr.atoms(NumericNode, *_UNEVEN))


def is_smooth_in_index(expr: Expr, j: Expr) -> bool:
    """Whether the terms of a sum go on smoothly between the integers, without waves."""
    waves = [*expr.atoms(TrigonometricFunction, sp.exp), *expr.atoms(sp.Pow)]
    return is_one_formula(expr, j) and not any(_oscillates(part, j) for part in waves)


def _oscillates(part: Expr, j: Expr) -> bool:
    if isinstance(part, TrigonometricFunction):
        return bool(part.has(j))
    base, exponent = part.as_base_exp()
    return bool(exponent.has(j) and (exponent.has(sp.I) or base.is_number and not base.is_positive))


def number(expr: Any) -> float:
    """The double nearest to an exact number."""
    return float(expr) if expr.is_Rational or expr.is_infinite else to_float(rough(expr, 56))


def in_floats(question: q.Question, law: Law, *fixed: Any) -> Callable[[Any], WithErrors]:
    """A question as an unchecked function from an array to values and errors."""
    return float_function([X], formula(question, law, *fixed))


def at_any_point(
    function: Callable[..., Ball | None], question: q.Question, law: Law, *inputs: Point
) -> Ball | None:
    """`function(question, law, ...)`, which takes only an exact number last, at a ball too.

    Every question of a law but the density and the mass is monotone in that argument.
    """
    *fixed, x = inputs
    f = partial(function, question, law, *fixed)
    if isinstance(x, Expr) or not x.is_finite():
        return by_ends(f, x)
    if question in (q.CDF, q.SF, q.PMF) and (points := _lattice_points(law, x)):
        return hull(f, points)
    if question is q.PMF and not x.is_exact():  # it may or may not hold an atom
        return None if f(exactly(x)) is None else arb(0.5, 0.5)
    return by_ends(f, x)


def at_exact_points(
    questions: Iterable[q.Question],
    function: Callable[..., Ball | None],
    applies: Callable[[Law], bool] = lambda law: True,
) -> dict[q.Question, BallWay]:
    """As `for_each`, for a function that is written for exact points."""

    def compute(question: q.Question, law: Law, *inputs: Point) -> Ball | None:
        return at_any_point(function, question, law, *inputs) if applies(law) else None

    return for_each(questions, compute)


def _lattice_points(law: Law, x: Ball) -> set[Expr]:
    """The points that a ball stands for, if the law is asked only at those of its lattice."""
    lattice = None if has_density(law) or not snaps_to_lattice(law) else lattice_of(law)
    if lattice is None:
        return set()
    places = [(end - enclose(lattice[0])) / enclose(lattice[1]) for end in (x.lower(), x.upper())]
    indices = {int((place + 0.5).mid().floor().unique_fmpz()) for place in places}
    if len(indices) == 1 and not places[0].union(places[1]).contains(min(indices)):
        # Only the integral that sums a slow tail asks between the points.
        raise OutOfWork("the tail of the law is too heavy to sum term by term")
    return {lattice[0] + index * lattice[1] for index in indices}


def jumps_of(question: q.Question, law: Law, low: Expr, high: Expr) -> list[Expr]:
    """The known points from low to high at which the answer may jump."""
    if question in (q.STOP_LOSS, q.LIMITED_MOMENT):
        return []
    kinks = [support_of(law)[0], *(kinks_of(law, low, high) or ())] if question is q.PDF else []
    return [*(atoms_of(law, low, high) or ()), *kinks]
