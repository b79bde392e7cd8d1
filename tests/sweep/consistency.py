"""symrisk against itself: twice the digits, other routes, floats, symbols and simulation."""

from contextlib import contextmanager, suppress
from dataclasses import dataclass

import mpmath
import numpy as np
import sympy as sp

import symrisk as sr
from symrisk.checking.sources import methods_for
from symrisk.core import questions as q
from symrisk.core.protocol import atoms_of, has_atoms, kinks_of, support_of
from symrisk.core.quantile_search import root_of_the_cdf
from symrisk.numeric.balls import to_mpmath
from symrisk.numeric.node import NumericNode
from symrisk.numeric.refinement import refine
from symrisk.reading.expressions import read_expression
from symrisk.runtime.work import new_ledger
from symrisk.symbolic.held import substitute

DIGITS = 10
QUERIES_PER_MODEL = 8
REFUSALS = (sr.PrecisionError, sr.LimitError)
SECOND_OPINION_SECONDS = 1
DRAWS = 4_000


class Wrong(Exception):
    pass


@dataclass
class Case:
    law: object
    text: str
    symbolic: str
    parameter: str
    draws: object


@contextmanager
def second_opinion():
    """A check with a short work limit of its own. If it refuses, it says nothing."""
    with suppress(*REFUSALS), new_ledger(SECOND_OPINION_SECONDS):
        yield


def read(text):
    return read_expression(text, sr)


def value_of(expr, digits):
    return number_of(result_of(expr, digits))


def result_of(expr, digits):
    """A `Result`, or nan if the quantity is undefined."""
    try:
        return sr.evaluate(expr, digits)
    except sr.UndefinedError:
        return mpmath.nan


def number_of(result):
    return result.value if isinstance(result, sr.Result) else result


def answer(text):
    try:
        return read(text)
    except sr.UndefinedError:
        return sp.nan


def agree(route, got, want, digits=DIGITS):
    with mpmath.workdps(60):
        same = got == want or (mpmath.isnan(got) and mpmath.isnan(want))
        if not (
            same or abs(got - want) <= 2 * abs(want) * mpmath.mpf(10) ** (1 - digits) < mpmath.inf
        ):
            raise Wrong(f"{route} gives {mpmath.nstr(got, 15)}, not {mpmath.nstr(want, 15)}")


def by_other_methods(step, want):
    """The numerical methods of the question, whether or not a formula answered it."""
    if step.is_edge_case or not mpmath.isfinite(want) or want == 0:
        return
    if step.question is q.PDF and q.PMF(step.subject, *step.args) != 0:
        return  # a density that jumps at an atom may be taken from either side
    for method in methods_for(step.subject, step.question):

        def compute(method=method):
            ball = method.balls[step.question](step.subject, *step.args)
            if ball is None:
                raise sr.LimitError("does not apply")
            return ball

        is_at_an_atom = not step.value.has(NumericNode) and has_atoms(step.subject)
        if not (method is root_of_the_cdf and is_at_an_atom):
            with second_opinion():
                agree(method.name, to_mpmath(refine(compute, 40)[0]), want)


def by_simulation(case, question, x, want):
    """Bounded statistics of the draws, within six standard errors."""
    draws, name = case.draws, question.partition("(")[0]
    if draws is None or name not in ("cdf", "sf", "VaR", "quantile", "laplace", "limited_mean"):
        return
    if not 1e-200 < abs(want) < 1e200 or "order" in question:
        return
    want, slack = float(want), 3 / DRAWS**0.5
    if name in ("VaR", "quantile", "cdf", "sf"):
        point, level = (want, x) if name in ("VaR", "quantile") else (x, want)
        level, blur = 1 - level if name == "sf" else level, 1e-9 * abs(point)
        low, high = np.mean(draws < point - blur), np.mean(draws <= point + blur)
    elif draws.min() >= 0 and x > 0:
        scaled = np.exp(-x * draws) if name == "laplace" else np.minimum(draws, x) / x
        level, low, high = want if name == "laplace" else want / x, scaled.mean(), scaled.mean()
    else:
        return
    if not low - slack <= level <= high + slack:
        raise Wrong(f"simulation gives {low:.4f} to {high:.4f}, not {level:.4f}")


def by_floats(case, question, argument, want):
    x = read(argument)
    if "{x}" not in question or sr.evaluate(x, 15).value != 0 and sp.Rational(repr(float(x))) != x:
        return
    if 1 - 1e-4 < x < 1:  # a double near 1 does not hold the level's last digits
        return
    method, _, rest = question.partition("(")
    call = read_keywords(rest, np.array([float(x)]))
    with second_opinion():
        got = getattr(case.law, method)(*call[0], **call[1])[0]
        if not (abs(want) < 1e-300 and abs(got) < 1e-299 or abs(want) > 1e300 and abs(got) > 1e299):
            agree("the float path", mpmath.mpmathify(got), want, 11)


def read_keywords(text, array):
    args, keywords = [], {}
    for part in text.rstrip(")").split(", "):
        name, _, value = part.rpartition("=")
        value = array if value == "{x}" else int(value) if value.isdigit() else value.strip("'")
        keywords.update({name: value}) if name else args.append(value)
    return args, keywords


def by_symbols(case, question, argument, want):
    with second_opinion():
        try:
            formula = answer(f"{case.symbolic}.{question.format(x='v')}")
        except sr.ParameterError:
            return  # a builder may need numbers to check its conditions
        values = {"w": read(case.parameter), "v": read(argument)}
        try:
            number = substitute(formula, {s: values[s.name] for s in formula.free_symbols})
        except sr.UndefinedError:
            number = sp.nan
        got = value_of(number, DIGITS)
        # At an end of the support a density is a limit, and substitution takes no limits.
        if not (
            mpmath.isnan(got)
            and question.startswith(("pdf", "hazard"))
            and values["v"] in support_of(case.law)
        ):
            agree("the symbolic answer", got, want)


def consistent_value(case, question, argument, seconds, judged):
    """The answer, once other routes agree. The costly ones run only if it is not `judged`."""
    with new_ledger(seconds):
        with q.recording() as steps:
            expr = answer(f"{case.text}.{question.format(x=argument)}")
        rough, fine = result_of(expr, DIGITS), result_of(expr, 2 * DIGITS)
    want = number_of(fine)
    agree(f"{DIGITS} digits", number_of(rough), want)
    if isinstance(rough, sr.Result) and rough.certified and mpmath.isfinite(want):
        with mpmath.workdps(4 * DIGITS):
            if abs(rough.value - want) > (rough.error + fine.error) * (1 + 1e-9):
                raise Wrong(f"the certified {rough!r} does not hold {fine!r}")
    own = [step for step in steps if step.subject == case.law and step.value == expr]
    if not judged:
        if own:
            by_other_methods(own[-1], want)
        by_simulation(case, question, float(read(argument)), want)
    by_floats(case, question, argument, want)
    by_symbols(case, question, argument, want)
    return rough


def points_of(law, draws):
    """Points in the bulk, far out, and on the ends, kinks and atoms."""
    points, reach = ["0.5", "1", "3", "10"], sp.Integer(20)
    usable = [] if draws is None else draws[(np.abs(draws) < 1e30) & (np.abs(draws) > 1e-30)]
    if len(usable):
        bulk = np.quantile(usable, [0.01, 0.3, 0.6, 0.9, 0.999], method="lower")
        points = ["1", "10", *(f"{x:.3g}" for x in (*bulk, *bulk, 5 * bulk[-1]))]
    with second_opinion():
        special = [
            *support_of(law),
            *(atoms_of(law, -reach, reach) or [])[:3],
            *(kinks_of(law, -reach, reach) or [])[:3],
        ]
        points += [str(point) for point in special if point.is_Rational and point.q < 10**9]
    return points


def case_of(models, seconds):
    """A random valid model, and its queries."""
    while True:
        models.positives.clear()
        text, symbolic, parameter = models.model()
        models.text = text
        with suppress(sr.ParameterError, sr.UndefinedError), new_ledger(seconds):
            law = read(text)
            break
    draws = None
    if not models.extreme:
        with second_opinion(), np.errstate(all="ignore"):
            draws = law.sample(DRAWS, rng=models.seed)
    points = points_of(law, draws)
    queries = [models.query(points) for _ in range(QUERIES_PER_MODEL)]
    return Case(law, text, symbolic, parameter, draws), queries
