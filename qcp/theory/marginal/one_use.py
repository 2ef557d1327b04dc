"""The marginal bound of one use under minimum error: docs/theory/marginal.md#one-use."""

import math

import numpy as np

from qcp.common.arrays import Array
from qcp.theory.one_use.region import Region
from qcp.theory.unitary.min_error import helstrom_chain

# For an uneven prior, one use is solved for at most this many ratios of neighbouring weights.
_MAX_RATIOS = 33
# A weight counts as at least this, since `helstrom_chain` takes its reciprocal.
_LEAST_WEIGHT = 1e-20


def half_diamond_distance(region: Region) -> float:
    """δ, from above: the best test of two equally likely channels succeeds with (1 + δ) / 2."""
    return 2 * region.solved(0.5).ceiling - 1


def one_use_bound(region: Region, prior: Array) -> float:
    """An average success that no tester exceeds. It is (Nδ + 1) / (N + 1) for the uniform prior.

    A tester is also a test of use n, which says "before" if the answer is n or later. Let it be
    right with the probabilities b_n on before and a_n on after. Then p_k = b_k + a_{k+1} − 1, and
    so for any weights w_k at or above the prior, the success is at most

        Σ_n max (w_n b_n + w_{n−1} a_n) − Σ_{0<k<N} w_k.

    Each maximum is Helstrom's problem for one use, which `region` holds for minimum error.
    """
    # The weights that are best for two unitaries of the same δ serve other channels well.
    angle = math.asin(min(max(half_diamond_distance(region), 0.0), 1.0))
    raised = np.maximum(helstrom_chain(angle, np.maximum(prior, _LEAST_WEIGHT))[1], prior)
    return min(_for_weights(region, weights) for weights in (prior, raised))


def _for_weights(region: Region, weights: Array) -> float:
    totals = weights[:-1] + weights[1:]
    after_shares = np.divide(weights[:-1], totals, out=np.full(len(totals), 0.5), where=totals > 0)
    quantiles = np.quantile(after_shares, np.linspace(0, 1, _MAX_RATIOS), method="nearest")
    for share in np.unique(quantiles):
        region.best(float(share))
    # The maximum is convex in the share, so interpolating errs upward.
    return float(totals @ np.interp(after_shares, *region.sides()) - weights[1:-1].sum())
