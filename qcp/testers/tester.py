"""What every kind of tester offers, computed from its circuit alone."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence, Sized
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from qiskit.circuit import QuantumCircuit

from qcp.channels.channel import Channel
from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.common.progress import activity
from qcp.decoding import Decoding
from qcp.errors import InputError
from qcp.gates.skeleton import Skeleton, entangling_gates
from qcp.gates.slots import slot_circuit, slot_kraus
from qcp.gates.template import Template
from qcp.gates.uses import Uses, distinct_uses
from qcp.problem.problem import Problem
from qcp.reading.convert import as_channel
from qcp.simulation.predict import Rates
from qcp.testers.circuit import TesterCircuit
from qcp.testers.instruments import Instruments
from qcp.testers.methods.loop import best_bounds
from qcp.testers.methods.method import Question, Tier
from qcp.testers.request import Request
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import Criterion, CriterionName, overall_success
from qcp.theory.exact.gram_program import Optimum
from qcp.theory.result import Bounds, DesignArguments

# 400 MB of floats.
MAX_CONFUSION_ENTRIES = 50_000_000
# The device and a memory that one block acts on together. Its entangling gates grow fourfold with
# each qubit, and are about 10,000 here.
MAX_REGISTER_QUBITS = 7


@dataclass(frozen=True)
class DeviceChoice:
    """What `design(device_wrong=...)` chose besides the tester. A run on that backend uses it.

    Attributes:
        qubits: The physical qubits, if the backend has any.
        confidence: The calibrated decoder's threshold, or None for the plain decoder.
    """

    qubits: tuple[int, ...] | None
    confidence: float | None


class Tester:
    """Circuits that name the change point, and the rule that reads their bits. See `design`.

    A tester is blind: its circuits differ only inside the N slots, which are on the first qubits.

    Attributes:
        kind: Its name, such as "online".
        problem: The problem that it was designed for.
        criterion: "unambiguous", "min-error" or "max-wrong".
        max_wrong: Under "max-wrong", the budget of wrong answers; otherwise None.
        within: The window: an answer at most this many uses from the change point is a success.

    Example:
        >>> import qcp
        >>> tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=3))
        >>> tester.kind, tester.qubits, round(tester.success, 6)
        ('online', 2, 0.5)
    """

    __test__ = False  # Keeps pytest from taking this for a test class.
    kind: ClassVar[str]
    # A kind states in these what it offers.
    criteria: ClassVar[tuple[CriterionName, ...]] = ("unambiguous",)
    repeats_readings: ClassVar[bool] = False
    takes_within: ClassVar[bool] = False
    takes_memory: ClassVar[bool] = False
    # The share by which it has to beat an earlier kind for `auto` to take its larger circuits.
    least_gain: ClassVar[float] = 0.0
    # Whether theory says that it attains the optimum, so that `auto` need look no further.
    optimal: bool = False
    # The solution of the exact program, if the tester was made from it.
    solved: Optimum | None = None
    # Only a tester from `with_choice` has one.
    choice: DeviceChoice | None = None

    def __init__(self, problem: Problem, request: Request, core: TesterCircuit) -> None:
        self.problem, self.request = problem, request
        self.theory = theory_of(problem)
        self.criterion: str = request.criterion.name
        self.max_wrong = request.criterion.max_wrong
        self.within = request.criterion.within
        self.core = core

    @property
    def skeleton(self) -> Skeleton:
        return self.core.skeleton

    @property
    def decoding(self) -> Decoding:
        return self.core.decoding

    def with_choice(self, choice: DeviceChoice) -> Self:
        """A tester with the same circuits that runs on its request's backend as `choice` says.

        :meta private:
        """
        chosen = copy(self)
        chosen.choice = choice
        return chosen

    @classmethod
    def takes(cls, criterion: Criterion) -> bool:
        """Whether this kind can be built for a criterion and its window.

        :meta private:
        """
        return criterion.name in cls.criteria and (cls.takes_within or not criterion.within)

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        """Whether `auto` should try this kind: it takes these channels, and builds in seconds."""
        return True

    @classmethod
    def attainable(cls, problem: Problem, request: Request) -> float:
        """The success of this kind. One that can tell it without building its gates overrides this.

        :meta private:
        """
        build: Callable[..., Tester] = cls
        return build(problem, request).success

    @cached_property
    def limits(self) -> Bounds:
        """The `Bounds` to set beside it: those that come in seconds, and its own success."""
        return best_bounds(Question(self.theory, self.request.criterion, built=self), Tier.SECONDS)

    @property
    def arguments(self) -> DesignArguments | None:
        """The keywords with which `design` builds a tester of the same success, if there are any.

        :meta private:
        """
        return {"kind": self.kind, **self.request.criterion.arguments, **self.request.sizes}

    @cached_property
    def designed_rates(self) -> Rates:
        """`rates` for the problem's own channels."""
        return self.rates()

    @property
    def success(self) -> float:
        """Its predicted success: the average over the prior, or for minimax the worst."""
        return overall_success(self.problem, self.designed_rates.success)

    def __repr__(self) -> str:
        return (
            f"<{self.kind} tester: {self.problem.steps} uses, {self.qubits} qubits, "
            f"{self.two_qubit_gates} two-qubit gates>"
        )

    @property
    def qubits(self) -> int:
        """The width of its circuits, the device's qubits included."""
        return self.skeleton.qubits

    @property
    def bits(self) -> int:
        """The width of the record of one shot."""
        return self.skeleton.bits

    @property
    def wire_names(self) -> list[str]:
        """What each qubit is for, as a figure labels it."""
        return self.core.wire_names

    @cached_property
    def two_qubit_gates(self) -> int:
        """The entangling gates in one circuit, outside the slots."""
        return sum(map(entangling_gates, self.skeleton.blocks))

    @cached_property
    def instruments(self) -> Instruments:
        """Its matrices: for n = 0..N, the quantum instrument that acts after use n.

        Each is a list of operations `(given, read, kraus)`. One applies if the earlier bits hold
        the values in `given`, and writes those in `read`. The Kraus operators act on a register
        that starts in `|0⟩`, and whose lowest qubits are the device's.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=3))
            >>> [(each.read, each.kraus.shape[1:]) for each in tester.instruments[1]]
            [({0: 0}, (4, 4)), ({0: 1}, (4, 4))]
        """
        return Instruments(self.skeleton)

    def circuit(
        self,
        change_point: int | None = None,
        *,
        uses: Uses | None = None,
    ) -> QuantumCircuit:
        """The circuit for one change point, or around your own N gates or circuits.

        Args:
            change_point: How many slots hold `before`. The rest hold `after`.
            uses: In its place, what to put in each slot. They are put in as they are, so they may
                be opaque or have parameters.

        Returns:
            A circuit in plain gates, with one classical register.

        Raises:
            InputError: Unless exactly one of the two is given, and it fits the slots.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=1))
            >>> tester.circuit(change_point=0).count_ops()["measure"]
            2
        """
        contents, order = distinct_uses(
            self.skeleton, (self.problem.before, self.problem.after), change_point, uses
        )
        parts = [slot_circuit(part) if isinstance(part, Channel) else part for part in contents]
        placed = [self.template.place(part) for part in parts]
        circuit = self.template.fill(placed[index] for index in order)
        circuit.global_phase = sum(n * parts[i].global_phase for i, n in Counter(order).items())
        return circuit

    def decode(self, key: str) -> int | None:
        """Read one shot.

        Args:
            key: Its bits as Qiskit writes them, with bit 0 on the right.

        Returns:
            The change point that it names, or None for inconclusive.

        Raises:
            InputError: If the key is not a string of as many bits as the tester records.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=1))
            >>> tester.decode("01"), tester.decode("00")
            (0, None)
        """
        return self.decoding.answer(self.decoding.record(key))

    @activity("Predicting the confusion matrix")
    def confusion(
        self,
        *,
        before: object = None,
        after: object = None,
        change_points: Sequence[int] | None = None,
    ) -> Array:
        """The exact probability of each answer, for each true change point.

        They come from the tester's own operations, not from a formula or from sampling.

        Args:
            before: The channel that the device really applies first, if not the problem's.
            after: Likewise for the channel after the change. Both may be noisy.
            change_points: The rows to compute, by default all.

        Returns:
            A row for each change point, with the columns 0..N and then inconclusive.

        Raises:
            InputError: If a channel has other dimensions, or the matrix is too large to hold.
            NumericalError: If a row does not add up to 1.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=1))
            >>> tester.confusion().round(6).tolist()
            [[0.5, 0.0, 0.5], [0.0, 0.5, 0.5]]
        """
        steps = self.problem.steps
        wanted = range(steps + 1) if change_points is None else change_points
        if not _is_list(wanted):
            raise InputError(f"change_points: expected a list such as [0, 1], got {shown(wanted)}")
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
        return self.core.confusion_rows(next(kraus), next(kraus), distinct.tolist())[order]

    @activity("Predicting the rates")
    def rates(self, *, before: object = None, after: object = None) -> Rates:
        """Exact success, wrong and inconclusive for each change point; see `confusion`.

        No N² matrix is formed, so this reaches long sequences.

        Args:
            before: The channel that the device really applies first, if not the problem's.
            after: Likewise for the channel after the change.

        Returns:
            Three arrays of N + 1 probabilities.

        Raises:
            InputError: If a channel has other dimensions than the problem's.
            NumericalError: If the three do not add up to 1.

        Example:
            >>> import qcp
            >>> tester = qcp.design(qcp.Problem("id", "rz(2*pi/3)", steps=1))
            >>> tester.rates(after="id").wrong.round(6).tolist()
            [0.5, 0.0]
        """
        unchanged, changed = map(slot_kraus, self.actual_channels(before, after))
        return self.core.rates(unchanged, changed, self.within)

    def actual_channels(self, before: object, after: object) -> tuple[Channel, Channel]:
        """The given channels, checked against the problem's, which stand in for None.

        :meta private:
        """
        designed = self.problem
        return (
            designed.before if before is None else as_channel(before, "before", designed.before),
            designed.after if after is None else as_channel(after, "after", designed.after),
        )

    @cached_property
    def template(self) -> Template:
        return Template.of(self.skeleton)


def _is_list(value: object) -> bool:
    """Whether it holds entries in one dimension. Text and mappings have a length, but are none."""
    if isinstance(value, str | bytes | bytearray | Mapping):
        return False
    return isinstance(value, Sized) and getattr(value, "ndim", 1) == 1
