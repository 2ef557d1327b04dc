"""Naimark dilation: any POVM as an isometry followed by a plain measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike
from qiskit import QuantumCircuit

from qcp.common.arrays import Array, complete_to_unitary, dagger, nearest_isometry, pad, qubits_for
from qcp.errors import InputError
from qcp.gates.skeleton import Op
from qcp.gates.synthesis import synthesize
from qcp.gates.template import as_circuit

# How far the elements may be from Hermitian, positive and complete.
_POVM_TOLERANCE = 1e-8
# Eigenvalues below this are rounding noise, and get no level of their own.
_NEGLIGIBLE_WEIGHT = 1e-13


@dataclass(frozen=True, eq=False)
class Dilation:
    """A measurement made by applying an isometry and reading every qubit.

    Attributes:
        isometry: The map from the system, on the first qubits, to all qubits.
        outcomes: For each number that the qubits can spell, the POVM element that it stands for.

    Example:
        >>> dilation = naimark([np.diag([0.75, 0]), np.diag([0.25, 1])])
        >>> dilation.qubits, dilation.isometry.shape, dilation.outcomes
        (2, (4, 2), (0, 1, 1, 1))
    """

    isometry: Array = field(repr=False)
    outcomes: tuple[int, ...]

    @property
    def qubits(self) -> int:
        """The system's qubits and the added ones."""
        return qubits_for(len(self.isometry))

    @property
    def unitary(self) -> Array:
        """A unitary that acts as the isometry when the added qubits start in |0⟩."""
        return complete_to_unitary(self.isometry)

    def circuit(self) -> QuantumCircuit:
        """The measurement in plain gates.

        Returns:
            A circuit that measures every qubit. A counts key stands for `outcomes[int(key, 2)]`.

        Raises:
            NumericalError: If the gates miss the isometry.

        Example:
            >>> naimark([np.diag([0.75, 0]), np.diag([0.25, 1])]).circuit().count_ops()["measure"]
            2
        """
        return as_circuit(measurement(self, range(self.qubits)), self.qubits, self.qubits)


def naimark(povm: Sequence[ArrayLike] | Array) -> Dilation:
    """Dilate a POVM, on the fewest qubits that give each rank-one part a level of its own.

    If Π_m = Σ_j |v_mj⟩⟨v_mj|, the isometry has the rows ⟨v_mj|. A system whose dimension is no
    power of two sits in the lowest levels, and the spare ones give the last outcome.

    Args:
        povm: The elements Π_m: positive matrices of one size that add up to the identity.

    Returns:
        The isometry, and the element that each reading of the qubits stands for.

    Raises:
        InputError: If the matrices are no POVM, to within 1e-8.

    Example:
        >>> trine = [np.array([[np.cos(a)], [np.sin(a)]]) for a in np.pi * np.arange(3) / 3]
        >>> dilation = naimark([2 / 3 * v @ v.T for v in trine])
        >>> dilation.qubits, dilation.outcomes[:3]
        (2, (0, 1, 2))
    """
    elements = _validated(povm)
    dimension = elements.shape[1]
    size = 1 << max(1, qubits_for(dimension))
    elements = pad(elements, size, size)
    elements[-1, dimension:, dimension:] = np.eye(size - dimension)

    weights, vectors = np.linalg.eigh(elements)
    kept = weights > _NEGLIGIBLE_WEIGHT
    rows = nearest_isometry(np.sqrt(weights[kept])[:, None] * dagger(vectors)[kept])
    levels = 1 << qubits_for(len(rows))
    outcomes = np.nonzero(kept)[0].tolist() + [len(elements) - 1] * (levels - len(rows))
    return Dilation(pad(rows, levels, size), tuple(outcomes))


def measurement(dilation: Dilation, qubits: Sequence[int]) -> list[Op]:
    """The dilation's gates on `qubits`, and then `qubits[i]` measured into bit i."""
    reads = [Op("measure", (qubit,), bit=bit) for bit, qubit in enumerate(qubits)]
    return synthesize(dilation.isometry, qubits) + reads


def _validated(povm: Sequence[ArrayLike] | Array) -> Array:
    expected = "povm: expected a list of square matrices of one size, with finite entries"
    try:
        elements = np.array([np.asarray(element) for element in povm], dtype=complex)
    except (TypeError, ValueError):
        raise InputError(expected) from None
    square = elements.ndim == 3 and elements.shape[1] == elements.shape[2] > 0
    if not square or not np.isfinite(elements).all():
        raise InputError(expected)
    for index, element in enumerate(elements):
        if (skew := np.abs(element - dagger(element)).max()) > _POVM_TOLERANCE:
            raise InputError(f"povm: element {index} is {skew:.2g} away from being Hermitian")
        if (lowest := np.linalg.eigvalsh(element)[0]) < -_POVM_TOLERANCE:
            raise InputError(f"povm: element {index} has the negative eigenvalue {lowest:.2g}")
    if (excess := np.abs(elements.sum(0) - np.eye(len(elements[0]))).max()) > _POVM_TOLERANCE:
        raise InputError(f"povm: the sum of the elements is {excess:.2g} away from the identity")
    return elements
