import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import CPhaseGate, CZGate, RZGate
from qiskit.quantum_info import Operator, random_unitary

import qcp
from tests.helpers import pair_with_phases


def entangling(circuit):
    return sum(len(part.qubits) == 2 and part.name != "barrier" for part in circuit.data)


def assert_optimal(tester):
    rates = tester.rates()
    assert rates.success.mean() == pytest.approx(qcp.bounds(tester.problem).optimum, abs=1e-10)
    assert rates.wrong.max() < 1e-12


@pytest.mark.parametrize("prior", [None, "minimax", [0.4, 0.05, 0.05, 0.4, 0.1], [0, 3, 0, 2, 5]])
def test_two_gates_a_step_even_where_the_step_is_slack(prior):
    problem = qcp.Problem("sx", "ry(1)", 4, prior)
    online, deferred = qcp.design(problem), qcp.design(problem, "deferred")
    assert (online.kind, online.qubits, deferred.qubits) == ("online", 2, 5)
    assert entangling(online.circuit(2)) == online.two_qubit_gates == 7
    assert entangling(deferred.circuit(2)) == deferred.two_qubit_gates == 7
    assert not {"reset", "if_else"} & set(online.circuit(2).count_ops())


def test_deferred_measures_last():
    circuit = qcp.design(qcp.Problem("id", "s", 6), "deferred").circuit(2)
    names = [part.name for part in circuit.data]
    assert names[names.index("measure") :] == ["measure"] * 7


@pytest.mark.slow
def test_a_long_sequence_stays_exact():
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 5000))
    assert_optimal(tester)
    assert tester.confusion(change_points=[4321])[0, 4321] == pytest.approx(
        tester.rates().success[4321]
    )


def test_a_huge_confusion_matrix_is_refused():
    with pytest.raises(qcp.InputError, match="use rates"):
        qcp.design(qcp.Problem("id", "s", 10_000)).confusion()


@given(st.lists(st.sampled_from([0, 1]) | st.floats(-3, 3), min_size=4, max_size=4), st.integers(0))
def test_any_two_qubit_pair_takes_at_most_six_gates_a_step(phases, seed):
    tester = qcp.design(qcp.Problem(*pair_with_phases(phases, seed), 3))
    assert tester.two_qubit_gates <= 6 * 3
    assert_optimal(tester)


def circuit_of(qubits, *gates):
    circuit = QuantumCircuit(qubits)
    for name, *arguments in gates:
        getattr(circuit, name)(*arguments)
    return circuit


def in_random_local_bases(gate):
    left, right = (random_unitary(2, seed=s).tensor(random_unitary(2, seed=s + 1)) for s in (1, 3))
    return left @ Operator(gate) @ right


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("cz", "cp(2.5)"),
        ("cz", "cp(pi - 1e-4)"),
        ("id", "rzz(0.7)"),
        ("rxx(1)", "rxx(1.3)"),
        ("cx", "crx(3)"),
        ("id", "cz"),
        (circuit_of(2), circuit_of(2, ("ry", 0.8, 1))),
        (circuit_of(2, ("cx", 0, 1)), circuit_of(2, ("cx", 0, 1), ("rz", 0.5, 0))),
        (circuit_of(2, ("cx", 0, 1)), circuit_of(2, ("cx", 0, 1), ("rx", 0.5, 1))),
        (in_random_local_bases(CZGate()), in_random_local_bases(CPhaseGate(2))),
        (circuit_of(3, ("ccx", 0, 1, 2)), circuit_of(3, ("ccx", 0, 1, 2), ("rx", 0.4, 2))),
        (circuit_of(5), circuit_of(5, ("append", RZGate(1).control(4, annotated=True), range(5)))),
    ],
)
def test_a_plane_of_one_qubit_costs_no_more_than_one_qubit(before, after):
    tester = qcp.design(qcp.Problem(before, after, 4))
    assert tester.two_qubit_gates <= 7
    assert_optimal(tester)


def test_five_qubits():
    tester = qcp.design(qcp.Problem(*pair_with_phases(np.linspace(0, 2, 32), 5), 3))
    assert tester.qubits == 6
    assert tester.rates().success == pytest.approx(1 - math.cos(1), abs=1e-12)
    assert_optimal(tester)


@pytest.mark.parametrize(
    ("key", "answer"), [("0000", None), ("0110", 1), ("1000", 3), ("1 001", 0), ("0xc", 2)]
)
def test_the_first_flag_is_the_answer(key, answer):
    assert qcp.design(qcp.Problem("id", "s", 3)).decode(key) == answer


@pytest.mark.parametrize("key", ["010", "00100", "0x10", "01a0", "", 4])
def test_malformed_keys_are_refused(key):
    with pytest.raises(qcp.InputError, match="counts key"):
        qcp.design(qcp.Problem("id", "s", 3)).decode(key)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "either"),
        ({"change_point": 3}, "change point"),
        ({"uses": [RZGate(1)]}, "got 1, but the tester has 2 slots"),
        ({"uses": [CZGate()] * 2}, "2 qubits"),
        ({"uses": ["rz", "rz"]}, "got a str"),
    ],
)
def test_bad_circuit_requests_are_refused(arguments, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.design(qcp.Problem("id", "s", 2)).circuit(**arguments)
