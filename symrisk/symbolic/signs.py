"""Which signs an expression can have, given some inequalities.

This is a few cheap and sound rules, not a decision procedure. Where they fail, an answer
keeps a branch that it did not need, which is never wrong.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import sympy as sp
from sympy import Expr, S
from sympy.logic.boolalg import Boolean

Signs = frozenset[int]
ANY_SIGN: Signs = frozenset({-1, 0, 1})

_ALLOWED = {
    sp.Lt: {-1},
    sp.Le: {-1, 0},
    sp.Eq: {0},
    sp.Ne: {-1, 1},
    sp.Ge: {0, 1},
    sp.Gt: {1},
}
_MAX_OPERATIONS = 60
_MAX_ELIMINATIONS = 2


def signs_allowed(kind: Any) -> Signs:
    """The signs of `lhs - rhs` for which a relation of this kind is true."""
    return frozenset(_ALLOWED[kind])


def _own_signs(expr: Expr) -> Signs:
    if expr.is_positive:
        return frozenset({1})
    if expr.is_negative:
        return frozenset({-1})
    signs = ANY_SIGN
    if expr.is_nonnegative:
        signs -= {-1}
    if expr.is_nonpositive:
        signs -= {1}
    return signs - {0} if expr.is_zero is False else signs


def _product(first: Signs, second: Signs) -> Signs:
    return frozenset(a * b for a in first for b in second)


def _sum(first: Signs, second: Signs) -> Signs:
    pairs = [(a, b) for a in first for b in second]
    if any(a * b < 0 for a, b in pairs):
        return ANY_SIGN
    return frozenset(a or b for a, b in pairs)


Known = tuple[tuple[Expr, Signs], ...]


@lru_cache(maxsize=16384)
def possible_signs(expr: Expr, facts: frozenset[Boolean]) -> Signs:
    """The signs that a real expression can have where all the facts hold."""
    known = tuple(
        _sharpened(fact.lhs - fact.rhs, signs_allowed(type(fact)))
        for fact in sorted(facts, key=sp.default_sort_key)
        if fact.is_Relational and not fact.has(S.Infinity, S.NegativeInfinity)
    )
    return _search(expr, known, _MAX_ELIMINATIONS)


def _sharpened(gap: Expr, allowed: Signs) -> tuple[Expr, Signs]:
    """A positive integer is at least 1."""
    if gap.is_integer and allowed in ({1}, {-1}):
        return gap - min(allowed), allowed | {0}
    return gap, allowed


def _against_one(expr: Expr, known: Known) -> Signs:
    """Signs of c*(b**e - 1), which are those of c*e*(b - 1) for a positive b."""
    constant, rest = expr.as_coeff_Add()
    coefficient, rest = rest.as_coeff_Mul()
    if coefficient != -constant or not (rest.is_Pow or isinstance(rest, sp.exp)):
        return ANY_SIGN
    base, exponent = rest.as_base_exp()
    if _by_structure(base, known) != {1}:
        return ANY_SIGN
    exponent_signs = _product(_own_signs(coefficient), _by_structure(exponent, known))
    return _product(exponent_signs, _by_structure(base - 1, known))


def _search(expr: Expr, known: Known, depth: int) -> Signs:
    signs = _by_structure(expr, known)
    if len(signs) <= 1 or expr.count_ops() > _MAX_OPERATIONS:
        return signs
    if expr.is_Add and _is_small_rational(expr):
        signs &= _by_structure(sp.factor(expr), known)
    for index, (gap, allowed) in enumerate(known if depth else ()):
        if len(signs) <= 1:
            break
        change = _eliminate(gap, allowed, expr)
        if change is not None:
            others = known[:index] + known[index + 1 :]
            rest = tuple((other.xreplace(change), s) for other, s in others)
            changed = expr.xreplace(change)
            if not changed.has(S.NaN, S.ComplexInfinity):
                signs &= _search(changed, rest, depth - 1)
    return signs


def _is_small_rational(expr: Expr) -> bool:
    return bool(expr.is_rational_function()) and all(
        abs(part.exp) <= 6 for part in expr.atoms(sp.Pow) if part.exp.is_Number
    )


def _by_structure(expr: Expr, known: Known) -> Signs:
    signs = _own_signs(expr)
    for gap, allowed in known:
        if len(signs) > 1 and gap.free_symbols & expr.free_symbols:
            signs &= _beside(expr, gap, allowed)
    if len(signs) > 1 and expr.is_Add:
        signs &= _against_one(expr, known)
    if len(signs) <= 1 or not known:
        return signs
    if expr.is_Mul or expr.is_Add:
        combine = _product if expr.is_Mul else _sum
        total = _by_structure(expr.args[0], known)
        for arg in expr.args[1:]:
            total = combine(total, _by_structure(arg, known))
        return signs & total
    if expr.is_Pow:
        base = _by_structure(expr.base, known)
        if base == {1} or (expr.exp.is_odd and (expr.exp.is_positive or 0 not in base)):
            return signs & base
    if isinstance(expr, sp.log) and _by_structure(expr.args[0], known) == {1}:
        return signs & _by_structure(expr.args[0] - 1, known)
    return signs


def _beside(expr: Expr, gap: Expr, allowed: Signs) -> Signs:
    """Signs of `expr`, written as a multiple of a gap of known sign, plus a remainder."""
    terms = expr.as_coefficients_dict()
    signs = ANY_SIGN
    for term, coefficient in gap.as_coefficients_dict().items():
        if term.free_symbols and term in terms:
            ratio = terms[term] / coefficient
            signs &= _sum(_product(_own_signs(ratio), allowed), _own_signs(expr - ratio * gap))
    return signs


def _eliminate(gap: Expr, allowed: Signs, expr: Expr) -> dict[Expr, Expr] | None:
    """A change of variable that builds the fact about `gap` into a symbol of `expr`."""
    if allowed == {-1, 1} or gap.count_ops() > _MAX_OPERATIONS // 4:
        return None
    for symbol in sorted(gap.free_symbols & expr.free_symbols, key=sp.default_sort_key):
        offset, rest = gap.as_independent(symbol, as_Add=True)
        slope = rest / symbol
        if slope.has(symbol) or not (slope.is_positive or slope.is_negative):
            continue
        edge = -offset / slope
        if allowed == {0}:
            return {symbol: edge}
        slack = sp.Dummy(nonnegative=True) if 0 in allowed else sp.Dummy(positive=True)
        upward = (1 in allowed) == bool(slope.is_positive)
        if not upward and symbol.is_positive and edge.is_positive:
            return {symbol: edge / (1 + slack)}  # keeps both 0 < symbol and symbol < edge
        return {symbol: edge + slack if upward else edge - slack}
    return None
