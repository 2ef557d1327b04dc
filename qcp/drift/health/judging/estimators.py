"""From the bits of a series to a parameter: its estimate, and statistics that test its limits.

A row is one qubit that a series reads. A setting is four bursts, and a pattern their four bits in
one shot. `PATTERNS` holds the 16 of them, indexed [pattern, burst]. `Frequencies` has the arrays
`patterns` [row, setting, pattern], `ones` [row, setting, burst] and `shots` [row].

A setting's *gain* is the phase that a unit of the parameter gives it. Its even bursts measure the
cosine I of that phase, and its odd bursts the sine Q. docs/theory/health.md derives each estimator.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.design.bursts import Decay
from qcp.drift.health.judging.counting import PATTERNS, Frequencies

# The weights of a setting's four bits in its phasor I + iQ, whose mean is c exp(i phase). The
# contrast c is at most 1.
_PHASOR = np.array([-1, 1j, 1, -1j])
# The phasor of each pattern.
_PATTERN_PHASORS = PATTERNS @ _PHASOR
# A series for a lifetime or the readout reads |0⟩ in its first burst, and |1⟩ in its second.
_BIT_FOR_ZERO, _BIT_FOR_ONE = PATTERNS[:, 0], PATTERNS[:, 1]
# [wait, pattern] The other two bursts of a lifetime's series each come after a wait.
_BITS_AFTER_WAITS = PATTERNS[:, 2:].T
# How far I and Q may be off because the four bursts differ in contrast, by a few gates' errors.
_IMBALANCE = 0.01


class Span(NamedTuple):
    """An interval for each row."""

    low: Array
    high: Array

    def within(self, other: "Span") -> Array:
        return (other.low <= self.low) & (self.high <= other.high)

    def apart_from(self, other: "Span") -> Array:
        """Like `within`, this is false where an end is NaN."""
        return (self.high < other.low) | (other.high < self.low)


class Levels(NamedTuple):
    """Three numbers of standard errors.

    Attributes:
        shown: That of the interval which the user sees.
        healthy: That of the interval which has to be within tolerance for "ok".
        sure: That of an interval which fails so rarely that events may rest on it.
    """

    shown: float
    healthy: float
    sure: float


class Estimate(NamedTuple):
    """Each row's value, or NaN without a signal, and its interval at each of the `Levels`."""

    value: Array
    shown: Span
    healthy: Span
    sure: Span


class Tests(NamedTuple):
    """Statistics of one shot, whose means are at most 0 unless the claim under test is true.

    The claim is that the parameter is beyond a limit, or else that it is inside. There is a test
    for each setting, or several for a series with one setting. Each limit is a side.

    Attributes:
        excess: The statistic for each pattern, indexed [row, test, side, pattern].
        valid: Which [row, test] may be used.
        shared_error: The standard error of each [row, test]'s mean that all shots share, because
            the first setting of the same round has gone into it.
    """

    excess: Array
    valid: Array
    shared_error: Array | float = 0.0


@dataclass(frozen=True)
class AngleEstimator:
    """An angle or a frequency, from the phases of a ladder of settings.

    Attributes:
        gains: Indexed [row, setting, even or odd bursts].
        bias: How far other causes may move each row's angle, either way.
        phase_bias: How far they may move the phase of each [row, setting] besides.
        origin: The whole round's frequencies, if phases count from that of the first setting. That
            removes a phase which all bursts share, such as the one that a reset leaves.
    """

    gains: Array
    bias: Array
    phase_bias: Array
    origin: Frequencies | None
    levels: Levels

    def tests(self, limits: Span, *, inside: bool) -> Tests:
        """The component of the phasor at right angles to the phase that a limit would give."""
        origin, origin_errors = self._origin(self.origin)
        gains = self._gains()
        margin = self.bias[:, None] * gains[..., 1] + self.phase_bias
        margin = -margin if inside else margin
        # The phase at each limit, indexed [row, setting, side, even or odd bursts].
        low = limits.low[:, None, None] * gains - margin[..., None]
        high = limits.high[:, None, None] * gains + margin[..., None]
        width = (high - low)[..., 1]
        # The half plane beyond one limit must not reach round to the other.
        valid = (gains[..., 0] > 0) & (width > 0) & (width < math.pi)
        valid &= origin_errors[-1][:, None] < math.pi / 2
        phases = np.stack([low, high], axis=2) + origin[:, None, None, None]
        phases = np.where(valid[..., None, None], phases, 0)
        even_phase, odd_phase = phases[..., :1], phases[..., 1:]
        cosines, sines = _PATTERN_PHASORS.real, _PATTERN_PHASORS.imag
        ahead = np.cos(even_phase) * sines - np.sin(odd_phase) * cosines
        # Beyond the lower limit the phase lags, and beyond the upper one it is ahead.
        beyond = ahead * np.array([[-1], [1]])
        excess = (-beyond if inside else beyond) - _IMBALANCE
        if self.origin is None:
            return Tests(excess, valid)
        # An error of the origin turns a phasor, and so moves it in proportion to its contrast.
        error = _phasor_error(self.origin.shots)[:, None]
        contrasts = np.abs(self.origin.ones @ _PHASOR)
        ratios = np.fmin((contrasts + self.levels.shown * error) / contrasts[:, :1], 1)
        return Tests(excess, valid, ratios * error)

    def can_show_inside(self, sure: Span, limits: Span) -> Array:
        """The [row, test] that cannot take a phase which has wrapped around for one inside."""
        reach = np.maximum(sure.high - limits.low, limits.high - sure.low)
        return reach[:, None] * self._gains()[..., 1] < 2 * math.pi

    def estimate(self, seen: Frequencies) -> Estimate:
        """Climb the ladder while each setting has a contrast, and agrees with the one before."""
        first = 0 if self.origin is None else 1
        origin, origin_errors = self._origin(None if self.origin is None else seen)
        phasors, gains = seen.ones @ _PHASOR * np.exp(-1j * origin)[:, None], self._gains()
        # Where the first setting has a gain of its own, its phase tells the second's turn.
        own_gain = self.gains[:, 0, 0]
        value = np.divide(origin, own_gain, out=np.zeros(len(origin)), where=own_gain > 0)
        half_widths = np.full(origin_errors.shape, np.inf)
        is_climbing = origin_errors[-1] < math.pi / 2
        for setting in range(first, gains.shape[1]):
            gain = gains[:, setting, 0]
            found, contrast = _nearest_angle(phasors[:, setting], gains[:, setting], value)
            errors = self._phase_errors(contrast, seen.shots)
            own_widths = (np.hypot(errors, origin_errors) + self.phase_bias[:, setting]) / gain
            is_climbing &= errors[-1] < math.pi / 2
            if setting == first:
                has_signal = is_climbing.copy()
            else:
                doubt = half_widths[-1] + own_widths[-1]
                is_climbing &= (np.abs(found - value) <= doubt) & (doubt * gain < math.pi)
            value = np.where(is_climbing, found, value)
            half_widths = np.where(is_climbing, own_widths, half_widths)
        half_widths += self.bias
        # An interval that goes all round the first setting's circle says nothing.
        half_widths[~(half_widths * gains[:, first, 0] < math.pi)] = np.inf
        spans = [Span(value - half, value + half) for half in half_widths]
        return Estimate(np.where(has_signal, value, np.nan), *spans)

    def _gains(self) -> Array:
        return self.gains if self.origin is None else self.gains - self.gains[:, :1]

    def _origin(self, seen: Frequencies | None) -> tuple[Array, Array]:
        """The phase from which each row's phases count, and its errors, indexed [level, row]."""
        if seen is None:
            return np.zeros(len(self.gains)), np.zeros((len(self.levels), len(self.gains)))
        phasor = seen.ones[:, 0] @ _PHASOR
        return np.angle(phasor), self._phase_errors(np.abs(phasor), seen.shots)

    def _phase_errors(self, contrast: Array, shots: Array) -> Array:
        """Indexed [level, row], and π/2 where the phasor may be 0."""
        errors = np.outer(self.levels, _phasor_error(shots)) + _IMBALANCE
        return np.arcsin(errors / np.maximum(contrast, errors))


def _phasor_error(shots: Array) -> Array:
    """By Hoeffding's lemma, a phasor's error in any direction has this scale at most."""
    return np.sqrt(0.5 / shots)


def _nearest_angle(phasor: Array, gains: Array, guess: Array) -> tuple[Array, Array]:
    """The parameter near `guess` that gives each row's phasor, and the phasor's contrast.

    The parameter is an angle in radians, or a frequency in hertz.

    `gains` is indexed [row, even or odd bursts]. The odd bursts may have one more gate, which
    skews Q by the very angle that is sought. Three steps of iteration settle that.
    """
    gain, odd_gain = gains.T
    angle = guess
    for _ in range(3):
        skew = (odd_gain - gain) * angle
        upright = phasor.real * np.cos(skew) + 1j * (phasor.imag - phasor.real * np.sin(skew))
        angle = angle + np.angle(upright * np.exp(-1j * gain * angle)) / gain
    return angle, np.abs(upright)


@dataclass(frozen=True)
class LifetimeEstimator:
    """T1 or T2. The bit after each wait is tested against a mix of the bits for |0⟩ and |1⟩.

    Attributes:
        readable: The rows that surely read 1 more often for |1⟩ than for |0⟩.
        added_rate: How much of 1/T may be due to another parameter, which is then to blame.
        survival_bias: How far other causes may move exp(−wait / T), indexed [row, wait].
    """

    decay: Decay
    readable: Array
    added_rate: Array
    survival_bias: Array
    levels: Levels

    def tests(self, limits: Span, *, inside: bool) -> Tests:
        has_limit = self.readable & (limits.low > 0)
        rate = 1 / np.where(has_limit, limits.low, 1)
        if inside:
            survival = np.exp(-np.outer(rate, self.decay.waits)) + self.survival_bias
        else:
            survival = np.exp(-np.outer(rate + self.added_rate, self.decay.waits))
            survival -= self.survival_bias
        valid = has_limit[:, None] & (survival >= 0) & (survival <= 1)
        excited = (self.decay.floors + self.decay.heights * np.where(valid, survival, 0))[..., None]
        # Does the bit after a wait read 1 less often than it would if T were at its limit? A qubit
        # that is excited with that probability reads as this mix of the bits for |0⟩ and |1⟩.
        at_the_limit = (1 - excited) * _BIT_FOR_ZERO + excited * _BIT_FOR_ONE
        beyond = at_the_limit - _BITS_AFTER_WAITS
        return Tests((-beyond if inside else beyond)[:, :, None], valid)

    def estimate(self, seen: Frequencies) -> Estimate:
        ones, shots = seen.ones[:, 0], seen.shots[:, None]
        zero, one, later = ones[:, :1], ones[:, 1:2], ones[:, 2:]
        contrast = np.where(self.readable[:, None] & (one > zero), one - zero, np.nan)
        excited = (later - zero) / contrast
        variance = (1 - excited) ** 2 * _variance(zero, shots) + excited**2 * _variance(one, shots)
        error = np.sqrt(variance + _variance(later, shots)) / contrast / self.decay.heights
        survival = (excited - self.decay.floors) / self.decay.heights
        rate, *spans = _decay_rate(
            survival, error, self.survival_bias, self.decay.waits, self.levels
        )
        return Estimate(
            1 / rate, *(Span(np.fmax(1 / span.high, 0), 1 / span.low) for span in spans)
        )


@dataclass(frozen=True)
class GateErrorEstimator:
    """A gate's average error r, from the contrast of each long train over that of the shortest.

    If the error is depolarising, each gate keeps the share 1 − r d / (d − 1) of the contrast.

    Attributes:
        lengths: How many more gates than the first each later setting has.
        dimension: d, which is 2 for a qubit and 4 for a pair.
        added_error: How much of r may be due to other parameters, which are then to blame.
        contrast_bias: The share by which other causes may move a [row, later setting]'s contrast.
        whole: The frequencies of the whole round.
    """

    lengths: Array
    dimension: int
    added_error: Array
    contrast_bias: Array
    whole: Frequencies
    levels: Levels

    def tests(self, limits: Span, *, inside: bool) -> Tests:
        """Each phasor's component along its own mean, against the contrast that a limit gives.

        The first setting is no test.
        """
        phasors = self.whole.ones @ _PHASOR
        contrasts, errors = _contrasts(self.whole)
        if inside:
            kept = self._kept(limits.high) * (1 + self.contrast_bias)
            # A phasor's own direction flatters it, by less than one standard error.
            least = kept * contrasts[:, :1] + errors[:, 1:]
        else:
            kept = self._kept(limits.high + self.added_error) * (1 - self.contrast_bias)
            least = kept * contrasts[:, :1] - _lost_to_wander(self.whole)[:, 1:]
        valid = (least > 0) & (least < 1)
        turned_back = np.exp(-1j * np.angle(phasors))
        along = (turned_back[..., None] * _PATTERN_PHASORS).real
        no_test = ((0, 0), (1, 0))
        beyond = np.pad(np.where(valid, least, 0), no_test)[..., None] - along
        shared_error = np.pad(np.where(valid, kept * errors[:, :1], 0), no_test)
        excess = (-beyond if inside else beyond)[:, :, None]
        return Tests(excess, np.pad(valid, no_test), shared_error)

    def estimate(self, seen: Frequencies) -> Estimate:
        contrasts, errors = _contrasts(seen)
        has_signal = contrasts[:, 0] > self.levels.sure * _phasor_error(seen.shots)
        first = np.where(has_signal, contrasts[:, 0], np.nan)[:, None]
        kept = contrasts[:, 1:] / first
        error = np.hypot(errors[:, 1:], kept * errors[:, :1]) / first
        rate, *spans = _decay_rate(
            kept, error, kept * self.contrast_bias, self.lengths, self.levels
        )

        def gate_error(rate: Array) -> Array:
            return -np.expm1(-rate) * (self.dimension - 1) / self.dimension

        lows = [np.fmax(gate_error(span.low) - self.added_error, 0) for span in spans]
        highs = [gate_error(span.high) for span in spans]
        return Estimate(gate_error(rate), *map(Span, lows, highs))

    def _kept(self, gate_error: Array) -> Array:
        """The share of the contrast that each [row, later setting] keeps."""
        each_gate = np.maximum(1 - gate_error * self.dimension / (self.dimension - 1), 0)
        return each_gate[:, None] ** self.lengths


def _contrasts(seen: Frequencies) -> tuple[Array, Array]:
    """The length of each [row, setting]'s phasor, less what noise adds, and its standard error."""
    phasors, shots = seen.ones @ _PHASOR, seen.shots[:, None, None]
    weights = np.exp(-1j * np.angle(phasors))[..., None] * _PHASOR
    variances = _variance(seen.ones, shots)
    along, across = ((part**2 * variances).sum(axis=-1) for part in (weights.real, weights.imag))
    return np.sqrt(np.maximum(np.abs(phasors) ** 2 - across, 0)), np.sqrt(along)


def _lost_to_wander(seen: Frequencies) -> Array:
    """The contrast that each [row, setting] has lost because its phase moved from shot to shot.

    Within one shot, opposite bursts disagree more often than adjacent ones by c²/4, whatever the
    phase. That gives a noisy contrast which no wander lowers. One standard error of it is ignored.
    """
    adjacent, opposite = (np.roll(PATTERNS, apart, axis=1) != PATTERNS for apart in (1, 2))
    squared_contrast = opposite.sum(axis=1) - adjacent.sum(axis=1)
    mean, mean_square = (seen.patterns @ squared_contrast**power for power in (1, 2))
    error = np.sqrt(np.maximum(mean_square - mean**2, 0) / seen.shots[:, None])
    return np.maximum(np.sqrt(np.maximum(mean - error, 0)) - np.abs(seen.ones @ _PHASOR), 0)


def _decay_rate(
    survival: Array, error: Array, bias: Array, lengths: Array, levels: Levels
) -> Estimate:
    """The rate that leaves `survival` after each of some `lengths`, and its three intervals.

    The first three arrays are indexed [row, length]. Each row takes the greatest length, unless so
    little survives it that it bounds the rate twice as poorly as another. Taking the best of two
    near bounds would favour whichever came out too well.
    """

    def rates(survived: Array) -> Array:
        return np.abs(np.log(np.clip(survived, 0, 1))) / lengths

    # A bias that is not known, NaN, becomes infinite.
    bias = np.fmin(bias, np.inf)
    bounds = rates(survival - levels.sure * error)
    is_useful = bounds < 2 * bounds.min(axis=1, keepdims=True)
    # Where nothing is useful the shortest is left.
    chosen = np.where(is_useful, lengths, -lengths).argmax(axis=1)

    def rate(survived: Array) -> Array:
        return rates(survived)[np.arange(len(chosen)), chosen]

    shown, healthy, sure = (
        Span(rate(survival + sigmas * error + bias), rate(survival - sigmas * error - bias))
        for sigmas in levels
    )
    return Estimate(rate(survival), shown, healthy, sure)


@dataclass(frozen=True)
class ReadoutEstimator:
    """The mean of the two readout errors. A second test reads |0⟩ alone, which nothing else spoils.

    Attributes:
        bias: How much a short T1 and a poor x pulse may add to each row's mean error.
    """

    bias: Array
    levels: Levels

    def tests(self, limits: Span, *, inside: bool) -> Tests:
        """The second test cannot show that the mean is inside."""
        zero_misread, one_misread = _BIT_FOR_ZERO, 1 - _BIT_FOR_ONE
        errors = np.array([zero_misread + one_misread, zero_misread]) / 2
        if inside:
            edges = np.column_stack([limits.high, np.full(len(limits.high), np.inf)])
        else:
            edges = np.column_stack([limits.high + self.bias, limits.high])
        # A coin toss has the error 1/2. Tests that are not valid get any edge below that.
        valid = edges < 0.5
        beyond = errors - np.where(valid, edges, 0.25)[..., None]
        return Tests((-beyond if inside else beyond)[:, :, None], valid)

    def estimate(self, seen: Frequencies) -> Estimate:
        zero, one = seen.ones[:, 0, 0], seen.ones[:, 0, 1]
        error, spans = (zero + 1 - one) / 2, []
        for sigmas in self.levels:
            low, high = wilson_interval(error, 2 * seen.shots, sigmas)
            from_zero = wilson_interval(zero, seen.shots, sigmas).low / 2
            spans.append(Span(np.fmax(low - self.bias, from_zero), high))
        return Estimate(error, *spans)


Estimator = AngleEstimator | LifetimeEstimator | GateErrorEstimator | ReadoutEstimator


def is_readable(seen: Frequencies, sigmas: float) -> Array:
    """Whether each row's second burst surely reads 1 more often than its first, by Hoeffding."""
    return seen.ones[:, 0, 1] - seen.ones[:, 0, 0] > sigmas * _phasor_error(seen.shots)


def wilson_interval(frequency: Array, shots: Array, sigmas: float) -> Span:
    """Wilson's score interval for a probability."""
    pull = sigmas**2 / shots
    middle, half = frequency + pull / 2, np.sqrt(pull * frequency * (1 - frequency) + pull**2 / 4)
    return Span((middle - half) / (1 + pull), (middle + half) / (1 + pull))


def _variance(frequency: Array, shots: Array) -> Array:
    """That of a frequency, as by Agresti and Coull, so that it is not 0 where no 1 was seen."""
    smoothed = (frequency * shots + 2) / (shots + 4)
    return smoothed * (1 - smoothed) / shots
