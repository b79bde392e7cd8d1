import numpy as np
import pytest
from scipy import special, stats

import symrisk as sr

pytestmark = pytest.mark.filterwarnings("ignore::symrisk.ApproximationWarning")

WALD = stats.invgauss(2, scale=2)  # mean 4, shape 2


@pytest.mark.parametrize("size", [12, 400])
def test_coefficients_are_sample_means_and_the_order_is_the_best(size):
    data = np.append(WALD.rvs(size, random_state=1), [0, 0])
    values = [(-1) ** k * special.eval_laguerre(k, data / 6) * (data > 0) for k in range(16)]
    means, variances = np.mean(values, axis=1), np.var(values, axis=1, ddof=1) / len(data)
    signal = np.maximum(means**2 - variances, 0)
    errors = [variances[: k + 1].sum() + signal[k + 1 :].sum() for k in range(16)]
    fit = sr.laguerre_fit(data, shape=1, scale=6, max_order=15)
    assert fit.order == np.argmin(errors)
    assert [float(a) for a in fit.coefficients] == pytest.approx(means[: fit.order + 1])
    assert float(fit.squared_error()) == pytest.approx(min(errors), rel=1e-5)
    assert fit.pmf(0) * len(data) == 2


def test_the_estimator_converges():
    x = np.linspace(0.05, 30, 100)

    def error(size):
        fits = [sr.laguerre_fit(WALD.rvs(size, random_state=seed)) for seed in range(4)]
        return np.mean([(fit.pdf(x) - WALD.pdf(x)) ** 2 for fit in fits])

    small, middle, large = map(error, (10, 100, 1000))
    assert large < middle / 2 < small / 4


@pytest.mark.parametrize("data", [[0, 0], [3], [2, 2, 2], [0, 1e-9, 1e9], [1e-200, 3e-200]])
def test_the_estimator_takes_any_sample(data):
    fit = sr.laguerre_fit(data)
    assert float(fit.cdf(0)) == pytest.approx(np.mean(np.equal(data, 0)))
    assert float(fit.cdf(1e12)) == pytest.approx(1)


@pytest.mark.parametrize("data", [[], [1, -1], [1, np.nan], [[1, 2]], [[1], [2, 3]], "12"])
def test_bad_samples(data):
    with pytest.raises(sr.ParameterError):
        sr.laguerre_fit(data)


@pytest.fixture(scope="module")
def history():
    rng = np.random.default_rng(5)
    counts = rng.poisson(2, 300)
    return counts, rng.gamma(3, 1, counts.sum())


@pytest.mark.parametrize("method", ["parametric", "nonparametric", "semiparametric"])
def test_each_compound_estimator_is_near_the_truth(history, method):
    n = np.arange(1, 60)
    law = sr.compound_fit(*history, method).law
    for x in (2, 6, 12):
        truth = stats.poisson.pmf(n, 2) @ stats.gamma.sf(x, 3 * n)
        assert float(law.sf(x)) == pytest.approx(truth, abs=3 * np.sqrt(truth * (1 - truth) / 300))


def test_the_fits_solve_the_likelihood_equations(history):
    counts, claims = history
    fit = sr.compound_fit(counts, claims)
    shape = float(fit.claims.mean() ** 2 / fit.claims.variance())
    gap = np.log(claims.mean()) - np.log(claims).mean()
    assert np.log(shape) - special.digamma(shape) == pytest.approx(gap, rel=1e-8)
    assert fit.count.mean() * 300 == counts.sum()
    wide = np.random.default_rng(1).negative_binomial(2, 0.4, 300)
    count = sr.compound_fit(wide, claims, count="negative_binomial").count
    mean = float(count.mean())
    size = mean**2 / (float(count.variance()) - mean)
    scores = [
        stats.nbinom.logpmf(wide, r, r / (r + mean)).sum()
        for r in size * np.array([0.999, 1, 1.001])
    ]
    assert np.argmax(scores) == 1


def test_goodness_of_fit_tells_right_families_from_wrong(history):
    assert min(sr.compound_fit(*history).p_values().values()) > 0.05
    wrong = sr.compound_fit(*history, count="geometric", severity="exponential")
    assert max(wrong.p_values().values()) < 0.01


@pytest.mark.parametrize(
    ("counts", "claims", "options"),
    [
        ([1, 2], [1, 2], {"method": "nonparametric"}),
        ([1.5], [1, 2], {}),
        ([1, 1], [2, 2], {}),
        ([1, 1], [1, 2], {"count": "negative_binomial"}),
        ([1, 1], [1, 2], {"severity": "normal"}),
    ],
)
def test_bad_histories(counts, claims, options):
    with pytest.raises(sr.ParameterError):
        sr.compound_fit(counts, claims, **options)
