"""A law's answers rebuilt from one numerical method, with none of the law's formulas for them."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import sympy as sp
from flint import arb, ctx
from sympy import Expr, S, oo

from symrisk.core import questions as q
from symrisk.core.law import LEFT, RIGHT
from symrisk.core.moments import VARIABLE
from symrisk.core.transforms import transform
from symrisk.numeric.arb_backend import ball_function, enclose
from symrisk.numeric.node import NumericNode
from symrisk.numeric.precision import Ball, log2, midpoint, note, widened, working_precision
from symrisk.numeric.roots import solve_monotone
from symrisk.symbolic.conditions import at_most, holds, less
from symrisk.symbolic.held import floor

TRANSFORM_DERIVATIVES = "derivatives of the transform"
SURVIVAL_INTEGRAL = "integral of the survival function"
# These only pass the question on, to another method or to the very formula under test.
_BORROWED = ("the quicker of", "computed values", "ultimate ruin")
_BASIC = (q.SF, q.STOP_LOSS, q.LIMITED_MOMENT, q.EXPECTATION, q.LAPLACE)
_MAX_ORDER = 12


class DoesNotApply(Exception):
    """The method has nothing to say of this question."""


class Contradicted(Exception):
    """The method shows that the answer is wrong, but gives no other."""


def method_names(step: q.Step) -> list[str]:
    """The methods that may give a step's value."""
    questions = (step.question, *_BASIC)
    names = [method.name for question in questions for method in question.methods]
    names.append(TRANSFORM_DERIVATIVES)
    return [name for name in dict.fromkeys(names) if not any(part in name for part in _BORROWED)]


def _order(k: Expr) -> int:
    if not (k.is_Integer and 0 < k <= _MAX_ORDER):
        raise DoesNotApply
    return int(k)


class Source:
    """Answers questions in balls by the methods of one name, and by their definitions."""

    def __init__(self, name: str, bits: int) -> None:
        self.name, self.bits = name, bits

    def direct(self, question: q.Question, subject: Any, *args: Any) -> Ball:
        for method in question.methods:
            if method.name == self.name and (ball := method.function(subject, *args)) is not None:
                return ball
        raise DoesNotApply

    def __call__(self, question: q.Question, subject: Any, *args: Any) -> Ball:
        rebuild = _DEFINITIONS.get(question)
        return rebuild(self, subject, *args) if rebuild else self.direct(question, subject, *args)

    def probability(self, question: q.Question, law: Any, x: Expr) -> Ball:
        low, high = law._support()
        if (is_below := holds(less(x, low))) or holds(at_most(high, x)):
            return arb(int(is_below == (question is q.SF)))
        lattice = None if law._has_density else law._lattice()
        if lattice is not None and law._snaps_to_lattice:
            x = lattice[0] + lattice[1] * floor((x - lattice[0]) / lattice[1])
        return self.direct(question, law, x)

    def inside(self, question: q.Question, law: Any, k: Expr, x: Expr) -> Ball:
        low, high = law._support()
        if not holds(at_most(low, x) & less(x, high) & less(0, k)):
            raise DoesNotApply
        return self.direct(question, law, k, x)

    def mean_of(self, law: Any, body: Expr, low: Expr = -oo, high: Expr = oo) -> Ball:
        return self.direct(q.EXPECTATION, law, sp.Lambda(VARIABLE, body), low, high)

    def moment(self, law: Any, k: Any) -> Ball:
        if self.name == TRANSFORM_DERIVATIVES:
            return _by_differences(law, _order(S(k)))
        if self.name == SURVIVAL_INTEGRAL and law._support()[0] == 0:
            return self.inside(q.STOP_LOSS, law, S(k), S.Zero)
        return self.mean_of(law, VARIABLE**k)

    def central(self, law: Any, k: Any) -> Ball:
        n = _order(S(k))
        moments = [arb(1), *(self.moment(law, j) for j in range(1, n + 1))]
        shift = [math.prod([-moments[1]] * j, start=arb(1)) for j in range(n + 1)]
        return sum(math.comb(n, j) * moments[j] * shift[n - j] for j in range(n + 1))

    def cumulant(self, law: Any, k: Expr) -> Ball:
        moments = [arb(1), *(self.moment(law, j) for j in range(1, _order(k) + 1))]
        found = [arb(0)]
        for n in range(1, len(moments)):
            lower = (math.comb(n - 1, j - 1) * found[j] * moments[n - j] for j in range(1, n))
            found.append(moments[n] - sum(lower))
        return found[-1]

    def quantile(self, question: q.Question, law: Any, p: Expr) -> Ball:
        """The claimed quantile, if this method's cdf passes the level there; or else its root."""
        if any(method.name == self.name for method in question.methods):
            if law._has_atoms and "root" in self.name:
                raise DoesNotApply  # a root search does not land on an atom
            return self.direct(question, law, p)
        tail, level, sign = (q.SF, 1 - p, -1) if p > S.Half else (q.CDF, p, 1)
        if not any(method.name == self.name for method in tail.methods):
            raise DoesNotApply
        claimed = enclose(question(law, p))
        step = (abs(claimed).mid() if claimed != 0 else arb(1)) * arb(2) ** -(self.bits + 4)
        ends = [midpoint(claimed - step), midpoint(claimed + step)]
        before, after = (sign * (self.probability(tail, law, x) - enclose(level)) for x in ends)
        if not (before > 0 or after < 0):
            is_sharp = max(before.rad(), after.rad()) < enclose(level) * arb(2) ** -self.bits
            if (before < 0 and after > 0) or (is_sharp and law._has_atoms):
                return claimed if claimed == 0 else widened(claimed, step)
            return arb("nan")  # this precision does not tell the two sides apart
        if law._has_atoms:
            raise Contradicted("its cdf does not reach the level at that point")

        def curve(x: Ball) -> Ball:
            return self.probability(tail, law, midpoint(x))

        return solve_monotone(curve, level, *law._support(), rising=sign > 0, guess=claimed.mid())

    def at_var(self, law: Any, p: Expr, measure: Callable[[Expr], Ball]) -> Ball:
        """A function of the VaR, which this method finds or confirms where it can."""
        claimed = q.QUANTILE(law, p)
        x = claimed if claimed.is_Rational else midpoint(enclose(claimed))
        value = measure(x)
        try:
            var = self.quantile(q.QUANTILE, law, p)
        except DoesNotApply:
            return value
        return value if var.overlaps(enclose(claimed)) else measure(midpoint(var))

    def tvar(self, law: Any, p: Expr) -> Ball:
        def at(x: Expr) -> Ball:
            return enclose(x) + self.inside(q.STOP_LOSS, law, S.One, x) / enclose(1 - p)

        return self.at_var(law, p, at)

    def cte(self, law: Any, p: Expr) -> Ball:
        if not law._has_atoms:
            return self.tvar(law, p)
        if not q.QUANTILE(law, p).is_Rational and not law._has_density:
            raise DoesNotApply  # a rounded VaR may fall short of its atom
        return self.at_var(law, p, lambda x: enclose(x) + self(q.MEAN_EXCESS, law, S.One, x))

    def ltvar(self, law: Any, p: Expr) -> Ball:
        def at(x: Expr) -> Ball:
            var = enclose(x)
            return var - (var - self.inside(q.LIMITED_MOMENT, law, S.One, x)) / enclose(p)

        return self.at_var(law, p, at)

    def hazard(self, law: Any, x: Expr) -> Ball:
        if not law._has_density:
            mass = enclose(q.PMF(law, x))
            return mass / (mass + self(q.SF, law, x))
        survival = self(q.SF, law, x)
        return enclose(q.PDF(law, x)) / survival

    def laplace(self, law: Any, s: Expr) -> Ball:
        if not holds(at_most(0, sp.re(s))) and "ray" in self.name:
            raise DoesNotApply
        return self.direct(q.LAPLACE, law, s)


def _by_differences(law: Any, k: int) -> Ball:
    """A moment, from central differences of the transform at 0."""
    s = sp.Dummy(real=True)
    bounds = [law._mgf_bound(side) for side in (LEFT, RIGHT)]
    if not all(bound is not None and holds(less(0, bound)) for bound in bounds):
        raise DoesNotApply
    formula = transform(law, s)
    if formula.has(NumericNode, sp.Integral, sp.Sum):
        raise DoesNotApply
    note("central differences", certified=False)
    f, bits = ball_function([s], formula), ctx.prec + int(max(0, log2(enclose(q.MOMENT(law, 1)))))
    with working_precision((k + 4) * bits):

        def difference(h: Ball) -> Ball:
            # The points straddle 0, where the formula may have a removable singularity.
            points = (h * (arb(k) / 2 - j + arb(1) / 4) for j in range(k + 1))
            terms = ((-1) ** j * math.comb(k, j) * f(x) for j, x in enumerate(points))
            return sum(terms) / (-h) ** k

        fine, coarse = (difference(arb(2) ** -n) for n in (bits + 8, bits))
        return widened(fine, fine - coarse)


def _falling(k: Expr) -> Expr:
    return sp.Mul(*[VARIABLE - j for j in range(_order(k))])


_DEFINITIONS: dict[q.Question, Callable[..., Ball]] = {
    q.CDF: lambda by, X, x: by.probability(q.CDF, X, x),
    q.SF: lambda by, X, x: by.probability(q.SF, X, x),
    q.HAZARD: Source.hazard,
    q.CUMULATIVE_HAZARD: lambda by, X, x: -by(q.SF, X, x).log(),
    q.MOMENT: Source.moment,
    q.CENTRAL_MOMENT: Source.central,
    q.CUMULANT: Source.cumulant,
    q.FACTORIAL_MOMENT: lambda by, X, k: by.mean_of(X, _falling(k)),
    q.STD: lambda by, X: by.central(X, 2).sqrt(),
    q.CV: lambda by, X: by.central(X, 2).sqrt() / by.moment(X, 1),
    q.STANDARD_MOMENT: lambda by, X, k: by.central(X, k) / by.central(X, 2).sqrt() ** int(k),
    q.PARTIAL_MOMENT: lambda by, X, k, a, b: by.mean_of(X, VARIABLE**k, a, b),
    q.STOP_LOSS: lambda by, X, k, d: by.inside(q.STOP_LOSS, X, k, d),
    q.LIMITED_MOMENT: lambda by, X, k, u: by.inside(q.LIMITED_MOMENT, X, k, u),
    q.MEAN_EXCESS: lambda by, X, k, d: by(q.STOP_LOSS, X, k, d) / by(q.SF, X, d),
    q.QUANTILE: lambda by, X, p: by.quantile(q.QUANTILE, X, p),
    q.RIGHT_QUANTILE: lambda by, X, p: by.quantile(q.RIGHT_QUANTILE, X, p),
    q.TVAR: Source.tvar,
    q.CTE: Source.cte,
    q.LTVAR: Source.ltvar,
    q.LAPLACE: Source.laplace,
    q.MGF: lambda by, X, t: by.laplace(X, -t),
    q.CF: lambda by, X, t: by.laplace(X, -sp.I * t),
}
