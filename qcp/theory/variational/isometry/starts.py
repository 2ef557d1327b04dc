"""Isometries to start a training from: at random, from a trained one, or from `local`."""

from dataclasses import replace

import numpy as np

from qcp.common.arrays import Array, dagger, nearest_isometry, pad
from qcp.theory.variational.coordinates import hermitian_matrix
from qcp.theory.variational.instrument import ScoreRule
from qcp.theory.variational.isometry.instrument import Isometry
from qcp.theory.variational.training import Trained
from qcp.theory.with_errors.strategies import LikelihoodStrategy

# The share of noise in the amplitudes of a grown instrument. Without any, the new levels and the
# unused readings would have no gradient.
_GROWTH_NOISE = 0.15
# Likewise after dropping readings, where it only has to fill directions that are left empty.
_PRUNING_NOISE = 1e-4
# In nats: the depth for a local strategy, and the most that one of its scores or margins counts.
_LOCAL_DEPTH = 6


def random_instrument(
    channel: Array, memory: int, rule: ScoreRule, random: np.random.Generator
) -> Isometry:
    """An instrument for a device with these Kraus operators, drawn from the Haar measure."""
    _, outputs, inputs = channel.shape
    kraus = _noise((len(rule.scores), inputs << memory, outputs << memory), random)
    state = _noise((inputs << memory, 1), random)
    return Isometry(rule, nearest_isometry(state).T, _normalised(kraus), memory)


def from_local(strategy: LikelihoodStrategy) -> Isometry:
    """The first test of a local strategy for one qubit, with its scores rounded to whole nats.

    The memory is the probe's reference. Each reading leaves a fresh probe.
    """
    test, inputs = strategy.tests[0], strategy.tests[0].probe.shape[1]
    probe = pad(test.probe, 2, inputs).ravel()
    frame = pad(np.moveaxis(test.frame, 2, 0), 2, 2).reshape(-1, 4)
    rows = np.vstack(test.rows) @ frame.conj()
    # Further readings take the outputs that neither channel gives.
    kraus = probe[:, None] * np.vstack([rows, np.eye(4) - dagger(rows) @ rows])[:, None]

    def in_nats(scores: Array) -> list[int]:
        nats = np.round(strategy.unit * scores).clip(-_LOCAL_DEPTH, _LOCAL_DEPTH)
        return list(map(int, nats))

    scores = np.repeat(strategy.scores[0], [len(each) for each in test.rows])
    earlier, later = in_nats(np.array(strategy.choices()[-1][0]))
    rule = ScoreRule((*in_nats(scores), 0, 0, 0, 0), (max(earlier, 1), max(later, 1)), _LOCAL_DEPTH)
    return Isometry(rule, probe[None], _normalised(kraus), memory=1)


def grown(instrument: Isometry, random: np.random.Generator) -> Isometry:
    """Nearly the same tester, with one more qubit of memory. It is the highest, and holds 0."""
    _, rows, columns = instrument.kraus.shape
    kraus = pad(instrument.kraus, 2 * rows, 2 * columns)
    kraus += _GROWTH_NOISE * _noise(kraus.shape, random)
    state = pad(instrument.start, len(instrument.start), 2 * rows)
    return Isometry(instrument.rule, state, _normalised(kraus), instrument.memory + 1)


def pruned(
    instrument: Isometry, typical_input: Array, readings: int, random: np.random.Generator
) -> Isometry:
    """The instrument with only its likeliest readings.

    The operators of one score can be mixed by any unitary without changing the tester. They are
    first mixed so that as few as possible carry their probability.
    """
    kraus, scores = instrument.kraus.copy(), np.array(instrument.rule.scores)
    probabilities = np.zeros(len(kraus))
    for score in instrument.rule.distinct_scores:
        alike = kraus[scores == score]
        gram = np.einsum("rai,ij,saj->rs", alike, typical_input, alike.conj())
        probabilities[scores == score], mixing = np.linalg.eigh(gram)
        kraus[scores == score] = np.tensordot(dagger(mixing), alike, axes=1)
    kept = np.sort(np.argsort(-probabilities, kind="stable")[:readings])
    kraus = kraus[kept] + _PRUNING_NOISE * _noise(kraus[kept].shape, random)
    rule = replace(instrument.rule, scores=tuple(scores[kept].tolist()))
    return replace(instrument, kraus=_normalised(kraus), rule=rule)


def started_steadily(trained: Trained[Isometry]) -> Isometry:
    """The instrument, started in its steady state, so that an early change is like any other.

    The qubits that are read purify that state, so it keeps as many branches as there are readings.
    """
    weights, vectors = np.linalg.eigh(hermitian_matrix(trained.steady_state))
    branches = (vectors * np.sqrt(np.abs(weights))).T[-len(trained.instrument.kraus) :]
    return replace(trained.instrument, start=branches / np.linalg.norm(branches))


def _noise(shape: tuple[int, ...], random: np.random.Generator) -> Array:
    """Complex Gaussian entries. Stacked, each column has about the norm 1."""
    entries = random.normal(size=shape) + 1j * random.normal(size=shape)
    return entries / np.sqrt(2 * np.prod(shape[:-1]))


def _normalised(kraus: Array) -> Array:
    """The nearest operators with Σ K†K = 1."""
    return nearest_isometry(np.concatenate(kraus)).reshape(kraus.shape)
