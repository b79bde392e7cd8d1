"""What the symbolic layer needs from the numeric one, which fills these slots on import."""

from __future__ import annotations

from collections.abc import Callable

from sympy import Expr

#: A number as a SymPy float with so many correct bits, or None if it has symbols.
evalf: Callable[[Expr, int], Expr | None]

#: The sign of a real number: -1, 0 or 1. It is exact, or raises PrecisionError.
sign: Callable[[Expr], int]

#: Raises PrecisionError once the question under way is past its work limit.
check_work: Callable[[], None]
