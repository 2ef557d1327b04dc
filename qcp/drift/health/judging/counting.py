"""A round's bits as counts in blocks of shots, without glitches, and how often shots repeat."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, xlogy

from qcp.common.arrays import Array
from qcp.drift.health.design.bursts import QUARTET, Series
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.parts import ENTANGLER
from qcp.drift.scan.segmentation import segment

# Row p holds the four bits of the pattern p of a quartet.
PATTERNS = (np.arange(2**QUARTET)[:, None] >> np.arange(QUARTET) & 1).astype(float)
# A block holds the longest glitch. A long round has longer blocks, and no more of them.
_BLOCK_SHOTS, _MOST_BLOCKS = 20, 50
# The chance that an ordinary block is taken for a glitch, which costs only its shots.
_GLITCH_PROBABILITY = 1e-4
# Two glitches touch this many blocks. More wild ones than that are a change, and are judged.
_MOST_WILD_BLOCKS = 4
# The chance of placing a change within a round that holds none. The search takes milliseconds, so
# it is spared where no count strays from a steady one by as many standard errors as it would need.
_FALSE_CUT, _STRAY_SIGMAS = 1e-4, 3.5


@dataclass(frozen=True)
class Counted:
    """The shots of one series.

    Attributes:
        bits: Indexed [site, burst, shot].
        counts: Indexed [block, site, quartet, pattern]. A glitch's blocks are empty.
        starts: The first shot of each block.
        repeats: For each site, the chance that a shot repeats the one before.
    """

    bits: Array
    counts: Array
    starts: Array
    repeats: Array

    def since(self, first: Array) -> tuple[Array, Array]:
        """From each site's shot `first` on: the chances of 1, and the worth of the shots.

        The chances are indexed [site, quartet, j]. The worth is a number of independent shots.
        """
        later = self.starts[:, None] >= np.minimum(first, self.starts[-1])
        counts = np.einsum("bs,bsqp->sqp", later.astype(float), self.counts)
        shots = np.maximum(counts[:, 0].sum(axis=-1), 1)
        worth = shots * (1 - self.repeats) / (1 + self.repeats)
        return counts @ PATTERNS / shots[:, None, None], worth

    def last_changes(self, wanted: Array, bursts: slice) -> Array:
        """For the `wanted` sites the shot from which these bursts were steady, glitches aside."""
        sizes = self.counts[:, :, 0].sum(axis=-1)
        ones = (self.counts @ PATTERNS).reshape(*sizes.shape, -1)[..., bursts].cumsum(axis=0)
        share = (sizes.cumsum(axis=0) / sizes.sum(axis=0))[..., None]
        variance = ones[-1] * (1 - ones[-1] / sizes.sum(axis=0)[:, None]) * share * (1 - share)
        strays = ((ones - share * ones[-1]) ** 2 > _STRAY_SIGMAS**2 * variance).any(axis=(0, 2))

        first, lengths = np.zeros(len(wanted), int), np.diff([*self.starts, self.bits.shape[-1]])
        for site in np.flatnonzero(wanted & strays):
            shots = np.flatnonzero(np.repeat(sizes[:, site], lengths))
            # Two shots a bin, since single ones are shuffled where in doubt, which takes a second.
            bins = np.arange(0, len(shots), 2)
            binned = np.add.reduceat(self.bits[site, bursts][:, shots].T, bins)
            if cuts := segment(binned, np.diff([*bins, len(shots)]), false_alarm=_FALSE_CUT):
                first[site] = shots[bins[cuts[-1].at]]
        return first


def count_round(design: RoundDesign, bits: Array) -> dict[Series, Counted]:
    """`bits` is indexed [shot, column]."""
    shots, rows = len(bits), np.ascontiguousarray(bits.T)
    blocks = int(np.clip(shots // _BLOCK_SHOTS, 1, _MOST_BLOCKS))
    block_of = np.arange(shots) * blocks // shots
    starts = np.searchsorted(block_of, np.arange(blocks))
    # All bursts of one qubit are pooled, as together they show a glitch that one would hide.
    single = [series for series in design.series if series.parameter != ENTANGLER]
    pools = [single, *([series] for series in design.series if series not in single)]
    counted = {}
    for pool in pools:
        pooled = rows[np.hstack([design.columns[series] for series in pool])]
        ones = np.add.reduceat(pooled, starts, axis=-1, dtype=np.int32)
        kept = ~_glitches(ones, np.bincount(block_of))
        repeats = _repeats(pooled, ones.sum(axis=-1) / shots)
        for series in pool:
            own = rows[design.columns[series]]
            counts = _pattern_counts(own, block_of) * kept.T[:, :, None, None]
            counted[series] = Counted(own, counts, starts, repeats)
    return counted


def _pattern_counts(bits: Array, block_of: Array) -> Array:
    patterns = sum(bits[:, j::QUARTET] << j for j in range(QUARTET))
    shape = (block_of[-1] + 1, len(bits), bits.shape[1] // QUARTET, len(PATTERNS))
    quartets = np.arange(shape[1] * shape[2]).reshape(*shape[1:3], 1)
    cells = (block_of * quartets.size + quartets) * len(PATTERNS) + patterns
    return np.bincount(cells.ravel(), minlength=np.prod(shape)).reshape(shape).astype(float)


def _glitches(ones: Array, sizes: Array) -> Array:
    """Which [site, block] stand out from the rest of the round, by the likelihood-ratio test."""
    deviance = np.zeros((len(ones), len(sizes)))
    for count in (ones, sizes - ones):
        expected = count.sum(axis=-1, keepdims=True) * sizes / sizes.sum()
        deviance += 2 * xlogy(count, count / np.where(expected, expected, 1)).sum(axis=1)
    wild = deviance > chdtri(ones.shape[1], _GLITCH_PROBABILITY)
    return wild & (wild.sum(axis=1, keepdims=True) <= min(_MOST_WILD_BLOCKS, len(sizes) // 5))


def _repeats(bits: Array, probabilities: Array) -> Array:
    """One minus the share of the flips from shot to shot that independent shots would show."""
    flips = (bits[..., 1:] ^ bits[..., :-1]).sum(axis=-1, dtype=np.int32).sum(axis=1)
    expected = 2 * bits.shape[-1] * (probabilities * (1 - probabilities)).sum(axis=1)
    # Only a stuck readout never flips, and that gives the same bit for every burst.
    copied = (flips == 0) & (np.ptp(probabilities, axis=1) > 0)
    return np.where(copied, 1 - 1 / bits.shape[-1], np.maximum(1 - (flips + 1) / (expected + 1), 0))
