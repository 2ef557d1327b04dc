import numpy as np
import pytest
from scipy.stats import power_divergence

from qcp.drift.detection.g_test import g_test_rejects


@pytest.mark.parametrize("counts", [[60, 40], [30, 45, 25], [250, 240, 270, 240]])
def test_it_rejects_at_the_p_value_that_scipy_gives(counts):
    _, p_value = power_divergence(counts, lambda_="log-likelihood")
    log_ratio = counts @ np.log(counts / np.mean(counts))
    assert g_test_rejects(log_ratio, len(counts) - 1, 1.001 * p_value)
    assert not g_test_rejects(log_ratio, len(counts) - 1, 0.999 * p_value)
