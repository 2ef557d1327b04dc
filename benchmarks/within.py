"""Answers within a window, for two gates: times, what the testers reach, and a fake device."""

from functools import partial
from itertools import count

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import duration, machine, publish, save_picture, table, timed
from qcp import plots
from qcp.plots import style
from qcp.theory.unitary.endless import endless_success
from tests.theory.unitary.cone import cone_optimum

PAGE = "performance/within.md"
CRITERIA = {
    "unambiguous": {},
    "budget 0.02": {"max_wrong": 0.02},
    "minimum error": {"criterion": "min-error"},
}
DEVICE, SHOTS, POINTS = "fake_boston", 500, range(12, 301, 25)
SHARE = 0.9


def measure() -> None:
    _times()
    _shares()
    _against_gram()
    _on_device()
    _draw_width()
    _draw_answers()


def _drift(theta: float, steps: int, prior: object = None) -> qcp.Problem:
    return qcp.Problem("id", f"rz({2 * theta})", steps, prior)


def _times() -> None:
    random, rows = np.random.default_rng(7).random(1001), []
    for name, prior in [
        ("unambiguous", "uniform"),
        ("unambiguous", "random"),
        ("unambiguous", "minimax"),
        ("budget 0.02", "uniform"),
        ("minimum error", "uniform"),
    ]:
        problem, allowed = (
            _drift(0.05, 1000, random if prior == "random" else prior),
            CRITERIA[name],
        )
        solving, found = timed(partial(qcp.bounds, problem, within=20, **allowed))
        building, _ = timed(partial(qcp.design, problem, "online", within=20, **allowed))
        gap = f"{found.upper - found.lower:.0e}"
        rows.append([name, prior, duration(solving), gap, duration(building)])
    baseline, _ = timed(partial(cone_optimum, 0.05, np.full(151, 1 / 151), within=20))
    text = table(["criterion", "prior", "`bounds`", "gap", "`design`"], rows)
    text += f"\n\nThe program over whole confusion matrices takes {duration(baseline)} for minimum"
    publish(PAGE, "times", f"{text} error at N = 150. {machine()}")


def _shares() -> None:
    rows = []
    for theta, within, steps in [(0.3, 2, 15), (0.05, 9, 50), (0.05, 9, 399), (0.05, 19, 60)]:
        row = [theta, within, steps, f"{endless_success(theta, within):.3f}"]
        for allowed in CRITERIA.values():
            tester = qcp.design(_drift(theta, steps), "online", within=within, **allowed)
            row.append(f"{tester.success:.3f}/{tester.limits.optimum:.3f}")
        rows.append(row)
    publish(PAGE, "shares", table(["θ", "w", "N", "endless", *CRITERIA], rows))


def _against_gram() -> None:
    rows = []
    for theta, within, steps in [(0.3, 2, 15), (0.1, 6, 30)]:
        for name, allowed in CRITERIA.items():
            row = [theta, within, steps, name]
            for kind in "gram", "online":
                tester = qcp.design(_drift(theta, steps), kind, within=within, **allowed)
                share = tester.success / tester.limits.upper
                row.append(f"{share:.6f}, {tester.qubits}, {tester.two_qubit_gates:,}")
            rows.append(row)
    publish(PAGE, "gram", table(["θ", "w", "N", "criterion", "`gram`", "`online`"], rows))


def _on_device() -> None:
    rows = []
    for kind, name, within in [
        ("online", "unambiguous", 0),
        ("online", "unambiguous", 19),
        ("online", "unambiguous", 31),
        ("online", "minimum error", 19),
        ("local", "minimum error", 19),
    ]:
        tester = qcp.design(_drift(0.05, 300), kind, within=within, **CRITERIA[name])
        seen = qcp.run(tester, DEVICE, SHOTS, seed=5, change_points=POINTS, progress=False).observed
        ideal = tester.designed_rates.success[POINTS].mean()
        figures = (f"{figure:.3f}" for figure in (ideal, seen.success, seen.wrong))
        rows.append([f"`{kind}`", name, within, tester.two_qubit_gates, *figures])
    header = ["tester", "criterion", "w", "gates", "ideal", "success", "wrong"]
    publish(PAGE, "device", table(header, rows))


def _least_window(theta: float, success: float) -> int:
    return next(within for within in count() if endless_success(theta, within) >= success)


def _window_without_memory(theta: float) -> int:
    """The least w that holds `SHARE` of the answers to a change in the middle of a long run."""
    middle = round(12 / theta**2)
    tester = qcp.design(_drift(theta, 2 * middle), "local", criterion="min-error")
    answers = tester.confusion(change_points=[middle])[0, :-1]
    by_distance = np.bincount(abs(np.arange(len(answers)) - middle), answers)
    return int(np.searchsorted(by_distance.cumsum(), SHARE))


def _draw_width() -> None:
    angles = np.geomspace(0.07, 0.7, 7).tolist()
    widths = {
        "with memory, always right": [_least_window(theta, 1) for theta in angles],
        f"without memory, right in {SHARE:.0%} of shots": list(map(_window_without_memory, angles)),
    }
    figure = Figure(style.PANEL_INCHES, layout="constrained")
    ax = figure.subplots()
    for (label, windows), color in zip(widths.items(), (style.BLUE, style.PURPLE), strict=True):
        style.curve(ax, style.next_look(ax, label, color=color), angles, windows)
    ax.set(xscale="log", yscale="log")
    ax.set_xticks([0.1, 0.2, 0.4, 0.7], ["0.1", "0.2", "0.4", "0.7"])
    ax.set_xticks([], minor=True)
    style.legend_below(ax, columns=1)
    style.finish(ax, "half angle $\\theta$", "least window $w$, in uses")
    save_picture(figure, "within")


def _draw_answers() -> None:
    figure = Figure((10.4, 4.5), layout="constrained")
    for ax, kind in zip(figure.subplots(1, 2), ("online", "gram"), strict=True):
        tester = qcp.design(_drift(0.3, 15), kind, within=2)
        plots.confusion(tester, ax=ax)
        ax.set_title(f"{kind}: success {tester.success:.3f}, {tester.two_qubit_gates} gates")
    save_picture(figure, "within_answers")
