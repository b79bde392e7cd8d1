import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import linalg, optimize

import symrisk as sr

u, b, rate = sp.symbols("u b rate", positive=True)
theta = sp.Symbol("theta")
UNIT = sr.Exponential(rate=1)


def agrees(expr, truth, digits):
    with mp.workdps(digits + 10):
        return abs(sr.evaluate(expr, digits).value / mp.mpf(truth) - 1) < mp.mpf(10) ** (1 - digits)


def test_exponential_claims_keep_their_conditions():
    model = sr.CramerLundberg(sr.Exponential(scale=b), rate=rate, loading=theta)
    psi = model.ruin_probability(u)
    assert sr.assume(psi, theta > 0) == sp.exp(-theta * u / (b * (1 + theta))) / (1 + theta)
    assert psi.subs(theta, 0) == psi.subs(theta, -0.5) == 1
    assert model.ruin_probability(-1) == 1
    assert model.capital(0.01).subs({theta: 1, b: 1}) == 2 * sp.log(50)
    assert model.ruin_transform(1).subs({theta: 1, b: 1}) == sp.Rational(1, 3)
    assert pickle.loads(pickle.dumps(model)) == model


def test_mixed_exponential_claims():
    claims = sr.mixture([sr.Exponential(rate=3), sr.Exponential(rate=7)], [0.5, 0.5])
    model = sr.CramerLundberg(claims, rate=1, premium=sp.Rational(1, 3))
    assert model.loading() == sp.Rational(2, 5)
    assert model.ruin_probability(u) == (24 * sp.exp(-u) + sp.exp(-6 * u)) / 35
    assert model.asymptotic(u) == 24 * sp.exp(-u) / 35
    assert model.lundberg_bound(u) == sp.exp(-u)


def test_symbolic_erlang_claims_pick_the_smaller_root():
    model = sr.CramerLundberg(sr.Erlang(2, rate=b), rate=rate, loading=theta)
    root = model.adjustment_coefficient().subs({b: 1, theta: sp.Rational(3, 2)})
    assert sp.expand(root - (9 - sp.sqrt(21)) / 10) == 0


def test_phase_type_claims_with_complex_roots():
    start, generator = np.array([1, 0, 0]), np.array([[-2, 2, 0], [0, -2, 2], [1, 0, -2]])
    ladder = -start @ linalg.inv(generator) / 4
    flow = generator - np.outer(generator.sum(axis=1), ladder)
    model = sr.CramerLundberg(sr.PhaseType(start.tolist(), generator.tolist()), rate=1, premium=4)
    points = np.array([0, 0.5, 3, 200])
    truth = [(ladder @ linalg.expm(flow * x)).sum() for x in points]
    assert model.ruin_probability(points) == pytest.approx(truth, rel=1e-11, abs=0)
    assert not model.ruin_probability(u).has(sr.Distribution)


@pytest.mark.parametrize(
    ("claims", "mean", "laplace"),
    [
        (sr.Pareto(2.5, 1.5), 1, lambda s: 2.5 * mp.exp(1.5 * s) * mp.expint(3.5, 1.5 * s)),
        (sr.Gamma(2.5, rate=1), 2.5, lambda s: (1 + s) ** -2.5),
    ],
)
def test_smooth_claims_against_talbots_contour(claims, mean, laplace):
    with mp.workdps(60):
        truth = mp.invertlaplace(
            lambda s: (1 - 1 / (11 - 10 * (1 - laplace(s)) / (s * mean))) / s, 100
        )
    assert agrees(sr.CramerLundberg(claims, loading=0.1).ruin_probability(100), truth, 50)


@pytest.mark.parametrize("x", [1, 2.5, 60])
def test_constant_claims_against_erlangs_formula(x):
    with mp.workdps(200):
        load = mp.mpf(4) / 5
        terms = (
            (load * (k - x)) ** k * mp.exp(load * (x - k)) / mp.factorial(k)
            for k in range(int(x) + 1)
        )
        truth = 1 - (1 - load) * mp.fsum(terms)
    assert agrees(sr.CramerLundberg(sr.Constant(1), loading=0.25).ruin_probability(x), truth, 30)


def test_discrete_claims_satisfy_the_delay_equation():
    claims = sr.Discrete([0, 1, 2.5], [0.2, 0.5, 0.3])
    psi, x, h = (
        sr.CramerLundberg(claims, rate=1, premium=2).ruin_probability,
        sp.Rational(31, 10),
        sp.Rational(1, 10**12),
    )
    drift = (8 * psi(x) - 5 * psi(x - 1) - 3 * psi(x - sp.Rational(5, 2))) / 10
    assert agrees((psi(x + h) - psi(x - h)) / h, sr.evaluate(drift).value, 20)


def test_capped_claims_at_the_cap():
    # Up to the cap, the chance of survival is a multiple of that for uncapped claims.
    capped = sr.CramerLundberg(sr.limited(UNIT, 2), rate=1, premium=2)
    truth = 1 - (1 + sp.exp(-2)) * (1 - sp.exp(-1) / 2)
    assert agrees(capped.ruin_probability(2), str(truth.n(40)), 30)


def test_adjustment_coefficient_and_cramers_form_for_uniform_claims():
    model = sr.CramerLundberg(sr.Uniform(0, 100), rate=1, premium=80)
    with mp.workdps(40):
        root = mp.findroot(lambda r: mp.expm1(100 * r) / (100 * r) - 1 - 80 * r, 0.0127)
    assert agrees(model.adjustment_coefficient(), root, 30)
    assert agrees(model.asymptotic(1000), sr.evaluate(model.ruin_probability(1000)).value, 12)


def test_asymptotic_forms_without_a_coefficient():
    heavy = sr.CramerLundberg(sr.Pareto(3, 2), loading=0.1)
    assert float(heavy.asymptotic(10**7) / heavy.ruin_probability(10**7)) == pytest.approx(1, 1e-4)
    short = sr.CramerLundberg(sr.InverseGaussian(1, 1), loading=10)
    assert float(short.asymptotic(900) / short.ruin_probability(900)) == pytest.approx(1, 0.02)


@pytest.mark.parametrize(
    ("claims", "loading", "reason"),
    [
        (sr.Pareto(3, 2), 0.1, "heavy tail"),
        (sr.LogNormal(0, 1), 0.1, "heavy tail"),
        (sr.InverseGaussian(1, 1), 3, "before Lundberg's equation has a root"),
        (UNIT, 0, "net profit"),
    ],
)
def test_a_missing_coefficient_says_why(claims, loading, reason):
    with pytest.raises(sr.UndefinedError, match=reason):
        sr.CramerLundberg(claims, loading=loading).adjustment_coefficient()


def test_certain_ruin():
    model = sr.CramerLundberg(sr.Pareto(b, 1), rate=1, premium=3)
    assert model.ruin_probability(5).subs(b, 1) == model.subs(b, 0.5).ruin_probability(5) == 1
    assert model.subs(b, 1).capital(0.5) == sp.oo
    with pytest.raises(sr.UndefinedError, match="infinite"):
        model.subs(b, 1).max_loss()


def test_capital_inverts_the_ruin_probability():
    model = sr.CramerLundberg(sr.Erlang(3, rate=1), loading=0.2)
    assert float(model.ruin_probability(float(model.capital(0.01)))) == pytest.approx(0.01, 1e-13)
    assert model.capital(0.9) == 0


@pytest.mark.parametrize(
    "build",
    [
        lambda: sr.CramerLundberg(UNIT, rate=1),
        lambda: sr.CramerLundberg(UNIT, 1, 2),
        lambda: sr.CramerLundberg(UNIT, premium=2),
        lambda: sr.CramerLundberg(UNIT, rate=1, premium=2, loading=1),
        lambda: sr.CramerLundberg(UNIT, rate=0, premium=2),
        lambda: sr.CramerLundberg(UNIT, rate=1, premium=-2),
        lambda: sr.CramerLundberg(sr.Normal(5, 1), loading=1),
        lambda: sr.CramerLundberg(sr.Pareto(1, 1), loading=1),
        lambda: sr.CramerLundberg(UNIT, loading=1).ruin_probability(1, horizon=-1),
        lambda: sr.SparreAndersen(UNIT, premium=2),
        lambda: sr.SparreAndersen(UNIT, waits=sr.Constant(0), premium=2),
    ],
)
def test_bad_input(build):
    with pytest.raises(sr.ParameterError):
        build()


def test_renewal_model_with_exponential_claims():
    model = sr.SparreAndersen(UNIT, waits=sr.Constant(1), premium=1.5)
    root = optimize.brentq(lambda r: np.exp(-1.5 * r) - 1 + r, 0.1, 0.99, xtol=1e-15)
    assert float(model.ruin_probability(3)) == pytest.approx((1 - root) * np.exp(-3 * root), 1e-12)


@pytest.mark.parametrize(
    ("phases", "waits", "transform"),
    [
        (2, sr.Erlang(2, rate=2), lambda m: np.linalg.matrix_power(np.eye(len(m)) - m / 2, -2)),
        (3, sr.Erlang(2, rate=2), lambda m: np.linalg.matrix_power(np.eye(len(m)) - m / 2, -2)),
        (6, sr.Constant(1), linalg.expm),
        (3, sr.Uniform(0, 2), lambda m: linalg.solve(2 * m, linalg.expm(2 * m) - np.eye(len(m)))),
    ],
)
def test_renewal_model_against_the_matrix_fixed_point(phases, waits, transform):
    generator = phases * (np.eye(phases, k=1) - np.eye(phases))
    ladder, exits = np.zeros(phases), -generator.sum(axis=1)
    for _ in range(200):
        flow = generator + np.outer(exits, ladder)
        ladder = transform(1.5 * flow)[0]
    model = sr.SparreAndersen(sr.Erlang(phases, rate=phases), waits=waits, premium=1.5)
    loss, tail, mean_time = model.max_loss(), ladder @ linalg.expm(2 * flow), -linalg.inv(flow)
    pairs = [
        (model.ruin_probability(0), ladder.sum()),
        (model.ruin_probability(2), tail.sum()),
        (model.ruin_probability(np.array([2.0]))[0], tail.sum()),
        (loss.pdf(2), -(tail @ flow).sum()),
        (loss.stop_loss(2, order=2), 2 * (tail @ mean_time @ mean_time).sum()),
        (loss.moment(2), 2 * (ladder @ mean_time @ mean_time).sum()),
        (model.asymptotic(40), (ladder @ linalg.expm(40 * flow)).sum()),
    ]
    for ours, truth in pairs:
        assert float(ours) == pytest.approx(truth, rel=1e-10, abs=0)


def test_rational_waits_agree_with_rational_claims():
    # A shape next to 2 is not rational, so the other Wiener-Hopf factor is used.
    near, exact = (
        sr.SparreAndersen(sr.Gamma(shape, rate=2), waits=sr.Erlang(3, rate=3), premium=1.2)
        for shape in (2 + sp.Rational(1, 10**25), 2)
    )
    for ask in (
        lambda m: m.ruin_probability(0),
        lambda m: m.ruin_probability(4),
        lambda m: m.asymptotic(4),
        lambda m: m.max_loss().variance(),
    ):
        assert agrees(ask(near), sr.evaluate(ask(exact)).value, 20)


def test_renewal_model_at_its_edges():
    assert (
        sr.SparreAndersen(sr.Uniform(0, 1), waits=sr.Constant(1), premium=1).ruin_probability(0)
        == 0
    )
    with pytest.raises(sr.LimitError, match="rational"):
        sr.SparreAndersen(sr.Pareto(3, 2), waits=sr.Constant(1), premium=2).ruin_probability(1)


def test_comparison_of_approximations():
    table = sr.CramerLundberg(UNIT, rate=1, premium=2).compare_approximations([2, 4], step=0.1)
    errors = {row.method: row.relative_error for row in table.rows if row.u == 2}
    assert float(table.rows[0].truth) == pytest.approx(np.exp(-1) / 2)
    assert errors["Panjer, lower"] < 0 < errors["Panjer, upper"] < 0.1
    assert abs(errors["Laguerre"]) < 1e-20
    assert 0 < abs(errors["Fourier"]) < 1e-6
    assert errors["exponential moments"] == pytest.approx(325 / 1722 * 2 * np.e - 1)
    heavy = sr.CramerLundberg(sr.Pareto(2, 1), loading=1).compare_approximations(1, 5, 0.5)
    assert list(heavy.skipped) == ["Laguerre"]


def test_scattered_claims_agree_with_nearby_lattice_ones():
    cents = np.random.default_rng(2).integers(10, 300, 30).tolist()
    near, exact = (
        sr.CramerLundberg(sr.Empirical([n + shift * n * n for n in cents]), loading=0.2)
        for shift in (sp.Rational(1, 10**18), 0)
    )
    truth = sr.evaluate(exact.ruin_probability(600.5), 12).value
    assert agrees(near.ruin_probability(600.5), truth, 7)
