"""E[exp(-sX); a < X <= b] as an analytic formula, for the laws that have one."""

from __future__ import annotations

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.algebra.affine import Affine, sign_of_factor
from symrisk.builders.algebra.mixtures import Mixture
from symrisk.builders.covers.windows import ends_by, mass, starts_above
from symrisk.builders.derived import Derived
from symrisk.builders.functions.closed_expectations import by_parts, pieces
from symrisk.core import questions as q
from symrisk.core.breaks import few_atoms
from symrisk.core.distribution import Distribution
from symrisk.core.moments import VARIABLE
from symrisk.core.nodes import transform
from symrisk.core.protocol import (
    RIGHT,
    atoms_of,
    equivalent_of,
    has_atoms,
    has_density,
    has_window_formula,
    known_residual,
    known_truncation,
    mgf_bound,
    stored_window_laplace,
    support_of,
)
from symrisk.core.transforms import is_zero
from symrisk.families.empirical import Empirical
from symrisk.families.family import Family
from symrisk.families.finite import is_long
from symrisk.numeric.node import NumericNode
from symrisk.symbolic.conditions import at_most, cases, holds, larger, less, smaller
from symrisk.symbolic.held import exp

_MAX_DEGREE = 12  # of a polynomial that is integrated by parts


def whole_transform(law: Distribution, s: Expr) -> Expr | None:
    value = transform(law, s)
    return None if value.has(NumericNode) else value


def _of_atoms(law: Distribution, s: Expr, a: Expr, b: Expr) -> Expr | None:
    atoms = few_atoms(law, a, b)
    return None if atoms is None else sp.Add(*[q.PMF(law, x) * exp(-s * x) for x in atoms])


def elementary_transform(law: Distribution, s: Expr, a: Expr, b: Expr) -> Expr | None:
    """The transform of a window, where the density is made of polynomials and exponentials."""
    if isinstance(law, Family) and mgf_bound(law, RIGHT) == 0:  # no such density has a heavy tail
        return None
    atoms = atoms_of(law, a, b) if has_density(law) else None
    found = None if atoms is None else pieces(law, sp.Lambda(VARIABLE, 1), a, b)
    if found is None or atoms is None:
        return None
    total = S.Zero
    for terms, start, stop in found:
        for (n, t), c in terms.items():
            if not (n.is_Integer and 0 <= n <= _MAX_DEGREE):
                return None
            total += c * _of_term(int(n), t - s, start, stop)
    for x in atoms:
        total += cases((q.PMF(law, x) * exp(-s * x), less(a, x) & at_most(x, b)), (0, True))
    return total


def _of_term(n: int, t: Expr, a: Expr, b: Expr) -> Expr:
    removable = S.false if a.is_infinite or b.is_infinite else is_zero(t)
    return cases(
        (lambda: (b ** (n + 1) - a ** (n + 1)) / (n + 1), removable),
        (lambda: by_parts(n, t, a, b), True),
    )


def window_transform(law: Distribution, s: Expr, a: Expr, b: Expr) -> Expr | None:
    """E[exp(-sX); a < X <= b], or None if it has no formula."""
    low, high = support_of(law)
    if holds(at_most(b, a)) or holds(at_most(high, a)) or starts_above(law, b):
        return S.Zero
    if isinstance(law, Empirical) and is_long(law) and not (a.free_symbols or b.free_symbols):
        if (chance := mass(law, a, b)) == 0:
            return S.Zero
        rows = known_truncation(law, a, b)
        return None if rows is None else chance * transform(rows, s)
    if starts_above(law, a) and ends_by(law, b):
        return whole_transform(law, s)
    law = equivalent_of(law) or law
    if not has_density(law):
        inside, below = _of_atoms(law, s, a, b), _of_atoms(law, s, -oo, a)
        if inside is not None or below is None or not ends_by(law, b):
            return inside
        whole = whole_transform(law, s)
        return None if whole is None else whole - below
    if isinstance(law, Mixture):
        parts = [window_transform(part, s, a, b) for part in law.laws]
        return None if None in parts else sp.Add(*map(sp.Mul, law.weights, parts))
    if isinstance(law, Affine) and (
        sign_of_factor(law) > 0 or (sign_of_factor(law) and not has_atoms(law))
    ):
        ends = [sign_of_factor(law) * x if x.is_infinite else law._back(x) for x in (a, b)]
        inner = window_transform(law.parent, law.factor * s, *ends[:: sign_of_factor(law)])
        return None if inner is None else exp(-s * law.offset) * inner
    if isinstance(law, Derived):  # its formula cuts the window to its own
        return stored_window_laplace(law, s, a, b)
    a, b = (smaller(larger(x, low), high) for x in (a, b))
    if b is oo and (rest := known_residual(law, a)) is not None:
        inner = whole_transform(rest, s)
        return None if inner is None else q.SF(law, a) * exp(-s * a) * inner
    formula = stored_window_laplace if has_window_formula(law) else elementary_transform
    return formula(law, s, a, b)
