"""Laws given by values and their probabilities."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S

from symrisk.core.breaks import in_order
from symrisk.core.distribution import Distribution
from symrisk.core.domains import NONNEGATIVE, REAL, Ranged
from symrisk.core.in_numbers import number
from symrisk.errors import ParameterError
from symrisk.families.finite import Finite
from symrisk.families.uniform import Uniform
from symrisk.runtime.caching import cached_property
from symrisk.symbolic.conditions import equal, holds
from symrisk.symbolic.exact import exact_list, exact_weights
from symrisk.symbolic.held import binomial, factorial, power

_MAX_ROWS_SHOWN = 50  # a longer table prints with an ellipsis


def from_rows(rows: Iterable[tuple[Expr, Expr]]) -> Discrete:
    """The law with these exact values and masses, which are known to sum to 1."""
    masses: dict[Expr, Expr] = {}
    for value, mass in rows:
        masses[value] = masses.get(value, S.Zero) + mass
    masses = {value: mass for value, mass in masses.items() if mass != 0}
    values = None if any(v.free_symbols for v in masses) else in_order(list(masses))
    if values is None:
        values = sorted(masses, key=sp.default_sort_key)
    for twin in masses.keys() - set(values):  # equal numbers, written differently
        masses[next(v for v in values if holds(equal(v, twin)))] += masses[twin]
    if len(values) == 1:
        return Constant._raw(sp.Tuple(*values), sp.Tuple(1))
    return Discrete._raw(sp.Tuple(*values), sp.Tuple(*[masses[value] for value in values]))


class Discrete(Finite):
    """The law with the given values and probabilities, or with those of a dict.

        Discrete(values, probabilities)
        Discrete({value: probability, ...})

        P(X = values[i]) = probabilities[i]

    The values are real. The probabilities are not negative, and sum to 1. Equal values are joined,
    and numbers are put in rising order.

    >>> import symrisk as sr
    >>> X = sr.Discrete({0: 0.9, 100: 0.08, 500: 0.02})
    >>> X.VaR(0.95), X.TVaR(0.95), X.CTE(0.95)
    (100, 260, 500)
    """

    def __new__(cls, values: Any, probabilities: Any = None) -> Discrete:
        if isinstance(values, Mapping | sp.Dict) and probabilities is None:
            values, probabilities = list(values.keys()), list(values.values())
        if probabilities is None:
            raise ParameterError("Discrete needs values and probabilities, or a dict of them")
        return cls._rebuild(values, probabilities)

    @classmethod
    def _rebuild(cls, *args: Any) -> Any:
        values = [REAL.check(value, "each value") for value in exact_list(args[0], "the values")]
        masses = exact_weights(args[1], "the probabilities")
        if len(values) != len(masses):
            raise ParameterError(
                f"there are {len(values)} values but {len(masses)} probabilities; give one for each"
            )
        return from_rows(zip(values, masses, strict=True))

    def _own_ranges(self) -> list[Ranged]:
        return [(v, REAL) for v in self.values] + [(m, NONNEGATIVE) for m in self.probabilities]

    def _spelling(self) -> list[tuple[str | None, Any]]:
        if len(self.values) <= _MAX_ROWS_SHOWN:
            return super()._spelling()
        return [(None, [*column[:5], sp.Symbol("..."), column[-1]]) for column in self.args]

    @property
    def values(self) -> Sequence[Expr]:
        return self.args[0].args

    @property
    def probabilities(self) -> Sequence[Expr]:
        """The probability of each of `values`."""
        return self.args[1].args

    @cached_property
    def _rows(self) -> Sequence[tuple[Expr, Expr]]:
        return list(zip(self.values, self.probabilities, strict=True))

    @cached_property
    def _is_sorted(self) -> bool:
        return not self.args[0].free_symbols

    def _total(self, g: Callable[[Expr], Expr], start: int = 0, stop: int | None = None) -> Expr:
        rows = zip(self.values[start:stop], self.probabilities[start:stop], strict=True)
        return sp.Add(*[mass * g(value) for value, mass in rows])

    @cached_property
    def _cumulated(self) -> list[Expr]:
        return [*accumulate(self.probabilities[:-1], initial=S.Zero), S.One]

    def _power_total(self, k: Expr, start: int = 0, stop: int | None = None) -> Expr:
        if k != 0 or self.free_symbols:
            return super()._power_total(k, start, stop)
        return self._cumulated[-1 if stop is None else stop] - self._cumulated[start]

    @cached_property
    def _columns(self) -> tuple[Any, Any]:
        values, masses = (np.array([number(item) for item in column]) for column in self.args)
        return values, masses

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        values, masses = self._columns
        return rng.choice(values, size, p=masses / masses.sum())

    def _mapped(self, f: Callable[[Expr], Expr]) -> Any:
        return from_rows(zip(map(f, self.values), self.probabilities, strict=True))

    def _scaled(self, factor: Expr) -> Distribution | None:
        return self._mapped(lambda value: factor * value)

    def _shifted(self, offset: Expr) -> Distribution | None:
        return self._mapped(lambda value: value + offset)

    def _negated(self) -> Distribution | None:
        return self._mapped(lambda value: -value)


class Constant(Discrete):
    """The law of a fixed amount c.

        Constant(c)

        P(X = c) = 1

    c is any real number.
    """

    def __new__(cls, c: Any) -> Self:
        return cls._raw(sp.Tuple(REAL.check(c, "Constant's c")), sp.Tuple(1))

    @property
    def c(self) -> Expr:
        """The amount."""
        return self.values[0]

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return [(None, self.c)]

    def _quantile(self, p: Expr) -> Expr:
        return self.c

    _right_quantile = _tvar = _quantile

    def _cumulant(self, k: Expr) -> Expr | None:
        return (self.c if k == 1 else S.Zero) if k.is_Integer else None

    def _pgf_derivative(self, k: Expr, z: Expr) -> Expr:
        n = self.c
        ways = binomial(n, k)
        return ways and ways * factorial(k) * power(z, n - k)

    def _summed(self, n: Expr) -> Distribution | None:
        return self._scaled(n)

    def _equilibrium(self) -> Distribution:
        return Uniform(0, self.c)


def is_sorted(table: Discrete) -> bool:
    """Whether the values are numbers, and so are listed in rising order."""
    return table._is_sorted


def cumulated(table: Discrete) -> list[Expr]:
    """The probability of the rows before each row, and then 1."""
    return table._cumulated


def mapped(table: Discrete, f: Callable[[Expr], Expr]) -> Discrete:
    """The law of f(X)."""
    return table._mapped(f)
