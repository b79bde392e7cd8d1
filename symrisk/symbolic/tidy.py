"""Cheap rewriting towards a textbook's form, and the proof that a number is zero."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp
from sympy import Basic, Expr

from symrisk.symbolic.bounded import bounded

_MAX_OPERATIONS = 120
_FACTOR_CALLS = 150_000
_PROOF_CALLS = 600_000


def tidy(expr: Expr) -> Expr:
    """The shortest of a few forms of the expression. Large ones are left as they are."""
    if isinstance(expr, sp.Piecewise):
        return sp.Piecewise(*[(tidy(value), condition) for value, condition in expr.args])
    if not expr.has(sp.Add) or expr.count_ops() > _MAX_OPERATIONS:
        return expr
    masks = _masks(expr)
    plain = expr.xreplace(masks)
    restore = {mask: part for part, mask in masks.items()}
    forms = [expr]
    for rewrite in (sp.factor, sp.expand_mul):
        form = bounded(lambda rewrite=rewrite: rewrite(plain), _FACTOR_CALLS)  # type: ignore[misc]
        if form is not None:
            forms.append(form.xreplace(restore))
    return min(forms, key=sp.count_ops)


def _masks(expr: Expr) -> dict[Expr, Expr]:
    """Dummies for all but polynomial structure: `factor` takes exp(1000) as E**1000."""
    masks: dict[Expr, Expr] = {}
    pending = [expr]
    while pending:
        part = pending.pop()
        if part.is_Add or part.is_Mul:
            pending.extend(part.args)
        elif part.is_Pow and part.exp.is_Integer and abs(part.exp) <= 8:
            pending.append(part.base)
        elif not (part.is_Rational or part.is_Symbol or part in masks):
            masks[part] = sp.Dummy()
    return masks


def is_provably_zero(expr: Expr) -> bool:
    """Whether bounded rewriting turns the expression into 0."""

    def canonical(part: Any) -> Any:
        return part.replace(lambda e: hasattr(e, "for_ties"), lambda e: e.for_ties())

    def expanded(part: Expr) -> Expr:
        logs = sp.expand_log(part, force=False, factor=True)
        masks = _masks(logs)
        return sp.expand(logs.xreplace(masks)).xreplace({v: k for k, v in masks.items()})

    for _ in range(2):
        expr = canonical(expr)
    if expr == 0:
        return True
    steps = [expanded]
    if all(max(abs(n.p), n.q) < 10**4 for e in expr.atoms(sp.exp, sp.log) for n in _numbers(e)):
        steps += [sp.expand, sp.simplify]
    return any(bounded(lambda step=step: step(expr), _PROOF_CALLS) == 0 for step in steps)  # type: ignore[misc]


def _numbers(expr: Expr) -> set[Any]:
    return set(expr.atoms(sp.Rational))


def rename(expr: Any, names: Mapping[Any, Any]) -> Any:
    """Swap symbols for symbols, without asking laws and open nodes anything anew."""
    if not names or not isinstance(expr, Basic):
        return expr
    if not expr.args:
        return names.get(expr, expr)
    args = [rename(arg, names) for arg in expr.args]
    if all(new is old for new, old in zip(args, expr.args, strict=True)):
        return expr
    return getattr(expr, "_raw", expr.func)(*args)
