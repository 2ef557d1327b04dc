"""The entry point for testers, which checks what a user asks for and knows about backends."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from qcp.common.messages import note, require, shown
from qcp.common.numbers import is_real, whole_number
from qcp.devices.abilities import FEED_FORWARD, UNLIMITED
from qcp.errors import InputError
from qcp.experiment.kinds import build, checked_kind
from qcp.problem.problem import Problem
from qcp.testers.caveats import note_tiny_weights
from qcp.testers.request import MAX_GATES, MAX_READS, Request, checked_play
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import MAX_REGISTER_QUBITS, Tester
from qcp.theory.criteria import as_criterion
from qcp.theory.solvers.backends import Solver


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
    memory: int | None = None,
    gates: int | None = None,
    play: str = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
) -> Tester:
    """Build a tester for `problem`.

    Args:
        problem: The channels, the number of uses and the prior.
        kind: "online", "deferred" or "gram" for two unitaries; "local", "relay", "variational"
            or "sdp" for any channels; or "auto" for the best that builds in seconds, which the
            tester's `kind` then names.
        criterion: "unambiguous", or "min-error" for a tester that always answers.
        backend: Anything that `run` takes. The tester has to fit it. If it is noisy, "auto" passes
            over a tester that another beats there.
        max_wrong: Allow wrong answers up to this probability, averaged over the prior.
        within: Count an answer at most this many uses from the change point as a success.
        device_wrong: In place of a criterion: the most success on the backend with at most this
            probability of a wrong answer, averaged over the prior and with all errors counted. The
            budget, the decoder and the qubits are chosen too, and `run`, `export` and `submit`
            use them on that backend.
        qubits: Physical qubits of the backend, the device under test first. The tester is chosen
            for them, and `compile`, `run`, `export` and `submit` use them on that backend.
        reads: For online, how often each flag is read.
        memory: For variational, how many qubits it keeps besides the device's. By default qcp
            chooses. With "auto", giving it asks for that kind.
        gates: For variational, the most entangling gates between two readings. With "auto",
            giving it asks for that kind.
        play: What a slot holds of a noisy channel, as for `compile`. The tester is chosen for it,
            and `compile`, `run`, `export` and `submit` use it.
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
    request = checked_request(
        kind,
        criterion=criterion,
        max_wrong=max_wrong,
        within=within,
        device_wrong=device_wrong,
        reads=reads,
        memory=memory,
        gates=gates,
        play=play,
        solver=solver,
        solver_options=solver_options,
    )
    return designed(problem, request, backend, qubits)


def designed(problem: Problem, request: Request, backend: object, qubits: object = None) -> Tester:
    """`design` for a request that has been checked, and a backend and qubits that have not."""
    if request.device_wrong is None:
        note_tiny_weights(problem, request.criterion)
    if backend is not None:
        tester = _for_device(problem, request, backend, qubits)
    elif request.device_wrong is not None:
        raise InputError("device_wrong: name the backend, or use max_wrong for an ideal device")
    elif qubits is not None:
        raise InputError("qubits: they are those of a device, so name the backend")
    else:
        tester = build(problem, request.kind, request, UNLIMITED)
    if request.solver.is_given and not isinstance(tester, SdpTester):
        note(f"solver: it has no effect on the {tester.kind} tester; only the sdp tester takes one")
    return tester


def checked_request(
    kind: object = "auto",
    *,
    criterion: object = "unambiguous",
    max_wrong: object = None,
    within: object = 0,
    device_wrong: object = None,
    reads: object = 1,
    memory: object = None,
    gates: object = None,
    play: object = "auto",
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    tight: object = False,
) -> Request:
    """The request that these arguments of `design` make. `on_qubits` adds the device's part.

    `tight`, which `design` does not take, asks for the best bounds known in place of the paper's.
    """
    request = Request(
        criterion=as_criterion(criterion, max_wrong, within),
        reads=whole_number(reads, "reads", 1, MAX_READS),
        solver=Solver(solver, solver_options),
        memory=None if memory is None else whole_number(memory, "memory", 0, MAX_REGISTER_QUBITS),
        gates=None if gates is None else whole_number(gates, "gates", 0, MAX_GATES),
        kind=checked_kind(kind),
        play=checked_play(play),
        tight=bool(tight),
    )
    if device_wrong is None:
        return request
    if not (is_real(device_wrong) and 0 < device_wrong <= 1):
        raise InputError(
            f"device_wrong: expected a probability above 0, such as 0.02, got {shown(device_wrong)}"
        )
    if max_wrong is not None or criterion != "unambiguous":
        raise InputError("device_wrong: it chooses the criterion and max_wrong; leave those out")
    return replace(request, device_wrong=float(device_wrong))


def _for_device(problem: Problem, request: Request, backend: object, qubits: object) -> Tester:
    # Aer takes a second to import.
    from qcp.devices.device import as_device
    from qcp.experiment.choosing.auto import on_noisy_device
    from qcp.experiment.choosing.making import maker_for
    from qcp.experiment.choosing.tuning import tuned
    from qcp.experiment.compile import most_qubits, on_qubits
    from qcp.experiment.playing.play import slots_for

    device = as_device(backend)
    request = on_qubits(request, device, qubits)
    abilities = device.left_for_tester(slots_for(problem, request, device), problem.steps)
    may_share_shots = not device.noisy and FEED_FORWARD in abilities.features
    request = replace(request, may_share_shots=may_share_shots)
    if request.device_wrong is not None:
        return tuned(problem, request, device, abilities)
    if request.automatic and device.noisy and not request.sizes:
        return on_noisy_device(problem, request, device, abilities)
    # To give `memory` or `gates` is to name the kind that takes them.
    kind = "variational" if request.automatic and request.sizes else request.kind
    tester = build(problem, kind, request, abilities, maker_for(device))
    if len(given := request.qubits or ()) > (most := most_qubits(tester, device, request.play)):
        raise InputError(f"qubits: expected at most {most} different qubits, got {list(given)}")
    return tester
