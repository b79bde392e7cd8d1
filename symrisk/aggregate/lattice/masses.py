"""`masses`: the first masses of a lattice law, by a chosen method and back end."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from flint import arb
from sympy import S, Tuple

from symrisk.aggregate.lattice.ball_masses import ball_masses
from symrisk.aggregate.lattice.exact_masses import Exact, TooLong, allowing
from symrisk.aggregate.lattice.fft_masses import fft_masses
from symrisk.aggregate.lattice.float_masses import Direct, OverBudget, padded
from symrisk.aggregate.lattice.plan import (
    MAX_BALLS,
    MAX_POINTS,
    Blend,
    Node,
    Plan,
    Random,
    Spread,
    Total,
    plan_of,
    recursion_constants,
    spread,
    too_large,
    unmodified,
)
from symrisk.core.asking import with_facts
from symrisk.core.distribution import Distribution, as_law
from symrisk.core.domains import COUNT
from symrisk.core.protocol import support_of
from symrisk.errors import LimitError, ParameterError, PrecisionError
from symrisk.families.discrete import Constant
from symrisk.families.finite import common_step
from symrisk.numeric.balls import Ball, accuracy, to_mpmath
from symrisk.numeric.refinement import bits_for, refine
from symrisk.runtime.guard import EACH_PART, guarded_for
from symrisk.runtime.work import CANCELLATION_GUARD, OutOfWork, extra_precision
from symrisk.symbolic.held import floor
from symrisk.symbolic.tidy import tidy

METHODS = ("auto", "panjer", "de_pril", "convolution", "fft")
BACKENDS = ("numpy", "mpmath", "arb", "exact")

_MAX_EXACT_PRODUCTS = 4e6
_TRIAL_PRODUCTS = 5e4  # enough to show how the cost grows
_MAX_PRODUCTS = 1e11
_AUTOMATIC_PRODUCTS = 1.5e9


@guarded_for(EACH_PART)
def masses(L: Any, n: Any, method: str = "auto", backend: str = "numpy", digits: int = 30) -> Any:
    """P(L = 0), P(L = h), ..., P(L = (n - 1)h), where h is the step of the law's lattice.

    `method` is "panjer", "de_pril", "convolution", "fft", or "auto". The back end "numpy" gives
    an array; "mpmath" and "arb" give lists with `digits` right digits in every mass; "exact"
    gives a list of SymPy expressions, and takes symbols.

    >>> import symrisk as sr
    >>> S = sr.compound(sr.Poisson(2), sr.Discrete([1, 2], [0.25, 0.75]))
    >>> sr.masses(S, 3, backend="exact")
    [exp(-2), exp(-2)/2, 13*exp(-2)/8]
    >>> sr.masses(S, 3, method="fft").round(6).tolist()
    [0.135335, 0.067668, 0.21992]
    """
    law, count, bits = as_law(L, "L"), COUNT.check(n, "n"), bits_for(digits)
    if not count.is_Integer:
        raise ParameterError(f"n is {count}, but it must be a number; for a formula use L.pmf(k)")
    for name, value, options in (("method", method, METHODS), ("backend", backend, BACKENDS)):
        if not isinstance(value, str) or value not in options:
            raise ParameterError(f"{name} is {value!r}; use one of {', '.join(map(repr, options))}")
    if backend == "exact":
        return list(with_facts(lambda part: _exact(part, int(count), method), [law], []))
    if law.free_symbols:
        names = ", ".join(sorted(map(str, law.free_symbols)))
        raise ParameterError(f"the law has the symbols {names}; use subs, or backend='exact'")
    plan = _from_zero(law, int(count), method, MAX_POINTS if backend == "numpy" else MAX_BALLS)
    if count == 0:
        return np.empty(0) if backend == "numpy" else []
    if backend == "numpy":
        try:
            return _floats(plan, int(count), method)
        except OutOfWork as error:
            raise PrecisionError(f"no digit could be computed: {error}") from None
    balls = _tight_balls(plan.node, int(count), bits)
    return balls if backend == "arb" else [to_mpmath(ball) for ball in balls]


def _from_zero(law: Distribution, n: int, method: str, limit: int) -> Plan:
    plan = plan_of(law)
    step = None if plan is None else common_step([plan.step, plan.origin])
    if plan is None or step is None or (plan.origin / step).is_negative:
        raise ParameterError(
            f"{str(law)[:80]} is not on a lattice 0, h, 2h, ...; "
            "discretize(X, h, method) and sandwich(S, h) give laws that are"
        )
    if not (plan.origin / step).is_Integer:
        raise ParameterError(f"the law starts at {plan.origin}; give that a value with subs")
    if n > limit:
        raise too_large(n, step, limit)
    if method in ("panjer", "de_pril"):
        for count in _counts(plan.node):
            base = unmodified(count)[0]
            if not isinstance(base, Constant) and recursion_constants(base) is None:
                raise ParameterError(
                    f"the method {method!r} needs a fixed count or one of the (a, b, 1) class, "
                    f"not {str(count)[:80]}; use 'fft' or 'convolution'"
                )
    stride, shift = int(floor(plan.step / step)), int(plan.origin / step)
    return Plan(S.Zero, step, spread(plan.node, stride, shift))


def _counts(node: Node) -> Iterator[Any]:
    if isinstance(node, Random):
        yield node.count
    if isinstance(node, Random | Spread):
        yield from _counts(node.part)
    elif isinstance(node, Total | Blend):
        for part in node.parts:
            yield from _counts(part)


def _foresee(exact: Exact, node: Node, n: int) -> None:
    """Refuse n masses if the cost of the first few, by its growth, points far past the limit."""
    costs = [0.0]
    for size in (n >> halvings for halvings in range(n.bit_length() - 3, 1, -1)):
        with allowing(_MAX_EXACT_PRODUCTS) as left:
            exact.masses(node, size)
        costs.append(_MAX_EXACT_PRODUCTS - left[0])
        if costs[-1] > _TRIAL_PRODUCTS and len(costs) > 3:
            # Past a table's end the growth slackens, so it is trusted for two doublings only.
            growth = min(costs[-1] / costs[-2], costs[-2] / costs[-3])
            if costs[-1] * growth**2 * n / (4 * size) > 2 * _MAX_EXACT_PRODUCTS:
                raise TooLong


def _exact(law: Distribution, n: int, method: str) -> Tuple:
    if method == "fft":
        raise ParameterError("the method 'fft' is not exact; use 'auto', or another back end")
    plan = _from_zero(law, n, method, MAX_POINTS)
    try:
        end = support_of(law)[1] / plan.step
        _foresee(Exact(method), plan.node, min(n, int(end) + 1) if end.is_Rational else n)
        with allowing(_MAX_EXACT_PRODUCTS):
            found = [mass.expression() for mass in Exact(method).masses(plan.node, n)] if n else []
    except TooLong:
        raise LimitError(
            f"{n} exact masses have no formula within the limit of {_MAX_EXACT_PRODUCTS:,.0f} "
            "products; ask for fewer, or use backend='mpmath'"
        ) from None
    return Tuple(*map(tidy, found))


def _floats(plan: Plan, n: int, method: str) -> Any:
    if method == "fft" or (method == "auto" and n > 1 << 18):
        return fft_masses(plan.node, n)
    direct = Direct(
        _AUTOMATIC_PRODUCTS if method == "auto" else _MAX_PRODUCTS, method != "convolution"
    )
    try:
        return padded(direct.masses(plan.node, n), n)
    except OverBudget:
        if method == "auto":
            return fft_masses(plan.node, n)
        raise LimitError(
            f"{n:,} masses by {method!r} take more than {_MAX_PRODUCTS:g} products, which is "
            f"the limit; use method='fft', or a step larger than {plan.step}"
        ) from None


def _tight_balls(node: Node, n: int, bits: int) -> list[Ball]:
    found: list[Ball] = []

    def widest() -> Ball:
        # A mass is a difference of tails, and the series' rounding adds up over all before it.
        with extra_precision(CANCELLATION_GUARD):
            found[:] = ball_masses(node, n)
        return min(found, key=accuracy, default=arb(0))

    refine(widest, bits)
    return found
