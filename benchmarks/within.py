"""Answers within a window, for two gates: times, what the testers reach, and a fake device."""

import math
from functools import partial
from itertools import count

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import duration, machine, publish, save_picture, table, timed
from qcp.common.arrays import qubits_for
from qcp.decoding import FirstFlag, Relabelled
from qcp.gates.matrices import inverse
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.synthesis import synthesize
from qcp.plots import style
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.testers.unitary.angles import tilt_for
from qcp.theory.criteria import Criterion
from qcp.theory.unitary.certified import certified_table, endless_success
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
    _band_memory()
    _on_device()
    _draw_width()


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


def band_tester(theta: float, steps: int, within: int) -> Tester:
    """The unambiguous optimum itself, for id → rz(2θ), on a register of 2w + 3 levels and a flag.

    Answer a has the level a mod (2w + 2), and "inconclusive" the last. Each use turns the register
    from the amplitudes of one change point to those of the next, and then one answer is flagged.
    """
    problem, levels = _drift(theta, steps), 2 * within + 2
    probabilities = certified_table(theta, problem.prior, False, 0, within).table
    register = range(flag := qubits_for(levels + 1))
    states = np.zeros((steps + 1, 1 << flag))
    for point, state in enumerate(states):
        state[(point + np.arange(levels - 1)) % levels] = np.sqrt(probabilities[1:-2, point])
        state[levels] = math.sqrt(probabilities[-1, point])

    def flagging(bit: int) -> list[Op]:
        raised = np.arange(1 << flag) + (np.arange(1 << flag) == bit % levels) * (1 << flag)
        gates = synthesize(np.eye(2 << flag)[:, raised], range(flag + 1))
        return [*gates, Op("measure", (flag,), bit=bit)]

    blocks, carried = [], synthesize(states[:1].T, register)
    for use in range(steps):
        middle, across = states[use] + states[use + 1], states[use + 1] - states[use]
        lengths = np.linalg.norm([middle, across], axis=1)
        spread = synthesize(np.column_stack([middle, across]) / lengths, register)
        tilt = float(tilt_for(theta, 2 * np.arctan2(lengths[1], lengths[0])))
        blocks.append((*carried, *inverse(spread), Op("u", (0,), (tilt, 0.0, -math.pi / 2))))
        carried = [Op("u", (0,), (-tilt, math.pi / 2, -2 * theta)), *spread, *flagging(use)]
    bits = steps + levels - 1
    blocks.append((*carried, *(op for bit in range(steps, bits) for op in flagging(bit))))
    decoding = Relabelled.of(FirstFlag(bits), np.clip(np.arange(bits) - within, 0, steps))
    settings = Request(Criterion("unambiguous", within=within))
    return Tester(problem, settings, Skeleton(flag + 1, bits, 1, tuple(blocks)), decoding)


def _band_memory() -> None:
    rows = []
    for theta, within, steps in [(0.3, 2, 15), (0.1, 6, 30)]:
        online = qcp.design(_drift(theta, steps), "online", within=within)
        for name, tester in (("register", band_tester(theta, steps, within)), ("`online`", online)):
            assert tester.designed_rates.wrong.max() < 1e-9
            share = f"{tester.success / online.limits.optimum:.6f}"
            rows.append([theta, within, steps, name, share, tester.qubits, tester.two_qubit_gates])
    header = ["θ", "w", "N", "tester", "share", "qubits", "gates"]
    publish(PAGE, "register", table(header, rows))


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
