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
# Stands for the bit of a segment that reads none.
NO_BIT = -1


@dataclass(frozen=True, eq=False)
class RecordModel:
    """A hidden Markov model of a tester on a noisy device, derived in docs/guides/hardware.md.

    The circuit is cut into segments that each read at most one bit. The hidden state is the qubits'
    density matrix between two segments, as a real vector whose first entry is the trace.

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
        if self.bits is None or self.switches is None:
            return self.bits is self.switches and count == width and width % (steps + 1) == 0
        return (
            (self.bits.shape, self.switches.shape) == ((count,), (steps + 1,))
            and NO_BIT <= self.bits.min() <= self.bits.max() < width
            and bool((np.diff([0, *self.switches, count]) >= 0).all())
        )

    def best_guesses(self, records: Sequence[int], within: int = 0) -> tuple[Array, Array]:
        """For each record the centre of the most probable window, and its posterior probability."""
        chunks = self._chunks(records)
        found = [likeliest(posteriors(self.log_likelihoods(c), self.prior), within) for c in chunks]
        guesses, confidences = map(np.concatenate, zip(*found, strict=True))
        return guesses, confidences

    def every_record(self) -> tuple[list[int], Array]:
        """All records and their chances, as [record, k]. Each bit doubles their number."""
        bits, size = self._bits.tolist(), len(self.start)
        values = [1 if bit == NO_BIT else 2 for bit in bits]
        records, states, effects = [0], [self.start[None]], [np.eye(1, size)]
        for way, bit, count in zip(self.order, bits, values, strict=True):
            records += [record | 1 << bit for record in records] if bit != NO_BIT else []
            states.append(
                np.concatenate(states[-1] @ self.transitions[way, 0, :count].swapaxes(-1, -2))
            )
        for way, count in zip(self.order[::-1], values[::-1], strict=True):
            earlier = effects[-1] @ self.transitions[way, 1, :count]
            effects.append(earlier.swapaxes(0, 1).reshape(-1, size))
        probabilities = [
            (effects[-1 - switch] @ states[switch].T).ravel() for switch in self._switches
        ]
        return records, np.maximum(probabilities, 0).T

    def drawn(self, change_points: Array, random: np.random.Generator) -> list[int]:
        """One random record for each of these change points."""
        states, switches = (
            np.tile(self.start, (len(change_points), 1)),
            self._switches[change_points],
        )
        digits = np.zeros((len(states), self._bits.max() + 2), dtype=np.uint8)
        for index, (way, bit) in enumerate(zip(self.order, self._bits, strict=True)):
            before, after = states @ self.transitions[way].swapaxes(-1, -2)
            zero, one = np.where((index >= switches)[:, None], after, before)
            digits[:, bit] = values = random.random(len(states)) < one[:, 0]
            states = np.where(values[:, None], one, zero)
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
        count, read = len(self.order), self._bits
        # The last bit is spare and 0, and is what `NO_BIT` picks.
        width = max(int(read.max()) + 1, *(r.bit_length() for r in records), 0) // 8 + 1
        packed = np.frombuffer(b"".join(r.to_bytes(width, "little") for r in records), np.uint8)
        bits = np.unpackbits(packed.reshape(-1, width), axis=1, bitorder="little").T[read]

        states = [(np.tile(self.start, (len(records), 1)), np.zeros(len(records)))]
        for way, bit in zip(self.order, bits, strict=True):
            states.append(_advanced(*states[-1], self.transitions[way, 0], bit))

        found = np.empty((len(records), count + 1))
        effect, scale = np.eye(1, len(self.start)), np.zeros(len(records))
        for index in reversed(range(count + 1)):
            if index < count:
                backward = self.transitions[self.order[index], 1].swapaxes(1, 2)
                effect, scale = _advanced(effect, scale, backward, bits[index])
            state, earlier = states[index]
            with np.errstate(divide="ignore"):
                found[:, index] = np.log(np.maximum((effect * state).sum(1), 0)) + scale + earlier
        return found[:, self._switches]

    def _chunks(self, records: Sequence[int]) -> Iterator[Sequence[int]]:
        size = max(1, _CHUNK_FLOATS // (len(self.order) * len(self.start)))
        return (records[first : first + size] for first in range(0, len(records), size))

    @property
    def _bits(self) -> Array:
        return np.arange(len(self.order)) if self.bits is None else self.bits

    @property
    def _switches(self) -> Array:
        each = len(self.order) // len(self.prior)
        return each * np.arange(len(self.prior)) if self.switches is None else self.switches


def posteriors(log_likelihoods: Array, prior: Array) -> Array:
    """P(k | record), as [record, k]. A record that the model rules out gets only zeros."""
    with np.errstate(divide="ignore"):
        scores = log_likelihoods + np.log(prior)
    best = scores.max(axis=1, keepdims=True)
    weights = np.exp(scores - np.where(np.isfinite(best), best, 0))
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1)


def likeliest(posterior: Array, within: int) -> tuple[Array, Array]:
    """The centre of each row's heaviest window of ±`within`, and that window's weight.

    Of windows that weigh the same, it takes the one whose centre is the likeliest.
    """
    if not within:
        return posterior.argmax(axis=1), posterior.max(axis=1)
    points, count = np.arange(posterior.shape[1]), posterior.shape[1]
    below = np.pad(posterior.cumsum(axis=1), ((0, 0), (1, 0)))
    windows = below[:, np.minimum(points + within + 1, count)] - below[:, (points - within).clip(0)]
    weight = windows.max(axis=1)
    return np.where(windows >= weight[:, None] - _SAME_WEIGHT, posterior, -1).argmax(axis=1), weight


def _advanced(vectors: Array, scale: Array, matrices: Array, bits: Array) -> tuple[Array, Array]:
    """Multiply each vector by the matrix of its bit, and move its size into the log `scale`."""
    moved = np.where(bits[:, None], vectors @ matrices[1].T, vectors @ matrices[0].T)
    size = np.maximum(np.abs(moved).max(axis=1), np.finfo(float).tiny)
    return moved / size[:, None], scale + np.log(size)
