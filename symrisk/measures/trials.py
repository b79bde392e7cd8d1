"""Values of symbols at which a claim is likeliest to fail, for every search for a counterexample.

Random values of ordinary size miss whatever happens at a constant of the problem, as in
Poisson(lam) against Poisson(500), and whatever happens only for very large or small values.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, takewhile, zip_longest
from time import process_time as cpu_seconds
from typing import Any, TypeVar

import sympy as sp
from sympy import Basic, Expr, S

from symrisk.errors import SymriskError
from symrisk.numeric.evaluation import evaluate
from symrisk.numeric.node import NumericNode

Values = dict[Any, Expr]
Trial = TypeVar("Trial")

_MAX_CONSTANTS = 8
#: Exact arithmetic on whole parameters, such as a binomial's n, is slow beyond this.
_LARGEST_WHOLE = 10**4
_LARGEST = S(10) ** 30
_EXTREMES = (S(10) ** 3, S(10) ** -3, 1 - S(10) ** -6, S(10) ** 6, S(10) ** -6, S(10) ** -12)
_NEARBY = (sp.Rational(101, 100), sp.Rational(99, 100))


def _numbers_in(part: Basic) -> Iterator[Expr]:
    if isinstance(part, sp.Rational):
        yield part
    elif isinstance(part, Basic):
        if isinstance(part, Expr) and part.is_number and not part.has(NumericNode):
            with suppress(SymriskError):
                value = evaluate(part, 6).value
                if 1e-30 < abs(value) < 1e30:
                    yield sp.Rational(f"{float(abs(value)):.6g}")
        for arg in part.args:
            yield from _numbers_in(arg)


def constants_of(parts: Iterable[Basic]) -> list[Expr]:
    """The sizes of the numbers in some laws or formulas, the farthest from 1 first."""
    sizes = {abs(number) for part in parts for number in _numbers_in(part)}
    usable = (size for size in sizes if 1 / _LARGEST < size < _LARGEST and size != 1)
    return sorted(usable, key=lambda size: (min(size, 1 / size), size))[:_MAX_CONSTANTS]


def telling_numbers(constants: Sequence[Expr]) -> list[Expr]:
    """Numbers on each side of some constants, and extreme ones, the likeliest to tell first."""
    # A scale may be stored as a rate, so the reciprocal of a constant counts as one too.
    own = [value for c in constants for value in (2 * c, c / 2, 2 / c, 1 / (2 * c))]
    own += [size * factor for c in constants for size in (c, 1 / c) for factor in _NEARBY]
    own += [value for c in constants for value in (c, (1 + c) / 2, 1 - c / 2, 10 * c**2, 10 * c)]
    mixed = [n for pair in zip_longest(own, _EXTREMES) for n in pair if n is not None]
    return list(dict.fromkeys(n for n in mixed if n > 0))


def _fitted(symbol: Expr, size: Expr, ordinary: Expr) -> Iterator[Expr]:
    """The values of about some size that a symbol's assumptions may allow."""
    sizes = [] if symbol.is_integer else [size]
    if 1 <= size <= _LARGEST_WHOLE and ordinary.is_Integer:
        sizes = [sp.ceiling(size)]
    if not symbol.is_nonpositive:
        yield from sizes
    if not symbol.is_nonnegative:
        yield from (-size for size in sizes)


def telling_points(ordinary: Values, constants: Sequence[Expr]) -> Iterator[Values]:
    """An ordinary point with one symbol moved to a telling number, or with all of them moved.

    The caller leaves out those that its laws do not allow.
    """
    seen = {tuple(ordinary.values())}
    for size in telling_numbers(constants):
        options = {s: list(_fitted(s, size, value)) for s, value in ordinary.items()}
        alone = (ordinary | {s: value} for s, values in options.items() for value in values)
        together = ordinary | {s: values[0] for s, values in options.items() if values}
        for point in chain(alone, [together]):
            if (key := tuple(point.values())) not in seen:
                seen.add(key)
                yield point


def within_budget(trials: Iterable[Trial], seconds: float) -> Iterator[Trial]:
    """The trials, for as long as the work on them has taken less than so many seconds."""
    deadline = cpu_seconds() + seconds
    return takewhile(lambda _: cpu_seconds() < deadline, trials)
