"""The last round in Prometheus's text format, for node_exporter's textfile collector."""

from datetime import datetime
from pathlib import Path

from prometheus_client import CollectorRegistry, Gauge, generate_latest

from qcp.drift.health.log import HealthLog
from qcp.drift.health.parts import STATES, UNITS
from qcp.records.atomic import check_output, write_atomically


def check_metrics_path(path: Path) -> None:
    check_output(path, "a file of metrics", lambda old: old.read_bytes()[:11] in b"# HELP qcp_")


def write_metrics(log: HealthLog, path: Path) -> None:
    check_metrics_path(path)
    registry, backend = CollectorRegistry(), log.backend

    def gauge(name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"qcp_{name}", meaning, ["backend", *labels], registry=registry)

    gauge("rounds", "The rounds in the log.").labels(backend).set(log.rounds)
    gauge("rehearsed", "1 if the shots were simulated.").labels(backend).set(log.rehearsed)
    gauge("lost_qubits", "Qubits that failed with no cause.").labels(backend).set(len(log.lost()))
    if log.time is not None:
        latest = gauge("last_round_timestamp_seconds", "When the last round was taken.")
        latest.labels(backend).set(datetime.fromisoformat(log.time).timestamp())
    states = gauge("state", "1 for the state that a part is in.", "parameter", "qubits", "state")
    meaning = "The value, the low and high end of its 95% interval, and its reference."
    values = {p: gauge(f"{p}_{unit}", meaning, "qubits", "kind") for p, unit in UNITS.items()}
    for (parameter, qubits), reading in log.status().items():
        site = "-".join(map(str, qubits))
        for state in STATES:
            states.labels(backend, parameter, site, state).set(reading.state == state)
        numbers = reading.value, *(reading.interval or (None, None)), reading.reference
        for kind, number in zip(("value", "low", "high", "reference"), numbers, strict=True):
            if number is not None:
                values[parameter].labels(backend, site, kind).set(number)
    write_atomically(path, generate_latest(registry))
