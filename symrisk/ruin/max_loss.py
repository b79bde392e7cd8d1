"""The law of the maximal aggregate loss, under the net profit condition."""

from __future__ import annotations

from typing import Any

import sympy as sp

from symrisk.families.negative_binomial import Geometric
from symrisk.operations.compounds import compound
from symrisk.operations.equilibria import equilibrium
from symrisk.ruin.questions import LOADING


def max_loss(model: Any) -> Any:
    loading = LOADING(model)
    return compound(Geometric(p=sp.together(loading / (1 + loading))), equilibrium(model._claims))
