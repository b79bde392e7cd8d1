"""The protocol of a law: what it may tell the routes, and how they ask.

A class *tells* by overriding the underscored hooks of `Law`, which only it and its subclasses call.
Everything else *asks* through the functions at the end of this module, as `len(x)` calls `__len__`.
Neither is for users, so a law shows no name beyond its questions and its parameters.

Each formula gives None if the law has none. It is called with exact arguments, only inside
the support and only where the quantity is finite, and those conditions are taken as given.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.core.structure import Structure
from symrisk.runtime.work import OutOfWork
from symrisk.symbolic.conditions import at_most, holds, larger, less, smaller
from symrisk.symbolic.held import floor

if TYPE_CHECKING:
    from symrisk.core.distribution import Distribution
    from symrisk.core.questions import Method, Question, Route

MAX_ATOMS = 2_000  # the most that a law lists

RIGHT, LEFT = 1, -1


def lowest(values: Iterable[Expr | None]) -> Expr | None:
    """The minimum of some indices or bounds, or None if one is not known."""
    result = oo
    for value in values:
        if value is None:
            return None
        result = smaller(result, value)
    return result


class PowerForm(NamedTuple):
    """A survival function, or a cdf, as a base function to a power.

    Laws with equal `base` multiply by adding exponents. `build` gives the law for any exponent.
    """

    base: Hashable
    exponent: Expr
    build: Callable[[Expr], Distribution]


#: Within the `disc` of a `RayBound`, the density is at most so many times that on the real line.
DISC_FACTOR = 3


class RayBound(NamedTuple):
    """How large a density f is off the real line, with z measured from the law's least value.

    Where |arg z| is at most the angle, |f(z)| is at most `factor` times the density at |z| of
    `stretch` times `law`, measured alike. So `factor` bounds the *ray mass*, the integral of |f|
    along a ray. It holds for angles below `sector`. If there is a `disc`, then for |z| up to it and
    any argument, |f(z)| <= DISC_FACTOR * f(|z|). `scale` is only a point in the bulk.
    """

    sector: Expr
    factor: Expr
    stretch: Expr
    law: Distribution
    scale: Expr
    disc: Expr | None = None


class Law(Structure):
    """The hooks of a law, with their defaults."""

    # Shape. Only `_support` is required.

    @property
    def _has_density(self) -> bool:
        """False only if all the mass is in atoms."""
        return True

    @property
    def _has_atoms(self) -> bool:
        """False only if there is no atom."""
        return False

    def _support(self) -> tuple[Expr, Expr]:
        """The least and the greatest possible value."""
        raise NotImplementedError

    def _lattice(self) -> tuple[Expr, Expr] | None:
        """An origin and a positive step such that every atom is origin + step * integer."""
        return None

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        """Distinct points that include every atom from low to high, or None if too many."""
        if not self._has_atoms:
            return []
        lattice = self._lattice()
        if lattice is None:
            return None
        origin, step = lattice
        low, high = larger(low, self._support()[0]), smaller(high, self._support()[1])
        first, last = -floor((origin - low) / step), floor((high - origin) / step)
        if not (last - first).is_Integer or last - first >= MAX_ATOMS:
            return None
        return [origin + step * (first + k) for k in range(last - first + 1)]

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        """Points that include all from low to high where the density is not analytic."""
        return [end for end in self._support() if not end.is_infinite] if self._has_density else []

    def _factor_on_parts(self) -> Expr:
        """The factor by which the law stretches the laws that it is made of."""
        return S.One

    def _landmarks(self) -> list[Expr] | None:
        """A few points on and around each peak, if quantiles or moments would miss one."""
        return None

    @property
    def _equivalent(self) -> Distribution | None:
        """The same law in a form with better formulas, to which questions are passed on."""
        return None

    #: Whether a law wholly on a lattice is asked only at its points. If not, x is any number.
    _snaps_to_lattice = True

    #: The density is analytic, and falls off, where |arg(x - low)| is below this angle.
    _sector: Expr | None = None

    #: The density tends to 0 at the ends of the support, where its formula has no value.
    _vanishes_at_ends = False

    def _ray_bound(self, angle: Expr) -> RayBound | None:
        """A bound on the density off the real line, from which inversions are proved."""
        return None

    # Existence.

    def _tail_index(self, side: int) -> Expr | None:
        """The order from which moments diverge in the RIGHT or LEFT tail; None if unknown."""
        if self._is_bounded(side):
            return oo
        bound = self._stated_mgf_bound(side)
        return oo if bound is not None and holds(less(0, bound)) else None

    def _moment_condition(self, k: Expr, side: int) -> Boolean | None:
        """The condition that k is below the tail index, where it has a simpler spelling."""
        return None

    def _zero_index(self) -> Expr | None:
        """The order from which the moments of 1/|X| diverge; None if unknown."""
        low, high = self._support()
        return oo if holds(less(0, low)) or holds(less(high, 0)) else None

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        """The supremum of the t for which E exp(t * side * X) is finite; None if unknown."""
        return None

    #: Whether the mgf is still finite at a positive bound, as an inverse Gaussian's is.
    _finite_at_mgf_bound = False

    def _mgf_exists(self, t: Expr) -> Boolean | None:
        """The condition that the mgf is finite at a real t; None if unknown."""
        conditions = []
        for side in (RIGHT, LEFT):
            if not holds(at_most(side * t, 0)):
                bound = mgf_bound(self, side)
                if bound is None:
                    return None
                relation = at_most if bound == 0 or self._finite_at_mgf_bound else less
                conditions.append(relation(t, bound) if side == RIGHT else relation(-bound, t))
        return sp.And(*conditions)

    def _pgf_exists(self, z: Expr) -> Boolean | None:
        """The condition that the pgf is finite at a z > 0; None if unknown."""
        return self._mgf_exists(sp.log(z))

    def _is_bounded(self, side: int) -> bool:
        return not self._support()[side == RIGHT].has(oo, -oo)

    # Formulas. For a law wholly on a lattice, x is a point of the lattice.

    def _cdf(self, x: Expr) -> Expr | None:
        return None

    def _sf(self, x: Expr) -> Expr | None:
        return None

    def _pdf(self, x: Expr) -> Expr | None:
        return None

    def _pmf(self, x: Expr) -> Expr | None:
        return None

    def _hazard(self, x: Expr) -> Expr | None:
        return None

    def _moment(self, k: Expr) -> Expr | None:
        """E[X^k]. The order may be symbolic, fractional or negative."""
        return None

    def _cumulant(self, k: Expr) -> Expr | None:
        return None

    def _factorial_moment(self, k: Expr) -> Expr | None:
        return None

    def _expectation(self, g: sp.Lambda) -> Expr | None:
        return None

    def _upper_moment(self, k: Expr, x: Expr) -> Expr | None:
        """E[X^k; X > x]."""
        return None

    def _lower_moment(self, k: Expr, x: Expr) -> Expr | None:
        """E[X^k; X <= x]. It is also called for orders at which E[X^k] diverges."""
        return None

    def _stop_loss(self, k: Expr, d: Expr) -> Expr | None:
        """E[max(X - d, 0)^k], for any d inside the support."""
        return None

    def _limited_moment(self, k: Expr, u: Expr) -> Expr | None:
        """E[min(X, u)^k], for any u inside the support."""
        return None

    def _quantile(self, p: Expr) -> Expr | None:
        return None

    def _right_quantile(self, p: Expr) -> Expr | None:
        return None

    def _tvar(self, p: Expr) -> Expr | None:
        return None

    def _laplace(self, s: Expr) -> Expr | None:
        """E exp(-sX) as an analytic formula: s may be complex, so only `is_zero` may test it."""
        return None

    def _pgf(self, z: Expr) -> Expr | None:
        """E z^X as an analytic formula, for a law on the integers."""
        return None

    def _pgf_derivative(self, k: Expr, z: Expr) -> Expr | None:
        """The k-th derivative of the pgf, for any whole k, symbolic too."""
        return None

    def _window_laplace(self, s: Expr, a: Expr, b: Expr) -> Expr | None:
        """E[exp(-sX); a < X <= b], analytic in s. A family gets a and b within its support."""
        return None

    def _defining(self, node: Expr, rule: Any) -> Expr | None:
        """The Sum or Integral that defines an open node of this law, if not the usual one."""
        return None

    def _float_quantile(self, p: NDArray[Any]) -> NDArray[Any] | None:
        """A fast guess at the quantiles for an array of levels. It is checked afterwards."""
        return None

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        """Draws as a flat array, or None for the inverse method. Use `draw` for the parts."""
        return None

    def _sample_by_hand(self, size: int, stream: Any) -> NDArray[Any] | None:
        """Draws that use a fixed sequence of uniforms in the order in which a course does."""
        return None

    def _sample_sums(self, counts: Any, rng: Any) -> NDArray[Any] | None:
        """For each count, the sum of so many draws, where NumPy can draw it at once."""
        return None

    # Ways of its own, which take the places OWN_ROUTES and OWN_METHODS in a question's order.

    def _routes(self, question: Question) -> Sequence[Route]:
        return ()

    def _methods(self) -> Sequence[Method]:
        return ()

    # Closure: the law of a result, where it has a simpler name.

    def _scaled(self, factor: Expr) -> Distribution | None:
        """factor * X, for a positive factor."""
        return None

    def _shifted(self, offset: Expr) -> Distribution | None:
        """X + offset."""
        return None

    def _negated(self) -> Distribution | None:
        """-X."""
        return None

    def _sum_key(self) -> Hashable | None:
        """The terms of a sum that have one key are passed together to `_merged`."""
        return None

    def _merged(self, terms: Sequence[Any]) -> Distribution | None:
        """The sum of terms that share this law's key."""
        return None

    def _summed(self, n: Expr) -> Distribution | None:
        """The sum of n independent copies, for n >= 1."""
        return None

    def _independent_terms(self) -> Sequence[Distribution]:
        """The terms, if the law is written as a sum of independent ones."""
        return ()

    def _residual(self, d: Expr) -> Distribution | None:
        """X - d given X > d, for a d from the least value up to the greatest."""
        return None

    def _truncated(self, a: Expr, b: Expr) -> Distribution | None:
        """X given a < X <= b, which has a positive probability."""
        return None

    def _tilted(self, h: Expr) -> Distribution | None:
        """The law weighted by exp(h*x), where the mgf is finite at h."""
        return None

    def _equilibrium(self) -> Distribution | None:
        """The law with density sf(x)/E[X], where the mean is positive and finite."""
        return None

    def _thinned(self, q: Expr) -> Distribution | None:
        """The number kept of a count, if each is kept with a probability 0 < q < 1."""
        return None

    def _zero_modified(self, p0: Expr) -> Distribution | None:
        """The count with the mass p0 < 1 at 0, and the others in proportion."""
        return None

    def _powered(self, m: Expr, sign: int) -> Distribution | None:
        """X**m, where the sign of m is known to be 1 or -1."""
        return None

    def _logarithm(self) -> Distribution | None:
        """log(X)."""
        return None

    def _order_statistic(self, k: Expr, n: Expr) -> Distribution | None:
        """The k-th smallest of n independent copies."""
        return None

    def _power_form(self, side: int) -> PowerForm | None:
        """What is multiplied in a minimum (LEFT: the sf) or a maximum (RIGHT: the cdf)."""
        return None


# Asking a law about its shape.


def support_of(law: Law) -> tuple[Expr, Expr]:
    """The least and the greatest possible value."""
    return law._support()


def has_density(law: Law) -> bool:
    """False only if all the mass is in atoms."""
    return law._has_density


def has_atoms(law: Law) -> bool:
    """False only if there is no atom."""
    return law._has_atoms


def lattice_of(law: Law) -> tuple[Expr, Expr] | None:
    """An origin and a positive step such that every atom is origin + step * integer."""
    return law._lattice()


def atoms_of(law: Law, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
    """Distinct points that include every atom from low to high, or None if too many."""
    return law._atoms(low, high)


def known_lattice(law: Law) -> tuple[Expr, Expr]:
    """`lattice_of` a law that is known to have one."""
    lattice = law._lattice()
    if lattice is None:
        raise OutOfWork("the atoms lie on no lattice")
    return lattice


def listed_atoms(law: Law, low: Expr = -oo, high: Expr = oo) -> list[Expr]:
    """`atoms_of`, for work that cannot go on without them."""
    atoms = law._atoms(low, high)
    if atoms is None:
        raise OutOfWork("the law has too many atoms to list")
    return atoms


def kinks_of(law: Law, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
    """Points that include all from low to high where the density is not analytic, or None."""
    return law._kinks(low, high)


def ray_bound(law: Law, angle: Expr) -> RayBound | None:
    """How large the density is, up to this angle off the real line."""
    return law._ray_bound(angle)


def is_bounded(law: Law, side: int) -> bool:
    return law._is_bounded(side)


def is_nonnegative(law: Law) -> bool:
    return holds(at_most(0, law._support()[0]))


def is_integer_valued(law: Law) -> bool:
    lattice = None if law._has_density else law._lattice()
    return lattice is not None and all(part.is_integer for part in lattice)


def snaps_to_lattice(law: Law) -> bool:
    """Whether a law wholly on a lattice is asked only at its points."""
    return law._snaps_to_lattice


def vanishes_at_ends(law: Law) -> bool:
    """Whether the density tends to 0 at ends of the support at which its formula has no value."""
    return law._vanishes_at_ends


def equivalent_of(law: Law) -> Distribution | None:
    """The same law in a form with better formulas."""
    return law._equivalent


# Asking what is finite. None means that it is not known.


def tail_index(law: Law, side: int) -> Expr | None:
    """The order from which moments diverge in the RIGHT or LEFT tail."""
    return law._tail_index(side)


def zero_index(law: Law) -> Expr | None:
    """The order from which the moments of 1/|X| diverge."""
    return law._zero_index()


def mgf_bound(law: Law, side: int) -> Expr | None:
    """The supremum of the t for which E exp(t * side * X) is finite."""
    if law._is_bounded(side):
        return oo
    bound = law._stated_mgf_bound(side)
    if bound is None and law._tail_index(side) not in (None, oo):
        return S.Zero
    return bound


def is_finite_at_mgf_bound(law: Law) -> bool:
    return law._finite_at_mgf_bound


def mgf_exists(law: Law, t: Expr) -> Boolean | None:
    """The condition that the mgf is finite at a real t."""
    return law._mgf_exists(t)


def pgf_exists(law: Law, z: Expr) -> Boolean | None:
    """The condition that the pgf is finite at a z > 0."""
    return law._pgf_exists(z)


# Asking for a law's own formula, with no edge case tried and no route. None means that it has none.


def stored_cdf(law: Law, x: Expr) -> Expr | None:
    return law._cdf(x)


def stored_sf(law: Law, x: Expr) -> Expr | None:
    return law._sf(x)


def stored_pdf(law: Law, x: Expr) -> Expr | None:
    return law._pdf(x)


def stored_pmf(law: Law, x: Expr) -> Expr | None:
    return law._pmf(x)


def stored_laplace(law: Law, s: Expr) -> Expr | None:
    return law._laplace(s)


def stored_window_laplace(law: Law, s: Expr, a: Expr, b: Expr) -> Expr | None:
    return law._window_laplace(s, a, b)


def has_window_formula(law: Law) -> bool:
    """Whether `stored_window_laplace` has the last word on the law, so that None means none."""
    return type(law)._window_laplace is not Law._window_laplace


def stored_pgf(law: Law, z: Expr) -> Expr | None:
    return law._pgf(z)


def stored_pgf_derivative(law: Law, k: Expr, z: Expr) -> Expr | None:
    return law._pgf_derivative(k, z)


def spelling_of(law: Law) -> list[tuple[str | None, Any]]:
    """The arguments as a user would type them: each with its keyword, or None."""
    return law._spelling()


# Asking for the result of an operation under a simpler name. None means that it has none.


def known_multiple(law: Law, factor: Expr) -> Distribution | None:
    """factor * X, for a positive factor."""
    return law._scaled(factor)


def known_shift(law: Law, offset: Expr) -> Distribution | None:
    """X + offset."""
    return law._shifted(offset)


def known_negative(law: Law) -> Distribution | None:
    """-X."""
    return law._negated()


def known_iid_sum(law: Law, n: Expr) -> Distribution | None:
    """The sum of n independent copies, for n >= 1."""
    return law._summed(n)


def independent_terms(law: Law) -> Sequence[Distribution]:
    """The terms, if the law is written as a sum of independent ones."""
    return law._independent_terms()


def sum_key(law: Law) -> Hashable | None:
    """What the terms of a sum share, if they may have a `known_sum`."""
    return law._sum_key()


def known_sum(terms: Sequence[Law]) -> Distribution | None:
    """The sum of independent terms that have one `sum_key`."""
    return terms[0]._merged(terms)


def known_residual(law: Law, d: Expr) -> Distribution | None:
    """X - d given X > d."""
    low, high = law._support()
    return law._residual(d) if holds(at_most(low, d) & less(d, high)) else None


def known_truncation(law: Law, a: Expr, b: Expr) -> Distribution | None:
    """X given a < X <= b, which has a positive probability."""
    return law._truncated(a, b)


def known_tilt(law: Law, h: Expr) -> Distribution | None:
    """The law weighted by exp(h*x), where the mgf is finite at h."""
    return law._tilted(h)


def known_equilibrium(law: Law) -> Distribution | None:
    """The law with density sf(x)/E[X], where the mean is positive and finite."""
    return law._equilibrium()


def known_thinning(law: Law, q: Expr) -> Distribution | None:
    """The number kept of a count, if each is kept with a probability 0 < q < 1."""
    return law._thinned(q)


def known_zero_modification(law: Law, p0: Expr) -> Distribution | None:
    """The count with the mass p0 < 1 at 0, and the others in proportion."""
    return law._zero_modified(p0)


def known_power(law: Law, m: Expr, sign: int) -> Distribution | None:
    """X**m, where the sign of m is known to be 1 or -1."""
    return law._powered(m, sign)


def known_logarithm(law: Law) -> Distribution | None:
    """log(X)."""
    return law._logarithm()


def known_order_statistic(law: Law, k: Expr, n: Expr) -> Distribution | None:
    """The k-th smallest of n independent copies."""
    return law._order_statistic(k, n)


def power_form(law: Law, side: int) -> PowerForm | None:
    """The sf (LEFT) or the cdf (RIGHT) as a power, so that a minimum or a maximum has a name."""
    return law._power_form(side)
