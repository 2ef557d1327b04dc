"""All that is not healthy in a log, sorted as the text, the page and the metrics show it."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from qcp.common.text import counted
from qcp.drift.health.findings import HealthReading, site_name
from qcp.drift.health.log import HealthLog
from qcp.drift.health.parts import BROKEN, OUT, UNKNOWN, Part


class ChipOverview:
    """A log's last readings. One that is out or unknown is in one group, and in one only.

    Attributes:
        status: The reading of every part.
        out: The parts that are out on their own.
        shifts: For each parameter in which the whole chip has shifted, the parts that went with it.
        withheld: For each root cause, the readings that follow from it and so get no verdict.
        unknown: For each reason, the other readings that get none. Empty before the first round.
        lost: The qubits that have failed with no cause that can be named.
        broken: The qubits and pairs that the calibration leaves out.
    """

    def __init__(self, log: HealthLog) -> None:
        self.status, has_rounds = log.status(), log.rounds > 0
        self.out: list[HealthReading] = []
        self.shifts: dict[str, list[HealthReading]] = defaultdict(list)
        self.withheld: dict[Part, list[HealthReading]] = defaultdict(list)
        self.unknown: dict[str, list[HealthReading]] = defaultdict(list)
        for reading in self.status.values():
            if reading.state == OUT and reading.with_chip:
                self.shifts[reading.parameter].append(reading)
            elif reading.state == OUT:
                self.out.append(reading)
            elif reading.state == UNKNOWN and reading.cause is not None:
                root = self.status.get(reading.cause)
                # What follows from a shift of the whole chip is told once too.
                is_shift = root is not None and root.with_chip
                cause = Part(reading.cause.parameter, ()) if is_shift else reading.cause
                self.withheld[cause].append(reading)
            elif reading.state == UNKNOWN and has_rounds:
                self.unknown[str(reading.reason)].append(reading)
        self.lost = [(qubit,) for qubit in log.lost()]
        self.broken = sorted({r.qubits for r in self.status.values() if r.state == BROKEN})

    @property
    def has_fault(self) -> bool:
        return bool(self.out or self.shifts or self.lost)


def by_parameter(readings: Iterable[HealthReading]) -> list[str]:
    """A phrase for each parameter, such as "t1 of qubits 3, 5"."""
    sites = defaultdict(list)
    for reading in readings:
        sites[reading.parameter].append(reading.qubits)
    return [f"{parameter} of {site_name(*own)}" for parameter, own in sites.items()]


def how_many(readings: list[HealthReading]) -> str:
    """Such as "120 qubits and 3 pairs"."""
    widths = Counter(len(reading.qubits) for reading in readings)
    nouns = {1: "qubit", 2: "pair"}
    return " and ".join(counted(widths[width], nouns[width]) for width in sorted(widths))
