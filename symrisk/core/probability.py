"""Routes to the cdf, the survival function, the density, the masses and the hazard."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core.breaks import MAX_TERMS_WRITTEN, few_atoms, lattice_floor
from symrisk.core.nodes import Quantile
from symrisk.core.protocol import (
    Law,
    atoms_of,
    has_atoms,
    has_density,
    is_integer_valued,
    is_nonnegative,
    lattice_of,
    snaps_to_lattice,
    support_of,
    vanishes_at_ends,
)
from symrisk.core.questions import (
    PDF,
    PMF,
    SF,
    Inner,
    Route,
    route,
)
from symrisk.numeric.balls import log2
from symrisk.numeric.estimates import rests_on
from symrisk.numeric.refinement import rough
from symrisk.symbolic import bounded_sympy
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
from symrisk.symbolic.held import substitute
from symrisk.symbolic.tidy import merged_powers, tidy


def by_region(law: Law, x: Expr, before: Any, inside: Callable[[Expr], Any], after: Any) -> Expr:
    """One value where no mass is at or below x, one where all is, and `inside` between."""
    low, high = support_of(law)
    if isinstance(x, sp.Piecewise):
        return by_branch(lambda value: by_region(law, value, before, inside, after), x)

    def between() -> Any:
        point = lattice_floor(law, x)
        with given(*([] if point is x else [at_most(low, point), less(point, high)])):
            return inside(point)

    starts = less if has_atoms(law) and low is not -oo else at_most
    return cases((before, starts(x, low)), (between, less(x, high)), (after, True))


def _own_level(law: Law, x: Expr) -> Expr | None:
    """p, if x is the quantile at p of this law and the cdf is continuous."""
    return (
        x.args[1] if isinstance(x, Quantile) and x.args[0] == law and not has_atoms(law) else None
    )


def cdf_edges(inner: Inner, law: Law, x: Expr) -> Expr:
    p = _own_level(law, x)
    return by_region(law, x, 0, lambda point: inner(law, point), 1) if p is None else p


def sf_edges(inner: Inner, law: Law, x: Expr) -> Expr:
    p = _own_level(law, x)
    return by_region(law, x, 1, lambda point: inner(law, point), 0) if p is None else 1 - p


def _complement(value: Expr | None) -> Expr | None:
    return None if value is None else by_branch(lambda branch: 1 - branch, S(value))


def _masses_up_to(law: Law, x: Expr) -> Expr | None:
    if x == support_of(law)[0]:
        return PMF(law, x)
    atoms = few_atoms(law, -oo, x)
    return None if atoms is None else tidy(sp.Add(*[PMF(law, atom) for atom in atoms]))


cdf_from_sf = Route("complement", "F(x) = 1 - S(x)", lambda law, x: _complement(law._sf(x)))
sf_from_cdf = Route("complement", "S(x) = 1 - F(x)", lambda law, x: _complement(law._cdf(x)))
cdf_from_masses = Route("sum of masses", "F(x) is the sum of the masses up to x", _masses_up_to)
sf_from_masses = Route(
    "sum of masses",
    "S(x) is 1 minus the masses up to x",
    lambda law, x: _complement(_masses_up_to(law, x)),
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
    limit = bounded_sympy.limit(near, gap, 0)
    return S.NaN if limit is None else limit


def pdf_edges(inner: Inner, law: Law, x: Expr) -> Expr:
    if not has_density(law) or x.is_infinite:
        return S.Zero
    low, high = support_of(law)
    within = less if vanishes_at_ends(law) else at_most
    value = cases((lambda: inner(law, x), within(low, x) & within(x, high)), (0, True))
    if x in (low, high) and value.has(S.NaN, S.ComplexInfinity):
        return one_sided_limit(lambda y: inner(law, y), x, 1 if x == low else -1)
    return value


@route("derivative", "f(x) = F'(x)")
def pdf_by_derivative(law: Law, x: Expr) -> Expr | None:
    low, high = support_of(law)
    y = sp.Dummy(positive=True) if low.is_nonnegative else sp.Dummy(real=True)
    with given(less(low, y), less(y, high)):
        sf = law._sf(y)
        rising = law._cdf(y) if sf is None else -sf
    if rising is None or rising.has(sp.floor, sp.ceiling, sp.Min, sp.Max):
        return None
    slope = rising.diff(y)
    return None if slope.has(sp.Derivative) else prune(substitute(slope, {y: x}))


def pmf_edges(inner: Inner, law: Law, x: Expr) -> Expr:
    if not has_atoms(law) or x.is_infinite:
        return S.Zero
    low, high = support_of(law)
    possible = at_most(low, x) & at_most(x, high)
    lattice = lattice_of(law) if snaps_to_lattice(law) else None  # slow for a large sample
    if has_density(law) or lattice is None or not snaps_to_lattice(law):
        atoms = atoms_of(law) if x.free_symbols else atoms_of(law, x, x)
        distinct = atoms is not None and (len(atoms) <= 1 or not sp.Tuple(*atoms).free_symbols)
        if atoms is not None and distinct and len(atoms) <= MAX_TERMS_WRITTEN:
            branches = [(partial(inner, law, a), equal(x, a) & possible) for a in atoms]
            return cases(*branches, (0, True))
    if lattice is not None and snaps_to_lattice(law):
        possible &= is_whole((x - lattice[0]) / lattice[1])
    return cases((lambda: inner(law, x), possible), (0, True))


@route("jump", "P(X = x) is the jump of the cdf at x")
def pmf_by_jump(law: Law, x: Expr) -> Expr | None:
    lattice = None if has_density(law) else lattice_of(law)
    if lattice is None:
        return None
    low, high = support_of(law)
    probe = sp.Dummy(integer=True) * lattice[1] + lattice[0]
    with given(at_most(low, probe), less(probe, high)):
        if law._sf(probe) is None and law._cdf(probe) is None:
            return None
    return SF(law, x - lattice[1]) - SF(law, x)


@route("pgf at 0", "P(X = 0) = P(0)")
def pmf_from_pgf(law: Law, x: Expr) -> Expr | None:
    value = law._pgf(S.Zero) if x == 0 and is_integer_valued(law) and is_nonnegative(law) else None
    return None if value is None or S(value).has(S.NaN, S.ComplexInfinity) else value


def ratio(top: Expr, bottom: Expr) -> Expr:
    """top/bottom, branch by branch, and undefined where the bottom is 0."""

    def divide(a: Expr, b: Expr) -> Expr:
        if b == 0:
            return S.NaN
        return a if a.is_infinite else merged_powers(a / b)

    return by_branch(lambda b: by_branch(lambda a: divide(a, b), prune(top)), bottom)


def hazard_edges(inner: Inner, law: Law, x: Expr) -> Expr:
    low, high = support_of(law)
    alive = less(x, high) if has_density(law) or high is oo else at_most(x, high)
    starts = at_most if vanishes_at_ends(law) or low is -oo else less
    value = cases((0, starts(x, low)), (lambda: inner(law, x), alive), (S.NaN, True))
    return PDF(law, x) / SF(law, x) if x == low and value.has(S.NaN, S.ComplexInfinity) else value


@route("definition", "the density, or the mass, over what has survived")
def hazard_by_definition(law: Law, x: Expr) -> Expr:
    if has_density(law):
        return ratio(PDF(law, x), SF(law, x))

    def at_an_atom(mass: Expr) -> Expr:
        beyond = SF(law, x)
        if is_integer_valued(law) and x.is_Symbol:
            beyond = beyond.xreplace({sp.floor(x): x})
        return mass and ratio(mass, mass + beyond)

    return by_branch(at_an_atom, PMF(law, x))


@route("definition", "H(x) = -log S(x)")
def cumulative_hazard(law: Law, x: Expr) -> Expr:
    def minus_log(sf: Expr) -> Expr:
        if sf == 0:
            return oo
        if isinstance(sf, sp.exp):
            return -sf.args[0]
        if has_atoms(law) and law.free_symbols and sf.has(sp.Piecewise):  # log(0) would be zoo
            return sp.Piecewise((oo, sp.Eq(sf, 0, evaluate=False)), (-sp.log(sf), True))
        base, exponent = sf.as_base_exp()
        return -exponent * sp.log(base) if holds(less(0, base)) else -sp.log(sf)

    return by_branch(minus_log, SF(law, x))
