"""Back ends, roots, quadrature, series and transform inversion. Knows nothing of risk."""

from symrisk.numeric import evaluation as _evaluation
from symrisk.numeric import precision as _precision
from symrisk.numeric import residues, sympy_hooks  # noqa: F401  (they register on import)
from symrisk.symbolic import oracle as _oracle

_oracle.check_work = _precision.check_work
_oracle.evalf = _evaluation.evalf
_oracle.sign = _evaluation.exact_sign
