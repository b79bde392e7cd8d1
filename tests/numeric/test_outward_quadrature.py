"""The error of Fejer's panels holds on steps, kinks and slow tails that they are not told of."""

from itertools import count

import numpy as np
import pytest
from flint import arb

from symrisk.numeric.balls import accuracy
from symrisk.numeric.outward_quadrature import integrate_outward
from symrisk.runtime.work import new_ledger, working_precision


def outward(f, edges):
    def batch(points, allowed):
        return [f(x) for x in points]

    return integrate_outward(batch, map(arb, edges), arb(1), lambda low, high: [])


@pytest.mark.parametrize("order", [0, 1, 2, 0.5])
def test_a_hidden_kink_is_within_the_error(order):
    places = [*np.random.default_rng(1).uniform(1, 2, 6), 1 + 1e-7, 1.5 - 1e-6]
    with working_precision(62), new_ledger():
        for place in map(arb, places):
            value = outward(lambda x, at=place: 1 + ((x - at) ** order if x > at else 0), [1, 2])
            assert value.overlaps(1 + (2 - place) ** (order + 1) / (order + 1))
            assert accuracy(value) > 38


@pytest.mark.parametrize(("base", "power"), [(2, -1.5), (2, -4), (0.5, -0.5)])
def test_what_a_walk_leaves_out_is_within_the_error(base, power):
    with working_precision(62), new_ledger():
        value = outward(lambda x: x**power, (base**k for k in count()))
        assert value.overlaps(1 / abs(arb(power) + 1))
        assert accuracy(value) > 38


@pytest.mark.parametrize(
    "term",
    [lambda k: 1 / (1 + k / 300), lambda k: 1 / (1 + k // 2), lambda k: arb(1 + (k > 1234))],
    ids=["smooth", "rippled", "a step"],
)
@pytest.mark.parametrize("edges", [(1000, 3000), (3000, 1000)])
def test_a_sum_over_cells_is_the_plain_sum(term, edges):
    def batch(points, allowed):
        return [arb(term(int(x.floor().unique_fmpz()))) for x in points]

    with working_precision(62), new_ledger():
        value = integrate_outward(
            batch, map(arb, edges), arb(1), lambda a, b: [], arb(0), in_cells=True
        )
        assert float(value) == pytest.approx(sum(float(term(k)) for k in range(1000, 3000)), 1e-12)
        assert accuracy(value) > 38
