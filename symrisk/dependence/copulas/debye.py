"""Debye's functions, which give the rank correlations of Frank's copula."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp
from flint import acb, ctx
from sympy import Expr, S

from symrisk.numeric.arb_backend import enclose
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import Ball, log2, working_precision
from symrisk.symbolic.exact import without_floats
from symrisk.symbolic.local import Ends, is_unbounded, terms_needed


class Debye(NumericNode):
    """`Debye(n, x)` is n/x**n times the integral of t**n/(exp(t) - 1) from 0 to x."""

    def __new__(cls, order: Any, x: Any) -> Any:
        return S.One if x == 0 else cls._raw(S(order), without_floats(S(x)))

    def _enclose(self, *inputs: Any) -> Ball:
        n = int(self.args[0])
        cancelled = (n + 1) * max(0, -log2(enclose(inputs[0])))
        with working_precision(ctx.prec + int(min(cancelled, 20_000)) + 20):
            x = enclose(inputs[0])
            size, z = abs(x), (-abs(x)).exp()
            area = math.factorial(n) * acb(n + 1).zeta().real + size**n * (-z).log1p()
            for k in range(1, n + 1):
                area -= math.perm(n, k) * size ** (n - k) * acb(z).polylog(k + 1).real
            return n * area / size**n + n * (size - x) / (2 * (n + 1))

    def _eval_is_extended_real(self) -> bool:
        return True

    def _eval_is_finite(self) -> bool:
        return True

    def _derivative(self, symbol: Expr) -> Expr:
        n, x = self.args
        return n * (1 / (sp.exp(x) - 1) - self / x) * x.diff(symbol)

    def near(self, ends: Ends) -> Expr | None:
        return None if any(map(is_unbounded, ends.values())) else self

    def _taylor(self, ends: Ends, x: Expr, n: Any, logx: Any, cdir: Any) -> Expr:
        order, z = self.args
        if ends[z] != 0:
            return super()._taylor(ends, x, n, logx, cdir)
        powers = range(terms_needed(z, x, n, logx, cdir))  # the derivatives are 0/0 here
        terms = [sp.bernoulli(k, 0) * z**k / (sp.factorial(k) * (k + order)) for k in powers]
        return order * sp.Add(*terms)

    def one_sided_limit(self, index: int, end: Expr, side: int) -> Expr | None:
        return {sp.oo: S.Zero, -sp.oo: sp.oo}.get(end)

    def _eval_rewrite(self, rule: Any, args: Any, **hints: Any) -> Expr | None:
        (n, x), t = args, sp.Dummy("t", real=True)
        if rule is not sp.Integral:
            return None
        return n / x**n * sp.Integral(t**n / (sp.exp(t) - 1), (t, 0, x))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = r"D_{{{}}}\left({}\right)".format(*map(printer._print, self.args))
        return text if exp is None else f"{text}^{{{exp}}}"
