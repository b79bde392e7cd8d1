"""Laws on a lattice: discretisation, and the masses of sums by recursion, series and FFT."""

from symrisk.operations.lattice import closure, methods, routes, tail_sums  # noqa: F401  (register)
from symrisk.operations.lattice.bounds import sandwich
from symrisk.operations.lattice.discretized import discretize
from symrisk.operations.lattice.first_masses import masses

__all__ = ["discretize", "masses", "sandwich"]
