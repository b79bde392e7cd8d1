"""Answers as books give them: on their own domain, and with rounded constants."""

import re

import pytest
import sympy as sp

import symrisk as sr

b, c, d, k, lam, mu, p, s, theta, u, x = sp.symbols("b c d k lam mu p s theta u x")
CLAIMS = sr.Exponential(rate=b)
GENERAL = sr.CramerLundberg(CLAIMS, rate=lam, premium=c)
RUIN = "lam/(b c) e^(-(b - lam/c)u)"
# psi(u) = 5/6 exp(-u/6)
LOADED = sr.CramerLundberg(sr.Exponential(rate=1), loading=0.2).ruin_probability
# psi(u) = 24/35 exp(-u) + 1/35 exp(-6u), where 1/35 = 0.028571
MIXED = sr.CramerLundberg(
    sr.mixture([sr.Exponential(rate=3), sr.Exponential(rate=7)], [0.5, 0.5]), loading=0.4
).ruin_probability


@pytest.mark.parametrize(
    ("right", "wrong", "question", "words"),
    [
        (RUIN, "e^(-(b - lam/c)u)", (GENERAL.ruin_probability, u), "negative surplus.*net profit"),
        (RUIN, "1", (GENERAL.ruin_probability(u),), "simply 1"),
        ("lam/(b c)", "lam/c", (GENERAL.ruin_probability, 0), "net profit"),
        ("ln(lam/(b c p))/(b - lam/c)", "-ln(p)/(b - lam/c)", (GENERAL.capital, p), "no capital"),
        ("e^(-bd)/b", "1/b - d", (CLAIMS.stop_loss(d),), "d is negative"),
        ("p(1-p)^k", "p(1-p)^(k-1)", (sr.Geometric(p=p).pmf(k),), "not whole"),
        (
            "u - u^2/(2theta)",
            "u - u^2/theta",
            (sr.limited(sr.Uniform(0, theta), u).mean,),
            "range of the loss",
        ),
        ("0,8333 e^(-0,1667u)", "0,8333 e^(-0,1666u)", (LOADED, u), "0.8333 and 0.1667 rightly"),
        (0.833 * sp.exp(-0.167 * u), 0.834 * sp.exp(-0.167 * u), (LOADED, u), "rounded"),
        ("1.667*0.500 e^(-u/6)", "1.669*0.500 e^(-u/6) + 0.001", (LOADED, u), "rounded"),
        ("0.686 e^(-u) + 0.0286 e^(-6u)", "0.686 e^(-u) + 0.0285 e^(-6u)", (MIXED, u), "rounded"),
        ("mu + 1.645s", "mu + 1.65s", (sr.Normal(mu, s).VaR, 0.95), "1.645 rightly"),
        ("50(1 + 4.605)", "50(1 + 4.606)", (sr.Exponential(scale=50).TVaR, 0.99), "4.605 rightly"),
        ("0.990x", "100x/101", (sp.Rational(9901, 10001) * x,), "rounded"),
        (
            "max(0, -10 ln(1-p) - 12.04)",  # 10 ln 0.3 = -12.0397
            "-10 ln(1-p) - 12.04",
            (sr.compound(sr.Bernoulli(0.3), sr.Exponential(scale=10)).VaR, p),
            "rounded",
        ),
    ],
)
def test_the_book_is_right_and_its_neighbour_wrong(right, wrong, question, words):
    verdict = sr.verify(right, *question)
    assert verdict.ok and re.search(words, verdict.message)
    assert not sr.verify(wrong, *question)


def test_a_constant_at_fault_is_named():
    assert "0.8334 should be 0.833333" in sr.verify("0.8334 e^(-0.1667u)", LOADED, u).message
    assert "needs at least 3" in sr.verify("0.83 e^(-0.17u)", LOADED, u).message
    assert sr.verify("0.83 e^(-0.17u)", LOADED, u, digits=2)


def test_a_formula_that_fails_only_far_away_is_wrong():
    point = sr.verify("1/b", CLAIMS.limited_mean, 10**9).counterexample
    assert point[b] * 10**9 < 100
    assert sr.verify("lam", sr.limited(sr.Poisson(lam), 500).mean).counterexample[lam] > 100


@pytest.mark.parametrize(
    ("answer", "question"),
    [
        ("1 - e^(-bx)", (sr.limited(CLAIMS, u).cdf, x)),
        ("x + 10^(-20)", (x,)),
        ("x + 10^(-70)", (x,)),
        ("ln 8 + 10^(-25)", (3 * sp.log(2),)),
    ],
)
def test_a_refutation_shows_a_difference(answer, question):
    message = sr.verify(answer, *question).message
    mine, value = re.search("the answer is (.*), but the value is (.*)", message).groups()
    assert mine != value
