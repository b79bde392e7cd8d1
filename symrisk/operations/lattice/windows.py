"""The bulk of a large sum in ball arithmetic, without the masses that are too small to matter.

Masses that span thousands of orders of magnitude make FLINT's products slow, and most of a
long lattice may lie below the bulk. What is dropped is counted, so the results stay proved.
"""

from __future__ import annotations

import math
from functools import partial
from typing import Any, NamedTuple

from flint import arb, arb_poly, ctx

from symrisk.families.discrete import Constant
from symrisk.numeric.precision import Ball
from symrisk.numeric.recursions import by_squaring, in_pairs
from symrisk.operations.lattice.balls import ball_masses, halved, times
from symrisk.operations.lattice.extent import extent
from symrisk.operations.lattice.plan import MAX_BALLS, Node, Random, Spread, Table, Total

_ZERO = arb(0)


class TooWide(Exception):
    """The bulk has more points than the limit."""


class Window(NamedTuple):
    """The masses from the index `first` on. Below the n-th, at most `lost` is missing."""

    first: int
    masses: Any
    lost: Ball


def _trimmed(first: int, masses: Any, lost: Ball) -> Window:
    tiny, start, stop = arb(2) ** -ctx.prec, 0, masses.length()
    while start < stop and (mass := masses[stop - 1].abs_upper()) < tiny:
        lost, stop = lost + mass, stop - 1
    while start < stop and (mass := masses[start].abs_upper()) < tiny:
        lost, start = lost + mass, start + 1
    return Window(first + start, masses.truncate(stop).right_shift(start), lost)


def _product(a: Window, b: Window, n: int) -> Window:
    first = a.first + b.first
    room = max(n - first, 0)
    if min(room, a.masses.length() + b.masses.length()) > MAX_BALLS:
        raise TooWide
    masses = times(a.masses.truncate(room), b.masses.truncate(room), room)
    return _trimmed(first, masses, a.lost + b.lost)


def window(node: Node, n: int) -> Window:
    """The masses that matter among the first n, at the working precision."""
    product = partial(_product, n=n)
    match node:
        case Spread(part, 1, shift) if shift < n:
            inner = window(part, n - shift)
            return inner._replace(first=inner.first + shift)
        case Total(parts):
            return in_pairs([window(part, n) for part in parts], product)
        case Random(Constant() as count, part):
            return by_squaring(window(part, n), int(count._values[0]), product)
        case Random(count, part):
            piece, copies = halved(count, ball_masses(part, 1)[0])
            if copies > 1:
                return by_squaring(window(Random(piece, part), n), copies, product)
    if isinstance(node, Table):
        size = min(n, node.indices[-1] + 1)
    else:
        size = math.ceil(min(n, 16 + 1.3 * extent(node, 2.0 ** -min(ctx.prec, 990))))
    while size <= MAX_BALLS:
        masses = ball_masses(node, size)
        left = _ZERO if size == n or isinstance(node, Table) else 1 - sum(masses, _ZERO)
        if left.contains(0):
            return _trimmed(0, arb_poly(masses), left.abs_upper())
        size = min(n, 2 * size)
    raise TooWide
