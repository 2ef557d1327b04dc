"""The variational tester: its gap to the upper bound, short sequences, and a fake device."""

import time
from typing import Any, NamedTuple

import qcp
from benchmarks.measuring import machine, publish, table
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import as_criterion
from tests.theory.pairs import damping, pure_states, random_kraus

PAGE = "performance/variational.md"
STEPS = 1_000
CRITERIA: dict[str, dict[str, Any]] = {
    "minimum error": {"criterion": "min-error"},
    "budget": {"max_wrong": 0.01},
}


def random_pair(number: int) -> tuple[Any, Any]:
    return random_kraus(2 * number, 2, 2, 2), random_kraus(2 * number + 1, 2, 2, 2)


# The settings of the training were chosen with these pairs, and with random pairs below 100.
REFERENCE = {
    "random 0": random_pair(0),
    "random 2": random_pair(2),
    "id → AD(0.9)": ("id", damping(0.9)),
    "AD(0.1) → AD(0.9)": (damping(0.1), damping(0.9)),
    "AD(0.3) → AD(0.6)": (damping(0.3), damping(0.6)),
    "states": pure_states(0.6),
}
FRESH = {f"random {number}": random_pair(number) for number in range(500, 510)}


class Row(NamedTuple):
    pair: str
    criterion: str
    local: float
    success: float
    memory: int | None
    delay: int | None
    gates: int | None
    seconds: float


def trained(name: str, problem: qcp.Problem, criterion: str) -> Row:
    """Design the tester, with its gates and its rates, and time that on the processor."""
    start = time.process_time()
    tester = qcp.design(problem, "variational", **CRITERIA[criterion])
    seconds = time.process_time() - start
    if problem.prior @ tester.designed_rates.wrong > (tester.max_wrong or 1):
        raise AssertionError(f"{name} overspends its budget")
    local = tester.theory.local_success(tester.request.criterion)
    shape = tester.memory, tester.delay, tester.gates_per_use
    return Row(name, criterion, local, tester.success, *shape, seconds)


def upper_bound(problem: qcp.Problem, criterion: str) -> float:
    """The tight upper bound, without training the tester again for the lower one."""
    budget = CRITERIA[criterion].get("max_wrong")
    wanted = as_criterion("min-error" if budget is None else "max-wrong", budget)
    return theory_of(problem).bounds(wanted, tight=True).upper


def gap_table(rows: list[tuple[Row, float]]) -> str:
    lines = []
    for row, upper in rows:
        figures = (f"{x:.4f}" for x in (row.local, row.success, upper, upper - row.success))
        shape = ["`local`", ""] if row.memory is None else [f"{row.memory}, {row.delay}", row.gates]
        lines.append([row.pair, row.criterion, *figures, *shape, f"{row.seconds:.0f} s"])
    header = ["pair", "criterion", "`local`", "`variational`", "upper bound", "gap"]
    return table([*header, "memory, delay", "gates a use", "time"], lines)


def gaps(pairs: dict[str, tuple[Any, Any]]) -> str:
    rows = []
    for criterion in CRITERIA:
        for name, pair in pairs.items():
            problem = qcp.Problem(*pair, STEPS)
            rows.append((trained(name, problem, criterion), upper_bound(problem, criterion)))
    return gap_table(rows)


def short_sequences() -> str:
    rows = []
    for name, steps in (("random 0", 2), ("id → AD(0.9)", 5), ("states", 6)):
        for criterion, request in CRITERIA.items():
            problem = qcp.Problem(*REFERENCE[name], steps)
            row = trained(name, problem, criterion)
            optimum = qcp.bounds(problem, exact=True, **request).optimum
            figures = (f"{x:.4f}" for x in (row.local, row.success, optimum))
            rows.append([name, steps, criterion, *figures])
    return table(["pair", "N", "criterion", "`local`", "`variational`", "optimum"], rows)


def on_a_device(steps: int = 10) -> str:
    rows = []
    for name in ("random 0", "states"):
        for criterion, request in CRITERIA.items():
            problem, kinds = qcp.Problem(*REFERENCE[name], steps), ["local", "variational"]
            found = qcp.compare(problem, "fake_marrakesh", kinds=kinds, memory=1, **request)
            for row in found.rows:
                if row.decoder == "plain":
                    figures = (f"{x:.3f}" for x in (row.tester.success, row.success, row.wrong))
                    gates = round(row.two_qubit_gates / steps)
                    rows.append([name, criterion, f"`{row.kind}`", gates, *figures, row.method])
    header = ["pair", "criterion", "tester", "gates a use", "ideal", "success", "wrong", "method"]
    return table(header, rows)


def measure() -> None:
    publish(PAGE, "reference", gaps(REFERENCE))
    publish(PAGE, "fresh", gaps(FRESH))
    publish(PAGE, "short", short_sequences())
    publish(PAGE, "device", on_a_device())
    publish(PAGE, "machine", machine())
