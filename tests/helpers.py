"""Independent ways to find what a circuit does, for the tests to compare against."""

import numpy as np
from qiskit.quantum_info import DensityMatrix, Operator, random_unitary


def pair_with_phases(phases, seed):
    """Random unitaries U0 and U1 for which U0†U1 has the given eigenphases."""
    before, basis = (random_unitary(len(phases), seed=seed + i).data for i in range(2))
    return before, before @ basis @ np.diag(np.exp(1j * np.array(phases))) @ basis.conj().T


def record_probabilities(circuit):
    """The probability of each counts key, from Qiskit's matrices, branching at each reading."""
    size = 2**circuit.num_qubits
    branches = {0: DensityMatrix.from_int(0, size)}
    for part in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in part.qubits]
        if part.name == "measure":
            bit = circuit.find_bit(part.clbits[0]).index
            branches = {
                record | value << bit: state.evolve(Operator(np.diag([1 - value, value])), qubits)
                for record, state in branches.items()
                for value in (0, 1)
            }
            branches = {r: state for r, state in branches.items() if abs(state.trace()) > 1e-30}
        elif part.name == "reset":
            branches = {record: state.reset(qubits) for record, state in branches.items()}
        elif part.name != "barrier":
            branches = {r: state.evolve(part.operation, qubits) for r, state in branches.items()}
    return {f"{r:0{circuit.num_clbits}b}": state.trace().real for r, state in branches.items()}


def circuit_row(tester, circuit):
    """The confusion row that a circuit really has."""
    row = np.zeros(tester.problem.steps + 2)
    for key, probability in record_probabilities(circuit).items():
        answer = tester.decode(key)
        row[-1 if answer is None else answer] += probability
    return row
