"""The channel before the change, and the channels after it for every drift x.

Reading a channel from its text is slow, and the design needs thousands of values of x. So their
Pauli transfer matrices are interpolated, by one spline in |x| for each sign of x.
"""

from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from scipy.interpolate import CubicSpline

from qcp.channels.channel import Channel
from qcp.channels.leaky import LeakyChannel
from qcp.common.arrays import Array, nearest_isometry, phase_free_distance, qubits_for
from qcp.common.messages import note, shown
from qcp.common.numbers import is_real
from qcp.errors import InputError, NumericalError
from qcp.gates.slots import plain_slot
from qcp.gates.synthesis import SYNTHESIS_TOLERANCE
from qcp.reading.convert import as_channel, as_pair
from qcp.reading.families import PLACEHOLDER, recipe_at, varies
from qcp.simulation.pauli_transfer import pauli_transfer_matrix

# A thousand uses multiply an error in one use, and must leave it far below what shots resolve.
INTERPOLATION_TOLERANCE = 1e-7
# A spline starts with so many nodes across the range, and gives up at so many.
_FIRST_NODES, _MOST_NODES = 13, 600
# So many chords follow any smooth curve that fits in that many nodes.
_CHORDS = 100
# Drifts are followed this far past the range, so that its end does not cut an estimate short.
_MARGIN = 1.25
# The largest step between neighbouring drifts, as a share of |x|.
_RELATIVE_STEP = 0.03
# The native gates of common devices, by which a noisy channel's own gate is recognised.
_NATIVE = ("id", "sx", "sxdg", "x", "y", "z", "h", "s", "t", "cz", "cx", "ecr", "iswap", "swap")


class Family:
    """The channels of a monitor. A known `after` is a family with the single drift 1.

    Attributes:
        before: The channel before the change.
        drift_range: The range of |x| that matters, or None if `after` is known.
        spans: For each sign that gives channels, the least and the greatest |x| that do. The
            least is 0 only if x = 0 gives `before`.
        speed: The greatest rate at which the transfer matrix of one use changes with x.
    """

    def __init__(self, before: object, after: object, drift: object) -> None:
        if varies(before):
            raise InputError(
                f"before: only the channel after the change may depend on {PLACEHOLDER}"
            )
        self._after, self.drift_range = after, _checked_range(drift, varies(after))
        self.before = self._first_channel(before)
        if isinstance(self.before, LeakyChannel):
            raise InputError(
                "the monitor repeats a gate on qubits of two levels, so neither channel may hold "
                "erasure or leakage"
            )
        if self.before.kraus.shape[1:] not in ((2, 2), (4, 4)):
            raise InputError(
                "the monitor repeats a gate on one or two qubits, but before maps dimension "
                f"{self.before.input_dimension} to {self.before.output_dimension}"
            )
        self._curves: dict[int, CubicSpline] = {}
        for sign in (-1, 1):
            if len(nodes := self._first_nodes(sign)) > 1:
                self._curves[sign] = self._spline(sign, nodes)
        self.spans = {sign: (curve.x[0], curve.x[-1]) for sign, curve in self._curves.items()}
        if self.drift_range and not self.spans:
            raise InputError("drift: after is a channel at hardly any x of this range; widen it")
        self.speed = max(map(_speed, self._curves.values()), default=0.0)

    def after(self, drift: float) -> Channel:
        """The channel after a change by this x."""
        return as_channel(recipe_at(self._after, float(drift)), "after", self.before)

    @cached_property
    def sample_matrices(self) -> Array:
        """The transfer matrices of `after` at four drifts of each sign, which span all of them."""
        drifts = [sign * x for sign, ends in self.spans.items() for x in np.linspace(*ends, 4)]
        return self.transfer_matrices(np.array(drifts or [1.0]))

    @property
    def fingerprint(self) -> list[float]:
        """A few numbers by which these channels are told from others of the same label."""
        matrices = [pauli_transfer_matrix(self.before.kraus), *self.sample_matrices]
        # Fixed weights without a pattern, so that no simple change of a matrix cancels in the sum.
        weights = np.cos(np.arange(matrices[0].size) ** 2)
        return [float(matrix.ravel() @ weights) for matrix in matrices]

    def transfer_matrices(self, drifts: Array) -> Array:
        """Those of one use after the change, indexed [drift, row, column], for x within `spans`."""
        if self.drift_range is None:
            return np.array([self._exact_matrix(drift) for drift in drifts])
        return np.array([self._curves[self._sign(drift)](abs(drift)) for drift in drifts])

    def drift_grid(self, length: int, phase: float) -> Array:
        """Rising drifts that cover `spans`, and include the ends of the range.

        From one to the next, `length` uses turn a state by at most `phase` radians more.
        """
        if self.drift_range is None:
            return np.ones(1)
        low, high = self.drift_range
        # The second term keeps a step within `high` if the channel hardly changes with x.
        widest_step, grid = phase / max(length * self.speed, phase / high), set()
        for sign, (x, last) in self.spans.items():
            grid |= {sign * end for end in (low, high, last) if x <= end <= last}
            while x < last:
                grid.add(sign * x + 0.0)  # Adding 0.0 turns −0.0 into 0.0.
                x += min(widest_step, _RELATIVE_STEP * max(x, low))
        return np.array(sorted(grid))

    def _sign(self, drift: float) -> int:
        """Which spline holds a drift. For 0 it is one whose span reaches 0."""
        if drift == 0:
            return min(self.spans, key=lambda sign: self.spans[sign][0])
        return int(np.sign(drift))

    def _first_channel(self, before: object) -> Channel:
        """`before`, which as a bare `id` takes its dimension from `after`."""
        if self.drift_range is None:
            return as_pair(before, self._after)[0]
        # The largest drift may give a channel for only one of its signs.
        with suppress(InputError):
            return as_pair(before, recipe_at(self._after, -self.drift_range[1]))[0]
        return as_pair(before, recipe_at(self._after, self.drift_range[1]))[0]

    def _exact_matrix(self, drift: float) -> Array:
        """The Pauli transfer matrix of `after`, read from its text and not from the spline."""
        return pauli_transfer_matrix(self.after(drift).kraus)

    def _first_nodes(self, sign: int) -> dict[float, Array]:
        """The transfer matrices at those of some |x| that give a channel, if one in range does."""
        if self.drift_range is None:
            return {}
        (low, high), nodes = self.drift_range, {}
        for x in sorted(
            {0.0, *np.geomspace(low, high, _FIRST_NODES), high * _MARGIN, low / _MARGIN}
        ):
            with suppress(InputError):
                nodes[x] = self._exact_matrix(sign * x)
        unchanged = pauli_transfer_matrix(self.before.kraus)
        if 0 in nodes and np.abs(nodes[0] - unchanged).max() > INTERPOLATION_TOLERANCE:
            del nodes[0]
            if sign > 0:
                note(
                    "after is not before at x = 0, so the monitor expects that difference too; if "
                    "you meant only a drift by x, give both the same gate and the same noise"
                )
        return nodes if any(low <= x <= high for x in nodes) else {}

    def _spline(self, sign: int, nodes: dict[float, Array]) -> CubicSpline:
        """A spline in |x|, with nodes added until it is right halfway between all of them."""
        while len(nodes) < _MOST_NODES:
            known = np.array(sorted(nodes))
            curve = CubicSpline(known, [nodes[x] for x in known])
            halfway = {x: self._exact_matrix(sign * x) for x in (known[1:] + known[:-1]) / 2}
            errors = {x: np.abs(curve(x) - matrix).max() for x, matrix in halfway.items()}
            if max(errors.values()) < INTERPOLATION_TOLERANCE:
                return curve
            nodes |= {x: halfway[x] for x in halfway if errors[x] > INTERPOLATION_TOLERANCE / 2}
        raise NumericalError("after does not vary smoothly with x; narrow the range of the drift")


def unitary_part(channel: Channel) -> Array:
    """The unitary that is nearest to the channel's leading Kraus operator."""
    dimension = channel.input_dimension
    # The right singular vectors are the canonical Kraus operators, the weightiest first.
    canonical = np.linalg.svd(channel.kraus.reshape(-1, dimension**2), full_matrices=False).Vh
    return nearest_isometry(canonical[0].reshape(dimension, dimension))


def gate_under_test(channel: Channel) -> QuantumCircuit:
    """The channel's gates without its noise, which a real device brings along by itself."""
    if channel.circuit is not None:
        return plain_slot(channel)
    unitary, standard = unitary_part(channel), get_standard_gate_name_mapping()
    circuit = QuantumCircuit(qubits_for(len(unitary)))
    for gate in (standard[name] for name in _NATIVE):
        matrix = gate.to_matrix()
        alike = matrix.shape == unitary.shape
        if alike and phase_free_distance(matrix, unitary) < SYNTHESIS_TOLERANCE:
            circuit.append(gate, circuit.qubits)
            return circuit
    return plain_slot(Channel(unitary[None], channel.label))


def _speed(curve: CubicSpline) -> float:
    """The steepest slope of a spline of matrices, but at most twice that of a short chord.

    Where a channel ends, as amplitude damping does at 1, a square root has no finite slope.
    """
    drifts, step = np.linspace(curve.x[0], curve.x[-1], _CHORDS + 1, retstep=True)
    slopes, chords = curve(curve.x, 1), np.diff(curve(drifts), axis=0) / step
    return min(np.linalg.norm(rates, 2, axis=(1, 2)).max() for rates in (slopes, 2 * chords))


def _checked_range(drift: object, needed: bool) -> tuple[float, float] | None:
    """The least and the greatest |x|, which are `needed` if `after` holds x. One number is both."""
    if needed and drift is None:
        raise InputError("drift: after depends on x, so give the range of |x|, such as 0.005, 0.1")
    if drift is None:
        return None
    if not needed:
        raise InputError(
            f"drift: after does not depend on it; write {PLACEHOLDER} where the drift goes, as in "
            f'"rx(pi/2+{PLACEHOLDER})", or leave drift out'
        )
    ends: list[Any] = list(drift) if isinstance(drift, tuple | list | np.ndarray) else [drift] * 2
    if len(ends) != 2 or not all(map(is_real, ends)):
        raise InputError(f"drift: expected two numbers such as (0.005, 0.1), got {shown(drift)}")
    low, high = map(float, ends)
    if not 0 < low <= high:
        raise InputError(
            f"drift: expected the least and the greatest |x|, both above 0, got {low:g} and "
            f"{high:g}; both signs are watched"
        )
    return low, high
