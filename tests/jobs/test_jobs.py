import json

import pytest
from qiskit.primitives import StatevectorSampler
from qiskit_ibm_runtime import Sampler
from qiskit_ibm_runtime.api.exceptions import RequestsApiError

import qcp
from qcp.errors import InputError
from qcp.jobs.collect import collect
from qcp.jobs.submit import submit
from qcp.records import lock
from tests.jobs import stand_in
from tests.jobs.stand_in import DEVICE, Account

PROBLEM = qcp.Problem("id", "rz(0.8*pi)", 3)
TESTER = qcp.design(PROBLEM)


class Killed(BaseException):
    """Passes every `except Exception`, so that the record stays as a kill would leave it."""


def send(path, tester=TESTER, backend=DEVICE, shots=50, **settings):
    return submit(tester, backend, path, shots, **settings)


def states(submission):
    return [job.state for job in submission.jobs]


def test_from_submission_to_report(server, path):
    sizes = []
    sent = send(path, confirm=lambda size: sizes.append(size) is None)
    assert "4 circuits × 50 shots = 200 executions, in 2 jobs" in sizes[0]
    assert "Device time: about 4.05 s, of which the service takes 4 s to set up 2 jobs" in sizes[0]
    assert [(job.id, job.change_points) for job in sent.jobs] == [
        ("job-1", (0, 1)),
        ("job-2", (2, 3)),
    ]
    assert collect(path).report is None

    server.set_state("job-1", "Running")
    server.set_state("job-2", "Completed")
    partial = collect(path)
    assert (states(partial), partial.complete) == (["running", "done"], False)
    assert partial.report.change_points == (2, 3)

    server.finish()
    report = collect(path).report
    assert server.downloads == 2
    assert report.shots.tolist() == [50] * 4
    # The stand-in is ideal, so a slip in the order of circuits or bits would show as wrong answers.
    assert (report.observed.wrong, report.consistent) == (0, None)
    assert report.observed.success > 0.55

    server.offline = True
    assert collect(path).report.raw_counts == report.raw_counts
    text = path.read_text()
    assert stand_in.TOKEN not in text and stand_in.INSTANCE not in text
    assert {"qcp", "qiskit", "qiskit-ibm-runtime"} <= set(json.loads(text)["versions"])


def test_what_is_sent_fits_the_device(server, path):
    send(path)
    circuit, target = server.program("job-1").items[0].circuit, server.fake.target
    for part in circuit.data:
        where = tuple(circuit.find_bit(qubit).index for qubit in part.qubits)
        assert part.name == "barrier" or target.instruction_supported(part.name, where)


def test_a_rerun_sends_nothing_and_asks_nothing(server, path):
    first = send(path)
    assert send(path, confirm=pytest.fail).jobs == first.jobs
    assert server.requests == 2


def test_nothing_is_sent_or_written_without_confirmation(server, path):
    with pytest.raises(InputError, match="not confirmed"):
        send(path, confirm=lambda size: False)
    assert not server.jobs and not path.exists()


@pytest.mark.parametrize("number", [1, 2])
@pytest.mark.parametrize("moment", ["before_accepting", "after_accepting"])
@pytest.mark.parametrize("fault", [Killed(), RequestsApiError("timed out", 504)])
def test_each_job_is_sent_exactly_once(server, path, number, moment, fault):
    getattr(server, moment)[number] = fault
    with pytest.raises((Killed, InputError)):
        send(path)
    assert [job.id for job in send(path).jobs] == list(server.jobs) == ["job-1", "job-2"]


def test_a_job_that_is_slow_to_be_listed_is_not_sent_twice(server, path):
    server.after_accepting[1], server.unlisted = Killed(), 1
    with pytest.raises(Killed):
        send(path)
    send(path)
    assert len(server.jobs) == 2


def test_nothing_is_sent_while_the_search_fails(server, path, monkeypatch):
    server.after_accepting[1] = Killed()
    with pytest.raises(Killed):
        send(path)
    monkeypatch.setattr(server, "jobs_get", lambda **_: 1 / 0)
    with pytest.raises(InputError, match="the search for the job"):
        send(path)
    assert server.requests == 1


def test_collect_finds_a_job_whose_id_was_lost(server, path):
    server.after_accepting[1] = Killed()
    with pytest.raises(Killed):
        send(path)
    server.finish()
    assert states(collect(path, wait=True)) == ["done", "unsent"]
    assert server.requests == 1


def test_a_killed_collect_keeps_what_it_had(server, path, monkeypatch):
    send(path)
    server.finish()
    download = server.job_results

    def killed_at_second(job_id):
        if job_id == "job-2":
            raise Killed
        return download(job_id)

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(server, "job_results", killed_at_second)
        collect(path)
    assert collect(path).complete
    assert server.downloads == 2


@pytest.mark.parametrize(
    ("status", "said"), [("Failed", "too hot"), ("Cancelled", "cancelled: too hot")]
)
def test_failed_jobs_are_reported_and_resubmitted_only_on_request(server, path, status, said):
    send(path)
    server.set_state("job-1", status, "too hot")
    server.finish()
    found = collect(path)
    assert states(found) == ["failed", "done"]
    assert said in found.jobs[0].error and said in repr(found)
    assert found.report.change_points == (2, 3)

    assert states(send(path)) == ["failed", "done"]
    for _ in range(2):
        assert [job.id for job in send(path, resubmit_failed=True).jobs] == ["job-3", "job-2"]
    server.finish()
    assert collect(path).report.change_points == (0, 1, 2, 3)
    assert [job["id"] for job in json.loads(path.read_text())["replaced"]] == ["job-1"]


def test_a_job_that_cannot_be_fetched_has_not_failed(server, path):
    send(path)
    server.finish()
    hidden = server.jobs.pop("job-1")
    found = collect(path, wait=True)
    assert states(found) == ["queued", "done"]
    assert "could not be fetched" in found.jobs[0].error
    send(path, resubmit_failed=True)
    assert server.requests == 2
    server.jobs["job-1"] = hidden
    assert [job.error for job in collect(path).jobs] == [None, None]


def test_a_deleted_job_can_be_given_up_and_sent_again(server, path):
    send(path)
    del server.jobs["job-1"]
    assert "deleted, or belongs to another account" in collect(path).jobs[0].error
    found = collect(path, give_up=True)
    assert states(found) == ["failed", "failed"] and "given up" in found.jobs[0].error
    assert server.jobs["job-2"]["state"]["status"] == "Cancelled"
    send(path, resubmit_failed=True)
    server.finish()
    assert collect(path, give_up=True).complete


def test_a_job_keeps_its_clock_times(server, path):
    send(path)
    server.finish()
    collect(path)
    job = collect(path).jobs[1]
    assert (job.started, job.finished) == ("2026-01-01T00:02:00+00:00", "2026-01-01T00:02:10+00:00")


def test_a_submission_keeps_to_its_rep_delay(server, path):
    sampler = Sampler(Account(server).backend())
    sampler.options.execution.rep_delay = 4e-4
    server.before_accepting[2] = Killed()
    with pytest.raises(Killed):
        send(path, backend=sampler)
    with pytest.raises(InputError, match=r"rep_delay of 0\.0004 s"):
        send(path)
    assert states(send(path, backend=sampler)) == ["queued", "queued"]


def test_waiting_ends_when_the_jobs_do(server, path, monkeypatch):
    send(path)
    monkeypatch.setattr("qcp.jobs.waiting.time.sleep", lambda _: server.finish())
    assert collect(path, wait=True, service=Account(server)).complete


def test_a_record_that_is_in_use_is_not_waited_for_as_the_service_is(server, path, monkeypatch):
    send(path)
    monkeypatch.setattr(lock, "LOCK_SECONDS", 0)
    monkeypatch.setattr("qcp.jobs.waiting.time.sleep", lambda _: pytest.fail("it waited"))
    with lock.locked(path), pytest.raises(InputError, match="in use by another"):
        collect(path)


def test_two_submits_at_once(server, path, monkeypatch):
    monkeypatch.setattr(lock, "LOCK_SECONDS", 0.01)

    def meanwhile(size):
        with pytest.raises(InputError, match="in use by another"):
            send(path)
        return True

    send(path, confirm=meanwhile)
    assert server.requests == 2


def test_another_request_on_the_same_record_is_refused(server, path):
    send(path, qubits=[2, 3])
    before = path.read_bytes()
    for settings, part in [
        ({"tester": qcp.design(qcp.Problem("id", "rz(0.7*pi)", 3))}, "problem's after"),
        ({"tester": qcp.design(qcp.Problem("id", "rz(0.8*pi)", 3, "geometric(0.2)"))}, "prior"),
        ({"tester": qcp.design(PROBLEM, "deferred")}, "tester"),
        ({"tester": qcp.design(PROBLEM, reads=2)}, "reads"),
        ({"backend": "aer"}, "backend"),
        ({"shots": 40}, "shots"),
        ({"change_points": [1]}, "change points"),
        ({"qubits": [3, 2]}, "qubits"),
        ({"decoder": "calibrated"}, "decoder"),
    ]:
        with pytest.raises(InputError, match=f"differs in its .*{part};"):
            send(path, **settings)
    assert path.read_bytes() == before and server.requests == 2


def test_a_continued_submission_stays_on_its_qubits(server, path):
    other = [1, 0] if qcp.compile(TESTER, DEVICE).qubits != (1, 0) else [3, 4]
    server.before_accepting[2] = Killed()
    with pytest.raises(Killed):
        send(path, qubits=other)
    send(path)
    circuit = server.program("job-2").items[0].circuit
    slot = next(part.qubits[0] for part in circuit.data if part.name == "barrier")
    assert circuit.find_bit(slot).index == other[0]


def test_a_sampler_keeps_its_own_tags(server, path):
    sampler = Sampler(Account(server).backend(), options={"environment": {"job_tags": ["mine"]}})
    sent = send(path, backend=sampler)
    assert server.jobs["job-2"]["tags"] == ["mine", sent.jobs[1].tag]
    assert sampler.options.environment.job_tags == ["mine"]


@pytest.mark.parametrize(
    "settings", [{"backend": "aer"}, {"backend": "fake_manila", "decoder": "calibrated"}]
)
def test_a_rehearsal_gives_the_report_of_run(server, path, settings):
    assert send(path, seed=5, **settings).complete
    assert collect(path).report.to_dict() == qcp.run(TESTER, shots=50, seed=5, **settings).to_dict()
    assert not server.jobs


def test_other_backends_and_other_files_are_refused(server, path):
    with pytest.raises(InputError, match="only on IBM's devices"):
        send(path, backend=StatevectorSampler())
    path.write_text('{"mine": 1}')
    with pytest.raises(InputError, match="is not a job record"):
        send(path)
    assert path.read_text() == '{"mine": 1}' and not server.jobs
