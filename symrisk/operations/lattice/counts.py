"""What the recursions need to know of a count."""

from __future__ import annotations

from typing import Any

from sympy import Expr, S

from symrisk.core import questions as q
from symrisk.families.count import PanjerCount
from symrisk.families.logarithmic import Logarithmic
from symrisk.operations.building.zero_modification import ZeroModified


def unmodified(count: Any) -> tuple[Any, Expr]:
    """A count, and a factor that turns its masses from 1 on into those of this one."""
    return (count._parent, count._weight) if isinstance(count, ZeroModified) else (count, S.One)


def panjer_constants(count: Any) -> tuple[Expr, Expr, Expr] | None:
    """a, b and p(1) - (a + b) p(0), for a count of the (a, b, 0) or the (a, b, 1) class."""
    if isinstance(count, Logarithmic):
        return count.args[0], -count.args[0], q.PMF(count, 1)
    return (*count._panjer(), S.Zero) if isinstance(count, PanjerCount) else None
