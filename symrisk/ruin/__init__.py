"""The surplus of an insurer, and the probability that it falls below zero."""

# These register their routes and methods.
from symrisk.ruin import adjustment, finite, lattice_claims, seal, ultimate  # noqa: F401
from symrisk.ruin.models import CramerLundberg, SparreAndersen

__all__ = ["CramerLundberg", "SparreAndersen"]
