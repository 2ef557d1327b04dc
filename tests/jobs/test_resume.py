"""A job record goes on with the circuits that it began with."""

import json
import shutil
from pathlib import Path

import pytest
from qiskit import qasm3
from qiskit_ibm_runtime.fake_provider import FakeKingston, FakeManilaV2, FakeMarrakesh

import qcp
from qcp.errors import InputError
from tests.exports.exact import probabilities
from tests.jobs.stand_in import DEVICE

# Release 0.1.0 was killed while it sent the second of two jobs. Beside each record lies the
# circuit that it was about to send for change point 2.
STORED = Path(__file__).parents[1] / "records" / "version_1"
GATES = qcp.Problem("id", "rz(0.8*pi)", 3)
DAMPING = qcp.Problem("id", "amplitude_damping(0.9)", 12)


def sent(server, name="job-1"):
    return server.program(name).items[0].circuit


def listing(circuit):
    """All but the one-qubit gates, whose angles depend on the signs of eigenvectors."""
    return [
        (part.name, [circuit.find_bit(qubit).index for qubit in part.qubits])
        for part in circuit.data
        if part.name not in ("rz", "sx", "x", "id", "u")
    ]


def spelled(circuit, homes=None):
    """Every instruction with its numbers, and with the device's qubits inside conditions too."""
    homes, lines = homes or range(circuit.num_qubits), []
    for part in circuit.data:
        where = [homes[circuit.find_bit(qubit).index] for qubit in part.qubits]
        bits = [circuit.find_bit(bit).index for bit in part.clbits]
        detail = part.params
        if part.name == "if_else":
            detail = part.operation.condition[1], spelled(part.operation.blocks[0], where)
        lines.append((part.name, where, bits, detail))
    return lines


def interrupted(server, path, tester, **settings):
    server.before_accepting[2] = KeyboardInterrupt()
    with pytest.raises(KeyboardInterrupt):
        qcp.submit(tester, DEVICE, path, 50, **settings)


def test_a_record_of_version_1_resumes_without_echo_or_frame(server, path):
    shutil.copy(STORED / "jobs_unfinished.json", path)
    qcp.submit(qcp.design(GATES), DEVICE, path, 50)
    released = qasm3.load(STORED / "jobs_unfinished_point_2.qasm")
    assert listing(sent(server)) == listing(released)
    assert len(sent(server)) == len(released)
    assert probabilities(sent(server)) == pytest.approx(probabilities(released), abs=1e-8)

    server.finish()
    report = qcp.collect(path).report
    before = json.loads((STORED / "jobs_unfinished.json").read_text())
    assert report.shots.tolist() == [50] * 4
    assert report.raw_counts[0] == before["raw_counts"]["0"]
    after = json.loads(path.read_text())
    assert (after["version"], after["created"]) == (5, before["created"])


@pytest.mark.slow
def test_a_record_resumes_with_the_kind_that_auto_chose_then(server, path):
    server.fake = FakeMarrakesh()
    shutil.copy(STORED / "jobs_local.json", path)
    tester = qcp.design(DAMPING)
    assert tester.kind == "relay"
    with pytest.warns(qcp.QcpWarning, match="began with 127 .* probabilities are the same"):
        qcp.submit(tester, DEVICE, path, 50, change_points=range(4))
    # It is `local` with fewer gates, which takes the same readings.
    released = qasm3.load(STORED / "jobs_local_point_2.qasm")
    assert sent(server).num_clbits == released.num_clbits
    assert sent(server).count_ops()["measure"] == released.count_ops()["measure"]


def test_only_an_automatic_choice_gives_way_to_the_record(server, path):
    interrupted(server, path, qcp.design(GATES, "gram"))
    with pytest.raises(InputError, match="differs in its tester"):
        qcp.submit(qcp.design(GATES, "online"), DEVICE, path, 50)
    qcp.submit(qcp.design(GATES), DEVICE, path, 50)
    assert sent(server, "job-2").num_nonlocal_gates() == sent(server).num_nonlocal_gates() > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fake", "kind", "after"),
    [(FakeManilaV2, "online", GATES.after), (FakeKingston, "local", DAMPING.after)],
)
def test_a_new_calibration_does_not_change_the_circuits(server, path, fake, kind, after):
    server.fake, tester = fake(), qcp.design(qcp.Problem("id", after, 3), kind)
    interrupted(server, path, tester)
    expected = qcp.compile(tester, DEVICE)

    server.properties = server.fake.properties().to_dict()
    for gate in server.properties["gates"]:
        for entry in gate["parameters"]:
            entry["value"] *= 2 if entry["name"] == "gate_length" else 1
    qcp.submit(tester, DEVICE, path, 50)
    assert spelled(sent(server, "job-2")) == spelled(expected.circuit(2))
    afresh = qcp.compile(tester, DEVICE, qubits=expected.qubits)
    assert spelled(afresh.circuit(2)) != spelled(expected.circuit(2))


def test_the_blocks_are_kept_until_every_job_is_done(server, path):
    interrupted(server, path, qcp.design(GATES))
    sound = path.read_text()
    content = json.loads(sound)
    content["blocks"][0][0][1] = [99]
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="is damaged: its 'blocks'"):
        qcp.submit(qcp.design(GATES), DEVICE, path, 50)
    path.write_text(sound)
    qcp.submit(qcp.design(GATES), DEVICE, path, 50)
    server.finish()
    assert qcp.collect(path).complete
    assert json.loads(path.read_text())["blocks"] is None


def test_a_job_that_is_too_large_by_todays_limits_is_cut_up(server, path, monkeypatch):
    shutil.copy(STORED / "jobs_unfinished.json", path)
    monkeypatch.setattr("qcp.devices.job_limits.MAX_EXECUTIONS", 50)
    jobs = qcp.submit(qcp.design(GATES), DEVICE, path, 50).jobs
    assert [job.change_points for job in jobs] == [(0, 1), (2,), (3,)]


def test_another_budget_or_protection_is_refused(server, path):
    tester = qcp.design(GATES, max_wrong=0.01)
    interrupted(server, path, tester)
    with pytest.raises(InputError, match="differs in its max_wrong"):
        qcp.submit(qcp.design(GATES, max_wrong=0.02), DEVICE, path, 50)
    with pytest.raises(InputError, match="differs in its echo or frame"):
        qcp.submit(tester, DEVICE, path, 50, echo=False)
    assert len(qcp.submit(tester, DEVICE, path, 50).jobs) == len(server.jobs) == 2


def test_stored_blocks_outlast_a_release_that_builds_another_tester(server, path):
    interrupted(server, path, qcp.design(GATES))
    expected = qcp.compile(qcp.design(GATES), DEVICE).circuit(2)
    other = qcp.design(qcp.Problem("id", "rz(0.5*pi)", 3))
    other.problem = GATES
    qcp.submit(other, DEVICE, path, 50)
    assert spelled(sent(server, "job-2")) == spelled(expected)


def edited_version_1(path, **changes):
    content = json.loads((STORED / "jobs_unfinished.json").read_text())
    content["plan"] |= changes
    path.write_text(json.dumps(content))


def test_version_1_goes_on_with_other_gates_for_the_same_probabilities(server, path):
    edited_version_1(path, two_qubit_gates=7)
    with pytest.warns(qcp.QcpWarning, match="began with 7 two-qubit gates .* will have 5"):
        qcp.submit(qcp.design(GATES), DEVICE, path, 50)
    assert len(server.jobs) == 1


@pytest.mark.parametrize("changes", [{"predicted": [[0.5, 0, 0.5]] * 4}, {"qubits": 3}])
def test_version_1_of_another_tester_names_what_is_left_to_submit(server, path, changes):
    edited_version_1(path, **changes)
    with pytest.raises(InputError, match=r"cannot be continued: .* --change-points 2,3$"):
        qcp.submit(qcp.design(GATES), DEVICE, path, 50)
    assert not server.requests


@pytest.mark.slow
def test_a_record_of_version_4_goes_on_with_its_channels(server, path):
    stored = STORED.with_name("version_4")
    shutil.copy(stored / "jobs_unfinished.json", path)
    noise = " then phase_damping(0.01)"
    problem = qcp.Problem(f"sx{noise}", f"rx(2.5){noise}", 3)
    tester = qcp.design(problem, "online", criterion="min-error")
    assert qcp.compile(tester, DEVICE).play == "gate"
    with pytest.raises(InputError, match="differs in its play"):
        qcp.submit(tester, DEVICE, path, 50, play="gate")
    qcp.submit(tester, DEVICE, path, 50)
    released = qasm3.load(stored / "jobs_unfinished_point_2.qasm")
    assert sent(server).count_ops()["reset"] == released.count_ops()["reset"]
    assert probabilities(sent(server)) == pytest.approx(probabilities(released), abs=1e-8)
    server.finish()
    assert qcp.collect(path).report.to_dict()["play"] == "channel"


def test_a_record_goes_on_with_its_circuits_whatever_is_built_now(server, path, monkeypatch):
    interrupted(server, path, qcp.design(GATES))
    first = listing(sent(server))
    other = qcp.design(GATES)
    # Nothing of this tester's gates is needed, as if a later release had built others.
    monkeypatch.setattr(other, "core", qcp.design(GATES, "gram").core)
    qcp.submit(other, DEVICE, path, 50)
    assert listing(sent(server, "job-2")) == first
