"""Inversion on one line, where the kinks near the point are too faint to matter.

The transform is a sum of exp(-s*d) * G(s) over the delays d, and the terms of one delay turn at
the rate pi*(x - d)/T. Kaiser's taper filters out all the delays but those within some distance g
of x. What these add from the frequency w on is about the sum of their |G(iw)|.

That sum needs no list of the delays. The *envelope* M(c), the sum of exp(-c*d) |G(iw)| over all of
them, is bounded as a transform is built: by a product for a sum, and by the pgf for a compound.
Chernoff's bound exp(c*x + |c|*g) M(c) then covers the delays near x. So the length of the line is
known before any term is computed. It is an estimate, since |G| is only sampled, and is taken to
fall from there on. The usual test of convergence follows.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import count

import numpy as np
import sympy as sp
from flint import arb
from sympy import Expr, S

from symrisk.aggregate.continuous.delay_expansion import expansion, moves_right
from symrisk.builders.algebra.affine import Affine
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.mixtures import Mixture
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.builders.functions.equilibrium import Equilibrium
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import number
from symrisk.core.inversion import Density, Quantity, kernel_of
from symrisk.core.nodes import Laplace, generating
from symrisk.core.protocol import (
    RIGHT,
    atoms_of,
    has_density,
    is_nonnegative,
    mgf_bound,
    support_of,
)
from symrisk.core.ripples import density_ripple_terms
from symrisk.core.transform_values import bare_transform, transform_row
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import Ball, log2
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.inversion import METHOD, Inverse, Line, OneSidedRule, half_period
from symrisk.numeric.inversion.damping import SIZE_PRECISION
from symrisk.numeric.inversion.truncation import MAX_FILTERED_TERMS, Taper, Truncation, kaiser
from symrisk.numeric.transform_quadrature import NoTransform
from symrisk.runtime.work import OutOfWork, check_work, new_ledger, note, working_precision
from symrisk.symbolic.conditions import given

_Z = sp.Dummy("z", zero=False)
_LN2 = math.log(2)
_BITS = 32  # a size needs few digits
_BITS_STEP = 8  # neighbouring precisions share a line
_SPARE_BITS = 32  # a line with more costs more to extend than a new one
_LARGEST_LOG = 700.0  # of a double
_CELLS = 16  # in a half-period; the points of one cell share a plan
_REACH = 2  # half-periods, beyond which the damping hides a delay
_FIRST_HEAD = 32  # terms
_SAMPLES = (2, 3, 4, 6, 8, 12)  # the frequencies of one row; the next row is 8 times higher
_ROW_OCTAVES = 3
_OFF_THE_AXIS = 1 / 16  # of a row's step
_UNRESOLVED = 3  # radians over the support; up to pi, |L|**2 = E cos(w*(X - Y)) falls
_BURST = 12  # samples, which span the beats between a few kinks
_TERMS_BY_QUADRATURE = 60_000  # within the work limit, for one such transform in the formula
_BLURRED_BITS, _BLURRED_DECAY = 16, 20  # the blur itself leaves no more than 10 bits
_BLURRED_SHARE = 16  # the longest line over its length, so that it takes about a second
_MARGIN = 3.0  # in the logarithm of the error, for the rest of the line and Gibbs's overshoot
_DECAY_STEP = 16  # neighbouring points share a taper
_WIDEST_GAP = 0.5  # half-periods; with more, the filter would pass the delay 0
_MOST_TAPERED = 4  # per term of full weight: a term is smooth only at a distance of many turns
_RATES = np.concatenate([-(2 ** np.arange(14, -1, -0.5)), [0], 2 ** np.arange(-0.5, 14.5, 0.5)])

#: log M(c) for an array of c. Lengths are in some unit, and rates in its inverse.
_Envelope = Callable[[Floats], Floats]


def _of_kinks(delays: list[float], sizes: list[float]) -> _Envelope:
    """From the delays, and the logarithms of their sizes."""
    places, logs = np.array([0.0, *delays]), np.array([-np.inf, *sizes])
    return lambda c: np.logaddexp.reduce(logs - np.outer(c, places), axis=1)


def _log(size: Ball) -> float:
    return log2(size.abs_upper()) * _LN2 if size.is_finite() else math.inf


_parts = lru_cache(maxsize=256)(expansion)


@lru_cache(maxsize=1024)
def _sizes(law: Distribution, limit: Expr, step: Expr) -> tuple[list[Expr], list[list[float]]]:
    """The delays of a law that is not made of others, and their log|G| at each sample."""
    pace = enclose(step).mid()
    with suppress(NoTransform):
        parts = _parts(law, limit)
        rows = parts.row(pace * _OFF_THE_AXIS, pace, range(_SAMPLES[0], _SAMPLES[-1] + 1))
        return parts.delays, [[*map(_log, rows[k - _SAMPLES[0]])] for k in _SAMPLES]
    # The kinks may be anywhere, so both ends get the size of them all.
    low, high = support_of(law)
    atoms, ends = atoms_of(law, S.Zero, limit), [low, sp.Min(high, limit)]
    if atoms is None or not has_density(law):
        return ends, [[0.0, 0.0]] * len(_SAMPLES)
    masses, found = [enclose(q.PMF(law, atom)) for atom in atoms], []
    at_zero, damping = enclose(q.PMF(law, 0)), 1 / enclose(limit)
    for k in _SAMPLES[::2]:
        burst = transform_row(law)(damping, pace * k / _BURST, range(_BURST, 2 * _BURST))
        found += [[max(_log(value - at_zero) for value in burst)] * 2 + [*map(_log, masses)]] * 2
    return ends + atoms, found


@lru_cache(maxsize=256)
def _log_pgf(claims: Distribution) -> Callable[[Floats], Floats]:
    """log E[z**N] as a function of log z, for a number of claims."""
    with given(alone=True):
        pgf, bound = generating(claims, _Z), mgf_bound(claims, RIGHT) or S.Zero
    f, edge = ball_function([_Z], pgf), min(number(bound), _LARGEST_LOG)

    def at(log_z: float) -> float:
        return _log(f(arb(max(log_z, -_LARGEST_LOG)).exp())) if log_z < edge else math.inf

    return lambda logs: np.array([at(log_z) for log_z in logs])


def _envelope(law: Distribution, unit: Expr, step: Expr, sample: int) -> _Envelope:
    """At the frequency `step * _SAMPLES[sample]`, for the delays up to a few units."""

    def of(part: Distribution) -> _Envelope:
        return _envelope(part, unit, step, sample)

    if isinstance(law, Affine) and moves_right(law):
        inner = _envelope(law.parent, unit / law.factor, step * law.factor, sample)
        return lambda c: inner(c) - c * number(law.offset / unit)
    if isinstance(law, Mixture):
        parts = [(of(part), _log(enclose(weight))) for part, weight in law.components]
        return lambda c: np.logaddexp.reduce([f(c) + weight for f, weight in parts])
    if isinstance(law, IndependentSum) and all(map(is_nonnegative, law.args)):
        terms = [*map(of, law.args)]
        return lambda c: np.sum([f(c) for f in terms], axis=0)
    if isinstance(law, Compound):
        claims, log_pgf = of(law.claims), _log_pgf(law.frequency)
        return lambda c: log_pgf(claims(c))
    if isinstance(law, Equilibrium):
        parent = of(law.parent)
        divisor = _log(enclose(step * _SAMPLES[sample]) * enclose(q.MOMENT(law.parent, 1)))
        return lambda c: np.logaddexp(parent(c), 0) - divisor
    delays, sizes = _sizes(law, _REACH * unit, step)
    apart = _of_kinks([number(delay / unit) for delay in delays], sizes[sample])
    (low, high), frequency = support_of(law), step * _SAMPLES[sample]
    if not number((high - low) * frequency) < _UNRESOLVED or high == low or not low > high / 2:
        return apart
    # The kinks of a narrow law cancel each other. Until it is resolved, |L| can only fall.
    _, later = _sizes(law, _REACH * unit, _UNRESOLVED / (_SAMPLES[0] * (high - low)))
    size = _log(transform_row(law)(arb(0), enclose(frequency), range(1, 2))[0])
    size, ends = max(size, np.logaddexp.reduce(later[0])), [number(x / unit) for x in (low, high)]
    return lambda c: np.minimum(apart(c), size - np.outer(c, ends).min(axis=1))


@lru_cache(maxsize=256)
def longest_line(law: Distribution) -> int:
    """The most terms that fit the work limit. Several quadratures share some of their rays."""
    quadratures = len(bare_transform(law).atoms(Laplace))
    return int(_TERMS_BY_QUADRATURE / quadratures**0.5) if quadratures else MAX_FILTERED_TERMS


class _Filtered:
    """The line of a law for the points near one half-period, and its length at each of them."""

    def __init__(self, law: Distribution, exponent: int) -> None:
        self.law, self.exponent, self.period = law, exponent, arb(2) ** exponent
        self._line: Line | None = None
        self._envelopes = cache(self._envelope)
        self.plan = cache(self._plan)

    def line(self, bits: int) -> Line:
        """One with more bits serves too, so a stop-loss takes the values that its quantile left."""
        if self._line is None or not bits <= self._line.rule.bits <= bits + _SPARE_BITS:
            rule = OneSidedRule(self.period, bits, wide=True)
            self._line = Line(transform_row(self.law), rule)
        return self._line

    def _envelope(self, row: int, sample: int) -> Floats | None:
        unit = S(2) ** self.exponent
        with working_precision(_BITS), new_ledger(), np.errstate(all="ignore"):
            step = S(2) ** (row * _ROW_OCTAVES)
            try:
                logs = _envelope(self.law, unit, step, sample)(_RATES)
            except OutOfWork:
                check_work()
                return None  # the line cannot have such values either
        return np.where(np.isnan(logs), np.inf, logs)

    def _heads(self) -> Iterator[tuple[float, int, int]]:
        """Rising numbers of terms, each with the row and the sample of its last frequency."""
        for row in count(-self.exponent // _ROW_OCTAVES):
            for sample, k in enumerate(_SAMPLES):
                if (
                    head := k * 2.0 ** (row * _ROW_OCTAVES + self.exponent) / math.pi
                ) > _FIRST_HEAD:
                    yield head, row, sample

    def _plan(self, quantity: Quantity, cell: int, bits: int, most: int) -> Truncation | None:
        """The shortest sum for the points of a cell, if it has at most so many terms."""
        x, best = (cell + 0.5) / _CELLS, None
        top, damping = x + 0.5 / _CELLS, bits * _LN2 / 2
        size = quantity.ample_size(self.period * x)
        for head, *place in self._heads():
            check_work()
            if head >= most or (logs := self._envelopes(*place)) is None:
                break
            frequency = math.pi * head / self.period
            weight = _log(quantity.transform(frequency, frequency) / size)
            excess = logs + weight + bits * _LN2 + _MARGIN  # over the error that is allowed
            # The far delays are as large as the damping makes them. M falls with the rate.
            far = excess[np.searchsorted(_RATES, damping, "right") - 1] + damping * top
            decay = _DECAY_STEP * (2 + int(min(max(far, 0), 2 * bits)) // _DECAY_STEP)
            with np.errstate(divide="ignore", invalid="ignore"):
                room = np.nanmax(-(excess + _RATES * x) / np.abs(_RATES), initial=0)
            gap = min(room - 0.5 / _CELLS, _WIDEST_GAP)
            if gap > 0:
                order = 2 ** (math.ceil(4 * math.log2(2 * decay / (math.pi * gap))) / 4)
                if (full := max(head, order / _MOST_TAPERED)) + order < most:
                    best, most = (full, Taper(kaiser(decay), int(order))), int(full + order)
        if best is None:
            return None
        with working_precision(SIZE_PRECISION):
            ripples = density_ripple_terms(self.law, self.period * (x - 0.5 / _CELLS), bits)
        cut = Truncation(
            best[1], max(best[0], ripples / (x - 0.5 / _CELLS)), longest_line(self.law)
        )
        return cut if cut.is_feasible else None


_filtered = lru_cache(maxsize=64)(_Filtered)


def on_a_filtered_line(
    law: Distribution, quantity: Quantity, x: Ball, bits: int, most: float
) -> Inverse | None:
    """The quantity at x, or None if the kinks would take more than so many terms."""
    lines = _filtered(law, half_period(x, wide=True)[1])
    bits, place = -(-bits // _BITS_STEP) * _BITS_STEP, x / lines.period * _CELLS
    plan = lines.plan(quantity, int(float(place.mid())), bits, int(most))
    if plan is None:
        return None
    note(METHOD, certified=False)
    line = lines.line(bits)
    with working_precision(line.rule.precision):
        size = quantity.ample_size(x.mid()) * 2 ** int(line.rule.bits - bits)
        kernel = kernel_of(law, quantity)
    return line.inverse(x, size, 0, quantity, kernel, cut=plan)


def blurred(law: Distribution, quantity: Quantity, x: Ball) -> Ball:
    """A digit or two of any shortfall: it rises, and a filter blurs it only within its gap."""
    if isinstance(quantity, Density):
        return arb("nan")
    note(METHOD, certified=False)
    line = _filtered(law, half_period(x, wide=True)[1]).line(_BLURRED_BITS)
    order = longest_line(law) // _BLURRED_SHARE
    cut = Truncation(Taper(kaiser(_BLURRED_DECAY), order), 0, order * 5 // 4)
    gap, size = 2 * _BLURRED_DECAY / (order * line.rule.step), quantity.ample_size(x.mid())
    below, above = (
        line.inverse(end.mid(), size, 0, quantity, quantity.transform, cut=cut).value
        for end in (x.lower() - gap, x.upper() + gap)
    )
    return below.union(above)
