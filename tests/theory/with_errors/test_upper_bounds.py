"""The upper bounds on testers that may be wrong."""

import math

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from qiskit.quantum_info import DensityMatrix, state_fidelity

from qcp import Problem, bounds
from qcp.testers.methods.loop import quick_upper
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import MIN_ERROR, Criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.one_use.extremes import OneUse
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from qcp.theory.unitary.optimum import certified_upper
from qcp.theory.with_errors.budget_bounds import odds_bound, one_use_budget_bound
from qcp.theory.with_errors.fidelity import fidelity_angle
from qcp.theory.with_errors.mixture import mixture_probabilities, observer_bound
from tests.theory.comb import comb_optimum
from tests.theory.pairs import damping, pure_states, random_kraus
from tests.theory.strategies import problems
from tests.theory.with_errors.records import observer_optimum

PAULIS = np.array([np.eye(2), [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
WEIGHTS = st.lists(st.integers(0, 9), min_size=4, max_size=4).filter(any)
PROBABILITIES = st.tuples(WEIGHTS, WEIGHTS).map(lambda w: np.array(w) / np.sum(w, 1, keepdims=True))
PRIORS = st.one_of(st.just([1] * 4), WEIGHTS).map(lambda w: np.array(w) / sum(w))


def pauli_pair(probabilities):
    return [list(np.sqrt(p[p > 0])[:, None, None] * PAULIS[p > 0]) for p in np.array(probabilities)]


@pytest.mark.parametrize(
    "drift",
    [
        "rx(pi/2+{x}) then depolarizing(1e-3)",
        "sx then depolarizing(1e-3) then amplitude_damping({x}**2)",
    ],
)
@pytest.mark.parametrize("steps", [3, 1000])
def test_it_tends_to_guessing_as_the_channels_approach(drift, steps):
    before, guess = "sx then depolarizing(1e-3)", 1 / (steps + 1)
    for x in (1e-1, 1e-2, 1e-3):
        upper = quick_upper(Problem(before, drift.format(x=x), steps), MIN_ERROR)
        assert guess < upper < guess + x


def test_the_default_bound_falls_to_guessing_too():
    found = bounds(Problem("depolarizing(0.1)", "depolarizing(0.1001)", 99), "min-error")
    assert 0.01 < found.optimum < 0.0101 and found.upper_method == "classical mixture"


def test_small_bounds_meet_only_if_they_are_relatively_close():
    problem, probabilities = Problem("bit_flip(0.1)", "bit_flip(0.4)", 5), [[0.9, 0.1], [0.6, 0.4]]
    found = bounds(problem, max_wrong=1e-7)
    assert 1e-6 > found.upper > 1.5 * found.lower and found.optimum is None
    # The optimum is linear in a small budget, so the records' program is solved at a larger one.
    expected = observer_optimum(probabilities, problem.prior, 1e-4) / 1000
    assert expected == pytest.approx(3.0e-7, rel=0.02)
    solved = bounds(problem, max_wrong=1e-7, exact=True)
    assert (solved.optimum, solved.notes) == (pytest.approx(expected, rel=0.01), ())


@settings(max_examples=12)
@given(problems(steps=(1, 2)), st.sampled_from([None, 1e-4, 0.05]))
@example(Problem("id", damping(0.6), 8, [5, 1, 0, 2, 3, 9, 4, 4, 1]), 0.02)
@example(Problem(damping(0.6), "id", 4), None)
def test_no_bound_passes_the_exact_optimum(problem, budget):
    criterion = MIN_ERROR if budget is None else Criterion("max-wrong", budget)
    kraus, prior = kraus_basis(problem), problem.prior
    optimum = solve_exactly(problem, kraus, criterion, Solver()).value
    uppers = [
        certified_upper(fidelity_angle(kraus), prior, problem.minimax, criterion),
        observer_bound(mixture_probabilities(kraus), prior),
    ]
    if budget is not None:
        uppers.append(odds_bound(mixture_probabilities(kraus), prior, budget))
        uppers.append(one_use_budget_bound(OneUse(kraus, MIN_ERROR), prior, budget))
    assert min(uppers) >= optimum - 1e-6


@pytest.mark.filterwarnings("ignore:Kraus weights of at most")
@pytest.mark.slow
@pytest.mark.parametrize("steps", [1, 7, 3_000])
@pytest.mark.parametrize(
    "pair",
    [
        ("bit_flip(0.1)", "bit_flip(0.4)"),
        ("id", "depolarizing(0.3)"),
        ("bit_flip(0.2)", "phase_flip(0.4)"),
        ("depolarizing(2e-5)", "depolarizing(1e-5)"),
        pauli_pair([[0.9963, 0.001, 0.0007, 0.002], [0.9959, 0.002, 0.001, 0.0011]]),
        pauli_pair([[0.7, 0.1, 0.15, 0.05], [0.4, 0.35, 0.05, 0.2]]),
        ("erasure(0.1)", "erasure(0.35)"),
    ],
)
def test_it_meets_the_lower_bound_for_pauli_and_erasure_channels(pair, steps):
    found = bounds(Problem(*pair, steps), "min-error", tight=True)
    assert found.upper - found.lower <= 1e-6 and found.optimum == found.lower


def test_it_meets_the_lower_bound_for_pauli_channels_on_two_qubits():
    pair = "pauli(xi=0.1, zz=0.05, yx=0.02)", "pauli(xi=0.03, zz=0.2, iy=0.04, yx=0.03)"
    assert bounds(Problem(*pair, 12), "min-error", tight=True).optimum is not None


@settings(max_examples=10)
@given(PROBABILITIES, st.integers(1, 5))
def test_random_pauli_channels_have_the_optimum_of_their_records(probabilities, steps):
    problem = Problem(*pauli_pair(probabilities), steps)
    optimum = bounds(problem, "min-error", tight=True).optimum
    assert optimum == pytest.approx(observer_optimum(probabilities, problem.prior), abs=1e-6)


@given(PROBABILITIES, PRIORS)
def test_the_observers_bound_is_just_above_what_the_records_allow(probabilities, prior):
    seen = probabilities[:, probabilities.any(axis=0)]
    assert -1e-12 <= observer_bound(seen, prior) - observer_optimum(seen, prior) < 1e-3


@settings(max_examples=12)
@given(PROBABILITIES, PRIORS, st.sampled_from([1e-3, 0.02]))
def test_the_odds_bound_holds_for_every_record(probabilities, prior, budget):
    assert (
        odds_bound(probabilities, prior, budget)
        >= observer_optimum(probabilities, prior, budget) - 1e-7
    )


@pytest.mark.parametrize("prior", [[1] * 7, [1, 2, 3, 4, 3, 2, 1]])
def test_the_odds_bound_is_nearly_exact_while_answers_are_mostly_right(prior):
    probabilities, prior = (
        np.array([[0.9, 0.07, 0.03], [0.1, 0.3, 0.6]]),
        np.array(prior) / sum(prior),
    )
    exact = observer_optimum(probabilities, prior, 0.05)
    assert odds_bound(probabilities, prior, 0.05) == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize(
    ("pair", "fidelity"),
    [
        (("id", "rz(0.7)"), math.cos(0.35)),
        (("id", damping(0.19)), 0.9),
        (("bit_flip(0.1)", "bit_flip(0.4)"), math.sqrt(0.9 * 0.6) + math.sqrt(0.1 * 0.4)),
        (("id", "x"), 0),
    ],
)
def test_fidelities_that_are_known(pair, fidelity):
    angle = fidelity_angle(kraus_basis(Problem(*pair, 1)))
    assert -1e-12 <= fidelity - math.cos(angle) < 1e-7


def test_the_fidelity_of_two_sources_is_qiskits():
    sources = [random_kraus(seed, 2, 3, 1) for seed in (5, 6)]
    states = [DensityMatrix(sum(k @ k.conj().T for k in source)) for source in sources]
    angle = fidelity_angle(kraus_basis(Problem(*sources, 1)))
    assert math.cos(angle) ** 2 == pytest.approx(state_fidelity(*states), abs=1e-6)


@pytest.mark.parametrize(
    ("pair", "prior", "budget"),
    [
        (("id", damping(0.9)), None, 0.01),
        ((damping(0.2), damping(0.7)), [3, 1, 2], 0.05),
        (("bit_flip(0.1)", "bit_flip(0.4)"), "minimax", 0.1),
    ],
)
def test_the_optimum_within_a_budget_is_that_of_the_textbook_program(pair, prior, budget):
    problem = Problem(*pair, 2, prior)
    expected, status = comb_optimum(problem, "min-error", budget=budget)
    assert status.startswith("optimal")
    found = solve_exactly(problem, kraus_basis(problem), Criterion("max-wrong", budget), Solver())
    assert found.value == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("prior", [None, [1, 3]])
def test_the_one_use_budget_bound_is_the_optimum_of_one_use(prior):
    found = bounds(Problem("id", damping(0.9), 1, prior), exact=True, max_wrong=0.01)
    assert found.upper - 2e-4 < found.optimum < found.lower + 0.01


def test_a_budget_joins_the_two_criteria():
    problem = Problem("id", damping(0.9), 2)
    never, always = (bounds(problem, c, exact=True).optimum for c in ("unambiguous", "min-error"))
    optima = [bounds(problem, exact=True, max_wrong=b).optimum for b in (1e-10, 0.01, 0.5)]
    assert never < optima[0] < never + 1e-4 < optima[1] < always
    assert optima[2] == pytest.approx(always, abs=1e-6)


def test_a_tiny_budget_does_not_lower_the_best_known_tester():
    problem = Problem(*pure_states(0.8), 3)
    never = theory_of(problem).never_wrong.pure_optimum.attained - 1e-9
    assert bounds(problem, max_wrong=1e-9, tight=True).lower >= never > bounds(problem).lower


def test_equal_channels_spend_the_budget_on_guessing():
    found = bounds(Problem(damping(0.3), damping(0.3), 2, [1, 5, 2]), max_wrong=0.03)
    assert found.optimum == pytest.approx(0.03 * 5 / 3, abs=1e-9)


@pytest.mark.parametrize(
    ("after", "least"), [("phase_damping(0.7)", 0.071074), ("erasure(0.3)", 0.088585)]
)
def test_the_search_of_the_one_use_bound_reaches_a_split_at_the_end_of_its_range(after, least):
    # The simplex alone stalls more than 1e-4 above these values.
    assert bounds(Problem("id", after, 4), max_wrong=0.02).upper < least + 2e-5
