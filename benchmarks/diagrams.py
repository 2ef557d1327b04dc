"""The figures of the theory pages: the online step, the taut string, sectors and marginals."""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import save_picture
from benchmarks.sketching import INK, arrow, box, bracket, meter, sheet, wire, write
from qcp.plots.style import BLUE, GREEN, GREY, RED, finish, legend_below

PRIOR = np.array([0.25, 0.05, 0.05, 0.25, 0.05, 0.05, 0.25, 0.05])


def step_states() -> Figure:
    ax, left, right, size = sheet(9.3, 3.5), 2.9, 6.5, (0.9, 0.5)
    top, middle, bottom = 2.6, 1.55, 0.5
    write(ax, left, 3.2, "memory before use $n + 1$", weight="bold")
    write(ax, right, 3.2, "after it", weight="bold")
    for x, y, state, meaning, color in (
        (left, top, r"$|\psi_n\rangle$", "no change so far", INK),
        (left, bottom, r"$|F\rangle$", "a change was missed", INK),
        (right, top, r"$|\psi_{n+1}\rangle$", "no change so far", INK),
        (right, middle, "alarm", "answer $k = n$", GREEN),
        (right, bottom, r"$|F\rangle$", "a change was missed", INK),
    ):
        box(ax, x, y, size, state, color)
        side, align = (-1, "right") if x == left else (1, "left")
        write(ax, x + 0.58 * side, y, meaning, ha=align, color=color)
    start, end = left + 0.47, right - 0.47
    arrow(ax, (start, top), (end, top), BLUE)
    arrow(ax, (start, top - 0.1), (end, middle), RED)
    arrow(ax, (start, top - 0.2), (end, bottom + 0.18), RED)
    arrow(ax, (start, bottom), (end, bottom), RED)
    write(ax, 4.7, top + 0.16, "$U_0$", color=BLUE)
    write(ax, 5.45, 2.16, r"$U_1$:  $\sqrt{1 - q_n}$", color=RED)
    write(ax, 4.35, 1.2, r"$U_1$:  $\sqrt{q_n}$", color=RED)
    write(ax, 4.7, bottom - 0.18, "$U_1$", color=RED)
    ax.plot([left, left], [bottom + 0.25, top - 0.25], ":", color=GREY)
    write(ax, left - 0.1, middle, r"overlap $\sqrt{q_n}$", ha="right", color=GREY)
    return ax.figure


def step_circuit() -> Figure:
    ax, probe, flag = sheet(10, 2.3), 1.35, 0.5
    wire(ax, 1.0, 9.8, probe, "probe")
    wire(ax, 1.0, 9.3, flag, r"flag $|0\rangle$")
    for x, y, width, angle in (
        (1.65, probe, 0.8, r"\mu"),
        (1.65, flag, 0.8, "a"),
        (5.35, probe, 1.0, "-2p"),
        (5.35, flag, 1.0, r"\pi/2"),
        (7.7, probe, 0.9, r"2\tau"),
        (7.7, flag, 1.7, r"-2\alpha - \pi/2"),
    ):
        box(ax, x, y, (width, 0.5), f"$R_y({angle})$", GREY)
    for x in (2.55, 6.35):
        ax.plot([x, x], [flag, probe], color=INK, marker="o", linewidth=1.3)
    ax.plot(2.55, probe, "o", color=INK, markerfacecolor="white", markersize=17)
    ax.plot(2.55, probe, "+", color=INK, markersize=17)
    box(ax, 3.85, probe, (1.3, 0.6), "$U_0$ or $U_1$", RED)
    meter(ax, 9.2, flag, GREEN)
    bracket(ax, 1.2, 2.8, 1.88, "encode")
    bracket(ax, 3.15, 4.55, 1.88, "the device", RED)
    bracket(ax, 4.8, 8.6, 1.88, "return the plane to flag = 0")
    bracket(ax, 8.8, 9.6, 1.88, "alarm?", GREEN)
    return ax.figure


def taut_string() -> Figure:
    """The string is read off the optimal tester, whose q_k are constant along each chord."""
    problem = qcp.Problem("id", "rz(0.8*pi)", len(PRIOR) - 1, PRIOR)
    failure, t = qcp.design(problem).rates().inconclusive, qcp.overlap(problem).value
    k = np.arange(len(PRIOR))
    even = k % 2 == 0
    x, y = (np.cumsum([0, *PRIOR * side]) for side in (even, ~even))
    c = np.where(even, failure / t, t / failure)
    knots = [0, *np.flatnonzero(np.abs(np.diff(c)) > 1e-9) + 1, len(k)]

    figure = Figure((10, 4.4), layout="constrained")
    stairs, bars = figure.subplots(1, 2, width_ratios=(3, 2))
    stairs.plot(x, y, color=GREY, linewidth=1.3, label="staircase of the prior")
    stairs.plot(x[knots], y[knots], color=RED, linewidth=2.5, label="taut string")
    stairs.plot(x[1::2], y[1::2], "^", color=BLUE, label="the string passes above")
    stairs.plot(x[2:-1:2], y[2:-1:2], "v", color=GREEN, label="the string passes below")
    offsets = [(0, -0.018), (-0.018, -0.003), (0, -0.018), (-0.018, 0)]
    offsets += [(-0.005, 0.018), (-0.018, 0.015), (0, 0.018), (0.018, 0)]
    for step, (dx, dy) in enumerate(offsets):
        middle = x[step : step + 2].mean() + dx, y[step : step + 2].mean() + dy
        write(stairs, *middle, rf"$\eta_{step}$", size=11)
    stairs.set(aspect="equal", xlim=(-0.02, 0.65), ylim=(-0.04, 0.43))
    legend_below(finish(stairs, "prior weight on even $k$", "prior weight on odd $k$"))

    bars.bar(k, 1 - failure, 0.7, color=BLUE, alpha=0.45, label="success $1 - q_k$")
    bars.bar(k, PRIOR, 0.35, color=INK, label=r"prior $\eta_k$")
    for first, end in pairwise(knots):
        ends = [first - 0.4, end - 0.6]
        bars.plot(ends, [0.92, 0.92], color=RED, linewidth=2.5)
        write(bars, np.mean(ends), 0.97, f"$c$ = {c[first]:.2f}", color=RED, size=11)
    bars.set(xticks=k, ylim=(0, 1.03))
    legend_below(finish(bars, "change point $k$", "probability"))
    return figure


def sectors() -> Figure:
    """Identity to amplitude damping at N = 3. A path lists its Kraus operators in time order."""
    ax, steps = sheet(9.3, 4.3), 3

    def paths(undecayed: int, ending: str = "") -> list[str]:
        words = (["I"] * k + ["A_0"] * (undecayed - k) for k in range(undecayed, -1, -1))
        return ["$" + r"\;".join([*word, ending]) + "$" for word in words]

    top, bottom, pitch = 2.95, 1.05, 2.55
    box(ax, 0.75, top, (1.1, 0.5), "start", BLUE)
    for uses in range(1, steps + 1):
        x = 0.75 + pitch * uses
        write(ax, x, 4.05, f"after use {uses}", weight="bold")
        for y, listed, closed in (
            (top, paths(uses), uses == steps),
            (bottom, paths(uses - 1, "A_1"), True),
        ):
            height = 0.2 + 0.27 * len(listed)
            box(ax, x, y, (1.1, height), "\n".join(listed), GREEN if closed else BLUE)
            state, color = ("closed: measure", GREEN) if closed else ("open: go on", BLUE)
            write(ax, x, y - height / 2 - 0.16, state, color=color, size=11)
        arrow(ax, (x - pitch + 0.57, top), (x - 0.57, top))
        arrow(ax, (x - pitch + 0.57, top - 0.15), (x - 0.57, bottom + 0.15))
        write(ax, x - pitch / 2, top + 0.17, "$I$ or $A_0$")
        write(ax, x - pitch / 2 - 0.1, 1.75, "decay: $A_1$", ha="right")
    return ax.figure


def marginals() -> Figure:
    """Two neighbouring marginals of three uses, and their overlap, on a sequence of eight."""
    ax, pitch, first = sheet(9.3, 3.5), 0.8, 2.95
    for use in range(8):
        write(ax, first + pitch * use, 3.2, "$j$" if use == 1 else f"$j {use - 1:+d}$", size=11)
    write(ax, first - 0.6, 3.2, "use", ha="right")
    rows = (
        (2.5, "marginal $T_j$", 2, 5),
        (1.55, "their overlap", 3, 5),
        (0.6, "marginal $T_{j+1}$", 3, 6),
    )
    for y, name, start, stop in rows:
        write(ax, first - 0.6, y, name, ha="right")
        for use in range(8):
            text, color = "?", INK
            if use < start:
                text, color = "before", BLUE
            elif use >= stop:
                text, color = "after", RED
            box(ax, first + pitch * use, y, (0.7, 0.42), text, color)
    arrow(ax, (first + 2 * pitch, 2.27), (first + 2 * pitch, 1.79), BLUE)
    write(ax, first + 2 * pitch + 0.12, 2.03, "fix its first use", ha="left", color=BLUE, size=11)
    arrow(ax, (first + 5 * pitch, 0.83), (first + 5 * pitch, 1.31), RED)
    write(ax, first + 5 * pitch + 0.12, 1.07, "fix its last use", ha="left", color=RED, size=11)
    return ax.figure


def measure() -> None:
    for draw in (step_states, step_circuit, taut_string, sectors, marginals):
        save_picture(draw(), draw.__name__)
