import math
from decimal import Decimal
from fractions import Fraction

import pytest
import sympy as sp
from scipy import stats

import symrisk as sr

a, b, d, k, p, x, lam = sp.symbols("a b d k p x lambda")
TABLE = sr.Discrete(
    [0, 100, 200, 400, 500, 600, 800, 900, 1000],
    [0.55, 0.11, 0.11, 0.11, 0.03, 0.03, 0.03, 0.02, 0.01],
)
PARETO = sr.Pareto(3, 2000)
CTE = Fraction(2800, 3)  # (900*2 + 1000*1)/3


@pytest.mark.parametrize(
    ("answer", "truth", "ok"),
    [
        ("933.33", CTE, True),
        ("933,33", CTE, True),
        ("933.34", CTE, False),
        ("933", CTE, True),
        ("2800/3", CTE, True),
        ("2801/3", CTE, False),
        (933.3333333333331, CTE, True),
        (Decimal("933.30"), CTE, False),
        ("1 234,5", 1234.54, True),
        ("34.56%", 0.34558, True),
        ("1.2e-3", 0.0012, True),
        ("1.2e-3", 0.00121, False),
        ("−0.693", -sp.log(2), True),
        ("0.693", -sp.log(2), False),
        ("1", Fraction(2, 3), False),
        ("0.67", Fraction(2, 3), False),
        ("0.666", Fraction(2, 3), False),
        ("0.124", 0.1235, True),
        ("0.123", 0.1235, True),
        ("0", sp.exp(-500), False),
        ("oo", sp.oo, True),
        ("1e300", sp.oo, False),
        ("ln 8", 3 * sp.log(2), True),
        ("ln 8 + 10^(-25)", 3 * sp.log(2), False),
    ],
)
def test_numbers(answer, truth, ok):
    assert sr.verify(answer, truth).ok is ok


def test_digits_sets_the_precision():
    assert sr.verify("0.67", Fraction(2, 3), digits=2)
    assert sr.verify("0.6669", Fraction(2, 3), digits=3)
    assert not sr.verify("0.668", Fraction(2, 3), digits=3)
    assert not sr.verify("0.667", Fraction(2, 3), digits=5)
    assert sr.verify("0.36788/b", sr.Exponential(rate=b).stop_loss, 1 / b, digits=3)


def test_an_ambiguous_number_is_refused_until_the_mark_is_given():
    with pytest.raises(sr.ParseError, match="ambiguous"):
        sr.verify("1,234", 1234)
    assert sr.verify("1,234", 1234, decimal=".")


def test_bad_input():
    with pytest.raises(sr.ParseError):
        sr.verify("__import__('os').getcwd()", sr.Poisson(1).mean)
    for truth, args in [(TABLE, ()), (TABLE.VaR, ()), (3, (0.5,)), (TABLE.VaR, ([0.5, 0.6],))]:
        with pytest.raises(sr.ParameterError):
            sr.verify("1", truth, *args)


@pytest.mark.parametrize(
    ("answer", "query", "args"),
    [
        ("50*(1 - ln(1-p))", sr.Exponential(rate=0.02).TVaR, (p,)),
        ("1 - e^(-λx)", sr.Exponential(rate=lam).cdf, (x,)),
        ("e^(-λ)λ^k/k!", sr.Poisson(lam).pmf, (k,)),
        ("2b^2", sr.Exponential(scale=b).expect, (x**2, x)),
    ],
)
def test_formulas_that_are_proved(answer, query, args):
    verdict = sr.verify(answer, query, *args)
    assert verdict.ok and verdict.method == "proof"


def test_a_formula_that_only_agrees_says_so():
    verdict = sr.verify("1 - (1-p)^(k+1)", sr.Geometric(p=p).cdf, k)
    assert verdict.ok and verdict.method == "points" and "not a proof" in verdict.message


def test_a_book_formula_is_told_where_it_stops():
    verdict = sr.verify("b/(a - 1)", sr.Pareto(a, b).mean)
    assert verdict.ok and "infinite" in verdict.message
    assert not sr.verify("oo", sr.Pareto(a, b).mean)


def test_a_counterexample_is_one():
    wrong = sp.exp(-b * d)
    point = sr.verify(wrong, sr.Exponential(rate=b).stop_loss, d).counterexample
    assert point[b] > 0 and wrong.subs(point) != (wrong / b).subs(point)


def test_every_branch_and_border_is_tried():
    law = sr.Discrete([0, 5000, 5001], [0.5, 0.25, 0.25])
    steps = [(0, x < 0), (0.5, x < 5000), (0.75, x < 5001), (1, True)]
    assert sr.verify(sp.Piecewise(*steps), law.cdf, x)
    assert not sr.verify(sp.Piecewise(*steps[:2], steps[3]), law.cdf, x)
    steps[2] = (0.75, x <= 5001)
    assert sr.verify(sp.Piecewise(*steps), law.cdf, x).counterexample == {x: 5001}


@pytest.mark.parametrize(
    ("answer", "query", "args", "words"),
    [
        ("933.33", TABLE.TVaR, (0.95,), "This is the CTE"),
        ("933.33", sr.measures.TVaR(0.95), (TABLE,), "This is the CTE"),
        ("880", TABLE.CTE, (0.95,), "This is the TVaR"),
        ("6", sr.Gamma(2, rate=3).mean, (), "scale"),
        ("12", sr.compound(sr.Poisson(2), sr.Gamma(2, rate=3)).mean, (), "scale"),
        ("5", (sr.Exponential(rate=2) + sr.Exponential(rate=3)).mean, (), "same slip"),
        ("1 - e^(-x/b)", sr.Exponential(rate=b).cdf, (x,), "scale"),
        ("6/7", sr.NegativeBinomial(2, p=0.3).mean, (), "negative binomial"),
        ("6.67", sr.NegativeBinomial(2, p=0.3).mean, (), "trials"),
        ("7", sr.Binomial(10, 0.3).mean, (), "1 - p"),
        (f"{-math.log(0.95):.5f}", sr.Exponential(rate=1).VaR, (0.95,), "1 - p"),
        ("1.73", sr.Poisson(3).variance, (), "standard deviation"),
        (f"{stats.norm.cdf(2, 0, 3**0.5):.4f}", sr.Normal(0, 3).cdf, (2,), "standard deviation"),
        ("640", PARETO.mean_excess, (500,), "This is the mean per loss"),
        ("640", sr.residual(PARETO, 500).mean, (), "This is the value per loss"),
        ("1250", sr.excess(PARETO, 500).mean, (), "This is the value per payment"),
        ("800", TABLE.VaR, (0.94,), "right quantile"),
        ("280.5", sr.Exponential(rate=0.02).TVaR, (0.99,), "log(100) to 4.61"),
        (f"{stats.norm.cdf(0.67):.4f}", sr.Normal(0, 3).cdf, (2,), "rounding too early"),
    ],
)
def test_hints(answer, query, args, words):
    verdict = sr.verify(answer, query, *args)
    assert not verdict.ok and words in verdict.hint


def test_a_slip_inside_a_model():
    model = sr.CramerLundberg(sr.Exponential(rate=2), rate=1, loading=0.25)
    slipped = 0.8 * math.exp(-0.2 * 0.5 * 3)
    assert "scale" in sr.verify(f"{slipped:.4f}", model.ruin_probability, 3).hint


@pytest.mark.parametrize(
    ("answer", "query", "args"),
    [
        ("933.34", TABLE.TVaR, (0.95,)),
        ("933.34", TABLE.CTE, (0.95,)),
        ("6.01", sr.Gamma(2, rate=3).mean, ()),
        ("1.7", sr.Poisson(3).variance, ()),
        ("281.7", sr.Exponential(rate=0.02).TVaR, (0.99,)),
    ],
)
def test_no_hint_on_a_guess(answer, query, args):
    verdict = sr.verify(answer, query, *args)
    assert not verdict.ok and verdict.hint is None
