"""A quick slice of the sweep. `python -m tests.sweep` runs the whole."""

import pytest

import symrisk as sr
from tests.sweep.judging import Wrong, agree, cases_of, judge


@pytest.mark.parametrize("seed", range(1, 6))
def test_random_models(seed):
    text, *queries = cases_of(seed)
    for query in queries:
        judge(*query)


def test_the_judge_sees_a_wrong_tenth_digit():
    right = sr.evaluate(sr.Gamma(2.5, rate=1).sf(3)).value
    with pytest.raises(Wrong):
        agree("a planted fault", right * (1 + 3e-9), right)
