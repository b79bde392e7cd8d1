"""A claim as atoms and rays, each with a bound off the real line, and the majorant of a total.

A *ray* is a family's density from some point on, delayed, scaled and weighted. A window of the
density is one ray less another, so limits, layers, truncation and splices are all sums of rays. A
total's majorant is built as its transform is: a product for a sum, a mean for a mixture, and the
pgf for a compound. The page of proofs has the derivations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable
from functools import cache, lru_cache, partial, reduce
from itertools import pairwise
from operator import add, mul
from typing import Any, NamedTuple

import sympy as sp
from flint import acb, arb, ctx
from sympy import Expr, S, oo

from symrisk.aggregate.continuous.delay_expansion import moves_right
from symrisk.builders.algebra.affine import Affine
from symrisk.builders.algebra.compounds import Compound, is_count
from symrisk.builders.algebra.mixtures import Mixture
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.builders.covers.conditioning import Conditioned
from symrisk.builders.covers.payments import Payment
from symrisk.builders.covers.windows import mass
from symrisk.builders.functions.equilibrium import Equilibrium
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import exponential_terms
from symrisk.core.in_numbers import in_balls, number
from symrisk.core.nodes import generating
from symrisk.core.protocol import (
    DISC_FACTOR,
    RIGHT,
    atoms_of,
    has_density,
    mgf_bound,
    ray_bound,
    stored_pdf,
    support_of,
)
from symrisk.core.ripples import laws_in
from symrisk.core.transform_values import Y, piece_of_density, pieces_of
from symrisk.families.finite import common_step
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import Ball, ball_sum, is_half_right, log2
from symrisk.numeric.inversion.damping import SIZE_PRECISION, dyadic
from symrisk.numeric.node import NumericNode
from symrisk.numeric.ray_quadrature import proved_row
from symrisk.numeric.rising_precision import tightened
from symrisk.numeric.transform_quadrature import NoTransform
from symrisk.runtime.caching import cached_property
from symrisk.runtime.work import (
    FORMULA_GUARD,
    check_work,
    new_ledger,
    working_precision,
)
from symrisk.symbolic.conditions import at_most, fails, given, holds, larger, less, smaller
from symrisk.symbolic.held import for_numbers_only, gamma, substitute

_ANGLE = sp.Dummy("angle", positive=True)
_Z = sp.Dummy("z", zero=False)
_MAX_PARTS = 200  # atoms and rays of one claim
_MOST_BITS = 20_000  # that are added for a cdf that cancels near the least value
_MAX_SUMS = 400  # of delays, which are listed to find the gap round a point
_LOWEST, _HIGHEST = -30, 12  # half-octaves of rate*y, over which a damped mass is summed


class NoBound(Exception):
    """A law has a part that states no bound."""


@cache
def _damping_steps() -> list[Ball]:
    """The falls of exp(-t) from each half-octave of t to the next, the first from t = 0."""
    with working_precision(SIZE_PRECISION):
        heights = [(-(arb(2) ** (j / 2))).exp() for j in range(_LOWEST, _HIGHEST + 1)]
        return [a - b for a, b in pairwise([arb(1), *heights])]


@lru_cache(maxsize=64)
def _density(law: Distribution) -> Callable[[Ball], Ball]:
    """As a function of the distance from the least value."""
    start = support_of(law)[0]
    if next(laws_in(law), None) is None:
        with for_numbers_only():
            density = stored_pdf(law, start + Y)
    else:
        density = piece_of_density(law, start, oo)
    if density is None:
        raise NoTransform
    return ball_function([Y], density)


_in_balls = lru_cache(maxsize=256)(in_balls)


class FamilySector:
    """A family's density from `offset` past its least value, as `ray_quadrature` needs it."""

    def __init__(self, law: Distribution, offset: Expr) -> None:
        bound = ray_bound(law, _ANGLE)
        if bound is None:
            raise NoBound
        self.law, self.offset, self.bound, self.sector = law, offset, bound, number(bound.sector)
        self._factors = [ball_function([_ANGLE], part) for part in (bound.factor, bound.stretch)]
        self._tails: dict[tuple[float, int], Ball] = {}
        self._damped: dict[tuple[float, int], Ball] = {}

    def f(self, y: Ball) -> Ball:
        return _density(self.law)(y + enclose(self.offset) if self.offset else y)

    @cached_property
    def scale(self) -> Ball:
        return enclose(self.bound.scale).mid()

    def _chance(self, question: q.Question, r: Ball) -> Ball:
        """The cdf or sf of the law that dominates, at an exact distance from its least value."""
        start = support_of(self.bound.law)[0]
        f = _in_balls(question, self.bound.law)
        with new_ledger() as ledger:
            value = f(enclose(start) + r)
            if question is q.CDF and not is_half_right(value):
                value = tightened(
                    lambda: f(enclose(start) + r), guard=256, most_extra=_MOST_BITS, slack=48
                )
        # It may be remembered without its ledger, so an estimate must not pass for a bound.
        return value if ledger.certified else arb(0.5, 0.5)

    def _at(self, angle: Ball) -> tuple[Ball, Ball, Ball]:
        """The factor, the stretch, and the offset in the unit of the law that dominates."""
        factor, stretch = (f(angle) for f in self._factors)
        if self.offset != 0:
            factor = factor / angle.cos().max(arb(0))
        return factor, stretch, enclose(self.offset) / stretch

    def beyond(self, angle: Ball, r: Ball) -> Ball:
        factor, stretch, start = self._at(angle)
        point = start + (r if self.offset == 0 else r * angle.cos()) / stretch
        return factor * (self._chance(q.SF, point.lower()) if point > 0 else 1)

    def disc(self, angle: Ball) -> Ball | None:
        if self.offset == 0:
            return None if self.bound.disc is None else enclose(self.bound.disc)
        radius = enclose(self.offset) * angle.min(arb(0.5)).sin()
        while not self.within(angle, radius) < 1:  # a wide ball overstates a steep density
            check_work()
            radius /= 4
            if radius < enclose(self.offset) * 2.0**-40:
                raise NoTransform
        return radius

    def within(self, angle: Ball, r: Ball) -> Ball:
        if self.offset != 0:
            return r * abs(self.f(acb(arb(0, r), arb(0, r))))
        cdf = partial(self._chance, q.CDF)
        if self.bound.disc is None:
            factor, stretch, _ = self._at(angle)
            return factor * cdf((r / stretch).upper())
        return DISC_FACTOR * cdf(r.upper())

    def damped(self, angle: float, rate: Ball) -> Ball:
        """A bound on the integral of |f(y)| exp(-rate*|y|) along a ray at this angle."""
        factor, stretch, start = self._at(arb(angle))
        level = math.floor(2 * log2((rate * stretch).lower()) - 1e-6)
        if (angle, level) not in self._damped:
            shift = angle if self.offset != 0 else 0.0
            for j in range(_LOWEST - level, _HIGHEST + 1 - level):
                if (shift, j) not in self._tails:
                    self._tails[shift, j] = self._chance(q.SF, (start + arb(2) ** (j / 2)).upper())
            steps = enumerate(_damping_steps(), _LOWEST - level)
            lost = ball_sum(self._tails[shift, j] * step for j, step in steps)
            whole = self._chance(q.SF, start.lower()) if self.offset != 0 else 1
            self._damped[angle, level] = (factor * (whole - lost)).abs_upper()
        return self._damped[angle, level]


_sector = lru_cache(maxsize=256)(FamilySector)


class Term(NamedTuple):
    """weight * exp(-s*delay) * G(scale*s), where G is the transform of a `ray`.

    With a `pole` (t, n), G is 1/(s - t)**n instead. With neither it is 1, for an atom.
    """

    delay: Expr
    weight: Expr
    scale: Expr = S.One
    ray: FamilySector | None = None
    pole: tuple[Expr, Expr] | None = None


def _is_so(condition: Any) -> bool:
    """A term must not be left out because a comparison is undecided."""
    if holds(condition):
        return True
    if fails(condition):
        return False
    raise NoBound


def _window(law: Distribution, low: Expr, high: Expr) -> list[Term]:
    """The part of a law with low < X <= high."""
    first, last = support_of(law)
    if holds(less(high, first) | at_most(last, low) | at_most(high, low)):
        return []
    if not has_density(law):
        atoms = atoms_of(law, low, high)
        if atoms is None or len(atoms) > _MAX_PARTS:
            raise NoBound
        return _atoms_within(law, atoms, low, high)
    if isinstance(law, Compound | IndependentSum):
        raise NoBound
    if isinstance(law, Mixture):
        parts = ((_window(part, low, high), weight) for part, weight in law.components)
        return [term for terms, weight in parts for term in _moved(terms, weight=weight)]
    if isinstance(law, Affine) and holds(less(0, law.factor)):
        ends = [x if x.is_infinite else (x - law.offset) / law.factor for x in (low, high)]
        return _moved(_window(law.parent, *ends), law.factor, law.offset)
    if isinstance(law, Payment | Conditioned):
        ends = [larger(low + law.origin, law.lower), smaller(high + law.origin, law.upper)]
        terms = _moved(_window(law.parent, *ends), shift=-law.origin)
        if isinstance(law, Conditioned):
            return _moved(terms, weight=1 / mass(law.parent, law.lower, law.upper))
        atoms_ = (
            (S.Zero, q.CDF(law.parent, law.lower)),
            (law.upper - law.origin, q.SF(law.parent, law.upper)),
        )
        return terms + [
            Term(x, m) for x, m in atoms_ if m != 0 and _is_so(less(low, x) & at_most(x, high))
        ]
    if last is not oo or first is -oo or ray_bound(law, _ANGLE) is None:
        return _elementary(law, low, high)
    starts = [(larger(low, first), S.One), (high, S.NegativeOne)]
    return [Term(x, sign, ray=_sector(law, x - first)) for x, sign in starts if x is not oo]


def _elementary(law: Distribution, low: Expr, high: Expr) -> list[Term]:
    """A window of a density whose pieces are sums of powers times exponentials."""
    pieces, atoms = pieces_of(law), atoms_of(law, low, high)
    if pieces is None or atoms is None:
        raise NoBound
    terms = _atoms_within(law, atoms, low, high)
    for start, stop, density in pieces:
        a, b = larger(start, low), smaller(stop, high)
        for end, sign in ((a, 1), (b, -1)) if density != 0 and _is_so(less(a, b)) else ():
            if end is oo:
                continue
            parts = exponential_terms(substitute(density, {Y: Y + end - start}), Y)
            if parts is None or not all(t.is_real and holds(less(-1, k)) for _, k, t in parts):
                raise NoBound
            terms += [Term(end, sign * c * gamma(k + 1), pole=(t, k + 1)) for c, k, t in parts]
    return terms


def _atoms_within(law: Distribution, atoms: list[Expr], low: Expr, high: Expr) -> list[Term]:
    return [Term(x, q.PMF(law, x)) for x in atoms if _is_so(less(low, x) & at_most(x, high))]


def _moved(
    terms: list[Term], factor: Expr = S.One, shift: Expr = S.Zero, weight: Expr = S.One
) -> list[Term]:
    return [
        term._replace(
            delay=factor * term.delay + shift,
            weight=weight * term.weight,
            scale=factor * term.scale,
        )
        for term in terms
    ]


@lru_cache(maxsize=256)
def terms_of(law: Distribution) -> list[Term] | None:
    """A claim's transform, term by term."""
    try:
        with given(alone=True), q.recording():
            terms = _window(law, -oo, oo)
    except NoBound:
        return None
    is_usable = len(terms) <= _MAX_PARTS and all(holds(at_most(0, term.delay)) for term in terms)
    return terms if is_usable else None


@lru_cache(maxsize=16)
def _ray_row(ray: FamilySector, *line: Hashable) -> list[Ball]:
    """A place for a row. A total and one of its delays ask for the same."""
    return []


def rows_by_delay(terms: list[Term], a: Ball, step: Ball, indices: range) -> dict[Expr, list[Ball]]:
    """Each delay's G at a + i*step*k for each k, with a proved error near the working precision."""
    points = [acb(a, step * k) for k in indices]
    by_delay: dict[Expr, list[Ball]] = {}
    for delay, weight, scale, ray, pole in terms:
        size, unit = enclose(weight), enclose(scale)
        if ray is None:
            t, n = map(enclose, pole or (S.Zero, S.Zero))
            values = [size / (unit * s - t) ** n for s in points] if pole else [size] * len(points)
        else:
            bits = ctx.prec - FORMULA_GUARD + max(math.ceil(log2(size)), 0)
            line = a * unit, step * unit
            key = (dyadic(part) for ball in line for part in (ball, ball.rad()))
            if not (row := _ray_row(ray, *key, indices, bits)):
                with new_ledger() as ledger:
                    found = proved_row(ray, *line, indices, bits)
                if not ledger.certified:
                    raise NoTransform
                row[:] = found
            values = row if weight == 1 else [size * v for v in row]
        by_delay[delay] = [*map(add, by_delay[delay], values)] if delay in by_delay else values
    return by_delay


def row_of_terms(terms: list[Term], a: Ball, step: Ball, indices: range) -> list[Ball]:
    """The whole transform."""
    points, by_delay = [acb(a, step * k) for k in indices], rows_by_delay(terms, a, step, indices)
    totals = by_delay.pop(S.Zero, [acb(0)] * len(points))
    for delay, values in by_delay.items():
        lag = -enclose(delay)
        totals = [t + v * (s * lag).exp() for t, v, s in zip(totals, values, points, strict=True)]
    return totals


#: The sum of exp(-rate*d) |G(s)|, from the wedge's angle and frequency, and the rate. At the
#: angle 0, |G| stands for the variation of its measure, damped at the rate `frequency`.
_Size = Callable[[float, Ball, Ball], Ball]


class _Node(NamedTuple):
    size: _Size
    #: From a limit to the delays up to it, or None if they are many.
    delays: Callable[[Expr], set[Expr] | None]
    terms: list[Term]


def _sums(first: set[Expr] | None, second: set[Expr] | None, limit: Expr) -> set[Expr] | None:
    if first is None or second is None or len(first) * len(second) > 8 * _MAX_SUMS:
        return None
    found = {total for a in first for b in second if (total := a + b) <= limit}
    return found if len(found) <= _MAX_SUMS else None


def _with_zero(delays: set[Expr] | None) -> set[Expr] | None:
    return None if delays is None else delays | {S.Zero}


def _of_a_claim(terms: list[Term]) -> _Node:
    with working_precision(SIZE_PRECISION), new_ledger() as ledger:
        balls = [[enclose(x) for x in term[:3]] for term in terms]
    if not ledger.certified:
        raise NoBound
    latest: dict[Any, list[Ball]] = {}

    def size(angle: float, frequency: Ball, rate: Ball) -> Ball:
        frequency = frequency.lower()  # exact, as a key must be; its wedge holds the true one
        if (key := (angle, dyadic(frequency))) not in latest:
            latest.clear()
            latest[key] = [
                abs(weight) * _height(term, angle, frequency * scale)
                for term, (_, weight, scale) in zip(terms, balls, strict=True)
            ]
        return ball_sum(
            m * (-rate * d).exp() for m, (d, _, _) in zip(latest[key], balls, strict=True)
        )

    return _Node(size, lambda limit: {term.delay for term in terms}, terms)


def _height(term: Term, angle: float, frequency: Ball) -> Ball:
    if term.ray is not None:
        return term.ray.damped(angle, frequency * arb(angle).sin() if angle else frequency)
    if term.pole is None:
        return arb(1)
    t, n = map(enclose, term.pole)
    if not angle:
        return (frequency - t) ** -n if frequency > t else arb.pos_inf()
    return frequency.max(frequency * arb(angle).sin() - t * arb(angle).cos()) ** -n


def _of_a_compound(count: Distribution, claims: _Node) -> _Node:
    pgf, bound = generating(count, _Z), mgf_bound(count, RIGHT) or S.Zero
    if pgf.has(NumericNode):
        raise NoBound
    f, most = ball_function([_Z], pgf), support_of(count)[1]

    def size(angle: float, frequency: Ball, rate: Ball) -> Ball:
        z = claims.size(angle, frequency, rate).abs_upper().max(arb(2) ** -20)
        return abs(f(z)) if z.is_finite() and z.log() < enclose(bound) else arb.pos_inf()

    def delays(limit: Expr) -> set[Expr] | None:
        steps, found, taken = _with_zero(claims.delays(limit)), {S.Zero}, 0
        while taken < most and (more := _sums(found, steps, limit)) != found:
            if more is None:
                return None
            found, taken = more, taken + 1
        return found

    return _Node(size, delays, claims.terms)


def _of_ladder_heights(law: Equilibrium) -> _Node:
    parent, mean = _node(law.parent), q.MOMENT(law.parent, 1)
    own = terms_of(law)
    direct = None if own is None else _of_a_claim(own)

    def size(angle: float, frequency: Ball, rate: Ball) -> Ball:
        value = (1 + parent.size(angle, frequency, rate)) / (frequency * enclose(mean))
        return value if direct is None else value.min(direct.size(angle, frequency, rate))

    return _Node(size, lambda limit: _with_zero(parent.delays(limit)), parent.terms)


def _node(law: Distribution) -> _Node:
    if isinstance(law, Equilibrium):
        return _of_ladder_heights(law)
    if isinstance(law, Compound):
        return _of_a_compound(law.frequency, _node(law.claims))
    if (terms := terms_of(law)) is not None:
        return _of_a_claim(terms)
    if isinstance(law, Affine) and moves_right(law):
        inner, (_, factor, offset) = _node(law.parent), law.args

        def moved(angle: float, frequency: Ball, rate: Ball) -> Ball:
            unit = enclose(factor)
            return (
                inner.size(angle, frequency * unit, rate * unit) * (-rate * enclose(offset)).exp()
            )

        def places(limit: Expr) -> set[Expr] | None:
            found = inner.delays(limit / factor)
            return found and {factor * delay + offset for delay in found}

        return _Node(moved, places, [*_moved(inner.terms, factor), Term(offset, S.One)])
    if isinstance(law, IndependentSum | Mixture):
        return _of_several(law)
    if is_count(law):
        return _of_a_compound(law, _of_a_claim([Term(S.One, S.One)]))
    raise NoBound


def _of_several(law: IndependentSum | Mixture) -> _Node:
    nodes = [*map(_node, law.laws if isinstance(law, Mixture) else law.args)]

    def size(*wedge: Any) -> Ball:
        sizes = [node.size(*wedge) for node in nodes]
        if isinstance(law, Mixture):
            return ball_sum(map(mul, map(enclose, law.weights), sizes))
        return math.prod(sizes, start=arb(1))

    def delays(limit: Expr) -> set[Expr] | None:
        found = [node.delays(limit) for node in nodes]
        if isinstance(law, Mixture):
            return None if None in found else set().union(*found)  # type: ignore[arg-type]
        return reduce(lambda a, b: _sums(a, b, limit), found)

    return _Node(size, delays, [term for node in nodes for term in node.terms])


class TotalMajorant:
    """The `Majorant` of a law, or of its transform `without` the term of one delay."""

    def __init__(self, root: _Node, without: Expr | None = None) -> None:
        self.root, self.without = root, without
        self.size, self._delays = root.size, lru_cache(maxsize=8)(root.delays)
        rays = {(term.ray, term.scale) for term in root.terms if term.ray is not None}
        self.ray_count, self.sector = len(rays), min([math.pi, *(ray.sector for ray, _ in rays)])
        steps = [term.delay for term in root.terms if term.delay != 0]
        self.is_smooth = not steps
        is_rational = steps and all(step.is_Rational for step in steps)
        self._step = common_step(steps) if is_rational else None

    def may_be_delay(self, x: Expr) -> bool:
        return self._step is not None and bool((x / self._step).is_Integer)

    def gap(self, x: Ball) -> Ball:
        if self._step is None:
            return arb(0)
        limit = S(2) ** math.ceil(log2(x) + 0.5)
        if (delays := self._delays(limit)) is not None:
            return reduce(
                arb.min, [abs(x - enclose(delay)) for delay in delays - {self.without} | {limit}]
            )
        if self.without is not None:
            return enclose(self._step) - abs(x - enclose(self.without))
        place = x / enclose(self._step)
        return abs(place - (place.mid() + 0.5).floor()).min(0.5 - place.rad()) * enclose(self._step)


@lru_cache(maxsize=64)
def majorant_of(law: Distribution) -> TotalMajorant | None:
    """None if the law has a part that states no bound."""
    try:
        with given(alone=True), q.recording():
            return TotalMajorant(_node(law))
    except NoBound:
        return None
