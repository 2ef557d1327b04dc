"""What every kind of tester offers, computed from its skeleton alone."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
from qiskit.circuit import QuantumCircuit

from qcp.arrays import Array
from qcp.errors import InputError
from qcp.problem.channel import Channel
from qcp.problem.convert import as_channel
from qcp.problem.numbers import whole_number
from qcp.problem.problem import Problem
from qcp.testers.decoding import Decoding
from qcp.testers.evaluate import Rates, confusion_rows, flag_rates, split_rows
from qcp.testers.skeleton import Skeleton, entangling_gates
from qcp.testers.slots import slot_circuit, slot_kraus
from qcp.testers.stages import Stage, stages
from qcp.testers.template import Template
from qcp.testers.uses import Uses, slot_contents

# 400 MB of floats.
MAX_CONFUSION_ENTRIES = 50_000_000


class Tester:
    """Circuits that name the change point, and the rule that reads their bits. See `design`.

    A tester is blind: its circuits differ only inside the N slots, which are on the first qubits.

    Attributes:
        kind: "online", "deferred", "gram", "local" or "sdp".
        problem: The problem that it was designed for.
        criterion: "unambiguous" or "min-error".
    """

    __test__ = False  # Keeps pytest from taking this for a test class.
    kind: ClassVar[str]

    def __init__(
        self,
        problem: Problem,
        skeleton: Skeleton,
        decoding: Decoding,
        criterion: str = "unambiguous",
    ) -> None:
        self.problem = problem
        self.criterion = criterion
        self.skeleton = skeleton
        self.decoding = decoding

    def __repr__(self) -> str:
        return (
            f"<{self.kind} tester: {self.problem.steps} steps, {self.qubits} qubits, "
            f"{self.two_qubit_gates} two-qubit gates>"
        )

    @property
    def qubits(self) -> int:
        return self.skeleton.qubits

    @cached_property
    def two_qubit_gates(self) -> int:
        """The entangling gates in one circuit, outside the slots."""
        return sum(map(entangling_gates, self.skeleton.blocks))

    def circuit(
        self,
        change_point: int | None = None,
        *,
        uses: Uses | None = None,
    ) -> QuantumCircuit:
        """The circuit for one change point, or around your own N gates or circuits.

        `uses` are put in as they are, so they may be opaque or have parameters.
        """
        contents, order = slot_contents(self.problem, change_point, uses)
        parts = [slot_circuit(part) if isinstance(part, Channel) else part for part in contents]
        placed = [self.template.place(part) for part in parts]
        circuit = self.template.fill(placed[index] for index in order)
        circuit.global_phase = sum(n * parts[i].global_phase for i, n in Counter(order).items())
        return circuit

    def decode(self, key: str) -> int | None:
        """The change point that a counts key names, or None for inconclusive."""
        return self.decoding.answer(self.decoding.record(key))

    def confusion(
        self,
        *,
        before: object = None,
        after: object = None,
        change_points: Sequence[int] | None = None,
    ) -> Array:
        """Exact chances: a row for each true change point, and columns 0..N, then inconclusive.

        They come from the tester's own operations, not from a formula or from sampling.

        Args:
            before: The channel that the device really applies first, if not the problem's.
            after: Likewise for the channel after the change. Both may be noisy.
            change_points: The rows to compute, by default all.
        """
        steps = self.problem.steps
        wanted = range(steps + 1) if change_points is None else change_points
        if len(wanted) * (steps + 2) > MAX_CONFUSION_ENTRIES:
            raise InputError(
                f"confusion: {len(wanted):,} rows of {steps + 2:,} are too many to hold; "
                "use rates(), or ask for fewer change_points"
            )
        points = [whole_number(point, "change point", 0, steps) for point in wanted]
        if not points:
            raise InputError("change_points: expected at least one")
        distinct, order = np.unique(points, return_inverse=True)
        kraus = map(slot_kraus, self.actual_channels(before, after))
        return confusion_rows(self._stages, next(kraus), next(kraus), distinct.tolist())[order]

    def rates(self, *, before: object = None, after: object = None) -> Rates:
        """Exact success, wrong and inconclusive for each change point; see `confusion`.

        For `online`, `deferred` and `local`, time and memory are linear in N.
        """
        if self.decoding.table is None:
            return flag_rates(self._stages, *map(slot_kraus, self.actual_channels(before, after)))
        rows = self.confusion(before=before, after=after)
        return Rates(*split_rows(rows, range(len(rows))).T)

    def actual_channels(self, before: object, after: object) -> tuple[Channel, Channel]:
        """The given channels, checked against the problem's, which stand in for None."""
        designed = self.problem
        return (
            designed.before if before is None else as_channel(before, "before", designed.before),
            designed.after if after is None else as_channel(after, "after", designed.after),
        )

    @cached_property
    def template(self) -> Template:
        return Template.of(self.skeleton)

    @cached_property
    def _stages(self) -> list[Stage]:
        return stages(self.skeleton, self.decoding)
