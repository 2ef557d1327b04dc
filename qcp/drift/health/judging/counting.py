"""A round's bits as counts in blocks of shots, without glitches, and how often shots repeat.

A row is one qubit that a series reads. A setting is four bursts, and a pattern their four bits in
one shot. A glitch is a block of shots whose counts stand out from those of the round.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from qcp.common.arrays import Array
from qcp.drift.detection.g_test import g_test_rejects
from qcp.drift.health.design.bursts import BURSTS_A_SETTING, Series
from qcp.drift.health.design.round import NO_HERALD, RoundDesign
from qcp.drift.scan.segmentation import segment

# The bit of burst j in each pattern, indexed [pattern, j]. It is bit j of the pattern's number.
PATTERNS = np.array(list(product((0.0, 1.0), repeat=BURSTS_A_SETTING)))[:, ::-1].copy()
# A block holds the longest glitch. A long round has longer blocks, and no more of them.
_BLOCK_SHOTS, _MOST_BLOCKS = 20, 50
# The probability that an ordinary block is taken for a glitch, which costs only its shots.
_GLITCH_PROBABILITY = 1e-4
# Two glitches touch four blocks. More outliers than that, or than a fifth of all blocks, are a
# change, and are judged.
_MOST_GLITCH_BLOCKS, _MOST_GLITCH_SHARE = 4, 0.2
# The probability of placing a change within a round that holds none. The search takes
# milliseconds, so it is spared where no count strays by as many standard errors as it would need.
_FALSE_CUT, _STRAY_SIGMAS = 1e-4, 3.5


class Frequencies(NamedTuple):
    """What some shots of a series showed.

    Attributes:
        patterns: Their frequencies, indexed [row, setting, pattern].
        shots: Each row's effective sample size: the number of independent shots that says as much.
    """

    patterns: Array
    shots: Array

    @property
    def ones(self) -> Array:
        """The frequencies of a 1, indexed [row, setting, j]."""
        return self.patterns @ PATTERNS


@dataclass(frozen=True)
class Counted:
    """The shots of one series.

    Attributes:
        bits: Indexed [row, burst, shot].
        counts: Indexed [row, setting, block, pattern]. A glitch's blocks are empty.
        starts: The first shot of each block.
        repeats: For each row, the probability that a shot repeats the one before.
    """

    bits: Array
    counts: Array
    starts: Array
    repeats: Array

    def only(self, rows: slice) -> "Counted":
        return Counted(self.bits[rows], self.counts[rows], self.starts, self.repeats[rows])

    def frequencies(self, first: Array | int = 0) -> Frequencies:
        """Those of the blocks from each row's shot `first` on, and at least of the last block."""
        is_later = self.starts >= np.minimum(first, self.starts[-1]).reshape(-1, 1)
        counts = (is_later[:, None, None].astype(float) @ self.counts)[:, :, 0]
        shots = np.maximum(counts[:, 0].sum(axis=-1), 1)
        effective = shots * (1 - self.repeats) / (1 + self.repeats)
        return Frequencies(counts / shots[:, None, None], effective)

    def strays(self, sigmas: float, bursts: slice = slice(None)) -> Array:
        """The rows in which a running total of ones strays this far from its share of the last."""
        # Indexed [row, block, burst].
        ones = np.concatenate((self.counts @ PATTERNS).swapaxes(0, 1), axis=-1)[..., bursts]
        running, sizes = (
            ones.cumsum(axis=1),
            self.counts[:, 0].sum(axis=-1, keepdims=True).cumsum(1),
        )
        total, share = running[:, -1:], sizes / sizes[:, -1:]
        variance = total * (1 - total / sizes[:, -1:]) * share * (1 - share)
        # Where few ones are expected, one more in the variance keeps a single count from straying.
        return ((running - share * total) ** 2 > sigmas**2 * (variance + 1)).any(axis=(1, 2))

    def last_changes(self, wanted: Array, bursts: slice) -> Array:
        """For the `wanted` rows the shot from which these bursts were steady, glitches aside."""
        first = np.zeros(len(wanted), int)
        block_lengths = np.diff([*self.starts, self.bits.shape[-1]])
        for row in np.flatnonzero(wanted & self.strays(_STRAY_SIGMAS, bursts)):
            is_kept = self.counts[row, 0].any(axis=-1)
            shots = np.flatnonzero(is_kept.repeat(block_lengths))
            # Two shots a bin, since single ones are shuffled where in doubt, which takes a second.
            bins = np.arange(0, len(shots), 2)
            binned = np.add.reduceat(self.bits[row, bursts][:, shots].T, bins)
            if cuts := segment(binned, np.diff([*bins, len(shots)]), false_alarm=_FALSE_CUT):
                first[row] = shots[bins[cuts[-1].at]]
        return first


def count_round(design: RoundDesign, bits: Array) -> dict[Series, Counted]:
    """`bits` is indexed [shot, column]."""
    shots, by_column = len(bits), np.ascontiguousarray(bits.T, np.uint8)
    blocks = int(np.clip(shots // _BLOCK_SHOTS, 1, _MOST_BLOCKS))
    block_of = np.arange(shots) * blocks // shots
    starts = np.searchsorted(block_of, np.arange(blocks))
    # All bursts of one site are pooled, as together they show a glitch that one would hide.
    pools = defaultdict(list)
    for series in design.series:
        pools[tuple(series.sites)].append(series)
    counted = {}
    for pool in pools.values():
        outcomes = [_outcomes(design, series, by_column) for series in pool]
        pooled = np.hstack(outcomes)
        ones = np.add.reduceat(pooled, starts, axis=-1, dtype=np.int32)
        is_kept = ~_glitches(ones, np.bincount(block_of))
        repeats = _repeats(pooled, ones.sum(axis=-1) / shots)
        for series, own in zip(pool, outcomes, strict=True):
            rows, reads = own.reshape(-1, len(series.trains), shots), len(series.read)
            counts = np.where(
                is_kept.repeat(reads, 0)[:, None, :, None], _pattern_counts(rows, block_of), 0
            )
            counted[series] = Counted(rows, counts, starts, repeats.repeat(reads))
    return counted


def _outcomes(design: RoundDesign, series: Series, by_column: Array) -> Array:
    """Indexed [site, bit, shot]. A burst that started from |1⟩ gives the opposite bit."""
    outcomes, heralds = by_column[design.columns[series]], design.heralds[series]
    outcomes[heralds != NO_HERALD] ^= by_column[heralds[heralds != NO_HERALD]]
    return outcomes


def _pattern_counts(bits: Array, block_of: Array) -> Array:
    """From bits [row, burst, shot], the counts [row, setting, block, pattern]."""
    patterns = sum(bits[:, j::BURSTS_A_SETTING] << j for j in range(BURSTS_A_SETTING))
    rows, settings = len(bits), bits.shape[1] // BURSTS_A_SETTING
    shape = (rows, settings, block_of[-1] + 1, len(PATTERNS))
    setting_of = np.arange(rows * settings).reshape(rows, settings, 1)
    cells = (setting_of * shape[2] + block_of) * len(PATTERNS) + patterns
    return np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape).astype(float)


def _glitches(ones: Array, sizes: Array) -> Array:
    """Which [site, block] stand out by the G-test. `ones` is indexed [site, bit, block]."""
    log_ratio = np.zeros((len(ones), len(sizes)))
    for count in (ones, sizes - ones):
        expected = count.sum(axis=-1, keepdims=True) * sizes / sizes.sum()
        log_ratio += xlogy(count, count / np.where(expected, expected, 1)).sum(axis=1)
    is_outlier = g_test_rejects(log_ratio, ones.shape[1], _GLITCH_PROBABILITY)
    most = min(_MOST_GLITCH_BLOCKS, _MOST_GLITCH_SHARE * len(sizes))
    return is_outlier & (is_outlier.sum(axis=1, keepdims=True) <= most)


def _repeats(bits: Array, probabilities: Array) -> Array:
    """One minus the share of the flips from shot to shot that independent shots would show.

    `bits` is indexed [site, bit, shot], and `probabilities` holds their means over the shots.
    """
    shots = bits.shape[-1]
    flips = (bits[..., 1:] ^ bits[..., :-1]).sum(axis=-1, dtype=np.int32).sum(axis=1)
    expected = 2 * shots * (probabilities * (1 - probabilities)).sum(axis=1)
    # Only a stuck readout never flips, and that gives the same bit for every burst.
    is_one_shot_copied = (flips == 0) & (np.ptp(probabilities, axis=1) > 0)
    repeats = np.maximum(1 - (flips + 1) / (expected + 1), 0)
    return np.where(is_one_shot_copied, 1 - 1 / shots, repeats)
