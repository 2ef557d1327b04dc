"""How far the gate has drifted, and whether something else explains the shots as well.

docs/theory/monitor.md derives the posterior and the comparison of causes.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from qcp.common.arrays import Array
from qcp.drift.monitor.detectors.response import (
    Response,
    capped,
    divergence,
    faded,
    frequencies,
    key_bits,
    log_probabilities,
    tallies,
    widths,
)

# The chance that an interval misses, or that a drift is ruled out though it is the true one.
MISS = 0.05
# A sign is reported once its posterior reaches this.
SIGN_POSTERIOR = 0.99
# The likelihood ratios by which the stated cause has to lead, and by which another refutes it.
_CLEARLY_BETTER, _REFUTED = 20, 1000
# No model of a burst's chance is expected to be better than this. Shots that are further off, at
# this level of significance, do not fit.
_MISFIT, MISFIT_LEVEL = 0.03, 1e-3
# The other causes: further decay of the longest burst in e-foldings, and further misreadings.
_RIVAL_DECAY = np.append(np.linspace(-0.6, 0, 13), np.geomspace(0.02, 60, 160))
_RIVAL_MISREAD = np.append(np.linspace(-0.05, 0.2, 51), np.linspace(0.21, 0.5, 30))
# The stated cause is itself noise if more noise explains all but this share of its evidence.
_SAME_CAUSE = 0.01
# Points over which the weight of one tabulated drift is spread.
_SPREAD = 9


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
        return plain(self)


def plain(finding: object) -> dict[str, Any]:
    return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(finding).items()}


def least_drift(interval: tuple[float, float] | None) -> float:
    """The least |x| of an interval."""
    return 0.0 if interval is None else max(interval[0], -interval[1], 0.0)


def estimated(response: Response, changed: Array, unchanged: Array | None) -> DriftEstimate:
    """The drift in the changed shots, against the unchanged ones or else against the stated gate.

    Args:
        response: The model.
        changed: Counts of keys, with a row for each of some equally likely change points.
        unchanged: Counts of keys.
    """
    fit = _Fit(response, changed, unchanged)
    if response.drift is None:
        return DriftEstimate(fits_model=fit.explains)
    cause, fits = _cause(response, fit, changed, unchanged)
    signed = fit.has_sign and cause == "drift"
    drift, (low, high) = fit.drift(signed=signed)
    below, above = max(-low, high) < response.drift[0], least_drift((low, high)) > response.drift[1]
    outside = "below" if below else "above" if above else None
    return DriftEstimate(drift, (low, high), signed, fits, cause, outside)


def explains(chances: Array, counts: Array) -> bool:
    """Whether some row of chances, each moved by up to `_MISFIT`, passes a G-test."""
    shots, bursts = counts.sum(), chances.shape[-1]
    shares = tallies(counts)[:bursts] / shots
    nearest = np.clip(shares, chances - _MISFIT, chances + _MISFIT)
    deviance = 2 * shots * divergence(shares, nearest).sum(axis=-1).min()
    return bool(deviance < chdtri(bursts, MISFIT_LEVEL))


def quantiles(values: Array, weights: Array, levels: Array | list[float]) -> Array:
    return np.quantile(values, levels, weights=weights, method="inverted_cdf")


class _Fit:
    """The stated cause, fitted to shots. See `estimated` for the arguments.

    Attributes:
        seen: The tallies of the changed shots that count, for the middle change point.
        mean, best: Their log-likelihood, averaged over devices and drifts, and at its greatest.
        joint: `mean` with the log-likelihood of the unchanged shots.
    """

    def __init__(self, response: Response, changed: Array, unchanged: Array | None) -> None:
        if unchanged is None:
            logs = response.on_any_device
            weights, earlier = np.full(len(logs), 1 / len(logs)), 0.0
        else:
            weights, _, after = response.fitted(unchanged)
            logs, earlier = log_probabilities(after), response.log_evidence(unchanged)
        middle, seen = len(changed) // 2, tallies(np.array([capped(row) for row in changed]))
        scores = logs @ seen.T
        peaks = scores.max(axis=(0, 1))
        likeliest = logs[scores[..., middle].max(axis=1).argmax()]
        # In place, as this table has millions of entries.
        relative = np.exp(np.subtract(scores, peaks, out=scores), out=scores)
        each = np.tensordot(weights, relative, 1)
        means = response.prior @ each

        self._response, self._likelihood = response, (each / means).mean(axis=1)
        # Where no shots pin the device down, a drift is rejected only if it is on every device.
        self._tested = relative[..., middle].max(axis=0) if unchanged is None else self._likelihood
        self.seen, self.best = seen[middle], float(peaks[middle])
        self.mean = self.best + math.log(means[middle])
        self.joint = self.mean + earlier
        self.explains = explains(np.exp(np.split(likeliest, 2, axis=1)[0]), changed[middle])

    @property
    def has_sign(self) -> bool:
        negative = (self._likelihood * self._response.prior)[self._response.sizes < 0].sum()
        return bool(max(negative, 1 - negative) >= SIGN_POSTERIOR)

    def drift(self, *, signed: bool) -> tuple[float, tuple[float, float]]:
        """The posterior median of x or of |x|, and its interval."""
        response = self._response
        # Each tabulated drift stands for the values around it.
        around = widths(response.sizes)[:, None] * np.linspace(-0.5, 0.5, _SPREAD)
        spread, sizes = response.sizes[:, None] + around, response.sizes
        if not signed:
            spread, sizes = np.abs(spread), np.abs(sizes)
        posterior = (self._likelihood * response.prior).repeat(_SPREAD)
        low, middle, high = quantiles(spread.ravel(), posterior, [MISS / 2, 0.5, 1 - MISS / 2])
        # Quantiles alone cut off 0 and the ends of the range, however well they fit. So the
        # interval also holds those that a likelihood-ratio test does not reject.
        deviance = -2 * np.log(self._tested / self._tested.max() + np.finfo(float).tiny)
        fitting = response.in_range & (deviance <= chdtri(1, MISS))
        # A small drift can absorb a small fault of the model, so 0 needs far more to be rejected.
        fitting |= (sizes == 0) & (deviance <= chdtri(1, MISFIT_LEVEL))
        ends = [low, high, *sizes[fitting]]
        return float(middle), (float(min(ends)), float(max(ends)))


def _cause(
    response: Response, fit: _Fit, changed: Array, unchanged: Array | None
) -> tuple[str, bool]:
    """The cause, and whether the stated one fits."""
    bits = key_bits(len(response.lengths))
    reverse = bits[:, ::-1] @ (1 << np.arange(bits.shape[1]))
    other = _Fit(response, changed[:, reverse], None if unchanged is None else unchanged[reverse])
    if other.explains and other.joint - fit.joint > math.log(_REFUTED):
        return "bit order", False

    baseline = response.unchanged if unchanged is None else frequencies(unchanged)
    rivals = _rivals(response, baseline)
    scores = {
        name: float((log_probabilities(rival) @ fit.seen).max()) for name, rival in rivals.items()
    }
    name = max(scores, key=scores.__getitem__)
    fits = fit.explains and scores[name] - fit.best < math.log(_REFUTED)
    if unchanged is not None and unchanged.any():
        fits = fits and explains(response.fitted(unchanged)[1], unchanged)
    if not fits:
        return name if explains(rivals[name], changed[len(changed) // 2]) else "unknown", False
    if fit.mean - scores[name] < math.log(_CLEARLY_BETTER):
        return name, True

    # The other order is no rival where it gives the same drift, as it does for equal bursts.
    low, high = fit.drift(signed=True)[1]
    differs = not low <= other.drift(signed=True)[0] <= high
    doubt = differs and fit.has_sign and fit.joint - other.joint < math.log(_CLEARLY_BETTER)
    return "bit order" if doubt else "drift", True


def _rivals(response: Response, baseline: Array) -> dict[str, Array]:
    """For each other cause the chances that it can give, indexed [candidate, burst]."""
    up, down = (axis.reshape(-1, 1) for axis in np.meshgrid(_RIVAL_MISREAD, _RIVAL_MISREAD))
    rivals = {"readout": baseline + up * (1 - baseline) - down * baseline}
    if not _is_noise(response):
        # Noise may come with some more readout error.
        misread, decay = np.meshgrid(np.linspace(0, 0.06, 7), _RIVAL_DECAY)
        rivals["noise"] = faded(baseline, response.contrast(misread.ravel(), decay.ravel()))
    return rivals


def _is_noise(response: Response) -> bool:
    """Whether the stated cause is itself more noise, judged at the ends of its range."""
    noisier = faded(response.unchanged, response.contrast(0.0, _RIVAL_DECAY))
    ends = np.flatnonzero(response.in_range)[[0, -1]]
    left = divergence(response.chances[ends, None], noisier).sum(axis=-1).min(axis=-1)
    return bool(np.all(left < _SAME_CAUSE * response.evidence[ends]))
