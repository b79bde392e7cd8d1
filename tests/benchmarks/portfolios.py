"""Models as actuaries build them: with policy limits, layers, splices and several lines."""

import math
from functools import partial

import numpy as np

import symrisk as sr
from tests.benchmarks.everyday import README_PROGRAM, readme_model
from tests.benchmarks.harness import from_aggregate, in_turns, printed_by_python, seconds

POINTS = np.linspace(0.2, 200, 1000)
LIMITED_PROGRAM = f"50 claims 1000000 xs 0 sev {math.exp(10)} * lognorm 1.5 poisson"
LIMITED_VAR, LIMITED_TVAR = 6268386.462, 6759421.226

#: Each model S, with questions and their values, which come from extrapolated lattices.
MODELS = {
    "policy limit": (
        "compound(Poisson(50), limited(LogNormal(10, 1.5), 10**6))",
        {
            "S.VaR(0.995)": "6268386.462",
            "S.TVaR(0.995)": "6759421.226",
            "measures.Wang(0.3)(S)": "3466750.277",
        },
    ),
    "excess layer": (
        "compound(Poisson(200), layer(LogNormal(10, 1.5), 10**6, 4 * 10**6))",
        {"S.VaR(0.995)": "6104675.73", "S.TVaR(0.99)": "6445745.495"},
    ),
    "spliced operational risk": (
        "compound(Poisson(100), splice([LogNormal(10, 1.5), GPD(0.5, 200000, 300000)], "
        "[300000], [0.95, 0.05]))",
        {
            "S.VaR(0.999)": "35994278.66",
            "S.TVaR(0.99)": "25759011.37",
            "S.sf(20123456)": "0.005368850839",
        },
    ),
    "three lines": (
        "compound(Poisson(50), limited(LogNormal(10, 1.5), 10**6)) + "
        "compound(Poisson(5), limited(Pareto(1.8, 200000), 5 * 10**6)) + "
        "compound(NegativeBinomial(10, mean=1000), Gamma(2, scale=2500))",
        {"S.VaR(0.995)": "16477156.24", "S.TVaR(0.995)": "17714978.78"},
    ),
    "annual deductible": (
        "compound(Poisson(3), layer(Pareto1(1.5, 500000), 10**6, 4 * 10**6))",
        {"layer(S, 2000000, 8000000).mean()": "425576.3511", "S.VaR(0.999)": "10109759.52"},
    ),
    "attritional and large": (
        "compound(NegativeBinomial(25, mean=400), mixture([Weibull(0.7, scale=8000), "
        "Pareto1(2.2, 250000)], [0.99, 0.01]))",
        {"S.VaR(0.995)": "12356809.84", "S.TVaR(0.99)": "14015968.04"},
    ),
}

FRESH_PROCESS = """
import time
import symrisk
from tests.benchmarks.harness import peak_megabytes
names = {{name: getattr(symrisk, name) for name in {names!r}}}
names["S"] = eval({model!r}, names)
try:
    result = symrisk.evaluate(eval({question!r}, names), digits=30)
    value, digits = result.value, 30
except symrisk.PrecisionError as error:
    value, digits = error.value or "nan", error.digits
print(float(value), digits, time.process_time(), peak_megabytes())
"""


def limited_model():
    return sr.compound(sr.Poisson(50), sr.limited(sr.LogNormal(10, 1.5), 10**6))


def readme_cdf():
    return readme_model().cdf(POINTS)


def against_aggregate(work, ours, target, *peer):
    times = in_turns([partial(seconds, ours), partial(from_aggregate, *peer)], 3)
    return work, times[0], "aggregate, default grid", times[1], target


def quick_rows():
    cdf = readme_cdf()
    for index in (0, 99, 499, 999):
        assert abs(cdf[index] / float(sr.evaluate(readme_model().cdf(POINTS[index]))) - 1) < 1e-11
    question = "np.mean(model.cdf(np.linspace(0.2, 200, 1000)))"
    peer = README_PROGRAM, question, float(cdf.mean()), 1e-3
    yield against_aggregate("compound cdf at 1,000 points", readme_cdf, "5 times faster", *peer)

    def var():
        return limited_model().VaR(np.array([0.995]))[0]

    def tvar():
        return float(sr.evaluate(limited_model().TVaR(0.995), digits=9))

    for work, ours, question, value, target in (
        ("VaR under a policy limit, in an array", var, "q", LIMITED_VAR, "2 times faster"),
        ("its TVaR to 9 digits", tvar, "tvar", LIMITED_TVAR, "as fast"),
    ):
        assert abs(ours() / value - 1) < 1e-9
        peer = LIMITED_PROGRAM, f"model.{question}(0.995)", value, 1e-3
        yield against_aggregate(work, ours, target, *peer)


def precise_rows():
    """Each in a fresh process, with the imports counted."""
    for name, (model, questions) in MODELS.items():
        for question, expected in questions.items():
            names = [word for word in sr.__all__ if word in model + question]
            code = FRESH_PROCESS.format(names=names, model=model, question=question)
            line = printed_by_python(code, peer=False)
            assert line is not None, f"{name}: {question} failed"
            value, digits, time, megabytes = map(float, line.split())
            assert not digits or abs(value / float(expected) - 1) < 10 ** (1 - min(digits, 9))
            reached = "30 digits" if digits == 30 else f"refused with {digits:.0f} digits"
            work = f"{name}: {question}, {reached} ({megabytes:.0f} MB)"
            yield work, time, None, None, "30 digits in 10 s, under 500 MB"


def rows():
    yield from quick_rows()
    yield from precise_rows()
