import io
import sys

import numpy as np
import pytest
import sympy as sp
from scipy import stats

import symrisk as sr
from symrisk.cli import main

Figure = pytest.importorskip("matplotlib.figure").Figure

MODEL = sr.CramerLundberg(sr.Exponential(rate=1), rate=1, premium=2)
LAYER = sr.layer(sr.Exponential(rate=1), 1, 2)


def draw(*args, **options):
    ax = Figure().subplots()
    assert sr.plot(*args, ax=ax, **options) is ax
    return ax


def points(ax, index=0):
    return ax.lines[index].get_xydata().T


def dots(ax, index):
    return ax.lines[index].get_xydata()


@pytest.mark.parametrize(
    ("method", "truth"),
    [
        ("cdf", stats.lomax(3).cdf),
        ("sf", stats.lomax(3).sf),
        ("pdf", stats.lomax(3).pdf),
        ("VaR", stats.lomax(3).ppf),
        ("TVaR", lambda p: 1.5 * (1 - p) ** (-1 / 3) - 1),
        ("hazard", lambda x: 3 / (1 + x)),
        ("mean_excess", lambda x: (1 + x) / 2),
        ("stop_loss", lambda x: (1 + x) ** -2 / 2),
    ],
)
def test_curves_are_right_also_between_their_points(method, truth):
    x, y = points(draw(getattr(sr.Pareto(3, 1), method)))
    assert y == pytest.approx(truth(x), rel=1e-4)
    middles = (x[1:] + x[:-1]) / 2
    assert np.interp(middles, x, y) == pytest.approx(truth(middles), abs=0.003 * np.ptp(y))


def test_a_cdf_is_cut_at_its_jumps_and_holds_the_upper_value():
    ax = draw(sr.Discrete([1, sp.sqrt(5)], [0.25, 0.75]).cdf)
    steps = np.diff(points(ax)[1])
    assert np.isnan(steps).sum() == 4 and np.nanmax(abs(steps)) == 0
    assert dots(ax, 1) == pytest.approx(np.array([[1, 0], [5**0.5, 0.25]]))
    assert dots(ax, 2) == pytest.approx(np.array([[1, 0.25], [5**0.5, 1]]))


@pytest.mark.parametrize(("side", "value"), [("left", 0), ("right", 1)])
def test_a_quantile_holds_the_value_of_its_side(side, value):
    assert dots(draw(sr.Bernoulli(0.3).quantile, side=side), 2)[0] == pytest.approx([0.7, value])


def test_atoms_have_their_own_scale():
    ax = draw(LAYER)
    x, y = points(ax)
    assert y == pytest.approx(np.exp(-1 - x))
    sr.plot(LAYER, ax=ax)
    _, twin = ax.figure.axes
    assert dots(twin, 0) == pytest.approx(np.array([[0, 1 - np.exp(-1)], [2, np.exp(-3)]]))
    assert ax.get_ylim()[0] == twin.get_ylim()[0] == 0


def test_stems_at_irrational_points_and_on_a_long_lattice():
    x, y = points(draw(sp.sqrt(2) * sr.Binomial(3, 0.5)))
    assert y == pytest.approx([1 / 8, 3 / 8, 3 / 8, 1 / 8]) and x[1] == pytest.approx(2**0.5)
    x, y = points(draw(sr.Geometric(p=0.002) / 3))
    assert x.size > 1000 and y == pytest.approx(0.002 * 0.998 ** (3 * x), rel=1e-4)


def test_a_narrow_peak_is_found_and_a_pole_is_marked():
    law = sr.mixture([sr.Normal(0, 1), sr.Normal(170, 0.01)], [0.9, 0.1])
    assert points(draw(law, over=(-5, 400)))[1].max() == pytest.approx(3.989, rel=0.01)
    ax = draw(sr.Gamma(0.5, rate=1))
    assert ax.lines[1].get_marker() == "^" and ax.get_ylim()[1] < 10


@pytest.mark.parametrize("shape", [0.5, 1, 2])
def test_the_bulk_of_a_heavy_tail_stays_visible(shape):
    law, end = stats.lomax(shape), points(draw(sr.Pareto(shape, 1).sf))[0][-1]
    assert law.cdf(end) > 0.899 and law.ppf(0.75) > end / 10


def test_levels_read_from_a_table_agree_with_a_poisson_series():
    S = sr.compound(sr.Poisson(2), sr.Gamma(1.5, rate=1))
    n = np.arange(1, 40)[:, None]
    weights = stats.poisson(2).pmf(n)
    ax = draw([S.VaR, S.TVaR], over=(0.2, 0.9999))
    (p, var), (q, tvar) = points(ax), points(ax, 1)
    assert (weights * stats.gamma(1.5 * n).sf(var)).sum(0) == pytest.approx(1 - p, rel=0.005)
    x = np.linspace(0, 40, 2001)
    sf = (weights * stats.gamma(1.5 * n).sf(x)).sum(0)
    beyond = (weights * 1.5 * n * stats.gamma(1.5 * n + 1).sf(x)).sum(0)
    assert tvar == pytest.approx(np.interp(-np.log1p(-q), -np.log(sf), beyond / sf), rel=0.001)


def test_a_sandwich_encloses_the_law():
    ax = draw(sr.sandwich(sr.Exponential(rate=1), 0.5))
    for index, sign in enumerate([1, -1]):
        x, y = points(ax, index)
        assert 0.3 < (gap := sign * (y - stats.expon.cdf(x))).max() < 0.4 and gap.min() > -1e-6
    assert len(ax.collections) == 1


def test_ruin_curves_and_errors():
    u, psi = points(draw(MODEL, log="y"))
    assert psi == pytest.approx(np.exp(-u / 2) / 2) and psi[-1] < 1e-5
    comparison = MODEL.compare_approximations([1, 2], order=5, step=0.1)
    ax = draw(comparison)
    u, sizes = next(line for line in ax.lines if line.get_label() == "Panjer, upper").get_data()
    bounds = [float(row.value) for row in comparison.rows if row.method == "Panjer, upper"]
    assert sizes == pytest.approx(bounds / (np.exp(-u / 2) / 2) - 1) and ax.get_yscale() == "log"


def test_a_surplus_path_falls_straight_down_and_marks_its_ruin():
    model = sr.SparreAndersen(sr.Constant(3), waits=sr.Constant(1), premium=2)
    ax = draw(sr.surplus_path(model, 1, horizon=2.5))
    assert dots(ax, 0).tolist() == [[0, 1], [1, 3], [1, 0], [2, 2], [2, -1], [2.5, 0]]
    assert dots(ax, -1).tolist() == [[2, -1]]


def test_a_copula_as_scatter_and_as_density():
    C = sr.GaussianCopula([[1, 0, -0.8], [0, 1, 0], [-0.8, 0, 1]])
    tau = stats.kendalltau(*points(draw(C, pair=(2, 0), rng=1))).statistic
    assert tau == pytest.approx(2 / np.pi * np.arcsin(-0.8), abs=0.04)
    filled = draw(sr.FGMCopula(1).pdf).collections[0]
    band = filled.get_paths()[list(filled.levels).index(1.5)]  # 1 + (1 - 2u)(1 - 2v) above 1.5
    assert np.prod(1 - 2 * band.vertices, axis=1).min() == pytest.approx(0.5, abs=0.01)


def test_a_symbol_is_the_variable():
    b = sp.Symbol("b")
    for what, args in [(sr.Exponential(rate=b).sf, [1]), (sp.exp(-b), [])]:
        x, y = points(draw(what, *args, over=(1, 2), color="red"))
        assert y == pytest.approx(np.exp(-x), rel=1e-4)


def test_text_stays_text():
    ax = draw(LAYER.cdf, label="_$5 to $6", title=r"$\nonsense{$")
    picture = io.StringIO()
    with pytest.importorskip("matplotlib").rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    assert "_$5 to $6" in picture.getvalue() and r"$\nonsense{$" in picture.getvalue()


@pytest.mark.parametrize(
    ("what", "options", "message"),
    [
        (sr.Pareto(1, 1).TVaR, {}, "infinite"),
        (sr.Pareto(sp.Symbol("a"), 1), {}, "subs"),
        (LAYER.mgf, {}, "give over="),
        (LAYER.cf, {"over": (1, 2)}, "complex"),
        (LAYER.VaR, {"over": (0, 2)}, "levels"),
        ([LAYER.VaR, LAYER.cdf], {}, "apart"),
        (LAYER, {"over": (2, 1)}, "lower one first"),
        (LAYER, {"over": (0, 1), "log": "x"}, "above 0"),
        (LAYER, {"log": "z"}, "log is"),
        (LAYER, {"colour": "red"}, "colour"),
        (sr.Normal(0, 1).pmf, {}, "no atoms"),
        (sr.ComonotonicCopula().pdf, {}, "not a density"),
        ("X.cdf", {}, "cannot be drawn"),
        ([], {}, "empty"),
    ],
)
def test_refusals(what, options, message):
    with pytest.raises(sr.SymriskError, match=message):
        draw(what, **options)


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    with pytest.raises(sr.SymriskError, match=r"symrisk\[plots\]"):
        sr.plot(LAYER)


@pytest.mark.parametrize(
    "arguments",
    [
        ["Pareto(3, 1).VaR", "Pareto(3, 1).TVaR(p)", "--label", "a", "--label", "b"],
        ["Normal(m, 1).cdf(0)", "--over", "-1", "1/2", "--title", "$x"],
        ["ClaytonCopula(2)"],
    ],
)
def test_the_command(tmp_path, arguments):
    assert main(["plot", *arguments, "--output", str(tmp_path / "picture.svg")]) == 0
    assert "<svg" in (tmp_path / "picture.svg").read_text(encoding="utf-8")


def test_the_command_refuses_an_unknown_format(tmp_path, capsys):
    assert main(["plot", "Poisson(1)", "--output", str(tmp_path / "picture.doc")]) == 2
    assert ".png" in capsys.readouterr().err
