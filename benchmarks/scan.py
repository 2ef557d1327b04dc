"""The scan's speed, the guide's example, and what it finds in records of real devices."""

from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

import qcp
from benchmarks.measuring import (
    DOCS,
    duration,
    isolated,
    machine,
    publish,
    save_picture,
    table,
    timed,
)
from benchmarks.scan_rivals import focus, pelt, stability_analysis
from qcp.plots.scan import scan_figure
from qcp.shots.read import read_shots
from qcp.shots.shots import Shots

PAGE, SEED = "performance/scan.md", 2026
SHUFFLES, PLANTED, PLANTED_STEP = 10, 40, 0.01
RECORD = """
import numpy as np, qcp.drift.scan.scan
random = np.random.default_rng(2026)
bits = np.empty(({shots}, {width}), bool)
for bit in range({width}):
    probabilities = np.full({shots}, (0.5, 0.02)[bit % 2])
    probabilities[random.integers({shots}) :] += {step}
    bits[:, bit] = random.random({shots}) < probabilities
"""


def measure(shots: Path | None = None) -> None:
    example()
    speed()
    if shots is None:
        print("Without --shots FOLDER, the table of real records stays as it is.")
    else:
        real_records(shots)


def example() -> None:
    found = qcp.scan(DOCS.parent / "examples" / "shots.csv")
    publish("guides/scan.md", "example", f"```text\n{found}\n```")
    save_picture(scan_figure(found), "scan")


def speed() -> None:
    rows = []
    for shots, width in [(2_000_000, 4), (1_000_000, 156)]:
        for step, kind in [(0, "steady"), (0.02, "a step in each")]:
            setup = RECORD.format(shots=shots, width=width, step=step)
            seconds, peak, _ = isolated(setup, "qcp.scan(bits)")
            rows.append([f"{shots:,} × {width}, {kind}", f"{duration(seconds)}, {peak:.0f} MB"])
    bits = (np.random.default_rng(SEED).random(20_000) < 0.5).astype(np.uint8)
    scanners = {"qcp": qcp.scan, "pyGSTi": stability_analysis, "FOCuS": focus, "PELT": pelt}
    times = [f"{name} {duration(timed(partial(f, bits), 3)[0])}" for name, f in scanners.items()]
    rows.append(["20,000 × 1, steady", ", ".join(times)])
    publish(PAGE, "speed", f"{table(['shots × bits', 'measured'], rows)}\n\n{machine()}")


def real_records(folder: Path) -> None:
    random, rows = np.random.default_rng(SEED), []
    for path in sorted([*folder.glob("*.npz"), *folder.glob("*.mat")]):
        record = read_shots(path)
        shuffled = (
            replace(record, packed=random.permutation(record.packed)) for _ in range(SHUFFLES)
        )
        steady = sum(qcp.scan(each).steady for each in shuffled)
        size = f"{len(record):,} × {record.width}"
        rows.append([path.stem, size, findings(qcp.scan(record)), f"{steady} of {SHUFFLES}"])
    text = table(["record", "shots × bits", "found", "steady if shuffled"], rows)
    quito = read_shots(folder / "quito.npz")
    found, held = np.sum([planted(quito, random) for _ in range(PLANTED)], axis=0)
    text += (
        f"\n\nOf {PLANTED} steps of {PLANTED_STEP} planted in quito, {found} were found in the "
        f"right bit, {held} of them as a step whose interval held the place."
    )
    publish(PAGE, "real", text)


def findings(found: qcp.Scan) -> str:
    if found.steady:
        return f"steady, visible step {found.visible_step:.3f}, correlation {found.correlation:.2f}"
    kinds = ", ".join(f"{k} ×{n}" for k, n in Counter(c.kind for c in found.changes).items())
    first = found.changes[0]
    jobs = "–".join(map(str, dict.fromkeys([first.job, first.last_job or first.job])))
    move = f"{first.before[0]:.3f} to {first.after[0]:.3f}"
    return f"{kinds}; largest: {first.names[0]}, {move}, job {jobs}"


def planted(record: Shots, random: np.random.Generator) -> tuple[bool, bool]:
    """Turn some 0s of one bit into 1s, from a shot in the middle half on."""
    bits, bit = record.bits(), int(random.integers(record.width))
    at = random.integers(len(bits) // 4, 3 * len(bits) // 4)
    bits[at:, bit] |= random.random(len(bits) - at) < PLANTED_STEP / (1 - bits[:, bit].mean())
    changes = [change for change in qcp.scan(bits).changes if bit in change.bits]
    held = any(c.kind == "step" and c.interval[0] <= at <= c.interval[1] for c in changes)
    return bool(changes), held
