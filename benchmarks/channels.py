"""The bounds, the exact optimum and the testers for general channels, beside other methods."""

import warnings
from functools import partial

import cvxpy as cp
import numpy as np
from matplotlib.figure import Figure
from qiskit_aer import AerSimulator
from scipy.linalg import null_space

import qcp
from benchmarks.measuring import duration, machine, publish, save_picture, table, timed
from qcp.plots.style import BLUE, finish
from tests.theory.comb import choi, comb_optimum
from tests.theory.pairs import qutrit_states, random_kraus

DAMPING = ("id", "amplitude_damping(0.9)")
NAME = "id → AD(0.9)"
LONG = 10_000
# The comb program gets this long at N = 3.
PATIENCE = 120
EXACT_STEPS = (2, 3, 4, 6, 7, 8, 11, 15, 20)
PAGE = "performance/bounds.md"


def one_use_seconds(problem: qcp.Problem) -> float:
    """The time of one more solve of a one-use model, which CVXPY builds once with a parameter."""
    chois = [choi(channel.kraus) for channel in (problem.before, problem.after)]
    kind = {"hermitian" if any(map(np.iscomplexobj, chois)) else "symmetric": True}
    probe, after_prior = cp.Variable((2, 2), **kind), cp.Parameter(nonneg=True)
    constraints, successes = [cp.trace(probe) == 1], []
    unused = cp.kron(probe, np.eye(2))
    for own, other in (chois, chois[::-1]):
        support = null_space(other, rcond=1e-12)
        inner = cp.Variable((support.shape[1],) * 2, **kind)
        element = support @ inner @ support.conj().T
        success = cp.trace(element @ own)
        successes.append(cp.real(success) if success.is_complex() else success)
        constraints.append(inner >> 0)
        unused = unused - element
    goal = (1 - after_prior) * successes[0] + after_prior * successes[1]
    program = cp.Problem(cp.Maximize(goal), [*constraints, unused >> 0])

    after_prior.value = 0.5
    seconds, value = timed(partial(program.solve, solver="CLARABEL", enforce_dpp=True), repeats=25)
    if not abs(value - qcp.bounds(problem).lower) < 1e-5:
        raise RuntimeError(f"the one-use baseline found {value}, which is not the optimum")
    return seconds


def measure_bounds() -> None:
    uneven = np.random.default_rng(0).random(LONG + 1)
    generic = random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2)
    rows = []
    for name, pair in ((NAME, DAMPING), ("random pair 0", generic)):
        single = one_use_seconds(qcp.Problem(*pair, 1))
        for label, prior in (("uniform", None), ("random", uneven)):
            seconds, found = timed(partial(qcp.bounds, qcp.Problem(*pair, LONG, prior)))
            limits = f"{found.lower:.6f}", f"{found.upper:.6f}"
            rows.append((name, label, *limits, duration(seconds), duration(single * LONG)))
    publish(PAGE, "bounds", table(["pair", "prior", "lower", "upper", "time", "baseline"], rows))


def measure_exact() -> None:
    problems = {steps: qcp.Problem(*DAMPING, steps) for steps in EXACT_STEPS}
    ours = {n: timed(partial(qcp.bounds, problem, exact=True)) for n, problem in problems.items()}
    scs = {"solver": "SCS", "eps": 1e-7, "time_limit_secs": PATIENCE}
    combs = {n: timed(partial(comb_optimum, problems[n], **how)) for n, how in ((2, {}), (3, scs))}

    figure = Figure((6, 3.4), layout="constrained")
    ax = figure.subplots()
    for found, style, color, label in (
        (combs, "s:", "black", "comb program"),
        (ours, "o-", BLUE, "qcp"),
    ):
        seconds = [result[0] for result in found.values()]
        ax.semilogy(list(found), seconds, style, color=color, label=label)
    finish(ax, "uses $N$", "seconds for the exact optimum").set_xticks(range(2, 21, 2))
    ax.legend(frameon=False, loc="lower right")
    save_picture(figure, "exact")

    def row(work: str, exact: tuple, comb: tuple | None) -> tuple[str, ...]:
        seconds, found = exact
        baseline = f"{comb[1][0]:.7f} in {duration(comb[0])}" if comb else "–"
        return work, f"{found.optimum:.7f}", f"{found.gap:.0e}", duration(seconds), baseline

    rows = [row(f"{NAME}, N = {n}", ours[n], combs.get(n)) for n in (3, 8, 20)]
    near = timed(partial(qcp.bounds, problems[8], exact=True, within=1))
    rows.append(row(f"{NAME}, N = 8, within ±1", near, None))
    qutrits = qcp.Problem(*qutrit_states(), 2)
    solved = timed(partial(qcp.bounds, qutrits, exact=True)), timed(partial(comb_optimum, qutrits))
    rows.append(row("qutrit states of rank 2, N = 2", *solved))
    publish(PAGE, "exact", table(["problem", "optimum", "duality gap", "time", "baseline"], rows))


def on_aer(tester: qcp.Tester) -> tuple[float, float]:
    """The mean success and the largest probability of a wrong answer, from Aer's density matrix."""
    records = [tester.decode(f"{i:0{tester.qubits}b}") for i in range(1 << tester.qubits)]
    answers = np.array([-1 if answer is None else answer for answer in records])
    simulator = AerSimulator(method="density_matrix", zero_threshold=0.0, fusion_enable=False)
    success, wrong = [], []
    for k in range(tester.problem.steps + 1):
        circuit = tester.circuit(k).remove_final_measurements(inplace=False)
        circuit.save_probabilities()
        probabilities = simulator.run(circuit, shots=1).result().data()["probabilities"]
        success.append(probabilities[answers == k].sum())
        wrong.append(np.abs(probabilities[(answers != k) & (answers >= 0)]).sum())
    return float(np.mean(success)), float(max(wrong))


def measure_testers() -> None:
    rows = []
    for kind, steps in (("sdp", 4), ("sdp", 6), ("local", 6), ("local", LONG)):
        problem = qcp.Problem(*DAMPING, steps)
        seconds, tester = timed(partial(qcp.design, problem, kind))
        if kind == "sdp":
            (success, wrong), goal = on_aer(tester), qcp.bounds(problem, exact=True).optimum
        else:
            rates, goal = tester.rates(), qcp.bounds(problem).lower
            success, wrong = rates.success.mean(), rates.wrong.max()
        rows.append(
            [
                f"`{kind}`, N = {steps:,}",
                *(f"{success:.7f}", f"{abs(success - goal):.0e}", f"{wrong:.0e}"),
                *(tester.qubits, f"{tester.two_qubit_gates:,}", duration(seconds)),
            ]
        )
    header = ["tester", "success", "off by", "wrong", "qubits", "gates", "built in"]
    publish(PAGE, "testers", table(header, rows))


def measure() -> None:
    with warnings.catch_warnings():
        # The baselines' value is printed or checked instead.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        measure_bounds()
        measure_exact()
    measure_testers()
    publish(PAGE, "machine", machine())
