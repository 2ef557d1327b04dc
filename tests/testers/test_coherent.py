"""The matrices that gram and sdp show are the whole tester: NumPy alone recomputes its answers."""

import numpy as np
import pytest

import qcp
from tests.theory.pairs import damping, pure_states, qutrit_states


def confusion_in_numpy(tester):
    problem, rows = tester.problem, []
    side = 2**tester.skeleton.slot_qubits
    memory = np.eye(len(tester.input_state) // side)
    for point in range(problem.steps + 1):
        state = np.outer(tester.input_state, tester.input_state.conj())
        for use in range(1, problem.steps + 1):
            if use > 1:
                state = tester.unitaries[use] @ state @ tester.unitaries[use].conj().T
            kraus = (problem.before if use <= point else problem.after).kraus
            padded = [np.pad(k, [(0, side - n) for n in k.shape]) for k in kraus]
            state = sum(np.kron(memory, k) @ state @ np.kron(memory, k).conj().T for k in padded)
        rows.append([np.trace(element @ state).real for element in tester.povm])
    return np.array(rows)


@pytest.mark.slow
@pytest.mark.parametrize(
    "rule", [{}, {"criterion": "min-error"}, {"max_wrong": 0.01}, {"max_wrong": 0.01, "within": 1}]
)
@pytest.mark.parametrize(
    ("kind", "pair", "steps"),
    [
        ("sdp", ("id", damping(0.9)), 3),
        ("sdp", qutrit_states(), 2),
        ("sdp", pure_states(0.8), 3),
        ("gram", ("cz", "cp(2.5)"), 4),
    ],
)
def test_the_matrices_give_the_optimum(kind, pair, steps, rule):
    tester = qcp.design(qcp.Problem(*pair, steps), kind, **rule)
    confusion, points = confusion_in_numpy(tester), np.arange(steps + 1)
    right = abs(points - points[:, None]) <= tester.within
    success = (confusion[:, :-1] * right).sum(axis=1).mean()
    assert success == pytest.approx(tester.limits.optimum, abs=1e-5)
    assert confusion == pytest.approx(tester.confusion(), abs=1e-10)

    identity = np.eye(len(tester.input_state))
    assert np.linalg.eigvalsh(tester.povm).min() > -1e-12
    assert tester.povm.sum(axis=0) == pytest.approx(identity, abs=1e-12)
    for unitary in tester.unitaries.values():
        assert unitary.conj().T @ unitary == pytest.approx(identity, abs=1e-12)
