"""The exact optimum over all testers, as a semidefinite program over Gram matrices.

A *path* is a sequence of Kraus operators, and a *sector* a set of paths that interfere with no
other (`sectors`).

Let φ_x be the tester's unnormalised state if the device took the path x, and G the Gram matrix of
these. Before a use, M ⪰ 0 is the Gram matrix of the memory vectors ⟨a|φ_x⟩, for input states a. Its
partial trace over a is G, and the next G is linear in it. A closed sector is measured:
G ⪰ Σ_a X_a with X_a ⪰ 0, and change point k gives the answer a with the probability
Σ_x weight(x, k) X_a[x, x]. That answer is right if it is at most `within` from k. A tester is never
wrong exactly when X_a lies on the paths that no other change point can take.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import count

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.errors import InputError, NumericalError
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion
from qcp.theory.exact.bases import basis_for
from qcp.theory.exact.gram_matrices import declare_memories
from qcp.theory.exact.sectors import Sector, sector_count, sectors
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.measurement import require_budget
from qcp.theory.solvers.affine import Affine, total, weighted_total
from qcp.theory.solvers.backends import Solver
from qcp.theory.solvers.conic import Solution
from qcp.theory.solvers.program import Program, work

# Estimated seconds on one core. The largest block that passes takes about 4 GB.
MAX_SECONDS = 300.0
# Assembling a block takes about this long, however small it is.
_SECONDS_PER_BLOCK = 1e-3
# Beyond this many sectors or blocks, sizing them up would keep a refusal from being prompt.
_MAX_SECTORS, _MAX_BLOCKS = 5_000, 30_000
# Only trivial pairs get this far, and each sector holds a weight for every change point.
_MAX_EXACT_STEPS = 1_000
# A gap or residual up to the first passes, and one up to the second passes with a warning.
_CLEAN_ERROR, _USABLE_ERROR = 1e-6, 1e-3


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solved program.

    Attributes:
        error: The larger of the duality gap and the worst violation of a constraint.
        memories: For each open sector, M for each input block, indexed by (path, input state).
    """

    value: float
    gap: float
    error: float
    sectors: list[Sector]
    memories: dict[Sector, list[Array]]


@activity("Solving for the exact optimum")
def solve_exactly(
    problem: Problem, kraus: KrausBasis, criterion: Criterion, solver: Solver
) -> Optimum:
    """The best success of any tester under `criterion`, by the program above.

    It is derived in docs/theory/exact.md#the-program.
    """
    check_size(kraus, problem.steps, criterion)
    program, tree = Program(kraus.real), list(sectors(kraus, problem.steps))
    basis = basis_for(kraus, criterion)
    memories: dict[Sector, list[Affine]] = {}
    # For each change point, the terms of its success. And the terms of the mean wrong answers.
    successes: list[list[Affine]] = [[] for _ in problem.prior]
    errors: list[Affine] = []

    def declare_measurement(sector: Sector, gram: Affine) -> None:
        rest = [gram]
        for right, paths in sector.answers(criterion):
            effect = program.unknown(len(paths))
            for k in right:
                successes[k].append(basis.probability(sector, paths, effect, sector.weights[:, k]))
            if criterion.has_budget:
                joint = sector.weights * problem.prior[: sector.uses + 1]
                wrong = np.delete(joint, right, axis=1).sum(axis=1)
                errors.append(basis.probability(sector, paths, effect, wrong))
            rest.append(basis.taken(sector, paths, effect) * -1.0)
        if len(rest) > 1:
            program.require_positive(total(rest))

    for sector in tree:
        if sector.parent is None:
            gram = Affine.number(1)
        else:
            gram = basis.gram(sector, memories[sector.parent])
        if not sector.open:
            declare_measurement(sector, gram)
        elif _has_choice(kraus):
            memories[sector] = declare_memories(program, kraus, gram)
        else:
            memories[sector] = [gram]
    if criterion.has_budget:
        require_budget(program, errors, criterion.wrong_allowed)

    # With nothing to name, the worst case keeps the program from being empty.
    worst_case = problem.minimax or not any(successes)
    totals = [total(parts) for parts in successes]
    goal = program.least(totals) if worst_case else weighted_total(totals, problem.prior)
    solution = program.maximise(goal, solver)
    error = _checked_error(solution, solver)
    found = {
        sector: [basis.over_paths(sector, m.at(solution.point)) for m in parts]
        for sector, parts in memories.items()
    }
    return Optimum(solution.value, solution.gap, error, tree, found)


def estimated_seconds(
    kraus: KrausBasis, steps: int, criterion: Criterion, limit: float = MAX_SECONDS
) -> float:
    """How long the program takes, within a factor of about three; infinity once past `limit`."""
    if steps > _MAX_EXACT_STEPS or sector_count(kraus, steps) > _MAX_SECTORS:
        return np.inf
    return seconds_for_sectors(kraus, sectors(kraus, steps), criterion, limit)


def seconds_for_sectors(
    kraus: KrausBasis, tree: Iterable[Sector], criterion: Criterion, limit: float
) -> float:
    """`estimated_seconds` for any sectors, of which it takes no more than it needs."""
    seconds, blocks = 0.0, 0
    widths: dict[Sector | None, float] = {None: 0}
    for sector in tree:
        if not sector.open:
            sizes = [len(paths) for _, paths in sector.answers(criterion)]
            sizes += [sector.size] if sizes else []
        elif _has_choice(kraus):
            sizes = [sector.size * block.shape[1] for block in kraus.blocks]
        else:
            sizes = []
        solving, widths[sector] = work(sizes, kraus.real, widths[sector.parent])
        seconds += _SECONDS_PER_BLOCK * (1 + len(sizes)) + solving
        blocks += 1 + len(sizes)
        # Sectors only grow, so one that is too large to measure ends the count early.
        if blocks > _MAX_BLOCKS or max(seconds, work([sector.size], kraus.real)[0]) > limit:
            return np.inf
    return seconds


def check_size(kraus: KrausBasis, steps: int, criterion: Criterion) -> None:
    """Refuse a program that would take over `MAX_SECONDS`, and name the most uses that fit."""

    def fits(n: int) -> bool:
        return estimated_seconds(kraus, n, criterion) <= MAX_SECONDS

    if fits(steps):
        return
    most = largest_fitting(fits)
    reach = f"up to steps = {most}" if most else "for no number of uses"
    raise InputError(
        f"steps: the exact optimum is out of reach at {steps:,}, and works {reach} for these"
        " channels; the lower and upper bounds, and the local tester, need no exact solution"
    )


def largest_fitting(fits: Callable[[int], bool]) -> int:
    """The largest number of uses that fits, or 0."""
    too_many = next(2**power for power in count() if not fits(2**power))
    most = too_many // 2
    while too_many - most > 1:
        middle = (most + too_many) // 2
        most, too_many = (middle, too_many) if fits(middle) else (most, middle)
    return most


def _has_choice(kraus: KrausBasis) -> bool:
    """False for sources, and wherever symmetry leaves a single input."""
    return sum(block.shape[1] for block in kraus.blocks) > 1


def _checked_error(solution: Solution, solver: Solver) -> float:
    error = solution.error
    report = (
        f"{solver.name} ended as {solution.status}, with a duality gap of {solution.gap:.1e}"
        f" and a residual of {solution.residual:.1e}"
    )
    if not error <= _USABLE_ERROR:
        raise NumericalError(f"{report}; change solver_options, or use the bounds")
    if error > _CLEAN_ERROR:
        note(f"{report}, so the optimum is no more accurate")
    return error
