"""The G-test, which is the likelihood-ratio test for counts."""

from scipy.special import chdtri

from qcp.common.arrays import Array


def g_test_rejects(log_ratio: float | Array, degrees: int, level: float) -> Array:
    """Whether a hypothesis is rejected, for each of some log-likelihood ratios against it.

    By Wilks' theorem, G = 2 `log_ratio` follows a χ² distribution if the hypothesis is true and the
    counts are large. So the test is approximate, and no guarantee on false alarms rests on it.

    Args:
        log_ratio: The log-likelihood of the best fit, less that of the hypothesis, in nats.
        degrees: How many more parameters the best fit has.
        level: The probability of rejecting a hypothesis that is true.

    Example:
        >>> import numpy as np
        >>> g_test_rejects(np.array([1.9, 2.0]), degrees=1, level=0.05).tolist()
        [False, True]
    """
    return 2 * log_ratio >= chdtri(degrees, level)
