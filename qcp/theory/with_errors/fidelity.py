"""The least root fidelity of two channels, from the safe side.

With Kraus operators B_i before and A_j after, it is the largest least eigenvalue of the Hermitian
part of Σ_ij W_ij B_i†A_j, over matrices W of norm at most 1. Any such W gives a lower limit,
however it was found. That eigenvalue is 1 − d²/2, for the distance d of two Stinespring isometries
of the channels. The angle is taken from d, which keeps its digits where the fidelity does not.
See "The fidelity chain" in docs/theory/noisy-errors.md.
"""

import math

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array, dagger
from qcp.common.messages import note
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, ZERO_ANGLE, KrausBasis
from qcp.theory.result import ACCURACY
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.program import Program

# The Kraus basis spells each channel's isometry to within this distance.
_BASIS_ERROR = ZERO_ANGLE


def fidelity_angle(kraus: KrausBasis) -> float:
    """An angle θ such that, on any input, the two outputs have a root fidelity of cos θ or more."""
    program = Program(kraus.real)
    groups = [_Coupling(program, kraus, group) for group in kraus.groups]
    least = program.unknown(1, positive=False)
    for block, product in enumerate(kraus.products):
        identity = least.times_identity(product.shape[2])
        program.require_positive(total([g.overlap(block) for g in groups] + [identity * -1.0]))
    solution = program.maximise(least)

    def certified(couplings: list[Array], *, saturate: bool) -> float:
        parts = (g.difference(w, saturate) for g, w in zip(groups, couplings, strict=True))
        distance = float(np.linalg.norm(np.vstack(list(parts)), 2)) + _BASIS_ERROR
        return 2 * math.asin(min(distance / 2, math.sqrt(0.5)))

    solved = [group.coupling_at(solution.point) for group in groups]
    angle = min(
        certified(solved, saturate=False),
        certified(solved, saturate=True),
        # For nearly equal channels this is closer to the best than a solver can come.
        certified([group.best_on_average() for group in groups], saturate=True),
        math.pi / 2,
    )
    if (loss := solution.value + solution.error - math.cos(angle)) > ACCURACY:
        note(f"the fidelity may be {loss:.1e} too low, so the upper bound holds but is loose")
    return angle


class _Coupling:
    """The block of W for one group of Kraus operators, as a corner of [[I, W], [W†, I]] ⪰ 0."""

    def __init__(self, program: Program, kraus: KrausBasis, group: Array) -> None:
        before, after = (group[kraus.weights[group, side] > 0] for side in (BEFORE, AFTER))
        amplitudes = np.sqrt(np.outer(kraus.weights[before, BEFORE], kraus.weights[after, AFTER]))
        self._terms = [
            product[np.ix_(before, after)] * amplitudes[:, :, None, None]
            for product in kraus.products
        ]
        self._before, self._after = (
            kraus.operators[rows] * np.sqrt(kraus.weights[rows, side])[:, None, None]
            for rows, side in ((before, BEFORE), (after, AFTER))
        )
        self._rows = len(before)
        self._matrix = program.unknown(len(before) + len(after))
        for side in np.split(np.arange(self._matrix.size), [self._rows]):
            if len(side):
                program.require_zero(self._matrix.part(side) - Affine.constant(np.eye(len(side))))

    def overlap(self, block: int) -> Affine:
        """The Hermitian part of Σ_ij W_ij B_i†A_j on one input block."""
        terms, rows, size = self._terms[block], self._rows, self._matrix.size
        corners = np.zeros((size, size, *terms.shape[2:]), dtype=terms.dtype)
        corners[:rows, rows:], corners[rows:, :rows] = terms, dagger(terms).swapaxes(0, 1)
        return self._matrix.mapped(_flat(corners / 2))

    def coupling_at(self, point: Array) -> Array:
        return self._matrix.at(point)[: self._rows, self._rows :]

    def best_on_average(self) -> Array:
        """A matrix whose polar factor is the best W for the maximally mixed input."""
        return np.einsum("iab,jab->ij", self._before, self._after.conj())

    def difference(self, coupling: Array, saturate: bool) -> Array:
        """This group's rows of the difference of the two isometries that W aligns.

        W's singular values s are first cut down to 1, or all set to 1. In its singular bases the
        rows are B_i − s_i A_i and √(1 − s_i²) A_i, and any operator that has no partner.
        """
        left, values, right = np.linalg.svd(coupling)
        before = np.tensordot(dagger(left), self._before, 1)
        after = np.tensordot(right, self._after, 1)
        pairs = len(values)
        s = (np.ones(pairs) if saturate else np.minimum(values, 1))[:, None, None]
        paired = before[:pairs] - s * after[:pairs], np.sqrt(1 - s**2) * after[:pairs]
        return np.concatenate([*paired, before[pairs:], after[pairs:]]).reshape(-1, before.shape[2])


def _flat(terms: Array) -> sparse.csr_array:
    """The map X ↦ Σ_ij X_ij terms[i, j], on flattened matrices."""
    return sparse.csr_array(terms.reshape(len(terms) ** 2, -1).T)
