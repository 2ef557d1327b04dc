"""A few bursts out of thousands, such that no drift is served much worse than another.

A *candidate* is a burst, which is given by a row (its probe, control and length) and a tilt (its
measurement axis). A *task* is to tell one drift x from no change, or from −x. A candidate's *share*
of a task is its relative entropy for it, over that of the best candidate. The shares of the bursts
of one shot add up, and the loss punishes the tasks with the least total.
"""

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import LEAST_DIVERGENCE, cell_widths, divergence

# The relative entropy of x against −x counts this many times. The sign is not needed at the alarm,
# so it may take that many times more shots to show.
_SIGN_FACTOR = 400
# The loss is the mean of share^(−2^3), a smooth stand-in for the least share.
_SQUARINGS = 3
# Keeps the loss finite in single precision where a share is 0.
_LEAST_SHARE = 1e-3
# A task is left out if no candidate gets this share of it, as when x and −x read the same.
_FEASIBLE_SHARE = 0.5
# Random starts of the first round, and how many of its best results the second round refines.
_STARTS, _FINALISTS = 96, 6
# The second round tries every tilt, on so many rows either side of each one that was chosen.
_NEIGHBOURS = 4
# An exchange has to gain more than rounding does, so that every machine makes the same ones.
_LEAST_GAIN = 1e-3


def best_bursts(
    probabilities: Array, divergences: Array, drifts: Array, count: int, allowed_tilts: Array
) -> list[tuple[int, int]]:
    """The rows and tilts of the bursts to use.

    The loss has many local minima in the lengths, and few in the tilts. So a first round chooses
    rows from many seeded starts, each row at its best tilt and with no regard to the sign. A second
    round refines the best results, with the other tilts and the sign.

    Args:
        probabilities: Of reading 1, indexed [row, tilt, drift]. Nearby rows have similar lengths.
        divergences: The relative entropy of each of those against an unchanged reading.
        drifts: The values of x.
        count: How many bursts to choose.
        allowed_tilts: Whether a row may have a tilt, indexed [its best tilt, that tilt].
    """
    # Candidates are numbered row × tilts + tilt.
    rows, tilts, _ = probabilities.shape
    shares, weights, changes = _shares(
        np.concatenate(probabilities), np.concatenate(divergences), drifts
    )
    merit = (shares[:, :changes] @ weights[:changes]).reshape(rows, tilts)
    best_tilts = np.array([_first_least(1 / (row + _LEAST_SHARE)) for row in merit])
    best_of_row = np.arange(rows) * tilts + best_tilts

    row_shares, losses = shares[best_of_row, :changes], {}
    for start in np.random.default_rng(0).integers(rows, size=(_STARTS, count)).tolist():
        loss, found = _local_search(row_shares, weights[:changes], start)
        losses[tuple(sorted(found))] = loss

    refined = []
    for chosen_rows in sorted(losses, key=losses.__getitem__)[:_FINALISTS]:
        is_near = np.abs(np.arange(rows)[:, None] - chosen_rows).min(axis=1) <= _NEIGHBOURS
        candidates = np.flatnonzero(is_near[:, None] & allowed_tilts[best_tilts])
        start = candidates.searchsorted(best_of_row[list(chosen_rows)]).tolist()
        loss, found = _local_search(shares[candidates], weights, start)
        refined.append((loss, candidates[found].tolist()))
    _, best = refined[_first_least(np.array([loss for loss, _ in refined]))]
    return [divmod(candidate, tilts) for candidate in best]


def _shares(probabilities: Array, divergences: Array, drifts: Array) -> tuple[Array, Array, int]:
    """From arrays indexed [candidate, drift], the shares of the tasks that can be done.

    Returns:
        The shares, indexed [candidate, task]. The weights of the tasks, which are uniform in
        log |x|. The number of tasks that tell x from no change, which come first.
    """
    best = divergences.max(axis=0)
    # The pairs of indices of x and −x. The task of the sign is measured against x's best too.
    own, mirror = np.nonzero(drifts[:, None] == -drifts)
    signs = _SIGN_FACTOR * divergence(probabilities[:, own], probabilities[:, mirror])
    shares = np.hstack([divergences, signs]) / np.maximum(
        np.append(best, best[own]), LEAST_DIVERGENCE
    )

    weights = cell_widths(drifts) / np.abs(drifts)
    feasible = shares.max(axis=0) > _FEASIBLE_SHARE
    weights = np.append(weights, weights[own])[feasible]
    return shares[:, feasible].astype(np.float32), weights, int(feasible[: len(drifts)].sum())


def _local_search(shares: Array, weights: Array, picks: list[int]) -> tuple[float, list[int]]:
    """Exchange one pick at a time for the best candidate, until no exchange lowers the loss.

    Args:
        shares: Indexed [candidate, task].
        weights: Those of the tasks.
        picks: The candidates to start from.

    Returns:
        The loss, and the picks that have it.
    """
    picks, weights = list(picks), (weights / weights.sum()).astype(np.float32)
    place = unimproved = 0
    while unimproved < len(picks):
        others = shares[picks].sum(axis=0) - shares[picks[place]]
        # (total share)^−8 for each candidate in this place. It is the design's innermost loop, and
        # squaring in place is several times as fast as a power.
        terms = shares + (others + np.float32(_LEAST_SHARE))
        np.reciprocal(terms, out=terms)
        for _ in range(_SQUARINGS):
            np.square(terms, out=terms)
        losses = terms @ weights
        best = _first_least(losses)
        if losses[best] < losses[picks[place]] * (1 - _LEAST_GAIN):
            picks[place], unimproved = best, 0
        loss = float(losses[picks[place]])
        unimproved, place = unimproved + 1, (place + 1) % len(picks)
    return loss, picks


def _first_least(losses: Array) -> int:
    """The first index at which the loss is the least, but for what rounding could decide."""
    return int(np.argmax(losses <= losses.min() * (1 + _LEAST_GAIN)))
