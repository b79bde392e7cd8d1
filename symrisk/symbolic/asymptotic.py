"""What is left of a special function once its singular factor is taken out.

These live only inside a limit or a series, as SymPy's own `_erfs` does: they have expansions
and derivatives, and are never part of an answer.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from sympy import Expr, S
from sympy.polys.ring_series import rs_log, rs_mul, rs_series_inversion

from symrisk.symbolic.local import (
    Ends,
    Expandable,
    is_unbounded,
    leading_power,
    terms_needed,
    truncated,
)


class Remainder(Expandable, sp.Function):
    """A function whose last argument, t, is small."""

    def near(self, ends: Ends) -> Expr | None:
        return self

    def _eval_evalf(self, prec: int) -> None:
        return None

    def _slope(self) -> Expr:
        raise NotImplementedError

    def fdiff(self, argindex: int = 1) -> Expr:
        if argindex != len(self.args):
            raise NotImplementedError("an asymptotic series has no derivative in its parameters")
        return self._slope()


def hyper_series(upper: Sequence[Any], lower: Sequence[Any], t: Expr) -> Expr:
    """The hypergeometric series, as t tends to 0 or a lower parameter to infinity."""
    return HyperSeries(len(upper), *upper, *lower, t)


class HyperSeries(Remainder):
    """`HyperSeries(p, *upper, *lower, t)`, with p upper parameters. It need not converge."""

    is_positive = True  # it tends to 1

    @classmethod
    def eval(cls, p: Expr, *rest: Expr) -> Expr | None:
        return S.One if 0 in (*rest[:p], rest[-1]) else None

    def _parameters(self) -> tuple[Sequence[Expr], Sequence[Expr]]:
        p, *rest, _ = self.args
        return rest[:p], rest[p:]

    def _ratio(self, k: int) -> Expr:
        """The coefficient of t**(k + 1) over that of t**k."""
        top, bottom = (sp.Mul(*[a + k for a in row]) for row in self._parameters())
        return top / (bottom * (k + 1))

    def _slope(self) -> Expr:
        upper, lower = ([a + 1 for a in row] for row in self._parameters())
        return self._ratio(0) * hyper_series(upper, lower, self.args[-1])

    def _terms_vanish(self, x: Expr, logx: Any, cdir: Any) -> bool:
        ends = self._ends_at_zero(x, logx, cdir)
        return ends.get(self.args[-1]) == 0 or any(map(is_unbounded, ends.values()))

    def _eval_as_leading_term(self, x: Expr, logx: Any = None, cdir: Any = 0) -> Expr:
        if self._terms_vanish(x, logx, cdir):
            return S.One
        return super()._eval_as_leading_term(x, logx, cdir)

    def _taylor(self, ends: Ends, x: Expr, n: Any, logx: Any, cdir: Any) -> Expr:
        if not self._terms_vanish(x, logx, cdir):
            return super()._taylor(ends, x, n, logx, cdir)
        t, terms = self.args[-1], [S.One]
        step = t / sp.Mul(*[b for b in self._parameters()[1] if is_unbounded(ends.get(b, b))])
        for k in range(terms_needed(step, x, n, logx, cdir) - 1):
            terms.append(terms[-1] * self._ratio(k) * t)
        return sp.Add(*terms)


class NearlyOne(Remainder):
    """`NearlyOne(name, t)` tends to 1 as t tends to 0, at a rate that is not known."""

    is_positive = True

    def _slope(self) -> Expr:
        raise NotImplementedError("only the leading term is known")

    def _eval_as_leading_term(self, x: Expr, logx: Any = None, cdir: Any = 0) -> Expr:
        ends = self._ends_at_zero(x, logx, cdir)
        return S.One if ends[self.args[1]] == 0 else self.xreplace(ends)

    def _eval_nseries(self, x: Expr, n: Any, logx: Any, cdir: Any = 0) -> Expr:
        return self._slope() if self.has(x) else self


def large_root(c: Any, d: Any, level: Expr) -> Expr:
    """The u with u + c*log(u) - log(2F0(1, d; ; -1/u)) = level, as the level tends to infinity.

    It inverts the gamma tail for c = d = 1 - shape, and is Lambert's W for c = 1 and d = 0.
    """
    return level - c * sp.log(level) + RootRemainder(c, d, 1 / level)


class RootRemainder(Remainder):
    """The part of `large_root(c, d, 1/t)` that tends to 0: a series in t and log(t)."""

    is_real = True

    @classmethod
    def eval(cls, c: Expr, d: Expr, t: Expr) -> Expr | None:
        return S.Zero if t == 0 or c == d == 0 else None

    def _slope(self) -> Expr:
        c, d, t = self.args
        u = large_root(c, d, 1 / t)
        log_slope = d * hyper_series([2, d + 1], [], -1 / u) / hyper_series([1, d], [], -1 / u)
        return (1 - c * t - 1 / (1 + c / u - log_slope / u**2)) / t**2

    def _polynomial(self, count: int) -> Expr:
        """The terms below t**count. Each round of the fixed-point equation settles one more."""
        ring, t, log_t, c, d = sp.ring(sp.symbols("t l c d", cls=sp.Dummy), sp.QQ)
        rest = ring.zero
        for size in range(2, count + 1):
            ratio = 1 + t * (rest + c * log_t)
            step, term, series = -t * rs_series_inversion(ratio, t, size), ring.one, ring.one
            for k in range(size):
                term = rs_mul(term, (d + k) * step, t, size)
                series += term
            rest = rs_log(series, t, size) - c * rs_log(ratio, t, size)
        return rest.as_expr(self.args[2], sp.log(self.args[2]), *self.args[:2])

    def _eval_as_leading_term(self, x: Expr, logx: Any = None, cdir: Any = 0) -> Expr:
        if leading_power(self.args[2], x, logx, cdir)[1] == 0:
            return self.xreplace(self._ends_at_zero(x, logx, cdir))
        return self._polynomial(2).as_leading_term(x, logx=logx, cdir=cdir)

    def _eval_nseries(self, x: Expr, n: Any, logx: Any, cdir: Any = 0) -> Expr:
        t = self.args[2]
        if not t.has(x) or leading_power(t, x, logx, cdir)[1] == 0:
            return super()._eval_nseries(x, n, logx, cdir)
        return truncated(self._polynomial(terms_needed(t, x, n, logx, cdir) + 1), x, n, logx, cdir)
