"""The bounds, the exact optimum and the testers for general channels, beside other methods."""

import warnings
from functools import partial

import numpy as np
from qiskit_aer import AerSimulator

import qcp
from benchmarks.measuring import Row, duration, timed
from tests.theory.comb import comb_optimum
from tests.theory.pairs import pure_states, qutrit_states, random_kraus

DAMPING = ("id", "amplitude_damping(0.9)")
NAME = "id → AD(0.9)"
LONG = 10_000
# The comb program gets this long at N = 3.
PATIENCE = 30


def bounds_rows() -> list[Row]:
    uneven = np.random.default_rng(0).random(LONG + 1)
    generic = random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2)
    rows = []
    for name, pair in ((NAME, DAMPING), ("two random complex qubit channels of rank 2", generic)):
        single, _ = timed(partial(comb_optimum, qcp.Problem(*pair, 1)), repeats=5)
        baseline = f"one use in CVXPY: {duration(single)}; the lower bound has one for each step"
        for label, prior in (("uniform", None), ("random", uneven)):
            seconds, found = timed(partial(qcp.bounds, qcp.Problem(*pair, LONG, prior)))
            work = f"Both bounds, {name}, N = {LONG:,}, {label} prior"
            measured = f"{duration(seconds)}; {found.lower:.6f} to {found.upper:.6f}"
            rows.append((work, "5 s", measured, baseline))
    return rows


def exact(problem: qcp.Problem) -> str:
    seconds, found = timed(partial(qcp.bounds, problem, exact=True))
    return f"{duration(seconds)}; {found.optimum:.7f}, gap {found.gap:.0e}"


def comb(problem: qcp.Problem, **options: object) -> str:
    seconds, (value, status) = timed(partial(comb_optimum, problem, **options))
    solver = options.get("solver", "Clarabel")
    return f"comb program, {solver}: {duration(seconds)}; {value:.7f}, {status}"


def toqito(overlap: float, steps: int) -> str:
    """toqito gets the states in N + 1 dimensions, not in the 2^N of the sequences themselves."""
    try:
        from toqito.state_opt import state_distinguishability
    except ImportError:
        return "toqito is not installed"
    index = np.arange(steps + 1)
    vectors = list(np.linalg.cholesky(overlap ** np.abs(index[:, None] - index))[:, :, None])
    solve = partial(state_distinguishability, strategy="unambiguous", primal_dual="primal")
    seconds, (value, _) = timed(partial(solve, vectors), repeats=3)
    return f"toqito, given the states: {duration(seconds)}; {value:.7f}"


def exact_rows() -> list[Row]:
    rows = []
    targets = {2: "–", 3: "–", 6: "10 s", 7: "2 min", 8: "if possible", 20: "–"}
    for steps, target in targets.items():
        problem = qcp.Problem(*DAMPING, steps)
        if steps == 2:
            baseline = comb(problem)
        elif steps == 3:
            baseline = comb(problem, solver="SCS", eps=1e-7, time_limit_secs=PATIENCE)
        else:
            baseline = f"comb program not run: its matrices have the side 4^{steps}"
        rows.append((f"Exact optimum, {NAME}, N = {steps}", target, exact(problem), baseline))
    problem = qcp.Problem(*pure_states(0.8), 60)
    work = "Exact optimum, pure states of overlap 0.8, N = 60"
    rows.append((work, "solves", exact(problem), toqito(0.8, 60)))
    problem = qcp.Problem(*qutrit_states(), 2)
    work = "Exact optimum, two qutrit states of rank 2, N = 2"
    return [*rows, (work, "solves cleanly", exact(problem), comb(problem))]


def on_aer(tester: qcp.Tester) -> tuple[float, float]:
    """The mean success and the largest chance of a wrong answer, from Aer's density matrix."""
    records = [tester.decode(f"{i:0{tester.qubits}b}") for i in range(1 << tester.qubits)]
    answers = np.array([-1 if answer is None else answer for answer in records])
    simulator = AerSimulator(method="density_matrix", zero_threshold=0.0, fusion_enable=False)
    success, wrong = [], []
    for k in range(tester.problem.steps + 1):
        circuit = tester.circuit(k).remove_final_measurements(inplace=False)
        circuit.save_probabilities()
        chances = simulator.run(circuit, shots=1).result().data()["probabilities"]
        success.append(chances[answers == k].sum())
        wrong.append(np.abs(chances[(answers != k) & (answers >= 0)]).sum())
    return float(np.mean(success)), float(max(wrong))


def tester_rows() -> list[Row]:
    rows = []
    for steps in (4, 6):
        problem = qcp.Problem(*DAMPING, steps)
        seconds, tester = timed(partial(qcp.design, problem, "sdp"))
        success, wrong = on_aer(tester)
        error = abs(success - qcp.bounds(problem, exact=True).optimum)
        local = qcp.design(problem, "local")
        rows.append(
            (
                f"`sdp` tester on Aer, {NAME}, N = {steps}",
                "the optimum to 1e-5; wrong below 1e-10",
                f"{success:.7f}, off by {error:.0e}; wrong {wrong:.0e}; {size(tester, seconds)}",
                f"`local`: {local.rates().success.mean():.7f}; {size(local)}",
            )
        )
    problem = qcp.Problem(*DAMPING, LONG)
    seconds, tester = timed(partial(qcp.design, problem, "local"))
    rates = tester.rates()
    measured = f"{rates.success.mean():.7f}; wrong {rates.wrong.max():.0e}; {size(tester, seconds)}"
    work = f"`local` tester from its own operations, {NAME}, N = {LONG:,}"
    target = "the lower bound; wrong below 1e-10"
    return [*rows, (work, target, measured, f"lower bound: {qcp.bounds(problem).lower:.7f}")]


def size(tester: qcp.Tester, seconds: float | None = None) -> str:
    built = "" if seconds is None else f", built in {duration(seconds)}"
    return f"{tester.qubits} qubits, {tester.two_qubit_gates:,} two-qubit gates{built}"


def measure() -> list[Row]:
    with warnings.catch_warnings():
        # The baselines' status is printed instead.
        warnings.filterwarnings("ignore", "Solution may be inaccurate")
        return [*bounds_rows(), *exact_rows(), *tester_rows()]
