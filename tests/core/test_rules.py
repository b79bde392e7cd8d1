"""The five rules that every answer follows."""

import pickle
import signal
from concurrent.futures import ThreadPoolExecutor

import flint
import mpmath
import numpy as np
import pytest
import sympy as sp
from sympy import Rational, exp, log, oo

import symrisk as sr
from tests.support import assert_digits

a, b, d, p, t = sp.symbols("a b d p t", positive=True)
TABLE = sr.Discrete([0, 10, 50, 200], [0.7, 0.1, 0.15, 0.05])
POISSON_GAMMA = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))


def test_ties_are_decided_exactly():
    assert 0.7 + 0.1 != 0.8
    assert TABLE.VaR(0.8) == 10
    assert TABLE.quantile(0.8, side="right") == 50
    assert (-TABLE).VaR(0.2) == -50
    assert sr.Binomial(51, 0.5).VaR(0.5) == 25
    assert sr.Binomial(51, 0.5).quantile(0.5, side="right") == 26


def test_tvar_and_cte_differ_at_an_atom():
    assert TABLE.TVaR(0.9) == (50 * 5 + 200 * 5) / sp.S(10)
    assert TABLE.CTE(0.9) == 200
    assert TABLE.LTVaR(0.9) == (10 * 10 + 50 * 10) / sp.S(90)
    with pytest.raises(sr.UndefinedError, match="TVaR"):
        TABLE.CTE(0.96)


def test_the_ends_of_the_levels():
    X = sr.Pareto(3, 4)
    assert (X.quantile(0), X.quantile(1), X.TVaR(0), X.LTVaR(1)) == (0, oo, 2, 2)


def test_rounding_noise_is_forgiven():
    assert sr.Discrete([1, 2, 6], [1 / 3] * 3).mean() == 3
    assert sr.Discrete([0, 1], [0.95, 1 - 0.95]).mean() == Rational(1, 20)


def test_plain_symbols_take_the_familys_constraints():
    alpha, beta, level, x = sp.symbols("alpha beta level x")
    assert sr.Gamma(alpha, rate=beta).mean() == alpha / beta
    assert sr.Exponential(scale=beta).std() == beta
    assert sr.Exponential(scale=beta).VaR(level) == -beta * log(1 - level)
    assert sr.NegativeBinomial(alpha, beta=beta).variance() == alpha * beta * (beta + 1)
    assert sr.Exponential(rate=beta).sf(x).subs({x: -1, beta: 2}) == 1


@pytest.mark.parametrize(
    ("formula", "point", "value"),
    [
        (sr.Pareto(a, 2).mean(), {a: Rational(1, 2)}, oo),
        (sr.Pareto(a, 2).variance(), {a: Rational(3, 2)}, oo),
        (sr.Pareto(a, 2).limited_mean(10), {a: 1}, 2 * log(6)),
        (sr.Exponential(rate=b).mgf(t), {b: 1, t: 2}, oo),
        (sr.compound(sr.Geometric(p=0.5), sr.Gamma(2, rate=1)).mgf(t), {t: Rational(1, 2)}, oo),
        (sr.mixture([sr.Pareto(a, 1), sr.Constant(1)], [0.5, 0.5]).variance(), {a: 1}, oo),
    ],
)
def test_formulas_keep_their_conditions(formula, point, value):
    assert formula.subs(point) == value


def test_undefined_quantities_say_why():
    with pytest.raises(sr.UndefinedError, match="both tails"):
        (sr.Pareto(0.5, 1) - sr.Pareto(0.5, 1)).mean()
    with pytest.raises(sr.UndefinedError, match="variance"):
        sr.Pareto(1.5, 1).skewness()


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: sr.Gamma(2, 3), r"rate=3\) or Gamma\(2, scale=3"),
        (lambda: sr.Exponential(rate=-1), "rate is -1"),
        (lambda: sr.Exponential(rate=1).VaR(95), "write 0.95"),
        (lambda: sr.Discrete([1, 2], [0.5, 0.4]), "sum to 0.9"),
        (lambda: sr.Poisson("2"), "must be a number"),
        (lambda: sr.compound(sr.Gamma(2, rate=1), sr.Poisson(1)), "the count"),
        (lambda: sr.Poisson(a).sf(np.array([1.0])), "symbols"),
        (lambda: sr.Poisson(1).VaR(np.array([0.5, 2])), "from 0 to 1"),
    ],
)
def test_bad_input_names_its_cause(build, words):
    with pytest.raises(sr.ParameterError, match=words):
        build()


def test_var_is_ambiguous():
    with pytest.raises(AttributeError, match="variance"):
        TABLE.var  # noqa: B018


def test_deep_nesting_is_refused():
    law = sr.Exponential(rate=1)
    with pytest.raises(sr.LimitError, match="nested"):
        for _ in range(100):
            law = sr.compound(sr.Poisson(1), law)


def test_an_open_node_behaves_as_an_expression():
    node = sr.compound(sr.Poisson(a), sr.Gamma(3, scale=1)).VaR(p)
    assert pickle.loads(pickle.dumps(node)) == node
    assert r"\operatorname{VaR}_{p}" in sp.latex(node)
    value = node.subs({a: 2, p: 0.99})
    assert str(value.n(20)) == "20.713538259746586641"
    assert float(value) == 20.713538259746586641
    assert node.subs({a: 2, p: 0.1}) == 0  # below P(N = 0)


def test_an_open_node_gives_its_series_and_its_integral():
    series = POISSON_GAMMA.sf(40).rewrite(sp.Sum)
    assert series.has(sp.Sum)
    assert_digits(series, "9.13122753512636405853707156652e-6")
    integral = sr.LogNormal(0, 1).laplace(2).rewrite(sp.Integral)
    with mpmath.workdps(30):
        want = mpmath.quad(lambda z: mpmath.npdf(z) * mpmath.exp(-2 * mpmath.exp(z)), [-12, 0, 5])
    assert integral.has(sp.Integral)
    assert_digits(integral, want, 20)


def test_expect_uses_formulas_and_sees_divergence():
    x = sp.Symbol("x")
    X = sr.Exponential(rate=b)
    assert X.expect(3 * x**2 + 1, x) == 1 + 6 / b**2
    assert sp.simplify(X.expect(sp.Max(x - d, 0), x) - exp(-b * d) / b) == 0
    assert sr.LogNormal(0, 1).expect(exp(sp.sqrt(x)), x) is oo
    assert sr.Pareto(1, 1).expect(x / log(2 + x), x) is oo
    with mpmath.workdps(40):
        assert_digits(sr.Exponential(rate=1).expect(log(x), x), -mpmath.euler)


def test_far_tails_keep_their_digits():
    with mpmath.workdps(60):
        assert_digits(sr.Normal(0, 1).sf(1000), mpmath.ncdf(-1000))
        assert float(sr.Pareto(2.5, 1).cdf(1e-200)) == pytest.approx(2.5e-200, rel=1e-15, abs=0)


def test_one_minus_a_cdf_is_the_other_tail():
    assert float(1 - sr.Normal(0, 1).cdf(30)) == pytest.approx(float(mpmath.ncdf(-30)), 1e-14, 0)


def test_huge_numbers_stay_unexpanded():
    # By Stirling's series, the mass at the mean is 1/sqrt(2*pi*n) to 16 digits.
    n = 5 * 10**15
    assert_digits(sr.Poisson(n).pmf(n) * sp.sqrt(2 * sp.pi * n), 1, 15)


def test_arrays_of_open_nodes():
    S = sr.compound(sr.Poisson(2), sr.Pareto(1.5, 5))
    x = np.linspace(130, 250, 300)
    sf = S.sf(x)
    assert sf.dtype == np.float64
    assert [float(S.sf(x[i])) for i in (0, 77)] == pytest.approx(sf[[0, 77]], rel=1e-12)
    levels = np.array([0, 0.1, 0.99, 1, np.nan])
    np.testing.assert_allclose(S.VaR(levels), [0, 0, 183.06335542862586, np.inf, np.nan], 1e-12)


def test_four_threads_give_the_same_results():
    def work(k):
        S = sr.compound(sr.Poisson(3), sr.Pareto(2.5, 3))
        return str(sr.evaluate(S.VaR(1 - 0.01 * (1 + k % 4)), 20 + 5 * (k % 4)))

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(work, range(8)))
    assert together[:4] == together[4:]
    for k, text in enumerate(together[:4]):
        S = sr.compound(sr.Poisson(3), sr.Pareto(2.5, 3))
        assert_digits(100 * S.sf(Rational(text)), k + 1, 18 + 5 * k)


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_global_precision_survives_an_interrupt():
    def interrupt(*_):
        raise KeyboardInterrupt

    before = flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec
    var = sr.compound(sr.Poisson(7), sr.LogNormal(0, 1)).VaR(0.99)
    handler = signal.signal(signal.SIGVTALRM, interrupt)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.3)
        with pytest.raises(KeyboardInterrupt):
            sr.evaluate(var, 2000)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, handler)
    assert (flint.ctx.prec, flint.ctx.cap, mpmath.mp.prec) == before
