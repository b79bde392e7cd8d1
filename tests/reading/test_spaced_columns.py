import pytest

from symrisk import ParseError, read_losses


@pytest.fixture
def read(tmp_path):
    def read(rows, column=None, name="losses.txt"):
        path = tmp_path / name
        path.write_text(rows.replace("|", "\n") + "\n", encoding="utf-8")
        return read_losses(path, column)

    return read


@pytest.mark.parametrize(
    "rows",
    [
        "age loss|34 520|51 610",
        "Age Loss (EUR)|34 520|51 610",
        "age loss|34 520,00 €|51 610,00 €",
        "age loss|34\t520|51\t610",
        "age loss;|34 520;|51 610;",
        "age\xa0loss|34\xa0520|51\xa0610",
        "Fire claims 2024||# age loss|34 520|51 610",
        "age  claim amount|---  ---|34   520|51   610",
        'name loss|"Lee, K" 520|"Ann B" 610',
        '"Year" "Loss"|"1" 2011 520|"2" 2012 610',
        '"Year","Loss"|"1",2011,520|"2",2012,610',
        "   age  loss|0   34   520|1   51   610",
    ],
)
def test_columns_between_spaces(read, rows):
    assert read(rows) == [520, 610]


def test_the_column_that_is_asked_for_settles_it(read):
    rows = "alter schaden|34 520|51 610"
    assert read(rows, "schaden") == read(rows, 1) == read("34 520|51 610", 1) == [520, 610]
    assert read(rows, "alter schaden") == [34520, 51610]


@pytest.mark.parametrize(
    ("rows", "losses"),
    [
        ("loss|34 520|51 610", [34520, 51610]),
        ("claim amount|34 520|51 610", [34520, 51610]),
        ("Fire losses|1 200|7 000", [1200, 7000]),
        ("1 200|800|3 400", [1200, 800, 3400]),
        ("34\xa0520|51\xa0610", [34520, 51610]),
    ],
)
def test_spaces_that_group_thousands(read, rows, losses):
    assert read(rows) == losses


@pytest.mark.parametrize(
    ("rows", "column", "message"),
    [
        ("34 520|51 610", None, "row 1: '34 520' may be one number.*header.*semicolons"),
        ("alter schaden|34 520|51|28 875", None, "row 2.*column='alter schaden'"),
        ("loss|120 340 560|780 910 450", None, "row 2.*or 3 that spaces separate"),
        ("x|1 120|2 340|3 560|4 100", None, "row 2.*may be one number"),
        ("id loss|1 520 30|2 610 41", None, "row 1 has 2 but row 2 has 3"),
        ('"id","loss"|"1","520","30"', None, "row 2.*every column a name"),
        ("id loss|1 1 520|2 2 610", None, "row 1 has 2 but row 2 has 3"),
        ("age loss|34 520|51|28 875", None, "row 3 has 1"),
        ("age loss|34,52|51,61", None, "row 2.*one number or two"),
        ("age\tloss|34 520|51\t610", "age", "row 2 has too few cells"),
        ("id;loss|1;34   520", None, "row 2.*not a number"),
        ("year,USD|2011,500|2012,750", None, "column=.*'year', 'USD'"),
    ],
)
def test_doubt_is_refused(read, rows, column, message):
    with pytest.raises(ParseError, match=message):
        read(rows, column)


def test_thousands_in_a_toml_array(read):
    with pytest.raises(ParseError, match="line 2: 1,500 is two numbers"):
        read("# fire|losses = [1,500, 2,500]", name="losses.toml")
    assert read("losses = [100,200]", name="losses.toml") == [100, 200]
