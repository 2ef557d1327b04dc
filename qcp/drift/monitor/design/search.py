"""The choice of bursts. docs/theory/monitor.md states the objective and its reasons.

A *burst* prepares a probe, uses the gate many times, and reads one qubit along some axis. It is
given by a `Setup` (the probe, and the gates between the uses), a length, and a *tilt*: the angle
between that axis and the state in which an unchanged gate leaves the qubit. A burst is good for a
drift x if its bit then has a large relative entropy from an unchanged one.

States are vectors in the Pauli basis, and uses are Pauli transfer matrices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.drift.monitor.design.family import Family, unitary_part
from qcp.drift.monitor.design.hardware import Hardware
from qcp.drift.monitor.design.ranges import Ranges
from qcp.drift.monitor.design.selection import best_bursts
from qcp.drift.monitor.design.setups import Setup, setups
from qcp.drift.monitor.design.shot import Burst
from qcp.drift.monitor.detectors.hypotheses import HIDDEN_BY_TOLERANCE
from qcp.drift.monitor.detectors.response import (
    LEAST_DIVERGENCE,
    STORED_DECIMALS,
    Response,
    divergence,
    in_drift_range,
)
from qcp.errors import InputError
from qcp.simulation.pauli_transfer import bloch_indices, pauli_transfer_matrix, pauli_vector

# The tilts that are tried, in radians. At 0 a change shows most clearly, but not its sign.
_TILTS = np.array([0, 0.1, -0.1, 0.2, -0.2, 0.4, -0.4, 0.8, -0.8, 1.2, -1.2, np.pi / 2])
# With a tolerance a tilt also widens the band, so none is moved further than this to show the sign.
_MOST_EXTRA_TILT = 0.15
# Radians that the longest burst turns between neighbouring drifts: in the search, and in the table.
_SEARCH_PHASE, _TABLE_PHASE = 0.25, 0.12
# The largest drift turns the longest burst by at most this many radians, which bounds both grids.
_MOST_PHASE = 150
# The lengths at which every setup is screened, and the most that the best setups then share.
_SCREENED_LENGTHS, _MOST_LENGTHS = 24, 400
# In the search, a tolerance is stood for by so many drifts of each sign, at three levels of noise:
# none, the stated one, and the greatest tolerated.
_TOLERATED_DRIFTS, _TOLERATED_NOISES = 6, (-1, 0, 1)
# Bursts whose lengths are within this factor cannot tell a change from one of the readout.
_LIKE_LENGTHS = 1.5
# Candidates within this share of the best are as good, so that rounding decides nothing.
_AS_GOOD = 0.995
# A Bloch vector that is shorter than this is fully mixed, but for rounding.
_NO_DIRECTION = 1e-6


class _BurstChoice(NamedTuple):
    """A burst, with `axis` the Bloch vector that reads 0."""

    setup: Setup
    length: int
    axis: Array


@dataclass(frozen=True, eq=False)
class _Pool:
    """Candidate bursts, in rows that each have one setup and one length.

    Attributes:
        setups, lengths: Those of each row.
        axes: The measurement axes, indexed [row, tilt, component].
        probabilities: Those of reading 1 after the change, indexed [row, tilt, drift].
        divergences: Their relative entropies from the null hypothesis, indexed likewise.
    """

    setups: list[Setup]
    lengths: Array
    axes: Array
    probabilities: Array
    divergences: Array


class _NullHypothesis:
    """What a change is to be told from: the stated device, or with `ranges` any tolerated one."""

    def __init__(self, family: Family, hardware: Hardware, ranges: Ranges | None) -> None:
        self._family, self._hardware, self.ranges = family, hardware, ranges
        self._tolerated: Array | list[Array] = (
            [] if ranges is None else ranges.uses(_TOLERATED_DRIFTS, _TOLERATED_NOISES)
        )

    def uses(self, drifts: Array) -> Array:
        """The matrices of the unchanged use, of that for each drift, and of any tolerated ones."""
        return np.array([*_uses(self._family, self._hardware, drifts), *self._tolerated])

    def readings(self, setup: Setup, vectors: Array) -> tuple[Array, Array, Array]:
        """The `axes`, `probabilities` and `divergences` of a `_Pool`, with a row for each length.

        Args:
            setup: What the bursts share.
            vectors: The Bloch vectors that are read, indexed [length, one of `uses`, component].
        """
        stated, tolerated = np.split(vectors, [vectors.shape[1] - len(self._tolerated)], axis=1)
        axes = _axes(stated)
        ones = _probabilities(stated, axes, self._hardware.readout[setup.qubit])
        null, changed = ones[..., :1], ones[..., 1:]
        if self.ranges is not None:
            # The hardest to tell a drift from is the tolerated probability that is nearest to it.
            low, high = self.ranges.limits(_probabilities(tolerated, axes, np.eye(2)))
            null = changed.clip(low[..., None], high[..., None])
        return axes, changed, divergence(changed, null)


def design_bursts(
    family: Family, hardware: Hardware, max_length: int, ranges: Ranges | None
) -> tuple[list[Burst], Response]:
    """The bursts of a shot, shortest first, and what they read for every drift."""
    if family.drift_range is not None and family.speed:
        max_length = max(
            1, min(max_length, int(_MOST_PHASE / family.speed / family.drift_range[1]))
        )
    null = _NullHypothesis(family, hardware, ranges)
    shortlist, longest = _screen_setups(family, null, max_length)
    drifts = _in_range(family, family.drift_grid(longest, _SEARCH_PHASE))
    pool = _pool(shortlist, hardware, null, drifts, longest)

    most_extra_tilt = np.inf if ranges is None else _MOST_EXTRA_TILT
    allowed_tilts = np.abs(_TILTS[:, None] - _TILTS) <= most_extra_tilt
    picks = best_bursts(
        pool.probabilities, pool.divergences, drifts, hardware.bursts, allowed_tilts
    )
    picks.sort(key=lambda pick: pool.lengths[pick[0]])
    shortest, *others = (pool.lengths[row] for row, _ in picks)
    if ranges is not None and others and others[-1] < _LIKE_LENGTHS * shortest:
        picks[0] = _at_half_length(pool, *picks[0])

    choices = [
        _BurstChoice(pool.setups[r], int(pool.lengths[r]), pool.axes[r, t]) for r, t in picks
    ]
    if ranges is not None:
        # One burst of a sound gate reads 1, so that a dead drive, which reads 0, does not pass.
        choices[0] = choices[0]._replace(axis=-choices[0].axis)
    bursts = [choice.setup.burst(choice.length, choice.axis) for choice in choices]
    return bursts, _response(family, hardware, choices, hardware.readout_of(bursts))


def _at_half_length(pool: _Pool, row: int, tilt: int) -> tuple[int, int]:
    """The row and tilt of the burst that is like this one, but about half as long."""
    rows = np.flatnonzero([setup is pool.setups[row] for setup in pool.setups])
    return int(rows[np.abs(pool.lengths[rows] - pool.lengths[row] / 2).argmin()]), tilt


def _screen_setups(
    family: Family, null: _NullHypothesis, max_length: int
) -> tuple[list[Setup], int]:
    """The best setup for each of a few drifts, and a length past which none of them gains."""
    # For each sign, the least, a middle and the greatest drift of the range.
    grid = _in_range(family, family.drift_grid(1, np.inf))
    sides = (grid[grid > 0], grid[grid < 0])
    drifts = np.concatenate([np.quantile(side, [0, 0.5, 1]) for side in sides if len(side)])
    uses = null.uses(drifts)
    lengths = np.unique(np.geomspace(1, max_length, _SCREENED_LENGTHS).round().astype(int))
    drifted = unitary_part(family.after(drifts[np.abs(drifts).argmin()]))

    tried, divergences = [], []
    for same_control in setups(unitary_part(family.before), drifted):
        step = pauli_transfer_matrix(same_control[0].control) @ uses
        powers = np.array([np.linalg.matrix_power(step, length) for length in lengths])
        for setup in same_control:
            vectors = powers @ pauli_vector(setup.state) @ _reading(setup).T
            _, _, by_tilt = null.readings(setup, vectors)
            divergences.append(by_tilt.max(axis=1))
        tried += same_control
    table = np.array(divergences)  # [setup, length, drift]
    if table.max() < LEAST_DIVERGENCE and null.ranges is not None:
        raise InputError(HIDDEN_BY_TOLERANCE)
    if table.max() < LEAST_DIVERGENCE:
        raise InputError(
            f"this drift cannot be seen: no burst of up to {max_length:,} uses tells after from "
            "before. They are the same channel (a global phase has no effect), or the noise or "
            "the readout error hides the difference"
        )
    merit = table.max(axis=1) * np.array([setup.preference for setup in tried])[:, None]
    # The best setup for each drift that shows. A preference may have lowered its merit a little.
    visible = np.flatnonzero(merit.max(axis=0) > LEAST_DIVERGENCE / 10)
    winners = {drift: _first_best(merit[:, drift]) for drift in visible}
    longest = max(lengths[_first_best(table[row, :, drift])] for drift, row in winners.items())
    return [tried[row] for row in sorted(set(winners.values()))], min(max_length, 2 * int(longest))


def _first_best(values: Array) -> int:
    """The first index whose value is as good as the greatest."""
    return int(np.argmax(values >= values.max() * _AS_GOOD))


def _in_range(family: Family, drifts: Array) -> Array:
    """Those of the drifts whose |x| is in the range that the user gave."""
    return drifts[in_drift_range(drifts, family.drift_range)]


def _uses(family: Family, hardware: Hardware, drifts: Array) -> Array:
    """The transfer matrix of one use on the device: unchanged, and then for each drift."""
    stated = [pauli_transfer_matrix(family.before.kraus), *family.transfer_matrices(drifts)]
    return np.array(stated) @ hardware.gate_noise


def _reading(setup: Setup) -> Array:
    """The map from a state to the Bloch vector that is measured, after the frame is undone."""
    return pauli_transfer_matrix(dagger(setup.frame))[bloch_indices(setup.qubit)]


def _pool(
    shortlist: list[Setup], hardware: Hardware, null: _NullHypothesis, drifts: Array, longest: int
) -> _Pool:
    """Each setup of the shortlist, at many lengths up to `longest` and at every tilt."""
    # Evenly spaced in their square roots, the short lengths are all there.
    roots = np.linspace(1, np.sqrt(longest), _MOST_LENGTHS // len(shortlist))
    lengths, uses = np.unique((roots**2).round().astype(int)), null.uses(drifts)
    readings = [
        null.readings(setup, _trajectory(setup, hardware, uses, longest)[lengths - 1])
        for setup in shortlist
    ]
    axes, probabilities, divergences = map(np.concatenate, zip(*readings, strict=True))
    rows = [setup for setup in shortlist for _ in lengths]
    return _Pool(rows, np.tile(lengths, len(shortlist)), axes, probabilities, divergences)


def _trajectory(setup: Setup, hardware: Hardware, uses: Array, longest: int) -> Array:
    """The measured Bloch vector after repeating each use, as [length − 1, use, component]."""
    step, reading = hardware.noisy_matrix(setup.between) @ uses, _reading(setup)
    state, vectors = pauli_vector(setup.state)[:, None], []
    for _ in range(longest):
        state = step @ state
        vectors.append(state[..., 0] @ reading.T)
    return np.array(vectors)


def _axes(vectors: Array) -> Array:
    """The measurement axes, indexed [length, tilt, component].

    They lie in the plane of the unchanged state and of the main direction in which drifts move it.

    Args:
        vectors: Bloch vectors, indexed [length, use, component]. Use 0 is the unchanged one.
    """
    along = _unit(vectors[:, 0], otherwise=np.array([0.0, 0.0, 1.0]))
    # The parts of the drifted vectors across the unchanged one, and their principal axis.
    moved = vectors[:, 1:] - (vectors[:, 1:] @ along[:, :, None]) * along[:, None]
    # The second term keeps that axis across the unchanged state even if nothing moves.
    spread = moved.mT @ moved - along[:, :, None] * along[:, None]
    across = np.linalg.eigh(spread).eigenvectors[..., -1]
    # An eigenvector's sign is arbitrary, so a direction that no gate treats specially fixes it.
    across *= np.sign(across @ np.sqrt([2, 3, 7]))[:, None]
    return np.cos(_TILTS)[:, None] * along[:, None] + np.sin(_TILTS)[:, None] * across[:, None]


def _unit(vectors: Array, otherwise: Array) -> Array:
    """The vectors scaled to length 1. One that is too short to give a direction is `otherwise`."""
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(norms > _NO_DIRECTION, vectors / np.maximum(norms, _NO_DIRECTION), otherwise)


def _probabilities(vectors: Array, axes: Array, readout: Array) -> Array:
    """The probabilities of reading 1, indexed [length, axis, use].

    Args:
        vectors: Bloch vectors, indexed [length, use, component].
        axes: The directions that read 0, indexed [length, axis, component].
        readout: P(read r | it is m), indexed [m, r].
    """
    one = (1 - axes @ vectors.mT) / 2
    return readout[0, 1] + one * (readout[1, 1] - readout[0, 1])


def _response(
    family: Family, hardware: Hardware, choices: Sequence[_BurstChoice], readouts: Array
) -> Response:
    """The chosen bursts' probabilities of reading 1, on a grid of drifts that suits the longest."""
    lengths = [choice.length for choice in choices]
    drifts = family.drift_grid(max(lengths), _TABLE_PHASE)
    uses, columns = _uses(family, hardware, drifts), []
    for (setup, length, axis), readout in zip(choices, readouts, strict=True):
        power = np.linalg.matrix_power(hardware.noisy_matrix(setup.between) @ uses, length)
        vectors = power @ pauli_vector(setup.state) @ _reading(setup).T
        columns.append(_probabilities(vectors, axis, readout))
    table = np.round(columns, STORED_DECIMALS).T  # [use, burst]
    return Response(
        drift_range=family.drift_range,
        lengths=lengths,
        unchanged=table[0],
        drifts=drifts,
        probabilities=table[1:],
    )
