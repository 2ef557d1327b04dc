"""The experiment of docs/guides/hardware.md: what stated noise costs, and how long a user waits."""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import qcp
from benchmarks.decoder import PAGE, device, pair, predicted
from benchmarks.measuring import duration, publish, save_picture, table

WEAK = "depolarizing(0.002)"
CASES = [("", "auto"), (WEAK, "auto"), (WEAK, "channel")]
SHOTS, SEED = 300, 1


def problem(noise: str, steps: int = 100, turn: float = 0.1) -> qcp.Problem:
    then = f" then {noise}" if noise else ""
    return qcp.Problem(f"sx{then}", f"rx(pi/2+{turn}){then}", steps)


def tester_for(noise: str, play: str, kind: str = "auto") -> qcp.Tester:
    asked: dict[str, Any] = {
        "criterion": "min-error",
        "within": 15,
        "backend": device("boston"),
        "play": play,
    }
    return qcp.design(problem(noise), kind, **asked)


def publish_play() -> None:
    rows = []
    for noise, play in CASES:
        compiled = qcp.compile(tester_for(noise, play), device("boston"))
        stated = f"`{noise}`" if noise else "none"
        played = play if compiled.play in (None, play) else f"{play}: {compiled.play}"
        gates, found = f"{compiled.total_two_qubit_gates:,}", pair(predicted(compiled, None))
        rows.append([stated, played, f"`{compiled.tester.kind}`", gates, found])
    publish(PAGE, "play", table(["noise", "play", "tester", "gates", "predicted"], rows))


def up_to_the_question(stated: qcp.Problem, within: int = 0) -> None:
    """All that `qcp submit` does before it asks."""
    tester = qcp.design(stated, within=within, backend=device("boston"))
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        try:
            qcp.submit(tester, device("boston"), Path(folder, "a.json"), confirm=lambda _: False)
        except qcp.InputError as error:
            if "not confirmed" not in str(error):
                raise


def publish_waiting() -> None:
    def local(play: str) -> None:
        asked = problem(WEAK, 40), device("boston")
        qcp.compare(*asked, criterion="min-error", within=5, kinds=["local"], play=play)

    work: dict[str, Callable[[], None]] = {
        "`submit` up to its question, `rx(pi/2+0.02)`, N = 1,000, w = 80": partial(
            up_to_the_question, problem("", 1000, 0.02), 80
        ),
        "the same with its warning, `rx(pi/2+0.1)`, N = 100, w = 0": partial(
            up_to_the_question, problem("")
        ),
        "`compare` for `local`, the noisy gate and N = 40": partial(local, "auto"),
        "the same with the noise built": partial(local, "channel"),
    }
    rows = []
    for name, call in work.items():
        start = time.process_time()
        call()
        rows.append([name, duration(time.process_time() - start)])
    publish(PAGE, "waiting", table(["work", "time"], rows))


def draw_run() -> None:
    report = qcp.run(
        tester_for(WEAK, "auto", "online"), device("boston"), SHOTS, SEED, progress=False
    )
    figure = Figure((10.4, 4.5), layout="constrained")
    left, right = figure.subplots(1, 2)
    qcp.plots.success(report, ax=left)
    qcp.plots.confusion(report, ax=right)
    save_picture(figure, "experiment")


def measure() -> None:
    publish_play()
    publish_waiting()
    draw_run()
