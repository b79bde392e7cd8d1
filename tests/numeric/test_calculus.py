import pickle

import mpmath
import pytest
import sympy as sp
from scipy import special
from sympy import Integral, Sum, exp, oo, pi, sqrt

import symrisk as sr
from symrisk.numeric.backends.arb_backend import ball_function, enclose
from symrisk.numeric.balls import accuracy
from symrisk.numeric.node import NumericNode
from symrisk.numeric.roots import solve_monotone
from symrisk.runtime.work import working_precision
from symrisk.symbolic.held import gamma
from symrisk.symbolic.special import GammaP

x, k = sp.symbols("x k")
R = sp.Rational


@pytest.mark.parametrize(
    ("expr", "expected"),
    [
        (Integral((1 + x) ** -1.05, (x, 0, oo)), 20),
        (Integral((1 - x) ** -0.9, (x, 0, 1)), 10),
        (Integral(abs(x - R(1, 3)), (x, 1, 0)), R(-5, 18)),
        (Integral(exp(-x / 10**12), (x, 0, oo)), 10**12),
        (Integral(exp(-x) + exp(-((x - 1000) ** 2)), (x, 0, oo)), 1 + sqrt(pi)),
        (Integral(1 + exp(-(10**8) * (x - R(1, 3)) ** 2), (x, 0, 1)), 1 + sqrt(pi) / 10**4),
        (Integral(exp(-x) + x**5000 * exp(-x) / gamma(5001), (x, 0, oo)), 2),
        (Integral(sp.floor(x), (x, 0, R(9, 2))), 8),
        (Sum(1 / k**2, (k, 1, oo)), pi**2 / 6),
        (Sum((-1) ** k / k, (k, 1, oo)), -sp.log(2)),
        (Sum(2**-k + exp(-1000) * 1000**k / sp.factorial(k), (k, 0, oo)), 3),
    ],
)
def test_integrals_and_sums(expr, expected):
    result = sr.evaluate(expr, 20)
    assert abs(sp.Float(result.value, 30) / sp.N(expected, 30) - 1) < 1e-20
    assert result.certified != (expr.has(sp.Float) or expr.has((-1) ** k))


@pytest.mark.parametrize(
    "expr",
    [
        Integral(1 / (1 + x), (x, 0, oo)),
        Integral(1 / x**2, (x, -1, 1)),
        Integral(x, (x, -oo, oo)),
        Sum(1 / k, (k, 1, oo)),
        Sum((-1) ** k, (k, 1, oo)),
    ],
)
def test_divergence_is_refused(expr):
    with pytest.raises(sr.PrecisionError):
        sr.evaluate(expr, 10)


@pytest.mark.parametrize(
    ("f", "level", "ends", "rising", "root"),
    [
        (x**3, -8, (-oo, oo), True, -2),
        (exp(-x), R(1, 10**1000), (0, oo), False, 1000 * sp.log(10)),
        (x ** R(1, 100), R(1, 10**10), (0, 1), True, R(1, 10**1000)),
        (sp.Piecewise((x / 10, x < 3), (1, True)), R(1, 2), (0, oo), True, 3),
    ],
)
def test_root_is_enclosed(f, level, ends, rising, root):
    with working_precision(150):
        ball = solve_monotone(ball_function([x], f), sp.S(level), *map(sp.S, ends), rising=rising)
    with working_precision(300):
        assert ball.contains(enclose(sp.S(root)))
    assert accuracy(ball) > 110


class Inverse(NumericNode):
    def _enclose(self, level):
        return solve_monotone(ball_function([x], self.args[0].expr), level, sp.S.Zero, oo)


def test_open_node():
    p = sp.Symbol("p")
    node = pickle.loads(pickle.dumps(Inverse(sp.Lambda(x, GammaP(R(5, 2), x)), p)))
    with mpmath.workdps(50):
        expected = mpmath.findroot(lambda t: 100 * mpmath.gammainc(2.5, t, regularized=True) - 1, 7)
        assert abs(node.subs(p, 0.99).n(40) - expected) < 1e-38
    assert sr.evaluate(node.subs(p, 0.99)).certified
    for backend in ("numpy", "mpmath", "arb"):
        value = sr.lambdify(p, node, backend)(0.5)
        assert float(value) == pytest.approx(special.gammaincinv(2.5, 0.5), rel=1e-13)
