"""The monitor's speed and memory, and its pictures."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import duration, isolated, machine, publish, save_picture, table
from benchmarks.monitor_laboratory import SX, Laboratory, rough
from qcp.drift.monitor.detectors.response import divergence
from qcp.plots import style
from qcp.plots.monitor import watch_figure

_COMMAND = """
from qcp.cli import main
with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
    main(["monitor", "--state", {0!r}, {1!r}])
"""
SHOTS = 10**6


def measure() -> None:
    plain, tolerant = SX.monitor(tolerance=None), SX.monitor()
    laboratory = Laboratory(tolerant, SX, rough(SX), seed=1)
    quiet = laboratory.glitched(laboratory.quiet(SHOTS), 10, 5000)
    alarmed = np.concatenate([laboratory.changed(1000, 0.02), quiet[1000:]])
    rows = [
        ["no tolerance, steady shots", *_costs(plain, Laboratory(plain, SX, seed=1).quiet(SHOTS))],
        ["a tolerance, rough shots", *_costs(tolerant, quiet)],
        ["the same, in CSV with dates", *_costs(tolerant, quiet, dated=True)],
        ["the same, as keys after an alarm", *_costs(tolerant, alarmed)],
    ]
    speed = table(["watch", "10⁵ shots", "10⁶ shots"], rows)
    publish("performance/monitor.md", "speed", f"{speed}\n\n{machine()}")
    _draw(tolerant)


def _costs(monitor: qcp.Monitor, bits: np.ndarray, dated: bool = False) -> list[str]:
    """The processor time and peak memory of a whole command, which resumes a fresh watch."""
    lines, costs = np.array([f"{key:04b}" for key in range(16)])[bits @ (1 << np.arange(4))], []
    if dated:
        times = np.datetime64("2025-03-01") + np.arange(SHOTS) * np.timedelta64(250, "us")
        lines = times.astype(str) + "," + lines
    with TemporaryDirectory() as folder:
        state, file = Path(folder, "watch.json"), Path(folder, "shots.csv")
        for shots in (SHOTS // 10, SHOTS):
            file.write_text("\n".join(lines[:shots]) + "\n")
            monitor.start().save(state)
            start = sum(os.times()[2:4])
            peak = isolated("import contextlib, io", _COMMAND.format(str(state), str(file)))[1]
            costs.append(f"{duration(sum(os.times()[2:4]) - start)}, {peak:.0f} MB")
            assert qcp.load_watch(state).shots == shots
    return costs


def _draw(monitor: qcp.Monitor) -> None:
    watch = monitor.start()
    watch.update(monitor.simulate(2200, 1200, 0.01, seed=1))
    save_picture(watch_figure(watch), "monitor")

    response, band = monitor.specification.response, monitor.specification.band
    figure = Figure((9, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    each = divergence(response.probabilities, band.nearest(response.probabilities))
    for burst, length in enumerate(monitor.lengths):
        look, label = style.LOOKS[burst], f"{length} uses"
        style.curve(left, look, response.drifts, response.probabilities[:, burst], label=label)
        style.curve(right, look, response.drifts, each[:, burst])
    left.axhspan(band.low[-1], band.high[-1], color=look.color, alpha=0.12, linewidth=0)
    right.plot(response.drifts, each.sum(axis=1), color="black", label="the shot")
    for ax, label in ((left, "probability of reading 1"), (right, "relative entropy (nats)")):
        ax.set_xlim(0, 0.06)
        style.finish(ax, "drift $x$ (rad)", label)
    right.set_ylim(0, 3)
    figure.legend(loc="outside lower center", ncols=5, frameon=False)
    save_picture(figure, "bursts")


if __name__ == "__main__":
    measure()
