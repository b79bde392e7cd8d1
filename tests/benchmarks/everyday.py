"""What most users do first: import, formulas, arrays, data and the README's compound VaR."""

import math
import os
import tempfile
from functools import partial
from unittest import mock

import numpy as np
import sympy as sp
from scipy import stats

import symrisk as sr
from tests.benchmarks.families import six_queries
from tests.benchmarks.harness import from_aggregate, from_python, in_turns, seconds

SIZE = 10**6
SIX_FAMILIES = ("Exponential", "Gamma", "Weibull", "LogNormal", "Normal", "Pareto")

#: The README's compound as `aggregate` writes it, and its VaR at 0.99.
README_PROGRAM = f"2 claims sev lognorm 10 cv {math.sqrt(math.expm1(0.64))} poisson"
README_VAR = 86.757268062532346


def import_seconds(*statements):
    """With compiled bytecode, as after an install: the first turn writes it."""
    code = "import time; start = time.process_time(); {}; print(time.process_time() - start)"
    measures = [partial(from_python, code.format(text), peer=False) for text in statements]
    with tempfile.TemporaryDirectory() as folder:
        settings = {"PYTHONPYCACHEPREFIX": folder, "PYTHONDONTWRITEBYTECODE": ""}
        with mock.patch.dict(os.environ, settings):
            return in_turns(measures, 8)


def readme_model(claims=2):
    return sr.compound(sr.Poisson(claims), sr.LogNormal(sp.log(10) - 0.32, 0.8))


def compound_rows():
    works = {
        ("in an array", "20 times faster"): lambda: readme_model().VaR(np.array([0.99]))[0],
        ("by float()", "faster"): lambda: float(readme_model().VaR(0.99)),
        ("to 30 digits", "as fast"): lambda: sr.evaluate(readme_model().VaR(0.99)),
    }
    assert sr.evaluate(readme_model().VaR(0.99)).certified
    assert all(abs(float(work()) / README_VAR - 1) < 1e-12 for work in works.values())
    measures = [partial(seconds, work) for work in works.values()]
    peer = partial(from_aggregate, README_PROGRAM, "model.q(0.99)", README_VAR, 5e-4)
    theirs, *times = in_turns([peer, *measures], 5)
    for (how, target), ours in zip(works, times, strict=True):
        yield f"compound VaR {how}", ours, "aggregate, 4 digits", theirs, target


def array_rows():
    x = np.random.default_rng(1).lognormal(2, 0.8, SIZE)
    for name, law, peer in (
        ("lognormal", lambda: sr.LogNormal(2, 0.8), stats.lognorm(0.8, scale=np.exp(2))),
        ("gamma", lambda: sr.Gamma(2.5, scale=4), stats.gamma(2.5, scale=4)),
        ("Pareto", lambda: sr.Pareto(2.5, 15), stats.lomax(2.5, scale=15)),
    ):
        ours, theirs = (lambda law=law: law().cdf(x)), (lambda peer=peer: peer.cdf(x))
        np.testing.assert_allclose(ours(), theirs(), rtol=1e-12)
        work = f"{name} cdf of a million floats"
        times = in_turns([partial(seconds, ours, 1), partial(seconds, theirs, 1)], 7)
        yield work, times[0], "scipy.stats", times[1], "as fast"


def data_rows():
    losses = np.random.default_rng(1).lognormal(8, 1.5, SIZE)
    for kind, data in (("in cents", losses.round(2)), ("of 17 digits", losses)):

        def ours(data=data):
            return float(sr.Empirical(data).TVaR(0.99))

        assert abs(ours() / np.sort(data)[-SIZE // 100 :].mean() - 1) < 1e-12
        work = f"Empirical of a million losses {kind}, then TVaR(0.99)"
        theirs = seconds(lambda data=data: np.sort(data), 7)
        yield work, seconds(ours, 7), "numpy.sort", theirs, "within 5 times"


def rows():
    yield from compound_rows()
    yield from array_rows()
    yield from data_rows()
    first_answer = "import symrisk; symrisk.Gamma(2, rate=1).TVaR(0.99)"
    sympy, both, ours, used = import_seconds(
        "import sympy", "import sympy, numpy", "import symrisk", first_answer
    )
    yield "import symrisk", ours, "import sympy, numpy", both, "within 1.5 times"
    yield "import symrisk, and a first answer", used, "import sympy, numpy", both, "none"
    ours = seconds(lambda: [six_queries(name) for name in SIX_FAMILIES])
    yield "36 symbolic queries", ours, "import sympy", sympy, "as fast"
