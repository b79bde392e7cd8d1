"""matplotlib's axes, and the text on them."""

from __future__ import annotations

import importlib
from dataclasses import dataclass, field
from typing import Any

from symrisk.errors import ParameterError, SymriskError

_ATOM_AXES = "symrisk atoms"
_MAX_NAME = 80
_MAX_LEGEND = 12


class MissingExtra(SymriskError, ImportError):
    """An optional dependency is not installed."""


def matplotlib_module(name: str) -> Any:
    try:
        return importlib.import_module(f"matplotlib.{name}")
    except ImportError as error:
        raise MissingExtra(
            f"plots need matplotlib ({error}); install it with: pip install 'symrisk[plots]'"
        ) from None


def literal(text: Any) -> str:
    """Text that matplotlib neither reads as mathematics nor hides from a legend."""
    escaped = str(text).replace("$", r"\$")
    return f" {escaped}" if escaped.startswith("_") else escaped


def name_of(subject: Any) -> str:
    text = str(subject)
    return text if len(text) <= _MAX_NAME else text[: _MAX_NAME - 1] + "…"


@dataclass
class Canvas:
    """The axes, made on first use so that a refusal leaves no empty figure, and their scales."""

    given: Any = None
    log_x: bool = False
    log_y: bool = False
    style: dict[str, Any] = field(default_factory=dict)

    @property
    def ax(self) -> Any:
        if self.given is None:
            self.given = matplotlib_module("pyplot").subplots(layout="constrained")[1]
        return self.given

    def line(self, x: Any, y: Any, label: str | None, **defaults: Any) -> Any:
        """A line in the user's style."""
        line_type = matplotlib_module("lines").Line2D
        style = matplotlib_module("cbook").normalize_kwargs(self.style, line_type)
        text = "_nolegend_" if label is None else literal(label)
        try:
            return self.ax.plot(x, y, label=text, **(defaults | style))[0]
        except (AttributeError, TypeError, ValueError) as error:
            raise ParameterError(f"the style {self.style} does not fit a line: {error}") from None

    def dots(self, x: Any, y: Any, color: Any, marker: str = "o", hollow: bool = False) -> None:
        face = self.ax.get_facecolor() if hollow else color
        self.ax.plot(x, y, ls="none", marker=marker, ms=4.5, color=color, mfc=face, zorder=3)

    def atom_axes(self) -> Any:
        """A second scale on the right, since a probability and a density have different units."""
        for other in self.ax.get_shared_x_axes().get_siblings(self.ax):
            if getattr(other, "_symrisk_twin_of", None) is self.ax:
                return other
        twin = self.ax.twinx()
        twin._symrisk_twin_of = self.ax
        twin.set(label=_ATOM_AXES, ylabel="probability of an atom")
        twin.margins(y=0.3)  # a legend does not see these stems, so leave room above them
        return twin

    def name_axes(self, x: str, y: str) -> None:
        """Name the axes, unless the user has. Different quantities on one scale are listed."""
        ax = self.ax
        if not ax.get_xlabel():
            ax.set_xlabel(literal(x))
        names = getattr(ax, "_symrisk_quantities", [])
        if ax.get_ylabel() == ", ".join(names):
            ax._symrisk_quantities = list(dict.fromkeys([*names, literal(y)]))
            ax.set_ylabel(", ".join(ax._symrisk_quantities))

    def scale(self, levels: bool = False) -> None:
        if self.log_x and self.ax.get_xscale() == "linear":
            self.ax.set_xscale("logit" if levels else "log")
            if levels:
                self.ax.xaxis.set_major_formatter("{x:.10g}")
                self.ax.xaxis.set_minor_formatter(matplotlib_module("ticker").NullFormatter())
        if self.log_y and self.ax.get_yscale() == "linear":
            self.ax.set_yscale("log", nonpositive="mask")

    def finish(self, title: Any) -> Any:
        if title is not None:
            self.ax.set_title(literal(title))
        if 0 < len(self.ax.get_legend_handles_labels()[0]) <= _MAX_LEGEND:
            self.ax.legend(fontsize="small").set_in_layout(False)
        return self.ax
