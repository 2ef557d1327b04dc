"""How often a scan raises a false alarm, and how often its intervals and its visible step hold."""

from collections.abc import Iterator

import numpy as np

import qcp
from benchmarks.measuring import publish, table
from qcp.common.arrays import Array

SEED = 2026
# The shots, the bits' chances, the correlation of neighbours, and the runs.
STEADY = [
    (4096, [0.5, 0.2, 0.05, 0.002], 0.0, 500),
    (20_000, [0.5], 0.45, 400),
    (4096, [0.02], 0.45, 500),
    (1000, [0.02], 0.45, 300),
]


def records(probabilities: Array, runs: int, correlation: float = 0.0) -> Iterator[Array]:
    """Each shot repeats the last with the chance `correlation`, and else is drawn afresh."""
    random, places = (
        np.random.default_rng([SEED, len(probabilities)]),
        np.arange(len(probabilities)),
    )
    for _ in range(runs):
        fresh = np.where(random.random(len(probabilities)) < correlation, 0, places)
        yield (random.random(probabilities.shape) < probabilities)[np.maximum.accumulate(fresh)]


def share(results: list[bool]) -> str:
    return f"{sum(results):,} of {len(results):,}"


def measure() -> None:
    false_alarms()
    steps_found()


def false_alarms() -> None:
    rows = []
    for shots, probabilities, correlation, runs in STEADY:
        steady = records(np.tile(probabilities, (shots, 1)), runs, correlation)
        alarms = [not qcp.scan(bits).steady for bits in steady]
        rows.append([f"{shots:,}", ", ".join(map(str, probabilities)), correlation, share(alarms)])
    header = ["shots", "chances", "correlation", "false alarms"]
    publish("performance/scan.md", "steady", table(header, rows))


def steps_found() -> None:
    stepped = records(np.repeat([0.5, 0.55], [12_000, 8000]), 2000)
    changes = [qcp.scan(bits).changes for bits in stepped]
    steps = [[change.interval for change in found if change.kind == "step"] for found in changes]
    held = [any(low <= 12_000 <= high for low, high in found) for found in steps]
    width = np.median([found[0][1] - found[0][0] for found in steps if found])
    visible = qcp.scan(next(records(np.full(100_000, 0.5), 1))).visible_step
    assert visible is not None
    halves = records(np.repeat([0.5, 0.5 + visible], 50_000), 1200)
    publish(
        "performance/scan.md",
        "step",
        "A step from 0.50 to 0.55 at shot 12,000 of 20,000 was found in "
        f"{share([bool(found) for found in changes])} runs. In {sum(held):,} it was named a step "
        f"with an interval that held it, typically {width:,.0f} shots wide. The visible step of "
        f"100,000 shots, {visible:.4f}, was found in "
        f"{share([not qcp.scan(bits).steady for bits in halves])}.",
    )
