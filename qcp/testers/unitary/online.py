"""The online tester: the optimum for two unitaries on the probe and one flag qubit."""

from collections.abc import Sequence

from qcp.errors import InputError
from qcp.testers.unitary.flag_tester import FlagTester
from qcp.testers.unitary.plane import MAX_DEVICE_QUBITS

# The prediction keeps a density matrix of the device for each use, so every qubit past the third
# divides this limit by four.
MAX_ONLINE_STEPS = 1_000_000


class OnlineTester(FlagTester):
    """Reads the flag into bit n after use n + 1, and the memory into bit N at the end.

    The unambiguous tester answers with the first bit that reads 1, so its alarm sounds at the first
    changed use, and it needs no reset. The testers that may be wrong answer with the last one, and
    reset the flag. With several `reads`, each of these bits is that many neighbouring bits.
    """

    kind = "online"
    repeats_readings = True

    @classmethod
    def most_steps(cls, slot_qubits: int) -> int:
        """The most uses that it takes on a device of this many qubits.

        :meta private:
        """
        if slot_qubits > MAX_DEVICE_QUBITS:
            return 0
        return MAX_ONLINE_STEPS >> 2 * max(0, slot_qubits - 3)

    def _check_steps(self, steps: int, slot_qubits: int) -> None:
        if steps > (limit := self.most_steps(slot_qubits)):
            raise InputError(
                f"steps: the online tester takes at most {limit:,} on this device, not "
                f"{steps:,}; bounds still work"
            )

    def _flags(self, first: int, count: int) -> Sequence[int]:
        return [first] * count
