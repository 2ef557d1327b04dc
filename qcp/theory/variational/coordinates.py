"""Hermitian matrices as real vectors, and quantum operations as real matrices that act on them.

The coordinates of a Hermitian matrix H are the entries of Re H + Im H, row by row. Its real part is
symmetric and its imaginary part antisymmetric, so nothing is lost, and tr(HG) is the dot product of
the two vectors. Real arithmetic then takes a quarter of the work of complex arithmetic.
"""

import math

import numpy as np

from qcp.common.arrays import Array, dagger


def coordinates(hermitian: Array) -> Array:
    return (hermitian.real + hermitian.imag).ravel()


def hermitian_matrix(vector: Array) -> Array:
    """The inverse of `coordinates`."""
    square = vector.reshape(math.isqrt(len(vector)), -1)
    return ((1 + 1j) * square + (1 - 1j) * square.T) / 2


def trace_coordinates(size: int) -> Array:
    """The `size` coordinates of the identity, whose product with a state is its trace."""
    return np.eye(math.isqrt(size)).ravel()


def transfer_matrices(kraus: Array) -> Array:
    """For each set of Kraus operators K, the matrix of ρ → Σ K ρ K†. It multiplies rows.

    Args:
        kraus: Array (set, operator, output level, input level).

    Returns:
        Array (input coordinate, set, output coordinate).
    """
    sets, operators, outputs, inputs = kraus.shape
    flat = kraus.reshape(sets, operators, -1)
    # choi[s, a, i, b, j] = Σ K[a, i] conj(K[b, j]), and then
    # transfer[(i, j), s, (a, b)] = Re choi[s, a, i, b, j] + Im choi[s, a, j, b, i].
    choi = (flat.swapaxes(1, 2) @ flat.conj()).reshape(sets, outputs, inputs, outputs, inputs)
    transfer = choi.real.transpose(2, 4, 0, 1, 3) + choi.imag.transpose(4, 2, 0, 1, 3)
    return transfer.reshape(inputs**2, sets, outputs**2)


def kraus_gradient(transfer_gradient: Array, kraus: Array) -> Array:
    """The chain rule through `transfer_matrices`.

    As everywhere in this folder, the gradient of a real function f of a complex entry z is
    ∂f/∂(Re z) + i ∂f/∂(Im z).
    """
    sets, operators, outputs, inputs = kraus.shape
    by_level = transfer_gradient.reshape(inputs, inputs, sets, outputs, outputs)
    by_choi = by_level.transpose(2, 3, 0, 4, 1) + 1j * by_level.transpose(2, 3, 1, 4, 0)
    by_choi = by_choi.reshape(sets, outputs * inputs, -1)
    hermitian = by_choi + dagger(by_choi)
    return (kraus.reshape(sets, operators, -1) @ hermitian.conj()).reshape(kraus.shape)


def channel_matrix(kraus: Array) -> Array:
    """The transfer matrix (input coordinate, output coordinate) of one set of Kraus operators."""
    return transfer_matrices(kraus[None])[:, 0]
