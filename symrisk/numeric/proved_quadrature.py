"""Integrals of formulas with a proved error, by Gauss's rule on cells.

If f is holomorphic and at most M within the ellipse that has its foci at c - h and c + h, and
half-axes that add up to rho h, then the Gauss-Legendre rule with n nodes errs by at most

    (64/15) h M rho**(2 - 2n) / (rho**2 - 1).

`backends/holomorphic` gives M. A cell that has none, or would take too many nodes, is halved, and
one that shrinks round a kink is at last enclosed whole. Towards a singular or infinite end the
variable is the logarithm of the distance, and `end_bounds` bounds what lies beyond the last cell.
All the cells are planned before any rule is summed, so a proof that fails costs little.

This is Petras's algorithm, as FLINT's manual describes it under `acb_calc_integrate`.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import count, pairwise
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, ctx
from sympy import Basic, Expr, S
from sympy.core.relational import Relational

from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.compiler import Expm1, Log1p
from symrisk.numeric.backends.holomorphic import continuation_bound, is_known_head
from symrisk.numeric.balls import Ball, log2, midpoint, widened
from symrisk.numeric.double_exponential import End
from symrisk.numeric.end_bounds import integral_bound
from symrisk.numeric.exact_points import exactly, is_exact
from symrisk.numeric.quadrature import ordered
from symrisk.runtime.work import (
    check_work,
    current_ledger,
    extra_precision,
    is_sweeping,
    new_ledger,
    note,
)
from symrisk.symbolic.held import SAFE_CONSTRUCTORS, HeldExp, HeldPower, substitute
from symrisk.symbolic.special import NormalCdf, NormalQuantile

_SLACK = 12  # bits by which a cell's error may exceed the last bit of the whole
_ELLIPSES = (4, 2)  # the values of rho that are tried: 4 and 2 bits for each node
_SPARE_NODES = 24  # beyond one for every two bits; a cell that needs more is halved
_LEAST_CELLS, _CELLS_PER_BIT = 300, 3  # the limit on cells tried; a hidden jump takes two per bit
_CELLS_PER_POINT = 8  # and so many more for each point given
_NOISY_CELL = 2**8  # a sum with so many tolerances of rounding has cancelled, and is done again
_LEAST_SHARE = 0.5  # of the working bits, which a result must hold
_SLIVER_DEPTH = 12  # after so many halvings, a cell may hold a kink, and is also tried whole
_WIDE_RATIO = 8  # between ends of this ratio, an integrand is smoother in log|x|
_FARTHEST_BITS = 2**15  # a cut lies within 2**this of its end: it is made an exact rational
_END_TRIES = 4  # cuts at which the integrand is negligible, before an end is given up
_END_MARGIN = 2.0**-6  # of the tolerance: where the integrand is so small, an end is tried
# Far past that point a light tail takes many cells to bound, so a long step is shortened.
_STEP_BACK, _STEPS_BACK = 0.7, 8
_MAX_STEPS = 200  # of a floor or ceiling, each of which makes a piece with its own formula
_MAX_FACTORED = 8  # a difference of higher powers is not written out term by term
_MAX_BITS = 4_000  # beyond it, finding the nodes takes longer than the estimated rule does

_DISTANCE = sp.Dummy("d", positive=True)
_NAN = arb("nan")


class _NoProof(Exception):
    """Some step cannot be bounded, or not within the limits."""


# The pieces, on each of which one formula holds.


@lru_cache(maxsize=1024)
def _line(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """The slope and the value at 0, if the expression is written as a linear function of x."""
    if x not in expr.free_symbols or expr == x:
        return (S.One, S.Zero) if expr == x else (S.Zero, expr)
    lines = [_line(arg, x) for arg in expr.args] if expr.is_Add or expr.is_Mul else [None]
    known = [line for line in lines if line is not None]
    if len(known) < len(lines):
        return None
    if expr.is_Add:
        return sp.Add(*[slope for slope, _ in known]), sp.Add(*[start for _, start in known])
    moving = [line for line in known if line[0] != 0]
    factor = sp.Mul(*[start for slope, start in known if slope == 0])
    return (factor * moving[0][0], factor * moving[0][1]) if len(moving) == 1 else None


def _gaps(part: Basic) -> list[Expr]:
    """The quantities at whose zeros a head switches, or may be singular."""
    if isinstance(part, Relational):
        return [part.lhs - part.rhs]
    if isinstance(part, sp.Min | sp.Max):
        return [a - b for i, a in enumerate(part.args) for b in part.args[:i]]
    if isinstance(part, sp.Abs | sp.sign | sp.Heaviside | sp.log):
        return [part.args[0]]
    return [part.base] if part.is_Pow and not (part.exp.is_Integer and part.exp > 0) else []


def _root(gap: Expr, x: Expr) -> Expr | None:
    line = _line(gap, x)
    if line is None or line[0] == 0 or line[1].is_infinite or gap.free_symbols != {x}:
        return None
    return -line[1] / line[0]


@lru_cache(maxsize=256)
def _roots(expr: Expr, x: Expr) -> list[Expr]:
    gaps = {gap for part in sp.preorder_traversal(expr) for gap in _gaps(part)}
    return sorted({_root(gap, x) for gap in gaps} - {None}, key=sp.default_sort_key)


def _steps(expr: Expr, x: Expr, low: Expr, high: Expr) -> Iterator[Expr]:
    """The jumps of each floor or ceiling of a linear function."""
    for part in expr.atoms(sp.floor, sp.ceiling):
        if part.free_symbols == {x} and (line := _line(part.args[0], x)) is not None:
            span = enclose(line[0]) * enclose(low).union(enclose(high)) + enclose(line[1])
            if not (isinstance(span, arb) and 2 * span.rad() < _MAX_STEPS):
                raise _NoProof
            first, last = (int(end.floor().unique_fmpz()) for end in (span.lower(), span.upper()))
            yield from ((k - line[1]) / line[0] for k in range(first, last + 1))


def _inside(low: Expr, high: Expr) -> Expr:
    """An exact point between two others."""
    a, b = enclose(low), enclose(high)
    if a.is_finite() and b.is_finite():
        return midpoint((a + b) / 2)
    if a.is_finite() or b.is_finite():
        return midpoint(a + abs(a) + 1 if a.is_finite() else b - abs(b) - 1)
    return S.Zero


def _is_at_most(a: Expr, b: Expr) -> bool:
    return bool(a == b or enclose(a) <= enclose(b) or (a - b).expand() == 0)


def _sign_between(gap: Expr, x: Expr, low: Expr, high: Expr) -> int | None:
    """The sign that a linear function keeps strictly between two points, if it keeps one."""
    if (root := _root(gap, x)) is None or not isinstance(enclose(root), arb):
        return None
    slope = enclose(_line(gap, x)[0])  # type: ignore[index]
    side = 1 if _is_at_most(root, low) else -1 if _is_at_most(high, root) else None
    if side is None or not (isinstance(slope, arb) and slope != 0):
        return None
    return side if slope > 0 else -side


def _rebuilt(expr: Basic, args: list[Any]) -> Any:
    """SymPy would take longer to tidy the arithmetic than the integral takes."""
    numbers = [arg for arg in args if arg.is_Number]  # the compiler expects these to be combined
    if (
        type(expr) in (sp.Add, sp.Mul, sp.Pow, sp.exp, sp.log)
        and not numbers[1:]
        and 0 not in numbers
    ):
        return expr.func(*args, evaluate=False)
    return SAFE_CONSTRUCTORS.get(type(expr), expr.func)(*args)


def _resolved(expr: Any, x: Expr, low: Expr, high: Expr) -> Any:
    """The formula that holds strictly between two points, without the switches that are linear."""
    if not expr.args or x not in expr.free_symbols:
        return expr
    if not is_known_head(expr):
        raise _NoProof
    if isinstance(expr, sp.Piecewise):
        branches = []
        for value, test in expr.args:
            if (verdict := _resolved(test, x, low, high)) is not S.false:
                branches.append((_resolved(value, x, low, high), verdict))
            if verdict is S.true:
                break
        if not branches:
            raise _NoProof
        return branches[0][0] if branches[0][1] is S.true else sp.Piecewise(*branches)
    args = [_resolved(arg, x, low, high) for arg in expr.args]
    if isinstance(expr, Relational):
        if sign := _sign_between(args[0] - args[1], x, low, high):
            return expr.func(sign, 0)
    elif isinstance(expr, sp.Abs | sp.sign | sp.Heaviside):
        if sign := _sign_between(args[0], x, low, high):
            return sign * args[0] if isinstance(expr, sp.Abs) else expr.func(sign)
    elif isinstance(expr, sp.Min | sp.Max):
        side = 1 if isinstance(expr, sp.Max) else -1
        args = [a for a in args if all(_sign_between(b - a, x, low, high) != side for b in args)]
    elif isinstance(expr, sp.floor | sp.ceiling) and _line(args[0], x) is not None:
        below = enclose(substitute(args[0], {x: _inside(low, high)})).floor().unique_fmpz()
        gaps = () if below is None else (args[0] - int(below), args[0] - int(below) - 1)
        if [_sign_between(gap, x, low, high) for gap in gaps] == [1, -1]:
            return sp.Integer(int(below) + isinstance(expr, sp.ceiling))
    return expr if tuple(args) == expr.args else _rebuilt(expr, args)


def _change(expr: Expr, x: Expr, origin: Expr, step: Expr) -> Expr | None:
    """The value at origin + step less that at the origin, in a form that does not cancel."""
    if (line := _line(expr, x)) is not None:
        return line[0] * step
    moving = [arg for arg in expr.args if x in arg.free_symbols]
    changes = [_change(arg, x, origin, step) if isinstance(arg, Expr) else None for arg in moving]
    if None in changes or (len(moving) > 1 and not expr.is_Add):
        return None
    change, start = sp.Add(*changes), substitute(moving[0], {x: origin})
    if expr.is_Add or expr.is_Mul:
        return change * sp.Mul(*[a for a in expr.args if expr.is_Mul and a is not moving[0]])
    if isinstance(expr, sp.exp | HeldExp):
        return substitute(expr, {x: origin}) * Expm1(change)
    if not (isinstance(expr, sp.Pow | HeldPower) and moving[0] is expr.args[0]):
        return None
    if (n := expr.args[1]).is_Integer and 0 < n <= _MAX_FACTORED:
        return change * sp.Add(*[(start + change) ** k * start ** (n - 1 - k) for k in range(n)])
    if not (enclose(start).real != 0 and (n.is_Integer or start.is_positive)):
        return None
    return substitute(expr, {x: origin}) * Expm1(n * Log1p(change / start))


@lru_cache(maxsize=256)
def _from_origin(expr: Expr, x: Expr, origin: Expr, side: int) -> Expr:
    """The formula in the distance from a point, without the terms that cancel there."""
    step = side * _DISTANCE

    def moved(part: Any) -> Any:
        if x not in part.free_symbols:
            return part
        if isinstance(part, Expr) and (line := _line(part, x)) is not None:
            start = line[0] * origin + line[1]
            return (S.Zero if start.expand() == 0 else start) + line[0] * step
        if part.is_Add and ball_function([x], part)(enclose(origin)).contains(0):
            change = _change(part, x, origin, step)
            if change is not None and substitute(part, {x: origin}).expand() == 0:
                return change
        return _rebuilt(part, [moved(arg) for arg in part.args])

    return moved(expr)


def _majorant(expr: Expr) -> Expr | None:
    """A plainer bound on NormalCdf(NormalQuantile(p) + shift), from Hoelder's inequality."""
    if not isinstance(expr, NormalCdf):
        return None
    shift, rest = expr.args[0].as_independent(*expr.free_symbols, as_Add=True)
    if not (isinstance(rest, NormalQuantile) and shift.is_real):
        return None
    return sp.exp(3 * shift**2 / 2) * sp.Pow(rest.args[0], sp.Rational(3, 4), evaluate=False)


# The cells.


class _Chart:
    """A formula as an integrand in t, which is x itself, or else log(side * (x - origin))."""

    def __init__(
        self, expr: Expr, x: Expr, origin: Expr | None = None, side: int = 1, is_near: bool = False
    ) -> None:
        """If it `is_near` the origin, terms that cancel there are worth taking out."""
        if origin is not None and (is_near or (origin, side) != (0, 1)):
            expr, x = _from_origin(expr, x, origin, side), _DISTANCE
        self.expr, self.x, self.origin, self.side = expr, x, origin, side
        self.f = ball_function([x], expr)
        self.bound = continuation_bound(x, expr, origin is not None)

    def __call__(self, t: Ball) -> Ball:
        if self.origin is None:
            return self.f(t)
        distance = t.exp()
        return distance * self.f(distance)

    def place(self, point: Expr) -> Ball:
        if self.origin is None:
            return enclose(point)
        return enclose(self.side * (point - self.origin)).log()


class _Cell(NamedTuple):
    chart: _Chart
    low: Ball
    high: Ball
    depth: int


class _End:
    """What lies beyond the last cell, as t goes to `direction` times infinity."""

    def __init__(self, chart: _Chart, points: Sequence[Expr], direction: int) -> None:
        """It starts at the last of the points, with the step that led there."""
        self.chart, self.direction, self.t = chart, direction, chart.place(points[-1])
        step = abs(self.t - chart.place(points[-2])).real if points[1:] else _NAN
        self.step = float(step) if 0 < step < 1 else 1.0
        self.tries, self.rest, self.was_far = 0, _NAN, False


@lru_cache(maxsize=128)
def _gauss_rule(n: int, bits: int) -> list[tuple[Ball, Ball]]:
    """The positive nodes and their weights, for an even n."""
    return [arb.legendre_p_root(n, k, weight=True) for k in range(n // 2)]


def _by_gauss(cell: _Cell, n: int) -> Ball:
    check_work()
    centre, half, total = (cell.low + cell.high) / 2, (cell.high - cell.low) / 2, arb(0)
    for node, weight in _gauss_rule(n, ctx.prec):
        offset = half * node
        total += weight * (cell.chart(centre - offset) + cell.chart(centre + offset))
    return half * total


def _usual_degree(n: float) -> int:
    """The next of a few even degrees, so that the same rules serve again."""
    step = max(2, 2 ** (int(n).bit_length() - 3))
    return step * max(1, math.ceil(n / step))


class _Plan:
    """Cells that cover the range, each with a rule that is fine enough."""

    def __init__(self, beside: Ball, most_cells: int) -> None:
        #: A rough size of the integral of |f|, from the cells that are settled.
        self.size, self.share = beside, arb(2) ** (_SLACK - ctx.prec)
        self.most_cells, self.serial = most_cells, count()
        self.pending: list[tuple[float, int, Ball, _Cell]] = []
        self.ends: list[_End] = []
        self.rules: list[tuple[_Cell, int]] = []
        self.enclosed, self.error = arb(0), arb(0)

    def add(self, cell: _Cell) -> Ball:
        """Queue a cell by its size, as its middle shows it, and give that size."""
        check_work()
        value = cell.chart(((cell.low + cell.high) / 2).mid())
        number = next(self.serial)
        if number > self.most_cells or not current_ledger().certified:
            raise _NoProof
        size = (value * (cell.high - cell.low)).abs_lower() if value.is_finite() else arb(0)
        heapq.heappush(self.pending, (-log2(size), number, size, cell))
        return size

    def add_span(self, chart: _Chart, points: Sequence[Expr]) -> None:
        for low, high in pairwise([chart.place(point) for point in points][:: chart.side]):
            self.add(_Cell(chart, low, high, 0))

    def _cut(self, end: _End, size: Ball) -> None:
        """Add cells of doubling width, until what lies beyond them is proved negligible."""
        chart = end.chart

        def is_negligible(step: float) -> bool:
            value = chart((end.t + end.direction * step).mid())
            return not value.abs_lower() > size * self.share * _END_MARGIN

        while not end.rest <= size * self.share:
            if is_far := is_negligible(end.step):
                for _ in range(0 if end.was_far else _STEPS_BACK):
                    if not is_negligible(end.step * _STEP_BACK):
                        break
                    end.step *= _STEP_BACK
            t = (end.t + end.direction * end.step).mid()
            if not abs(t) < _FARTHEST_BITS * math.log(2) or end.tries >= _END_TRIES:
                raise _NoProof
            cut = t.exp().mid()
            t, last = cut.log(), end.t
            low, high = (last, t)[:: end.direction]
            size = size.max(self.add(_Cell(chart, low, high, 0)))
            end.t, end.step, end.rest, end.was_far = t, 2 * end.step, _NAN, is_far
            if is_far and end.direction * t > 0:
                limit = S.Infinity if end.direction > 0 else S.Zero
                bound = integral_bound(chart.expr, chart.x, limit, cut)
                if bound is None and (larger := _majorant(chart.expr)) is not None:
                    bound = integral_bound(larger, chart.x, limit, cut)
                end.tries, end.rest = end.tries + 1, _NAN if bound is None else bound.abs_upper()

    def _settles(self, cell: _Cell, size: Ball) -> bool:
        """Whether a rule, or the cell's enclosure, errs by little enough."""
        chart, tolerance = cell.chart, self.size.max(size) * self.share
        centre, half = (cell.low + cell.high) / 2, ((cell.high - cell.low) / 2).abs_upper()
        if not size > tolerance:
            whole = 2 * half * chart.bound(centre + arb(0, half), arb(0))
            if whole <= tolerance:
                self.error += whole
                return True
        for rho in _ELLIPSES if tolerance > 0 else ():
            span, height = half * (rho + 1 / rho) / 2, half * (rho - 1 / rho) / 2
            error = chart.bound(centre + arb(0, span), height) * half * 64 / (15 * (rho**2 - 1))
            nodes = 1 + max(log2(error) - log2(tolerance), 0) / (2 * math.log2(rho))
            if nodes <= ctx.prec / 2 + _SPARE_NODES:
                n = _usual_degree(nodes)
                self.rules.append((cell, n))
                self.error += error / arb(rho) ** (2 * n - 2)
                return True
        if cell.depth >= _SLIVER_DEPTH:
            value = chart(centre + arb(0, half)) * (cell.high - cell.low)
            if value.is_finite() and value.rad() <= tolerance:
                self.enclosed += value
                return True
        return False

    def complete(self) -> None:
        # The ends come first, by a size that may be too large, since they are likeliest to fail.
        size = max((size for *_, size, _ in self.pending), default=arb(0))
        for end in self.ends:
            self._cut(end, size.max(self.size))
        while self.pending:
            *_, size, cell = heapq.heappop(self.pending)
            middle = ((cell.low + cell.high) / 2).mid()
            if self._settles(cell, size):
                self.size += size
            elif cell.low < middle < cell.high and cell.depth < ctx.prec:
                self.add(_Cell(cell.chart, cell.low, middle, cell.depth + 1))
                self.add(_Cell(cell.chart, middle, cell.high, cell.depth + 1))
            else:
                raise _NoProof
            for end in () if self.pending else self.ends:
                self._cut(end, self.size / _END_MARGIN)

    def total(self) -> Ball:
        total = self.enclosed
        for cell, n in self.rules:
            part = _by_gauss(cell, n)
            if not part.rad() < self.size.max(part.abs_lower()) * self.share * _NOISY_CELL:
                with extra_precision(ctx.prec):
                    part = _by_gauss(cell, n)
            total += part
        return widened(total, sum((end.rest for end in self.ends), self.error))


def _is_regular(expr: Expr, x: Expr, end: Expr, other: Expr) -> bool:
    """Whether a formula is holomorphic at an end, and not only a hair's breadth round it."""
    at = enclose(end)
    if not at.is_finite():
        return False
    reach = (abs(enclose(other) - at) if enclose(other).is_finite() else abs(at) + 1) * 2.0**-40
    reach = reach if at.contains(0) else reach.min(abs(at) * 2.0**-40)
    return continuation_bound(x, expr, False)(at + arb(0, reach.upper()), reach).is_finite()


def _lay_out(plan: _Plan, expr: Expr, x: Expr, points: list[Expr]) -> None:
    """The first cells of a piece. Its inner points only say where the integrand changes."""
    is_regular = {side: _is_regular(expr, x, *points[::-side][:2]) for side in (-1, 1)}
    inner = points[(not is_regular[-1]) : len(points) - (not is_regular[1])] or [_inside(*points)]
    for side in (-1, 1):
        end, outward = points[::side][-1], inner[::side]
        if is_regular[side]:
            continue
        if end.is_infinite:
            origin, last = S.Zero, enclose(outward[-1])
            if not side * last > 0:
                scale = abs(last - enclose(outward[-2])) if outward[1:] else abs(last) + 1
                origin = midpoint(last - side * scale)
            plan.ends.append(_End(_Chart(expr, x, origin, side), outward, 1))
            continue
        chart = _Chart(expr, x, end, -side, is_near=True)
        plan.ends.append(_End(chart, outward, -1))
        # The points that crowd towards this end are evenly spread in its own variable.
        while outward[1:] and chart.place(outward[-2]) - chart.place(outward[-1]) > 1:
            plan.add_span(chart, outward[-2:][::side])
            outward.pop()
        inner = outward[::side]
    for a, b in pairwise(inner):
        side = 1 if enclose(a) > 0 else -1 if enclose(b) < 0 else 0
        is_wide = side and abs(log2(enclose(b) / enclose(a))) > math.log2(_WIDE_RATIO)
        plan.add_span(_Chart(expr, x, S.Zero, side) if is_wide else _Chart(expr, x), [a, b])


def _proved(expr: Expr, x: Expr, points: Sequence[End], beside: Ball) -> Ball:
    low, high = exactly(points[0]), exactly(points[-1])
    hints = [
        exactly(p) for p in points[1:-1] if not _FARTHEST_BITS < abs(log2(enclose(p))) < math.inf
    ]
    total = arb(0)
    for limit in (points[0], points[-1]):
        if not is_exact(limit):
            total = widened(total, ball_function([x], expr)(limit) * limit.rad())
    a, b = enclose(low), enclose(high)
    if not (total.is_finite() and a < b and current_ledger().certified):
        raise _NoProof

    def between(first: Expr, last: Expr, others: Any) -> list[Any]:
        a, b = enclose(first), enclose(last)
        balls = ((point, enclose(point)) for point in others)
        return ordered([first, last, *(p for p, at in balls if isinstance(at, arb) and a < at < b)])

    breaks = between(low, high, [*_roots(expr, x), *_steps(expr, x, low, high)])
    most = _LEAST_CELLS + _CELLS_PER_BIT * ctx.prec + _CELLS_PER_POINT * len([*breaks, *hints])
    plan = _Plan(beside, most)
    for first, last in pairwise(breaks):
        piece = _resolved(expr, x, first, last)
        if piece != 0:
            _lay_out(plan, piece, x, between(first, last, hints))
    plan.complete()
    total += plan.total()
    # A formula that cancels is left to the estimated rule, which computes such terms again.
    size = plan.size.max(total.abs_lower())
    if not (total.is_finite() and log2(total.rad()) <= log2(size) - _LEAST_SHARE * ctx.prec):
        raise _NoProof
    return total


def proved_integral(
    expr: Expr, x: Expr, points: Sequence[End], beside: Ball | int = 0
) -> Ball | None:
    """The integral of a formula from the first point to the last, or None if it is not proved.

    The points rise, and are exact numbers or balls. The inner ones only save work. If the result
    is to be added to `beside`, only the sum gets the working precision.
    """
    if ctx.prec > _MAX_BITS or not expr.free_symbols <= {x}:
        return None
    with new_ledger() as ledger:
        try:
            value = _proved(expr, x, points, acb(beside).abs_lower())
        except _NoProof:
            return None
    if not ledger.certified:
        return None
    note("Gauss quadrature with proved bounds", certified=True)
    current_ledger().absorb(ledger)
    return value


def is_proof_wanted() -> bool:
    """A proof is wasted on one of many values, or on a part of an answer that is estimated."""
    return not is_sweeping() and current_ledger().certified
