import json

import pytest
import sympy as sp

import symrisk as sr
from symrisk.cli import main
from symrisk.processes.poisson import PoissonProcess


@pytest.mark.parametrize(
    "text",
    [
        "Pareto(3, 200).stop_loss(1,500)",
        "2 * Uniform(0, 1).limited_mean(1,500)",
        "max(x,1,500)",
        "Empirical([1,500, 300]).mean()",
    ],
)
def test_a_comma_that_may_group_thousands(capsys, text):
    assert main(["eval", text]) == 0
    assert "write 1500 if you mean one number" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "Pareto(3,200).stop_loss(1, 500)",
        "Uniform(1,500).stop_loss(100,2)",
        "Empirical([100,200,300]).mean() + Rational(1,100) + max(1,500)",
    ],
)
def test_innocent_commas(capsys, text):
    assert main(["eval", text]) == 0
    assert capsys.readouterr().err == ""


def test_an_error_mentions_the_comma(capsys):
    assert main(["eval", "Pareto(3, 2,500).mean()"]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "write 2500" in line


def test_commas_in_sheets_and_answers(tmp_path, capsys):
    path = tmp_path / "sheet.csv"
    path.write_text("question;answer\nPareto(3, 200).stop_loss(1,500);1.38\n")
    main(["check", str(path), "--json"])
    assert "write 1500" in json.loads(capsys.readouterr().out)["rows"][0]["message"]
    with pytest.warns(UserWarning, match="write 1500"):
        sr.verify("min(x, 1,500)", sp.Symbol("x"))


@pytest.mark.parametrize(
    "arguments",
    [
        ["eval", "Poisson(2).sample(10^7)"],
        ["eval", "Poisson(2).sample([4000, 4000])"],
        ["eval", "PoissonProcess(10).sample(1000, size=4000)"],
        ["explain", "Poisson(2).sample(10^7)"],
        ["table", "Poisson(m).sample(90000)", "m=1:3000"],
    ],
)
def test_nothing_is_drawn_before_a_refusal(monkeypatch, capsys, arguments):
    drawn = []
    monkeypatch.setattr("symrisk.core.distribution.draw", lambda *args: drawn.append(args))
    monkeypatch.setattr(PoissonProcess, "_paths", lambda *args: drawn.append(args))
    assert main(arguments) == 2
    assert not drawn and "bug" not in capsys.readouterr().err


def test_substituted_numbers_are_exact(capsys):
    text = "Exponential(scale=10^9).limited_mean(u)"  # u - u^2/(2*10^9) + u^3/(6*10^18)
    main(["eval", f"{text}.subs(u, 0.1)", "--digits", "25"])
    main(["table", text, "u=0.1", "--digits", "25"])
    assert capsys.readouterr().out.replace(".", "").count("9999999999500000000016667") == 2
