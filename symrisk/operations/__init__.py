"""Laws made of laws, and the rules that simplify them."""

from symrisk.operations import (  # noqa: F401  (register their rules)
    affine,
    convolution,
    delays,
    rational,
    series,
    starts,
    sums,
    whole_line,
)
from symrisk.operations.compounds import compound, iid_sum
from symrisk.operations.equilibria import equilibrium
from symrisk.operations.mixtures import mixture

__all__ = ["compound", "equilibrium", "iid_sum", "mixture"]
