"""A validated quantum channel."""

from dataclasses import dataclass, field

from qiskit import QuantumCircuit

from qcp.arrays import Array


@dataclass(frozen=True, eq=False)
class Channel:
    """The map ρ ↦ Σ K ρ K†, as `Problem` holds it. Qubit 0 is the lowest bit of an index.

    Attributes:
        kraus: Complex array (rank, output dimension, input dimension). The operators are
            linearly independent and Σ K†K = I to machine precision. A source has input dimension 1.
        label: What to call the channel in a report.
        circuit: The user's own gates, if the channel is unitary and came as gates. Slots hold
            these, so that a device runs the gate under test and not an equivalent of it.
    """

    kraus: Array = field(repr=False)
    label: str
    circuit: QuantumCircuit | None = field(default=None, repr=False)

    @property
    def input_dimension(self) -> int:
        return int(self.kraus.shape[2])

    @property
    def output_dimension(self) -> int:
        return int(self.kraus.shape[1])

    @property
    def is_unitary(self) -> bool:
        return len(self.kraus) == 1 and self.input_dimension == self.output_dimension
