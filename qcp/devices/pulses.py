"""The pulses that a device plays for a gate, which are all that can drift.

Qiskit writes `rx(pi/2)` as `rz sx rz sx rz`. An error of the `sx` pulse cancels there, so a circuit
that repeats it is blind to the very drift that it was meant to see.
"""

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.quantum_info import Operator
from qiskit.transpiler import Target

from qcp.common.arrays import Array, phase_free_distance

# These take no time and send nothing to a qubit: `rz` only turns the frame of later pulses.
VIRTUAL = ("rz", "barrier")
# Two gates this close are the same but for rounding. The translation keeps angles down to here.
_SAME_GATE = 1e-12


def native_gate(matrix: Array, patch: Target) -> Gate | None:
    """The device's own gate with this matrix, up to a phase, if it has one."""
    for name in sorted(patch.operation_names):
        gate = patch.operation_from_name(name)
        fixed = isinstance(gate, Gate) and not gate.params and hasattr(gate, "__array__")
        same_size = fixed and 2**gate.num_qubits == len(matrix)
        if same_size and phase_free_distance(gate.to_matrix(), matrix) < _SAME_GATE:
            return gate
    return None


def with_native_gates(use: QuantumCircuit, patch: Target) -> QuantumCircuit:
    """The same circuit, in which each gate that is a native one under another name is that one."""
    renamed = use.copy_empty_like()
    for part in use.data:
        gate = native_gate(Operator(part.operation).data, patch) if _foreign(part, patch) else None
        renamed.append(part if gate is None else CircuitInstruction(gate, part.qubits))
    return renamed


def pulses(native: QuantumCircuit) -> list[str]:
    """The names of what takes time in a circuit of native gates: pulses, `id` and `delay`."""
    return [part.name for part in native.data if part.name not in VIRTUAL]


def _foreign(part: CircuitInstruction, patch: Target) -> bool:
    """Whether it has a matrix, and a name that the device does not know."""
    has_matrix = part.is_standard_gate() or part.name == "unitary"
    return has_matrix and not part.is_parameterized() and part.name not in patch
