"""Limits and series as a positive t tends to infinity.

The branches are decided and the special functions replaced by their forms near the point.
What is left is elementary but for some power series, and goes to SymPy.
"""

from __future__ import annotations

from typing import Any

import sympy as sp
from sympy import Expr, S, oo
from sympy.core.function import PoleError
from sympy.core.relational import Relational

from symrisk.symbolic.conditions import given, holds, less
from symrisk.symbolic.held import (
    MAX_FACTORIAL,
    ExactFunction,
    HeldPower,
    is_long_root,
    power,
    substitute,
)
from symrisk.symbolic.local import Expandable, is_unbounded

sympys_limit, sympys_series = sp.Limit.doit, Expr.series

_MAX_SHIFT = 4  # a gamma function of t is shifted by multiplying out so many factors

#: The ways in which SymPy gives up.
GIVING_UP = (NotImplementedError, PoleError, ValueError, TypeError, RecursionError)


def _side(gap: Expr, t: Expr) -> int:
    """The side from which a gap tends to 0, or 0 if it is 0 all along."""
    if gap.is_zero or sp.cancel(gap) == 0:
        return 0
    end = oo if gap.is_positive else -oo if gap.is_negative else far_limit(1 / gap, t)
    if end not in (oo, -oo):
        raise NotImplementedError(f"the sign of {gap} is not known")
    return 1 if end is oo else -1


def _eventually(test: Relational, t: Expr) -> Any:
    """The condition on the other symbols that a relation holds for all large t."""
    gap = test.lhs - test.rhs
    if isinstance(test, sp.Eq | sp.Ne) and gap.has(sp.floor, sp.ceiling, sp.Mod):
        gap = without_switches(gap, t)
    end = far_limit(gap, t)
    if is_unbounded(end):
        return test.func(end.subs({oo: 1, -oo: -1}), 0)
    if end.is_zero is False:
        return test.func(end, 0)
    at_a_tie = test.func(_side(gap - end, t), 0)
    if isinstance(test, sp.Eq | sp.Ne):
        return test.func(end, 0) if at_a_tie == test.func(0, 0) else at_a_tie
    if test.rel_op.startswith("<"):
        return end <= 0 if at_a_tie else end < 0
    return end >= 0 if at_a_tie else end > 0


def without_switches(expr: Any, t: Expr) -> Any:
    """The expression for large t, with its branches, steps, minima and maxima decided."""
    if not expr.args or t not in expr.free_symbols:
        return expr
    if isinstance(expr, HeldPower) and expr.args[1].is_number:
        scale, rest = expr.args[0].as_independent(t, as_Add=False)
        if scale.is_positive:  # its root must stay held
            return power(scale, expr.args[1]) * without_switches(rest, t) ** expr.args[1]
    if isinstance(expr, ExactFunction) and not isinstance(expr, Expandable):
        expr = expr.in_sympy_terms()
    if isinstance(expr, sp.Min | sp.Max | sp.Heaviside):
        return without_switches(expr.rewrite(sp.Piecewise, deep=False), t)
    if isinstance(expr, sp.Piecewise):  # a dead branch is not looked into
        branches = []
        for value, condition in expr.args:
            if (condition := without_switches(condition, t)) is not S.false:
                branches.append((without_switches(value, t), condition))
            if condition is S.true:
                break
        return sp.Piecewise(*branches) if branches else S.NaN
    if isinstance(expr, sp.Lambda | sp.Integral | sp.Sum):
        return expr
    expr = expr.func(*[without_switches(arg, t) for arg in expr.args])
    if isinstance(expr, Relational) and expr.has(t):
        return _eventually(expr, t)
    if isinstance(expr, sp.floor | sp.ceiling) and (end := far_limit(expr.args[0], t)).is_finite:
        nudge = 0 if end.is_integer is False else S(_side(expr.args[0] - end, t)) / 2
        if end.is_integer is not None or end.is_number:
            return expr.func(end + nudge if end.is_integer else end)
    return expr


def _along_steps(expr: Expr, t: Expr) -> Expr:
    """A count's formula, which has t only within a floor, as a formula in that floor."""
    steps = [step for step in expr.atoms(sp.floor, sp.ceiling) if step.has(t)]
    if not steps:
        return expr
    n = sp.Dummy()
    plain = expr.xreplace({steps[0]: n})
    if len(steps) > 1 or plain.has(t) or far_limit(steps[0].args[0], t) is not oo:
        raise NotImplementedError("SymPy would take a step for its argument")
    return plain.xreplace({n: t})


def _tractable(expr: Expr, t: Expr) -> Expr:
    """The expression with each singular factor shown, and cancelled where it is common."""

    def is_moving(part: Any) -> bool:
        return isinstance(part, Expandable) and t in part.free_symbols

    def reduced(part: Expr) -> Expr:
        small = abs(part.args[0].as_coeff_Add()[0]) <= (
            _MAX_SHIFT if part.has(t) else MAX_FACTORIAL
        )
        return sp.expand_func(part) if small else part

    def split(part: Expr) -> Expr:
        base = sp.factor_terms(sp.together(part.base))
        plus = [f for f in sp.Mul.make_args(base) if f.is_positive]
        whole, rest = part.exp.as_coeff_Add()
        whole, rest = whole // 1, rest + whole % 1
        factors = (*plus, base / sp.Mul(*plus))
        return sp.Mul(*[f**whole * (power if f.is_number else sp.Pow)(f, rest) for f in factors])

    def spread(part: Expr) -> Expr:
        if any(p.base.is_Add and p.exp.is_Rational and abs(p.exp) > 2 for p in part.atoms(sp.Pow)):
            return part
        exponent = sp.expand(part.args[0], power_base=False, power_exp=False)
        return sp.Mul(*map(sp.exp, sp.Add.make_args(exponent)))

    expr = expr.replace(is_moving, lambda part: part.far_form(t))
    expr = expr.rewrite([sp.binomial, sp.factorial, sp.RisingFactorial], sp.gamma, piecewise=False)
    # SymPy does not see that gamma(a + 1) cancels a*gamma(a), and would lead with their 0.
    expr = expr.replace(lambda part: isinstance(part, sp.gamma), reduced)
    expr = expr.replace(lambda part: part.is_Pow and part.has(t) and not part.exp.is_Integer, split)
    expr = expr.replace(lambda part: isinstance(part, sp.exp) and part.has(t), spread)
    return _cancelled(expr, t)


def _cancelled(expr: Expr, t: Expr) -> Expr:
    """With common factors drawn out of sums, and nothing done inside a function or a root."""
    masks: dict[Expr, Expr] = {}

    def masked(part: Expr) -> Expr:
        if part.is_Add or part.is_Mul:
            return part.func(*map(masked, part.args))
        base, exponent = part.as_base_exp()
        if part.is_Atom or (exponent.is_Integer and exponent != 1 and part.is_Pow):
            return part if part.is_Atom else masked(base) ** exponent
        if exponent.could_extract_minus_sign():
            return 1 / masked(base**-exponent)
        return masks.setdefault(part, sp.Dummy())

    plain = sp.factor_terms(masked(expr))
    return plain.xreplace({mask: part for part, mask in masks.items()})


def _by_expansion(expr: Expr, t: Expr) -> Expr:
    expr = _tractable(_along_steps(expr, t), t)
    # SymPy would turn these constants into exp(loggamma(...)), and lose sight of them.
    constants = (g for g in expr.atoms(sp.gamma) if g.is_positive and not g.has(t))
    roots = (p for p in expr.atoms(HeldPower) if p.is_positive and p.is_number)
    masks = {g: sp.Dummy(positive=True) for g in (*constants, *roots)}
    # It would expand in powers of t**(1/q), so a long exponent's fraction goes in as a symbol.
    fractions: dict[Expr, Expr] = {}

    def shortened(base: Expr, exponent: Expr) -> Expr:
        if not is_long_root(base, exponent):
            return base**exponent
        size = abs(exponent)
        fraction = fractions.setdefault(size % 1, sp.Dummy(positive=True))
        return base ** (sp.sign(exponent) * (size // 1 + fraction))

    end = sympys_limit(sp.Limit(expr.xreplace(masks).replace(sp.Pow, shortened), t, oo), deep=False)
    end = substitute(end, {symbol: value for value, symbol in fractions.items()})
    return _checked(end.xreplace({mask: g for g, mask in masks.items()}), t)


def _by_parts(expr: Expr, t: Expr) -> Expr:
    """The limit from those of the arguments, where they leave no indeterminate form."""
    if isinstance(expr, Expandable):
        index, *others = (i for i, arg in enumerate(expr.args) if t in arg.free_symbols)
        arg = expr.args[index]
        if not others and isinstance(arg, Expr) and not isinstance(arg, sp.Lambda):
            end = far_limit(arg, t)
            side = -1 if end is oo else 1 if end is -oo else _side(arg - end, t)
            if (value := expr.one_sided_limit(index, end, side)) is not None:
                return value
    elif isinstance(expr, sp.floor | sp.ceiling):
        if (end := far_limit(expr.args[0], t)) in (oo, -oo):
            return end
    elif isinstance(expr, sp.Add | sp.Mul | sp.exp | sp.log | sp.Pow):
        ends = [far_limit(arg, t) for arg in expr.args]
        if isinstance(expr, sp.Pow | sp.log) and ends[0] == 0 and _side(expr.args[0], t) > 0:
            if isinstance(expr, sp.log):
                return -oo
            ends = [oo, -ends[1]]
        vague = any(is_unbounded(end) for end in ends) and any(
            end.is_zero is None or (end.is_finite is None and end.has(oo, -oo)) for end in ends
        )
        if not (vague and not expr.is_Add) and not (expr.is_Pow and ends[1] == 0):
            return expr.func(*ends)
    raise NotImplementedError(f"the limit of {expr} was not found")


def _checked(end: Expr, t: Expr) -> Expr:
    if end.has(t, sp.Limit, S.NaN, S.ComplexInfinity, sp.AccumBounds):
        raise NotImplementedError("the limit was not found")
    return end


def _first_switch(expr: Expr, t: Expr) -> list[tuple[Expr, Any]] | None:
    """The expression in each case of its outermost `Piecewise` on parameters, if it has one."""
    for part in sp.preorder_traversal(expr):
        if isinstance(part, sp.Piecewise) and part.has(t):
            if any(test.has(t) for _, test in part.args):
                raise NotImplementedError(f"the branch of {part} is not known")
            return [(expr.xreplace({part: value}), test) for value, test in part.args]
    return None


def _signed(end: Expr, condition: Any) -> Expr:
    """A limit such as oo*sign(a - 1), with each sign that a condition settles."""
    signs = {}
    with given(condition):
        for sign in end.atoms(sp.sign):
            top, bottom = sp.factor(sign.args[0]).as_numer_denom()
            factors = [*sp.Mul.make_args(top), *sp.Mul.make_args(bottom)]
            known = [1 if holds(less(0, f)) else -1 if holds(less(f, 0)) else 0 for f in factors]
            if all(known):
                signs[sign] = sp.Mul(*known)
    return end.xreplace(signs)


def far_limit(expr: Expr, t: Expr) -> Expr:
    """The limit as a positive t tends to infinity. What switches in it does so on parameters."""
    if t not in expr.free_symbols:
        return expr
    if (first := _first_switch(expr, t)) is not None:
        return sp.Piecewise(*[(_signed(far_limit(e, t), test), test) for e, test in first])
    try:
        return _by_expansion(expr, t)
    except GIVING_UP:
        return _checked(_by_parts(expr, t), t)


def _is_beyond_powers(part: Expr, t: Expr) -> bool:
    """Whether a factor is a symbolic power, or an exponential that no power of t matches."""
    if not (part.is_Pow or isinstance(part, sp.exp)) or not part.has(t):
        return False
    base, exponent = part.as_base_exp()
    if exponent.has(t):
        return is_unbounded(far_limit(exponent * sp.log(base), t))
    return not exponent.is_number and (is_unbounded(end := far_limit(base, t)) or end == 0)


def far_series(expr: Expr, t: Expr, n: int, step: Expr) -> Expr:
    """The series in step = 1/t, up to O(step**n), times any factor that is beyond powers."""
    if (first := _first_switch(expr, t)) is not None:
        return sp.Piecewise(*[(far_series(e, t, n, step), test) for e, test in first])
    if any(part.has(t) for part in expr.atoms(sp.floor, sp.ceiling)):
        raise NotImplementedError("a step function has no series at infinity")
    expr, h = _tractable(expr, t), sp.Dummy("h", positive=True)
    groups: dict[Expr, Expr] = {}
    for term in sp.Add.make_args(_distributed(expr, t)):
        scale, rest = S.One, S.One
        for factor in sp.Mul.make_args(term):
            if not _is_beyond_powers(factor, t):
                rest *= factor
                continue
            lead, ratio = _lead_and_ratio(factor, t)
            scale, rest = scale * lead, rest * ratio
        if any(_is_beyond_powers(part, t) for part in rest.atoms(sp.Pow, sp.exp)):
            raise NotImplementedError("the series would have powers of more than one kind")
        scale = sp.powsimp(scale)
        groups[scale] = groups.get(scale, S.Zero) + rest
    terms = []
    for scale, rest in groups.items():
        series = sympys_series(rest.subs(t, 1 / h), h, 0, n).subs(h, step)
        terms += sp.Add.make_args(_scaled(series, scale.subs(t, 1 / h).subs(h, step)))
    return sp.Add(*terms, evaluate=len(groups) == 1 and S.One in groups)


def _scaled(series: Expr, scale: Expr) -> Expr:
    """The product, with its O term at the top, where `removeO` looks for it."""
    head, order = series.removeO(), series.getO()
    if order is None or scale == 1:
        return scale * series
    # Built whole, since SymPy would compare these sizes by its own limits.
    order = Expr.__new__(sp.Order, scale * order.expr, *order.args[1:])
    return sp.Add(scale * head, order, evaluate=False) if head != 0 else order


def _distributed(expr: Expr, t: Expr) -> Expr:
    """Multiplied out, as far as needed to bring each factor beyond powers to the top."""
    if expr.is_Add:
        return sp.Add(*[_distributed(term, t) for term in expr.args])
    for factor in sp.Mul.make_args(expr):
        if factor.is_Add and any(_is_beyond_powers(p, t) for p in factor.atoms(sp.Pow, sp.exp)):
            rest = sp.Mul(*[other for other in expr.args if other is not factor])
            return sp.Add(*[_distributed(rest * term, t) for term in factor.args])
    return expr


def _lead_and_ratio(factor: Expr, t: Expr) -> tuple[Expr, Expr]:
    """A factor beyond powers, as a plain one times one that has a power series."""
    base, exponent = factor.as_base_exp()
    if exponent.has(t):
        return factor, S.One
    h = sp.Dummy(positive=True)
    lead = base.subs(t, 1 / h).as_leading_term(h).subs(h, 1 / t)
    return lead**exponent, sp.expand_mul(base / lead) ** exponent
