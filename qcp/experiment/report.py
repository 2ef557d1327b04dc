"""Counts set beside their prediction and the bound, with a verdict."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from rich.console import RenderableType

from qcp.experiment import render
from qcp.experiment.plan import Plan
from qcp.experiment.statistics import FAMILY_WISE_LEVEL
from qcp.experiment.tally import Tally
from qcp.problem.problem import Problem


class Report(Tally):
    """The result of `run` or `analyze`. It prints as a table, in a terminal or a notebook.

    If qcp chose the change points, the averages are over the whole prior: `predicted` is the true
    one, and `observed` an unbiased estimate of it. Otherwise they are over the change points that
    were run, weighted by the prior, and cannot be compared with `bounds`.

    Attributes:
        change_points: The change points that were run.
        counts: For each, how often the answers 0..N came, and then inconclusive.
        raw_counts: For each, the counts of the circuit's bit strings, with bit 0 on the right.
        bounds: The limits from theory.
        predicted: What the tester's operations give on an ideal device.
        predicted_device: What they give under the backend's noise. None if it states none, or if
            the counts are read by another decoder than the run began with.
        observed: What the counts gave.
        plain: What the plain decoder makes of the same counts.
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
        p_value: The family-wise p-value of the plain counts against the prediction.
        consistent: Whether the counts fit the prediction. None on a noisy backend, where they
            are not expected to.
        seed: The seed that repeats the run, if there is one.
        notes: Sentences on where the tester or the decoder is weak, and on what would help.

    Example:
        >>> import qcp
        >>> report = qcp.run(qcp.design(qcp.Problem("id", "z", steps=2)), shots=10, seed=1)
        >>> report.counts.tolist()
        [[10, 0, 0, 0], [0, 10, 0, 0], [0, 0, 10, 0]]
    """

    def __init__(
        self,
        plan: Plan,
        raw_counts: Sequence[Mapping[str, int]],
        *,
        seed: int | None = None,
        confidence: float | None = None,
        problem: Problem | None = None,
    ) -> None:
        self.problem = problem
        super().__init__(plan, raw_counts, seed, confidence)

    def at_confidence(self, confidence: float) -> "Report":
        """The same counts, read by the calibrated decoder with another threshold.

        Args:
            confidence: The posterior probability below which the decoder abstains.

        Returns:
            A new report. Nothing is run again.

        Raises:
            InputError: If the run did not ask for the calibrated decoder, and so kept no model.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=2))
            >>> report = qcp.run(tester, shots=100, seed=1, decoder="calibrated")
            >>> report.at_confidence(0).observed.inconclusive
            0.0
        """
        counts = list(self.raw_counts.values())
        return Report(
            self.plan, counts, seed=self.seed, confidence=confidence, problem=self.problem
        )

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints.

        Returns:
            Plain numbers, text and lists, under the keys that the manual of the commands lists.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "z", steps=3))
            >>> qcp.run(tester, shots=10).to_dict()["observed"]
            {'success': 1.0, 'wrong': 0.0, 'inconclusive': 0.0}
        """
        plan, request = self.plan, self.plan.request
        actual, on_device = self.predicted_actual, self.predicted_device
        return {
            "before": plan.before,
            "after": plan.after,
            "steps": plan.steps,
            "prior": plan.prior,
            "actual_before": plan.actual_before,
            "actual_after": plan.actual_after,
            "tester": plan.tester,
            "criterion": request.criterion.name,
            "max_wrong": request.criterion.max_wrong,
            "device_wrong": request.device_wrong,
            "within": plan.within,
            "memory": request.memory,
            "gates": request.gates,
            "qubits": plan.qubits,
            "two_qubit_gates": plan.two_qubit_gates,
            "total_two_qubit_gates": plan.total_two_qubit_gates,
            "play": plan.play,
            "backend": plan.backend,
            "layout": None if request.qubits is None else list(request.qubits),
            "noisy": plan.noisy,
            "echo": plan.waiting.echo,
            "frame": plan.waiting.frame,
            "detuning": plan.waiting.detuning,
            "seed": self.seed,
            "decoder": "plain" if self.confidence is None else "calibrated",
            "confidence": self.confidence,
            "change_points": list(self.change_points),
            "weights": self.weights.tolist(),
            "averaged_over": self.averaged_over,
            "counts": self.counts.tolist(),
            "bounds": asdict(self.bounds) | {"notes": list(self.bounds.notes)},
            "tester_success": plan.overall,
            "predicted": asdict(self.predicted),
            "predicted_actual": None if actual is None else asdict(actual),
            "predicted_device": None if on_device is None else asdict(on_device),
            "device_method": None if on_device is None else plan.device_method,
            "observed": asdict(self.observed),
            "standard_errors": asdict(self.standard_errors),
            "plain": asdict(self.plain),
            "p_value": self.p_value,
            "level": FAMILY_WISE_LEVEL,
            "consistent": self.consistent,
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        return render.as_text(self)

    def __rich__(self) -> RenderableType:
        return render.for_terminal(self)

    def _repr_html_(self) -> str:
        return render.as_html(self)
