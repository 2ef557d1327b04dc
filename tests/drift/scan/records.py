import numpy as np

from qcp.shots.shots import Shots


def drawn(seed, probabilities, lengths):
    """Independent shots, whose probabilities are constant for each of `lengths`."""
    probabilities = np.repeat(probabilities, lengths, axis=0)
    return (np.random.default_rng(seed).random(probabilities.shape) < probabilities).astype(
        np.uint8
    )


def repeating(seed, probabilities, correlation):
    """A Markov chain: each shot repeats the last one, or else is drawn afresh."""
    random, places = np.random.default_rng(seed), np.arange(len(probabilities))
    fresh = np.where(random.random(len(probabilities)) < correlation, 0, places)
    return (random.random(len(probabilities)) < probabilities)[np.maximum.accumulate(fresh)].astype(
        np.uint8
    )


def unchecked(bits):
    """Shots that the reader does not suspect of being sorted."""
    return Shots.from_bits(np.reshape(bits, (len(bits), -1)))
