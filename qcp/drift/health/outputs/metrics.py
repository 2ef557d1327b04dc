"""The last round in Prometheus's text format, for node_exporter's textfile collector.

docs/reference/health-files.md lists the series.
"""

from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from qcp.common.files import check_output, write_atomically
from qcp.drift.health.log import HealthLog
from qcp.drift.health.outputs.overview import ChipOverview
from qcp.drift.health.parts import PARAMETERS, STATES, UNITS, UNKNOWN, Site

VERSION = 2
_MARK = b"# HELP qcp_"
_NUMBERS = "The value, the low and high end of its 95% interval, and its reference."
# Each series, without the qcp_ before its name, and what it means.
_MEANINGS = {
    "metrics_version": "The version of this file's format.",
    "rounds": "The rounds in the log.",
    "rehearsed": "1 if the shots were simulated.",
    "last_round_timestamp_seconds": "When the last round was taken.",
    "lost_qubits": "Qubits that failed with no cause.",
    "chip_shift_parts": "The parts that are out with a shift of the whole chip.",
    "not_watched": "1 for each thing that no round measures.",
    "state": "1 for the state that a part is in.",
    "unknown_reason": "1 for the reason why a part's state is unknown.",
    "root_cause": "1 for the fault from which a part's reading follows.",
} | {f"{parameter}_{UNITS[parameter]}": _NUMBERS for parameter in PARAMETERS}

# The name of a series, its own labels, and its value.
_Sample = tuple[str, dict[str, str], float]


def check_metrics_path(path: Path) -> None:
    check_output(path, "a file of metrics", lambda old: old.read_bytes()[: len(_MARK)] in _MARK)


def write_metrics(log: HealthLog, path: Path) -> None:
    """The label `log` tells two logs of one chip apart. One in memory is named by `path`."""
    check_metrics_path(path)
    shared = {"backend": log.backend, "log": str((log.path or path).resolve())}
    registry, overview = CollectorRegistry(), ChipOverview(log)
    gauges: dict[str, Gauge] = {}
    for name, own, value in (*_of_the_chip(log, overview), *_of_the_parts(overview)):
        labels = shared | own
        if name not in gauges:
            gauges[name] = Gauge(f"qcp_{name}", _MEANINGS[name], list(labels), registry=registry)
        gauges[name].labels(**labels).set(value)
    write_atomically(path, generate_latest(registry))


def _of_the_chip(log: HealthLog, overview: ChipOverview) -> Iterator[_Sample]:
    yield "metrics_version", {}, VERSION
    yield "rounds", {}, log.rounds
    yield "rehearsed", {}, log.rehearsed
    yield "lost_qubits", {}, len(overview.lost)
    if (time := log.time) is not None:
        yield "last_round_timestamp_seconds", {}, datetime.fromisoformat(time).timestamp()
    for parameter in PARAMETERS:
        yield "chip_shift_parts", {"parameter": parameter}, len(overview.shifts.get(parameter, ()))
    for what in log.not_watched():
        yield "not_watched", {"what": what}, 1


def _of_the_parts(overview: ChipOverview) -> Iterator[_Sample]:
    for (parameter, site), reading in overview.status.items():
        part = {"parameter": parameter, "qubits": _label(site)}
        for state in STATES:
            yield "state", part | {"state": state}, reading.state == state
        if reading.state == UNKNOWN:
            yield "unknown_reason", part | {"reason": str(reading.reason)}, 1
        if (cause := reading.cause) is not None:
            root = {"cause_parameter": cause.parameter, "cause_qubits": _label(cause.qubits)}
            yield "root_cause", part | root, 1
        low, high = reading.interval or (None, None)
        numbers = {"value": reading.value, "low": low, "high": high, "reference": reading.reference}
        for kind, number in numbers.items():
            if number is not None:
                labels = {"qubits": _label(site), "kind": kind}
                yield f"{parameter}_{UNITS[parameter]}", labels, number


def _label(site: Site) -> str:
    return "-".join(map(str, site))
