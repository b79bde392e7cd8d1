"""How a function behaves near a point, told to SymPy's `limit` and `series`.

SymPy takes a function that it does not know for a constant, or for analytic everywhere, and
so gets limits wrong without a word. An `Expandable` is expanded only as its `near` allows.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import sympy as sp
from sympy import Basic, Expr, S, oo
from sympy.core.function import PoleError
from sympy.series.gruntz import limitinf

from symrisk.symbolic import oracle

#: SymPy asks for ever more terms of a difference that is 0 in a way that it cannot see.
MAX_TERMS = 40
_MAX_VANISHING_TERMS = 8

#: The limit of each argument that moves.
Ends = Mapping[Expr, Expr]


def is_unbounded(end: Expr) -> bool:
    """Whether a limit is infinite, be its sign known or not."""
    return bool(end.has(oo, -oo, S.ComplexInfinity))


def moving_parts(node: Basic, x: Expr) -> Iterator[Expr]:
    """The arguments that depend on x, with those of a law or a tuple among them."""
    for arg in node.args:
        if x in arg.free_symbols:
            yield from [arg] if isinstance(arg, Expr) else moving_parts(arg, x)


def leading_power(part: Expr, x: Expr, logx: Any, cdir: Any) -> tuple[Expr, Expr]:
    """The c and e of the leading term c*x**e."""
    factor, degree = part.leadterm(x, logx=logx, cdir=cdir)
    # Gruntz's algorithm takes log(x) for a constant rightly, and then logx is no bare symbol.
    if degree == 0 and (factor.has(x) or (isinstance(logx, sp.Symbol) and factor.has(logx))):
        raise PoleError(f"{part} has no power series in {x}")
    if not (degree == 0 or degree.is_positive or degree.is_negative):
        raise NotImplementedError(f"the result depends on the sign of {degree}")
    return factor, degree


def terms_needed(step: Expr, x: Expr, n: Any, logx: Any, cdir: Any) -> int:
    """The least power of a vanishing step that is O(x**n)."""
    count = sp.ceiling(n / leading_power(step, x, logx, cdir)[1])
    if not count.is_Integer or count > MAX_TERMS:
        raise NotImplementedError(f"cannot expand in powers of {step} up to {x}**{n}")
    return max(int(count), 1)


def truncated(expr: Expr, x: Expr, n: Any, logx: Any, cdir: Any) -> Expr:
    """The series of a sum, term by term, up to O(x**n)."""
    terms = (term.nseries(x, n=n, logx=logx, cdir=cdir) for term in sp.Add.make_args(expr))
    return sp.Add(*map(sp.expand_mul, terms), sp.Order(x**n, x))


def _vanishes(value: Expr) -> bool:
    if value.is_zero is None and value.is_number and value.is_extended_real:
        return oracle.sign(value) == 0
    return bool(value.is_zero)


class Expandable(Expr):
    """The base of every special function and open node."""

    def near(self, ends: Ends) -> Expr | None:
        """A form that holds as the arguments tend to their ends, or None if none is known.

        It is the function itself where that is analytic. At a singular point it is a formula
        whose singularity lies in `exp`, `log`, `gamma` and powers, which SymPy can follow.
        """
        return None

    def one_sided_limit(self, index: int, end: Expr, side: int) -> Expr | None:
        """The limit as one argument tends to `end` from above (side 1) or below (-1).

        This is the last resort, where the value is known and the rate is not.
        """
        return None

    def _subs(self, old: Any, new: Any, **hints: Any) -> Any:
        # `periodicity`, and so `maximum` and inequalities, would look at the first argument
        # alone, and find a constant. It is met as it puts its own variable for that argument.
        is_own = isinstance(new, sp.Dummy) and new.name == "x" and new in self.free_symbols
        if is_own and len(self.args) > 1 and old != new and old in (self, self.args[0]):
            raise NotImplementedError(f"{self} is no composition of functions of one variable")
        return super()._subs(old, new, **hints)

    def _form(self, ends: Ends) -> Expr:
        known = not any(end.has(sp.AccumBounds, S.NaN) for end in ends.values())
        form = self.near(ends) if known else None
        if form is None:
            raise NotImplementedError(f"no expansion of {self} is known at this point")
        return form

    def _ends_at_zero(self, x: Expr, logx: Any, cdir: Any) -> Ends:
        ends = {}
        for part in self._moving(x):
            factor, degree = leading_power(part, x, logx, cdir)
            if degree.is_negative:
                ends[part] = oo * sp.sign(factor * (-1 if cdir == -1 else 1) ** degree)
            else:
                ends[part] = S.Zero if degree.is_positive else factor
        return ends

    def _moving(self, x: Expr) -> list[Expr]:
        parts = list(dict.fromkeys(moving_parts(self, x)))
        if any(isinstance(p, sp.Lambda) or p.free_symbols - self.free_symbols for p in parts):
            raise NotImplementedError(f"{self} cannot be expanded in a symbol of its formula")
        return parts

    def far_form(self, x: Expr) -> Expr:
        """The form that holds as a positive x tends to infinity."""
        return self._form({part: limitinf(part, x) for part in self._moving(x)})

    def _eval_rewrite_as_tractable(self, *args: Any, limitvar: Any = None, **hints: Any) -> Any:
        if limitvar not in self.free_symbols:
            return self
        form = self.far_form(limitvar)
        return self.func(*args) if form is self else form.rewrite("tractable", limitvar=limitvar)

    def _eval_is_meromorphic(self, x: Expr, a: Expr) -> bool | None:
        return None if x in self.free_symbols else True

    def _eval_as_leading_term(self, x: Expr, logx: Any = None, cdir: Any = 0) -> Expr:
        ends = self._ends_at_zero(x, logx, cdir)
        if (form := self._form(ends)) is not self:
            return form.as_leading_term(x, logx=logx, cdir=cdir)
        if not _vanishes(value := self.xreplace(ends)):
            return value
        for n in range(2, _MAX_VANISHING_TERMS):
            if (head := self._eval_nseries(x, n, logx, cdir).removeO()) != 0:
                return head.as_leading_term(x, logx=logx, cdir=cdir)
        raise NotImplementedError(f"the leading term of {self} was not found")

    def _eval_nseries(self, x: Expr, n: Any, logx: Any, cdir: Any = 0) -> Expr:
        if x not in self.free_symbols:
            return self
        ends = self._ends_at_zero(x, logx, cdir)
        if (form := self._form(ends)) is not self:
            return form._eval_nseries(x, n=n, logx=logx, cdir=cdir)
        return truncated(self._taylor(ends, x, n, logx, cdir), x, n, logx, cdir)

    def _taylor(self, ends: Ends, x: Expr, n: Any, logx: Any, cdir: Any) -> Expr:
        """Taylor's polynomial in the steps that the arguments take from their ends."""
        slots = {part: sp.Dummy(real=True) for part in ends}
        steps = {part: sp.Dummy() for part in ends}
        values = {slots[part]: end for part, end in ends.items()}
        values |= {steps[part]: part - end for part, end in ends.items()}
        count = max(terms_needed(part - end, x, n, logx, cdir) for part, end in ends.items())
        term, total = self.xreplace(slots), self.xreplace(ends)
        for k in range(1, count):
            term = sp.Add(*[steps[part] * term.diff(slots[part]) / k for part in ends])
            total += sp.expand_mul(term).xreplace(values)
        if total.has(S.NaN, S.ComplexInfinity):
            raise NotImplementedError(f"the derivatives of {self} have no value at this point")
        return total
