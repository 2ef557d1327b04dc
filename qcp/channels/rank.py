"""Find a channel's Kraus rank, and as many linearly independent Kraus operators.

The optimum jumps where the rank does, so every doubtful decision is reported. Matrices are
diagonalised block by block: that keeps the exact zeros, from which the SDP finds its own blocks.

Kraus operators are indexed [operator, output, input]. A *weight* is an eigenvalue of the Choi
matrix divided by the input dimension, so the weights of a channel sum to 1.
"""

import math
from collections.abc import Iterator

import numpy as np

from qcp.channels.rounding import allowed_shift
from qcp.channels.tolerances import (
    ENTRY_NOISE,
    FLOAT_NOISE,
    NEAR_RANK_TOLERANCE,
    NOTABLE_SHIFT,
    RANK_TOLERANCE,
)
from qcp.common.arrays import Array, dagger
from qcp.common.messages import note
from qcp.errors import InputError

# An eigenvalue that equals the rounding error, as in an exact 0.999 − 0.998, is kept.
_JUST_BELOW = 1 - 1e-9
# The share of the trace that has to remain once the eigenvalues within the rounding are dropped.
_LEAST_KEPT = 0.9


def choi_matrix(kraus: Array, right: Array | None = None) -> Array:
    """Σ |i⟩⟨j| ⊗ Λ(|i⟩⟨j|): input ⊗ output, with the input dimension as its trace.

    Λ(ρ) is Σ K ρ K†, or Σ K ρ R† if there are other operators R for the `right`.
    """
    vectors = np.swapaxes(kraus, 1, 2).reshape(len(kraus), -1)
    others = vectors if right is None else np.swapaxes(right, 1, 2).reshape(vectors.shape)
    return vectors.T @ others.conj()


def smallest_weight(kraus: Array) -> float:
    """The least weight among the operators' directions; 0 if they are linearly dependent."""
    rows = kraus.reshape(len(kraus), -1)
    if len(rows) > rows.shape[1]:
        return 0.0
    least = min(values[0] for _, values, _ in _spectra(rows @ dagger(rows)))
    return float(least) / kraus.shape[2]


def independent(kraus: Array, error: float = 0.0) -> Array:
    """Independent operators for the same channel: the given ones, as far as they are independent.

    `error` is how far rounding may have moved one entry.
    """
    _, outputs, inputs = kraus.shape
    rows = kraus.reshape(len(kraus), -1)
    rows = rows[rows.any(axis=1)]
    # Diagonalise the smaller of the Choi matrix and the operators' Gram matrix. Up to 64 operators
    # the latter is cheap in any case, and it keeps those that are independent as they were given.
    if len(rows) > max(rows.shape[1], 64):
        # The rounding of each operator adds about error² to an eigenvalue that should be 0.
        return kraus_from_choi(choi_matrix(kraus), inputs, error**2 * len(rows))
    decision = _RankDecision(inputs)
    result = rows.copy()
    used = np.ones(len(rows), dtype=bool)
    for block, values, vectors in _spectra(rows @ dagger(rows)):
        height, width = len(block), int(rows[block].any(axis=0).sum())
        # Rounding can lift a zero eigenvalue to `worst`, if the errors of all entries add up. A
        # lone operator has no such eigenvalue. A matrix of random errors has a norm near `typical`,
        # and `likely` leaves room of one half above its square.
        worst = error**2 * height * width if height > 1 else 0.0
        typical = error * (math.sqrt(height) + math.sqrt(width))
        likely = min(worst, 1.5 * typical**2)
        keep = decision.keep(values, likely, worst)
        if not keep.all():
            mixed = dagger(vectors[:, keep][:, ::-1]) @ rows[block]
            result[block[: len(mixed)]] = _with_fixed_phases(mixed)
            used[block[len(mixed) :]] = False
    decision.report()
    return result[used].reshape(-1, outputs, inputs)


def compressed(kraus: Array) -> Array:
    """Few operators for the same channel, with nothing dropped but floating-point noise.

    The singular values of the operators, written as rows, are the square roots of the weights, so
    they resolve weights far below the rank tolerance.
    """
    rows = kraus.reshape(len(kraus), -1)
    rows = rows[rows.any(axis=1)]
    pieces = []
    for block in _blocks(rows != 0):
        mixing, values, _ = np.linalg.svd(_real_if_it_is(rows[block]), full_matrices=False)
        pieces.append(dagger(mixing[:, values > FLOAT_NOISE]) @ rows[block])
    return _with_fixed_phases(np.concatenate(pieces)).reshape(-1, *kraus.shape[1:])


def kraus_from_choi(choi: Array, inputs: int, error: float = 0.0) -> Array:
    """Independent Kraus operators, heaviest first, for a nearly positive Choi or density matrix."""
    allowed = allowed_shift(error, len(choi))
    skew = float(np.abs(choi - dagger(choi)).max())
    if skew > allowed:
        raise InputError(f"not Hermitian (an entry is {skew:.2g} from its mirror's conjugate)")
    spectra = list(_spectra((choi + dagger(choi)) / 2))
    negative = -min(float(values[0]) for _, values, _ in spectra)
    if negative > allowed:
        raise InputError(f"not positive (it has the eigenvalue {-negative:.2g})")
    if (shift := max(negative, skew / 2)) > NOTABLE_SHIFT:
        note(f"moved by {shift:.1e} to the nearest positive matrix")
    decision = _RankDecision(inputs)
    pieces = []
    for block, values, vectors in spectra:
        # An eigenvalue moves by at most n errors of an entry, and by about 2√n if they are random.
        worst = error * len(block)
        likely = min(worst, 2 * error * math.sqrt(len(block)))
        # Noise that pushed one eigenvalue below zero has pushed others as far above.
        keep = decision.keep(values, likely, max(worst, 3 * negative))
        piece = np.zeros((keep.sum(), len(choi)), dtype=complex)
        piece[:, block] = (vectors[:, keep] * np.sqrt(values[keep])).T
        pieces.append(piece)
    rows = _with_fixed_phases(np.concatenate(pieces))
    if np.linalg.norm(rows) ** 2 < _LEAST_KEPT * inputs:
        raise InputError("too coarsely rounded to tell its eigenvalues from 0; give more digits")
    decision.report()
    rows = rows[np.argsort(-np.linalg.norm(rows, axis=1), kind="stable")]
    return np.swapaxes(rows.reshape(len(rows), inputs, len(choi) // inputs), 1, 2)


class _RankDecision:
    """Sorts eigenvalues into kept and dropped, and remembers the doubtful ones."""

    def __init__(self, inputs: int) -> None:
        self.inputs = inputs
        self.rank = 0
        # The largest weight that was dropped, and the smallest that was kept in doubt.
        self.dropped = 0.0
        self.doubtful = math.inf

    def keep(self, values: Array, likely_noise: float, worst_noise: float) -> Array:
        """Which eigenvalues stand above the likely noise. Those below the worst are doubtful."""
        keep = values >= max(RANK_TOLERANCE * self.inputs, likely_noise * _JUST_BELOW)
        doubtful = keep & (values <= max(NEAR_RANK_TOLERANCE * self.inputs, worst_noise))
        self.rank += int(keep.sum())
        self.dropped = max(self.dropped, values[~keep].max(initial=0) / self.inputs)
        self.doubtful = min(self.doubtful, values[doubtful].min(initial=math.inf) / self.inputs)
        return keep

    def report(self) -> None:
        """Warn if the rank rests on a weight that was dropped, or kept, in doubt."""
        if self.dropped > FLOAT_NOISE:
            note(
                f"took the rank to be {self.rank}, dropping weights up to {self.dropped:.1e} that"
                f" are within the rounding of the numbers or the rank tolerance {RANK_TOLERANCE:g};"
                " if that noise is real the optimum may be far lower, so give more digits"
            )
        if self.doubtful < math.inf:
            note(
                f"the rank {self.rank} rests on a weight of only {self.doubtful:.1e}, close to the"
                f" error of the numbers or the rank tolerance {RANK_TOLERANCE:g}; such a weight can"
                " send the optimum to 0, so leave it out unless it is real"
            )


def _spectra(matrix: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Indices, rising eigenvalues and eigenvectors of each block of a Hermitian matrix."""
    linked = np.abs(matrix) > ENTRY_NOISE
    for block in _blocks(linked | np.eye(len(matrix), dtype=bool)):
        yield block, *np.linalg.eigh(_real_if_it_is(matrix[np.ix_(block, block)]))


def _blocks(support: Array) -> Iterator[Array]:
    """The groups of rows of a Boolean matrix that are connected by sharing columns."""
    unseen = np.ones(len(support), dtype=bool)
    while unseen.any():
        members = fresh = np.arange(len(support)) == unseen.argmax()
        while fresh.any():
            fresh = support[:, support[fresh].any(axis=0)].any(axis=1) & ~members
            members = members | fresh
        unseen &= ~members
        yield np.flatnonzero(members)


def _real_if_it_is(matrix: Array) -> Array:
    """A real matrix is decomposed as one, so that its vectors are real too."""
    return matrix if matrix.imag.any() else matrix.real


def _with_fixed_phases(rows: Array) -> Array:
    """Each row with its largest entry made positive, and with zeros in place of float noise."""
    largest = np.take_along_axis(rows, np.abs(rows).argmax(axis=1)[:, None], axis=1)
    rows = rows * (np.abs(largest) / largest)
    return np.where(np.abs(rows) < np.abs(largest) * ENTRY_NOISE, 0, rows)
