"""Computer algebra for actuarial risk theory."""

from symrisk.errors import (
    LimitError,
    ParameterError,
    ParseError,
    PrecisionError,
    SymriskError,
    UndefinedError,
)
from symrisk.numeric.evaluation import Result, evaluate
from symrisk.numeric.functions import lambdify
from symrisk.symbolic.conditions import assume
