"""Ten thousand observed losses, unrounded, to 6 digits. NumPy by hand checks each value."""

import numpy as np
from scipy.optimize import brentq

import symrisk as sr
from tests.benchmarks.harness import seconds

LOSSES = np.random.default_rng(1).lognormal(0, 1.2, 10_000)
CLAIMS, LOADING, SURPLUS, LEVEL = 200, 0.1, 100, 0.995
POINTS, STEP = 1 << 21, 1 / 512
TILT = np.exp(-12 * np.arange(POINTS) / POINTS)  # against the tail's wrapping round


def total():
    return sr.compound(sr.Poisson(CLAIMS), sr.Empirical(LOSSES))


def surplus():
    return sr.CramerLundberg(sr.Empirical(LOSSES), rate=CLAIMS, loading=LOADING)


def claim_masses():
    """Each loss is shared between its two neighbours on the lattice, which keeps the mean."""
    cells, shares = np.divmod(LOSSES / STEP, 1)
    places = np.concatenate([cells, cells + 1]).astype(int)
    return np.bincount(places, np.concatenate([1 - shares, shares]), POINTS) / len(LOSSES)


def compounded(pgf, masses):
    return np.fft.irfft(pgf(np.fft.rfft(masses * TILT))) / TILT


def total_cdf():
    """At the middles between the points of the lattice."""
    return np.cumsum(compounded(lambda z: np.exp(CLAIMS * (z - 1)), claim_masses())[: POINTS // 2])


def var_by_hand():
    return np.interp(LEVEL, total_cdf(), (np.arange(POINTS // 2) + 0.5) * STEP)


def tvar_by_hand():
    cdf = total_cdf()
    index = np.searchsorted(cdf, LEVEL)
    excess = CLAIMS * LOSSES.mean() - STEP * (1 - cdf[:index]).sum()
    return STEP * index + excess / (1 - LEVEL)


def ruin_by_hand():
    cells = (1 - np.cumsum(claim_masses())) * STEP / LOSSES.mean()
    heights = (cells + np.roll(cells, 1)) / 2
    cdf = np.cumsum(compounded(lambda z: LOADING / (1 + LOADING - z), heights))
    index = round(SURPLUS / STEP)
    return 1 - cdf[index - 1 : index + 1].mean()


def root_by_hand():
    earned = (1 + LOADING) * LOSSES.mean()
    return brentq(lambda r: np.expm1(r * LOSSES).mean() - earned * r, 1e-6, 1)


def rows():
    for work, answer, by_hand in (
        ("compound VaR", lambda: total().VaR(LEVEL), var_by_hand),
        ("compound TVaR", lambda: total().TVaR(LEVEL), tvar_by_hand),
        ("ruin probability", lambda: surplus().ruin_probability(SURPLUS), ruin_by_hand),
        ("adjustment coefficient", lambda: surplus().adjustment_coefficient(), root_by_hand),
    ):

        def ours(answer=answer):
            return float(sr.evaluate(answer(), digits=6))

        assert abs(ours() / by_hand() - 1) < 1e-6
        yield f"{work} of 10,000 observed losses, 6 digits", seconds(ours), None, None, "under 1 s"
