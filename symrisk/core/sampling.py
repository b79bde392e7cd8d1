"""Random draws from a law."""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from symrisk.errors import LimitError, ParameterError

MAX_DRAWS = 500_000_000


def source(rng: Any) -> Any:
    """A NumPy Generator, or any object whose `random(size)` gives uniforms."""
    if hasattr(rng, "random") and not isinstance(rng, np.random.RandomState):
        return rng
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**31, size=4))
    try:
        return np.random.default_rng(int(rng) if isinstance(rng, numbers.Integral) else rng)
    except (TypeError, ValueError):
        raise ParameterError(
            f"rng is {str(rng)[:60]!r}; give a seed from 0 up, a numpy Generator or a Lehmer"
        ) from None


def shape_of(size: Any) -> tuple[int, ...]:
    """The shape of an array of draws, from a count or a tuple of counts."""
    sizes = tuple(size) if isinstance(size, tuple | list) else (size,)
    for n in sizes:
        whole = isinstance(n, numbers.Integral) or (isinstance(n, float) and n.is_integer())
        if isinstance(n, bool) or not whole or n < 0:
            raise ParameterError(f"size is {size!r}; it must be a whole number from 0 up")
    shape = tuple(int(n) for n in sizes)
    check_count(math.prod(shape))
    return shape


def check_count(draws: float) -> None:
    if not draws <= MAX_DRAWS:
        raise LimitError(
            f"that takes {draws:.3g} draws at once; the limit is {MAX_DRAWS:,}. "
            "monte_carlo works in chunks"
        )


def by_inversion(law: Any, size: int, rng: Any) -> Any:
    return law.quantile(np.asarray(rng.random(size), dtype=float))


def draw(law: Any, size: int, rng: Any) -> Any:
    """A flat float64 array of draws. `rng` has been through `source`."""
    if size == 0:
        return np.empty(0)
    # A law with no parts would call NumPy's own samplers, which other sources lack.
    own = isinstance(rng, np.random.Generator) or next(law._parts(), None) is not None
    values = law._sample(size, rng) if own else None
    return by_inversion(law, size, rng) if values is None else np.asarray(values, dtype=float)
