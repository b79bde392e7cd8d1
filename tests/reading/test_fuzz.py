"""Whatever comes in, only a result or a SymriskError comes out."""

import io
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction

import openpyxl
import pytest
import sympy as sp
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import symrisk
from symrisk import SymriskError
from symrisk.reading import read_losses
from symrisk.reading.cells import protect_cell, restore_cell
from symrisk.reading.expressions import read_expression
from symrisk.reading.formulas import read_answer
from symrisk.reading.functions import FUNCTIONS
from symrisk.reading.numerals import read_number
from symrisk.reading.tables import read_table

EXAMPLES = 120
fuzz = settings(
    max_examples=EXAMPLES,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
SYMBOLS = sp.symbols("x lam")


def jumbles(pieces):
    return st.lists(st.sampled_from(pieces), max_size=14).map("".join)


SOUP = jumbles(
    [*"()[]{},.:+-*/^!|&<>=%'\" 019ex_²√λ−½", "**", "ln", "Phi", "oo", "subs", "Poisson", "not "]
)
NUMBERS = ["0", "1", "2", "9", "(-1)", "0.5", "(-2.5)", "1000", "999999", "1e17", "1e-300", "1e300"]
LEAVES = st.sampled_from([*NUMBERS, "x", "lam", "pi", "oo", "I", "True", "'a'", "[1]", "()"])


def _compound(parts):
    return st.one_of(
        st.builds("({}{}{})".format, parts, st.sampled_from([*"+-*/^^<&,", "=="]), parts),
        st.builds("{}({})".format, st.sampled_from(sorted(FUNCTIONS)), parts),
        st.builds("{}({}, {})".format, st.sampled_from(sorted(FUNCTIONS)), parts, parts),
        st.builds("({}).subs(x, {})".format, parts, parts),
        st.builds("({}){}".format, parts, st.sampled_from(["!", "[0]", ".diff(x)", ".expand()"])),
    )


TREES = st.recursive(LEAVES, _compound, max_leaves=6)


@pytest.mark.parametrize("texts", [SOUP, TREES, st.text(max_size=12)])
def test_text_readers(texts):
    @fuzz
    @given(texts)
    def check(text):
        with suppress(SymriskError):
            read_expression(text, symrisk)
        with suppress(SymriskError):
            answer = read_answer(text, SYMBOLS)
            assert getattr(answer, "value", answer).free_symbols <= set(SYMBOLS)

    check()


@fuzz
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_grouped_amounts_read_back(cents, marks):
    text = f"{Decimal(cents) / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_number(text).value == Fraction(cents, 100)


@fuzz
@given(st.text(max_size=8))
def test_protection_is_undone_exactly(text):
    cell = protect_cell(text)
    assert restore_cell(cell) == text
    assert not cell.lstrip().startswith(("=", "+", "-", "@"))


def _workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["id", "loss"], [1, 2.5]):
        book.active.append(row)
    book.save(content)
    return content.getvalue()


TABLES = jumbles(
    [*',;\t\n\n\r"015.€ =[]\x00', "loss", "id,loss\n", "1,5\n", "Total", "[[a]]\n", "loss=", "e999"]
)


def test_file_readers(tmp_path):
    workbook = _workbook()
    contents = st.one_of(
        st.builds(str.encode, TABLES, st.sampled_from(["utf-8", "utf-16", "cp1252"])),
        st.binary(max_size=20),
        st.integers(0, len(workbook)).map(lambda i: workbook[:i] + b"?" + workbook[i + 1 :]),
    )

    @fuzz
    @given(contents, st.sampled_from(["a.csv", "a.toml"]), st.sampled_from([None, "loss", 1]))
    def check(content, name, column):
        (tmp_path / name).write_bytes(content)
        with suppress(SymriskError):
            losses = read_losses(tmp_path / name, column)
            assert losses and all(loss.is_Rational for loss in losses)
        with suppress(SymriskError):
            assert all("loss" in row.cells for row in read_table(tmp_path / name, ["loss"]))

    check()
