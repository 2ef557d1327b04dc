"""A relay whose alarm may come late: a better lower bound (docs/theory/relay.md#late-alarms).

A block spans several uses, with any memory between them, and may name any of them. Only between
blocks is the memory the relay's qubit. A block is the exact program, started from the paths F and
ψ. Any point that obeys its constraints is a tester that is never wrong, so the solver's point is
made feasible and checked, and the bound is that tester's success. No circuit is built for it.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.errors import NumericalError
from qcp.problem.problem import Problem
from qcp.theory.criteria import UNAMBIGUOUS, overall_success
from qcp.theory.exact.gram_matrices import declare_memories
from qcp.theory.exact.gram_program import seconds_for_sectors
from qcp.theory.exact.sectors import Sector, sectors
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis
from qcp.theory.solvers.affine import Affine, total, weighted_total
from qcp.theory.solvers.feasible import feasible_point
from qcp.theory.solvers.program import Program

# The uses of a block, by preference. They are even, since the best successes often alternate.
_LENGTHS = (12, 8, 6, 4, 2)
# On average over this many uses, blocks of 12 gain some 3e-5 on those of 10, in twice the time.
_LONG, _LENGTHS_IF_LONG = 500, (10, 8, 6, 4, 2)
# The most uses that are tried as a single block, which gives the optimum.
_MAX_SINGLE_BLOCK = 20
# Each program is solved twice. A chain has a first block, and two more from each of three overlaps.
_SOLVES, _BLOCKS = 2, 7


@activity("Planning late alarms")
def late_alarm_success(
    problem: Problem, kraus: KrausBasis, overlap: float, seconds: float
) -> float:
    """A success that a never-wrong tester attains, found in roughly `seconds` of solving.

    Between blocks the memory has the overlap 0, 1 or `overlap`. The result is 0 if the channels are
    too large. The seconds are estimated and not timed.

    Raises:
        NumericalError: If the solver is too rough for the check, as for nearly equal channels.
    """

    def fits(uses: int, first_overlap: float, blocks: int) -> bool:
        tree = sectors(kraus, uses, merged=True, start=_start(first_overlap)[1])
        limit = seconds / (_SOLVES * blocks)
        return seconds_for_sectors(kraus, tree, UNAMBIGUOUS, limit) <= limit

    steps = problem.steps
    if not (kraus.recognisable(BEFORE) and kraus.recognisable(AFTER)):
        return 0.0
    if steps <= _MAX_SINGLE_BLOCK and fits(steps, 0, 1):
        return overall_success(problem, chain_successes(problem, kraus, steps, ()))
    is_long_average = steps >= _LONG and not problem.minimax
    for length in _LENGTHS_IF_LONG if is_long_average else _LENGTHS:
        if length < steps and fits(length, overlap, _BLOCKS):
            successes = chain_successes(problem, kraus, length, (0.0, overlap))
            return overall_success(problem, successes)
    return 0.0


def chain_successes(
    problem: Problem, kraus: KrausBasis, length: int, overlaps: Sequence[float]
) -> Array:
    """The checked success at each change point, of the best chain of blocks of up to `length` uses.

    Between blocks the memory has one of `overlaps`, or 1. The unknowns of a block are multiplied by
    its mass: the probability that the unchanged device is at its overlap. All blocks but the first
    and the last are alike, so if there are several they have to keep the masses as they are.
    """
    program = Program(kraus.real)
    later, rest = divmod(problem.steps - 1, length)
    # Each stage has its uses and its repeats. The first takes the uses that are left over.
    stages = [(rest + 1, 1), (length, later - 1), (length, 1)] if later else [(rest + 1, 1)]
    stages = [(uses, repeats) for uses, repeats in stages if repeats]
    masses, probabilities, places = {0.0: Affine.number(1)}, list[Affine](), []
    for n, (uses, repeats) in enumerate(stages):
        # After the last use, the overlap 0 is the answer "no change".
        ends = (0.0,) if n == len(stages) - 1 else overlaps
        blocks = [_declare_block(program, kraus, uses, s, mass, ends) for s, mass in masses.items()]
        totals = [total(list(parts)) for parts in zip(*blocks, strict=True)]
        places.append(np.tile(len(probabilities) + np.arange(uses), repeats))
        probabilities += totals[:uses]
        if repeats == 1:
            masses = {overlap: program.unknown(1, positive=False) for overlap in ends}
            masses[1.0] = Affine.number(1) - total(list(masses.values()))
        for overlap, flow in zip(ends, totals[uses:], strict=True):
            program.require_zero(flow - masses[overlap])
    index = np.append(np.concatenate(places), len(probabilities))
    probabilities.append(masses[0.0])

    if problem.minimax:
        goal = program.least(probabilities)
    else:
        goal = weighted_total(probabilities, np.bincount(index, problem.prior))
    # With nothing to gain, an interior-point solver ends well inside the cones.
    best, centre = program.maximise(goal), program.maximise(goal * 0.0)
    if (point := feasible_point(best.form, best.point, centre.point)) is None:
        raise NumericalError("the strategy with late alarms did not pass its check")
    return np.array([probability.at(point).real.item() for probability in probabilities])[index]


def _start(overlap: float) -> tuple[Array, Array]:
    """The Gram matrix of the memory, and its weights if the change came earlier and if not."""
    if overlap in (0, 1):
        return np.eye(1), np.array([[overlap, 1.0]])
    return np.array([[1, overlap], [overlap, 1]]), np.eye(2)


def _declare_block(
    program: Program,
    kraus: KrausBasis,
    uses: int,
    overlap: float,
    mass: Affine,
    ends: Sequence[float],
) -> list[Affine]:
    """A block's probabilities of naming each of its uses, and then of ending at each of `ends`."""
    first_gram, start = _start(overlap)
    probabilities: list[list[Affine]] = [[] for _ in range(uses + len(ends))]
    memories: dict[Sector, list[Affine]] = {}
    for sector in sectors(kraus, uses, merged=True, start=start):
        arriving = [
            memory.mapped(link.use_map(product))
            for link in sector.links
            for memory, product in zip(memories[link.parent], kraus.products, strict=True)
        ]
        gram = total(arriving) if arriving else mass.times(first_gram)
        if sector.open:
            memories[sector] = declare_memories(program, kraus, gram)
            continue
        # What the outcomes leave of the Gram matrix goes to the overlap 1, which is always allowed.
        # The columns of the weights are an earlier change, each use so far, and no change.
        for (column,), paths in sector.answers():
            if column == sector.uses + 1:
                for outcome, end in enumerate(ends, uses):
                    probability, taken = _declare_handover(program, sector, paths, end)
                    probabilities[outcome].append(probability)
                    gram -= taken
            elif column > 0:
                alarm = program.unknown(len(paths))
                probabilities[column - 1].append(alarm.trace(np.eye(len(paths))))
                gram -= alarm.placed(sector.size, paths)
        program.require_positive(gram)
    return [total(parts) for parts in probabilities]


def _declare_handover(
    program: Program, sector: Sector, unchanged: Array, overlap: float
) -> tuple[Affine, Affine]:
    """An outcome that leaves the `unchanged` paths in ψ, and those that must have changed in F.

    The unknown is the Gram matrix of all else that the tester holds, which it throws away.

    Returns:
        The outcome's probability if nothing has changed, and its part of the sector's Gram matrix.
    """
    # The overlap 0 says that nothing has changed, so no changed path may give that outcome.
    changed = np.flatnonzero(sector.weights[:, -1] == 0) if overlap else np.arange(0)
    paths = np.append(unchanged, changed)
    in_psi, waste = np.isin(paths, unchanged), program.unknown(len(paths))
    overlaps = np.where(in_psi[:, None] == in_psi, 1.0, overlap)
    taken = waste.mapped(sparse.diags_array(overlaps.ravel(), format="csr"))
    return waste.trace(np.diag(sector.weights[paths, -1])), taken.placed(sector.size, paths)
