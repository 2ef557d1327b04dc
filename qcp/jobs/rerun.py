"""A second `submit` on a record may only continue what the first began."""

from dataclasses import replace

import numpy as np

from qcp.common.messages import note, refusing
from qcp.devices.abilities import UNLIMITED
from qcp.devices.device import Device
from qcp.errors import InputError
from qcp.experiment.compile import CompiledTester, qubits_needed
from qcp.experiment.kinds import build, checked_kind
from qcp.experiment.plan import OPTIMUM_TOLERANCE, as_rows
from qcp.experiment.run_options import RunOptions
from qcp.experiment.sampling import evenly_spread
from qcp.experiment.threshold import choice_for
from qcp.jobs.job_record import DUE, JobRecord
from qcp.records.gates_json import restored_instructions
from qcp.records.problem_json import difference
from qcp.testers.tester import Tester


def require_same_request(
    record: JobRecord, tester: Tester, device: Device, options: RunOptions, confidence: float | None
) -> None:
    """Refuse whatever the user now asks for that the record did not begin with.

    What is left to qcp takes the record's value, since a new calibration or draw may choose
    otherwise: the seed, the change points, the qubits, the kind, and all that `device_wrong` sets.

    Args:
        confidence: The threshold that the options come to on this device.
    """
    changed = difference(record.problem, tester.problem)
    same = {f"problem's {changed}": changed is None}
    same |= _same_design(record, tester, device, options)
    same |= _same_options(record, options)
    names_decoder = options.decoder is not None or options.confidence is not None
    if names_decoder or choice_for(tester, device) is None:
        same["decoder"] = confidence == record.confidence
    for name, is_same in same.items():
        if not is_same:
            raise InputError(
                f"{record.path} belongs to a submission that differs in its {name}; repeat that "
                "one's settings to continue it, or choose another file"
            )


def _same_design(
    record: JobRecord, tester: Tester, device: Device, options: RunOptions
) -> dict[str, bool]:
    """For each field of the tester's request, whether the record's agrees with it."""
    request, first = tester.request.on(device.name), record.plan.request
    now, then = request.to_dict(), first.to_dict()
    # A record holds no solver. The qubits may be given in part, and are compared below.
    left_open = {"solver", "qubits"}
    if request.automatic:
        left_open.add("kind")
    if request.memory is None:
        left_open.add("memory")
    if tester.choice is not None:
        left_open |= {"criterion", "max_wrong"}
    same = {name: now[name] == then[name] for name in now if name not in left_open}
    # Users know the kind as --tester.
    same["tester"] = same.pop("kind", True)
    if qubits := options.qubits or request.qubits:
        qubits = qubits[: record.plan.qubits] if request.automatic else qubits
        same["qubits"] = qubits == (first.qubits or ())[: len(qubits)]
    return same


def _same_options(record: JobRecord, options: RunOptions) -> dict[str, bool]:
    plan, points = record.plan, options.change_points
    if points is None:
        points = evenly_spread(record.problem) if plan.sample is None else plan.change_points
    return {
        "shots": options.shots == record.shots,
        "seed": options.seed is None or record.seed in (None, options.seed),
        "change points": points == plan.change_points,
        # A record that began without scheduling had no such choice, and goes on without it.
        "echo or frame": options.waiting == plan.waiting or not plan.waiting.scheduled,
    }


def resumed(record: JobRecord, tester: Tester, device: Device) -> CompiledTester:
    """The circuits that a record began with.

    By now `auto` may prefer another kind, and the calibration other qubits, delays and frames.
    Another release or another solver may even build another tester for the same request.
    """
    first, problem = record.plan, tester.problem
    layout = first.request.qubits if device.has_physical_qubits else None
    request = replace(first.request, solver=tester.request.solver, qubits=layout)
    as_built = replace(tester.request.on(device.name), kind=tester.kind, qubits=layout)
    if as_built != request:
        tester = build(problem, checked_kind(request.kind), request, UNLIMITED)
    needed = qubits_needed(tester, device, (problem.before, problem.after))
    if (needed, tester.decoding.bits) != (first.qubits, first.decoding.bits):
        raise _built_otherwise(record, "other qubits or bits")
    compiled = CompiledTester(tester, device, layout, waiting=first.waiting)
    if record.blocks is None:
        _require_same_answers(record, compiled)
        return compiled
    with refusing(f"{record.path} is damaged: its 'blocks' are no circuit"):
        blocks = [restored_instructions(block, compiled.template.empty) for block in record.blocks]
    compiled.template = replace(compiled.template, blocks=blocks)
    return compiled


def _require_same_answers(record: JobRecord, compiled: CompiledTester) -> None:
    """A record that holds no circuit goes on with any that its plan describes."""
    first, tester = record.plan, compiled.tester
    if first.decoding != tester.decoding:
        raise _built_otherwise(record, "another decoding")
    predicted = as_rows(tester.designed_rates)[list(first.change_points)]
    if np.abs(first.predicted - predicted).max() > OPTIMUM_TOLERANCE:
        raise _built_otherwise(record, "other probabilities")
    if first.two_qubit_gates != compiled.two_qubit_gates:
        if first.model is not None:
            raise _built_otherwise(record, "other gates than its calibrated decoder knows")
        note(
            f"{record.path} began with {first.two_qubit_gates:,} two-qubit gates in a circuit, and "
            f"the rest will have {compiled.two_qubit_gates:,}; their ideal probabilities are the "
            "same, but their noise is not quite"
        )


def _built_otherwise(record: JobRecord, what: str) -> InputError:
    left = (point for job in record.jobs if job.state in DUE for point in job.change_points)
    return InputError(
        f"{record.path} cannot be continued: its {record.plan.tester} tester is now built with "
        f"{what}, as by another release or solver. `qcp collect` still fetches what was sent; "
        f"submit the rest to another file, with --change-points {','.join(map(str, left))}"
    )
