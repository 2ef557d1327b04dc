import copy
import pickle

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, random_unitary

from qcp import Channel, InputError, Problem
from qcp.common.numbers import whole_number
from qcp.reading.convert import as_channel


@pytest.mark.parametrize("name", ["id", "I", " Identity ", "id()"])
@pytest.mark.parametrize("other", ["cp(pi/3)", np.diag([1, 1j, -1]), "bit_flip(0.1)"])
def test_a_bare_identity_takes_the_other_dimension(name, other):
    size = as_channel(other, "after").input_dimension
    for channel in (Problem(name, other, 2).before, Problem(other, name, 2).after):
        assert np.array_equal(channel.kraus, np.eye(size)[None])
        assert (channel.circuit is None) == (size == 3)
        assert size == 3 or Operator(channel.circuit) == Operator(np.eye(size))


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("x", "cx", "after: acts on dimension 4, but the other channel acts on dimension 2"),
        ("id", "ket(0)", "before: .* give a state for both"),
        ("x", [np.eye(3)[:, :2]], "maps dimension 2 to 3"),
    ],
)
def test_unequal_dimensions_are_refused(before, after, message):
    with pytest.raises(InputError, match=message):
        Problem(before, after, 2)


@pytest.mark.parametrize("steps", [7, 7.0, np.int8(7), "7", " +7 ", "7.0", "0.7e1"])
def test_steps_may_be_any_whole_number(steps):
    value = Problem("id", "x", steps).steps
    assert value == 7 and type(value) is int


@pytest.mark.parametrize(
    "steps",
    [0, -1, 2.5, True, np.True_, None, "", "2.5", "1,000", "1.000", np.nan, np.inf, 10**7 + 1, [3]],
)
def test_other_steps_are_refused(steps):
    with pytest.raises(InputError, match=r"^steps: "):
        Problem("id", "x", steps)


def test_a_number_too_long_to_print_is_refused_like_any_other():
    with pytest.raises(InputError, match="at most 5, got a number of over 60 digits"):
        whole_number(10**5000, "seed", 0, 5)
    assert whole_number(str(2**128 + 1), "seed", 0) == 2**128 + 1


@pytest.mark.parametrize(
    "clone", [lambda p: p, copy.deepcopy, lambda p: pickle.loads(pickle.dumps(p, 4))]
)
def test_a_problem_and_its_copies_cannot_be_changed(clone):
    problem = clone(Problem("h then t", "amplitude_damping(0.5)", 2, [1, 1, 2]))
    assert repr(problem) == (
        "Problem(before='h then t', after='amplitude_damping(0.5)', steps=2, prior='custom')"
    )
    assert [gate.name for gate in problem.before.circuit.data] == ["h", "t"]
    for array in (problem.prior, problem.before.kraus, problem.after.kraus):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0
    with pytest.raises(AttributeError):
        problem.steps = 3
    with pytest.raises(AttributeError):
        del problem.prior


def test_the_users_objects_are_copied():
    matrix, weights, circuit = np.eye(2, dtype=complex), np.array([0.5, 0.5]), QuantumCircuit(1)
    circuit.x(0)
    problem = Problem(matrix, circuit, 1, weights)
    matrix[0, 0] = weights[0] = 9
    circuit.h(0)
    assert problem.before.kraus[0, 0, 0] == 1 and problem.prior[0] == 0.5
    assert len(problem.after.circuit.data) == 1


@pytest.mark.parametrize(
    "kraus",
    [
        np.eye(2),
        [2 * np.eye(2)],
        [np.eye(2) * (1 + 1e-9)],
        [np.eye(2) * np.nan],
        [0.6 * np.eye(2), 0.8 * np.eye(2)],
        [np.eye(2), np.zeros((2, 2))],
        np.zeros((0, 2, 2)),
        "x",
    ],
)
def test_an_invalid_channel_cannot_be_built(kraus):
    with pytest.raises(InputError):
        Channel(kraus, "mine")


def test_a_channels_circuit_must_match_its_matrix():
    channel = as_channel("x", "after")
    assert Problem("id", channel, 1).after.circuit == channel.circuit
    channel.circuit.rz(1e-7, 0)
    with pytest.raises(InputError, match="does not match"):
        Problem("id", channel, 1)


def test_ten_qubits_fit_and_eleven_do_not():
    matrix = np.kron(random_unitary(32, seed=1).data, random_unitary(32, seed=2).data)
    assert np.array_equal(Problem("id", matrix, 1).after.kraus[0], matrix)
    for large in (QuantumCircuit(11), np.broadcast_to(0.0, (2**20, 2**20)), "ket(00000000000)"):
        with pytest.raises(InputError, match="over the limit"):
            Problem("id", large, 1)


@pytest.mark.parametrize("steps", ["inf", " Infinity", "∞", float("inf"), np.inf])
def test_an_endless_sequence_is_sent_to_the_asymptotic_bounds(steps):
    with pytest.raises(InputError, match="asymptotic_bounds"):
        Problem("id", "x", steps)
