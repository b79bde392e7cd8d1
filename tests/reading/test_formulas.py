import pytest
import sympy as sp
from sympy import Rational as R
from sympy import exp, log, pi, sqrt

from symrisk import LimitError, ParseError, UndefinedError, evaluate
from symrisk.reading.formulas import read_answer, read_formula

SYMBOLS = x, p, b, d, k, lam, theta, beta, x1 = sp.symbols(
    "x p b d k lam theta beta x_1", positive=True
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("50*(1 - ln(1-p))", 50 - 50 * log(1 - p)),
        ("50[1 − LN(1−p)]", 50 - 50 * log(1 - p)),
        ("e^(-bd)/b", exp(-b * d) / b),
        ("θe^{-x/θ}", theta * exp(-x / theta)),
        ("λ²x e^(-lambda x)", lam**2 * x * exp(-lam * x)),
        ("lambda^k e^-lambda/k!", lam**k * exp(-lam) / sp.factorial(k)),
        ("x^2e^-x", x**2 * exp(-x)),
        ("p^k(1-p)", p**k * (1 - p)),
        ("(x+1)(x-1)", (x + 1) * (x - 1)),
        ("2x + 2e-3", 2 * x + R(1, 500)),
        ("2e-x", 2 * sp.E - x),
        ("-x^2", -(x**2)),
        ("2^3^2", 512),
        ("2²", 4),
        ("1½x", 3 * x / 2),
        ("1/2 x", x / 2),
        ("xlnx", x * log(x)),
        ("ln2 + ln²(x)", log(2) + log(x) ** 2),
        ("√(2π)b", sqrt(2 * pi) * b),
        ("2|x-1|", 2 * abs(x - 1)),
        ("β(1+x)", beta * (1 + x)),
        ("Γ(k) + Gamma(x)", sp.gamma(k) + sp.gamma(x)),
        ("x₁ + x1", 2 * x1),
        ("0.1x", x / 10),
        ("exp(-0,02x)", exp(-x / 50)),
        ("log(1,05)", log(R(21, 20))),
        ("log(8, 2)", 3),
        ("max(x-d,0)", sp.Max(x - d, 0)),
        ("5%x", x / 20),
        ("Piecewise((x, x>1), (0, True))", sp.Piecewise((x, x > 1), (0, True))),
    ],
)
def test_formulas_as_students_type_them(text, expected):
    assert read_formula(text, SYMBOLS) == expected


def test_normal_cdf_and_its_inverse():
    assert float(evaluate(read_formula("Φ(1,96)"))) == pytest.approx(0.9750021049, abs=1e-10)
    for text in ("Φ⁻¹(0.975)", "Phi^-1(0.975)", "Phi^(-1)(0.975)", "Phi_inv(0.975)"):
        assert float(evaluate(read_formula(text))) == pytest.approx(1.9599639845, abs=1e-10)


def test_given_symbols_come_before_constants_and_functions():
    e, gamma = sp.symbols("e gamma")
    assert read_formula("e^2 + γ(e+1)", [e, gamma]) == e**2 + gamma * (e + 1)
    assert read_formula("2q", {"q": 1 - p}) == 2 - 2 * p


@pytest.mark.parametrize(
    "text", ["1/2x", "x/(b-1)(b-2)", "e^-bd", "e^2x", "ln 2x", "1,234x", "log(8,2)", "sin^-1(x)"]
)
def test_ambiguous_formulas_are_refused(text):
    with pytest.raises(ParseError, match="ambiguous"):
        read_formula(text, SYMBOLS)


def test_an_ambiguous_run_of_letters_is_refused():
    with pytest.raises(ParseError, match="ambiguous"):
        read_formula("abc", sp.symbols("a ab bc c"))


def test_an_unknown_name_lists_the_symbols():
    with pytest.raises(ParseError, match="'y'.*b, x"):
        read_formula("2y", [x, b])


@pytest.mark.parametrize(
    "text", ["__import__('os').getcwd()", "x.func", "exp('x')", "x2", "2 3", "(x]", "x > 1", "ln"]
)
def test_other_text_is_refused(text):
    with pytest.raises(ParseError):
        read_formula(text, SYMBOLS)


@pytest.mark.parametrize("text", ["9^9^9", "(10^9)!", "(" * 500 + "x" + ")" * 500, "ln " * 300])
def test_limits(text):
    with pytest.raises(LimitError):
        read_formula(text, SYMBOLS)


def test_division_by_zero_has_no_value():
    with pytest.raises(UndefinedError):
        read_formula("x/(1-1)", SYMBOLS)


def test_an_answer_is_a_number_or_a_formula():
    assert read_answer("0,50", SYMBOLS).last_place == R(1, 100)
    assert read_answer("0,50x", SYMBOLS) == x / 2
