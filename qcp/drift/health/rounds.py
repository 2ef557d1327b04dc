"""A round's way into the log: its shots and time are checked, judged and stored."""

import hashlib
from contextlib import suppress
from datetime import UTC, datetime, timedelta

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note, refusing, shown
from qcp.common.text import counted
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.findings import HealthEvent
from qcp.drift.health.judging.judge import PartMemory, judge_round
from qcp.drift.health.parts import T1, Site
from qcp.drift.health.store import Store, Tables
from qcp.drift.shots.copies import is_distinctive
from qcp.drift.shots.read import read_circuits
from qcp.drift.shots.shots import ShotOptions
from qcp.errors import InputError

# Judging holds a round's bits several times over, at a byte each.
MOST_BITS = 200_000_000
# Read in the right order, a typical qubit's |0⟩ and |1⟩ differ by more; in the wrong one, by ~0.
_PLAIN_CONTRAST = 0.5


def read_round(
    design: RoundDesign, source: object, options: ShotOptions
) -> tuple[Array, datetime | None]:
    """The bits of all circuits side by side, indexed [shot, column], and their date if stated."""
    circuits = read_circuits(source, options)
    if (widths := [shots.width for shots in circuits]) != design.widths:
        raise InputError(
            f"shots: a round has {_listed(design.widths)}, and these are {_listed(widths)}; give "
            "the shots of this log's own circuits, in their order"
        )
    if len(lengths := {len(shots) for shots in circuits}) > 1:
        raise InputError(
            f"shots: every circuit needs as many, and these have {min(lengths):,} to "
            f"{max(lengths):,}"
        )
    check_length(design, len(circuits[0]))
    bits = [shots.bits() for shots in circuits]
    backwards = _contrast(design, [each[:, ::-1] for each in bits])
    if backwards > _PLAIN_CONTRAST > 2 * _contrast(design, bits):
        raise InputError(
            "shots: the qubits can be read only if the order of the bits is reversed; say on which "
            "side bit 0 is with bit_order (--bit-order left or right)"
        )
    stated = None
    with suppress(ValueError):
        if isinstance(stamp := circuits[0].time(0), str):
            stated = datetime.fromisoformat(stamp)
    return np.hstack(bits), stated


def check_length(design: RoundDesign, shots: int) -> None:
    if not 0 < shots <= (most := MOST_BITS // sum(design.widths)):
        raise InputError(f"shots: a round on these qubits takes 1 to {most:,}, got {shots:,}")


def add_round(
    store: Store,
    design: RoundDesign,
    bits: Array,
    time: datetime | str | None,
    *,
    rehearsed: bool = False,
    **settings: object,
) -> list[HealthEvent]:
    """Judge and store a round, and with it these `settings`, in one transaction."""
    with store.opened(write=True) as tables:
        tables.require_kind(rehearsed=rehearsed)
        tables.keep(rehearsed=rehearsed, **settings)
        _, last_time, last_shots = tables.last()
        digest = _digest(bits)
        # The last round may have been read from files that were still being written.
        if number := tables.round_with(digest) or tables.round_with(_digest(bits[:last_shots])):
            note(f"these shots are in the log as round {number:,}, and count only once")
            return []
        time, memory = _round_time(time, last_time), tables.memory()
        if not rehearsed and time > _round_time(datetime.now(UTC) + timedelta(days=1), None):
            raise InputError(f"time: {time} is in the future, and would hold up every later round")
        for part in design.parts:
            memory.setdefault(part, PartMemory())
        sites = _unplayed(tables, design, bits)
        unplayed = {part: PartMemory() for part in design.parts if part.qubits in sites}
        judged = judge_round(design, bits, memory | unplayed)
        judged.rows = {part: row for part, row in judged.rows.items() if part not in unplayed}
        tables.add_round(time, len(bits), digest, judged, memory)
        return tables.events(len(judged.events))


def _digest(bits: Array) -> str | None:
    """None for shots that hardly vary, as every outage gives the same ones."""
    if not len(bits) or not is_distinctive(np.packbits(bits ^ bits[0]).tobytes()):
        return None
    return hashlib.sha256(np.packbits(bits).tobytes()).hexdigest()


def _unplayed(tables: Tables, design: RoundDesign, bits: Array) -> set[Site]:
    """The sites that an earlier calibration left out, while their bits are still unwritten."""
    written = bits.max(axis=0)
    played = {
        tuple(sorted(site))
        for series, columns in design.columns.items()
        for site, own in zip(series.sites, written[columns].any(axis=1), strict=True)
        if own
    }
    unplayed = set(map(tuple, tables.setting("left_out"))) - played
    tables.keep(left_out=sorted(unplayed))
    return unplayed


def _round_time(given: datetime | str | None, last: str | None) -> str:
    """A time in UTC that is not before that of the `last` round. Without a zone it is local."""
    if given is None:
        return max(_round_time(datetime.now(UTC), None), last or "")
    with refusing(f"time: expected a date such as 2026-03-01T14:00Z, got {shown(given)}"):
        moment = datetime.fromisoformat(given) if isinstance(given, str) else given
        time = moment.astimezone(UTC).isoformat(timespec="seconds")
    if last is not None and time < last:
        raise InputError(f"time: {time} is before the log's last round, at {last}")
    return time


def _contrast(design: RoundDesign, circuits: list[Array]) -> float:
    probabilities = np.hstack([bits.mean(axis=0) for bits in circuits])
    relaxing = next(columns for each, columns in design.columns.items() if each.parameter == T1)
    return float(np.median(probabilities[relaxing[:, 1]] - probabilities[relaxing[:, 0]]))


def _listed(widths: list[int]) -> str:
    bits = ", ".join(map(str, widths[:6])) + ", …" * (len(widths) > 6)
    return f"{counted(len(widths), 'circuit')} of {bits} bits"
