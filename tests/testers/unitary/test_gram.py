import math

import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import qcp
from tests.helpers import pair_with_phases

CASES = [([0.5, 2.7], 5), ([0.5, 2.7], 4), ([1, 1.4], 4), ([0, 1e-4], 3), ([0.2, 1, 1.9, 2.5], 4)]


def papers_gram(phases, steps):
    """Equation (tG) of the paper, with u and c as it defines them."""
    mean = (np.exp(1j * phases[0]) + np.exp(1j * phases[-1])) / 2
    t, u = abs(mean), mean / abs(mean)
    c = 1 if steps % 2 else max(t, math.sqrt(steps / (steps + 2)))
    c_i = c ** (-1.0) ** np.arange(steps + 1)
    mu = u ** np.arange(steps + 1) * np.sqrt(c_i)
    return np.diag(1 - t * c_i) + t * np.outer(mu, mu.conj()), 1 - t * c_i


def states_after_each_use(circuit):
    state, fences, states = Statevector.from_int(0, 2**circuit.num_qubits), 0, []
    for part in circuit.data:
        if part.name == "barrier":
            fences += 1
            if fences % 2 == 0:
                states.append(state.data)
        elif part.name != "measure":
            state = state.evolve(part.operation, [circuit.find_bit(q).index for q in part.qubits])
    return states


@pytest.mark.parametrize(("phases", "steps"), CASES)
def test_the_circuits_states_have_the_papers_gram_matrix_after_every_use(phases, steps):
    before, after = pair_with_phases(phases, 3)
    tester = qcp.design(qcp.Problem(before, after, steps), "gram")
    expected, _ = papers_gram(phases, steps)
    states = np.array([states_after_each_use(tester.circuit(k)) for k in range(steps + 1)])
    for n in range(1, steps + 1):
        now = states[: n + 1, n - 1]
        assert now.conj() @ now.T == pytest.approx(expected[: n + 1, : n + 1], abs=1e-12)
        assert tester.gram_matrices[n] == pytest.approx(expected[: n + 1, : n + 1], abs=1e-12)


def final_states(tester, before, after):
    memory = np.eye(len(tester.input_state) // len(before))
    states = []
    for point in range(tester.problem.steps + 1):
        state = tester.input_state
        for n in range(1, tester.problem.steps + 1):
            state = tester.unitaries[n] @ state if n > 1 else state
            state = np.kron(memory, before if n <= point else after) @ state
        states.append(state)
    return np.array(states).T


@pytest.mark.parametrize(("phases", "steps"), CASES)
def test_the_pieces_make_up_an_optimal_unambiguous_tester(phases, steps):
    before, after = pair_with_phases(phases, 3)
    tester = qcp.design(qcp.Problem(before, after, steps), "gram")
    _, success = papers_gram(phases, steps)
    assert np.linalg.eigvalsh(tester.povm).min() > -1e-13
    assert tester.povm.sum(axis=0) == pytest.approx(np.eye(len(tester.input_state)), abs=1e-12)

    states = final_states(tester, before, after)
    probabilities = np.einsum("ik,mij,jk->km", states.conj(), tester.povm, states).real
    assert probabilities == pytest.approx(
        np.column_stack([np.diag(success), 1 - success]), abs=1e-12
    )


def test_the_povm_is_built_on_the_dual_basis():
    before, after = pair_with_phases([0.5, 2.7], 3)
    tester = qcp.design(qcp.Problem(before, after, 4), "gram")
    _, success = papers_gram([0.5, 2.7], 4)
    duals = np.linalg.pinv(final_states(tester, before, after))
    for element, weight, dual in zip(tester.povm[:-1], success, duals, strict=True):
        assert element == pytest.approx(weight * np.outer(dual.conj(), dual), abs=1e-12)


def test_the_input_is_plus_times_zero():
    tester = qcp.design(qcp.Problem("id", "rz(2)", 6), "gram")
    assert Statevector(tester.input_state).equiv(Statevector.from_label("00+"))


def test_the_register_grows_only_as_needed():
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 15), "gram")
    assert tester.qubits == 5
    assert tester.two_qubit_gates <= 3000
    for n, block in enumerate(tester.skeleton.blocks[1:-1], start=2):
        assert 2 ** max(qubit for op in block for qubit in op.qubits) < n + 1
