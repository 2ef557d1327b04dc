"""Any isometry as plain gates, by the quantum Shannon decomposition.

Qiskit's own decompositions round to nearby special cases, with errors up to 5e-5. This one uses
only backward-stable factorisations (QR, cosine-sine, Schur) and no thresholds above rounding noise.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qcp.common.arrays import Array, complete_to_unitary, dagger, qubits_for
from qcp.gates.matrices import NEGLIGIBLE_ANGLE, GateList
from qcp.gates.qiskit_synthesis import exact_qiskit_gates


class CosineSine(NamedTuple):
    """The factors of an isometry [u0 cos(angles); u1 sin(angles)] w, with a unitary w."""

    u0: Array
    u1: Array
    angles: Array
    w: Array


def cosine_sine(isometry: Array) -> CosineSine:
    """The cosine-sine decomposition of an isometry into its upper and its lower half."""
    width = isometry.shape[1]
    (top, top_r), (bottom, bottom_r) = (np.linalg.qr(half) for half in np.split(isometry, 2))
    square = complete_to_unitary(np.vstack([top_r, bottom_r]))
    (u0, u1), angles, (w, _) = scipy.linalg.cossin(square, p=width, q=width, separate=True)
    return CosineSine(top @ u0, bottom @ u1, angles, w)


def add_multiplexed(
    gates: GateList, blocks: Array, controls: Sequence[int], targets: Sequence[int]
) -> None:
    """Apply the isometry `blocks[x]` to `targets` when the controls spell x.

    Each block takes its input from the first targets, and expects the others in |0⟩.
    """
    rows, columns = blocks.shape[1:]
    if controls and np.abs(blocks - blocks[0]).max() < NEGLIGIBLE_ANGLE:
        blocks, controls = blocks[:1], ()
    if rows > columns:
        _grow(gates, blocks, controls, targets)
    elif controls:
        _demultiplex(gates, blocks, controls, targets)
    elif rows == 2:
        gates.matrix(blocks[0], targets[0])
    elif rows == 4 and (ops := exact_qiskit_gates(blocks[0], targets)) is not None:
        gates.extend(ops)
    elif rows > 2:
        half, (*rest, top) = rows // 2, targets
        left, angles, right = scipy.linalg.cossin(blocks[0], p=half, q=half, separate=True)
        add_multiplexed(gates, np.array(right), [top], rest)
        signs = add_rotations(gates, "ry", 2 * angles, rest, top)
        add_multiplexed(gates, np.array([left[0], left[1] * signs]), [top], rest)


def _grow(gates: GateList, blocks: Array, controls: Sequence[int], targets: Sequence[int]) -> None:
    """Prepare the top target, which then controls the preparation of the others."""
    *rest, top = targets
    inputs = rest[: qubits_for(blocks.shape[2])]
    u0, u1, angles, w = (np.array(part) for part in zip(*map(cosine_sine, blocks), strict=True))
    add_multiplexed(gates, w, controls, inputs)
    signs = add_rotations(gates, "ry", 2 * angles.ravel(), [*inputs, *controls], top)
    u1 = u1 * signs.reshape(len(blocks), 1, -1)
    add_multiplexed(gates, np.concatenate([u0, u1]), [*controls, top], rest)


def _demultiplex(
    gates: GateList, blocks: Array, controls: Sequence[int], targets: Sequence[int]
) -> None:
    """Remove the top control by a ⊕ b = v (d ⊕ d†) w, with d diagonal."""
    *rest, top = controls
    first, second = np.split(blocks, 2)
    factors = [scipy.linalg.schur(ratio, output="complex") for ratio in first @ dagger(second)]
    phases = np.angle([np.diag(triangle) for triangle, _ in factors])
    v = np.array([vectors for _, vectors in factors])
    add_multiplexed(gates, np.exp(0.5j * phases)[..., None] * (dagger(v) @ second), rest, targets)
    add_rotations(gates, "rz", -phases.ravel(), [*targets, *rest], top)
    add_multiplexed(gates, v, rest, targets)


def add_rotations(
    gates: GateList, name: str, angles: Array, controls: Sequence[int], target: int
) -> Array:
    """Rotate `target` by `angles[x]` when the controls spell x, walking a Gray code.

    For ry the closing CZ is left out. What it would have done when the target is 1 comes back as
    a sign for each x, for the caller to fold into the next block.
    """
    index = np.arange(len(angles))
    # The controls on which the angle depends. The others need no gates.
    used = [
        bit
        for bit in range(len(controls))
        if np.abs(angles - angles[index ^ (1 << bit)]).max() > NEGLIGIBLE_ANGLE
    ]
    size = 1 << len(used)
    # The values of x in which all the other controls are 0.
    kept = [sum((x >> i & 1) << bit for i, bit in enumerate(used)) for x in range(size)]
    parts = scipy.linalg.hadamard(size) @ angles[kept] / size
    for step in range(size):
        if step:
            # A Gray code flips the lowest bit that is set in the number of the step.
            changed = used[(step & -step).bit_length() - 1]
            gates.gate("cz" if name == "ry" else "cx", controls[changed], target)
        gray_code = step ^ (step >> 1)
        gates.gate(name, target, params=[parts[gray_code]])
    if used and name == "ry":
        return np.where(index & (1 << used[-1]), -1, 1)
    if used:
        gates.gate("cx", controls[used[-1]], target)
    return np.ones(len(angles))
