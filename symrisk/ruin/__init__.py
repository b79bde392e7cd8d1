"""The surplus of an insurer, and the probability that it falls below zero."""

from symrisk.operations import rational  # noqa: F401
from symrisk.ruin import adjustment, finite, lattice_claims, seal, ultimate  # noqa: F401  (register their routes)
from symrisk.ruin.models import CramerLundberg, SparreAndersen

__all__ = ["CramerLundberg", "SparreAndersen"]
