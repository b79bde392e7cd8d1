"""Laws from a force of mortality, or from a mean-excess function."""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.functions import growth
from symrisk.builders.functions.pieces import on_pieces, split
from symrisk.builders.functions.probes import Values, said, seems_to_diverge
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.protocol import LEFT, RIGHT
from symrisk.from_formula.antiderivatives import integral, neat
from symrisk.from_formula.formula_law import build, derived, positive_gaps
from symrisk.from_formula.recognition import named_hazard
from symrisk.from_formula.rounding import misses
from symrisk.from_formula.survivals import SurvivalLaw, unless_refuted
from symrisk.numeric.node import NumericNode
from symrisk.runtime.guard import guarded
from symrisk.symbolic.conditions import at_most, given, holds, less
from symrisk.symbolic.held import HeldExp, exp, power, product, substitute
from symrisk.symbolic.tidy import rename, tidy


@guarded
def from_hazard(h: Any, x: sp.Symbol, support: Any = (0, oo)) -> Distribution:
    """The law whose hazard (force of mortality) is h. Its integral must diverge.

    >>> import symrisk as sr
    >>> from sympy import symbols
    >>> x, k = symbols("x k", positive=True)
    >>> sr.from_hazard(k * x**2, x).sf(x)
    exp(-k*x**3/3)
    """
    return build(FromHazard, h, x, support)


@guarded
def from_mean_excess(e: Any, d: sp.Symbol, support: Any = (0, oo)) -> Distribution:
    """The law for which E[X - d | X > d] is e, at each d of the support.

    >>> import symrisk as sr
    >>> from sympy import Symbol
    >>> d = Symbol("d")
    >>> sr.from_mean_excess(500 + d / 2, d)
    Pareto(3, 1000)
    """
    return build(FromMeanExcess, e, d, support)


def _decay(force: Expr) -> Expr:
    """exp(-force), with its logarithms as powers."""
    if not force.has(sp.log) or force.has(NumericNode, sp.Piecewise):
        return exp(-force)
    powers, rest = [], []
    for term in sp.Add.make_args(sp.expand_mul(force)):
        logarithms = [factor for factor in sp.Mul.make_args(term) if isinstance(factor, sp.log)]
        if len(logarithms) == 1:
            base, n = logarithms[0].args[0], -term / logarithms[0]
            flip = n.could_extract_minus_sign() and sp.denom(base).is_Add
            powers.append(power(1 / base, -n) if flip else power(base, n))
        else:
            rest.append(term)
    if powers:
        return sp.Mul(*powers) * exp(-tidy(sp.Add(*rest)))
    # In (n*log(c) + ...)/log(c), which a second piece of Gompertz's law gives, SymPy makes c**n.
    is_nested = any(t.has(sp.log) for sum_ in force.atoms(sp.Add) - {force} for t in sum_.args)
    return exp(-sp.Add(*rest) if is_nested else -force)


class _IntegratedRate(SurvivalLaw):
    """A law that is built on exp(-integral of a rate), which must fall to 0."""

    #: Stretches (a, b, rate).
    _rates: Any

    @derived
    def _decays(self) -> Any:
        """Stretches (a, b, exp(-integral of the rate))."""
        x, before, pieces = self._x, S.Zero, []
        point = sp.Dummy(**x.assumptions0)
        for index, (a, b, rate) in enumerate(self._rates):
            if (
                rate.is_polynomial(x)
                and b is not oo
                and (force := self._tabled(rate, a, x)) is not None
            ):
                pieces.append((a, b, exp(-before - force)))
                before += self._at(force, b)
                continue
            with given(less(a, point), less(point, b)):
                force = neat(before + integral(rate, x, a, point, (a, b)))
            decay = unless_refuted(_decay(force), HeldExp(-force), point, a, b)
            pieces.append((a, b, rename(decay, {point: x})))
            if index + 1 < len(self._rates):
                before += integral(rate, x, a, b)
        return sp.Tuple(*pieces)

    @derived
    def _densities(self) -> Any:
        pairs = zip(self._hazards, self._survivals, strict=True)
        return sp.Tuple(
            *[(a, b, self._merged_on(product(h, sf), a, b)) for (a, b, h), (_, _, sf) in pairs]
        )

    def _needs(self) -> list[Expr]:
        x, (a, _, first), (_, b, last) = self._x, self._rates[0], self._rates[-1]
        finite = growth.is_integrable(last, x, b, RIGHT)
        conditions = [growth.is_integrable(first, x, a, LEFT), None if finite is None else ~finite]
        # As in the laws of Gompertz and Makeham, the c of c**x is above 1.
        growing = [p for p in last.atoms(sp.Pow) if p.base.is_Symbol and (p.exp / x).is_positive]
        return positive_gaps(conditions) + [p.base - 1 for p in growing if p.base != x]

    def _diverges(self, rate: Expr, end: Expr, side: int) -> bool:
        if not end.is_infinite and rate.is_polynomial(self._x):
            return False
        finite = growth.is_integrable(rate, self._x, end, side)
        return seems_to_diverge(rate, self._x, end, side) if finite is None else not finite

    def _check_rates(self, values: Values, name: str, mend: str) -> None:
        pieces = [[substitute(part, values) for part in piece] for piece in self._rates]
        for index, (a, b, rate) in enumerate(pieces):
            for end, side in ((a, LEFT), (b, RIGHT))[: 1 if index + 1 == len(pieces) else 2]:
                if self._diverges(rate, end, side):
                    raise self._refusal(
                        f"is not that of a law on this support: {name} has an infinite integral "
                        f"at {said(end)}, so nothing survives it; check the support",
                        values,
                    )
        if not self._diverges(pieces[-1][2], pieces[-1][1], RIGHT):
            whole = sp.Add(*[integral(rate, self._x, a, b) for a, b, rate in self._rates])
            raise self._refusal(
                f"is not that of a law: {name} integrates to {said(neat(whole))} over the support, "
                f"but the integral must diverge, {mend}"
            )

    def _hazard_limit(self, degree: int) -> Expr | None:
        size = growth.growth(self._hazards[-1][2], self._x, oo, RIGHT)
        return None if size is None else growth.by_order(size, S(degree))

    def _is_close_to(self, target: Expr) -> bool:
        """Whether the hazard differs from a target by something integrable up to oo."""
        x, terms = self._x, sp.Add.make_args(self._hazards[-1][2])
        large = [t for t in terms if growth.is_integrable(t, x, oo, RIGHT) is not S.true]
        return growth.is_integrable(sp.together(sp.Add(*large) - target), x, oo, RIGHT) is S.true

    def _tail_index(self, side: int) -> Expr | None:
        index = super()._tail_index(side)
        if index is None and side == RIGHT and (limit := self._hazard_limit(-1)) is not None:
            if limit is oo:
                return oo
            # The moment at the index diverges if the hazard is close enough to index/x.
            if limit.is_positive and self._is_close_to(limit / self._x):
                return limit
        return index

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        bound = super()._stated_mgf_bound(side)
        return self._hazard_limit(0) if bound is None and side == RIGHT else bound


class FromHazard(_IntegratedRate):
    _name, _noun = "from_hazard", "hazard"
    _question = q.HAZARD
    _jumps = ()

    @property
    def _rates(self) -> Any:
        return self._stretches

    _hazards = _rates

    @property
    def _survivals(self) -> Any:
        return self._decays

    def _check_at(self, values: Values) -> None:
        self._check_sign(
            self._stretches, values, "is {0} at {1}, but it must not be negative; check the support"
        )
        self._check_rates(values, "it", "or some lives would never end")

    def _simplest(self) -> Distribution:
        (low, high, hazard), *others = self._stretches
        named = None if others or (low, high) != (0, oo) else named_hazard(self._x, hazard)
        return named or super()._simplest()


class FromMeanExcess(_IntegratedRate):
    _name, _noun = "from_mean_excess", "mean excess"
    _question = staticmethod(lambda law, d: q.MEAN_EXCESS(law, 1, d))

    def _without_rounding(self) -> Expr:
        formula, x, low = self._with_joints_closed(), self._variable, self.args[1]
        if low is -oo:
            return formula
        # Where the hazard starts at 0, the slope starts at -1 exactly.
        first = split(formula, x, *self.args[1:3])[0][2]
        slope = substitute(first.diff(x), {x: low})
        return formula / -slope if slope.is_Rational and misses(slope, -S.One) else formula

    @derived
    def _stretches(self) -> Any:
        pieces = list(super()._stretches)
        return sp.Tuple(*(pieces[:-1] if len(pieces) > 1 and pieces[-1][2] == 0 else pieces))

    @derived
    def _rates(self) -> Any:
        if self.args[1] is -oo:
            raise self._refusal("needs a support with a finite start, as in support=(0, oo)")
        for a, b, e in self._stretches:
            if e == 0:
                raise self._refusal(f"is 0 from {said(a)} to {said(b)}, but it must be positive")
        return sp.Tuple(*[(a, b, 1 / e) for a, b, e in self._stretches])

    @derived
    def _hazards(self) -> Any:
        x = self._x
        return sp.Tuple(*[(a, b, tidy((1 + e.diff(x)) / e)) for a, b, e in self._stretches])

    @derived
    def _first_value(self) -> Expr:
        a, _, e = self._stretches[0]
        return self._limit(e, a, LEFT)

    @derived
    def _survivals(self) -> Any:
        pairs = zip(self._stretches, self._decays, strict=True)
        return sp.Tuple(
            *[
                (a, b, self._neat(self._merged_on(self._first_value * decay / e, a, b)))
                for (a, b, e), (_, _, decay) in pairs
            ]
        )

    def _check_at(self, values: Values) -> None:
        x = self._x
        self._check_sign(
            self._stretches, values, "is {0} at {1}, but it must be positive; check the support"
        )
        self._check_sign(
            [(a, b, 1 + e.diff(x)) for a, b, e in self._stretches],
            values,
            "falls faster than the deductible rises: 1 plus its slope is {0} at {1}, "
            "but it must not be negative",
        )
        self._check_rates(values, "its reciprocal", "or the stop-loss would not fall to 0")
        first = substitute(self._first_value, values)
        if holds(at_most(first, 0)) or first is oo:
            raise self._refusal(f"starts at {said(first)}, but it must be positive and finite")
        self._check_jumps(values, "jumps down at {1}, which gives the mass {0}")

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        pieces = self._inside(self._decays)
        if k != 1:
            return None
        return on_pieces(pieces, d, lambda i: self._first_value * self._at(pieces[i][2], d))

    def _moment(self, k: Expr) -> Expr | None:
        return self.args[1] + self._first_value if k == 1 else super()._moment(k)


def first_mean_excess(law: FromMeanExcess) -> Expr:
    """The user's function at the start of its range."""
    return law._first_value
