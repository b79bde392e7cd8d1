"""Laws made of laws, and laws read off a typed formula."""

import math

import numpy as np
from scipy import stats

from tests.sweep.oracle import families
from tests.sweep.oracle.accuracy import Abstain, Integral, attempt
from tests.sweep.oracle.formulas import Formula, formula
from tests.sweep.oracle.laws import Image, Law, Total, mixture, rounded

MAX_TERMS = 600


def _between(law, low, high, scale=1.0, atoms=((), ())):
    """The part of a law in (low, high], scaled, with more atoms."""
    inside = (law.points > low) & (law.points <= high)
    span = law.span or (0, 0)
    return Law(
        lambda x: scale * law.density(x),
        max(span[0], low),
        min(span[1], high),
        law.marks,
        (np.append(law.points[inside], atoms[0]), np.append(scale * law.masses[inside], atoms[1])),
        law.cut and high == math.inf,
    )


def _mass(law, point, upper):
    """A probability, or 0 where it is exactly that. It is never too small to be known."""
    if (point >= law.high) if upper else (point < law.low):
        return 0.0
    if not upper and point == law.low and point not in law.points:
        return 0.0
    with attempt() as run:
        mass = law.sf(point) if upper else law.cdf(point)
    if not run.doubt < 1e-10:
        raise Abstain("a probability in a builder is doubtful")
    return mass


def truncate(law, lower=-math.inf, upper=math.inf):
    if lower == -math.inf:
        return _between(law, lower, upper, 1 / _mass(law, upper, False))
    return _between(law, lower, upper, 1 / (_mass(law, lower, True) - _mass(law, upper, True)))


def limited(law, limit):
    return _between(law, -math.inf, limit, atoms=([limit], [_mass(law, limit, True)]))


def excess(law, retention):
    atom = [retention], [_mass(law, retention, False)]
    return _between(law, retention, math.inf, atoms=atom).moved(1, -retention)


def residual(law, retention):
    return truncate(law, lower=retention).moved(1, -retention)


def layer(law, retention, limit):
    return limited(excess(law, retention), limit)


def coverage(law, deductible, coinsurance, inflation):
    return coinsurance * excess((1 + inflation) * law, deductible)


def zero_truncated(count):
    return truncate(count, lower=0)


def zero_modified(count, mass):
    return mixture([families.Constant(0), zero_truncated(count)], [mass, 1 - mass])


def thin(count, share):
    if hasattr(type(count), "thinned"):
        return count.thinned(share)
    if len(count.points) > MAX_TERMS:
        raise Abstain("a count has too many values")
    kept = np.arange(count.points[-1] + 1)
    masses = stats.binom.pmf(kept[:, None], count.points, share) @ count.masses
    return Law(atoms=(kept, masses), cut=count.cut)


def equilibrium(law):
    mean = law.mean()
    if not 0 < mean < math.inf or law.low < 0 or len(law.points) > MAX_TERMS:
        raise Abstain("there is no equilibrium law, or it has too many steps")
    return Law(lambda x: law.above(x) / mean, 0, law.high, [*law.marks, *law.points])


def esscher(law, rate):
    scale = law.laplace(-rate)
    return Law(
        lambda x: law.density(x) * np.exp(rate * x) / scale,
        *(law.span or (0, 0)),
        law.marks,
        (law.points, law.masses * np.exp(rate * law.points) / scale),
        law.cut,
    )


def _extreme(laws, least):
    first, second = laws
    if len(first.points) + len(second.points) > MAX_TERMS:
        raise Abstain("there are too many atoms")
    past = Law.above if least else Law.below
    tied = np.array([second.masses[second.points == point].sum() for point in first.points])
    masses = [
        first.masses * (past(second, first.points) + (tied if least else -tied)),
        second.masses * past(first, second.points),
    ]
    choose = min if least else max
    low, high = choose(first.low, second.low), choose(first.high, second.high)
    points, masses = np.append(first.points, second.points), np.concatenate(masses)
    ends = first.span + second.span or (0, 0)
    return Law(
        lambda x: first.density(x) * past(second, x) + second.density(x) * past(first, x),
        max(low, min(ends)),
        min(high, max(ends)),
        {*first.marks, *second.marks, *points},
        (points, np.where((points >= low) & (points <= high), masses, 0)),
        high == math.inf and (first.cut or second.cut),
    )


def minimum(laws):
    return _extreme(laws, least=True)


def maximum(laws):
    return _extreme(laws, least=False)


def order_statistic(law, rank, size):
    if len(law.points):
        raise Abstain("it has order statistics of continuous laws only")
    ways = rank * math.comb(size, rank)

    def density(x):
        return ways * law.below(x) ** (rank - 1) * law.above(x) ** (size - rank) * law.density(x)

    return Law(density, *law.span, law.marks)


def transform(law, g, variable):
    return Image(law, g) if law.function else Law(atoms=(g(law.points), law.masses), cut=law.cut)


def compound(count, claims):
    last = int(count.points[-1])
    if last > MAX_TERMS:
        raise Abstain("a count has too many values")
    weights = np.bincount(count.points.astype(int), count.masses)
    if claims.gamma:
        shapes, scale = claims.gamma[0] * np.arange(1, last + 1), claims.gamma[1]
        return Law(
            lambda x: families.gamma_density(x[:, None], shapes, scale) @ weights[1:],
            marks=[count.mean() * claims.gamma[0] * scale],
            atoms=([0], weights[:1]),
        )
    if claims.function:
        return Total([claims], lambda pgf: np.polyval(weights[::-1], pgf), count)
    if (claims.points % 1).any() or claims.low < 0 or last * claims.points[-1] > 8000:
        raise Abstain("the claims are on no short lattice")
    masses, total = np.bincount(claims.points.astype(int), claims.masses), weights[-1:]
    for weight in weights[-2::-1]:
        total = np.convolve(total, masses)
        total[0] += weight
    return Law(atoms=(np.arange(len(total)), total), cut=count.cut or claims.cut)


def iid_sum(law, terms):
    return compound(families.Constant(terms), law)


def from_pdf(density, variable, support=(0, math.inf)):
    density = formula(density)
    return Law(density, *support, density.marks)


def from_cdf(cdf, variable, support=(0, math.inf)):
    low, high = support
    points = np.unique(rounded([m for m in {*cdf.marks, low, high} if low <= m <= high]))
    points = points[np.isfinite(points)]
    # A cdf that is 1 on its whole last piece ends where that piece starts.
    if len(points) > 1 and cdf(points[-1] * (1 + 1e-13)) == 1 and cdf.slope(points[-1] * 1.01) == 0:
        high = points[-1]
    step = 1e-13 * np.abs(points) + 1e-100
    jumps = np.where(points < high, cdf(points + step), 1) - np.where(
        points > low, cdf(points - step), 0
    )
    return Law(cdf.slope, low, high, cdf.marks, (points, np.where(jumps > 1e-9, jumps, 0)))


def from_sf(sf, variable, support=(0, math.inf)):
    return from_cdf(1 - sf, variable, support)


def from_hazard(hazard, variable, support=(0, math.inf)):
    hazard, (low, high) = formula(hazard), support
    end = high
    if high == math.inf:  # stop before the hazard overflows, once no life is left
        points = low + np.geomspace(1e-12, 1e45, 4000)
        spent = np.cumsum(hazard(points[:-1]) * np.diff(points)) > 700
        end = points[np.argmax(spent)] if spent.any() else 1e50
    total = Integral(hazard, low, min(end, 4e45), hazard.marks)

    def density(x):
        return np.where(x < end, hazard(x) * np.exp(-total.below(x)), 0)

    return Law(density, low, high, hazard.marks)


def from_mean_excess(excess, variable, support=(0, math.inf)):
    excess = formula(excess)
    hazard = Formula(lambda x: (1 + excess.slope(x)) / excess(x), excess.marks)
    return from_hazard(hazard, variable, support)


def from_pmf(masses, variable, support=(0, math.inf)):
    if support[1] == math.inf:
        return families.count_law(masses, support[0])
    points = np.arange(support[0], support[1] + 1, dtype=float)
    return Law(atoms=(points, formula(masses)(points)))


def twin(law, question, typed, points):
    """A law that was built another way, once it is seen to have the typed transform or quantile."""
    with attempt():
        for point in points:
            if not math.isclose(getattr(law, question)(point), typed(point), rel_tol=1e-9):
                raise Abstain(f"the typed {question} is not that of its twin")
    return law
