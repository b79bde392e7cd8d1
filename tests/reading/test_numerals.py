import pytest
from sympy import Rational as R
from sympy import oo

from symrisk import LimitError, ParameterError, ParseError
from symrisk.reading.numerals import match_number, read_number


@pytest.mark.parametrize(
    ("text", "value", "digits", "last_place"),
    [
        ("933.33", R(93333, 100), 5, R(1, 100)),
        ("933,33", R(93333, 100), 5, R(1, 100)),
        ("1 234,5", R(12345, 10), 5, R(1, 10)),
        ("1\u202f234,5", R(12345, 10), 5, R(1, 10)),
        ("1'234.50", R(12345, 10), 6, R(1, 100)),
        ("1.234,5 €", R(12345, 10), 5, R(1, 10)),
        ("-$1,234.5", R(-12345, 10), 5, R(1, 10)),
        ("$1,234", 1234, 4, 1),
        ("1,234,567", 1234567, 7, 1),
        ("12,34,567", 1234567, 7, 1),
        ("0,234", R(234, 1000), 3, R(1, 1000)),
        ("1234,567", R(1234567, 1000), 7, R(1, 1000)),
        ("1.234", R(1234, 1000), 4, R(1, 1000)),
        ("34.56%", R(3456, 10000), 4, R(1, 10000)),
        ("2,5 ‰", R(25, 10000), 2, R(1, 10000)),
        ("1.2e-3", R(12, 10000), 2, R(1, 10000)),
        ("1,234E+03", 1234, 4, 1),
        ("1.20 × 10⁻³", R(12, 10000), 3, R(1, 100000)),
        ("−0.050", R(-1, 20), 2, R(1, 1000)),
        (" .5 ", R(1, 2), 1, R(1, 10)),
        ("1200", 1200, 4, 1),
        ("0.00", 0, 0, R(1, 100)),
        ("0." + "3" * 60, R(10**60 // 3, 10**60), 60, R(1, 10**60)),
    ],
)
def test_decimals_keep_their_typed_precision(text, value, digits, last_place):
    number = read_number(text)
    assert (number.value, number.digits, number.last_place) == (value, digits, last_place)
    assert not number.is_exact


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2800/3", R(2800, 3)),
        ("2 800 / 3", R(2800, 3)),
        ("933 1/3", R(2800, 3)),
        ("-1 1/2", R(-3, 2)),
        ("1/1,05", R(20, 21)),
        ("∞", oo),
        ("-inf", -oo),
    ],
)
def test_fractions_and_infinity_are_exact(text, value):
    number = read_number(text)
    assert number.value == value and number.is_exact


@pytest.mark.parametrize("text", ["1,234", "-12,500", "1.234 €", "34,567%", "1 100/300", "1/2%"])
def test_ambiguous_numbers_are_refused(text):
    with pytest.raises(ParseError, match="ambiguous"):
        read_number(text)


def test_a_known_decimal_mark_settles_ambiguity():
    assert read_number("1,234", decimal=",").value == R(1234, 1000)
    assert read_number("1,234", decimal=".").value == 1234
    with pytest.raises(ParameterError):
        read_number("1", decimal=";")


@pytest.mark.parametrize("text", ["", "1,2,3", "12 34", "1.2.3", "1/0", "nan", "--1", "2²", None])
def test_malformed_numbers_are_refused(text):
    with pytest.raises(ParseError):
        read_number(text)


@pytest.mark.parametrize("text", ["1e999999999", "1e" + "9" * 3000, "9" * 100_000])
def test_vast_numbers_are_refused(text):
    with pytest.raises(LimitError):
        read_number(text)


@pytest.mark.parametrize("text", ["2e", "1/2*10^3", "1-2", "ln 2"])
def test_formulas_are_not_numbers(text):
    assert match_number(text) is None
