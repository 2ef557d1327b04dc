"""The entry point for testers, which knows about backends."""

from collections.abc import Mapping, Sequence
from typing import Any

from qcp.common.messages import require, shown
from qcp.common.numbers import is_real, whole_number
from qcp.devices.abilities import UNLIMITED
from qcp.errors import InputError
from qcp.experiment.kinds import build, checked_kind
from qcp.problem.problem import Problem
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.theory.criteria import as_criterion
from qcp.theory.solvers.backends import Solver

# Past a few readings, the flag decays faster than readout errors average out.
MAX_READS = 5


def design(
    problem: Problem,
    kind: str = "auto",
    *,
    criterion: str = "unambiguous",
    backend: object = None,
    max_wrong: float | None = None,
    within: int = 0,
    device_wrong: float | None = None,
    qubits: Sequence[int] | None = None,
    reads: int = 1,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Tester:
    """Build a tester for `problem`.

    Args:
        problem: The channels, the number of uses and the prior.
        kind: "online", "deferred" or "gram" for two unitaries; "local", "relay" or "sdp" for any
            channels; or "auto" for the best that builds in seconds, which `kind` then names.
        criterion: "unambiguous", or "min-error" for a tester that always answers.
        backend: Anything that `run` takes. The tester has to fit it. If it is noisy, "auto" passes
            over a tester that another beats there.
        max_wrong: Allow wrong answers up to this chance, averaged over the prior.
        within: Count an answer at most this many uses from the change point as a success.
        device_wrong: In place of a criterion: the most success on the backend with at most this
            chance of a wrong answer, averaged over the prior and with all errors counted. The
            budget, the decoder and the qubits are chosen too, and `run`, `export` and `submit`
            use them on that backend.
        qubits: The physical qubits that the choice has to assume, the device under test first.
        reads: For online, how often each flag is read.
        solver: For sdp, the name of another CVXPY solver than Clarabel.
        solver_options: For sdp, options for the solver.

    Returns:
        The tester, which does not depend on the change point.

    Raises:
        InputError: For an argument that is not valid, or if the kind does not take the problem,
            the criterion or the backend. The message names one that does. Also if
            `device_wrong` cannot be reached; the message gives the least that can.
        NumericalError: If a solver or the synthesis of a block misses its accuracy.

    Example:
        >>> design(Problem("id", "rz(0.8*pi)", steps=7))
        <online tester: 7 uses, 2 qubits, 13 two-qubit gates>
    """
    require(problem, Problem, "problem")
    request = Request(
        as_criterion(criterion, max_wrong, within),
        whole_number(reads, "reads", 1, MAX_READS),
        Solver(solver, solver_options),
    )
    if device_wrong is not None:
        _check_device_wrong(device_wrong, criterion, max_wrong, backend)
    if backend is None:
        if qubits is not None:
            raise InputError("qubits: they are those of a device, so name the backend")
        return build(problem, kind, request, UNLIMITED)
    # Aer takes a second to import.
    from qcp.devices.device import as_device
    from qcp.devices.layout import checked_qubits
    from qcp.experiment.choosing.auto import on_noisy_device
    from qcp.experiment.choosing.tuning import tuned

    device, kind, qubits = as_device(backend), checked_kind(kind), checked_qubits(qubits)
    abilities = device.left_for_tester((problem.before, problem.after), problem.steps)
    if device_wrong is not None:
        return tuned(problem, kind, request, device, abilities, qubits, float(device_wrong))
    tester = build(problem, kind, request, abilities)
    return (
        on_noisy_device(tester, device, abilities, qubits)
        if kind == "auto" and device.noisy
        else tester
    )


def _check_device_wrong(limit: object, criterion: str, max_wrong: object, backend: object) -> None:
    if not (is_real(limit) and 0 < limit <= 1):
        raise InputError(
            f"device_wrong: expected a chance above 0, such as 0.02, got {shown(limit)}"
        )
    if max_wrong is not None or criterion != "unambiguous":
        raise InputError("device_wrong: it chooses the criterion and max_wrong; leave those out")
    if backend is None:
        raise InputError("device_wrong: name the backend, or use max_wrong for an ideal device")
