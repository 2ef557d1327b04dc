"""The channel before the change, and the channels after it for every drift x."""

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
_MOST_NODES = 600
# So many chords follow any smooth curve that fits in that many nodes.
_CHORDS = 100
# Sizes are followed this far past the range, so that its end does not cut an estimate short.
_MARGIN = 1.25
# The largest step between neighbouring sizes, as a share of the size.
_RELATIVE_STEP = 0.03
# The native gates of common devices, by which a noisy channel's own gate is recognised.
_NATIVE = ("id", "sx", "sxdg", "x", "y", "z", "h", "s", "t", "cz", "cx", "ecr", "iswap", "swap")


class Family:
    """The channels of a monitor. A known `after` is a family with the single size 1.

    Attributes:
        before: The channel before the change.
        drift: The range of |x| that matters, or None if `after` is known.
        spans: For each sign that gives channels, the least and the greatest |x| that do. The
            least is 0 only if x = 0 gives `before`.
        speed: The greatest rate at which the transfer matrix of one use changes with x.
    """

    def __init__(self, before: object, after: object, drift: object) -> None:
        if varies(before):
            raise InputError(
                f"before: only the channel after the change may depend on {PLACEHOLDER}"
            )
        self._after, self.drift = after, _checked_drift(drift, varies(after))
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
        for sign in (-1, 1) if self.drift else ():
            if len(nodes := self._nodes(sign)) > 1:
                self._curves[sign] = self._interpolated(sign, nodes)
        self.spans = {sign: (curve.x[0], curve.x[-1]) for sign, curve in self._curves.items()}
        if self.drift and not self.spans:
            raise InputError("drift: after is a channel at hardly any x of this range; widen it")
        self.speed = max(map(_speed, self._curves.values()), default=0.0)

    def after(self, size: float) -> Channel:
        return as_channel(recipe_at(self._after, float(size)), "after", self.before)

    @cached_property
    def landmarks(self) -> Array:
        """The transfer matrices of `after` at a few drifts, from one end of a span to the other."""
        sizes = [sign * x for sign, ends in self.spans.items() for x in np.linspace(*ends, 4)]
        return self.transfer_matrices(np.array(sizes or [1.0]))

    @property
    def fingerprint(self) -> list[float]:
        """A few numbers by which these channels are told from others of the same label."""
        matrices = [pauli_transfer_matrix(self.before.kraus), *self.landmarks]
        mixing = np.cos(np.arange(matrices[0].size) ** 2)
        return [float(matrix.ravel() @ mixing) for matrix in matrices]

    def transfer_matrices(self, sizes: Array) -> Array:
        """Those of one use after the change, for sizes within `spans`."""
        if self.drift is None:
            return np.array([self._matrix(size) for size in sizes])
        return np.array([self._curves[_side(size, self.spans)](abs(size)) for size in sizes])

    def sizes(self, length: int, phase: float) -> Array:
        """Rising sizes, so close that `length` uses turn a state by at most `phase` more."""
        if self.drift is None:
            return np.ones(1)
        low, high = self.drift
        widest, sizes = phase / max(length * self.speed, phase / high), set()
        for sign, (size, last) in self.spans.items():
            sizes |= {sign * end for end in (low, high, last) if size <= end <= last}
            while size < last:
                sizes.add(sign * size + 0.0)
                size += min(widest, _RELATIVE_STEP * max(size, low))
        return np.array(sorted(sizes))

    def _first_channel(self, before: object) -> Channel:
        """`before`, which as a bare `id` takes its dimension from the largest drift."""
        if self.drift is None:
            return as_pair(before, self._after)[0]
        with suppress(InputError):
            return as_pair(before, recipe_at(self._after, -self.drift[1]))[0]
        return as_pair(before, recipe_at(self._after, self.drift[1]))[0]

    def _matrix(self, size: float) -> Array:
        return pauli_transfer_matrix(self.after(size).kraus)

    def _nodes(self, sign: int) -> dict[float, Array]:
        """The transfer matrices at some |x|, leaving out those that give no channel."""
        assert self.drift is not None
        (low, high), nodes = self.drift, {}
        for size in sorted({0.0, *np.geomspace(low, high, 13), high * _MARGIN, low / _MARGIN}):
            with suppress(InputError):
                nodes[size] = self._matrix(sign * size)
        unchanged = pauli_transfer_matrix(self.before.kraus)
        if 0 in nodes and np.abs(nodes[0] - unchanged).max() > INTERPOLATION_TOLERANCE:
            del nodes[0]
            if sign > 0:
                note(
                    "after is not before at x = 0, so the monitor expects that difference too; if "
                    "you meant only a drift by x, give both the same gate and the same noise"
                )
        return nodes if any(low <= size <= high for size in nodes) else {}

    def _interpolated(self, sign: int, nodes: dict[float, Array]) -> CubicSpline:
        """A spline in |x|, with nodes added until it is right halfway between all of them."""
        while len(nodes) < _MOST_NODES:
            known = np.array(sorted(nodes))
            curve = CubicSpline(known, [nodes[size] for size in known])
            halfway = {size: self._matrix(sign * size) for size in (known[1:] + known[:-1]) / 2}
            errors = [np.abs(curve(size) - matrix).max() for size, matrix in halfway.items()]
            if max(errors) < INTERPOLATION_TOLERANCE:
                return curve
            missed = np.array(errors) > INTERPOLATION_TOLERANCE / 2
            nodes |= {size: halfway[size] for size in np.array(list(halfway))[missed]}
        raise NumericalError("after does not vary smoothly with x; narrow the range of the drift")


def unitary_part(channel: Channel) -> Array:
    """The unitary that is nearest to the channel's leading Kraus operator."""
    size = channel.input_dimension
    leading = np.linalg.svd(channel.kraus.reshape(-1, size * size), full_matrices=False)[2][0]
    return nearest_isometry(leading.reshape(size, size))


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
    """The steepest slope, but at most twice that of a short chord.

    Where a channel ends, as amplitude damping does at 1, a square root has no finite slope.
    """
    sizes, step = np.linspace(curve.x[0], curve.x[-1], _CHORDS + 1, retstep=True)
    slopes, chords = curve(curve.x, 1), np.diff(curve(sizes), axis=0) / step
    return min(np.linalg.norm(rates, 2, axis=(1, 2)).max() for rates in (slopes, 2 * chords))


def _side(size: float, spans: dict[int, tuple[float, float]]) -> int:
    """The sign of a size. For 0 it is that of a span that reaches 0."""
    return int(np.sign(size)) or min(spans, key=lambda sign: spans[sign][0])


def _checked_drift(drift: object, needed: bool) -> tuple[float, float] | None:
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
