import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import Statevector

import qcp
from tests.helpers import circuit_row, pair_with_phases
from tests.theory.unitary.cone import cone_optimum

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


RULES = [{}, {"max_wrong": 0.02}, {"criterion": "min-error"}]


def assert_optimal(tester):
    rates, problem = tester.rates(), tester.problem
    assert tester.success == pytest.approx(tester.limits.upper, abs=1e-6)
    assert problem.prior @ rates.wrong <= tester.request.criterion.wrong_allowed + 1e-12
    if tester.criterion == "unambiguous":
        assert rates.wrong.max() < 1e-13
    if tester.criterion == "min-error":
        assert None not in tester.decoding.table


@pytest.mark.parametrize("prior", [[3, 0.1, 0, 2, 1, 1], "minimax"])
@pytest.mark.parametrize("within", [0, 1])
@pytest.mark.parametrize(("rule", "budget"), list(zip(RULES, [0, 0.02, None], strict=True)))
def test_its_circuits_reach_the_optimum_of_an_independent_program(rule, budget, within, prior):
    problem = qcp.Problem(*pair_with_phases([0.4, 1], 5), 5, prior)
    tester = qcp.design(problem, "gram", within=within, **rule)
    rows = np.array([circuit_row(tester, tester.circuit(point)) for point in range(6)])
    right = (rows[:, :-1] * (abs(np.arange(6) - np.arange(6)[:, None]) <= within)).sum(axis=1)
    optimum = cone_optimum(
        0.3, problem.prior, minimax=problem.minimax, budget=budget, within=within
    )
    reached = right.min() if problem.minimax else problem.prior @ right
    assert reached == pytest.approx(optimum, abs=1e-6)
    if budget is not None:
        assert problem.prior @ (1 - right - rows[:, -1]) <= budget + 1e-12


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    ("phases", "steps", "within", "prior"),
    [
        ([0, 0.6], 15, 2, "uniform"),
        ([0.7, 0.7], 6, 1, "minimax"),
        ([0.7, 0.7], 6, 1, "geometric(0.3)"),
        ([0, 1e-4], 5, 1, "uniform"),
        ([0, 0.2], 4, 2, "uniform"),
        ([0, math.pi / 2], 7, 1, "uniform"),
        ([0, 0.7], 5, 2, "minimax"),
        ([0, 2.0, -2.2, 0.3], 3, 1, "uniform"),
    ],
)
def test_equal_gates_tiny_drifts_and_certain_answers(phases, steps, within, prior, rule):
    problem = qcp.Problem(*pair_with_phases(phases, 1), steps, prior)
    assert_optimal(qcp.design(problem, "gram", within=within, **rule))


# At a tiny angle the solver's own proof may fall short. The tester must still meet the bound.
@pytest.mark.filterwarnings("ignore:the solver stopped .* short of proving the optimum")
@settings(max_examples=40)
@given(
    phases=st.lists(st.sampled_from([0, 1e-4, 1]) | st.floats(-2, 2), min_size=2, max_size=4),
    weights=st.lists(st.just(0.0) | st.floats(0.01, 1), min_size=2, max_size=8).filter(any),
    rule=st.sampled_from([*RULES, {"max_wrong": 1e-6}, {"max_wrong": 0.6}]),
    within=st.integers(0, 2),
)
def test_random_pairs_priors_criteria_and_windows(phases, weights, rule, within):
    problem = qcp.Problem(*pair_with_phases(phases, 7), len(weights) - 1, weights)
    assert_optimal(qcp.design(problem, "gram", within=within, **rule))


def test_with_errors_the_gram_matrix_is_that_of_the_roots_of_its_probabilities():
    before, after = pair_with_phases([0.5, 1.2], 3)
    tester = qcp.design(qcp.Problem(before, after, 5), "gram", max_wrong=0.05, within=1)
    states, roots = final_states(tester, before, after), np.sqrt(tester.confusion().clip(0))
    assert tester.gram_matrices[5] == pytest.approx(states.conj().T @ states, abs=1e-12)
    assert abs(tester.gram_matrices[5]) == pytest.approx(roots @ roots.T, abs=1e-6)


def test_states_that_one_use_cannot_separate_are_an_error(monkeypatch):
    monkeypatch.setattr("qcp.testers.unitary.gram.optimal_confusion", lambda *_: np.eye(3, 4))
    with pytest.raises(qcp.NumericalError, match="further apart than one use"):
        qcp.design(qcp.Problem("id", "s", 2), "gram")


@pytest.mark.parametrize("rule", RULES)
def test_auto_keeps_the_few_gates_of_online_under_a_window(rule):
    tester = qcp.design(qcp.Problem("id", "rz(0.6)", 15), within=2, **rule)
    assert tester.kind == "online"


def test_auto_takes_it_in_place_of_sdp_on_a_short_sequence():
    problem = qcp.Problem("id", "rz(0.6)", 3)
    tester, general = qcp.design(problem, within=1), qcp.design(problem, "sdp", within=1)
    assert tester.kind == "gram" and tester.success == pytest.approx(general.success, abs=1e-6)
    assert tester.two_qubit_gates < general.two_qubit_gates / 10


def test_gates_that_differ_by_less_than_the_solver_resolves():
    problem = qcp.Problem(*pair_with_phases([0, 2**-31], 7), 3, [0, 1, 1, 0])
    assert_optimal(qcp.design(problem, "gram", max_wrong=0.02))
