"""What `qcp health` prints: what changed, what is out, and all that cannot be called healthy."""

from collections.abc import Iterator, Sequence

from qcp.drift.health.findings import HealthEvent, site_name
from qcp.drift.health.log import HealthLog
from qcp.drift.health.outputs.overview import ChipOverview, by_parameter, how_many


def report_lines(
    log: HealthLog, overview: ChipOverview, events: Sequence[HealthEvent]
) -> Iterator[str]:
    """`events` are those of this call. A fault that the last round has just named is told once."""
    yield from map(str, events)
    last_round = log.rounds
    told = {(event.parameter, event.qubits) for event in events if event.round == last_round}
    still_out = [str(each) for each in overview.out if (each.parameter, each.qubits) not in told]
    yield from _listed("Still out", still_out)
    shifts = [f"{name} of {how_many(parts)}" for name, parts in overview.shifts.items()]
    yield from _listed("Out with a shift of the whole chip", shifts)
    if overview.lost:
        yield f"Lost, of no cause that can be named: {site_name(*overview.lost)}"
    for cause, readings in overview.withheld.items():
        heading = f"Unknown while {cause.parameter} of {site_name(cause.qubits)} is out"
        yield from _listed(heading, by_parameter(readings))
    for reason, readings in overview.unknown.items():
        yield from _listed(f"Unknown, as {reason}", by_parameter(readings))
    if overview.broken:
        yield f"Broken by the calibration, and left out: {site_name(*overview.broken)}"
    yield f"Not watched: {'; '.join(log.not_watched())}."


def _listed(heading: str, items: list[str]) -> list[str]:
    return [f"{heading}:", *(f"  {item}" for item in items)] if items else []
