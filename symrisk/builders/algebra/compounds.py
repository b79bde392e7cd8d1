"""Random sums: N independent claims, each with the law B. Thinning is one of Bernoulli claims."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from itertools import repeat
from typing import TYPE_CHECKING, Any, cast, overload

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from sympy import Expr, S, oo
from sympy.logic.boolalg import Boolean

from symrisk.builders.algebra.affine import Affine
from symrisk.builders.algebra.breaks import repeated_sums
from symrisk.builders.algebra.draws_by_hand import count_then_claims
from symrisk.builders.algebra.mixtures import Mixture, every, mixed, union
from symrisk.builders.algebra.tables import convolved, table_of
from symrisk.builders.derived import times
from symrisk.core import questions as q
from symrisk.core.asking import with_facts
from symrisk.core.distribution import Distribution, as_law
from symrisk.core.domains import COUNT, PROBABILITY, Ranged
from symrisk.core.in_numbers import number
from symrisk.core.moments import bell_polynomials, is_order
from symrisk.core.nodes import generating, transform
from symrisk.core.protocol import (
    MAX_ATOMS,
    RIGHT,
    atoms_of,
    has_atoms,
    has_density,
    is_integer_valued,
    is_nonnegative,
    kinks_of,
    known_iid_sum,
    known_multiple,
    known_sum,
    known_thinning,
    lattice_of,
    lowest,
    mgf_bound,
    mgf_exists,
    pgf_exists,
    stored_pgf_derivative,
    sum_key,
    support_of,
    tail_index,
)
from symrisk.core.sampling import DRAWS_PER_PASS, check_count, draw, draw_sums
from symrisk.core.structure import Named, own_builder
from symrisk.errors import ParameterError
from symrisk.families.binomial import Bernoulli, Binomial
from symrisk.families.discrete import Constant, Discrete, is_sorted
from symrisk.families.finite import common_step
from symrisk.families.gamma import Exponential
from symrisk.families.negative_binomial import Geometric, failure_chance
from symrisk.families.poisson import Poisson, poisson_mean
from symrisk.numeric.implicit import Root
from symrisk.numeric.node import NumericNode
from symrisk.runtime.caching import cached_property
from symrisk.runtime.guard import guarded
from symrisk.symbolic.conditions import at_most, by_branch, equal, fails, given, holds, less
from symrisk.symbolic.held import exp, factorial, power, substitute
from symrisk.symbolic.inverse import peel
from symrisk.symbolic.special import SpecialFunction
from symrisk.symbolic.tidy import tidy

if TYPE_CHECKING:
    from symrisk.dependence.vector import RandomVector
    from symrisk.processes.compound import CompoundProcess
    from symrisk.processes.counting import CountingProcess


_MAX_WRITTEN_COUNT = 40  # a count that can be greater is not written out as a table of sums
_MAX_DIFFERENTIATED = 400  # operations; each derivative of a quotient is several times as long
_MAX_COMPONENTS = 200  # of the mixture of binomial laws that a thinned table is


@overload
def compound(N: Distribution, B: Distribution) -> Distribution: ...
@overload
def compound(N: RandomVector, B: Any) -> RandomVector: ...
@overload
def compound(N: Distribution, B: RandomVector) -> RandomVector: ...
@guarded
def compound(N: Any, B: Any) -> Distribution | RandomVector:
    """The law of B_1 + ... + B_N, with the count N and the claims all independent.

    >>> import symrisk as sr
    >>> S = sr.compound(sr.Poisson(2), sr.Gamma(3, scale=1))
    >>> S.mean(), S.variance(), S.pmf(0)
    (6, 24, exp(-2))
    >>> S.VaR(0.99).n(20)
    20.713538259746586641
    """
    if build := own_builder(compound, N, B):
        return build(N, B)
    if isinstance(B, Bernoulli) and isinstance(N, Distribution):
        return thin(N, B.p)
    N, B = as_law(N, "the count"), as_law(B, "the claims")
    ranged = [(N.c, COUNT)] if isinstance(N, Constant) else []
    return with_facts(_simplified, [N, B], ranged)


@guarded
def iid_sum(X: Any, n: Any) -> Distribution:
    """The law of the sum of n independent copies of X."""
    return compound(Constant(COUNT.check(n, "n")), as_law(X, "X"))


def check_count_law(law: Distribution, name: str) -> None:
    if not is_integer_valued(law) or holds(less(support_of(law)[0], 0)):
        raise ParameterError(
            f"{name} is {str(law)[:80]}, but it must be a law on 0, 1, 2, ..., such as Poisson(2)"
        )


def _simplified(count: Distribution, claims: Distribution) -> Distribution:
    check_count_law(count, "the count")
    if isinstance(claims, Constant):
        return claims.c * count
    if isinstance(count, Constant):
        n = count.c
        if n in (0, 1):
            return claims if n == 1 else count
        if (summed := known_iid_sum(claims, n)) is not None:
            return summed
        if isinstance(claims, Affine) and (offset := claims.offset) != 0:
            return _simplified(count, claims - offset) + n * offset
    return Compound._raw(count, claims)


def iid_sum_above_zero(claims: Distribution, n: Expr) -> Any:
    """The sum of n claims with a least value, as a shift of a sum of non-negative ones."""
    low = support_of(claims)[0]
    return Affine._raw(Compound._raw(Constant(n), claims - low), S.One, n * low)


def pgf_derivative(count: Distribution, k: int, z: Expr) -> Expr | None:
    """The k-th derivative of a count's pgf at z."""
    if z == 0:
        return factorial(k) * q.PMF(count, k)
    if k == 0:
        return generating(count, z)
    value = stored_pgf_derivative(count, S(k), z)
    if value is None and k <= 12:
        w = sp.Dummy(positive=True)
        pgf = generating(count, w)
        for _ in range(k):
            if pgf.has(NumericNode) or sp.count_ops(pgf) > _MAX_DIFFERENTIATED:
                return None
            pgf = pgf.diff(w)
        return substitute(pgf, {w: z})
    return value


def _ways(steps: Sequence[Expr], total: Expr) -> Iterator[tuple[int, ...]]:
    """The counts of each positive step that add up to the total."""
    *others, last = steps
    most = total / last
    if not others:
        if most.is_Integer:
            yield (int(most),)
        return
    for n in range(int(most) + 1):
        yield from ((*rest, n) for rest in _ways(others, total - n * last))


class Compound(Distribution):
    """The sum of a number of `claims` that has the law `frequency`."""

    frequency = Named[Distribution]()
    claims = Named[Distribution]()

    @classmethod
    def _rebuild(cls, *args: Any) -> Distribution:
        return compound(*args)

    @property
    def _name(self) -> str:  # type: ignore[override]
        return "iid_sum" if isinstance(self.frequency, Constant) else "compound"

    def _spelling(self) -> list[tuple[str | None, Any]]:
        if isinstance(self.frequency, Constant):
            return [(None, self.claims), (None, self.frequency.c)]
        return super()._spelling()

    def _own_ranges(self) -> list[Ranged]:
        return [(self.frequency.c, COUNT)] if isinstance(self.frequency, Constant) else []

    @cached_property
    def _equivalent(self) -> Distribution | None:
        count, claims = self.args
        if isinstance(count, Geometric) and isinstance(claims, Exponential):
            p = count.p
            return mixed([(Constant(0), p), (known_multiple(claims, 1 / p), failure_chance(count))])
        most, low = support_of(count)[1], support_of(claims)[0]
        if (
            isinstance(count, Constant)
            and has_density(claims)
            and low.is_negative
            and low.is_finite
        ):
            return iid_sum_above_zero(claims, most)
        counts = table_of(count) if most.is_Integer and most <= _MAX_WRITTEN_COUNT else None
        if counts is None:
            return None
        table = table_of(claims)
        sums: Sequence[Distribution | None]
        if table is not None:
            longest = convolved(repeat(table, int(counts.values[-1])))
            if longest is None:
                return None
            sums = [*(convolved(repeat(table, int(n))) for n in counts.values[:-1]), longest]
        else:
            sums = [known_iid_sum(claims, n) if n > 1 else n * claims for n in counts.values]
        return None if None in sums else mixed(zip(sums, counts.probabilities, strict=True))

    @property
    def _has_density(self) -> bool:
        return has_density(self.claims)

    @property
    def _has_atoms(self) -> bool:
        return has_atoms(self.claims) or not holds(less(0, support_of(self.frequency)[0]))

    def _support(self) -> tuple[Expr, Expr]:
        fewest, most = support_of(self.frequency)

        def end(claim: Expr, side: int) -> Expr:
            if holds(at_most(side * claim, 0)):
                return fewest * claim
            if most is oo or claim.is_infinite:
                return side * oo
            return (
                most * claim
                if holds(at_most(0, side * claim))
                else (side * sp.Max(side * most * claim, side * fewest * claim))
            )

        low, high = support_of(self.claims)
        return by_branch(lambda x: end(x, -1), low), by_branch(lambda x: end(x, 1), high)

    def _lattice(self) -> tuple[Expr, Expr] | None:
        if not has_atoms(self.claims):
            return (S.Zero, S.One) if self._has_atoms else None
        lattice = lattice_of(self.claims)
        step = None if lattice is None else common_step(lattice)
        return None if step is None else (S.Zero, step)

    def _reach(self, high: Expr) -> Expr:
        return high if is_nonnegative(self.claims) else oo

    def _atoms(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        if not self._has_atoms or (not self._has_density and self._lattice() is not None):
            return super()._atoms(low, high)
        reach = self._reach(high)
        found = repeated_sums(
            atoms_of(self.claims, -oo, reach), support_of(self.frequency)[1], reach
        )
        return super()._atoms(low, high) if found is None else found

    def _kinks(self, low: Expr = -oo, high: Expr = oo) -> list[Expr] | None:
        reach, claims = self._reach(high), self.claims
        points = union([atoms_of(claims, -oo, reach), kinks_of(claims, -oo, reach)])
        if not self._has_density or (points == [] and reach is oo):
            return []
        return repeated_sums(points, support_of(self.frequency)[1], reach)

    def _tail_index(self, side: int) -> Expr | None:
        count, claims = self.args
        if self._is_bounded(side):
            return oo
        index, (low, high) = tail_index(count, RIGHT), support_of(claims)
        if index is not oo and not (holds(at_most(0, low)) or holds(at_most(high, 0))):
            return None  # claims of both signs may cancel a heavy count
        return lowest([index, tail_index(claims, side)])

    def _stated_mgf_bound(self, side: int) -> Expr | None:
        count, claims = self.args
        bound, count_bound = mgf_bound(claims, side), mgf_bound(count, RIGHT)
        if bound == 0 or count_bound is oo:
            return bound
        if bound is None or count_bound is None:
            return None
        if count_bound == 0:
            return count_bound if is_nonnegative(claims) else None
        t, radius = sp.Dummy("t", positive=True), exp(count_bound)
        if bound is not oo and not fails(at_most(q.MGF(claims, side * bound), radius)):
            return None if self.free_symbols else bound
        with given(less(t, bound)):
            mgf = transform(claims, -side * t)
            root = peel(mgf, t, radius)
        return Root(sp.Lambda(t, mgf), 0, bound, radius) if root is None else tidy(root)

    def _mgf_exists(self, t: Expr) -> Boolean | None:
        count, claims = self.args
        exists = mgf_exists(claims, t)
        if exists is None or exists is S.false or mgf_bound(count, RIGHT) is oo:
            return exists
        if is_nonnegative(claims) and holds(at_most(t, 0)):
            return S.true
        with given(exists):
            return every([exists, pgf_exists(count, transform(claims, -t))])

    def _pmf(self, x: Expr) -> Expr | None:
        count, claims = self.args
        if not has_atoms(claims):
            return q.PMF(count, 0) if holds(equal(x, 0)) else None
        if not is_nonnegative(claims) or x.free_symbols:
            return None
        at_zero = q.PMF(claims, 0)
        if x == 0:
            return generating(count, at_zero)
        if not self._has_density and self._lattice() is not None:
            return None
        atoms = atoms_of(claims, -oo, x)
        if atoms is None or any(atom.free_symbols for atom in atoms):
            return None
        steps = [a for a in atoms if holds(less(0, a) & at_most(a, x))]
        if not steps or sp.Mul(*[x / step + 1 for step in steps[1:]]) > 10 * MAX_ATOMS:
            return None if steps else S.Zero
        terms = []
        for counts in _ways(steps, x):
            weight = pgf_derivative(count, sum(counts), at_zero)
            if weight is None:
                return None
            shares = zip(steps, counts, strict=True)
            terms.append(
                weight * sp.Mul(*[power(q.PMF(claims, a), n) / factorial(n) for a, n in shares])
            )
        return sp.Add(*terms)

    def _cumulant(self, k: Expr) -> Expr | None:
        count, claims = self.args
        if (mean := poisson_mean(count)) is not None:
            terms = sp.Add.make_args(q.MOMENT(claims, k))  # merged weights are over the mean
            total = sp.Add(*[mean * term for term in terms])
            return total if total.is_number and total.has(SpecialFunction) else tidy(total)
        if isinstance(count, Constant):
            return count.c * q.CUMULANT(claims, k)
        if not is_order(k):
            return None
        bell = bell_polynomials(int(k), [q.CUMULANT(claims, j) for j in range(1, k + 1)])
        return tidy(sp.Add(*[q.CUMULANT(count, j) * term for j, term in enumerate(bell, 1)]))

    def _laplace(self, s: Expr) -> Expr:
        return generating(self.frequency, transform(self.claims, s))

    def _pgf(self, z: Expr) -> Expr | None:
        count, claims = self.args
        return generating(count, generating(claims, z)) if is_integer_valued(claims) else None

    def _defining(self, node: Expr, rule: Any) -> Expr | None:
        count, claims = self.args
        conditional = node.question in (q.CDF, q.SF, q.PDF, q.PMF, q.STOP_LOSS, q.LIMITED_MOMENT)
        if not conditional or isinstance(count, Constant):
            return None
        n = sp.Dummy("n", integer=True, positive=True)
        if rule is not sp.Sum and known_iid_sum(claims, n) is None:
            return None
        fewest, most = support_of(count)
        with given(at_most(fewest, n), at_most(n, most)):
            term = q.PMF(count, n) * node.question(iid_sum(claims, n), *node.args[1:])
        none = q.PMF(count, 0) * node.question(Constant(0), *node.args[1:])
        return none + sp.Sum(term, (n, sp.Max(fewest, 1), most))

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        counts = draw(self.frequency, size, rng)
        totals = draw_sums(self.claims, counts, rng)
        if totals is not None:
            return totals
        ends = np.cumsum(counts)
        check_count(ends[-1] / 20)
        totals = np.zeros(size)
        for start in range(0, int(ends[-1]), DRAWS_PER_PASS):
            stop = min(start + DRAWS_PER_PASS, int(ends[-1]))
            first, last = np.searchsorted(ends, [start, stop - 1], side="right")
            taken = np.diff(np.minimum(ends[first : last + 1], stop), prepend=start).astype(int)
            owners = np.repeat(np.arange(len(taken)), taken)
            totals[first : last + 1] += np.bincount(owners, draw(self.claims, stop - start, rng))
        return totals

    def _scaled(self, factor: Expr) -> Distribution | None:
        return compound(self.frequency, factor * self.claims)

    def _summed(self, n: Expr) -> Distribution | None:
        count = known_iid_sum(self.frequency, n)
        return None if count is None else compound(count, self.claims)

    def _sum_key(self) -> Hashable | None:
        key = sum_key(self.frequency)
        return None if key is None else (Compound, key, key is Poisson or self.claims)

    def _merged(self, terms: Sequence[Any]) -> Distribution | None:
        count = known_sum([term.frequency for term in terms])
        if count is None:
            return None
        if (mean := poisson_mean(count)) is None:
            return compound(count, self.claims)
        shares = [(term.claims, poisson_mean(term.frequency) / mean) for term in terms]
        return compound(count, mixed(shares))

    def _sample_by_hand(self, size: int, stream: Any) -> NDArray[Any] | None:
        return count_then_claims(self.frequency, self.claims, size, stream)

    def _thinned(self, share: Expr) -> Distribution | None:
        return compound(self.frequency, thin(self.claims, share)) if is_count(self.claims) else None


@overload
def thin(N: Distribution, q: Any) -> Distribution: ...
@overload
def thin(N: CountingProcess, q: Any) -> CountingProcess: ...
@overload
def thin(N: CompoundProcess, q: Any) -> CompoundProcess: ...
@guarded
def thin(N: Any, q: Any) -> Distribution | CountingProcess | CompoundProcess:
    """The number of N events that are kept, if each is kept with probability q.

    With q = X.sf(d), it turns the number of losses into the number of payments.

    >>> import symrisk as sr
    >>> sr.thin(sr.NegativeBinomial(2, beta=3), 0.5)
    NegativeBinomial(2, p=2/5)
    """
    if build := own_builder(thin, N):
        return build(N, q)
    count, q = as_law(N, "the count"), PROBABILITY.check(q, "the probability q")
    return with_facts(_simplest_thinning, [count, q], [(q, PROBABILITY)])


def is_count(law: Distribution) -> bool:
    return bool(is_integer_valued(law) and is_nonnegative(law))


def _simplest_thinning(count: Distribution, q: Expr) -> Distribution:
    check_count_law(count, "the count")
    if q in (0, 1):
        return count if q == 1 else Constant(0)
    if (known := known_thinning(count, q)) is not None:
        return known
    if isinstance(count, Constant):
        return Binomial(count.c, q)
    if isinstance(count, Mixture):
        return mixed((thin(part, q), weight) for part, weight in count.components)
    if isinstance(count, Discrete) and is_sorted(count) and count.values[-1] <= _MAX_WRITTEN_COUNT:
        rows = zip(*count.args, strict=True)
        return mixed((table_of(Binomial(n, q)), weight) for n, weight in rows)
    return Thinned._raw(count, Bernoulli(q))


class Thinned(Compound):
    """A random sum of Bernoulli claims."""

    _name = "thin"

    @property
    def _q(self) -> Expr:
        return cast(Bernoulli, self.claims).p

    def _spelling(self) -> list[tuple[str | None, Any]]:
        return [(None, self.frequency), (None, self._q)]

    @cached_property
    def _equivalent(self) -> Distribution | None:
        table = table_of(self.frequency)
        if table is None or len(table.values) > _MAX_COMPONENTS:
            return None
        return mixed((Binomial(n, self._q), weight) for n, weight in zip(*table.args, strict=True))

    def _pgf_derivative(self, k: Expr, z: Expr) -> Expr | None:
        count, at = self.frequency, 1 - self._q + self._q * z
        value = (
            pgf_derivative(count, int(k), at)
            if k.is_Integer
            else stored_pgf_derivative(count, k, at)
        )
        return None if value is None else power(self._q, k) * value

    def _pmf(self, x: Expr) -> Expr | None:
        value = self._pgf_derivative(x, S.Zero)
        return None if value is None else value / factorial(x)

    def _factorial_moment(self, k: Expr) -> Expr:
        return times(power(self._q, k), q.FACTORIAL_MOMENT(self.frequency, k))

    def _pgf(self, z: Expr) -> Expr:
        return generating(self.frequency, 1 - self._q + self._q * z)

    def _sample(self, size: int, rng: Any) -> NDArray[Any] | None:
        if not isinstance(rng, np.random.Generator):
            return super()._sample(size, rng)
        return rng.binomial(draw(self.frequency, size, rng).astype(np.int64), number(self._q))
