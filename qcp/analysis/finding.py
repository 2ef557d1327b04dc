"""The result of `locate`, and its words."""

from dataclasses import dataclass, field
from typing import Any

from qcp.common.text import counted, number, printable
from qcp.experiment.report import Report

_LISTED_ANSWERS = 10


@dataclass(frozen=True, repr=False)
class Finding:
    """What the shots of a template say. It prints as a few lines.

    Attributes:
        change_point: The change point that the counts single out, or None if it is undetermined.
            For a tester with `within`, it lies in `window`, and at most w from both its ends.
        window: The first and the last change point that the counts leave open, or None.
        reason: Why it is undetermined, or None if it is not.
        answers: How often each change point was named, the most frequent first.
        inconclusive: How many shots named none.
        predicted_success: The share of shots in which an ideal device with that change point
            gives that answer.
        consistent: Whether the counts fit one change point on an ideal device. None if the
            device is noisy, or if the order of their bits or their likelihood is in doubt.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = qcp.export(tester, folder, template=True)
        ...     found = qcp.locate(folder, {"0010": 70, "0000": 30})
        >>> found.change_point, found.answers, found.inconclusive
        (1, {1: 70}, 30)
    """

    change_point: int | None
    window: tuple[int, int] | None
    reason: str | None
    answers: dict[int, int]
    inconclusive: int
    predicted_success: float | None
    consistent: bool | None
    _report: Report = field(compare=False)
    _how: str = field(compare=False)
    _caveat: str = field(default="", compare=False)

    @property
    def shots(self) -> int:
        """The number of shots."""
        return sum(self.answers.values()) + self.inconclusive

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints.

        Returns:
            The attributes, and the problem and the tester as a report's dictionary has them.
            `caveat` says if the answer rests on the usual side of bit 0, which nothing confirmed.

        Example:
            >>> import qcp, tempfile
            >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
            >>> with tempfile.TemporaryDirectory() as folder:
            ...     _ = qcp.export(tester, folder, template=True)
            ...     found = qcp.locate(folder, {"0010": 70, "0000": 30})
            >>> found.to_dict()["answers"]
            {'1': 70}
        """
        about = self._report.to_dict()
        shared = ("before", "after", "steps", "tester", "qubits", "two_qubit_gates", "bounds")
        return {
            key: about[key] for key in (*shared, "within", "noisy", "decoder", "confidence")
        } | {
            "change_point": self.change_point,
            "window": self.window and list(self.window),
            "reason": self.reason,
            "caveat": self._caveat or None,
            "answers": {str(point): count for point, count in self.answers.items()},
            "inconclusive": self.inconclusive,
            "shots": self.shots,
            "predicted_success": self.predicted_success,
            "consistent": self.consistent,
        }

    def __repr__(self) -> str:
        plan = self._report.plan
        rows = [(self._name(point), count) for point, count in self.answers.items()]
        if len(rows) > _LISTED_ANSWERS:
            rest = rows[_LISTED_ANSWERS - 1 :]
            rows[_LISTED_ANSWERS - 1 :] = [(f"{len(rest):,} others", sum(n for _, n in rest))]
        rows.append(("inconclusive", self.inconclusive))
        lines = [
            printable(f"{plan.before} → {plan.after}, {counted(plan.steps, 'use')}"),
            f"{printable(plan.tester)} tester around your own device: "
            f"{counted(self.shots, 'shot')}, read {self._how}",
            f"{'answer':>14} {'shots':>12} {'share':>8}",
            *(f"{name:>14} {n:>12,} {n / self.shots:>8.4f}" for name, n in rows),
            self._conclusion(),
            *filter(None, [self._caveat]),
            {
                None: "Noisy device, so no verdict." if plan.noisy else "No verdict.",
                True: "Verdict: consistent with one change point on an ideal device.",
                False: "Verdict: NOT consistent with one change point on an ideal device.",
            }[self.consistent],
        ]
        return "\n".join(lines)

    def _name(self, point: int) -> str:
        return f"{point} (none)" if point == self._report.plan.steps else str(point)

    def _conclusion(self) -> str:
        if self.change_point is None or self.window is None or self.predicted_success is None:
            return f"Change point: undetermined, as {self.reason}."
        if self._report.plan.within:
            first, last = self.window
            where = self._name(last) if first == last else f"from {first} to {self._name(last)}"
            return (
                f"Change point: {where}. At {self.change_point}, an ideal device answers within "
                f"±{self._report.plan.within} in a share {number(self.predicted_success, 4)} of "
                "its shots."
            )
        meaning = f"use {self.change_point + 1} is the first that changed"
        if self.change_point == self._report.plan.steps:
            meaning = "no use changed"
        return (
            f"Change point: {self.change_point}, so {meaning}. An ideal device gives that answer "
            f"in a share {number(self.predicted_success, 4)} of its shots."
        )
