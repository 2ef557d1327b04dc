"""A cycle of CZ and free gates around a block of uses: its transfers, and their gradient.

Between two cycles only the kept qubits hold anything, so the chain follows those alone. If all
qubits are read, it is a classical chain. See "Few gates" in docs/theory/variational.md.
"""

from dataclasses import dataclass, replace

import numpy as np

from qcp.common.arrays import Array
from qcp.gates.cz_circuit import CzCircuit, turn_gradient
from qcp.theory.variational.coordinates import channel_matrix, kraus_gradient, transfer_matrices
from qcp.theory.variational.cycles.shape import Shape
from qcp.theory.variational.instrument import Blocks, ChartPoint, Instrument

# A move of 1 changes a score by this much, which then matters about as much as a turn by 1.
_SCORE_STEP = 6.0


@dataclass(frozen=True, eq=False)
class Cycle(Instrument):
    """The kept qubits start in |0⟩. The free gates on both sides of them can make that any state.

    Attributes:
        shape: The qubits and the CZ gates.
        preparation: The circuit on `shape.prepared`.
        analysis: The circuit on all qubits.
        between: The one-qubit gates that come before each use of a block of several.
        real_scores: While the scores are trained, a real one for each reading. Chance then picks
            one of the three nearest whole numbers, and `rule.scores` lists those.
    """

    shape: Shape
    preparation: CzCircuit
    analysis: CzCircuit
    between: CzCircuit
    real_scores: Array | None = None

    @property
    def first_state(self) -> Array:
        return np.eye(1, 4 ** len(self.shape.kept))[0]

    @property
    def preparing_isometry(self) -> Array:
        """From the kept qubits to the prepared ones."""
        return self.preparation.matrix[:, self.shape.kept_levels]

    @property
    def analysing_kraus(self) -> Array:
        """Array (reading, kept qubits, memory ⊗ slot)."""
        return self.analysis.matrix[self.shape.read_levels, : 1 << self.shape.live]

    def transfers(self, blocks: Blocks) -> Array:
        return _Evaluation(self, blocks).transfers

    def chart(self, blocks: Blocks, steady_state: Array) -> "_TurnChart":
        return _TurnChart(self, blocks)

    def without_noise(self) -> "Cycle":
        if self.shape.device is None:
            return self
        return replace(self, shape=replace(self.shape, device=None))

    def with_real_scores(self, scores: Array) -> "Cycle":
        """A score beyond the depth does nothing more, so it is held there."""
        limit = self.rule.depth + self.rule.margins[0]
        scores = scores.clip(-limit, limit)
        near = np.add.outer(np.round(scores).astype(int), [-1, 0, 1])
        rule = replace(self.rule, scores=tuple(near.ravel().tolist()))
        return replace(self, rule=rule, real_scores=scores)

    def rounded(self, scale: float = 1.0) -> "Cycle":
        """The cycle with whole scores, after its rule has been stretched by `scale`."""
        assert self.real_scores is not None
        scores = tuple(np.round(scale * self.real_scores).astype(int).tolist())
        rule = replace(self.rule, scores=scores, depth=round(scale * self.rule.depth))
        if not rule.always_answers:
            # A real total of m − ½ already rounds to the margin m.
            earlier, later = (round(scale * (margin - 0.5) + 0.5) for margin in rule.margins)
            rule = replace(rule, margins=(earlier, later))
        return replace(self, rule=rule, real_scores=None)

    def by_reading(self, blocks: Blocks) -> Array:
        """Like `transfers`, with an entry for each reading in place of each distinct score."""
        return self.shape.misreading @ _Evaluation(self, blocks).by_value


class _TurnChart:
    """A move holds the turns of each circuit in turn, and then the changes of any real scores."""

    def __init__(self, origin: Cycle, blocks: Blocks) -> None:
        self._origin, self._blocks = origin, blocks
        self._names = ["preparation", "analysis"] + ["between"] * (origin.rule.block > 1)
        # The gates between the uses act once for each use, so they take smaller steps.
        steps = [1.0, 1.0, 1 / origin.rule.block]
        sizes = [3 * len(getattr(origin, name).gates) for name in self._names]
        scores = 0 if origin.real_scores is None else len(origin.real_scores)
        self._steps = np.repeat([*steps[: len(sizes)], _SCORE_STEP], [*sizes, scores])
        self._ends, self.size = np.cumsum(sizes).tolist(), len(self._steps)

    def at(self, move: Array) -> ChartPoint[Cycle]:
        origin, scaled = self._origin, self._steps * move
        *turns, changes = np.split(scaled, self._ends)
        pairs = zip(self._names, turns, strict=True)
        moved = replace(origin, **{name: getattr(origin, name).turned(own) for name, own in pairs})
        if origin.real_scores is not None:
            moved = moved.with_real_scores(origin.real_scores + changes)
        evaluation = _Evaluation(moved, self._blocks)

        def gradient(by_transfers: Array, _: Array) -> Array:
            by_turns, by_scores = evaluation.gradient(by_transfers)
            by_turns = turn_gradient(scaled[: self._ends[-1]], by_turns)
            return self._steps * np.append(by_turns, by_scores)

        return ChartPoint(moved, evaluation.transfers, gradient)


class _Evaluation:
    """The product of a cycle's three parts, which holds what the chain rule needs.

    During the block, a state's coordinates are (memory, slot), and the uses act on the second.

    Attributes:
        by_value: Array (mixture, old coordinate, true values of the read qubits, new coordinate).
        transfers: The same, with the distinct scores in the place of those values.
    """

    def __init__(self, cycle: Cycle, blocks: Blocks) -> None:
        self._cycle, shape = cycle, cycle.shape
        size, self._block = len(shape.between_cycles), _Block(cycle, blocks)
        self._isometry = cycle.preparing_isometry[None, None]
        self._kraus = cycle.analysing_kraus[:, None]
        probes = shape.between_cycles @ channel_matrix(self._isometry[0]) @ shape.into_block
        self._probes = probes.reshape(size * 4**shape.memory, -1)
        self._outputs = (self._probes @ self._block.matrices).reshape(-1, 4**shape.live)
        self._effects = shape.out_of_block @ transfer_matrices(self._kraus).reshape(
            4**shape.live, -1
        )
        self.by_value = (self._outputs @ self._effects).reshape(
            len(blocks.mixtures), size, -1, size
        )
        scoring, self._scoring_slope = _scoring(cycle)
        self._scoring = scoring @ shape.misreading
        self.transfers = self._scoring @ self.by_value

    def gradient(self, by_transfers: Array) -> tuple[Array, Array]:
        """The gradients in the turns (gate, 3) and in any real scores."""
        cycle, shape, matrices = self._cycle, self._cycle.shape, self._block.matrices
        by_value = (self._scoring.T @ by_transfers).reshape(len(self._outputs), -1)
        by_outputs = (by_value @ self._effects.T).reshape(len(matrices), len(self._probes), -1)

        by_probes = (by_outputs @ matrices.swapaxes(1, 2)).sum(axis=0)
        by_probes = by_probes.reshape(len(shape.between_cycles), -1)
        by_own = shape.between_cycles.T @ by_probes @ shape.into_block.T
        by_preparation = np.zeros_like(cycle.preparation.matrix)
        by_preparation[:, shape.kept_levels] = kraus_gradient(by_own, self._isometry)[0, 0]

        by_own = shape.out_of_block.T @ (self._outputs.T @ by_value)
        by_analysis = np.zeros_like(cycle.analysis.matrix)
        by_analysis[shape.read_levels, : 1 << shape.live] = kraus_gradient(by_own, self._kraus)[
            :, 0
        ]

        by_turns = [
            cycle.preparation.gradient(by_preparation),
            cycle.analysis.gradient(by_analysis),
        ]
        if cycle.rule.block > 1:
            by_turns.append(self._block.gradient(self._probes.T @ by_outputs))
        if self._scoring_slope is None:
            return np.concatenate(by_turns), np.zeros(0)
        by_scoring = np.einsum("mosn,movn->sv", by_transfers, self.by_value) @ shape.misreading.T
        return np.concatenate(by_turns), (by_scoring * self._scoring_slope).sum(axis=0)


class _Block:
    """The uses of a block, each after the gates `between`, as the matrices Bʳ Aⁿ⁻ʳ.

    Attributes:
        matrices: Array (mixture, input coordinate, output coordinate).
    """

    def __init__(self, cycle: Cycle, blocks: Blocks) -> None:
        self._between, self._mixtures, self._uses = cycle.between, blocks.mixtures, blocks.uses(0)
        block, (_, inputs, outputs) = cycle.rule.block, self._uses.shape
        products = self._uses[::-1]
        if block > 1:
            # Array (channel, exponent, ·, ·). Each product doubles the exponents that are known.
            self._powers = powers = np.empty((2, block + 1, inputs, outputs))
            powers[:, 0] = np.eye(inputs)
            powers[:, 1] = channel_matrix(cycle.between.matrix[None]) @ self._uses
            self._doublings = [1 << k for k in range((block - 1).bit_length())]
            for known in self._doublings:
                new = powers[:, known + 1 : 2 * known + 1]
                new[:] = powers[:, 1 : 1 + new.shape[1]] @ powers[:, known, None]
            products = powers[0] @ powers[1, ::-1]
        self.matrices = (self._mixtures @ products.reshape(block + 1, -1)).reshape(
            -1, inputs, outputs
        )

    def gradient(self, by_matrices: Array) -> Array:
        """The gradient in the turns of `between`."""
        transposed = self._powers.swapaxes(2, 3)
        by_products = self._mixtures.T @ by_matrices.reshape(len(by_matrices), -1)
        by_products = by_products.reshape(transposed.shape[1:])
        by_powers = np.array(
            [by_products @ transposed[1, ::-1], (transposed[0] @ by_products)[::-1]]
        )
        for known in reversed(self._doublings):
            by_new = by_powers[:, known + 1 : 2 * known + 1]
            old = slice(1, 1 + by_new.shape[1])
            by_powers[:, old] += by_new @ transposed[:, known, None]
            by_powers[:, known] += (transposed[:, old] @ by_new).sum(axis=1)
        by_gate = (by_powers[:, 1] @ self._uses.swapaxes(1, 2)).sum(axis=0)
        return self._between.gradient(
            kraus_gradient(by_gate, self._between.matrix[None, None])[0, 0]
        )


def _scoring(cycle: Cycle) -> tuple[Array, Array | None]:
    """Array (distinct score, reading): its probability, and that one's slope in a real score.

    A real score is spread by the quadratic B-spline. That has the right mean and always the
    variance ¼, so the loss has no kinks at the whole numbers, and no minima that are due to them.
    """
    if cycle.real_scores is None:
        return cycle.rule.has_score.astype(float), None
    excess = cycle.real_scores - cycle.rule.distinct_scores[:, None]
    is_nearest, room = abs(excess) < 0.5, np.maximum(1.5 - abs(excess), 0)
    probabilities = np.where(is_nearest, 0.75 - excess**2, room**2 / 2)
    return probabilities, np.where(is_nearest, -2 * excess, -np.sign(excess) * room)
