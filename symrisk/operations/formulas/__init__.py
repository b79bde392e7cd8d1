"""Laws from a formula that the user wrote."""

from symrisk.operations.formulas.densities import from_pdf
from symrisk.operations.formulas.hazards import from_hazard, from_mean_excess
from symrisk.operations.formulas.survivals import from_cdf, from_sf

__all__ = ["from_cdf", "from_hazard", "from_mean_excess", "from_pdf", "from_sf"]
