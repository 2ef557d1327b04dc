"""The entry point for testers, which knows about backends."""

from collections.abc import Mapping
from typing import Any

from qcp.problem.messages import require
from qcp.problem.problem import Problem
from qcp.testers.kinds import Settings, build
from qcp.testers.needs import UNLIMITED
from qcp.testers.tester import Tester


def design(
    problem: Problem,
    kind: str = "auto",
    *,
    criterion: str = "unambiguous",
    backend: object = None,
    reads: int = 1,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Tester:
    """Build a tester for `problem`.

    Args:
        problem: The channels, the number of steps and the prior.
        kind: "online", "deferred" or "gram" for two unitaries; "local" or "sdp" for any channels;
            or "auto" for the best that builds in seconds, which the tester's `kind` then names.
        criterion: "unambiguous", or "min-error" for an sdp tester that always answers.
        backend: Anything that `run` takes. The tester has to fit it.
        reads: For online, how often each flag is read. Two readings catch most readout errors.
        solver: For sdp, the name of another CVXPY solver than Clarabel.
        solver_options: For sdp, options for the solver.

    >>> design(Problem("id", "rz(0.8*pi)", steps=7))
    <online tester: 7 steps, 2 qubits, 13 two-qubit gates>
    """
    require(problem, Problem, "problem")
    offered = UNLIMITED
    if backend is not None:
        from qcp.experiment.device import as_device

        offered = as_device(backend).left_for_tester((problem.before, problem.after), problem.steps)
    return build(problem, kind, Settings(criterion, reads, solver, solver_options), offered)
