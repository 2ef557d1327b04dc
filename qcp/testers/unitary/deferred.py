"""The deferred tester: the online tester for devices that measure only at the end."""

import math
from collections.abc import Iterable, Sequence

from qcp.errors import InputError
from qcp.gates.skeleton import Block
from qcp.testers.unitary.flag_tester import FlagTester

# One qubit a use: more than any device has.
MAX_DEFERRED_STEPS = 2_000


class DeferredTester(FlagTester):
    """Raises a fresh flag qubit at each use and reads them all last. The gates are `online`'s."""

    kind = "deferred"
    # Its success is that of `online`, so `auto` builds it only if that does not fit.
    least_gain = math.inf

    def _check_steps(self, steps: int, slot_qubits: int) -> None:
        if steps > MAX_DEFERRED_STEPS:
            raise InputError(
                f"steps: the deferred tester takes at most {MAX_DEFERRED_STEPS:,}, not "
                f"{steps:,}; use the online tester"
            )

    def _flags(self, first: int, count: int) -> Sequence[int]:
        return range(first, first + count)

    def _scheduled(self, blocks: Iterable[Block]) -> tuple[Block, ...]:
        """The same gates, with every measurement moved to the end."""
        measured = list(blocks)
        gates = [tuple(op for op in block if op.bit is None) for block in measured]
        gates[-1] += tuple(op for block in measured for op in block if op.bit is not None)
        return tuple(gates)
