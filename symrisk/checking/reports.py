"""The result of a cross-check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from symrisk.checking.values import decimal

AGREES, DIFFERS, UNDECIDED = "agrees", "differs", "undecided"


@dataclass(frozen=True)
class CheckRow:
    """One route to a value.

    `status` is "agrees", "differs" or "undecided"; the last is for a route that refused, or
    that cannot be trusted here, and `note` says why. `digits` counts the significant digits
    shared with the exact answer. A row that only evaluates the answer's own formula, or
    repeats its method, is not `independent`.
    """

    route: str
    status: str
    value: Any = None
    digits: int | None = None
    independent: bool = True
    note: str = ""

    def _cells(self, digits: int) -> tuple[str, ...]:
        most = min(digits, (self.digits or 0) + 6)
        value = "" if self.value is None else decimal(self.value, most)
        shared = "" if self.digits is None else str(self.digits)
        return self.route, value, shared, self.status, self.note


@dataclass(frozen=True, repr=False)
class CrossCheck:
    """An `exact` answer beside other routes to it. The first of the `rows` is the answer itself."""

    question: str
    exact: Any
    digits: int
    rows: tuple[CheckRow, ...]

    @property
    def ok(self) -> bool:
        """Whether no route differs."""
        return all(row.status != DIFFERS for row in self.rows)

    @property
    def confirmations(self) -> int:
        """The number of independent routes that agree."""
        return sum(row.independent and row.status == AGREES for row in self.rows)

    def __bool__(self) -> bool:
        return self.ok

    def _summary(self) -> str:
        if not self.ok:
            names = (row.route for row in self.rows if row.status == DIFFERS)
            return f"DISAGREEMENT with {'; '.join(names)}."
        if self.confirmations < 2:
            return f"{'One' if self.confirmations else 'No'} independent route confirms the answer."
        return f"{self.confirmations} independent routes confirm the answer."

    def __repr__(self) -> str:
        table = [("route", "value", "digits", "status", "")]
        table += [row._cells(self.digits) for row in self.rows]  # type: ignore[misc]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ("  ".join(map(str.ljust, cells, widths)).rstrip() for cells in table)
        return "\n".join([self.question, *lines, self._summary()])
