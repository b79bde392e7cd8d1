import json
import os
import subprocess
import sys
from pathlib import Path

import mpmath
import pytest
import sympy as sp

from symrisk.cli import eval_command, main
from symrisk.cli.answers import as_lines, describe


@pytest.fixture
def run(capsys):
    def run(*arguments):
        status = main(arguments)
        return (status, *capsys.readouterr())

    return run


def fields(output):
    return {k: v.strip() for k, _, v in (line.partition(":") for line in output.splitlines())}


def test_formula_value_and_certificate(run):
    status, out, err = run("eval", "Exponential(rate=0.02).TVaR(0.99)", "--digits", "50")
    with mpmath.workdps(70):
        expected = mpmath.nstr(50 * (1 + mpmath.log(100)), 50, strip_zeros=False)
    assert (status, err) == (0, "")
    assert "log" in fields(out)["formula"]
    assert fields(out)["value"] == expected
    assert fields(out)["certified"].startswith("yes")


@pytest.mark.parametrize(
    "arguments",
    [
        ("-log(2)", "--digits", "5"),
        ("--digits", "5", "-log(2)"),
        ("--digits=5", "--", "-log(2)"),
        ("-1*log(2)", "--digits", "5"),
    ],
)
def test_an_expression_may_start_with_a_minus(run, arguments):
    assert fields(run("eval", *arguments)[1])["value"] == "-0.69315"


def test_symbols_and_latex(run):
    out = run("eval", "Exponential(rate=lambda).mean()", "--latex")[1]
    assert fields(out) == {"formula": r"\frac{1}{\lambda}", "symbols": "lambda"}


@pytest.mark.parametrize(
    ("text", "kind", "value"),
    [
        ("1/8", "number", "0.1250"),
        ("0", "number", "0"),
        ("Pareto(1, 2).mean()", "number", "oo"),
        ("-oo", "number", "-oo"),
        ("1/(1 + I)", "number", "0.5000 - 0.5000*I"),
        ("10**3000 * 10**3000", "number", "1.000e+6000"),
        ("x + 1", "formula", None),
        ("[1/3, x]", "list", ["0.3333", None]),
        ("pi > 3", "truth", True),
        ("Poisson(2)", "law", None),
        ("Poisson(2).support()", "list", ["0", "oo"]),
        ("Constant(2).sample(1)[0]", "float", "2.0"),
        ("x > 1", "object", None),
    ],
)
def test_json(run, text, kind, value):
    answer = json.loads(run("eval", text, "--json", "--digits", "4")[1])
    assert (answer["kind"], answer["value"]) == (kind, value)
    assert answer["formula"] and answer["latex"]


def test_a_matrix_has_a_line_for_each_number():
    lines = as_lines(describe(sp.Matrix([[1, sp.pi], [sp.Symbol("x"), 2]]), 3))
    shown = fields("\n".join(lines))
    assert list(shown) == ["formula", "[0, 0]", "[0, 1]", "[1, 1]"]
    assert shown["[0, 1]"].startswith("3.14 ")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("eval", "Poison(2).mean()"), "did you mean Poisson"),
        (("eval", "Gamma(2, 3).mean()"), "rate"),
        (("eval", "9**9**9", "--json"), "too large"),
        (("eval", "1/0"), "no value"),
        (("eval", ""), "empty"),
        (("eval", "x", "--digits", "-5"), "digits"),
        (("eval", "1", "--digits", "many"), "--digits"),
        (("eval", "1", "+", "2"), "quotes"),
        (("eval",), "EXPR"),
        (("solve", "1"), "eval"),
        ((), "COMMAND"),
    ],
)
def test_an_error_is_one_line_on_stderr(run, arguments, message):
    status, out, err = run(*arguments)
    assert (status, out) == (2, "")
    assert message in err and err.count("\n") == 1


def test_even_a_bug_gives_no_traceback(run, monkeypatch):
    monkeypatch.setattr(eval_command, "describe", lambda *args: [][0])
    status, _, err = run("eval", "1")
    assert status == 2 and "IndexError" in err and "Traceback" not in err


def test_help_and_version(run):
    assert run("--version")[0] == 0 and run("--version")[1].startswith("symrisk ")
    assert "--digits" in run("eval", "-h")[1]


def test_as_a_module_on_a_console_without_greek():
    finished = subprocess.run(
        [sys.executable, "-m", "symrisk", "eval", "2*λ"],
        cwd=Path(__file__).parents[2],
        env={**os.environ, "PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert fields(finished.stdout)["formula"] == r"2*\u03bb"
