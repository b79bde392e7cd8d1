"""The proofs as proofs: each bound against the true size, and cut sums against the truth."""

import random
from math import comb

import mpmath as mp
import pytest
import sympy as sp
from flint import arb

import symrisk as sr
from symrisk.aggregate.continuous import proved_inversion
from symrisk.aggregate.continuous.rays import FamilySector, majorant_of
from symrisk.core import questions as q
from symrisk.core.inversion import CDF, Shortfall, kernel_of
from symrisk.core.protocol import DISC_FACTOR, ray_bound
from symrisk.core.transform_values import on_a_turned_ray
from symrisk.numeric.balls import from_mpmath, to_mpmath
from symrisk.numeric.inversion import half_period
from symrisk.numeric.inversion.proof import Plan
from symrisk.numeric.ray_quadrature import proved_row
from symrisk.runtime.work import new_ledger, working_precision
from tests.support import assert_digits

R = sp.Rational


def gamma_power(alpha, tau, scale, direction=1):
    def of_log(t):
        u = direction * tau * (t - mp.log(scale))
        return tau * mp.exp(alpha * u - mp.exp(u) - t) / mp.gamma(alpha)

    return of_log


def beta_power(alpha, gamma, tau, scale):
    def of_log(t):
        u = gamma * (t - mp.log(scale))
        return gamma * mp.exp(tau * u - t) / (1 + mp.exp(u)) ** (alpha + tau) / mp.beta(alpha, tau)

    return of_log


def lognormal(mu, sigma):
    return lambda t: mp.exp(-((t - mu) ** 2) / (2 * sigma**2) - t) / (sigma * mp.sqrt(2 * mp.pi))


def log_gamma(shape):
    def of_log(t):
        z = mp.exp(t)
        return (
            3**shape
            * mp.exp((shape - 1) * t)
            * (mp.log1p(z) / z) ** (shape - 1)
            / (1 + z) ** 4
            / mp.gamma(shape)
        )

    return of_log


def inverse_gaussian(t):
    x = mp.exp(t)
    return mp.sqrt(3 / (2 * mp.pi)) * mp.exp(-1.5 * t - 3 * (x - 2) ** 2 / (8 * x))


# Each density is a function of the logarithm of the distance from its least value.
FAMILIES = [
    (sr.LogNormal(1, 0.5), lognormal(1, 0.5)),
    (sr.Gamma(2.5, scale=3), gamma_power(2.5, 1, 3)),
    (sr.Weibull(0.5, scale=2), gamma_power(1, 0.5, 2)),
    (sr.Weibull(3, scale=2), gamma_power(1, 3, 2)),
    (sr.TransformedGamma(2, 1.5, 4), gamma_power(2, 1.5, 4)),
    (sr.InverseTransformedGamma(2, 1.5, 4), gamma_power(2, 1.5, 4, -1)),
    (sr.Levy(3), gamma_power(0.5, 1, 1.5, -1)),
    (sr.Pareto(1.5, 2), beta_power(1.5, 1, 1, 2)),
    (sr.Pareto1(2.5, 3), beta_power(2.5, 1, 1, 3)),
    (sr.GPD(0.5, 2, 7), beta_power(2, 1, 1, 4)),
    (sr.Burr(1.5, 2.5, 2), beta_power(1.5, 2.5, 1, 2)),
    (sr.FellerPareto(1, 2, 0.5, 3, 5), beta_power(2, 0.5, 3, 5)),
    (sr.InverseGaussian(2, 3), inverse_gaussian),
    (
        sr.MixedErlang([0.25, 0, 0.75], rate=2),
        lambda t: gamma_power(1, 1, 0.5)(t) / 4 + 0.75 * gamma_power(3, 1, 0.5)(t),
    ),
    (sr.LogGamma(0.4, 3), log_gamma(0.4)),
    (sr.LogGamma(3.5, 3), log_gamma(3.5)),
    (sr.equilibrium(sr.Weibull(0.5, scale=1)), lambda t: mp.exp(-mp.exp(t / 2)) / 2),
]


@pytest.mark.parametrize(("law", "density"), FAMILIES, ids=lambda value: str(value)[:24])
def test_a_ray_bound_is_above_the_density_at_random_complex_points(law, density):
    rng, angle, x = random.Random(1), sp.Dummy(positive=True), sp.Symbol("x", positive=True)
    bound = ray_bound(law, angle)
    above = sr.lambdify(x, bound.law.pdf(x + bound.law.support()[0]), "mpmath")
    sizes = sp.lambdify(angle, [bound.factor.doit(), bound.stretch.doit()], "mpmath")
    for _ in range(40):
        widest, t = rng.uniform(0, 0.98) * float(bound.sector), rng.uniform(-4, 4)
        factor, stretch = map(mp.mpf, sizes(widest))
        true = abs(density(mp.mpc(t, widest * rng.choice([1, -1, rng.uniform(-1, 1)]))))
        assert true <= factor * above(mp.exp(t) / stretch) / stretch * (1 + 1e-9)
        if bound.disc is not None:
            t = mp.log(float(bound.disc)) - rng.expovariate(3)
            assert abs(density(mp.mpc(t, rng.uniform(-30, 30)))) <= DISC_FACTOR * density(t)


def on_a_ray(density, offset, s, angle):
    turn = mp.expj(-angle)

    def integrand(u):
        return 5 * u**4 * density(mp.log(offset + u**5 * turn)) * mp.exp(-s * u**5 * turn)

    return turn * mp.quad(integrand, [0, 0.5, 0.8, 1, 1.25, 1.6, 2.5, 5])


@pytest.mark.parametrize("offset", [0, 2])
@pytest.mark.parametrize(("law", "density"), [FAMILIES[i] for i in (0, 1, 2, 3, 5, 10, 14)])
def test_a_row_with_few_nodes_still_holds_the_integral(law, density, offset):
    sector = FamilySector(law, R(offset))
    with mp.workdps(20):
        truths = [on_a_ray(density, offset, mp.mpc(0.5, 1.5 * k), 0.3) for k in (0, 3)]
    for bits in (6, 12, 24, 40):
        with working_precision(80), new_ledger():
            row = proved_row(sector, arb(0.5), arb(1.5), range(4), bits)
            assert row[0].contains(from_mpmath(truths[0])) and row[3].contains(
                from_mpmath(truths[1])
            )
            assert row[3].rad() < 2.0 ** (4 - bits)


@pytest.mark.parametrize(("law", "density"), [FAMILIES[i] for i in (0, 2, 10)])
def test_a_majorant_is_above_the_transform_in_its_wedge(law, density):
    rng, majorant = random.Random(2), majorant_of(sr.compound(sr.Poisson(7), law))
    for _ in range(6):
        angle, start, up = rng.uniform(0.1, 0.77), rng.choice([0.02, 0.5, 9]), rng.expovariate(2)
        s = mp.mpc(-up * mp.tan(angle) * rng.choice([1, rng.uniform(-1, 1)]), start + up)
        with working_precision(64), new_ledger():
            size = majorant.size(angle, arb(start), arb(0))
        assert abs(mp.exp(7 * (on_a_ray(density, 0, s, angle) - 1))) <= to_mpmath(size.upper())


def gamma_total(x, order):
    """Poisson(3) claims from Gamma(5/2): the density, the cdf, or E[max(x - S, 0)]."""

    def term(a):
        below = mp.gammainc(a, 0, x, regularized=True)
        if order < 0:
            return x ** (a - 1) * mp.exp(-x) / mp.gamma(a)
        return x * below - a * mp.gammainc(a + 1, 0, x, regularized=True) if order else below

    terms = (3**n / mp.factorial(n) * term(mp.mpf(5 * n) / 2) for n in range(1, 70))
    return mp.exp(-3) * (mp.fsum(terms) + (x**order if order >= 0 else 0))


def capped_total(x, order):
    """Poisson(6) claims of min(Uniform(0, 2), 1): a Poisson(3) count of ones, and of uniforms."""

    def uniforms(n, y):
        terms = ((-1) ** j * comb(n, j) * (y - j) ** (n + order) for j in range(n + 1) if y > j)
        return mp.fsum(terms) / mp.factorial(n + order)

    pairs = ((m, n) for m in range(int(x) + 1) for n in range(60))
    terms = (
        3 ** (m + n) / mp.factorial(m) / mp.factorial(n) * uniforms(n, x - m) for m, n in pairs
    )
    return mp.exp(-6) * mp.fsum(terms)


SMOOTH = sr.compound(sr.Poisson(3), sr.Gamma(2.5, scale=1))
CAPPED = sr.compound(sr.Poisson(6), sr.limited(sr.Uniform(0, 2), 1))


@pytest.mark.parametrize(
    ("law", "truth", "x", "quantity", "gaps"),
    [
        *[(SMOOTH, gamma_total, 9.25, kind, [(0.99, None)]) for kind in (CDF, Shortfall(1))],
        (CAPPED, capped_total, 2.5, CDF, [(0.19, None), (0.3, 8.0)]),
        (CAPPED, capped_total, 2.03125, CDF, [(0.01, None), (0.1, 8.0)]),
        (CAPPED, capped_total, 3.0, CDF, [(0.1, 8.0)]),
        (CAPPED, capped_total, 3.0, Shortfall(1), [(0.1, 8.0), (0.01, 0.0)]),
    ],
)
def test_a_sum_that_is_cut_on_purpose_gives_a_wider_ball_that_holds(law, truth, x, quantity, gaps):
    order = quantity.order
    with mp.workdps(50):
        expected = truth(mp.mpf(x), order)
    with working_precision(100), new_ledger():
        radii = []
        for bits in (8, 30):
            line = proved_inversion._line(law, majorant_of(law), half_period(arb(x)), bits)
            for head, half in ((2, 1), (2, 6), (16, 15), (40, 40), (300, 200)):
                for angle, (gap, rate) in zip((0.77, 0.3), gaps * 2, strict=False):
                    plan = Plan(angle, head, half, gap, rate)
                    ball = line.enclosure(arb(x), order, kernel_of(law, quantity), plan)
                    assert ball.contains(from_mpmath(expected)), (bits, plan)
                    radii.append(float(ball.rad()))
    assert min(radii) < max(radii) / 1000


@pytest.mark.parametrize(
    ("answer", "expected", "digits"),
    [
        (
            lambda: sr.compound(sr.Poisson(2), sr.LogNormal(sp.log(10) - R(8, 25), 0.8)).VaR(0.99),
            "86.7572680625323459769622884818",
            30,
        ),
        (
            lambda: sr.CramerLundberg(sr.Pareto(2, 1), rate=1, loading=0.1).ruin_probability(100),
            "0.16485914089398189228706423152630995294310554727307",
            50,
        ),
        (
            lambda: sr.compound(sr.Poisson(50), sr.limited(sr.LogNormal(10, 1.5), 10**6)).TVaR(
                0.995
            ),
            "6759421.226",
            9,
        ),
        (lambda: SMOOTH.pdf(9.25), lambda: gamma_total(mp.mpf(9.25), -1), 25),
        (lambda: CAPPED.pdf(2.5), lambda: mp.diff(lambda x: capped_total(x, 0), 2.5), 20),
        (lambda: CAPPED.cdf(3), lambda: capped_total(3 + mp.mpf(10) ** -40, 0), 25),
        (lambda: 2 - CAPPED.limited_mean(2), lambda: capped_total(mp.mpf(2), 1), 25),
        (lambda: CAPPED.cdf(2.5), lambda: capped_total(mp.mpf(2.5), 0), 25),
    ],
)
def test_certified_answers(answer, expected, digits):
    with mp.workdps(50):
        expected = expected() if callable(expected) else expected
    assert_digits(answer(), expected, digits)
    assert sr.evaluate(answer(), digits).certified


def test_a_transform_off_the_real_line_is_certified():
    result = sr.evaluate(sr.LogNormal(1, 0.5).cf(-3), digits=15)
    with mp.workdps(20):
        assert abs(result.value / on_a_ray(lognormal(1, 0.5), 0, mp.mpc(0, 3), 0.9) - 1) < 1e-14
    assert result.certified


def test_what_has_no_bound_stays_estimated():
    result = sr.evaluate(sr.compound(sr.Poisson(2), sr.Gompertz(0.1, 1.2)).sf(9), digits=8)
    assert not result.certified and "inversion" in result.method


def test_claims_that_come_in_batches():
    with mp.workdps(30):
        terms = (
            21**n / mp.factorial(n) * mp.gammainc(5 * n, 100, regularized=True)
            for n in range(1, 120)
        )
        expected = mp.exp(-21) * mp.fsum(terms)
    assert_digits(sr.compound(5 * sr.Poisson(21), sr.Exponential(scale=1)).sf(100), expected, 20)


def test_claims_whose_density_is_typed_in_pieces():
    x = sp.Symbol("x", positive=True)
    triangle = sr.from_pdf(sp.Piecewise((x, x < 1), (2 - x, x < 2), (0, True)), x)
    with mp.workdps(50):  # each claim is the sum of two uniform ones
        terms = (
            3**n
            / mp.factorial(n)
            * (-1) ** j
            * comb(2 * n, j)
            * (mp.mpf(2.5) - j) ** (2 * n)
            / mp.factorial(2 * n)
            for n in range(40)
            for j in range(3)
        )
        expected = mp.exp(-3) * mp.fsum(terms)
    answer = sr.compound(sr.Poisson(3), triangle).cdf(2.5)
    assert_digits(answer, expected, 20)
    assert sr.evaluate(answer, 20).certified


def test_claims_that_all_lie_far_beyond_the_point_hide_no_other_delay():
    large = sr.compound(sr.Binomial(2, 0.5), sr.Pareto1(3, 100) + sr.Pareto1(2, 100))
    with mp.workdps(50):
        expected = capped_total(mp.mpf(301) / 100, 0) / 4
    assert_digits((large + CAPPED).cdf(3.01), expected, 10)


def test_a_remembered_row_and_a_far_series_stay_estimated():
    x = sp.Symbol("x", positive=True)
    law = sr.from_pdf(2 * sp.exp(-(x**2)) / sp.sqrt(sp.pi), x)
    for frequency in (2, 2, 2000):
        with working_precision(64), new_ledger() as ledger:
            assert on_a_turned_ray.balls[q.LAPLACE](law, 1 + frequency * sp.I) is not None
        assert not ledger.certified


def test_a_cdf_that_cancels_near_zero_does_not_cost_the_proof():
    def sf(x):
        return (1 + (x / 10) ** 1.5) ** -2

    def pdf(x):
        return 3 * mp.sqrt(x / 10) * (1 + (x / 10) ** 1.5) ** -3 / 10

    answer = sr.compound(sr.Binomial(2, 0.5), sr.Burr(2, 1.5, 10)).sf(30)
    with mp.workdps(45):
        pair = sf(mp.mpf(30)) + mp.quad(lambda y: pdf(y) * sf(30 - y), [0, 15, 30])
        assert_digits(answer, sf(mp.mpf(30)) / 2 + pair / 4, 30)
    assert sr.evaluate(answer, 30).certified
