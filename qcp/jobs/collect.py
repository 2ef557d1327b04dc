"""Fetch what has finished of a submission."""

from contextlib import suppress
from functools import partial
from os import PathLike

from qiskit.primitives import BitArray

from qcp.common.files import as_path
from qcp.common.progress import activity
from qcp.common.text import counted
from qcp.decoding import Decoding
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.jobs.job_record import QUEUED, RUNNING, SENDING, Job, JobRecord
from qcp.jobs.service import Service
from qcp.jobs.submission import Submission, submission_of
from qcp.jobs.waiting import poll
from qcp.records.lock import locked
from qcp.records.raw_counts import tidy_counts


class _UnansweredError(InputError):
    """No waiting job could be fetched. Each shows its own reason."""


def collect(
    record: str | PathLike[str],
    *,
    wait: bool = False,
    give_up: bool = False,
    service: object = None,
) -> Submission:
    """Store the counts of the jobs that have finished, and report on all that are stored.

    It can be called again and again, and submits nothing. Once no job is waiting, it needs
    neither an account nor a network.

    Args:
        record: The file that `submit` wrote.
        wait: Whether to keep asking until no job is queued or running.
        give_up: Whether to cancel the jobs that are not done and mark them as failed, so that
            `submit` can send them again. This is the way out when a job has been deleted.
        service: A `QiskitRuntimeService`, if not that of the saved account.

    Returns:
        The state of each job, and the report on those that are done.

    Raises:
        InputError: If the file is no sound job record, another command holds it, or a job is
            waiting and there is no account. A job that cannot be fetched only shows its `error`.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = qcp.submit(tester, "aer", f"{folder}/jobs.json", shots=100, seed=1)
        ...     submission = qcp.collect(f"{folder}/jobs.json")
        >>> submission.complete, submission.report.observed.wrong
        (True, 0.0)
    """
    path = as_path(record, "record")
    stored = JobRecord.read(path)
    if not any(job.state in (SENDING, QUEUED, RUNNING) for job in stored.jobs):
        return submission_of(stored, {})
    account = Service.saved(stored.plan.backend) if service is None else Service(service)
    troubles: dict[str, str] = {}

    def is_over() -> bool:
        nonlocal stored, troubles
        with locked(path):
            stored = JobRecord.read(path)
            troubles = refresh(stored, account, give_up=give_up)
        waiting = {job.tag for job in stored.jobs if job.state in (QUEUED, RUNNING)}
        task.what = f"Waiting for {counted(len(waiting), 'job')}"
        if wait and waiting and waiting <= troubles.keys():
            raise _UnansweredError
        return not (wait and waiting)

    with activity("Asking the service") as task, suppress(_UnansweredError):
        poll(is_over, _UnansweredError)
    return submission_of(stored, troubles)


def refresh(record: JobRecord, service: Service, *, give_up: bool = False) -> dict[str, str]:
    """Bring a record up to date, job by job. Returns, by tag, why some could not be."""
    troubles = {}
    for index, job in enumerate(record.jobs):
        try:
            if job.state == SENDING:
                record.update(index, job := service.found(job))
            if job.state in (QUEUED, RUNNING):
                read = partial(_counts, job, record.plan.decoding)
                record.update(index, *service.fetched(job, read))
        except InputError as error:
            troubles[job.tag] = str(error)
        if give_up and record.jobs[index].state in (QUEUED, RUNNING):
            record.update(index, service.given_up(record.jobs[index]))
            troubles.pop(job.tag, None)
    return troubles


def _counts(job: Job, decoding: Decoding, shots: list[BitArray]) -> list[Counts]:
    counts = [tidy_counts(bits.get_counts(), decoding) for bits in shots]
    if len(counts) != len(job.change_points) or not all(counts):
        raise InputError("its result does not have counts for each of its circuits")
    return counts
