"""A seed gives one result, whoever draws the chunks."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from sympy import Integral, Symbol, exp, oo

import symrisk as sr

x = Symbol("x")
S = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))
MODEL = sr.CramerLundberg(sr.Exponential(rate=1), rate=1, loading=0.2)
QUERIES = [
    (S.variance,),
    (S.TVaR, 0.99),
    (Integral(exp(-(x**2)), (x, 0, oo)),),
    (MODEL.ruin_probability, 1, 2),
]


def estimates(executor):
    return [sr.monte_carlo(*query, size=300_000, rng=5, executor=executor) for query in QUERIES]


@pytest.fixture(scope="module")
def alone():
    return estimates(None)


@pytest.mark.parametrize("workers", [1, 3])
def test_threads(workers, alone):
    class Counting(ThreadPoolExecutor):
        tasks = 0

        def submit(self, *args):
            self.tasks += 1
            return super().submit(*args)

    with Counting(workers) as pool:
        assert estimates(pool) == alone
    assert pool.tasks > len(QUERIES)


def test_a_process_pool(alone):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        assert estimates(pool) == alone
        with pytest.raises(sr.ParameterError, match="process pool"):
            sr.monte_carlo(lambda a: a, S, executor=pool)


def test_a_dask_cluster_on_loopback(alone):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **options
    ) as cluster:
        with distributed.Client(cluster) as client:
            assert estimates(client.get_executor()) == alone
