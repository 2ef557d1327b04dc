"""Send a tester's circuits to a device's queue, so that none is lost and none is paid for twice."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path

from qcp.common.files import as_path, check_output
from qcp.common.messages import require
from qcp.common.progress import with_progress
from qcp.common.text import counted
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import as_device
from qcp.devices.job_limits import Size
from qcp.devices.sample import checked_seed, sample
from qcp.devices.service_rules import check_sendable
from qcp.experiment.compile import CompiledTester
from qcp.experiment.forecast.foresee import forecast_lines, recalled_forecast, with_forecast
from qcp.experiment.plan import Plan, make_plan
from qcp.experiment.run_options import RunOptions, checked_options
from qcp.experiment.threshold import threshold_on
from qcp.jobs.collect import refresh
from qcp.jobs.job_record import DONE, DUE, SENDING, Job, JobRecord, new_job
from qcp.jobs.rerun import require_same_request, resumed
from qcp.jobs.service import (
    Confirm,
    Service,
    is_rehearsal,
    require_consent,
    require_same_pause,
    send,
)
from qcp.jobs.submission import Submission, submission_of
from qcp.records.document import timestamp
from qcp.records.gates_json import stored_instructions
from qcp.records.lock import locked
from qcp.testers.tester import Tester


def submit(
    tester: Tester,
    backend: object,
    record: str | PathLike[str],
    shots: int = 4096,
    seed: int | None = None,
    *,
    change_points: Iterable[int] | None = None,
    qubits: Sequence[int] | None = None,
    decoder: str | None = None,
    confidence: float | None = None,
    echo: bool = True,
    frame: bool = True,
    play: str = "auto",
    resubmit_failed: bool = False,
    confirm: Confirm | None = None,
) -> Submission:
    """Queue the tester's circuits on an IBM device, and return at once. See `collect`.

    The same call on the same record sends only what has not been sent. A simulator or a fake
    device makes it a rehearsal: the jobs run here and now, into the same kind of record.

    Args:
        tester: From `design`.
        backend: An IBM device, its name, or a runtime sampler with your options; or for a
            rehearsal "aer", a fake device, a chip file or a noise model.
        record: The JSON file that keeps the jobs' ids and, later, their counts.
        shots: Shots for each change point.
        seed: Makes a rehearsal repeatable, and the sample of change points on any backend.
        change_points: Which to run. By default all, or past 31 uses a sample, as for `run`.
        qubits: Physical qubits, the device under test first. See `compile`.
        decoder: "plain" or "calibrated", as for `run`.
        confidence: The calibrated decoder's threshold: by default 0.9, or 0 under min-error.
        echo: Whether waiting qubits get echo pulses. See `compile`.
        frame: Whether a qubit waits in the basis in which it decays least.
        play: What a slot holds of a noisy channel: "auto", "gate" or "channel". See `compile`.
        resubmit_failed: Whether to send the circuits of failed and cancelled jobs again.
        confirm: Is given the size of what would be sent and its forecast, in words, and says
            whether to send it. Without it, jobs are sent and paid for with no question. A poor
            forecast also gives a warning first, which names a setting that works.

    Returns:
        The state of each job, and the report on any that are done.

    Raises:
        InputError: Before anything is sent, if the service would reject a circuit, an option of
            the sampler would spoil the experiment, the record belongs to another request, or
            `confirm` says no. Later, if the service does not accept a job.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qcp.submit(tester, "aer", f"{folder}/jobs.json", shots=100)
        1 of 1 job done
          job 1, change points 0 to 3: done
    """
    require(tester, Tester, "tester")
    path = as_path(record, "record")
    options = checked_options(
        tester.problem,
        tester.request,
        shots,
        seed,
        change_points=change_points,
        qubits=qubits,
        decoder=decoder,
        confidence=confidence,
        echo=echo,
        frame=frame,
        play=play,
    )
    device = as_device(backend)
    confidence = threshold_on(device, tester, decoder, confidence)
    service = None if is_rehearsal(device) else Service.behind(device.backend)
    check_job_path(path)

    with locked(path):
        compiled = None
        if path.exists():
            stored = JobRecord.read(path)
            require_same_request(stored, tester, device, options, confidence)
        else:
            compiled = CompiledTester(
                tester, device, options.qubits, waiting=options.waiting, play=options.play
            )
            stored = _new_record(path, compiled, options, confidence)

        troubles = {} if service is None else _catch_up(stored, service, resubmit_failed)
        if resubmit_failed:
            stored.renew_failed()
        if any(job.state in DUE for job in stored.jobs):
            if compiled is None:
                stored.plan = recalled_forecast(stored.plan, stored.problem)
            _send_due(stored, compiled or resumed(stored, tester, device), confirm)
        return submission_of(stored, troubles)


def check_job_path(path: Path) -> None:
    """Refuse a path that cannot be written, or that holds anything but a sound job record."""
    check_output(path, JobRecord.noun(), lambda found: bool(JobRecord.read(found)))


def _new_record(
    path: Path, compiled: CompiledTester, options: RunOptions, confidence: float | None
) -> JobRecord:
    """A record with one job for all change points. Nothing is on disk until that is sent."""
    seed, blocks = checked_seed(options.seed), None
    plan = make_plan(compiled, options.change_points, confidence, seed)
    plan = with_forecast(plan, compiled)
    if not (rehearsal := is_rehearsal(compiled.device)):
        options.warn_of_unused_seed(plan)
        template = compiled.template
        blocks = [stored_instructions(block, template.empty) for block in template.blocks]
    return JobRecord(
        path=path,
        problem=compiled.tester.problem,
        plan=plan,
        shots=options.shots,
        seed=seed if rehearsal else None,
        confidence=confidence,
        jobs=[new_job(plan.change_points)],
        blocks=blocks,
    )


def _catch_up(record: JobRecord, service: Service, fetch: bool) -> dict[str, str]:
    """Adopt the jobs that arrived though their ids were never recorded."""
    for index, job in enumerate(record.jobs):
        if job.state == SENDING:
            record.update(index, service.settled(job))
    return refresh(record, service) if fetch else {}


def _send_due(record: JobRecord, compiled: CompiledSkeleton, confirm: Confirm | None) -> None:
    """Every check and the question come before the first job."""
    device, shots, size = compiled.device, record.shots, Size.of_tester(compiled)
    record.jobs = [share for job in record.jobs for share in _within_limits(job, size, shots)]
    due = {index: job for index, job in enumerate(record.jobs) if job.state in DUE}
    points = [point for job in due.values() for point in job.change_points]
    check_sendable(device, map(compiled.circuit, points), shots)
    require_same_pause(record.jobs, device)
    lines = _summary(record.plan, size, shots, len(points), len(due))
    require_consent(confirm, lines, size.seconds * shots * len(points), len(due))
    for index, job in with_progress(due.items(), len(due), "Submitting"):
        if is_rehearsal(device):
            counts = list(sample(compiled, job.change_points, shots, checked_seed(record.seed)))
            record.update(index, replace(job, state=DONE, sent=timestamp()), counts)
        else:
            circuits = [compiled.circuit(point) for point in job.change_points]
            send(device, circuits, shots, job, partial(record.update, index))


def _within_limits(job: Job, size: Size, shots: int) -> list[Job]:
    """A job that is due, cut up if it is too large, as one of an earlier release may be too."""
    shares = size.split(job.change_points, shots) if job.state in DUE else []
    return [new_job(share) for share in shares] if len(shares) > 1 else [job]


def _summary(plan: Plan, size: Size, shots: int, circuits: int, jobs: int) -> list[str]:
    layout = plan.request.qubits
    where = "" if layout is None else f", qubits {', '.join(map(str, layout))}"
    return [
        f"{plan.tester} tester on {plan.backend}{where}",
        f"{counted(circuits, 'circuit')} × {counted(shots, 'shot')} = "
        f"{counted(circuits * shots, 'execution')}, in {counted(jobs, 'job')}",
        f"Each circuit: up to {counted(size.operations, 'operation')}",
        *forecast_lines(plan),
    ]
