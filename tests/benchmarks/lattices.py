"""Aggregate losses: Poisson(2) claims from a lognormal law with mean 10."""

from functools import partial

from sympy import log

import symrisk as sr

from .harness import from_mpmath, from_python, from_r, in_turns, seconds

LEVELS = (0.9, 0.99, 0.999, 0.9999)

AGGREGATE = """
import math, time
from aggregate import build
times = []
for turn in range(2):
    start = time.process_time()
    cv = math.sqrt(math.expm1(0.64))
    model = build(f"agg A{turn} 2 claims sev lognorm 10 cv {cv} poisson", log2=20, bs=1 / 1024)
    assert len(model.agg_density) == 2**20
    times.append(time.process_time() - start)
print(min(times))
"""

ACTUAR = """
suppressMessages(library(actuar))
cat(system.time({
  claims <- discretize(plnorm(x, log(10) - 0.32, 0.8), 0, 250, 0.01, method = "upper")
  F <- suppressWarnings(aggregateDist("recursive", model.freq = "poisson", lambda = 2,
       model.sev = claims, x.scale = 0.01, maxit = 100000, tol = 0.00009))
  stopifnot(abs(quantile(F, c(0.9, 0.99, 0.999, 0.9999))[4] - 194.57) < 0.005)
})[["user.self"]])
"""

PANJER = """
def work(n=2000):
    mu, sigma = mp.log(10) - mp.mpf("0.32"), mp.mpf("0.8")
    cdf = [0] + [mp.ncdf(mp.log(mp.mpf(k) / 10), mu, sigma) for k in range(1, n + 1)]
    weighted = [2 * j * (cdf[j + 1] - cdf[j]) for j in range(n)]
    masses = [mp.exp(2 * (cdf[1] - 1))]
    for k in range(1, n):
        masses.append({} / k)
    return masses
"""
#: The recursion's inner sum, as it is usually written and at its fastest.
SUMS = {
    "fsum": "mp.fsum(weighted[j] * masses[k - j] for j in range(1, k + 1))",
    "fdot": "mp.fdot(weighted[1 : k + 1], reversed(masses))",
}

MEMORY = """
import symrisk as sr
from sympy import log
from tests.benchmarks.harness import peak_megabytes
claims = sr.discretize(sr.LogNormal(log(10) - 0.32, 0.8), 1 / 1024)
sr.masses(sr.compound(sr.Poisson(2), claims), 2**20)
print(peak_megabytes())
"""


def model(step, method="upper"):
    claims = sr.discretize(sr.LogNormal(log(10) - 0.32, 0.8), step, method)
    return sr.compound(sr.Poisson(2), claims)


def four_quantiles():
    total = model(0.01)
    return [total.VaR(level) for level in LEVELS]


def precise_masses(n):
    return sr.masses(model(0.1), n, backend="mpmath", digits=50)


def rows():
    megabytes = from_python(MEMORY, peer=False)
    ours, theirs = in_turns(
        [
            lambda: seconds(lambda: sr.masses(model(1 / 1024, "rounding"), 2**20)),
            lambda: from_python(AGGREGATE),
        ],
        4,
    )
    yield (
        "2^20 masses in floats" + (f" ({megabytes:.0f} MB)" if megabytes else ""),
        ours,
        "aggregate",
        theirs,
        "3 times faster, under 300 MB",
    )
    ours, theirs = in_turns([lambda: seconds(four_quantiles), lambda: from_r(ACTUAR)], 4)
    yield "four VaRs at h = 0.01", ours, "actuar", theirs, "50 times faster"
    expected = precise_masses(2000)
    peers = [
        partial(from_mpmath, PANJER.format(form), expected, 50, 1e-35, 1) for form in SUMS.values()
    ]
    ours, *times = in_turns([lambda: seconds(lambda: precise_masses(2000)), *peers], 3)
    for name, theirs in zip(SUMS, times, strict=True):
        peer = f"Panjer in mpmath with gmpy2, by {name}"
        yield "2,000 masses at 50 digits", ours, peer, theirs, "15 times faster"
    more = seconds(lambda: precise_masses(20_000), repeats=2)
    work = f"20,000 masses at 50 digits ({more / ours:.1f} times the time of 2,000)"
    yield work, more, None, None, "at most 20 times"
