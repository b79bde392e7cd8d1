"""Premium principles by their definitions, and a search for a point that refutes an order."""

import math
from types import SimpleNamespace

import numpy as np
from scipy.special import ndtr, ndtri

from tests.sweep.oracle.accuracy import Abstain, attempt, doubted, integrate
from tests.sweep.oracle.formulas import Formula, exp, x


def _distorted(g):
    def measure(law):
        if law.low < 0:
            raise Abstain("it distorts losses only")
        if not law.function:
            terms = np.diff(law.points) * g(law.above(law.points[:-1]))
            return doubted(law.low + terms.sum(), 100 * terms[-1] if law.cut else 0)
        marks = [*law.marks, *law.points]
        with attempt():
            marks += [law.VaR(1 - level) for level in getattr(g, "marks", ()) if 0 < level < 1]
        return law.low + integrate(lambda points: g(law.above(points)), law.low, law.high, marks)

    return measure


def _exponential(aversion):
    gain = Formula(lambda points: np.expm1(aversion * points))
    return lambda law: math.log1p(law.expect(gain)) / aversion


measures = SimpleNamespace(
    VaR=lambda level: lambda law: law.VaR(level),
    TVaR=lambda level: lambda law: law.TVaR(level),
    CTE=lambda level: lambda law: law.CTE(level),
    ExpectedValue=lambda loading: lambda law: (1 + loading) * law.mean(),
    Variance=lambda loading: lambda law: law.mean() + loading * law.variance(),
    StandardDeviation=lambda loading: lambda law: law.mean() + loading * law.std(),
    Exponential=_exponential,
    Esscher=lambda rate: lambda law: law.expect(x * exp(rate * x)) / law.mgf(rate),
    Distortion=lambda g, variable: _distorted(g),
    Wang=lambda shift: _distorted(lambda tail: ndtr(ndtri(tail) + shift)),
    ProportionalHazard=lambda index: _distorted(lambda tail: tail ** (1 / index)),
)


def economic_capital(law, measure):
    value = measure(law)
    return doubted(value - law.mean(), 1e-11 * value)


def _exceeds(first, second):
    """Whether one computed number is above another beyond any doubt."""
    try:
        with attempt() as run:
            larger = first()
        with attempt() as other:
            smaller = second()
    except Abstain:
        return False
    return run.doubt + other.doubt < 1e-8 and larger - smaller > 1e-6 * abs(smaller)


def _trial_points(laws):
    for level in (0.4871, 0.0913, 0.9137, 0.99871, 0.00137, 1 - 1.3e-7, 1.3e-7, 1 - 1.3e-14):
        for law in laws:
            with attempt():
                try:
                    point = law.VaR(level)
                except Abstain:
                    continue
            yield from (point, 2 * point) if level > 0.999 else (point,)


def stochastic_order(first, second):
    """False, where a point refutes it. A search can prove no order."""
    for point in _trial_points([first, second]):
        if _exceeds(lambda at=point: first.sf(at), lambda at=point: second.sf(at)) or _exceeds(
            lambda at=point: second.cdf(at), lambda at=point: first.cdf(at)
        ):
            return False
    raise Abstain("no point refutes the order")


def stop_loss_order(first, second):
    if _exceeds(first.mean, second.mean):
        return False
    for point in _trial_points([first, second]):
        if _exceeds(lambda at=point: first.stop_loss(at), lambda at=point: second.stop_loss(at)):
            return False
    raise Abstain("no point refutes the order")


def convex_order(first, second):
    return False if _exceeds(second.mean, first.mean) else stop_loss_order(first, second)
