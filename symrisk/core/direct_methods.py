"""Methods that work from the definition, and need only a law's own density, masses or cdf.

Each is a mean E[g(X); a < X <= b]: the quadrature of g f between the kinks of the density f, plus
the sum of g(x) P(X = x) over the atoms. A sum over finitely many atoms is proved, and so is the
quadrature where g and f have formulas that can be bounded; the others estimate their errors. Where
kinks or atoms never end, the mean stops at a point past which S(x) |g(x)| is negligible, and takes
a multiple of that as its error.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial, reduce
from typing import Any

import sympy as sp
from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.in_numbers import (
    BallFunction,
    WithFormula,
    X,
    formula_of,
    has_formula,
    in_balls,
    is_smooth_in_index,
    proved_formula,
    with_formula,
)
from symrisk.core.landmarks import landmarks
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    Law,
    atoms_of,
    has_atoms,
    has_density,
    kinks_of,
    known_lattice,
    lattice_of,
    mgf_bound,
    snaps_to_lattice,
    support_of,
)
from symrisk.core.questions import Method, for_each, method
from symrisk.core.structure import parts_of
from symrisk.errors import LimitError, PrecisionError
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.balls import Ball, ball_sum, is_half_right, log2, midpoint, widened
from symrisk.numeric.estimates import remembered, unproved_steps
from symrisk.numeric.exact_points import breaks_within, exactly, is_exact
from symrisk.numeric.features import EndlessFeatures, features
from symrisk.numeric.node import NumericNode
from symrisk.numeric.proved_quadrature import is_proof_wanted, proved_integral
from symrisk.numeric.proved_summation import proved_sum
from symrisk.numeric.quadrature import integrate, ordered
from symrisk.numeric.summation import MAX_TERMS, is_wide, sum_from, wide_sum
from symrisk.runtime.work import (
    CANCELLATION_GUARD,
    OutOfWork,
    check_work,
    current_ledger,
    extra_precision,
    new_ledger,
    note,
)
from symrisk.symbolic.conditions import at_most, given, holds, larger, less, prune, smaller
from symrisk.symbolic.held import exp, floor, power, substitute
from symrisk.symbolic.special import NumberSlot

_ROUNDING_BITS = 8  # what the last few operations leave uncertain
_LONGEST_REACH_BITS = 100  # a tail that matters beyond 2**100 is too heavy to cut
_TAIL_SAFETY = 256  # S(x) g(x) stands for the whole tail, over which g may still grow
_MAX_TERMS_ADDED = 20_000  # a longer stretch of a lattice is summed outward from its bulk
_CHERNOFF_SHARES = (0.97, 0.9, *(0.75**j for j in range(1, 25)))  # of the highest rate
_LEAST_SCALE_BITS = -2000  # the size taken for the point 0, when a step is chosen
_INDEX = NumberSlot("j", integer=True)


def _has_own_weights(law: Law) -> bool:
    """Whether the density and the masses are known other than through open nodes of the law."""
    return has_formula(q.PDF, law) and has_formula(q.PMF, law)


def smooth_points(law: Law, low: Any, high: Any, extra: Any = ()) -> list[Any]:
    """Points from low to high, within the support, between which the density is smooth."""
    first, last = support_of(law)
    a = low if enclose(low) > enclose(first) else first
    b = high if enclose(high) < enclose(last) else last
    if not enclose(a) < enclose(b):
        return []
    inner = kinks_of(law, exactly(a), exactly(b))
    if inner is None:
        raise OutOfWork("the density has too many kinks to integrate")
    points = [*inner, *extra, *landmarks(law)]
    return ordered([a, b, *(p for p in points if enclose(a) < enclose(p) < enclose(b))])


_reaching: ContextVar[tuple[Law, ...]] = ContextVar("reaching", default=())


@contextmanager
def _consulting_tail(law: Law) -> Iterator[None]:
    """A sum asks for the law's tail to find its end, but the tail may itself be such a sum."""
    if law in _reaching.get():
        raise OutOfWork("the tail is known only as an endless sum, so its end cannot be found")
    token = _reaching.set((*_reaching.get(), law))
    try:
        yield
    finally:
        _reaching.reset(token)


def _reach(law: Law, g: BallFunction, low: Expr, extra: Any) -> tuple[Expr, Ball]:
    """A point past which the law has no mass to speak of, and the size of what is left there."""
    with _consulting_tail(law):
        note("summation until the terms are negligible", certified=False)
        marks = landmarks(law) or [S.One]
        high = larger(larger(low, S.One), abs(marks[len(marks) // 2]))
        sf = in_balls(q.SF, law)

        def left(x: Expr) -> Ball:
            later = (mark.mid() for mark in map(enclose, [*marks, *extra]) if mark > enclose(x))
            points = [enclose(x), *later]
            return reduce(arb.max, (sf(y) * abs(g(y)).max(abs(g(y + 1))) for y in points))

        size = sf(enclose(larger(low, S.NegativeOne))) * abs(g(enclose(high)))
        while not left(high) <= size * arb(2) ** -(ctx.prec + _ROUNDING_BITS):
            check_work()
            if kinks_of(law, low, high) is None or log2(enclose(high)) > _LONGEST_REACH_BITS:
                raise OutOfWork("the law has too many kinks or atoms, and too long a tail")
            size, high = size.max(left(high)), high * sp.Rational(5, 4)
        return high, _TAIL_SAFETY * left(high)


def _is_decided(end: Any, limit: Expr) -> bool:
    """Whether it is certain which of the two `smooth_points` should take."""
    return bool(exactly(end) == limit and is_exact(end) or enclose(end) != enclose(limit))


def _over_levels(law: Law, g: Expr, low: Any, high: Any) -> Ball | None:
    """The integral of g(VaR_u) over F(low) < u < F(high), where only the VaR has a formula."""
    if has_atoms(law) or not (is_exact(low) and is_exact(high)):
        return None
    quantile = proved_formula(q.QUANTILE, law)
    if quantile is None or any(X in node.free_symbols for node in quantile.atoms(NumericNode)):
        return None
    with q.recording(), unproved_steps() as reasons:
        levels = [q.CDF(law, exactly(end)) for end in (low, high)]
    if reasons:
        return None
    # Outside (0, 1) the quantile has no value, and at the two ends it may be infinite.
    with given(less(0, X), less(X, 1), alone=True):
        body = substitute(g, {X: prune(quantile)})
    return proved_integral(body, X, levels)


def _proved_over_density(law: Law, g: BallFunction, low: Any, high: Any, extra: Any) -> Ball | None:
    if not (is_proof_wanted() and has_density(law) and isinstance(g, WithFormula)):
        return None
    if kinks_of(law, exactly(low), exactly(high)) is None:
        return None
    if not all(map(_is_decided, (low, high), support_of(law))):
        return None
    weight, density = g.formula(), proved_formula(q.PDF, law)
    if weight is None or density is None:
        return None
    if any(X in node.free_symbols for node in density.atoms(NumericNode)):
        return _over_levels(law, weight, low, high)
    points = smooth_points(law, low, high, extra)
    body = sp.Mul(weight, density, evaluate=False)
    return proved_integral(body, X, points) if points else None


class NotProved(Exception):
    """A quadrature has no proof, where `only_proofs` wants one."""


_only_proofs: ContextVar[bool] = ContextVar("only proofs", default=False)


@contextmanager
def only_proofs() -> Iterator[None]:
    """For a method that is worth its time only if it is proved: there is a faster estimate."""
    token = _only_proofs.set(True)
    try:
        yield
    finally:
        _only_proofs.reset(token)


def over_density(law: Law, g: BallFunction, low: Any, high: Any, extra: Any) -> Ball:
    """The part of `mean_of` that leaves out the atoms."""
    if (value := _proved_over_density(law, g, low, high, extra)) is not None:
        return value
    if _only_proofs.get() and has_density(law) and smooth_points(law, low, high):
        raise NotProved
    tail = arb(0)
    if has_density(law) and high is oo and kinks_of(law, exactly(low), oo) is None:
        high, tail = _reach(law, g, exactly(low), extra)
    points = smooth_points(law, low, high, extra) if has_density(law) else []
    if len(points) < 2:
        return widened(arb(0), tail)
    density = in_balls(q.PDF, law)
    return widened(integrate(lambda x: g(x) * density(x), points), tail)


@remembered(256)
def _lattice_mass(law: Law) -> Expr:
    origin, step = known_lattice(law)
    point, (low, high) = origin + step * _INDEX, support_of(law)
    with given(at_most(low, point), at_most(point, high), alone=True), q.recording():
        return q.PMF(law, point)


def _is_sharp(x: Ball) -> bool:
    """Whether a value is blurred by rounding alone, and not by a jump."""
    return bool(x.is_finite() and (is_half_right(x) or log2(x) < _ROUNDING_BITS - ctx.prec))


def _rest(law: Law, g: BallFunction, side: int, index: int) -> Ball:
    """The rough size of what lies beyond a point of the lattice, or 0 if that is not known."""
    if has_density(law) or next(parts_of(law), None) is None:
        return arb(0)
    origin, step = known_lattice(law)
    x = origin + step * (index + side * S.Half)
    try:
        # Only the size counts, so the methods behind it are not the answer's.
        with _consulting_tail(law), new_ledger():
            beyond = in_balls(q.SF if side == RIGHT else q.CDF, law)(enclose(x))
            return abs(g(enclose(x + side * step / 2)) * beyond)
    except (PrecisionError, LimitError):
        return arb(0)


def _lattice_terms(
    law: Law, g: BallFunction, low: Expr, high: Expr
) -> tuple[Expr, Expr, BallFunction]:
    """The first and last index of the atoms in (low, high], and g times the mass at an index."""
    origin, step = known_lattice(law)
    mass, (first, last) = ball_function([_INDEX], _lattice_mass(law)), support_of(law)
    start = larger(floor((low - origin) / step) + 1, -floor((origin - first) / step))
    stop = floor((smaller(high, last) - origin) / step)
    zero, unit = enclose(origin), enclose(step)

    def term(j: Ball) -> Ball:
        if not enclose(start) <= j <= enclose(stop):
            return arb(0)
        weight = mass(j)
        if not snaps_to_lattice(law) and j.is_integer() and not _is_sharp(weight):
            weight = enclose(q.PMF(law, origin + step * midpoint(j)))  # a part's jump is in the way
        return g(zero + unit * j) * weight

    return start, stop, term


def chernoff_bound(law: Law) -> Expr | None:
    """A bound on the mass from `X` on, at about the rate that soonest makes it negligible."""
    with unproved_steps() as reasons:
        bound = mgf_bound(law, RIGHT)
    transform = proved_formula(q.LAPLACE, law) if bound is not None and enclose(bound) > 0 else None
    if reasons or transform is None or transform.has(NumericNode):
        return None
    top, mgf = enclose(bound).min(4 / enclose(known_lattice(law)[1])), ball_function([X], transform)
    rates = [(top * share).mid() for share in _CHERNOFF_SHARES]
    logs = [(abs(mgf(-rate)).log(), rate) for rate in rates]
    usable = [pair for pair in logs if pair[0].is_finite()]
    if not usable:
        return None
    level, rate = min(usable, key=lambda pair: float((pair[0] + ctx.prec * 0.7) / pair[1]))
    return exp(midpoint(level.upper()) - midpoint(rate) * X)


def _proved_over_lattice(
    law: Law, g: BallFunction, start: Expr, stop: Expr, term: BallFunction
) -> Ball | None:
    """The sum of the terms between two indices, if g has a formula."""
    weight = formula_of(g) if is_proof_wanted() else None
    if weight is None or not all(end.is_Integer or end.is_infinite for end in (start, stop)):
        return None
    origin, step = known_lattice(law)
    first, last = (None if end.is_infinite else int(end) for end in (start, stop))
    marks = [int(floor((mark - origin) / step)) for mark in landmarks(law)]

    def total(size: Expr, is_majorant: bool) -> Ball | None:
        expr = sp.Mul(*[substitute(part, {X: origin + step * _INDEX}) for part in (weight, size)])
        return proved_sum(
            expr, _INDEX, first, last, marks, lambda j: term(arb(j)), is_majorant=is_majorant
        )

    with unproved_steps() as reasons:
        mass = _lattice_mass(law)
    value = None if reasons else total(mass, False)
    if (
        value is None
        and not reasons
        and first is not None
        and (bound := chernoff_bound(law)) is not None
    ):
        return total(bound, True)
    return value


def _over_lattice(
    law: Law, g: BallFunction, low: Expr, high: Expr, extra: Any, smooth: bool
) -> Ball:
    start, stop, term = _lattice_terms(law, g, low, high)
    if (stop - start).is_finite and stop - start < _MAX_TERMS_ADDED:
        total = arb(0)
        for j in range(start, stop + 1):
            check_work()
            total += term(arb(j))
        return total
    if (proved := _proved_over_lattice(law, g, start, stop, term)) is not None:
        return proved
    if has_density(law) and high is oo:  # the landmarks may be those of a far heavier part
        try:
            high, tail = _reach(law, g, low, extra)
        except OutOfWork:
            pass
        else:
            return widened(_over_lattice(law, g, low, high, extra, smooth), tail)
    origin, step = known_lattice(law)
    zero, unit = enclose(origin), enclose(step)
    marks = [floor((mark - origin) / step) for mark in landmarks(law)] or [S.Zero]
    centre = int(smaller(larger(marks[len(marks) // 2], start), stop))
    total, spots = arb(0), [(enclose(point) - zero) / unit for point in extra]
    # A part of a mixture may be a narrow peak, which an integral would step over.
    smooth = (
        smooth and len([*parts_of(law)]) <= 1 and is_smooth_in_index(_lattice_mass(law), _INDEX)
    )
    for side, mark, end in ((RIGHT, marks[-1], stop), (LEFT, marks[0], start)):
        begin = centre - (side == LEFT)
        if side * (end - begin) < 0:
            continue
        if smooth and is_wide(marks):
            near = [int(floor(midpoint(spot))) for spot in spots]
            total += wide_sum(term, begin, side, enclose(end), near, map(int, marks))
        else:
            past = int(min(max(side * (mark - begin), 0), side * (end - begin), MAX_TERMS // 2))
            total += sum_from(term, begin, side, past, partial(_rest, law, g, side), spots)
    return total


def _over_atoms(
    law: Law, g: BallFunction, low: Any, high: Any, extra: Any, smooth: bool = False
) -> Ball:
    """The atoms' part of `mean_of`. If g is `smooth` between them, a wide count is integrated."""
    if not has_atoms(law):
        return arb(0)
    a, b = exactly(low), exactly(high)
    if lattice_of(law) is not None and (not has_density(law) or atoms_of(law, a, b) is None):
        total = _over_lattice(law, g, a, b, extra, smooth)
    else:
        total = _over_listed_atoms(law, g, a, b, extra)
    for end in (low, high):  # an atom inside an end's ball may be on either side of it
        if isinstance(end, arb) and not end.is_exact():
            for atom in breaks_within(end, partial(atoms_of, law)) or []:
                total = widened(total, g(enclose(atom)) * enclose(q.PMF(law, atom)))
    return total


@method("summation with Chernoff's bound", q.EXPECTATION)
def proved_over_computed_masses(law: Law, g: sp.Lambda, low: Any, high: Any) -> Ball | None:
    """It goes before the estimated methods for totals, which take over if the count is wide."""
    if has_density(law) or lattice_of(law) is None or not is_proof_wanted():
        return None
    if not (isinstance(low, Expr) and isinstance(high, Expr)):
        return None
    f = with_formula(g.expr, g.variables[0])
    with q.recording(), new_ledger() as ledger:
        value = _proved_over_lattice(law, f, *_lattice_terms(law, f, low, high))
    if value is None or not is_half_right(value):  # g may jump at an atom
        return None
    current_ledger().absorb(ledger)
    return value


def _over_listed_atoms(law: Law, g: BallFunction, low: Expr, high: Expr, extra: Any) -> Ball:
    atoms, tail = atoms_of(law, low, high), arb(0)
    if atoms is None and high is oo:
        high, tail = _reach(law, g, low, extra)
        atoms = atoms_of(law, low, high)
    if atoms is None:
        raise OutOfWork("the law has too many atoms to sum over")
    inside = (atom for atom in atoms if holds(less(low, atom) & at_most(atom, high)))
    masses = ((atom, q.PMF(law, atom)) for atom in inside)
    return widened(ball_sum(g(enclose(a)) * enclose(m) for a, m in masses if m != 0), tail)


def mean_of(
    law: Law, g: BallFunction, low: Any = -oo, high: Any = oo, kinks_of_g: Any = ()
) -> Ball:
    """E[g(X); low < X <= high] in Arb. The ends are exact numbers or balls."""
    with q.recording():
        return over_density(law, g, low, high, kinks_of_g) + _over_atoms(
            law, g, low, high, kinks_of_g
        )


_one = with_formula(S.One)


def _powers(k: Expr) -> BallFunction:
    return with_formula(X**k)


def _excess(k: Expr, d: Any) -> WithFormula:
    """(x - d)**k, for x above d."""
    power = ball_function([X], X**k)
    return WithFormula(
        lambda x: power((x - enclose(d)).nonnegative_part()), lambda d: (X - d) ** k, d
    )


def _stop_loss(law: Law, k: Expr, d: Any) -> Ball:
    return mean_of(law, _excess(k, d), low=d)


def _limited_moment(law: Law, k: Expr, u: Any) -> Ball:
    power = _powers(k)
    with q.recording():  # a ball cannot tell on which side of an atom it lies
        is_exact = isinstance(u, Expr) and has_atoms(law)
        beyond = enclose(q.SF(law, u)) if is_exact else in_balls(q.SF, law)(enclose(u))
    return mean_of(law, power, high=u) + power(enclose(u)) * beyond


def _expectation(law: Law, g: sp.Lambda, low: Any, high: Any) -> Ball:
    cuts = kinks(g.expr, g.variables[0]) + [S.Zero] * any(
        not (part.is_Pow and part.exp.is_Integer and part.exp > 0)
        for part in g.expr.atoms(sp.Pow, sp.log)
    )
    f, (first, last), tail = with_formula(g.expr, g.variables[0]), support_of(law), arb(0)
    try:
        cuts += features(g.expr, g.variables[0], first, last)
    except EndlessFeatures:
        if has_density(law):  # a sum takes every term anyway
            if high is oo:
                high, tail = _reach(law, lambda x: abs(f(x)).max(arb(1)), exactly(low), ())
            cuts += features(g.expr, g.variables[0], larger(first, exactly(low)), high)

    switches = g.expr.has(sp.Piecewise, sp.Heaviside, sp.sign, sp.floor, sp.ceiling)

    def on_atom(x: Ball) -> Ball:
        """Where g jumps at an atom, only the exact atom tells on which side it lies."""
        value = f(x)
        if _is_sharp(value) or not x.is_finite() or (x.is_exact() and not switches):
            return value
        near = breaks_within(x, partial(atoms_of, law)) or []
        return enclose(substitute(g.expr, {g.variables[0]: near[0]})) if len(near) == 1 else value

    with q.recording():
        spread = widened(over_density(law, f, low, high, cuts), tail)
        smooth = is_smooth_in_index(g.expr, g.variables[0])
        weight = WithFormula(on_atom, lambda: substitute(g.expr, {g.variables[0]: X}))
        return spread + _over_atoms(law, weight, low, high, cuts, smooth)


def _discount(s: Any) -> tuple[WithFormula, list[Ball]]:
    """exp(-sx), and the point round which it falls."""
    rate = enclose(s)
    g = WithFormula(lambda x: (-rate * x).exp(), lambda s: exp(-s * X), s)
    return g, [(1 / abs(rate)).mid()] if rate.real > 0 else []


def _laplace(law: Law, s: Any) -> Ball:
    g, scale = _discount(s)
    return _damped_mean(law, g, enclose(s).real, scale)


def _pgf(law: Law, z: Any) -> Ball:
    g = WithFormula(lambda n: enclose(z) ** n, lambda z: power(z, X), z)
    return _damped_mean(law, g, -abs(enclose(z)).log())


@method("quadrature with proved bounds", q.LAPLACE)
def proved_transform(law: Law, s: Any) -> Ball | None:
    """It goes before the quadrature on a turned ray, which is left what oscillates too much."""
    if not (is_proof_wanted() and has_density(law) and _has_own_weights(law)):
        return None
    g, scale = _discount(s)
    with q.recording():
        value = None if atoms_of(law) is None else _proved_over_density(law, g, -oo, oo, scale)
        return None if value is None else value + _over_atoms(law, g, -oo, oo, scale)


def _damped_mean(law: Law, g: BallFunction, rate: Ball, kinks_of_g: Any = ()) -> Ball:
    """The mean of a g of the size exp(-rate*x), without the atoms that are too far to count."""
    first, marks = support_of(law)[0], landmarks(law)
    if has_atoms(law) and first is not -oo and marks and rate > 0:
        reach = ctx.prec / rate
        while (high := (enclose(first) + reach).mid()) < enclose(marks[-1]):
            value, rest = mean_of(law, g, -oo, midpoint(high), kinks_of_g), (-rate * high).exp()
            if rest < abs(value) * arb(2) ** -ctx.prec:
                note("summation", certified=True)
                return widened(value, rest)
            reach *= 4
    return mean_of(law, g, kinks_of_g=kinks_of_g)


_MEANS: dict[q.Question, Callable[..., Ball]] = {
    q.CDF: lambda law, x: mean_of(law, _one, high=x),
    q.SF: lambda law, x: mean_of(law, _one, low=x),
    q.STOP_LOSS: _stop_loss,
    q.LIMITED_MOMENT: _limited_moment,
    q.EXPECTATION: _expectation,
    q.LAPLACE: _laplace,
    q.PGF: _pgf,
}


def _by_definition(own_weights: bool, question: q.Question, law: Law, *args: Any) -> Ball | None:
    return _MEANS[question](law, *args) if _has_own_weights(law) == own_weights else None


over_own_weights = Method(
    "quadrature or summation", for_each(_MEANS, partial(_by_definition, True))
)
#: It works for any law, but slowly, since each weight is an open node.
over_computed_weights = Method(
    "quadrature or summation of computed values",
    for_each(_MEANS, partial(_by_definition, False)),
    passes_on=True,
)


@method("integral of the survival function", q.STOP_LOSS)
def integral_of_sf(law: Law, k: Expr, d: Any) -> Ball | None:
    if not (has_density(law) and has_formula(q.SF, law) and atoms_of(law) is not None):
        return None
    sf, excess, order = in_balls(q.SF, law), _excess(k - 1, d), enclose(k)
    points = ordered([d, *smooth_points(law, d, oo, atoms_of(law)), support_of(law)[1]])
    if is_proof_wanted() and points[0] is d and points[1:]:
        weight, tail = S.One if k == 1 else excess.formula(), proved_formula(q.SF, law)
        if weight is not None and tail is not None:
            value = proved_integral(sp.Mul(weight, tail, evaluate=False), X, points)
            if value is not None:
                return order * value
        if not has_atoms(law):
            value = _proved_over_density(law, _excess(k, d), d, oo, ())
            if value is not None:
                return value
    return integrate(lambda x: order * excess(x) * sf(x), points)


@method("central differences of the cdf", q.PDF)
def density_by_differences(law: Law, x: Any) -> Ball | None:
    if not has_formula(q.SF, law):
        return None
    note("central differences", certified=False)
    sf, bits = in_balls(q.SF, law), ctx.prec
    # A step of 2**(-bits/2) has an error of 2**-bits, and its difference cancels bits/2.
    with extra_precision(bits // 2 + CANCELLATION_GUARD):
        at = enclose(x)
        step = arb(2) ** (int(max(log2(at), _LEAST_SCALE_BITS)) - bits // 2 - _ROUNDING_BITS)
        near = kinks_of(law, midpoint(at - 2 * step), midpoint(at + 2 * step))
        if near is None or any(abs(enclose(kink) - at) < 3 * step for kink in near):
            return None
        fine, coarse = ((sf(at - h) - sf(at + h)) / (2 * h) for h in (step, 2 * step))
        return widened(fine, fine - coarse)
