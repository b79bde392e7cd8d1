"""A law from its density."""

from __future__ import annotations

from itertools import islice
from typing import Any

import sympy as sp
from sympy import Expr, S, oo

from symrisk.builders.functions.growth import is_integrable
from symrisk.builders.functions.probes import Values, bulk, near, peaks, said, trial_values
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.protocol import LEFT, RIGHT
from symrisk.errors import PrecisionError
from symrisk.from_formula.antiderivatives import closed_integral, neat, open_integral
from symrisk.from_formula.formula_law import build, derived
from symrisk.from_formula.piecewise import PiecewiseLaw
from symrisk.numeric.refinement import rough
from symrisk.runtime.guard import guarded
from symrisk.symbolic.conditions import equal, holds
from symrisk.symbolic.held import substitute


@guarded
def from_pdf(f: Any, x: sp.Symbol, support: Any = (0, oo)) -> Distribution:
    """The law whose density is f on the support, and 0 outside it.

    >>> import symrisk as sr
    >>> from sympy import Symbol
    >>> x = Symbol("x")
    >>> X = sr.from_pdf(x / 50, x, support=(0, 10))
    >>> X.mean(), X.VaR(0.64), X.mean_excess(4)
    (20/3, 8, 24/7)
    """
    return build(FromPdf, f, x, support)


def mass_complaint(mass: Expr, verb: str) -> str:
    """Why a total mass is refused, with the mend."""
    mend = "" if mass in (0, oo) else "divide it by that, or "
    return f"{verb} to {said(mass)} over the support, not to 1; {mend}check the support"


class FromPdf(PiecewiseLaw):
    _name, _noun = "from_pdf", "density"
    _question = q.PDF

    @property
    def _densities(self) -> Any:
        return self._stretches

    @derived
    def _closed_mass(self) -> Expr | None:
        parts = [
            self._tabled(f, a, b) or closed_integral(f, self._x, a, b, quick=True)
            for a, b, f in self._live
        ]
        return None if None in parts else sp.Add(*parts)

    def _mass(self, values: Values) -> Expr:
        if self._closed_mass is not None:
            return substitute(self._closed_mass, values)
        x, parts = self._x, []
        for piece in self._live:
            a, b, f = (substitute(part, values) for part in piece)
            if S.false in (is_integrable(f, x, a, LEFT), is_integrable(f, x, b, RIGHT)):
                return oo
            line = [a, *sorted({*peaks(f, x, a, b), *bulk(f, x, a, b)}, key=rough), b]
            parts += [open_integral(f, x, *ends) for ends in zip(line, line[1:], strict=False)]
        return sp.Add(*parts)

    def _check_at(self, values: Values) -> None:
        self._check_sign(
            self._live, values, "is {0} at {1}, but it must not be negative; check the support"
        )
        mass = self._mass(values)
        try:
            rough(mass)
        except PrecisionError as error:
            raise self._refusal(f"has no integral that can be computed: {error}", values) from None
        if not near(S.One, mass):
            general = self._closed_mass
            shown = mass if general is None else neat(general)
            raise self._refusal(
                mass_complaint(shown, "integrates"), values if shown is mass else {}
            )

    def _checked_name(self) -> Distribution:
        law = self
        for values in islice(trial_values(self.free_symbols), 1):
            mass = self._mass(values)
            # Decimals that stand for a constant such as 1/sqrt(2*pi) miss 1 by rounding noise.
            if near(S.One, mass) and not near(S.One, mass, 80) and not holds(equal(mass, 1)):
                parts = [closed_integral(f, self._x, a, b) for a, b, f in self._live]
                law = self._with_formula(
                    self._formula / (mass if None in parts else sp.Add(*parts))
                )
        return PiecewiseLaw._checked_name(law)
