"""Which qubits a cycle has, where its CZ gates are, and the fixed matrices that follow."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from qcp.common.arrays import PAULIS, Array
from qcp.gates.cz_circuit import Pairs
from qcp.theory.variational.coordinates import channel_matrix, coordinates, hermitian_matrix
from qcp.theory.variational.cycles.device import DeviceModel


@dataclass(frozen=True)
class Shape:
    """A cycle prepares the probe, passes it through a block, analyses, and reads and resets.

    From the lowest, the qubits are the slot's, the memory, and fresh ones, which join for the
    analysis only.

    Attributes:
        slot, memory, fresh: How many there are of each.
        preparing, analysing: The qubits of each CZ before the block, and after it.
        read: The qubits that are read, in rising order. All fresh ones are among them.
        is_fed: Whether the device takes an input. A source of states does not.
        block: The uses in a block.
        device: The noise, if there is any.
    """

    slot: int
    memory: int
    fresh: int
    preparing: Pairs
    analysing: Pairs
    read: tuple[int, ...]
    is_fed: bool = True
    block: int = 1
    device: DeviceModel | None = None

    @property
    def gates(self) -> int:
        return len(self.preparing) + len(self.analysing)

    @property
    def live(self) -> int:
        """The number of qubits that hold something during the block."""
        return self.slot + self.memory

    @property
    def width(self) -> int:
        return self.live + self.fresh

    @property
    def prepared(self) -> range:
        """The qubits on which the preparation acts."""
        return range(0 if self.is_fed else self.slot, self.live)

    @property
    def kept(self) -> list[int]:
        """The qubits that pass from one cycle to the next."""
        return [qubit for qubit in range(self.live) if qubit not in self.read]

    @cached_property
    def kept_levels(self) -> Array:
        """The levels of the prepared qubits in which only kept ones are set."""
        return _levels(self.kept) >> self.prepared.start

    @cached_property
    def read_levels(self) -> Array:
        """Array (reading, level of the kept qubits): the level of all qubits."""
        return np.add.outer(_levels(self.read), _levels(self.kept))

    @cached_property
    def into_block(self) -> Array:
        """From the prepared qubits' coordinates to those of the memory times those of the input.

        The noise of the preparation comes on the way, and that of the memory's wait.
        """
        inputs = 1 << self.slot if self.is_fed else 1
        split = _split_coordinates(1 << self.memory, inputs)
        if self.device is None:
            return split
        gate_noise = _side_by_side(self._gate_noise(q, self.preparing) for q in self.prepared)
        idling = _side_by_side(self.device.idling[q] for q in range(self.slot, self.live))
        wait = np.kron(np.linalg.matrix_power(idling, self.block), np.eye(inputs**2))
        return gate_noise @ split @ wait

    @cached_property
    def out_of_block(self) -> Array:
        """From the memory's coordinates times those of the output to those of both together."""
        return _split_coordinates(1 << self.memory, 1 << self.slot).T

    @cached_property
    def between_cycles(self) -> Array:
        """The transfer matrix of the kept qubits' noise: from the analysis, and from their wait."""
        if self.device is None:
            return np.eye(4 ** len(self.kept))
        gate_noise = _side_by_side(self._gate_noise(q, self.analysing) for q in self.kept)
        return gate_noise @ _side_by_side(self.device.waiting[q] for q in self.kept)

    @cached_property
    def misreading(self) -> Array:
        """Array (reading, true values of the qubits): its probability, with the analysis' noise."""
        if self.device is None:
            return np.eye(1 << len(self.read))
        matrices = []
        for qubit in reversed(self.read):
            false_one, false_zero = self.device.misreads[qubit]
            flip = self._depolarised(qubit, self.analysing) / 2
            flipping = np.array([[1 - flip, flip], [flip, 1 - flip]])
            matrices.append([[1 - false_one, false_zero], [false_one, 1 - false_zero]] @ flipping)
        return reduce(np.kron, matrices)

    def _depolarised(self, qubit: int, pairs: Pairs) -> float:
        """The probability that one of these gates depolarises the qubit."""
        assert self.device is not None
        return 1 - float(np.prod([1 - self.device.couplers[p] for p in pairs if qubit in p]))

    def _gate_noise(self, qubit: int, pairs: Pairs) -> Array:
        each = self._depolarised(qubit, pairs) / 4
        weights = np.sqrt([1 - 3 * each, each, each, each])
        return weights[:, None, None] * np.array([PAULIS[axis] for axis in "ixyz"])


def _levels(qubits: Sequence[int]) -> Array:
    """For each number, the level in which these qubits spell it, the lowest bit first."""
    bits = np.arange(1 << len(qubits))[:, None] >> np.arange(len(qubits)) & 1
    return bits @ (1 << np.array(qubits, dtype=int))


def _side_by_side(channels: Iterable[Array]) -> Array:
    """The transfer matrix of a channel on each qubit, from the lowest, given as Kraus operators."""
    kraus: Array = np.ones((1, 1, 1))
    for higher in channels:
        kraus = np.kron(higher, kraus)
    return channel_matrix(kraus)


def _split_coordinates(high: int, low: int) -> Array:
    """The orthogonal matrix from the coordinates of two systems together to products of their own.

    In those products, a channel on one system acts on one index alone.
    """
    highs, lows = ([hermitian_matrix(row) for row in np.eye(size**2)] for size in (high, low))
    return np.array([coordinates(np.kron(first, second)) for first in highs for second in lows]).T
