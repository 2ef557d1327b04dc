"""Exported files read back by Qiskit, and what they do, from Qiskit's own matrices."""

from collections import defaultdict

import numpy as np
from qiskit import qasm2, qasm3, qpy
from qiskit.quantum_info import Operator


def reloaded(path):
    if path.suffix == ".qpy":
        with path.open("rb") as file:
            return qpy.load(file)[0]
    text = path.read_text()
    return (qasm2 if text.startswith("OPENQASM 2") else qasm3).loads(text)


def active_qubits(circuit):
    return sorted({circuit.find_bit(qubit).index for part in circuit.data for qubit in part.qubits})


def probabilities(circuit):
    """The exact probability of each key, with feed-forward, on just the qubits that are used."""
    used = active_qubits(circuit)
    place = {circuit.qubits[index]: position for position, index in enumerate(used)}
    size = 2 ** len(used)
    branches, waiting = {0: np.diag(np.eye(size)[0])}, Operator(np.eye(size))

    def widened(matrix, qubits):
        return Operator(np.eye(size)).compose(Operator(matrix), qubits).data

    for part in circuit.data:
        qubits, operation = [place[qubit] for qubit in part.qubits], part.operation
        if part.name not in ("measure", "measure_2", "reset", "if_else"):
            if part.name not in ("barrier", "delay"):
                waiting = waiting.compose(Operator(operation), qubits)
            continue
        moved = defaultdict(int)
        for record, state in branches.items():
            for new_record, matrix in _ways(circuit, part, record):
                kraus = widened(matrix, qubits) @ waiting.data
                moved[new_record] += kraus @ state @ kraus.conj().T
        branches = {r: state for r, state in moved.items() if abs(state.trace()) > 1e-28}
        waiting = Operator(np.eye(size))
    return {f"{r:0{circuit.num_clbits}b}": state.trace().real for r, state in branches.items()}


def _ways(circuit, part, record):
    """Each Kraus operator of an instruction that is no gate, with the record that it leaves."""
    if part.name == "reset":
        return [(record, np.outer([1, 0], row)) for row in np.eye(2)]
    if part.name in ("measure", "measure_2"):
        bit = circuit.find_bit(part.clbits[0]).index
        return [(record & ~(1 << bit) | v << bit, np.diag([1 - v, v])) for v in (0, 1)]
    tested, value = part.operation.condition
    bit = circuit.find_bit(tested[0] if hasattr(tested, "size") else tested).index
    taken = record >> bit & 1 == value
    return [(record, part.operation.blocks[0] if taken else np.eye(2 ** len(part.qubits)))]


def answer_row(circuit, decoding, steps, record_of=int):
    found = defaultdict(float)
    for key, probability in probabilities(circuit).items():
        found[decoding.answer(record_of(int(key, 2)))] += probability
    return np.array([found[answer] for answer in (*range(steps + 1), None)])


def exported_row(circuit, manifest):
    """The same for an export's circuit, whose key need not be the record."""
    return answer_row(
        circuit, manifest.plan.decoding, manifest.plan.steps, manifest.readout.record_of
    )


def slot_operator(circuit):
    """The matrix of the gates between the first two barriers."""
    first, second = [i for i, part in enumerate(circuit.data) if part.name == "barrier"][:2]
    qubits = circuit.data[first].qubits
    matrix = Operator(np.eye(2 ** len(qubits)))
    for part in circuit.data[first + 1 : second]:
        matrix = matrix.compose(Operator(part.operation), [qubits.index(q) for q in part.qubits])
    return matrix.data


def distance_up_to_phase(first, second):
    overlap = np.vdot(first, second)
    return np.abs(first * overlap / abs(overlap) - second).max()
