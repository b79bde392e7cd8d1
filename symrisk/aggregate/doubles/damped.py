"""More digits than doubles hold, for a total of many claims from a long table.

The transform of such claims is small at every frequency but the multiples of 2 pi/h, where h is
the step to which they were rounded. With many claims, that of the total is negligible between
those, so a line in balls need only reach to where it has died out. The lattice is summed exactly,
by putting (2/h) sinh(sh/2) for s in the kernel. That nothing revives further up is seen in doubles,
on a long line and at the likely steps. It is an estimate.
"""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
import sympy as sp
from flint import arb, ctx
from sympy import S

from symrisk.aggregate.doubles.parts import RandomSum, Table, exact_atoms
from symrisk.aggregate.doubles.totals import Total, total_in_doubles
from symrisk.builders.algebra.compounds import Compound
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.inversion import Quantity, Shortfall, from_shortfalls
from symrisk.core.nodes import generating
from symrisk.core.protocol import lattice_of
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import Ball, widened
from symrisk.numeric.exact_points import Point
from symrisk.numeric.float_inversion import DECAY, FloatLine
from symrisk.numeric.float_quadrature import Floats
from symrisk.numeric.inversion import METHOD, Dyadic, Line, OneSidedRule, half_period
from symrisk.numeric.transform_quadrature import exponential_sums
from symrisk.runtime.work import EVALUATION_GUARD, SUM_GUARD, note, working_precision
from symrisk.symbolic.conditions import given

_SEEN = 1 << 14  # terms of the line in doubles
_MOST_PRODUCTS = 3e7  # atoms times terms; they take a few seconds
_MARGIN = 1.25  # on the largest transform of the claims that was seen, for those that were not
_BITS_STEP = 32  # neighbouring precisions share a line
_Z = sp.Dummy("z", zero=False)


@lru_cache(maxsize=16)
def _sizes(total: Total, period: float) -> tuple[Floats, float] | None:
    """log2 of the total's transform on a line, and of the size to which it dies out."""
    root = total.root
    if not (isinstance(root, RandomSum) and isinstance(root.claims, Table)) or root.beta is None:
        return None
    claims = root.claims
    image = claims.on(FloatLine(period, _SEEN), math.inf)
    seen = abs(image.value[_SEEN // 4 : _SEEN // 2] - claims.at_zero).max()
    steps, sizes = claims.revivals
    unseen = (steps > total.own_step) & (steps < 8 * period / _SEEN)
    size = _MARGIN * seen + claims.masses[claims.is_heavy].sum() + sizes[unseen].max(initial=0)
    ceiling = claims.sized(np.array([min(claims.at_zero + size, 1.0)]))
    line, floor = (np.log2(abs(root.image(lambda _, i=i: i).value)) for i in (image, ceiling))  # type: ignore[misc]
    return line[: _SEEN // 2] + DECAY / 2 / math.log(2), float(floor[0])


def terms_needed(total: Total, x: float, bits: float) -> float | None:
    """The length of a line for so many bits at x; None if the noise is above them."""
    period = 2.0 ** math.ceil(math.log2(x))
    with np.errstate(all="ignore"):
        found = _sizes(total, period)
    if found is None or found[1] > -bits:
        return None
    terms = float(np.flatnonzero(found[0] > max(-bits, found[1] + DECAY)).max(initial=0))
    is_feasible = terms < _SEEN / 4 and terms * len(total.detail.tables[0].points) < _MOST_PRODUCTS
    return terms * x / period if is_feasible else None


@lru_cache(maxsize=8)
def _line(law: Compound, period: Dyadic, bits: int) -> Line | None:
    if (atoms := exact_atoms(law.claims)) is None:
        return None
    with given(alone=True), q.recording():
        pgf = ball_function([_Z], generating(law.frequency, _Z))

    def row(a: Ball, step: Ball, indices: range) -> list[Ball]:
        nodes = [(arb(point), arb(mass)) for point, mass in atoms]
        rounding = arb(2) ** (SUM_GUARD - ctx.prec)
        return [pgf(widened(v.mid(), rounding)) for v in exponential_sums(nodes, a, step, indices)]

    return Line(row, OneSidedRule(period, bits + SUM_GUARD))


def _inverse(law: Distribution, quantity: Quantity, point: Point, bits: int) -> Ball | None:
    total, x = total_in_doubles(law), enclose(point)
    if not (isinstance(law, Compound) and isinstance(quantity, Shortfall)) or total is None:
        return None
    least = terms_needed(total, float(x), bits - EVALUATION_GUARD)
    line = least and _line(law, half_period(x), -(-bits // _BITS_STEP) * _BITS_STEP)
    if not (least and line) or quantity.order > 1:
        return None
    note(METHOD, certified=False)
    with working_precision(line.rule.precision):
        origin, step = map(enclose, lattice_of(law) or (S.Zero, S.Zero))

        def shortfall(order: int, at: Ball) -> Ball:
            def kernel(s: Ball, laplace: Ball) -> Ball:
                return laplace / (s if step == 0 else 2 * (s * step / 2).sinh() / step) ** (
                    order + 1
                )

            size = Shortfall(order).size(at.mid())
            return line.inverse(at, size, least, order, kernel).or_stall()

        x = enclose(point)
        if step == 0:
            value = shortfall(quantity.order, x)
        else:
            below = origin + step * ((x - origin) / step).upper().floor()
            value = shortfall(0, below + step / 2)
            value = shortfall(1, below) + (x - below) * value if quantity.order else value
        noise = _sizes(total, 2.0 ** math.ceil(math.log2(float(x))))
        return widened(value, x**quantity.order * arb(2) ** noise[1])  # type: ignore[index]


on_a_damped_line = from_shortfalls("Fourier inversion of many claims", lambda law: True, _inverse)
