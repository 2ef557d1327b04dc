"""A round as a job on an IBM device. The log holds the job that is under way."""

from dataclasses import asdict

from qiskit.primitives import BitArray

from qcp.common.text import counted
from qcp.devices.device import Device
from qcp.devices.job_limits import Size
from qcp.devices.service_rules import check_sendable
from qcp.drift.health.design.circuits import round_circuits
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.findings import HealthEvent
from qcp.drift.health.rounds import add_round, read_round
from qcp.drift.health.store import Store
from qcp.drift.shots.shots import ShotOptions
from qcp.errors import InputError
from qcp.jobs.job_record import Job
from qcp.jobs.service import Confirm, is_rehearsal, require_consent, require_same_pause
from qcp.jobs.waiting import JobRunner
from qcp.records.atomic import locked


def run_round(
    store: Store,
    design: RoundDesign,
    device: Device,
    shots: int,
    confirm: Confirm | None,
    give_up: bool,
) -> list[HealthEvent]:
    if device.backend is None or is_rehearsal(device):
        raise InputError(f"backend: {device.name} is simulated, so rehearse on it instead")
    if store.path is None:
        raise InputError("log: a job on a device needs a file (--log), so that it is not lost")
    rounds: list[list[HealthEvent]] = []

    def save(job: Job) -> None:
        with store.opened(write=True) as tables:
            tables.keep(job=asdict(job))

    def close(job: Job, results: list[BitArray] | None) -> None:
        with store.opened(write=True) as tables:
            if results is None:
                tables.keep(job=None)
                return
            # The service's clock may be behind that of whoever added the last round.
            time = job.finished and max(job.finished, tables.last()[1] or "")
        bits, _ = read_round(design, results, ShotOptions())
        rounds.append(add_round(store, design, bits, time, job=None, last_job=asdict(job)))

    with locked(store.path):
        with store.opened() as tables:
            tables.require_kind(rehearsed=False)
            waiting, earlier = tables.setting("job"), tables.setting("last_job")
        runner = JobRunner(device, waiting and Job(**waiting), save, close)
        runner.resume(give_up=give_up)
        if not rounds:
            circuits = round_circuits(design, device.backend.target)
            sizes = [Size.of(device, [circuit]) for circuit in circuits]
            if (most := min(size.executions for size in sizes) // len(circuits)) < shots:
                raise InputError(f"shots: a round is one job, which takes at most {most:,}")
            require_same_pause([Job(**earlier)] if earlier else [], device)
            check_sendable(device, circuits, shots)
            lines = [
                f"A round on {counted(len(design.chip.qubits), 'qubit')} of {device.name}: "
                f"{counted(len(circuits), 'circuit')} × {counted(shots, 'shot')}"
            ]
            require_consent(confirm, lines, shots * sum(size.seconds for size in sizes), 1)
            runner.run(circuits, shots)
    return rounds[0]
