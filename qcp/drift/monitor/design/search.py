"""The choice of bursts. docs/theory/monitor.md states the objective and its reasons."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.drift.monitor.design.family import Family, unitary_part
from qcp.drift.monitor.design.hardware import Hardware
from qcp.drift.monitor.design.ranges import Ranges
from qcp.drift.monitor.design.selection import best_bursts
from qcp.drift.monitor.design.setups import Setup, setups
from qcp.drift.monitor.design.shot import Burst
from qcp.drift.monitor.detectors.hypotheses import HIDDEN_BY_TOLERANCE
from qcp.drift.monitor.detectors.response import NO_EVIDENCE, Response, divergence, within
from qcp.errors import InputError
from qcp.simulation.pauli_transfer import bloch_indices, pauli_transfer_matrix, pauli_vector

# Angles between the measurement axis and the unchanged state. At 0 a change shows most clearly,
# but its sign does not show at all.
_TILTS = np.array([0, 0.1, -0.1, 0.2, -0.2, 0.4, -0.4, 0.8, -0.8, 1.2, -1.2, np.pi / 2])
# With a tolerance a tilt also widens the band, so no burst turns further than this for the sign.
_MOST_TURN = 0.15
# Radians that the longest burst turns between neighbouring sizes: in the search, and in the table.
_SEARCH_PHASE, _TABLE_PHASE = 0.25, 0.12
# The largest drift turns the longest burst by at most this many radians, which bounds both grids.
_MOST_PHASE = 150
# The most lengths that are tried, shared among the setups.
_MOST_LENGTHS = 400
# In the search, a tolerance is stood for by so many drifts a side, at three noises.
_TOLERATED = 6
# Bursts whose lengths are within this factor cannot tell a change from one of the readout.
_LIKE_LENGTHS = 1.5
# Candidates within this share of the best are as good, so that rounding decides nothing.
_AS_GOOD = 0.995


@dataclass(frozen=True, eq=False)
class _Pool:
    """Candidate bursts: a row for each setup and length, and a column for each tilt.

    Along the last axis of `chances` and `evidence` are the sizes.
    """

    setups: list[Setup]
    lengths: Array
    axes: Array
    chances: Array
    evidence: Array


@dataclass(frozen=True, eq=False)
class _Null:
    """What a change is to be told from: the stated device, or any within the ranges."""

    family: Family
    hardware: Hardware
    ranges: Ranges | None

    def uses(self, sizes: Array) -> Array:
        """As `_uses`, followed by the tolerated ones."""
        return np.concatenate([_uses(self.family, self.hardware, sizes), *self._tolerated])

    def readings(self, setup: Setup, path: Array) -> tuple[Array, Array, Array]:
        """The axes for a path of `uses`, and the chances and the evidence of each size."""
        path, tolerated = np.split(path, [path.shape[1] - sum(map(len, self._tolerated))], axis=1)
        axes = _axes(path)
        chances = _probabilities(path, axes, self.hardware.readout[setup.qubit])
        null, changed = chances[..., :1], chances[..., 1:]
        if self.ranges is not None:
            low, high = self.ranges.limits(_probabilities(tolerated, axes, np.eye(2)))
            null = changed.clip(low[..., None], high[..., None])
        return axes, changed, divergence(changed, null)

    @cached_property
    def _tolerated(self) -> list[Array]:
        return [] if self.ranges is None else [self.ranges.uses(_TOLERATED, (-1, 0, 1))]


def design_bursts(
    family: Family, hardware: Hardware, max_length: int, ranges: Ranges | None
) -> tuple[list[Burst], Response]:
    """The bursts, shortest first, and their chances of reading 1 for every size."""
    if family.drift is not None and family.speed:
        max_length = max(1, min(max_length, int(_MOST_PHASE / family.speed / family.drift[1])))
    null = _Null(family, hardware, ranges)
    chosen, longest = _screened(family, null, max_length)
    sizes = _in_range(family, family.sizes(longest, _SEARCH_PHASE))
    uses = null.uses(sizes)
    paths = {setup: _path(setup, hardware, uses, longest) for setup in chosen}

    # Evenly spaced in their square roots, the short lengths are all there.
    roots = np.linspace(1, np.sqrt(longest), _MOST_LENGTHS // len(chosen))
    pool = _pool(paths, null, np.unique((roots**2).round().astype(int)))
    turns = np.abs(_TILTS[:, None] - _TILTS) <= (np.inf if ranges is None else _MOST_TURN)
    picks = best_bursts(pool.chances, pool.evidence, sizes, hardware.bursts, turns)
    picks.sort(key=lambda pick: pool.lengths[pick[0]])
    least, *others = (pool.lengths[row] for row, _ in picks)
    if ranges is not None and others and others[-1] < _LIKE_LENGTHS * least:
        picks[0] = _halved(pool, *picks[0])

    found = [
        (pool.setups[row], int(pool.lengths[row]), pool.axes[row, tilt]) for row, tilt in picks
    ]
    if ranges is not None:
        # One burst of a sound gate reads 1, so that a dead drive, which reads 0, does not pass.
        setup, length, axis = found[0]
        found[0] = setup, length, -axis
    bursts = [setup.burst(length, axis) for setup, length, axis in found]
    return bursts, _response(family, hardware, found, hardware.readout_of(bursts))


def _halved(pool: _Pool, row: int, tilt: int) -> tuple[int, int]:
    """That burst at half its length."""
    rows = np.flatnonzero([setup is pool.setups[row] for setup in pool.setups])
    return int(rows[np.abs(pool.lengths[rows] - pool.lengths[row] / 2).argmin()]), tilt


def _screened(family: Family, null: _Null, max_length: int) -> tuple[list[Setup], int]:
    """The best setup for each of a few sizes, and a length past which none of them gains."""
    sizes = _in_range(family, family.sizes(1, np.inf))
    sides = (np.abs(sizes[sign * sizes > 0]) * sign for sign in (1, -1))
    sizes = np.concatenate([np.quantile(side, [0, 0.5, 1]) for side in sides if len(side)])
    uses = null.uses(sizes)
    lengths = np.unique(np.geomspace(1, max_length, 24).round().astype(int))
    drifted = unitary_part(family.after(sizes[np.abs(sizes).argmin()]))

    tried, evidence = [], []
    for group in setups(unitary_part(family.before), drifted):
        step = pauli_transfer_matrix(group[0].control) @ uses
        powers = np.array([np.linalg.matrix_power(step, length) for length in lengths])
        for setup in group:
            path = powers @ pauli_vector(setup.state) @ _reading(setup).T
            evidence.append(null.readings(setup, path)[2].max(axis=1))
        tried += group
    table = np.array(evidence)
    if table.max() < NO_EVIDENCE and null.ranges is not None:
        raise InputError(HIDDEN_BY_TOLERANCE)
    if table.max() < NO_EVIDENCE:
        raise InputError(
            f"this drift cannot be seen: no burst of up to {max_length:,} uses tells after from "
            "before. They are the same channel (a global phase has no effect), or the noise or "
            "the readout error hides the difference"
        )
    merit = table.max(axis=1) * np.array([setup.credit for setup in tried])[:, None]
    seen = np.flatnonzero(merit.max(axis=0) > NO_EVIDENCE / 10)
    winners = [_first_best(merit[:, size]) for size in seen]
    best = max(_first_best(table[row, :, size]) for row, size in zip(winners, seen, strict=True))
    return [tried[row] for row in sorted(set(winners))], min(max_length, 2 * int(lengths[best]))


def _first_best(values: Array) -> int:
    return int(np.argmax(values >= values.max() * _AS_GOOD))


def _in_range(family: Family, sizes: Array) -> Array:
    return sizes[within(sizes, family.drift)]


def _uses(family: Family, hardware: Hardware, sizes: Array) -> Array:
    """The transfer matrix of one use on the device: unchanged, then for each size."""
    stated = [pauli_transfer_matrix(family.before.kraus), *family.transfer_matrices(sizes)]
    return np.array(stated) @ hardware.gate_noise


def _reading(setup: Setup) -> Array:
    """The map from a state to the Bloch vector that is measured."""
    return pauli_transfer_matrix(dagger(setup.frame))[bloch_indices(setup.qubit)]


def _path(setup: Setup, hardware: Hardware, uses: Array, longest: int) -> Array:
    """The measured Bloch vector after 1, 2, … uses, indexed [length − 1, size, component]."""
    step, reading = hardware.transfer_matrix(setup.between) @ uses, _reading(setup)
    state, path = pauli_vector(setup.state)[:, None], []
    for _ in range(longest):
        state = step @ state
        path.append(state[..., 0] @ reading.T)
    return np.array(path)


def _axes(path: Array) -> Array:
    """Axes [length, tilt, component], in the plane in which a change moves the unchanged state."""
    along = _unit(path[:, 0], np.array([0.0, 0.0, 1.0]))
    moved = path[:, 1:] - (path[:, 1:] @ along[:, :, None]) * along[:, None]
    # The shift keeps the leading direction across the unchanged state even if nothing moves.
    spread = moved.mT @ moved - along[:, :, None] * along[:, None]
    across = np.linalg.eigh(spread)[1][..., -1]
    # An eigenvector's sign is arbitrary, so a direction that no gate treats specially fixes it.
    across *= np.sign(across @ np.sqrt([2, 3, 7]))[:, None]
    return np.cos(_TILTS)[:, None] * along[:, None] + np.sin(_TILTS)[:, None] * across[:, None]


def _unit(vectors: Array, otherwise: Array) -> Array:
    norms = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.where(norms > NO_EVIDENCE, vectors / np.maximum(norms, NO_EVIDENCE), otherwise)


def _probabilities(path: Array, axes: Array, readout: Array) -> Array:
    """The chances of reading 1, indexed [length, axis, size]."""
    one = (1 - axes @ path.mT) / 2
    return readout[0, 1] + one * (readout[1, 1] - readout[0, 1])


def _pool(paths: dict[Setup, Array], null: _Null, lengths: Array) -> _Pool:
    readings = [null.readings(setup, path[lengths - 1]) for setup, path in paths.items()]
    axes, chances, evidence = map(np.concatenate, zip(*readings, strict=True))
    rows = [setup for setup in paths for _ in lengths]
    return _Pool(rows, np.tile(lengths, len(paths)), axes, chances, evidence)


def _response(
    family: Family, hardware: Hardware, found: Sequence[tuple[Setup, int, Array]], readouts: Array
) -> Response:
    lengths = [length for _, length, _ in found]
    sizes = family.sizes(max(lengths), _TABLE_PHASE)
    uses, columns = _uses(family, hardware, sizes), []
    for (setup, length, axis), readout in zip(found, readouts, strict=True):
        power = np.linalg.matrix_power(hardware.transfer_matrix(setup.between) @ uses, length)
        end = power @ pauli_vector(setup.state) @ _reading(setup).T
        columns.append(_probabilities(end, axis, readout))
    table = np.round(columns, 6).T
    return Response(
        drift=family.drift, lengths=lengths, unchanged=table[0], sizes=sizes, chances=table[1:]
    )
