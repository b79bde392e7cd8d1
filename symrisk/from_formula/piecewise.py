"""A law whose density is known stretch by stretch, with atoms between the stretches."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.functions import growth
from symrisk.builders.functions.closed_expectations import terms_of, termwise_integral
from symrisk.builders.functions.pieces import on_pieces, order_as_written, split
from symrisk.builders.functions.probes import Values, bulk, negative_point, peaks, said
from symrisk.core.breaks import MAX_TERMS_WRITTEN
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import applied
from symrisk.core.protocol import LEFT, RIGHT, is_nonnegative, lowest
from symrisk.core.transforms import is_zero
from symrisk.families.discrete import from_rows
from symrisk.from_formula.antiderivatives import closed_integral, neat
from symrisk.from_formula.density_transforms import laplace_of_elementary, laplace_of_piece
from symrisk.from_formula.formula_law import FormulaLaw, derived, positive_gaps
from symrisk.from_formula.recognition import named_density
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.node import NumericNode
from symrisk.numeric.trials import checked_inverse
from symrisk.runtime.caching import cached_property
from symrisk.symbolic.conditions import (
    NoFormula,
    at_most,
    by_branch,
    cases,
    equal,
    given,
    holds,
    less,
)
from symrisk.symbolic.held import HeldExp, exp, power, substitute
from symrisk.symbolic.tidy import is_provably_zero

_SWITCHES = (sp.Piecewise, sp.Abs, sp.Min, sp.Max, sp.Heaviside, sp.sign, sp.floor, sp.ceiling)
#: A law of more stretches is a table. No one reads its formulas, so they are not made neat.
_MAX_NEAT = 10


def _needed(value: Expr | None) -> Expr:
    if value is None:
        raise NoFormula
    return value


def first_formula(*attempts: Callable[[], Expr | None]) -> Expr | None:
    for attempt in attempts:
        try:
            return _needed(attempt())
        except NoFormula:
            continue
    return None


def _is_plainly_nonnegative(f: Expr, x: Expr, a: Expr, b: Expr) -> bool:
    """Whether it is a line, or a constant and an exponential, that is not negative at its ends."""
    terms = None if a.is_infinite or b.is_infinite else terms_of(f, x)
    if terms is None or not all(
        c.is_number and c.is_real and t.is_real for (_, t), c in terms.items()
    ):
        return False
    varying = [(u, t) for u, t in terms if (u, t) != (0, 0)]
    if len(varying) > 1 or not all(u == 0 or (u, t) == (1, 0) for u, t in varying):
        return False
    return all(holds(at_most(0, substitute(f, {x: end}))) for end in (a, b))


class PiecewiseLaw(FormulaLaw):
    """A subclass gives `_densities`, and `_jumps` if there can be atoms."""

    #: Stretches (a, b, density) that cover the range.
    _densities: Any

    #: Pairs (point, mass).
    _jumps: Any = ()

    @derived
    def _stretches(self) -> Any:
        """The user's formula, stretch by stretch."""
        return sp.Tuple(*split(self._formula, self._variable, *self.args[1:3]))

    @cached_property
    def _is_table(self) -> bool:
        return len(self._stretches) > _MAX_NEAT

    @cached_property
    def _areas(self) -> dict[Any, Expr]:
        """The integrals over whole stretches of a table, which every point shares."""
        return {}

    def _neat(self, expr: Expr) -> Expr:
        return expr if self._is_table else neat(expr)

    def _tabled(self, f: Expr, a: Expr, b: Expr) -> Expr | None:
        """In a table, the integral of powers times exponentials, which needs no search or trial."""
        return termwise_integral(f, self._x, a, b) if self._is_table else None

    def _ordering(self) -> list[Expr]:
        return order_as_written(self._formula, self._variable, *self.args[1:3])

    def _needs(self) -> list[Expr]:
        return positive_gaps(
            growth.is_integrable(f, self._x, end, side)
            for a, b, f in self._densities
            for end, side in ((a, LEFT), (b, RIGHT))
        )

    def _check_sign(self, pieces: Any, values: Values, reason: str) -> None:
        """Refuse a formula that is negative somewhere. `reason` takes the value and the point."""
        for piece in pieces:
            a, b, f = (substitute(part, values) for part in piece)
            if f.has(S.NaN, S.ComplexInfinity, oo, -oo) and not f.has(sp.Piecewise, NumericNode):
                raise self._refusal(f"is not finite from {said(a)} to {said(b)}", values)
            if self._is_table and _is_plainly_nonnegative(f, self._variable, a, b):
                continue
            point = negative_point(f, self._variable, a, b)
            if point is not None:
                value = substitute(f, {self._variable: point})
                if value.evalf(15).is_extended_real is False:
                    reason = "is not real at {1}; give the range where it holds as support="
                    value = S.Zero
                raise self._refusal(reason.format(said(value), said(point)), values)

    def _compared_ranges(self) -> list[tuple[Expr, Expr]]:
        return [piece[:2] for piece in self._stretches]

    def _simplest(self) -> Distribution:
        if not self._has_density:
            return from_rows(self._jumps)
        if self._has_atoms or len(self._live) > 1:
            return self
        return named_density(self._x, *self._live[0]) or self

    # Shape.

    @property
    def _live(self) -> list[Any]:
        return [piece for piece in self._densities if piece[2] != 0]

    @property
    def _has_density(self) -> bool:
        return bool(self._live)

    @property
    def _has_atoms(self) -> bool:
        return bool(self._jumps)

    @derived
    def _ends(self) -> Any:
        held = {end for piece in self._live for end in piece[:2]} | {p for p, _ in self._jumps}
        line = [end for piece in self._densities for end in piece[:2] if end in held]
        return sp.Tuple(line[0], line[-1])

    def _support(self) -> tuple[Expr, Expr]:
        return self._ends.args

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr]:
        return [point for point, _ in self._jumps]

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr]:
        return list(
            dict.fromkeys(e for piece in self._live for e in piece[:2] if not e.is_infinite)
        )

    def _landmarks(self) -> list[Expr]:
        few = len(self._live) <= 4
        return [
            point
            for a, b, f in self._live
            if not (self._is_table and _is_plainly_nonnegative(f, self._x, a, b))
            for find in ((peaks, bulk) if few or a.is_infinite or b.is_infinite else (peaks,))
            for point in find(f, self._x, a, b)
        ]

    def _outermost(self, side: int) -> Expr:
        return self._densities[-1 if side == RIGHT else 0][2]

    def _tail_index(self, side: int) -> Expr | None:
        if self._is_bounded(side):
            return oo
        return growth.moment_index(self._outermost(side), self._x, side * oo, side)

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        return growth.decay_rate(self._outermost(side), self._x, side)

    def _mgf_exists(self, t: Expr) -> Any:
        return growth.mgf_condition(self, self._outermost, self._x, t)

    @property
    def _finite_at_mgf_bound(self) -> bool:  # type: ignore[override]
        return growth.is_finite_at_bound(self)

    def _zero_index(self) -> Expr | None:
        indices = []
        for a, b, f in self._live:
            if not holds(less(0, a) | less(b, 0)):
                if not holds(at_most(a, 0) & at_most(0, b)):
                    return None
                sides = [side for side, end in ((LEFT, b), (RIGHT, a)) if end != 0]
                indices += [growth.moment_index(f, self._x, S.Zero, side) for side in sides]
        return lowest(indices)

    # Formulas.

    def _pdf(self, x: Expr) -> Expr:
        pieces = self._inside(self._densities)
        return on_pieces(pieces, x, lambda i: self._at(pieces[i][2], x))

    def _inside(self, pieces: Any) -> list[Any]:
        """The stretches that lie within the support."""
        low, high = self._support()
        first = next(i for i, piece in enumerate(pieces) if piece[0] == low)
        last = next(i for i, piece in enumerate(pieces) if piece[1] == high)
        return list(pieces[first : last + 1])

    def _pmf(self, x: Expr) -> Expr:
        return cases(*[(mass, equal(x, point)) for point, mass in self._jumps], (0, True))

    def _over(
        self, pieces: Any, weight: Expr, side: int, point: Expr | None, quick: bool, atoms: bool
    ) -> Expr:
        """The integral of weight times the pieces: on one side of a point, or of all of them."""
        x, pieces = self._x, self._inside(pieces)
        numeric = not self.free_symbols and weight.free_symbols <= {x}

        def part(index: int, a: Expr, b: Expr) -> Expr:
            low, high, f = pieces[index]
            if (value := self._tabled(weight * f, a, b)) is not None:
                return value
            if len(pieces) > MAX_TERMS_WRITTEN and high is not oo and not (atoms and weight == 1):
                raise NoFormula  # quadrature is quicker than a search and a trial for each piece
            return _needed(closed_integral(weight * f, x, a, b, (low, high), quick))

        def whole(index: int) -> Expr:
            key = weight, pieces[index], quick
            if not (self._is_table and numeric):
                return part(index, *pieces[index][:2])
            if key not in self._areas:
                self._areas[key] = part(index, *pieces[index][:2])
            return self._areas[key]

        def added(terms: list[Expr], held: Callable[[Expr], bool]) -> Expr:
            terms += [m * self._at(weight, p) for p, m in self._jumps if atoms and held(p)]
            return by_branch(self._neat, sp.Add(*terms))

        if point is None:
            return added([whole(i) for i in range(len(pieces))], lambda p: True)

        def from_piece(index: int) -> Expr:
            a, b, _ = pieces[index]
            others = range(index + 1, len(pieces)) if side == RIGHT else range(index)
            terms = [whole(i) for i in others]
            terms.append(part(index, point, b) if side == RIGHT else part(index, a, point))
            later = {piece[1] for piece in pieces[index:]} if self._jumps else set()
            return added(terms, lambda p: (p in later) == (side == RIGHT))

        return on_pieces(pieces, point, from_piece)

    def _weighted(self, weight: Expr, side: int, point: Expr | None, quick: bool) -> Expr:
        return self._over(self._densities, weight, side, point, quick, atoms=True)

    def _partial(self, k: Expr, side: int, point: Expr | None) -> Expr | None:
        """E[X**k] on one side of a point, or in all."""
        if not (is_nonnegative(self) or (k.is_Integer and k >= 0)):
            return None
        weight = power(self._x, k)
        return first_formula(
            lambda: self._by_parts(k, side, point),
            lambda: self._weighted(weight, side, point, True),
            lambda: self._weighted(weight, side, point, False),
        )

    def _by_parts(self, k: Expr, side: int, point: Expr | None) -> Expr | None:
        """The same from the survival function, for a law that has one."""
        return None

    def _cdf(self, x: Expr) -> Expr | None:
        return self._partial(S.Zero, LEFT, x)

    def _sf(self, x: Expr) -> Expr | None:
        return self._partial(S.Zero, RIGHT, x)

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        if not (k.is_Integer and 0 < k <= 4):
            return None
        return first_formula(lambda: self._weighted((self._x - d) ** k, RIGHT, d, True))

    def _moment(self, k: Expr) -> Expr | None:
        if not is_nonnegative(self) and None in (self._tail_index(LEFT), self._tail_index(RIGHT)):
            return None  # the sign of a divergence would be unknown
        if k.is_odd and self._is_symmetric:
            return S.Zero
        return self._partial(k, RIGHT, None)

    @derived
    def _is_symmetric(self) -> bool:
        x, pieces = self._x, self._live
        pairs = list(zip(pieces, reversed(pieces), strict=True))
        if self._has_atoms or any(one[0] != -other[1] for one, other in pairs):
            return False
        return all(is_provably_zero(one[2] - self._at(other[2], -x)) for one, other in pairs)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._partial(k, RIGHT, x)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._partial(k, LEFT, x)

    def _quantile(self, p: Expr) -> Expr | None:
        if self._has_atoms or len(self._live) > 1:
            return None
        (low, high), x = self._support(), sp.Dummy(**self._x.assumptions0)
        with given(less(low, x), less(x, high)):
            sf = self._sf(x)
            if sf is None or sf.has(NumericNode):
                return None
            if isinstance(sf, sp.exp | HeldExp):
                return checked_inverse(-sf.args[0], x, -sp.log(1 - p), low, high)
            return checked_inverse(sf, x, 1 - p, low, high, rising=False)

    def _expectation(self, g: sp.Lambda) -> Expr | None:
        body = applied(g, self._x)
        if body.is_polynomial(self._x) or body.has(sp.I) or body.as_base_exp()[0] == self._x:
            return None
        if kinks(body, self._x) not in ([], [0] * is_nonnegative(self)) or body.has(*_SWITCHES):
            return None
        value = first_formula(lambda: self._weighted(body, RIGHT, None, True))
        return None if value is None or value.has(oo, S.NaN, S.ComplexInfinity) else value

    def _laplace(self, s: Expr) -> Expr | None:
        terms = [mass * exp(-s * point) for point, mass in self._jumps]
        for a, b, f in self._live:
            term = laplace_of_elementary(f, self._x, a, b, s) if self._is_table else None
            with given(less(a, self._x), less(self._x, b)):
                terms.append(laplace_of_piece(f, self._x, a, b, s) if term is None else term)
        if None in terms:
            return None
        return cases((S.One, is_zero(s)), (lambda: sp.Add(*terms), True))


def stretches_of(law: PiecewiseLaw) -> sp.Tuple:
    """The user's formula in the variable of `typed_formula`: a start, an end and a piece each."""
    return law._stretches
