"""Routes to the Laplace transform, the mgf, the pgf and the characteristic function."""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core.law import Law
from symrisk.core.moments import VARIABLE
from symrisk.core.nodes import Laplace, Pgf
from symrisk.core.probability import few_atoms
from symrisk.core.questions import CF, EXPECTATION, LAPLACE, MGF, PGF, PMF
from symrisk.symbolic.conditions import at_most, cases, equal, holds, less
from symrisk.symbolic.held import exp, power


def _is_real(s: Expr) -> bool:
    return bool(s.is_extended_real) or not s.has(sp.I) and all(x.is_real for x in s.free_symbols)


def is_zero(s: Expr) -> Boolean:
    """The condition s = 0, for an argument that may be complex."""
    if s.is_zero is not None:
        return S(s.is_zero)
    if _is_real(s):
        return equal(s, 0)
    if _is_real(s / sp.I):
        return equal(s / sp.I, 0)
    return sp.Eq(s, 0, evaluate=False) if s.free_symbols else S.false


def transform(law: Law, s: Expr) -> Expr:
    """E exp(-sX) where it converges, with no conditions: a formula, or an open node."""
    if s == 0:
        return S.One
    value = law._laplace(s)
    if value is None and law._is_integer_valued:
        value = law._pgf(exp(-s))
    if value is None and (atoms := few_atoms(law, -oo, oo)) is not None:
        return sp.Add(*[PMF(law, atom) * exp(-s * atom) for atom in atoms])
    return Laplace._raw(law, s) if value is None else S(value)


def generating(law: Law, z: Expr) -> Expr:
    """E z^X where it converges, with no conditions: a formula, or an open node."""
    if z == 1:
        return S.One
    if z == 0 and law._is_nonnegative:
        return PMF(law, 0)
    if not law._is_integer_valued:
        return transform(law, -sp.log(z))
    value = law._pgf(z)
    if value is None and (atoms := few_atoms(law, -oo, oo)) is not None:
        return sp.Add(*[PMF(law, atom) * power(z, atom) for atom in atoms])
    return Pgf._raw(law, z) if value is None else S(value)


def _where_it_exists(
    exists: Boolean | None, formula: Callable[[], Expr], beyond: Expr, law: Law, g: Expr
) -> Expr:
    if exists is None:  # the expectation finds out, once it has numbers
        return EXPECTATION(law, sp.Lambda(VARIABLE, g), -oo, oo)
    return cases((formula, exists), (beyond, True))


@MGF.route("transform", "the law's transform, where it converges")
def _mgf(law: Law, t: Expr) -> Expr:
    if t.is_infinite:
        high = law._support()[1] if t is oo else -law._support()[0]
        return cases((lambda: PMF(law, 0), at_most(high, 0)), (oo, True))
    real = _is_real(t)
    exists = law._mgf_exists(t if real else sp.re(t))
    return _where_it_exists(
        exists, lambda: transform(law, -t), oo if real else S.NaN, law, sp.exp(t * VARIABLE)
    )


@LAPLACE.route("transform", "the law's transform, where it converges")
def _laplace(law: Law, s: Expr) -> Expr:
    return _mgf(law, -s)


@CF.route("transform", "the Laplace transform at -it")
def _cf(law: Law, t: Expr) -> Expr:
    return transform(law, -sp.I * t)


@PGF.route("transform", "the law's generating function, where it converges")
def _pgf(law: Law, z: Expr) -> Expr:
    if z == 0:
        return PMF(law, 0) if law._is_nonnegative else oo
    real = _is_real(z)
    positive = less(0, z) if real else S.false
    if not law._is_integer_valued:
        return cases(
            (lambda: MGF(law, sp.log(z)), positive),
            (lambda: PGF(law, 0), is_zero(z)),
            (S.NaN, True),
        )
    size = z if holds(positive) else sp.Abs(z)
    if law._is_nonnegative and (holds(at_most(size, 1)) or law._mgf_bound(1) is oo):
        return generating(law, z)
    beyond = cases((oo, positive), (S.NaN, True))
    return _where_it_exists(
        law._pgf_exists(size), lambda: generating(law, z), beyond, law, z**VARIABLE
    )
