"""Small discrete laws as tables, and their exact sums."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from itertools import accumulate
from typing import Any

import numpy as np
from sympy import Expr, Rational, S

from symrisk.builders.algebra.affine import Affine
from symrisk.core.distribution import Distribution
from symrisk.core.protocol import atoms_of, equivalent_of, has_density
from symrisk.core.questions import PMF
from symrisk.families.binomial import Bernoulli
from symrisk.families.discrete import Constant, Discrete, from_rows
from symrisk.families.empirical import Empirical
from symrisk.families.finite import table_rows
from symrisk.numeric.node import NumericNode

_MAX_ROWS = 200  # of a table whose masses must each be asked for
_MAX_PRODUCTS = 20_000  # of fractions, in one exact convolution
_MAX_SYMBOLIC_PRODUCTS = 300  # other masses do not collapse, so each product stays a term


def _two_rows(amount: Expr, p: Expr) -> list[tuple[Expr, Expr]]:
    rest = Rational.from_coprime_ints(p.q - p.p, p.q) if p.is_Rational else 1 - p
    return [(S.Zero, rest), (amount, p)]


def rows_of(law: Distribution) -> list[tuple[Expr, Expr]] | None:
    """The values and masses of a law that states them, as a policy does. No question is asked."""
    if isinstance(law, Discrete):
        return list(zip(law.values, law.probabilities, strict=True))
    if isinstance(law, Bernoulli):
        return _two_rows(S.One, law.p)
    if isinstance(law, Affine) and isinstance(law.parent, Bernoulli) and law.offset is S.Zero:
        return _two_rows(law.factor, law.parent.p)
    if isinstance(law, Affine) and (rows := rows_of(law.parent)) is not None:
        return [(law.factor * value + law.offset, mass) for value, mass in rows]
    return None


@lru_cache(maxsize=8)
def _table_of_sample(law: Empirical) -> Discrete | None:
    return from_rows(table_rows(law)) if len(np.unique(law.data)) <= _MAX_PRODUCTS else None


def table_of(law: Distribution) -> Any:
    """The law as a `Discrete`, if it has few values and their masses have formulas."""
    if has_density(law) or isinstance(law, Discrete):
        return None if has_density(law) else law
    if isinstance(equivalent_of(law), Discrete):
        return equivalent_of(law)
    if isinstance(law, Empirical):
        return _table_of_sample(law)
    atoms = atoms_of(law)
    if atoms is None or len(atoms) > _MAX_ROWS:
        return None
    if any(atom.free_symbols for atom in atoms):
        return None
    rows = []
    for atom in reversed(atoms):
        rows.append((atom, PMF(law, atom)))
        if rows[-1][1].has(NumericNode):
            return None
    return from_rows(rows)


def convolved(tables: Iterable[Any]) -> Discrete | None:
    """The sum of independent tables, or None if it would take too many products."""
    tables = list(tables)
    sizes = [len(table.values) for table in tables]
    # Tables of m and n rows have a sum of m + n - 1 rows at the least.
    least = accumulate((n - 1 for n in sizes), initial=1)
    if sum(m * n for m, n in zip(least, sizes, strict=False)) > _MAX_PRODUCTS:
        return None
    total: Discrete = Constant(0)
    products = 0
    for table in tables:
        products += len(total.values) * len(table.values)
        rational = all(mass.is_Rational for law in (total, table) for mass in law.probabilities)
        if products > (_MAX_PRODUCTS if rational else _MAX_SYMBOLIC_PRODUCTS):
            return None
        total = from_rows(
            (a + b, first * second)
            for a, first in zip(*total.args, strict=True)
            for b, second in zip(*table.args, strict=True)
        )
    return total
