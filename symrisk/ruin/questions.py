"""The questions that a surplus model answers."""

from __future__ import annotations

from sympy import S

from symrisk.core.domains import Domain
from symrisk.core.questions import Question

HORIZON = Domain("a time from 0 up, or oo", S.Zero, closed=(True, True))

_NO_COEFFICIENT = "there is no adjustment coefficient"

PREMIUM = Question("premium", "c = (1 + loading) E[B]/E[W], the income per unit of time")
LOADING = Question("loading", "c E[W]/E[B] - 1", "claims and waits both have infinite means")
RUIN = Question("ruin probability", "psi(u, T) = P(the surplus is below 0 at some time up to T)")
RUIN_TRANSFORM = Question(
    "transform of the ruin probability",
    "the integral of exp(-su) psi(u) over u > 0",
    "the argument is outside the region where it converges",
)
ADJUSTMENT = Question(
    "adjustment coefficient", "the R > 0 with E[exp(R(B - cW))] = 1", _NO_COEFFICIENT
)
LUNDBERG_BOUND = Question("Lundberg bound", "psi(u) <= exp(-Ru)", _NO_COEFFICIENT)
ASYMPTOTIC = Question(
    "asymptotic ruin probability", "a function whose ratio to psi(u) tends to 1 as u grows"
)
CAPITAL = Question("capital", "the least u >= 0 with psi(u, T) <= p")
