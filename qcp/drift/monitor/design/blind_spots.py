"""Why a shot may miss the very drift that it is meant for. Each reason is one sentence."""

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit

from qcp.devices.compiled import CompiledSkeleton
from qcp.drift.monitor.design.family import INTERPOLATION_TOLERANCE, Family
from qcp.drift.monitor.design.shot import Burst
from qcp.errors import InputError
from qcp.gates.template import as_circuit
from qcp.simulation.pauli_transfer import bloch_indices, pauli_transfer_matrix


def blind_spots(
    family: Family, gate: QuantumCircuit, bursts: Sequence[Burst], compiled: CompiledSkeleton
) -> Iterator[str]:
    """The cautions for a shot: a drifting qubit that is not read, and errors that may cancel."""
    for qubit in unread_qubits(gate, bursts):
        # How the Pauli transfer matrix changes, indexed [drift, output Pauli, input Pauli].
        change = family.sample_matrices - pauli_transfer_matrix(family.before.kraus)
        # The channel on this qubit alone maps the identity and its own Paulis to its own Paulis.
        own = bloch_indices(qubit)
        if np.abs(change[:, own][..., [0, *own]]).max() > INTERPOLATION_TOLERANCE:
            yield unread_caution(qubit)
    if caveat := compiled.pulse_caveat(gate):
        yield caveat
    if compiled.device.backend is not None and compiled.patch is not None:
        controls = (as_circuit(burst.between, gate.num_qubits) for burst in bursts)
        played = {name for control in controls for name in compiled.pulses(control)}
        if shared := sorted(played.intersection(compiled.pulses(gate))):
            yield (
                f"the gates between the uses play {' and '.join(shared)} too, so an error of that "
                "pulse may cancel or count twice; rehearse it to see"
            )


def require_pulse(gate: QuantumCircuit, compiled: CompiledSkeleton) -> None:
    """Refuse a gate for which the device plays nothing that could drift, such as a virtual rz."""
    if (caveat := compiled.pulse_caveat(gate)) and not compiled.pulses(gate):
        raise InputError(f"before: {caveat}; watch a native gate such as sx, or a delay")


def unread_qubits(gate: QuantumCircuit, bursts: Sequence[Burst]) -> list[int]:
    """The qubits of the gate that no burst reads, and that no gate joins to one that is read."""
    around = [op for burst in bursts for op in (*burst.prepare, *burst.between, *burst.finish)]
    if gate.num_nonlocal_gates() or any(len(op.qubits) > 1 for op in around):
        return []
    return sorted({*range(gate.num_qubits)} - {burst.qubit for burst in bursts})


def unread_caution(qubit: int) -> str:
    """The caution for a qubit that may drift and that no burst reads."""
    return (
        f"no burst reads qubit {qubit} of the gate, so a change on it alone is not seen; give each "
        "qubit a monitor of its own"
    )
