"""Rounds as jobs, on a stand-in for IBM's service."""

import numpy as np
import pytest
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeMiami

import qcp
from benchmarks.health_chip import Drifts, SimulatedChip
from qcp.devices.device import as_device
from qcp.devices.service_rules import check_sendable
from tests.jobs import stand_in


class Killed(BaseException):
    """Passes every `except Exception`, so that the file stays as a kill would leave it."""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "log.db"


@pytest.fixture
def server(monkeypatch):
    """A service whose qubit 1 is detuned, and which finishes its jobs while the client sleeps."""
    server, rng = stand_in.install(monkeypatch), np.random.default_rng(0)
    monkeypatch.setattr("qcp.devices.job_limits.MAX_EXECUTIONS", 2000)
    monkeypatch.setattr("qcp.jobs.waiting.time.sleep", lambda _: server.finish())

    def simulate(circuit, shots, _):
        drifts = Drifts.none(server.fake.num_qubits)
        drifts.frequency[1] = 3e4
        return SimulatedChip(server.fake, [circuit]).round(drifts, rng, shots)[0].get_bitstrings()

    server.simulate = simulate
    return server


def start(path, **settings):
    return qcp.health(stand_in.DEVICE, [1, 2], **settings).start(path)


def run(path, shots=300, **options):
    return start(path).run(shots, **options)


def take_out_of_operation(server, entries_of):
    """`entries_of` picks the list of a qubit's or a gate's numbers from the calibration."""
    server.properties = server.fake.properties().to_dict()
    stamp = server.properties["last_update_date"]
    entry = {"date": stamp, "name": "operational", "unit": "", "value": 0}
    entries_of(server.properties).append(entry)


def test_a_round_is_one_job_with_its_cost_and_its_time(server, path):
    asked = []
    (event,) = run(path, confirm=lambda size: asked.append(size) is None)
    assert (event.parameter, event.qubits) == ("frequency", (1,))
    assert event.time.startswith("2026-01-01T00:01")
    assert len(server.jobs) == 1 and "4 circuits × 300 shots" in asked[0]
    assert stand_in.TOKEN.encode() not in path.read_bytes()
    # IBM's formula: 2 s for the job, and for each execution the circuit and the pause of 250 µs.
    sent = [item.circuit for item in server.program("job-1").items]
    cost = 2 + 300 * sum(each.estimate_duration(server.fake.target) + 250e-6 for each in sent)
    assert f"about {cost:.3g} s" in asked[0] and f"{720 * cost / 60:.0f} min in 30 days" in asked[0]


def test_a_job_whose_sender_was_killed_is_fetched_and_not_paid_for_twice(server, path):
    server.after_accepting[1] = Killed()
    with pytest.raises(Killed):
        run(path)
    assert len(run(path)) == 1 and len(server.jobs) == 1
    assert run(path) == [] and len(server.jobs) == 2


def test_nothing_is_sent_without_consent_a_file_or_room_in_one_job(server, path):
    for arguments, cause in (
        ({"path": path, "confirm": lambda _: False}, "not confirmed"),
        ({"path": None}, "needs a file"),
        ({"path": path, "shots": 501}, "at most 500"),
        ({"path": path, "max_seconds": 1}, "above the cap of 1 s.*--max-seconds$"),
        ({"path": path, "max_seconds": float("nan")}, "a number above 0"),
    ):
        with pytest.raises(qcp.InputError, match=cause):
            run(**arguments)
    assert not server.requests


def test_a_dear_round_is_refused_until_the_cap_is_raised(server, path):
    server.fake = FakeMiami()
    log = start(path)
    with pytest.raises(qcp.InputError, match=r"above the cap of 10 s.*at most [6-9]\d\d shots"):
        log.run(1000, confirm=lambda _: True)
    assert not server.requests
    server.before_accepting[1] = Killed()
    with pytest.raises(Killed):
        log.run(1000, max_seconds=15)


def test_a_qubit_that_dies_while_python_holds_the_log_is_left_out(server, path):
    log = qcp.health(stand_in.DEVICE, [1, 2, 3]).start(path)
    log.run(300)
    take_out_of_operation(server, lambda calibration: calibration["qubits"][3])
    log.run(300)
    for item in server.program("job-2").items:
        assert not any(item.circuit.qubits[3] in part.qubits for part in item.circuit.data)
    status = log.status()
    assert status["t1", (3,)].state == status["entangler", (2, 3)].state == "broken"
    assert log.lost() == [] and (3,) not in log.target()["measure"]


def test_a_backend_that_was_fetched_earlier_gives_its_present_calibration(server):
    backend = stand_in.Account(server).backend()
    assert qcp.health(backend).broken == []
    take_out_of_operation(server, lambda calibration: calibration["qubits"][4])
    assert qcp.health(backend).broken == [(3, 4), (4,)]


@pytest.mark.parametrize("failure", ["error", "operational"])
def test_a_failed_rzz_leaves_its_pair_to_the_gate_that_works(server, failure):
    def of_rzz(calibration):
        gates = calibration["gates"]
        return next(g["parameters"] for g in gates if (g["gate"], g["qubits"]) == ("rzz", [0, 1]))

    server.fake = FakeFractionalBackend()
    take_out_of_operation(server, of_rzz)
    if failure == "error":
        of_rzz(server.properties)[-1] |= {"name": "gate_error", "value": 1}
    backend = stand_in.Account(server).backend()
    backend.options.use_fractional_gates = True
    health = qcp.health(backend, [0, 1])
    assert health.broken == [] and any("cx" in each.count_ops() for each in health.circuits())
    check_sendable(as_device(backend), health.circuits(), 10)


def pause_of(server, job):
    return server.jobs[job]["params"]["options"].get("rep_delay")


def test_a_log_follows_a_new_default_pause_and_says_so_once(server, path):
    run(path)
    server.configuration["default_rep_delay"] = 400
    with pytest.warns(qcp.QcpWarning, match=r"rep_delay changes from 0\.00025 s to 0\.0004 s"):
        run(path)
    run(path)
    assert start(path).rounds == 3 and pause_of(server, "job-3") is None


def test_a_log_with_a_baseline_keeps_its_pause_while_the_device_takes_it(server, path):
    sampler = Sampler(stand_in.Account(server).backend())
    log = qcp.health(sampler, [1, 2], baseline=True).start(path)
    log.run(300)
    server.configuration["default_rep_delay"] = 400
    log.run(300)
    assert pause_of(server, "job-2") == pytest.approx(250e-6)
    assert sampler.options.execution.rep_delay is None
    server.configuration["rep_delay_range"] = [300, 500]
    with pytest.warns(qcp.QcpWarning, match="rep_delay changes"):
        log.run(300)
    assert log.rounds == 3
