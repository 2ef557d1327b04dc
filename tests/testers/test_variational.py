"""The variational tester as a user meets it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm2
from scipy.special import ellipk

import qcp
from qcp.gates.slots import slot_kraus
from qcp.records.run_record import load_report, save_report
from qcp.testers.circuit import TesterCircuit
from qcp.testers.methods.method import Question
from qcp.testers.methods.testers import of_kind
from qcp.testers.variational import VariationalTester
from qcp.testers.variational_circuits.choice import gates_between_readings
from qcp.theory.criteria import MIN_ERROR as MIN_ERROR_CRITERION
from qcp.theory.variational import search
from qcp.theory.variational.cycles.stages import CycleSearch
from qcp.theory.variational.fitting import fitted_strategies, sequence_of
from qcp.theory.variational.isometry import stages
from tests.theory.pairs import damping, pure_states, qutrit_states, random_kraus

RANDOM = random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2)
DRIFT = "depolarizing(0.05)", "depolarizing(0.05) then rz(0.3)"
MIN_ERROR, BUDGET = {"criterion": "min-error"}, {"max_wrong": 0.01}


def trained(problem, effort, **request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "EFFORT", effort)
        return qcp.design(problem, "variational", **request)


@pytest.fixture(scope="module")
def short():
    """A tester for a general pair of channels, under a budget."""
    return trained(qcp.Problem(*RANDOM, 12), 1.0, memory=1, **BUDGET)


@pytest.fixture(scope="module")
def delayed():
    """A tester for two pure states, which gains by answering one use late."""
    return trained(qcp.Problem(*pure_states(0.6), 200), 0.4, memory=1, **MIN_ERROR)


@pytest.mark.slow
def test_it_beats_local_and_spends_its_budget(short):
    assert short.success > 1.03 * qcp.design(short.problem, "local", **BUDGET).success
    assert 0.0099 < short.problem.prior @ short.rates().wrong <= 0.01


def test_two_pure_states_come_close_to_their_known_optimum(delayed):
    optimum = qcp.bounds(delayed.problem, "min-error", tight=True).upper
    assert (delayed.memory, delayed.delay) == (1, 1)
    assert optimum - 0.006 < delayed.success <= optimum
    assert not delayed.rates().inconclusive.any()


@pytest.mark.parametrize("name", ["short", "delayed"])
def test_the_success_follows_from_the_matrices(name, request):
    tester = request.getfixturevalue(name)
    problem, point = tester.problem, tester.problem.steps - 3
    isometry = np.concatenate(tester.instrument)
    assert isometry.conj().T @ isometry == pytest.approx(np.eye(isometry.shape[1]))

    # For each highest earlier total, less the latest: the state, summed over those records.
    states = {0: tester.input_state}
    channels = [problem.before] * point + [problem.after] * (problem.steps - point + tester.delay)
    for n, channel in enumerate(channels, 1):
        use, following = np.kron(np.eye(2**tester.memory), channel.kraus), {}
        for deficit, state in states.items():
            output = sum(k @ state @ k.conj().T for k in use)
            for k, score in zip(tester.instrument, tester.scores, strict=True):
                excess = score - deficit
                if n == point + tester.delay and excess < tester.margins[0]:
                    continue
                if n > point + tester.delay and -excess < tester.margins[1]:
                    continue
                new = min(max(-excess, 0), tester.depth)
                following[new] = following.get(new, 0) + k @ output @ k.conj().T
        states = following
    success = tester.share * sum(np.trace(state).real for state in states.values())
    assert success == pytest.approx(tester.rates().success[point], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "prior", "criterion"),
    [
        (RANDOM, "minimax", BUDGET),
        (pure_states(0.6), np.arange(1, 8) ** 2, BUDGET),
        (qutrit_states(), None, MIN_ERROR),
        ((random_kraus(4, 2, 2, 3), random_kraus(5, 2, 2, 3)), None, MIN_ERROR),
    ],
    ids=["minimax", "prior", "qutrit states", "qutrit to qubit"],
)
def test_its_own_prediction_agrees_with_the_general_one(pair, prior, criterion, monkeypatch):
    # Keep the trained tester even if it is no better than local.
    monkeypatch.setattr("qcp.testers.variational_circuits.choice.LEAST_GAIN", -1.0)
    monkeypatch.setattr(stages, "_STAGES", [stages.IsometryStage(memory=1, delay=1, starts=1)])
    tester = trained(qcp.Problem(*pair, 6, prior), 0.2, memory=1, **criterion)
    assert tester.delay == 1
    # The channels are swapped, so that the rates are not the ones that it was trained for.
    actual = {"before": pair[1], "after": pair[0]}
    kraus = slot_kraus(tester.problem.after), slot_kraus(tester.problem.before)
    expected = TesterCircuit.confusion_rows(tester.core, *kraus, range(7))
    assert tester.confusion(**actual) == pytest.approx(expected, abs=1e-9)
    assert tester.rates(**actual).success == pytest.approx(expected.diagonal(), abs=1e-9)
    assert tester.rates(**actual).inconclusive == pytest.approx(expected[:, -1], abs=1e-9)


@pytest.mark.slow
@settings(max_examples=4)
@given(
    st.integers(0, 100),
    st.sampled_from([1, 2, 3]),
    st.sampled_from([None, "minimax", [0, 5, 0, 1, 0], [0, 0, 0, 0, 1]]),
    st.sampled_from([1e-12, 1e-4, 0.05, 1.0]),
)
def test_any_request_keeps_the_budget_and_is_no_worse_than_local(seed, rank, prior, budget):
    problem = qcp.Problem(random_kraus(seed, rank, 2, 2), random_kraus(seed + 1, 2, 2, 2), 4, prior)
    tester = trained(problem, 0.2, memory=1, max_wrong=budget)
    assert problem.prior @ tester.rates().wrong <= budget
    assert tester.success >= qcp.design(problem, "local", max_wrong=budget).success - 1e-9


@pytest.mark.parametrize(
    "pair", [(damping(0.3),) * 2, ("id", "x"), ("bit_flip(0.1)", "bit_flip(0.4)")]
)
def test_nothing_is_trained_where_local_meets_the_upper_bound(pair, monkeypatch):
    monkeypatch.delattr(search.Search, "continued")
    problem = qcp.Problem(*pair, 5)
    tester = qcp.design(problem, "variational", **MIN_ERROR)
    assert tester.instrument is None
    assert tester.skeleton == qcp.design(problem, "local", **MIN_ERROR).skeleton


def test_the_same_request_gives_the_same_tester():
    problems = [qcp.Problem(*pure_states(0.6), 10) for _ in range(2)]
    first, second = (trained(problem, 0.2, memory=1, **BUDGET) for problem in problems)
    assert first.theory is not second.theory and first.instrument is not None
    assert (first.skeleton, first.decoding) == (second.skeleton, second.decoding)


@pytest.mark.slow
def test_a_run_agrees_with_the_prediction_and_can_be_stored(short, tmp_path):
    report = qcp.run(short, shots=300, seed=1, change_points=[0, 6, 12])
    assert report.consistent
    save_report(report, tmp_path / "run.json")
    assert load_report(tmp_path / "run.json").to_dict() == report.to_dict()


def test_it_exports_in_plain_gates(short, tmp_path):
    qcp.export(short, tmp_path / "circuits", format="qasm2", change_points=[3])
    (path,) = (tmp_path / "circuits").glob("*.qasm")
    assert qasm2.load(path).count_ops()["measure"] == short.decoding.bits


@pytest.mark.slow
def test_compare_predicts_it_on_a_device(short):
    # The problem's theory still holds the trained instrument.
    found = qcp.compare(short.problem, "fake_manila", kinds=["variational"], memory=1, **BUDGET)
    assert 0 < found.rows[0].success < short.success


@pytest.mark.slow
def test_auto_and_the_tight_bounds_count_it(monkeypatch):
    monkeypatch.setattr(search, "EFFORT", 0.3)
    problem = qcp.Problem(*pure_states(0.6), 100)
    tester = qcp.design(problem, **BUDGET)
    assert tester.kind == "variational"
    question = Question(tester.theory, tester.request.criterion)
    claim = of_kind(VariationalTester).find(question, None)
    assert claim.lower == pytest.approx(tester.success, abs=1e-9)


@pytest.mark.slow
def test_the_endless_success_is_just_below_the_published_limit(monkeypatch):
    monkeypatch.setattr(search, "EFFORT", 0.3)
    problem = qcp.Problem(*pure_states(0.6), 1000)
    found = VariationalTester.attainable_when_endless(problem, MIN_ERROR_CRITERION, 1.0)
    # Sentís et al., arXiv:1605.01916: 4 (1 − c²) K(c²)² / π², for the overlap c.
    limit = 4 * 0.64 * ellipk(0.36) ** 2 / np.pi**2
    assert limit - 0.005 < found < limit


@pytest.mark.slow
def test_more_gates_never_give_less_and_keep_their_limit():
    problem = qcp.Problem(random_kraus(1016, 2, 2, 2), random_kraus(1017, 2, 2, 2), 60)
    testers = {gates: trained(problem, 0.4, gates=gates, **MIN_ERROR) for gates in (1, 2, 4)}
    successes = [tester.success for tester in testers.values()]
    local = qcp.design(problem, "local", **MIN_ERROR).success
    assert successes == sorted(successes) and successes[-1] > local + 0.02
    assert all(gates_between_readings(each.skeleton) <= gates for gates, each in testers.items())


def test_the_limit_on_gates_holds_even_where_local_is_better():
    problem = qcp.Problem("id", "depolarizing(0.8)", 5)
    with pytest.warns(qcp.QcpWarning, match="as good as the local tester, which has"):
        tester = trained(problem, 0.5, gates=0, **MIN_ERROR)
    assert tester.two_qubit_gates == 0
    assert tester.success < qcp.design(problem, "local", **MIN_ERROR).success


@pytest.fixture(scope="module")
def windowed():
    """What `auto` takes for a weak drift, on a length that is no multiple of a block's."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "EFFORT", 0.6)
        return qcp.design(qcp.Problem(*DRIFT, 47), within=4, **MIN_ERROR)


@pytest.mark.slow
def test_auto_takes_it_for_a_window_and_aer_agrees(windowed, tmp_path):
    assert windowed.kind == "variational" and windowed.block > 1 and windowed.gates <= 2
    # If the kind is named, up to six gates are trained, which makes another tester.
    assert windowed.arguments == {"kind": "auto", "criterion": "min-error", "within": 4}
    points = [0, 20, 21, 22, 23, 47]
    report = qcp.run(windowed, shots=300, seed=1, change_points=points)
    assert report.consistent
    save_report(report, tmp_path / "run.json")
    assert load_report(tmp_path / "run.json").to_dict() == report.to_dict()


@pytest.mark.slow
def test_the_success_in_a_window_follows_from_the_matrices(windowed):
    problem, point, wide = windowed.problem, 22, np.eye(2**windowed.memory)
    channels = [problem.before] * point + [problem.after] * (problem.steps - point)
    # For the deficit and the latest of the highest totals: the state, summed over those records.
    states = {(0, 0): windowed.input_state}
    for total in range(1, len(windowed.answers)):
        first, following = windowed.skipped + (total - 1) * windowed.block, {}
        for (deficit, named), state in states.items():
            for channel in channels[first : first + windowed.block]:
                use = np.kron(wide, channel.kraus @ windowed.between)
                state = np.einsum("kab,bc,kdc->ad", use, state, use.conj())
            for k, score in zip(windowed.instrument, windowed.scores, strict=True):
                key = (
                    (0, total)
                    if score >= deficit
                    else (min(deficit - score, windowed.depth), named)
                )
                following[key] = following.get(key, 0) + k @ state @ k.conj().T
        states = following
    right = abs(windowed.answers - point) <= windowed.within
    success = sum(np.trace(state).real for (_, named), state in states.items() if right[named])
    assert success == pytest.approx(windowed.rates().success[point], abs=1e-10)


@pytest.mark.slow
def test_a_window_keeps_its_budget_under_an_uneven_prior():
    problem = qcp.Problem(*DRIFT, 19, np.arange(1, 21))
    tester = trained(problem, 0.3, gates=0, within=3, max_wrong=0.05)
    assert tester.block > 1 and problem.prior @ tester.rates().wrong <= 0.05


@pytest.mark.parametrize(("steps", "within"), [(3, 2), (2, 7)])
def test_few_gates_take_a_sequence_that_is_shorter_than_the_window(steps, within):
    problem = qcp.Problem("id", "depolarizing(0.8)", steps, np.arange(1, steps + 2))
    search_for = CycleSearch(sequence_of(problem, within), gates=0, memory=0)
    *_, best = fitted_strategies(problem, search_for, None, 1.0)
    assert 0 <= best.strategy.answers.min() <= best.strategy.answers.max() <= steps
    assert best.success == pytest.approx(1)


def test_few_gates_are_refused_for_a_qutrit():
    problem = qcp.Problem(random_kraus(0, 2, 3, 3), random_kraus(1, 2, 3, 3), 5)
    with pytest.raises(qcp.InputError, match="whose input is all of their levels"):
        qcp.design(problem, "variational", gates=2, **MIN_ERROR)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "for unambiguous use"),
        ({"memory": 4, **MIN_ERROR}, "expected at most 3, got 4"),
    ],
)
def test_what_it_cannot_do_is_refused(arguments, message):
    with pytest.raises(qcp.InputError, match=message):
        qcp.design(qcp.Problem(*RANDOM, 5), "variational", **arguments)
