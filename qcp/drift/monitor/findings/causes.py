"""How far the gate has drifted, and whether something else explains the shots as well.

A shot is a few bursts, each of which reads one bit, and its *key* is those bits as an integer. The
`Response` gives each burst's probability of reading 1 for each drift x. A *device* is one choice of
the nuisance parameters, such as more readout error than was stated.

The *stated cause* is the drift that the user described. It is compared with three others: more
noise, a worse readout, and bits that were read in reverse order. docs/theory/monitor.md ("What the
shots say") derives the posterior and the comparison.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.drift.detection.g_test import g_test_rejects
from qcp.drift.monitor.detectors.response import (
    Response,
    bit_counts,
    capped_counts,
    cell_widths,
    divergence,
    frequencies,
    key_bits,
    log_probabilities,
    with_contrast,
)

# The probability that an interval misses, or that a drift is ruled out though it is the true one.
MISS = 0.05
# A sign is reported once its posterior reaches this.
SIGN_POSTERIOR = 0.99
# Likelihood ratios: the stated cause is named if it beats each other one by the first, and is
# refuted if another beats it by the second.
_CLEARLY_BETTER, _REFUTED = 20, 1000
# No model of a burst's probability is expected to be better than this. Shots that are further off,
# at this level of significance, do not fit.
_MODEL_ERROR, MISFIT_LEVEL = 0.03, 1e-3
# The grids of the other causes, which run from a little better than before to no contrast at all.
# Noise is a further decay of the longest burst in e-foldings, with some further readout error.
_NOISE_DECAY = np.append(np.linspace(-0.6, 0, 13), np.geomspace(0.02, 60, 160))
_NOISE_MISREAD = np.linspace(0, 0.06, 7)
# A worse readout misreads a 0, and independently a 1, with one of these further probabilities.
_READOUT_MISREAD = np.append(np.linspace(-0.05, 0.2, 51), np.linspace(0.21, 0.5, 30))
# The stated cause is itself noise if noise explains all but this share of its relative entropy.
_SAME_CAUSE = 0.01
# The points over which the posterior of one tabulated drift is spread, for smoother quantiles.
_POINTS_A_CELL = 9
# The logarithm of a relative likelihood that adds nothing. Underflow is many times slower.
_NEGLIGIBLE = -300.0


@dataclass(frozen=True)
class DriftEstimate:
    """What some shots say about the drift x. All is None or False where there is no x to give.

    Attributes:
        drift: x, or `abs(x)` unless `sign_known`.
        drift_interval: A 95% interval for `drift`.
        sign_known: Whether the shots show the sign, with a posterior of 99%, and `cause` is
            "drift". Correct a gate only by a drift that has a sign.
        fits_model: Whether some x explains the shots. If none does, `drift` means little.
        cause: "drift" if the stated one explains the shots clearly best. Otherwise the best other
            explanation: "noise", "readout", "bit order", "glitch", or "unknown" if none fits.
        outside_range: "below" or "above" if the whole interval lies outside the stated range.

    Example:
        >>> import qcp
        >>> monitor = qcp.monitor("sx", "rx(pi/2+{x})", (0.2, 0.5), readout_error=0.02)
        >>> watch = monitor.start()
        >>> watch.update(monitor.simulate(600, change_point=0, drift=0.3, seed=1))
        >>> round(watch.offset.drift, 1), watch.offset.cause
        (0.3, 'drift')
    """

    drift: float | None = None
    drift_interval: tuple[float, float] | None = None
    sign_known: bool = False
    fits_model: bool = False
    cause: str | None = None
    outside_range: str | None = None

    def to_dict(self) -> dict[str, Any]:
        """The attributes as plain data.

        Returns:
            The object that `qcp monitor --json` prints.

        Example:
            >>> DriftEstimate(0.02, (0.01, 0.03)).to_dict()["drift_interval"]
            [0.01, 0.03]
        """
        return as_json_object(self)


def as_json_object(finding: object) -> dict[str, Any]:
    """The attributes of a dataclass, with its tuples as lists."""
    return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(finding).items()}


def least_drift(interval: tuple[float, float] | None) -> float:
    """The least |x| of an interval, which is 0 if it holds 0 or if there is none."""
    return 0.0 if interval is None else max(interval[0], -interval[1], 0.0)


def estimate_drift(response: Response, changed: Array, unchanged: Array | None) -> DriftEstimate:
    """The drift in the changed shots, against the unchanged ones or else against the stated gate.

    Args:
        response: The model.
        changed: Counts, indexed [change point, key], for some equally likely change points.
        unchanged: The counts of keys before the change, or None.
    """
    fit = _Fit(response, changed, unchanged)
    if response.drift_range is None:
        return DriftEstimate(fits_model=fit.fits)
    cause, fits = _cause(response, fit, changed, unchanged)
    signed = fit.has_sign and cause == "drift"
    drift, (low, high) = fit.drift(signed=signed)
    outside = None
    if max(-low, high) < response.drift_range[0]:
        outside = "below"
    elif least_drift((low, high)) > response.drift_range[1]:
        outside = "above"
    return DriftEstimate(drift, (low, high), signed, fits, cause, outside)


def fits_counts(models: Array, counts: Array) -> bool:
    """Whether counts of keys pass a G-test against any of some models [model, burst].

    Each probability of reading 1 is first moved towards the data by up to `_MODEL_ERROR`.
    """
    shots, bursts = counts.sum(), models.shape[-1]
    shares = bit_counts(counts)[:bursts] / shots
    nearest = np.clip(shares, models - _MODEL_ERROR, models + _MODEL_ERROR)
    log_ratio = shots * divergence(shares, nearest).sum(axis=-1).min()
    return not g_test_rejects(log_ratio, bursts, MISFIT_LEVEL)


def quantiles(values: Array, weights: Array, levels: Array | list[float]) -> Array:
    """The quantiles of a discrete distribution, each of which is one of its `values`."""
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


class _Fit:
    """The stated cause, fitted to shots. See `estimate_drift` for the arguments.

    The posterior of the drift is averaged over the change points. All else is for the middle one.

    Attributes:
        counts: The `bit_counts` of the changed shots, capped.
        log_best: Their log-likelihood at the best device and drift.
        log_mean: Their log-likelihood, averaged over devices and drifts.
        log_joint: `log_mean` plus the like for the unchanged shots.
        fits: Whether some drift on the best device passes the test of `fits_counts`.
    """

    def __init__(self, response: Response, changed: Array, unchanged: Array | None) -> None:
        # `logs` is indexed [device, drift, outcome], and `weights` are those of the devices.
        if unchanged is None:
            logs = response.log_probabilities_on_any_device
            weights, log_unchanged = np.full(len(logs), 1 / len(logs)), 0.0
        else:
            devices = response.fit_devices(unchanged)
            logs, weights = log_probabilities(devices.changed), devices.weights
            log_unchanged = response.log_marginal_likelihood(unchanged)
        # After a clear change nearly all rows are equal.
        distinct, which = np.unique(changed, axis=0, return_inverse=True)
        which = which.ravel()  # NumPy 2.0 gives it a second axis.
        middle, shares = which[len(changed) // 2], np.bincount(which) / len(changed)
        counts = bit_counts(np.array([capped_counts(row) for row in distinct]))

        # The log-likelihoods [change point, device, drift], and the greatest for each change point.
        table = np.tensordot(counts, logs, (1, 2))
        peaks = table.max(axis=(1, 2))
        best_device = table[middle].max(axis=1).argmax()
        # The likelihoods over their peak. This is done in place, as there are millions of them.
        table -= peaks[:, None, None]
        relative = np.exp(np.maximum(table, _NEGLIGIBLE, out=table), out=table)
        # Averaged over the devices, as [change point, drift], and then over the drifts too.
        by_drift = weights @ relative
        marginal = by_drift @ response.prior

        self._response, self._likelihood = response, (shares / marginal) @ by_drift
        # The likelihood by which a drift may be rejected. Where no unchanged shots pin the device
        # down, it has to be rejected on every device.
        self._profile = relative[middle].max(axis=0) if unchanged is None else self._likelihood
        self.counts, self.log_best = counts[middle], float(peaks[middle])
        self.log_mean = self.log_best + math.log(marginal[middle])
        self.log_joint = self.log_mean + log_unchanged
        log_ones, _ = np.split(logs[best_device], 2, axis=1)
        self.fits = fits_counts(np.exp(log_ones), distinct[middle])

    @property
    def has_sign(self) -> bool:
        """Whether nearly all of the posterior is on one side of 0."""
        negative = (self._likelihood * self._response.prior)[self._response.drifts < 0].sum()
        return bool(max(negative, 1 - negative) >= SIGN_POSTERIOR)

    def drift(self, *, signed: bool) -> tuple[float, tuple[float, float]]:
        """The posterior median of x, or of |x| unless `signed`, and its 95% interval."""
        response = self._response
        # Each tabulated drift stands for the values around it, indexed [drift, point].
        around = cell_widths(response.drifts)[:, None] * np.linspace(-0.5, 0.5, _POINTS_A_CELL)
        points, drifts = response.drifts[:, None] + around, response.drifts
        if not signed:
            points, drifts = np.abs(points), np.abs(drifts)
        posterior = (self._likelihood * response.prior).repeat(_POINTS_A_CELL)
        low, median, high = quantiles(points.ravel(), posterior, [MISS / 2, 0.5, 1 - MISS / 2])
        # Quantiles alone cut off 0 and the ends of the range, however well they fit. So the
        # interval also holds the drifts that a likelihood-ratio test does not reject.
        log_ratios = -np.log(self._profile / self._profile.max() + np.finfo(float).tiny)
        accepted = response.in_range & ~g_test_rejects(log_ratios, 1, MISS)
        # A small drift can absorb a small fault of the model, so 0 needs far more to be rejected.
        accepted |= (drifts == 0) & ~g_test_rejects(log_ratios, 1, MISFIT_LEVEL)
        ends = [low, high, *drifts[accepted]]
        return float(median), (float(min(ends)), float(max(ends)))


def _cause(
    response: Response, fit: _Fit, changed: Array, unchanged: Array | None
) -> tuple[str, bool]:
    """The `cause` of a `DriftEstimate`, and whether the stated one, which gave `fit`, fits."""
    bits = key_bits(len(response.lengths))
    # For each key, the key that has its bits in the opposite order.
    flip = bits[:, ::-1] @ 2 ** np.arange(bits.shape[1])
    flipped = _Fit(response, changed[:, flip], None if unchanged is None else unchanged[flip])
    if flipped.fits and flipped.log_joint - fit.log_joint > math.log(_REFUTED):
        return "bit order", False

    baseline = response.unchanged if unchanged is None else frequencies(unchanged)
    others = _other_causes(response, baseline)
    log_best = {name: (log_probabilities(others[name]) @ fit.counts).max() for name in others}
    other = max(log_best, key=log_best.__getitem__)
    is_refuted = log_best[other] - fit.log_best >= math.log(_REFUTED)
    if not fit.fits or is_refuted or not _unchanged_fit(response, unchanged):
        other_fits = fits_counts(others[other], changed[len(changed) // 2])
        return (other if other_fits else "unknown"), False
    if fit.log_mean - log_best[other] < math.log(_CLEARLY_BETTER):
        return other, True
    return ("bit order" if _order_is_in_doubt(fit, flipped) else "drift"), True


def _unchanged_fit(response: Response, unchanged: Array | None) -> bool:
    """Whether some device near the stated one gives the unchanged shots, if there are any."""
    if unchanged is None or not unchanged.any():
        return True
    return fits_counts(response.fit_devices(unchanged).unchanged, unchanged)


def _order_is_in_doubt(fit: _Fit, flipped: _Fit) -> bool:
    """Whether the bits in the opposite order fit nearly as well, and would give another drift.

    Equal bursts, for example, fit as well in either order, but give the same drift.
    """
    (_, (low, high)), (other_drift, _) = fit.drift(signed=True), flipped.drift(signed=True)
    is_close = fit.log_joint - flipped.log_joint < math.log(_CLEARLY_BETTER)
    return fit.has_sign and is_close and not low <= other_drift <= high


def _other_causes(response: Response, baseline: Array) -> dict[str, Array]:
    """For each other cause, the probabilities [model, burst] into which it can turn `baseline`."""
    grid = np.meshgrid(_READOUT_MISREAD, _READOUT_MISREAD)
    zero_to_one, one_to_zero = (axis.reshape(-1, 1) for axis in grid)
    causes = {"readout": baseline + zero_to_one * (1 - baseline) - one_to_zero * baseline}
    if not _is_noise(response):
        misread, decay = np.meshgrid(_NOISE_MISREAD, _NOISE_DECAY)
        causes["noise"] = with_contrast(baseline, response.contrast(misread.ravel(), decay.ravel()))
    return causes


def _is_noise(response: Response) -> bool:
    """Whether the stated cause is itself more noise, judged at the ends of its range."""
    noisier = with_contrast(response.unchanged, response.contrast(0.0, _NOISE_DECAY))
    ends = np.flatnonzero(response.in_range)[[0, -1]]
    # Indexed [end, decay]: the relative entropy of a shot from one that has only more noise.
    unexplained = divergence(response.probabilities[ends, None], noisier).sum(axis=-1)
    return bool(np.all(unexplained.min(axis=1) < _SAME_CAUSE * response.divergences[ends]))
