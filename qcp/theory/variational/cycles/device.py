"""A noisy device, as far as training needs to know it."""

from dataclasses import dataclass

from qcp.common.arrays import Array


@dataclass(frozen=True, eq=False)
class DeviceModel:
    """The noise on a tester's qubits, which are numbered from the device under test upwards.

    It is a model for training only, in which each qubit errs by itself. No reported figure comes
    from it.

    Attributes:
        before, after: The Kraus operators of the two channels as they are played, on all levels
            of the slot.
        couplers: For each ascending pair that has a CZ, the probability with which that and the
            gates beside it depolarise each of the two.
        misreads: Array (qubit, true value): the probability to read the other value.
        idling: For each qubit above the slot, the Kraus operators of its wait during one use.
        waiting: For each qubit, those of its wait while others are read and reset.
        wrong: Under a budget, the wrong answers that are allowed with this noise.
    """

    before: Array
    after: Array
    couplers: dict[tuple[int, int], float]
    misreads: Array
    idling: dict[int, Array]
    waiting: dict[int, Array]
    wrong: float = 1.0

    @property
    def qubits(self) -> int:
        return len(self.misreads)
