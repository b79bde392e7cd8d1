"""Random vectors, copulas and the laws of their totals."""

from symrisk.dependence import allocation, routes  # noqa: F401  (register their routes)
from symrisk.dependence.independence import independent
from symrisk.dependence.vector import total

__all__ = ["independent", "total"]
