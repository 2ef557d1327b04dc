"""A circuit of fixed CZ gates with free one-qubit gates between them, and its derivatives.

Qubit i is bit i of an index. The gradient of a real function f in a complex entry z is
∂f/∂(Re z) + i ∂f/∂(Im z).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import PAULIS, Array, dagger
from qcp.gates.matrices import GateList
from qcp.gates.skeleton import Op

Pairs = tuple[tuple[int, int], ...]

_AXES = np.array([PAULIS[axis] for axis in "xyz"])


@dataclass(frozen=True, eq=False)
class CzCircuit:
    """Layer 0 has a free gate on every qubit. Each later layer is a CZ and two free gates after it.

    The parameters are *turns*, an array (gate, 3). The turn v puts exp(−i v·σ/2) after its gate.
    All derivatives are taken at no turn, where they are never singular, as Euler angles can be.

    Attributes:
        width: The number of qubits.
        pairs: The qubits of each CZ.
        gates: Array (width + 2 len(pairs), 2, 2): the free gates in their order in the circuit.

    Example:
        >>> circuit = CzCircuit.bare(2, [(0, 1)])
        >>> circuit.matrix.diagonal().real.tolist(), [op.name for op in circuit.ops([4, 5])]
        ([1.0, 1.0, 1.0, -1.0], ['cz'])
    """

    width: int
    pairs: Pairs
    gates: Array

    @classmethod
    def bare(cls, width: int, pairs: Sequence[tuple[int, int]]) -> "CzCircuit":
        """The CZ gates alone: every free gate is the identity."""
        return cls(width, tuple(pairs), np.tile(PAULIS["i"], (width + 2 * len(pairs), 1, 1)))

    @classmethod
    def random(
        cls, width: int, pairs: Sequence[tuple[int, int]], rng: np.random.Generator
    ) -> "CzCircuit":
        """The free gates are drawn from the Haar measure, as unit quaternions."""
        parts = rng.standard_normal((width + 2 * len(pairs), 4))
        parts /= np.linalg.norm(parts, axis=1, keepdims=True)
        return cls(width, tuple(pairs), _from_quaternions(parts[:, 0], parts[:, 1:]))

    def turned(self, turns: Array) -> "CzCircuit":
        """The circuit with each gate turned. `turn_gradient` is the chain rule through this."""
        turns = turns.reshape(-1, 3)
        angles = np.sqrt((turns * turns).sum(1))
        halved_sines = np.sinc(angles / (2 * np.pi))[:, None] / 2
        rotations = _from_quaternions(np.cos(angles / 2), halved_sines * turns)
        return replace(self, gates=rotations @ self.gates)

    def with_cz(self, position: int, pair: tuple[int, int]) -> "CzCircuit":
        """One more CZ, before `pairs[position]`, with identities after it. Two in a row cancel."""
        gates = np.insert(self.gates, [self.width + 2 * position] * 2, PAULIS["i"], axis=0)
        return CzCircuit(self.width, (*self.pairs[:position], pair, *self.pairs[position:]), gates)

    def ops(self, qubits: Sequence[int]) -> list[Op]:
        """Plain gates, with `qubits[i]` as qubit i. They equal `matrix` up to a phase."""
        gates, free = GateList(), iter(self.gates)
        for qubit in qubits:
            gates.matrix(next(free), qubit)
        for pair in self.pairs:
            gates.gate("cz", *(qubits[index] for index in pair))
            for index in pair:
                gates.matrix(next(free), qubits[index])
        return gates.finish()

    @property
    def matrix(self) -> Array:
        """The unitary. If only the lowest m qubits hold input, its first 2^m columns matter."""
        return self._so_far[-1]

    @property
    def needed_turns(self) -> Array:
        """Array (gate, 3) of booleans. A turn about z passes any CZ, so only last gates need it."""
        return self._places.needed_turns

    def jacobian(self, inputs: Array) -> Array:
        """Array (gate, 3, level, column): the derivative of `matrix @ inputs` in each turn."""
        places = self._places
        rest = self.matrix @ dagger(self._so_far)
        nudged = self._gate_generators @ (self._so_far @ inputs)[places.layers, None]
        return rest[places.layers, None] @ nudged

    def gradient(self, by_matrix: Array) -> Array:
        """The gradient (gate, 3) in the turns, from the gradient in `matrix`."""
        at_start = dagger(by_matrix) @ self.matrix
        at_gates = (self._so_far @ at_start @ dagger(self._so_far))[self._places.layers]
        return np.asarray(np.einsum("gaij,gji->ga", self._gate_generators, at_gates).real)

    def _layers(self) -> Array:
        """Array (layer, level, level): the unitary of each layer."""
        places, count = self._places, len(self.pairs) + 1
        factors = np.empty((self.width, count, 2, 2), dtype=complex)
        factors[:] = PAULIS["i"]
        factors[places.qubits, places.layers] = self.gates
        product = factors[0]
        for factor in factors[1:]:
            size = 2 * product.shape[1]
            product = factor[:, :, None, :, None] * product[:, None, :, None, :]
            product = product.reshape(count, size, size)
        return product * places.signs[:, None, :]

    @cached_property
    def _so_far(self) -> Array:
        """The product of the layers up to each one."""
        return np.array([*accumulate(self._layers(), lambda product, layer: layer @ product)])

    @property
    def _gate_generators(self) -> Array:
        return _generators(self.width)[self._places.qubits]

    @cached_property
    def _places(self) -> "_Places":
        return _places(self.width, self.pairs)


def turn_gradient(turns: Array, gradient: Array) -> Array:
    """The gradient in `turns`, from the gradient of `circuit.turned(turns)` in its own turns.

    It is the transposed left Jacobian of the rotation group, at the angle θ = |v|:
    g − (1 − cos θ)/θ² v×g + (θ − sin θ)/θ³ v×(v×g).
    """
    turns = turns.reshape(-1, 3)
    squares = (turns * turns).sum(1, keepdims=True)
    half_turns = np.sqrt(squares) / np.pi
    along = turns * (turns * gradient).sum(1, keepdims=True) / np.where(squares, squares, 1)
    across = np.sinc(half_turns) * (gradient - along)
    return along + across - np.sinc(half_turns / 2) ** 2 / 2 * np.cross(turns, gradient)


def _from_quaternions(scalars: Array, vectors: Array) -> Array:
    """The matrices s − i v·σ."""
    entries = scalars[:, None] * PAULIS["i"].ravel() - 1j * vectors @ _AXES.reshape(3, 4)
    return entries.reshape(-1, 2, 2)


class _Places(NamedTuple):
    """Each free gate's layer, qubit and needed turns, and each layer's CZ as signs."""

    layers: Array
    qubits: Array
    needed_turns: Array
    signs: Array


@lru_cache(maxsize=64)
def _places(width: int, pairs: Pairs) -> _Places:
    layers = np.repeat(range(len(pairs) + 1), [width] + [2] * len(pairs))
    qubits = np.array([*range(width), *(qubit for pair in pairs for qubit in pair)])
    levels = np.arange(1 << width)
    both_set = [levels >> first & levels >> second & 1 for first, second in pairs]
    signs = 1 - 2 * np.array([0 * levels, *both_set])
    needed = np.tile([True, True, False], (len(qubits), 1))
    needed[[np.flatnonzero(qubits == qubit)[-1] for qubit in range(width)]] = True
    return _Places(layers, qubits, needed, signs)


@lru_cache
def _generators(width: int) -> Array:
    """Array (qubit, axis, level, level): the generators −iσ/2 of the turns."""
    sides = [(np.eye(1 << width - 1 - qubit), np.eye(1 << qubit)) for qubit in range(width)]
    return np.array([np.kron(np.kron(above, -0.5j * _AXES), below) for above, below in sides])
