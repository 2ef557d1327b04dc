"""The calibrated decoder: the likelihood of a whole record under the device's noise.

A true alarm leaves the flag in |1⟩ and scrambles the later bits. A misread flag is still in |0⟩,
and the later bits stay quiet. The first flag alone cannot tell these apart; the record can.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array

# Floats held at once while decoding: 80 MB.
_CHUNK_FLOATS = 10_000_000
# Sums of posterior probabilities that differ by less differ only by rounding.
_SAME_WEIGHT = 1e-12
# The two channels, as indices into `RecordModel.transitions`.
_BEFORE, _AFTER = 0, 1
# Stands for the bit of a segment that reads none. As an index it picks a spare last bit.
NO_BIT = -1


@dataclass(frozen=True, eq=False)
class RecordModel:
    """A hidden Markov model of a tester on a noisy device. See docs/reference/devices.md.

    The circuit is cut into segments that each read at most one bit. The hidden state is the qubits'
    density matrix between two segments, as a real vector whose first entry is the trace. A record
    is an integer, whose bit i is the classical bit i, and k is the change point.

    Attributes:
        prior: The weight of each change point.
        start: The state before the first segment.
        transitions: The distinct segments, as
            [segment, channel (before, after), bit read, new state, old state].
        order: Which of `transitions` each segment of the circuit is.
        bits: The bit of the record that each segment reads, or `NO_BIT`. None means that segment i
            reads bit i.
        switches: For each change point, the first segment that has the channel after the change.
            None means that all steps have equally many segments.
    """

    prior: Array
    start: Array
    transitions: Array
    order: Array
    bits: Array | None = None
    switches: Array | None = None

    def fits(self, steps: int, width: int) -> bool:
        """Whether stored `bits` and `switches` suit that many steps and a record of that width."""
        count = len(self.order)
        if self.bits is None and self.switches is None:
            return count == width and width % (steps + 1) == 0
        if self.bits is None or self.switches is None:
            return False
        return (
            (self.bits.shape, self.switches.shape) == ((count,), (steps + 1,))
            and NO_BIT <= self.bits.min() <= self.bits.max() < width
            and bool((np.diff([0, *self.switches, count]) >= 0).all())
        )

    def best_guesses(self, records: Sequence[int], within: int = 0) -> tuple[Array, Array]:
        """For each record the centre of the most probable window, and its posterior probability."""
        found = [
            likeliest(posteriors(self.log_likelihoods(chunk), self.prior), within)
            for chunk in self._chunks(records)
        ]
        guesses, confidences = map(np.concatenate, zip(*found, strict=True))
        return guesses, confidences

    def every_record(self) -> tuple[list[int], Array]:
        """All records, and their probabilities as [record, k]. Each bit doubles their number."""
        bits, dimension = self._bits.tolist(), len(self.start)
        outcomes = [1 if bit == NO_BIT else 2 for bit in bits]
        # `states[j]` is the state after j unchanged segments, indexed [their bits, entry].
        records, states = [0], [self.start[None]]
        for segment, bit, count in zip(self.order, bits, outcomes, strict=True):
            if bit != NO_BIT:
                records += [record | 1 << bit for record in records]
            matrices = self.transitions[segment, _BEFORE, :count]
            states.append(np.concatenate(states[-1] @ matrices.mT))
        # `effects[j]` holds the POVM elements of the last j segments, changed, as [bits, entry].
        effects = [np.eye(1, dimension)]
        for segment, count in zip(self.order[::-1], outcomes[::-1], strict=True):
            earlier = effects[-1] @ self.transitions[segment, _AFTER, :count]
            effects.append(earlier.swapaxes(0, 1).reshape(-1, dimension))
        probabilities = [
            (effects[len(bits) - switch] @ states[switch].T).ravel() for switch in self._switches
        ]
        return records, np.maximum(probabilities, 0).T

    def sample_records(self, change_points: Array, random: np.random.Generator) -> list[int]:
        """Sample one record for each of these change points, segment by segment."""
        switches = self._switches[change_points]
        states = np.tile(self.start, (len(change_points), 1))  # [record, entry]
        # Indexed [record, bit], with a spare last column for `NO_BIT`, which always reads 0.
        digits = np.zeros((len(states), self._bits.max() + 2), dtype=np.uint8)
        for index, (segment, bit) in enumerate(zip(self.order, self._bits, strict=True)):
            before, after = states @ self.transitions[segment].mT
            if_zero, if_one = np.where((index >= switches)[:, None], after, before)
            # The trace of the state after reading 1 is the probability of that reading.
            digits[:, bit] = is_one = random.random(len(states)) < if_one[:, 0]
            states = np.where(is_one[:, None], if_one, if_zero)
            states /= states[:, :1]
        packed = np.packbits(digits, axis=1, bitorder="little")
        return [int.from_bytes(row.tobytes(), "little") for row in packed]

    def log_likelihoods(self, records: Sequence[int]) -> Array:
        """log P(record | k), as [record, k], in time linear in N for each record.

        With B_j and A_j the matrices of segment j for its bit, before and after the change, and s
        the switch of k, P(record | k) is the first entry of A_last ⋯ A_s B_(s−1) ⋯ B_0 start. One
        pass forward gives all products of B, and one pass backward all products of A.
        """
        chunks = self._chunks(records)
        return np.concatenate([self._log_likelihoods(chunk) for chunk in chunks])

    def _log_likelihoods(self, records: Sequence[int]) -> Array:
        """As `log_likelihoods`, for records that are few enough to keep every state."""
        count, values = len(self.order), self._values_read(records)
        # Before each segment: the states [record, entry], and the logarithms of their scales.
        forward = [(np.tile(self.start, (len(records), 1)), np.zeros(len(records)))]
        for segment, value in zip(self.order, values, strict=True):
            forward.append(_scaled_step(*forward[-1], self.transitions[segment, _BEFORE], value))

        # Column s is for the change coming at segment s, and `effect` is for the segments from s.
        found = np.empty((len(records), count + 1))
        effect, effect_scale = np.eye(1, len(self.start)), np.zeros(len(records))
        for switch in reversed(range(count + 1)):
            if switch < count:
                adjoints = self.transitions[self.order[switch], _AFTER].mT
                effect, effect_scale = _scaled_step(effect, effect_scale, adjoints, values[switch])
            state, state_scale = forward[switch]
            overlap = np.maximum((effect * state).sum(axis=1), 0)
            with np.errstate(divide="ignore"):
                found[:, switch] = np.log(overlap) + effect_scale + state_scale
        return found[:, self._switches]

    def _values_read(self, records: Sequence[int]) -> Array:
        """The value of each segment's bit, indexed [segment, record]."""
        widest = max(int(self._bits.max()) + 1, *(record.bit_length() for record in records), 0)
        # At least one bit more than any record has, so that `NO_BIT` picks a 0.
        octets = widest // 8 + 1
        packed = np.frombuffer(b"".join(r.to_bytes(octets, "little") for r in records), np.uint8)
        return np.unpackbits(packed.reshape(-1, octets), axis=1, bitorder="little").T[self._bits]

    def _chunks(self, records: Sequence[int]) -> Iterator[Sequence[int]]:
        """The records in groups whose states, one for each segment, fit in `_CHUNK_FLOATS`."""
        length = max(1, _CHUNK_FLOATS // (len(self.order) * len(self.start)))
        return (records[first : first + length] for first in range(0, len(records), length))

    @property
    def _bits(self) -> Array:
        """`bits`, with its default filled in."""
        return np.arange(len(self.order)) if self.bits is None else self.bits

    @property
    def _switches(self) -> Array:
        """`switches`, with its default filled in."""
        if self.switches is not None:
            return self.switches
        segments_a_step = len(self.order) // len(self.prior)
        return segments_a_step * np.arange(len(self.prior))


def posteriors(log_likelihoods: Array, prior: Array) -> Array:
    """P(k | record), as [record, k]. A record that the model rules out gets only zeros."""
    with np.errstate(divide="ignore"):
        scores = log_likelihoods + np.log(prior)
    best = scores.max(axis=1, keepdims=True)
    weights = np.exp(scores - np.where(np.isfinite(best), best, 0))
    # The best weight of a row is 1, so the maximum changes only a sum of zeros.
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def likeliest(posterior: Array, within: int) -> tuple[Array, Array]:
    """The centre of each row's heaviest window of ±`within`, and that window's weight.

    Of windows that weigh the same, it takes the one whose centre is the likeliest.
    """
    if not within:
        return posterior.argmax(axis=1), posterior.max(axis=1)
    count = posterior.shape[1]
    centres = np.arange(count)
    starts, stops = np.maximum(centres - within, 0), np.minimum(centres + within + 1, count)
    # Column j is the weight of the change points below j.
    below = np.pad(posterior.cumsum(axis=1), ((0, 0), (1, 0)))
    windows = below[:, stops] - below[:, starts]
    heaviest = windows.max(axis=1)
    is_heaviest = windows >= heaviest[:, None] - _SAME_WEIGHT
    return np.where(is_heaviest, posterior, -1).argmax(axis=1), heaviest


def _scaled_step(
    vectors: Array, log_scale: Array, matrices: Array, values: Array
) -> tuple[Array, Array]:
    """Multiply each record's vector by the matrix for the value of its bit, without underflow.

    The largest entry of each result is scaled to 1, and the factor is added to its `log_scale`.
    """
    moved = np.where(values[:, None], vectors @ matrices[1].T, vectors @ matrices[0].T)
    largest = np.maximum(np.abs(moved).max(axis=1), np.finfo(float).tiny)
    return moved / largest[:, None], log_scale + np.log(largest)
