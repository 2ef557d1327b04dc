"""A channel as the content of a slot. Its levels are the lowest levels of the slot's qubits."""

from itertools import pairwise

import numpy as np
from qiskit.circuit import Instruction, QuantumCircuit
from qiskit.quantum_info import Kraus, Operator

from qcp.channels.channel import Channel
from qcp.common.arrays import Array, complete_to_unitary, pad, phase_free_distance, qubits_for
from qcp.gates.cz_circuit import Pairs
from qcp.gates.fitting import Fitter
from qcp.gates.goal import register_outcomes
from qcp.gates.synthesis import SYNTHESIS_TOLERANCE, decompose, synthesize
from qcp.gates.template import as_circuit

# Gates whose definitions come from Qiskit's rounding synthesis.
_INEXACT = ("unitary", "hamiltonian")
# A slot is played at every use, so each gate in it is worth a longer search.
_PATIENCE = 10
# On more qubits, a fit of weak noise searches for seconds in vain.
_WIDEST_FITTED = 4


def slot_qubits(channel: Channel) -> int:
    """The qubits that hold both the channel's input and its output."""
    return max(1, qubits_for(max(channel.input_dimension, channel.output_dimension)))


def slot_kraus(channel: Channel) -> Array:
    """Kraus operators on the whole slot. No tester feeds the spare levels before its answer."""
    size, used = 1 << slot_qubits(channel), channel.input_dimension
    kraus = pad(channel.kraus, size, size)
    if len(kraus) == 1 and not channel.is_unitary:  # An isometry into more levels.
        return complete_to_unitary(kraus[0, :, :used])[None]
    # The projector on the spare levels, which are left as they are.
    spare = np.diag(np.arange(size) >= used)[None]
    if channel.is_unitary:
        return kraus + spare
    return kraus if used == size else np.concatenate([kraus, spare])


def slot_circuit(channel: Channel) -> QuantumCircuit:
    """The user's own gates if there are any, else one unitary or Kraus instruction."""
    if channel.circuit is not None:
        return channel.circuit
    kraus = slot_kraus(channel)
    circuit = QuantumCircuit(slot_qubits(channel))
    if len(kraus) == 1:
        circuit.unitary(kraus[0], circuit.qubits)
    else:
        circuit.append(Kraus(list(kraus)).to_instruction(), circuit.qubits)
    return circuit


def plain_circuit(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit in Qiskit's standard gates, with matrices synthesized exactly.

    What has neither a definition nor a matrix, such as an opaque gate, stays as it is.
    """
    plain = circuit.copy_empty_like()
    for part in circuit.data:
        operation, count = part.operation, len(part.qubits)
        if part.is_standard_gate() or part.is_directive():
            plain.append(part)
        elif part.name not in _INEXACT and getattr(operation, "definition", None) is not None:
            plain.compose(plain_circuit(operation.definition), part.qubits, inplace=True)
        elif part.name in _INEXACT or not isinstance(operation, Instruction):
            ops = synthesize(Operator(operation).data, range(count))
            plain.compose(as_circuit(ops, count), part.qubits, inplace=True)
        else:
            plain.append(part)
    return plain


def environment_qubits(channel: Channel) -> int:
    """The qubits that a Stinespring circuit adds to the slot."""
    return qubits_for(len(channel.kraus))


def plain_slot(channel: Channel, couplers: Pairs | None = None) -> QuantumCircuit:
    """The channel in standard gates: the user's own if they hold up, else a Stinespring circuit.

    Args:
        channel: What the slot holds.
        couplers: The ascending pairs that a fitted gate may join, among the slot's qubits and then
            the environment's. If it can, the slot lies in the middle of a line. For a qubit channel
            that often takes three gates, where the end of a line takes four.
    """
    if channel.circuit is not None:
        circuit = plain_circuit(channel.circuit)
        # A library gate's definition may come from Qiskit's rounding synthesis.
        if phase_free_distance(Operator(circuit).data, channel.kraus[0]) < SYNTHESIS_TOLERANCE:
            return circuit
    return _stinespring_circuit(channel, couplers)


def _stinespring_circuit(channel: Channel, couplers: Pairs | None) -> QuantumCircuit:
    """An isometry onto the slot and, above it, an environment that starts in |0⟩."""
    slot, environment = slot_qubits(channel), environment_qubits(channel)
    qubits, inputs = range(slot + environment), qubits_for(channel.input_dimension)
    columns = pad(channel.kraus, 1 << slot, channel.input_dimension)
    columns = columns.reshape(-1, channel.input_dimension)
    columns = pad(columns, 1 << len(qubits), channel.input_dimension)
    isometry = complete_to_unitary(columns)[:, : 1 << inputs]
    if len(qubits) > _WIDEST_FITTED:
        return as_circuit(decompose(isometry, qubits), len(qubits))
    line = [*reversed(qubits[slot + 1 :: 2]), *qubits[:slot], *qubits[slot::2]]
    preferred = tuple(sorted((min(pair), max(pair)) for pair in pairwise(line)))
    if couplers is None or set(preferred) <= set(couplers):
        couplers = preferred
    outcomes = register_outcomes(slot, discarded=environment) if environment else None
    fitter = Fitter(patience=_PATIENCE)
    ops = synthesize(isometry, qubits, outcomes=outcomes, couplers=couplers, fitter=fitter)
    return as_circuit(ops, len(qubits))
