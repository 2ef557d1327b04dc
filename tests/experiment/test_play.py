"""What the slots hold of a noisy gate, and what the report and the record say of it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Choi, Kraus, Operator, SuperOp, random_unitary
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

import qcp
from qcp.channels.rank import choi_matrix
from qcp.devices.device import as_device
from qcp.experiment.choosing.contender import contender, placed
from qcp.experiment.choosing.for_export import design_for_export
from qcp.experiment.design import checked_request
from qcp.experiment.playing.bare import bare_gate
from qcp.experiment.playing.delivered import delivered_chois
from qcp.experiment.playing.play import chosen_play, played_kraus

ALWAYS = {"criterion": "min-error"}


def noisy(noise, steps=3, turn=1.0):
    return qcp.Problem(f"sx then {noise}", f"rx(pi/2+{turn}) then {noise}", steps)


WEAK = noisy("depolarizing(0.002)")
FADING = qcp.Problem("sx then phase_damping(0.001)", "sx then phase_damping(0.002)", 2)


@pytest.fixture(scope="module")
def manila():
    return as_device("fake_manila")


@pytest.mark.parametrize(
    ("text", "gates"),
    [
        ("sx then depolarizing(0.002)", {"sx": 1}),
        ("repeat(sx then amplitude_damping(0.002), 4)", {"sx": 4}),
        ("delay(1us) then phase_damping(0.01)", {"delay": 1}),
        ("cz then bit_flip(0.01) ^ id", {"cz": 1}),
    ],
)
def test_the_bare_gate_is_what_the_user_wrote(text, gates):
    counted = bare_gate(qcp.Problem(text, text, 1).before).circuit.count_ops()
    assert {name: count for name, count in counted.items() if name != "id"} == gates


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(1e-6, 0.05))
def test_the_bare_gate_of_kraus_operators_is_their_unitary(seed, strength):
    gate = random_unitary(2, seed=seed)
    channel = Kraus(gate).compose(depolarizing_error(strength, 1).to_quantumchannel())
    assert Operator(bare_gate(qcp.Problem(channel, "id", 1).before).kraus[0]).equiv(gate)


def test_a_rotation_inside_the_noise_stays_in_the_bare_gate():
    turn = np.diag(np.exp([0, 0.05j]))
    circuit = QuantumCircuit(1)
    circuit.sx(0)
    circuit.append(Kraus([0.999**0.5 * turn, 0.001**0.5 * np.diag([1, -1]) @ turn]), [0])
    bare = bare_gate(qcp.Problem(circuit, "id", 1).before)
    assert Operator(bare.kraus[0]).equiv(
        turn @ Operator.from_label("H").data @ np.diag([1, 1j]) @ Operator.from_label("H").data
    )


@pytest.mark.parametrize(
    ("problem", "play"),
    [
        (WEAK, "gate"),
        (noisy("phase_damping(0.25)"), "channel"),
        (FADING, "channel"),
        (qcp.Problem("id", "amplitude_damping(0.9)", 2), "channel"),
        (
            qcp.Problem("cz then depolarizing(0.01, 2)", "cp(3) then depolarizing(0.01, 2)", 2),
            "gate",
        ),
        (qcp.Problem("id", "s", 2), None),
    ],
)
def test_auto_takes_what_is_nearer_and_never_erases_the_change(manila, problem, play):
    assert chosen_play(problem, manila, "auto") == play
    assert chosen_play(problem, as_device("aer"), "auto") == (play and "channel")


def test_other_noise_that_is_tried_is_not_dropped(manila):
    actual = WEAK.before, noisy("depolarizing(0.004)").after
    assert chosen_play(WEAK, manila, "auto", actual=actual) == "channel"
    with pytest.raises(qcp.InputError, match="differ only in their noise"):
        chosen_play(WEAK, manila, "gate", actual=actual)


def test_bare_gates_that_hold_no_change_are_refused(manila):
    with pytest.raises(qcp.InputError, match="differ only in their noise"):
        qcp.design(FADING, backend=manila, play="gate", **ALWAYS)
    waits = (f"delay({time}us) then phase_damping({time / 100})" for time in (1, 5))
    assert chosen_play(qcp.Problem(*waits, 2), manila, "gate") == "gate"


def test_the_delivered_channel_is_that_of_aer():
    model = NoiseModel(["rz", "sx", "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.03, 1), "sx")
    problem = qcp.Problem("sx", "sx then s", 1)
    found = delivered_chois((problem.before, problem.after), as_device(model), None)
    for choi, channel in zip(found, (problem.before, problem.after), strict=True):
        circuit = channel.circuit.copy()
        circuit.save_superop()
        result = AerSimulator(method="superop", noise_model=model).run(circuit).result()
        np.testing.assert_allclose(choi, Choi(SuperOp(result.data()["superop"])).data, atol=1e-9)


def test_built_noise_is_delivered_with_the_errors_of_its_gates(manila):
    problem = noisy("amplitude_damping(0.5)")
    played, _ = played_kraus(problem, checked_request(), manila)
    assert 0.005 < np.linalg.norm(choi_matrix(played) - choi_matrix(problem.before.kraus)) < 0.2


@pytest.mark.slow
def test_the_report_and_the_record_say_what_was_played(manila, tmp_path):
    tester = qcp.design(noisy("phase_damping(0.002)"), "online", **ALWAYS)
    bare, built = (qcp.run(tester, manila, 20, 1, play=play) for play in ("auto", "channel"))
    qcp.save_report(bare, tmp_path / "run.json")
    assert qcp.load_report(tmp_path / "run.json").to_dict()["play"] == "gate"
    assert "Play: gate" in repr(bare) and "Play: channel" in repr(built)
    assert (bare.plan.qubits, built.plan.qubits) == (2, 3)
    assert bare.plan.total_two_qubit_gates == bare.plan.two_qubit_gates
    circuits = (qcp.compile(tester, manila, play="channel").circuit(k) for k in (0, 3))
    assert built.plan.total_two_qubit_gates == max(each.count_ops()["cx"] for each in circuits)


def test_the_play_of_the_design_holds_unless_another_is_given(manila):
    tester = qcp.design(WEAK, "online", play="channel", **ALWAYS)
    assert [qcp.compile(tester, manila, play=p).play for p in ("auto", "gate")] == [
        "channel",
        "gate",
    ]


def test_qubits_for_an_environment_may_still_be_given(manila):
    tester = qcp.design(WEAK, "online", backend=manila, qubits=[2, 3, 1, 0], **ALWAYS)
    assert qcp.compile(tester, manila).qubits == (2, 3)


def test_an_ideal_simulator_judges_bare_gates_by_their_own_prediction():
    tester = qcp.design(noisy("depolarizing(0.1)", turn=2.5), "online", **ALWAYS)
    report = qcp.run(tester, shots=2000, seed=1, play="gate")
    assert report.consistent and report.observed.success > report.predicted.success + 0.05
    assert report.observed.success == pytest.approx(report.predicted_actual.success, abs=0.015)


@pytest.mark.slow
def test_stating_weak_noise_costs_little_and_a_template_builds_none():
    manila, asked = as_device("fake_manila"), {"within": 4, **ALWAYS}
    stated = noisy("depolarizing(0.002)", 16, 0.4)
    bare, weak = (
        contender(placed(qcp.design(problem, "online", **asked), manila))
        for problem in (qcp.Problem("sx", "rx(pi/2+0.4)", 16), stated)
    )
    assert weak.success > 0.97 * bare.success
    assert weak.total_two_qubit_gates == weak.two_qubit_gates
    template = manila.for_export(template=True)
    tester, _ = design_for_export(stated, checked_request("online", **asked), template)
    # A template's slots stand for the stated channels, and build no noise on other qubits.
    assert len(placed(tester, template).compiled.qubits) == tester.qubits
