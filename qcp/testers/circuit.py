"""A tester's circuit as one object: its gates, the rule that reads its bits, and its rates."""

from collections.abc import Sequence
from functools import cached_property

from qcp.common.arrays import Array
from qcp.decoding import Decoding
from qcp.gates.skeleton import Skeleton
from qcp.simulation.predict import Rates, confusion_rows, rates
from qcp.simulation.stages import Stage, stages


class TesterCircuit:
    """A skeleton and a decoding, and the exact probabilities of their answers.

    These come from sending density matrices through the skeleton. A subclass whose structure gives
    them faster overrides `rates` and `confusion_rows`, and is tested against this class.

    Args:
        skeleton: The gates.
        decoding: The rule.
        roles: What the first qubits above the device's are for, as a figure labels them. The
            others are ancillas.
    """

    __test__ = False  # Keeps pytest from taking this for a test class.

    def __init__(self, skeleton: Skeleton, decoding: Decoding, roles: Sequence[str] = ()) -> None:
        self.skeleton, self.decoding, self._roles = skeleton, decoding, roles

    @property
    def wire_names(self) -> list[str]:
        """What each qubit is for."""
        names = ["probe"] * self.skeleton.slot_qubits + list(self._roles)
        return names + ["ancilla"] * (self.skeleton.qubits - len(names))

    def rates(self, before: Array, after: Array, within: int) -> Rates:
        """The rates with these Kraus operators in the slots, for a window of ±`within` uses."""
        return rates(self._stages, before, after, within)

    def confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        """The rows of the confusion matrix for distinct change points, in rising order."""
        return confusion_rows(self._stages, before, after, change_points)

    @cached_property
    def _stages(self) -> list[Stage]:
        return stages(self.skeleton, self.decoding)
