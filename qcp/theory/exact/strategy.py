"""From the solved Gram matrices to the vectors that a tester really holds."""

from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.common.subspaces import span
from qcp.problem.problem import Problem
from qcp.theory.criteria import Criterion, overall_success
from qcp.theory.exact.gram_matrices import probe_states
from qcp.theory.exact.gram_program import Optimum
from qcp.theory.exact.sectors import Sector
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.one_use.measurement import Ensemble, best_measurements

# Eigenvalues of M that may be the solver's zeros, from the largest guess to none. Dropping them
# shrinks the memory, but may spoil a linear dependence on which never being wrong relies.
_CUTOFFS = (1e-7, 1e-10, 1e-15)
# A smaller memory is taken if it costs no more success than this.
_NEGLIGIBLE_LOSS = 3e-7


@dataclass(frozen=True, eq=False)
class Strategy:
    """A tester as linear maps. Each sector has an orthonormal basis of the span of its states.

    Attributes:
        value: The success that it attains.
        frames: Each sector's basis, as an array (parent's memory, device output, basis).
        moves: For each open sector, a partial isometry from its basis to the next probe, as an
            array (memory, device input, basis).
        leftovers: For each open sector, the rows that complete its move to an isometry. They
            carry next to no amplitude, and count as inconclusive.
        measurements: For each closed sector, the rows of each answer and of inconclusive.
    """

    value: float
    frames: dict[Sector, Array]
    moves: dict[Sector, Array]
    leftovers: dict[Sector, Array]
    measurements: dict[Sector, list[Array]]


def strategy_from_gram_matrices(
    problem: Problem, kraus: KrausBasis, optimum: Optimum, criterion: Criterion
) -> Strategy:
    """The maps of a tester near `optimum`, with as small a memory as will do.

    Two sets of vectors with one Gram matrix differ by an isometry, so any factor of each M gives
    the next probe. See docs/theory/exact.md#the-sdp-tester.
    """
    tried = []
    for cutoff in _CUTOFFS:
        tried.append(_strategy(problem, kraus, optimum, criterion, cutoff))
        if tried[-1].value >= optimum.value - _NEGLIGIBLE_LOSS:
            break
    return max(tried, key=lambda strategy: strategy.value)


def _strategy(
    problem: Problem, kraus: KrausBasis, optimum: Optimum, criterion: Criterion, cutoff: float
) -> Strategy:
    frames, moves, leftovers, closed = {}, {}, {}, {}
    probes: dict[Sector, Array] = {}
    for sector in optimum.sectors:
        if sector.parent is None:
            vectors = np.ones((1, 1))
        else:
            (link,) = sector.links
            inputs = probes[link.parent][:, :, link.prefixes]
            outputs = np.einsum("xoi,mix->mox", kraus.operators[link.operators], inputs)
            flat = outputs.reshape(-1, sector.size)
            frame, vectors = _coordinates(flat, kraus.real)
            frames[sector] = frame.reshape(*outputs.shape[:2], len(vectors))
        if not sector.open:
            columns = len(problem.prior) - sector.weights.shape[1]
            closed[sector] = Ensemble(vectors, np.pad(sector.weights, [(0, 0), (0, columns)]))
            continue
        wanted = probe_states(kraus, optimum.memories[sector], sector.size, cutoff)
        # The isometry that takes the real states closest to the wanted ones. It stays within their
        # span, so the sectors of the next use are exactly orthogonal.
        frame, target = _coordinates(wanted.reshape(-1, sector.size), kraus.real)
        left, values, right = np.linalg.svd(target @ dagger(vectors))
        move = frame @ left[:, : len(values)] @ right[: len(values)]
        moves[sector] = move.reshape(*wanted.shape[:2], len(vectors))
        leftovers[sector] = right[len(values) :]
        probes[sector] = moves[sector] @ vectors

    goal = (
        {"targets": np.zeros_like(problem.prior)} if problem.minimax else {"prior": problem.prior}
    )
    rows, successes = best_measurements(list(closed.values()), criterion, **goal)
    value = overall_success(problem, successes)
    return Strategy(value, frames, moves, leftovers, dict(zip(closed, rows, strict=True)))


def _coordinates(vectors: Array, real: bool) -> tuple[Array, Array]:
    """An orthonormal basis of the columns' span, and the columns in it: real, if overlaps are."""
    if not real:
        frame = span(vectors)
        return frame, dagger(frame) @ vectors
    stacked = np.vstack([vectors.real, vectors.imag])
    frame = span(stacked)
    return frame[: len(vectors)] + 1j * frame[len(vectors) :], frame.T @ stacked
