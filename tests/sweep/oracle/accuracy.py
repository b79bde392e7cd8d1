"""Quadrature, extrapolation and roots in doubles, and the record of their errors."""

import math
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy.optimize import brentq

#: Panels shrink towards a mark down to NEAREST of its size, and towards 0 down to SMALLEST.
NEAREST, SMALLEST, LARGEST = 2.0**-40, 1e-60, 1e45
#: Below this share of an integral, a panel is not refined.
NEGLIGIBLE = 1e-40
MAX_PANELS, MAX_MARKS = 6000, 30


class Abstain(Exception):
    """The oracle has no answer that it trusts."""


@dataclass(frozen=True)
class Grid:
    nodes: int
    ratio: float
    cells: int


COARSE, FINE = Grid(nodes=22, ratio=3.7, cells=48), Grid(nodes=26, ratio=4.3, cells=60)


@dataclass
class Run:
    grid: Grid
    doubt: float = 0.0


_runs = [Run(COARSE)]


def grid():
    return _runs[-1].grid


@contextmanager
def attempt(chosen=None):
    """A computation whose doubts are kept apart from those of the one around it."""
    _runs.append(Run(chosen or grid()))
    try:
        yield _runs[-1]
    finally:
        _runs.pop()


def doubted(value, error):
    """The value, with its relative error added to the record."""
    if error != 0:
        _runs[-1].doubt += abs(error / value) if value != 0 and error == error else math.inf
    return value


@cache
def _rule(count):
    """Gauss's nodes, and the matrix from values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(count)
    return nodes, legendre.legvander(nodes, count - 1) * weights[:, None] * (np.arange(count) + 0.5)


def _steps_from(end, reach):
    count = math.log(reach / max(abs(end) * NEAREST, SMALLEST), grid().ratio)
    return reach * grid().ratio ** -np.arange(max(count, 1))


def _edges(low, high, marks):
    inner = {float(mark) for mark in marks if low < mark < high and abs(mark) < 1e30}
    ends = sorted({low, high} | inner | ({0.0} if low < 0 < high else set()))
    edges = [ends]
    for a, b in pairwise(ends):
        reach = min((b - a) / 2, LARGEST)
        crowded = len(ends) > MAX_MARKS and reach < LARGEST and a != low
        if a > -math.inf and not crowded:
            edges.append(a + _steps_from(a, reach))
        if b < math.inf and not crowded:
            edges.append(b - _steps_from(b, reach))
    edges = np.unique(np.concatenate(edges))
    return edges[np.isfinite(edges)]


def _beyond(last, total):
    """The integral past the last three panels, as a geometric series, and its error."""
    if abs(last[-1]) <= 1e-20 * total:
        return 0.0, abs(last[-1])
    before, ratio = last[1] / last[0], last[2] / last[1]
    if not (ratio > 0 and abs(before / ratio - 1) < 1e-9):
        raise Abstain("a tail is neither negligible nor a power")
    if ratio > 1 - 1e-12:
        return math.copysign(math.inf, last[-1]), 0.0
    rest = last[-1] * ratio / (1 - ratio)
    return rest, abs(rest) * (abs(before - ratio) + 1e-14) / (1 - ratio)


class Integral:
    """A function as a Legendre series on each panel. The panels crowd towards each mark."""

    def __init__(self, function, low, high, marks=()):
        nodes, to_series = _rule(grid().nodes)
        edges = _edges(float(low), float(high), marks)
        a, b, kept, done = edges[:-1], edges[1:], [], 0.0
        self.before = self.after = self.outer_error = 0.0
        for turn in range(30):
            points = (a + b)[:, None] / 2 + (b - a)[:, None] / 2 * nodes
            values = np.broadcast_to(function(points.ravel()), points.size).reshape(points.shape)
            series = values @ to_series * (b - a)[:, None]
            if not np.isfinite(series).all() or len(a) > MAX_PANELS:
                raise Abstain("an integrand overflows, or is too rough")
            sizes, errors = np.abs(series[:, 0]), np.abs(series[:, -2:]).sum(axis=1)
            total = done + sizes.sum()
            if turn == 0 and low == -math.inf:
                self.before, self.outer_error = _beyond(series[2::-1, 0], total)
            if turn == 0 and high == math.inf:
                self.after, error = _beyond(series[-3:, 0], total)
                self.outer_error += error
            # A panel that matters little may hold only rounding noise: it gets a few turns.
            floor = total * (NEGLIGIBLE if turn < 4 else 1e-15)
            split = (errors > 2e-12 * sizes + floor) & (b - a > 1e-5 * np.abs(a)) & (turn < 29)
            kept.append((a[~split], b[~split], series[~split], errors[~split]))
            done += sizes[~split].sum()
            if not split.any():
                break
            middle = (a + b)[split] / 2
            a, b = np.append(a[split], middle), np.append(middle, b[split])
        a, b, series, errors = map(np.concatenate, zip(*kept, strict=True))
        order = np.argsort(a)
        self.a, self.b, self.series = a[order], b[order], series[order]
        self.errors = errors[order] + 1e-15 * np.abs(self.series[:, 0])
        self.left = np.cumsum(np.append(self.before, self.series[:, 0]))
        self.right = np.cumsum(np.append(self.after, self.series[::-1, 0]))[::-1]
        self.total = float(self.left[-1] + self.after)
        self.error = float(self.errors.sum() + self.outer_error)

    def _part(self, x, side):
        """The panel of each point, and the integral from that panel's end on the given side."""
        x = np.asarray(x, float)
        panel = np.clip(np.searchsorted(self.a, x, side="right") - 1, 0, len(self.a) - 1)
        place = np.clip(2 * (x - self.a[panel]) / (self.b - self.a)[panel] - 1, -1, 1)
        if not hasattr(self, "primitive"):
            self.primitive = legendre.legint(self.series.T / 2, lbnd=-1)
        below = legendre.legval(place, self.primitive[:, panel], tensor=False)
        below = np.where(place == -1, 0, np.where(place == 1, self.series[panel, 0], below))
        return panel, below if side < 0 else self.series[panel, 0] - below

    def below(self, x):
        panel, part = self._part(x, -1)
        return self.left[panel] + part

    def above(self, x):
        panel, part = self._part(x, 1)
        return self.right[panel + 1] + part

    def error_below(self, x):
        return self.errors[self.a < x].sum() + self.outer_error * (self.before != 0)

    def error_above(self, x):
        return self.errors[self.b > x].sum() + self.outer_error * (self.after != 0)


def integrate(function, low, high, marks=()):
    if not low < high:
        return 0.0
    found = Integral(function, low, high, marks)
    return found.total if math.isinf(found.total) else doubted(found.total, found.error)


def extrapolated(on_lattice, levels=5, noise=1e-13):
    """Richardson's limit of `on_lattice(1)`, `on_lattice(2)`, `on_lattice(4)`, ..."""
    row, best = [], []
    for level in range(levels):
        new = [on_lattice(2**level)]
        for power, old in enumerate(row, 1):
            new.append(new[-1] + (new[-1] - old) / (4**power - 1))
        row = new
        best.append(row[-1])
    # Two steps, since one may be small by chance where the error is no even power of the step.
    return doubted(best[-1], abs(best[-1] - best[-2]) + abs(best[-2] - best[-3]) / 30 + noise)


def root(function, low, high):
    with attempt():
        if not function(low) * function(high) <= 0:
            raise Abstain("a root is not bracketed")
        return brentq(function, low, high, xtol=1e-300, rtol=1e-14, maxiter=500, disp=False)


def boundary(is_past, low, high):
    """The least point of [low, high] at which a monotone predicate of arrays holds."""
    sizes = np.geomspace(SMALLEST, LARGEST, 200)
    points = np.unique(np.clip(np.concatenate([-sizes, [0], sizes]), low, high))
    for _ in range(14):
        past = np.append(is_past(points[:-1]), True)
        first = int(np.argmax(past))
        if first == 0:
            return float(points[0])
        points = np.linspace(points[first - 1], points[first], 33)
    if not SMALLEST < abs(points[-1]) < LARGEST and abs(points[-1]) != 0:
        raise Abstain("a point is out of reach")
    return float(points[-1])
