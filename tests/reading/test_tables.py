import csv

import openpyxl
import pytest

from symrisk import ParseError
from symrisk.reading.cells import protect_cell, restore_cell
from symrisk.reading.tables import read_table

COLUMNS = ["question", "answer"]
PAIRS = [("Gamma(2, rate=3).mean()", "0.670"), ("Poisson(3).mean()", "3")]


def pairs(path):
    return [(row.cells["question"], row.cells["answer"]) for row in read_table(path, COLUMNS)]


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", 'question,answer\n"Gamma(2, rate=3).mean()",0.670\nPoisson(3).mean(),3\n'),
        ("a.csv", "Week 1\n\nAnswer;QUESTION\n0.670;Gamma(2, rate=3).mean()\n3;Poisson(3).mean()"),
        (
            "a.toml",
            'title = "Week 1"\n[[item]]\nquestion = "Gamma(2, rate=3).mean()"\nanswer = 0.670\n'
            '[[item]]\nQuestion = "Poisson(3).mean()"\nanswer = 3\n',
        ),
        (
            "a.TOML",
            '[one]\nquestion = "Gamma(2, rate=3).mean()"\nanswer = "0.670"\n'
            '[two]\nquestion = "Poisson(3).mean()"\nanswer = 3\n',
        ),
    ],
)
def test_sheets_keep_answers_as_typed(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8-sig")
    assert pairs(tmp_path / name) == PAIRS


def test_a_workbook_keeps_the_zeros_that_it_shows(tmp_path):
    book = openpyxl.Workbook()
    for row in (COLUMNS, [PAIRS[0][0], 0.67], [PAIRS[1][0], 3]):
        book.active.append(row)
    book.active["B2"].number_format = "0.000"
    book.save(tmp_path / "a.xlsx")
    assert pairs(tmp_path / "a.xlsx") == PAIRS
    assert read_table(tmp_path / "a.xlsx", COLUMNS)[0].decimal_mark("answer") == "."


def test_a_bad_row_does_not_stop_the_others(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("problem,answer\nGamma(2, rate=3).mean(),0.667\n\n1/3,0,333\n1/2,0.5\n2\n")
    rows = read_table(path, COLUMNS, ["digits"], synonyms={"question": ["problem"]})
    assert [(row.number, bool(row.fault)) for row in rows] == [
        (2, True),
        (4, True),
        (5, False),
        (6, False),
    ]
    assert rows[3].cells == {"question": "2", "answer": "", "digits": ""}


def test_a_missing_column_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("question,anwser\n1,1\n")
    with pytest.raises(ParseError, match="'answer'.*did you mean anwser"):
        read_table(tmp_path / "a.csv", COLUMNS)


@pytest.mark.parametrize(
    "text", ["=1+1", "+x", "-log(2)", "@a", "\t=1", " =1", "1/2", "007", "TRUE", "Mar-1", "'x"]
)
def test_text_that_a_spreadsheet_would_change_is_protected(text):
    assert protect_cell(text) == "'" + text
    assert restore_cell(protect_cell(text)) == text


def test_protected_cells_read_back(tmp_path):
    written = [("-log(2)", "0.12345678901234567890"), ("exp(-x)", "")]
    with open(tmp_path / "a.csv", "w", newline="") as file:
        csv.writer(file).writerows([COLUMNS, *[map(protect_cell, row) for row in written]])
    assert "\nexp(-x)," in (tmp_path / "a.csv").read_text()
    assert pairs(tmp_path / "a.csv") == written
