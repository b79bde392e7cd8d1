"""A continuous mixture: each answer is the mean, over the parameter, of the conditional answer."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, ClassVar

import sympy as sp
from sympy import Basic, Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.landmarks import landmarks
from symrisk.core.law import LEFT, RIGHT, lowest
from symrisk.core.moments import is_finite
from symrisk.core.nodes import Expectation, is_open_in
from symrisk.core.sampling import draw
from symrisk.core.transforms import generating, transform
from symrisk.errors import SymriskError
from symrisk.families import Poisson
from symrisk.numeric.node import NumericNode
from symrisk.operations.building.conditional_draws import draws_given
from symrisk.operations.building.derived import within
from symrisk.operations.building.monotone import extremes, value_at
from symrisk.operations.building.parameters import (
    as_multiple,
    as_scale,
    as_shift,
    range_facts,
    readable,
)
from symrisk.operations.mixtures import every, union
from symrisk.symbolic.caching import cached_property
from symrisk.symbolic.conditions import at_most, cases, equal, given, holds, less, prune
from symrisk.symbolic.held import exp, substitute
from symrisk.symbolic.tidy import rename, tidy


class Mixed(Distribution):
    """The arguments are the conditional law, its bound parameter, and the parameter's law."""

    _name = "mix"
    _builder: ClassVar[Callable[..., Distribution]]

    @classmethod
    def _rebuild(cls, *args: Any) -> Any:
        return cls._builder(*args)

    @cached_property
    def _symbols(self) -> frozenset[Basic]:
        law, theta, mixing = self.args
        return frozenset((law.free_symbols - {theta}) | mixing.free_symbols)

    def _spelling(self) -> list[tuple[str | None, Any]]:
        law, theta, mixing = self.args
        name = readable("theta", self.free_symbols)
        return [(None, rename(law, {theta: name})), (None, name), (None, mixing)]

    def _conditionally(self, ask: Callable[..., Any], *args: Any) -> Any:
        """`ask(law, *args)` of the conditional law, for a parameter within its range."""
        law, theta, mixing = self.args
        own = [f for value, domain in law._ranges if value.has(theta) for f in domain.facts(value)]
        with given(*range_facts(mixing, theta), *([] if mixing._has_atoms else own)):
            return ask(law, *args)

    def _mean_of(self, value: Expr) -> Expr:
        """The mean over the parameter of a conditional answer, which may be infinite."""
        _, theta, mixing = self.args
        if theta not in value.free_symbols:
            return value

        def mean(body: Expr) -> Expr:
            return q.EXPECTATION(mixing, sp.Lambda(theta, body), -oo, oo)

        finite = is_finite(value)
        if finite is S.true:
            return mean(value)
        with given(finite):
            ordinary = prune(value)
        ordinary = ordinary.replace(
            lambda e: isinstance(e, sp.Piecewise) and e.args[-1].expr in (oo, -oo, S.NaN),
            lambda e: sp.Piecewise(*e.args[:-2], (e.args[-2].expr, True)),
        )
        signs = [end for end in (oo, -oo, S.NaN) if value.has(end)]
        if theta in finite.free_symbols:
            finite = equal(mean(sp.Piecewise((0, finite), (1, True))), 0)
        return cases((lambda: mean(ordinary), finite), (sp.Add(*signs), True))

    def _averaged(self, question: q.Question, *args: Any) -> Expr:
        return self._mean_of(self._conditionally(question, *args))

    def _closed(self, question: q.Question, *args: Any) -> Expr | None:
        """The average if it has a formula. If not, an open node of this law computes it."""
        value = self._conditionally(question, *args)
        hard = value.atoms(NumericNode)
        if args[-1].free_symbols:  # the place of a switch within the parameter's range is not known
            hard |= value.atoms(sp.core.relational.Relational, sp.floor)
        if any(self.args[1] in part.free_symbols for part in hard):
            return None
        value = self._mean_of(value)
        return None if is_open_in(value, self.args[2]) else value

    @cached_property
    def _atoms_move(self) -> bool:
        """Whether the place of some conditional atom depends on the parameter."""
        law, theta, _ = self.args
        if not law._has_atoms or self._conditionally(lambda law: law._is_integer_valued):
            return False
        places = self._conditionally(lambda law: law._atoms() or law._lattice())
        return places is None or any(theta in place.free_symbols for place in places)

    @property
    def _has_density(self) -> bool:
        return self.args[0]._has_density or (self._atoms_move and self.args[2]._has_density)

    @property
    def _has_atoms(self) -> bool:
        return self.args[0]._has_atoms and (not self._atoms_move or self._atoms() != [])

    @cached_property
    def _ends(self) -> tuple[Expr, Expr]:
        law, theta, mixing = self.args
        low, high = self._conditionally(lambda law: law._support())
        ends = mixing._support()
        return extremes(low, theta, *ends)[0], extremes(high, theta, *ends)[1]

    def _support(self) -> tuple[Expr, Expr]:
        return prune(self._ends[0]), prune(self._ends[1])

    def _lattice(self) -> tuple[Expr, Expr] | None:
        if self._conditionally(lambda law: law._is_integer_valued):
            return S.Zero, S.One
        lattice = self._conditionally(lambda law: law._lattice())
        return None if lattice is None or sp.Tuple(*lattice).has(self.args[1]) else lattice

    def _placed(self, points: list[Expr] | None, values: list[Expr] | None) -> list[Expr] | None:
        """Conditional points, with each of some values for the parameter."""
        theta = self.args[1]
        if points is None or (values is None and any(point.has(theta) for point in points)):
            return None
        found = [point for point in points if not point.has(theta)]
        found += [value_at(p, theta, v) for p in points if p.has(theta) for v in values or []]
        return within((point for point in found if point is not None), *self._support())

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        law, _, mixing = self.args
        if not law._has_atoms:
            return []
        if not (law._has_density or self._atoms_move) and self._lattice() is not None:
            return super()._atoms(low, high)
        points = self._conditionally(lambda law: law._atoms(low, high))
        if points is None and self._scale is not None and not mixing._has_atoms:
            return [S.Zero]
        return self._placed(points, mixing._atoms())

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        mixing = self.args[2]
        if not self._has_density:
            return []
        points = self._conditionally(lambda law: union([law._kinks(low, high), law._atoms()]))
        if points is None and not self._atoms_move:
            points = self._conditionally(lambda law: law._kinks(low, high))
        found = self._placed(points, union([mixing._atoms(), mixing._kinks()]))
        zero = [S.Zero] if holds(less(self._support()[0], 0)) else []  # a scale may shrink to 0
        return None if found is None else within([*found, *zero, *self._support()], -oo, oo)

    def _landmarks(self) -> list[Expr]:
        law, theta, mixing = self.args
        values, points = landmarks(mixing), []
        for index, value in enumerate(values):
            try:
                at = sp.floor(value) if theta.is_integer else value
                marks = landmarks(substitute(law, {theta: at}))
            except SymriskError:
                continue
            points += marks if index == len(values) // 2 else marks[len(marks) // 2 :][:1]
        return points

    @cached_property
    def _scale(self) -> tuple[Any, Expr] | None:
        with q.recording():
            return self._conditionally(as_scale, self.args[1])

    @cached_property
    def _shift(self) -> Any:
        with q.recording():
            return self._conditionally(as_shift, self.args[1])

    @property
    def _intensity(self) -> Expr | None:
        """The c of a conditional law Poisson(c * theta)."""
        law, theta, _ = self.args
        return as_multiple(law.args[0], theta) if isinstance(law, Poisson) else None

    def _at_the_ends(self) -> list[Any] | None:
        """The conditional laws at the ends of a bounded parameter's range, if both exist."""
        law, theta, mixing = self.args
        if not (mixing._is_bounded(LEFT) and mixing._is_bounded(RIGHT)):
            return None
        try:
            return [substitute(law, {theta: end}) for end in mixing._support()]
        except SymriskError:
            return None

    def _tail_index(self, side: int) -> Expr | None:
        law, theta, mixing = self.args
        if self._is_bounded(side):
            return oo
        if self._intensity is not None:
            return mixing._tail_index(RIGHT)
        if self._shift is not None:
            return lowest([self._shift._tail_index(side), mixing._tail_index(side)])
        if self._scale is not None:
            base, c = self._scale
            index = mixing._tail_index(RIGHT) if c > 0 else mixing._zero_index()
            return lowest([base._tail_index(side), None if index is None else index / abs(c)])
        index = self._conditionally(lambda law: law._tail_index(side))
        steady = index is not None and not index.has(theta) and self._at_the_ends() is not None
        return index if steady else None

    def _zero_index(self) -> Expr | None:
        if self._scale is None:
            return oo if self._is_integer_valued else super()._zero_index()
        (base, c), mixing = self._scale, self.args[2]
        index = mixing._zero_index() if c > 0 else mixing._tail_index(RIGHT)
        return lowest([base._zero_index(), None if index is None else index / abs(c)])

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        law, theta, mixing = self.args
        if (c := self._intensity) is not None:
            bound = mixing._mgf_bound(RIGHT)
            return bound if bound in (None, oo) else sp.log(1 + bound / c)
        if self._shift is not None:
            return lowest([self._shift._mgf_bound(side), mixing._mgf_bound(side)])
        bound = self._conditionally(lambda law: law._mgf_bound(side))
        if bound is None or bound.has(sp.Piecewise, NumericNode):
            return None
        least = extremes(bound, theta, *mixing._support())[0]
        return least if least == 0 or (least is not -oo and self._at_the_ends()) else None

    def _mgf_exists(self, t: Expr) -> Boolean | None:
        mixing = self.args[2]
        if (c := self._intensity) is not None:
            return S.true if holds(at_most(t, 0)) else mixing._mgf_exists(c * (exp(t) - 1))
        if self._shift is not None:
            return every([self._shift._mgf_exists(t), mixing._mgf_exists(t)])
        return super()._mgf_exists(t)

    def _pgf_exists(self, z: Expr) -> Boolean | None:
        c = self._intensity
        return super()._pgf_exists(z) if c is None else self.args[2]._mgf_exists(c * (z - 1))

    def _cdf(self, x: Expr) -> Expr | None:
        return self._closed(q.CDF, x)

    def _sf(self, x: Expr) -> Expr | None:
        return self._closed(q.SF, x)

    def _pdf(self, x: Expr) -> Expr | None:
        return None if self._atoms_move and self.args[2]._has_density else self._closed(q.PDF, x)

    def _pmf(self, x: Expr) -> Expr | None:
        return self._closed(q.PMF, x)

    def _moment(self, k: Expr) -> Expr:
        return tidy(self._averaged(q.MOMENT, k))

    def _factorial_moment(self, k: Expr) -> Expr | None:
        return self._averaged(q.FACTORIAL_MOMENT, k) if self._is_integer_valued else None

    def _expectation(self, g: sp.Lambda) -> Expr:
        return self._averaged(q.EXPECTATION, g, -oo, oo)

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._closed(q.UPPER_MOMENT, k, x)

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        return self._closed(q.LOWER_MOMENT, k, x)

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        if self._tail_index(RIGHT) is None and holds(less(0, k)) and self._is_nonnegative:
            finite = is_finite(q.MOMENT(self, k))
            if finite is S.false:
                return oo
        return self._closed(q.STOP_LOSS, k, d)

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        return self._closed(q.LIMITED_MOMENT, k, u)

    def _through_transform(self, value: Expr) -> Expr | None:
        """The mean of c * exp(t * theta) or of c * z**theta, with no conditions."""
        _, theta, mixing = self.args
        factor, rest = value.as_independent(theta, as_Add=False)
        rate, ratio = S.Zero, S.One
        for part in sp.Mul.make_args(rest):
            base, exponent = part.as_base_exp()
            slope = exponent.diff(theta)
            if base.has(theta) or slope.has(theta):
                return None
            factor *= base ** exponent.subs(theta, 0)
            if base is not S.Exp1 and slope == 1 and mixing._is_integer_valued:
                ratio *= base
            else:
                rate += slope * sp.log(base)
        if ratio != 1:
            return factor * generating(mixing, ratio * exp(rate))
        return factor * transform(mixing, -rate)

    def _laplace(self, s: Expr) -> Expr | None:
        if self._shift is not None:
            return transform(self._shift, s) * transform(self.args[2], s)
        return self._through_transform(self._conditionally(transform, s))

    def _pgf(self, z: Expr) -> Expr | None:
        value = self._conditionally(generating, z)
        if value.is_polynomial(self.args[1]) and value.count_ops() < 200:
            mean = self._mean_of(value)
            return None if is_open_in(mean, self.args[2]) else mean
        return self._through_transform(value)

    def _defining(self, node: Expr, rule: Any) -> Expr | None:
        _, theta, mixing = self.args
        linear = node.question in (q.CDF, q.SF, q.PMF, q.STOP_LOSS, q.LIMITED_MOMENT, q.LAPLACE)
        if not (linear or (node.question is q.PDF and not self._atoms_move)):
            return None
        body = sp.Lambda(theta, self._conditionally(node.question, *node.args[1:]))
        return Expectation._raw(mixing, body, -oo, oo)._definition()

    def _sample(self, size: int, rng: Any) -> Any:
        law, theta, mixing = self.args
        return draws_given(law, theta, draw(mixing, size, rng), rng)

    def _scaled(self, factor: Expr) -> Any:
        law, theta, mixing = self.args
        scaled = self._conditionally(lambda law: law._scaled(factor))
        return scaled and self._rebuild(scaled, theta, mixing)
