"""What a qubit does during a long wait: the basis that it waits in (its *frame*), and an echo."""

import math
from collections.abc import Collection, Iterator
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Qubit
from qiskit.synthesis import OneQubitEulerDecomposer

from qcp.common.arrays import PAULIS, Array, dagger
from qcp.devices.timing.clock import Clock
from qcp.devices.timing.timeline import Stretch
from qcp.devices.waiting import Waiting
from qcp.gates.matrices import gate_matrix
from qcp.gates.template import Instructions
from qcp.simulation.waiting_states import Moments

# Hz. No calibration states a detuning, so the choice for or against an echo assumes this one.
ASSUMED_DETUNING = 30e3
# A protected wait takes up to five pulses, and has to be longer than this many.
_LEAST_PULSES = 8

# Qiskit's exact ways to write a one-qubit gate, with the gates that each needs.
_EULER_BASES = {
    "ZSXX": {"rz", "sx", "x"},
    "ZSX": {"rz", "sx"},
    "ZXZ": {"rz", "rx"},
    "ZYZ": {"rz", "ry"},
    "U": {"u"},
    "U3": {"u3"},
    "RR": {"r"},
}
_X = PAULIS["x"]

# The directions that are tried as the qubit's z axis: every 5° of latitude and of longitude.
_POLAR, _AZIMUTH = (
    grid.ravel() for grid in np.meshgrid(np.radians(range(0, 181, 5)), np.radians(range(0, 360, 5)))
)
_AXES = np.column_stack(
    [np.sin(_POLAR) * np.cos(_AZIMUTH), np.sin(_POLAR) * np.sin(_AZIMUTH), np.cos(_POLAR)]
)


def product(gates: Instructions) -> Array:
    """The matrix of one qubit's gates."""
    return reduce(lambda done, gate: gate.matrix @ done, gates, np.eye(2))


def wait_loss(
    axes: Array, state: Moments, seconds: float, t1: float, t2: float, hertz: float, *, echo: bool
) -> Array:
    """The mean fidelity that a wait costs, for each of the unit vectors `axes` as the z axis.

    To first order, a wait of length τ applies X and Y with the probability p = τ / 4T1 each, and
    Z with q = τ / 2T2 − p. A Pauli error costs a Bloch vector n the fidelity 1 − n_i². Without an
    echo, relaxation also gives back 2p n_z, and a detuning of f `hertz` adds (π f τ)² to q. This is
    derived in docs/reference/devices.md.

    `axes` is indexed [candidate, xyz]. `state` holds the means of n and of n nᵀ.
    """
    flip = seconds / (4 * t1)
    phase = seconds / (2 * t2) - flip
    if not echo:
        phase += (math.pi * hertz * seconds) ** 2
    along = ((axes @ state.square) * axes).sum(axis=1)
    loss = flip * (2 - state.square.trace() + along) + phase * (1 - along)
    return loss if echo else loss - 2 * flip * axes @ state.mean


class _Option(NamedTuple):
    """The gates before a wait, in its middle and after it, and the fidelity that all this costs."""

    loss: float
    into: Instructions
    pulse: Instructions
    back: Instructions


class Protector:
    """Writes each stretch of a circuit as gates and delays that take exactly its time.

    A stretch is the time that one qubit spends between two operations that involve more than its
    own gates. A long one is protected: the qubit waits in a frame, which is the basis in which it
    decays least, and an echo pulse may cancel a static detuning.
    """

    def __init__(
        self, qubits: list[Qubit], clock: Clock, gates: Collection[str], waiting: Waiting
    ) -> None:
        self._qubits, self._clock, self._waiting = qubits, clock, waiting
        basis = next((name for name, own in _EULER_BASES.items() if own <= set(gates)), None)
        self._euler = basis and OneQubitEulerDecomposer(basis)
        active = self._euler and (waiting.echo or waiting.frame)
        self._echo_pulses = [self._native(_X, qubit) for qubit in range(len(qubits)) if active]

    def protects(self, stretch: Stretch) -> bool:
        """Whether the stretch holds a superposition, for long enough to pay for the pulses."""
        if not self._echo_pulses or not stretch.coherent:
            return False
        pulse = self._ticks(self._echo_pulses[stretch.qubit], stretch.qubit)
        return stretch.idle > _LEAST_PULSES * pulse

    def plain(self, stretch: Stretch) -> Instructions:
        """The stretch with no protection. A qubit in a basis state waits before its gates."""
        wait = self._delay(stretch.idle, stretch.qubit)
        return [*wait, *stretch.gates] if stretch.fresh else [*stretch.gates, *wait]

    def protected(self, stretch: Stretch, state: Moments) -> Instructions:
        """The option that costs least, for a qubit whose state at the start has these moments."""
        qubit = stretch.qubit
        _, into, pulse, back = min(self._options(stretch, state), key=lambda option: option.loss)
        added = self._ticks([*into, *pulse, *back], qubit) - self._ticks(stretch.gates, qubit)
        idle = stretch.idle - added
        # The echo comes at half time, rounded down to the grid.
        first = idle // 2 // self._clock.grid * self._clock.grid if pulse else 0
        return [*into, *self._delay(first, qubit), *pulse, *self._delay(idle - first, qubit), *back]

    def _options(self, stretch: Stretch, state: Moments) -> Iterator[_Option]:
        """Each frame, with an echo and without, as far as the user's choices allow them."""
        qubit, whole = stretch.qubit, product(stretch.gates)
        # Whoever switches the echo off trusts the qubits' frequencies.
        hertz = ASSUMED_DETUNING if self._waiting.echo else 0.0
        t1, t2 = self._clock.lifetimes(qubit)
        seconds = stretch.idle * self._clock.tick
        loss_along = partial(wait_loss, state=state, seconds=seconds, t1=t1, t2=t2, hertz=hertz)
        for echo in (False, True) if self._waiting.echo else (False,):
            # The circuit's own two frames need fewer pulses than the best one.
            frames = [whole]
            if self._waiting.frame:
                # Rounding makes the choice among equally good axes the same on every machine.
                best = np.argmin(loss_along(_AXES, echo=echo).round(12))
                turn = gate_matrix("ry", -_POLAR[best]) @ gate_matrix("rz", -_AZIMUTH[best])
                frames += [np.eye(2), turn]
            for frame in frames:
                into = stretch.gates if frame is whole else self._native(frame, qubit)
                back = self._native(whole @ dagger(_X @ frame if echo else frame), qubit)
                pulse = self._echo_pulses[qubit] if echo else []
                loss = loss_along(_axis(frame)[None], echo=echo)[0]
                loss += sum(self._clock.error(gate.name, qubit) for gate in (*into, *pulse, *back))
                yield _Option(loss, into, pulse, back)

    def _native(self, matrix: Array, qubit: int) -> Instructions:
        assert self._euler
        return [gate.replace(qubits=[self._qubits[qubit]]) for gate in self._euler(matrix).data]

    def _ticks(self, gates: Instructions, qubit: int) -> int:
        return sum(self._clock.ticks(gate, (qubit,)) for gate in gates)

    def _delay(self, ticks: int, qubit: int) -> Instructions:
        ticks -= ticks % self._clock.grid
        if ticks < self._clock.shortest:
            return []
        return [CircuitInstruction(self._clock.delay(ticks), [self._qubits[qubit]])]


def _axis(frame: Array) -> Array:
    """The Bloch vector of the state that a gate takes to `|0⟩`."""
    zero, one = frame[0].conj()
    cross = 2 * zero.conjugate() * one
    return np.array([cross.real, cross.imag, abs(zero) ** 2 - abs(one) ** 2])
