"""The relay tester beside the local one, and the optimum for two pure states."""

from functools import partial

import numpy as np

import qcp
from benchmarks.measuring import duration, publish, table, timed
from qcp.gates.skeleton import entangling_gates
from tests.theory.closed_form import closed_form
from tests.theory.pairs import damping, pure_states, random_kraus

PAIRS = {
    "id → AD(0.9)": ("id", damping(0.9)),
    "AD(0.9) → id": (damping(0.9), "id"),
    "random pair 0": (random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2)),
    "pure states": pure_states(0.8),
}


def circuit_table() -> str:
    rows = []
    for name, pair in PAIRS.items():
        for kind in ("local", "relay"):
            seconds, tester = timed(partial(qcp.design, qcp.Problem(*pair, 1000), kind))
            rates, gates = tester.rates(), entangling_gates(tester.skeleton.blocks[500])
            probabilities = f"{rates.success.mean():.4f}", f"{rates.wrong.max():.0e}"
            rows.append(
                (name, f"`{kind}`", *probabilities, tester.qubits, gates, duration(seconds))
            )
    header = ["pair", "tester", "success", "wrong", "qubits", "gates a use", "built in"]
    return f"{table(header, rows)}\n\n{on_a_fake_device()}"


def on_a_fake_device() -> str:
    parts = []
    for kind in ("local", "relay"):
        tester = qcp.design(qcp.Problem(*PAIRS["id → AD(0.9)"], 4), kind)
        seen = qcp.run(tester, "fake_marrakesh", shots=300, seed=1, progress=False).observed
        parts.append(
            f"`{kind}` had the success {seen.success:.2f} and was wrong in {seen.wrong:.2f}"
        )
    setting = "On `fake_marrakesh`, with id → AD(0.9), N = 4 and 300 shots a change point"
    return f"{setting}, {', and '.join(parts)}."


def toqito(overlap: float, steps: int) -> str:
    """toqito gets the states in N + 1 dimensions, not in the 2^N of the sequences themselves."""
    try:
        from toqito.state_opt import state_distinguishability
    except ImportError:
        return "not installed"
    index = np.arange(steps + 1)
    vectors = list(np.linalg.cholesky(overlap ** np.abs(index[:, None] - index))[:, :, None])
    solve = partial(state_distinguishability, strategy="unambiguous", primal_dual="primal")
    return duration(timed(partial(solve, vectors), repeats=3)[0])


def states_table() -> str:
    rows = []
    for steps, uniform in (60, True), (10_000, True), (10_000, False):
        prior = None if uniform else np.random.default_rng(0).random(steps + 1)
        problem = qcp.Problem(*pure_states(0.8), steps, prior)
        seconds, found = timed(partial(qcp.bounds, problem, exact=True), repeats=1 + 2 * uniform)
        known = f"{closed_form(0.8, steps):.8f}" if uniform else "–"
        relay = qcp.design(problem, "relay").success
        figures = f"{found.optimum:.8f}", known, f"{relay:.8f}", duration(seconds)
        peer = toqito(0.8, steps) if steps == 60 else "not run"
        rows.append((f"{steps:,}", "uniform" if uniform else "random", *figures, peer))
    return table(["N", "prior", "optimum", "closed form", "`relay`", "time", "toqito"], rows)


def measure() -> None:
    publish("performance/bounds.md", "circuits", circuit_table())
    publish("performance/bounds.md", "states", states_table())
