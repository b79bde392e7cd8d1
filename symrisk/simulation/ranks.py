"""Estimators from order statistics: VaR, TVaR, CTE and LTVaR."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from symrisk.errors import PrecisionError, UndefinedError
from symrisk.simulation.estimates import (
    Estimate,
    Estimator,
    Sampler,
    few_hits,
    normal_estimate,
    normal_point,
    pilot,
)

_MAX_KEPT_WHOLE = 1 << 21
_PILOT = 1 << 18


class Tally(NamedTuple):
    """Values with their counts. The draws on each side of a window are lumped at their mean."""

    values: Any
    counts: Any
    #: The sums of squares within the lump below the window, and within the one above.
    spreads: Any

    def at_rank(self, rank: int) -> float:
        return float(self.values[np.searchsorted(np.cumsum(self.counts), rank)])

    def beyond(self, point: float, side: int) -> tuple[int, float, float]:
        """The number of draws beyond a point, and the sums of their distances and squares."""
        there = side * self.values > side * point
        gaps, counts = side * (self.values[there] - point), self.counts[there]
        squares = (counts * gaps**2).sum() + self.spreads[int(side > 0)]
        return int(counts.sum()), float((counts * gaps).sum()), float(squares)


def _binomial_quantile(size: int, p: float, level: float) -> int:
    from scipy.special import betaincc

    return bisect_left(range(size), level, key=lambda k: betaincc(k + 1, size - k, p))


@dataclass
class Quantile(Estimator):
    """The empirical quantile, with the interval between two order statistics."""

    sampler: Sampler
    level: Fraction
    support: tuple[float, float]
    right: bool = False
    warning: str | None = None
    has_atoms: bool = False
    #: Only the draws in this range are kept one by one.
    window: tuple[float, float] = (-math.inf, math.inf)

    def prepare(self, size: int) -> None:
        if size > _MAX_KEPT_WHOLE:
            draws = np.concatenate([[-np.inf], np.sort(pilot(self.sampler, _PILOT)), [np.inf]])
            p = float(self.level)
            margin = 10 * math.sqrt(_PILOT * p * (1 - p)) + 40
            ranks = np.clip([_PILOT * p - margin, _PILOT * p + margin], 0, _PILOT + 1)
            self.window = (draws[int(ranks[0])], draws[int(ranks[1])])

    def summarise(self, size: int, rng: Any) -> Tally:
        draws = self.sampler(size, rng)
        below, above = draws < self.window[0], draws > self.window[1]
        values, counts = np.unique(draws[~(below | above)], return_counts=True)
        spreads = np.zeros(2)
        for side, lump in enumerate((draws[below], draws[above])):
            if lump.size:
                with np.errstate(all="ignore"):
                    values, counts = np.append(values, lump.mean()), np.append(counts, lump.size)
                    spreads[side] = lump.var() * lump.size
        return Tally(values, counts, spreads)

    def finish(self, summaries: Iterable[Tally], size: int, confidence: float) -> Estimate:
        values, counts, spreads = zip(*summaries, strict=True)
        order = np.argsort(joined := np.concatenate(values), kind="stable")
        tally = Tally(joined[order], np.concatenate(counts)[order], sum(spreads))
        tail, p = (1 - confidence) / 2, float(self.level)
        rank = math.floor(size * self.level) + 1 if self.right else math.ceil(size * self.level)
        first = min(_binomial_quantile(size, p, tail), rank)
        last = max(_binomial_quantile(size, p, 1 - tail) + 1, rank)
        value = tally.at_rank(rank)
        low = tally.at_rank(first) if first >= 1 else self.support[0]
        high = tally.at_rank(last) if last <= size else self.support[1]
        if not self.window[0] <= low <= high <= self.window[1]:
            raise PrecisionError("the quantile is not where a pilot run put it; try another seed")
        error = (high - low) / (2 * normal_point(confidence))
        with np.errstate(all="ignore"):
            return self._from_quantile(tally, Estimate(value, error, low, high, confidence, size))

    def _from_quantile(self, tally: Tally, quantile: Estimate) -> Estimate:
        return quantile


class TailMean(Quantile):
    """The TVaR of the empirical law."""

    side = 1

    def _from_quantile(self, tally: Tally, quantile: Estimate) -> Estimate:
        size, var = quantile.size, quantile.value
        share = float(1 - self.level if self.side > 0 else self.level)
        hits, total, squares = tally.beyond(var, self.side)
        error = math.sqrt(max(squares - total * (total / size), 0) / (size * (size - 1))) / share
        at_end = quantile.low == quantile.high == self.support[self.side > 0]
        warning = self.warning or (None if at_end else few_hits(hits))
        value = var + self.side * total / (size * share)
        estimate = normal_estimate(value, error, quantile.confidence, size, warning)
        if hits >= 2:
            return estimate
        ends = (
            (quantile.low, self.support[1]) if self.side > 0 else (self.support[0], quantile.high)
        )
        return replace(estimate, low=ends[0], high=ends[1])


class LowerTailMean(TailMean):
    side = -1


class ConditionalTailMean(TailMean):
    """The mean of the draws above the empirical VaR."""

    def _above(self, tally: Tally, point: float, like: Estimate) -> Estimate | None:
        hits, total, squares = tally.beyond(point, 1)
        if not hits or not math.isfinite(point):
            return None
        spread = max(squares - total * (total / hits), 0) / (hits - 1) if hits > 1 else math.inf
        error, warning = math.sqrt(spread / hits), self.warning or few_hits(hits)
        return normal_estimate(point + total / hits, error, like.confidence, like.size, warning)

    def _from_quantile(self, tally: Tally, quantile: Estimate) -> Estimate:
        estimate = self._above(tally, quantile.value, quantile)
        if estimate is None:
            raise UndefinedError(
                f"no draw lies above the VaR, {quantile.value:.6g}, so there is no CTE; "
                "raise size, or use TVaR"
            )
        ends = [quantile.low, quantile.high]
        if self.has_atoms and any(tally.counts[tally.values == end].sum() > 1 for end in ends):
            # The CTE jumps with the VaR, so allow for each end of the VaR's interval.
            found = [e for end in ends if (e := self._above(tally, end, quantile))] + [estimate]
            return replace(estimate, low=min(e.low for e in found), high=max(e.high for e in found))
        error = (
            super()._from_quantile(tally, quantile).standard_error
            if estimate.high < math.inf
            else math.inf
        )
        return normal_estimate(
            estimate.value, error, quantile.confidence, quantile.size, estimate.warning
        )
