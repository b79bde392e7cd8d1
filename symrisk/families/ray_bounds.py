"""The ray bounds that several families share. The manual's page of proofs derives them."""

from __future__ import annotations

import sympy as sp
from sympy import Expr, S

from symrisk.core.distribution import Distribution
from symrisk.core.protocol import RayBound
from symrisk.symbolic.conditions import smaller
from symrisk.symbolic.held import power


def _cos(angle: Expr) -> Expr:
    return sp.cos(angle, evaluate=False)


def of_a_gamma_power(
    law: Distribution, angle: Expr, alpha: Expr, tau: Expr, scale: Expr, direction: int = 1
) -> RayBound:
    """For scale * G**(direction/tau), where G is gamma with the shape alpha and the rate 1."""
    cos, sector = _cos(tau * angle), smaller(sp.pi, sp.pi / (2 * tau))
    disc = scale * power(S.Half, 1 / tau) if direction > 0 else None
    return RayBound(sector, power(cos, -alpha), power(cos, -direction / tau), law, scale, disc)


def of_a_beta_power(
    law: Distribution, angle: Expr, shapes: Expr, gamma: Expr, scale: Expr
) -> RayBound:
    """For a density that is a power of x over (1 + (x/scale)**gamma)**shapes."""
    factor, sector = power(_cos(gamma * angle / 2), -shapes), smaller(sp.pi, sp.pi / gamma)
    return RayBound(sector, factor, S.One, law, scale, scale * power(2 * shapes + 2, -1 / gamma))
