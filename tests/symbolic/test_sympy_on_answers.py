"""SymPy's calculus on answers, against the textbook and mpmath."""

import mpmath as mp
import pytest
import sympy as sp
from sympy import Rational as R
from sympy import Sum, limit, log, oo, series

import symrisk as sr

a, b, p, s = sp.symbols("a b p s", positive=True)
n = sp.Symbol("n", integer=True, positive=True)
x = sp.Symbol("x")

GAMMA, NORMAL, LOGNORMAL = sr.Gamma(R(7, 3), rate=2), sr.Normal(0, 1), sr.LogNormal(0, 1)
TOTAL = sr.compound(sr.Poisson(2), sr.Gamma(R(5, 2), rate=1))
INVERSE = sr.InverseGamma(R(5, 2), 14)

LIMITS = [
    (lambda: GAMMA.hazard(x), (x, oo), 2),
    (lambda: sr.Gamma(a, rate=b).hazard(x), (x, oo), b),
    (lambda: sr.Gamma(a, rate=b).mean_excess(x), (x, oo), 1 / b),
    (lambda: sr.Gamma(a, rate=b).limited_mean(x), (x, oo), a / b),
    (lambda: sr.Gamma(R(1, 2), rate=b).hazard(x), (x, 0), oo),
    (lambda: LOGNORMAL.mean_excess(x), (x, oo), oo),
    (lambda: LOGNORMAL.hazard(x) * x / log(x), (x, oo), 1),
    (lambda: LOGNORMAL.sf(x) / GAMMA.sf(x), (x, oo), oo),
    (lambda: NORMAL.mean_excess(x) * x, (x, oo), 1),
    (lambda: sr.InverseGaussian(2, 3).hazard(x), (x, oo), R(3, 8)),
    (lambda: INVERSE.mean_excess(x) / x, (x, oo), R(2, 3)),
    (lambda: INVERSE.TVaR(p) / INVERSE.VaR(p), (p, 1, "-"), R(5, 3)),
    (lambda: NORMAL.VaR(p) ** 2 / log(1 - p), (p, 1, "-"), -2),
    (lambda: GAMMA.VaR(p) / log(1 - p), (p, 1, "-"), -R(1, 2)),
    (lambda: sr.Poisson(2).hazard(n), (n, oo), 1),
    (lambda: sr.NegativeBinomial(R(5, 2), p=R(3, 5)).hazard(n), (n, oo), R(3, 5)),
    (lambda: sr.Gamma(a, rate=1).sf(3), (a, oo), 1),
    (lambda: sr.Gamma(a, rate=1).sf(3), (a, 0), 0),
    (lambda: sr.LogNormal(0, s).stop_loss(R(1, 2)), (s, 0), R(1, 2)),
    (lambda: sr.FrankCopula(a).kendall_tau() / a, (a, 0), R(1, 9)),
    # The branch is the one beside the point.
    (lambda: sr.Uniform(0, 1).pdf(x), (x, 1, "+"), 0),
    (lambda: sr.Uniform(0, 1).pdf(a), (a, 1, "-"), 1),
    (lambda: sr.Exponential(rate=2).pdf(x), (x, 0, "-"), 0),
    (lambda: sr.Poisson(2).cdf(a), (a, 1, "-"), sp.exp(-2)),
    (
        lambda: sr.Pareto(a, b).mean_excess(x) / x,
        (x, oo),
        sp.Piecewise((1 / (a - 1), a > 1), (oo, True)),
    ),
    # Open nodes.
    (lambda: TOTAL.sf(x), (x, oo), 0),
    (lambda: TOTAL.cdf(x), (x, 0, "+"), sp.exp(-2)),
    (lambda: TOTAL.cdf(x), (x, 0, "-"), 0),
    (lambda: TOTAL.limited_mean(x), (x, oo), 5),
    (lambda: TOTAL.VaR(p), (p, 1, "-"), oo),
    (lambda: (1 - LOGNORMAL.laplace(s)) ** 2, (s, oo), 1),
]


@pytest.mark.parametrize(("answer", "where", "value"), LIMITS, ids=range(len(LIMITS)))
def test_limit(answer, where, value):
    assert limit(answer(), *where) == value


def test_a_limit_that_is_not_known_stays_unevaluated():
    for expr in (
        TOTAL.hazard(x),
        x * TOTAL.sf(x),
        TOTAL.sf(x) ** (1 / x),
        sr.Gamma(x, rate=1).sf(x),
    ):
        assert isinstance(limit(expr, x, oo), sp.Limit)
    assert isinstance(limit(NORMAL.TVaR(p), p, 1, "+"), sp.Limit)
    with pytest.raises(NotImplementedError):
        series(TOTAL.sf(x), x, 0, 2)


def test_series():
    assert series(NORMAL.hazard(x), x, oo, 6).removeO() == x + 1 / x - 2 / x**3 + 10 / x**5
    hazard = series(sr.Gamma(a, rate=1).hazard(x), x, oo, 3).removeO()
    assert sp.expand(hazard - (1 - (a - 1) / x + (a - 1) / x**2)) == 0
    assert series(TOTAL.sf(x), x, 1, 2).removeO() == TOTAL.sf(1) - (x - 1) * TOTAL.pdf(1)


def test_derivatives_of_a_quantile_in_a_parameter():
    def quantile(shape):
        return mp.findroot(lambda y: mp.gammainc(shape, 0, y, regularized=True) - R(9, 10), 4)

    for order in (1, 2):
        slope = sr.Gamma(a, rate=1).VaR(0.9).diff(a, order)
        with mp.workdps(25):
            truth = mp.diff(quantile, 2, order)
            assert mp.almosteq(sr.evaluate(slope.subs(a, 2), 20).value, truth, 1e-19)
        assert float(sp.simplify(slope).subs(a, 2)) == pytest.approx(float(truth), rel=1e-14)


def _total_sf(rate, y):
    def term(k):
        mass = mp.exp(-rate) * rate**k / mp.factorial(k)
        return mass * mp.gammainc(2.5 * k, y, mp.inf, regularized=True)

    return mp.fsum(term(k) for k in range(1, 40))


def test_derivatives_of_an_open_node():
    sf = sr.compound(sr.Poisson(a), sr.Gamma(R(5, 2), rate=1)).sf(b)
    for orders in ((1, 0), (1, 1), (0, 2)):
        slope = sf.diff((a, orders[0]), (b, orders[1]))
        truth = pytest.approx(float(mp.diff(_total_sf, (2, 3), orders)), rel=1e-11)
        assert float(slope.subs({a: 2, b: 3})) == truth
        assert sp.lambdify([a, b], slope)(2, 3) == truth
    assert LOGNORMAL.laplace(s).diff(s, 2).subs(s, 0) == sp.exp(2)


def test_a_kink_has_no_derivative():
    slope = sp.Subs(sp.Derivative(sp.Abs(x - 1) + x, x), x, 1)
    with pytest.raises(sr.PrecisionError, match="both sides"):
        sr.evaluate(slope)


def test_nsolve_and_lambdify():
    root = sp.nsolve(TOTAL.sf(b) - R(1, 10), b, 10)
    assert float(_total_sf(2, mp.mpf(root))) == pytest.approx(0.1, rel=1e-13)
    truth = float(mp.gammainc(200, 200, mp.inf, regularized=True))
    assert sp.lambdify(x, sr.Gamma(200, rate=1).sf(x))(200.0) == pytest.approx(truth, rel=1e-12)


def test_a_function_of_several_arguments_is_not_taken_for_periodic():
    with pytest.raises(NotImplementedError):
        sp.maximum(GAMMA.sf(b), b, sp.Interval(1, 2))


def test_tvar_as_a_series():
    written = TOTAL.TVaR(0.99).rewrite(Sum)
    with mp.workdps(20):
        var = mp.findroot(lambda y: _total_sf(2, y) - R(1, 100), 17)
        truth = var + 100 * mp.quad(
            lambda y: _total_sf(2, y), [var, 40, 120], method="gauss-legendre"
        )
    assert written.has(Sum)
    assert float(sr.evaluate(written, 12)) == pytest.approx(float(truth), rel=1e-10)


def test_a_limit_that_is_out_of_reach_stays_a_limit():
    ratio = sr.Makeham(R(1, 20), R(1, 10), 2).VaR(p) / log(-log(1 - p))
    found = limit(ratio, p, 1, "-")
    assert isinstance(found, sp.Limit) or found == 1 / log(2)


def test_the_pieces_of_a_typed_formula_stay_in_their_law():
    y = sp.Symbol("y")
    life = sr.from_sf(sp.Piecewise((sp.exp(a - 2 * y), y >= a), (sp.exp(-y), True)), y)
    tail_mean = sr.measures.CTE(R(1, 2))(life).subs(a, R(1, 2))
    assert float(tail_mean) == pytest.approx(float(0.75 + log(2) / 2))
    twice = sp.simplify(2 * life.expect(sp.gamma(1 + sp.sin(y) ** 2), y) + 1)
    assert twice.free_symbols == {a}
