import numpy as np
import pytest
from qiskit.quantum_info import Kraus, random_quantum_channel

from qcp.gates.skeleton import Op
from qcp.simulation.noisy import NoisyCircuit
from qcp.simulation.segments import model_of
from qcp.simulation.transfer import transfer_matrix, transfer_op


def noise(qubits, seed):
    kraus = Kraus(random_quantum_channel(2 ** len(qubits), rank=2, seed=seed)).data
    return transfer_op(transfer_matrix(np.array(kraus)), qubits)


@pytest.mark.parametrize("reading_blocks", [(0, 1, 2, 3), (1, 3), (2,), (3,)])
def test_the_model_agrees_with_the_states_wherever_the_bits_are_read(reading_blocks):
    """The first segment reads no bit if the readings begin only after the second use."""

    def pieces(use):
        found = []
        for n in range(4):
            block = [noise([0, 1], n)]
            if n in reading_blocks:
                block.append(Op("measure", (1,), (0.02, 0.05), bit=reading_blocks.index(n)))
            found += [[use], block]
        return found[1:]

    circuit = NoisyCircuit([pieces(noise([0], 10)), pieces(noise([0], 11))])
    records, expected = circuit.record_probabilities()
    model = model_of(circuit, np.full(4, 0.25))
    listed, found = model.every_record()
    assert found[[listed.index(record) for record in records]] == pytest.approx(expected)
    assert np.exp(model.log_likelihoods(records)) == pytest.approx(expected)
