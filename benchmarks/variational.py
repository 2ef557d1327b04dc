"""The variational tester with a free isometry: its gap to the upper bound, and short sequences."""

from collections.abc import Iterable
from typing import Any

import qcp
from benchmarks.measuring import machine, publish, table
from qcp.testers.methods.loop import upper_alone
from qcp.testers.methods.method import Question, Tier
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


def successes(problem: qcp.Problem, criterion: str) -> tuple[float, float]:
    """Those of `local` and of the trained tester."""
    tester = qcp.design(problem, "variational", **CRITERIA[criterion])
    if problem.prior @ tester.designed_rates.wrong > (tester.max_wrong or 1):
        raise AssertionError(f"{tester} overspends its budget")
    return tester.theory.local_success(tester.request.criterion), tester.success


def upper_bound(problem: qcp.Problem, criterion: str) -> float:
    """The tight upper bound, without training the tester again for the lower one."""
    budget = CRITERIA[criterion].get("max_wrong")
    wanted = as_criterion("min-error" if budget is None else "max-wrong", budget)
    return upper_alone(Question(theory_of(problem), wanted), Tier.SEARCH).upper


def span(values: Iterable[float]) -> str:
    lowest, *_, highest = sorted(values)
    return f"{lowest:.3f}–{highest:.3f}"


def gaps() -> str:
    rows = []
    for criterion in CRITERIA:
        for name, pairs in ("reference", REFERENCE), ("fresh", FRESH):
            problems = [qcp.Problem(*pair, STEPS) for pair in pairs.values()]
            found = [
                (*successes(each, criterion), upper_bound(each, criterion)) for each in problems
            ]
            gains = span(trained - local for local, trained, _ in found)
            left = span(upper - trained for _, trained, upper in found)
            rows.append([f"{len(pairs)} {name}", criterion, gains, left])
    return table(["pairs", "criterion", "gain over `local`", "gap to the upper bound"], rows)


def short_sequences() -> str:
    rows = []
    for name, steps in (("random 0", 2), ("id → AD(0.9)", 5), ("states", 6)):
        for criterion, request in CRITERIA.items():
            problem = qcp.Problem(*REFERENCE[name], steps)
            optimum = qcp.bounds(problem, exact=True, **request).optimum
            figures = (f"{x:.4f}" for x in (*successes(problem, criterion), optimum))
            rows.append([name, steps, criterion, *figures])
    return table(["pair", "N", "criterion", "`local`", "`variational`", "optimum"], rows)


def measure() -> None:
    publish(PAGE, "gaps", gaps())
    publish(PAGE, "short", short_sequences())
    publish(PAGE, "machine", machine())
