"""The relay's choice of a move for every use and overlap (docs/theory/relay.md#all-uses).

The relay's memory is a qubit, and a *move* is what it does at one use (`move_program`). The
*overlap* is that of the memory's two states, for a change so far and for none.

It has three overlaps: 0, one s between, and 1. With 0 and 1 alone it would be the paper's Bayesian
strategy.
"""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from scipy.optimize import minimize_scalar

from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.problem.problem import Problem
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.solvers.affine import Affine, total, weighted_total
from qcp.theory.solvers.program import Program, work
from qcp.theory.unambiguous.relay.move_program import MoveUnknowns, declare_move
from qcp.theory.unambiguous.relay.moves import Draft, Move, checked, move_from_draft

# The values of log(1 − s²) that are tried, and how many more trials then refine the best.
_TRIED_OVERLAPS, _REFINEMENTS = np.log([0.97, 0.8, 0.55, 0.36, 0.24, 0.14, 0.07, 0.02, 0.004]), 6
# Up to this many uses, s is chosen for the problem itself, and beyond for an endless one.
_FEW_STEPS = 4
# Up to this many uses, minimax gives each its own moves. Beyond, that gains of the order of 1/N².
_MINIMAX_STEPS = 12
# The goals of the moves are rounded to the finest of these grids that needs no more solves than
# this, or else to the last. Rounding costs success in second order only.
_GRIDS, _MAX_SOLVES = (256, 32, 12), 400
# An overlap that the unchanged device reaches less often gets any move.
_UNREACHED = 1e-7
# Between uses the overlap 0 is left out, with its gates, if that loses at most this share.
_SIMPLER_LOSS = 1e-4

Moves = tuple[Move | None, ...]


@dataclass(frozen=True, eq=False)
class RelayStrategy:
    """A relay. It starts with its memory in e, and at the end e means "no change".

    Attributes:
        moves: For each use, the moves from the overlaps 0, s and 1; None where one cannot occur.
        successes: The success at each change point.
    """

    moves: list[Moves]
    successes: Array


def seconds_per_move(kraus: KrausBasis) -> float:
    """Roughly how long the program of one move takes. A relay needs 100 to 1,000 of them."""
    seconds, width = work([2 * block.shape[1] for block in kraus.blocks], kraus.real)
    for group in kraus.groups:
        before, after = np.count_nonzero(kraus.weights[group], axis=0)
        paths = len(group) + after
        seconds += work([paths, paths, after, before], kraus.real, width)[0]
    return seconds


@activity("Planning the relay")
def relay_strategy(problem: Problem, kraus: KrausBasis, overlap: float) -> RelayStrategy:
    """The best relay found for the problem's prior or its worst case, with this `overlap` s."""
    overlaps = (0.0, overlap)
    if problem.minimax:
        stages = problem.steps if problem.steps <= _MINIMAX_STEPS else None
        drafts = joint_optimum(kraus, overlaps, stages)[1]
        drafts += drafts[-1:] * (problem.steps - len(drafts))
    else:
        found = (_by_dynamic_programming(kraus, overlaps, problem.prior, grid) for grid in _GRIDS)
        drafts = next(filter(None, found))
    return _carried_out(kraus, overlaps, drafts)


def joint_optimum(
    kraus: KrausBasis, overlaps: Sequence[float], steps: int | None, prior: Array | None = None
) -> tuple[float, list[tuple[Draft, ...]]]:
    """The best success on `overlaps` and 1, and its moves, from one program over all uses.

    Each move's unknowns are multiplied by its *mass*, the probability that the unchanged device is
    at its overlap, which makes the program linear. Without `prior` the worst change point counts.
    Without `steps` there is a first use, and a second that keeps the masses and repeats for ever.
    """
    program, states = Program(kraus.real), [*overlaps, 1.0]
    masses, stages, successes = [Affine.number(1)], [], []
    for n in range(steps or 2):
        stage = [
            (declare_move(program, kraus, state, overlaps, mass), state, mass)
            for state, mass in zip(states, masses, strict=False)
        ]
        by_outcome = zip(*(move.probabilities for move, _, _ in stage), strict=True)
        alarm, *flows = (total(list(probabilities)) for probabilities in by_outcome)
        repeats_for_ever = steps is None and n == 1
        if not repeats_for_ever:
            masses = [program.unknown(1, positive=False) for _ in overlaps]
            masses.append(Affine.number(1) - total(masses))
        for flow, mass in zip(flows, masses, strict=False):
            program.require_zero(flow - mass)
        stages.append(stage)
        successes.append(alarm)
    successes.append(total([mass * (1 - y * y) for mass, y in zip(masses, states, strict=True)]))
    goal = program.least(successes) if prior is None else weighted_total(successes, prior)
    solution = checked(program.maximise(goal))

    def draft(move: MoveUnknowns, state: float, mass: Affine) -> Draft:
        if (share := mass.at(solution.point).real.item()) > _UNREACHED:
            return Draft.of(move, state, solution.point, share)
        idle = [np.eye(memory.size) for memory in move.memories]
        return Draft(state, idle, (0.0,) * len(move.probabilities))

    return solution.value, [tuple(draft(*part) for part in stage) for stage in stages]


@activity("Planning the relay")
def best_overlap(problem: Problem, kraus: KrausBasis) -> float:
    """The overlap s between 0 and 1 with which the relay succeeds most often."""
    few = problem.steps <= _FEW_STEPS
    steps = problem.steps if few else None
    prior = problem.prior if few and not problem.minimax else None

    @cache
    def loss(log: float) -> float:
        overlaps = 0.0, math.sqrt(1 - math.exp(log))
        return -joint_optimum(kraus, overlaps, steps, prior)[0]

    best = int(np.argmin([loss(log) for log in _TRIED_OVERLAPS]))
    around = np.sort(_TRIED_OVERLAPS[max(best - 1, 0) : best + 2])[[0, -1]]
    refined = minimize_scalar(loss, bounds=around, options={"maxiter": _REFINEMENTS}).x
    return math.sqrt(1 - math.exp(min(refined, _TRIED_OVERLAPS[best], key=loss)))


def _by_dynamic_programming(
    kraus: KrausBasis, overlaps: Sequence[float], prior: Array, grid: int
) -> list[tuple[Draft, ...]] | None:
    """The moves by dynamic programming, or None if this grid needs too many solves.

    V_N(s) = η_N (1 − s²), and V_n(s) = max [η_n · alarm + Σ_y P(y) V_{n+1}(y)], for the prior η.
    Only the advantages V_n(y) − V_n(1) matter.
    """
    states, programs = [*overlaps, 1.0], {}
    for state in states:
        program = Program(kraus.real)
        programs[state] = program, declare_move(program, kraus, state, overlaps, Affine.number(1))

    @cache
    def solved(state: float, goal: tuple[float, ...]) -> Draft:
        program, move = programs[state]
        solution = checked(program.maximise(weighted_total(move.probabilities, goal)))
        draft = Draft.of(move, state, solution.point)
        # An outcome that is worth nothing goes to the overlap 1, which takes the fewest gates.
        kept = np.where(np.array(goal) > 0, draft.probabilities, 0.0)
        return replace(draft, probabilities=tuple(kept.tolist()))

    # For a uniform prior the gains soon repeat exactly.
    @lru_cache(64)
    def stage(*gains: float) -> tuple[tuple[Draft, ...], list[float], float]:
        """The best drafts from each overlap, the advantages that they give, and the value at 1."""
        # At the overlap 1 no alarm can sound.
        goals = [_rounded(gains, grid)] * len(overlaps) + [_rounded((0.0, *gains[1:]), grid)]
        drafts = tuple(map(solved, states, goals))
        *values, at_one = (sum(map(operator.mul, gains, draft.probabilities)) for draft in drafts)
        return drafts, [max(value - at_one, 0.0) for value in values], at_one

    def backwards(with_zero: bool, most_solves: float) -> tuple[float, list[tuple[Draft, ...]]]:
        # After the last use the memory is measured, which is a move to the overlap 0 as well.
        advantages, base = [float(prior[-1]) if y == 0 else 0.0 for y in overlaps], 0.0
        steps: list[tuple[Draft, ...]] = []
        for weight in prior[-2::-1].tolist():
            of_zero = advantages[0] if with_zero or not steps else 0.0
            drafts, advantages, at_one = stage(weight, of_zero, *advantages[1:])
            steps.append(drafts)
            base += at_one
            if solved.cache_info().currsize > most_solves:
                return 0.0, []
        return base + advantages[0], steps[::-1]

    best, steps = backwards(True, np.inf if grid == _GRIDS[-1] else _MAX_SOLVES)
    if not steps:
        return None
    value, simpler = backwards(False, np.inf)
    return simpler if value >= (1 - _SIMPLER_LOSS) * best else steps


def _rounded(gains: Sequence[float], grid: int) -> tuple[float, ...]:
    """The gains of the alarm and of the overlaps 0 and s, as shares whose roots are on a grid.

    Roots resolve small shares well. The overlap 0 may be worth only a little more than s, and that
    little decides between them, so it is rounded by itself.
    """
    alarm, zero, between = gains
    whole = sum(gains) or 1.0
    parts = alarm, max(zero - between, 0.0), between
    alarm, more, between = [(round(grid * math.sqrt(part / whole)) / grid) ** 2 for part in parts]
    return alarm, between + more if zero else 0.0, between


def _carried_out(
    kraus: KrausBasis, overlaps: Sequence[float], drafts: list[tuple[Draft, ...]]
) -> RelayStrategy:
    """The moves for the overlaps that can occur, and the successes that those moves really have."""
    move = cache(lambda draft: move_from_draft(kraus, draft, overlaps))

    @cache
    def stage(
        row: tuple[Draft, ...], reached: frozenset[int]
    ) -> tuple[Moves, Array, frozenset[int]]:
        """The moves, their probabilities (overlap; alarm or next overlap), and what they reach."""
        moves = tuple(move(row[i]) if i in reached else None for i in range(len(overlaps) + 1))
        probabilities = np.array([m.probabilities if m else np.zeros(len(moves)) for m in moves])
        transitions = [[*m.onward, m.rest] for m in moves if m]
        following = frozenset(i for rows in transitions for i, part in enumerate(rows) if len(part))
        return (
            moves,
            np.column_stack([probabilities, 1 - probabilities[:, 1:].sum(axis=1)]),
            following,
        )

    # The relay starts at the overlap 0.
    masses, reached = np.eye(len(overlaps) + 1)[0], frozenset([0])
    steps, successes = [], []
    for row in drafts:
        moves, probabilities, reached = stage(row, reached)
        flows = masses @ probabilities
        masses = flows[1:]
        steps.append(moves)
        successes.append(flows[0])
    return RelayStrategy(steps, np.append(successes, masses[:-1] @ (1 - np.square(overlaps))))
