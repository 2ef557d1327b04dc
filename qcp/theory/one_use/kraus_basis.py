"""Both channels, written with one set of linearly independent Kraus operators."""

from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, dagger
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.one_use.symmetry import ZERO, products_of, restricted, root_products, split

# Taking two operators at a small angle for one costs that angle, times their weight, at every use.
# So a direction is shared only if that moves a Choi matrix by no more than rounding does.
_SAME_CHOI = 1e-13
# The sine of an angle that is 0 comes out below the first of these. Rounding in a Choi matrix turns
# an operator of small weight further, and the second is the most that is put down to that.
ZERO_ANGLE, LARGEST_SHARED_ANGLE = 1e-13, 1e-7
# All products K_i†K_j are held at once: (operators × input dimension)² complex numbers.
MAX_PRODUCT_SIDE = 2048
MAX_INPUT_DIMENSION = 64
# Entries of a product below this are set to 0, which keeps the programs sparse.
_ROUNDING = ZERO / 10

BEFORE, AFTER = 0, 1


@dataclass(frozen=True, eq=False)
class KrausBasis:
    """Operators L_i of norm 1 such that channel c is ρ ↦ Σ_i weights[i, c] L_i ρ L_i†.

    Attributes:
        operators: Array (operators, output dimension, input dimension).
        weights: Array (operators, 2). One with two positive weights is shared by the channels.
        groups: The operators of each group. A tester can tell the groups apart at no cost.
        blocks: The input blocks, as `symmetry.split` gives them.
        products: For each input block, L_i†L_j restricted to it, at [i, j].
    """

    operators: Array
    weights: Array
    groups: list[Array]
    blocks: list[Array]
    products: list[Array]

    @property
    def real(self) -> bool:
        """Whether all products are real, so that real unknowns are enough."""
        return not np.iscomplexobj(self.products[0])

    @property
    def equal_channels(self) -> bool:
        return bool(np.abs(self.weights[:, BEFORE] - self.weights[:, AFTER]).max() < _SAME_CHOI)

    def recognisable(self, channel: int) -> bool:
        """Whether `channel` can do something that the other channel cannot."""
        return bool((self.weights[:, 1 - channel] == 0).any())


def orthonormalised(kraus: KrausBasis, group: Array) -> tuple[Array, list[Array]]:
    """The coordinates of a group's operators in an orthonormal basis, and that basis's products.

    Orthonormal means that the traces of a product over all input blocks add up to δ_ij. The
    operators are factored, since their Gram matrix would square small angles, and an inverse
    would magnify their rounding.
    """
    pieces = [
        np.einsum("loi,iac->loca", kraus.operators[group], block) / block.shape[2] ** 0.5
        for block in kraus.blocks
    ]
    columns = np.hstack([piece.reshape(len(group), -1) for piece in pieces]).T
    if kraus.real:
        stacked, triangle = np.linalg.qr(np.vstack([columns.real, columns.imag]))
        basis = stacked[: len(columns)] + 1j * stacked[len(columns) :]
    else:
        basis, triangle = np.linalg.qr(columns)
    rows = np.split(basis, np.cumsum([piece[0].size for piece in pieces])[:-1])
    pieces = [part.T.reshape(piece.shape) for part, piece in zip(rows, pieces, strict=True)]
    products = [np.einsum("ioca,jocb->ijab", p.conj(), p, optimize=True) for p in pieces]
    return triangle, [part.real if kraus.real else part for part in products]


def kraus_basis(problem: Problem) -> KrausBasis:
    """The basis of a problem's two channels: docs/theory/exact.md#a-common-kraus-basis.

    Raises:
        InputError: If they have too many operators, or too large an input.
    """
    _check_size(problem)
    before, after = _orthogonal(problem.before.kraus), _orthogonal(problem.after.kraus)
    both = np.concatenate([before, after])
    labels, blocks = split(both / _norms(both)[:, None, None])
    parts = [
        _independent(before[labels[: len(before)] == label], after[labels[len(before) :] == label])
        for label in range(labels.max() + 1)
    ]
    operators = np.concatenate([part[0] for part in parts])
    weights = np.concatenate([part[1] for part in parts])
    norms = _norms(operators)
    operators, weights = operators / norms[:, None, None], weights * norms[:, None] ** 2
    groups = np.split(np.arange(len(operators)), np.cumsum([len(part[0]) for part in parts])[:-1])

    operators = operators * _real_phases(_block_products(operators, blocks))[:, None, None]
    products = _block_products(operators, blocks)
    roots = [root_products(operators[group]) for group in groups]
    if all(np.abs(restricted(r, block).imag).max() < ZERO for r in roots for block in blocks):
        products = [product.real for product in products]
    return KrausBasis(operators, weights, groups, blocks, products)


def _check_size(problem: Problem) -> None:
    count = len(problem.before.kraus) + len(problem.after.kraus)
    dimension = problem.before.input_dimension
    if dimension > MAX_INPUT_DIMENSION or count * dimension > MAX_PRODUCT_SIDE:
        raise InputError(
            f"{count:,} Kraus operators on an input of dimension {dimension:,} are too many for the"
            f" semidefinite programs (dimension up to {MAX_INPUT_DIMENSION}, operators × dimension"
            f" up to {MAX_PRODUCT_SIDE:,}); keep only the qubits on which the two channels differ"
        )


def _norms(operators: Array) -> Array:
    """The spectral norm of each operator."""
    return np.linalg.norm(operators, 2, axis=(1, 2))


def _orthogonal(kraus: Array) -> Array:
    """Mutually orthogonal Kraus operators of the same channel: the given ones, if they are."""
    rows = kraus.reshape(len(kraus), -1)
    unit = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    if np.abs(unit @ dagger(unit) - np.eye(len(rows))).max() < ZERO:
        return kraus
    _, values, right = np.linalg.svd(rows, full_matrices=False)
    return (values[:, None] * right).reshape(kraus.shape)


def _independent(before: Array, after: Array) -> tuple[Array, Array]:
    """Operators and weights for one group: the shared ones, then before's, then after's."""
    size = before.shape[1] * before.shape[2]
    a, b = before.reshape(-1, size).T, after.reshape(-1, size).T
    (a_span, a_factor), (b_span, b_factor) = np.linalg.qr(a), np.linalg.qr(b)
    # The sines of the principal angles between the two spans, the largest first.
    _, sines, right = np.linalg.svd(a_span - b_span @ (dagger(b_span) @ a_span), False)
    for first in range(np.count_nonzero(sines > LARGEST_SHARED_ANGLE), len(sines) + 1):
        common = dagger(right[first:])
        in_a = np.linalg.solve(a_factor, common)
        in_b = np.linalg.solve(b_factor, dagger(b_span) @ a_span @ common)
        columns, weights = _sharing(a, b, in_a, in_b)
        moved = map(_choi_distance, (a, b), columns * np.sqrt(weights.T[:, None]))
        if np.all(sines[first:] < ZERO_ANGLE) or max(moved) < _SAME_CHOI:
            break
    return columns.T.reshape(-1, *before.shape[1:]), weights


def _sharing(a: Array, b: Array, in_a: Array, in_b: Array) -> tuple[Array, Array]:
    """Columns and weights for the flattened operators a and b, if a @ in_a counts as b @ in_b."""
    count = in_a.shape[1]
    # Mixing Kraus operators by a unitary keeps the channel. Put the shared span first on each side.
    (a_mix, a_triangle), (b_mix, b_triangle) = np.linalg.qr(in_a), np.linalg.qr(in_b)
    a, b = a @ complete_to_unitary(a_mix), b @ complete_to_unitary(b_mix)
    # Now a[:, :count] = b[:, :count] · transfer, and one more mixing makes the transfer diagonal.
    left, _, right = np.linalg.svd(b_triangle @ np.linalg.inv(a_triangle))
    pairs = np.array([a[:, :count] @ dagger(right), b[:, :count] @ left])
    sizes = np.linalg.norm(pairs, axis=1).T
    # Of two parallel operators the larger is kept, since replacing the smaller one costs less.
    shared = np.where(sizes[:, BEFORE] > sizes[:, AFTER], *pairs)
    own = np.repeat(np.eye(2), [a.shape[1] - count, b.shape[1] - count], axis=0)
    weights = np.vstack([(sizes / sizes.max(axis=1, keepdims=True)) ** 2, own])
    return np.hstack([shared, a[:, count:], b[:, count:]]), weights


def _choi_distance(first: Array, second: Array) -> float:
    """The distance of two Choi matrices, each given by its flattened operators as columns."""
    one, other = np.hsplit(np.linalg.qr(np.hstack([first, second]))[1], [first.shape[1]])
    return float(np.linalg.norm(one @ dagger(one) - other @ dagger(other)))


def _block_products(operators: Array, blocks: list[Array]) -> list[Array]:
    """For each input block, the array [i, j, row, column] of L_i†L_j on it."""
    products = products_of(operators)
    inside = [restricted(products, block) for block in blocks]
    return [np.where(np.abs(part) < _ROUNDING, 0, part) for part in inside]


def _real_phases(products: list[Array]) -> Array:
    """Phases for the operators that tend to make the products real, which halves every block."""
    entries = np.concatenate([part.reshape(*part.shape[:2], -1) for part in products], axis=2)
    phases = np.ones(len(entries), dtype=complex)
    for j in range(1, len(entries)):
        earlier = (phases[:j, None].conj() * entries[:j, j]).ravel()
        phases[j] = np.exp(-1j * np.angle(earlier[np.argmax(np.abs(earlier))]))
    return phases
