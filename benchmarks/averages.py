"""How well a sample of the change points estimates the average, and how honest its error is."""

import numpy as np
from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import publish, save_picture, table
from qcp.common.arrays import Array
from qcp.experiment.on_device import Predictor
from qcp.experiment.plan import as_rows
from qcp.experiment.sampling import drawn_sample
from qcp.plots import style

PAGE = "theory/averages.md"
RUNS, SHOTS = 2000, 4096
# No setting of the sampling was chosen on runs with these seeds.
FIRST_SEED = 10_000


def study(tester: qcp.Tester, real: Array) -> list[str]:
    """Many runs on a device whose rates are `real` [change point, outcome], with drawn shots."""
    prior, ideal = tester.problem.prior, as_rows(tester.rates())
    random, estimates, errors = np.random.default_rng(FIRST_SEED), [], []
    for seed in range(FIRST_SEED, FIRST_SEED + RUNS):
        points, sample = drawn_sample(prior, ideal, seed)
        rows = real[list(points)]
        shares = random.multinomial(SHOTS, rows / rows.sum(axis=1, keepdims=True)) / SHOTS
        binomial = shares * (1 - shares) / SHOTS
        of_the_draw = sample.draw_variance(points, shares, ideal[list(points)], binomial)
        estimates.append(sample.weights @ shares[:, 0])
        errors.append(np.sqrt(sample.weights**2 @ binomial + of_the_draw)[0])
    true = prior @ real[:, 0]
    covered = np.mean(abs(np.array(estimates) - true) <= 2 * np.array(errors))
    figures = true, np.mean(estimates), np.std(estimates), np.mean(errors)
    return [*(f"{figure:.4f}" for figure in figures), f"{covered:.1%}"]


def short_stretch() -> str:
    """A device that fails at ten neighbouring change points of 200, and is ideal at the others."""
    tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 199), "online")
    real = as_rows(tester.rates())
    real[100:110] = 0, 0, 1
    true, mean, *_, covered = study(tester, real)
    return (
        f"The true average was {true}, and the mean of the estimates {mean}. But two standard"
        f" errors covered the truth in only {covered} of the draws."
    )


def on_marrakesh(tester: qcp.Tester) -> Array:
    compiled = qcp.compile(tester, "fake_marrakesh")
    return Predictor(compiled, tester.problem.prior).predict(None).rows


def draw_sample(tester: qcp.Tester) -> None:
    ideal = as_rows(tester.rates())
    points, sample = drawn_sample(tester.problem.prior, ideal, FIRST_SEED)
    figure = Figure((6.4, 3.3), layout="constrained")
    ax = figure.subplots()
    ax.plot(ideal[:, 0], color=style.GREY, label="predicted")
    ax.axhline(tester.success, color="black", linestyle=":", label="true average")
    areas = 1500 * sample.weights
    label = "run, with its weight as area"
    ax.scatter(points, ideal[list(points), 0], areas, style.BLUE, zorder=3, label=label)
    ax.legend(frameon=False, loc="upper center", fontsize="small")
    style.finish(ax, "change point $k$", "success")
    save_picture(figure, "sample")


def measure() -> None:
    window = qcp.design(qcp.Problem("id", "rz(0.1)", 100), "online", within=19)
    exact = qcp.design(qcp.Problem("id", "rz(0.8*pi)", 100), "online")
    cases = [
        ("`rz(0.1)`, w = 19", "ideal", window, as_rows(window.rates())),
        ("`rz(0.1)`, w = 19", "really `rz(0.08)`", window, as_rows(window.rates(after="rz(0.08)"))),
        ("`rz(0.1)`, w = 19", "fake Marrakesh", window, on_marrakesh(window)),
        ("`rz(0.8*pi)`", "ideal", exact, as_rows(exact.rates())),
        ("`rz(0.8*pi)`", "fake Marrakesh", exact, on_marrakesh(exact)),
    ]
    header = ["after", "device", "true", "mean", "scatter", "stated error", "within two errors"]
    rows = [[after, device, *study(tester, real)] for after, device, tester, real in cases]
    publish(PAGE, "averages", table(header, rows))
    publish(PAGE, "stretch", short_stretch())
    draw_sample(window)
