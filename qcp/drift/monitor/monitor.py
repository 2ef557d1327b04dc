"""A designed monitor: its circuit, its forecast, its rehearsals, and its runs on a device."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.circuit import Operation, QuantumCircuit
from qiskit.quantum_info import Operator

from qcp.common.files import as_path
from qcp.common.numbers import whole_number
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.sample import MAX_SHOTS, checked_seed
from qcp.drift.monitor.detectors.forecast import mean_delay
from qcp.drift.monitor.detectors.response import LEARNING_SHOTS
from qcp.drift.monitor.feeds.live import JOB_SHOTS, run_jobs
from qcp.drift.monitor.feeds.rehearsal import Rehearsal, Scenario, checked_drift, rehearse
from qcp.drift.monitor.record import WatchRecord, check_watch_path
from qcp.drift.monitor.specification import OTHER_CHANNELS, Specification
from qcp.drift.monitor.watch import Watch, load_watch, require_same
from qcp.drift.monitor.wording import forecast_lines, heading_lines
from qcp.errors import InputError
from qcp.gates.uses import distinct_uses
from qcp.jobs.service import Confirm, is_rehearsal
from qcp.records.lock import locked

# A response is stored with six decimals.
_SAME_TABLE = 2e-6


class Monitor:
    """One shot, to be run again and again, and the detector that reads it. See `monitor`.

    It prints as its bursts and the delays to expect.

    Attributes:
        lengths: The number of uses in each burst. Burst b writes bit b of a key.
        qubits: The physical qubits of the gate, or None if the backend has none.

    Example:
        >>> import qcp
        >>> qcp.monitor("id", "x", readout_error=0.01).lengths
        (1, 1, 1, 1)
    """

    def __init__(
        self,
        specification: Specification,
        device: Device,
        channels: tuple[object, object],
        unstated: Sequence[str],
    ) -> None:
        self.specification, self._device = specification, device
        # `channels` are before and after as the user gave them, and `unstated` names the arguments
        # that were left to their defaults.
        self._channels, self._unstated = channels, unstated
        self.lengths, self.qubits = tuple(specification.response.lengths), specification.layout

    def __repr__(self) -> str:
        content = self.to_dict()
        return "\n".join([*heading_lines(content), *forecast_lines(content)])

    def to_dict(self) -> dict[str, Any]:
        """The design and its forecast as plain data.

        Returns:
            The object that `qcp monitor --json` prints under `monitor`.

        Example:
            >>> import qcp
            >>> qcp.monitor("id", "x").to_dict()["bursts"][0]
            {'length': 1, 'between': [], 'qubit': 0}
        """
        return self.specification.summary() | self.specification.forecast

    def circuit(self, use: Operation | QuantumCircuit | None = None) -> QuantumCircuit:
        """One shot: in plain gates, or in the backend's own gates and on its qubits.

        Args:
            use: Your own gate or circuit for every slot, which may be opaque. By default the
                gate of `before` without its noise. Barriers keep it from being optimised.

        Returns:
            A circuit with the classical register `c`, which has a bit for each burst.

        Raises:
            InputError: If `use` has another number of qubits, or has classical bits.

        Example:
            >>> import qcp
            >>> from qiskit.circuit import Gate
            >>> watched = qcp.monitor("id", "x", readout_error=0.01)
            >>> watched.circuit(Gate("mine", 1, [])).count_ops()["mine"]
            4
        """
        own = self.specification.gate_circuit if use is None else use
        compiled, count = self._compiled, sum(self.lengths)
        if compiled.patch is not None:
            return compiled.circuit(uses=[own] * count)
        # With nothing to translate to, the gate goes in as it is.
        (content,), _ = distinct_uses(compiled.skeleton, compiled.actual, None, [own] * count)
        assert isinstance(content, QuantumCircuit)
        circuit = compiled.template.fill([compiled.template.place(content)] * count)
        circuit.global_phase = count * content.global_phase
        return circuit

    def start(self) -> Watch:
        """Begin to watch.

        Returns:
            A detector that has read no shot yet.

        Example:
            >>> import qcp
            >>> qcp.monitor("id", "x").start().shots
            0
        """
        return Watch(WatchRecord.fresh(self.specification), self._device)

    def delay(self, drift: float | None = None, change_point: int = LEARNING_SHOTS) -> float | None:
        """The delay to expect on the stated device, to within a few percent.

        Args:
            drift: The x after the change. Leave it out for a known `after`.
            change_point: The shots before it. Without a tolerance, more shorten the delay.

        Returns:
            The mean number of changed shots up to and including that of the alarm, or None if
            the change may go unseen for 20,000 shots.

        Raises:
            InputError: For a drift outside those that the monitor was designed for.

        Example:
            >>> import qcp
            >>> round(qcp.monitor("id", "x", readout_error=0.01).delay())
            3
        """
        specification = self.specification
        x = checked_drift(drift, specification.response.drift_range is not None)
        low, high = specification.response.drifts[[0, -1]]
        if not low <= x <= high:
            raise InputError(f"drift: the design covers {low:g} to {high:g}, not {x:g}")
        point = whole_number(change_point, "change point", 0, 2**60)
        return mean_delay(specification.response, specification.bets, x, point)

    def simulate(
        self,
        shots: int,
        change_point: int | None = None,
        drift: float | None = None,
        seed: int | None = None,
        *,
        actual_before: object = None,
        actual_after: object = None,
        actual_readout_error: float | None = None,
    ) -> list[str]:
        """Rehearse: run the circuit on Aer, with the backend's noise, and any change at one shot.

        Args:
            shots: How many to return.
            change_point: The shots before the change. By default there is none.
            drift: The x after the change. Leave it out for a known `after`.
            seed: Makes the shots repeatable.
            actual_before: A channel that the device applies in place of `before`.
            actual_after: Likewise for `after`. It may hold `{x}` too.
            actual_readout_error: Likewise for `readout_error`.

        Returns:
            The keys in time order, for `Watch.update`.

        Raises:
            InputError: For a drift without a change point, or one that gives no channel.

        Example:
            >>> import qcp
            >>> qcp.monitor("id", "x").simulate(3, change_point=2)
            ['0000', '0000', '1111']
        """
        count = whole_number(shots, "shots", 1, MAX_SHOTS)
        scenario = Scenario(change_point, drift, actual_before, actual_after, actual_readout_error)
        rehearsal = Rehearsal(self.specification, self._compiled, self._channels, scenario, count)
        keys = rehearsal.keys(0, count, checked_seed(seed))
        width = len(self.lengths)
        # Each possible key is spelt once, and the shots look their text up.
        return np.array([f"{key:0{width}b}" for key in range(2**width)], object)[keys].tolist()

    def run(
        self,
        state: str | PathLike[str],
        shots: int,
        job_shots: int = JOB_SHOTS,
        *,
        confirm: Confirm | None = None,
        give_up: bool = False,
    ) -> Watch:
        """Run job after job on an IBM device, until an alarm or until `shots` have been read.

        It is safe to kill: the same call goes on where it stopped, with the circuit that the
        file holds, and no job is lost or paid for twice.

        Args:
            state: The file of the watch, which is saved around every job.
            shots: The most shots that the watch is to hold, those of earlier calls included.
            job_shots: The shots in one job. An alarm is seen only when its job is done.
            confirm: Is given the size of what would be sent, in words, and says whether to send
                it. Without it, jobs are sent and paid for with no question.
            give_up: Cancel the job that an earlier call left under way, and go on without it.

        Returns:
            The watch. On Aer or a fake device it has read a rehearsal with no change.

        Raises:
            InputError: If the file belongs to another monitor or is in use, or a job fails or is
                not confirmed.

        Example:
            >>> import qcp, tempfile
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     qcp.monitor("id", "x").run(f"{folder}/watch.json", shots=1500).shots
            1500
        """
        count, device = whole_number(shots, "shots", 1), self._device
        with locked(path := as_path(state, "state")):
            check_watch_path(path)
            watch = self._resumed(path) if path.exists() else self.start()
            if is_rehearsal(device):
                rehearse(watch, path, count, device, self._channels, Scenario(), None)
            else:
                run_jobs(watch, path, count, device, job_shots, confirm, give_up)
        return watch

    def _resumed(self, path: Path) -> Watch:
        """The watch in that file, provided that it was made for the same request and channels."""
        # The calibration may favour other qubits and limits by now, but a watch keeps its own.
        own, watch = self.specification, load_watch(path)
        require_same(watch, path, own.request | dict.fromkeys(self._unstated))
        saved = watch.record.monitor
        saved.require_channels(own.fingerprint or [])
        if saved.fingerprint is None and not _same_gate_and_readings(saved, own):
            raise InputError(OTHER_CHANNELS)
        return watch

    @cached_property
    def _compiled(self) -> CompiledSkeleton:
        """The shot, laid out on the device that this monitor was designed for."""
        return self.specification.compiled(self._device)


def _same_gate_and_readings(saved: Specification, own: Specification) -> bool:
    """All that can be compared with a watch of version 1, which has no fingerprint."""
    old, new = saved.response.probabilities, own.response.probabilities
    same_readings = old.shape == new.shape and np.allclose(old, new, atol=_SAME_TABLE)
    same_gate = Operator(saved.gate_circuit).equiv(Operator(own.gate_circuit))
    # On physical qubits the readings move with the calibration, so they prove nothing.
    return same_gate and (same_readings or own.layout is not None)
