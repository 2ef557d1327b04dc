"""The marginal bound against the exact optimum and closed forms, whatever its solver returns."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from qcp import Problem
from qcp.errors import NumericalError
from qcp.problem.prior import geometric
from qcp.theory.criteria import MIN_ERROR, UNAMBIGUOUS, Criterion
from qcp.theory.exact.gram_program import solve_exactly
from qcp.theory.marginal import program
from qcp.theory.marginal.chains import along_trend, by_levels, endless, roughness, whole
from qcp.theory.marginal.program import certify
from qcp.theory.marginal.shape import MarginalShape
from qcp.theory.one_use.kraus_basis import kraus_basis
from qcp.theory.solvers.backends import Solver
from qcp.theory.unitary.endless import endless_optimum
from tests.theory.pairs import damping, pure_states, qutrit_states, random_kraus
from tests.theory.strategies import problems

BUDGET = Criterion("max-wrong", 0.01)
RULES = [UNAMBIGUOUS, MIN_ERROR, BUDGET]
CRITERIA = [replace(rule, within=within) for rule in RULES for within in (0, 1)]
DAMPING = "id", damping(0.9)
GENERIC = random_kraus(0, 2, 2, 2), random_kraus(1, 2, 2, 2)
# Each has sectors of another kind: closed early, merged, shared by both, and without symmetry.
SMALL_PAIRS = [
    DAMPING,
    DAMPING[::-1],
    (damping(0.2), damping(0.7)),
    ("bit_flip(0.3)", "phase_flip(0.6)"),
    pure_states(0.6j),
]
# With these seconds a small program goes to Clarabel, and with none a larger one goes to SCS.
AMPLE, HURRY = 20.0, 0.0


def shapes(problem, criterion, uses):
    kraus = kraus_basis(problem)
    return MarginalShape(kraus, uses, criterion), MarginalShape(kraus, uses - 1, criterion)


def optimum(problem, criterion):
    return solve_exactly(problem, kraus_basis(problem), criterion, Solver()).value


def ceiling(chain, problem, seconds=AMPLE):
    return certify(chain, seconds, free_rewards=problem.minimax).ceiling


@settings(max_examples=8)
@given(problems(steps=(1, 2)), st.sampled_from(CRITERIA))
def test_one_marginal_for_all_uses_is_the_optimum(problem, criterion):
    chain = whole(MarginalShape(kraus_basis(problem), problem.steps, criterion), problem.prior)
    assert ceiling(chain, problem) == pytest.approx(optimum(problem, criterion), abs=2e-6)


PRIORS = st.one_of(
    st.sampled_from([None, "minimax", "geometric(0.3)"]),
    st.lists(st.integers(0, 5), min_size=5, max_size=5).filter(any),
)


@settings(max_examples=10)
@given(st.sampled_from(SMALL_PAIRS), st.sampled_from(CRITERIA), PRIORS, st.integers(2, 3))
@example(DAMPING[::-1], UNAMBIGUOUS, [0, 0, 0, 0, 1], 3)
@example(DAMPING, BUDGET, [1, 0, 0, 0, 0], 2)
def test_no_chain_is_below_the_optimum(pair, criterion, prior, uses):
    problem = Problem(*pair, 4, prior)
    shape, overlap = shapes(problem, criterion, uses)
    chains = [along_trend(shape, overlap, problem.prior)]
    chains += [by_levels(shape, overlap, problem.prior, count) for count in (2, 5)]
    best = optimum(problem, criterion)
    found = [ceiling(chain, problem) for chain in chains]
    assert min(found) >= best - 1e-7
    # With a level for each weight, little is lost on so short a sequence, but for a window.
    assert criterion.within or found[-1] < best + 0.1


@pytest.mark.slow
@settings(max_examples=5)
@given(st.integers(0, 10**6), st.booleans(), st.sampled_from(CRITERIA), st.integers(0, 1))
def test_nor_for_random_channels_and_priors(seed, real, criterion, noisy_side):
    pair = [random_kraus(seed, 1, 2, 2, real), random_kraus(seed + 1, 1, 2, 2, real)]
    pair[noisy_side] = random_kraus(seed + 2, 2, 2, 2, True)
    problem = Problem(*pair, 3 if real or criterion.never_wrong else 2)
    problem = Problem(*pair, problem.steps, np.random.default_rng(seed).random(problem.steps + 1))
    shape, overlap = shapes(problem, criterion, 2)
    best = optimum(problem, criterion)
    assert ceiling(along_trend(shape, overlap, problem.prior), problem) >= best - 1e-7
    assert ceiling(by_levels(shape, overlap, problem.prior, 4), problem) >= best - 1e-7


@pytest.mark.parametrize("criterion", CRITERIA)
def test_two_unitaries_have_their_closed_forms(criterion):
    problem = Problem("id", "rz(0.6)", 1)
    found = ceiling(endless(*shapes(problem, criterion, 2)), problem)
    assert found == pytest.approx(endless_optimum(0.3, criterion), abs=2e-6)


@pytest.mark.parametrize(
    ("pair", "criterion", "uses", "value", "excess"),
    [
        # Published limits for the overlap c = 0.6: (1 − c)/(1 + c), and 4(1 − c²)K(c²)²/π².
        (pure_states(0.6), UNAMBIGUOUS, 10, 0.25, 5e-3),
        (pure_states(0.6), MIN_ERROR, 6, 0.79504, 1e-4),
        # A pair that is classical: an alarm needs a flip of each kind, one after the other.
        (("bit_flip(0.3)", "phase_flip(0.6)"), UNAMBIGUOUS, 3, 0.3 * 0.6, 1e-6),
    ],
)
def test_long_marginals_reach_known_limits(pair, criterion, uses, value, excess):
    problem = Problem(*pair, 1)
    assert (
        value - 1e-5 < ceiling(endless(*shapes(problem, criterion, uses)), problem) < value + excess
    )


def test_the_bound_falls_as_the_marginals_grow():
    problem = Problem(damping(0.1), damping(0.9), 1)
    found = [ceiling(endless(*shapes(problem, MIN_ERROR, uses)), problem) for uses in (2, 3, 4)]
    assert np.diff(found).max() < -1e-3


@pytest.mark.slow
@pytest.mark.parametrize("criterion", RULES)
@pytest.mark.parametrize("pair", [qutrit_states(), GENERIC])
@pytest.mark.parametrize("balanced", [True, False])
def test_a_solvers_error_only_loosens_it(monkeypatch, pair, criterion, balanced):
    problem, noise = Problem(*pair, 2, [1, 2, 1]), np.random.default_rng(0)
    chain = along_trend(*shapes(problem, criterion, 2), problem.prior)
    dual = program._Dual(chain, free_rewards=False, balanced=balanced)
    solved = dual.program.maximise(dual.ceiling * -1.0, lambda *given: program.by_scs(*given, 150))
    best = optimum(problem, criterion)
    for size in (0, 1e-3, 0.1, 1):
        spoiled = (1 - size) * solved.point + size * noise.normal(size=len(solved.point)) / 10
        point = dual.mended(np.append(1, spoiled[1:]))
        assert solved.form.margins(point)[1:].min() > -1e-10
        assert dual.ceiling.at(point).real.item() >= best - 1e-7


def test_scs_comes_close_to_clarabel():
    problem = Problem(*GENERIC, 1)
    chain = endless(*shapes(problem, BUDGET, 2))
    assert program.Cost.of(chain).least < program.Cost.of(chain).precise
    assert 0 <= ceiling(chain, problem, HURRY) - ceiling(chain, problem) + 1e-7 < 5e-3


def test_free_rewards_are_not_negative_and_not_all_zero(monkeypatch):
    def spoil(change):
        def solve(gain, form):
            found = Solver()(gain, form)
            return replace(found, point=np.append(1, change(found.point[1:])))

        monkeypatch.setattr(program, "Solver", lambda options: solve)

    chain = whole(MarginalShape(kraus_basis(Problem(*DAMPING, 2)), 2, UNAMBIGUOUS), np.ones(3))
    spoil(lambda x: np.append(-1, x[1:]))
    assert certify(chain, AMPLE, free_rewards=True).rewards[0] == 0
    spoil(np.zeros_like)
    with pytest.raises(NumericalError, match="rewarded no change point"):
        certify(chain, AMPLE, free_rewards=True)


@given(st.integers(0, 10**6), st.integers(3, 40), st.integers(2, 3), st.integers(0, 5))
def test_a_chain_accounts_for_the_whole_prior_and_its_payments_cancel(seed, steps, uses, levels):
    random = np.random.default_rng(seed)
    weights = random.random(steps + 1) * (random.random(steps + 1) < 0.8) + np.eye(steps + 1)[1]
    problem = Problem(*pure_states(0.5), steps, weights)
    given_shapes = *shapes(problem, MIN_ERROR, uses), problem.prior
    chain = by_levels(*given_shapes, levels) if levels > 1 else along_trend(*given_shapes)
    assert sum(n * sum(each.weights) for each, n in chain.counts.items()) == pytest.approx(1)
    balance = {}
    for marginal, count in chain.counts.items():
        for side, sign in (marginal.earlier, 1), (marginal.later, -1):
            if side:
                balance[side.label] = balance.get(side.label, 0) + sign * count * side.scale
    assert max(map(abs, balance.values())) < 1e-12


def test_a_geometric_prior_needs_three_marginals_and_is_not_rough():
    problem = Problem(*DAMPING, 500, "geometric(0.01)")
    assert len(along_trend(*shapes(problem, UNAMBIGUOUS, 3), problem.prior).counts) == 3
    assert roughness(geometric(0.01, 500)) < 1e-12
    assert roughness(np.random.default_rng(0).dirichlet(np.ones(500))) > 0.3
