"""More digits than doubles hold, for a total of many claims from a long table.

The transform of such claims is small at every frequency but the multiples of 2 pi/h, where h is
the step to which they were rounded. With many claims that of the total is then negligible between
those, and a line in balls need only reach to where it has died out. The lattice is summed exactly,
by putting (2/h) sinh(sh/2) for s in the kernel. That nothing revives further up is seen in doubles,
on a long line and at the likely steps. It is an estimate.
"""

from __future__ import annotations

import math

import numpy as np
from flint import ctx

from symrisk.aggregate.doubles.parts import RandomSum, Table
from symrisk.aggregate.doubles.totals import Total
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.numeric.balls import Ball
from symrisk.numeric.exact_points import Point
from symrisk.numeric.float_inversion import FloatLine
from symrisk.runtime.work import EVALUATION_GUARD, SUM_GUARD

_SEEN = 1 << 15  # terms of the line in doubles
_MOST_PRODUCTS = 4e7  # atoms times terms; they take a few seconds
_MARGIN = 1.25  # on the largest transform of the claims that was seen, for those that were not


def _claims(total: Total) -> Table | None:
    root = total.root
    return root.claims if isinstance(root, RandomSum) and isinstance(root.claims, Table) else None


def _noise(total: Total, x: float) -> float:
    """log2 of the size to which the transform of the total dies out."""
    claims = _claims(total)
    if claims is None or not isinstance(total.root, RandomSum) or total.root.beta is None:
        return 0.0
    line = FloatLine(2.0 ** math.ceil(math.log2(x)), _SEEN)
    seen = abs(claims.on(line, math.inf).value[_SEEN // 4 : _SEEN * 3 // 4] - claims.at_zero).max()
    own = total.lattice[1] * (1 + 1e-3) if total.lattice else 0.0
    steps, sizes = claims.revivals
    size = _MARGIN * seen + claims.masses[claims.is_heavy].sum() + sizes[steps > own].max(initial=0)
    ceiling = claims.sized(np.array([min(claims.at_zero + size, 1.0)]))
    return math.log2(total.root.image(lambda leaf: ceiling).value[0].real + 1e-300)


def is_damped(total: Total, x: float) -> bool:
    """Whether the line in balls would have the working precision at x."""
    return _noise(total, x) < EVALUATION_GUARD - SUM_GUARD - ctx.prec


def on_a_damped_line(
    law: Distribution, total: Total, question: q.Question, point: Point
) -> Ball | None:
    return None
