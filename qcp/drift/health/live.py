"""A round as a job on an IBM device. The log holds the job that is under way, and its design."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from typing import Any

from qiskit import QuantumCircuit
from qiskit.primitives import BitArray

from qcp.common.messages import note
from qcp.common.text import counted
from qcp.devices.device import Device
from qcp.devices.ibm import refresh_calibration
from qcp.devices.job_limits import Size, duration
from qcp.devices.service_rules import check_sendable, pause_seconds, sampler_option, takes_pause
from qcp.drift.health.design.chip import read_chip, remade
from qcp.drift.health.design.circuits import round_circuits
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.designs import adopt, design_of
from qcp.drift.health.findings import HealthEvent
from qcp.drift.health.rounds import add_measured_round
from qcp.drift.health.store import Store
from qcp.errors import InputError
from qcp.jobs.job_record import Job
from qcp.jobs.service import JOB_OVERHEAD_SECONDS, Confirm, is_rehearsal, require_consent
from qcp.jobs.waiting import JobRunner
from qcp.records.lock import locked
from qcp.shots.read import read_circuits
from qcp.shots.shots import ShotOptions

_HOURS_A_MONTH = 30 * 24


@dataclass
class LiveRound:
    """One call of `HealthLog.run`.

    Attributes:
        design: The log's present one. It follows the calibration that is fetched before sending.
        events: Those of the round, once its job has given shots.
    """

    store: Store
    design: RoundDesign
    device: Device
    events: list[HealthEvent] | None = None

    def run(self, shots: int, max_seconds: float, confirm: Confirm | None, give_up: bool) -> None:
        """Fetch the job that is under way. If that gives no round, send one and wait for it."""
        backend = self.device.backend
        if backend is None or is_rehearsal(self.device):
            raise InputError(f"backend: {self.device.name} is simulated, so rehearse on it instead")
        if self.store.path is None:
            raise InputError("log: a job on a device needs a file (--log), so that it is not lost")
        with locked(self.store.path):
            with self.store.opened() as tables:
                tables.require_kind(rehearsed=False)
                waiting, earlier = tables.setting("job"), tables.setting("last_job")
            job = None if waiting is None else Job(**waiting)
            runner = JobRunner(self.device, job, self._save, self._close)
            runner.resume(give_up=give_up)
            if self.events is not None:
                return
            refresh_calibration(backend)
            chip = read_chip(backend, self.design.chip.name, self.design.qubits)
            self.design = remade(self.design, chip=chip)
            adopt(self.store, self.design)
            circuits = round_circuits(self.design, chip.bare_target())
            with self._pause_after(None if earlier is None else Job(**earlier).rep_delay):
                self._approve(circuits, shots, max_seconds, confirm)
                with self.store.opened(write=True) as tables:
                    tables.keep(job_design=self.design.model_dump())
                runner.run(circuits, shots)

    @contextmanager
    def _pause_after(self, earlier: float | None) -> Iterator[None]:
        """Set the pause between shots, given the `rep_delay` of the last round.

        The pause decides how well the qubits are prepared, which counts as readout. A calibration
        is taken at the device's default, so a log that is judged against it follows a new default.
        A baseline was taken at the earlier pause, so such a log keeps that while it can.
        """
        pause = pause_seconds(self.device)
        if earlier is None or earlier == pause:
            yield
            return
        is_default = sampler_option(self.device, "execution.rep_delay") is None
        if not (self.design.baseline and is_default and takes_pause(self.device, earlier)):
            note(
                f"the rep_delay changes from {earlier:g} s to {pause:g} s with this round, which "
                "may move the readout error of every qubit"
            )
            yield
            return
        sampler: Any = self.device.runner
        unset, sampler.options.execution.rep_delay = sampler.options.execution.rep_delay, earlier
        try:
            yield
        finally:
            sampler.options.execution.rep_delay = unset

    def _approve(
        self,
        circuits: list[QuantumCircuit],
        shots: int,
        max_seconds: float,
        confirm: Confirm | None,
    ) -> None:
        """Refuse a job that is too large, too dear, unfit for the device, or not confirmed."""
        sizes = [Size.of(self.device, [circuit]) for circuit in circuits]
        if (most := min(size.executions for size in sizes) // len(circuits)) < shots:
            raise InputError(f"shots: a round is one job, which takes at most {most:,}")
        seconds_a_shot = sum(size.seconds for size in sizes)
        cost = JOB_OVERHEAD_SECONDS + shots * seconds_a_shot
        if cost > max_seconds:
            affordable = int((max_seconds - JOB_OVERHEAD_SECONDS) / seconds_a_shot)
            fewer = f", or take at most {counted(affordable, 'shot')}" if affordable > 0 else ""
            raise InputError(
                f"max_seconds: a round on {self.device.name} would use about {duration(cost)} of "
                f"device time, above the cap of {max_seconds:g} s, so nothing was sent; raise the "
                f"cap with --max-seconds{fewer}"
            )
        check_sendable(self.device, circuits, shots)
        lines = [
            f"A round on {counted(len(self.design.chip.qubits), 'qubit')} of {self.device.name}: "
            f"{counted(len(circuits), 'circuit')} × {counted(shots, 'shot')}",
            f"One every hour would use about {duration(_HOURS_A_MONTH * cost)} in 30 days",
        ]
        require_consent(confirm, lines, shots * seconds_a_shot, 1)

    def _save(self, job: Job) -> None:
        with self.store.opened(write=True) as tables:
            tables.keep(job=asdict(job))

    def _close(self, job: Job, results: list[BitArray] | None) -> None:
        """Store what a job that has ended gave, and forget the job in the same transaction."""
        with self.store.opened(write=True) as tables:
            if results is None:
                tables.keep(job=None)
                return
            # The service's clock may be behind that of whoever added the last round.
            time = None if job.finished is None else max(job.finished, tables.last().time or "")
            sent = tables.setting("job_design")
        self.events = add_measured_round(
            self.store,
            self.design,
            None if sent is None else design_of(sent),
            read_circuits(results, ShotOptions()),
            time,
            job=None,
            last_job=asdict(job),
        )
