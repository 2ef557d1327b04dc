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

    def without_cz(self, position: int) -> "CzCircuit":
        """One CZ less. The two gates after it merge with the last ones on their qubits."""
        gates, first = self.gates.copy(), self.width + 2 * position
        qubits = self._places.qubits
        for gate in (first, first + 1):
            earlier = np.flatnonzero(qubits[:first] == qubits[gate])[-1]
            gates[earlier] = gates[gate] @ gates[earlier]
        pairs = self.pairs[:position] + self.pairs[position + 1 :]
        return CzCircuit(self.width, pairs, np.delete(gates, [first, first + 1], axis=0))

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

    @cached_property
    def layers(self) -> Array:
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
        nudged = places.generators @ (self._so_far @ inputs)[places.layers, None]
        return rest[places.layers, None] @ nudged

    def gradient(self, by_matrix: Array) -> Array:
        """The gradient (gate, 3) in the turns, from the gradient in `matrix`."""
        at_start = dagger(by_matrix) @ self.matrix
        return self._traced(self._so_far @ at_start @ dagger(self._so_far))

    def evolved(self, states: Array, noise: Array) -> Array:
        """Run matrices through the circuit, with a channel after each layer.

        Args:
            states: Array (state, level, level), such as density matrices or a basis of them.
            noise: Array (layer, level², level²). Each is Σ K ⊗ conj(K) over a channel's Kraus
                operators K, which acts on a state that is flattened row by row.

        Returns:
            Array (layer + 1, state, level, level). The last entry is the output. The others are
            the states after each layer and before its noise, which `noisy_gradient` needs.
        """
        history = []
        for layer, channel in zip(self.layers, noise, strict=True):
            history.append(layer @ states @ dagger(layer))
            states = (history[-1].reshape(len(states), -1) @ channel.T).reshape(states.shape)
        return np.array([*history, states])

    def noisy_gradient(self, history: Array, noise: Array, by_output: Array) -> tuple[Array, Array]:
        """The gradients in the turns and in the input states, from that in `evolved(...)[-1]`."""
        by_state, commutators = by_output, []
        steps = zip(self.layers[::-1], noise[::-1], history[-2::-1], strict=True)
        for layer, channel, states in steps:
            by_state = (by_state.reshape(len(states), -1) @ channel.conj()).reshape(states.shape)
            commutators.append((states @ dagger(by_state) - dagger(by_state) @ states).sum(0))
            by_state = dagger(layer) @ by_state @ layer
        return self._traced(np.array(commutators[::-1])), by_state

    def _traced(self, by_layer: Array) -> Array:
        """Re tr(G M) for each generator G = −iσ/2, with the matrix M of its layer."""
        places = self._places
        return np.einsum("gaij,gji->ga", places.generators, by_layer[places.layers]).real

    @cached_property
    def _so_far(self) -> Array:
        """The product of the layers up to each one."""
        return np.array([*accumulate(self.layers, lambda product, layer: layer @ product)])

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
    """Each free gate's layer, qubit, generators −iσ/2 and turns, and each layer's CZ as signs."""

    layers: Array
    qubits: Array
    generators: Array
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
    return _Places(layers, qubits, _generators(width)[qubits], needed, signs)


@lru_cache
def _generators(width: int) -> Array:
    """Array (qubit, axis, level, level)."""
    sides = [(np.eye(1 << width - 1 - qubit), np.eye(1 << qubit)) for qubit in range(width)]
    return np.array([np.kron(np.kron(above, -0.5j * _AXES), below) for above, below in sides])
