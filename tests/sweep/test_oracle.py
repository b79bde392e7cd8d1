"""The oracle is independent, right on known values, and abstains where it cannot know."""

import ast
import math
from pathlib import Path

import pytest

from tests.sweep import oracle

RUIN = "CramerLundberg({}, rate=1, premium=1.1).ruin_probability({})"
KNOWN = [
    ("Pareto(2.5, 1e6).TVaR(0.99)", 1e6 * (0.01**-0.4 * 2.5 / 1.5 - 1)),
    ("Pareto(1.1, 3).mean()", 30),
    ("Pareto(2, 3).variance()", math.inf),
    ("Exponential(rate=1).sf(40)", math.exp(-40)),
    ("Poisson(3).pmf(2)", 4.5 * math.exp(-3)),
    ("PoissonInverseGaussian(2, 4).variance()", 4),
    ("PhaseType([1, 0], [[-1, 1], [0, -2]]).mean()", 1.5),
    ("limited(Exponential(rate=1), 2).VaR(0.9)", 2),
    ("minimum([Uniform(0, 60), Uniform(0, 40)]).mean()", 140 / 9),
    ("(Exponential(rate=1) + Exponential(rate=2)).sf(3)", 2 * math.exp(-3) - math.exp(-6)),
    ("compound(Geometric(p=0.25), Exponential(rate=1)).sf(4)", 0.75 / math.e),
    ("compound(Geometric(p=0.25), Weibull(1, scale=1)).sf(4)", 0.75 / math.e),
    ("from_hazard(0.01*1.1**(x - 65)*0.99**x, x).sf(65)", 0.9410200985729),
    ("from_hazard(Piecewise((0.002, x < 40), (0.00005*1.1**x, True)), x).sf(65)", 0.7308794213303),
    ("from_pdf(6*x*(1 - x), x, support=(0, 1)).TVaR(0.9)", 0.871916225916099),
    ("from_sf(0.8*exp(-x/50), x).VaR(0.6)", 50 * math.log(2)),
    ("from_mean_excess(x + 1, x).sf(3)", 1 / 16),
    ("from_pmf(k/10, k, support=(1, 4)).mean()", 3),
    ("transform(Exponential(rate=1), exp(-x), x).stop_loss(0.4)", 0.18),
    ("Uniform(0, 1e6).expect(exp(-((x - 3e5)/100)**2), x)", math.sqrt(math.pi) * 1e-4),
    ("measures.ProportionalHazard(1.5)(Pareto(4, 10))", 6),
    ("measures.Wang(0.5)(LogNormal(7, 0.8))", math.exp(7 + 0.4 + 0.32)),
    ("measures.Esscher(0.5)(Gamma(3, rate=2))", 2),
    ("stochastic_order(Poisson(501), Poisson(500))", 0),
    ("CramerLundberg(Pareto(2, 1), loading=0.1).ruin_probability(10)", 0.627127949589354),
    ("CramerLundberg(Exponential(rate=1), premium=2).adjustment_coefficient()", 0.5),
    (RUIN.format("Exponential(rate=1)", "10, horizon=10"), 0.03190302409049185),
    (RUIN.format("Weibull(1, scale=1)", "10, horizon=10"), 0.03190302409049185),
    (RUIN.format("Gamma(2500, rate=2500)", "10, horizon=100"), 0.09806183883),
    (
        "SparreAndersen(Exponential(rate=1), waits=Gamma(3000, rate=3000), premium=1.1)"
        ".ruin_probability(10, horizon=60.25)",
        0.067325009148,
    ),
    ("RenewalProcess(Erlang(2, rate=1)).mean(3)", 1.25 + math.exp(-6) / 4),
    ("PoissonProcess(2*t, t).arrival(2).sf(1.5)", 3.25 * math.exp(-2.25)),
    ("MixedPoissonProcess(Gamma(5, rate=2.5)).count(9, 10, given=41).mean()", 4),
    ("ClaytonCopula(2).cdf([0.3, 0.6])", (0.3**-2 + 0.6**-2 - 1) ** -0.5),
    ("GaussianCopula(0.5).cdf([0.5, 0.5])", 1 / 3),
    ("total(independent([Exponential(rate=1), Exponential(rate=1)])).sf(2)", 3 * math.exp(-2)),
]


@pytest.mark.parametrize(("text", "value"), KNOWN)
def test_known_values(text, value):
    truth = oracle.truth_of(text)
    assert truth.value == pytest.approx(value, abs=truth.error, rel=1e-10)
    assert truth.error <= 1e-7 * abs(value)


@pytest.mark.parametrize(
    "text",
    [
        "Discrete([0, 10, 20], [0.7, 0.1, 0.2]).VaR(0.8)",
        "Normal(0, 1).sf(100)",
        "Normal(0, 1).skewness()",
        "from_pdf(x, x, support=(0, 2)).mean()",
        "twin(Exponential(rate=1), 'laplace', 2/(2 + s), [1]).mean()",
        "stochastic_order(Poisson(2), Poisson(3))",
        "Exponential(rate=1).cf(1)",
    ],
)
def test_it_abstains(text):
    with pytest.raises(oracle.Abstain):
        oracle.truth_of(text)


def test_it_imports_neither_symrisk_nor_sympy():
    allowed = ("numpy", "scipy", "tests.sweep.oracle")
    standard = {"contextlib", "dataclasses", "fractions", "functools", "itertools", "math"}
    imported = set()
    for path in Path(oracle.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add("." * node.level + (node.module or ""))
    assert "numpy" in imported
    assert {name for name in imported if not name.startswith(allowed)} <= standard | {
        "operator",
        "types",
    }
