"""An outside judge: it reads the text of a query, and answers in doubles with a stated error.

It shares no code with symrisk or SymPy. Where it has no method, or doubts its own, it abstains.
"""

import math
import types
from dataclasses import dataclass

import numpy as np

from tests.sweep.oracle import builders, families, formulas, measures, processes, ruin, vectors
from tests.sweep.oracle.accuracy import COARSE, FINE, Abstain, attempt

#: An answer with a larger relative error judges nothing.
WORST_ERROR = 1e-6
ROUNDING = 1e-11
#: Error estimates are not bounds, so they are multiplied by this.
SAFETY = 10


@dataclass(frozen=True)
class Truth:
    value: float
    error: float


class Names(dict):
    def __missing__(self, name):
        raise Abstain(f"it does not know {name}")


LIBRARY = {
    name: item
    for module in (families, builders, formulas, measures, processes, ruin, vectors)
    for name, item in vars(module).items()
    if not name.startswith("_")
}


def read(text, at=None):
    """The oracle's own object for one of the sweep's texts, with numbers for its symbols."""
    names = Names(LIBRARY, sr=types.SimpleNamespace(**LIBRARY), **(at or {}))
    with np.errstate(all="ignore"):
        try:
            return eval(text, {"__builtins__": {}}, names)
        except (OverflowError, ZeroDivisionError) as error:
            raise Abstain("it is out of the range of doubles") from error


def truth_of(text, at=None):
    """The value of a text, computed on two unrelated grids."""
    values, doubts = [], []
    for grid in (COARSE, FINE):
        with attempt(grid) as run:
            values.append(float(read(text, at)))
        doubts.append(float(run.doubt))
    rough, value = values
    if not math.isfinite(value):
        if repr(rough) != repr(value):
            raise Abstain("its two grids disagree")
        return Truth(value, 0.0)
    error = SAFETY * abs(rough - value) + (SAFETY * max(doubts) + ROUNDING) * abs(value)
    if not error <= WORST_ERROR * abs(value) or not max(doubts) <= WORST_ERROR:
        raise Abstain("its error is too large")
    return Truth(value, error)
