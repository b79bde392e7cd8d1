"""A quick slice of `python -m tests.sweep`, and faults planted for its judge."""

import itertools

import mpmath
import pytest

import symrisk as sr
from tests.sweep import oracle
from tests.sweep.consistency import Wrong, agree
from tests.sweep.drawing import Model
from tests.sweep.judging import FAULTS, KINDS, Limits, judge, kind_of, rows_of, typed_rows

pytest.importorskip("resource", reason="the sweep needs the timers of Unix")

TRUTH = oracle.Truth(0.25, 1e-12)


@pytest.mark.parametrize("kind", KINDS)
def test_a_random_model_of_each_kind(kind):
    seed = next(seed for seed in itertools.count(300) if kind_of(seed) == kind)
    rows = list(rows_of(seed, Limits(seconds=40, hang=120)))
    assert [row for row in rows if row.verdict in FAULTS] == []
    assert any(row.judged for row in rows)


def test_the_judge_sees_a_wrong_tenth_digit():
    right = sr.evaluate(sr.Gamma(2.5, rate=1).sf(3)).value
    with pytest.raises(Wrong):
        agree("a planted fault", right * (1 + 3e-9), right)


def raising(error):
    def work():
        raise error

    return work


@pytest.mark.parametrize(
    ("work", "truth", "verdict"),
    [
        (lambda: mpmath.mpf(0.25), TRUTH, "right"),
        (lambda: mpmath.mpf(0.25 + 1e-9), TRUTH, "wrong"),
        (lambda: mpmath.inf, TRUTH, "wrong"),
        (lambda: mpmath.nan, TRUTH, "wrong"),
        (lambda: mpmath.nan, None, "refused"),
        (lambda: mpmath.mpf(7), oracle.Truth(float("inf"), 0), "wrong"),
        (raising(sr.ParameterError("no law")), TRUTH, "wrong"),
        (raising(sr.ParameterError("no law")), None, "refused"),
        (raising(sr.PrecisionError("too long")), TRUTH, "refused"),
        (raising(sr.SymriskError("unexpected")), TRUTH, "crashed"),
        (raising(ValueError("from SymPy")), None, "crashed"),
    ],
)
def test_planted_answers(work, truth, verdict):
    assert judge("planted", work, Limits(), truth).verdict == verdict


def test_a_hang_in_building_counts():
    model = Model("sum(1 for _ in iter(int, 1))", [("X.mean()", {})], twin="Poisson(1)")
    rows = typed_rows(model, Limits(hang=0.05), lambda text: None)
    assert [row.verdict for row in rows] == ["hung"]


def test_a_constant_dropped_from_an_exponent_is_seen():
    hazard = "sr.from_hazard(R(1, 100)*exp(({})/10), x)"
    model = Model(hazard.format("x"), [("X.sf(20)", {})], twin=hazard.format("x - 65"))
    assert [row.verdict for row in typed_rows(model, Limits(), lambda text: None)] == ["wrong"]
