"""Computer algebra for actuarial risk theory."""

import importlib
import importlib.util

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

__version__ = "1.0.0"

__all__ = [
    "LimitError",
    "ParameterError",
    "ParseError",
    "PrecisionError",
    "Result",
    "SymriskError",
    "UndefinedError",
    "assume",
    "evaluate",
    "lambdify",
]

_PACKAGES = (
    "core families operations operations.building operations.formulas operations.lattice "
    "approximations simulation ruin processes dependence reading plots checking"
)
for _name in _PACKAGES.split():
    if importlib.util.find_spec(f"symrisk.{_name}"):
        _package = importlib.import_module(f"symrisk.{_name}")
        for _public in getattr(_package, "__all__", ()):
            globals()[_public] = getattr(_package, _public)
            __all__.append(_public)
if importlib.util.find_spec("symrisk.measures"):
    measures = importlib.import_module("symrisk.measures")
    __all__.append("measures")
    for _public in getattr(measures, "_TOP_LEVEL", ()):
        globals()[_public] = getattr(measures, _public)
        __all__.append(_public)
