"""What other libraries make of one bit's shots: each gives a statistic to threshold."""

from collections.abc import Callable
from itertools import pairwise
from math import log

import numpy as np
import pygsti
import ruptures
from changepoint_online import Bernoulli, Focus
from pygsti.extras.drift.signal import spectrum

from qcp.common.arrays import Array

# No threshold for 1% false alarms comes near this penalty, in units of a shot's variance.
LEAST_PENALTY = 11.0


def stability_analysis(bits: Array) -> float:
    """The greatest power in the spectrum, which pyGSTi's protocol holds against its threshold."""
    circuit, protocols = pygsti.circuits.Circuit("Gx"), pygsti.protocols
    data = pygsti.data.DataSet(outcome_labels=["0", "1"])
    data.add_raw_series_data(circuit, bits.astype(str).tolist(), np.arange(len(bits), dtype=float))
    data.done_adding_data()
    given = protocols.ProtocolData(protocols.StabilityAnalysisDesign([circuit]), data)
    return protocols.StabilityAnalysis(verbosity=0).run(given).stabilityanalyzer.maximum_power()


def greatest_power(bits: Array) -> float:
    """The same number from the function that the protocol calls, without its bookkeeping."""
    return spectrum(bits.astype(int))[2].max()


def focus(bits: Array) -> float:
    detector, greatest = Focus(Bernoulli()), 0.0
    for bit in bits.tolist():
        detector.update(bit)
        greatest = max(greatest, detector.statistic())
    return greatest


class BernoulliCost(ruptures.base.BaseCost):
    model, min_size = "bernoulli", 2

    def fit(self, signal: Array) -> "BernoulliCost":
        self.signal, self.running = signal, [0, *np.cumsum(signal).tolist()]
        return self

    def error(self, start: int, end: int) -> float:
        ones, shots = self.running[end] - self.running[start], end - start
        return -sum(count * log(count / shots) for count in (ones, shots - ones) if count)


def binary_segmentation(bits: Array) -> float:
    """The largest penalty at which ruptures' Binseg still finds a change."""
    return ruptures.Binseg(custom_cost=BernoulliCost()).fit(bits).single_bkp(0, len(bits))[1]


def pelt(bits: Array) -> float:
    """The same for its compiled PELT, whose squared error does not suit a rare bit."""
    if bits.mean() < 0.1:
        return np.nan
    signal = (bits - bits.mean()) / bits.std()
    search, penalty = ruptures.KernelCPD().fit(signal), LEAST_PENALTY
    while len(ends := search.predict(pen=penalty + 1e-6)) > 1:
        gain = sum(signal[a:b].sum() ** 2 / (b - a) for a, b in pairwise([0, *ends]))
        penalty = gain / (len(ends) - 1)
        if len(ends) == 2:
            break
    return penalty


RIVALS: dict[str, Callable[[Array], float]] = {
    "pyGSTi": greatest_power,
    "FOCuS": focus,
    "Binseg": binary_segmentation,
    "PELT": pelt,
}
