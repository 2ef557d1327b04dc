"""Whether one column of counts is steady: many spans of it, each tested against the rest.

The tests and their false-alarm probability are derived in docs/theory/scan.md.
"""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv, gammaln, rel_entr

from qcp.common.arrays import Array
from qcp.drift.scan.spans import (
    RunningCounts,
    Spans,
    extreme_spans,
    sliding,
    steps,
    stretches,
    surprise,
)

# Shuffles decide where the union bound lies between these multiples of the false-alarm probability.
CLEAR, HOPELESS = 0.05, 30
# So many shuffles may beat a record that has changed. The work, in shots, has a limit.
BEATEN_BY, MAX_SHUFFLED, BATCH_SHOTS = 7, 60_000_000, 400_000
# The test of scatter: its blocks, the most that one counts, and room for an inflation measured low.
BLOCK_LENGTHS, MAX_CHI_SQUARED, INFLATION_MARGIN = (64, 256, 1024, 4096), 9.0, 1.15
# The values of λ at which Chernoff's bound is tried. A χ² has no moments from λ = 1/2 on.
TILTS = np.geomspace(0.01, 0.4, 12)
# The heights, evenly spaced in their logarithm, among which the visible step is sought.
STEP_HEIGHTS = 2000


class _SpanCounts(NamedTuple):
    """For each span its ones and its shots, and those of the whole record."""

    inside: Array
    size: Array
    ones: Array
    shots: Array


def log_tail(inside: ArrayLike, size: ArrayLike, ones: ArrayLike, shots: ArrayLike) -> Array:
    """A bound on the log of Fisher's one-sided p-value, for a span with `inside` of the ones.

    The hypergeometric law is log-concave, so a geometric series bounds its tail.
    """
    a, size, ones, shots = (np.asarray(x, dtype=float) for x in (inside, size, ones, shots))
    # The 2×2 table: the ones and the zeros inside the span, and the ones and the zeros outside.
    b, c, d = size - a, ones - a, shots - size - ones + a
    margins = sum(gammaln(x + 1) for x in (size, shots - size, ones, shots - ones))
    log_probability = margins - sum(gammaln(x + 1) for x in (a, b, c, d, shots))
    # The ratio of the next term of the tail to its first, on the side on which the span lies.
    ratio = np.where(a * d >= b * c, b * c / ((a + 1) * (d + 1)), a * d / ((b + 1) * (c + 1)))
    return np.minimum(0, log_probability - np.log1p(-ratio))


def discount(share: Array, probability: float, inflation: float) -> Array:
    """How many dependent shots count as one, in a span where this `share` of them are 1.

    It is the ratio of the large-deviation rates of independent shots and of a Markov chain.
    Near `probability` that is `inflation`, but for a long run of a rare value it is much more.
    """
    if inflation == 1 or probability in (0, 1):
        return np.ones_like(share)
    # The chain's probabilities from 0 to 1 and back, which give it this mean and inflation.
    rise, fall = np.array([probability, 1 - probability]) * 2 / (inflation + 1)
    odds, spread = rise * fall / ((1 - rise) * (1 - fall)), share * (1 - share)
    # The likeliest rate of such switches, in a span with this share of 1s.
    switches = 2 * spread / (1 + np.sqrt(1 + 4 * spread * (1 - odds) / odds))
    chain = sum(
        rel_entr(switches, time * rate) + rel_entr(np.abs(time - switches), time * (1 - rate))
        for time, rate in ((1 - share, rise), (share, fall))
    )
    independent = rel_entr(share, probability) + rel_entr(1 - share, 1 - probability)
    # Both rates vanish at `probability`. One small term in each gives their ratio its limit there.
    return np.maximum(1, (independent + inflation * 1e-12) / (chain + 1e-12))


def _effective(counts: RunningCounts, spans: Spans) -> _SpanCounts:
    """The counts at their effective sample size, which is that of so many independent shots."""
    (inside, size), (ones, shots) = counts.between(spans.starts, spans.stops), counts.total
    # The share of 1s in the span or in the rest, whichever is shorter.
    shorter = np.where(2 * size <= shots, inside / size, (ones - inside) / (shots - size))
    factor = discount(shorter, ones / shots, counts.inflation)
    return _SpanCounts(inside / factor, size / factor, ones / factor, shots / factor)


def least_range(counts: RunningCounts, spans: Spans, level: float) -> float:
    """A lower bound on the range of the shots' probabilities, at the confidence 1 − `level`.

    It is the gap between Clopper and Pearson's bounds, for each span and for the rest beside it.
    """
    inside, size, ones, shots = _effective(counts, spans)
    # Both are indexed [the span or the rest, span].
    hits = np.array([inside, ones - inside])
    misses = np.array([size, shots - size]) - hits

    def least_probability(hits: Array, misses: Array) -> float:
        bounds = betaincinv(hits, misses + 1, level * spans.weights / 2)
        return float(bounds.max(where=hits >= 1, initial=0))

    return least_probability(hits, misses) - (1 - least_probability(misses, hits))


def changed_span(
    counts: RunningCounts, level: float, tolerance: float = 0.0, *, shuffle: bool = False
) -> tuple[int, int] | None:
    """The span most unlike the rest. Steady shots give one with a probability of at most `level`.

    With `shuffle`, a short record of independent single shots gets a sharper test.
    """
    ones, shots = counts.total
    if len(counts) < 2 or ones in (0, shots):
        return None
    spans = extreme_spans(counts)
    strengths = np.log(spans.weights) - log_tail(*_effective(counts, spans))
    best = strengths.argmax()
    bound = math.exp(-strengths[best])
    exchangeable = shots == len(counts) and counts.inflation == 1
    if tolerance:
        changed = bound <= level and least_range(counts, spans, level) > tolerance
    elif shuffle and exchangeable and shots * BEATEN_BY / level <= MAX_SHUFFLED:
        changed = bound <= CLEAR * level or (
            bound <= HOPELESS * level and beats_shuffles(counts, (1 - CLEAR) * level)
        )
    else:
        changed = bound <= level
    return (int(spans.starts[best]), int(spans.stops[best])) if changed else None


def scatter(counts: RunningCounts, level: float) -> float:
    """The deviation of the probability between blocks of single shots, or 0 if noise explains it.

    Many small departures can add up where no one span stands out. This is Chernoff's bound on the
    sum of the blocks' χ², divided by the probability of the total on which it is conditional.
    """
    ones, shots = counts.total
    if ones in (0, shots):
        return 0.0
    probability = ones / shots
    needed = -math.log(level / len(BLOCK_LENGTHS)) - _log_binomial(ones, shots, probability)
    allowance = 1 if counts.inflation == 1 else INFLATION_MARGIN * counts.inflation
    for length in (length for length in BLOCK_LENGTHS if length < shots):
        possible, inside = np.arange(length + 1), sliding(counts.ones, length, length)
        variance = probability * (1 - probability) / length
        excess = np.var(inside / length) - variance * counts.inflation
        scores = np.minimum((possible / length - probability) ** 2 / variance, MAX_CHI_SQUARED)
        # Indexed [tilt, ones in a block].
        terms = _log_binomial(possible, length, probability) + np.outer(TILTS, scores)
        cumulants = len(inside) * np.log(np.exp(terms).sum(axis=1))
        if excess > 0 and (TILTS * scores[inside].sum() / allowance - cumulants).max() > needed:
            return math.sqrt(excess)
    return 0.0


def _log_binomial(ones: Array | int, shots: int, probability: float) -> Array:
    log_choices = gammaln(shots + 1) - gammaln(ones + 1) - gammaln(shots - ones + 1)
    return log_choices + ones * math.log(probability) + (shots - ones) * math.log1p(-probability)


def beats_shuffles(counts: RunningCounts, level: float) -> bool:
    """A permutation test of the sum over all spans of weight over p-value, for single shots.

    The shuffles are seeded by the record, so that one record always has one answer.
    """
    ones, shots = counts.total
    running = counts.ones - counts.ones[0]
    if 2 * ones > shots:
        ones, running = shots - ones, np.arange(shots + 1) - running
    observed = _mixture(running[None], ones)[0]
    random = np.random.default_rng([shots, int(running.sum())])
    left, beaten = math.ceil((BEATEN_BY + 1) / level) - 1, 0
    while left and beaten <= BEATEN_BY:
        # Indexed [shuffle, shot]. It holds the 1s, and then their running counts.
        batch = np.zeros((min(left, 1 + BATCH_SHOTS // shots), shots + 1), np.int32)
        for row in batch:
            row[1 + random.choice(shots, ones, replace=False, shuffle=False)] = 1
        beaten += int((_mixture(batch.cumsum(axis=1, out=batch), ones) >= observed).sum())
        left -= len(batch)
    return beaten <= BEATEN_BY


def _mixture(running: Array, ones: int) -> Array:
    """Σ weight / p-value over all spans, for each row of running counts [record, shot]."""
    shots = running.shape[1] - 1
    _, stops, weights = steps(shots)
    total = (weights * np.exp(-log_tail(running[:, stops], stops, ones, shots))).sum(axis=1)
    for length, stride, weight in stretches(shots, surprise(ones, shots)):
        inside = sliding(running, length, stride)
        least = inside.min()
        seen = np.arange(least, inside.max() + 1)
        table = np.exp(-log_tail(seen, length, ones, shots))
        total += weight * table.take(inside - least).sum(axis=1)
    return total


def visible_step(ones: int, shots: int, inflation: float, level: float, tolerance: float) -> float:
    """The least step at half time that one test alone sees in 95% of records, or else infinity.

    The step leads towards 1/2, which is the harder direction. Its counts are taken two standard
    errors closer together than their means, where 1.645 would leave no margin.
    """
    before, half = min(ones, shots - ones) / shots, shots // 2
    if half < 2 or inflation == math.inf:
        return math.inf
    after = before + (1 - before) * np.geomspace(1 / shots, 1, STEP_HEIGHTS)
    # Indexed [half of the record, height of the step].
    variances = np.array(np.broadcast_arrays(before * (1 - before), after * (1 - after)))
    shifts = 2 * variances * np.sqrt(inflation * half / (variances.sum(axis=0) + 1 / half))
    first, second = np.ceil(half * before + shifts[0]), np.floor(half * after - shifts[1])
    middle = Spans(np.array([0]), np.array([1]), steps(shots).weights.max(keepdims=True))

    def is_seen(index: int) -> bool:
        if second[index] <= first[index]:
            return False
        running = np.cumsum([0, first[index], second[index]])
        counts = RunningCounts(running, half * np.arange(3), inflation)
        passes = log_tail(*_effective(counts, middle)) <= np.log(level * middle.weights)
        is_out = not tolerance or least_range(counts, middle, level) > tolerance
        return bool(passes.all()) and is_out

    least = bisect_left(range(len(after)), True, key=is_seen)
    return float(after[least] - before) if least < len(after) else math.inf
