"""The sum of independent laws."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import sympy as sp
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.law import lowest
from symrisk.core.probability import MAX_TERMS_WRITTEN
from symrisk.core.sampling import draw
from symrisk.core.transforms import generating, transform
from symrisk.families.discrete import Constant
from symrisk.families.finite import common_step
from symrisk.operations.affine import Affine, affine
from symrisk.operations.breaks import sums_of
from symrisk.operations.compounds import Compound, iid_sum
from symrisk.operations.mixtures import every, in_canonical_order, mixed, union
from symrisk.operations.tables import convolved, table_of

_MAX_TERMS_SHOWN = 12


def add(laws: Sequence[Distribution]) -> Distribution:
    """The sum of independent laws, under its simplest name."""
    pending, offset = list(laws), S.Zero
    copies: Counter[Any] = Counter()
    while pending:
        law = pending.pop()
        if isinstance(law, Constant):
            offset += law._values[0]
        elif isinstance(law, Affine) and law.args[2] != 0:
            offset += law.args[2]
            pending.append(affine(law.args[0], law.args[1], 0))
        elif isinstance(law, IndependentSum):
            pending.extend(law.args)
        elif isinstance(law, Compound) and isinstance(law._count, Constant):
            copies[law._claims] += law._count._values[0]
        else:
            copies[law] += 1
    groups: dict[Hashable, list[Any]] = defaultdict(list)
    for law, n in copies.items():
        term = law if n == 1 else iid_sum(law, n)
        groups[term._sum_key()].append(term)
    terms = groups.pop(None, [])
    for group in groups.values():
        merged = group[0]._merged(group) if len(group) > 1 else None
        terms.extend(group if merged is None else [merged])
    if len(terms) > 1:
        terms = [IndependentSum._raw(*in_canonical_order(terms))]
    if not terms:
        return Constant(offset)
    return terms[0] if offset == 0 else affine(terms[0], 1, offset)


class IndependentSum(Distribution):
    """The arguments are the terms."""

    @classmethod
    def _rebuild(cls, *args: Any) -> Any:
        return add(args)

    def _sympystr(self, printer: Any) -> str:
        shown = [printer._print(term) for term in self.args[:_MAX_TERMS_SHOWN]]
        if len(self.args) > _MAX_TERMS_SHOWN:
            shown.append(f"... ({len(self.args)} terms)")
        text = " + ".join(shown)
        return rf"\left({text}\right)" if printer.printmethod == "_latex" else f"({text})"

    _latex = _sympystr

    @cached_property
    def _equivalent(self) -> Any:
        """A table if every term is one; else the mixture over the values of one small table."""
        if len(self.args) > MAX_TERMS_WRITTEN:
            return None
        tables = [table_of(term) for term in self.args]
        if None not in tables:
            return convolved(tables)
        if not self._has_density:
            return None
        rest = [term for term, table in zip(self.args, tables, strict=True) if table is None]
        if len(rest) == len(self.args):
            return None
        shifts = convolved([table for table in tables if table is not None])
        if shifts is None or len(shifts._values) > 200:
            return None
        others = add(rest)
        return mixed((others + value, mass) for value, mass in zip(*shifts.args, strict=True))

    @cached_property
    def _has_density(self) -> bool:
        return any(term._has_density for term in self.args)

    @cached_property
    def _has_atoms(self) -> bool:
        return all(term._has_atoms for term in self.args)

    def _support(self) -> tuple[Expr, Expr]:
        return self._ends

    @cached_property
    def _ends(self) -> tuple[Expr, Expr]:
        lows, highs = zip(*[term._support() for term in self.args], strict=True)
        return -oo if -oo in lows else sp.Add(*lows), oo if oo in highs else sp.Add(*highs)

    def _lattice(self) -> tuple[Expr, Expr] | None:
        return self._common_lattice

    @cached_property
    def _common_lattice(self) -> tuple[Expr, Expr] | None:
        lattices = [term._lattice() for term in self.args]
        if not self._has_atoms or None in lattices:
            return None
        step = common_step(list({step for _, step in lattices}))
        return None if step is None else (sp.Add(*[origin for origin, _ in lattices]), step)

    def _reach(self, high: Expr) -> Expr:
        """How far each term's points matter, for the points of the sum up to `high`."""
        return high if all(term._is_nonnegative for term in self.args) else oo

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        if not self._has_atoms or (not self._has_density and self._lattice() is not None):
            return super()._atoms(low, high)
        reach = self._reach(high)
        found = sums_of((term._atoms(-oo, reach) for term in self.args), reach)
        return super()._atoms(low, high) if found is None else found

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        if not self._has_density:
            return []
        reach = self._reach(high)
        points = [union([t._atoms(-oo, reach), t._kinks(-oo, reach)]) for t in self.args]
        return [] if [] in points else sums_of(points, reach)

    def _tail_index(self, side: int) -> Expr | None:
        return lowest(term._tail_index(side) for term in self.args)

    def _zero_index(self) -> Expr | None:
        indices = [term._zero_index() for term in self.args]
        known = None not in indices and not any(term._has_atoms for term in self.args)
        nonnegative = all(term._is_nonnegative for term in self.args)
        return sp.Add(*indices) if known and nonnegative else super()._zero_index()

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        return lowest(term._mgf_bound(side) for term in self.args)

    def _mgf_exists(self, t: Expr) -> Boolean | None:
        return every(term._mgf_exists(t) for term in self.args)

    def _pgf_exists(self, z: Expr) -> Boolean | None:
        return every(term._pgf_exists(z) for term in self.args)

    def _pmf(self, x: Expr) -> Expr | None:
        if x == self._support()[0]:
            return sp.Mul(*[q.PMF(term, term._support()[0]) for term in self.args])
        if not self._has_density and self._lattice() is not None:
            return None
        first, rest = self.args[0], add(self.args[1:])
        atoms = (
            None if x.free_symbols else first._atoms(x - rest._support()[1], x - rest._support()[0])
        )
        if atoms is None:
            return None
        return sp.Add(*[q.PMF(first, atom) * q.PMF(rest, x - atom) for atom in atoms])

    def _cumulant(self, k: Expr) -> Expr:
        return sp.Add(*[q.CUMULANT(term, k) for term in self.args])

    def _laplace(self, s: Expr) -> Expr:
        return sp.Mul(*[transform(term, s) for term in self.args])

    def _pgf(self, z: Expr) -> Expr | None:
        whole = all(term._is_integer_valued for term in self.args)
        return sp.Mul(*[generating(term, z) for term in self.args]) if whole else None

    def _sample(self, size: int, rng: Any) -> Any:
        return sum(draw(term, size, rng) for term in self.args)

    def _scaled(self, factor: Expr) -> Any:
        terms = [term._scaled(factor) for term in self.args]
        return None if None in terms else add(terms)


Distribution._add = staticmethod(add)  # type: ignore[assignment]
