"""Ultimate ruin for claims on a lattice, from its delay equation, one cell at a time.

The chance of survival solves c phi'(u) = rate (phi(u) - E phi(u - B)). On each cell of the
lattice it is an exponential times a polynomial, so nothing is cut off and the result is certified.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

from flint import arb, arb_poly, ctx
from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.core.floats import number
from symrisk.families.discrete import Constant
from symrisk.families.finite import common_step
from symrisk.families.negative_binomial import Geometric
from symrisk.families.uniform import Uniform
from symrisk.numeric.arb_backend import enclose
from symrisk.numeric.precision import Ball, check_work, note, working_precision
from symrisk.operations.compounds import Compound
from symrisk.operations.equilibria import Equilibrium

_MAX_CELLS = 200_000
_MAX_WORK = 3e10  # coefficients multiplied, times their bits


def _claims_behind(law: Any) -> Any:
    """The lattice claims whose maximal loss this law is, or None."""
    if not (isinstance(law, Compound) and isinstance(law._count, Geometric)):
        return None
    heights = law._claims
    if isinstance(heights, Uniform) and heights.args[0] == 0:
        return Constant(heights.args[1])
    discrete = isinstance(heights, Equilibrium) and not heights._law._has_density
    return heights._law if discrete and heights._law._lattice() else None


@lru_cache(maxsize=8)
def _polynomials(law: Any, h: Expr, cells: int, bits: int) -> tuple[Ball, list[Any]] | None:
    """The a and P_n for which phi((n + y)h) = exp(ay) P_n(y), from y = 0 to 1."""
    claims = _claims_behind(law)
    pace, atoms = law._count._q * h / q.MOMENT(claims, 1), claims._atoms(S.Zero, cells * h)
    if atoms is None:
        return None
    lags = {int(atom / h): mass for atom in atoms if atom != 0 and (mass := q.PMF(claims, atom))}
    bits += math.ceil(3 * number(pace) * cells)  # the balls widen by exp(2a) a cell
    if cells * (cells / min(lags, default=cells) + 20) * len(lags) * bits / 2 > _MAX_WORK:
        return None
    with working_precision(bits):
        a = enclose(pace * (1 - q.PMF(claims, 0)))
        weights = {lag: -enclose(pace * mass) for lag, mass in lags.items()}
        start, growth, found = enclose(law._count.args[1]), a.exp(), list[Any]()
        for n in range(cells):
            check_work()
            earlier = (found[n - lag] * weight for lag, weight in weights.items() if lag <= n)
            found.append(sum(earlier, arb_poly()).integral() + start)
            start = growth * sum(found[-1].coeffs())
        return a, found


def _survival(law: Any, u: Any, complement: bool) -> Ball | None:
    claims = _claims_behind(law)
    h = None if claims is None else common_step(claims._lattice())
    if h is None or not 0 < (position := enclose(u) / enclose(h)) < _MAX_CELLS:
        return None
    # Rounding the count of cells up lets neighbouring points share the work.
    last = int(float(position.upper().floor()))
    unit = 1 << max(2, last.bit_length() - 3)
    with q.recording():
        found = _polynomials(law, h, (last // unit + 1) * unit, -(-ctx.prec // 32) * 32 + 32)
    if found is None:
        return None
    note("the delay equation, cell by cell", certified=True)
    a, polynomials = found
    with working_precision(ctx.prec + 32 + int(3 * float(a))):
        y = enclose(u) / enclose(h) - last
        value = (a * y).exp() * polynomials[last](y)
        if not y >= 0:  # the ball may reach into the cell before; the slope is at most a
            value += arb(0, (2 * a * y).abs_upper())
        return 1 - value if complement else value


q.CDF.method("delay equation", q.SPECIAL)(lambda law, u: _survival(law, u, False))
q.SF.method("delay equation", q.SPECIAL)(lambda law, u: _survival(law, u, True))
