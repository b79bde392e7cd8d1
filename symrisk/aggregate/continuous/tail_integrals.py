"""Integrals over the tails of a total, and sums over those of a wide count.

A distortion measure is one, and so is a mean, by parts. They are taken octave by octave, outward
from the bulk, with the error of `numeric.outward_quadrature`. A light tail with kinks is taken in
one go from the smoothed cdf, if that is as good: see `numeric.inversion.smoothed`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial, reduce
from itertools import groupby
from typing import NamedTuple

from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.aggregate.continuous.large_claims import far_tail
from symrisk.aggregate.continuous.tail_terms import (
    DIVERGES,
    TAIL_GUARD,
    TAILS,
    Integrand,
    Terms,
    depth_needed,
    end_of_the_tail,
    has_doubles,
    reach_of,
    tail_in_doubles,
    totals_in,
)
from symrisk.aggregate.doubles.totals import total_in_doubles
from symrisk.aggregate.lattice.plan import MAX_BALLS
from symrisk.aggregate.lattice.running_sums import is_discrete_sum, is_sparse, on_lattice
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.breaks import breaks
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import (
    BallFunction,
    X,
    in_balls,
    number,
)
from symrisk.core.inversion import is_invertible
from symrisk.core.landmarks import landmarks
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    atoms_of,
    has_density,
    is_nonnegative,
    known_lattice,
    lattice_of,
    mgf_bound,
    support_of,
    tail_index,
)
from symrisk.core.ripples import ripple_terms
from symrisk.core.transform_values import is_smooth, transform_row
from symrisk.families.finite import Finite
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.backends.arb_calculus import kinks
from symrisk.numeric.backends.float_rules import TINY
from symrisk.numeric.balls import Ball, log2, midpoint, widened
from symrisk.numeric.inversion.smoothed import Window, smoothed_integral
from symrisk.numeric.outward_quadrature import integrate_outward
from symrisk.numeric.quadrature import integrate
from symrisk.numeric.summation import is_wide
from symrisk.runtime.work import (
    EVALUATION_GUARD,
    OutOfWork,
    are_doubles_all,
    check_work,
    doubles_suffice,
    sweeping,
)
from symrisk.symbolic.conditions import at_most, given, holds, less
from symrisk.symbolic.exact import exact
from symrisk.symbolic.held import floor
from symrisk.symbolic.special import NumberSlot

_INDEX = NumberSlot("j", integer=True)
_MAX_KINKS = 2_000  # in one panel; more are left to bisection
_FEW_VALUES = 16  # of claims, whose sums can still be listed
_FEW_KINKS = 16  # in the bulk; so few are cut at without waiting to see if they matter
_KINKS_IN_A_LINE = 256  # so far past a kink, doubles take more terms than balls, which ignore it
_LARGEST_OCTAVE = 1_000  # a tail that still matters there is divergent, or nearly
_FAINT_BITS = 8  # by which the square of the atoms' mass overstates the error of smoothing them
_WINDOW_DIVISOR = 8  # the smoothed part starts no lower than at this part of the bulk
_REVIVALS = 4  # of the transform, at the multiples of a kink's frequency, that the series takes in
_CLEARANCE = 4  # one large claim stands for the tail from so many times the bulk and its kinks on


class Tails(NamedTuple):
    """base(c), plus the integral of right(x, S(x)) above c, less that of left(x, F(x)) below it.

    The sum is the same for any c. Each integrand dies out towards its end.
    """

    base: Callable[[Expr], Ball]
    right: Integrand
    left: Integrand


def has_costly_tails(law: Distribution) -> bool:
    """Whether the law is a total, or a cover or mixture of totals, that this module serves."""
    if not (is_nonnegative(law) and (has_density(law) or _has_dense_atoms(law))):
        return False
    return bool(totals_in(law) and landmarks(law)) and far_tail(law) is not None


def _has_dense_atoms(law: Distribution) -> bool:
    """Whether a discrete law has too many atoms for a table, as a total of observed claims has."""
    lattice, marks = lattice_of(law), landmarks(law)
    if not marks or (lattice is not None and holds(less(marks[-1], MAX_BALLS * lattice[1]))):
        return False
    totals = [total_in_doubles(total) for total in totals_in(law)]
    sizes = [len(table.points) for total in totals if total for table in total.detail.tables]
    return all(totals) and sum(sizes) > _FEW_VALUES and atoms_of(law) is None


def centre_of(law: Distribution) -> Expr:
    """A point in the bulk, from which the two tails are integrated."""
    low, marks = support_of(law)[0], landmarks(law)
    return marks[len(marks) // 2] if marks else S.Zero if low is -oo else low


def _edges(start: Ball, end: Ball, side: int, marks: Sequence[Ball]) -> Iterator[Ball]:
    """From start to end: the marks, and the ends of the octaves that share a line of inversion."""
    edge = start
    while side * (end - edge) > 0:
        if abs(log2(edge)) > _LARGEST_OCTAVE:
            raise OutOfWork(DIVERGES)
        yield edge
        bounds = [(arb(2) ** (int(log2(edge)) + k) * 2 / 3).mid() for k in range(-2, 4)]
        ahead = [x for x in (*bounds, *marks, end) if side * (x - edge) > 0]
        edge = min(ahead) if side == RIGHT else max(ahead)
    yield edge


def _kinks(law: Distribution, low: Ball, high: Ball) -> list[Ball]:
    found = breaks(law, midpoint(low), midpoint(high), _MAX_KINKS) if has_density(law) else None
    return [enclose(point) for point in found or ()]


@sweeping("sum")
def _over_a_tail(
    law: Distribution,
    side: int,
    integrand: Integrand,
    start: Expr,
    end: Expr,
    size: Ball,
    spots: Sequence[Ball] = (),
) -> Ball:
    """The integral from `start` out to `end`, where it dies out, for a sum of this `size`.

    The `spots` lie on and round the integrand's own narrow features.
    """
    first, last = enclose(start).mid(), enclose(end).mid()
    spots = [spot.mid() for spot in spots if min(first, last) < spot < max(first, last)]
    marks = [*(enclose(mark).mid() for mark in landmarks(law)), *spots]
    if not has_faint_kinks(law):  # a node that falls on a kink would be slow, or wide
        cuts = _kinks(law, arb(0), _CLEARANCE * enclose(centre_of(law)))
        marks += [cut.mid() for cut in cuts if len(cuts) <= _FEW_KINKS]
    past = max([reach_of(law), *spots]) if side == RIGHT else min(spots, default=None)

    def walk(
        f: Integrand, a: Ball, b: Ball, size: Ball, past: Ball | None, until: float = math.inf
    ) -> Ball:
        is_rough = doubles_suffice() and has_doubles(law)
        doubles = partial(tail_in_doubles, law, side) if is_rough else None
        terms, edges = (
            Terms(in_balls(TAILS[side], law), f, doubles, until),
            _edges(a, b, side, marks),
        )
        return integrate_outward(terms, edges, size, partial(_kinks, law), past)

    tail = far_tail(law) if end is oo else S.Zero
    if tail == 0:
        return walk(integrand, first, last, size, past)
    large = ball_function([X], tail)
    joint = _CLEARANCE * reduce(
        arb.max, map(enclose, [centre_of(law), *kinks(tail, X), *spots]), first
    )
    while not large(joint) < 1 / _CLEARANCE:
        check_work()
        joint *= _CLEARANCE
    joint = (arb(2) ** int(log2(joint)) * 4 / 3).mid()
    far = integrate(lambda x: integrand(x, large(x)), [joint, (2 * joint).mid(), oo], beside=size)
    if not far.is_finite():
        return far
    size = abs(size) + abs(far)
    near = walk(integrand, first, joint, size, joint)
    size += abs(near)
    until = (
        _KINKS_IN_A_LINE * min(map(_first_kink, totals_in(law))) if has_density(law) else math.inf
    )
    rest = walk(
        lambda x, p: integrand(x, p) - integrand(x, large(x)), joint, last, size, past, until
    )
    return near + far + rest


@lru_cache(maxsize=256)
def _atomic_mass(law: Distribution) -> float:
    """The mass of all the atoms, to which the transform may revive; 1 if it is not known."""
    if isinstance(law, IndependentSum):
        return math.prod(map(_atomic_mass, law.args))
    if isinstance(law, Compound):
        return number(q.PGF(law.frequency, exact(_atomic_mass(law.claims))))
    atoms = atoms_of(law) if has_density(law) else None
    return 1.0 if atoms is None else min(sum(number(q.PMF(law, a)) for a in atoms), 1.0)


def _first_kink(law: Distribution) -> float:
    """The least positive point at which the cdf of any claim jumps or bends."""
    if isinstance(law, Compound | IndependentSum):
        return min(map(_first_kink, [law.claims] if isinstance(law, Compound) else law.args))
    points = [support_of(law)[0]] if isinstance(law, Finite) else breaks(law, most=_MAX_KINKS)
    return min((x for x in map(number, points or ()) if x > 0), default=math.inf)


def has_light_kinks(law: Distribution) -> bool:
    """Whether the law is a total that has kinks or atoms, a light tail, and a way in doubles."""
    is_light = mgf_bound(law, RIGHT) not in (None, 0)
    return totals_in(law) == [law] and is_light and not is_smooth(law) and has_doubles(law)


def has_faint_kinks(law: Distribution) -> bool:
    """Whether the square of their size is below the tolerance."""
    with q.recording():
        size = 2 * math.log2(_atomic_mass(law) + TINY)
    return size < _FAINT_BITS + EVALUATION_GUARD - TAIL_GUARD - ctx.prec


def _smoothed(law: Distribution, tails: Tails, size: Ball, is_linear: bool) -> Ball | None:
    """The whole integral of a kinked total with a light tail, if its kinks can be smoothed."""
    if not (has_light_kinks(law) and is_invertible(law) and (is_linear or has_faint_kinks(law))):
        return None
    if (kink := _first_kink(law)) == math.inf:
        return None
    centre, wanted = number(centre_of(law)), ctx.prec - EVALUATION_GUARD + TAIL_GUARD
    tolerance = (abs(size) * arb(2) ** -wanted).mid()
    window = Window(arb(max(kink, centre / _WINDOW_DIVISOR)), wanted)
    if (found := end_of_the_tail(law, tails.right, tolerance)) is None:
        return None
    end = found[0].max(window.end)
    bits = int(depth_needed(tails.right, end, arb(0), tolerance / end)) + TAIL_GUARD
    ripples = math.pi * ripple_terms(law, arb(centre), wanted) / centre
    least = arb(0 if is_linear else max(ripples, 2 * math.pi * _REVIVALS / kink))
    row = transform_row(law)
    value = smoothed_integral(
        row, tails.right, window, end, bits, least, tolerance, has_faint_kinks(law)
    )
    if value is None:
        return None

    def unseen(x: Ball, chance: Ball) -> Ball:
        return tails.left(x, chance) + window(x) * tails.right(x, 1 - chance)

    joint = midpoint(window.end)
    value += tails.base(joint) - _over_a_tail(law, LEFT, unseen, joint, S.Zero, size)
    return widened(value, tolerance)


def over_both_tails(
    law: Distribution,
    tails: Tails,
    low: Expr,
    high: Expr,
    size: Ball,
    spots: Sequence[Ball],
    is_linear: bool = False,
) -> Ball:
    """The value of the `tails` from low to high, for a sum that has at least this `size`."""
    middle = centre_of(law)
    if not holds(less(low, middle) & less(middle, high)):
        is_narrow = holds(less(high, 3 * low) | at_most(high, middle))
        middle = (low + high) / 2 if is_narrow else 3 * low / 2
    total = tails.base(middle)
    size = size.max(abs(total))
    is_whole = (low, high) == (0, support_of(law)[1]) and not spots and size > 0
    is_worth = is_whole and not are_doubles_all() and (is_linear or not doubles_suffice())
    if is_worth and (value := _smoothed(law, tails, size, is_linear)) is not None:
        return value
    total += _over_a_tail(law, RIGHT, tails.right, middle, high, size, spots)
    return total - _over_a_tail(law, LEFT, tails.left, middle, low, size.max(abs(total)), spots)


def is_a_wide_count(law: Distribution) -> bool:
    """Whether a lattice law with a least value and no power tail is wide, or is a sum."""
    lattice, low = None if has_density(law) else lattice_of(law), support_of(law)[0]
    if lattice is None or low is -oo or isinstance(law, Finite) or tail_index(law, RIGHT) is not oo:
        return False
    marks = [floor((mark - low) / lattice[1]) for mark in landmarks(law)]
    is_long = marks and (is_wide(marks) or is_discrete_sum(law))
    return bool(is_long and ((low - lattice[0]) / lattice[1]).is_integer)


def over_a_count(
    law: Distribution, g: BallFunction, right: Integrand, left: Integrand, spots: Sequence[Ball]
) -> Ball:
    """g(c), plus the sum of right(x, S(x)) from c up, less that of left(x, F(x)) below c.

    The sums are over the points x of a wide count, and c is one in its bulk.
    """
    low, step = support_of(law)[0], known_lattice(law)[1]
    start = max(int(floor((centre_of(law) - low) / step)), 1)
    total = g(enclose(low + step * start))
    for side, integrand in ((RIGHT, right), (LEFT, left)):
        total += side * _over_cells(law, side, integrand, start, total, spots)
    return total


def _over_cells(
    law: Distribution,
    side: int,
    integrand: Integrand,
    start: int,
    size: Ball,
    spots: Sequence[Ball],
) -> Ball:
    (low, high), step = support_of(law), known_lattice(law)[1]

    def index(x: Ball) -> Ball:
        return ((x - enclose(low)) / enclose(step) + 0.5).mid().floor()

    table = on_lattice(law) if is_discrete_sum(law) else None
    point = low + step * _INDEX
    with given(at_most(low, point), less(point, high), alone=True), q.recording():
        by_formula = ball_function([_INDEX], TAILS[side](law, point))

    def tail(middle: Ball) -> Ball:
        k = int(middle.floor().unique_fmpz())
        if table is None or k >= MAX_BALLS or is_sparse(table.plan.node):
            return by_formula(arb(k))
        below = table.reach(k).cdf(k)  # the open node would insist on a relative error
        return below if side == LEFT else 1 - below

    marks = [index(x) for x in (*map(enclose, landmarks(law)), *spots)]
    end = arb(0.5) if side == LEFT else arb.pos_inf() if high is oo else index(enclose(high))
    edges = (k for k, _ in groupby(x.floor() for x in _edges(arb(start), end, side, marks)))
    past = index(
        max([reach_of(law), *spots])
        if side == RIGHT
        else min(spots, default=enclose(centre_of(law)))
    )
    origin, unit = enclose(low), enclose(step)
    terms = Terms(tail, lambda middle, p: integrand(origin + unit * middle.floor(), p), None)
    return integrate_outward(terms, edges, size, lambda a, b: [], past, in_cells=True)
