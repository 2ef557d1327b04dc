"""One use of the device in terms of Gram matrices: docs/theory/exact.md#the-program.

A path x is a sequence of Kraus operators, and φ_x is the tester's state after it. G is the Gram
matrix of these states, and M that of the memory vectors ⟨a|φ_x⟩ for the input states a of one
block. The exact optimum, the relay and the cut bound are all built from these.
"""

import numpy as np
from scipy import sparse

from qcp.common.arrays import Array
from qcp.common.subspaces import root
from qcp.theory.one_use.kraus_basis import KrausBasis
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.program import Program


def declare_memories(program: Program, kraus: KrausBasis, gram: Affine) -> list[Affine]:
    """An unknown M ⪰ 0 for each input block, whose partial traces over a add up to `gram`."""
    sizes = [block.shape[1] for block in kraus.blocks]
    memories = [program.unknown(gram.size * size) for size in sizes]
    program.require_zero(total(list(map(Affine.partial_trace, memories, sizes))) - gram)
    return memories


def gram_after_use(
    memories: list[Affine], products: list[Array], prefixes: Array, operators: Array
) -> Affine:
    """The next G: the sum of `use_map` over the input blocks."""
    return total(
        [
            memory.mapped(use_map(product, memory.size // product.shape[2], prefixes, operators))
            for memory, product in zip(memories, products, strict=True)
        ]
    )


def use_map(product: Array, earlier: int, prefixes: Array, operators: Array) -> sparse.csr_array:
    """The linear map from a memory's Gram matrix M to the Gram matrix G after one more use.

    G[xi, yj] = Σ_ab (L_i†L_j)[a, b] M[xa, yb], for paths x and y, and input states a and b.

    Args:
        product: The L_i†L_j of one input block.
        earlier: The number of paths before the use.
        prefixes: For each path after the use, the earlier path x that it continues.
        operators: For each path after the use, the operator i that it ends with.
    """
    entries, side = product[operators[:, None], operators], earlier * product.shape[2]
    u, v, a, b = np.nonzero(entries)
    start = prefixes * product.shape[2]
    places = (u * len(operators) + v, (start[u] + a) * side + start[v] + b)
    return sparse.csr_array((entries[u, v, a, b], places), shape=(len(operators) ** 2, side**2))


def probe_states(kraus: KrausBasis, memories: list[Array], paths: int, cutoff: float) -> Array:
    """States (reference, device input, path) with the Gram matrix M given for each input block.

    Eigenvalues of M up to `cutoff` are dropped, which shrinks the reference.
    """
    parts = []
    for memory, block in zip(memories, kraus.blocks, strict=True):
        dimension, size, copies = block.shape
        state = np.einsum("mxa,iac->mcix", root(memory, cutoff).reshape(-1, paths, size), block)
        parts.append(state.reshape(-1, dimension, paths) / copies**0.5)
    return np.concatenate(parts)
