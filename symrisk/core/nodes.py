"""Open nodes: answers that have no formula, but print, substitute and evaluate like one."""

from __future__ import annotations

from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import sympy as sp
from sympy import Basic, Expr, S, oo
from sympy.core.function import PoleError
from sympy.printing.printer import Printer

from symrisk.core import questions as q
from symrisk.core.asking import with_facts
from symrisk.core.breaks import few_atoms
from symrisk.core.domains import PROBABILITY
from symrisk.core.protocol import (
    LEFT,
    RIGHT,
    Law,
    atoms_of,
    has_atoms,
    has_density,
    is_integer_valued,
    is_nonnegative,
    kinks_of,
    lattice_of,
    mgf_bound,
    support_of,
)
from symrisk.core.questions import PMF, Kind, Route
from symrisk.core.structure import ranges_of
from symrisk.numeric.balls import Ball
from symrisk.numeric.interpolation import Interpolator
from symrisk.numeric.lambdify import FLOAT_TOLERANCE
from symrisk.numeric.node import NumericNode
from symrisk.symbolic.asymptotic import NearlyOne
from symrisk.symbolic.conditions import equal, fails, given, holds, larger, less, prune, smaller
from symrisk.symbolic.exact import without_floats
from symrisk.symbolic.held import exp, power, substitute
from symrisk.symbolic.local import Ends, is_unbounded
from symrisk.symbolic.special import GammaQ, large_gamma_quantile

if TYPE_CHECKING:
    from symrisk.core.distribution import Distribution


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
    def last_route(cls) -> Route:
        """This node, as the route that ends its question's order."""
        return Route("open node", "no formula is known, so it is computed", cls._raw, Kind.OPEN)

    @property
    def subject(self) -> Any:
        return self.args[0]

    def _enclose(self, *inputs: Any) -> Ball:
        return self.question.ball(*self.args[: self.fixed_count], *inputs)

    def _floats(self, *inputs: Any) -> tuple[Any, Any] | None:
        fixed = self.args[: self.fixed_count]
        answer = self.question.floats(*fixed, *inputs)
        smooth = len(inputs) == 1 and getattr(self.subject, "_has_density", True)
        if not smooth or np.iscomplexobj(inputs[0]):
            return answer
        if answer is None:
            return _interpolator(self._raw(*fixed, _ANY))(inputs[0])
        if isinstance(answer, q.Patchy):
            values, errors = answer
            poor = ~(errors <= FLOAT_TOLERANCE * np.abs(values)) & (inputs[0] > 0)
            if np.count_nonzero(poor) > _FEW_POINTS:
                values[poor], errors[poor] = _interpolator(self._raw(*fixed, _ANY))(inputs[0][poor])
        return answer

    def _eval_is_extended_real(self) -> bool | None:
        return True

    def _eval_is_finite(self) -> bool | None:
        return True

    def asked_again(self) -> Expr:
        return self._ask(*self.args)

    def _answer_at(self, index: int, end: Expr) -> Expr:
        """The question asked again with one argument changed, even if symbols are left."""
        return with_facts(self._ask, [*self.args[:index], end, *self.args[index + 1 :]], [])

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

    def _shown(self, printer: Printer) -> list[str]:
        return [printer._print(arg) for arg in self.args]

    def _sympystr(self, printer: Printer) -> str:
        return self.text.format(*self._shown(printer))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        text = self.latex.format(*self._shown(printer))
        return text if exp is None else rf"\left({text}\right)^{{{exp}}}"


_ANY = sp.Dummy(real=True)
_FEW_POINTS = 40  # so few are quicker one by one than by interpolation


@lru_cache(maxsize=128)
def _interpolator(node: OpenNode) -> Interpolator:
    return Interpolator(node._enclose)


def is_open_in(expr: Basic, subject: Any) -> bool:
    """Whether an answer leans on an open node of this very subject."""
    return any(node.args[0] == subject for node in expr.atoms(OpenNode))


def written_mean(law: Distribution, g: Any, low: Expr = -oo, high: Expr = oo) -> Expr | None:
    """E[g(X); low < X <= high], as an integral of the density plus a sum over the atoms."""
    first, last = support_of(law)
    total = S.Zero
    if has_density(law):
        y = sp.Dummy("y", real=True)
        with given(less(first, y), less(y, last)):
            body = prune(g(y) * q.PDF(law, y))
        start, stop = (smaller(larger(end, first), last) for end in (low, high))
        total += sp.Integral(body, (y, start, stop))
    atoms, lattice = atoms_of(law), lattice_of(law)
    if lattice is not None and (atoms is None or not has_density(law)):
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


def _bromwich(law: Distribution, x: Expr, kernel: Any) -> Expr | None:
    """The inverse at x of kernel(s, L(s)), as an integral along a vertical line."""
    if not is_nonnegative(law) or atoms_of(law) not in ([], [0]):
        return None
    y = sp.Dummy("y", positive=True)
    s = (1 + sp.I * y) / x
    laplace = transform(law, s)
    if is_open_in(laplace, law):
        return None
    body = sp.re(kernel(s, laplace), evaluate=False) * sp.cos(y)
    return 2 * sp.E / (sp.pi * x) * sp.Integral(body, (y, 0, oo))


def _density_is_open(law: Distribution) -> bool:
    return has_density(law) and is_open_in(q.PDF(law, sp.Dummy(real=True)), law)


_SWITCHES = (sp.Piecewise, sp.floor, sp.ceiling, sp.Min, sp.Max, sp.Abs, sp.Heaviside, sp.sign)


def _law_at(law: Distribution, ends: Ends) -> Any:
    """The law at the limits of its parameters, or None unless it is analytic in them there."""
    if any(map(is_unbounded, ends.values())):
        return None
    if not law.has(*ends):
        return law
    for value, domain in ranges_of(law):
        if value.has(*ends) or any(part.has(*value.free_symbols) for part in ends):
            end = value.xreplace(ends)
            inside = less(domain.low, end) & less(end, domain.high)
            if domain.whole or not holds(inside):
                return None
    return None if law.has(*_SWITCHES) else law.xreplace(ends)


def _is_smooth_at(law: Distribution, x: Expr) -> bool:
    """Whether the cdf is known to be analytic at x."""
    atoms, kinks = atoms_of(law, x, x), kinks_of(law, x, x)
    if atoms is None or kinks is None:
        return False
    return all(fails(equal(x, point)) for point in (*atoms, *kinks))


class _AtPoint(OpenNode):
    """A node whose first argument is a law and whose last is a point on its axis."""

    def near(self, ends: Ends) -> Expr | None:
        law, x = _law_at(self.subject, ends), self.args[-1]
        if law is None or any(order in ends for order in self.args[1:-1]):
            return None
        return self if with_facts(_is_smooth_at, [law, ends.get(x, x)], []) else None


class _Probability(_AtPoint):
    def one_sided_limit(self, index: int, end: Expr, side: int) -> Expr | None:
        value = self._answer_at(index, end)
        if side >= 0 or is_unbounded(end):
            return value
        atom = with_facts(q.PMF, [self.subject, end], [])
        return value - atom if self.question is q.CDF else value + atom


class Cdf(_Probability):
    question = q.CDF
    text, latex = "P[{0} <= {1}]", r"\Pr\left[{0} \le {1}\right]"

    def _definition(self) -> Expr | None:
        law, x = self.args
        inverse = _bromwich(law, x, lambda s, value: value / s) if _density_is_open(law) else None
        return written_mean(law, lambda y: 1, high=x) if inverse is None else inverse

    def _derivative(self, symbol: Expr) -> Expr | None:
        law, x = self.args
        return None if symbol in law.free_symbols else q.PDF(law, x) * x.diff(symbol)


class Sf(_Probability):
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
        return written_mean(law, lambda y: 1, low=x)

    def _derivative(self, symbol: Expr) -> Expr | None:
        law, x = self.args
        return None if symbol in law.free_symbols else -q.PDF(law, x) * x.diff(symbol)


class Pdf(_AtPoint):
    question = q.PDF
    text, latex = "pdf[{0}]({1})", r"f_{{{0}}}\left({1}\right)"

    def _definition(self) -> Expr | None:
        law, x = self.args
        return _bromwich(law, x, lambda s, value: value - q.PMF(law, 0))


class Pmf(OpenNode):
    question = q.PMF
    text, latex = "P[{0} = {1}]", r"\Pr\left[{0} = {1}\right]"

    def _definition(self) -> Expr | None:
        law, x = self.args
        lattice = None if has_density(law) else lattice_of(law)
        if lattice is None:
            return None
        angle = sp.Dummy("theta", real=True)
        s = sp.I * angle / lattice[1]
        body = sp.re(sp.exp(s * x) * transform(law, s), evaluate=False)
        return sp.Integral(body, (angle, 0, sp.pi)) / sp.pi


_INNER = sp.Dummy("y", real=True)


def _inside(question: q.Question, law: Distribution) -> Expr:
    """The answer at a point within the support."""

    def ask(law: Distribution) -> Expr:
        low, high = support_of(law)
        with given(less(low, _INNER), less(_INNER, high)):
            return question(law, _INNER)

    return with_facts(ask, [law], [])


def _far_quantile(side: int, law: Distribution, tail: Expr) -> Expr | None:
    """The point beyond which a small probability lies, if the tail is a gamma's or a power."""
    formula, end = _inside(q.SF if side == RIGHT else q.CDF, law), support_of(law)[side == RIGHT]
    if has_atoms(law) or formula.has(NumericNode, *_SWITCHES):
        return None
    if isinstance(formula, GammaQ) and not formula.args[0].has(_INNER):
        shape, point = formula.args
        degree = sp.cancel(_INNER * point.diff(_INNER) / point)
        if not degree.has(_INNER):
            return (large_gamma_quantile(shape, tail) / point.subs(_INNER, 1)) ** (1 / degree)
    h = sp.Dummy(positive=True)
    try:
        inner = side / h if end.is_infinite else end - side * h
        factor, degree = formula.subs(_INNER, inner).leadterm(h)
    except (NotImplementedError, PoleError, ValueError):
        return None
    if factor.has(h) or not degree.is_positive:
        return None
    step = (tail / factor) ** (1 / degree) * NearlyOne(sp.Dummy(), tail)
    return side / step if end.is_infinite else end - side * step


class Quantile(OpenNode):
    question = q.QUANTILE
    text, latex = "VaR({1})[{0}]", r"\operatorname{{VaR}}_{{{1}}}\left[{0}\right]"

    @classmethod
    def _ask(cls, *args: Any) -> Expr:
        return cls.question(args[0], PROBABILITY.check(args[1], "the level"))

    def _eval_is_integer(self) -> bool | None:
        return True if is_integer_valued(self.subject) else None

    def _eval_is_extended_nonnegative(self) -> bool | None:
        return True if support_of(self.subject)[0].is_nonnegative else None

    def _derivative(self, symbol: Expr) -> Expr | None:
        law, p = self.args
        if has_atoms(law):
            return None
        if symbol not in law.free_symbols:
            return p.diff(symbol) / q.PDF(law, self)
        cdf, pdf = (_inside(question, law) for question in (q.CDF, q.PDF))
        return substitute((p - cdf).diff(symbol) / pdf, {_INNER: self})

    def near(self, ends: Ends) -> Expr | None:
        law, p = _law_at(self.subject, ends), self.args[1]
        level = ends.get(p, p)
        if law is None:
            return None
        if level in (0, 1):
            side, tail = (RIGHT, 1 - p) if level == 1 else (LEFT, p)
            if self.subject.has(*ends) or tail.is_negative:
                return None
            return with_facts(partial(_far_quantile, side), [law, tail], [])
        if not holds(less(0, level) & less(level, 1)):
            return None
        value = with_facts(self._ask, [law, level], [])
        ends_only = not has_atoms(law) and set(kinks_of(law) or [oo]) <= set(support_of(law))
        return self if ends_only or with_facts(_is_smooth_at, [law, value], []) else None

    def one_sided_limit(self, index: int, end: Expr, side: int) -> Expr | None:
        if end in (0, 1):
            return with_facts(lambda law: support_of(law)[end], [self.subject], [])
        return (RightQuantile if side > 0 else Quantile)._raw(*self.args)._answer_at(1, end)

    def _is_below(self, x: Expr) -> Any:
        return sp.Lt(q.CDF(self.subject, x), self.args[1], evaluate=False)

    def _eval_rewrite(self, rule: Any, args: Any, **hints: Any) -> Expr | None:
        """A quantile is no series. It stays, so that the series round it can be read."""
        return None if rule is sp.Sum else super()._eval_rewrite(rule, args, **hints)

    def _definition(self) -> Expr | None:
        low = support_of(self.subject)[0]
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


class _OfOrder(_AtPoint):
    """A node whose arguments are a law, an order and a point."""

    fixed_count = 2

    def one_sided_limit(self, index: int, end: Expr, side: int) -> Expr | None:
        return self._answer_at(index, end) if index == 2 and self.args[1].is_positive else None

    def _shown(self, printer: Printer) -> list[str]:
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
        if not has_density(law):
            return written_mean(law, lambda y: (y - d) ** k, low=d)
        y = sp.Dummy("y", positive=True)
        return sp.Integral(k * y ** (k - 1) * q.SF(law, d + y), (y, 0, oo))

    def _derivative(self, symbol: Expr) -> Expr | None:
        law, k, d = self.args
        if symbol in law.free_symbols | k.free_symbols or not k.is_Integer:
            return None
        return -k * q.STOP_LOSS(law, k - 1, d) * d.diff(symbol)


class LimitedMoment(_OfOrder):
    question = q.LIMITED_MOMENT
    text = "E[min({0}, {2}){1}]"
    latex = r"\operatorname{{E}}\left[\left({0} \rays {2}\right){1}\right]"

    def _definition(self) -> Expr | None:
        law, k, u = self.args
        below = written_mean(law, lambda y: y**k, high=u)
        return None if below is None else below + u**k * q.SF(law, u)

    def _derivative(self, symbol: Expr) -> Expr | None:
        law, k, u = self.args
        if symbol in law.free_symbols | k.free_symbols:
            return None
        return k * u ** (k - 1) * q.SF(law, u) * u.diff(symbol)


class _Transform(OpenNode):
    """E[exp(-s*X)], where s is a function of the node's argument."""

    def _rate(self, argument: Expr) -> Expr:
        raise NotImplementedError

    def _eval_is_extended_real(self) -> bool | None:
        return True if self.args[1].is_extended_real else None

    def near(self, ends: Ends) -> Expr | None:
        def converges_round(law: Distribution, s: Expr) -> bool:
            right, left = mgf_bound(law, RIGHT), mgf_bound(law, LEFT)
            return not (right is None or left is None) and holds(less(-right, s) & less(s, left))

        law, s = _law_at(self.subject, ends), self._rate(ends.get(self.args[1], self.args[1]))
        is_known = law is not None and s.is_real and with_facts(converges_round, [law, s], [])
        return self if is_known else None

    def one_sided_limit(self, index: int, end: Expr, side: int) -> Expr | None:
        law, s = self.subject, self._rate(end)
        if s == 0 and side == self._rate(_INNER).diff(_INNER).subs(_INNER, end):
            return S.One if is_nonnegative(law) else None
        if is_nonnegative(law) and (s is oo or (s is S.ComplexInfinity and side > 0)):
            return with_facts(q.PMF, [law, S.Zero], [])
        return None


class Laplace(_Transform):
    question = q.LAPLACE
    text, latex = "laplace[{0}]({1})", r"\mathcal{{L}}_{{{0}}}\left({1}\right)"

    def _rate(self, argument: Expr) -> Expr:
        return argument

    def exact_derivative(self, order: int) -> Expr | None:
        if self.args[1] != 0:
            return None
        return (-1) ** order * with_facts(q.MOMENT, [self.subject, S(order)], [])

    def _definition(self) -> Expr | None:
        return written_mean(self.subject, lambda y: sp.exp(-self.args[1] * y))


class Pgf(_Transform):
    question = q.PGF
    text, latex = "pgf[{0}]({1})", r"P_{{{0}}}\left({1}\right)"

    def _rate(self, argument: Expr) -> Expr:
        return -sp.log(argument)

    def exact_derivative(self, order: int) -> Expr | None:
        if self.args[1] != 1:
            return None
        return with_facts(q.FACTORIAL_MOMENT, [self.subject, S(order)], [])

    def _definition(self) -> Expr | None:
        return written_mean(self.subject, lambda y: self.args[1] ** y)


def transform(law: Law, s: Expr) -> Expr:
    """E exp(-sX) where it converges, with no conditions: a formula, or an open node."""
    if s == 0:
        return S.One
    value = law._laplace(s)
    if value is None and is_integer_valued(law):
        value = law._pgf(exp(-s))
    if value is None and (atoms := few_atoms(law, -oo, oo)) is not None:
        return sp.Add(*[PMF(law, atom) * exp(-s * atom) for atom in atoms])
    return Laplace._raw(law, s) if value is None else S(value)


def generating(law: Law, z: Expr) -> Expr:
    """E z^X where it converges, with no conditions: a formula, or an open node."""
    if z == 1:
        return S.One
    if z == 0 and is_nonnegative(law):
        return PMF(law, 0)
    if not is_integer_valued(law):
        return transform(law, -sp.log(z))
    value = law._pgf(z)
    if value is None and (atoms := few_atoms(law, -oo, oo)) is not None:
        return sp.Add(*[PMF(law, atom) * power(z, atom) for atom in atoms])
    return Pgf._raw(law, z) if value is None else S(value)


class Expectation(OpenNode):
    """E[g(X); low < X <= high], with the arguments law, g, low and high."""

    question = q.EXPECTATION
    fixed_count = 2

    def _eval_is_extended_real(self) -> bool | None:
        return None if self.args[1].has(sp.I) else True

    def _eval_is_finite(self) -> bool | None:
        return None

    def _definition(self) -> Expr | None:
        return written_mean(*self.args)

    def _words(self, printer: Printer, at_most: str) -> tuple[str, str]:
        law, g, low, high = self.args
        event = "X"
        if low is not -oo:
            event = f"{printer._print(low)} < {event}"
        if high is not oo:
            event = f"{event} {at_most} {printer._print(high)}"
        body = printer._print(g(sp.Symbol("X", real=True)))
        return body if event == "X" else f"{body}; {event}", printer._print(law)

    def _sympystr(self, printer: Printer) -> str:
        return "E[{} | X ~ {}]".format(*self._words(printer, "<="))

    def _latex(self, printer: Printer, exp: str | None = None) -> str:
        body, law = self._words(printer, r"\le")
        text = rf"\operatorname{{E}}_{{X \sim {law}}}\left[{body}\right]"
        return text if exp is None else f"{text}^{{{exp}}}"
