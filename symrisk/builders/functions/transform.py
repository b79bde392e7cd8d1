"""The law of g(X). The builder splits g into parts that are continuous and strictly monotone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo

from symrisk.builders.algebra.mixtures import Mixture, mixed
from symrisk.builders.counts.discretization import discretize
from symrisk.builders.covers.conditioning import conditioned
from symrisk.builders.covers.windows import is_nil, mass
from symrisk.builders.derived import numeric_table, within
from symrisk.builders.functions.closed_expectations import terms_of
from symrisk.builders.functions.monotone import limit_at, proved_direction, value_at
from symrisk.builders.functions.named_transforms import known_image
from symrisk.builders.mixing.random_parameter import readable
from symrisk.core import questions as q
from symrisk.core.asking import with_facts
from symrisk.core.breaks import in_order
from symrisk.core.direct_methods import mean_of
from symrisk.core.distribution import Distribution, as_law
from symrisk.core.domains import REAL, Ranged
from symrisk.core.expectations import applied
from symrisk.core.in_numbers import WithFormula, X
from symrisk.core.landmarks import landmarks
from symrisk.core.moments import VARIABLE
from symrisk.core.nodes import OpenNode
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    atoms_of,
    has_atoms,
    has_density,
    is_finite_at_mgf_bound,
    is_integer_valued,
    is_nonnegative,
    kinks_of,
    lowest,
    mgf_bound,
    support_of,
    tail_index,
    zero_index,
)
from symrisk.core.questions import Method, method, route
from symrisk.core.sampling import draw
from symrisk.core.structure import Named, recognised
from symrisk.errors import ParameterError, PrecisionError
from symrisk.families import Constant, Discrete
from symrisk.families.discrete import mapped
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.balls import Ball
from symrisk.numeric.estimates import remembered, rests_on
from symrisk.numeric.implicit import Root
from symrisk.numeric.lambdify import array_function
from symrisk.numeric.refinement import rough
from symrisk.numeric.trials import agree_between, checked_inverse
from symrisk.runtime.guard import guarded
from symrisk.symbolic import bounded_sympy
from symrisk.symbolic.conditions import (
    Facts,
    at_most,
    by_branch,
    cases,
    current_facts,
    equal,
    fails,
    given,
    holds,
    less,
    prune,
)
from symrisk.symbolic.exact import exact, shown
from symrisk.symbolic.held import exp, substitute

_GRID = 96  # points at which g is tried, if it is not proved monotone
_SOLVE_CALLS = 400_000  # SymPy's budget of function calls for the turning points of g


@guarded
def transform(X: Any, g: Any, x: Any) -> Distribution:
    """The law of g(X), for an expression g in the symbol x that is monotone where X lies.

    >>> import symrisk as sr
    >>> from sympy import Symbol, exp, sqrt
    >>> x = Symbol("x")
    >>> sr.transform(sr.Normal(0, 1), exp(x), x)
    LogNormal(0, 1)
    >>> sr.transform(sr.Exponential(rate=1), 5 * sqrt(x), x)
    Weibull(2, scale=5)
    """
    law = as_law(X, "X")
    if not isinstance(x, sp.Symbol):
        raise ParameterError(f"x is {str(x)[:60]!r}; it must be the symbol in which g is written")
    g = exact(g, "g")
    if x not in g.free_symbols and any(symbol.name == x.name for symbol in g.free_symbols):
        raise ParameterError(f"g has another symbol named {x}, with other assumptions; pass that")
    return _rebuilt(law, substitute(g, {x: VARIABLE}))


def _rebuilt(law: Distribution, g: Expr) -> Distribution:
    ranged = [(symbol, REAL) for symbol in g.free_symbols - {VARIABLE}]
    return with_facts(_simplified, [law, g], ranged)


def _refusal(law: Distribution, g: Expr, fault: str) -> ParameterError:
    typed = g.xreplace({VARIABLE: sp.Symbol("x", real=True)})
    return ParameterError(f"g is {shown(typed)}, which for {str(law)[:80]} {fault}")


def _real_value(law: Distribution, g: Expr, point: Expr) -> Expr:
    value = value_at(g, VARIABLE, point)
    if value is None or value.has(oo, -oo) or value.is_extended_real is False:
        where = shown(
            point
            if point.free_symbols or point.count_ops() < 2 and len(str(point)) < 12
            else point.n(6)
        )
        raise _refusal(
            law, g, f"has no finite real value at {where}; truncate the law, or change g"
        )
    return value


def _simplified(law: Distribution, g: Expr) -> Distribution:
    if isinstance(law, Transformed):
        return _simplified(law.parent, substitute(g, {VARIABLE: law.g.expr}))
    table = law if isinstance(law, Discrete) else numeric_table(law)
    if table is not None:
        return mapped(table, lambda value: _real_value(law, g, value))
    low, high = support_of(law)
    relation = at_most if has_atoms(law) else less
    with given(relation(low, VARIABLE), relation(VARIABLE, high)):
        g = prune(g.rewrite([sp.Heaviside, sp.sign], sp.Piecewise))
    if not g.has(VARIABLE) or low == high:
        return Constant(substitute(g, {VARIABLE: low}))
    if g.has(sp.floor, sp.ceiling, sp.Mod, sp.frac):
        return _rounded(law, g)
    cuts = [c for c in kinks(g, VARIABLE) if not holds(at_most(c, low) | at_most(high, c))]
    points = in_order([low, *cuts, high])
    if points is None or (points[0], points[-1]) != (low, high):
        raise _refusal(law, g, "changes formula at points of unknown order; give them numbers")
    pieces = [_Piece(law, g, a, b) for a, b in pairwise(points)]
    _check_joints(law, g, pieces)
    if all(piece.formula == g for piece in pieces) and pieces[0].sign:
        for end in (low, high):
            if not is_nil(q.PMF(law, end)):
                _real_value(law, g, end)
        return _strictly_monotone(law, g, pieces[0].sign)
    return mixed(part for piece in pieces for part in piece.parts())


def _strictly_monotone(law: Distribution, g: Expr, sign: int) -> Distribution:
    x = sp.Dummy(positive=True) if is_nonnegative(law) else sp.Dummy(real=True)
    plain = Transformed._raw(law, sp.Lambda(VARIABLE, g), S(sign))
    known = known_image(law, substitute(g, {VARIABLE: x}), x)
    if known is not None and (not g.diff(VARIABLE).has(VARIABLE) or _is_image(known, plain)):
        return recognised(known, plain)
    if not (slope := g.diff(VARIABLE)).has(VARIABLE):
        return slope * law + g.subs(VARIABLE, 0)
    if isinstance(law, Mixture):
        return mixed((_simplified(part, g), weight) for part, weight in law.components)
    return plain


def _is_image(known: Distribution, plain: Any) -> bool:
    """Whether no trial denies that a law has as much above g(x) as the parent has beyond x."""
    law, x, y = plain.parent, sp.Dummy(real=True), sp.Dummy(real=True)
    with q.recording():
        theirs, ours = q.SF(known, y), (q.SF if plain._sign > 0 else q.CDF)(law, x)
    if has_atoms(law) or theirs.has(OpenNode) or ours.has(OpenNode):
        return True
    moved = sp.Subs(theirs, y, substitute(plain._g, {VARIABLE: x}))
    return agree_between(moved, ours, x, *support_of(law)) is not False


def _rounded(law: Distribution, g: Expr) -> Distribution:
    """A function of one floor or ceiling, such as of the whole years that a life lasts."""
    steps = [part for part in g.atoms(sp.floor, sp.ceiling) if part.has(VARIABLE)]
    whole = sp.Dummy(real=True)
    outer = g.xreplace(dict.fromkeys(steps[:1], whole))
    inner = None if outer.has(VARIABLE) else _simplified(law, steps[0].args[0])
    if inner is not None and is_integer_valued(inner):
        return _simplified(inner, outer.xreplace({whole: VARIABLE}))
    down = inner is not None and isinstance(steps[0], sp.floor)
    if inner is None or not is_nonnegative(inner) or (down and has_atoms(inner)):
        raise _refusal(
            law,
            g,
            "is a step function of a kind that is not handled; take the ceiling of "
            "something non-negative, or its floor if it has no atoms",
        )
    count = discretize(inner, 1, "upper" if down else "lower")
    return _simplified(count, outer.xreplace({whole: VARIABLE}))


@route("whole steps", "g is a function of one floor or ceiling, which is a count")
def over_steps(law: Distribution, g: sp.Lambda, low: Expr, high: Expr) -> Expr | None:
    steps = [part for part in g.expr.atoms(sp.floor, sp.ceiling) if part.has(*g.variables)]
    if len(steps) != 1 or not has_density(law) or (low, high) != (-oo, oo):
        return None
    whole = sp.Dummy(real=True)
    outer = g.expr.xreplace({steps[0]: whole})
    if outer.has(*g.variables):
        return None
    try:
        count = _rebuilt(law, substitute(steps[0], {g.variables[0]: VARIABLE}))
    except ParameterError:
        return None
    return q.EXPECTATION(count, sp.Lambda(VARIABLE, outer.xreplace({whole: VARIABLE})), low, high)


class _Piece:
    """The part of g between two neighbouring points at which it may change formula."""

    def __init__(self, law: Distribution, g: Expr, low: Expr, high: Expr) -> None:
        self.law, self.g, self.low, self.high = law, g, low, high
        with given(less(low, VARIABLE), less(VARIABLE, high)):
            self.formula = prune(g)
            self.sign = self._direction()

    def _grid(self) -> list[Expr]:
        a, b = self.low, self.high
        shares = [sp.Rational(j, _GRID) for j in range(1, _GRID)]
        reach = [sp.Rational(9, 7) ** j for j in range(-_GRID // 2, _GRID // 2)]
        if a.is_infinite or b.is_infinite:
            centre = b if a.is_infinite and not b.is_infinite else S.Zero if a.is_infinite else a
            points = [centre + side * step for step in reach for side in (1, -1)]
        else:
            points = [a + (b - a) * share for share in shares]
        marks = [] if self.law.free_symbols else landmarks(self.law)
        return in_order([x for x in (*points, *marks) if holds(less(a, x) & less(x, b))]) or []

    def _direction(self) -> int:
        g, ends = self.formula, sp.Tuple(self.low, self.high)
        if not g.has(VARIABLE):
            return 0
        if sign := proved_direction(g, VARIABLE, self.low, self.high):
            return sign
        if ends.free_symbols or g.free_symbols != {VARIABLE}:
            raise _refusal(
                self.law,
                self.g,
                "is not known to be monotone; declare the signs of the "
                "symbols, as in Symbol('a', positive=True), or give them numbers",
            )
        return self._direction_on_a_grid(g.diff(VARIABLE))

    def _direction_on_a_grid(self, slope: Expr) -> int:
        points = self._grid()
        roots = bounded_sympy.solve(slope, VARIABLE, _SOLVE_CALLS) or []
        for root in [sp.Rational(r.n(20)) for r in roots if r.is_real]:
            near = (root + side * (abs(root) or 1) / S(10**9) for side in (1, -1))
            points += [x for x in near if holds(less(self.low, x) & less(x, self.high))]
        signs, previous = set(), None
        for point in in_order(points) or []:
            try:
                value = rough(_real_value(self.law, self.g, point))
                rate = rough(substitute(slope, {VARIABLE: point}))
            except PrecisionError:
                continue
            if not hasattr(value, "sgn") or not hasattr(rate, "lower") or value.imag != 0:
                raise _refusal(
                    self.law, self.g, "is not always real; truncate the law, or change g"
                )
            gaps = [rate] if previous is None else [rate, value - previous]
            signs |= {1 if gap > 0 else -1 for gap in gaps if gap > 0 or gap < 0}
            if len(signs) > 1:
                raise _not_monotone(self.law, self.g, point)
            previous = value
        return signs.pop() if signs else 0

    def parts(self) -> list[tuple[Any, Expr]]:
        """Laws and weights for the values of g on this piece and at its right end."""
        law, low, high = self.law, self.low, self.high
        found: list[tuple[Distribution, Expr]] = []
        if low == support_of(law)[0] and not is_nil(chance := q.PMF(law, low)):
            found.append((Constant(_real_value(law, self.g, low)), chance))
        chance = q.PMF(law, high)
        if not is_nil(chance) and not holds(
            equal(value := _real_value(law, self.g, high), self.end(1))
        ):
            return [*found, (Constant(value), chance), *self._before_the_jump()]
        if not is_nil(chance := mass(law, low, high)):
            inside = conditioned(law, low, high, S.Zero)
            found.append((_simplified(inside, self.formula), chance))
        return found

    def _before_the_jump(self) -> list[tuple[Any, Expr]]:
        """The piece without the atom at its right end, where g already has its next value."""
        law, low, high = self.law, self.low, self.high
        chance = mass(law, low, high) - q.PMF(law, high)
        if is_nil(chance):
            return []
        if not self.sign:
            return [(Constant(self.formula), chance)]
        inside = -conditioned(-conditioned(law, low, high, S.Zero), -high, oo, S.Zero)
        return [(_simplified(inside, self.formula), chance)]

    def end(self, side: int) -> Expr:
        """The limit of g at the left (-1) or the right (1) end."""
        value = limit_at(self.formula, VARIABLE, self.high if side > 0 else self.low, -side)
        return S.NaN if value is None else value


def _not_monotone(law: Distribution, g: Expr, point: Expr) -> ParameterError:
    where = point if point.free_symbols else f"{float(point):.4g}"
    return _refusal(
        law,
        g,
        f"is not monotone: it turns near {where}; transform each monotone part of "
        "the law, from truncate, and join the results with mixture",
    )


def _check_joints(law: Distribution, g: Expr, pieces: list[_Piece]) -> None:
    signs = {pieces[0].sign} - {0}
    for before, after in pairwise(pieces):
        left, right = before.end(1), after.end(-1)
        if S.NaN not in (left, right):
            signs |= {s for s in (1, -1) if fails(at_most(s * right, s * left))}
        signs |= {after.sign} - {0}
        if len(signs) > 1 or S.NaN in (left, right):
            raise _not_monotone(law, g, after.low)


def _index_of_term(law: Distribution, u: Expr, t: Expr, end: Expr, side: int) -> Expr | None:
    """The order from which the moments of X**u * exp(t*X) diverge, at one end of the law."""
    if not end.is_infinite:
        if end != 0 or holds(at_most(0, u)):
            return oo
        index, speed = zero_index(law), -u
    elif holds(less(side * t, 0)) or (t == 0 and holds(at_most(u, 0))):
        return oo
    elif t == 0:
        index, speed = tail_index(law, side), u
    elif holds(at_most(0, u)) and not is_finite_at_mgf_bound(law):
        index, speed = mgf_bound(law, side), side * t
    else:
        return None
    if index is None or not holds(less(0, speed)):
        return None
    return by_branch(lambda value: value if value is oo else value / speed, index)


@remembered(512)
def _images_of_ends(law: Transformed, facts: Facts) -> tuple[Expr, Expr]:
    (low, high), g = support_of(law.parent), law._g
    first, last = limit_at(g, VARIABLE, low, 1), limit_at(g, VARIABLE, high, -1)
    if first is None or last is None or holds(at_most(*(last, first)[:: law._sign])):
        raise ParameterError(f"the range of {law} cannot be found; truncate the law first")
    if not (law.free_symbols or proved_direction(g, VARIABLE, low, high)):
        rests_on("a check of monotonicity on a grid")
    return first, last


class Transformed(Distribution):
    """The law of g(parent). A third argument is 1 if g rises, and -1 if it falls."""

    parent = Named[Distribution]()
    g = Named[sp.Lambda]()

    _name = "transform"
    _snaps_to_lattice = False

    @classmethod
    def _rebuild(cls, *args: Any) -> Distribution:
        return _rebuilt(args[0], applied(args[1], VARIABLE))

    def _own_ranges(self) -> list[Ranged]:
        return [(symbol, REAL) for symbol in self.g.free_symbols]

    def _spelling(self) -> list[tuple[str | None, Any]]:
        x = readable("x", self.free_symbols)
        return [(None, self.parent), (None, self._g.xreplace({VARIABLE: x})), (None, x)]

    @property
    def _g(self) -> Expr:
        return applied(self.g, VARIABLE)

    @property
    def _sign(self) -> int:
        return int(self.args[2])

    @property
    def _has_density(self) -> bool:
        return has_density(self.parent)

    @property
    def _has_atoms(self) -> bool:
        return has_atoms(self.parent)

    @property
    def _ends(self) -> tuple[Expr, Expr]:
        """g at the parent's least and greatest value."""
        return _images_of_ends(self, current_facts() if self.free_symbols else frozenset())

    def _support(self) -> tuple[Expr, Expr]:
        low, high = self._ends[:: self._sign]
        return prune(low), prune(high)

    def _forward(self, x: Expr) -> Expr:
        known = dict(zip(support_of(self.parent), self._ends, strict=True))
        return by_branch(lambda at: known[at] if at in known else applied(self.g, at), x)

    def _back(self, y: Expr) -> Expr:
        """The x with g(x) = y, for a y in the support."""
        law, sign = self.parent, self._sign
        low, high = support_of(law)
        if y in self._ends:
            return low if y == self._ends[0] else high
        x = sp.Dummy(positive=True) if is_nonnegative(law) else sp.Dummy(real=True)
        with given(less(low, x), less(x, high)):
            root = checked_inverse(sign * applied(self.g, x), x, sign * y, low, high)
        if root is None:
            root = Root(sp.Lambda(VARIABLE, sign * self._g), low, high, sign * y)
        if not has_atoms(law) or root.free_symbols or root.is_Rational:
            return root
        near = sp.Rational(root.evalf(25))  # at an atom, only the atom itself settles the tie
        slack = (abs(near) + 1) / S(10**15)
        atoms = atoms_of(law, near - slack, near + slack) or []
        return next((a for a in atoms if holds(equal(self._forward(a), y))), root)

    def _pulled(self, ask: Callable[[Expr], Expr], y: Expr) -> Expr:
        """A formula in the parent's value, at the one that g takes to y."""
        x, (low, high) = self._back(y), support_of(self.parent)
        relation = at_most if self._has_atoms else less
        with given(*([] if x in (low, high) else [relation(low, x), relation(x, high)])):
            return ask(x)

    def _carried(self, points: Callable[..., Any], low: Expr, high: Expr) -> list[Expr] | None:
        first, last = self._support()
        if holds(less(high, first) | less(last, low)):
            return []
        a = self._back(low) if holds(less(first, low)) else -self._sign * oo
        b = self._back(high) if holds(less(high, last)) else self._sign * oo
        found = points(*(a, b)[:: self._sign])
        return None if found is None else within(map(self._forward, found), -oo, oo)

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        return self._carried(partial(atoms_of, self.parent), low, high) if self._has_atoms else []

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        found = self._carried(partial(kinks_of, self.parent), low, high)
        if found is None or not self._has_density:
            return found
        slope = self._g.diff(VARIABLE)
        flat = kinks(sp.Abs(slope, evaluate=False), VARIABLE) if slope.is_polynomial() else []
        inner = within([*kinks(self._g, VARIABLE), *flat], *support_of(self.parent)) or []
        return within([*found, *map(self._forward, inner), *self._support()], -oo, oo)

    def _landmarks(self) -> list[Expr]:
        return [self._forward(x) for x in landmarks(self.parent)]

    def _tail_index(self, side: int) -> Expr | None:
        if self._is_bounded(side):
            return oo
        law, outward = self.parent, side * self._sign
        terms = terms_of(applied(self.g, x := sp.Dummy(positive=True)), x) or {}
        end = support_of(law)[outward == RIGHT]
        indices = [_index_of_term(law, u, t, end, outward) for u, t in terms]
        return lowest(indices) if terms else None

    def _side_of(self, y: Expr, side: int, g: Expr) -> Expr:
        """E[g; g(X) > y] for RIGHT, and E[g; g(X) <= y] for LEFT, where g is in `VARIABLE`."""
        law, upper = self.parent, side * self._sign > 0

        def at(x: Expr) -> Expr:
            if g == 1:
                value = (q.SF if upper else q.CDF)(law, x)
            else:
                value = q.EXPECTATION(
                    law, sp.Lambda(VARIABLE, g), *((x, oo) if upper else (-oo, x))
                )
            if self._sign > 0 or (chance := q.PMF(law, x)) == 0:
                return value
            return value - side * chance * substitute(g, {VARIABLE: x})

        return self._pulled(at, y)

    def _cdf(self, x: Expr) -> Expr:
        return self._side_of(x, LEFT, S.One)

    def _sf(self, x: Expr) -> Expr:
        return self._side_of(x, RIGHT, S.One)

    def _pdf(self, x: Expr) -> Expr:
        if x in self._ends and self._back(x).is_infinite:
            return S.NaN  # the question takes the limit
        slope = self._sign * self._g.diff(VARIABLE)
        return self._pulled(
            lambda at: q.PDF(self.parent, at) / substitute(slope, {VARIABLE: at}), x
        )

    def _pmf(self, x: Expr) -> Expr:
        open_ends = [
            y for y, at in zip(self._ends, support_of(self.parent), strict=True) if at.is_infinite
        ]
        return cases(
            *[(0, equal(x, y)) for y in open_ends],
            (lambda: self._pulled(lambda at: q.PMF(self.parent, at), x), True),
        )

    def _power(self, k: Expr) -> Expr:
        x = sp.Dummy(positive=True) if is_nonnegative(self.parent) else VARIABLE
        return sp.powdenest(applied(self.g, x) ** k).xreplace({x: VARIABLE})

    def _moment(self, k: Expr) -> Expr:
        return q.EXPECTATION(self.parent, sp.Lambda(VARIABLE, self._power(k)), -oo, oo)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr:
        return self._side_of(x, RIGHT, self._power(k))

    def _lower_moment(self, k: Expr, x: Expr) -> Expr:
        return self._side_of(x, LEFT, self._power(k))

    def _stop_loss(self, k: Expr, d: Expr) -> Expr:
        return self._side_of(d, RIGHT, (self._g - d) ** k)

    def _expectation(self, g: sp.Lambda) -> Expr:
        return q.EXPECTATION(self.parent, sp.Lambda(VARIABLE, applied(g, self._g)), -oo, oo)

    def _at_level(self, same: q.Question, mirror: q.Question, p: Expr) -> Expr:
        law = self.parent
        return self._forward(same(law, p) if self._sign > 0 else mirror(law, 1 - p))

    def _quantile(self, p: Expr) -> Expr:
        return self._at_level(q.QUANTILE, q.RIGHT_QUANTILE, p)

    def _right_quantile(self, p: Expr) -> Expr:
        return self._at_level(q.RIGHT_QUANTILE, q.QUANTILE, p)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        return array_function((VARIABLE,), self._g)(draw(self.parent, size, rng))

    def _methods(self) -> Sequence[Method]:
        return (_mean_over_the_parent,)


@method("mean over the parent", q.LAPLACE)
def _mean_over_the_parent(law: Transformed, s: Any) -> Ball:
    """It needs neither the inverse of g, nor a lattice for the atoms of g(X)."""
    g = ball_function([VARIABLE], law._g)
    discount = WithFormula(
        lambda x: (-enclose(s) * g(x)).exp(),
        lambda s: exp(-s * substitute(law._g, {VARIABLE: X})),
        s,
    )
    return mean_of(law.parent, discount)
