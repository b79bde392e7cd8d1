"""Which parts of a law are so nearly constant that its inversion must look out for ripples.

The transform of a sum or a compound is made of those of its parts. Each part with a density gets a
`Spectrum`, and the part that needs the most terms decides. `numeric.inversion.ripples` has the
estimate.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise

import sympy as sp
from sympy import Expr, Integer, S

from symrisk.core import questions as q
from symrisk.core.in_numbers import number
from symrisk.core.landmarks import landmarks
from symrisk.core.nodes import Laplace, is_open_in
from symrisk.core.protocol import (
    Law,
    atoms_of,
    has_density,
    is_integer_valued,
    is_nonnegative,
    known_lattice,
    support_of,
)
from symrisk.core.structure import Structure, parts_of
from symrisk.core.transform_values import (
    FREQUENCY,
    bare_transform,
    is_smooth,
    row_of,
    transform_row,
)
from symrisk.numeric.backends.arb_backend import enclose
from symrisk.numeric.balls import Ball
from symrisk.numeric.inversion.damping import SIZE_PRECISION
from symrisk.numeric.inversion.ripples import Spectrum
from symrisk.numeric.transform_quadrature import Interpolated
from symrisk.runtime.work import working_precision
from symrisk.symbolic.held import exp

#: Kinks that are d apart make the transform revive at every 2x/d terms. This takes in two revivals.
TERMS_PER_DELAY = 4

_FEW_TERMS = 300  # they cost less than a second spectrum
_PAST_THE_FAINT = 2  # at this multiple of the frequency, a normal peak has lost 4 times as much
_A_FEW = 8  # batches, after which those of a regular size still show as ripples


def laws_in(structure: Structure) -> Iterator[Law]:
    for part in parts_of(structure):
        yield from [part] if isinstance(part, Law) else laws_in(part)


@lru_cache(maxsize=256)
def _ingredients(law: Law) -> list[tuple[Law, Expr]]:
    """The laws whose transforms make up this one's, at any depth, each with its scale here."""
    if is_open_in(bare_transform(law), law):
        return []
    parts = [part for part in laws_in(law) if not part.free_symbols]
    found = (pair for part in parts for pair in ((part, S.One), *_ingredients(part)))
    return list(dict.fromkeys((part, scale * abs(law._factor_on_parts())) for part, scale in found))


@lru_cache(maxsize=256)
def _spectrum(law: Law) -> Spectrum | None:
    marks = sorted(map(abs, landmarks(law)))
    if not marks or marks[-1] == 0:
        return None
    with working_precision(SIZE_PRECISION):  # the last landmark is far out in the tail
        size = enclose(marks[-2] if len(marks) > 2 and marks[-2] else marks[-1]).mid()
    return Spectrum(
        transform_row(law),
        size,
        one_sided=bool(is_nonnegative(law)),
        smooth=is_smooth(law),
        beats=not _ingredients(law),
    )


@lru_cache(maxsize=256)
def _batch(law: Law) -> float:
    """How many claims come at a time: a batch of nearly one size is nearly constant too."""
    counts = [part for part, _ in _ingredients(law) if is_integer_valued(part)]
    sizes = [number(known_lattice(count)[1]) for count in counts]
    for count in counts:
        if isinstance(support_of(count)[1], Integer) and not _ingredients(count):
            sizes += [number(b - a) for a, b in pairwise(sorted(atoms_of(count) or []))]
        sizes += [number(q.MOMENT(part, 1)) for part, _ in _ingredients(count) if _is_regular(part)]
    return max([1.0, *sizes])


def _is_regular(law: Law) -> bool:
    spectrum = _spectrum(law)
    return spectrum is not None and spectrum.terms(_A_FEW * spectrum.size, SIZE_PRECISION) > 0


def interpolated_transform(law: Law) -> Interpolated | None:
    """A quicker way to the very many values that the ripples need, if each takes a quadrature."""
    if not (bare_transform(law).has(Laplace) and _is_regular(law)):
        return None
    return Interpolated(transform_row(law), _spectrum(law).size)  # type: ignore[union-attr]


@lru_cache(maxsize=256)
def _without_atoms(law: Law) -> Spectrum | None:
    """The spectrum of the density alone, if there are atoms to take away."""
    atoms, whole = atoms_of(law), _spectrum(law)
    if atoms in (None, [], [0]) or whole is None:
        return None
    with q.recording():
        table = sp.Add(*[q.PMF(law, atom) * exp(-FREQUENCY * atom) for atom in atoms or ()])
    row = row_of(bare_transform(law) - table)
    return Spectrum(row, whole.size, one_sided=True, smooth=False, beats=False)


def density_ripple_terms(
    law: Law, x: Ball, bits: int, source: Callable[[Law], Law | None] = lambda part: part
) -> float:
    """`ripple_terms` for a method that has dealt with the atoms, whose ripples never end.

    `source` gives the law whose peaks stand for those of a part, or None if it has none.
    """
    terms = 0.0
    for part, scale in _ingredients(law):
        peaks = source(part) if has_density(part) else None
        if peaks is not None and (spectrum := _spectrum(peaks)) is not None:
            reach = x / enclose(scale)
            needed = spectrum.terms(reach, bits, _batch(law))
            if needed > _FEW_TERMS and (rest := _without_atoms(peaks)) is not None:
                faint = rest.terms(rest.size, bits, _batch(law), reach)
                needed = min(needed, max(_PAST_THE_FAINT * faint, _FEW_TERMS))
            terms = max(terms, needed)
    return terms


def ripple_terms(
    law: Law, x: Ball, bits: int, repeats: bool = False, period: Ball | None = None
) -> float:
    """The terms with which an inversion at x sees the ripples of nearly constant claims or waits.

    They are among the law's parts; or if the law `repeats`, as in a renewal process, it is one.
    """
    terms = 0.0
    for part, scale in [*_ingredients(law), *[(law, S.One)] * repeats]:
        if has_density(part) and (spectrum := _spectrum(part)) is not None:
            unit = enclose(scale)
            span = None if period is None else period / unit
            terms = max(terms, spectrum.terms(x / unit, bits, _batch(law), span))
    return terms
