"""The classical-mixture bound for minimum error.

If both channels are mixtures Σ_y P_c(y) Λ_y of the same channels Λ_y, then no tester beats an
observer who is shown each y. See "The classical-mixture bound" in docs/theory/noisy-errors.md.
"""

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis
from qcp.theory.with_errors.distributions import Distribution, Increment
from qcp.theory.with_errors.scores import FINE, Effort, best_unit, log_prior, log_ratios, multiples
from qcp.theory.with_errors.walk import ALWAYS, Walk, probabilities_of_naming, tabulated

# Differences between posteriors, and from a multiple of the identity, that are rounding.
_SAME_WEIGHT = 1e-13
# In nats. Counting more evidence as this much lowers the bound by e^(−30), which is rounding.
_CERTAINTY = 30.0
# The unit of two scores, relative to the larger: 100,000 of them still add up within 64 bits.
_BINARY_UNIT = 2.0**-45


def mixture_probabilities(kraus: KrausBasis) -> Array:
    """P_c(y) of a common mixture, as an array (2, outcomes).

    Kraus operators with one ratio of weights form a Λ_y if they preserve the trace up to a factor.
    The others are spread over the two ends of the line through what they make up of each channel.
    """
    sizes = kraus.weights.sum(axis=1)
    posteriors = kraus.weights[:, BEFORE] / sizes
    effects = sizes[:, None, None] * dagger(kraus.operators) @ kraus.operators
    masses = np.trace(effects, axis1=1, axis2=2).real / effects.shape[1]
    uneven = effects - masses[:, None, None] * np.eye(effects.shape[1])

    order, rest = np.argsort(posteriors), np.zeros(len(sizes), dtype=bool)
    outcomes: list[tuple[float, float]] = []
    for alike in np.split(order, np.flatnonzero(np.diff(posteriors[order]) > _SAME_WEIGHT) + 1):
        if np.abs(uneven[alike].sum(axis=0)).max() <= _SAME_WEIGHT:
            outcomes.append((posteriors[alike].mean(), masses[alike].sum()))
        else:
            rest[alike] = True
    if rest.any():
        low, high, mass = posteriors[rest].min(), posteriors[rest].max(), masses[rest].sum()
        at_high = masses[rest] @ (posteriors[rest] - low) / (high - low) if high > low else 0.0
        outcomes += [(low, mass - at_high), (high, at_high)]
    posterior, mass = np.transpose(outcomes)
    probabilities = np.array([posterior, 1 - posterior]) * mass
    return probabilities / probabilities.sum(axis=1, keepdims=True)


def observer_bound(probabilities: Array, prior: Array, effort: Effort = FINE) -> float:
    """A limit on the success Σ_record max_k η_k P(record | k) of an observer of the outcomes y.

    That success is Σ_k η_k E(1 − e^(−v_k))⁺, where v_k is the excess of k's log-posterior over
    every later one. Each outcome is split between the two multiples of the unit next to its
    log-ratio, and the prior is rounded up. Both can only help the observer.
    """
    if len(prior) == 1:
        return float(prior[0])
    ratios, order = log_ratios(probabilities, _CERTAINTY), np.zeros(len(prior) - 1, dtype=int)
    if len(ratios) == 2 and np.ptp(prior) == 0 and ratios.any():
        # Two scores need no lattice, so they can be exact.
        scores = multiples(ratios, np.abs(ratios).max() * _BINARY_UNIT)
        flat = np.zeros(len(prior), dtype=int)
        before, after = (Walk([Increment.of(scores, side)], order, flat) for side in probabilities)
        return float(prior @ probabilities_of_naming(before, after, ALWAYS))

    unit = best_unit(probabilities, prior, effort)
    below = np.floor(ratios / unit).astype(int)
    raised = np.clip(np.expm1(ratios - below * unit) / np.expm1(unit), 0, 1)
    # Axes: (rounded down or up, outcome).
    split = np.array([1 - raised, raised]) * probabilities[AFTER]
    increment = Increment.of(np.append(below, below + 1), split.ravel())
    offsets = np.ceil(log_prior(prior) / unit).astype(int)

    def gain(excess: Distribution) -> float:
        return float(excess.probabilities @ -np.expm1(-unit * np.maximum(excess.values, 0)))

    gains = tabulated(gain, Walk([increment], order, offsets).backwards().excesses())[::-1]
    return float(prior.max() * np.exp(offsets * unit) @ gains)
