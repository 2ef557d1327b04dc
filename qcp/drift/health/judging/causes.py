"""How far one cause can move the reading of another, given what is sure about the first.

docs/theory/health.md lists these bounds. Those for an entangling gate and for an echo are not
derived: a test holds them above a simulation of the pulses.

A row is one qubit that a series reads, so a series of pairs has the rows control, target, control,
target, and so on. A setting is four bursts, and its gain is the phase that a unit of the parameter
gives them. A train is all the pulses of one burst. "Usual" is as under the reference, and "worst"
is at the far end of a sure interval.
"""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.design.bursts import Series
from qcp.drift.health.design.chip import NativeGate
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.judging.counting import Frequencies
from qcp.drift.health.judging.estimators import (
    AngleEstimator,
    Estimator,
    GateErrorEstimator,
    Levels,
    LifetimeEstimator,
    ReadoutEstimator,
    Span,
    is_readable,
    wilson_interval,
)
from qcp.drift.health.parts import (
    AMPLITUDE,
    ENTANGLER,
    FREQUENCY,
    GATE_ERROR,
    PHASE,
    READOUT,
    T1,
    T2,
)

# Static ZZ in hertz where the calibration states none: a high figure for tunable couplers, which
# play cz, and one for fixed couplers.
_ZZ_WITH_CZ, _ZZ_OTHERWISE = 15e3, 100e3
# The greatest phase, in radians, that a reset is taken to leave after the next pulse.
_RESET_PHASE = 0.4
# The share by which an amplitude error of up to 0.1 rad changes the gain for the phase of sx.
_PHASE_GAIN_ERROR = 0.1
# A pair's one-qubit pulses with the error e act like a phase of at most 4e about z after each gate,
# and offset a train's phase by at most 8e². Both factors are from the simulation.
_PHASE_BY_PULSE, _OFFSET_BY_PULSE = 4, 8
# The one-qubit pulses that the control and the target get with each gate. An ecr holds an x.
_PULSES_A_GATE = {"cz": (0, 0), "ecr": (1, 0), "cx": (1, 1)}


class Causes:
    """The worst that each parameter can be in this round, and estimators that allow for it.

    Arrays without a stated axis have one entry for each working qubit, in the order of the chip.
    A bound is infinite or NaN where nothing is sure.

    Args:
        readings: The frequencies of the series for T1, whose first two bursts read |0⟩ and |1⟩.
    """

    def __init__(self, design: RoundDesign, readings: Frequencies, levels: Levels) -> None:
        self._design, self._chip, self._levels = design, design.chip, levels
        self._qubits = list(design.chip.qubits.values())
        # By parameter and by the gate that its sites repeat: the greatest |value| it can have in
        # each row. For a lifetime T, this and the next hold 1/T.
        self._worst: dict[tuple[str, str], Array] = {}
        self._usual_rate = {
            T1: np.array([1 / (qubit.t1 or np.inf) for qubit in self._qubits]),
            T2: np.array([1 / (qubit.t2 or np.inf) for qubit in self._qubits]),
        }
        # How far each frequency can be from its reference. A phase's baseline holds the rest.
        self._detuning = np.zeros(0)
        zero, one = readings.ones[:, 0, 0], readings.ones[:, 0, 1]
        # The probabilities of |1⟩ for a qubit that has not played yet, and for one that has.
        self._warm = np.maximum(zero - [qubit.misreads[0] for qubit in self._qubits], 0)
        misread = wilson_interval((zero + 1 - one) / 2, 2 * readings.shots, levels.shown).high
        self._unreset = misread if self._chip.resets else self._warm
        if design.uses_heralds:
            self._unreset = np.full(len(zero), 0.5)

    def learn(
        self, parameter: str, series: Series, sure: Span, steady: Array, reference: Array
    ) -> None:
        """Keep what is sure about a parameter. Nothing is, in a row that was not `steady`."""
        if parameter in (T1, T2):
            worst = 1 / sure.low
            self._usual_rate[parameter] = np.nan_to_num(1 / reference)
        else:
            worst = np.maximum(-sure.low, sure.high)
        # `fmin` turns NaN into infinity.
        worst = np.where(steady, np.fmin(worst, np.inf), np.inf)
        self._worst[parameter, self._gate_name(series)] = worst
        if parameter == FREQUENCY:
            farthest = np.maximum(reference - sure.low, sure.high - reference)
            self._detuning = np.where(steady, farthest, np.inf)

    def estimator(self, parameter: str, series: Series, whole: Frequencies) -> Estimator:
        """That of a parameter whose causes have been learnt. `whole` are those of the series."""
        if parameter in (T1, T2):
            return self._lifetime(series, whole)
        if parameter == READOUT:
            return ReadoutEstimator(self._false_zeros() / 2, self._levels)
        if parameter == GATE_ERROR:
            return self._gate_error(series, whole)
        if parameter == FREQUENCY:
            # Scheme 1 resets the neighbours between bursts. Later ones leave them alone.
            excited = self._unreset if self._design.scheme == 1 else self._warm
            waits = series.gains[..., 0] / (2 * math.pi)
            turned = self._turn_by_zz(series, waits, excited)
            return AngleEstimator(series.gains, np.zeros(len(waits)), turned, whole, self._levels)
        if parameter == PHASE:
            biases = self._pair_phase_bias if len(series.read) == 2 else self._pulse_phase_bias
            return AngleEstimator(series.gains, *biases(series), whole, self._levels)
        gains = series.gains[series.target_rows]
        offset = np.broadcast_to(self._phase_offset(series)[:, None], gains.shape[:2])
        return AngleEstimator(gains, self._angle_bias(series), offset, None, self._levels)

    def stated_errors(self, series: Series) -> Array:
        """Each row's stated gate error, or what T1 and T2 alone give if more. NaN if unstated."""
        stated = np.array([gate.error or np.nan for gate in self._gates(series)])
        return np.maximum(stated, self._coherence_limit(series)).repeat(len(series.read))

    def _of(self, parameter: str) -> Array:
        """The worst of a parameter of the qubits. One that has not been measured counts as 0."""
        return self._worst.get((parameter, "sx"), np.zeros(len(self._qubits)))

    def _of_sites(self, parameter: str, series: Series) -> Array:
        """Likewise for each site of a series, in the worse of its rows."""
        rows = self._worst.get((parameter, self._gate_name(series)), np.zeros(len(series.sites)))
        return rows.reshape(len(series.sites), -1).max(axis=1)

    def _gate_name(self, series: Series) -> str:
        return self._gates(series)[0].name

    def _gates(self, series: Series) -> list[NativeGate]:
        """The gate that each site repeats."""
        if len(series.sites[0]) == 2:
            return [self._chip.pairs[site] for site in series.sites]
        return [qubit.gates["sx"] for qubit in self._qubits]

    def _gate_seconds(self, series: Series) -> Array:
        return np.array([gate.seconds for gate in self._gates(series)])

    def _seconds(self, name: str) -> Array:
        return np.array([qubit.gates[name].seconds for qubit in self._qubits])

    def _indices(self, series: Series) -> Array:
        """Where its qubits stand among the working ones, indexed [site, place]."""
        return np.searchsorted(list(self._chip.qubits), series.sites)

    def _step_seconds(self, series: Series) -> Array:
        """For each pair, the time of one gate and of one pulse beside it."""
        return self._gate_seconds(series) + self._seconds("x")[self._indices(series)].max(axis=1)

    def _error_with_dephasing(self, series: Series) -> Array:
        """For each site, the stated error of its gate together with the dephasing in that time."""
        dephasing = self._usual_rate[T2][self._indices(series)].max(axis=1)
        errors = np.array([gate.error for gate in self._gates(series)])
        return errors + self._gate_seconds(series) * dephasing / 2

    def _coherence_limit(self, series: Series) -> Array:
        """The average gate error that the usual T1 and T2 give each site, to first order."""
        # Each qubit adds t (1/T1 + 2/T2), over 6 for a gate on one qubit and over 5 for one on two.
        rates = (self._usual_rate[T1] + 2 * self._usual_rate[T2])[self._indices(series)]
        return self._gate_seconds(series) * rates.sum(axis=1) / (5 if rates.shape[1] == 2 else 6)

    def _zz(self, series: Series) -> Array:
        """|ZZ| in radians a second with the qubits outside the site, indexed [row, qubit]."""
        index = {qubit: place for place, qubit in enumerate(self._chip.qubits)}
        has_cz = any(gate.name == "cz" for gate in self._chip.pairs.values())
        usual, stated = _ZZ_WITH_CZ if has_cz else _ZZ_OTHERWISE, dict(self._chip.zz)
        hertz = np.zeros((len(index), len(index)))
        for pair in (*self._chip.sites, *self._chip.unwatched_pairs):
            if len(pair) == 2 and index.keys() >= set(pair):
                hertz[index[pair[0]], index[pair[1]]] = abs(stated.get(pair, usual))
        own = self._indices(series)
        rows = (hertz + hertz.T)[own[:, series.read]]
        np.put_along_axis(rows, own[:, None], 0, axis=2)
        return 2 * math.pi * rows.reshape(-1, len(index))

    def _turn_by_zz(self, series: Series, seconds: Array, excited: Array) -> Array:
        """How far resting neighbours can turn a phasor in `seconds`, both indexed [row, setting].

        One that is in |1⟩ with the probability p multiplies it by 1 − p + p exp(iθ). The phase of
        that is at most pθ, and below p = 1/2 also at most arcsin(p / (1 − p)), whatever ZZ is.
        """
        angles = self._zz(series)[:, None] * seconds[..., None]
        odds = excited / np.maximum(1 - excited, excited)
        greatest = np.where(odds < 1, np.arcsin(odds), np.inf)
        share = np.where(excited <= 0.5, excited, 1)
        return np.minimum(share * angles, greatest).sum(axis=-1)

    def _lifetime(self, series: Series, whole: Frequencies) -> LifetimeEstimator:
        """T1 is moved by nothing. T2 includes half of 1/T1, and its echo needs good pulses."""
        assert series.decay is not None
        added_rate, bias = np.zeros(len(self._qubits)), np.zeros((len(self._qubits), 1))
        if series.parameter == T2:
            added_rate = np.maximum(self._of(T1) - self._usual_rate[T1], 0) / 2
            # A flawed pulse mixes in what has relaxed along z, and leaves a part without echo.
            flaw = (2 * self._of(AMPLITUDE) + self._pulse_phase())[:, None]
            relaxed = -np.expm1(-np.outer(self._of(T1), series.decay.waits))
            bias = flaw * relaxed + flaw**2
        readable = is_readable(whole, self._levels.sure)
        return LifetimeEstimator(series.decay, readable, added_rate, bias, self._levels)

    def _false_zeros(self) -> Array:
        """The probability that x leaves |0⟩, or that |1⟩ decays while read, beyond the usual."""
        seconds, stated = self._seconds("x"), [qubit.gates["x"].error for qubit in self._qubits]
        noisy = np.maximum(stated + seconds * self._usual_rate[T2] / 2, self._of(GATE_ERROR))
        added_decay = np.maximum(self._of(T1) - self._usual_rate[T1], 0)
        decayed = added_decay * (seconds + self._seconds("measure"))
        return noisy + self._of(AMPLITUDE) ** 2 + (self._pulse_phase() / 2) ** 2 + decayed

    def _pulse_phase_bias(self, series: Series) -> tuple[Array, Array]:
        """The `bias` and `phase_bias` for the phase of sx. A detuning f leaves 8fτ."""
        seconds = self._seconds("sx")
        bias = 8 * self._detuning * seconds + _PHASE_GAIN_ERROR * self._design.tolerances[PHASE]
        # Every second pulse of a cycle counts towards the gain.
        lasting = 2 * series.gains[..., 0] * seconds[:, None]
        return bias, self._turn_by_zz(series, lasting, self._warm)

    def _pair_phase_bias(self, series: Series) -> tuple[Array, Array]:
        """Likewise for the phases that an entangler leaves."""
        name, own, gains = self._gate_name(series), self._indices(series), series.gains[..., 0]
        # As during sx, the target of an ecr or a cx precesses for 4/π of the time of its gain.
        is_cz = name == "cz"
        seconds = self._gate_seconds(series) if is_cz else 4 / math.pi * self._step_seconds(series)
        # Indexed [pair, place].
        bias = 2 * math.pi * self._detuning[own] * seconds[:, None]
        phase_bias = self._turn_by_zz(series, gains * seconds.repeat(2)[:, None], self._unreset)
        phase_bias += self._phase_offset(series).repeat(2)[:, None]
        if name == "cx":
            # Half of the target's precession can show on the control, and any decay on the target.
            bias[:, 0] += bias[:, 1] / 2
            # What has decayed weighs the more, the less of the target's contrast is left.
            fading = np.exp(gains[1::2, -1] * seconds * self._of(T2)[own[:, 1]])
            bias[:, 1] += self._of(T1)[own].max(axis=1) * seconds * fading
        if name == "ecr":
            # The amplitude errors of the control's x pulses add up, and turn it out of the plane.
            # At second order, all their errors are a phase.
            tipped = 2 * self._of(AMPLITUDE)[own[:, :1]] * gains[::2]
            phase_bias += tipped.repeat(2, axis=0) ** 2
            bias += 4 * self._pair_flaws(series)[1][:, None] ** 2
        else:
            # An error of a controlled phase is a plain phase for half of the partner's states.
            bias += self._of_sites(ENTANGLER, series)[:, None] / 2
        return bias.ravel(), phase_bias

    def _pulse_phase(self) -> Array:
        """The phase that an sx leaves. A detuning f leaves (4/π) 2πfτ = 8fτ in its time τ."""
        return np.maximum(self._of(PHASE), 8 * self._of(FREQUENCY) * self._seconds("sx"))

    def _pair_flaws(self, series: Series) -> tuple[Array, Array]:
        """For each pair, in radians: the precession in one step, and the error of one pulse."""
        own = self._indices(series)
        turn = 2 * math.pi * self._of(FREQUENCY)[own].max(axis=1) * self._step_seconds(series)
        return turn, np.hypot(self._of(AMPLITUDE), self._of(PHASE) / 2)[own].max(axis=1)

    def _phase_offset(self, series: Series) -> Array:
        """For each site, a bound in radians on the phase that a train gets at any length."""
        if len(series.sites[0]) == 1:
            # The axis leans by half of the phase, towards the part that the reset has turned.
            return self._error_with_dephasing(series) + _RESET_PHASE * self._pulse_phase() / 2
        turn, pulse = self._pair_flaws(series)
        # A pair may have to wait for the slowest one before it is read.
        decayed = self._of(T1)[self._indices(series)].max(axis=1) * self._step_seconds(series).max()
        return self._error_with_dephasing(series) + _OFFSET_BY_PULSE * pulse**2 + turn**2 + decayed

    def _angle_bias(self, series: Series) -> Array:
        """How much other causes can add to the angle of each site's gate."""
        if len(series.sites[0]) == 1:
            return _lengthening(self._pulse_phase())
        if (name := self._gate_name(series)) == "cz":
            # Phases commute with cz, and no pulse stands between two of them.
            return np.zeros(len(series.sites))
        alone, by_zz = self._entangler_lengthening(series)
        added = alone + by_zz @ self._unreset
        return 2 * added if name == "cx" else added

    def _entangler_lengthening(self, series: Series) -> tuple[Array, Array]:
        """How much phases about z add to the quarter turn of each ecr or cx.

        The second array is what a resting qubit in |1⟩ adds besides, indexed [pair, qubit].
        """
        turn, pulse = self._pair_flaws(series)
        phase = np.hypot(4 / math.pi * turn, _PHASE_BY_PULSE * pulse)
        by_zz = (
            4 / math.pi * self._zz(series)[series.target_rows] * self._step_seconds(series)[:, None]
        )
        alone = _lengthening(np.maximum(phase, self._of_sites(PHASE, series)))
        return alone, _lengthening(phase[:, None] + by_zz) - _lengthening(phase)[:, None]

    def _gate_error(self, series: Series, whole: Frequencies) -> GateErrorEstimator:
        """A shorter T1 or T2 lowers the contrast too, and so do a pair's one-qubit pulses."""
        width, gains = len(series.read), series.gains[0]
        # The odd bursts of a setting have one gate more than the even ones.
        gain = gains[0, 1] - gains[0, 0]
        lengths, dimension = (gains[1:, 0] - gains[0, 0]) / gain, 2**width
        # That gate skews the phasor by its angle's error.
        bias = gain * self._of_sites(series.parameter, series).repeat(width)[:, None]
        if width == 1:
            loss = self._seconds("sx") * (self._of(T1) + self._of(T2)) / 2
        else:
            loss = self._entangler_loss(series)
            offset = self._phase_offset(series).repeat(2)[:, None]
            bias = bias + offset + self._pair_contrast(series, lengths)
        usual = self._coherence_limit(series).repeat(width)
        added = np.maximum(loss * (dimension - 1) / dimension - usual, 0)
        return GateErrorEstimator(lengths, dimension, added, bias, whole, self._levels)

    def _pair_contrast(self, series: Series, lengths: Array) -> Array:
        """The share of each [row, later setting]'s contrast that coherent errors can take."""
        if self._gate_name(series) == "cz":
            # The odd gate's phase has no echo, and shrinks Q, which an error of the angle fills.
            phase = self._of_sites(PHASE, series)
            angle = np.maximum(
                self._of_sites(ENTANGLER, series), self._design.tolerances[ENTANGLER]
            )
            filled = np.minimum(np.outer(angle, lengths) / 2, 1) ** 2
            return ((phase * (_RESET_PHASE + phase))[:, None] * filled).repeat(2, axis=0)
        # A resting neighbour in |1⟩ makes the target turn out of step.
        lag = self._entangler_lengthening(series)[1][:, None] * lengths[:, None]
        return (np.minimum(lag**2 / 2, 2) @ self._unreset).repeat(2, axis=0)

    def _entangler_loss(self, series: Series) -> Array:
        """The most of each row's contrast that one gate can lose by faults of the two qubits."""
        own, name = self._indices(series), self._gate_name(series)
        decay, dephasing = self._of(T1)[own], self._of(T2)[own]
        # Across the axis about which it turns, a qubit dephases. Along it, it flips, and that
        # reverses the turn of its partner. The target of an ecr or a cx has the axis x.
        across, flips = dephasing.copy(), decay / 2
        if name != "cz":
            across[:, 1], flips[:, 1] = (decay + dephasing)[:, 1] / 2, dephasing[:, 1] / 2
        seconds = self._gate_seconds(series)[:, None]
        # A pulse with the error r takes 2r of its own qubit's contrast, and r of the partner's.
        errors = np.where(_PULSES_A_GATE[name], self._of(GATE_ERROR)[own], 0)
        pulses = 2 * errors + errors[:, ::-1]
        waiting = (seconds.max() - seconds) * decay
        return (seconds * (across + flips[:, ::-1]) + pulses + waiting).ravel()


def _lengthening(phase: Array) -> Array:
    """How much a quarter turn about x grows if it is followed by `phase` about z."""
    return phase**2 / 4
