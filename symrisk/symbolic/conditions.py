"""Conditions on symbols: what is taken as given, what follows, and answers by cases."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

import sympy as sp
from sympy import Basic, Expr, S
from sympy.logic.boolalg import Boolean

from symrisk.symbolic import oracle
from symrisk.symbolic.exact import exact
from symrisk.symbolic.held import floor
from symrisk.symbolic.signs import ANY_SIGN, Signs, possible_signs, signs_allowed

Facts = frozenset[Boolean]

MAX_SCANNED = 8  # branches that are tried in turn; a longer table is bisected

_facts: ContextVar[Facts] = ContextVar("facts", default=frozenset())


def current_facts() -> Facts:
    return _facts.get()


@lru_cache(maxsize=8192)
def _conjuncts(condition: Boolean) -> tuple[Boolean, ...]:
    parts = sp.And.make_args(sp.to_nnf(condition, simplify=False))
    return tuple(part for part in parts if part.free_symbols)


@contextmanager
def given(*conditions: Any, alone: bool = False) -> Iterator[None]:
    """Take conditions as true within the block; with `alone`, forget the earlier ones."""
    added = {part for condition in conditions for part in _conjuncts(S(condition))}
    token = _facts.set(_tightest(added if alone else _facts.get() | added))
    try:
        yield
    finally:
        _facts.reset(token)


def _tightest(facts: Any) -> Facts:
    """The facts without the rational bounds that a tighter one implies."""
    if len(facts) < 4:
        return frozenset(facts)
    kept: dict[Any, tuple[Any, Boolean]] = {}
    for fact in facts:
        key, tightness = fact, (S.Zero, False)
        if isinstance(fact, sp.Lt | sp.Le | sp.Gt | sp.Ge):
            strict = isinstance(fact, sp.Lt | sp.Gt)
            if fact.gts.is_Rational:
                key, tightness = (fact.lts, "below"), (-fact.gts, strict)
            elif fact.lts.is_Rational:
                key, tightness = (fact.gts, "above"), (fact.lts, strict)
        if key not in kept or tightness > kept[key][0]:
            kept[key] = tightness, fact
    return frozenset(fact for _, fact in kept.values())


def _signs(a: Expr, b: Expr) -> Signs:
    """The signs that a - b can have. Symbols stand for finite numbers."""
    if a == b:
        return frozenset({0})
    if a.is_Rational and b.is_Rational:
        return frozenset({1 if a.p * b.q > b.p * a.q else -1})
    for sign, end, other in ((1, a, b), (-1, b, a)):
        if end in (S.Infinity, S.NegativeInfinity) and not _may_be_infinite(other):
            return frozenset({sign if end is S.Infinity else -sign})
    if _may_be_infinite(a) or _may_be_infinite(b):
        return ANY_SIGN
    gap = a - b
    if not gap.free_symbols:
        return frozenset({oracle.sign(gap)})
    return possible_signs(gap, _facts.get())


def _may_be_infinite(expr: Expr) -> bool:
    return bool(expr.args) and any(
        branch.expr.has(S.Infinity, S.NegativeInfinity)
        for piecewise in expr.atoms(sp.Piecewise)
        for branch in piecewise.args
    )


def _relation(kind: Any, a: Any, b: Any) -> Boolean:
    # SymPy would fold the branches itself, and fail to compare one that has no value.
    a, b = (sp.piecewise_fold(side) if side.has(S.NaN) else side for side in (S(a), S(b)))
    for side in (a, b):
        if isinstance(side, sp.Piecewise):
            return _relation_by_branch(kind, a, b, side)
    if S.NaN in (a, b):
        return S(kind is sp.Ne)
    if kind in (sp.Eq, sp.Ne) and (a - b).has(sp.I) and not (a - b).free_symbols:
        a, b = sp.Abs(a - b, evaluate=False), S.Zero
    signs, allowed = _signs(a, b), signs_allowed(kind)
    if signs <= allowed:
        return S.true
    if not signs & allowed:
        return S.false
    for side, extreme, other in ((a, a, b), (b, b, a)):
        if isinstance(extreme, sp.Min | sp.Max) and kind not in (sp.Eq, sp.Ne):
            parts = [
                _relation(kind, *((arg, other) if side is a else (other, arg)))
                for arg in extreme.args
            ]
            wants_small = (-1 in allowed) == (side is a)
            return (sp.Or if wants_small == isinstance(extreme, sp.Min) else sp.And)(*parts)
    relation = kind(a, b, evaluate=False)
    return relation.reversed if a.is_number else relation


def _relation_by_branch(kind: Any, a: Expr, b: Expr, piecewise: sp.Piecewise) -> Boolean:
    options: list[Boolean] = []
    earlier: list[Boolean] = []
    for value, condition in piecewise.args:
        with given(*earlier):
            condition = settle(condition)
            with given(condition):
                holds_here = _relation(kind, *((value, b) if piecewise is a else (a, value)))
        options.append(sp.And(*earlier, condition, holds_here))
        earlier.append(sp.Not(condition))
    return sp.Or(*options)


def less(a: Any, b: Any) -> Boolean:
    """The condition a < b, decided exactly where numbers or the given facts decide it."""
    return _relation(sp.Lt, a, b)


def at_most(a: Any, b: Any) -> Boolean:
    """The condition a <= b, decided as in `less`."""
    return _relation(sp.Le, a, b)


def equal(a: Any, b: Any) -> Boolean:
    """The condition a = b, decided as in `less`."""
    return _relation(sp.Eq, a, b)


def is_whole(x: Expr) -> Boolean:
    """The condition that x is an integer."""
    if x.is_integer is not None:
        return S(x.is_integer)
    return equal(x, floor(x))


def _extreme(kind: Any, a: Expr, b: Expr) -> Expr:
    """Branch by branch, since SymPy's Max(2, Min(12, x)) is 2 for an x that is oo or 0 by cases."""
    first, second = (a, b) if kind is sp.Min else (b, a)
    if holds(at_most(a, b)):
        return first
    if holds(at_most(b, a)):
        return second
    for side, other in ((a, b), (b, a)):
        if _may_be_infinite(S(side)) and isinstance(
            folded := sp.piecewise_fold(side), sp.Piecewise
        ):
            return by_branch(partial(_extreme, kind, other), folded)
    return kind(a, b)


def smaller(a: Expr, b: Expr) -> Expr:
    """The minimum of two values, using the given facts."""
    return _extreme(sp.Min, a, b)


def larger(a: Expr, b: Expr) -> Expr:
    """The maximum of two values, using the given facts."""
    return _extreme(sp.Max, a, b)


def settle(condition: Any) -> Boolean:
    """A condition without the parts that numbers or the given facts decide."""
    condition = S(condition)
    if condition.is_Relational:
        return _relation(type(condition), *condition.args)
    if isinstance(condition, sp.And | sp.Or):
        if condition in _facts.get():
            return S.true
        neutral = S(isinstance(condition, sp.And))
        kept = [part for part in map(settle, condition.args) if part is not neutral]
        for part in list(kept):  # drop what the other parts make redundant
            others = [p if neutral else sp.Not(p) for p in kept if p is not part]
            if others and part.free_symbols:
                with given(*others):
                    verdict = settle(part)
                if verdict is neutral:
                    kept.remove(part)
                elif verdict is ~neutral:
                    return verdict
        return condition.func(*kept)
    if isinstance(condition, sp.Not | sp.ITE):
        expanded = sp.to_nnf(condition, simplify=False)
        return condition if expanded == condition else settle(expanded)
    return condition


def holds(condition: Any) -> bool:
    """Whether a condition is known to be true."""
    return settle(condition) is S.true


def fails(condition: Any) -> bool:
    """Whether a condition is known to be false."""
    return settle(condition) is S.false


class NoFormula(Exception):
    """A branch has no formula, so the whole answer by cases has none."""


def _flattened(value: Expr, condition: Boolean, earlier: list[Boolean]) -> list[Any]:
    """A branch's own branches, if their conditions are simple and have a value everywhere."""
    nested = isinstance(value, sp.Piecewise) and value.args[-1].cond is S.true
    if nested and len(value.args) == 2 and condition.is_Relational:
        (first, test), (second, _) = value.args
        if test.is_Relational and all(side.is_Atom for side in (*test.args, *condition.args)):
            with given(*earlier):
                return [(first, settle(condition & test)), (second, condition)]
    return [(value, condition)]


def cases(*branches: tuple[Any, Any]) -> Expr:
    """A `Piecewise` without its dead branches.

    A value may be a function of no arguments. It is then called only if its branch is
    live, with the branch's condition taken as given.
    """
    kept: list[tuple[Expr, Boolean]] = []
    earlier: list[Boolean] = []
    for value, condition in branches:
        with given(*earlier):
            condition = settle(condition)
            if condition is S.false:
                continue
            with given(condition):
                if isinstance(value, Basic):
                    result = prune(value)
                else:
                    result = value() if callable(value) else exact(value)
        if result is None:
            raise NoFormula
        kept.extend(_flattened(S(result), condition, earlier))
        if condition is S.true:
            break
        # Of many bounds in a row only the last is kept, or a long table would take n**2 steps.
        earlier = list(_tightest({*earlier, sp.Not(condition)}))
    if not kept:
        return S.NaN
    if kept[-1][1] is S.true and all(value == kept[0][0] for value, _ in kept):
        return kept[0][0]
    return sp.Piecewise(*kept)


def rising_bounds(branches: Sequence[Any]) -> int:
    """How many of the first branches bound one expression by rising fractions, as a table does.

    Each of their conditions implies the later ones, so they can be searched by bisection.
    """
    count, first = 0, branches[0].cond
    for branch in branches:
        test = branch.cond
        if not (isinstance(test, sp.Lt | sp.Le) and test.lhs == first.lhs and test.rhs.is_Rational):
            break
        if count and not holds(less(branches[count - 1].cond.rhs, test.rhs)):
            break
        count += 1
    return count


def by_branch(function: Callable[[Expr], Any], expr: Expr) -> Expr:
    """`function` of each branch of a `Piecewise`, or of an expression that has none."""
    if not isinstance(expr, sp.Piecewise):
        return S(function(expr))
    return cases(*[(lambda v=v: by_branch(function, v), c) for v, c in expr.args])


def prune(expr: Any) -> Any:
    """An expression without the branches that the given facts rule out."""
    return _prune(expr, _facts.get()) if expr.args and _facts.get() else expr


_rising_bounds = lru_cache(maxsize=64)(lambda piecewise: rising_bounds(piecewise.args))


def _first_possible(piecewise: sp.Piecewise) -> int:
    """The index of a branch before which the given facts rule out every one."""
    branches = piecewise.args[: _rising_bounds(piecewise)]
    return bisect_left(branches, True, key=lambda branch: not fails(branch.cond))


@lru_cache(maxsize=4096)
def _prune(expr: Any, facts: Facts) -> Any:
    if not isinstance(expr, Expr) or not expr.has(sp.Piecewise, sp.Min, sp.Max, sp.Abs):
        return expr
    if isinstance(expr, sp.Piecewise):
        start = _first_possible(expr) if len(expr.args) > MAX_SCANNED else 0
        return cases(*[branch.args for branch in expr.args[start:]])
    args = [prune(arg) for arg in expr.args]
    if isinstance(expr, sp.Min | sp.Max):
        result = args[0]
        for arg in args[1:]:
            result = (smaller if isinstance(expr, sp.Min) else larger)(result, arg)
        return result
    if isinstance(expr, sp.Abs) and args[0].is_extended_real is not False:
        if holds(at_most(0, args[0])):
            return args[0]
        if holds(at_most(args[0], 0)):
            return -args[0]
    return expr if tuple(args) == expr.args else expr.func(*args)
