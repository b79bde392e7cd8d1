"""Ultimate ruin for claims on a lattice, from its delay equation, one cell at a time.

The chance of survival solves c phi'(u) = rate (phi(u) - E phi(u - B)). On each cell of the
lattice it is an exponential times a polynomial, so nothing is cut off and the result is certified.
"""

from __future__ import annotations

import math
from functools import lru_cache, partial
from typing import Any

from flint import arb, arb_poly, ctx
from sympy import Expr, S

from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.functions.equilibrium import Equilibrium
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import number
from symrisk.core.protocol import atoms_of, has_density, lattice_of
from symrisk.core.questions import Method
from symrisk.families.discrete import Constant
from symrisk.families.finite import common_step
from symrisk.families.negative_binomial import Geometric
from symrisk.families.uniform import Uniform
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball
from symrisk.runtime.work import check_work, extra_precision, note, working_precision

_MAX_CELLS = 200_000
_MAX_WORK = 3e10  # coefficients multiplied, times their bits
_GUARD_BITS = 32  # for the sums over the cells; precisions are rounded up to it, to share the work


def _claims_behind(law: Distribution) -> Any:
    """The discrete claims whose maximal loss this law is, or None."""
    if not (isinstance(law, Compound) and isinstance(law.frequency, Geometric)):
        return None
    heights = law.claims
    if isinstance(heights, Uniform) and heights.a == 0:
        return Constant(heights.b)
    if isinstance(heights, Equilibrium) and not has_density(heights.parent):
        return heights.parent
    return None


@lru_cache(maxsize=8)
def _polynomials(law: Compound, h: Expr, cells: int, bits: int) -> tuple[Ball, list[Any]] | None:
    """The a and P_n for which phi((n + y)h) = exp(ay) P_n(y), from y = 0 to 1."""
    claims = _claims_behind(law)
    pace, atoms = (
        (1 - q.PMF(law.frequency, 0)) * h / q.MOMENT(claims, 1),
        atoms_of(claims, S.Zero, cells * h),
    )
    if atoms is None:
        return None
    lags = {int(atom / h): mass for atom in atoms if atom != 0 and (mass := q.PMF(claims, atom))}
    bits += math.ceil(3 * number(pace) * cells)  # the balls widen by exp(2a) a cell
    if cells * (cells / min(lags, default=cells) + 20) * len(lags) * bits / 2 > _MAX_WORK:
        return None
    with working_precision(bits):
        a = enclose(pace * (1 - q.PMF(claims, 0)))
        weights = {lag: -enclose(pace * mass) for lag, mass in lags.items()}
        start, growth, found = enclose(q.PMF(law.frequency, 0)), a.exp(), list[Any]()
        for n in range(cells):
            check_work()
            earlier = (found[n - lag] * weight for lag, weight in weights.items() if lag <= n)
            found.append(sum(earlier, arb_poly()).integral() + start)
            start = growth * sum(found[-1].coeffs())
        return a, found


def _survival(law: Distribution, u: Any, complement: bool) -> Ball | None:
    claims = _claims_behind(law)
    lattice = None if claims is None else lattice_of(claims)
    h = lattice and common_step(lattice)
    if h is None or not 0 < (position := enclose(u) / enclose(h)) < _MAX_CELLS:
        return None
    # Rounding the count of cells up lets neighbouring points share the work.
    last = int(float(position.upper().floor()))
    unit = 1 << max(2, last.bit_length() - 3)
    with q.recording():
        bits = (math.ceil(ctx.prec / _GUARD_BITS) + 1) * _GUARD_BITS
        found = _polynomials(law, h, (last // unit + 1) * unit, bits)
    if found is None:
        return None
    note("the delay equation, cell by cell", certified=True)
    a, polynomials = found
    with extra_precision(_GUARD_BITS + 3 * float(a)):
        y = enclose(u) / enclose(h) - last
        value = (a * y).exp() * polynomials[last](y)
        if not y >= 0:  # the ball may reach into the cell before; the slope is at most a
            value += arb(0, (2 * a * y).abs_upper())
        return 1 - value if complement else value


delay_equation = Method(
    "delay equation",
    {q.CDF: partial(_survival, complement=False), q.SF: partial(_survival, complement=True)},
)
