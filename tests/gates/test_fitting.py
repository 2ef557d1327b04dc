"""Fitted gates, checked by Qiskit and through Choi matrices, which the fit never uses."""

import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Operator, random_unitary

from qcp import NumericalError, Problem, design
from qcp.channels.channel import Channel
from qcp.common.arrays import nearest_isometry, phase_free_distance
from qcp.gates import fitting
from qcp.gates.cz_circuit import CzCircuit
from qcp.gates.fitting import Fitter
from qcp.gates.goal import Goal, register_outcomes
from qcp.gates.skeleton import entangling_gates
from qcp.gates.slots import plain_slot
from qcp.gates.synthesis import decompose, synthesize
from qcp.gates.template import as_circuit

LINE = (0, 1), (1, 2)


def random_isometry(qubits, columns, seed=0):
    return random_unitary(2**qubits, seed=seed).data[:, :columns]


def matrix_of(ops, qubits):
    return Operator(as_circuit(ops, qubits)).data


def choi(operators):
    vectors = operators.reshape(len(operators), -1)
    return vectors.T @ vectors.conj()


def pairs_of(ops):
    return {tuple(sorted(op.qubits)) for op in ops if len(op.qubits) > 1}


def slot_gates(channel, couplers=None):
    """The entangling gates of a qubit channel's slot, which has to play that channel."""
    circuit = plain_slot(channel, couplers)
    played = Operator(circuit).data[:, :2].reshape(-1, 2, 2)
    assert np.abs(choi(played) - choi(channel.kraus)).max() < 1e-12
    return circuit.num_nonlocal_gates()


def named(text):
    return Problem("x", text, 1).after


@pytest.mark.parametrize(
    ("text", "gates"),
    [
        ("phase_damping(0.1)", 1),
        ("h then bit_flip(0.1)", 1),
        ("amplitude_damping(0.1)", 2),
        ("depolarizing(0.3)", 3),
        ("sx then depolarizing(0.002)", 3),
        ("depolarizing(1e-8)", 3),
        ("thermal_relaxation(100, 80, 0.05)", 3),
        ("sx then thermal_relaxation(100, 150, 1e-5)", 3),
    ],
)
def test_named_noise(text, gates):
    assert slot_gates(named(text)) == gates


def test_at_the_end_of_a_line_depolarising_noise_takes_four():
    assert slot_gates(named("sx then depolarizing(0.002)"), LINE) == 4


@pytest.mark.slow
@settings(max_examples=6)
@given(st.lists(st.floats(0, 5), min_size=1, max_size=3), st.integers(0, 999))
def test_any_qubit_channel_takes_four_however_weak_its_noise(decades, seed):
    kraus = random_isometry(3, 2, seed).reshape(4, 2, 2)[: len(decades) + 1].copy()
    kraus[0] = random_isometry(1, 2, seed)
    kraus[1:] *= 10.0 ** -np.array(decades)[:, None, None]
    with warnings.catch_warnings(action="ignore"):  # Of weights near the rank tolerance.
        channel = named(list(nearest_isometry(kraus.reshape(-1, 2)).reshape(kraus.shape)))
    assert slot_gates(channel) <= 4


@pytest.mark.parametrize(
    ("qubits", "columns", "gates"), [(3, 1, 3), (3, 2, 6), (3, 4, 11), (3, 8, 16), (4, 2, 15)]
)
def test_an_isometry_comes_close_to_the_count_of_parameters(qubits, columns, gates):
    isometry = random_isometry(qubits, columns)
    ops = synthesize(isometry, range(qubits))
    assert phase_free_distance(matrix_of(ops, qubits)[:, :columns], isometry) < 1e-12
    assert entangling_gates(ops) <= gates
    assert pairs_of(ops) <= {(0, 1), (1, 2), (2, 3)}


@pytest.mark.parametrize(
    ("kept", "read", "discarded", "gates"),
    [(0, 1, 2, 5), (0, 2, 1, 9), (2, 1, 0, 11), (1, 1, 1, 10)],
)
def test_an_instrument_is_performed_on_the_given_couplers(kept, read, discarded, gates):
    isometry, outcomes = random_isometry(3, 4), register_outcomes(kept, read, discarded)
    ops = synthesize(isometry, [0, 1, 2], outcomes=outcomes, couplers=((0, 2), (1, 2)))
    made = matrix_of(ops, 3)[:, :4]
    for levels in outcomes:
        assert np.abs(choi(made[levels]) - choi(isometry[levels])).max() < 1e-12
    assert entangling_gates(ops) <= gates
    assert pairs_of(ops) == {(0, 2), (1, 2)}


def test_only_the_states_that_can_arrive_count():
    source, image = random_isometry(3, 3, seed=1), random_isometry(3, 3, seed=2)
    ops = synthesize(image, range(3), source=source)
    assert phase_free_distance(matrix_of(ops, 3) @ source, image) < 1e-12
    assert entangling_gates(ops) <= 10


def test_the_miss_ignores_what_is_free_and_nothing_else():
    isometry = random_isometry(3, 2)
    goal = Goal(np.eye(8, 2), isometry, register_outcomes(1, 1, 1))
    unitary, phases = random_isometry(1, 2, seed=1), np.diag([1, 1j])
    assert goal.miss(np.kron(np.kron(unitary, phases), np.eye(2)) @ isometry) < 1e-14
    assert goal.miss(np.kron(np.eye(4), phases) @ isometry) > 0.1
    assert goal.miss(np.kron(np.kron(np.eye(2), unitary), np.eye(2)) @ isometry) > 0.1


def test_a_fit_is_taken_only_if_it_is_shorter():
    copies = np.eye(8)[:, [0, 7]]
    assert synthesize(copies, range(3)) == decompose(copies, range(3))


def test_the_gates_depend_neither_on_a_cache_nor_on_the_global_seed():
    first = synthesize(random_isometry(3, 2), range(3))
    fitting._search.cache_clear()
    np.random.seed(1)  # noqa: NPY002
    assert synthesize(random_isometry(3, 2), range(3)) == first


def test_a_fit_that_misses_is_an_error(monkeypatch):
    monkeypatch.setattr(Fitter, "fit", lambda *_, **__: CzCircuit.bare(3, LINE))
    with pytest.raises(NumericalError, match="miss its matrix"):
        synthesize(random_isometry(3, 2), range(3))


def test_many_blocks_share_one_bounded_search(monkeypatch):
    searches, search = [], fitting._search
    monkeypatch.setattr(fitting, "_search", lambda *args: searches.append(1) or search(*args))
    fitter, start = Fitter(work=100), random_isometry(3, 2)
    nearby = [nearest_isometry(start + 0.01 * n * random_isometry(3, 2, 1)) for n in range(20)]
    counts = {entangling_gates(synthesize(each, range(3), fitter=fitter)) for each in nearby}
    assert len(searches) == 1
    assert max(counts) < entangling_gates(decompose(start, range(3)))
    for columns in 1, 4, 8, 1, 4, 8:
        synthesize(random_isometry(3, columns, seed=len(searches)), range(3), fitter=fitter)
    assert len(searches) <= 2


def test_a_qutrit_channel_keeps_its_levels():
    kraus = nearest_isometry(random_isometry(3, 3)[:6]).reshape(2, 3, 3)
    played = Operator(plain_slot(Channel(kraus, "qutrit"))).data[:, :3].reshape(2, 4, 3)
    assert np.abs(choi(played[:, :3]) - choi(kraus)).max() < 1e-12


def test_once_the_work_is_spent_only_small_blocks_are_adapted():
    fitter = Fitter(work=500)
    small, large = (random_isometry(qubits, 2**qubits // 4) for qubits in (3, 4))

    def is_fitted(isometry):
        qubits = range(len(isometry).bit_length() - 1)
        return synthesize(isometry, qubits, fitter=fitter) != decompose(isometry, qubits)

    assert is_fitted(small) and is_fitted(large)
    fitter._spent = 500
    assert is_fitted(small) and not is_fitted(large)


def test_the_online_tester_of_a_one_qubit_gate_waits_for_no_fit(monkeypatch):
    monkeypatch.delattr(Fitter, "fit")
    assert design(Problem("id", "rz(0.8*pi)", 7)).two_qubit_gates == 13


def test_a_wide_block_is_turned_down_before_it_takes_memory():
    column = np.eye(1 << 12, 1, dtype=complex)
    goal = Goal(column, column, [np.arange(len(column))[:, None]])
    tracemalloc.start()
    found = Fitter().fit(goal, LINE, most=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found is None and peak < 10**7
