"""Instruments to start a training from: at random, or from a trained one."""

from dataclasses import replace

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry, pad
from qcp.theory.variational.instrument import RepeatedInstrument, ScoreRule
from qcp.theory.variational.training import Trained

# The share of noise in the amplitudes of a grown instrument. Without any, the new levels and the
# unused readings would have no gradient.
_GROWTH_NOISE = 0.15
# Likewise after dropping readings, where it only has to fill directions that are left empty.
_PRUNING_NOISE = 1e-4


def random_instrument(
    channel: Array, memory: int, rule: ScoreRule, random: np.random.Generator
) -> RepeatedInstrument:
    """An instrument for a device with these Kraus operators, drawn from the Haar measure."""
    _, outputs, inputs = channel.shape
    kraus = _noise((len(rule.scores), inputs << memory, outputs << memory), random)
    state = _noise((inputs << memory, 1), random)
    return RepeatedInstrument(nearest_isometry(state).T, _normalised(kraus), memory, rule)


def grown(instrument: RepeatedInstrument, random: np.random.Generator) -> RepeatedInstrument:
    """Nearly the same tester, with one more qubit of memory. It is the highest, and holds 0."""
    _, rows, columns = instrument.kraus.shape
    kraus = pad(instrument.kraus, 2 * rows, 2 * columns)
    kraus += _GROWTH_NOISE * _noise(kraus.shape, random)
    state = pad(instrument.start, len(instrument.start), 2 * rows)
    return RepeatedInstrument(state, _normalised(kraus), instrument.memory + 1, instrument.rule)


def pruned(trained: Trained, readings: int, random: np.random.Generator) -> RepeatedInstrument:
    """The instrument with only its likeliest readings.

    The operators of one score can be mixed by any unitary without changing the tester. They are
    first mixed so that as few as possible carry their probability.
    """
    instrument = trained.instrument
    kraus, scores = instrument.kraus.copy(), np.array(instrument.rule.scores)
    probabilities = np.zeros(len(kraus))
    for score in instrument.rule.distinct_scores:
        alike = kraus[scores == score]
        gram = np.einsum("rai,ij,saj->rs", alike, trained.typical_input, alike.conj())
        probabilities[scores == score], mixing = np.linalg.eigh(gram)
        kraus[scores == score] = np.tensordot(dagger(mixing), alike, axes=1)
    kept = np.sort(np.argsort(-probabilities, kind="stable")[:readings])
    kraus = kraus[kept] + _PRUNING_NOISE * _noise(kraus[kept].shape, random)
    rule = replace(instrument.rule, scores=tuple(scores[kept].tolist()))
    return replace(instrument, kraus=_normalised(kraus), rule=rule)


def started_steadily(trained: Trained) -> RepeatedInstrument:
    """The instrument, started in its steady state, so that an early change is like any other.

    The qubits that are read purify that state, so it keeps as many branches as there are readings.
    """
    weights, vectors = np.linalg.eigh(trained.steady_state)
    branches = (vectors * np.sqrt(np.abs(weights))).T[-len(trained.instrument.kraus) :]
    return replace(trained.instrument, start=branches / np.linalg.norm(branches))


def _noise(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Complex Gaussian entries. Stacked, each column has about the norm 1."""
    entries = random.normal(size=shape) + 1j * random.normal(size=shape)
    return entries / np.sqrt(2 * np.prod(shape[:-1]))


def _normalised(kraus: Array) -> Array:
    """The nearest operators with Σ K†K = 1."""
    return nearest_isometry(np.concatenate(kraus)).reshape(kraus.shape)
