"""How far up a vertical line an inversion must run, read from the transform of what repeats.

A sum of n nearly constant summands has ripples. Its transform L**n dies out, and the transform of a
mixture over n revives wherever L has turned through a whole circle. Two sums that are cut before
the same revival agree with each other, so no test of convergence can find it.

At the frequency w, a summand loses -log|L(iw)| and brings the delay -d(arg L)/dw. It takes x/delay
of them to reach x, so the ripple there has the size exp(-loss * x/delay). Every inversion takes in
all the frequencies at which that is not negligible, and only then tests for convergence. This is an
estimate: the transform is sampled in short bursts, and a revival between two of them can be missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

from flint import acb, arb

from symrisk.numeric.balls import Ball, accuracy
from symrisk.numeric.inversion.line import Row
from symrisk.numeric.inversion.truncation import MAX_FILTERED_TERMS
from symrisk.runtime.work import OutOfWork, check_work, is_overdue, new_ledger, working_precision

_BITS = 48  # a loss needs few digits
_FEWEST_RIGHT_BITS = 8  # a value with fewer has died out
_CLEAR_FALL, _NOISE = 0.99, 1e-9  # a loss that falls by less has not fallen
_BURST = 8  # samples in a row, which span the beats between a few peaks
_LONGEST_STRIDE = 4  # octaves
_FEWEST_TERMS = 8  # every sum has so many
# In radians. An earlier revival than this is so broad that the test of convergence sees it.
_FIRST_REVIVAL = 4.0
# Past this loss only a few summands count, and their revivals overlap, so that the test sees them.
_FAINT = 3.0
_MARGIN = 1.15  # on the loss, for a tilt and for the gaps between the samples
# The loss by which the samples can miss the top of a beat: without gaps, and with them.
_MISSED_BETWEEN_SAMPLES, _MISSED_BETWEEN_BURSTS = 0.1, math.log(4)


class _Sample(NamedTuple):
    frequency: float
    loss: float
    delay: float


class Spectrum:
    """The transform of a law near the imaginary axis, sampled octave by octave on demand.

    Most of the law lies within `size` of 0. It is `smooth` if its transform dies out for good,
    and has `beats` if it may have several narrow peaks that no other spectrum accounts for.
    """

    def __init__(self, row: Row, size: Ball, *, one_sided: bool, smooth: bool, beats: bool) -> None:
        self.row, self.size, self.smooth, self.beats = row, size, smooth, beats
        with working_precision(_BITS):
            self.damping = (1 / (2 * size)).mid() if one_sided else arb(0)
        self._height: Ball | None = None
        self._bursts: dict[int, list[_Sample]] = {}

    def _burst(self, octave: int) -> list[_Sample]:
        """Samples from the frequency 2**octave on, in the unit `size`; none if L has died out."""
        if octave not in self._bursts:
            check_work()
            first = max(_BURST, 2**octave)
            step = 2.0**octave / first
            with working_precision(_BITS + max(octave, -2 * octave)), new_ledger():
                if self._height is None:
                    self._height = abs(self._at_zero())
                indices = range(first, first + _BURST + 1)
                values = map(acb, self.row(self.damping, (step / self.size).mid(), indices))
                self._bursts[octave] = [
                    _Sample(
                        (k + 0.5) * step,
                        -float((abs(a * b) / self._height**2).log()) / 2,
                        abs(float((b.mid() / a.mid()).arg())) / step,
                    )
                    for k, (a, b) in zip(indices, pairwise(values), strict=False)
                    if min(accuracy(a), accuracy(b)) > _FEWEST_RIGHT_BITS
                ]
        return self._bursts[octave]

    def _at_zero(self) -> Ball:
        return self.row(self.damping, arb(1), range(1))[0] if self.damping > 0 else arb(1)

    def terms(self, x: Ball, bits: int, batch: float = 1, period: Ball | None = None) -> float:
        """The terms that take in every ripple above 2**-bits at x, at the step pi/x or pi/period.

        If the summands come in batches of one size, the first revival is so many times sooner.
        """
        reach = float(x / self.size)
        span = reach if period is None else float(period / self.size)
        reach = reach if period is None else max(reach, 1.0)  # on the whole line, x may be 0
        if not (0 < reach < math.inf and span > 1e-300):
            return 0.0
        decay = _MARGIN * bits * math.log(2)

        def allowed(sample: _Sample) -> float:
            return min(decay * sample.delay / reach, decay if self.smooth else _FAINT)

        lowest = max(_FEWEST_TERMS * math.pi / span, _FIRST_REVIVAL / (2 * batch))
        try:
            samples, rises = self._scan(lowest, MAX_FILTERED_TERMS * math.pi / span, allowed, batch)
        except OutOfWork:
            if is_overdue():
                raise
            return 0.0  # the inversion cannot have such values either, and will say so

        def excess(sample: _Sample) -> float:
            """Below 1 where there is a ripple."""
            gapless = sample.frequency < 2 * _BURST
            missed = _MISSED_BETWEEN_SAMPLES if gapless else _MISSED_BETWEEN_BURSTS
            return (sample.loss - missed * rises) / allowed(sample) if sample.delay else math.inf

        alive = [i for i, s in enumerate(samples) if _has_turned(s, batch) and excess(s) < 1]
        if not alive:
            return 0.0
        last, after = samples[alive[-1]], samples[alive[-1] + 1 :]
        top = after[0].frequency if after else 2 * last.frequency
        if after and not rises and excess(last) > 0 and 1 < excess(after[0]) < math.inf:
            share = math.log(excess(last)) / math.log(excess(last) / excess(after[0]))
            top = last.frequency * (top / last.frequency) ** share  # exact for a normal peak
        return top * span / math.pi

    def _scan(
        self, lowest: float, highest: float, allowed: Callable[[_Sample], float], batch: float
    ) -> tuple[list[_Sample], bool]:
        """The samples up to where the transform has died out, and whether it rises on the way."""
        samples: list[_Sample] = []
        rises, octave = False, math.floor(math.log2(lowest))
        while True:
            burst = self._burst(octave)
            for sample in burst:
                if samples and sample.loss < _CLEAR_FALL * samples[-1].loss - _NOISE:
                    if not (self.beats and self.smooth):
                        return samples, False
                    rises = True
                samples.append(sample)
            floor = _FAINT + _MISSED_BETWEEN_BURSTS * rises
            turned = [sample for sample in burst if _has_turned(sample, batch)]
            alive = any(sample.loss < allowed(sample) + rises for sample in turned)
            # Without beats, a transform that falls before it turns is not that of a narrow peak.
            faint = all(sample.loss > (floor if self.beats or turned else 1) for sample in burst)
            if (faint and not alive) or 2.0**octave > highest:
                return samples, rises
            if alive and not rises:  # no loss grows faster than the square of the frequency
                room = min(allowed(sample) / max(sample.loss, 1e-300) for sample in burst)
                octave += max(1, min(int(math.log2(max(room, 1)) / 2), _LONGEST_STRIDE))
            else:  # little turning cannot become a revival within two octaves
                octave += 1 if any(_has_turned(sample, 4 * batch) for sample in burst) else 2


def _has_turned(sample: _Sample, batch: float) -> bool:
    return sample.frequency * sample.delay * batch >= _FIRST_REVIVAL
