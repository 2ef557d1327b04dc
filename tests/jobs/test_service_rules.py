"""The service's limits and the sampler's options, in `run` and `submit` alike."""

import numpy as np
import pytest
from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.circuit.library import RZZGate
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.fake_provider import FakeFractionalBackend, FakeManilaV2, FakeMarrakesh
from qiskit_ibm_runtime.server_side import Sampler as ServerSampler

import qcp
from qcp.devices import job_limits
from qcp.devices.device import as_device
from qcp.devices.job_limits import Size, broadcasts
from qcp.devices.service_rules import check_sendable
from qcp.errors import InputError, QcpWarning
from tests.exports.exact import answer_row
from tests.jobs.stand_in import DEVICE, Account

TESTER = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3))


def local(steps):
    return qcp.design(qcp.Problem("id", "amplitude_damping(0.9)", steps), "local")


def sampler(server, **options):
    return Sampler(Account(server).backend(), options=options)


def circuits_by_job(server):
    return [len(server.program(name).items) for name in server.jobs]


@pytest.fixture(params=["run", "submit"])
def send(request, server, path, monkeypatch):
    """Either way to reach the service. Jobs finish as soon as they are asked about."""
    fetch = server.job_get
    monkeypatch.setattr(server, "job_get", lambda job_id, **_: server.finish() or fetch(job_id))
    monkeypatch.setattr(job_limits, "MAX_EXECUTIONS", 10_000_000)
    server.simulate = lambda circuit, shots, name: ["0" * circuit.num_clbits] * shots
    if request.param == "run":
        return lambda tester, backend, shots=10, **more: qcp.run(tester, backend, shots, **more)
    return lambda tester, backend, shots=10, **more: qcp.submit(
        tester, backend, path, shots, **more
    )


@pytest.mark.parametrize(
    ("size", "shots", "per_job"),
    [
        (Size(bits=4, operations=100), 3_000_000, 3),
        (Size(bits=4, operations=100, seconds=2.6e-4), 10_000_000, 1),
        (Size(bits=4, operations=250_000, seconds=0.01), 100, 4),
        (Size(bits=4, operations=100, seconds=15), 100, 2),
        (Size(bits=2000, operations=100), 100_000, 5),
        (Size(bits=4, operations=100, broadcasts=800), 100, 3),
        (Size(bits=4, operations=100, broadcasts=801), 100, 2),
    ],
)
def test_jobs_are_cut_at_each_limit(size, shots, per_job):
    shares = size.split(range(10), shots)
    assert max(map(len, shares)) == per_job
    assert sum(shares, ()) == tuple(range(10))


def test_a_reading_is_broadcast_once_however_often_it_is_tested():
    circuit = QuantumCircuit(2, 2)
    for measured, tested in [(0, 0), (1, 0), (1, 1), (0, 0)]:
        circuit.measure(0, measured)
        for value in (0, 1):
            with circuit.if_test((tested, value)):
                circuit.x(1)
    assert broadcasts(circuit) == 3


@pytest.mark.slow
def test_feed_forward_is_shared_among_jobs(server, send, monkeypatch):
    server.fake, tester = FakeMarrakesh(), local(3)
    each = broadcasts(tester.circuit(0))
    monkeypatch.setattr(job_limits, "MAX_JOB_BROADCASTS", each - 1)
    with pytest.raises(InputError, match=f"feeds {each} measured bits forward"):
        send(tester, DEVICE)
    assert not server.requests
    monkeypatch.setattr(job_limits, "MAX_JOB_BROADCASTS", 3 * each)
    send(tester, DEVICE)
    assert circuits_by_job(server) == [3, 1]


def test_a_hundred_steps_of_feed_forward_stay_within_the_limit():
    compiled = qcp.compile(local(100), "fake_marrakesh")
    size = Size.of_tester(compiled)
    assert size.broadcasts >= 99
    assert 2400 - size.broadcasts < size.circuits_a_job(100) * size.broadcasts <= 2400
    # Each step reads at least one qubit, which takes over 2 µs, and the pause is 250 µs.
    assert size.seconds > 250e-6 + 100 * 2e-6


def test_long_work_is_cut_by_time(server, send):
    device = Account(server).backend()
    device.configuration().default_rep_delay = 1.5
    with pytest.raises(InputError, match=r"about 4\.2 hours, and a job is cancelled after 3 hours"):
        send(TESTER, device, 10_000)
    send(TESTER, device, 1000)
    assert circuits_by_job(server) == [2, 2]


def test_the_samplers_pause_and_time_limit_are_honoured(server, send):
    options = {"execution": {"rep_delay": 400e-6}, "max_execution_time": 3}
    with pytest.raises(InputError, match="cancelled after 3 s; use at most 2,"):
        send(TESTER, sampler(server, **options), 10_000)
    # A job aims at 1 s. At the default pause of 250 µs it would hold three circuits.
    send(TESTER, sampler(server, **options), 1000)
    assert circuits_by_job(server) == [2, 2]
    assert server.jobs["job-1"]["params"]["options"]["rep_delay"] == 400e-6


@pytest.mark.parametrize(
    ("group", "name", "value"),
    [
        ("twirling", "enable_gates", True),
        ("twirling", "enable_measure", True),
        ("dynamical_decoupling", "enable", True),
        ("execution", "meas_type", "kerneled"),
        ("execution", "meas_type", "avg_kerneled"),
        ("execution", "init_qubits", False),
        ("execution", "rep_delay", 1.0),
        ("experimental", "anything", 1),
    ],
)
def test_a_harmful_option_is_refused_before_sending(server, send, path, group, name, value):
    with pytest.raises(InputError, match=f"backend: .*{group}"):
        send(TESTER, sampler(server, **{group: {name: value}}))
    assert not server.requests and not path.exists()


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", [Sampler, ServerSampler])
def test_options_are_checked_on_a_fake_device_and_for_both_samplers(kind):
    check_sendable(as_device(kind(FakeManilaV2())), [], 10)
    with pytest.raises(InputError, match="twirling"):
        qcp.run(TESTER, kind(FakeManilaV2(), options={"twirling": {"enable_gates": True}}), 10)


def test_default_shots_are_not_passed_over_in_silence(server, send):
    with pytest.warns(QcpWarning, match="shots=10, and not the sampler's default_shots of 77"):
        send(TESTER, sampler(server, default_shots=77))
    assert server.program("job-1").shots == 10


def test_a_private_job_can_be_run_but_not_submitted(server, path, monkeypatch):
    private = sampler(server, environment={"private": True})
    with pytest.raises(InputError, match=r"private result .* would lose it"):
        qcp.submit(TESTER, private, path, 10)
    fetch = server.job_get
    monkeypatch.setattr(server, "job_get", lambda job_id, **_: server.finish() or fetch(job_id))
    assert qcp.run(TESTER, private, 10).shots.tolist() == [10] * 4
    assert [job["private"] for job in server.jobs.values()] == [True]


def test_a_kill_loses_a_private_result_and_collect_says_so(server, path, monkeypatch):
    qcp.submit(TESTER, DEVICE, path, 10)
    server.jobs["job-1"]["private"] = True
    server.finish()

    def killed(_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("os.fsync", killed)
        qcp.collect(path)
    (job,) = qcp.collect(path).jobs
    assert job.state == "failed" and "private" in job.error


def test_the_clients_validators_see_the_last_circuit_before_the_first_is_sent(
    server, send, monkeypatch
):
    monkeypatch.setattr(job_limits, "MAX_EXECUTIONS", 10)
    build = qcp.CompiledTester.circuit

    def spoiled(compiled, point):
        circuit = build(compiled, point)
        if point == 2:
            circuit.h(0)
        return circuit

    monkeypatch.setattr(qcp.CompiledTester, "circuit", spoiled)
    with pytest.raises(InputError, match=r"would reject .* instruction h on qubits \(0,\)"):
        send(TESTER, DEVICE)
    assert not server.requests


def test_an_rzz_angle_out_of_range_is_refused(server):
    backend = Account(server).backend()
    backend.target.add_instruction(RZZGate(Parameter("angle")), {(0, 1): None})
    circuits = [QuantumCircuit(2), QuantumCircuit(2)]
    circuits[0].rzz(np.pi / 2, 0, 1)
    circuits[1].rzz(-0.1, 0, 1)
    check_sendable(as_device(backend), circuits[:1], 10)
    with pytest.raises(InputError, match=r"range \[0, pi/2\]"):
        check_sendable(as_device(backend), circuits, 10)


def test_fractional_gates_are_sent_within_their_range(server, send):
    server.fake = FakeFractionalBackend()
    backend = Account(server).backend()
    backend.options.use_fractional_gates = True
    tester = qcp.design(qcp.Problem("rzz(-0.3)", "rzz(2.5)", 2))
    send(tester, backend)
    circuit = server.program("job-1").items[1].circuit
    angles = [part.params[0] for part in circuit.data if part.name == "rzz"]
    assert angles == pytest.approx([0.3, np.pi - 2.5])
    row = answer_row(circuit, tester.decoding, 2)
    assert row == pytest.approx(tester.confusion()[1], abs=1e-9)


def test_a_qubit_that_is_out_of_operation_is_named_and_refused(server, path):
    server.properties = server.fake.properties().to_dict()
    stamp = server.properties["last_update_date"]
    server.properties["qubits"][2].append(
        {"date": stamp, "name": "operational", "unit": "", "value": 0}
    )
    backend = Account(server).backend()
    with pytest.warns(QcpWarning, match="marks qubit 2 as faulty"), pytest.raises(InputError):
        qcp.submit(TESTER, backend, path, 10, qubits=[1, 2])
    assert not server.requests
    assert 2 not in qcp.compile(TESTER, backend).qubits
    circuit = QuantumCircuit(3)
    circuit.x(2)
    with pytest.raises(InputError, match="nothing was sent"):
        check_sendable(as_device(backend), [circuit], 10)


def test_a_gate_that_failed_its_calibration_is_named():
    backend = FakeMarrakesh()
    pair = next(where for where, known in backend.target["cz"].items() if known.error == 1)
    with pytest.warns(QcpWarning, match=rf"cz on \[{min(pair)}, {max(pair)}\]"):
        qcp.compile(TESTER, backend, qubits=pair)


def test_a_tester_that_cannot_succeed_is_not_paid_for_in_silence(server, send):
    tester = qcp.design(qcp.Problem("x", "x", 1))
    with pytest.warns(QcpWarning, match="can never succeed.*the same channel"):
        send(tester, Account(server).backend())
