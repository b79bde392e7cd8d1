"""Every SymPy function and node of the package, under SymPy's own tools."""

import importlib
import pickle
import pkgutil

import mpmath as mp
import numpy as np
import pytest
import sympy as sp
from sympy import Rational as R
from sympy import oo

import symrisk as sr
from symrisk.measures.distortions import Wang
from symrisk.numeric.node import NumericNode
from symrisk.symbolic.asymptotic import Remainder
from symrisk.symbolic.computed import Computed, DerivativeAt
from symrisk.symbolic.held import ExactFunction
from symrisk.symbolic.special import SpecialFunction

a, x, y = sp.symbols("a x y", positive=True)


def _discovered() -> dict[str, type]:
    for module in pkgutil.walk_packages(sr.__path__, "symrisk."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    found, pending = {}, [sp.Expr]
    while pending:
        for kind in pending.pop().__subclasses__():
            pending.append(kind)
            if str(kind.__module__).startswith("symrisk.") and not issubclass(kind, sp.Symbol):
                found[kind.__name__] = kind
    return found


KINDS = _discovered()

#: Each special function at a parameter and a point, its value in mpmath, and its singular points.
SPECIAL = {
    "NormalCdf": (lambda a, x: (x / a,), lambda a, x: mp.ncdf(x / a), [oo, -oo]),
    "NormalQuantile": (
        lambda a, x: (x / a,),
        lambda a, x: mp.sqrt(2) * mp.erfinv(2 * x / a - 1),
        [],
    ),
    "GammaQ": (
        lambda a, x: (a, x),
        lambda a, x: mp.gammainc(a, x, mp.inf, regularized=True),
        [0, oo],
    ),
    "GammaP": (lambda a, x: (a, x), lambda a, x: mp.gammainc(a, 0, x, regularized=True), [0, oo]),
    "BetaI": (
        lambda a, x: (a, a + R(1, 2), x),
        lambda a, x: mp.betainc(a, a + 0.5, 0, x, regularized=True),
        [0, 1],
    ),
    "IncompleteBeta": (
        lambda a, x: (R(5, 2), -a, x),
        lambda a, x: mp.betainc(2.5, -a, 0, x),
        [0, 1],
    ),
    "ExpInt": (lambda a, x: (a, x), mp.expint, [0, oo]),
    "TricomiU": (lambda a, x: (R(3, 2), -a, x), lambda a, x: mp.hyperu(1.5, -a, x), [0, oo]),
    "ScaledLambert": (lambda a, x: (a, x, 0), lambda a, x: mp.lambertw(a * mp.exp(x)), []),
}
SHAPE, POINT = R(7, 3), R(2, 5)

#: A held function, and SymPy's spelling of it.
HELD = {
    "HeldPower": ((1 + x, 300), (1 + x) ** 300),
    "HeldExp": ((-2 * x,), sp.exp(-2 * x)),
    "HeldGamma": ((x + 1,), sp.gamma(x + 1)),
    "HeldDifference": ((1 - sp.exp(-x),), 1 - sp.exp(-x)),
    "_Greater": ((x, 1), sp.Max(x, 1)),
    "_Lesser": ((x, 1), sp.Min(x, 1)),
}


def _node_arguments() -> dict[str, tuple]:
    law = sr.compound(sr.Poisson(a), sr.Gamma(R(5, 2), rate=1))
    vector, model = sr.GaussianCopula(1 / (1 + a)), sr.CramerLundberg(law, rate=1, premium=99)
    rows = sp.Tuple((1, 1 / (1 + a)), (1 / (1 + a), 1))
    by_arguments = {
        "Cdf Sf Pdf Pmf Quantile RightQuantile Laplace Pgf Coefficient Head _Mass": (law, x),
        "StopLoss LimitedMoment RenewalMoment": (law, 1, x),
        "SquaredError": (law,),
        "Expectation": (law, sp.Lambda(y, sp.sqrt(y)), 0, x),
        "Distorted": (Wang(R(1, 2)), law),
        "JointCdf JointSf JointPdf JointPmf JointLaplace JointPgf ProductMoment": (vector, x, 2),
        "Covariance Weight": (vector, 0, 1),
        "MeanAbove MeanAt": (vector, 0, x),
        "Interior": (vector, 1, x, 2),
        "Spearman Kendall": (vector,),
        "TurningTotal": (vector, 0),
        "FiniteRuin": (model, x, 2),
        "LundbergFactor": (model, 1),
        "Debye": (1, a * x),
        "StudentCdf StudentQuantile": (a, x),
        "_NormalScore": (a * x,),
        "Orthant": (oo, rows, x, 2),
        "Root": (sp.Lambda(y, y * sp.exp(a * y)), 0, oo, x),
        "OpenIntegral": (sp.Lambda(y, y ** (a * y)), 0, x),
        "Residues": (sp.Tuple(1), sp.Tuple(1, a, 3, 1), x),
    }
    return {name: args for names, args in by_arguments.items() for name in names.split()}


NODES = {name: KINDS[name]._raw(*map(sp.S, args)) for name, args in _node_arguments().items()}
NODES["DerivativeAt"] = KINDS["GammaQ"](a, x).diff(a)
FUNCTIONS = {name: KINDS[name](*row[0](a, x)) for name, row in SPECIAL.items()}
ALL = NODES | FUNCTIONS


def test_none_is_left_out():
    bases = {name for name, kind in KINDS.items() if kind.__subclasses__()}
    # These live inside one limit or one compilation; a mark has tests of its own.
    passing = {name for name, kind in KINDS.items() if issubclass(kind, Remainder)}
    passing |= {"Expm1", "Log1p", "_BetaAndRest", "GammaProduct", "Estimated"}
    assert set(KINDS) - bases - passing <= {*ALL, *HELD}
    assert all(isinstance(node, Computed) for node in NODES.values())
    assert all(isinstance(function, SpecialFunction) for function in FUNCTIONS.values())
    assert all(issubclass(KINDS[name], ExactFunction) for name in HELD)


@pytest.mark.parametrize("name", ALL)
def test_is_never_taken_for_a_constant(name):
    expr = ALL[name]
    for symbol in expr.free_symbols:
        with pytest.raises(NotImplementedError):
            sp.solve(expr - R(1, 3), symbol)
        assert isinstance(sp.solveset(expr - R(1, 3), symbol, sp.S.Reals), sp.ConditionSet)
        slope = expr.diff(symbol)
        assert slope != 0
        assert not slope.xreplace(dict.fromkeys(slope.atoms(DerivativeAt), y)).has(sp.Derivative)
        for point in (0, oo) if isinstance(expr, NumericNode) else ():
            found = sp.limit(expr / symbol, symbol, point)
            assert isinstance(found, sp.Limit) or not found.has(symbol)
    if isinstance(expr, NumericNode) and name != "Debye":  # no rate in a parameter is known
        assert isinstance(sp.limit(expr / a, a, oo), sp.Limit)


@pytest.mark.parametrize("name", ALL)
def test_prints_and_survives(name):
    expr = ALL[name]
    for shown in (expr**2, expr.diff(a) ** 2):
        assert all("a" in text and "2" in text for text in (str(shown), sp.pretty(shown)))
        assert sp.latex(shown).count("{") == sp.latex(shown).count("}") > 0
        assert pickle.loads(pickle.dumps(shown)) == shown
    assert expr.doit() == expr and expr.rewrite("tractable") == expr
    for module in (None, "scipy", "numpy", "math", "mpmath"):
        f = sp.lambdify([a, x], expr, module)
        assert set(f.__code__.co_names) <= set(f.__globals__)


def _exactly(number):
    return mp.mpf(number.p) / number.q


@pytest.mark.parametrize("name", SPECIAL)
def test_values_and_derivatives(name):
    f, truth = FUNCTIONS[name], SPECIAL[name][1]
    with mp.workdps(30):
        at = _exactly(SHAPE), _exactly(POINT)
        for orders in ((1, 0), (0, 1), (2, 0), (1, 1), (0, 2)):
            slope = f.diff((a, orders[0]), (x, orders[1])).subs({a: SHAPE, x: POINT})
            assert float(slope) == pytest.approx(float(mp.diff(truth, at, orders)), rel=1e-13)
        assert mp.almosteq(sp.lambdify([a, x], f, "mpmath")(*at), truth(*at), 1e-27)
        value = pytest.approx(float(truth(*at)), rel=1e-11)
    for module in (None, "scipy", "numpy", "math"):
        assert sp.lambdify([a, x], f, module)(7 / 3, 0.4) == value
    assert sp.lambdify([a, x], f)(7 / 3, np.array([0.1, 0.4]))[1] == value


_SERIES = [(name, SHAPE, end) for name, row in SPECIAL.items() for end in (POINT, *row[2])]
_SERIES += [("ExpInt", 1, 0), ("ExpInt", 3, 0), ("IncompleteBeta", 0, 1), ("IncompleteBeta", 2, 1)]


@pytest.mark.parametrize(("name", "shape", "end"), _SERIES)
def test_series(name, shape, end):
    """What the terms leave out is of the size of the O term."""
    z, end = sp.Symbol("z"), sp.S(end)
    side = -1 if end == 1 else 1
    series = sp.series(FUNCTIONS[name].subs({a: shape, x: z}), z, end, 4, "+" if side > 0 else "-")
    point = 60 * sp.sign(end) if end.is_infinite else end + side * R(1, 10**5)
    with mp.workdps(200):
        truth = SPECIAL[name][1](_exactly(sp.S(shape)), _exactly(point))
        error = abs(mp.mpf(series.removeO().subs(z, point).evalf(200)) - truth)
        assert error < 1000 * abs(mp.mpf(series.getO().expr.subs(z, point).evalf(30)))


@pytest.mark.parametrize("name", HELD)
def test_held_functions_are_their_spellings(name):
    args, plain = HELD[name]
    held = KINDS[name](*args, evaluate=False)
    for point in (0, 2, oo):
        assert sp.limit(held / plain, x, point) == 1
    assert (
        sp.simplify(sp.series(held, x, 2, 2).removeO() - sp.series(plain, x, 2, 2).removeO()) == 0
    )
    assert float(held.diff(x).subs(x, 2)) == pytest.approx(float(plain.diff(x).subs(x, 2)))
    for module in (None, "numpy", "math", "mpmath"):
        assert sp.lambdify(x, held, module)(2.0) == pytest.approx(float(plain.subs(x, 2)))
