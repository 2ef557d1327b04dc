"""From a quartet's bits to a parameter: its estimate, and statistics for bets on its limits.

Each gauge gives an `excess` for every pattern of a quartet, indexed [site, test, side, pattern].
Its mean is at most 0 while the parameter is on the good side of that limit, whatever the contrast.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.health.judging.counting import PATTERNS

# A quartet's phasor I + iQ is c exp(i phase), where the contrast c is at most 1.
_IN_PHASE, _QUADRATURE = np.array([-1, 0, 1, 0]), np.array([0, 1, 0, -1])
# How far I and Q may be off because the four bursts differ in contrast, by a few gates' errors.
_IMBALANCE = 0.01


class Span(NamedTuple):
    low: Array
    high: Array

    def widened(self, below: Array, above: Array) -> "Span":
        return Span(self.low - below, self.high + above)

    def within(self, other: "Span") -> Array:
        return (other.low <= self.low) & (self.high <= other.high)


# Each site's value, or NaN without a signal, and its interval at each number of standard errors.
Estimate = tuple[Array, list[Span]]


@dataclass(frozen=True)
class AngleGauge:
    """An angle or a frequency. Each quartet of the ladder is a test.

    Attributes:
        gains: As in `Series`.
        bias: How far other causes may move the reading of each [site, quartet], either way.
    """

    gains: Array
    bias: Array

    def excess(self, limits: Span, *, inside: bool) -> tuple[Array, Array]:
        """The statistics for being beyond `limits` or `inside` them, and which tests hold."""
        margin = -self.bias if inside else self.bias
        edges = np.stack([limits.low[:, None] - margin, limits.high[:, None] + margin], axis=-1)
        width = (edges[..., 1] - edges[..., 0]) * self.gains[..., 1]
        # The half plane beyond an edge must not reach round to the other edge.
        holds = (width > 0) & (width < math.pi)
        phases = np.where(holds[..., None], edges, 0)[..., None] * self.gains[:, :, None]
        cosine, sine = np.cos(phases[..., :1]), np.sin(phases[..., 1:])
        ahead = cosine * (PATTERNS @ _QUADRATURE) - sine * (PATTERNS @ _IN_PHASE)
        beyond = ahead * np.array([[-1], [1]])
        return (-beyond if inside else beyond) - _IMBALANCE, holds

    def shows_inside(self, sure: Span, limits: Span) -> Array:
        """The tests that cannot take a phase that has wrapped around for one inside the limits."""
        reach = np.maximum(sure.high - limits.low, limits.high - sure.low)
        return reach[:, None] * self.gains[..., 1] < 2 * math.pi

    def estimate(self, probabilities: Array, worth: Array, sigmas: tuple[float, ...]) -> Estimate:
        """Climb the ladder while each quartet has a contrast, and agrees with the one before."""
        sites = len(probabilities)
        # By Hoeffding's lemma, the phasor's error in any direction has this scale at most.
        errors = np.outer(sigmas, np.sqrt(0.5 / worth)) + _IMBALANCE
        value, halves = np.zeros(sites), np.full((len(sigmas), sites), np.inf)
        climbing = np.ones(sites, bool)
        for rung in range(probabilities.shape[1]):
            cosine, sine = probabilities[:, rung] @ _IN_PHASE, probabilities[:, rung] @ _QUADRATURE
            gain, odd_gain = self.gains[:, rung].T
            found = value
            # The odd bursts have one more gate, which skews Q by an angle that is yet to be found.
            for _ in range(3):
                skew = (odd_gain - gain) * found
                phasor = cosine * np.cos(skew) + 1j * (sine - cosine * np.sin(skew))
                found = found + np.angle(phasor * np.exp(-1j * gain * found)) / gain
            contrast = np.maximum(np.abs(phasor), _IMBALANCE)
            half = np.arcsin(np.minimum(errors / contrast, 1)) / gain + self.bias[:, rung]
            climbing &= contrast > errors[-1]
            if not rung:
                has_signal = climbing.copy()
            else:
                doubt = halves[-1] + half[-1]
                climbing &= (np.abs(found - value) <= doubt) & (doubt * gain < math.pi)
            value, halves = np.where(climbing, found, value), np.where(climbing, half, halves)
        spans = [Span(value - half, value + half) for half in halves]
        return np.where(has_signal, value, np.nan), spans


@dataclass(frozen=True)
class DecayGauge:
    """T1. Each wait is a test, against the mix of the bits for |0⟩ and |1⟩ that a limit gives.

    Attributes:
        readable: The sites that surely read 1 more often for |1⟩ than for |0⟩.
    """

    waits: Array
    readable: Array

    def excess(self, limits: Span, *, inside: bool) -> tuple[Array, Array]:
        holds = self.readable & (limits.low > 0)
        survival = np.exp(-self.waits / np.where(holds, limits.low, 1)[:, None])[..., None]
        beyond = (1 - survival) * PATTERNS[:, 0] + survival * PATTERNS[:, 1] - PATTERNS[:, 2:].T
        return (-beyond if inside else beyond)[:, :, None], holds[:, None]

    def shows_inside(self, sure: Span, limits: Span) -> Array:
        return np.ones((len(sure.low), len(self.waits)), bool)

    def estimate(self, probabilities: Array, worth: Array, sigmas: tuple[float, ...]) -> Estimate:
        """By the long wait, unless so little survives it that it hardly bounds T1 from below."""
        zero, one, later = probabilities[:, 0, 0], probabilities[:, 0, 1], probabilities[:, 0, 2:].T
        contrast = np.where(self.readable & (one > zero), one - zero, np.nan)
        survival = (later - zero) / contrast
        weighted = ((1 - survival, zero), (survival, one), (1, later))
        variance = sum(
            weight**2 * _variance(probability, worth) for weight, probability in weighted
        )
        error = np.sqrt(variance) / contrast

        def lifetimes(z: float) -> Array:
            with np.errstate(divide="ignore"):
                return self.waits[:, None] / np.abs(np.log(np.clip(survival + z * error, 0, 1)))

        # Taking the greater of two near bounds would favour whichever came out too high.
        by_long, by_short = lifetimes(-sigmas[-1])
        is_long = by_long > by_short / 2

        def lifetime(z: float) -> Array:
            return np.where(is_long, lifetimes(z)[0], lifetimes(z)[1])

        return lifetime(0), [Span(np.fmax(lifetime(-z), 0), lifetime(z)) for z in sigmas]


@dataclass(frozen=True)
class ReadoutGauge:
    """The mean of the two readout errors. A second test reads |0⟩ alone, which nothing else spoils.

    Attributes:
        bias: How much a short T1 and a poor x pulse may add to each site's mean error.
    """

    bias: Array

    def excess(self, limits: Span, *, inside: bool) -> tuple[Array, Array]:
        errors = np.array([PATTERNS[:, 0] + 1 - PATTERNS[:, 1], PATTERNS[:, 0]]) / 2
        edges = np.column_stack([limits.high + (0 if inside else self.bias), limits.high])
        holds = edges < 0.5
        beyond = errors - np.where(holds, edges, 0.25)[..., None]
        return (-beyond if inside else beyond)[:, :, None], holds

    def shows_inside(self, sure: Span, limits: Span) -> Array:
        return np.tile([True, False], (len(sure.low), 1))

    def estimate(self, probabilities: Array, worth: Array, sigmas: tuple[float, ...]) -> Estimate:
        zero, error = (
            probabilities[:, 0, 0],
            (probabilities[:, 0, 0] + 1 - probabilities[:, 0, 1]) / 2,
        )
        spans = []
        for z in sigmas:
            low, high = _wilson(error, 2 * worth, z)
            spans.append(Span(np.maximum(low - self.bias, _wilson(zero, worth, z).low / 2), high))
        return error, spans


Gauge = AngleGauge | DecayGauge | ReadoutGauge


def is_readable(probabilities: Array, worth: Array, sigmas: float) -> Array:
    """Whether each site surely reads 1 more often for |1⟩ than for |0⟩, by Hoeffding's bound."""
    return probabilities[:, 0, 1] - probabilities[:, 0, 0] > sigmas * np.sqrt(0.5 / worth)


def _variance(probability: Array, shots: Array) -> Array:
    """That of a share, as by Agresti and Coull, so that it is not 0 where no 1 was seen."""
    smoothed = (probability * shots + 2) / (shots + 4)
    return smoothed * (1 - smoothed) / shots


def _wilson(share: Array, shots: Array, sigmas: float) -> Span:
    pull = sigmas**2 / shots
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4)
    return Span((share + pull / 2 - half) / (1 + pull), (share + pull / 2 + half) / (1 + pull))
