"""From a user's tolerance to all that the device may do without an alarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import is_real
from qcp.drift.monitor.design.family import Family
from qcp.drift.monitor.design.hardware import Hardware
from qcp.drift.monitor.design.shot import Burst
from qcp.drift.monitor.detectors.band import Band
from qcp.errors import InputError
from qcp.simulation.pauli_transfer import (
    bloch_indices,
    block_matrix,
    pauli_transfer_matrix,
    pauli_vector,
)

# By default the noise may grow by this factor, and at least to that of a fair gate of its width.
_NOISE_FACTOR, _LEAST_MAX_NOISE = 3, {1: 0.001, 2: 0.01}
# By default a readout error may grow by this much.
_MORE_READOUT_ERROR = 0.05
# Defaults are rounded so that they print as a user would write them.
_DECIMALS = 9
# The band is found on a grid: of drifts whose phases are h radians apart, and of noises from none
# (−1) over the stated one (0) to the greatest (1).
_PHASE_STEP, _NOISES = 0.05, np.append(np.linspace(-1, 0, 17), np.geomspace(1e-3, 1, 64))
# How far a chance may lie beyond those on the grid. That is h²/8 times a curvature of up to 3.
_OFF_GRID = 1e-3


@dataclass(frozen=True, eq=False)
class Ranges:
    """See `monitor`. `noise` is the greatest share by which a stated use shrinks a Bloch vector."""

    family: Family
    hardware: Hardware
    tolerance: float
    noise: float
    max_noise: float
    max_readout_error: float

    @classmethod
    def checked(
        cls,
        family: Family,
        hardware: Hardware,
        tolerance: object,
        max_noise: object,
        max_readout_error: object,
    ) -> Self:
        if family.drift is None or any(start for start, _ in family.spans.values()):
            raise InputError(
                "tolerance: it bounds |x|, so after has to hold {x} and to equal before at x = 0"
            )
        if not (is_real(tolerance) and 0 <= tolerance < family.drift[0]):
            raise InputError(
                f"tolerance: expected an |x| from 0 to below the least drift, {family.drift[0]:g}, "
                f"got {shown(tolerance)}"
            )
        shrinking = (pauli_transfer_matrix(family.before.kraus) @ hardware.gate_noise)[1:, 1:]
        noise = max(0.0, round(1 - float(np.linalg.norm(shrinking, -2)), _DECIMALS))
        misread = round(float(hardware.readout[:, [0, 1], [1, 0]].max()), _DECIMALS)
        usual = max(_NOISE_FACTOR * noise, _LEAST_MAX_NOISE[len(hardware.readout)])
        limits = (
            _limit(max_noise, "max_noise", noise, usual),
            _limit(max_readout_error, "max_readout_error", misread, misread + _MORE_READOUT_ERROR),
        )
        return cls(family, hardware, float(tolerance), noise, *limits)

    def uses(self, drifts: int, noises: Sequence[float] | Array) -> Array:
        """Transfer matrices for so many tolerated drifts a side, at each of some `_NOISES`."""
        sizes = np.linspace(0, [sign * self.tolerance for sign in self.family.spans], drifts)
        stated = self.family.transfer_matrices(sizes.ravel()) @ self.hardware.gate_noise
        left, _, right = np.linalg.svd(stated[:, 1:, 1:])
        noiseless, noisiest = stated.copy(), stated.copy()
        noiseless[:, 1:, 0], noiseless[:, 1:, 1:] = 0, left @ right
        noisiest[:, 1:] *= (1 - self.max_noise) / (1 - self.noise) if self.noise < 1 else 0
        ends = (noiseless if noise < 0 else noisiest for noise in noises)
        return np.concatenate(
            [stated + abs(noise) * (end - stated) for noise, end in zip(noises, ends, strict=True)]
        )

    def limits(self, ones: Array) -> tuple[Array, Array]:
        """The least and the greatest chance of reading 1, from those of being 1 on a last axis."""
        least = (ones.min(axis=-1) - _OFF_GRID).clip(0, 1)
        greatest = (ones.max(axis=-1) + _OFF_GRID).clip(0, 1)
        error = self.max_readout_error
        return least * (1 - error), greatest + (1 - greatest) * error

    def band(self, bursts: Sequence[Burst]) -> Band:
        phase = self.tolerance * self.family.speed * max(burst.length for burst in bursts)
        uses = self.uses(int(phase / _PHASE_STEP) + 2, _NOISES)
        qubits, ones = len(self.hardware.readout), []
        ground = pauli_vector(np.eye(2**qubits)[0])
        for burst in bursts:
            step = self.hardware.transfer_matrix(burst.between) @ uses
            prepare, finish = (block_matrix(each, qubits) for each in (burst.prepare, burst.finish))
            ends = finish @ np.linalg.matrix_power(step, burst.length) @ prepare @ ground
            ones.append((1 - ends[:, bloch_indices(burst.qubit)[2]]) / 2)
        low, high = self.limits(np.array(ones))
        return Band(
            tolerance=self.tolerance,
            max_noise=self.max_noise,
            max_readout_error=self.max_readout_error,
            low=low,
            high=high,
        )


def _limit(given: object, name: str, stated: float, default: float) -> float:
    if given is None:
        return min(1.0, round(default, _DECIMALS))
    if not (is_real(given) and stated <= given <= 1):
        raise InputError(
            f"{name}: expected a chance of at least the stated {stated:.3g}, got {shown(given)}"
        )
    return float(given)
