"""A compiled tester's answers under its device's noise, waits and feed-forward.

The methods are tried from the exact to the rough, and a prediction says which one gave it. They are
described in docs/reference/devices.md. A *record* is all the bits of one shot, as an integer.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.devices.noisy_ops import NoisyOps
from qcp.experiment.calibrate import record_model
from qcp.experiment.compile import CompiledTester
from qcp.simulation.noisy import NoisyCircuit, matrix_work, most_live
from qcp.simulation.predict import Rates, checked_rows, rates
from qcp.simulation.record_model import RecordModel, likeliest, posteriors
from qcp.simulation.segments import model_of
from qcp.simulation.stages import TooManyCasesError, noisy_stages
from qcp.simulation.transfer import MAX_TRANSFER_QUBITS, TooWideError, survival
from qcp.testers.local_circuits.with_errors import LikelihoodCircuit

EXACT = "exact"
SWAPS = "estimate: the two qubits of a swap err independently"
ROUGH = "estimate: any error makes the record random"
# Updates of an entry that a prediction may take: a second or two.
MAX_WORK = 5e8
# The largest table [record, change point] that is held. If all records would not fit, some are
# drawn: as many as fit, but within the two limits below.
_MOST_PROBABILITIES = 1 << 22
_FEWEST_DRAWN, _MOST_DRAWN = 2_000, 30_000


@dataclass(frozen=True, eq=False)
class DevicePrediction:
    """The probabilities of the right answer, a wrong one and none, on a device.

    Attributes:
        rows: These three for each of the change points 0..N.
        weights: The share of each change point in an average.
        method: `EXACT`, or which kind of estimate it is.
        is_drawn: Whether it comes from random records. Only the rows with weight are then of use.
    """

    rows: Array
    weights: Array
    method: str
    is_drawn: bool = False


class _Records(NamedTuple):
    """All records or a sample of them.

    Attributes:
        probabilities: [record, change point] For a sample they are scaled to add up to 1.
        weights: The share of each change point in an average.
        drawn_logs: [record, change point] For a sample, the logarithms of the true probabilities.
    """

    records: list[int]
    probabilities: Array
    weights: Array
    method: str
    drawn_logs: Array | None = None

    @property
    def log_likelihoods(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(self.probabilities) if self.drawn_logs is None else self.drawn_logs


@activity("Predicting on the device")
def predict_on_device(
    compiled: CompiledTester, points: Sequence[int], confidence: float | None
) -> DevicePrediction | None:
    """The prediction on a device, or None if it has no known noise.

    Args:
        compiled: The tester on its device.
        points: The change points whose rows have to be good, should records have to be drawn.
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
    """
    if compiled.noise is None:
        return None
    chosen = np.isin(range(compiled.skeleton.steps + 1), points)
    found = Predictor(compiled, chosen / chosen.sum()).predict(confidence)
    if (limit := compiled.tester.request.device_wrong) is not None:
        # A device of the same name may have another calibration by now, so always look.
        _, wrong, _ = average_on_device(compiled, found, confidence)
        if wrong > limit:
            note(
                f"device_wrong: the tester was chosen for at most {limit:g}; with this backend, "
                f"these qubits, waits and decoder it will be wrong in {wrong:.3g}"
            )
    return found


@activity("Predicting on the device")
def average_on_device(
    compiled: CompiledTester, found: DevicePrediction, confidence: float | None
) -> Array:
    """The probabilities of success, a wrong answer and none, averaged over the prior."""
    prior = compiled.tester.problem.prior
    if not found.is_drawn:
        return prior @ found.rows
    # Those records were drawn for some change points, and say too little about the others.
    by_prior = Predictor(compiled, prior).predict(confidence)
    return by_prior.weights @ by_prior.rows


class Predictor:
    """Predicts for one compiled tester, with any decoder.

    Args:
        compiled: A tester on a device that has a noise model.
        weights: The change points' shares. Where records are drawn, they are drawn by these.
    """

    def __init__(self, compiled: CompiledTester, weights: Array) -> None:
        self.compiled, self._tester, self._weights = compiled, compiled.tester, weights

    def predict(self, confidence: float | None) -> DevicePrediction:
        """For the plain decoder, or for the calibrated one at this confidence."""
        if confidence is None:
            return self._plain
        table, guesses, posterior = self._guesses
        return self._tallied(
            table, np.where((posterior >= confidence) & (posterior > 0), guesses, -1)
        )

    def require_quick_model(self) -> None:
        """Refuse the calibrated decoder if predicting it would take more than seconds."""
        if (live := most_live(self._circuit.variants)) > MAX_TRANSFER_QUBITS:
            raise TooWideError(f"it would follow {live} qubits at a time, too many to predict")

    def by_confidence(self, confidences: Array) -> tuple[Array, Array]:
        """The calibrated decoder's success and wrong answers, at each confidence.

        If records were drawn, the wrong answers are raised by two standard errors.
        """
        table, guesses, posterior = self._guesses
        # `hits` is [record, change point]. `right` and `missed` are each record's share of the
        # success and of the wrong answers, should the decoder answer it.
        hits = table.probabilities * self._near(guesses)
        right = hits @ table.weights
        missed = table.probabilities @ table.weights - right
        # As the confidence falls, the decoder answers the records in this order.
        order = np.argsort(-posterior)
        totals = np.array([right, missed, missed**2])[:, order].cumsum(axis=1)
        answered = np.searchsorted(-posterior[order], -confidences, side="right")
        success, wrong, variance = np.pad(totals, ((0, 0), (1, 0)))[:, answered]
        if self._tester.problem.minimax:
            success = np.pad(hits[order].cumsum(axis=0).min(axis=1), (1, 0))[answered]
        if table.method != EXACT:
            wrong = wrong + 2 * np.sqrt(variance)
        return success, wrong

    @cached_property
    def _circuit(self) -> NoisyCircuit:
        return self.compiled.noisy_circuit(self.compiled.actual, self.compiled.noise)

    @cached_property
    def _plain(self) -> DevicePrediction:
        """The plain decoder's prediction, by the first method whose work is within reach."""
        with suppress(TooWideError):
            circuit = self._circuit
            by_matrices, by_states = matrix_work(circuit.variants), circuit.forward_work()
            core = self._tester.core
            if isinstance(core, LikelihoodCircuit) and by_matrices < np.inf:
                before, after = circuit.reading_probabilities()
                found = core.rates_of_readings(before, after, self._tester.within)
                return self._of_rates(found, EXACT)
            if by_states < min(by_matrices, MAX_WORK):
                return self._decoded(
                    _Records(*circuit.record_probabilities(), self._weights, EXACT)
                )
            if by_matrices < MAX_WORK:
                return self._by_stages(circuit, EXACT)
            simpler = circuit.without_correlated_swaps()
            if matrix_work(simpler.variants) < MAX_WORK:
                return self._by_stages(simpler, SWAPS)
        return self._rough()

    def _by_stages(self, circuit: NoisyCircuit, method: str) -> DevicePrediction:
        """Follow the state together with the decoding's, or else list or draw the records."""
        tester = self._tester
        try:
            found = rates(
                noisy_stages(circuit.variants, tester.decoding), None, None, tester.within
            )
        except TooManyCasesError:
            return self._decoded(self._records(model_of(circuit, tester.problem.prior), method))
        return self._of_rates(found, method)

    def _of_rates(self, found: Rates, method: str) -> DevicePrediction:
        rows = np.column_stack([found.success, found.wrong, found.inconclusive])
        return DevicePrediction(rows, self._weights, method)

    def _rough(self) -> DevicePrediction:
        """The ideal rates for the shots that no error hits, and a random record for the rest."""
        compiled, decoding = self.compiled, self._tester.decoding
        translator = NoisyOps(compiled.template.empty, compiled.noise)
        ops = Counter(op for block in compiled.template.blocks for op in translator.of(block))
        intact = np.prod([survival(op) ** count for op, count in ops.items()])
        ideal = self._tester.rates(before=compiled.actual[0], after=compiled.actual[1])
        random, count = np.random.default_rng(0), _FEWEST_DRAWN
        drawn = (int.from_bytes(random.bytes(decoding.bits // 8 + 1)) for _ in range(count))
        records = [record % (1 << decoding.bits) for record in drawn]
        probabilities = np.broadcast_to(1 / count, (count, len(self._weights)))
        scrambled = self._decoded(_Records(records, probabilities, self._weights, ROUGH)).rows
        rows = self._of_rates(ideal, ROUGH).rows
        return DevicePrediction(intact * rows + (1 - intact) * scrambled, self._weights, ROUGH)

    @cached_property
    def _guesses(self) -> tuple[_Records, Array, Array]:
        """The real circuit's records, and for each the decoder's answer and its posterior."""
        compiled, prior, within = self.compiled, self._tester.problem.prior, self._tester.within
        believed = record_model(compiled)
        if compiled.actual != compiled.designed or compiled.noise is not compiled.stated_noise:
            table = self._records(model_of(self._circuit, prior), EXACT)
            return table, *believed.best_guesses(table.records, within)
        table = self._records(believed, EXACT)
        return table, *likeliest(posteriors(table.log_likelihoods, prior), within)

    def _records(self, model: RecordModel, method: str) -> _Records:
        """All of a model's records if they are few, and else a random sample of them."""
        points = len(self._weights)
        if points << self._tester.decoding.bits <= _MOST_PROBABILITIES:
            return _Records(*model.every_record(), self._weights, method)
        count = int(np.clip(_MOST_PROBABILITIES // points, _FEWEST_DRAWN, _MOST_DRAWN))
        quantiles = np.searchsorted(self._weights.cumsum(), (np.arange(count) + 0.5) / count)
        records = model.sample_records(quantiles, np.random.default_rng(0))
        # A record counts for every change point by its posterior, which lessens the scatter.
        logs = model.log_likelihoods(records)
        joint = posteriors(logs, self._weights) / count
        weights = joint.sum(axis=0)
        probabilities = np.divide(
            joint, weights, out=np.full_like(joint, 1 / count), where=weights > 0
        )
        return _Records(
            records, probabilities, weights, f"estimate: from {count:,} drawn records", logs
        )

    def _decoded(self, table: _Records) -> DevicePrediction:
        answers = map(self._tester.decoding.answer, table.records)
        return self._tallied(table, np.array([-1 if each is None else each for each in answers]))

    def _tallied(self, table: _Records, answers: Array) -> DevicePrediction:
        """The prediction if each record gets its answer, of which −1 is none."""
        success = (table.probabilities * self._near(answers)).sum(axis=0)
        answered, silent = (answers >= 0) @ table.probabilities, (answers < 0) @ table.probabilities
        rows = checked_rows(np.column_stack([success, answered - success, silent]))
        return DevicePrediction(rows, table.weights, table.method, table.drawn_logs is not None)

    def _near(self, answers: Array) -> Array:
        """[record, change point] Whether the record's answer is right for that change point."""
        distances = abs(answers[:, None] - np.arange(len(self._weights)))
        return (distances <= self._tester.within) & (answers[:, None] >= 0)
