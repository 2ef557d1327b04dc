"""Two gates with errors allowed: the times, small drifts, weak noise, and the pictures."""

import math
from functools import partial

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import duration, publish, save_picture, table, timed
from qcp import plots
from qcp.decoding import LastFlag
from qcp.plots import style
from qcp.testers.circuit import TesterCircuit
from qcp.testers.tester import Tester
from qcp.theory.unitary.min_error import helstrom_chain
from tests.theory.unitary.cone import cone_optimum

PAGE = "performance/errors.md"
MIN_ERROR, BUDGET = {"criterion": "min-error"}, {"max_wrong": 0.01}
THETA, DRIFT_STEPS, BASELINE_STEPS = 0.015, 10_000, 60


def measure() -> None:
    _times()
    _draw_drift()
    _noise()
    _draw_budget()
    _draw_hull()


def _drifting(steps: int, prior: str) -> qcp.Problem:
    uniform, chosen = np.random.default_rng(0).random((2, steps + 1))
    weights = {"random": uniform, "sparse": uniform**8 * (chosen < 0.3)}.get(prior, prior)
    return qcp.Problem("id", f"rz({2 * THETA})", steps, weights)


def _predicted(problem: qcp.Problem, kind: str, allowed: dict[str, object]) -> float:
    return qcp.design(problem, kind, **allowed).success


def _times() -> None:
    rows = []
    for allowed, name, steps, prior in [
        (MIN_ERROR, "min-error", 10_000, "random"),
        (MIN_ERROR, "min-error", 10_000, "minimax"),
        (BUDGET, "0.01", 1000, "random"),
        (BUDGET, "0.01", 1000, "minimax"),
        ({"max_wrong": 1e-6}, "0.000001", 1000, "sparse"),
        (BUDGET, "0.01", 10_000, "random"),
    ]:
        problem = _drifting(steps, prior)
        solving, found = timed(partial(qcp.bounds, problem, **allowed))
        building, success = timed(partial(_predicted, problem, "online", allowed))
        gap = f"{abs(found.upper - success):.0e}"
        rows.append([name, f"{steps:,}", prior, duration(solving), duration(building), gap])
    prior = _drifting(BASELINE_STEPS, "random").prior
    for name, budget in (("min-error", None), ("0.01", 0.01)):
        solving, _ = timed(partial(cone_optimum, THETA, prior, budget=budget))
        rows.append([f"baseline, {name}", BASELINE_STEPS, "random", duration(solving), "", ""])
    header = ["budget", "N", "prior", "`bounds`", "`design`, `rates`", "gap"]
    publish(PAGE, "gates", table(header, rows))


def _draw_drift() -> None:
    testers = {
        "online, minimum error": ("online", MIN_ERROR),
        "online, wrong ≤ 0.01": ("online", BUDGET),
        "local, minimum error": ("local", MIN_ERROR),
        "online, unambiguous": ("online", {}),
    }
    angles = [0.01, 0.03, 0.1, 0.3, 1.0]
    problems = [qcp.Problem("id", f"rz({2 * theta})", DRIFT_STEPS) for theta in angles]
    figure = Figure(style.PANEL_INCHES, layout="constrained")
    ax = figure.subplots()
    for name, (kind, allowed) in testers.items():
        successes = [_predicted(problem, kind, allowed) for problem in problems]
        color = style.PURPLE if kind == "local" else style.BLUE
        style.curve(ax, style.next_look(ax, name, color=color), angles, successes)
    ax.set(xscale="log", yscale="log")
    ax.set_title(f"$N$ = {DRIFT_STEPS:,}", fontsize="medium")
    style.legend_below(ax)
    style.finish(ax, "half angle $\\theta$", "average success")
    save_picture(figure, "drift")


def _noise() -> None:
    gates, rows = ("sx", f"rx(pi/2+{2 * THETA})"), []
    for steps in (30, 300, 10_000):
        problem = qcp.Problem(*(f"{gate} then depolarizing(1e-3)" for gate in gates), steps)
        online = qcp.design(problem, "online", **MIN_ERROR)
        all_flags = Tester(
            problem, online.request, TesterCircuit(online.skeleton, LastFlag(steps + 1))
        )
        ideal = (steps * math.sin(THETA) + 1) / (steps + 1)
        figures = ideal, online.success, all_flags.success, _predicted(problem, "local", MIN_ERROR)
        rows.append([f"{steps:,}", *(f"{figure:.5f}" for figure in figures)])
    header = ["N", "noiseless optimum", "`online`", "reading all flags", "`local`"]
    publish(PAGE, "noise", table(header, rows))


def _draw_budget() -> None:
    figure = Figure(style.PANEL_INCHES, layout="constrained")
    ax = figure.subplots()
    for angle in ("0.8*pi", "0.6*pi", "0.4*pi"):
        plots.budget(qcp.Problem("id", f"rz({angle})", 15), label=f"id → rz({angle})", ax=ax)
    save_picture(figure, "budget")


def _draw_hull() -> None:
    prior = np.array([9, 5, 4, 6, 10, 6, 4, 3, 4, 3, 5, 7, 4, 5]) / 75
    _, raised = helstrom_chain(0.15, prior)
    points, named = np.arange(len(prior)), np.isclose(raised, prior)
    figure = Figure(style.PANEL_INCHES, layout="constrained")
    ax = figure.subplots()
    ax.plot(points, 1 / raised, color=style.GREY, label="$1/w_k$")
    ax.plot(points[named], 1 / prior[named], "o", color=style.BLUE, label="$1/\\eta_k$, named")
    hollow = {"color": style.BLUE, "markerfacecolor": "white"}
    ax.plot(points[~named], 1 / prior[~named], "o", **hollow, label="$1/\\eta_k$, never named")
    style.legend_below(ax, columns=3)
    style.finish(ax, "change point $k$", "reciprocal of the weight")
    save_picture(figure, "named_points")
