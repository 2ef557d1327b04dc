"""The shapes that the search tries, laid out for a device and its couplers."""

from dataclasses import replace
from typing import NamedTuple

from qcp.theory.variational.cycles.shape import Shape


class Pattern(NamedTuple):
    """A shape for any device, and the number of its random starts.

    The letter d is a qubit of the device, m the one coupled to it, and f a fresh third one. A CZ is
    written as the higher of its two qubits, and joins that to a lower one. Any other qubit of the
    device is read too.

    Attributes:
        preparing, analysing: The CZ gates. The qubit m is a memory if it is prepared or kept.
        read: The qubits that are read.
        delay: A total stands for the change point this many uses earlier.
    """

    preparing: str
    analysing: str
    read: str
    starts: int
    delay: int = 0


PATTERNS = (
    # Those that keep nothing measure each block alone: the bare device, with a third and a fourth
    # outcome, with two qubits of the device entangled, and entangled with a reference.
    Pattern("", "", "d", starts=2),
    Pattern("", "m", "dm", starts=2),
    Pattern("d", "d", "d", starts=3),
    Pattern("m", "m", "dm", starts=4),
    Pattern("m", "mm", "dm", starts=3),
    # A flag measures the probe weakly, and the probe goes on.
    Pattern("", "mm", "m", starts=8),
    # The memory goes on.
    Pattern("mm", "mm", "d", starts=4),
    Pattern("mm", "mm", "d", starts=3, delay=1),
    Pattern("mm", "mfmf", "df", starts=8),
    Pattern("mm", "mfmf", "df", starts=6, delay=1),
)
# It keeps the probe and the memory, and reads two fresh qubits. All four lie on a line. Random
# starts find nothing with it.
WIDE = Shape(1, 1, 2, (), ((0, 1), (0, 2), (1, 3)) * 4, read=(2, 3))


def laid_out(pattern: Pattern, bare: Shape) -> Shape | None:
    """The pattern beside the slot of `bare` and on its device's couplers, if it can be had."""
    slot = bare.slot
    line = [(qubit, qubit + 1) for qubit in range(slot + 1)]
    couplers = line if bare.device is None else sorted(bare.device.couplers)
    # For each qubit, the pair that joins it to the nearest lower one.
    joining = {high: (low, high) for low, high in couplers}
    numbers = {"d": slot - 1, "m": slot, "f": slot + 1}
    joined = {numbers[letter] for letter in pattern.preparing + pattern.analysing}
    keeps_memory = slot in joined and "m" not in pattern.read
    if not joined <= joining.keys() or not (bare.is_fed or keeps_memory):
        return None
    preparing, analysing = (
        tuple(joining[numbers[letter]] for letter in gates)
        for gates in (pattern.preparing, pattern.analysing)
    )
    read = {*range(slot), *(numbers[letter] for letter in pattern.read)}
    if "d" not in pattern.read:
        read.remove(joining[slot][0])
    memory = int(keeps_memory or "m" in pattern.preparing)
    return replace(
        bare,
        memory=memory,
        fresh=len(joined - {slot - 1}) - memory,
        # A source takes no input, so there is no probe to prepare.
        preparing=preparing if bare.is_fed else (),
        analysing=analysing,
        read=tuple(sorted(read)),
    )
