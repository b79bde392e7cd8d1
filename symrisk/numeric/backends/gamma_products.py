"""Products of gamma functions on wide complex balls, as the masses of counts are.

The factors of exp(r z) times the product of gamma(a z + b)**n are huge and nearly cancel, so one
at a time they have no useful enclosure. Their logarithm has two. Round the centre of the ball it is
Taylor's formula, with |trigamma(w)| <= 1/Re(w) + 1/Re(w)**2. Far out it is Stirling's:

    loggamma(w + b) = (w + b - 1/2) log(w) - w + log(2 pi)/2 + R,    |R| <= (3 b**2 + |b| + 1)/|w|,

for |arg w| < 1 and |w| >= max(2|b|, 1), in which the terms in z log(z) and z are collected exactly.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import acb, arb
from sympy import Expr, S
from sympy.functions.elementary.piecewise import ExprCondPair

from symrisk.numeric.balls import Ball
from symrisk.numeric.envelopes import disc
from symrisk.symbolic.held import HeldExp, HeldGamma, HeldPower

#: The n, a and b of gamma(a z + b)**n.
Factor = tuple[Any, Any, Any]


class GammaProduct(sp.Function):
    """The arguments are z; r; the collected coefficients of z log(z) and z; and each n, a, b."""


def _line(expr: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """The real slope and value at 0 of a linear function."""
    start, moving = sp.expand_mul(expr).as_independent(x, as_Add=True)
    parts = [term.as_independent(x, as_Add=False) for term in sp.Add.make_args(moving)]
    if moving != 0 and any(rest != x for _, rest in parts):
        return None
    slope = sp.Add(*[c for c, _ in parts]) if moving != 0 else S.Zero
    return (slope, start) if slope.is_real and start.is_real else None


def _gammas(part: Expr) -> list[tuple[int, Expr]]:
    """The powers and arguments of the gamma functions that make up a head."""
    if isinstance(part, sp.gamma | HeldGamma):
        return [(1, part.args[0])]
    if isinstance(part, sp.factorial):
        return [(1, part.args[0] + 1)]
    if isinstance(part, sp.binomial | sp.RisingFactorial | sp.beta):
        a, b = part.args
        if isinstance(part, sp.binomial):
            return [(1, a + 1), (-1, b + 1), (-1, a - b + 1)]
        return [(1, a), (1, b), (-1, a + b)] if isinstance(part, sp.beta) else [(1, a + b), (-1, a)]
    return []


def _exponent(part: Expr, x: Expr) -> tuple[Expr, Expr] | None:
    """The `_line` of the logarithm of an exponential."""
    if isinstance(part, sp.exp | HeldExp):
        return _line(part.args[0], x)
    if isinstance(part, sp.Pow | HeldPower) and not part.args[0].has(x):
        base, line = part.args[0], _line(part.args[1], x)
        if line is not None and base.is_positive:
            return line[0] * sp.log(base), line[1] * sp.log(base)
    return None


def _product(parts: Sequence[Expr], x: Expr) -> Expr:
    factors: list[Factor] = []
    others, rate = [], S.Zero
    for part in parts:
        base, n = part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
        lines = [(n * m, _line(w, x)) for m, w in _gammas(base)] if part.has(x) else []
        known = [(m, *line) for m, line in lines if line and (line[0] != 0 or line[1].is_positive)]
        if lines and len(known) == len(lines):
            factors += known
        elif part.has(x) and (line := _exponent(base, x)) is not None:
            rate += n * line[0]
            others.append(sp.exp(n * line[1], evaluate=False))
        else:
            others.append(grouped(part, x))
    if not factors:
        return sp.Mul(*[grouped(part, x) for part in parts], evaluate=False)
    moving = [(n, a) for n, a, _ in factors if a != 0]
    linear = rate + sp.Add(*[n * a * (sp.log(abs(a)) - 1) for n, a in moving])
    collected = sp.Add(*[n * a for n, a in moving]), linear
    return sp.Mul(GammaProduct(x, rate, *collected, *sp.flatten(factors)), *others, evaluate=False)


def grouped(expr: Any, x: Expr) -> Any:
    """The expression with a `GammaProduct` for each product of gamma functions of lines."""
    heads = sp.gamma, HeldGamma, sp.factorial, sp.binomial, sp.RisingFactorial, sp.beta
    if not any(part.has(x) for part in expr.atoms(*heads)):
        return expr
    if expr.is_Mul:
        return _product(_flat(expr), x)
    if expr.is_Add or isinstance(expr, sp.Pow | sp.Piecewise | ExprCondPair):
        args = [grouped(arg, x) for arg in expr.args]
        return expr.func(*args) if not isinstance(expr, Expr) else expr.func(*args, evaluate=False)
    return expr


def _flat(expr: Expr) -> list[Expr]:
    return [part for arg in expr.args for part in _flat(arg)] if expr.is_Mul else [expr]


def by_taylor(z: Ball, rate: Ball, factors: Sequence[Factor]) -> Ball:
    """The logarithm on a ball, or nan unless each argument lies to the right of 0."""
    centre = acb(z).mid()
    value, slope, bend = rate * centre, acb(rate), arb(0)
    for n, a, b in factors:
        least = (a * z + b).real.lower()
        if not least > 0:
            return acb("nan")
        value += n * (a * centre + b).lgamma()
        slope += n * a * (a * centre + b).digamma()
        bend += abs(n) * a * a * (1 + 1 / least) / least
    return value + slope * (z - centre) + disc(bend * (z - centre).abs_upper() ** 2 / 2, False)


def by_stirling(z: Ball, log: Ball, collected: Sequence[Ball], factors: Sequence[Factor]) -> Ball:
    """The logarithm, given that of z too, or nan unless each argument is far out to the right."""
    if not abs(log.imag) < 1:
        return acb("nan")
    least, power, level, error = log.real.lower().exp(), arb(0), arb(0), arb(0)
    for n, a, b in factors:
        if a == 0:
            level += n * b.lgamma()
            continue
        if not a * least >= (2 * abs(b)).max(1):
            return acb("nan")
        power += n * (b - 0.5)
        level += n * ((b - 0.5) * a.log() + (2 * arb.pi()).log() / 2)
        error += abs(n) * (3 * b * b + abs(b) + 1) / (a * least)
    return z * (collected[0] * log + collected[1]) + power * log + level + disc(error, False)
