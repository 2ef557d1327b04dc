"""The deferred tester: the online tester for devices that measure only at the end."""

from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.testers.decoding import Decoding
from qcp.testers.online import flagged_blocks
from qcp.testers.plane import cheapest_plane
from qcp.testers.skeleton import Skeleton
from qcp.testers.tester import Tester

# One qubit a step: more than any device has.
MAX_STEPS = 2_000


class DeferredTester(Tester):
    """Raises a fresh flag qubit at each step and reads them all last. The gates are `online`'s."""

    kind = "deferred"

    def __init__(self, problem: Problem) -> None:
        if problem.steps > MAX_STEPS:
            raise InputError(
                f"steps: the deferred tester takes at most {MAX_STEPS:,}, not {problem.steps:,}; "
                "use the online tester"
            )
        plane = cheapest_plane(problem, self.kind)
        flags = range(plane.qubits, plane.qubits + problem.steps)
        measured = list(flagged_blocks(problem, plane, flags))
        blocks = [tuple(op for op in block if op.bit is None) for block in measured]
        blocks[-1] += tuple(op for block in measured for op in block if op.bit is not None)
        skeleton = Skeleton(flags.stop, problem.steps + 1, plane.qubits, tuple(blocks))
        super().__init__(problem, skeleton, Decoding(skeleton.bits))
