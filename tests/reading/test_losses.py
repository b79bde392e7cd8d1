import datetime

import openpyxl
import pytest
from sympy import Rational as R

from symrisk import ParameterError, ParseError
from symrisk.reading import read_losses

LOSSES = [R(2401, 2), 80, R(1, 10)]
CLEAN = "id,name,loss\n1,Müller,1200.5\n2,Café,80\n3,Lee,0.1\n"


@pytest.fixture
def saved(tmp_path):
    def save(content, name="losses.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "losses.xlsx")
        return tmp_path / "losses.xlsx"

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, line_end):
    assert read_losses(saved(CLEAN.replace("\n", line_end).encode(encoding)), "loss") == LOSSES


@pytest.mark.parametrize(
    "text",
    [
        "id;LOSS\n1;1.200,50 €\n2;80 €\n3;0,10 €\n",
        "id\t Loss \n1\t1 200,5\n2\t80\n3\t0,1",
        'id,Loss (USD)\n1,"$1,200.50"\n2,$80\n3,$0.10\n',
        "sep=;\nid;loss\n1;1200,5\n2;80\n3;0,1\n",
        "Fire claims, 2024;;\nYear;2024;\n;;\nid;loss;\n1;1200,5;\n;;\n2;80;\n\n3;0,1;\n",
        "Loss\n\nid,loss\n1,1200.5\n2,80\nid,loss\n3,0.1\n",
        "loss\n1200,5\n80\n0,1\n",
        "Loss, EUR\n1200,5\n80,0\n0,1\n",
        "Claims, all lines\n\nloss\n1.2005e3\n80\n0.1\n",
        "id,loss\n1,1200.5\n2,80\n3,0.1\nTotal,1280.6\n",
        "id,kind,loss\n1,Total,1200.5\n2,Partial,80\n3,Partial,0.1\n",
        'id,note,loss\n1,"a;b\nc",1200.5\n2,"x, y",80\n3,,0.1\n',
    ],
)
@pytest.mark.parametrize("column", ["loss", None])
def test_layouts_give_the_clean_result(saved, text, column):
    assert read_losses(saved(text), column) == LOSSES


def test_files_without_a_header(saved):
    assert read_losses(saved("1200.5\n80\n0.1\n")) == LOSSES
    assert read_losses(saved("1,1200.5\n2,80\n3,0.1\n"), column=1) == LOSSES
    assert read_losses(saved("1200,5\n80\n0,1\n"), decimal=",") == LOSSES


def test_row_numbers_are_not_losses(saved):
    assert read_losses(saved('"","x"\n"1",1200.5\n"2",80\n"3",0.1\n')) == LOSSES


def test_the_column_decides_the_decimal_mark(saved):
    assert read_losses(saved("id;loss\n1;1,234\n2;2,5\n")) == [R(1234, 1000), R(5, 2)]
    assert read_losses(saved("id;loss\n1;1,234\n2;2.5\n")) == [1234, R(5, 2)]
    assert read_losses(saved("loss\n1.234\n2.500\n")) == [R(1234, 1000), R(5, 2)]
    assert read_losses(saved("id;loss\n1;1.234\n2;800\n"), decimal=",") == [1234, 800]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id;loss\n1;800\n2;1,234\n", "row 3.*ambiguous"),
        ("id;loss\n1;1.234\n2;2.500\n", "row 2.*ambiguous"),
        ("loss\n1.234\n800\n", "row 2.*ambiguous"),
        ("id;loss\n1;1.5\n2;2,5\n", "row 2.*row 3.*decimal mark"),
        ("id,loss\n1,5\n\n2,n/a\n", "row 4.*'n/a'"),
        ("id,loss\n1,5\n2,\n3,6\n", "row 3.*missing"),
        ("id,loss\n1,5\n2,1,200.5\n3,6\n", "row 3.*quotes"),
        ("id,loss\n1,5,25\n2,1,75\n", "row 2.*quotes"),
        ("id,loss,note\n1,5,\n2,1,200.5,\n3,6,\n", "row 3.*quotes"),
        ('id,loss,note\n1,5,"open\n2,6,x\n', "row 2.*quotes"),
        ("id,loss\n1,$5\n2,€6\n", "row 2.*row 3.*currency"),
        ("id,loss\n1,5\n2,6\nAverage,5.5\n", "row 4.*Average"),
        ("id,loss\n1,5\n2,6\n,11\n", "row 4.*total"),
        ("loss\nopen\n5\n6\n", "row 2.*'open'"),
        ("12o5\n5\n6\n", "row 1"),
        ("about 120\n5\n6\n", "row 1"),
        ("1200,5\n80,25\n", "no header"),
        ("paid,reserved\n1,2\n", "column=.*'paid', 'reserved'"),
        ("id,cost\n1,12k\n2,15k\n", "column="),
        ("nr schaden\n1 150\n2 250\n", "spaces"),
        ("\n\n", "empty"),
        (b"\xd0\xcf\x11\xe0", r"\.xls"),
        (b"PK\x03\x04broken", "workbook"),
    ],
)
def test_doubt_gets_a_message_not_a_guess(saved, text, message):
    with pytest.raises(ParseError, match=rf"losses\.csv: .*{message}"):
        read_losses(saved(text))


def test_bad_columns_and_paths(saved, tmp_path):
    with pytest.raises(ParseError, match="did you mean loss"):
        read_losses(saved(CLEAN), "los")
    with pytest.raises(ParseError, match="rename"):
        read_losses(saved("loss,Loss\n1,2\n"), "loss")
    with pytest.raises(ParseError, match="0 to 2"):
        read_losses(saved(CLEAN), 3)
    with pytest.raises(ParseError, match="cannot open"):
        read_losses(tmp_path / "absent.csv")
    with pytest.raises(ParseError, match="folder"):
        read_losses(tmp_path)
    with pytest.raises(ParameterError):
        read_losses(0)


def test_toml_array(saved):
    assert read_losses(saved("losses = [1_200.5, 80, 0.1]", "losses.toml")) == LOSSES


def test_workbooks(workbook):
    rows = [["Fire claims"], [], ["id", "Loss"], [1, 1200.5], [2, "80"], [3, 1 - 0.9]]
    assert read_losses(workbook(notes=[["see the next sheet"]], fire=rows), "loss") == LOSSES
    both = workbook(fire=rows, flood=[["loss"], [1.234]])
    assert read_losses(both, sheet="Flood") == [R(1234, 1000)]
    with pytest.raises(ParseError, match="sheet="):
        read_losses(both)


@pytest.mark.parametrize("cell", ["=A2*2", datetime.date(2024, 5, 12), True])
def test_workbook_cells_that_are_not_amounts(workbook, cell):
    with pytest.raises(ParseError, match="row 3"):
        read_losses(workbook(fire=[["loss"], [5], [cell], [6]]))
