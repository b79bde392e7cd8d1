"""Measures from quantiles, and the classical premium principles."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, Self

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.algebra.compounds import Compound
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.builders.functions.growth import limit_at
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution, as_law
from symrisk.core.domains import NONNEGATIVE, PROBABILITY
from symrisk.core.moments import VARIABLE
from symrisk.core.nodes import transform
from symrisk.core.protocol import RIGHT, is_finite_at_mgf_bound, is_nonnegative, mgf_bound
from symrisk.from_formula.shapes import log_slope
from symrisk.measures.base import WithParameter
from symrisk.measures.searching import Hints, rounded_down
from symrisk.numeric.node import NumericNode
from symrisk.simulation.estimates import Estimator, Estimators
from symrisk.simulation.runs import estimator_of
from symrisk.symbolic.conditions import by_branch, cases, equal, holds, less
from symrisk.symbolic.held import HeldExp, HeldPower, substitute
from symrisk.symbolic.inverse import peel
from symrisk.symbolic.tidy import tidy


class _AtLevel(WithParameter):
    _parameter = ("level", PROBABILITY)

    def __new__(cls, p: Any) -> Self:
        return cls._rebuild(p)

    def _hints(self) -> Hints:
        p = self.args[0]
        return Hints((1 - p,), (S(100),)) if p != 1 else Hints()

    def _estimators(self) -> Estimators:
        return {"__call__": _simulated}


class VaR(_AtLevel):
    """The value at risk: the left quantile at the level p.

    >>> import symrisk as sr
    >>> sr.measures.VaR(0.95).counterexample("subadditive")
    subadditive needs rho(X + Y) <= rho(X) + rho(Y), but:
    probability  0.92  0.04  0.04
    X               0   100     0
    Y               0     0   100
    rho(X + Y) is 100, and rho(X) + rho(Y) is 0
    """

    def _of(self, law: Distribution) -> Expr:
        return q.QUANTILE(law, self.args[0])

    def _lacks(self) -> dict[str, bool | None]:
        return self._unless_at(1, "subadditive convex nonnegative_margin")


class TVaR(_AtLevel):
    """The mean of the VaR over the levels above p. It is coherent."""

    def _of(self, law: Distribution) -> Expr:
        return q.TVAR(law, self.args[0])

    def _lacks(self) -> dict[str, bool | None]:
        return {}


class CTE(_AtLevel):
    """E[X | X > VaR]. It equals the TVaR without atoms; with them it is not even monotone."""

    _undefined = q.CTE.undefined

    def _of(self, law: Distribution) -> Expr:
        return q.CTE(law, self.args[0])

    def _lacks(self) -> dict[str, bool | None]:
        names = "subadditive monotone convex comonotone_additive justified_margin"
        return dict.fromkeys(names.split(), True)


class _Loaded(WithParameter):
    """The mean, plus a loading times some quantity."""

    _parameter = ("loading", NONNEGATIVE)
    _failing: str

    def __new__(cls, loading: Any) -> Self:
        return cls._rebuild(loading)

    def _plus(self, law: Distribution, extra: Callable[[], Expr]) -> Expr:
        def total(mean: Expr) -> Expr:
            if mean is oo or mean is S.NaN or self.args[0] == 0:
                return mean
            return by_branch(lambda e: e if e is oo else mean + self.args[0] * e, extra())

        return by_branch(total, q.MOMENT(law, 1))

    def _lacks(self) -> dict[str, bool | None]:
        return self._unless_at(0, self._failing)


class ExpectedValue(_Loaded):
    """The expected value principle, (1 + loading) E[X].

    >>> import symrisk as sr
    >>> sr.measures.ExpectedValue(0.2)(sr.Exponential(scale=50))
    60
    """

    _failing = "translation_invariant justified_margin no_excessive_margin"

    def _of(self, law: Distribution) -> Expr:
        return by_branch(lambda m: m if m.is_infinite else (1 + self.args[0]) * m, q.MOMENT(law, 1))

    def _hints(self) -> Hints:
        return Hints((self.args[0] / (1 + self.args[0]),)) if self.args[0] else Hints()


class Variance(_Loaded):
    """The variance principle, E[X] + loading Var[X]."""

    _failing = "positively_homogeneous subadditive monotone comonotone_additive no_excessive_margin"

    def _of(self, law: Distribution) -> Expr:
        return self._plus(law, lambda: q.CUMULANT(law, 2))

    def _hints(self) -> Hints:
        return Hints((S.One,), (rounded_down(10 / self.args[0]),)) if self.args[0] else Hints()


class StandardDeviation(_Loaded):
    """The standard deviation principle, E[X] + loading sqrt(Var[X])."""

    _failing = "monotone comonotone_additive no_excessive_margin"

    def _of(self, law: Distribution) -> Expr:
        return self._plus(law, lambda: q.STD(law))

    def _hints(self) -> Hints:
        square = self.args[0] ** 2
        return Hints((square / (1 + square), S.Half), (S(100),)) if square else Hints()


def _logarithm(value: Expr) -> Expr:
    """The logarithm of a positive product, factor by factor where each is known positive."""
    if isinstance(value, sp.exp | HeldExp):
        return value.args[0]
    if (value.is_Pow or isinstance(value, HeldPower)) and holds(less(0, value.args[0])):
        return value.args[1] * sp.log(value.args[0])
    if value.is_Mul and any(isinstance(factor, sp.exp) for factor in value.args):
        exponents = [factor.args[0] for factor in value.args if isinstance(factor, sp.exp)]
        rest = sp.Mul(*[factor for factor in value.args if not isinstance(factor, sp.exp)])
        return sp.Add(*exponents) + _logarithm(rest)
    return sp.log(value)


class _Tilted(WithParameter):
    """A principle that is built on the mgf, and is the mean at the parameter 0."""

    _failing: str

    def _with_mgf(self, law: Distribution, formula: Callable[[Expr], Expr]) -> Expr:
        t = self.args[0]

        def tilted() -> Expr:
            return by_branch(lambda m: m if m is oo else formula(m), q.MGF(law, t))

        return cases((lambda: q.MOMENT(law, 1), equal(t, 0)), (tilted, True))

    def _lacks(self) -> dict[str, bool | None]:
        return self._unless_at(0, self._failing)

    def _hints(self) -> Hints:
        return Hints(amounts=(rounded_down(1 / self.args[0]),)) if self.args[0] else Hints()


class Exponential(_Tilted):
    """The exponential principle, log(E[exp(aversion * X)])/aversion.

    >>> import symrisk as sr
    >>> sr.measures.Exponential(0.01)(sr.Normal(100, 20))
    102
    """

    _parameter = ("aversion", NONNEGATIVE)
    _failing = "positively_homogeneous subadditive comonotone_additive"

    def __new__(cls, aversion: Any) -> Self:
        return cls._rebuild(aversion)

    def _of(self, law: Distribution) -> Expr:
        return self._with_mgf(law, lambda mgf: tidy(_logarithm(mgf) / self.args[0]))


class Esscher(_Tilted):
    """The Esscher principle, E[X exp(hX)]/E[exp(hX)]. It is oo where the mgf is.

    >>> import symrisk as sr
    >>> sr.measures.Esscher(0.5)(sr.Gamma(3, rate=2))
    2
    """

    _parameter = ("h", NONNEGATIVE)
    _failing = "positively_homogeneous subadditive monotone convex comonotone_additive"

    def __new__(cls, h: Any) -> Self:
        return cls._rebuild(h)

    def _of(self, law: Distribution) -> Expr:
        h, t = self.args[0], sp.Dummy("t", positive=True)

        def by_definition(mgf: Expr) -> Expr:
            # The tilt acts on each part, whose mean is far cheaper than the total's.
            is_plain = h.is_number and not law.free_symbols
            if is_plain and isinstance(law, IndependentSum):
                return sp.Add(*map(self._of, law.args))
            if is_plain and isinstance(law, Compound) and is_nonnegative(law.claims):
                count = Esscher._raw(sp.log(q.MGF(law.claims, h)))._of(law.frequency)
                return count * self._of(law.claims)
            weighted = sp.Lambda(VARIABLE, VARIABLE * sp.exp(h * VARIABLE))
            return by_branch(lambda top: top / mgf, q.EXPECTATION(law, weighted, -oo, oo))

        def ratio(mgf: Expr) -> Expr:
            general = transform(law, -t)
            # The value at a removable point says nothing about the derivative there.
            removable = [test for test in general.atoms(sp.Eq) if test.has(t)]
            points = [peel(test.lhs - test.rhs, t, S.Zero) for test in removable]
            general = general.xreplace(dict.fromkeys(removable, S.false))
            slope = S.NaN if general.has(NumericNode) or None in points else log_slope(general, t)
            value = substitute(slope, {t: h})
            if value.has(sp.Derivative, sp.Subs) or slope is S.NaN:
                return by_definition(mgf)

            def at_point(point: Expr) -> Expr:
                return Esscher._raw(point)._of(law) if point != h else by_definition(mgf)

            def from_below(point: Expr) -> Expr:
                limit = limit_at(slope, t, point, RIGHT)
                return by_definition(mgf) if limit is None else limit

            if value.has(S.NaN, S.ComplexInfinity):
                return from_below(h)
            bound = mgf_bound(law, RIGHT)
            at_bound = equal(h, bound) if is_finite_at_mgf_bound(law) else S.false
            return cases(
                (lambda: from_below(bound), at_bound),
                *[(partial(at_point, p), equal(h, p)) for p in sp.ordered(set(points))],
                (tidy(value), True),
            )

        return self._with_mgf(law, ratio)


def _simulated(rho: _AtLevel, X: Any) -> Estimator:
    """Each of these measures is the law's own method of the same name."""
    return estimator_of(getattr(as_law(X, "the risk"), type(rho).__name__), rho.args, {})
