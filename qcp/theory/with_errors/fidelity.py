"""The least root fidelity of two channels, from the safe side.

With Kraus operators B_i before and A_j after, it is the largest least eigenvalue of the Hermitian
part of Σ_ij W_ij B_i†A_j, over matrices W of norm at most 1. Any such W gives a lower limit,
however it was found. See "The fidelity chain" in docs/theory/noisy-errors.md.
"""

import math

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array, dagger
from qcp.common.messages import note
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis
from qcp.theory.result import ACCURACY
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.program import Program

# The rounding in the least eigenvalue. It matters, because the angle goes as its square root.
_EIGENVALUE_ERROR = 1e-15


def fidelity_angle(kraus: KrausBasis) -> float:
    """An angle θ such that, on any input, the two outputs have a root fidelity of cos θ or more."""
    program = Program(kraus.real)
    groups = [_Coupling(program, kraus, group) for group in kraus.groups]
    least = program.unknown(1, positive=False)
    for block, product in enumerate(kraus.products):
        identity = least.times_identity(product.shape[2])
        program.require_positive(total([g.overlap(block) for g in groups] + [identity * -1.0]))
    solution = program.maximise(least)

    def certified(saturate: bool) -> float:
        parts = [group.feasible_overlaps(solution.point, saturate) for group in groups]
        return min(float(np.linalg.eigvalsh(sum(block))[0]) for block in zip(*parts, strict=True))

    fidelity = max(certified(False), certified(True))
    if (loss := solution.value + solution.error - fidelity) > ACCURACY:
        note(f"the fidelity may be {loss:.1e} too low, so the upper bound holds but is loose")
    return math.acos(min(max(fidelity - _EIGENVALUE_ERROR, 0.0), 1.0))


class _Coupling:
    """The block of W for one group of Kraus operators, as a corner of [[I, W], [W†, I]] ⪰ 0."""

    def __init__(self, program: Program, kraus: KrausBasis, group: Array) -> None:
        before, after = (group[kraus.weights[group, side] > 0] for side in (BEFORE, AFTER))
        amplitudes = np.sqrt(np.outer(kraus.weights[before, BEFORE], kraus.weights[after, AFTER]))
        self._terms = [
            product[np.ix_(before, after)] * amplitudes[:, :, None, None]
            for product in kraus.products
        ]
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

    def feasible_overlaps(self, point: Array, saturate: bool) -> list[Array]:
        """`overlap` on each block, with W's singular values cut down to 1, or all set to 1."""
        coupling = self._matrix.at(point)[: self._rows, self._rows :]
        left, values, right = np.linalg.svd(coupling, full_matrices=False)
        coupling = left @ right if saturate else left * np.minimum(values, 1) @ right
        sums = [np.tensordot(coupling, terms, 2) for terms in self._terms]
        return [(part + dagger(part)) / 2 for part in sums]


def _flat(terms: Array) -> sparse.csr_array:
    """The map X ↦ Σ_ij X_ij terms[i, j], on flattened matrices."""
    return sparse.csr_array(terms.reshape(len(terms) ** 2, -1).T)
