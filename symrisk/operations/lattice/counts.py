"""What the recursions need to know of a count."""

from __future__ import annotations

from typing import Any

from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.families.count import PanjerCount
from symrisk.operations.building.zero_modification import ZeroModified


def unmodified(count: Any) -> tuple[Any, Expr]:
    """A count, and a factor that turns its masses from 1 on into those of this one."""
    return (count._parent, count._weight) if isinstance(count, ZeroModified) else (count, S.One)


def panjer_constants(count: Any) -> tuple[Expr, Expr, Expr] | None:
    """a, b and p(1) - (a + b) p(0), for a count of the (a, b, 0) or the (a, b, 1) class."""
    constants = getattr(count, "_panjer", lambda: None)()
    if constants is None:
        return None
    a, b = constants
    if isinstance(count, PanjerCount):
        return a, b, S.Zero
    return a, b, q.PMF(count, 1) - (a + b) * q.PMF(count, 0)
