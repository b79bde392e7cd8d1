"""Inversion for sums that reach both ways: with a normal term, or a difference of losses.

If a tail is light, the transform exists in a strip beside the imaginary axis. A line right of the
axis gives the shortfalls, and one left of it the excesses. If neither is, only the axis is left.
There is then no damping to bound the aliases of a trapezoid rule, so the cdf is a quadrature of

    F(x) = 1/2 + (1/pi) * integral over t > 0 of Im(L(it) exp(itx))/t.

This is the formula of Gil-Pelaez, as described in the manual of the R package CharFun. The errors
of both ways are estimated.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial

from flint import acb, arb
from sympy import Expr, oo

from symrisk.builders.algebra.compounds import Compound, iid_sum
from symrisk.builders.algebra.sums import IndependentSum, add
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import in_balls
from symrisk.core.inversion import (
    CDF,
    DENSITY,
    Density,
    Quantity,
    Shortfall,
    centred,
    from_shortfalls,
)
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import is_open_in
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    has_atoms,
    has_density,
    is_bounded,
    is_nonnegative,
    kinks_of,
    mgf_bound,
    support_of,
)
from symrisk.core.questions import Route
from symrisk.core.ripples import ripple_terms
from symrisk.core.transform_values import at_real_point, bare_transform, is_smooth, transform_row
from symrisk.families.discrete import Constant
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball, log2, widened
from symrisk.numeric.exact_points import Point
from symrisk.numeric.inversion import METHOD, Dyadic, Line, Rule, TwoSidedRule
from symrisk.numeric.inversion.damping import SIZE_PRECISION, Placement, two_sided_placement
from symrisk.numeric.inversion.rule import MAX_TWO_SIDED_TERMS
from symrisk.numeric.quadrature import integrate
from symrisk.runtime.work import FORMULA_GUARD, SUM_GUARD, OutOfWork, note, working_precision

_SPREADS_IN_THE_SPAN = 24  # from the first landmark to the last
_INSIDE_THE_STRIP = 0.9  # nearer to its edge, the transform is steep and slow to compute
_FAR_OCTAVES = range(3, 14)  # of 1/spread, at which a transform may be seen to have died out
_MAX_CLAIMS = 150  # each number of claims is an inversion of its own
_TERM_GUARD = _MAX_CLAIMS.bit_length()
_FEWEST_BITS = 40  # for the term of an unlikely count


@lru_cache(maxsize=256)
def _applies(law: Distribution) -> bool:
    if not has_density(law) or is_nonnegative(law) or is_open_in(bare_transform(law), law):
        return False
    return is_smooth(law)


def _spread(law: Distribution) -> Ball:
    marks = landmarks(law)
    return enclose(marks[-1] - marks[0]) / _SPREADS_IN_THE_SPAN if len(marks) > 1 else arb(1)


def _size(law: Distribution, quantity: Quantity) -> Ball:
    return 1 / _spread(law) if isinstance(quantity, Density) else _spread(law) ** quantity.order


@lru_cache(maxsize=4096)
def _log_transform(law: Distribution, point: Dyadic) -> float:
    """log2 of the transform at a real point, or inf if that is near the edge or past it."""
    with working_precision(SIZE_PRECISION):
        s = arb(point)
        bound = mgf_bound(law, LEFT if s > 0 else RIGHT)
        if bound is None or not abs(s) < _INSIDE_THE_STRIP * enclose(bound) and bound is not oo:
            return math.inf
        try:
            return log2(at_real_point(transform_row(law), s))
        except OutOfWork:
            return math.inf


@lru_cache(maxsize=64)
def _line(law: Distribution, placement: Placement, bits: int) -> Line:
    return Line(transform_row(law), TwoSidedRule(placement, bits))


def _terms_to_die_out(law: Distribution, rule: Rule, bits: int) -> int:
    """How far the smooth terms of a sum take to damp every revival that the others may have."""
    parts = law.args if isinstance(law, IndependentSum) else ()
    smooth = [part for part in parts if kinks_of(part) == [] and not has_atoms(part)]
    if not smooth:
        return 0
    row = transform_row(add(smooth))

    def size(k: int) -> float:
        return log2(acb(row(rule.damping, rule.step, range(k, k + 1))[0]))

    terms, negligible = 16, size(0) - bits
    while terms <= MAX_TWO_SIDED_TERMS and size(terms) > negligible:
        terms = terms * 5 // 4
    return terms


def _on_a_line(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    x, smooth = enclose(point), kinks_of(law) == [] and not has_atoms(law)
    if not (smooth or abs(x) > 0):
        return None
    found = two_sided_placement(partial(_log_transform, law), x, _spread(law), bits, smooth)
    if found is None:
        return None
    placement, lost = found
    line, sign = _line(law, placement, bits), placement.damping[0]
    with working_precision(placement.precision):
        atom = enclose(q.PMF(law, 0))

        def kernel(s: Ball, laplace: Ball) -> Ball:
            return quantity.transform(sign * s, laplace - atom)

        least = max(
            ripple_terms(law, abs(x), bits + lost, period=line.rule.half_period),
            _terms_to_die_out(law, line.rule, bits + lost),
        )
        value, converged = line.inverse(x, _size(law, quantity), least, quantity, kernel, smooth)
        if not converged:
            return None
        note(METHOD, certified=False)
        if sign * x > 0:
            value += atom * quantity.of_atom(abs(x))
        if sign > 0 or isinstance(quantity, Density):
            return value
        return (-1) ** quantity.order * (centred(law, quantity.order, x) - value)


def _on_the_axis(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    """Gil-Pelaez's integral, where it does not oscillate for long: the law is smooth, or x is 0."""
    x = enclose(point)
    smooth = kinks_of(law) == [] and not (has_atoms(law) and isinstance(law, IndependentSum))
    if not (smooth or x == 0) or quantity not in (DENSITY, CDF, Shortfall(1)):
        return None
    if quantity is DENSITY and not smooth and any(end == 0 for end in support_of(law)):
        return None  # at a jump, the integral gives the mean of the two sides
    if quantity == Shortfall(1) and not q.MOMENT(law, 1).is_finite:
        return None
    if ripple_terms(law, abs(x), bits, period=bits * _spread(law)) > 0:
        return None  # the nodes would step over the revivals of the transform
    row = transform_row(law)
    with working_precision(bits + SUM_GUARD):
        atom, unit, last = enclose(q.PMF(law, 0)), (1 / _spread(law)).mid(), arb.pos_inf()

        def wave(t: Ball) -> Ball:
            if t > last:
                return acb(0)
            return (row(arb(0), t, range(1, 2))[0] - atom) * acb(0, t * x).exp()

        def integrand(t: Ball) -> Ball:
            cancelled = int(min(2 * max(-log2(t / unit), 0), 4 * bits))  # by the division by t**2
            with working_precision(bits + SUM_GUARD + FORMULA_GUARD + cancelled):
                t = t.mid()
                if quantity is DENSITY:
                    return wave(t).real
                return wave(t).imag / t if quantity == CDF else (1 - atom - wave(t).real) / t**2

        # A transform that has died out can be very slow to compute further on.
        far = (unit * 2**j for j in _FAR_OCTAVES)
        last = next((t for t in far if log2(wave(t)) < -2 * bits), last)
        note(METHOD, certified=False)
        total = integrate(integrand, [arb(0), unit, 8 * unit, arb.pos_inf()]) / arb.pi()
        if quantity is DENSITY:
            return total
        if quantity == CDF:
            return (1 - atom) / 2 + total + (atom if x >= 0 else 0)
        return total + (atom * abs(x) + x - enclose(q.MOMENT(law, 1))) / 2


def _over_the_count(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    """Claims with a least value: given their number, a shift makes the sum non-negative."""
    count, claims = law.args
    x, total = enclose(point), arb(0)
    if quantity not in (DENSITY, CDF) or log2(enclose(q.SF(count, _MAX_CLAIMS))) > -bits:
        return None
    question = q.PDF if quantity is DENSITY else q.CDF
    for n in range(_MAX_CLAIMS + 1):
        if (mass := q.PMF(count, n)) != 0:
            given_n, wanted = iid_sum(claims, n), bits + _TERM_GUARD + int(log2(enclose(mass)))
            with working_precision(max(_FEWEST_BITS, wanted)):
                exact = isinstance(point, Expr)
                value = (
                    enclose(question(given_n, point)) if exact else in_balls(question, given_n)(x)
                )
            total += enclose(mass) * value
        if log2(rest := enclose(q.SF(count, n))) < -bits:
            break
    note("series over the count", certified=False)
    return widened(total, rest * quantity.size(_spread(claims)))


def _has_claims_of_both_signs(law: Distribution) -> bool:
    if not isinstance(law, Compound) or isinstance(law.frequency, Constant) or is_nonnegative(law):
        return False
    return has_density(law) and is_bounded(law.claims, LEFT)


def _is_symmetric(law: Distribution) -> bool:
    if isinstance(law, IndependentSum):
        return all(-term in law.args for term in law.args)
    return _is_symmetric(law.claims) if isinstance(law, Compound) else -law == law


def _at_the_centre(side: int, law: Distribution, x: Expr) -> Expr | None:
    if x != 0 or not isinstance(law, IndependentSum | Compound) or is_nonnegative(law):
        return None
    return (1 + side * q.PMF(law, 0)) / 2 if has_density(law) and _is_symmetric(law) else None


cdf_by_symmetry = Route("symmetry", "X and -X have one law", partial(_at_the_centre, 1))
sf_by_symmetry = Route("symmetry", "X and -X have one law", partial(_at_the_centre, -1))
on_a_line = from_shortfalls("two-sided Fourier inversion", _applies, _on_a_line)
shifted_sums = from_shortfalls("series of shifted sums", _has_claims_of_both_signs, _over_the_count)
gil_pelaez = from_shortfalls("Gil-Pelaez inversion", _applies, _on_the_axis)
