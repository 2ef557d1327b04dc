"""How often a scan finds a faint change, beside other libraries with as many false alarms."""

from importlib.metadata import version
from typing import NamedTuple

import numpy as np

import qcp
from benchmarks.measuring import publish, table
from benchmarks.scan_rivals import RIVALS, greatest_power, stability_analysis
from qcp.common.arrays import Array

SHOTS, STEADY_RUNS, RUNS, FALSE_ALARM, SEED = 4096, 1200, 200, 0.01, 2026
LIBRARIES = ("pygsti", "changepoint-online", "ruptures")


class Case(NamedTuple):
    """`length` shots have the probability `after`: the last, a stretch, or a cosine's period."""

    kind: str
    before: float
    after: float = 0.0
    length: int = 0

    def record(self, run: int) -> Array:
        random = np.random.default_rng([SEED, run, self.length, round(1000 * self.before)])
        probabilities = np.full(SHOTS, self.before)
        if self.kind == "step":
            probabilities[-self.length :] = self.after
        elif self.kind == "stretch":
            start = random.integers(SHOTS // 10, SHOTS * 9 // 10 - self.length)
            probabilities[start : start + self.length] = self.after
        elif self.kind == "oscillation":
            turns = np.arange(SHOTS) / self.length + random.random()
            probabilities += (self.after - self.before) * np.cos(2 * np.pi * turns)
        return (random.random(SHOTS) < probabilities).astype(np.uint8)

    def __str__(self) -> str:
        if self.kind == "steady":
            return f"steady, {self.before}"
        return f"{self.kind}, {self.before} to {self.after}, {self.length:,}"


CASES = [
    Case("step", 0.5, 0.56, 1638),
    Case("step", 0.5, 0.6, 410),
    Case("stretch", 0.5, 0.67, 200),
    Case("stretch", 0.5, 0.83, 50),
    Case("stretch", 0.5, 0.97, 20),
    Case("oscillation", 0.5, 0.56, 512),
    Case("step", 0.01, 0.026, 1638),
    Case("stretch", 0.01, 0.07, 200),
    Case("stretch", 0.01, 0.3, 20),
]


def verdicts(case: Case, run: int) -> list[float]:
    """Whether qcp finds a change, and each rival's statistic."""
    bits = case.record(run)
    found = qcp.scan(bits, false_alarm=FALSE_ALARM)
    return [not found.steady, *(rival(bits) for rival in RIVALS.values())]


def measure() -> None:
    sample = CASES[0].record(0)
    assert np.isclose(stability_analysis(sample), greatest_power(sample))
    rows = []
    for before in dict.fromkeys(case.before for case in CASES):
        steady = Case("steady", before)
        for case in (steady, *(case for case in CASES if case.before == before)):
            runs = STEADY_RUNS if case is steady else RUNS
            results = np.array([verdicts(case, run) for run in range(runs)])
            if case is steady:
                thresholds = np.quantile(results[:, 1:], 1 - FALSE_ALARM, axis=0)
            found = np.column_stack([results[:, 0], results[:, 1:] > thresholds])
            shares = 100 * found.mean(axis=0)
            gaps = 100 * (found[:, 0] - found[:, 1 + shares[1:].argmax()])
            margin = f"{gaps.mean():+.0f}±{gaps.std() / runs**0.5:.0f}"
            digits, margin = (1, "") if case is steady else (0, margin)
            cells = [f"{share:.{digits}f}" for share in shares]
            cells[-1] = "–" if np.isnan(thresholds[-1]) else cells[-1]
            rows.append([case, *cells, margin])
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    results_table = table(["record", "qcp", *RIVALS, "margin"], rows)
    publish("performance/scan.md", "power", f"{results_table}\n\nMeasured with {libraries}.")
