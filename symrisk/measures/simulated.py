"""Monte Carlo estimates of the measures that are a question of the law itself."""

from __future__ import annotations

from typing import Any

from symrisk.core.distribution import as_law
from symrisk.measures.principles import CTE, TVaR, VaR
from symrisk.simulation.queries import estimator_of, simulates


@simulates(lambda subject: isinstance(subject, VaR | TVaR | CTE), "__call__")
def _at_level(rho: Any, X: Any) -> Any:
    return estimator_of(getattr(as_law(X, "the risk"), type(rho).__name__), rho.args, {})
