"""E-values for the hypothesis that a distribution is within a tolerance, as tables.

An e-value is a ratio E ≥ 0 whose mean is at most 1 under every distribution of the hypothesis. It
can be read as the payoff of a bet against the hypothesis: the factor by which the capital grows.
"""

import numpy as np

from qcp.common.arrays import Array


def bounded_bets(excess: Array, stakes: Array) -> Array:
    """The e-values 1 + λ (s − b) for a statistic s whose mean is at most b within tolerance.

    Args:
        excess: s − b for each outcome of a shot, indexed [..., outcome]. Some outcome is below 0.
        stakes: The share of its capital that each bet loses on the worst outcome, from 0 to below
            1, indexed [..., bet]. Small stakes suit small faults.

    Returns:
        The e-values, indexed [..., outcome, bet].

    Example:
        >>> bounded_bets(np.array([-1.0, 0.0, 1.0]) - 0.25, np.array([0.5])).ravel().tolist()
        [0.5, 0.9, 1.3]
    """
    worst = -excess.min(axis=-1, keepdims=True)
    return 1 + (excess / worst)[..., None] * stakes[..., None, :]


def despite_repeats(ratios: Array, repeats: float | Array) -> Array:
    """E-values that stay valid if a shot repeats the last with a probability of up to `repeats`.

    A fresh shot and its repeats are L equal shots, with Pr[L > l] ≤ ρ^l for ρ = `repeats`. If a
    fresh shot has the e-value E, then F = E / (1 − ρ + ρE) has Σ (1 − ρ) ρ^(l−1) F^l = E, so on
    average the run pays no more than one shot did. An E below 1 is left as it is, since the run may
    be as short as one shot. No order is needed, so this serves counts too.

    Example:
        >>> despite_repeats(np.array([0.5, 1.0, 6.0]), 0.2).tolist()
        [0.5, 1.0, 3.0]
    """
    return ratios / (1 + repeats * np.maximum(ratios - 1, 0))
