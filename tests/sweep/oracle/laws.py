"""A law as a density and a list of atoms. Its answers avoid subtraction."""

import math
from fractions import Fraction
from functools import cached_property

import numpy as np
from scipy import fft

from tests.sweep.oracle.accuracy import (
    NEGLIGIBLE,
    Abstain,
    Integral,
    attempt,
    boundary,
    doubted,
    extrapolated,
    grid,
    root,
)
from tests.sweep.oracle.formulas import Max, Min, Piecewise, exp, formula, x

MAX_ATOMS = 200_000
#: A density below this is about to underflow.
FAINT = 1e-280


def tail_of(level):
    """1 - level, for the decimal that was typed."""
    if not 0 < level < 1:
        raise Abstain("a level is 0 or 1 in doubles")
    return float(1 - Fraction(repr(level)))


def rounded(points):
    """To 13 digits, so that 3 * 0.1 is the atom 0.3."""
    points = np.asarray(points, float)
    if (points == np.round(points)).all():
        return points
    return np.array([float(f"{point:.13g}") for point in points.ravel()]).reshape(points.shape)


class Questions:
    """What follows from `expect`, `cdf`, `sf` and `VaR`."""

    def __getattr__(self, name):
        raise Abstain(f"it has no {name} of this law")

    def mean(self):
        return self.expect(x)

    def moment(self, order):
        return self.expect(x**order)

    def central_moment(self, order):
        mean = self.mean()
        if not math.isfinite(mean):
            raise Abstain("a central moment with no mean is a convention")
        value = self.expect((x - mean) ** order)
        return doubted(value, (1e-14 * mean) ** order) if math.isfinite(value) else value

    def variance(self):
        return self.central_moment(2)

    def std(self):
        return math.sqrt(self.variance())

    def cv(self):
        return self.std() / self.mean()

    def _standardised(self, order):
        if not 0 < self.std() < math.inf:
            raise Abstain("a standardised moment with no variance is a convention")
        return self.central_moment(order) / self.std() ** order

    def skewness(self):
        return self._standardised(3)

    def kurtosis(self):
        return self._standardised(4)

    def cumulant(self, order):
        return {2: self.central_moment, 3: self.central_moment}[order](order)

    def factorial_moment(self, order):
        return self.expect(math.prod(x - below for below in range(order)))

    def stop_loss(self, retention, order=1):
        return self.expect(Max(x - retention, 0) ** order)

    def limited_mean(self, limit, order=1):
        return self.expect(Min(x, limit) ** order)

    def partial_mean(self, above=None, below=None):
        return self.expect(Piecewise((x, x > above if below is None else x <= below)))

    def mean_excess(self, retention):
        if retention >= self.high:
            return math.nan
        return self.stop_loss(retention) / self.sf(retention)

    def hazard(self, point):
        if len(self.points):
            raise Abstain("the hazard of a law with atoms is a convention")
        return self.pdf(point) / self.sf(point)

    def cumulative_hazard(self, point):
        if len(self.points) or point >= self.high:
            raise Abstain("the hazard of a law with atoms is a convention")
        below = self.cdf(point)
        return -math.log1p(-below) if below < 0.5 else -math.log(self._seen(point))

    def _seen(self, point):
        if not (tail := self.sf(point)) > 1e-290:
            raise Abstain("the tail is too small for doubles")
        return tail

    def mgf(self, rate):
        """Doubles cannot see a heavy tail far out: the caller must know that this is finite."""
        return self.expect(exp(rate * x))

    def laplace(self, rate):
        if self.low == -math.inf:
            raise Abstain("it cannot tell whether a transform is finite")
        return self.mgf(-rate)

    def pgf(self, base):
        return self.laplace(-math.log(base))

    def quantile(self, level, side="left"):
        return self.VaR(level)

    def TVaR(self, level):
        point = self.VaR(level)
        excess = self.stop_loss(point) / tail_of(level)
        return excess if math.isinf(excess) else doubted(point + excess, 1e-13 * abs(point))

    def LTVaR(self, level):
        point = self.VaR(level)
        return doubted(point - self.expect(Max(point - x, 0)) / level, 1e-13 * abs(point))

    def CTE(self, level):
        point = self.VaR(level)
        return point + self.mean_excess(point)


class Law(Questions):
    """`function` is the density on (low, high); `cut` says that far atoms were left out."""

    def __init__(self, function=None, low=0.0, high=math.inf, marks=(), atoms=((), ()), cut=False):
        if len(atoms[0]) > MAX_ATOMS:
            raise Abstain("there are too many atoms")
        points, masses = rounded(atoms[0]), np.asarray(atoms[1], float)
        self.points, places = np.unique(points[masses > 0], return_inverse=True)
        self.masses = np.bincount(places, masses[masses > 0], len(self.points))
        self.function = function if low < high else None
        self.span = tuple(map(float, rounded([low, high]))) if self.function else ()
        self.marks = {*marks, *self.span} - {math.inf, -math.inf}
        self.cut, self.gamma = cut, None
        ends = [*self.span, *self.points[:1], *self.points[-1:]]
        if not ends:
            raise Abstain("a condition has no probability")
        self.low, self.high = float(min(ends)), math.inf if cut else float(max(ends))

    def density(self, points):
        if not self.function:
            return np.zeros(np.shape(points))
        inside = (points > self.span[0]) & (points < self.span[1])
        values = np.zeros(points.shape)
        values[inside] = self.function(points[inside])
        # Far out, a formula is 0 * inf. The check of the mass sees any other nan.
        return np.where(np.isfinite(values) & (np.abs(values) > FAINT), values, 0)

    @cached_property
    def table(self):
        table = Integral(self.density, *self.span, self.marks) if self.function else None
        if not abs((table.total if table else 0) + self.masses.sum() - 1) < 1e-10:
            raise Abstain("its masses do not add up to 1")
        return table

    def below(self, points):
        """The cdf on an array."""
        atoms = np.append(0, np.cumsum(self.masses))[np.searchsorted(self.points, points, "right")]
        return np.clip(atoms + (self.table.below(points) if self.table else 0), 0, 1)

    def above(self, points):
        tails = np.append(np.cumsum(self.masses[::-1])[::-1], 0)
        atoms = tails[np.searchsorted(self.points, points, "right")]
        return np.clip(atoms + (self.table.above(points) if self.table else 0), 0, 1)

    def cdf(self, point):
        error = self.table.error_below(point) if self.table else 0
        return doubted(float(self.below(point)), error + NEGLIGIBLE * (point >= self.low))

    def sf(self, point):
        error = self.table.error_above(point) if self.table else 0
        return doubted(float(self.above(point)), error + NEGLIGIBLE * (point < self.high))

    def pdf(self, point):
        if any(abs(point - mark) <= 1e-9 * abs(mark) for mark in [*self.marks, *self.points]):
            raise Abstain("a density may jump here")
        if not self.table:
            raise Abstain("there is no density")
        near = self.density(point * np.array([1, 1 + 1e-14, 1 - 1e-14]))
        return doubted(float(near[0]), np.ptp(near) + NEGLIGIBLE * (self.low < point < self.high))

    def pmf(self, point):
        return doubted(float(self.masses[self.points == point].sum()), NEGLIGIBLE * self.cut)

    def expect(self, g, variable=None):
        g = formula(g)
        terms = g(self.points) * self.masses
        total, error = terms.sum(), 1e-15 * np.abs(terms).sum()
        if not math.isfinite(total):
            raise Abstain("a term overflows")
        if self.cut and len(terms):
            error += 1e3 * abs(terms[-1])
        if self.table:

            def integrand(points):
                density = self.density(points)
                return np.where(density != 0, g(points) * density, 0)

            found = Integral(integrand, *self.span, self.marks | g.marks)
            total, error = total + found.total, error + found.error
        if math.isnan(total):
            raise Abstain("both tails diverge")
        if self.high == math.inf or total != 0:
            error += NEGLIGIBLE
        return float(total) if math.isinf(total) else doubted(float(total), error)

    def VaR(self, level):
        tail = tail_of(level)

        def gap(points):
            return self.below(points) / level - 1 if level < 0.5 else 1 - self.above(points) / tail

        point = boundary(lambda points: gap(points) >= 0, self.low, self.high)
        point = next(iter(self.points[np.abs(self.points - point) <= 1e-14 * abs(point)]), point)
        with attempt() as run:
            self.cdf(point) if level < 0.5 else self.sf(point)
        sides = gap(point + (abs(point) * 1e-7 + 1e-100) * np.array([-1, 1]))
        if point in self.points and min(np.abs(sides)) > 1e-9:
            return float(point)
        if min(np.abs(sides)) < 1e-12:
            raise Abstain("a quantile rests on a tie")
        return doubted(float(point), 1e-7 * point * (run.doubt + 1e-15) / min(np.abs(sides)))

    def lattice(self, step, count):
        """The masses of the law rounded to 0, step, 2 * step, ..."""
        if self.low < 0:
            raise Abstain("its lattices start at 0")
        return np.diff(self.below((np.arange(count) + 0.5) * step), prepend=0)

    def __mul__(self, factor):
        return self.moved(factor, 0)

    __rmul__ = __mul__

    def __sub__(self, other):
        return self + other * -1

    def moved(self, factor, shift):
        if self.cut and factor < 0:
            raise Abstain("its far atoms are missing")
        moved = Law(
            self.function and (lambda y: self.density((y - shift) / factor) / abs(factor)),
            *sorted(end * factor + shift for end in self.span or (0, 0)),
            [mark * factor + shift for mark in self.marks],
            (self.points * factor + shift, self.masses),
            self.cut,
        )
        if self.gamma and factor > 0 and shift == 0:
            moved.gamma = self.gamma[0], self.gamma[1] * factor
        return moved

    def __add__(self, other):
        if isinstance(other, int | float):
            return self.moved(1, other)
        if not (self.function or other.function):
            if len(self.points) * len(other.points) > MAX_ATOMS:
                raise Abstain("there are too many atoms")
            points = np.add.outer(self.points, other.points).ravel()
            masses = np.outer(self.masses, other.masses).ravel()
            return Law(atoms=(points, masses), cut=self.cut or other.cut)
        for table, rest in ((self, other), (other, self)):
            if not table.function and len(table.points) <= 13 and not table.cut:
                return mixture([rest + float(point) for point in table.points], table.masses)
        return Total([self, other], lambda first, second: first * second)


def mixture(laws, weights):
    pairs = [(law, weight) for law, weight in zip(laws, weights, strict=True) if weight > 0]
    ends = [end for law, _ in pairs for end in law.span] or [0]
    return Law(
        lambda points: sum(weight * law.density(points) for law, weight in pairs),
        min(ends),
        max(ends),
        {mark for law, _ in pairs for mark in law.marks},
        (
            np.concatenate([law.points for law, _ in pairs]),
            np.concatenate([weight * law.masses for law, weight in pairs]),
        ),
        any(law.cut for law, _ in pairs),
    )


class Partial(Questions):
    """A law that answers some questions, and goes into no builder."""

    def __add__(self, other):
        raise Abstain("it cannot build on this law")

    __sub__ = __mul__ = __rmul__ = __radd__ = __add__


class Image(Partial):
    """The law of a monotone function of a law."""

    def __init__(self, law, function):
        self.law, self.g = law, function
        with attempt():
            self.rises = function(law.VaR(0.9993)) >= function(law.VaR(0.0007))
        self.low, self.high = -1e300, math.inf

    def expect(self, g, variable=None):
        g = formula(g)
        marks = {self.source(mark) for mark in g.marks if mark != 0} | self.g.marks
        return self.law.expect(type(g)(lambda points: g(self.g(points)), marks))

    def source(self, value):
        def is_past(points):
            return (self.g(points) > value) == self.rises

        point = boundary(is_past, self.law.low, self.law.high)
        if (np.abs(self.g(self.law.points) - value) <= 1e-12 * abs(value)).any():
            raise Abstain("a value rests on a tie")
        return point

    def _share(self, value, upper):
        point = self.source(value)
        if not self.law.low < point < self.law.high:
            raise Abstain("a value is outside the range")
        return self.law.sf(point) if upper == self.rises else self.law.cdf(point)

    def cdf(self, value):
        return self._share(value, upper=False)

    def sf(self, value):
        return self._share(value, upper=True)

    def VaR(self, level):
        point = self.law.VaR(level if self.rises else tail_of(level))
        near = self.g(point * np.array([1, 1 + 1e-13]))
        return doubted(float(near[0]), np.ptp(near))

    def laplace(self, rate):
        if not self.g(np.float64(self.law.low if self.rises else self.law.high)) > -math.inf:
            raise Abstain("it cannot tell whether a transform is finite")
        return self.mgf(-rate)

    def CTE(self, level):
        raise Abstain("a flat stretch may hold the quantile")


class Total(Partial):
    """A sum or a compound sum, on finer and finer lattices. `combine` joins the parts' pgfs."""

    #: Damping by this at the end of the padded lattice keeps the FFT from wrapping round.
    DAMPING, PADDING = 1e-14, 8

    def __init__(self, parts, combine, count=None):
        self.parts, self.combine, self.count = parts, combine, count
        self.low, self.high = min(part.low for part in parts), math.inf

    def mean(self):
        return (self.count.mean() if self.count else 1) * sum(part.mean() for part in self.parts)

    def variance(self):
        spread = sum(part.variance() for part in self.parts)
        if not self.count:
            return spread
        return self.count.mean() * spread + self.count.variance() * self.parts[0].mean() ** 2

    def laplace(self, rate):
        return float(self.combine(*(np.float64(part.laplace(rate)) for part in self.parts)))

    def _limit(self, point, statistic):
        """The limit of a statistic of the cdf on lattices that have the point as their last."""
        kinks = [m for part in self.parts for m in [*part.span, *part.points] if 0 < m <= point]
        if point <= 0 or kinks:
            raise Abstain("a lattice converges irregularly at a kink")

        def on_lattice(fineness):
            cells = grid().cells * fineness
            size = fft.next_fast_len(self.PADDING * cells)
            tilt = self.DAMPING ** (np.arange(cells + 1) / size)
            masses = [part.lattice(point / cells, cells + 1) for part in self.parts]
            if any(part[0] > 1 - 1e-6 for part in masses):
                raise Abstain("a part is too small for the lattice to see")
            pgf = self.combine(*(fft.rfft(part * tilt, size) for part in masses))
            return statistic(fft.irfft(pgf, size)[: cells + 1] / tilt, point / cells)

        return extrapolated(
            on_lattice, levels=6, noise=1e-14 * statistic(np.ones(2), point) + 1e-14
        )

    def cdf(self, point):
        return self._limit(point, lambda masses, _: masses.sum() - masses[-1] / 2)

    def sf(self, point):
        return self._limit(point, lambda masses, _: 1 - masses.sum() + masses[-1] / 2)

    def limited_mean(self, limit, order=1):
        if order != 1:
            raise Abstain("it has only the first order")
        return self._limit(limit, lambda masses, step: step * (1 - masses.cumsum()[:-1]).sum())

    def stop_loss(self, retention, order=1):
        mean = self.mean()
        with attempt() as run:
            kept = self.limited_mean(retention, order)
        return mean if math.isinf(mean) else doubted(mean - kept, (run.doubt + 1e-13) * kept)

    def mean_excess(self, retention):
        return self.stop_loss(retention) / doubted(self.sf(retention), 1e-14)

    def VaR(self, level):
        tail = tail_of(level)
        with attempt():
            high = sum(part.VaR(0.5 + level / 2) for part in self.parts)
            for _ in range(12):
                if self.sf(high) < tail:
                    break
                high *= 3
        point = root(lambda point: self.sf(point) - tail, high / 100, high)
        with attempt() as run:
            slope = self.sf(point * 1.01) - self.sf(point)
        return doubted(point, run.doubt * tail * 0.01 * point / slope)
