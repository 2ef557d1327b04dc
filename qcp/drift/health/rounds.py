"""Adding a round to the log: its shots and time are checked, judged and stored."""

from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note, refusing, shown
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.designs import design_played, unmeasured
from qcp.drift.health.findings import HealthEvent, row_of
from qcp.drift.health.judging.judge import judge_round
from qcp.drift.health.judging.memory import PartMemory
from qcp.drift.health.store import Store, Tables
from qcp.errors import InputError
from qcp.shots.copies import digest_of
from qcp.shots.shots import Shots

# Judging holds a round's bits several times over, at a byte each.
MOST_BITS = 200_000_000
# A time may be this far ahead of our clock, which allows for a wrong time zone.
_CLOCK_ERROR = timedelta(days=1)


def check_length(widths: list[int], shots: int) -> None:
    """Refuse more shots of circuits with these numbers of bits than can be judged."""
    if not 0 < shots <= (most := MOST_BITS // sum(widths)):
        raise InputError(f"shots: a round on these qubits takes 1 to {most:,}, got {shots:,}")


def add_measured_round(
    store: Store,
    present: RoundDesign,
    named: RoundDesign | None,
    circuits: list[Shots],
    time: datetime | str | None,
    **settings: object,
) -> list[HealthEvent]:
    """Judge and store the shots of a round, and with them these `settings`, in one transaction.

    Args:
        store: The log.
        present: The design under the latest calibration.
        named: That of these shots, if a manifest or a job says so. Else the shots have to tell.
        circuits: The shots of each circuit.
        time: When they were taken. By default the date that they state, or else now.
        settings: What else the log is to keep.
    """
    if len(lengths := {len(shots) for shots in circuits}) > 1:
        raise InputError(
            f"shots: every circuit needs as many, and these have {min(lengths):,} to "
            f"{max(lengths):,}"
        )
    widths = [shots.width for shots in circuits]
    check_length(widths, len(circuits[0]))
    # Indexed [shot, column], with the bits of all circuits side by side.
    bits = np.hstack([shots.bits() for shots in circuits])
    with store.opened(write=True) as tables:
        tables.require_kind(rehearsed=False)
        tables.keep(rehearsed=False, **settings)
        if number := _earlier_copy(tables, bits):
            note(f"these shots are in the log as round {number:,}, and count only once")
            return []
        design = design_played(tables, present, named, widths, bits.mean(axis=0))
        stamp = _round_time(_stated_time(circuits[0]) if time is None else time, tables.last().time)
        if stamp > _in_utc(datetime.now(UTC) + _CLOCK_ERROR):
            raise InputError(f"time: {stamp} is in the future, and would hold up every later round")
        return _add_round(tables, design, bits, stamp, digest_of(bits))


def add_rehearsed_round(
    store: Store, design: RoundDesign, bits: Array, time: datetime | None
) -> list[HealthEvent]:
    """Judge and store simulated bits, indexed [shot, column]."""
    with store.opened(write=True) as tables:
        tables.require_kind(rehearsed=True)
        tables.keep(rehearsed=True)
        return _add_round(tables, design, bits, _round_time(time, tables.last().time), None)


def _add_round(
    tables: Tables, design: RoundDesign, bits: Array, time: str, digest: str | None
) -> list[HealthEvent]:
    memory = tables.memory()
    for part in design.parts:
        memory.setdefault(part, PartMemory())
    judged = judge_round(design, bits, memory)
    for part in memory.keys() - judged.rows.keys():
        judged.rows[part] = row_of(unmeasured(part, design))
    tables.add_round(time, len(bits), digest, judged, memory)
    return tables.events(len(judged.events) + len(judged.shifts))


def _earlier_copy(tables: Tables, bits: Array) -> int | None:
    """The number of the round that has these shots, or the first of them.

    The last round may have been read from files that were still being written.
    """
    beginning = bits[: tables.last().shots]
    return tables.round_with(digest_of(bits)) or tables.round_with(digest_of(beginning))


def _stated_time(shots: Shots) -> datetime | None:
    if isinstance(stamp := shots.time(0), str):
        with suppress(ValueError):
            return datetime.fromisoformat(stamp)
    return None


def _round_time(given: datetime | str | None, last: str | None) -> str:
    """A time in UTC that is not before that of the `last` round. Without a zone it is local."""
    if given is None:
        return max(_in_utc(datetime.now(UTC)), last or "")
    with refusing(f"time: expected a date such as 2026-03-01T14:00Z, got {shown(given)}"):
        time = _in_utc(datetime.fromisoformat(given) if isinstance(given, str) else given)
    if last is not None and time < last:
        raise InputError(f"time: {time} is before the log's last round, at {last}")
    return time


def _in_utc(moment: datetime) -> str:
    """ISO 8601 in one fixed form, so that the texts compare as the times do."""
    return moment.astimezone(UTC).isoformat(timespec="seconds")
