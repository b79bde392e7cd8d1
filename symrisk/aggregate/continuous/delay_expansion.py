"""A law's transform as a sum of exp(-s*d) * G(s), over the delays d up to a limit.

A density that changes formula at d is its first formula, continued past d, plus the
difference of the two from d on. Sums and compounds multiply such expansions. The split
is exact. A G is a formula where the difference is a sum of powers times exponentials, and otherwise
a quadrature, whose error is estimated.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import pairwise
from operator import or_
from typing import NamedTuple

import sympy as sp
from flint import acb
from sympy import Expr, S

from symrisk.builders.algebra.affine import Affine
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.mixtures import Mixture
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.builders.functions.equilibrium import Equilibrium
from symrisk.core import questions as q
from symrisk.core.breaks import breaks
from symrisk.core.distribution import Distribution
from symrisk.core.expectations import exponential_terms
from symrisk.core.nodes import generating
from symrisk.core.protocol import (
    MAX_ATOMS,
    RIGHT,
    has_density,
    is_nonnegative,
    mgf_bound,
    support_of,
)
from symrisk.core.transform_values import (
    NARROWEST_SECTOR,
    Y,
    is_smooth,
    lower_sector_of,
    piece_of_density,
    tail_row,
    transform_row,
)
from symrisk.families.finite import common_step
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import Ball
from symrisk.numeric.inversion.two_rays import below_the_axis
from symrisk.numeric.power_series import taylor
from symrisk.numeric.transform_quadrature import NoTransform
from symrisk.runtime.work import check_work
from symrisk.symbolic.conditions import at_most, given, holds, less, smaller
from symrisk.symbolic.held import HeldPower, floor, substitute

_Z = sp.Dummy("z", zero=False)
_MAX_PRODUCTS = 20_000  # multiplications for each node of a line
_MAX_PIECES = 200  # each may take a quadrature
_PRODUCTS_PER_COEFFICIENT = 40  # the most that a term of a power series costs

#: For each argument a + i*step*k, the values of the G, in the order of the delays.
Rows = Callable[[Ball, Ball, range], list[list[Ball]]]
#: The places of two delays, and that of their sum.
_Pairs = list[tuple[int, int, int]]


class Expansion(NamedTuple):
    delays: list[Expr]
    row: Rows
    #: About how many products it takes to put the parts together at one node.
    work: float = 0


@dataclass
class Turning:
    """Asks for formulas to be continued through the lower half-plane, for a `TwoRays`.

    The expansion narrows `sector` to an angle within which all of them are analytic.
    """

    sector: float = math.pi


#: How the claims are expanded: as usual, turned, or by the caller, who gives None for a composite.
Manner = Turning | Callable[[Distribution], Expansion | None] | None


def expansion(law: Distribution, limit: Expr, manner: Manner = None) -> Expansion:
    """The expansion of a non-negative law. It raises NoTransform if there is none."""
    if not is_nonnegative(law):
        raise NoTransform
    if not has_density(law):
        return _of_atoms(law, limit)
    if callable(manner) and (own := manner(law)) is not None:
        return own
    if manner is None and is_smooth(law):
        whole = transform_row(law)
        return Expansion([S.Zero], lambda *line: [[value] for value in whole(*line)])
    if isinstance(law, Affine) and moves_right(law):
        return _of_affine(law, limit, manner)
    if isinstance(law, Mixture):
        return _of_mixture(law, limit, manner)
    if isinstance(law, IndependentSum):
        product = expansion(law.args[0], limit, manner)
        for term in law.args[1:]:
            product = _product(product, expansion(term, limit, manner), limit)
        return product
    if isinstance(law, Compound):
        return _of_compound(law.frequency, expansion(law.claims, limit, manner), limit)
    if isinstance(law, Equilibrium):
        return _of_equilibrium(law, limit, manner)
    if callable(manner):
        raise NoTransform
    return _of_pieces(law, limit, manner)


def moves_right(law: Affine) -> bool:
    """Whether it only stretches and delays a non-negative law."""
    return holds(less(0, law.factor) & at_most(0, law.offset)) and is_nonnegative(law.parent)


def _of_atoms(law: Distribution, limit: Expr) -> Expansion:
    atoms = breaks(law, S.Zero, limit)
    if atoms is None:
        raise NoTransform
    masses = {atom: mass for atom in atoms if (mass := q.PMF(law, atom)) != 0}
    return Expansion(list(masses), lambda a, step, ks: [[*map(enclose, masses.values())]] * len(ks))


def _of_affine(law: Affine, limit: Expr, manner: Manner) -> Expansion:
    inner, factor, offset = law.args
    parts = expansion(
        inner, (limit - offset) / factor if holds(less(offset, limit)) else limit / factor, manner
    )
    return Expansion(
        [factor * delay + offset for delay in parts.delays],
        lambda a, step, ks: parts.row(a * enclose(factor), step * enclose(factor), ks),
        parts.work,
    )


def _places(delays: Sequence[Expr], known: dict[Expr, int]) -> list[int]:
    """Each delay's index in `known`, which grows to hold them."""
    places = [known.setdefault(delay, len(known)) for delay in delays]
    if len(known) > MAX_ATOMS:
        raise NoTransform
    return places


def _of_mixture(law: Mixture, limit: Expr, manner: Manner) -> Expansion:
    known: dict[Expr, int] = {}
    parts = [(expansion(part, limit, manner), weight) for part, weight in law.components]
    places = [_places(part.delays, known) for part, _ in parts]

    def row(a: Ball, step: Ball, indices: range) -> list[list[Ball]]:
        totals = [[acb(0)] * len(known) for _ in indices]
        for (part, weight), where in zip(parts, places, strict=True):
            share = enclose(weight)
            for total, values in zip(totals, part.row(a, step, indices), strict=True):
                for place, value in zip(where, values, strict=True):
                    total[place] += share * value
        return totals

    return Expansion(list(known), row, sum(part.work + len(part.delays) for part, _ in parts))


def _is_within(delay: Expr, limit: Expr) -> bool:
    if delay.is_Rational and limit.is_Rational:  # spares SymPy's relations, in a long loop
        return bool(delay.p * limit.q <= limit.p * delay.q)
    return holds(at_most(delay, limit))


def _pairs(first: Sequence[Expr], second: Sequence[Expr], limit: Expr) -> tuple[list[Expr], _Pairs]:
    """The sums of two delays up to the limit, and which pairs give which."""
    if len(first) * len(second) > _MAX_PRODUCTS:
        raise NoTransform
    pairs = [
        (i, j)
        for i, a in enumerate(first)
        for j, b in enumerate(second)
        if _is_within(a + b, limit)
    ]
    known: dict[Expr, int] = {}
    places = _places([first[i] + second[j] for i, j in pairs], known)
    return list(known), [(i, j, k) for (i, j), k in zip(pairs, places, strict=True)]


def _times(first: Sequence[Ball], second: Sequence[Ball], size: int, table: _Pairs) -> list[Ball]:
    check_work()
    product = [acb(0)] * size
    for i, j, k in table:
        product[k] += first[i] * second[j]
    return product


def _product(first: Expansion, second: Expansion, limit: Expr) -> Expansion:
    delays, table = _pairs(first.delays, second.delays, limit)
    return Expansion(
        delays,
        lambda *line: [
            _times(u, v, len(delays), table)
            for u, v in zip(first.row(*line), second.row(*line), strict=True)
        ],
        first.work + second.work + len(table),
    )


def _of_equilibrium(law: Equilibrium, limit: Expr, manner: Manner) -> Expansion:
    parts, known = expansion(law.parent, limit, manner), {S.Zero: 0}
    places = _places(parts.delays, known)

    def row(a: Ball, step: Ball, indices: range) -> list[list[Ball]]:
        rows, mean = [], enclose(q.MOMENT(law.parent, 1))
        for k, values in zip(indices, parts.row(a, step, indices), strict=True):
            total = [acb(1)] + [acb(0)] * (len(known) - 1)
            for place, value in zip(places, values, strict=True):
                total[place] -= value
            rows.append([value / (acb(a, step * k) * mean) for value in total])
        return rows

    return Expansion(list(known), row, parts.work + len(known))


def _on_a_lattice(steps: list[Expr], most: Expr, limit: Expr) -> tuple[Expr, list[int]] | None:
    """A unit, and its multiples that are sums of the steps, if a series in it is the cheaper."""
    unit = common_step(steps) if steps else None
    if unit is None or (length := int(floor(limit / unit)) + 1) > _MAX_PRODUCTS:
        return None
    shifts = [shift for step in steps if (shift := int(step / unit)) < length]
    latest, reached, products = 1, 1, 0  # each bit is a multiple of the unit
    for _ in range(int(min(most, length))):
        latest = reduce(or_, (latest << shift for shift in shifts), 0) & ((1 << length) - 1)
        reached, products = reached | latest, products + latest.bit_count() * len(shifts)
    if reached.bit_length() > products:
        return None
    return unit, [place for place in range(length) if reached >> place & 1]


def _of_compound(count: Distribution, claims: Expansion, limit: Expr) -> Expansion:
    later = [i for i, delay in enumerate(claims.delays) if delay != 0]
    steps = [claims.delays[i] for i in later]
    with given(alone=True):
        pgf, bound = generating(count, _Z), mgf_bound(count, RIGHT) or S.Zero
    powers: list[tuple[list[Expr], _Pairs]] = [([S.Zero], [])]
    known, most = {S.Zero: 0}, support_of(count)[1]
    places = [[0]]
    if lattice := _on_a_lattice(steps, most, limit):
        unit, wanted = lattice
        _places([unit * place for place in wanted], known)
        on_lattice, length = [int(step / unit) for step in steps], wanted[-1] + 1
        work = length * min(len(steps) + 2, _PRODUCTS_PER_COEFFICIENT)
    else:
        work = 0
        while len(powers) <= most and (found := _pairs(powers[-1][0], steps, limit))[0]:
            powers.append(found)
            places.append(_places(found[0], known))
            if (work := work + len(found[1])) > _MAX_PRODUCTS:
                raise NoTransform

    def expanded(inner: list[Ball], terms: int) -> list[Ball]:
        coefficients = taylor(pgf, _Z, inner, terms)
        if coefficients is None:
            raise NoTransform
        return coefficients

    def by_series(start: Ball, rest: list[Ball]) -> list[Ball]:
        inner = [start] + [acb(0)] * (length - 1)
        for place, value in zip(on_lattice, rest, strict=True):
            if place < len(inner):
                inner[place] = value
        coefficients = expanded(inner, len(inner))
        return [coefficients[place] for place in wanted]

    def by_powers(start: Ball, rest: list[Ball]) -> list[Ball]:
        total, product = [acb(0)] * len(known), [acb(1)]
        weights = expanded([start, acb(1), acb(0), acb(0)], len(powers))
        for weight, (delays, table), where in zip(weights, powers, places, strict=True):
            product = _times(product, rest, len(delays), table) if table else product
            for place, value in zip(where, product, strict=True):
                total[place] += weight * value
        return total

    compose = by_series if lattice else by_powers

    def row(a: Ball, step: Ball, indices: range) -> list[list[Ball]]:
        rows, radius = [], enclose(sp.exp(bound))
        for values in claims.row(a, step, indices):
            start = acb(values[claims.delays.index(S.Zero)] if len(later) < len(values) else 0)
            if not abs(start) < radius:
                raise NoTransform
            rows.append(compose(start, [values[i] for i in later]))
        return rows

    return Expansion(list(known), row, claims.work + work)


def _continues(density: Expr) -> bool:
    """False if the formula plainly has a singular point on the positive axis."""
    for part in density.atoms(sp.Pow, HeldPower, sp.log):
        base = part.args[0]
        regular = not isinstance(part, sp.log) and part.args[1].is_Integer and part.args[1] > 0
        if base.has(Y) and not regular and enclose(substitute(base, {Y: S(10) ** 40})) < 0:
            return False
    return True


def _jump_row(law: Distribution, start: Expr, jump: Expr) -> Callable[..., list[Ball]]:
    terms = exponential_terms(jump, Y)
    if terms is None or not all(holds(less(-1, k)) for _, k, _ in terms):
        if not _continues(jump):
            raise NoTransform
        return lambda *line: tail_row(law, start, jump, *line)

    def row(a: Ball, step: Ball, indices: range) -> list[Ball]:
        balls = [
            (enclose(c) * enclose(k + 1).gamma(), enclose(k + 1), enclose(t)) for c, k, t in terms
        ]
        if not all(a > rate for _, _, rate in balls):
            raise NoTransform
        return [
            sum((c / (acb(a, step * j) - t) ** n for c, n, t in balls), acb(0)) for j in indices
        ]

    return row


def _turned_row(jump: Expr, lengths: list[Expr], turning: Turning) -> Callable[..., list[Ball]]:
    turning.sector = min(turning.sector, lower_sector_of(jump))
    if turning.sector < NARROWEST_SECTOR:
        raise NoTransform
    f, scale = ball_function([Y], jump), reduce(smaller, lengths) / 4

    def row(a: Ball, step: Ball, indices: range) -> list[Ball]:
        if jump == 0:
            return [acb(0)] * len(indices)
        points = (acb(a, step * k) for k in indices)
        return [below_the_axis(f, turning.sector, enclose(scale), s) for s in points]

    return row


def _of_pieces(law: Distribution, limit: Expr, turning: Turning | None) -> Expansion:
    points, last = breaks(law, S.Zero, 2 * limit), support_of(law)[1]
    if points is None or len(points) > _MAX_PIECES:
        raise NoTransform
    delays, rows, before = [], [], S.Zero
    for index, point in enumerate(points):
        if holds(less(limit, point)):
            break
        following = points[index + 1] if index + 1 < len(points) else smaller(last, 2 * limit)
        density = piece_of_density(law, point, following) if holds(less(point, last)) else S.Zero
        if density is None:
            raise NoTransform
        continued = substitute(before, {Y: Y + point - points[index - 1]}) if index else before
        delays.append(point)
        if turning is None:
            rows.append(_jump_row(law, point, density - continued))
        else:
            gaps = [b - a for a, b in pairwise([*points[max(index - 1, 0) : index + 1], following])]
            rows.append(_turned_row(density - continued, [g for g in gaps if g != 0], turning))
        before = density

    def row(a: Ball, step: Ball, indices: range) -> list[list[Ball]]:
        masses = [enclose(q.PMF(law, delay)) for delay in delays]
        columns = [
            [mass + value for value in f(a, step, indices)]
            for mass, f in zip(masses, rows, strict=True)
        ]
        return [[column[i] for column in columns] for i in range(len(indices))]

    return Expansion(delays, row)
