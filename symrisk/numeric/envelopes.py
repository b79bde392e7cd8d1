"""Interval arithmetic for all large u at once.

An `Envelope` holds a function on a `Region`: the ray u >= u0 > 1. With L = log(u), it is a short
sum of terms

    c * u**p * L**m * exp(shift + the sum of c_i * u**p_i * L**m_i).

At each u, the function equals that sum for some choice of numbers from the balls c, p, m, shift and
c_i. Rational numbers stay exact, so that leading terms can cancel. What cannot be enclosed raises
`NoEnvelope`.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any, NamedTuple

from flint import acb, arb, fmpq

from symrisk.numeric.balls import Ball

#: An `fmpq` or a ball.
Number = Any
#: The exact powers p and m of u**p * L**m. Scales grow in the order of these pairs.
Scale = tuple[Any, Any]

ZERO, ONE = fmpq(0), fmpq(1)
_CONSTANT, _LOG = (ZERO, ZERO), (ZERO, ONE)
_MAX_TERMS = 5  # Stirling's formula has as many
_MAX_EXPANDED = 4  # a higher power of a sum has too many terms to keep
_MAX_EXACT = 64  # a higher power of a fraction is not worth its digits
_STEEP = fmpq(2)  # the power of u that stands for an exponential inside an exponential
_GRAIN = 64  # an irrational power inside an exponential is rounded down to so many parts of 1


class NoEnvelope(Exception):
    """No enclosure was found on this region. One may be found farther out."""


def as_ball(c: Number) -> Ball:
    return arb(c) if isinstance(c, fmpq | int) else c


def _is_zero(c: Number) -> bool:
    """Whether a number is exactly 0. A ball round 0 is neither equal to it nor unequal."""
    return bool(c == 0)


def disc(radius: Ball, is_real: bool) -> Ball:
    """A ball that holds all numbers, or all real ones, up to a size."""
    ball = arb(0, radius.abs_upper())
    return ball if is_real else acb(ball, ball)


def hull(a: Number, b: Number) -> Number:
    if a == b:
        return a
    a, b = as_ball(a), as_ball(b)
    return acb(a).union(acb(b)) if isinstance(a, acb) or isinstance(b, acb) else a.union(b)


class Term(NamedTuple):
    c: Number
    p: Number = ZERO
    m: Number = ZERO
    #: The logarithm of a positive factor whose range is too wide for a ball.
    shift: Number = ZERO
    #: The c_i. Terms that share this object have one factor in common, whatever its balls hold.
    fast: Mapping[Scale, Number] = {}

    def times(self, other: Term, products: dict[Any, Any] | None = None) -> Term:
        """The product. Those made with the same `products` go on sharing their common factors."""
        fast = self.fast or other.fast
        if self.fast and other.fast:
            sums = {s: self.fast.get(s, ZERO) + c for s, c in other.fast.items()}
            fast = {s: c for s, c in {**self.fast, **sums}.items() if not _is_zero(c)}
            if products is not None:
                fast = products.setdefault((id(self.fast), id(other.fast)), fast)
        shift = self.shift + other.shift
        return Term(self.c * other.c, self.p + other.p, self.m + other.m, shift, fast)

    def raised(self, n: int) -> Term:
        if n < 0 and not abs(as_ball(self.c)) > 0:
            raise NoEnvelope
        fast = {s: n * c for s, c in self.fast.items()}
        power = (self.c if abs(n) <= _MAX_EXACT else as_ball(self.c)) ** n
        return Term(power, n * self.p, n * self.m, n * self.shift, fast)

    def over(self, other: Term) -> Term:
        if self.fast is other.fast:
            return self._replace(fast={}).times(other._replace(fast={}).raised(-1))
        return self.times(other.raised(-1))

    def shape(self) -> Term:
        return Term(ONE, *self[1:])

    def is_like(self, other: Term) -> bool:
        """Whether only the coefficients differ. Balls are equal only if they are exact."""
        if not (self.p == other.p and self.m == other.m and self.shift == other.shift):
            return False
        mine, theirs = self.fast, other.fast
        if mine is theirs:
            return True
        return len(mine) == len(theirs) and all(c == theirs.get(s, ZERO) for s, c in mine.items())

    def is_level(self) -> bool:
        return bool(self.p == 0 and self.m == 0 and not self.fast)

    def is_real(self) -> bool:
        return not any(isinstance(c, acb) for c in (*self[:4], *self.fast.values()))


def _by_growth(terms: list[Term]) -> list[Term]:
    """The terms from the fastest growing down. No proof rests on this order."""
    scales = sorted({s for term in terms for s in term.fast}, reverse=True)
    above = sum(s > _LOG for s in scales)

    def growth(term: Term) -> list[float]:
        rates = [term.fast.get(s, ZERO) for s in scales]
        return [float(as_ball(c).real) for c in (*rates[:above], term.p, *rates[above:], term.m)]

    return sorted(terms, key=growth, reverse=True)


class Region:
    """The u from `start` on."""

    def __init__(self, start: Ball) -> None:
        self.start = start.lower()
        if not (self.start > 1 and self.start.is_finite()):
            raise NoEnvelope
        self.log = self.start.log()
        self.log_log = self.log.log()

    def _at_start(self, p: Number, m: Number) -> Ball:
        return (p * self.log + m * self.log_log).exp()

    def _least(self, p: Number, m: Number) -> Ball:
        """The least value of a growing scale on the ray."""
        if m >= 0 or p * self.log + m >= 0:
            return self._at_start(p, m)
        return (m * (arb(-m / p).log() - 1)).exp()  # where L = -m/p

    def _top_of_sum(self, parts: Mapping[Scale, Ball]) -> Ball:
        """An upper bound on a sum of scales on the ray. Each negative part pays for the next."""
        total, last = arb(0), None
        for scale in sorted({*parts, _CONSTANT}, reverse=True):
            c = parts.get(scale, arb(0))
            if scale < _CONSTANT:
                total += c.max(0) / self._least(-scale[0], -scale[1])
                continue
            if last is not None:
                if not total <= 0:
                    raise NoEnvelope
                total *= self._least(last[0] - scale[0], last[1] - scale[1])
            total, last = total + c, scale
        return total.upper()

    def majorant(self, term: Term) -> tuple[Ball, Ball]:
        """A size and a power for which |term| <= size * (u/start)**power."""
        p, m = as_ball(term.p).real.upper(), as_ball(term.m).real
        # The powers multiply L and log(L/L0), neither of which is negative.
        level = as_ball(term.shift).real + p * self.log + m * self.log_log
        # The derivative, with respect to L, of the logarithm of the bound.
        slopes = {_CONSTANT: p + m.upper().max(0) / self.log}
        for (a, b), c in term.fast.items():
            top = as_ball(c).real.upper()
            level += top * self._at_start(a, b)
            for scale, factor in (((a, b), a), ((a, b - 1), b)):
                if factor != 0:
                    slopes[scale] = slopes.get(scale, arb(0)) + top * factor
        power = self._top_of_sum(slopes) if term.fast else slopes[_CONSTANT].upper()
        return (abs(as_ball(term.c)).upper() * level.upper().exp()).upper(), power

    def values(self, term: Term) -> Ball:
        """A ball that holds all values of a bounded term."""
        if term.is_level():
            return as_ball(term.c) * as_ball(term.shift).exp()
        size, power = self.majorant(term.shape())
        if not power <= 0:
            if term.fast or not (isinstance(term.p, fmpq) and isinstance(term.m, fmpq)):
                raise NoEnvelope
            if not term.p < 0:
                raise NoEnvelope
            size /= self._at_start(term.p, term.m) * self._least(-term.p, -term.m)
        if term.shape().is_real():
            return term.c * arb(0).union(size)
        return disc(size * abs(as_ball(term.c)), False)

    def joined(self, lead: Term, other: Term) -> Term:
        """One term for the sum of two."""
        is_real = lead.is_real() and other.is_real()
        a, b = as_ball(lead.c), as_ball(other.c)
        is_signed = is_real and a * b > 0
        try:
            part = self.values(other.over(lead.shape()))
        except NoEnvelope:
            return _spanning(a + b if is_signed else disc(abs(a) + abs(b), is_real), lead, other)
        if is_signed and not abs(part) < abs(a):
            spread = arb(0).union((part.abs_upper() / a.abs_lower()).log1p())
            return lead._replace(shift=lead.shift + spread)
        return lead._replace(c=a + part)


def _spanning(c: Number, a: Term, b: Term) -> Term:
    """A term whose exponent holds those of two others, and all between them."""
    fast = {s: hull(a.fast.get(s, ZERO), b.fast.get(s, ZERO)) for s in {*a.fast, *b.fast}}
    return Term(c, hull(a.p, b.p), hull(a.m, b.m), hull(a.shift, b.shift), fast)


class Envelope:
    """A function on a region, as a sum of terms from the fastest growing down."""

    def __init__(self, region: Region, terms: Iterable[Term]) -> None:
        kept: list[Term] = []
        for term in terms:
            for i, other in enumerate(kept):
                if term.is_like(other):
                    kept[i] = other._replace(c=other.c + term.c)
                    break
            else:
                kept.append(term)
        kept = [term for term in kept if not _is_zero(term.c)]
        if not all(isinstance(term.c, fmpq) or term.c.is_finite() for term in kept):
            raise NoEnvelope
        if len(kept) > 1:
            kept = _by_growth(kept)
        if len(kept) > _MAX_TERMS:
            kept[_MAX_TERMS - 1 :] = [reduce(region.joined, kept[_MAX_TERMS - 1 :])]
        self.region, self.terms = region, kept

    def of(self, value: Envelope | Term | Number) -> Envelope:
        """A term or a number, on the same region."""
        if isinstance(value, Envelope):
            return value
        if not isinstance(value, Term):
            value = Term(fmpq(value) if isinstance(value, int) else value)
        return Envelope(self.region, [value])

    def __add__(self, other: Envelope | Number) -> Envelope:
        return Envelope(self.region, self.terms + self.of(other).terms)

    def __mul__(self, other: Envelope | Number) -> Envelope:
        theirs = self.of(other).terms
        products: dict[Any, Any] = {}
        return Envelope(self.region, (a.times(b, products) for a in self.terms for b in theirs))

    def __neg__(self) -> Envelope:
        return self * -1

    def __sub__(self, other: Envelope | Number) -> Envelope:
        return self + -self.of(other)

    def __rsub__(self, other: int) -> Envelope:
        return -self + other

    def __truediv__(self, other: Envelope | Number) -> Envelope:
        return self * self.of(other) ** -1

    def is_real(self) -> bool:
        return all(term.is_real() for term in self.terms)

    def single(self) -> Term:
        """The whole sum as one term."""
        return reduce(self.region.joined, self.terms) if self.terms else Term(ZERO)

    def level(self) -> Number:
        """The coefficient of the term that neither grows nor falls."""
        return next((t.c for t in self.terms if t.is_level() and t.shift == 0), ZERO)

    def varying(self) -> Envelope:
        """The sum without its `level`."""
        return Envelope(self.region, (t for t in self.terms if not (t.is_level() and t.shift == 0)))

    def exact(self) -> Number | None:
        """The value, if it is a known rational number."""
        return self.level() if isinstance(self.level(), fmpq) and not self.varying().terms else None

    def values(self) -> Ball:
        """A ball that holds all values of a bounded function."""
        return sum(map(self.region.values, self.terms), arb(0))

    def bounded_values(self) -> Ball | None:
        try:
            return self.values()
        except NoEnvelope:
            return None

    def _phase(self, term: Term) -> Ball:
        """A ball round the imaginary part of the exponent of a term."""
        if not term._replace(c=ONE, shift=ZERO).is_real():
            raise NoEnvelope
        return as_ball(term.shift).imag

    def sign(self) -> int:
        """The sign of the real part if it is the same everywhere, or else 0."""
        try:
            term = self.single()
            real = (term.c * acb(0, self._phase(term)).exp()).real
        except NoEnvelope:
            return 0
        return 1 if real > 0 else -1 if real < 0 else 0

    def either(self, other: Envelope) -> Envelope:
        """A function that is, at each point, one of the two."""
        a, b = self.single(), other.single()
        if a.is_real() and b.is_real() and as_ball(a.c) * b.c > 0 and a.is_like(b):
            return self.of(a._replace(c=hull(a.c, b.c)))
        return (self * arb(0).union(1)) + (other * arb(0).union(1))

    def _parted(self) -> tuple[Term, Envelope, Ball]:
        """A term t and a small e, with a ball round it, for which the function is t*(1 + e)."""
        if len(self.terms) > 1 and abs(as_ball(self.terms[0].c)) > 0:
            rest = Envelope(self.region, (term.over(self.terms[0]) for term in self.terms[1:]))
            small = rest.bounded_values()
            if small is not None and abs(small) < 0.5:
                return self.terms[0], rest, hull(small, ZERO)
        return self.single(), self.of(0), arb(0)

    def _log_of_term(self, term: Term, small: Ball) -> Ball:
        """The logarithm of the coefficient, if that of t*(1 + small) is the sum of its parts'."""
        c = as_ball(term.c)
        if not (c.real > 0 or (isinstance(c, acb) and abs(c.imag) > 0)):
            raise NoEnvelope
        if not abs(c.log().imag + self._phase(term) + small.log1p().imag) < arb.pi():
            raise NoEnvelope
        return c.log()

    def log(self) -> Envelope:
        lead, rest, small = self._parted()
        terms = [Term(self._log_of_term(lead, small) + lead.shift), Term(lead.p, *_LOG)]
        terms += [Term(c, *scale) for scale, c in lead.fast.items()]
        if not _is_zero(lead.m):
            # log(L) is log(L0) plus at most L/(e*L0), since log(y) <= y/e.
            share = arb(0).union(1 / (arb.const_e() * self.region.log))
            terms += [Term(lead.m * self.region.log_log), Term(lead.m * share, *_LOG)]
        return Envelope(self.region, terms) + rest * (1 / (1 + small))

    def exp(self) -> Envelope:
        product, small = Term(ONE), []
        for term in self.terms:
            scale = term.p, term.m
            is_scale = not term.fast and all(isinstance(power, fmpq) for power in scale)
            if is_scale and scale >= _CONSTANT:
                c = term.c if term.shift == 0 else term.c * as_ball(term.shift).exp()
                if scale == _CONSTANT:
                    product = product.times(_exp_of_ball(as_ball(c)))
                else:
                    product = product.times(Term(ONE, c) if scale == _LOG else _fast(scale, c))
            elif self.of(term).bounded_values() is not None:
                small.append(term)
            else:
                product = product.times(self._exp_of_steep(term))
        rest = Envelope(self.region, small)
        values = hull(rest.values(), ZERO)
        if abs(values) < 0.5:
            return (rest * values.exp() + 1) * product
        return self.of(product.times(_exp_of_ball(values)))

    def _exp_of_steep(self, term: Term) -> Term:
        """An upper bound on exp(term), where the term falls to -oo and is not a scale."""
        if not (term.is_real() and as_ball(term.c) < 0):
            raise NoEnvelope
        power = _STEEP
        if not term.fast:
            power = fmpq(int((as_ball(term.p).lower() * _GRAIN).mid().ceil().unique_fmpz()) - 1)
            power /= _GRAIN
        if not power > 0:
            raise NoEnvelope
        most = self.region.values(Term(ONE, power).over(term.shape())).abs_upper()
        c = -as_ball(term.c).abs_lower() / most
        return _fast((power, ZERO), c.upper())._replace(c=arb(0).union(1))

    def __pow__(self, exponent: Envelope | Number) -> Envelope:
        exponent = self.of(exponent)
        n = exponent.exact()
        if n is not None and n.q == 1:
            if 0 <= n <= _MAX_EXPANDED:
                return reduce(Envelope.__mul__, [self] * int(n.p), self.of(1))
            lead, rest, small = self._parted()
            if not rest.terms or abs(n * small) < 0.5:
                return (rest * (n * (1 + small) ** (n - 1)) + 1) * lead.raised(int(n.p))
            return (rest + 1)._by_logarithm(exponent) * lead.raised(int(n.p))
        try:
            return self._by_logarithm(exponent)
        except NoEnvelope:
            return self._size_of_power(exponent)

    def _by_logarithm(self, exponent: Envelope) -> Envelope:
        if exponent.varying().terms:
            return (self.log() * exponent).exp()
        a, (lead, rest, small) = exponent.level(), self._parted()
        level = a * (self._log_of_term(lead, small) + lead.shift)
        fast = {scale: a * c for scale, c in lead.fast.items()}
        power = _exp_of_ball(level).times(Term(ONE, a * lead.p, a * lead.m, ZERO, fast))
        return (rest * (a / (1 + small))).exp() * power

    def _size_of_power(self, exponent: Envelope) -> Envelope:
        """A real power of a base that may be 0, negative or complex."""
        if not exponent.is_real():
            raise NoEnvelope
        term = self.single()
        size = abs(as_ball(term.c))
        if not size > 0:
            if exponent.sign() <= 0:
                raise NoEnvelope
            size = size.upper()
        if not self.terms:
            return self
        fast = {scale: as_ball(c).real for scale, c in term.fast.items()}
        powers = (c.real if isinstance(c, acb) else c for c in term[1:4])
        base = self.of(Term(size, *powers)._replace(fast=fast))
        return base._by_logarithm(exponent) * disc(arb(1), False)


def _fast(scale: Scale, c: Number) -> Term:
    return Term(ONE, fast={scale: c})


def _exp_of_ball(level: Ball) -> Term:
    if level == 0:
        return Term(ONE)
    return Term(level.exp()) if level.rad() < 0.25 else Term(ONE, shift=level)
