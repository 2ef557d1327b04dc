"""A tester's matrices, summed over all records with NumPy alone, give its confusion matrix."""

import numpy as np
import pytest

import qcp


def applied(kraus, state):
    return sum(operator @ state @ operator.conj().T for operator in kraus)


def answers(tester, change_point):
    problem, size = tester.problem, tester.instruments[0][0].kraus.shape[-1]
    shots = [(dict.fromkeys(range(tester.bits), 0), np.diag(np.eye(size)[0]))]
    for n, instrument in enumerate(tester.instruments):
        if n:
            channel = problem.before if n <= change_point else problem.after
            use = [np.kron(np.eye(size // 2), operator) for operator in channel.kraus]
            shots = [(bits, applied(use, state)) for bits, state in shots]
        shots = [
            (bits | read, applied(kraus, state))
            for bits, state in shots
            for given, read, kraus in instrument
            if given.items() <= bits.items()
        ]
    row = np.zeros(problem.steps + 2)
    for bits, state in shots:
        answer = tester.decode("".join(str(bits[bit]) for bit in reversed(bits)))
        row[-1 if answer is None else answer] += np.trace(state).real
    return row


@pytest.mark.parametrize(
    ("after", "kind", "criterion"),
    [
        ("rz(2)", "online", "unambiguous"),
        ("rz(2)", "deferred", "min-error"),
        ("amplitude_damping(0.9)", "local", "unambiguous"),
        ("amplitude_damping(0.5)", "local", "min-error"),
        pytest.param("amplitude_damping(0.9)", "relay", "unambiguous", marks=pytest.mark.slow),
    ],
)
def test_the_matrices_give_the_confusion_matrix(after, kind, criterion):
    tester = qcp.design(qcp.Problem("id", after, 3), kind, criterion=criterion)
    assert len(tester.instruments) == 4
    assert [answers(tester, k) for k in range(4)] == pytest.approx(tester.confusion(), abs=1e-10)


def test_a_wide_tester_refuses():
    with pytest.raises(qcp.InputError, match="21 qubits"):
        qcp.design(qcp.Problem("id", "rz(2)", 20), "deferred").instruments[0]


@pytest.mark.parametrize("points", ["12", b"12", {1: 2}])
def test_text_is_no_list_of_change_points(points):
    with pytest.raises(qcp.InputError, match="expected a list"):
        qcp.design(qcp.Problem("id", "rz(2)", 3)).confusion(change_points=points)
