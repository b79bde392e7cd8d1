"""Estimators of probabilities, of means, and of smooth functions of several means."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from symrisk.errors import UndefinedError
from symrisk.simulation.estimates import Estimate, Estimator, Sampler, few_hits, normal_estimate

_NORMAL_HITS = 50
_LARGEST_KEPT = 1_000
_STEP = 1e-30


@dataclass
class Proportion(Estimator):
    """The probability of an event, which is a test of an array of draws."""

    sampler: Sampler
    event: Callable[[Any], Any] = np.asarray

    def summarise(self, size: int, rng: Any) -> int:
        return int(np.count_nonzero(self.event(self.sampler(size, rng))))

    def finish(self, summaries: Iterable[int], size: int, confidence: float) -> Estimate:
        return proportion(sum(summaries), size, confidence)


def proportion(hits: int, size: int, confidence: float) -> Estimate:
    """The normal interval; or for a rare outcome, where that fails, Clopper and Pearson's."""
    share, misses = hits / size, size - hits
    error = math.sqrt(share * (1 - share) / (size - 1))
    estimate = normal_estimate(share, error, confidence, size, None)
    if min(hits, misses) >= _NORMAL_HITS:
        return replace(estimate, low=max(estimate.low, 0.0), high=min(estimate.high, 1.0))
    from scipy.special import betaincinv

    tail = (1 - confidence) / 2
    low = float(betaincinv(hits, misses + 1, tail)) if hits else 0.0
    high = float(betaincinv(hits + 1, misses, 1 - tail)) if misses else 1.0
    return replace(estimate, low=low, high=high)


class Moments(NamedTuple):
    """Of some features of the draws: the means, and the sums of products about them."""

    size: int
    means: Any
    products: Any
    #: How often the first feature is not 0, and its largest absolute values.
    hits: int
    largest: Any
    is_event: bool


def _largest(values: Any) -> Any:
    start = max(len(values) - _LARGEST_KEPT, 0)
    return np.partition(values, start)[start:].copy() if start else values


def _merged(a: Moments, b: Moments) -> Moments:
    size, gap = a.size + b.size, b.means - a.means
    return Moments(
        size,
        a.means + gap * (b.size / size),
        a.products + b.products + np.outer(gap, gap) * (a.size * b.size / size),
        a.hits + b.hits,
        _largest(np.concatenate([a.largest, b.largest])),
        a.is_event and b.is_event,
    )


def _heavy_tail(moments: Moments) -> str | None:
    """A warning if Hill's estimate of the tail index is not clearly above 2."""
    count = min(moments.hits // 50, len(moments.largest) - 1)
    if count < 50:
        return None
    threshold, *top = np.sort(moments.largest)[-count - 1 :]
    slope = float(np.mean(np.log(np.array(top) / threshold)))
    if 2 * slope * (1 + 3 / math.sqrt(count)) < 1:
        return None
    return (
        f"the draws have a tail index of about {1 / slope:.1f}, which suggests an infinite "
        "variance, so the standard error and the interval cannot be trusted"
    )


@dataclass
class Means(Estimator):
    """A function of the means of some features of the draws. Its error is by the delta method.

    `features(draws)` gives an array or a list of arrays. `combine(means, size)` gives a number
    or an array, and must be analytic, since it is differentiated by a complex step.
    """

    sampler: Sampler
    features: Callable[[Any], Any] = np.asarray
    combine: Callable[[Any, int], Any] | None = None
    warning: str | None = None
    #: Whether the draws must show if the variance is finite, since the model does not.
    watches_tail: bool = False
    #: Whether the first feature is 0 except in a tail, which the draws may miss.
    in_tail: bool = False

    def summarise(self, size: int, rng: Any) -> Moments:
        with np.errstate(all="ignore"):
            raw = np.atleast_2d(self.features(self.sampler(size, rng)))
            if np.iscomplexobj(raw) or np.isnan(raw).any():
                raise UndefinedError(
                    "the simulated quantity is not a real number at some draws; check that it "
                    "is defined on the whole range"
                )
            rows = raw.astype(float, copy=False)
            means = rows.mean(axis=1)
            centred = rows - means[:, None]
            products = np.einsum("in,jn->ij", centred, centred)  # no threads, unlike a product
        counted = self.watches_tail or self.in_tail
        hits = int(np.count_nonzero(rows[0])) if counted else size
        largest = _largest(np.abs(rows[0])) if self.watches_tail else np.empty(0)
        is_event = self.watches_tail and bool(np.all((rows == 0) | (rows == 1)))
        return Moments(size, means, products, hits, largest, is_event)

    def _value_and_variance(self, moments: Moments) -> tuple[Any, Any]:
        size, means = moments.size, moments.means
        covariance = moments.products / (size * (size - 1.0))
        if self.combine is None:
            return means[0], covariance[0, 0]
        steps = _STEP * (np.sqrt(covariance.diagonal()) + np.abs(means) + 1e-200)
        slopes = np.array(
            [
                np.imag(self.combine(means + 1j * shift, size)) / step
                for shift, step in zip(np.diag(steps), steps, strict=True)
            ]
        )
        variance = np.einsum("i...,ij,j...->...", slopes, covariance, slopes)
        return self.combine(means, size), np.maximum(variance, 0)

    def finish(self, summaries: Iterable[Moments], size: int, confidence: float) -> Estimate:
        with np.errstate(all="ignore"):
            moments = reduce(_merged, summaries)
            value, variance = self._value_and_variance(moments)
        if moments.is_event and self.combine is None and moments.hits:
            return proportion(moments.hits, size, confidence)
        overflows = not np.isfinite(moments.products).all()
        if np.isnan(value).any() and not overflows:
            raise UndefinedError(
                f"the estimate is undefined for these {size:,} draws, since none fell where it "
                "comes from, or all were equal; raise size"
            )
        warning = self.warning
        if overflows:
            warning = warning or "the variance of the draws is infinite in double precision"
        elif moments.hits < size:
            warning = warning or few_hits(moments.hits)
        if self.watches_tail and not overflows:
            warning = warning or _heavy_tail(moments)
        estimate = normal_estimate(value, np.sqrt(variance), confidence, size, warning)
        if np.ndim(value) == 0 and (overflows or (self.in_tail and moments.hits < 2)):
            return replace(estimate, standard_error=math.inf, low=-math.inf, high=math.inf)
        return estimate
