"""Laws from a formula that the user wrote."""

from symrisk.operations.formulas.counts import from_pmf
from symrisk.operations.formulas.densities import from_pdf
from symrisk.operations.formulas.hazards import from_hazard, from_mean_excess
from symrisk.operations.formulas.laplace import from_laplace
from symrisk.operations.formulas.pgfs import from_pgf
from symrisk.operations.formulas.quantiles import from_quantile
from symrisk.operations.formulas.survivals import from_cdf, from_sf

__all__ = [
    "from_cdf",
    "from_hazard",
    "from_laplace",
    "from_mean_excess",
    "from_pdf",
    "from_pgf",
    "from_pmf",
    "from_quantile",
    "from_sf",
]
