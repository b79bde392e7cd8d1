import mpmath
import numpy as np
import pytest
import sympy as sp

import symrisk as sr
from symrisk.symbolic.special import BetaI, ExpInt, GammaP, GammaQ, NormalCdf, NormalQuantile

x = sp.Symbol("x")
R = sp.Rational

# Each has a point at which plain doubles, or SciPy, hold fewer than 12 digits.
HARD = [
    (1 - x, lambda t: 1 - t, ["0.5", "0.999999999"]),
    (sp.exp(x) - 1 - x, lambda t: mpmath.expm1(t) - t, ["1e-9", "2"]),
    (sp.sqrt(x**3 + x**4), lambda t: mpmath.sqrt(t**3 + t**4), ["3e-107", "1e200"]),
    (x**200 * sp.exp(-x), lambda t: t**200 * mpmath.exp(-t), ["2", "1000"]),
    (GammaQ(8235, x), lambda t: mpmath.gammainc(8235, t, regularized=True), ["11906", "8200"]),
    (GammaP(2556, x), lambda t: mpmath.gammainc(2556, 0, t, regularized=True), ["1389"]),
    (1 - NormalCdf(x), lambda t: mpmath.ncdf(-t), ["-1", "30.1"]),
    (NormalQuantile(x), lambda t: mpmath.sqrt(2) * mpmath.erfinv(2 * t - 1), ["0.9999999999"]),
    (sp.binomial(x, 25), lambda t: mpmath.binomial(t, 25), ["30", "14917091"]),
    (ExpInt(R(5, 2), x), lambda t: mpmath.expint(2.5, t), ["0.1", "600"]),
    (sp.log(sp.erf(x)), lambda t: mpmath.log1p(-mpmath.erfc(t)), ["1", "20"]),
    (
        BetaI(18, 8656722, x),
        lambda t: (
            1
            - sum(mpmath.binomial(8656739, k) * t**k * (1 - t) ** (8656739 - k) for k in range(18))
        ),
        ["2.96e-6"],
    ),
]


@pytest.mark.parametrize(("expr", "truth", "points"), HARD)
def test_each_back_end_has_its_digits(expr, truth, points):
    in_floats = sr.lambdify(x, expr, "numpy")([float(point) for point in points])
    for point, double in zip(points, in_floats, strict=True):
        with mpmath.workdps(60):
            expected = truth(mpmath.mpf(point))
        assert double == pytest.approx(float(expected), rel=1e-12, abs=0)
        for backend in ("mpmath", "arb"):
            value = sr.lambdify(x, expr, backend)(float(point))
            assert float(value) == pytest.approx(float(expected), rel=1e-15, abs=0)
            assert abs(sr.evaluate(expr.subs(x, R(point)), 30, backend).value - expected) < (
                1e-30 * abs(expected)
            )


@pytest.mark.parametrize(
    ("expr", "spread"),
    [(GammaP(R(7001, 3), 3000 * x), 0.5), (sp.log(1 + x) / x - 1, 8), (NormalCdf(-x), 1)],
)
def test_doubles_agree_with_balls_at_random_points(expr, spread):
    points = np.exp(np.random.default_rng(1).normal(0, spread, 60))
    in_balls = sr.lambdify(x, expr, "arb")
    expected = [float(in_balls(point)) for point in points]
    np.testing.assert_allclose(sr.lambdify(x, expr)(points), expected, rtol=1e-12, atol=1e-310)


def test_complex_doubles():
    z = -0.9999977104947183 - 1.1703694375934635e-05j
    expected = mpmath.log(mpmath.mpc("2.2895052817e-6", "-1.1703694375934635e-05"))
    assert sr.lambdify(x, sp.log(1 + x))(z) == pytest.approx(complex(expected), rel=1e-12)


@pytest.mark.parametrize("backend", ["numpy", "mpmath", "arb"])
def test_rounding_noise_does_not_decide_a_tie(backend):
    step = sr.lambdify(x, sp.Piecewise((0, x <= R(3, 10)), (1, True)), backend)
    assert [float(step(t)) for t in (0.3, 0.1 + 0.2, 0.3000001)] == [0, 0, 1]
    assert float(sr.lambdify(x, sp.floor(x), backend)(0.3 / 0.1)) == 3


def test_arrays_broadcast_and_keep_nan():
    y = sp.Symbol("y")
    values = sr.lambdify([x, y], x * y)([[1], [np.nan]], [2, 3])
    np.testing.assert_array_equal(values, [[2, 3], [np.nan, np.nan]])


def test_too_many_digits_for_doubles_are_refused():
    with pytest.raises(sr.PrecisionError) as refusal:
        sr.evaluate(sp.exp(1), 20, "numpy")
    assert refusal.value.digits >= 12


@pytest.mark.parametrize(
    "call",
    [
        lambda: sr.evaluate(x),
        lambda: sr.evaluate("1"),
        lambda: sr.evaluate(1, digits=0),
        lambda: sr.evaluate(1, backend="fast"),
        lambda: sr.lambdify([], x),
        lambda: sr.lambdify(x, x)("a"),
    ],
)
def test_bad_input(call):
    with pytest.raises(sr.ParameterError):
        call()
