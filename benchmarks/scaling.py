"""Long sequences: the online circuit, its exact evaluation, and the optimum for any prior."""

import cvxpy as cp
import numpy as np

import qcp
from benchmarks.measuring import Row, duration, isolated, publish, table, timed

SETUP = """
import numpy as np, qcp
qcp.design(qcp.Problem("id", "s", 2)).circuit(1), qcp.bounds
steps = {steps}
prior = np.random.default_rng(0).random(steps + 1) if {random} else None
"""
PROBLEM = 'qcp.Problem("id", "rz(0.8*pi)", steps, prior)'
CONVEX_STEPS = 10_000


def random_problem(steps: int) -> qcp.Problem:
    return qcp.Problem("id", "rz(0.8*pi)", steps, np.random.default_rng(0).random(steps + 1))


def convex_optimum(problem: qcp.Problem) -> float:
    log_q = cp.Variable(problem.steps + 1)
    floor = 2 * np.log(qcp.overlap(problem).value)
    weights = problem.prior * problem.steps
    program = cp.Problem(
        cp.Minimize(weights @ cp.exp(log_q)), [log_q <= 0, log_q[:-1] + log_q[1:] >= floor]
    )
    program.solve(solver="CLARABEL")
    if program.status != "optimal":
        raise RuntimeError(f"the baseline solver ended with the status {program.status}")
    return 1 - program.value / problem.steps


def measure() -> list[Row]:
    rows, found = [], {}
    for steps in (1_000, 10_000, 100_000):
        for random in (False, True):
            setup = SETUP.format(steps=steps, random=random)
            seconds, _, added = isolated(setup, f"qcp.design({PROBLEM}).circuit(steps // 2)")
            problem = random_problem(steps) if random else qcp.Problem("id", "rz(0.8*pi)", steps)
            evaluation, rates = timed(qcp.design(problem).rates)
            error = abs(problem.prior @ rates.success - qcp.bounds(problem).upper)
            found[steps, random] = seconds, max(error, rates.wrong.max())
            rows.append(
                [
                    *(f"{steps:,}", "random" if random else "uniform"),
                    *(duration(seconds), f"{added:.0f} MB", duration(evaluation)),
                    *(f"{error:.0e}", f"{rates.wrong.max():.0e}"),
                ]
            )
    header = [
        "N",
        "prior",
        "circuit",
        "added memory",
        "`rates()`",
        "error in success",
        "most wrong",
    ]
    publish("performance.md", "scaling", table(header, rows))

    seconds, peak, _ = isolated(SETUP.format(steps=10**6, random=True), f"qcp.bounds({PROBLEM})")
    problem = random_problem(CONVEX_STEPS)
    ours, limits = timed(lambda: qcp.bounds(problem))
    theirs, value = timed(lambda: convex_optimum(problem))
    return [
        (
            "`online` circuit, N = 10,000",
            "under 1 s, exact to 1e-9",
            f"{duration(found[10_000, False][0])}, exact to {found[10_000, False][1]:.0e}",
            f"N = 1,000: {duration(found[1_000, False][0])}",
        ),
        (
            "optimum for a random prior, N = 1,000,000",
            "under 5 s and 500 MB",
            f"{duration(seconds)}, {peak:.0f} MB for the whole process",
            f"N = {CONVEX_STEPS:,}: {duration(ours)} against {duration(theirs)} with CVXPY and "
            f"Clarabel, which agree to {abs(value - limits.upper):.0e}",
        ),
    ]
