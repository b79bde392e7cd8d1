"""The transform of a total in doubles, put together from those of its parts.

A claim's transform is taken from its survival function, or from its table, so a limit, a layer or a
splice needs no rule of its own. Each part gives 1 - L beside L, since a sum of many claims
magnifies the rounding of a value near 1. A total up to x does not depend on where the claims beyond
x lie, so a claim may be capped at any `cut` past the points of interest.

Each part also tells what may ripple too finely for a line to see: see `Detail` and `Leaf.ceiling`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import lru_cache, reduce
from operator import mul
from typing import Any, NamedTuple

import numpy as np
import sympy as sp
from flint import fmpq
from sympy import Expr, S, oo

from symrisk.aggregate.lattice.fft_masses import pgf_in_doubles
from symrisk.aggregate.lattice.plan import unmodified
from symrisk.builders.algebra.affine import Affine
from symrisk.builders.algebra.compounds import Compound, is_count
from symrisk.builders.algebra.mixtures import Mixture
from symrisk.builders.algebra.sums import IndependentSum
from symrisk.builders.covers.conditioning import Conditioned
from symrisk.builders.covers.payments import Payment
from symrisk.builders.functions.equilibrium import Equilibrium
from symrisk.core import questions as q
from symrisk.core.distribution import Distribution
from symrisk.core.in_numbers import X, formula, has_formula, number
from symrisk.core.protocol import RIGHT, atoms_of, has_density, is_nonnegative, kinks_of, tail_index
from symrisk.families.binomial import Bernoulli
from symrisk.families.count import Count, PanjerCount, panjer_constants
from symrisk.families.discrete import Constant
from symrisk.families.family import Family
from symrisk.families.finite import Finite, columns_of, table_rows
from symrisk.numeric.backends.float_rules import EPSILON, TINY, log1p
from symrisk.numeric.backends.numpy_backend import float_function
from symrisk.numeric.float_inversion import PASSED, FloatLine, Frequencies
from symrisk.numeric.float_quadrature import Floats, dot
from symrisk.numeric.node import NumericNode
from symrisk.numeric.panels import Panels
from symrisk.numeric.recursions import running_sums
from symrisk.numeric.spacings import revivals
from symrisk.runtime.caching import cached_property
from symrisk.runtime.work import check_work
from symrisk.symbolic.exact import exact

_SHARP_PEAK = 0.75  # y f(y); sums of claims with a flatter top have no ripple that could hide
_HEAVY_ATOM = 1 / 64  # of a table's mass; lighter atoms are many, and their ripples are noise
_BINS = 16
_MOST_BREAKS = 500
_MOST_EXACT = 10_000  # rows of a cover that are worked out as fractions, which do not cancel


class Unsupported(Exception):
    """A part has no transform in doubles."""


class Image(NamedTuple):
    """A transform L at some frequencies, 1 - L, and the absolute error of either."""

    value: Any
    deficit: Any
    error: Any


class Detail(NamedTuple):
    """What a total is made of: its claims' breaks, their narrowest peak and their least mean."""

    marks: tuple[float, ...] = ()
    peak: float = math.inf
    least_mean: float = math.inf
    #: The relative error of the claims' survival functions.
    error: float = 0.0
    tables: tuple[Table, ...] = ()
    is_sum: bool = False

    @staticmethod
    def of(details: Iterable[Detail]) -> Detail:
        marks, peaks, means, errors, tables, sums = zip(*details, strict=True)
        return Detail(
            sum(marks, ()), min(peaks), min(means), max(errors), sum(tables, ()), any(sums)
        )


#: Gives the image of each claim that has no parts.
Leaves = Callable[["Leaf"], Image]


class Part:
    detail: Detail

    def image(self, leaves: Leaves) -> Image:
        raise NotImplementedError

    def mean(self, leaves: Callable[[Leaf], float]) -> float:
        """What a mean of each leaf adds up to."""
        raise NotImplementedError


class Leaf(Part):
    """A claim. Its scale is that of the total."""

    at_zero: float

    def image(self, leaves: Leaves) -> Image:
        return leaves(self)

    def mean(self, leaves: Callable[[Leaf], float]) -> float:
        return leaves(self)

    def on(self, at: Frequencies, cut: float) -> Image:
        raise NotImplementedError

    def capped_mean(self, cut: float) -> float:
        raise NotImplementedError

    def typical(self) -> float:
        """The mean, or a stand-in where a heavy tail makes it misleading."""
        return self.capped_mean(math.inf)

    @staticmethod
    def sized(sizes: Floats) -> Image:
        """The image with these values."""
        return Image(sizes + 0j, 1 - sizes + 0j, 0 * sizes)

    def lost_mean(self, cut: float) -> float:
        """What capping takes off the mean."""
        return 0.0

    def ceiling(self, line: FloatLine, image: Image, spacings: Floats) -> Floats:
        """For each spacing g, the size that L may have at the frequency 2 pi/g, beyond the line.

        One more entry is the part of that size that is no ripple, such as the atom at 0.
        """
        raise NotImplementedError


def _top_of_the_line(line: FloatLine, values: Any) -> float:
    return float(abs(values[int(PASSED * line.length) : line.length * 3 // 4]).max())


def _growth(line: FloatLine, points: Floats) -> Floats:
    """What a line left of 0 multiplies the masses at these points by."""
    return np.exp(-min(line.damping, 0.0) * np.minimum(points, 2 * line.half_period))


class Curve(Leaf):
    """A law with a formula for its survival function, times a factor."""

    def __init__(self, law: Distribution, factor: float) -> None:
        sf, lists = formula(q.SF, law), (atoms_of(law), kinks_of(law))
        if not _is_quick(sf) or any(x is None or len(x) > _MOST_BREAKS for x in lists):
            raise Unsupported
        self.law, self.factor, f = law, factor, float_function([X], sf)
        breaks = factor * np.unique([number(x) for points in lists for x in points or ()])
        breaks = breaks[breaks > 0]
        self.panels = panels = Panels(f if factor == 1 else lambda y: f(y / factor), breaks)
        self.at_zero = 1 - panels.height
        self.jumps = abs(panels.values[:-1, -1] - panels.values[1:, 0])
        density = -np.diff(panels.values[:, 1:-1]) / np.diff(panels.points[:, 1:-1])
        #: Twice what the nodes show, for what lies between them.
        self.variation = 2 * float(abs(np.diff(density.ravel(), prepend=0.0, append=0.0)).sum())
        is_sharp = (density * panels.points[:, 2:-1] > _SHARP_PEAK * panels.height).ravel()
        self.has_beats = np.count_nonzero(np.diff(is_sharp, prepend=False, append=False)) > 2
        peak = panels.height / density.ravel()[is_sharp].max() if is_sharp.any() else math.inf
        typical = float(panels.areas[panels.values[:, 0] > 1e-3 * panels.height].sum())
        self.detail = Detail(tuple(breaks), peak, typical / panels.height, panels.error)

    def on(self, at: Frequencies, cut: float) -> Image:
        size = abs(at.s)
        is_line = isinstance(at, FloatLine)
        area, error = at.transform(*self.panels.nodes(cut, size[-1] if is_line else 0.0))
        if is_line:
            error = error + self.panels.doubt(cut, at.s[0].real)
        return _from_deficit(at.s * area, size * error)

    def capped_mean(self, cut: float) -> float:
        return math.fsum(self.panels.areas[: self.panels.count(cut)])

    def typical(self) -> float:
        return self.detail.least_mean * self.panels.height

    def lost_mean(self, cut: float) -> float:
        panels = self.panels
        if panels.rest[0] <= 1e-50 * panels.height:
            return math.fsum(panels.areas[panels.count(cut) :])
        with q.recording():
            return self.factor * number(q.STOP_LOSS(self.law, 1, exact(cut / self.factor)))

    def ceiling(self, line: FloatLine, image: Image, spacings: Floats) -> Floats:
        # Capped claims end at a quarter of the half-period, wherever the line is tilted.
        places = np.minimum(self.panels.low[1:], line.half_period / 4)
        jumps, most = dot(self.jumps, _growth(line, places)), max(image.value[0].real, 1.0)
        above_zero = _top_of_the_line(line, image.value - self.at_zero) + jumps
        size = most if self.has_beats else min(self.at_zero + above_zero, most)
        sizes = np.full(len(spacings), size)
        if line.damping > 0:  # by parts, it is at most the density's variation over the frequency
            smooth = self.variation * spacings[1:] / (2 * math.pi)
            sizes[1:] = np.fmin(size, self.at_zero + jumps + smooth)
        return np.append(sizes, self.at_zero)


def _is_quick(expr: Expr) -> bool:
    """Whether doubles give a formula at thousands of points at once."""
    nodes = (node for node in expr.atoms(NumericNode) if node.free_symbols)
    return not expr.has(sp.Integral, sp.Sum) and all(
        isinstance(node.args[0], Family | Finite) for node in nodes
    )


def _from_deficit(deficit: Any, error: Any) -> Image:
    return Image(1 - deficit, deficit, error)


class Table(Leaf):
    """Finitely many atoms. Those at 0 are kept apart."""

    def __init__(self, points: Floats, masses: Floats) -> None:
        order = np.argsort(points, kind="stable")
        points, masses = points[order], masses[order]
        starts = np.flatnonzero(np.diff(points, prepend=0.0) > 0)
        if not starts.size:
            starts, points, masses = np.zeros(1, np.intp), np.ones(1), np.zeros(1)
        self.points, self.masses = points[starts], np.add.reduceat(masses, starts)
        self.height, self.size = math.fsum(self.masses), math.fsum(self.points * self.masses)
        self.at_zero, self.is_heavy = 1 - self.height, self.masses > _HEAVY_ATOM * self.height
        least_mean = self.size / self.height if self.height else math.inf
        self.detail = Detail(
            tuple(self.points[self.is_heavy]), self._peak(), least_mean, 0.0, (self,)
        )

    def _peak(self) -> float:
        """The width of the narrowest peak of the light atoms, as a histogram shows it."""
        points, masses = self.points[~self.is_heavy], self.masses[~self.is_heavy]
        if len(points) < _BINS:
            return math.inf
        edges = np.linspace(0, len(points) - 1, _BINS + 1).astype(np.intp)
        density = np.diff(np.cumsum(masses)[edges]) / np.diff(points[edges]).clip(TINY)
        sharp = density[density * points[edges[:-1]] > _SHARP_PEAK * self.height]
        return float(self.height / sharp.max()) if sharp.size else math.inf

    def on(self, at: Frequencies, cut: float) -> Image:
        return _from_deficit(*at.deficit(self.points, self.masses))

    def capped_mean(self, cut: float) -> float:
        return self.size

    @cached_property
    def revivals(self) -> tuple[Floats, Floats]:
        """The steps to which the light atoms may have been rounded, and the mass that shows it."""
        return revivals(self.points[~self.is_heavy], self.masses[~self.is_heavy])

    def ceiling(self, line: FloatLine, image: Image | None, spacings: Floats) -> Floats:
        steps, sizes = self.revivals
        rounded = np.array([sizes[steps == g].max(initial=0) for g in spacings])
        masses, is_light = self.masses * _growth(line, self.points), ~self.is_heavy
        rounded *= masses[is_light].sum() / (self.masses[is_light].sum() + TINY)
        sizes = masses[self.is_heavy].sum() + rounded
        if image is not None and self.detail.peak < math.inf:
            sizes[0] += _top_of_the_line(line, image.value - self.at_zero)
        return self.at_zero + np.append(np.minimum(sizes, masses.sum()), 0.0)

    @cached_property
    def _upper_moments(self) -> list[Floats]:
        terms = (self.masses * self.points**k for k in range(4))
        return [np.append(running_sums(row[::-1])[0][::-1], 0.0) for row in terms]

    def excess(self, order: int, x: Floats) -> tuple[Floats, Floats]:
        """E[(X - x)**order; X > max(x, 0)]/order!, and the sum of the sizes of its terms."""
        index = np.searchsorted(self.points, x, side="right")
        terms = [
            self._upper_moments[k][index] * (-x) ** (order - k) / math.factorial(order - k)
            for k in range(order + 1)
        ]
        terms = [term / math.factorial(k) for k, term in enumerate(terms)]
        return sum(terms, np.zeros_like(x)), sum(map(abs, terms), np.zeros_like(x))

    def excess_of(self, claims: int, order: int, x: Floats) -> tuple[Floats, Floats]:
        """The same for the sum of one or two positive claims. The order -1 is the density."""
        if claims == 1 or order < 0:
            return self.excess(order, x)
        rows = []
        for point in x:
            check_work()
            rows.append(
                [np.sum(part * self.masses) for part in self.excess(order, point - self.points)]
            )
        values, sizes = np.array(rows).T
        return values, sizes


class Ladder(Leaf):
    """The equilibrium law of a table."""

    at_zero, height = 0.0, 1.0

    def __init__(self, table: Table) -> None:
        self.table, self.detail = table, table.detail._replace(peak=math.inf)

    def on(self, at: Frequencies, cut: float) -> Image:
        _, deficit, error = self.table.on(at, cut)
        value = deficit / (at.s * self.table.size)
        return Image(value, 1 - value, error / abs(at.s * self.table.size))

    def capped_mean(self, cut: float) -> float:
        return math.fsum(self.table.masses * self.table.points**2) / (2 * self.table.size)

    def ceiling(self, line: FloatLine, image: Image, spacings: Floats) -> Floats:
        atoms = self.table.ceiling(line, None, spacings) - self.table.at_zero
        # The density's jump at 0 is in every entry. It ripples only together with the atoms.
        sizes = (
            (self.table.height + atoms) * np.append(spacings, 0) / (2 * math.pi * self.table.size)
        )
        return np.minimum(np.where(atoms > 0, sizes, 0.0), max(image.value[0].real, 1.0))

    def excess_of(self, claims: int, order: int, x: Floats) -> tuple[Floats, Floats]:
        table, scale = self.table, self.table.size**claims
        values, sizes = table.excess_of(claims, order + claims, x)
        if claims == 2:  # the transform is that of (height - atoms)**2, over (s * mean)**2
            single, more = table.excess(order + 2, x)
            values, sizes = values - 2 * table.height * single, sizes + 2 * table.height * more
        return values / scale, sizes / scale


class Blend(Part):
    def __init__(self, parts: list[Part], weights: list[float]) -> None:
        self.parts, self.weights = parts, weights
        self.detail = Detail.of(part.detail for part in parts)

    def image(self, leaves: Leaves) -> Image:
        columns = zip(*[part.image(leaves) for part in self.parts], strict=True)
        return Image(*[sum(map(mul, self.weights, column)) for column in columns])

    def mean(self, leaves: Callable[[Leaf], float]) -> float:
        return math.fsum(
            w * part.mean(leaves) for w, part in zip(self.weights, self.parts, strict=True)
        )


class Sum(Part):
    def __init__(self, parts: list[Part]) -> None:
        self.parts = parts
        self.detail = Detail.of(part.detail for part in parts)._replace(is_sum=True)

    def image(self, leaves: Leaves) -> Image:
        def product(a: Image, b: Image) -> Image:
            error = a.error * (abs(b.value) + b.error) + b.error * abs(a.value)
            return Image(a.value * b.value, a.deficit + a.value * b.deficit, error)

        return reduce(product, (part.image(leaves) for part in self.parts))

    def mean(self, leaves: Callable[[Leaf], float]) -> float:
        return math.fsum(part.mean(leaves) for part in self.parts)


class RandomSum(Part):
    def __init__(self, count: Distribution, claims: Part) -> None:
        self.count, self.claims = count, claims
        #: The pgf at 1 - D is (1 + beta*D)**(-made/beta), for a fixed or an (a, b, 0) count.
        self.beta: float | None = None
        if isinstance(count, PanjerCount):
            a, b = panjer_constants(count)
            self.beta, self.made = number(a / (1 - a)), number((a + b) / (1 - a))
        elif isinstance(count, Constant):
            self.beta, self.made = -1.0, number(count.c)
        elif tail_index(count, RIGHT) is None or (made := q.MOMENT(count, 1)).is_infinite:
            raise Unsupported
        else:
            self.made = number(made)
        # Claims that come in batches of nearly one size ripple as a narrow peak does.
        detail = claims.detail
        in_batches = detail.is_sum or not isinstance(unmodified(count)[0], Count | Constant)
        peak = min(detail.peak, 2 * detail.least_mean) if in_batches else detail.peak
        self.detail = detail._replace(peak=peak, is_sum=True)

    def image(self, leaves: Leaves) -> Image:
        value, deficit, error = self.claims.image(leaves)
        if self.beta is None:
            is_inside = abs(value) <= 1
            value = np.where(is_inside, value, 0).astype(complex)
            total, rounding = pgf_in_doubles(self.count, value, float(abs(value).max()))
            total = np.where(is_inside, total, np.nan)
            return Image(total, 1 - total, rounding + self.made * (error + EPSILON))
        if self.beta == 0:
            exponent, slope = -self.made * deficit, self.made
        else:
            base = 1 + self.beta * deficit
            exponent = log1p(self.beta * deficit) * (-self.made / self.beta)
            slope = self.made / (abs(base) + error + TINY)
            if self.beta > 0:  # left of the pole, the series of the pgf diverges
                exponent = np.where(base.real > 0, exponent, np.nan)
        value = np.exp(exponent)
        error = slope * (error + EPSILON * abs(deficit)) + EPSILON * np.nan_to_num(abs(exponent))
        return Image(value, -np.expm1(exponent), abs(value) * error)

    def mean(self, leaves: Callable[[Leaf], float]) -> float:
        return self.made * self.claims.mean(leaves)


def _atoms_and_masses(
    law: Distribution,
    columns: Callable[[Finite], tuple[Any, Any]] = columns_of,
    convert: Callable[[Expr], Any] = number,
) -> tuple[Any, Any] | None:
    """The two columns of a table, or of a cover on one, however long it is."""
    if isinstance(law, Finite):
        return columns(law)
    if isinstance(law, Mixture):
        parts = [_atoms_and_masses(part, columns, convert) for part in law.laws]
        if any(part is None for part in parts):
            return None
        pairs = zip(parts, map(convert, law.weights), strict=True)
        weighted = [(part[0], part[1] * weight) for part, weight in pairs if part]
        return np.concatenate([x for x, _ in weighted]), np.concatenate([m for _, m in weighted])
    if not isinstance(law, Affine | Payment | Conditioned) or has_density(law):
        return None
    if (inner := _atoms_and_masses(law.parent, columns, convert)) is None:
        return None
    points, masses = inner
    if isinstance(law, Affine):
        return points * convert(law.factor) + convert(law.offset), masses
    if law.lower is -oo:
        is_above = np.ones(len(points), bool)
    elif (
        isinstance(law.parent, Finite)
        or not np.isclose(points.astype(float), number(law.lower), 1e-14, 0).any()
    ):
        is_above = points > convert(law.lower)
    else:  # rounding may have moved an atom across the end
        return None
    capped = points if law.upper is oo else np.minimum(points, convert(law.upper))
    if isinstance(law, Payment):
        paid = capped - convert(law.origin)
        if law.upper is not oo:  # the difference of two doubles would miss the limit
            paid = np.where(points >= convert(law.upper), convert(law.upper - law.origin), paid)
        return np.where(is_above, paid, convert(S.Zero)), masses
    if law.upper is not oo and not isinstance(law.parent, Finite):
        return None
    inside = is_above & (capped == points)
    return points[inside] - convert(law.origin), masses[inside] / masses[inside].sum()


@lru_cache(maxsize=2)
def exact_atoms(law: Distribution) -> list[tuple[fmpq, fmpq]] | None:
    """The same rows as fractions, if they are."""

    def fraction(value: Expr) -> fmpq:
        if not value.is_Rational:
            raise Unsupported
        return fmpq(value.p, value.q)

    def columns(table: Finite) -> tuple[Any, Any]:
        rows = np.array([[*map(fraction, row)] for row in table_rows(table)], object)
        return rows[:, 0], rows[:, 1]

    with suppress(Unsupported):
        if found := _atoms_and_masses(law, columns, fraction):
            return list(zip(*found, strict=True))
    return None


def _random_sum(count: Distribution, claims: Part) -> Part:
    if isinstance(count, Compound):
        return _random_sum(count.frequency, _random_sum(count.claims, claims))
    if isinstance(count, Bernoulli):
        p = count.p
        return Blend([Table(np.zeros(1), np.ones(1)), claims], [number(1 - p), number(p)])
    if isinstance(count, Mixture):
        parts = [_random_sum(law, claims) for law in count.laws]
        return Blend(parts, [*map(number, count.weights)])
    return RandomSum(count, claims)


def part_of(law: Distribution, factor: float = 1.0) -> Part:
    """The law of factor * X."""
    if (columns := _atoms_and_masses(law)) is not None:
        is_short_cover = not isinstance(law, Finite) and len(columns[0]) <= _MOST_EXACT
        if is_short_cover and (rows := exact_atoms(law)):
            columns = tuple(np.array([[int(v.p) / int(v.q) for v in row] for row in rows]).T)
        if columns[0].min() < 0:
            raise Unsupported
        return Table(factor * columns[0], columns[1])
    if isinstance(law, Compound):
        return _random_sum(law.frequency, part_of(law.claims, factor))
    if isinstance(law, IndependentSum):
        return Sum([part_of(term, factor) for term in law.args])
    if isinstance(law, Mixture):
        return Blend([part_of(part, factor) for part in law.laws], [*map(number, law.weights)])
    if isinstance(law, Affine) and not has_formula(q.SF, law.parent):
        scale, shift = factor * number(law.factor), factor * number(law.offset)
        if scale <= 0 or shift < 0:
            raise Unsupported
        scaled = part_of(law.parent, scale)
        return Sum([scaled, Table(np.array([shift]), np.ones(1))]) if shift else scaled
    if isinstance(law, Equilibrium) and (columns := _atoms_and_masses(law.parent)) is not None:
        return Ladder(Table(factor * columns[0], columns[1]))
    if not is_nonnegative(law):
        raise Unsupported
    if not has_density(law):
        return _of_a_lattice_law(law, factor)
    return Curve(law, factor)


def _of_a_lattice_law(law: Distribution, factor: float) -> Part:
    """A count is a random sum of ones."""
    if not is_count(law):
        raise Unsupported
    return _random_sum(law, Table(np.array([factor]), np.ones(1)))
