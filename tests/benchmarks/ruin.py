"""Ultimate ruin for Pareto claims, against mpmath's own inversion."""

import mpmath as mp

import symrisk as sr
from tests.benchmarks.harness import seconds


def ours():
    model = sr.CramerLundberg(sr.Pareto(2, 1), rate=1, loading=0.1)
    return sr.evaluate(model.ruin_probability(100), digits=50).value


def transform(s):
    heights = mp.exp(s) * mp.expint(2, s)
    return (1 - 1 / (11 - 10 * heights)) / s


def by_mpmath(method):
    with mp.workdps(50):
        return mp.invertlaplace(transform, 100, method=method)


def rows():
    value, ours_seconds = ours(), seconds(ours, repeats=5)
    for method, note in (("cohen", "its default"), ("talbot", "a bent contour")):
        assert abs(by_mpmath(method) - value) < 1e-45
        yield (
            "psi(100), Pareto(2, 1) claims, 50 digits",
            ours_seconds,
            f"mpmath.invertlaplace, {method} ({note})",
            seconds(lambda method=method: by_mpmath(method), repeats=2),
            "20 times faster" if method == "cohen" else "none",
        )
