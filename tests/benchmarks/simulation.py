"""Draws against hand-written NumPy, and the memory of a long run."""

import numpy as np

import symrisk as sr
from tests.benchmarks.harness import from_python, seconds

LONG_RUN = """
import time, symrisk as sr
from tests.benchmarks.harness import peak_megabytes
S = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))
sr.monte_carlo(S.mean, size=10**8, rng=1)
# One number carries both: the seconds in hundredths, and the megabytes in the last five digits.
print(round(100 * time.process_time()) * 10**5 + round(peak_megabytes()))
"""


def ours():
    return sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1)).sample(10**6, rng=1)


def by_hand():
    rng = np.random.default_rng(1)
    return rng.gamma(3 * rng.poisson(2, 10**6))


def rows():
    work = "a million compound Poisson-gamma draws"
    yield work, seconds(ours, 7), "NumPy by hand", seconds(by_hand, 7), "within 1.5 times"
    if (packed := from_python(LONG_RUN, peer=False)) is not None:
        hundredths, megabytes = divmod(int(packed), 10**5)
        work = f"a mean from 100 million such draws (peak memory {megabytes} MB)"
        yield work, hundredths / 100, None, None, "under 500 MB"
