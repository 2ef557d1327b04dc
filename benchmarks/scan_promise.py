"""How often a scan raises a false alarm, and how often its intervals and its visible step hold."""

from collections.abc import Iterator

import numpy as np

import qcp
from benchmarks.measuring import publish, table
from qcp.common.arrays import Array

SEED = 2026
# The shots, the bits' probabilities, the correlation of neighbours, and the runs.
STEADY = [
    (4096, [0.5, 0.2, 0.05, 0.002], 0.0, 500),
    (20_000, [0.5], 0.45, 400),
    (4096, [0.02], 0.45, 500),
    (1000, [0.02], 0.45, 300),
]
# The jobs, the randomizations of each, the shots of each of those, and the two probabilities of a 1
# of which each randomization draws one. A readout that errs more from 1 than from 0 gives such.
TWIRLED = [
    (1, 64, 64, (0.01, 0.06)),
    (1, 256, 128, (0.0, 0.5)),
    (1, 4, 2000, (0.01, 0.15)),
    (2, 32, 128, (0.01, 0.15)),
    (10, 16, 64, (0.3, 0.7)),
]
TWIRLED_RUNS, UNTOLD_RUNS, STEP_RUNS = 500, 40, 100


def records(probabilities: Array, runs: int, correlation: float = 0.0) -> Iterator[Array]:
    """Each shot repeats the last with the probability `correlation`, or is drawn afresh."""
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
    twirling()


def false_alarms() -> None:
    rows = []
    for shots, probabilities, correlation, runs in STEADY:
        steady = records(np.tile(probabilities, (shots, 1)), runs, correlation)
        alarms = [not qcp.scan(bits).steady for bits in steady]
        rows.append([f"{shots:,}", ", ".join(map(str, probabilities)), correlation, share(alarms)])
    header = ["shots", "probabilities", "correlation", "false alarms"]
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


def twirling() -> None:
    random, rows = np.random.default_rng(SEED), []
    for jobs, count, shots, levels in TWIRLED:

        def record(step: float = 0.0, shape=(jobs, count, shots), levels=levels) -> Array:
            """Bits [job, shot, bit]. A step comes at half time, as randomizations take turns."""
            time = np.arange(np.prod(shape)).reshape(shape[0], shape[2], shape[1]).swapaxes(1, 2)
            is_late = time >= time.size / 2
            probabilities = random.choice(levels, (*shape[:2], 1)) + step * is_late
            return (random.random(shape) < probabilities).reshape(shape[0], -1, 1)

        steady = [qcp.scan(record(), randomizations=count) for _ in range(TWIRLED_RUNS)]
        untold = [not qcp.scan(record()).steady for _ in range(UNTOLD_RUNS)]
        step = float(np.median([found.visible_step for found in steady[:STEP_RUNS]]))
        seen = [not qcp.scan(record(step), randomizations=count).steady for _ in range(STEP_RUNS)]
        alarms = [not found.steady for found in steady]
        size, either = f"{jobs} × {count} × {shots:,}", " or ".join(map(str, levels))
        rows.append([size, either, share(alarms), share(untold), f"{step:.3f}", share(seen)])
    header = ["jobs × randomizations × shots", "probability", "false alarms", "if not told"]
    publish("performance/scan.md", "twirled", table([*header, "visible step", "found"], rows))
