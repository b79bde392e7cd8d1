"""Ultimate ruin for Pareto claims, against mpmath's own inversion."""

import symrisk as sr
from tests.benchmarks.harness import from_mpmath, seconds

PEER = """
def transform(s):
    heights = mp.exp(s) * mp.expint(2, s)
    return (1 - 1 / (11 - 10 * heights)) / s

def work():
    return [mp.invertlaplace(transform, 100, method={!r})]
"""


def ours():
    model = sr.CramerLundberg(sr.Pareto(2, 1), rate=1, loading=0.1)
    result = sr.evaluate(model.ruin_probability(100), digits=50)
    assert result.certified
    return result.value


def rows():
    value, ours_seconds = ours(), seconds(ours, repeats=5)
    for method, note in (("cohen", "its default"), ("talbot", "a bent contour")):
        yield (
            "psi(100), Pareto(2, 1) claims, 50 digits",
            ours_seconds,
            f"mpmath.invertlaplace with gmpy2, {method} ({note})",
            from_mpmath(PEER.format(method), [value], 50, 1e-44, repeats=2),
            "20 times faster" if method == "cohen" else "none",
        )
