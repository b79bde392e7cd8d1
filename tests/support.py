"""Helpers that several test modules share."""

import mpmath

import symrisk as sr


def assert_digits(expr, expected, digits=30):
    """The expression has these significant digits. `expected` is text or an mpmath number."""
    got = sr.evaluate(expr, digits).value
    with mpmath.workdps(digits + 20):
        want = mpmath.mpf(expected)
        assert abs(got - want) <= abs(want) * mpmath.mpf(10) ** (1 - digits), (got, want)
