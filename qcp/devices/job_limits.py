"""How many circuits and shots fit in one of IBM's jobs. All that is sent there is split here."""

from collections.abc import Sequence
from dataclasses import dataclass

from qiskit import QuantumCircuit
from qiskit.exceptions import QiskitError

from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.ibm import MAX_EXECUTIONS, is_from_runtime
from qcp.devices.service_rules import check_sendable, pause_seconds, sampler_option
from qcp.errors import InputError

# The bits of a result have to fit in memory.
MAX_RECORDED_BITS = 1_000_000_000
# The service allows 26.8 million control instructions a qubit, and an operation takes several.
MAX_JOB_OPERATIONS = 1_000_000
# The control electronics hold this many one-bit broadcasts for a whole job.
MAX_JOB_BROADCASTS = 2400
# The service cancels a job after three hours. Our estimate is rough, so jobs aim at a third.
MAX_JOB_SECONDS = 3 * 3600
AIMED_SHARE = 1 / 3


@dataclass(frozen=True)
class Size:
    """What one shot of a circuit takes of each of the service's limits.

    Attributes:
        bits: The width of its record.
        operations: Its instructions, with those inside conditions.
        broadcasts: How many measured bits it feeds forward.
        seconds: The circuit and the pause after it, or 0 if the device states neither.
        allowed_seconds: The device time after which a job is cancelled.
    """

    bits: int
    operations: int
    broadcasts: int = 0
    seconds: float = 0.0
    allowed_seconds: float = MAX_JOB_SECONDS

    @classmethod
    def of(cls, device: Device, circuits: Sequence[QuantumCircuit]) -> "Size":
        """The largest of these circuits in each respect."""
        flat = [_unconditional(circuit) for circuit in circuits]
        on_ibm = any(is_from_runtime(device.backend, c) for c in ("IBMBackend", "FakeBackendV2"))
        own_limit = sampler_option(device, "max_execution_time") or sampler_option(
            device, "environment.max_execution_time"
        )
        return cls(
            bits=max(circuit.num_clbits for circuit in circuits),
            operations=max(map(len, flat)),
            broadcasts=max(map(broadcasts, circuits)) if on_ibm else 0,
            seconds=max(_seconds(device, circuit) for circuit in flat) + pause_seconds(device),
            allowed_seconds=min(own_limit or MAX_JOB_SECONDS, MAX_JOB_SECONDS),
        )

    @classmethod
    def of_tester(cls, compiled: CompiledSkeleton) -> "Size":
        # Every other circuit lies between these two in length.
        ends = [compiled.circuit(point) for point in (0, compiled.skeleton.steps)]
        return cls.of(compiled.device, ends)

    @property
    def executions(self) -> int:
        """The most shots in one job, summed over its circuits."""
        limits = [MAX_EXECUTIONS, MAX_RECORDED_BITS // self.bits]
        if self.seconds:
            limits.append(int(AIMED_SHARE * self.allowed_seconds / self.seconds))
        return max(1, min(limits))

    def circuits_a_job(self, shots: int) -> int:
        """The most circuits of this size that fit in one job, if each runs for `shots` shots.

        Raises:
            InputError: If the service would fail or cancel a job of a single circuit.
        """
        if self.broadcasts > MAX_JOB_BROADCASTS:
            raise InputError(
                f"steps: one circuit feeds {self.broadcasts:,} measured bits forward, and IBM's "
                f"devices take {MAX_JOB_BROADCASTS:,} in a job; choose fewer uses, or a tester "
                "without feed-forward"
            )
        if self.seconds * shots > self.allowed_seconds:
            raise InputError(
                f"shots: {shots:,} of one circuit would take about {duration(self.seconds * shots)}"
                f", and a job is cancelled after {duration(self.allowed_seconds)}; use at most "
                f"{self.executions:,}"
            )
        limits = [self.executions // shots, MAX_JOB_OPERATIONS // self.operations]
        if self.broadcasts:
            limits.append(MAX_JOB_BROADCASTS // self.broadcasts)
        return max(1, min(limits))

    def split(self, points: Sequence[int], shots: int) -> list[tuple[int, ...]]:
        """The change points of each job."""
        most = self.circuits_a_job(shots)
        return [tuple(points[start : start + most]) for start in range(0, len(points), most)]


def checked_shares(
    compiled: CompiledSkeleton, points: Sequence[int], shots: int
) -> list[tuple[int, ...]]:
    """The change points of each job for a sampler, once all of them are known to be acceptable.

    Only a real device, where every job queues, gets several circuits at once: simulators
    correlate the circuits of one job.
    """
    shares: list[tuple[int, ...]] = [(point,) for point in points]
    if is_from_runtime(compiled.device.backend, "IBMBackend"):
        shares = Size.of_tester(compiled).split(points, shots)
    check_sendable(compiled.device, map(compiled.circuit, points), shots, resumable=False)
    return shares


def broadcasts(circuit: QuantumCircuit) -> int:
    """How many readings a condition tests. Further tests of the same reading cost nothing."""
    count, sent = 0, set()
    for part in circuit.data:
        if part.is_control_flow():
            bit, _ = part.operation.condition
            if bit not in sent:
                count += 1
            sent.add(bit)
        else:
            sent.difference_update(part.clbits)
    return count


def duration(seconds: float) -> str:
    """In seconds up to two minutes, in minutes up to two hours, and then in hours."""
    if seconds < 2 * 60:
        return f"{seconds:.3g} s"
    if seconds < 2 * 3600:
        return f"{seconds / 60:.0f} min"
    return f"{round(seconds / 3600, 1):,g} hours"


def _unconditional(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with every conditional gate applied, which has a length."""
    if not circuit.has_control_flow_op():
        return circuit
    flat = circuit.copy_empty_like()
    for part in circuit.data:
        if part.is_control_flow():
            flat.compose(part.operation.blocks[0], part.qubits, part.clbits, inplace=True)
        else:
            flat.append(part, copy=False)
    return flat


def _seconds(device: Device, circuit: QuantumCircuit) -> float:
    """How long one shot of the circuit lasts, or 0 if the device does not state it."""
    try:
        return 0.0 if device.backend is None else circuit.estimate_duration(device.backend.target)
    except QiskitError:
        return 0.0
