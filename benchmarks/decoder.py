"""Success against wrong answers on a fake device, for both decoders."""

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.circuits import problem
from benchmarks.measuring import DOCS, publish, table

SHOTS, SEED = 20_000, 2
CONFIDENCES = [*np.linspace(0.35, 0.95, 25), *np.linspace(0.955, 0.995, 17)]
# Readings of each flag, physical qubits, and how to draw them. Qubits 13 and 14 have the best CZ.
SETUPS = [(1, None, "o-", "#0072B2"), (2, None, "s--", "#D55E00"), (2, (13, 14), "^:", "#000000")]


def measure() -> None:
    figure, rows = Figure((6, 3.8), layout="constrained"), []
    ax = figure.subplots()
    for reads, qubits, style, colour in SETUPS:
        tester = qcp.design(problem(15), reads=reads)
        report = qcp.run(
            tester,
            "fake_marrakesh",
            SHOTS,
            SEED,
            qubits=qubits,
            decoder="calibrated",
            progress=False,
        )
        layout = ", ".join(map(str, report.to_dict()["layout"]))
        outcomes = {"plain": report.plain, "calibrated, 0.9": report.observed}
        outcomes["calibrated, 0.97"] = report.at_confidence(0.97).observed
        for name, outcome in outcomes.items():
            chosen = f"{layout} ({'given' if qubits else 'automatic'})"
            rows.append([reads, chosen, name, f"{outcome.success:.3f}", f"{outcome.wrong:.4f}"])

        curve = [report.at_confidence(confidence).observed for confidence in CONFIDENCES]
        wrong, success = [o.wrong for o in curve], [o.success for o in curve]
        label = f"calibrated, reads = {reads}, qubits {layout}"
        ax.plot(wrong, success, style, color=colour, markersize=4, mfc="none", label=label)
        ax.plot(report.plain.wrong, report.plain.success, style[0], color=colour, markersize=8)
    ax.plot([], [], "o", color="grey", markersize=8, label="plain (filled, same shapes)")
    ax.axhline(report.predicted.success, color="grey", linewidth=0.8)
    ax.annotate("ideal device", (0.0005, report.predicted.success + 0.005), color="dimgrey")
    ax.set(xlabel="wrong", ylabel="success", xlim=(0, 0.055), ylim=(0.4, 0.72))
    ax.legend(frameon=False, loc="lower right")
    figure.savefig(DOCS / "images" / "decoder.png", dpi=130)
    publish(
        "hardware.md", "decoder", table(["reads", "qubits", "decoder", "success", "wrong"], rows)
    )
