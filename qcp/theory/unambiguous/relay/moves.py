"""From a solved move of the relay to the probe and the measurement that carry it out.

The measurement is optimised again, for the states that the probe really makes. Its operators are
confined to subspaces in which they are never wrong, so a solver's error costs only success.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry
from qcp.common.subspaces import root
from qcp.errors import NumericalError
from qcp.theory.exact.gram_matrices import probe_states
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.solvers.affine import Affine
from qcp.theory.solvers.conic import Solution
from qcp.theory.solvers.program import Program
from qcp.theory.unambiguous.relay.move_program import (
    DeviceOutputs,
    MoveUnknowns,
    RelayOutcome,
    declare_outcomes,
    levels,
)

# Eigenvalues of M that may be the solver's zeros, from the largest guess to none. Dropping them
# shrinks the reference, but may spoil a linear dependence that an outcome relies on.
_CUTOFFS = (1e-5, 1e-8, 1e-15)
# A smaller reference is taken if no probability falls by more. A rarer outcome is left out.
_NEGLIGIBLE_PROBABILITY = 2e-7
# Weights up to which a Kraus operator, or a part of the remainder, may be the solver's zero. Each
# one that is left out saves gates.
_ZERO_WEIGHTS = (1e-5, 1e-7, 1e-9, 1e-13)
# How far the rows may be from those that are never wrong, and the most rounds to get them there.
# The square is the probability of a wrong answer in each of up to 100,000 uses.
_STRAY_AMPLITUDE, _PROJECTIONS = 5e-9, 100
# A move solved worse than this cannot be trusted to be near the best.
_USABLE_ERROR = 1e-4


@dataclass(frozen=True, eq=False)
class Draft:
    """A move as the solver left it: the values of its `MoveUnknowns`, for a mass of 1."""

    overlap: float
    memories: list[Array]
    probabilities: tuple[float, ...]

    @staticmethod
    def of(move: MoveUnknowns, overlap: float, point: Array, mass: float = 1.0) -> "Draft":
        probabilities = tuple(
            probability.at(point).real.item() / mass for probability in move.probabilities
        )
        return Draft(overlap, [memory.at(point) / mass for memory in move.memories], probabilities)


@dataclass(frozen=True, eq=False)
class Move:
    """One use from one overlap, as linear maps. Stacked, all the rows are an isometry.

    Attributes:
        probe: An isometry from the memory, as an array (reference, device input, memory level).
        frame: An orthonormal basis of the outputs, as an array (reference, device output, basis).
        alarm: The rows, in that basis, that sound the alarm.
        onward: For each next overlap below 1, its Kraus operators (operator, F or e, basis).
        rest: The rows that lead to the overlap 1.
        probabilities: That of the alarm if the change is now, and then those of the next overlaps
            below 1 if it is still to come.
    """

    probe: Array
    frame: Array
    alarm: Array
    onward: list[Array]
    rest: Array
    probabilities: Array


def checked(solution: Solution) -> Solution:
    """A solution of one of the relay's programs, or a `NumericalError` if it is a poor one."""
    if solution.status != "Solved" and not solution.error <= _USABLE_ERROR:
        raise NumericalError(f"a move of the relay was not solved (Clarabel: {solution.status})")
    return solution


def move_from_draft(kraus: KrausBasis, draft: Draft, overlaps: Sequence[float]) -> Move:
    """A move with the probabilities of `draft`, and with as small a reference as will do."""
    tried = []
    for cutoff in _CUTOFFS:
        states = probe_states(kraus, draft.memories, count := levels(draft.overlap), cutoff)
        probe = nearest_isometry(states.reshape(-1, count)).reshape(states.shape)
        move = _measured(kraus, probe, draft, overlaps)
        tried.append((float((draft.probabilities - move.probabilities).max()), move))
        if tried[-1][0] <= 2 * _NEGLIGIBLE_PROBABILITY:
            break
    return min(tried, key=lambda entry: entry[0])[1]


def _measured(kraus: KrausBasis, probe: Array, draft: Draft, overlaps: Sequence[float]) -> Move:
    vectors = np.real_if_close(np.einsum("loi,rim->roml", kraus.operators, probe))
    outputs = DeviceOutputs.of(
        vectors.reshape(-1, *vectors.shape[2:]), kraus.weights, draft.overlap
    )
    size, program = outputs.frame.shape[1], Program(real=not np.iscomplexobj(vectors))
    outcomes = declare_outcomes(program, Affine.constant(np.eye(size)), outputs, overlaps)
    wanted = {
        index: (outcome, goal)
        for index, (outcome, goal) in enumerate(zip(outcomes, draft.probabilities, strict=True))
        if outcome and goal > _NEGLIGIBLE_PROBABILITY
    }
    margins = [part.probability - Affine.number(goal) for part, goal in wanted.values()]
    point = checked(program.maximise(program.least(margins))).point if margins else np.ones(1)
    for zero in _ZERO_WEIGHTS:
        operators = [np.zeros((0, 2, size))] * len(outcomes)
        for index, (outcome, goal) in wanted.items():
            # The alarm, which comes first, is decided by the row of F, and the others by that of e.
            deciding_row = 1 if index else 0
            operators[index] = _operators(outcome, point, goal, deciding_row, zero)
        (alarm, *onward, rest), miss = _completed(operators, outcomes, zero)
        if miss <= _STRAY_AMPLITUDE:
            break
    else:
        raise NumericalError(
            f"a move of the relay could be wrong with the probability {miss**2:.1e}"
        )
    amplitudes = [alarm @ outputs.changing, *(rows @ outputs.unchanged for rows in onward)]
    return Move(
        probe=probe,
        frame=outputs.frame.reshape(*vectors.shape[:2], size),
        alarm=alarm,
        onward=[rows.reshape(-1, 2, size) for rows in onward],
        rest=rest,
        probabilities=np.array([np.vdot(part, part).real for part in amplitudes]),
    )


def _completed(
    operators: list[Array], outcomes: list[RelayOutcome | None], zero: float
) -> tuple[list[Array], float]:
    """An isometry: the rows of each outcome and of the remainder. And how far they have strayed.

    Leaving out a remainder of up to `zero` moves the rows off the subspaces in which they are never
    wrong. Projections onto those and onto the isometries, in turn, bring them back.
    """
    size = operators[0].shape[2]
    parts = [operators[0][:, 0], *(part.reshape(-1, size) for part in operators[1:])]
    stack, ends = np.vstack(parts), np.cumsum([len(part) for part in parts])
    stack = stack / np.linalg.svd(stack, compute_uv=False).max(initial=1)
    stack = np.vstack([stack, root(np.eye(size) - dagger(stack) @ stack, zero)])
    projectors = []
    for index, outcome in enumerate(outcomes):
        support = outcome.support if outcome else np.zeros((1, size, 0))
        if index == 0:
            # The alarm has only the row of F.
            support = support[:1]
        basis = np.vstack(list(support))
        projectors.append(basis @ dagger(basis))
    for _ in range(_PROJECTIONS):
        rows = np.split(isometry := nearest_isometry(stack), ends)
        safe = [part.reshape(-1, len(p)) @ p for part, p in zip(rows, projectors, strict=False)]
        stack = np.vstack([*(part.reshape(-1, size) for part in safe), rows[-1]])
        if (miss := float(np.linalg.norm(stack - isometry))) <= _STRAY_AMPLITUDE / 10:
            break
    return rows, miss


def _operators(
    outcome: RelayOutcome, point: Array, goal: float, deciding: int, zero: float
) -> Array:
    """The fewest Kraus operators that give an outcome the probability `goal`, and not clearly more.

    An operator whose row `deciding` is zero adds nothing to that probability.
    """
    factors = root(outcome.unknown.at(point), 0)
    operators = np.einsum("rz,mbz->rmb", factors, outcome.support.conj())
    mixing, strengths, _ = np.linalg.svd(operators[:, deciding], full_matrices=False)
    operators = np.tensordot(dagger(mixing[:, strengths**2 > zero]), operators, 1)
    reached = outcome.probability.at(point).real.item()
    return operators * (goal / reached) ** 0.5 if reached > goal + _USABLE_ERROR else operators
