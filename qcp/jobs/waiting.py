"""Waiting for the service: the one polling loop, and jobs that run one at a time."""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.devices.device import Device
from qcp.errors import InputError
from qcp.jobs.job_record import FAILED, SENDING, Job, new_job
from qcp.jobs.service import LostJobError, Service, failed, send

# The pause between two questions doubles from the first of these to the second.
FIRST_POLL_SECONDS, POLL_SECONDS = 1.0, 30.0
# This many questions in a row without an answer end a wait.
PATIENCE = 10


def poll(is_over: Callable[[], bool], no_answer: type[InputError] = InputError) -> None:
    """Ask until the answer is yes. The error `no_answer` is raised only if it persists."""
    pause, unanswered = FIRST_POLL_SECONDS, 0
    while True:
        try:
            if is_over():
                return
            unanswered = 0
        except no_answer:
            unanswered += 1
            if unanswered >= PATIENCE:
                raise
        pause = min(pause, POLL_SECONDS)
        time.sleep(pause)
        pause *= 2


@dataclass
class JobRunner:
    """Runs one job at a time, such that a kill loses none and pays for none twice.

    Its owner keeps the job that is under way on disk. Call `resume` first, and then `run`.

    Attributes:
        job: The job that is under way, if there is one.
        save: Puts that job on disk.
        close: Is given a job that has ended, and the shots of each circuit or None. It has to
            store them and remove the job that is under way in one write.
    """

    device: Device
    job: Job | None
    save: Callable[[Job], object]
    close: Callable[[Job, list[BitArray] | None], object]

    def resume(self, *, give_up: bool = False) -> None:
        """Wait for the job that an earlier call left under way, or with `give_up` cancel it."""
        service = Service.behind(self.device.backend)
        if self.job is not None and self.job.state == SENDING:
            self._keep(service.settled(self.job))
        # A job that never arrived keeps its tag, so that a late arrival is still found.
        if self.job is None or self.job.state == SENDING:
            return
        job, shots = self.job, None
        try:
            job, shots = service.fetched(job, list)
        except LostJobError as error:
            self._close(failed(job, f"it {error}"), None)
            note(f"job {job.id} {error}; its shots are left out")
            return
        except InputError:
            pass  # The wait below asks again.
        if not give_up:
            self._finish(service, job, shots)
            return
        # Shots that have been paid for are kept, unless it is they that cannot be read.
        with suppress(InputError):
            if shots is not None or job.state == FAILED:
                self._close(job, shots)
        if self.job is not None:
            self._close(service.given_up(job), None)

    def run(self, circuits: Sequence[QuantumCircuit], shots: int) -> None:
        """Send a job, and wait until it has ended. A failure is an `InputError`."""
        job = send(self.device, circuits, shots, self.job or new_job(), self._keep)
        self._finish(Service.behind(self.device.backend), job, None)

    def _finish(self, service: Service, job: Job, shots: list[BitArray] | None) -> None:
        def has_ended() -> bool:
            nonlocal job, shots
            if shots is None and job.state != FAILED:
                job, shots = service.fetched(job, list)
            return shots is not None or job.state == FAILED

        try:
            with activity(f"Waiting for job {job.id}"):
                poll(has_ended)
        except InputError as error:
            raise InputError(
                f"job {job.id} {error}; run this again to go on, or with --give-up to drop the job"
            ) from None
        self._close(job, shots)
        if shots is None:
            raise InputError(f"job {job.id} failed ({job.error}); run this again to send another")

    def _keep(self, job: Job) -> None:
        self.save(job)
        self.job = job

    def _close(self, job: Job, shots: list[BitArray] | None) -> None:
        self.close(job, shots)
        self.job = None
