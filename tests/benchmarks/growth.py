"""How the time grows with ten times the digits, the claim count and the sample size."""

import numpy as np

import symrisk as sr
from tests.benchmarks.everyday import readme_model
from tests.benchmarks.harness import seconds


def ladder(name, sizes, prepare):
    """A row for each size. `prepare(size)` gives the work to time."""
    before = None
    for size in sizes:
        work = prepare(size)
        time = seconds(work, 1)
        if time < 1:
            time = min(time, seconds(work, 2))
        growth = f" ({time / before:.1f} times the last)" if before else ""
        yield name.format(f"{size:,}") + growth, time, None, None, "none"
        before = time


def to_digits(build):
    return lambda digits: lambda: sr.evaluate(build(), digits=digits)


def ruin_probability():
    return sr.CramerLundberg(sr.Pareto(2, 1), rate=1, loading=0.1).ruin_probability(100)


def with_claims(count):
    return lambda: sr.evaluate(readme_model(count).VaR(0.99), digits=15)


def on_a_lattice(count):
    def work():
        claims = sr.discretize(sr.LogNormal(2, 0.8), 1, "rounding")
        return sr.compound(sr.Poisson(count), claims).VaR(0.99)

    return work


def of_a_sample(size):
    losses = np.random.default_rng(1).lognormal(8, 1.5, size).round(2)
    return lambda: sr.Empirical(losses).TVaR(0.99)


def simulated(size):
    return lambda: sr.monte_carlo(readme_model().TVaR, 0.99, size=size, rng=1)


def rows():
    for name, build in (
        ("gamma VaR", lambda: sr.Gamma(2.5, rate=1).VaR(0.99)),
        ("psi(100)", ruin_probability),
    ):
        yield from ladder(name + " to {} digits", (30, 300), to_digits(build))
    compound_var = to_digits(lambda: readme_model().VaR(0.99))
    yield from ladder("compound VaR to {} digits", (15, 150), compound_var)
    counts = (2, 20, 200, 2_000, 20_000)
    yield from ladder("compound VaR to 15 digits, {} claims", counts, with_claims)
    yield from ladder("compound VaR at h = 1, {} claims", counts, on_a_lattice)
    sizes = (10**5, 10**6, 10**7)
    yield from ladder("Empirical of {} losses, then TVaR", sizes, of_a_sample)
    yield from ladder("compound TVaR from {} draws", sizes, simulated)
