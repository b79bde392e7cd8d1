"""Routes to the cdf, the survival function, the density, the masses and the hazard."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core.law import Law
from symrisk.core.nodes import Quantile
from symrisk.core.questions import CDF, CUMULATIVE_HAZARD, GENERAL, HAZARD, PDF, PMF, SF
from symrisk.numeric.estimates import rests_on
from symrisk.numeric.evaluation import rough
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import log2
from symrisk.symbolic import bounded
from symrisk.symbolic.conditions import (
    at_most,
    by_branch,
    cases,
    equal,
    given,
    holds,
    is_whole,
    less,
    prune,
)
from symrisk.symbolic.held import floor, substitute
from symrisk.symbolic.tidy import merged_powers, tidy

MAX_TERMS_WRITTEN = 40

Inner = Callable[..., Expr]


def lattice_floor(law: Law, x: Expr) -> Expr:
    """For a law wholly on a lattice, the last point of the lattice up to x; otherwise x."""
    lattice = None if law._has_density or not law._snaps_to_lattice else law._lattice()
    if lattice is None or (x.free_symbols and law._equivalent is not None):
        return x
    origin, step = lattice
    return origin + step * floor((x - origin) / step)


def by_region(law: Law, x: Expr, before: Any, inside: Callable[[Expr], Any], after: Any) -> Expr:
    """One value where no mass is at or below x, one where all is, and `inside` between."""
    low, high = law._support()
    if isinstance(x, sp.Piecewise):
        return by_branch(lambda value: by_region(law, value, before, inside, after), x)

    def between() -> Any:
        point = lattice_floor(law, x)
        with given(*([] if point is x else [at_most(low, point), less(point, high)])):
            return inside(point)

    starts = less if law._has_atoms and low is not -oo else at_most
    return cases((before, starts(x, low)), (between, less(x, high)), (after, True))


def _own_level(law: Law, x: Expr) -> Expr | None:
    """p, if x is the quantile at p of this law and the cdf is continuous."""
    return (
        x.args[1] if isinstance(x, Quantile) and x.args[0] == law and not law._has_atoms else None
    )


@CDF.frame
def _cdf(inner: Inner, law: Law, x: Expr) -> Expr:
    p = _own_level(law, x)
    return by_region(law, x, 0, lambda point: inner(law, point), 1) if p is None else p


@SF.frame
def _sf(inner: Inner, law: Law, x: Expr) -> Expr:
    p = _own_level(law, x)
    return by_region(law, x, 1, lambda point: inner(law, point), 0) if p is None else 1 - p


def _complement(value: Expr | None) -> Expr | None:
    return None if value is None else by_branch(lambda branch: 1 - branch, S(value))


def few_atoms(law: Law, low: Expr, high: Expr) -> list[Expr] | None:
    """The atoms of a discrete law in (low, high], if there are few and their masses are known."""
    if law._has_density or (low.free_symbols | high.free_symbols):
        return None
    atoms = law._atoms(low, high)
    if atoms is None or any(atom.free_symbols for atom in atoms):
        return None
    atoms = [a for a in atoms if holds(less(low, a) & at_most(a, high))]
    if len(atoms) > MAX_TERMS_WRITTEN:
        return None
    return None if any(PMF(law, a).has(NumericNode) for a in reversed(atoms)) else atoms


def _masses_up_to(law: Law, x: Expr) -> Expr | None:
    if x == law._support()[0]:
        return PMF(law, x)
    atoms = few_atoms(law, -oo, x)
    return None if atoms is None else tidy(sp.Add(*[PMF(law, atom) for atom in atoms]))


CDF.hook("_cdf")
SF.hook("_sf")
CDF.route("complement", "F(x) = 1 - S(x)")(lambda law, x: _complement(law._sf(x)))
SF.route("complement", "S(x) = 1 - F(x)")(lambda law, x: _complement(law._cdf(x)))
CDF.route("sum of masses", "F(x) is the sum of the masses up to x", GENERAL)(_masses_up_to)
SF.route("sum of masses", "S(x) is 1 minus the masses up to x", GENERAL)(
    lambda law, x: _complement(_masses_up_to(law, x))
)


def one_sided_limit(f: Callable[[Expr], Expr], end: Expr, side: int) -> Expr:
    """The limit at an end of the support, where a formula itself has no value."""
    gap = sp.Dummy(positive=True)
    with given(gap < sp.Rational(1, 10**300)):
        near = f(end + side * gap)
    rests_on("a numerical limit")
    if not near.free_symbols - {gap}:
        first, second = (log2(rough(substitute(near, {gap: S(2) ** -n}))) for n in (2000, 4000))
        if second < -1e299 or abs(second - first) > 1e-6:  # log2 goes no lower than that
            return oo if second > first else S.Zero
    limit = bounded.limit(near, gap, 0)
    return S.NaN if limit is None else limit


@PDF.frame
def _pdf(inner: Inner, law: Law, x: Expr) -> Expr:
    if not law._has_density or x.is_infinite:
        return S.Zero
    low, high = law._support()
    within = less if law._vanishes_at_ends else at_most
    value = cases((lambda: inner(law, x), within(low, x) & within(x, high)), (0, True))
    if x in (low, high) and value.has(S.NaN, S.ComplexInfinity):
        return one_sided_limit(lambda y: inner(law, y), x, 1 if x == low else -1)
    return value


PDF.hook("_pdf")


@PDF.route("derivative", "f(x) = F'(x)")
def _derivative(law: Law, x: Expr) -> Expr | None:
    low, high = law._support()
    y = sp.Dummy(positive=True) if low.is_nonnegative else sp.Dummy(real=True)
    with given(less(low, y), less(y, high)):
        sf = law._sf(y)
        rising = law._cdf(y) if sf is None else -sf
    if rising is None or rising.has(sp.floor, sp.ceiling, sp.Min, sp.Max):
        return None
    slope = rising.diff(y)
    return None if slope.has(sp.Derivative) else prune(substitute(slope, {y: x}))


@PMF.frame
def _pmf(inner: Inner, law: Law, x: Expr) -> Expr:
    if not law._has_atoms or x.is_infinite:
        return S.Zero
    low, high = law._support()
    possible = at_most(low, x) & at_most(x, high)
    lattice = law._lattice() if law._snaps_to_lattice else None  # slow for a large sample
    if law._has_density or lattice is None or not law._snaps_to_lattice:
        atoms = law._atoms() if x.free_symbols else law._atoms(x, x)
        distinct = atoms is not None and (len(atoms) <= 1 or not sp.Tuple(*atoms).free_symbols)
        if atoms is not None and distinct and len(atoms) <= MAX_TERMS_WRITTEN:
            branches = [(partial(inner, law, a), equal(x, a) & possible) for a in atoms]
            return cases(*branches, (0, True))
    if lattice is not None and law._snaps_to_lattice:
        possible &= is_whole((x - lattice[0]) / lattice[1])
    return cases((lambda: inner(law, x), possible), (0, True))


PMF.hook("_pmf")


@PMF.route("jump", "P(X = x) is the jump of the cdf at x")
def _jump(law: Law, x: Expr) -> Expr | None:
    lattice = None if law._has_density else law._lattice()
    if lattice is None:
        return None
    low, high = law._support()
    probe = sp.Dummy(integer=True) * lattice[1] + lattice[0]
    with given(at_most(low, probe), less(probe, high)):
        if law._sf(probe) is None and law._cdf(probe) is None:
            return None
    return SF(law, x - lattice[1]) - SF(law, x)


@PMF.route("pgf at 0", "P(X = 0) = P(0)", GENERAL)
def _pgf_at_zero(law: Law, x: Expr) -> Expr | None:
    value = law._pgf(S.Zero) if x == 0 and law._is_integer_valued and law._is_nonnegative else None
    return None if value is None or S(value).has(S.NaN, S.ComplexInfinity) else value


def ratio(top: Expr, bottom: Expr) -> Expr:
    """top/bottom, branch by branch, and undefined where the bottom is 0."""

    def divide(a: Expr, b: Expr) -> Expr:
        if b == 0:
            return S.NaN
        return a if a.is_infinite else merged_powers(a / b)

    return by_branch(lambda b: by_branch(lambda a: divide(a, b), prune(top)), bottom)


@HAZARD.frame
def _hazard(inner: Inner, law: Law, x: Expr) -> Expr:
    low, high = law._support()
    alive = less(x, high) if law._has_density or high is oo else at_most(x, high)
    starts = at_most if law._vanishes_at_ends or low is -oo else less
    value = cases((0, starts(x, low)), (lambda: inner(law, x), alive), (S.NaN, True))
    return PDF(law, x) / SF(law, x) if x == low and value.has(S.NaN, S.ComplexInfinity) else value


HAZARD.hook("_hazard")


@HAZARD.route("definition", "the density, or the mass, over what has survived")
def _hazard_by_definition(law: Law, x: Expr) -> Expr:
    if law._has_density:
        return ratio(PDF(law, x), SF(law, x))

    def at_an_atom(mass: Expr) -> Expr:
        beyond = SF(law, x)
        if law._is_integer_valued and x.is_Symbol:
            beyond = beyond.xreplace({sp.floor(x): x})
        return mass and ratio(mass, mass + beyond)

    return by_branch(at_an_atom, PMF(law, x))


@CUMULATIVE_HAZARD.route("definition", "H(x) = -log S(x)")
def _cumulative_hazard(law: Law, x: Expr) -> Expr:
    def minus_log(sf: Expr) -> Expr:
        if sf == 0:
            return oo
        if isinstance(sf, sp.exp):
            return -sf.args[0]
        if law._has_atoms and law.free_symbols and sf.has(sp.Piecewise):  # log(0) would be zoo
            return sp.Piecewise((oo, sp.Eq(sf, 0, evaluate=False)), (-sp.log(sf), True))
        base, exponent = sf.as_base_exp()
        return -exponent * sp.log(base) if holds(less(0, base)) else -sp.log(sf)

    return by_branch(minus_log, SF(law, x))
