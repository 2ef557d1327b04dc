"""The log of a chip's health: rounds go in, and events and readings come out."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from qiskit.transpiler import Target

from qcp.common.files import as_path
from qcp.common.messages import about, shown
from qcp.common.numbers import is_real, whole_number
from qcp.common.progress import with_progress
from qcp.common.text import counted, printable
from qcp.devices.device import Device
from qcp.devices.sample import checked_seed
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.designs import require_same_request, unmeasured
from qcp.drift.health.findings import HealthEvent, HealthHistory, HealthReading, Reason, site_name
from qcp.drift.health.live import LiveRound
from qcp.drift.health.manifest import MANIFEST_NAME, RoundManifest
from qcp.drift.health.parts import (
    FREQUENCY,
    NOT_WATCHED,
    OUT,
    READOUT,
    STATES,
    UNKNOWN,
    Part,
    Site,
)
from qcp.drift.health.rehearsal.faults import (
    WEEK_HOURS,
    WEEK_ROUNDS,
    Fault,
    read_fault,
    week_faults,
)
from qcp.drift.health.rehearsal.simulation import rehearsed_bits
from qcp.drift.health.rounds import add_measured_round, add_rehearsed_round, check_length
from qcp.drift.health.store import LastRound, Store
from qcp.drift.health.target import measured_target
from qcp.errors import InputError
from qcp.jobs.service import Confirm
from qcp.shots.layout import ShotLayout, merged_layout
from qcp.shots.read import read_circuits
from qcp.shots.shots import ShotOptions

SHOTS = 1000
# The cap on a round's device time. The default round stays below it on a device with `reset`.
MAX_SECONDS = 10.0
# In a round of this many shots, shot noise does not hide a signal.
_ENOUGH_SHOTS = 500
# A qubit is lost if its readout error has grown by the first, and by the second over √shots,
# which is four standard errors.
_LOST_ERROR, _LOST_MARGIN = 0.25, 1.5


class HealthLog:
    """The rounds of one chip, from `Health.start`. It prints as a count of the parts by state.

    Attributes:
        backend: The name of the device.
        qubits: Those that are watched, with the `pairs` among them.
        tolerances: As given to `health`, like `false_alarm` and `baseline`.
        layout: How the shots of this object's last `update` were read, or None before one.

    Example:
        >>> import qcp
        >>> log = qcp.health("fake_manila", qubits=[0, 1]).start()
        >>> events = log.rehearse(faults=["frequency:1=-30e3"], seed=1)
        >>> [(event.parameter, event.qubits, event.state) for event in events]
        [('frequency', (1,), 'out')]
        >>> round(log.status()["frequency", (1,)].value, -4)
        -30000.0
    """

    def __init__(self, design: RoundDesign, store: Store, device: Device | None = None) -> None:
        self._design, self._store, self._device = design, store, device
        self.backend, self.qubits = design.chip.name, design.qubits
        self.tolerances, self.false_alarm = dict(design.tolerances), design.false_alarm
        self.baseline = design.baseline
        self.layout: ShotLayout | None = None

    @property
    def pairs(self) -> list[Site]:
        """The coupled pairs among the qubits, each in ascending order."""
        return [site for site in self._design.chip.sites if len(site) == 2]

    @property
    def path(self) -> Path | None:
        """The log's file, or None for one in memory.

        :meta private:
        """
        return self._store.path

    @property
    def rounds(self) -> int:
        """How many there are."""
        return self._last().number

    @property
    def time(self) -> str | None:
        """That of the last round, in ISO 8601."""
        return self._last().time

    @property
    def shots(self) -> int:
        """Those of each circuit in the last round."""
        return self._last().shots

    @property
    def rehearsed(self) -> bool:
        """Whether its rounds are simulated."""
        with self._store.opened() as tables:
            return bool(tables.setting("rehearsed"))

    def status(self) -> dict[Part, HealthReading]:
        """The last round's reading of every part, by its parameter and its qubits."""
        with self._store.opened() as tables:
            read = tables.last_readings()
        for part, reading in read.items():
            # A round of version 1 has no reasons.
            if reading.state == UNKNOWN and reading.reason is None:
                reason = Reason.NO_SIGNAL if reading.value is None else Reason.NEAR_LIMIT
                read[part] = replace(reading, reason=reason.value)
        return {
            part: read.get(part) or unmeasured(part, self._design) for part in self._design.parts
        }

    def not_watched(self) -> list[str]:
        """What no round measures, in words. A state of "ok" says nothing about these."""
        chip, phrases = self._design.chip, list(NOT_WATCHED)
        if chip.unwatched_pairs:
            phrases.append(f"{site_name(*chip.unwatched_pairs)}, for want of cz, ecr or cx")
        if chip.width is not None and (others := chip.width - len(self.qubits)):
            phrases.append(f"the chip's {counted(others, 'other qubit')}")
        return phrases

    def lost(self) -> list[int]:
        """The qubits that have surely failed, though no parameter can be named as the cause.

        One that only reads 0 may have lost its drive, its T1 or its readout. One whose frequency
        was once measured and now gives no signal has lost its phase.
        """
        with self._store.opened() as tables:
            once_measured = {p for p, kept in tables.memory().items() if kept.has_baseline}
        status, shots = self.status(), max(self.shots, 1)

        def has_failed(site: Site) -> bool:
            frequency, readout = (status[Part(name, site)] for name in (FREQUENCY, READOUT))
            has_no_signal = frequency.state == UNKNOWN and frequency.value is None
            is_silent = has_no_signal and frequency.cause is None and shots >= _ENOUGH_SHOTS
            was_measured = (FREQUENCY, site) in once_measured
            is_unreadable = (readout.drift or 0) > _LOST_ERROR + _LOST_MARGIN / shots**0.5
            return (is_silent and was_measured) or (is_unreadable and readout.state != OUT)

        # A shift of the whole chip does not explain why this one qubit has failed.
        named = {r.qubits for r in status.values() if r.state == OUT and not r.with_chip}
        return [qubit for qubit in self.qubits if (qubit,) not in named and has_failed((qubit,))]

    def events(self, last: int | None = None) -> list[HealthEvent]:
        """All events or the `last` few, oldest first."""
        with self._store.opened() as tables:
            return tables.events(None if last is None else whole_number(last, "last", 0, 2**62))

    def history(self, most: int = 200) -> HealthHistory:
        """The readings of at most this many rounds, evenly spaced up to the last, as arrays."""
        with self._store.opened() as tables:
            rounds = tables.last().number
            numbers = np.linspace(rounds, 1, min(rounds, whole_number(most, "most", 1)))
            return tables.history(numbers[::-1].round().astype(int))

    def target(self) -> Target:
        """The backend's `Target` with the measured lifetimes and errors, for `transpile`.

        A fault that has no such number, and a part that gives no signal, get a gate error of 0.25,
        so that the layout avoids them.
        """
        readings = list(self.status().values())
        if self.shots < _ENOUGH_SHOTS:
            lost = {(qubit,) for qubit in self.lost()}
            readings = [each for each in readings if each.state != UNKNOWN or each.qubits in lost]
        return measured_target(self._backend_device().backend.target, readings)

    def update(
        self,
        shots: object,
        time: datetime | str | None = None,
        *,
        manifest: str | os.PathLike[str] | None = None,
        register: str | None = None,
        array: str | None = None,
        column: str | None = None,
        bit_order: str | None = None,
        width: int | None = None,
        encoding: str | None = None,
        time_column: str | None = None,
        jobs: str | None = None,
        randomizations: int | None = None,
    ) -> list[HealthEvent]:
        """Add a round, and return its events. One that is in the log already is left out.

        Args:
            shots: A sampler's result, or for each circuit its shots in any form that `scan` reads.
            time: When they were taken. By default the date that the shots state, or else now.
            manifest: The file or folder that `export` wrote with these circuits. Without it, the
                log takes the newest of its designs that fits the shots.
            register, array, column, bit_order: Where the bits are, as for `scan`.
            width, encoding, time_column, jobs, randomizations: How they are stored, as for `scan`.
        """
        named = None if manifest is None else self._design_in(as_path(manifest, "manifest"))
        options = ShotOptions(
            register,
            array,
            column,
            bit_order,
            width=width,
            encoding=encoding,
            time_column=time_column,
            jobs=jobs,
            randomizations=randomizations,
        )
        circuits = read_circuits(shots, options)
        self.layout = merged_layout(each.layout for each in circuits)
        return add_measured_round(self._store, self._design, named, circuits, time)

    def rehearse(
        self,
        rounds: int = 1,
        shots: int = SHOTS,
        *,
        faults: Iterable[str] = (),
        week: bool = False,
        seed: int | None = None,
    ) -> list[HealthEvent]:
        """Add rounds that are simulated from the calibration, and return their events.

        Args:
            rounds: How many.
            shots: Those of each circuit in a round.
            faults: Each as PARAMETER:QUBITS=AMOUNT[@ROUND[..ROUND]], such as "t1:5=0.5@2".
            week: Whether to rehearse a week of drift instead, with a round every three hours.
            seed: Makes it repeatable.
        """
        design, seed, first = self._design, checked_seed(seed), self.rounds + 1
        check_length(design.widths, shots := whole_number(shots, "shots", 1))
        is_one_fault = isinstance(faults, str) or not np.iterable(faults)
        listed = [faults] if is_one_fault else faults
        if (rounds := whole_number(rounds, "rounds", 1, 10**6)) > 1 and week:
            raise InputError(f"rounds: a week has {WEEK_ROUNDS}; ask for one or the other")
        times: list[datetime | None] = [None] * rounds
        drifts: Iterable[list[Fault]] = repeat([])
        if week:
            # A new log's week ends now, and a later one follows the last round.
            last, week_ago = self.time, datetime.now(UTC) - timedelta(weeks=1)
            start = datetime.fromisoformat(last) if last else week_ago
            times = [start + timedelta(hours=WEEK_HOURS * (n + 1)) for n in range(WEEK_ROUNDS)]
            drifts = week_faults(design, first, np.random.default_rng([seed, first, 1]))
        planted = [read_fault(text, design, range(first, first + len(times))) for text in listed]
        events = []
        planned = enumerate(zip(times, drifts, strict=False), first)
        for number, (time, drift) in with_progress(planned, len(times), "Rehearsing rounds"):
            rng = np.random.default_rng([seed, number])
            bits = rehearsed_bits(design, [*planted, *drift], number, shots, rng)
            events += add_rehearsed_round(self._store, design, bits, time)
        return events

    def run(
        self,
        shots: int = SHOTS,
        *,
        confirm: Confirm | None = None,
        give_up: bool = False,
        max_seconds: float = MAX_SECONDS,
    ) -> list[HealthEvent]:
        """Run a round as one job on an IBM device, wait for it, and return its events.

        If an earlier call left a job under way, that is the round, and none is sent. Otherwise the
        calibration is fetched anew, so that a part that has broken since is left out.

        Args:
            shots: Those of each circuit.
            confirm: Is given the cost in words, and says whether to send. Without it, the job is
                sent and paid for with no question.
            give_up: Whether to cancel a job that is still under way, and send another.
            max_seconds: A round that would use more device time, with the job's overhead, is
                refused.
        """
        check_length(self._design.widths, shots := whole_number(shots, "shots", 1))
        if not (is_real(max_seconds) and max_seconds > 0):
            raise InputError(f"max_seconds: expected a number above 0, got {shown(max_seconds)}")
        live = LiveRound(self._store, self._design, self._backend_device())
        try:
            live.run(shots, max_seconds, confirm, give_up)
        finally:
            self._design = live.design
        return live.events or []

    def __repr__(self) -> str:
        states = Counter(reading.state for reading in self.status().values())
        parts = ", ".join(f"{states[state]:,} {state}" for state in STATES if states[state])
        rounds = counted(self.rounds, "rehearsed round" if self.rehearsed else "round")
        return printable(f"{self.backend} after {rounds}: {parts}")

    def _last(self) -> LastRound:
        with self._store.opened() as tables:
            return tables.last()

    def _design_in(self, manifest: Path) -> RoundDesign:
        """That of an exported round, which has to be of this log's chip and settings."""
        design = RoundManifest.read(
            manifest / MANIFEST_NAME if manifest.is_dir() else manifest
        ).design
        with about(f"{manifest} is of another log"):
            require_same_request(self._design.request, design.request)
        return design

    def _backend_device(self) -> Any:
        if self._device is None:
            raise InputError("backend: this needs the device, and the log was opened without it")
        return self._device
