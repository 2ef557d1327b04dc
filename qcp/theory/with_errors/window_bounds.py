"""Upper bounds under a window, from bounds without one: docs/theory/noisy-errors.md#windows.

Tell the tester the change point modulo m = 2w + 1. A window then holds only one point that is still
possible, so the tester has to name it exactly, in a chain whose neighbours differ in m uses.
"""

from collections import Counter

import numpy as np
from scipy.special import expit, logit

from qcp.common.arrays import Array

# The outcomes of many uses are gathered on this many posteriors: on the way, and in the end.
_FINE_GRID, _COARSE_GRID = 401, 61
# The grid ends where outcomes get rarer than this, or at the log-odds that a float still resolves.
_RARE, _MOST_LOG_ODDS = 1e-7, 30.0


def chains(prior: Array, spacing: int) -> list[Array]:
    """The weights of the change points of each residue. Equal chains are added up."""
    alike = Counter(prior[first::spacing].tobytes() for first in range(min(spacing, len(prior))))
    found = [count * np.frombuffer(weights) for weights, count in alike.items()]
    return [chain for chain in found if chain.any()]


def repeated(probabilities: Array, uses: int) -> Array:
    """The probabilities (2, outcomes) of a test that shows at least as much as `uses` of these."""
    # Square and multiply, along the binary digits of `uses`.
    found = probabilities
    for digit in f"{uses:b}"[1:]:
        found = _gathered((found[:, :, None] * found[:, None]).reshape(2, -1), _FINE_GRID)
        if digit == "1":
            found = _gathered(
                (found[:, :, None] * probabilities[:, None]).reshape(2, -1), _FINE_GRID
            )
    return _gathered(found, _COARSE_GRID)


def _gathered(probabilities: Array, size: int) -> Array:
    """Split each outcome between two posteriors on a grid, which can only help an observer."""
    probabilities = probabilities[:, probabilities.any(axis=0)]
    if probabilities.shape[1] <= size:
        return probabilities
    masses = probabilities.sum(axis=0)
    posteriors = probabilities[0] / masses
    log_odds = np.abs(logit(posteriors))
    reach = log_odds[(masses > _RARE) & (log_odds <= _MOST_LOG_ODDS)].max(initial=_RARE)
    grid = np.concatenate([[0], expit(np.linspace(-reach, reach, size - 2)), [1]])
    places = np.interp(posteriors, grid, np.arange(size))
    below = np.minimum(places.astype(int), size - 2)
    raised = masses * (places - below)
    on_grid = np.bincount(below, masses - raised, size) + np.bincount(below + 1, raised, size)
    return (np.array([grid, 1 - grid]) * on_grid)[:, on_grid > 0]
