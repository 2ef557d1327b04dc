"""A few bursts out of thousands, such that no drift is served much worse than another."""

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import NO_EVIDENCE, divergence, widths

# Evidence on the sign counts this many times, so it may be that much weaker than that on a change.
SIGN_WORTH = 400
# The loss is the mean of share^(−2^3), a smooth stand-in for the least share.
_SQUARINGS = 3
# Keeps the loss finite in single precision where a share is 0.
_LEAST_SHARE = 1e-3
# Random starts of the first round, and how many of its best results the second round refines.
_STARTS, _FINALISTS = 96, 6
# The second round tries every tilt, on so many rows either side of each one that was chosen.
_NEIGHBOURS = 4
# An exchange has to gain more than rounding does, so that every machine makes the same ones.
_LEAST_GAIN = 1e-3


def best_bursts(
    chances: Array, evidence: Array, sizes: Array, count: int, turns: Array
) -> list[tuple[int, int]]:
    """The rows and tilts of the bursts to use.

    The loss has many local minima in the lengths, and few in the tilts. So a first round chooses
    rows from many seeded starts, each row at its best tilt and with no regard to the sign.

    Args:
        chances: Of reading 1, indexed [row, tilt, size]. Neighbouring rows have similar lengths.
        evidence: The relative entropy of each of those against an unchanged reading.
        sizes: The values of x.
        count: How many bursts to choose.
        turns: Whether a burst may turn from its best tilt to another, indexed [best, other].
    """
    rows, tilts, _ = chances.shape
    table, weights, changes = _shares(np.concatenate(chances), np.concatenate(evidence), sizes)
    merit = (table[:, :changes] @ weights[:changes]).reshape(rows, tilts)
    plain = np.arange(rows) * tilts + [_first_least(1 / (row + _LEAST_SHARE)) for row in merit]
    starts = np.random.default_rng(0).integers(rows, size=(_STARTS, count)).tolist()
    first = table[plain, :changes]
    optima = {}
    for start in starts:
        loss, found = _improved(first, weights[:changes], start)
        optima[tuple(sorted(found))] = loss

    refined = []
    for picks in sorted(optima, key=optima.__getitem__)[:_FINALISTS]:
        close = np.abs(np.arange(rows)[:, None] - picks).min(axis=1) <= _NEIGHBOURS
        near = np.flatnonzero(close[:, None] & turns[plain % tilts])
        loss, found = _improved(
            table[near], weights, near.searchsorted(plain[list(picks)]).tolist()
        )
        refined.append((loss, near[found].tolist()))
    best = refined[_first_least(np.array([loss for loss, _ in refined]))][1]
    return [divmod(candidate, tilts) for candidate in best]


def _shares(chances: Array, evidence: Array, sizes: Array) -> tuple[Array, Array, int]:
    """Each candidate's share of the best evidence on each task, and the weights of the tasks.

    The first tasks, whose number is returned too, are to tell each size x from no change. The rest
    are to tell it from −x. Evidence is relative entropy, and sizes are weighted evenly in log |x|.
    Tasks on which no candidate has much evidence are left out.
    """
    best = evidence.max(axis=0)
    own, mirror = np.nonzero(sizes[:, None] == -sizes)
    signs = SIGN_WORTH * divergence(chances[:, own], chances[:, mirror])
    table = np.hstack([evidence, signs]) / np.maximum(np.append(best, best[own]), NO_EVIDENCE)

    weights = widths(sizes) / np.abs(sizes)
    possible = table.max(axis=0) > 0.5
    weights = np.append(weights, weights[own])[possible]
    return table[:, possible].astype(np.float32), weights, int(possible[: len(sizes)].sum())


def _improved(table: Array, weights: Array, picks: list[int]) -> tuple[float, list[int]]:
    """Exchange one burst at a time for the best candidate, until none gains. The loss, too."""
    picks, weights = list(picks), (weights / weights.sum()).astype(np.float32)
    turn = kept = 0
    while kept < len(picks):
        others = table[picks].sum(axis=0) - table[picks[turn]]
        terms = table + (others + np.float32(_LEAST_SHARE))
        np.reciprocal(terms, out=terms)
        for _ in range(_SQUARINGS):
            np.square(terms, out=terms)
        losses = terms @ weights
        best = _first_least(losses)
        if losses[best] < losses[picks[turn]] * (1 - _LEAST_GAIN):
            picks[turn], kept = best, 0
        loss = float(losses[picks[turn]])
        kept, turn = kept + 1, (turn + 1) % len(picks)
    return loss, picks


def _first_least(losses: Array) -> int:
    return int(np.argmax(losses <= losses.min() * (1 + _LEAST_GAIN)))
