"""A second `submit` on a record may only continue what the first began."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qcp.common.messages import note, refusing
from qcp.devices.abilities import UNLIMITED
from qcp.devices.device import Device
from qcp.devices.waiting import Waiting
from qcp.errors import InputError
from qcp.experiment.compile import CompiledTester, qubits_needed
from qcp.experiment.kinds import build
from qcp.experiment.plan import OPTIMUM_TOLERANCE, make_plan
from qcp.experiment.threshold import choice_for
from qcp.jobs.job_record import DUE, JobRecord
from qcp.records.gates_json import restored_instructions
from qcp.records.problem_json import difference
from qcp.testers.tester import Tester
from qcp.theory.criteria import as_criterion


def require_same_request(
    record: JobRecord,
    tester: Tester,
    device: Device,
    shots: int,
    seed: int | None,
    points: tuple[int, ...],
    qubits: Sequence[int] | None,
    confidence: float | None,
    waiting: Waiting,
    names_decoder: bool,
) -> None:
    """A seed, qubits or a kind of tester that were left open take the record's values.

    So does all that `device_wrong` chooses, since a new calibration may choose otherwise.
    """
    chosen, choice = tester.choice is not None, choice_for(tester, device)
    plan, changed = record.plan, difference(record.problem, tester.problem)
    if tester.request.automatic and qubits is not None:
        qubits = qubits[: plan.qubits]
    is_chosen_decoder = choice is not None and not names_decoder
    same = {
        f"problem's {changed}": changed is None,
        "backend": device.name == plan.backend,
        "device_wrong": tester.request.on(device.name).device_wrong == plan.device_wrong,
        "tester": tester.request.automatic or tester.kind == plan.tester,
        "criterion": chosen or tester.criterion == plan.criterion,
        "max_wrong": chosen or tester.max_wrong == plan.max_wrong,
        "within": tester.within == plan.within,
        "reads": tester.request.reads == plan.decoding.reads,
        "shots": shots == record.shots,
        "seed": seed is None or record.seed in (None, seed),
        "change points": points == plan.change_points,
        "qubits": qubits is None or tuple(qubits) == (plan.layout or ())[: len(qubits)],
        "decoder": is_chosen_decoder or confidence == record.confidence,
        # A record that began without scheduling had no such choice, and goes on without it.
        "echo or frame": waiting == plan.waiting or not plan.waiting.scheduled,
    }
    for name, kept in same.items():
        if not kept:
            raise InputError(
                f"{record.path} belongs to a submission that differs in its {name}; repeat that "
                "one's settings to continue it, or choose another file"
            )


def resumed(record: JobRecord, tester: Tester, device: Device) -> CompiledTester:
    """The circuits that a record began with.

    By now `auto` may prefer another kind, and the calibration other qubits, delays and frames.
    Another release or another solver may even build another tester for the same request.
    """
    first, problem = record.plan, tester.problem
    criterion = as_criterion(first.criterion, first.max_wrong, first.within)
    request = replace(tester.request, criterion=criterion, reads=first.decoding.reads)
    if tester.kind != first.tester or request != tester.request:
        tester = build(problem, first.tester, request, UNLIMITED)
    needed = qubits_needed(tester, device, (problem.before, problem.after))
    if (needed, tester.decoding.bits) != (first.qubits, first.decoding.bits):
        raise _built_otherwise(record, "other qubits or bits")
    layout = first.layout if device.has_physical_qubits else None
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
    first = record.plan
    plan = make_plan(compiled, first.change_points, None)
    if first.decoding != plan.decoding:
        raise _built_otherwise(record, "another decoding")
    if np.abs(first.predicted - plan.predicted).max() > OPTIMUM_TOLERANCE:
        raise _built_otherwise(record, "other chances")
    if first.two_qubit_gates != plan.two_qubit_gates:
        if first.model is not None:
            raise _built_otherwise(record, "other gates than its calibrated decoder knows")
        note(
            f"{record.path} began with {first.two_qubit_gates:,} two-qubit gates in a circuit, and "
            f"the rest will have {plan.two_qubit_gates:,}; their ideal chances are the same, but "
            "their noise is not quite"
        )


def _built_otherwise(record: JobRecord, what: str) -> InputError:
    left = (point for job in record.jobs if job.state in DUE for point in job.change_points)
    return InputError(
        f"{record.path} cannot be continued: its {record.plan.tester} tester is now built with "
        f"{what}, as by another release or solver. `qcp collect` still fetches what was sent; "
        f"submit the rest to another file, with --change-points {','.join(map(str, left))}"
    )
