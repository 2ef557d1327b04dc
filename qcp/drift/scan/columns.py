"""The columns of 0s and 1s that a scan looks at: the bits, and what single bits do not show."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.shots.shots import BLOCK_SHOTS, Shots, label_part

# A bit, the bits of a parity, or the mark of an unusual shot.
Source = int | tuple[int, ...] | Literal["unusual"]

# Their parts of the false-alarm probability. The single bits share the rest.
PARITY_SHARE, UNUSUAL_SHARE = 0.2, 0.1
# At least so many pairs are scanned, which are all those of eight bits.
LEAST_PAIRS = 28
# Pairs are chosen by so many samples of so many shots, spread over the record.
SAMPLES, SAMPLE_SHOTS = 16, 4096
# A shot is unusual if it is less likely than this share of all shots.
UNUSUAL_QUANTILE = 0.95
# Log-probabilities are rounded to whole numbers in units of this many nats.
SURPRISE_UNIT = 0.01


class ScanColumn(NamedTuple):
    """A 0 or 1 for each shot, and the share of the false-alarm probability that its tests have."""

    source: Source
    name: str
    share: float
    bits: Array


def columns(shots: Shots, tolerance: float) -> Iterator[ScanColumn]:
    """Each column with its share of the false-alarm probability. The single bits come first."""
    width, names = shots.width, shots.names
    # Indexed [byte, shot], so that one bit's column lies together in memory.
    octets = np.ascontiguousarray(shots.packed.T)

    def bit(index: int) -> Array:
        return (octets[index // 8] >> (index % 8)) & 1

    share = 1.0 if width == 1 else (1 - PARITY_SHARE - UNUSUAL_SHARE) / width
    for index in range(width):
        yield ScanColumn(index, names[index], share, bit(index))
    if width == 1:
        return
    # Parities are taken within each circuit, of which a lone one has the name "".
    # Every pair is paid for, scanned or not, so the choice may depend on the shots in any way.
    circuit_of_bit = np.array([label_part(name, "circuit") for name in names])
    wide_circuits = [name for name, size in Counter(circuit_of_bit).items() if size > 2]
    share = PARITY_SHARE / (math.comb(width, 2) + len(wide_circuits))
    for a, b in _correlated_pairs(shots, circuit_of_bit):
        yield ScanColumn((a, b), f"parity of {names[a]} and {names[b]}", share, bit(a) ^ bit(b))
    for circuit in wide_circuits:
        is_own = circuit_of_bit == circuit
        own, mask = np.flatnonzero(is_own).tolist(), np.packbits(is_own, bitorder="little")
        parity = np.bitwise_count(np.bitwise_xor.reduce(octets & mask[:, None])) & 1
        yield ScanColumn(tuple(own), f"{circuit}parity of all bits", share, parity)
    # The mark is learnt from the record, which is sound only for shots that are all alike.
    if not tolerance:
        ones = np.array([np.count_nonzero(bit(index)) for index in range(width)])
        yield ScanColumn("unusual", "unusual shots", UNUSUAL_SHARE, _unusual(shots, ones))


def _correlated_pairs(shots: Shots, circuit_of_bit: Array) -> list[list[int]]:
    """The pairs of bits of one circuit that go together most at any time, by rising index."""
    # The sum over the samples of the squared covariance, indexed [bit, bit].
    score = np.zeros((shots.width, shots.width), np.float32)
    length = math.ceil(len(shots) / SAMPLES)
    for start in range(0, len(shots), length):
        sample = shots.bits(start, start + min(length, SAMPLE_SHOTS)).astype(np.float32)
        sample -= sample.mean(axis=0)
        score += (sample.T @ sample) ** 2
    pairs = np.transpose(np.triu_indices(shots.width, 1))
    pairs = pairs[circuit_of_bit[pairs[:, 0]] == circuit_of_bit[pairs[:, 1]]]
    best = np.argsort(-score[*pairs.T], kind="stable")[: max(LEAST_PAIRS, shots.width)]
    return pairs[np.sort(best)].tolist()


def _unusual(shots: Shots, ones: Array) -> Array:
    """A 1 for the shots that the bits' overall probabilities make least likely."""
    log_odds = np.log((len(shots) - ones + 1) / (ones + 1))
    # Whole numbers add exactly, so that equal shots get equal marks wherever they stand.
    weights = np.rint(log_odds / SURPRISE_UNIT).astype(np.float32)
    starts = range(0, len(shots), BLOCK_SHOTS)
    surprise = np.concatenate([shots.bits(s, s + BLOCK_SHOTS) @ weights for s in starts])
    return (surprise > np.quantile(surprise, UNUSUAL_QUANTILE, method="lower")).view(np.uint8)
