import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symrisk as sr

UNIT = sr.Exponential(rate=1)


def value(expr, digits=12):
    return float(sr.evaluate(expr, digits))


def by_trigonometric_integral(load, u, time):
    """Unit exponential claims at the rate `load`, with a unit premium."""
    root = mp.sqrt(load)

    def integrand(t):
        size = load * mp.exp(
            2 * root * time * mp.cos(t) - (1 + load) * time + u * (root * mp.cos(t) - 1)
        )
        phase = u * root * mp.sin(t)
        return size * (mp.cos(phase) - mp.cos(phase + 2 * t)) / (1 + load - 2 * root * mp.cos(t))

    return (
        min(1, load * mp.exp((load - 1) * u)) - mp.quad(integrand, mp.linspace(0, mp.pi, 5)) / mp.pi
    )


@pytest.mark.parametrize(
    ("load", "u", "time"), [(0.75, 10, 10), (0.75, 0, 50), (2, 5, 3), (0.5, 40, 1)]
)
def test_exponential_claims(load, u, time):
    psi = sr.CramerLundberg(UNIT, rate=load, premium=1).ruin_probability(u, horizon=time)
    with mp.workdps(45):
        assert (
            abs(sr.evaluate(psi, 22).value / by_trigonometric_integral(mp.mpf(load), u, time) - 1)
            < 1e-21
        )


@pytest.mark.parametrize(("shape", "premium"), [(2.5, 3), (0.5, 0.4), (2, 2), (400, 410)])
def test_gamma_claims_against_seals_integral(shape, premium):
    u, time, counts = 2 * shape, 4, np.arange(1, 60)

    def survives(t):
        y, sizes = premium * t, counts * shape
        room = stats.gamma.cdf(y, sizes) - sizes / y * stats.gamma.cdf(y, sizes + 1)
        return np.exp(-t) + stats.poisson.pmf(counts, t) @ room

    def returns(t):
        density = stats.poisson.pmf(counts, t) @ stats.gamma.pdf(u + premium * t, counts * shape)
        return premium * density * survives(time - t)

    above = stats.poisson.pmf(counts, time) @ stats.gamma.sf(u + premium * time, counts * shape)
    truth = above + integrate.quad(returns, 0, time, epsabs=1e-12, epsrel=1e-12, limit=200)[0]
    model = sr.CramerLundberg(sr.Gamma(shape, rate=1), rate=1, premium=premium)
    assert value(model.ruin_probability(u, time), 15) == pytest.approx(truth, rel=1e-11)


@pytest.mark.parametrize("claims", [sr.Pareto(2, 1), sr.Pareto(0.8, 1), sr.LogNormal(0, 0.7)])
def test_inversion_agrees_with_the_lattice(claims):
    # A cap beyond u + cT changes nothing, but it sends the question to the lattice.
    plain, capped = (
        sr.CramerLundberg(law, rate=1, premium=1.5).ruin_probability(2.1, 2)
        for law in (claims, sr.limited(claims, 6))
    )
    assert value(plain, 9) == pytest.approx(value(capped, 9), rel=1e-9)


def test_uniform_claims_from_zero_by_the_ballot_theorem():
    def room(n):  # E[max(3 - sum of n uniforms, 0)]
        terms = ((-1) ** j * sp.binomial(n, j) * (3 - j) ** (n + 1) for j in range(3))
        return sum(terms) / sp.factorial(n + 1)

    truth = 1 - sp.exp(-5) * sum(5**n / sp.factorial(n) * room(n) for n in range(50)) / 3
    psi = sr.CramerLundberg(sr.Uniform(0, 1), rate=1, premium=0.6).ruin_probability(0, 5)
    assert abs(sr.evaluate(psi - truth + 1, 20).value - 1) < 1e-19


def test_uniform_claims_off_the_lattice_and_in_the_long_run():
    model = sr.CramerLundberg(sr.Uniform(0, 1), rate=1, premium=2)
    beside = model.ruin_probability(1 + sp.Rational(1, 10**20), 3)
    assert value(beside, 8) == pytest.approx(value(model.ruin_probability(1, 3)), rel=1e-9)
    ultimate = value(model.ruin_probability(1))
    assert value(model.ruin_probability(1, 25), 8) == pytest.approx(ultimate, rel=1e-8)
    assert value(model.ruin_probability(1, 10**6)) == pytest.approx(ultimate, rel=1e-12)


def test_constant_claims_by_hand():
    # Survival needs no claim before the time 1/2, and at most one from then until 5/4.
    psi = sr.CramerLundberg(sr.Constant(1), rate=1, premium=1).ruin_probability(0.5, 1.25)
    result = sr.evaluate(psi, 30)
    assert result.certified
    with mp.workdps(40):
        assert abs(result.value - (1 - 1.75 * mp.exp(-1.25))) < 1e-30


def test_renewal_arrivals_against_simulation():
    rng, paths, steps = np.random.default_rng(3), 100_000, 16
    times = rng.gamma(2.5, 0.4, (paths, steps)).cumsum(axis=1)
    surplus = 1 + 0.9 * times - rng.gamma(2, 0.5, (paths, steps)).cumsum(axis=1)
    share = ((surplus < 0) & (times <= 4)).any(axis=1).mean()
    model = sr.SparreAndersen(sr.Erlang(2, rate=2), waits=sr.Gamma(2.5, scale=0.4), premium=0.9)
    assert value(model.ruin_probability(1, 4)) == pytest.approx(share, abs=0.006)


def test_nearly_poisson_arrivals_agree_with_poisson_ones():
    claims, waits = sr.Erlang(3, rate=3), sr.Gamma(1 + sp.Rational(1, 10**20), rate=1)
    renewal = sr.SparreAndersen(claims, waits=waits, premium=1.2).ruin_probability(3, 5)
    poisson = sr.CramerLundberg(claims, rate=1, premium=1.2).ruin_probability(3, 5)
    assert value(renewal, 15) == pytest.approx(value(poisson, 15), rel=1e-14)


def test_edges_symbols_and_capital():
    model, (u, time) = sr.CramerLundberg(UNIT, rate=1, premium=2), sp.symbols("u T", positive=True)
    psi = model.ruin_probability(u, time)
    assert psi.subs({u: 2, time: 0}) == 0
    assert psi.subs({u: 2, time: sp.oo}) == sp.exp(-1) / 2
    assert model.ruin_probability(np.array([-1, np.inf]), 1).tolist() == [1, 0]
    assert value(model.ruin_probability(value(model.capital(0.05, 2)), 2)) == pytest.approx(0.05)
    idle = sr.CramerLundberg(UNIT, rate=1, premium=0)
    assert idle.ruin_probability(0, 3) == 1 - sp.exp(-3)
