"""The calibrated decoder: the likelihood of a whole record under the device's noise.

A true alarm leaves the flag in |1⟩ and scrambles the later bits. A misread flag is still in |0⟩,
and the later bits stay quiet. The first flag alone cannot tell these apart; the record can.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcp.arrays import Array

# Floats held at once while decoding: 80 MB.
_CHUNK_FLOATS = 10_000_000


@dataclass(frozen=True, eq=False)
class RecordModel:
    """A hidden Markov model of an online tester on a noisy device.

    The hidden state is the qubits' density matrix just after a reading, as a real vector of
    Pauli coefficients. The first of them is the trace.

    Attributes:
        prior: The weight of each change point.
        start: The state before the first step.
        transitions: The distinct ways from one reading to the next, as
            [way, channel (before, after), bit read, new state, old state].
        order: Which of `transitions` leads to each bit of the record.
    """

    prior: Array
    start: Array
    transitions: Array
    order: Array

    def best_guesses(self, records: Sequence[int]) -> tuple[Array, Array]:
        """For each record the most probable change point, and its posterior probability."""
        size = max(1, _CHUNK_FLOATS // (len(self.order) * len(self.start)))
        guesses, confidences = [], []
        for first in range(0, len(records), size):
            with np.errstate(divide="ignore"):
                scores = self.log_likelihoods(records[first : first + size]) + np.log(self.prior)
            best = scores.max(axis=1, keepdims=True)
            possible = np.isfinite(best)
            totals = np.exp(scores - np.where(possible, best, 0)).sum(axis=1)
            guesses.append(scores.argmax(axis=1))
            # A record that the model rules out gets no confidence at all.
            confidences.append(1 / np.where(possible[:, 0], totals, np.inf))
        return np.concatenate(guesses), np.concatenate(confidences)

    def log_likelihoods(self, records: Sequence[int]) -> Array:
        """log P(record | k), as [record, k], in time linear in N for each record."""
        width, reads = len(self.order) // 8 + 1, len(self.order) // len(self.prior)
        packed = np.frombuffer(b"".join(r.to_bytes(width, "little") for r in records), np.uint8)
        bits = np.unpackbits(packed.reshape(-1, width), axis=1, bitorder="little").T

        states = [(np.tile(self.start, (len(records), 1)), np.zeros(len(records)))]
        for bit, way in enumerate(self.order[:-1]):
            states.append(_advanced(*states[-1], self.transitions[way, 0], bits[bit]))

        found = np.empty((len(records), len(self.order)))
        effect, scale = np.eye(1, len(self.start)), np.zeros(len(records))
        for bit in reversed(range(len(self.order))):
            backward = self.transitions[self.order[bit], 1].swapaxes(1, 2)
            effect, scale = _advanced(effect, scale, backward, bits[bit])
            state, earlier = states[bit]
            with np.errstate(divide="ignore"):
                found[:, bit] = np.log(np.maximum((effect * state).sum(1), 0)) + scale + earlier
        return found[:, ::reads]


def _advanced(vectors: Array, scale: Array, matrices: Array, bits: Array) -> tuple[Array, Array]:
    """Multiply each vector by the matrix of its bit, and move its size into the log `scale`."""
    moved = np.where(bits[:, None], vectors @ matrices[1].T, vectors @ matrices[0].T)
    size = np.maximum(np.abs(moved).max(axis=1), np.finfo(float).tiny)
    return moved / size[:, None], scale + np.log(size)
