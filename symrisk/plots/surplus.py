"""Sample paths, and the errors of the approximations of ruin."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np

from symrisk.errors import UndefinedError
from symrisk.plots.canvas import Canvas
from symrisk.plots.ranges import Range
from symrisk.processes.paths import Path
from symrisk.ruin.comparison import Comparison

_SURPLUSES = 8
#: A comparison holds 24 digits, so a smaller error cannot be told from none.
_LEAST_ERROR = 1e-24


def _corners(path: Path) -> tuple[Any, Any]:
    """The start, both ends of each jump, and the finish."""
    after = path.values
    times = np.concatenate([[0.0], np.repeat(path.times, 2), [path.horizon]])
    ends = np.column_stack([after - path.jumps, after]).ravel()
    return times, np.concatenate([[path.start], ends, [path(path.horizon)]])


def draw_paths(canvas: Canvas, paths: Sequence[Path], labels: Sequence[str | None]) -> None:
    """A cross marks each ruin."""
    is_surplus = any(path.drift or path.start or (path.jumps < 0).any() for path in paths)
    for path, label in zip(paths, labels, strict=True):
        canvas.line(*_corners(path), label, linewidth=1.2 if len(paths) <= 10 else 0.5)
    if is_surplus:
        canvas.ax.axhline(0, color="0.3", linewidth=0.8)
        ruins = [(p.ruin_time, float(p(p.ruin_time))) for p in paths if p.ruin_time is not None]
        if ruins:
            x, y = zip(*ruins, strict=True)
            canvas.ax.plot(x, y, "kx", markersize=7, zorder=3, label="ruin")
    canvas.name_axes("time", "surplus" if is_surplus else "total")
    canvas.scale()


def surpluses(over: Range, log: bool) -> list[float]:
    """A few round initial surpluses above 0."""
    low, high = over
    start = low if low > 0 else high / _SURPLUSES
    points = (np.geomspace if log else np.linspace)(start, high, _SURPLUSES)
    return sorted({float(f"{point:.3g}") for point in points})


def draw_errors(canvas: Canvas, comparison: Comparison, label: str | None) -> None:
    """The size of each relative error on a log scale. A hollow mark is an estimate too low."""
    if not comparison.rows:
        raise UndefinedError(f"no approximation applies, so there is nothing to draw: {comparison}")
    methods = dict.fromkeys(row.method for row in comparison.rows)
    for method, marker in zip(methods, cycle("osv^D")):
        rows = sorted((float(r.u), r.relative_error) for r in comparison.rows if r.method == method)
        u, errors = np.array(rows).T
        sizes = np.maximum(abs(errors), _LEAST_ERROR)
        name = f"{label}: {method}" if label else method
        line = canvas.line(u, sizes, name, marker=marker, markersize=4.5, linewidth=1)
        canvas.dots(u[errors < 0], sizes[errors < 0], line.get_color(), marker, hollow=True)
    for method in comparison.skipped:
        if method not in methods:
            canvas.ax.plot([], [], linestyle="none", label=f"{method}: does not apply")
    canvas.name_axes("u", "relative error (hollow: too low)")
    canvas.log_y = True
    canvas.scale()
    # The lines fill the height, so the legend needs room below them.
    corner = canvas.ax.dataLim
    canvas.ax.update_datalim([(corner.x0, corner.y0 * (corner.y0 / corner.y1) ** 0.6)])
    canvas.ax.autoscale_view()
