"""Simulated shots of a monitor's circuit, with a change at a chosen shot."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import is_real, whole_number
from qcp.common.progress import activity
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.devices.sample import checked_seed
from qcp.drift.monitor.design.hardware import burst_probabilities, checked_readout_error
from qcp.drift.monitor.detectors.response import key_bits, key_probabilities
from qcp.drift.monitor.feeds.saving import saving
from qcp.drift.monitor.specification import Specification
from qcp.drift.monitor.watch import Watch
from qcp.errors import InputError
from qcp.reading.convert import as_channel
from qcp.reading.families import recipe_at, varies
from qcp.shots.shots import Shots

# Shots at a time, so that memory does not grow with their number.
_BATCH_SHOTS = 1 << 16


@dataclass(frozen=True)
class Scenario:
    """What really happens, not yet checked. See `Monitor.simulate`. None means as designed."""

    change_point: int | None = None
    drift: float | None = None
    before: object = None
    after: object = None
    readout_error: float | None = None


class Rehearsal:
    """The distribution of a shot before and after the change, from Aer's runs of its circuit.

    Args:
        specification: The design.
        compiled: Its shot on the device.
        designed: The stated channels, before and after.
        scenario: The change, and whatever is not as stated.
        shots: The length of the whole run, which bounds the change point.
    """

    @activity("Simulating the shot")
    def __init__(
        self,
        specification: Specification,
        compiled: CompiledSkeleton,
        designed: tuple[object, object],
        scenario: Scenario,
        shots: int,
    ) -> None:
        before = designed[0] if scenario.before is None else scenario.before
        after = designed[1] if scenario.after is None else scenario.after
        like = compiled.designed[0]
        channels, self._change_point = [as_channel(before, "before", like)], shots
        if scenario.change_point is not None:
            self._change_point = whole_number(scenario.change_point, "change point", 0, shots)
            drift = checked_drift(scenario.drift, varies(after))
            channels.append(as_channel(recipe_at(after, drift), "after", like))
        elif scenario.drift is not None or scenario.after is not None:
            raise InputError("change point: give the number of shots before the change")
        error, gate = scenario.readout_error, specification.gate_circuit
        error = specification.readout_error if error is None else checked_readout_error(error)
        ones = (burst_probabilities(compiled, gate, channel, error) for channel in channels)
        # For each channel, the cumulative probabilities of the keys, among which a draw is placed.
        self._cumulative = [np.cumsum(key_probabilities(each))[:-1] for each in ones]

    def keys(self, start: int, stop: int, seed: int) -> Array:
        """The keys of the shots start..stop − 1. Each depends only on its number and the seed."""
        stream = np.random.PCG64(seed)
        stream.advance(start)
        draws = np.random.Generator(stream).random(stop - start)
        early, late = np.split(draws, [max(0, self._change_point - start)])
        before, after = self._cumulative[0], self._cumulative[-1]
        return np.append(before.searchsorted(early), after.searchsorted(late))


def rehearse(
    watch: Watch,
    path: Path | None,
    shots: int,
    device: Device,
    designed: tuple[object, object],
    scenario: Scenario,
    seed: int | None,
) -> None:
    """Feed a watch until it holds `shots`. One that was saved goes on with its own seed."""
    record = watch.record
    if record.seed is None and (watch.shots or record.job):
        raise InputError("this watch holds measured shots; give a rehearsal a file of its own")
    if seed is not None and record.seed is not None and seed != record.seed:
        raise InputError(f"seed: this watch goes on with its own, {record.seed}; leave it out")
    specification = record.monitor
    rehearsal = Rehearsal(specification, specification.compiled(device), designed, scenario, shots)
    record.seed = checked_seed(record.seed if seed is None else seed)
    with saving(watch, path) as save, activity("Rehearsing", shots) as task:
        while (start := watch.shots) < shots:
            keys = rehearsal.keys(start, min(shots, start + _BATCH_SHOTS), record.seed)
            watch.update(Shots.from_bits(key_bits(len(specification.bursts))[keys]))
            task.done = watch.shots
            save()


def checked_drift(drift: object, needed: bool) -> float:
    """The drift x, which is `needed` if `after` holds x. That of a known `after` is 1."""
    if not needed and drift is not None:
        raise InputError("after does not depend on x, so its change takes no drift")
    if needed and not is_real(drift):
        raise InputError(f"expected the drift x after the change, such as 0.02, got {shown(drift)}")
    return float(drift) if is_real(drift) else 1.0
