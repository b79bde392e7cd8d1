"""The renewal function, and the higher factorial moments of a renewal count."""

from __future__ import annotations

import math
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.domains import NONNEGATIVE
from symrisk.core.nodes import Laplace, OpenNode, Pgf
from symrisk.core.probability import Inner
from symrisk.core.transforms import transform
from symrisk.families import Constant, Uniform
from symrisk.families.finite import common_step
from symrisk.numeric.node import NumericNode
from symrisk.operations.compounds import iid_sum
from symrisk.symbolic.conditions import at_most, cases, holds, less
from symrisk.symbolic.held import exp, floor
from symrisk.symbolic.rational import has_inverse, inverse_laplace
from symrisk.symbolic.tidy import tidy

#: Asked as `RENEWAL_MOMENT(waits, k, t)`, for a whole k from 1 up.
RENEWAL_MOMENT = q.Question(
    "renewal moment", "E[N(t)(N(t) - 1)...(N(t) - k + 1)]; for k = 1, the renewal function"
)

_MAX_DEGREE = 64
_MAX_TERMS_WRITTEN = 30
_MAX_RATIONAL_STEPS = 400
_MAX_SYMBOLIC_STEPS = 8

_S = sp.Dummy("s", positive=True)


def weight(k: Any, n: Any) -> Any:
    """The factor of P(N >= n) in the k-th factorial moment of a count N."""
    return k * math.prod(n - j for j in range(1, k))


def step_of(waits: Any) -> Any:
    """The step of a lattice through 0 that holds every wait, or None."""
    lattice = None if waits._has_density else waits._lattice()
    return None if lattice is None else common_step(lattice)


@RENEWAL_MOMENT.frame
def _frame(inner: Inner, waits: Any, k: Expr, t: Expr) -> Expr:
    def at_once() -> Expr:
        zero = q.PMF(waits, 0)  # the arrivals at 0 are geometric in number
        return sp.factorial(k) * (zero / (1 - zero)) ** k

    if t == 0:
        return at_once()
    if t.is_nonnegative or holds(at_most(0, t)) or not waits._has_atoms and not t.free_symbols:
        return S.Zero if holds(less(t, k * waits._support()[0])) else inner(waits, k, t)
    return cases((lambda: inner(waits, k, t), less(0, t)), (at_once, True))


@RENEWAL_MOMENT.route("constant waits", "N(t) is the floor of t over the wait", q.SPECIAL)
def _constant(waits: Any, k: Expr, t: Expr) -> Expr | None:
    if not isinstance(waits, Constant):
        return None
    return sp.Mul(*[floor(t / waits._values[0]) - j for j in range(k)])


@RENEWAL_MOMENT.route(
    "uniform waits",
    "with x = t/b, m(t) + 1 is the sum over j <= x of (j - x)^j exp(x - j)/j!",
    q.SPECIAL,
)
def _uniform(waits: Any, k: Expr, t: Expr) -> Expr | None:
    if not (isinstance(waits, Uniform) and waits.args[0] == 0 and k == 1):
        return None
    x = t / waits.args[1]
    if x.free_symbols:
        return cases((exp(x) - 1, at_most(x, 1)), (RenewalMoment._raw(waits, k, t), True))
    if holds(less(_MAX_TERMS_WRITTEN, x)):
        return None
    return sp.Add(*[(j - x) ** j * exp(x - j) / sp.factorial(j) for j in range(floor(x) + 1)]) - 1


@RENEWAL_MOMENT.route("partial fractions", "the inverse of the rational k! (L/(1 - L))^k/s")
def _rational(waits: Any, k: Expr, t: Expr) -> Expr | None:
    if not waits._has_density or waits._support() != (0, oo):
        return None
    laplace = transform(waits, _S)
    if laplace.has(Laplace, Pgf) or not laplace.is_rational_function(_S):
        return None
    if not has_inverse(laplace, _S, _MAX_DEGREE // int(k)):
        return None
    return inverse_laplace(sp.factorial(k) * (laplace / (1 - laplace)) ** k / _S, _S, t)


@RENEWAL_MOMENT.route("geometric waits", "each point of the lattice has an arrival or not")
def _geometric(waits: Any, k: Expr, t: Expr) -> Expr | None:
    step = step_of(waits)
    if step is None or k != 1 or waits._support()[1] is not oo:
        return None
    z = sp.Dummy(positive=True)
    pgf = transform(waits, -sp.log(z) / step)
    if pgf.has(NumericNode) or pgf.count_ops() > 20 or not pgf.is_rational_function(z):
        return None
    line = sp.cancel((1 - z) * pgf / (1 - pgf))
    if line.diff(z).has(z):
        return None
    return tidy(line.subs(z, 0) + line.subs(z, 1) * floor(t / step))


@RENEWAL_MOMENT.route("renewal equation", "on a lattice, u(n) is the sum of f(j) u(n - j)")
def _on_a_lattice(waits: Any, k: Expr, t: Expr) -> Expr | None:
    step = step_of(waits)
    last = None if step is None else floor(t / step)
    if last is None or not last.is_Integer or last > _MAX_RATIONAL_STEPS:
        return None
    masses = []
    for j in range(last + 1):
        masses.append(q.PMF(waits, j * step))
        if not masses[-1].is_Rational and last > _MAX_SYMBOLIC_STEPS:
            return None
        if masses[-1].has(NumericNode) or masses[-1].as_numer_denom()[1].count_ops() > 20:
            return None
    rows = [(j, mass) for j, mass in enumerate(masses) if mass != 0]
    if len(rows) * last * k > 10_000:
        return None
    series = [S.One] * len(masses)
    for _ in range(k):  # multiply by f/(1 - f): the new series is f * (old + new)
        new: list[Expr] = []
        for n in range(len(masses)):
            terms = (f * (series[n - j] + (new[n - j] if j else 0)) for j, f in rows if j <= n)
            new.append(tidy(sp.Add(*terms) / (1 - masses[0])))
        series = new
    return sp.factorial(k) * series[-1]


@RENEWAL_MOMENT.route("finite sum", "the sum of P(T_n <= t), which ends as the waits have a floor")
def _finite_sum(waits: Any, k: Expr, t: Expr) -> Expr | None:
    low = waits._support()[0]
    most = floor(t / low) if holds(less(0, low)) else oo
    if not most.is_Integer or most > (_MAX_TERMS_WRITTEN if waits._has_density else 8):
        return None
    terms = []
    for n in range(k, most + 1):
        terms.append(weight(k, n) * q.CDF(iid_sum(waits, n), t))
        if terms[-1].has(NumericNode):
            return None
    return sp.Add(*terms)


class RenewalMoment(OpenNode):
    question = RENEWAL_MOMENT
    fixed_count = 2
    text, latex = "renewal[{0}]{1}({2})", r"m{1}_{{{0}}}\left({2}\right)"

    @classmethod
    def _ask(cls, *args: Any) -> Expr:
        return cls.question(args[0], args[1], NONNEGATIVE.check(args[2], "the time"))

    def _shown(self, printer: Any) -> list[str]:
        waits, k, t = super()._shown(printer)
        order = f"^{{[{k}]}}" if printer.printmethod == "_latex" else f"[{k}]"
        return [waits, "" if self.args[1] == 1 else order, t]

    def _definition(self) -> Expr:
        waits, k, t = self.args
        n = sp.Dummy("n", integer=True, positive=True)
        return sp.Sum(weight(k, n) * q.CDF(iid_sum(waits, n), t), (n, 1, oo))


RenewalMoment.register()
