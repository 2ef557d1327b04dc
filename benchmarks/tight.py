"""The gaps that the tight bounds leave, and how longer marginals and blocks close them."""

import time
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import publish, save_picture, table
from qcp.plots.style import BLUE, GREY, RED, finish
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion
from qcp.theory.marginal.chains import endless
from qcp.theory.marginal.program import certify
from qcp.theory.marginal.shape import MarginalShape
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.unambiguous.relay.late_alarms import chain_successes
from qcp.theory.unambiguous.relay.strategy import best_overlap
from tests.theory.pairs import damping, pure_states, random_kraus

PAGE, STEPS = "performance/bounds.md", 1000
PAIRS: dict[str, tuple[Any, Any]] = {
    **{f"id → AD({gamma})": ("id", damping(gamma)) for gamma in (0.6, 0.9, 0.95)},
    **{f"AD({gamma}) → id": (damping(gamma), "id") for gamma in (0.6, 0.95)},
    **{
        f"random {n}": (random_kraus(2 * n, 2, 2, 2), random_kraus(2 * n + 1, 2, 2, 2))
        for n in range(3)
    },
}


def gap_table() -> str:
    rows = []
    for name, pair in PAIRS.items():
        start = time.process_time()
        tight = qcp.bounds(qcp.Problem(*pair, STEPS), tight=True)
        seconds = time.process_time() - start
        paper = qcp.bounds(qcp.Problem(*pair, STEPS))
        figures = tight.lower, tight.upper, tight.upper - tight.lower, paper.upper - paper.lower
        rows.append((name, *(f"{figure:.5f}" for figure in figures), f"{seconds:.0f} s"))
    return table(["pair", "lower", "upper", "gap", "paper's gap", "time"], rows)


def draw_marginals(ax: Axes, problem: qcp.Problem, criterion: Criterion, most: int) -> None:
    kraus, lengths = kraus_basis(problem), range(2, most + 1)
    chains = (
        endless(MarginalShape(kraus, m, criterion), MarginalShape(kraus, m - 1, criterion))
        for m in lengths
    )
    upper = [certify(chain, 10).ceiling for chain in chains]
    ax.plot(lengths, upper, "v-", color=RED, label="marginal bound")


def falling() -> Figure:
    """The marginal bound on an endless sequence, beside what is known to be attained."""
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    problem = qcp.Problem(*PAIRS["id → AD(0.9)"], 100_000)
    draw_marginals(left, problem, UNAMBIGUOUS, 8)
    kraus, blocks = kraus_basis(problem), (1, 2, 4, 6, 8)
    overlaps = 0.0, best_overlap(problem, kraus)
    lower = [chain_successes(problem, kraus, uses, overlaps).mean() for uses in blocks]
    left.plot(blocks, lower, "^-", color=BLUE, label="relay with late alarms")
    left.set_title("id → amplitude_damping(0.9), never wrong", size="medium")
    finish(left, "uses in a marginal, or in a block of the relay", "success").legend(frameon=False)

    draw_marginals(right, qcp.Problem(*pure_states(0.8), 1), MIN_ERROR, 8)
    limit = qcp.asymptotic_bounds(*pure_states(0.8), "min-error").optimum
    right.axhline(limit, color=GREY, ls="--", label="published limit")
    right.set_title("two pure states of overlap 0.8, minimum error", size="medium")
    finish(right, "uses in a marginal", "success").legend(frameon=False)
    return figure


def measure() -> None:
    publish(PAGE, "gaps", gap_table())
    save_picture(falling(), "tight")
