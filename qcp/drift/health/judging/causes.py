"""How far one cause can move the reading of another, given what is sure about the first.

The bounds for an entangling gate are not derived: a test holds them above a simulation of pulses.
"""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.design.bursts import T1_WAITS, Series
from qcp.drift.health.design.chip import Chip, NativeGate
from qcp.drift.health.judging.gauges import AngleGauge, DecayGauge, Gauge, ReadoutGauge, Span
from qcp.drift.health.parts import AMPLITUDE, FREQUENCY, READOUT, T1


class Causes:
    """The worst that each qubit's frequency, amplitude and T1 can be in this round.

    Args:
        chip: Its qubits are the sites of every one-qubit series, in order.
        readable: Whether each qubit's readout surely tells |0⟩ from |1⟩.
    """

    def __init__(self, chip: Chip, readable: Array) -> None:
        self._chip, self._readable = chip, readable
        self._t2 = np.array([qubit.t2 or np.inf for qubit in chip.qubits.values()])
        self._precession = self._angle = self._decay = self._usual_decay = np.zeros(0)

    def learn(self, parameter: str, sure: Span, steady: Array, reference: Array) -> None:
        """Keep what is sure about a parameter. Nothing is, where it changed within the round."""
        farthest = np.where(steady, np.maximum(-sure.low, sure.high), np.inf)
        if parameter == FREQUENCY:
            self._precession = 2 * math.pi * farthest
        elif parameter == AMPLITUDE:
            self._angle = farthest
        elif parameter == T1:
            with np.errstate(divide="ignore"):
                self._decay = 1 / (sure.low * steady)
            self._usual_decay = np.nan_to_num(1 / reference)

    def gauge(self, parameter: str, series: Series) -> Gauge:
        if parameter == T1:
            return DecayGauge(np.array(list(map(self._chip.wait, T1_WAITS))), self._readable)
        if parameter == READOUT:
            return ReadoutGauge(self._false_zeros() / 2)
        if parameter == FREQUENCY:
            each_gate = once = np.zeros(len(series.sites))
        elif parameter == AMPLITUDE:
            seconds, once = _timed(self._played("sx"), self._t2)
            each_gate = _lengthening(self._precession * seconds)
        else:
            each_gate, once = self._entangler_bias(series)
        return AngleGauge(series.gains, each_gate[:, None] + once[:, None] / series.gains[..., 0])

    def _false_zeros(self) -> Array:
        """The chance that x leaves |0⟩, or that |1⟩ decays while it is read, beyond the usual."""
        seconds, flaw = _timed(self._played("x"), self._t2)
        reading, _ = _timed(self._played("measure"), self._t2)
        decayed = np.maximum(self._decay - self._usual_decay, 0) * (seconds + reading)
        return flaw + self._angle**2 + (self._precession * seconds / math.pi) ** 2 + decayed

    def _entangler_bias(self, series: Series) -> tuple[Array, Array]:
        """A bias of the angle itself, and a phase that a train picks up once."""
        places = np.searchsorted(list(self._chip.qubits), series.sites)
        gates = [self._chip.pairs[site] for site in series.sites]
        seconds, flaw = _timed(gates, self._t2[places].min(axis=1))
        seconds = seconds + _timed(self._played("x"), self._t2)[0][places].max(axis=1)
        angle = self._angle[places].max(axis=1)
        turn = self._precession[places].max(axis=1) * seconds
        # A pair may have to wait for the slowest one before it is read.
        once = flaw + 8 * angle**2 + turn**2 + self._decay[places].max(axis=1) * seconds.max()
        if gates[0].name == "cz":
            # A detuning commutes with cz, and no pulse stands between two of them.
            return np.zeros(len(gates)), once
        return _lengthening(np.hypot(turn, 3 * angle)) * (2 if gates[0].name == "cx" else 1), once

    def _played(self, name: str) -> list[NativeGate]:
        return [qubit.gates[name] for qubit in self._chip.qubits.values()]


def _timed(gates: list[NativeGate], t2: Array) -> tuple[Array, Array]:
    """Their seconds, and their stated errors together with the dephasing in that time."""
    seconds, errors = np.array([(gate.seconds, gate.error) for gate in gates]).T
    return seconds, errors + seconds / (2 * t2)


def _lengthening(across: Array) -> Array:
    """How much a quarter turn grows when a rotation by `across` is added at right angles."""
    return across**2 / math.pi
