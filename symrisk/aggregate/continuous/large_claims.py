"""The far tail of a total of heavy claims, as the chance of one large claim.

    S(x) is about E[N] P(B > x - m),    where m = E[B] E[N(N - 1)]/E[N] is the mean of the others.

That formula is taken off an integrand and integrated apart, so that what is left dies out soon. It
only saves work, and need not be right.
"""

from __future__ import annotations

from functools import lru_cache

import sympy as sp
from sympy import Expr, S, oo

from symrisk.aggregate.continuous.tail_terms import (
    open_nodes,
)
from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import (
    X,
    formula,
)
from symrisk.core.protocol import (
    RIGHT,
    mgf_bound,
    tail_index,
)
from symrisk.numeric.balls import midpoint
from symrisk.numeric.refinement import rough


def _mean(law: Distribution) -> Expr:
    """The mean, roughly, or 0 if it is of no use as a shift."""
    mean = q.MOMENT(law, 1)
    return S.Zero if mean.is_finite is False or mean is S.NaN else midpoint(rough(mean))


def _one_large_claim(law: Distribution, x: Expr) -> Expr | None:
    """A formula for S(x) far out: the chance that one claim exceeds x less the others' mean."""
    if mgf_bound(law, RIGHT) not in (None, 0):
        return S.Zero
    tail, parts = formula(q.SF, law), {}
    for node in open_nodes(tail):
        total, at = node.subject, node.args[-1]
        if isinstance(total, Compound) and mgf_bound(total.frequency, RIGHT) not in (None, 0):
            count = q.MOMENT(total.frequency, 1)
            others = q.FACTORIAL_MOMENT(total.frequency, 2) / count * _mean(total.claims)
            terms = [(count, _one_large_claim(total.claims, at - others))]
        elif isinstance(total, IndependentSum):
            means = {term: _mean(term) for term in total.args}
            whole = sum(means[term] for term in total.args)
            terms = [(1, _one_large_claim(term, at - whole + means[term])) for term in total.args]
        else:
            return None
        if node.question not in (q.SF, q.CDF) or any(value is None for _, value in terms):
            return None
        chance = sp.Add(*[weight * value for weight, value in terms])
        parts[node] = chance if node.question is q.SF else 1 - chance
    return tail.xreplace(parts).xreplace({X: x})


@lru_cache(maxsize=256)
def far_tail(law: Distribution) -> Expr | None:
    """What is taken off the right tail; None if that may be too heavy to walk to its end."""
    with q.recording():
        tail = _one_large_claim(law, X)
    return S.Zero if tail is None and tail_index(law, RIGHT) is oo else tail
