from types import ModuleType

import pytest
import sympy as sp
from sympy import Rational as R

import symrisk as sr
from symrisk import LimitError, ParameterError, ParseError, SymriskError, UndefinedError
from symrisk.reading.expressions import read_expression, read_question

x, a, b = sp.symbols("x a b")


def read(text):
    return read_expression(text, sr)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0.1 + 0.2", R(3, 10)),
        ("0.333333333333333333333", R(333333333333333333333, 10**21)),
        ("1_000 * 1e-3", 1),
        ("-2**2 + 2^3^2 + 2**-1", R(1017, 2)),
        ("1 - 2 - 3 + 8/4/2", -3),
        ("5! − 3²", 111),
        ("lambda*beta*gamma*S*N*total", sp.prod(sp.symbols("lambda beta gamma S N total"))),
        ("gamma(5) + beta(1, 2) + log(E) + ln(e)", R(53, 2)),
        ("[1, (2, 3)][1][-1] + {1: 5}[1]", 8),
        ("0 < x <= 1", (x > 0) & (x <= 1)),
        ("x < 0 | x == 1", (x < 0) | sp.Eq(x, 1)),
        ("log(6) == log(2) + log(3)", True),
        ("Piecewise((1/x, x > 0), (7, True)).subs(x, 0)", 7),
        ("(a*b).subs({a: 2, b: 0.1}) + (x**3).diff(x, 2).subs(x=1)", R(31, 5)),
        ("((x**2 - 1)/(x - 1)).simplify()", x + 1),
        ("+".join(["1"] * 5000), 5000),
        ("Gamma(2, rate=3).mean()", R(2, 3)),
        ("Discrete([1, 2, 6], [1/3] * 3).mean()", 3),
        ("Sum(x**a, (a, 0, oo))", sp.Sum(x**a, (a, 0, sp.oo))),
        ("Uniform(0, 3).cdf([1, 2])", [R(1, 3), R(2, 3)]),
        ("Uniform(0, b).VaR(p=[0.5, 1])", [b / 2, b]),
        ("sr.Poisson(2).pmf(0)", sp.exp(-2)),
        ("(3 - 2*Poisson(2) + Bernoulli(0.5)).variance()", R(33, 4)),
        ("compound(Poisson(2), Exponential(scale=5)).variance()", 100),
        ("Discrete({0: 0.9, 100: 0.1}).quantile(0.9, side='right')", 100),
        ("Discrete([0, 100], [0.9, 0.1]).VaR(0.9)", 0),
        ("assume(Pareto(a, b).mean(), a > 1)", b / (a - 1)),
        ("Pareto(a, b).mean().subs(a, 1)", sp.oo),
        ("Gamma(a, rate=2).subs(a, 3).mean()", R(3, 2)),
    ],
    ids=lambda value: str(value)[:30],
)
def test_values(text, expected):
    assert read(text) == expected


def test_long_powers_stay_exact_without_being_written_out():
    assert str(sr.evaluate(read("log(2**100000 * 1e-5000)"), 8)) == "57801.793"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Poison(2)", "did you mean Poisson"),
        ("lognormal(0, 1)", "did you mean LogNormal"),
        ("Poisson(2).tvar(0.9)", "did you mean TVaR"),
        ("Poisson(2).varaince()", "did you mean variance"),
        ("Poisson(2).quantile(0.5, sid='left')", "did you mean side"),
        ("Poisson(2).var()", "variance.*VaR"),
        ("Poisson(2).mean", r"mean\(...\)"),
        ("Poisson(2).cdf()", r"cdf\(x"),
        ("Poisson.mean()", r"Poisson\(...\)"),
        ("gamma(2, rate=3)", "the family is Gamma"),
        ("pi.n(20)", "--digits"),
        ("2x", r"\*"),
        ("2(x + 1)", r"\*"),
        ("log(2", r"'\)' is missing"),
        ("Uniform(1,050)", "without commas"),
        ("Normal(0, 1).sample(2, rng=1)[0] / 2", "inexact"),
        ("95%", "0.95"),
        ("{1: 0.5, 1.0: 0.5}", "twice"),
        ("[1][1]", "from 0"),
    ],
)
def test_mistakes_get_advice(text, message):
    with pytest.raises((ParseError, ParameterError), match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "open('name')",
        "().__class__",
        "Poisson(1).__class__",
        "Poisson(1)._args",
        "Poisson(1).func",
        "Poisson(1).mean().func('x')",
        "'a'.upper()",
        "'a' * 3",
        "exp('x')",
        "x.subs(x, 'y')",
        "Poisson('print(1)')",
        "Poisson(1).mean(executor=1)",
        "read_losses('name')",
        "sr.lambdify(x, x)",
        "sr.reading",
        "lambda: 1",
        "[x for x in [1]]",
        "1; 2",
    ],
)
def test_nothing_outside_the_allowed_names_is_reached(text):
    with pytest.raises(ParseError):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "9**9**9",
        "0.5**-(10**10)",
        "9**(x + 9**99)",
        "(9**9**9**x).subs(x, 9)",
        "factorial(10**9)",
        "exp(exp(exp(100)))",
        "sin(10**100000)",
        "1e999999999",
        "[[[1] * 1000] * 1000] * 1000",
        "*".join(["10**2999"] * 1000),
        "1+" * 100_000 + "1",
        "(" * 1000 + "1" + ")" * 1000,
        "[" * 1000,
        "-" * 1000 + "1",
        "x" + "**x" * 1000,
        "x" + ".subs(a, 1)" * 1000,
    ],
    ids=lambda text: text[:20],
)
def test_limits(text):
    with pytest.raises(LimitError):
        read(text)


@pytest.mark.parametrize("text", ["1/0", "log(0)", "oo - oo", "(1/x).subs(x, 0)", "Phi_inv(2)"])
def test_undefined_values(text):
    with pytest.raises(UndefinedError):
        read(text)


def test_new_public_names_are_allowed_by_their_layer():
    def function(layer):
        def double(n):
            return 2 * n

        double.__module__ = f"symrisk.{layer}.example"
        return double

    package, measures = ModuleType("symrisk"), ModuleType("symrisk.measures")
    measures.Double, measures.__all__ = function("measures"), ["Double"]
    vars(package).update(twice=function("ruin"), draw=function("plots"), measures=measures)
    package.hidden, package.__all__ = function("ruin"), ["twice", "draw", "measures"]
    assert read_expression("twice(1)/measures.Double(3)", package) == R(1, 3)
    for text, message in [("draw(1)", "Python"), ("hidden(1)", "known"), ("Double(1)", "measures")]:
        with pytest.raises(SymriskError, match=message):
            read_expression(text, package)


def test_a_question_keeps_its_method_and_arguments():
    question = read_question("Bernoulli(0.5).quantile(0.5, side='right')", sr)
    assert question.query == question.query.__self__.quantile
    assert question.query.__self__ == sr.Bernoulli(0.5)
    assert (question.args, question.keywords) == ((R(1, 2),), {"side": "right"})
    assert question.answer() == 1
    assert read_question("Poisson(a).mean().subs(a, 2)", sr) == 2
