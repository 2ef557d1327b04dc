"""Feeding a watch job after job, such that none is lost and none is paid for twice.

The watch's file holds the one job that is under way. The write that adds its shots removes it.
"""

import math
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from qiskit.primitives import BitArray

from qcp.common.numbers import whole_number
from qcp.common.text import counted
from qcp.devices.device import Device
from qcp.devices.job_limits import Size
from qcp.devices.service_rules import check_sendable
from qcp.drift.monitor.feeds.saving import require_measured
from qcp.drift.monitor.watch import Watch
from qcp.errors import InputError
from qcp.jobs.job_record import Job
from qcp.jobs.service import Confirm, require_consent, require_same_pause
from qcp.jobs.waiting import JobRunner
from qcp.shots.shots import Shots

JOB_SHOTS = 4096
# The ended jobs that are remembered, so that a saved watch stays small.
_MOST_JOBS = 1000


def run_jobs(
    watch: Watch,
    path: Path,
    shots: int,
    device: Device,
    job_shots: int,
    confirm: Confirm | None,
    give_up: bool = False,
) -> None:
    """Fetch the job that is under way, and send more until an alarm or until `shots` are read."""
    require_measured(watch)
    record = watch.record
    job_shots = whole_number(job_shots, "job_shots", 1)

    def save(job: Job) -> None:
        """Store the state of the job that is under way."""
        record.job = job
        watch.save(path)

    def close(job: Job, results: list[BitArray] | None) -> None:
        """Read the shots of a job that has ended, if it has any, and store both in one write."""
        if results is not None:
            if len(results) != 1 or not results[0].num_shots:
                raise InputError(
                    f"the result of job {job.id} does not hold the shots of one circuit"
                )
            _read(watch, job, results[0])
        record.job, record.jobs = None, [*record.jobs, job][-_MOST_JOBS:]
        watch.save(path)

    runner = JobRunner(device, record.job, save, close)
    runner.resume(give_up=give_up)
    if watch.alarm is not None or watch.shots >= shots:
        return

    require_same_pause(record.jobs, device)
    circuit = record.monitor.compiled(device).circuit(0)
    size, left = Size.of(device, [circuit]), shots - watch.shots
    job_shots = min(job_shots, size.executions, left)
    size.circuits_a_job(job_shots)  # Raises an error if not even one circuit fits in a job.
    check_sendable(device, [circuit], job_shots)
    jobs = math.ceil(left / job_shots)
    require_consent(confirm, _summary(watch, left, jobs), size.seconds * left, jobs)
    while watch.alarm is None and watch.shots < shots:
        runner.run([circuit], min(job_shots, shots - watch.shots))


def _read(watch: Watch, job: Job, result: BitArray) -> None:
    """Read a job's shots, which are taken to be evenly spaced between its clock times."""
    shots = Shots.from_bits(result.to_bool_array(order="little"))
    if job.started and job.finished:
        first, last = map(datetime.fromisoformat, (job.started, job.finished))
        times = [first + (last - first) * shot / len(shots) for shot in range(len(shots))]
        # Shots that have been paid for are not refused because a clock went backwards.
        with suppress(InputError):
            watch.update(shots, times)
            return
    watch.update(shots)


def _summary(watch: Watch, shots: int, jobs: int) -> list[str]:
    """What the user is asked to agree to."""
    monitor = watch.record.monitor
    return [
        f"Monitor on {monitor.backend}, qubits {', '.join(map(str, monitor.layout or ()))}",
        f"Up to {counted(shots, 'more shot')}, in {counted(jobs, 'job')} one "
        "after another; an alarm stops them",
    ]
