"""Laws from a cdf, a survival function, a hazard or a mean-excess function."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import sympy as sp
from flint import arb
from sympy import Expr, S, oo

from symrisk.builders.functions import growth
from symrisk.builders.functions.pieces import on_pieces, split
from symrisk.builders.functions.probes import Values, is_zero_throughout, peaks, said, vanishes
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.protocol import LEFT, RIGHT
from symrisk.errors import PrecisionError
from symrisk.from_formula.antiderivatives import neat
from symrisk.from_formula.counts import from_steps
from symrisk.from_formula.formula_law import Written, build, derived
from symrisk.from_formula.piecewise import PiecewiseLaw, first_formula
from symrisk.from_formula.rounding import glued, joined
from symrisk.from_formula.shapes import log_slope, shape_of
from symrisk.numeric.backends.arb_backend import ball_function
from symrisk.numeric.balls import midpoint
from symrisk.numeric.estimates import rests_on
from symrisk.numeric.node import NumericNode
from symrisk.numeric.roots import solve_monotone
from symrisk.numeric.trials import agree_between
from symrisk.runtime.guard import guarded
from symrisk.runtime.work import OutOfWork, working_precision
from symrisk.symbolic.conditions import by_branch, given, holds, less
from symrisk.symbolic.held import HeldExp, power, substitute

_LIMIT_BITS = 200  # only 0 and 1 are right as limits, so a rough look will do
_LANDMARK_BITS = 40  # a landmark need only be near its place
_LEVELS = (sp.Rational(99, 100), S.Half, sp.Rational(1, 100), sp.Rational(1, 10**6))


@guarded
def from_cdf(F: Any, x: sp.Symbol, support: Any = (0, oo)) -> Distribution:
    """The law whose cdf is F on the support. Jumps become atoms, one at the start included.

    >>> import symrisk as sr
    >>> from sympy import Piecewise, Symbol
    >>> x = Symbol("x")
    >>> X = sr.from_cdf(Piecewise((0.2 + x / 200, x < 100), (1, True)), x)
    >>> X.pmf(0), X.pmf(100), X.mean()
    (1/5, 3/10, 55)
    """
    return from_steps(F, x, support, rising=True) or build(FromCdf, F, x, support)


@guarded
def from_sf(S: Any, x: sp.Symbol, support: Any = (0, oo)) -> Distribution:
    """The law whose survival function is S on the support. Jumps become atoms.

    >>> import symrisk as sr
    >>> from sympy import Symbol, sqrt
    >>> x = Symbol("x")
    >>> sr.from_sf(sqrt(1 - x / 100), x, support=(0, 100)).mean()
    200/3
    """
    return from_steps(S, x, support, rising=False) or build(FromSf, S, x, support)


def growing_bases(sf: Expr, x: Expr) -> list[Expr]:
    """c - 1 for each c**x within an exponent: as in Gompertz's law, it is taken to be positive."""
    inner = sp.Tuple(*[part.args[0] for part in sf.atoms(sp.exp, HeldExp)])
    powers = (part.as_base_exp() for part in inner.atoms(sp.Pow))
    bases = {base for base, exponent in powers if exponent.diff(x).is_positive}
    slopes = (part.args[0].diff(x) for part in inner.atoms(sp.exp, HeldExp))
    bases |= {c.args[0] for slope in slopes for c in slope.atoms(sp.log) if (slope / c).is_positive}
    return [base - 1 for base in bases if base.is_Symbol and base != x]


def unless_refuted(form: Expr, plain: Expr, x: Expr, a: Expr, b: Expr) -> Expr:
    """A rewritten form, or the plain one if the two differ on (a, b)."""
    if form == plain or plain.has(NumericNode):  # a trial of an open integral takes too long
        return form
    return plain if agree_between(form, plain, x, a, b) is False else form


def merged(expr: Expr, x: Expr, a: Expr, b: Expr) -> Expr:
    """A product on (a, b), with the powers of each base combined if that is shorter."""
    with given(less(a, x), less(x, b)):
        forms = sp.powsimp(shape_of(expr, x).rebuilt()), sp.powsimp(expr)
    return unless_refuted(min(forms, key=sp.count_ops), expr, x, a, b)


class SurvivalLaw(PiecewiseLaw):
    """A subclass gives `_survivals`: stretches (a, b, survival function)."""

    _survivals: Any

    @derived
    def _densities(self) -> Any:
        x = self._x
        slopes = ((a, b, self._merged_on(-sf.diff(x), a, b)) for a, b, sf in self._survivals)
        return sp.Tuple(*[(a, b, self._neat(f)) for a, b, f in slopes])

    def _merged_on(self, expr: Expr, a: Expr, b: Expr) -> Expr:
        return expr if self._is_table and b is not oo else merged(expr, self._x, a, b)

    @derived
    def _hazards(self) -> Any:
        x, rows = self._x, []
        for (a, b, sf), (_, _, f) in zip(self._survivals, self._densities, strict=True):
            if self._is_table and b is not oo:
                rows.append((a, b, S.Zero if f == 0 else f / sf))
                continue
            with given(less(a, x), less(x, b)):
                forms = (S.Zero,) if f == 0 else (neat(-log_slope(sf, x)), f / sf)
            rows.append((a, b, unless_refuted(min(forms, key=sp.count_ops), forms[-1], x, a, b)))
        return sp.Tuple(*rows)

    def _hazard(self, x: Expr) -> Expr:
        pieces = self._inside(self._hazards)
        return on_pieces(pieces, x, lambda i: self._at(pieces[i][2], x))

    def _limit(self, sf: Expr, end: Expr, side: int) -> Expr:
        value = growth.limit_at(sf, self._x, end, side)
        if value is None and end.is_infinite and sf.free_symbols == {self._x}:
            with working_precision(_LIMIT_BITS):
                far = ball_function([self._x], sf)(side * arb(2) ** 2**14).real
                rests_on("a numerical limit")
                nearest = [n for n in (0, 1) if abs(far - n) < 1e-9]
                value = S(nearest[0]) if nearest else midpoint(far) if far.is_finite() else None
        if value is None:
            raise self._refusal(
                f"has no limit at {said(end)} that can be found; "
                "give its symbols signs, as in Symbol('a', positive=True)"
            )
        return value

    @derived
    def _jumps(self) -> Any:
        pieces = self._survivals
        starts = [self._limit(sf, a, LEFT) if a is not -oo else S.One for a, _, sf in pieces]
        stops = [self._limit(sf, b, RIGHT) if b is not oo else S.Zero for _, b, sf in pieces]
        points = [pieces[0][0], *(b for _, b, _ in pieces)]
        steps = zip(points, [S.One, *stops], [*starts, S.Zero], strict=True)
        masses = ((point, self._neat(before - after)) for point, before, after in steps)
        return sp.Tuple(*[pair for pair in masses if not vanishes(pair[1])])

    def _check_jumps(self, values: Values, complaint: str) -> None:
        for point, mass in self._jumps:
            if holds(less(mass := substitute(mass, values), 0)):
                where = said(substitute(point, values))
                raise self._refusal(complaint.format(said(mass), where), values)

    def _landmarks(self) -> list[Expr]:
        x = self._x
        if not any(sf.has(NumericNode) for _, _, sf in self._survivals):
            return super()._landmarks()
        found = [p for a, b, f in self._stretches if f.has(x) for p in peaks(f, x, a, b)]
        with working_precision(_LANDMARK_BITS), suppress(OutOfWork, PrecisionError):
            sf = ball_function([x], self._sf(x))
            for level in _LEVELS:
                root = solve_monotone(sf, level, *self._support(), rising=False)
                found += [midpoint(root)] if root.is_finite() else []
        return found

    def _sf(self, x: Expr) -> Expr:
        pieces = self._inside(self._survivals)
        return on_pieces(pieces, x, lambda i: self._at(pieces[i][2], x))

    def _cdf(self, x: Expr) -> Expr:
        return by_branch(lambda sf: 1 - sf, self._sf(x))

    def _area(self, k: Expr, side: int, point: Expr | None) -> Expr:
        """The integral of k x**(k - 1) S(x) over the support, or one side of a point."""
        weight = k * power(self._x, k - 1)
        return self._over(self._survivals, weight, side, point, quick=True, atoms=False)

    def _by_parts(self, k: Expr, side: int, point: Expr | None) -> Expr | None:
        low = self._support()[0]
        if low is -oo or not holds(less(0, k)):
            return None
        start = S.Zero if low == 0 else power(low, k)
        if point is None:
            return start + self._area(k, side, None)
        edge = power(point, k) * self._sf(point)
        return self._area(k, side, point) + (edge if side == RIGHT else start - edge)

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        by_area = first_formula(lambda: self._area(k, RIGHT, d)) if k == 1 else None
        return super()._stop_loss(k, d) if by_area is None else by_area

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        if self._support()[0] != 0 or not holds(less(0, k)):
            return None
        return first_formula(lambda: self._area(k, LEFT, u))


class FromSf(SurvivalLaw):
    _name, _noun = "from_sf", "survival function"
    _question = q.SF

    @staticmethod
    def _converted(value: Expr) -> Expr:
        """From the user's function to the survival function, and back."""
        return value

    @derived
    def _survivals(self) -> Any:
        return sp.Tuple(*[(a, b, self._converted(f)) for a, b, f in self._stretches])

    def _needs(self) -> list[Expr]:
        _, end, sf = self._survivals[-1]
        gaps = growing_bases(sf, self._x) if end is oo else []
        return gaps if gaps and growth.proved_limit(sf, self._x, oo, RIGHT) is None else []

    def _without_rounding(self) -> Expr:
        return self._with_joints_closed(S.One, S.Zero)

    def _check_end(self, sf: Expr, wanted: Expr, end: Expr, values: Values) -> None:
        if not is_zero_throughout(substitute(sf, values) - wanted):
            mend = "check the formula"
            if not end.is_infinite:
                mend = "check the support, or write the last jump in a Piecewise"
            raise self._refusal(
                f"ends with {said(self._converted(sf))} at {said(end)}, "
                f"not with {self._converted(wanted)}; {mend}"
            )

    def _check_at(self, values: Values) -> None:
        pieces, (low, high) = self._survivals, self.args[1:3]
        hint = "; give the range where the formula holds as support="
        way = "rise" if self._converted(S.One) == 1 else "fall"
        self._check_sign(self._stretches, values, "is {0} at {1}, which is below 0" + hint)
        complements = [(a, b, 1 - f) for a, b, f in self._stretches]
        self._check_sign(complements, values, "is above 1 at {1}: 1 minus it is {0}" + hint)
        self._check_sign(
            self._densities, values, f"must not {way}, but gives the density {{0}} at {{1}}" + hint
        )
        if low is -oo:
            self._check_end(self._limit(pieces[0][2], low, LEFT), S.One, low, values)
        last = self._limit(pieces[-1][2], high, RIGHT)
        if high is not oo and self._formula.has(sp.Piecewise, sp.Heaviside, sp.floor):
            beyond = (self._at(self._formula, high + gap) for gap in (0, S(10) ** -40))
            if any(self._converted(substitute(value, values)) == 0 for value in beyond):
                last = S.Zero
        self._check_end(last, S.Zero, high, values)
        self._check_jumps(values, f"must not {way}, but gives the mass {{0}} at {{1}}")


class FromCdf(FromSf):
    _name, _noun = "from_cdf", "cdf"
    _question = q.CDF

    @staticmethod
    def _converted(value: Expr) -> Expr:
        return 1 - value

    def _without_rounding(self) -> Expr:
        # Near 1, only the survival function tells a small atom from rounding.
        x, cdf = self._variable, Written._without_rounding(self)
        pieces = [(a, b, 1 - f) for a, b, f in split(cdf, x, *self.args[1:3])]
        formulas = joined(pieces, x, S.One, S.Zero)
        return cdf if formulas is None else glued(cdf, x, pieces, [1 - f for f in formulas])

    def _cdf(self, x: Expr) -> Expr:
        pieces = self._inside(self._stretches)
        return on_pieces(pieces, x, lambda i: self._at(pieces[i][2], x))
