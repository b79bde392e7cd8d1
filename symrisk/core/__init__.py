"""`Distribution`, open nodes, and the order in which each question falls back to the others."""

from symrisk.core import floats, inversion, numerics  # noqa: F401  (register their methods)
from symrisk.core.distribution import Distribution

__all__ = ["Distribution"]
