"""What a user asked of a tester."""

from dataclasses import dataclass, field

from qcp.theory.criteria import UNAMBIGUOUS, Criterion
from qcp.theory.solvers.backends import Solver


@dataclass(frozen=True)
class Request:
    """What a user may choose besides the problem and the kind, checked. See `design`."""

    criterion: Criterion = UNAMBIGUOUS
    reads: int = 1
    solver: Solver = field(default_factory=Solver)
    # The qubits that a variational tester keeps besides the device's. None lets qcp choose.
    memory: int | None = None
