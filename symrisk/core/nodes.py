"""Open nodes: answers that have no formula, but print, substitute and evaluate like one."""

from __future__ import annotations

from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
import sympy as sp
from sympy import Basic, Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.asking import with_facts
from symrisk.core.domains import PROBABILITY
from symrisk.numeric.interpolation import Interpolator
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import Ball
from symrisk.symbolic.conditions import given, larger, less, prune, smaller
from symrisk.symbolic.exact import without_floats


class OpenNode(NumericNode):
    """A question put to a law or a model: `Node(subject, *the question's arguments)`.

    `text` and `latex` are format strings over the arguments. Once `subs` has made every
    argument a number, the question is asked again, since it may then have a formula.
    """

    question: ClassVar[q.Question]
    text: ClassVar[str]
    latex: ClassVar[str]

    def __new__(cls, *args: Any) -> Any:
        args = tuple(without_floats(S(arg)) for arg in args)
        if any(arg.free_symbols for arg in args):
            return cls._raw(*args)
        return cls._ask(*args)

    @classmethod
    def _ask(cls, *args: Any) -> Expr:
        return cls.question(*args)

    @classmethod
    def register(cls) -> None:
        """Make this node the last route of its question."""
        cls.question.route("open node", "no formula is known, so it is computed", q.OPEN)(cls._raw)

    @property
    def subject(self) -> Any:
        return self.args[0]

    def _enclose(self, *inputs: Any) -> Ball:
        return self.question.ball(*self.args[: self.fixed_count], *inputs)

    def _floats(self, *inputs: Any) -> tuple[Any, Any] | None:
        fixed = self.args[: self.fixed_count]
        answer = self.question.floats(*fixed, *inputs)
        smooth = len(inputs) == 1 and getattr(self.subject, "_has_density", True)
        if answer is None and smooth and not np.iscomplexobj(inputs[0]):
            return _interpolator(self._raw(*fixed, _ANY))(inputs[0])
        return answer

    def _eval_is_extended_real(self) -> bool | None:
        return True

    def _eval_is_finite(self) -> bool | None:
        return True

    def _definition(self) -> Expr | None:
        """The defining series or integral."""
        return None

    def _eval_rewrite(self, rule: Any, args: Any, **hints: Any) -> Expr | None:
        if rule not in (sp.Sum, sp.Integral):
            return None

        def define(*parts: Any) -> Any:
            node = self._raw(*parts)
            own = getattr(node.subject, "_defining", lambda node, rule: None)(node, rule)
            return node._definition() if own is None else own

        return with_facts(define, args, [])

    def _shown(self, printer: Any) -> list[str]:
        return [printer._print(arg) for arg in self.args]

    def _sympystr(self, printer: Any) -> str:
        return self.text.format(*self._shown(printer))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        text = self.latex.format(*self._shown(printer))
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


_ANY = sp.Dummy(real=True)


@lru_cache(maxsize=128)
def _interpolator(node: OpenNode) -> Interpolator:
    return Interpolator(node._enclose)


def is_open_in(expr: Basic, subject: Any) -> bool:
    """Whether an answer leans on an open node of this very subject."""
    return any(node.args[0] == subject for node in expr.atoms(OpenNode))


def _mean_of(law: Any, g: Any, low: Expr = -oo, high: Expr = oo) -> Expr | None:
    """E[g(X); low < X <= high], as an integral of the density plus a sum over the atoms."""
    first, last = law._support()
    total = S.Zero
    if law._has_density:
        y = sp.Dummy("y", real=True)
        with given(less(first, y), less(y, last)):
            body = prune(g(y) * q.PDF(law, y))
        start, stop = (smaller(larger(end, first), last) for end in (low, high))
        total += sp.Integral(body, (y, start, stop))
    atoms, lattice = law._atoms(), law._lattice()
    if lattice is not None and (atoms is None or not law._has_density):
        origin, step = lattice
        j = sp.Dummy("j", integer=True)
        start = larger(sp.floor((low - origin) / step) + 1, sp.ceiling((first - origin) / step))
        stop = larger(sp.floor((smaller(high, last) - origin) / step), start - 1)
        point = origin + step * j
        with given(first <= point, point <= last):
            return total + sp.Sum(g(point) * q.PMF(law, point), (j, start, stop))
    if atoms is None:
        return None
    return total + sp.Add(
        *[
            sp.Piecewise((g(a) * q.PMF(law, a), less(low, a) & ~less(high, a)), (0, True))
            for a in atoms
        ]
    )


def _bromwich(law: Any, x: Expr, kernel: Any) -> Expr | None:
    """The inverse at x of kernel(s, L(s)), as an integral along a vertical line."""
    from symrisk.core.transforms import transform

    if not law._is_nonnegative or law._atoms() not in ([], [0]):
        return None
    y = sp.Dummy("y", positive=True)
    s = (1 + sp.I * y) / x
    laplace = transform(law, s)
    if is_open_in(laplace, law):
        return None
    body = sp.re(kernel(s, laplace), evaluate=False) * sp.cos(y)
    return 2 * sp.E / (sp.pi * x) * sp.Integral(body, (y, 0, oo))


def _density_is_open(law: Any) -> bool:
    return law._has_density and is_open_in(q.PDF(law, sp.Dummy(real=True)), law)


class Cdf(OpenNode):
    question = q.CDF
    text, latex = "P[{0} <= {1}]", r"\Pr\left[{0} \le {1}\right]"

    def _definition(self) -> Expr | None:
        law, x = self.args
        inverse = _bromwich(law, x, lambda s, value: value / s) if _density_is_open(law) else None
        return _mean_of(law, lambda y: 1, high=x) if inverse is None else inverse

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        law, x = self.args
        return None if symbol in law.free_symbols else q.PDF(law, x) * x.diff(symbol)


class Sf(OpenNode):
    question = q.SF
    text, latex = "P[{0} > {1}]", r"\Pr\left[{0} > {1}\right]"

    def for_ties(self) -> Expr:
        return 1 - Cdf._raw(*self.args)

    def _definition(self) -> Expr | None:
        law, x = self.args
        if _density_is_open(law):
            inverse = _bromwich(law, x, lambda s, value: (1 - value) / s)
            if inverse is not None:
                return inverse
        return _mean_of(law, lambda y: 1, low=x)

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        law, x = self.args
        return None if symbol in law.free_symbols else -q.PDF(law, x) * x.diff(symbol)


class Pdf(OpenNode):
    question = q.PDF
    text, latex = "pdf[{0}]({1})", r"f_{{{0}}}\left({1}\right)"

    def _definition(self) -> Expr | None:
        law, x = self.args
        return _bromwich(law, x, lambda s, value: value - q.PMF(law, 0))


class Pmf(OpenNode):
    question = q.PMF
    text, latex = "P[{0} = {1}]", r"\Pr\left[{0} = {1}\right]"

    def _definition(self) -> Expr | None:
        from symrisk.core.transforms import transform

        law, x = self.args
        lattice = None if law._has_density else law._lattice()
        if lattice is None:
            return None
        angle = sp.Dummy("theta", real=True)
        s = sp.I * angle / lattice[1]
        body = sp.re(sp.exp(s * x) * transform(law, s), evaluate=False)
        return sp.Integral(body, (angle, 0, sp.pi)) / sp.pi


class Quantile(OpenNode):
    question = q.QUANTILE
    text, latex = "VaR({1})[{0}]", r"\operatorname{{VaR}}_{{{1}}}\left[{0}\right]"

    @classmethod
    def _ask(cls, *args: Any) -> Expr:
        return cls.question(args[0], PROBABILITY.check(args[1], "the level"))

    def _eval_is_integer(self) -> bool | None:
        return True if self.subject._is_integer_valued else None

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return True if self.subject._support()[0].is_nonnegative else None

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        law, p = self.args
        if symbol in law.free_symbols or law._has_atoms:
            return None
        return p.diff(symbol) / q.PDF(law, self)

    def _is_below(self, x: Expr) -> Any:
        return sp.Lt(q.CDF(self.subject, x), self.args[1], evaluate=False)

    def _definition(self) -> Expr | None:
        low = self.subject._support()[0]
        y = sp.Dummy("y", positive=True)

        def length(test: Any) -> Expr:
            return sp.Integral(sp.Piecewise((1, test), (0, True)), (y, 0, oo))

        if low is -oo:
            return length(self._is_below(y)) - length(~self._is_below(-y))
        return low + length(self._is_below(low + y))


class RightQuantile(Quantile):
    question = q.RIGHT_QUANTILE
    text, latex = "VaR+({1})[{0}]", r"\operatorname{{VaR}}^{{+}}_{{{1}}}\left[{0}\right]"

    def _is_below(self, x: Expr) -> Any:
        return sp.Le(q.CDF(self.subject, x), self.args[1], evaluate=False)


class _OfOrder(OpenNode):
    """A node whose arguments are a law, an order and a point."""

    fixed_count = 2

    def _shown(self, printer: Any) -> list[str]:
        law, order, point = super()._shown(printer)
        is_latex = printer.printmethod == "_latex"
        if self.args[2].is_Add or self.args[2].could_extract_minus_sign():
            point = rf"\left({point}\right)" if is_latex else f"({point})"
        if not (is_latex or self.args[1].is_Integer or self.args[1].is_Symbol):
            order = f"({order})"
        power = "" if self.args[1] == 1 else f"^{{{order}}}" if is_latex else f"**{order}"
        return [law, power, point]


class StopLoss(_OfOrder):
    question = q.STOP_LOSS
    text = "E[max({0} - {2}, 0){1}]"
    latex = r"\operatorname{{E}}\left[\left({0} - {2}\right)_{{+}}{1}\right]"

    def _definition(self) -> Expr | None:
        law, k, d = self.args
        if not law._has_density:
            return _mean_of(law, lambda y: (y - d) ** k, low=d)
        y = sp.Dummy("y", positive=True)
        return sp.Integral(k * y ** (k - 1) * q.SF(law, d + y), (y, 0, oo))

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        law, k, d = self.args
        if symbol in law.free_symbols | k.free_symbols or not k.is_Integer:
            return None
        return -k * q.STOP_LOSS(law, k - 1, d) * d.diff(symbol)


class LimitedMoment(_OfOrder):
    question = q.LIMITED_MOMENT
    text = "E[min({0}, {2}){1}]"
    latex = r"\operatorname{{E}}\left[\left({0} \wedge {2}\right){1}\right]"

    def _definition(self) -> Expr | None:
        law, k, u = self.args
        below = _mean_of(law, lambda y: y**k, high=u)
        return None if below is None else below + u**k * q.SF(law, u)

    def _eval_derivative(self, symbol: Expr) -> Expr | None:
        law, k, u = self.args
        if symbol in law.free_symbols | k.free_symbols:
            return None
        return k * u ** (k - 1) * q.SF(law, u) * u.diff(symbol)


class Laplace(OpenNode):
    question = q.LAPLACE
    text, latex = "laplace[{0}]({1})", r"\mathcal{{L}}_{{{0}}}\left({1}\right)"

    def _eval_is_extended_real(self) -> bool | None:
        return True if self.args[1].is_extended_real else None

    def _definition(self) -> Expr | None:
        return _mean_of(self.subject, lambda y: sp.exp(-self.args[1] * y))


class Pgf(OpenNode):
    question = q.PGF
    text, latex = "pgf[{0}]({1})", r"P_{{{0}}}\left({1}\right)"

    def _eval_is_extended_real(self) -> bool | None:
        return True if self.args[1].is_extended_real else None

    def _definition(self) -> Expr | None:
        return _mean_of(self.subject, lambda y: self.args[1] ** y)


class Expectation(OpenNode):
    """E[g(X); low < X <= high], with the arguments law, g, low and high."""

    question = q.EXPECTATION
    fixed_count = 2

    def _eval_is_extended_real(self) -> bool | None:
        return None if self.args[1].has(sp.I) else True

    def _eval_is_finite(self) -> bool | None:
        return None

    def _definition(self) -> Expr | None:
        return _mean_of(*self.args)

    def _words(self, printer: Any, at_most: str) -> tuple[str, str]:
        law, g, low, high = self.args
        event = "X"
        if low is not -oo:
            event = f"{printer._print(low)} < {event}"
        if high is not oo:
            event = f"{event} {at_most} {printer._print(high)}"
        body = printer._print(g(sp.Symbol("X", real=True)))
        return body if event == "X" else f"{body}; {event}", printer._print(law)

    def _sympystr(self, printer: Any) -> str:
        return "E[{} | X ~ {}]".format(*self._words(printer, "<="))

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        body, law = self._words(printer, r"\le")
        text = rf"\operatorname{{E}}_{{X \sim {law}}}\left[{body}\right]"
        return text if exp is None else f"{text}^{{{exp}}}"


for _node in (Cdf, Sf, Pdf, Pmf, Quantile, RightQuantile, StopLoss, LimitedMoment, Expectation):
    _node.register()
