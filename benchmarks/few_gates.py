"""The variational tester with few gates: for the exact use, for a window, and on a fake device."""

import math
import time
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import machine, publish, save_picture, table
from benchmarks.variational import CRITERIA, PAGE, STEPS, random_pair, upper_bound
from qcp.devices.device import as_device
from qcp.devices.job_limits import Size
from qcp.experiment.choosing.contender import Contender, contender, placed
from qcp.experiment.choosing.trained import trained_tester
from qcp.experiment.compile import on_qubits
from qcp.experiment.design import checked_request
from qcp.plots import style
from qcp.testers.tester import Tester
from qcp.testers.variational_circuits.choice import trained_strategies

MIN_ERROR = CRITERIA["minimum error"]
# The settings were chosen on these random pairs, and on the first four rows of `WINDOWS`.
REFERENCE_PAIRS = 0, 2, 500, 508
EXACT_USE = {"minimum error": (6, (*REFERENCE_PAIRS, 501, 505)), "budget": (12, (2, 501))}
# The gate before the change, that after it, the noise on both, the window, and the most gates.
WINDOWS = (
    ("id", "rz(0.3)", "depolarizing(0.05)", 5, 6, "minimum error"),
    ("id", "rz(0.05)", "depolarizing(0.01)", 20, 6, "minimum error"),
    ("id", "rz(0.8)", "phase_damping(0.1)", 2, 2, "minimum error"),
    ("id", "rz(0.2)", "amplitude_damping(0.02)", 5, 2, "minimum error"),
    ("cz", "cp(pi+0.1)", "depolarizing(0.005, 2)", 10, 2, "minimum error"),
    ("sx", "rx(pi/2+0.25)", "depolarizing(0.02)", 8, 2, "budget"),
)
DEVICE, DEVICE_STEPS, DEVICE_SHOTS = "fake_boston", 30, 200
DEVICE_PAIRS, PICTURED_PAIR = (500, 501), 500
PICTURED_STEPS = 60


def timed_design(problem: qcp.Problem, **request: Any) -> tuple[Tester, Tester, str]:
    """`local`, the trained tester, and the processor time that the latter took on top."""
    local = qcp.design(problem, "local", **{k: v for k, v in request.items() if k != "gates"})
    start = time.process_time()
    trained = qcp.design(problem, "variational", **request)
    return local, trained, f"{time.process_time() - start:.0f} s"


def success_with(tester: Tester, gates: int) -> float:
    """The best cycle of at most so many gates that the search for `tester` found on its way."""
    found = trained_strategies(tester.theory, tester.request)
    return max(each.success for each in found if each.strategy.instrument.shape.gates <= gates)


def exact_use(criterion: str) -> str:
    (gates, numbers), rows = EXACT_USE[criterion], []
    for number in numbers:
        problem = qcp.Problem(*random_pair(number), STEPS)
        local, trained, seconds = timed_design(problem, gates=gates, **CRITERIA[criterion])
        successes = local.success, success_with(trained, gates // 2), trained.success
        name = f"{number}" if number in REFERENCE_PAIRS else f"{number} (fresh)"
        rows.append([name, *(f"{each:.4f}" for each in successes), seconds])
        print(rows[-1], flush=True)
    return table(["pair", "`local`", f"{gates // 2} gates", f"{gates} gates", "time"], rows)


def window_row(
    before: str, after: str, noise: str, within: int, gates: int, criterion: str
) -> list[object]:
    problem = qcp.Problem(f"{noise} then {before}", f"{noise} then {after}", STEPS)
    request = {"within": within, **CRITERIA[criterion]}
    local, trained, seconds = timed_design(problem, gates=gates, **request)
    others = local.success, qcp.design(problem, "online", **request).success
    own = (f"{success_with(trained, most):.3f}" if most <= gates else "" for most in (0, 2, 6))
    row = [f"`{before}` → `{after}`", f"`{noise}`", within, *(f"{each:.3f}" for each in others)]
    print(row := [*row, *own, getattr(trained, "block", ""), seconds], flush=True)
    return row


def windows() -> str:
    header = ["change", "noise", "w", "`local`", "`online`", "0 gates", "2 gates", "6 gates"]
    return table([*header, "n", "time"], (window_row(*case) for case in WINDOWS))


def on_the_device(problem: qcp.Problem, gates: int | None) -> Contender:
    """The tester trained with so many gates, or `local`."""
    device = as_device(DEVICE)
    if gates is None:
        return contender(placed(qcp.design(problem, "local", backend=device, **MIN_ERROR), device))
    request = on_qubits(checked_request("variational", gates=gates, **MIN_ERROR), device, None)
    return contender(placed(trained_tester(problem, request, device), device))


def device_row(number: int) -> list[object]:
    problem = qcp.Problem(*random_pair(number), DEVICE_STEPS)
    both, points = [on_the_device(problem, gates) for gates in (None, 6)], DEVICE_STEPS + 1
    name = f"{number}" if number in REFERENCE_PAIRS else f"{number} (fresh)"
    row: list[object] = [name, *(f"{each.success:.3f}" for each in both)]
    row.append(getattr(both[1].tester, "gates", None) or 0)
    print(row, flush=True)
    if (gap := both[1].success - both[0].success) <= 0:
        return [*row, "", "", ""]
    variance = sum(each.success * (1 - each.success) for each in both) / points
    shots = math.ceil(variance * (5 / gap) ** 2)
    seconds = sum(Size.of_tester(each.compiled).seconds for each in both) * shots * points
    on_aer = ""
    if number == PICTURED_PAIR:
        runs = (
            qcp.run(each.tester, DEVICE, DEVICE_SHOTS, seed=1, change_points=range(points))
            for each in both
        )
        on_aer = ", ".join(f"{run.observed.success:.3f}" for run in runs)
    return [*row, on_aer, shots, f"{seconds:.0f} s"]


def device_table() -> str:
    header = ["pair", "`local`", "trained", "gates", "on Aer", "shots", "device time"]
    return table(header, map(device_row, DEVICE_PAIRS))


def picture() -> Figure:
    problem = qcp.Problem(*random_pair(PICTURED_PAIR), PICTURED_STEPS)
    figure, upper = Figure((8, 3.4), layout="constrained"), upper_bound(problem, "minimum error")
    ideal, noisy = figure.subplots(1, 2, sharey=True)
    local, trained, _ = timed_design(problem, gates=12, **MIN_ERROR)
    successes = {gates: success_with(trained, gates) for gates in (0, 1, 2, 3, 4, 6, 8, 10, 12)}
    panel(ideal, "ideal device", successes, local.success, upper)
    successes = {gates: on_the_device(problem, gates).success for gates in (0, 2, 4, 6)}
    panel(noisy, "fake Boston", successes, on_the_device(problem, None).success, upper)
    ideal.set_ylabel("success")
    ideal.legend(frameon=False, loc="center right", fontsize="small")
    return figure


def panel(ax: Axes, title: str, successes: dict[int, float], local: float, upper: float) -> None:
    ax.axhline(upper, color=style.BLACK, linestyle=":", label="upper bound, ideal")
    ax.plot(*zip(*successes.items(), strict=True), "o-", color=style.BLUE, label="variational")
    ax.axhline(local, color=style.RED, linestyle="--", label="local")
    ax.set(title=title, xticks=range(0, max(successes) + 1, 2))
    style.finish(ax, "most entangling gates a use", "")


def measure() -> None:
    publish(PAGE, "few", exact_use("minimum error"))
    publish(PAGE, "few with a budget", exact_use("budget"))
    publish(PAGE, "windows", windows())
    publish(PAGE, "device", device_table())
    save_picture(picture(), "few_gates")
    publish(PAGE, "machine", machine())
