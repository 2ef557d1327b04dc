"""The online and deferred testers where they may be wrong."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit_aer import AerSimulator
from scipy.stats import binomtest

import qcp
from qcp.decoding import LastFlag, SettledLastFlag, VetoedLastFlag
from qcp.testers.circuit import TesterCircuit
from qcp.testers.tester import Tester
from qcp.testers.unitary.nearest import nearest_unitary
from tests.helpers import circuit_row, pair_with_phases
from tests.testers.unitary.test_online import entangling

MIN_ERROR, BUDGET = {"criterion": "min-error"}, {"max_wrong": 0.02}
both = pytest.mark.parametrize("allowed", [MIN_ERROR, BUDGET], ids=["min-error", "budget"])
kinds = pytest.mark.parametrize("kind", ["online", "deferred"])
NOISY = "sx then depolarizing(1e-3)", "rx(pi/2 + 0.03) then depolarizing(1e-3)"
priors = st.sampled_from([None, "minimax"]) | st.lists(
    st.just(0.0) | st.floats(0.01, 1), min_size=6, max_size=6
).filter(any)


def assert_optimal(tester, **allowed):
    found, rates = qcp.bounds(tester.problem, **allowed), tester.rates()
    assert tester.optimal and tester.success == pytest.approx(found.optimum, abs=1e-10)
    if tester.max_wrong is None:
        assert rates.inconclusive.max() < 1e-12
    else:
        assert tester.problem.prior @ rates.wrong <= tester.max_wrong + 1e-12


@pytest.mark.slow
@both
@given(st.lists(st.floats(-2, 2).map(lambda x: round(x, 3)), min_size=2, max_size=4), priors)
def test_random_gates_attain_the_optimum(allowed, phases, prior):
    problem = qcp.Problem(*pair_with_phases(phases, seed=3), 5, prior)
    assert_optimal(qcp.design(problem, "online", **allowed), **allowed)


@both
@kinds
@pytest.mark.parametrize("angle", [0, 2e-4, 1, math.pi - 1e-6, math.pi])
@pytest.mark.parametrize(("steps", "prior"), [(1, None), (4, [0.4, 0.05, 0, 0.4, 0.15])])
def test_every_angle_attains_the_optimum(allowed, kind, angle, steps, prior):
    problem = qcp.Problem("sx", f"rx(pi/2 + {angle!r})", steps, prior)
    assert_optimal(qcp.design(problem, kind, **allowed), **allowed)


@both
@pytest.mark.parametrize("angle", [2e-4, 1])
def test_a_long_sequence_stays_exact(allowed, angle):
    problem = qcp.Problem("id", f"rz({angle})", 300, "geometric(0.01)")
    assert_optimal(qcp.design(problem, **allowed), **allowed)


@both
@pytest.mark.parametrize(
    ("gates", "kind", "reads"),
    [
        (("sx", "ry(1)"), "online", 2),
        (("h", "ry(1)"), "deferred", 1),
        (("cz", "cp(2)"), "online", 1),
    ],
)
def test_the_circuits_do_what_is_predicted(allowed, gates, kind, reads):
    tester = qcp.design(qcp.Problem(*gates, 3, [4, 1, 3, 2]), kind, reads=reads, **allowed)
    rows = [circuit_row(tester, tester.circuit(k)) for k in range(4)]
    assert np.array(rows) == pytest.approx(tester.confusion(), abs=1e-10)
    assert_optimal(tester, **allowed)


def test_the_sizes():
    problem = qcp.Problem("sx", "rx(2)", 6)
    sizes = [
        (tester.qubits, entangling(tester.circuit(2)))
        for allowed in (MIN_ERROR, BUDGET, {"max_wrong": 0.9})
        for tester in (qcp.design(problem, kind, **allowed) for kind in ("online", "deferred"))
    ]
    assert sizes == [(2, 10), (7, 10), (3, 33), (7, 33), (2, 10), (7, 10)]


def test_every_qubit_is_named():
    problem = qcp.Problem("cz", "cp(2)", 3)
    named = [
        qcp.design(problem, kind, **allowed).wire_names[1:]
        for kind, allowed in [("online", BUDGET), ("deferred", MIN_ERROR), ("gram", {})]
    ]
    assert named == [
        ["probe", "veto", "flag"],
        ["probe", "flag", "flag", "flag"],
        ["probe", "memory", "ancilla"],
    ]


@both
def test_deferred_neither_resets_nor_measures_early(allowed):
    circuit = qcp.design(qcp.Problem("id", "s", 6), "deferred", **allowed).circuit(2)
    names = [part.name for part in circuit.data]
    assert "reset" not in names and names[names.index("measure") :] == ["measure"] * 7


def test_the_veto_rule():
    keys = {"0000": 0, "0011": 2, "0101": 3, "1000": None, "1010": None}
    assert {key: VetoedLastFlag(4).answer(int(key, 2)) for key in keys} == keys
    twice = {"000111": 1, "001100": 2, "011111": None, "100000": None}
    assert {key: VetoedLastFlag(6, 2).answer(int(key, 2)) for key in twice} == twice
    quiet = {"0110001": 1, "0010101": 5, "0111100": 0, "1000001": None}
    assert {key: VetoedLastFlag(7, window=2).answer(int(key, 2)) for key in quiet} == quiet


@both
def test_a_run_and_an_export_agree_with_the_prediction(allowed, tmp_path):
    tester = qcp.design(qcp.Problem("id", "rz(1)", 3), **allowed)
    report = qcp.run(tester, shots=1000, seed=1)
    assert report.observed.success == pytest.approx(tester.success, abs=0.03)
    qcp.export(tester, tmp_path)
    assert tester.decoding.rule in (tmp_path / "manifest.json").read_text(encoding="utf-8")


def test_auto_takes_the_unitary_tester_for_weakly_noisy_gates():
    problem = qcp.Problem(*NOISY, 60)
    tester = qcp.design(problem, **MIN_ERROR)
    ideal = (60 * math.sin(0.015) + 1) / 61
    assert tester.kind == "online" and not tester.optimal
    assert 0.95 * ideal < tester.success < ideal
    assert tester.limits.lower == tester.success and tester.limits.upper < 1.01 * ideal


@kinds
@pytest.mark.parametrize("budget", [1e-4, 0.05, 0.99])
def test_noisy_gates_keep_the_budget(kind, budget):
    gates = "id then amplitude_damping(0.02)", "rz(1) then depolarizing(0.03)"
    tester = qcp.design(qcp.Problem(*gates, 3), kind, max_wrong=budget)
    rows = np.array([circuit_row(tester, tester.circuit(k)) for k in range(4)])
    success, wrong = np.trace(rows) / 4, (rows[:, :-1].sum() - np.trace(rows)) / 4
    assert wrong <= budget + 1e-12 and success == pytest.approx(tester.success, abs=1e-10)
    assert success > min(wrong, 0.5)


@pytest.mark.parametrize("budget", [0.02, 0.5])
def test_a_budget_near_the_error_rate_costs_little_success(budget):
    problem = qcp.Problem("id then bit_flip(0.01)", "x then bit_flip(0.01)", 5, [3, 0, 0, 1, 2, 0])
    tester = qcp.design(problem, "online", max_wrong=budget)
    always = qcp.design(problem, "online", **MIN_ERROR)
    rows = np.array([circuit_row(tester, tester.circuit(k)) for k in range(6)])
    success = problem.prior @ np.diag(rows)
    assert problem.prior @ rows[:, :-1].sum(axis=1) - success <= budget + 1e-12
    assert success > 0.99 * always.success * min(1, budget / (1 - always.success))


def test_a_budget_on_a_long_noisy_record_beats_withholding_at_random():
    problem = qcp.Problem("id then depolarizing(0.02)", "rz(1) then depolarizing(0.02)", 150)
    tester, always = (qcp.design(problem, "online", **a) for a in (BUDGET, MIN_ERROR))
    assert problem.prior @ tester.rates().wrong <= 0.02 + 1e-12
    assert tester.success > 0.99 * always.success * 0.02 / (1 - always.success)


def test_a_window_under_a_budget_survives_an_export(tmp_path):
    problem = qcp.Problem("id then bit_flip(0.01)", "x then bit_flip(0.01)", 5)
    tester = qcp.design(problem, "online", max_wrong=0.02)
    qcp.export(tester, tmp_path, change_points=[1])
    # The fifth flag follows a silent window, so the answer is 1.
    report = qcp.analyze(tmp_path, {"change_point_1": {"010001": 10}})
    assert tester.decoding.window == 2 and report.observed.success == 1


def test_deferred_is_predicted_where_most_flags_stay_idle():
    problem = qcp.Problem("id", "rz(4e-4)", 200, "geometric(0.02)")
    assert_optimal(qcp.design(problem, "deferred", **MIN_ERROR), **MIN_ERROR)


def test_the_settled_rule():
    keys = {"000000": 0, "111100": 0, "000101": 3, "110001": 1, "100110": 5, "010101": 5}
    assert {key: SettledLastFlag(6, window=2).answer(int(key, 2)) for key in keys} == keys
    twice = {"111111": 2, "110111": 1, "111101": 0}
    assert {key: SettledLastFlag(6, 2, window=1).answer(int(key, 2)) for key in twice} == twice


def test_a_long_noisy_record_is_read_only_up_to_a_silence():
    gates = "id then depolarizing(0.02)", "rz(1) then depolarizing(0.02)"
    tester = qcp.design(qcp.Problem(*gates, 150), "online", **MIN_ERROR)
    plain = Tester(tester.problem, tester.request, TesterCircuit(tester.skeleton, LastFlag(151)))
    assert tester.success > 1.5 * plain.success
    assert tester.rates().inconclusive.max() < 1e-12
    counts = (
        AerSimulator().run(tester.circuit(20), shots=400, seed_simulator=1).result().get_counts()
    )
    right = sum(count for key, count in counts.items() if tester.decode(key) == 20)
    assert binomtest(right, 400, tester.rates().success[20]).pvalue > 0.01


def test_the_nearest_unitary_does_not_depend_on_the_kraus_operators():
    channel = qcp.Problem("sx then bit_flip(0.05)", "id", 1).before
    mixed = np.tensordot(np.array([[1, 1j], [1j, 1]]) / math.sqrt(2), channel.kraus, axes=1)
    found = nearest_unitary(qcp.Channel(mixed, "mixed"))
    expected = qcp.Problem("sx", "id", 1).before.kraus[0]
    assert abs(np.vdot(found.kraus[0], expected)) == pytest.approx(2, abs=1e-12)


def test_strong_noise_and_never_wrong_are_refused():
    with pytest.raises(qcp.InputError, match=r"process fidelity of at least 0\.9"):
        qcp.design(qcp.Problem("id", "depolarizing(0.5)", 3), "online", **MIN_ERROR)
    with pytest.raises(qcp.InputError, match="needs two unitary channels;"):
        qcp.design(qcp.Problem(*NOISY, 3), "online")
