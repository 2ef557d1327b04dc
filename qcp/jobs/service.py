"""The calls to IBM's service. Its client raises many unrelated types, which stop here.

To lose no job and pay for none twice, keep a `Job` on disk: `send` it if it is unsent, ask whether
it has `settled` if it was being sent, and store what is `fetched` together with its new state.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC
from typing import Any, TypeVar

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qcp.common.messages import shortened, shown
from qcp.common.text import counted, printable
from qcp.devices.device import Device
from qcp.devices.ibm import is_from_runtime, real_backend, runtime
from qcp.devices.job_limits import duration
from qcp.devices.service_rules import pause_seconds
from qcp.errors import InputError
from qcp.jobs.job_record import DONE, FAILED, QUEUED, RUNNING, SENDING, Job
from qcp.records.document import timestamp

# What the service charges for a job besides its shots, by IBM's guide to workload usage.
JOB_OVERHEAD_SECONDS = 2.0
# A request that was on its way when its sender died gets this long to show up in a search.
SETTLE_SECONDS = 15.0
_MESSAGE_WIDTH = 400

_Read = TypeVar("_Read")
Confirm = Callable[[str], bool]


class LostJobError(InputError):
    """The service answered that it has no such job."""


class Service:
    """An account at the service.

    Args:
        client: A `QiskitRuntimeService`.
        instance: The instance whose jobs to search, if not the client's active one.
    """

    def __init__(self, client: Any, instance: str | None = None) -> None:
        self._client, self._instance = client, instance

    @classmethod
    def behind(cls, backend: Any) -> "Service":
        # Jobs go to the backend's instance, which has no public name.
        return cls(backend.service, getattr(backend, "_instance", None))

    @classmethod
    def saved(cls, device: str) -> "Service":
        """The saved account, at the instance that has the device unless that has been retired."""
        with suppress(InputError):
            return cls.behind(real_backend(device))
        client = runtime().QiskitRuntimeService
        with _asking("IBM's service could not be reached with the saved account"):
            return cls(client())

    def found(self, job: Job) -> Job:
        """A job that was being sent, with its id if it did arrive."""
        with _asking(f"the search for the job tagged {job.tag} failed"):
            matches = self._client.jobs(job_tags=[job.tag], instance=self._instance)
        return replace(job, state=QUEUED, id=matches[0].job_id()) if matches else job

    def settled(self, job: Job) -> Job:
        """As `found`, but sure enough that a job which is still "sending" may be sent again."""
        if (found := self.found(job)).state != SENDING:
            return found
        time.sleep(SETTLE_SECONDS)
        return self.found(job)

    def fetched(
        self, job: Job, read: Callable[[list[BitArray]], _Read]
    ) -> tuple[Job, _Read | None]:
        """A job in its present state, and its result if it is done. This never waits.

        Args:
            job: One that is queued or running.
            read: Is given the shots of each circuit, in the order in which they were taken.
        """
        with _asking("could not be fetched"):
            remote = self._client.job(job.id)
            status = remote.status()
            if status == "ERROR":
                return failed(job, remote.error_message() or "no reason was given"), None
            if status == "CANCELLED":
                # The client keeps the reason for a cancellation, under no public name.
                reason = getattr(remote, "_reason", None)
                return failed(job, f"cancelled: {reason}" if reason else "cancelled"), None
            if status != "DONE":
                return replace(job, state=RUNNING if status == "RUNNING" else QUEUED), None
            # A stored record may name a private or kerneled job, which no attempt can recover.
            if (result := remote.result()) is None and remote.private:
                return failed(job, "its result was private, and has been read and deleted"), None
            if result is None:
                raise InputError("the service has no result for it")
            shots = [pub.data.c for pub in result]
            if not all(isinstance(bits, BitArray) for bits in shots):
                return failed(job, "its result holds IQ points, and no bits"), None
            started, finished = _clock_times(result.metadata)
            return replace(job, state=DONE, started=started, finished=finished), read(shots)

    def given_up(self, job: Job) -> Job:
        """A waiting job as failed. It is cancelled, so that it is not paid for later."""
        try:
            with _asking("could not be cancelled"):
                self._client.job(job.id).cancel()
        except InputError as error:
            return failed(job, f"given up; it {error}")
        return failed(job, "given up, and cancelled")


def is_rehearsal(device: Device) -> bool:
    """Whether jobs run here. Anything else has to be IBM's, whose jobs can be fetched by id."""
    if device.runner is None:
        return True
    if is_from_runtime(device.backend, "IBMBackend") and hasattr(device.runner, "options"):
        return False
    raise InputError(
        f"backend: qcp queues jobs only on IBM's devices, and rehearses on Aer or a fake "
        f"device; for this {type(device.runner).__name__} use run, or export"
    )


def require_consent(confirm: Confirm | None, lines: list[str], seconds: float, jobs: int) -> None:
    """Show what a person should know before paying, with the device time if it is known.

    `seconds` is the time of the shots in all of the `jobs`.
    """
    if confirm is None:
        return
    if not callable(confirm):
        raise InputError(f"confirm: expected a function or None, got {shown(confirm)}")
    overhead = JOB_OVERHEAD_SECONDS * jobs
    cost = (
        f"Device time: about {duration(seconds + overhead)}, of which the service takes "
        f"{duration(overhead)} to set up {counted(jobs, 'job')}"
    )
    if not confirm("\n".join(map(printable, [*lines, cost] if seconds else lines))):
        raise InputError("nothing was submitted, as it was not confirmed")


def require_same_pause(earlier: Iterable[Job], device: Device) -> None:
    """The pause between shots sets how well qubits reset, so a change would look like drift."""
    pause = pause_seconds(device)
    for job in earlier:
        if job.rep_delay is not None and job.state != FAILED and job.rep_delay != pause:
            raise InputError(
                f"backend: the earlier jobs ran with a rep_delay of {job.rep_delay:g} s, and this "
                f"one would have {pause:g} s, so their shots could not be compared; give a Sampler "
                f"whose execution.rep_delay is {job.rep_delay:g}, or begin a new file"
            )


def send(
    device: Device,
    circuits: Sequence[QuantumCircuit],
    shots: int,
    job: Job,
    save: Callable[[Job], object],
) -> Job:
    """Queue one job through the device's runtime sampler, whose own options and tags are kept.

    `save` puts the job on disk: with its tag before the service can know it, then with its id.
    """
    save(job := replace(job, state=SENDING, sent=timestamp(), rep_delay=pause_seconds(device)))
    sampler: Any = device.runner
    environment = sampler.options.environment
    own = environment.job_tags
    environment.job_tags = [*(own or ()), job.tag]
    try:
        advice = "; run the same command again, which first checks whether it arrived"
        with _asking("a job was not accepted, or the answer was lost", advice):
            name = str(sampler.run(circuits, shots=shots).job_id())
    finally:
        environment.job_tags = own
    save(job := replace(job, state=QUEUED, id=name))
    return job


def failed(job: Job, reason: str) -> Job:
    return replace(job, state=FAILED, error=shortened(reason, _MESSAGE_WIDTH))


def _clock_times(metadata: dict[str, Any]) -> tuple[str | None, str | None]:
    """When the first shot began and the last one ended, as either of IBM's samplers states it."""
    spans = getattr(metadata.get("executor"), "chunk_timing", None)
    spans = spans or metadata.get("execution", {}).get("execution_spans")
    if not spans:
        return None, None
    ends = min(span.start for span in spans), max(span.stop for span in spans)
    first, last = (end.replace(tzinfo=end.tzinfo or UTC).isoformat() for end in ends)
    return first, last


@contextmanager
def _asking(what: str, advice: str = "") -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if is_from_runtime(error, "RuntimeJobNotFound"):
            raise LostJobError(
                f"{what}, as the service has no such job: it was deleted, or belongs to another "
                "account"
            ) from error
        reason = shortened(str(error) or type(error).__name__, _MESSAGE_WIDTH)
        raise InputError(f"{what} ({reason}){advice}") from error
