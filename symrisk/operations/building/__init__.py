"""Builders of covers, counts, continuous mixtures, splices, extremes and transformed laws."""

from symrisk.operations.building import kernels, mixed_floats, mixed_numerics  # noqa: F401  (register rules)
from symrisk.operations.building.cover import coverage, excess, layer, limited, residual, truncate
from symrisk.operations.building.extremes import maximum, minimum
from symrisk.operations.building.mixing import mix
from symrisk.operations.building.order_statistics import order_statistic
from symrisk.operations.building.splicing import splice
from symrisk.operations.building.thinning import thin
from symrisk.operations.building.tilting import esscher
from symrisk.operations.building.transforming import transform
from symrisk.operations.building.zero_modification import zero_modified, zero_truncated

__all__ = [
    "coverage",
    "esscher",
    "excess",
    "layer",
    "limited",
    "maximum",
    "minimum",
    "mix",
    "order_statistic",
    "residual",
    "splice",
    "thin",
    "transform",
    "truncate",
    "zero_modified",
    "zero_truncated",
]
