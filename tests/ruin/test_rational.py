import pickle

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from scipy import integrate, stats

import symrisk as sr
from symrisk.symbolic.rational import Residues, inverse_laplace

s, x, a, b, c = sp.symbols("s x a b c", positive=True)


def by_talbot(transform, point):
    with mp.workdps(50):
        return mp.invertlaplace(sp.lambdify(s, transform, "mpmath"), point, method="talbot")


@pytest.mark.parametrize(
    "transform",
    [
        1 / ((s + 1) ** 2 + 4) ** 2,
        (s + 2) / (s**2 + 3 * s + 1) ** 3,
        1 / (s * (s**3 + 2 * s + 1) ** 2),
        1 / (s**3 + sp.sqrt(2) * s + 1),
        1 / (s**3 + sp.pi * s + 1) ** 2,
        1 / ((s + sp.sqrt(2)) * (s + 1)),
        1 / ((1 + s) ** 50 - sp.Rational(1, 2)),
    ],
)
def test_numbers_agree_with_a_contour_integral(transform):
    f, truth = inverse_laplace(transform, s, x), by_talbot(transform, 7)
    result = sr.evaluate(f.subs(x, 7), 25)
    assert result.certified
    assert abs(result.value - truth) < 1e-24 * abs(truth)
    assert sr.lambdify(x, f)(np.array([7.0]))[0] == pytest.approx(float(truth), rel=1e-12, abs=0)


@pytest.mark.parametrize("values", [(2, 2, 2), (2, 1, 2), (1, 2, 3), (3, 1, 1), (3, 2, 1)])
@pytest.mark.parametrize(
    "transform",
    [
        1 / ((s + a) * (s + b) * (s + c)),
        1 / ((s**2 + a * s + b) * (s + c)),
        1 / (s**3 + a * s**2 + a * s + c),
    ],
)
def test_symbolic_poles_may_coincide_after_subs(transform, values):
    numbers = dict(zip((a, b, c), values, strict=True))
    value = sr.evaluate(inverse_laplace(transform, s, x).subs(numbers).subs(x, 2), 20).value
    assert abs(value - by_talbot(transform.subs(numbers), 2)) < 1e-19


def test_other_or_huge_transforms_give_none():
    for transform in (1 / sp.sqrt(s), (1 + s) ** -(10**6), 1 / (s + sp.exp(-s)), sp.exp(-(s**2))):
        assert inverse_laplace(transform, s, x) is None


def test_the_node_differentiates_prints_and_pickles():
    transform = 1 / (s**3 + 2 * s + 1)
    f = inverse_laplace(transform, s, x)
    assert isinstance(f, Residues)
    assert pickle.loads(pickle.dumps(f)) == f
    assert "Res" in sp.latex(f)
    assert f.subs(x, 0) == 0
    assert abs(sr.evaluate(f.diff(x).subs(x, 1)).value - by_talbot(s * transform, 1)) < 1e-25


def test_hypoexponential_sum():
    law = sr.Exponential(rate=a) + sr.Exponential(rate=b)
    assert law.sf(x).subs({a: 1, b: 2}) == 2 * sp.exp(-x) - sp.exp(-2 * x)
    assert law.sf(x).subs({a: 1, b: 1}).expand() == ((1 + x) * sp.exp(-x)).expand()


def test_sum_of_uniforms():
    law, peer = sr.iid_sum(sr.Uniform(-1, 0), 7), stats.irwinhall(7, loc=-7)
    points = np.array([-6.5, -4, -3.25, -0.5])
    for name in ("cdf", "sf", "pdf"):
        assert getattr(law, name)(points) == pytest.approx(getattr(peer, name)(points), rel=1e-9)
    excess = integrate.quad(lambda y: 2 * (y + 3) * peer.sf(y), -3, 0, points=[-2, -1])[0]
    assert float(law.stop_loss(-3, order=2)) == pytest.approx(excess)
    assert law.limited_mean(-3) + law.stop_loss(-3) == sp.Rational(-7, 2)


def test_negative_binomial_sum_of_erlangs():
    law = sr.compound(sr.NegativeBinomial(3, p=0.5), sr.Erlang(2, rate=1))
    counts = np.arange(1, 200)

    def sf(y):
        return stats.nbinom.pmf(counts, 3, 0.5) @ stats.gamma.sf(y, 2 * counts)

    assert not law.sf(x).has(sr.Distribution)
    assert float(law.sf(5)) == pytest.approx(sf(5), rel=1e-12)
    square = integrate.quad(lambda y: 2 * y * sf(y), 0, 5)[0]
    assert float(law.limited_mean(5, order=2)) == pytest.approx(square)
