"""From a user's tolerance to all that the device may do without an alarm.

The result is a *band* for each burst: the least and the greatest probability of reading 1 over all
tolerated drifts, noises and readout errors. Channels are Pauli transfer matrices. Rows and columns
from 1 on are the linear map of the Bloch vector, and the rest of column 0 shifts that vector.

A *burst* is a run of uses of the gate that ends in one reading. *Stated* means as the user's
channels and the device's calibration have it, with no drift.
"""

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

# By default the noise may grow by this factor, and at least to that of a usual gate of its width.
_NOISE_FACTOR, _LEAST_MAX_NOISE = 3, {1: 0.001, 2: 0.01}
# By default a readout error may grow by this much.
_MORE_READOUT_ERROR = 0.05
# Defaults are rounded so that they print as a user would write them.
_DECIMALS = 9
# The band is found on a grid. Neighbouring drifts turn the longest burst by h radians more.
_PHASE_STEP = 0.05
# The noise levels of the grid: −1 is no noise, 0 the stated noise, and 1 the greatest tolerated.
_NOISE_LEVELS = np.append(np.linspace(-1, 0, 17), np.geomspace(1e-3, 1, 64))
# How far a probability may lie beyond those on the grid. That is h²/8 times a curvature of up to 3.
_OFF_GRID = 1e-3


@dataclass(frozen=True, eq=False)
class Ranges:
    """What is tolerated of a gate on a device.

    Attributes:
        family, hardware: The stated channels, and the device.
        tolerance: The greatest tolerated |x|.
        noise: The greatest share by which a stated use shrinks a Bloch vector.
        max_noise: The same for the noisiest tolerated use.
        max_readout_error: The greatest tolerated probability of a wrong reading.
    """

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
        """Check what the user gave, and fill in the defaults for the two limits that are None."""
        if family.drift_range is None or any(least > 0 for least, _ in family.spans.values()):
            raise InputError(
                "tolerance: it bounds |x|, so after has to hold {x} and to equal before at x = 0"
            )
        if not (is_real(tolerance) and 0 <= tolerance < family.drift_range[0]):
            raise InputError(
                f"tolerance: expected an |x| from 0 to below the least drift, "
                f"{family.drift_range[0]:g}, got {shown(tolerance)}"
            )
        bloch_map = (pauli_transfer_matrix(family.before.kraus) @ hardware.gate_noise)[1:, 1:]
        least_singular_value = float(np.linalg.norm(bloch_map, -2))
        noise = max(0.0, round(1 - least_singular_value, _DECIMALS))
        # The worst of P(read 1 | 0) and P(read 0 | 1), over the qubits.
        misread = round(float(hardware.readout[:, [0, 1], [1, 0]].max()), _DECIMALS)
        usual = max(_NOISE_FACTOR * noise, _LEAST_MAX_NOISE[len(hardware.readout)])
        limits = (
            _checked_limit(max_noise, "max_noise", noise, usual),
            _checked_limit(
                max_readout_error, "max_readout_error", misread, misread + _MORE_READOUT_ERROR
            ),
        )
        return cls(family, hardware, float(tolerance), noise, *limits)

    def uses(self, count: int, noise_levels: Sequence[float] | Array) -> Array:
        """The matrices of some tolerated uses, indexed [use, row, column].

        Args:
            count: How many drifts of each sign to take, evenly spaced from 0 to the tolerance.
            noise_levels: The noises at which to take each, on the scale of `_NOISE_LEVELS`.
        """
        drifts = np.linspace(0, [sign * self.tolerance for sign in self.family.spans], count)
        stated = self.family.transfer_matrices(drifts.ravel()) @ self.hardware.gate_noise
        noiseless, noisiest = stated.copy(), stated.copy()
        # Without noise there is no shift, and of the linear map only the rotation is left.
        left, _, right = np.linalg.svd(stated[:, 1:, 1:])
        noiseless[:, 1:, 0], noiseless[:, 1:, 1:] = 0, left @ right
        # Depolarising noise is added until the total is `max_noise`.
        noisiest[:, 1:] *= (1 - self.max_noise) / (1 - self.noise) if self.noise < 1 else 0
        ends = ((abs(level), noiseless if level < 0 else noisiest) for level in noise_levels)
        return np.concatenate([stated + share * (end - stated) for share, end in ends])

    def limits(self, ones: Array) -> tuple[Array, Array]:
        """The least and the greatest probability of reading 1, with any tolerated readout error.

        Args:
            ones: The probability that the qubit is in |1⟩, indexed [..., tolerated use].
        """
        least = (ones.min(axis=-1) - _OFF_GRID).clip(0, 1)
        greatest = (ones.max(axis=-1) + _OFF_GRID).clip(0, 1)
        error = self.max_readout_error
        return least * (1 - error), greatest + (1 - greatest) * error

    def band(self, bursts: Sequence[Burst]) -> Band:
        """The band of these bursts, from running each with every tolerated use of the grid."""
        phase = self.tolerance * self.family.speed * max(burst.length for burst in bursts)
        uses = self.uses(int(phase / _PHASE_STEP) + 2, _NOISE_LEVELS)
        qubits, ones = len(self.hardware.readout), []
        ground = pauli_vector(np.eye(2**qubits)[0])
        for burst in bursts:
            step = self.hardware.noisy_matrix(burst.between) @ uses
            prepare, finish = (block_matrix(each, qubits) for each in (burst.prepare, burst.finish))
            ends = finish @ np.linalg.matrix_power(step, burst.length) @ prepare @ ground
            _, _, z = bloch_indices(burst.qubit)
            ones.append((1 - ends[:, z]) / 2)
        low, high = self.limits(np.array(ones))
        return Band(
            tolerance=self.tolerance,
            max_noise=self.max_noise,
            max_readout_error=self.max_readout_error,
            low=low,
            high=high,
        )


def _checked_limit(given: object, name: str, stated: float, default: float) -> float:
    """The limit that was `given`, which may not be below the `stated` value, or its default."""
    if given is None:
        return min(1.0, round(default, _DECIMALS))
    if not (is_real(given) and stated <= given <= 1):
        raise InputError(
            f"{name}: expected a probability of at least the stated {stated:.3g}, "
            f"got {shown(given)}"
        )
    return float(given)
