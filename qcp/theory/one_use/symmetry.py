"""Find what a tester may measure around each use without losing anything.

Sort the Kraus operators into groups, and let 𝒜 be the algebra that the products K_i†K_j within
groups generate. If all products across groups are orthogonal to 𝒜, then averaging the input over
the unitaries that commute with 𝒜 erases exactly the overlaps between groups. So some optimal tester
has its input in 𝒜 and learns the group of every use. The search does not depend on the basis.
See docs/theory/exact.md#sectors.
"""

import numpy as np
from scipy.sparse.csgraph import breadth_first_order, connected_components

from qcp.common.arrays import Array, dagger, nearest_isometry

# An entry of a product of two operators of norm 1 counts as zero below this: rounding, amplified
# by an eigendecomposition.
ZERO = 1e-12
# Eigenvalues of a random element of norm 1 that are closer than this are one. A wrong call either
# way fails the check that follows, and then costs speed alone.
_SAME_EIGENVALUE = 1e-8


def products_of(operators: Array) -> Array:
    """K_i†K_j at [i, j]."""
    return np.einsum("ioa,job->ijab", operators.conj(), operators, optimize=True)


def root_products(operators: Array) -> Array:
    """The square root of the matrix of all K_i†K_j, cut into pieces as that is.

    It has the same symmetries. But two operators at a small angle show in it by that angle, and in
    the products only by its square, which rounding hides.
    """
    count, _, inputs = operators.shape
    _, values, right = np.linalg.svd(np.hstack(list(operators)), full_matrices=False)
    return (dagger(right) * values @ right).reshape(count, inputs, count, inputs).swapaxes(1, 2)


def restricted(products: Array, block: Array) -> Array:
    """Operators on the input, seen from one input block: averaged over its copies."""
    copies = np.moveaxis(block, 2, 0)
    return np.asarray(sum(dagger(copy) @ products @ copy for copy in copies)) / len(copies)


def split(operators: Array) -> tuple[Array, list[Array]]:
    """The group of each operator, and the input blocks.

    An input block is an array (input dimension, size, copies) of orthonormal vectors. 𝒜 holds
    every matrix on the middle index, and acts alike on each copy.
    """
    products = products_of(operators)
    groups = np.arange(len(operators))
    while True:
        linked = groups[:, None] == groups
        roots = [root_products(operators[groups == group]) for group in np.unique(groups)]
        blocks = _input_blocks(np.concatenate([r.reshape(-1, *r.shape[2:]) for r in roots]))
        for block in blocks:
            linked |= np.abs(restricted(products, block)).max(axis=(2, 3)) > ZERO
        count, merged = connected_components(linked, directed=False)
        if count == groups.max() + 1:
            return merged, blocks
        groups = merged


def _input_blocks(generators: Array) -> list[Array]:
    """The blocks of the algebra, over the reals if possible, or one block if they are unclear."""
    random = np.random.default_rng(0)
    real = np.abs(generators.imag).max() < ZERO
    # Four random elements, with real coefficients or else complex ones. A polynomial in three of
    # them is a generic element of the algebra, and the fourth links its eigenspaces.
    for phases in [(1, 0), (1, 1j)] if real else [(1, 1j)]:
        mixes = random.normal(size=(4, len(generators), 2)) @ np.array(phases)
        samples = np.tensordot(mixes, generators.real if real else generators, 1)
        a, b, c, d = samples / np.linalg.norm(samples, 2, axis=(1, 2), keepdims=True)
        blocks = _linked_eigenspaces(a + b @ c + c @ a @ b, d)
        if blocks and np.abs(_averaged(generators, blocks) - generators).max() < ZERO:
            return blocks
    return [np.eye(generators.shape[1])[:, :, None]]


def _linked_eigenspaces(element: Array, link: Array) -> list[Array]:
    """The eigenspaces of one random element, joined and aligned by a second one."""
    values, vectors = np.linalg.eigh(element + dagger(element))
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _SAME_EIGENVALUE)
    spaces = np.split(vectors, starts[1:], axis=1)
    strength = np.abs(dagger(vectors) @ link @ vectors)
    joined = np.maximum.reduceat(np.maximum.reduceat(strength, starts, 0), starts, 1) > ZERO
    _, labels = connected_components(joined, directed=False)
    blocks = []
    for root in np.unique(labels, return_index=True)[1]:
        order, parents = breadth_first_order(joined, root, directed=False)
        if len({spaces[i].shape for i in order}) > 1:
            return []
        for i in order[1:]:
            spaces[i] = spaces[i] @ nearest_isometry(dagger(spaces[i]) @ link @ spaces[parents[i]])
        blocks.append(np.stack([spaces[i] for i in order], axis=1))
    return blocks


def _averaged(operators: Array, blocks: list[Array]) -> Array:
    """The operators, projected on the algebra with these blocks. Its own members do not change."""
    result = np.zeros(operators.shape, dtype=complex)
    for block in blocks:
        inside = restricted(operators, block)
        for copy in np.moveaxis(block, 2, 0):
            result += copy @ inside @ dagger(copy)
    return result
