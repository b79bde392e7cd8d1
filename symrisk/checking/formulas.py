"""Judging a formula: a counterexample, a proof, or agreement at random valid points."""

from __future__ import annotations

import random
from collections.abc import Iterator
from itertools import islice, pairwise
from typing import Any

import sympy as sp
from sympy import Expr, S

from symrisk.checking.decimals import Mark, are_equal
from symrisk.checking.queries import Query, attempt
from symrisk.checking.values import best_value, decimal, high_precision
from symrisk.core.asking import with_facts
from symrisk.core.distribution import Distribution
from symrisk.core.domains import PROBABILITY, Ranged
from symrisk.core.structure import Structure
from symrisk.errors import LimitError, PrecisionError, SymriskError
from symrisk.families.finite import Finite
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import new_ledger
from symrisk.symbolic.bounded import bounded
from symrisk.symbolic.conditions import at_most, fails, holds, is_whole, prune
from symrisk.symbolic.exact import shown
from symrisk.symbolic.held import substitute

Point = dict[sp.Symbol, Expr]

LEVEL_QUERIES = ("quantile", "VaR", "TVaR", "CTE", "LTVaR")
_POINT_QUERIES = ("cdf", "sf", "pdf", "pmf", "hazard", "cumulative_hazard")
_AMOUNT_QUERIES = ("stop_loss", "limited_mean", "mean_excess")
_POINTS, _POINTS_IF_OPEN, _LEAST_POINTS = 16, 5, 3
_MAX_DRAWS, _MAX_BREAKS = 400, 60
_SECONDS_PER_POINT = 3.0
_PROOF_CALLS = 300_000


def _ranges(truth: Expr, query: Query | None) -> list[Ranged]:
    owners = truth.atoms(Structure) if query is None else query.parts
    ranges = [pair for owner in owners for pair in getattr(owner, "_ranges", ())]
    if query is not None and query.name in LEVEL_QUERIES and isinstance(query.args[0], Expr):
        ranges.append((query.args[0], PROBABILITY))
    return ranges


def _breaks(symbol: sp.Symbol, exprs: list[Expr]) -> list[Expr]:
    """The values of one symbol at which some formula changes its branch."""
    gaps = set()
    for expr in exprs:
        gaps |= {test.lhs - test.rhs for test in expr.atoms(sp.core.relational.Relational)}
        gaps |= {a - b for part in expr.atoms(sp.Min, sp.Max) for a, b in pairwise(part.args)}
        gaps |= {part.args[0] for part in expr.atoms(sp.Abs, sp.sign, sp.Heaviside)}
    roots = set()
    for gap in gaps:
        if gap.free_symbols == {symbol} and not gap.has(NumericNode):
            constant, rest = gap.as_independent(symbol, as_Add=True)
            slope, bare = rest.as_independent(symbol, as_Add=False)
            if bare == symbol and (root := -constant / slope).is_real:
                roots.add(root if root.is_Rational else sp.Rational(str(root.n(6))))
    return sorted(roots)


class _Sampler:
    """Seeded points that respect the symbols' assumptions and ranges, and reach every branch."""

    def __init__(self, exprs: list[Expr], symbols: set[sp.Symbol], ranges: list[Ranged]) -> None:
        self.symbols, self.ranges = sorted(symbols, key=sp.default_sort_key), ranges
        self.breaks = {symbol: _breaks(symbol, exprs) for symbol in self.symbols}
        self.random = random.Random(0)

    def _allows(self, symbol: sp.Symbol, value: Expr) -> bool:
        said = symbol.assumptions0.items()
        return all(getattr(value, f"is_{name}") in (state, None) for name, state in said) and all(
            not domain._excludes(value) and (domain.whole or value not in (domain.low, domain.high))
            for owner, domain in self.ranges
            if owner == symbol
        )

    def _number(self, symbol: sp.Symbol) -> Expr:
        pick = self.random
        for _ in range(200):
            kind, share = pick.randrange(10), sp.Rational(pick.randrange(1, 1000), 1000)
            value = S(pick.randrange(0, 13)) if kind < 3 else share * 10 ** (kind // 3 - 1)
            if self.breaks[symbol] and pick.randrange(3) == 0:
                centre = pick.choice(self.breaks[symbol])
                value = centre + (abs(centre) or 1) * (2 * share - 1)
                value = sp.floor(value) if kind < 3 else value
            elif pick.randrange(6) == 0:
                value = -value
            if value != 0 and self._allows(symbol, value):
                break
        return value

    def at_random(self) -> Iterator[Point]:
        for _ in range(_MAX_DRAWS):
            yield {symbol: self._number(symbol) for symbol in self.symbols}

    def on_branches(self, others: Point) -> Iterator[tuple[Point, bool]]:
        """A point inside each branch and one on each border, with whether it is a border."""
        for symbol, breaks in self.breaks.items():
            ends = [breaks[0] - 1, *breaks, breaks[-1] + 1] if breaks else []
            values = [((a + b) / 2, False) for a, b in pairwise(ends)]
            values += [(value, True) for value in breaks]
            if len(values) > _MAX_BREAKS:
                values = self.random.sample(values, _MAX_BREAKS)
            for value, is_border in values:
                if self._allows(symbol, value):
                    yield others | {symbol: value}, is_border


def _is_off_the_support(query: Query) -> bool:
    law = query.subject
    if not isinstance(law, Distribution) or query.name not in _POINT_QUERIES + _AMOUNT_QUERIES:
        return False
    x, (low, high) = query.args[0], law._support()
    if not isinstance(x, Expr):
        return False
    lattice = None if law._has_density else law._lattice()
    # A count's formula is written for whole numbers, but a table's steps are not.
    is_counted = query.name in ("pmf", "hazard") or not isinstance(law, Finite)
    if lattice and is_counted and not holds(is_whole((x - lattice[0]) / lattice[1])):
        return True
    return not holds(at_most(low, x) & at_most(x, high))


def _is_real(value: Expr) -> bool:
    return not best_value(value, 5, 1)[0].imag


class _Trial:
    """The comparison of an answer with the truth, point by point."""

    def __init__(self, answer: Expr, truth: Expr, query: Query | None, digits: int | None) -> None:
        self.answer, self.truth, self.query, self.digits = answer, truth, query, digits
        self.agreed: list[Point] = []
        self.excused: dict[str, Point] = {}
        self.seen: set[tuple[Expr, ...]] = set()
        # A plain formula is read as a book's is: for the support, and where the value is finite.
        self.is_plain = not answer.has(sp.Piecewise)

    def _truth_at(self, point: Point) -> tuple[Expr, bool]:
        if self.query is None:
            value = substitute(self.truth, point)
            if not (self.truth.has(sp.I) or _is_real(value)):
                raise PrecisionError("the truth is not real here")
            return value, False
        asked = self.query.at(point)
        moves = bool(self.query.args) and bool(getattr(self.query.args[0], "free_symbols", ()))
        return asked.scalar(), moves and _is_off_the_support(asked)

    def refutes(self, point: Point, is_border: bool = False) -> bool:
        key = tuple(point.values())
        if key in self.seen:
            return False
        self.seen.add(key)
        with new_ledger(_SECONDS_PER_POINT):
            try:
                truth, is_outside = self._truth_at(point)
                best_value(truth, 5, 1)
            except SymriskError:
                return False  # not a valid point
            mine = attempt(lambda: substitute(self.answer, point))
            is_defined = mine is not None and not mine.has(S.NaN, S.ComplexInfinity)
            same = attempt(lambda: are_equal(mine, truth, self.digits)) if is_defined else False
        if same:
            if not (is_outside or truth.is_infinite) or not self.is_plain or truth == self.truth:
                self.agreed.append(point)
        elif same is None:
            pass
        elif self.is_plain and truth.is_infinite and truth != self.truth:
            self.excused.setdefault("where the value is infinite", point)
        elif self.is_plain and is_outside:
            self.excused.setdefault("outside the support", point)
        elif not is_defined and (is_border or any(x.is_Integer for x in point.values())):
            self.excused.setdefault("where it is undefined", point)
        else:
            return True
        return False

    def refutation(self, point: Point) -> Mark:
        def text(value: Any) -> str:
            found = attempt(lambda: best_value(value(), 12, 3))
            return "undefined" if found is None else decimal(*found, trim=True)

        mine = text(lambda: substitute(self.answer, point))
        truth = text(lambda: self._truth_at(point)[0])
        message = f"at {_typed(point)} the answer is {mine}, but the value is {truth}"
        return Mark(False, "counterexample", message, point)


def _typed(point: Point) -> str:
    return ", ".join(f"{symbol} = {shown(value)}" for symbol, value in point.items())


def _is_proved(answer: Expr, truth: Expr, ranges: list[Ranged]) -> bool:
    def is_zero(a: Expr, b: Expr) -> Any:
        gap = prune(a) - prune(b)
        if gap.has(NumericNode):
            gap = gap.xreplace({node: sp.Dummy() for node in gap.atoms(NumericNode)})
        if any(max(abs(n.p), n.q) > 10**4 for e in gap.atoms(sp.exp) for n in e.atoms(sp.Rational)):
            return S(gap == 0)  # simplify would take exp(n) as a power of e, and expand it
        rewrites = (sp.expand, sp.simplify, lambda e: sp.simplify(sp.expand_func(e)))
        return S(any(bounded(lambda f=f: f(gap), _PROOF_CALLS) == 0 for f in rewrites))  # type: ignore[misc]

    return answer == truth or bool(with_facts(is_zero, [answer, truth], ranges))


def branch_at(expr: Expr, point: Point) -> Expr:
    """The formula that holds at a point, without its other cases."""

    def chosen(*pairs: Any) -> Expr:
        live = [(value, test) for value, test in pairs if not fails(substitute(test, point))]
        if live and holds(substitute(live[0][1], point)):
            return live[0][0]
        return sp.Piecewise(*(live or pairs))

    return expr.replace(sp.Piecewise, chosen) if expr.has(sp.Piecewise) else expr


def _mark_constant(answer: Expr, truth: Expr, digits: int | None, prove: bool) -> Mark:
    if not are_equal(answer, truth, digits):
        mine, value = (decimal(*best_value(x, 12, 3), trim=True) for x in (answer, truth))
        if mine == value:
            return Mark(False, "digits", f"it is close to the value, {value}, but not equal to it")
        return Mark(False, "digits", f"the answer is {mine}, but the value is {value}")
    if answer == truth or (prove and _is_proved(answer, truth, [])):
        return Mark(True, "proof", "it is proved equal")
    return Mark(True, "digits", f"it agrees to {digits or high_precision(answer, truth)} digits")


def mark_formula(
    answer: Expr, truth: Expr, query: Query | None, digits: int | None, prove: bool = True
) -> Mark:
    """The mark for an exact expression, with symbols or without."""
    if answer == truth or not (answer.free_symbols or truth.free_symbols):
        return _mark_constant(answer, truth, digits, prove)
    ranges = _ranges(truth, query)
    symbols = answer.free_symbols | truth.free_symbols | (query.symbols if query else set())
    sampler = _Sampler([answer, truth], symbols, ranges)
    trial = _Trial(answer, truth, query, digits)
    wanted = _POINTS_IF_OPEN if truth.has(NumericNode) else _POINTS
    for point in sampler.at_random():
        if trial.refutes(point):
            return trial.refutation(point)
        if len(trial.agreed) >= wanted:
            break
    # A density's value on a border is a matter of convention.
    skips_borders = query is not None and query.name in ("pdf", "hazard")
    for others in islice(list(trial.agreed) or sampler.at_random(), 2):
        for point, is_border in sampler.on_branches(others):
            if not (is_border and skips_borders) and trial.refutes(point, is_border):
                return trial.refutation(point)
    if not trial.agreed and trial.excused:
        return trial.refutation(next(iter(trial.excused.values())))
    gaps = [f"{where} (as at {_typed(point)})" for where, point in trial.excused.items()]
    proviso = f"; it does not apply {' or '.join(gaps)}" * bool(gaps)
    inner = [p for p in trial.agreed if not any(p[s] in sampler.breaks[s] for s in p)]
    if prove:
        branches = {branch_at(truth, point) for point in inner} if gaps and inner else {truth}
        if all(_is_proved(answer, branch, ranges) for branch in branches):
            return Mark(True, "proof", f"it is proved equal{proviso}")
    if len(trial.agreed) < _LEAST_POINTS:
        raise LimitError(
            "the formulas could be compared at too few valid points; give the symbols "
            "assumptions, such as positive=True, or put numbers for some of them"
        )
    precision = digits or high_precision(answer, truth)
    message = f"it agrees to {precision} digits at {len(trial.agreed)} random valid points"
    return Mark(True, "points", f"{message}, which is not a proof{proviso}")
