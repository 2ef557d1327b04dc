"""Any two channels with errors allowed: how close the bounds come, and how long they take."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import softmax

import qcp
from benchmarks.measuring import duration, machine, publish, save_picture, table, timed
from qcp.plots.style import BLUE, GREEN, GREY, PURPLE, RED
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import MIN_ERROR
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.unitary.optimum import certified_upper
from qcp.theory.with_errors.fidelity import fidelity_angle
from qcp.theory.with_errors.mixture import mixture_probabilities, observer_bound

PAGE = "performance/errors.md"
PAIRS = {
    "flips": ("bit_flip(0.1)", "bit_flip(0.4)"),
    "damping": ("id", "amplitude_damping(0.9)"),
    "gates": ("sx then depolarizing(1e-3)", "rx(pi/2+0.03) then depolarizing(1e-3)"),
}
RULES: dict[str, dict[str, Any]] = {
    "min-error": {"criterion": "min-error"},
    "budget": {"max_wrong": 0.01},
}
LONG, RECORDS = 1_000, 100_000


def gaps() -> str:
    rows = []
    for name, (rule, settings) in product(("flips", "gates"), RULES.items()):
        problem = qcp.Problem(*PAIRS[name], LONG)
        seconds, tight = timed(partial(qcp.bounds, problem, tight=True, **settings))
        rows.append([name, rule, f"{tight.lower:.4g}", f"{tight.upper:.4g}", duration(seconds)])
    return table(["pair", "criterion", "lower", "upper", "time"], rows)


def times() -> str:
    rows = []
    for name, (rule, settings) in product(("flips", "damping", "gates"), RULES.items()):
        cells = []
        for steps in (LONG, 10 * LONG):
            problem = qcp.Problem(*PAIRS[name], steps)
            designing, tester = timed(partial(qcp.design, problem, "local", **settings))
            cells.append(f"{duration(designing)}, {duration(timed(tester.rates)[0])}")
        rows.append([name, rule, *cells])
    return table(["pair", "criterion", "N = 1,000", "N = 10,000"], rows)


def likeliest_window(steps: int, within: int, budget: float) -> float:
    """The success of the best rule for the flips, from sampled records."""
    random, masses = np.random.default_rng(0), []
    for _ in range(RECORDS // 2_000):
        changed = np.arange(steps) >= random.integers(steps + 1, size=(2_000, 1))
        flipped = random.random(changed.shape) < np.where(changed, 0.4, 0.1)
        scores = np.where(flipped, np.log(0.1 / 0.4), np.log(0.9 / 0.6))
        posteriors = softmax(np.cumsum(np.pad(scores, [(0, 0), (1, 0)]), axis=1), axis=1)
        below = np.cumsum(np.pad(posteriors, [(0, 0), (1, 0)]), axis=1)
        masses.append((below[:, 2 * within + 1 :] - below[:, : -2 * within - 1]).max(axis=1))
    surest = np.sort(np.concatenate(masses))[::-1] / RECORDS
    return float(np.interp(budget, np.cumsum(1 / RECORDS - surest), np.cumsum(surest)))


def windows() -> str:
    rows = []
    for (steps, within), (rule, settings) in product([(15, 2), (LONG, 20)], RULES.items()):
        problem = qcp.Problem(*PAIRS["flips"], steps)
        seconds, tester = timed(partial(qcp.design, problem, "local", within=within, **settings))
        upper = qcp.bounds(problem, tight=True, within=within, **settings).upper
        best = likeliest_window(steps, within, settings.get("max_wrong", 1))
        figures = (f"{x:.3f}" for x in (tester.success, best, upper))
        rows.append([f"{steps:,}", within, rule, *figures, duration(seconds)])
    return table(["N", "w", "criterion", "`local`", "baseline", "tight upper", "`design`"], rows)


def draw_record(ax: Axes, steps: int = 40, change_point: int = 24) -> None:
    """The totals of one record of the flips."""
    uses = np.arange(1, steps + 1)
    flipped = np.random.default_rng(5).random(steps) < np.where(uses <= change_point, 0.1, 0.4)
    totals = np.append(0, np.cumsum(np.where(flipped, np.log(0.1 / 0.4), np.log(0.9 / 0.6))))
    best = int(np.argmax(totals))
    ax.plot(totals, color=BLUE, marker=".")
    ax.plot(uses[flipped], totals[1:][flipped], "x", color=RED, label="the use flipped the bit")
    ax.plot(best, totals[best], "o", color=GREEN, markersize=10, label="the answer")
    ax.axvline(change_point, color=GREY, linestyle=":", label="the true change point")
    ax.set(xlabel="change point $k$", ylabel="total $T_k$, in nats")
    ax.set_title("One record of bit_flip(0.1) → bit_flip(0.4)")
    ax.legend()


def draw_bounds(ax: Axes, steps: int = 20) -> None:
    changes, rows = np.geomspace(0.003, 0.8, 13), []
    for change in changes:
        pair = (f"amplitude_damping({g}) then depolarizing(0.3)" for g in (0.2, 0.2 + change))
        problem = qcp.Problem(*pair, steps)
        kraus, theory = kraus_basis(problem), theory_of(problem)
        chain = certified_upper(fidelity_angle(kraus), problem.prior, False, MIN_ERROR)
        mixture = observer_bound(mixture_probabilities(kraus), problem.prior)
        paper = theory.may_be_wrong.theorem_1
        rows.append([paper, mixture, chain, theory.local_success(MIN_ERROR)])
    names = "the paper's Theorem 1", "classical mixture", "fidelity chain", "local tester"
    looks = zip(names, (RED, "black", GREEN, PURPLE), ("--", ":", "-.", "-"), strict=True)
    for values, (name, color, dashes) in zip(np.transpose(rows), looks, strict=True):
        ax.semilogx(changes, values, dashes, color=color, label=name, linewidth=2)
    ax.axhline(1 / (steps + 1), color=GREY, linewidth=1, label="guessing")
    ax.set(xlabel="rise in the damping", ylabel="minimum-error success", ylim=(0, 1))
    ax.set_title(f"Damping from 0.2, then depolarizing(0.3), N = {steps}")
    ax.legend()


def measure() -> None:
    for name, draw in (("likelihood_rule", draw_record), ("noisy_bounds", draw_bounds)):
        figure = Figure((6.4, 4.0), layout="constrained")
        draw(figure.subplots())
        save_picture(figure, name)
    for name, made in (
        ("gaps", gaps),
        ("times", times),
        ("windows", windows),
        ("machine", machine),
    ):
        publish(PAGE, name, made())
