"""Builders of covers, counts, continuous mixtures, splices, extremes and transformed laws."""

from symrisk.operations.building.cover import coverage, excess, layer, limited, residual, truncate
from symrisk.operations.building.mixing import mix
from symrisk.operations.building.thinning import thin
from symrisk.operations.building.zero_modification import zero_modified, zero_truncated

__all__ = [
    "coverage",
    "excess",
    "layer",
    "limited",
    "mix",
    "residual",
    "thin",
    "truncate",
    "zero_modified",
    "zero_truncated",
]
