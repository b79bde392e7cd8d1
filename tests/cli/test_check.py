import csv
import io
import json

import pytest

from symrisk.cli import main

SHEET = """Homework 3
ID;Question;Answer;Digits
a;Gamma(2, rate=3).mean();0,667;
b;Gamma(2, rate=3).mean();6;
c;Gama(2).mean();1;
d;Exponential(rate=b).stop_loss(d);e^(-bd)/b;
e;Poisson(3).variance();;
f;measures.VaR(0.5)(Uniform(0, 1/3));0,17;2
g;Uniform(0, 2468).mean();1,234;
h;1 + 1;=2;
"""


@pytest.fixture
def check(tmp_path, capsys):
    def check(text, *options, name="sheet.csv", encoding="utf-8"):
        path = tmp_path / name
        path.write_text(text, encoding=encoding)
        return (main(["check", str(path), *options]), *capsys.readouterr())

    return check


def test_a_bad_row_does_not_stop_the_others(check):
    status, out, _ = check(SHEET, "--json", encoding="utf-16")
    report = json.loads(out)
    verdicts = " ".join(row["verdict"] for row in report["rows"])
    assert verdicts == "right wrong error right blank right error error"
    assert (status, report["right"], report["total"]) == (1, 3, 8)
    assert "scale" in report["rows"][1]["hint"] and "ambiguous" in report["rows"][6]["message"]


def test_text_has_rows_hints_and_a_total(check):
    _, out, _ = check(SHEET, "--decimal", ".")
    assert "row 4 (b): wrong" in out and "  hint: " in out and "row 9 (g): right" in out
    assert out.endswith("total: 4 of 8 right, 1 wrong, 1 blank, 2 not marked\n")


def test_csv_output_stays_text_in_a_spreadsheet(check):
    rows = list(csv.DictReader(io.StringIO(check(SHEET, "--csv")[1])))
    assert rows[-1]["answer"] == "'=2" and rows[0]["verdict"] == "right"


def test_toml_and_its_format_version(check):
    entry = '[[question]]\nquestion = "Uniform(0, 2.468).mean()"\nanswer = 1.234\n'
    assert check(entry, name="s.toml")[0] == 0
    assert check(f"format_version = 1\n{entry}", name="s.toml")[0] == 0
    status, out, err = check(f"format_version = 2\n{entry}", name="s.toml")
    assert (status, out) == (2, "") and "upgrade" in err


def test_a_file_that_is_no_sheet_is_an_error(check):
    assert check("question,answer,format_version\n1,1,1\n")[0] == 0
    assert check("question,answer,format_version\n1,1,7\n")[0] == 2
    status, _, err = check("question,anser\n1,1\n")
    assert status == 2 and "answer" in err


def test_explain(capsys):
    assert main(["explain", "Pareto(3, 2000).mean_excess(500)"]) == 0
    assert capsys.readouterr().out.endswith("= 1250\n")
    assert main(["explain", "measures.TVaR(0.5)(Uniform(0, 4))", "--latex"]) == 0
    assert capsys.readouterr().out.startswith(r"\begin{aligned}")
    assert main(["explain", "Poisson(3)"]) == 2
    assert "not a question" in capsys.readouterr().err
