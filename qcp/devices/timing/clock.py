"""The durations, errors and lifetimes that a calibration states for the qubits in use."""

import math
from collections.abc import Sequence
from functools import cache
from numbers import Real
from statistics import median

from qiskit.circuit import CircuitInstruction, Delay
from qiskit.transpiler import InstructionProperties, Target
from qiskit.utils import apply_prefix

# The tick of a device that states durations but no sample time.
_NANOSECOND = 1e-9


def states_durations(target: Target) -> bool:
    """Whether a circuit on this device can be scheduled, and can say so with delays."""
    entries = (entry for gate in target.values() for entry in gate.values() if entry)
    return "delay" in target and any(entry.duration for entry in entries)


def lifetimes(target: Target, qubit: int) -> tuple[float, float]:
    """T1 and T2 in seconds, infinite where unknown. As in Aer, T2 is at most 2 T1."""
    known = target.qubit_properties or []
    stated = known[qubit] if qubit < len(known) else None
    t1, t2 = (getattr(stated, name, None) or math.inf for name in ("t1", "t2"))
    return t1, min(t2, 2 * t1)


class Clock:
    """Counts time in whole ticks, for a circuit whose qubit i is the device's `qubits[i]`.

    Without `qubits`, every operation takes its median duration on the device.

    Attributes:
        tick: The length of a tick in seconds.
        grid: Pulses and measurements start at multiples of this many ticks.
        shortest: The fewest ticks that an instruction sent to the device may last.
    """

    def __init__(self, target: Target, qubits: Sequence[int] | None = None) -> None:
        self._target, self._qubits = target, qubits
        self.tick: float = target.dt or _NANOSECOND
        self.grid: int = math.lcm(target.pulse_alignment, target.acquire_alignment)
        self.shortest: int = target.min_length
        self._gate_ticks, self._typical = cache(self._look_up), cache(self._median_seconds)

    def ticks(self, part: CircuitInstruction, qubits: tuple[int, ...]) -> int:
        """How long an instruction lasts. What has no stated length takes no time."""
        if part.name == "delay":
            return round(self.seconds(part.operation) / self.tick)
        return self._gate_ticks(part.name, qubits, part.is_standard_gate())

    def seconds(self, delay: Delay) -> float:
        if not isinstance(length := delay.duration, Real):
            return 0.0
        return float(length) * (self.tick if delay.unit == "dt" else apply_prefix(1.0, delay.unit))

    def delay(self, ticks: int) -> Delay:
        return Delay(ticks, "dt" if self._target.dt else "ns")

    def error(self, name: str, qubit: int) -> float:
        """The stated error of a one-qubit gate."""
        return getattr(self._entry(name, (qubit,)), "error", None) or 0.0

    def lifetimes(self, qubit: int) -> tuple[float, float]:
        return lifetimes(self._target, self._qubits[qubit] if self._qubits else qubit)

    def _entry(self, name: str, qubits: tuple[int, ...]) -> InstructionProperties | None:
        where = None if self._qubits is None else tuple(self._qubits[qubit] for qubit in qubits)
        return self._target.get(name, {}).get(where)

    def _look_up(self, name: str, qubits: tuple[int, ...], standard: bool) -> int:
        """The ticks of a gate. `standard` says whether it is one of Qiskit's standard gates."""
        seconds = getattr(self._entry(name, qubits), "duration", None)
        if seconds is None and name in self._target:
            seconds = self._typical(name)
        elif seconds is None and standard:
            # A gate that is not translated yet costs about one native gate of its width.
            natives = ("sx", "x", "u") if len(qubits) == 1 else ("cz", "cx", "ecr", "rzz")
            seconds = max(map(self._typical, natives))
        return round((seconds or 0) / self.tick)

    def _median_seconds(self, name: str) -> float:
        entries = self._target.get(name, {}).values()
        return median([entry.duration for entry in entries if entry and entry.duration] or [0.0])
