"""The README's picture of the problem, and the examples of docs/guides/figures.md."""

from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import save_picture
from benchmarks.sketching import INK, arrow, box, bracket, meter, sheet, wire, write
from qcp import plots
from qcp.plots.style import BLUE, GREEN, GREY, RED

TURN = qcp.Problem("id", "rz(0.8*pi)", steps=7)
CHANGE_POINT = 3


def problem_picture() -> Figure:
    """One shot of the online tester. The probabilities below it are the tester's own."""
    ax, probe, flag, record, pitch = sheet(11.3, 4.15), 2.75, 2.05, 1.58, 1.37
    uses = [1.75 + pitch * n for n in range(TURN.steps)]
    wire(ax, 0.9, uses[-1] + 0.83, probe, "probe")
    wire(ax, 0.9, uses[-1] + 0.83, flag, "flag")
    write(ax, 0.82, record, "reads", ha="right")
    box(ax, uses[0] - 0.55, probe, (0.18, 0.56), color=GREY)
    for n, x in enumerate(uses):
        changed, alarm = n >= CHANGE_POINT, n == CHANGE_POINT
        box(ax, x, probe, (0.64, 0.56), f"use {n + 1}", RED if changed else BLUE)
        box(ax, x + 0.49, (probe + flag) / 2 + 0.03, (0.18, 1.2), color=GREY)
        meter(ax, x + 0.83, flag, GREEN if alarm else INK)
        if alarm:
            write(ax, x + 0.83, record, "1", color=GREEN, size=19, weight="bold")
        else:
            write(ax, x + 0.83, record, "any" if changed else "0", color=GREY if changed else INK)
    meter(ax, uses[-1] + 0.83, probe)

    switch = uses[CHANGE_POINT] - 0.42
    bracket(ax, uses[0] - 0.34, switch - 0.1, 3.25, f"before: {TURN.before.label}", BLUE)
    bracket(ax, switch + 0.1, uses[-1] + 0.34, 3.25, f"after: {TURN.after.label}", RED)
    arrow(ax, (switch, 3.72), (switch, probe + 0.1))
    write(ax, switch, 3.9, "The device switches. When?", size=14, weight="bold")
    arrow(ax, (10.1, 3.9), (11, 3.9), GREY)
    write(ax, 10, 3.9, "time", color=GREY, ha="right")
    box(ax, 0.35, 3.9, (0.14, 0.3), color=GREY)
    write(ax, 0.5, 3.9, "gates that qcp designs", color=GREY, ha="left")

    alarm_at, rates = uses[CHANGE_POINT] + 0.83, qcp.design(TURN).rates()
    arrow(ax, (alarm_at, record - 0.2), (alarm_at, 1.1), GREEN)
    answer = f"The first 1 names the change point: after {CHANGE_POINT} uses."
    box(ax, alarm_at, 0.86, (5.7, 0.46), answer, GREEN, size=14, weight="bold")
    probabilities = (
        f"Right in {rates.success[CHANGE_POINT]:.0%} of shots, inconclusive (all 0) in"
        f" {rates.inconclusive[CHANGE_POINT]:.0%}, wrong in {rates.wrong[CHANGE_POINT]:.0%}."
    )
    write(ax, alarm_at, 0.32, probabilities, size=13)
    return ax.figure


def panels() -> Figure:
    figure = Figure((10.4, 4.3), layout="constrained")
    figure.subplots(1, 2)
    return figure


def run_picture() -> Figure:
    report = qcp.run(qcp.design(TURN), "fake_marrakesh", shots=4096, seed=1, progress=False)
    figure = panels()
    plots.success(report, ax=figure.axes[0])
    plots.confusion(report, ax=figure.axes[1])
    return figure


def unitary_picture() -> Figure:
    figure = panels()
    plots.polygon(TURN, ax=figure.axes[0])
    plots.tradeoff(TURN, ax=figure.axes[1])
    return figure


def damping_picture() -> Figure:
    figure = panels()
    for gamma in (0.6, 0.9, 0.99):
        problem, label = qcp.Problem("id", f"amplitude_damping({gamma})", 10), f"γ = {gamma}"
        plots.tradeoff(problem, label=label, ax=figure.axes[0])
        plots.bounds(problem, exact_up_to=4, label=label, ax=figure.axes[1])
    return figure


def measure() -> None:
    save_picture(problem_picture(), "problem")
    save_picture(run_picture(), "run")
    save_picture(unitary_picture(), "two_gates")
    save_picture(damping_picture(), "damping")
