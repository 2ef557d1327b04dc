"""Which change points a long sequence runs, so that a few of them give the average over the prior.

This is stratified sampling with one draw a stratum. The change points are sorted by their predicted
success and cut into groups (strata) of about equal prior probability. One is drawn from each by the
prior, and is weighted with its whole group's probability. So the weighted mean of what is observed
is an unbiased estimate of the average over the prior, whatever the device does. The prediction only
makes the groups alike inside, and so the error small. See docs/theory/averages.md.
"""

from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array
from qcp.problem.problem import Problem

# What an average can be over: the whole prior, or only the change points that a report lists.
PRIOR, LISTED = "prior", "listed"
# Up to this many change points, all are run.
ALL_CHANGE_POINTS = 32
# With the five or six change points that are always run, this makes about sixteen circuits.
_STRATA = 11
# Predictions that agree to this many decimals of the highest count as equal. Such change points
# stay in their own order, along which a noisy device changes smoothly.
_TIE_DECIMALS = 2


@dataclass(frozen=True, eq=False)
class Sample:
    """How the change points that were run stand for all of them.

    An *outcome* axis has the three entries success, wrong and inconclusive.

    Attributes:
        weights: For each change point that is run, in rising order, the prior probability of those
            that it stands for. They add up to 1.
        drawn: The change points that were drawn from a stratum of several, in the strata's order.
        variance: [outcome] How much the weighted mean of the ideal prediction varies from one draw
            to another.
    """

    weights: Array
    drawn: tuple[int, ...]
    variance: Array

    def draw_variance(
        self, points: tuple[int, ...], observed: Array, predicted: Array, shot_variance: Array
    ) -> Array:
        """[outcome] What the draw adds to the variance of the observed mean, beyond its shots'.

        The observations are fitted as a multiple of the prediction, for which the variance is known
        exactly, plus a residual. One draw a stratum cannot show how the residual scatters inside
        it. So that is estimated from the differences between neighbouring strata, which errs on the
        large side (the successive-difference estimator).

        Args:
            points: The change points that were run.
            observed, predicted: [point, outcome] The shares of the shots, and the ideal prediction.
            shot_variance: [point, outcome] The binomial variance of each observed share.
        """
        centred = predicted - predicted.mean(axis=0)
        spread = (centred**2).sum(axis=0)
        slope = np.divide((centred * observed).sum(axis=0), spread, np.ones(3), where=spread > 0)
        # A prediction that is flat but for rounding would give any slope at all.
        slope = np.clip(slope, -1, 1)
        rows = np.searchsorted(points, self.drawn)
        residuals = (observed - slope * predicted)[rows]
        if len(rows) > 1:
            halves = np.pad(np.diff(residuals, axis=0) ** 2 / 2, ((1, 1), (0, 0)), mode="edge")
            scatter = (halves[:-1] + halves[1:]) / 2
        else:
            scatter = residuals**2
        # The residuals hold the noise of the shots too, which the caller counts already.
        beyond_shots = self.weights[rows] ** 2 @ (scatter - shot_variance[rows])
        return slope**2 * self.variance + np.maximum(beyond_shots, 0)


def drawn_sample(prior: Array, predicted: Array, seed: int) -> tuple[tuple[int, ...], Sample]:
    """The change points to run in rising order, and how they stand for the others.

    Two at each end, the likeliest and the hardest are always run, and stand only for themselves.

    Args:
        prior: [change point] The prior.
        predicted: [change point, outcome] The ideal prediction.
        seed: Of the draw.
    """
    steps, success = len(prior) - 1, predicted[:, 0]
    # Each success as a share of the highest. Those of a tester that never succeeds stay at 0.
    relative = success / success.max() if success.any() else success
    ranks = np.round(relative, _TIE_DECIMALS)
    hardest = int(np.argmin(np.where(prior > 0, ranks, np.inf)))
    certain = {0, 1, steps - 1, steps, int(np.argmax(prior)), hardest}
    others = np.setdiff1d(np.flatnonzero(prior), list(certain))

    weights = {point: float(prior[point]) for point in certain}
    random, drawn, variance = np.random.default_rng(seed), [], np.zeros(3)
    for stratum in _strata(others[np.argsort(ranks[others], kind="stable")], prior):
        weight = prior[stratum].sum()
        inside = prior[stratum] / weight
        point = int(random.choice(stratum, p=inside))
        weights[point] = weight
        variance += weight**2 * inside @ (predicted[stratum] - inside @ predicted[stratum]) ** 2
        if len(stratum) > 1:
            drawn.append(point)
    points = tuple(sorted(weights))
    return points, Sample(np.array([weights[point] for point in points]), tuple(drawn), variance)


def _strata(ordered: Array, prior: Array) -> list[Array]:
    """These change points, cut into at most `_STRATA` runs of about equal prior probability.

    Each goes to the run that holds the middle of its own probability. No points give no runs.
    """
    shares = prior[ordered] / prior[ordered].sum()
    middles = shares.cumsum() - shares / 2
    cuts = np.searchsorted(middles, np.arange(1, _STRATA) / _STRATA)
    return [stratum for stratum in np.split(ordered, cuts) if len(stratum)]


def evenly_spread(problem: Problem) -> tuple[int, ...]:
    """All change points if they are few, or else about sixteen to look at. They give no average.

    These are both ends, the likeliest point, and twelve evenly spaced ones, odd and even in turn.
    Job records of version 3 and earlier hold exactly this choice, so it must not change.
    """
    steps, parts = problem.steps, 13
    if steps < ALL_CHANGE_POINTS:
        return tuple(range(steps + 1))
    inner = np.arange(1, parts)
    spaced = inner * steps // parts // 2 * 2 + inner % 2
    return tuple(sorted({0, 1, steps - 1, steps, int(np.argmax(problem.prior)), *spaced.tolist()}))
