"""A second `submit` on a record may only continue what the first began."""

from dataclasses import replace
from math import prod

import numpy as np

from qcp.common.messages import note, refusing
from qcp.decoding import Either
from qcp.devices.abilities import UNLIMITED
from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.device import Device
from qcp.errors import InputError
from qcp.experiment.compile import CompiledTester, qubits_needed
from qcp.experiment.kinds import build, checked_kind
from qcp.experiment.plan import OPTIMUM_TOLERANCE, as_rows
from qcp.experiment.playing.play import Pair, in_slots
from qcp.experiment.run_options import RunOptions
from qcp.experiment.sampling import evenly_spread
from qcp.gates.skeleton import Skeleton
from qcp.gates.slots import environment_qubits, slot_qubits
from qcp.jobs.job_record import DUE, JobRecord
from qcp.records.gates_json import restored_instructions
from qcp.records.problem_json import difference
from qcp.testers.request import Request
from qcp.testers.tester import Tester


def require_same_request(
    record: JobRecord, tester: Tester, device: Device, options: RunOptions, confidence: float | None
) -> None:
    """Refuse whatever the user now asks for that the record did not begin with.

    What is left to qcp takes the record's value, since a new calibration or draw may choose
    otherwise: the seed, the change points, the qubits, the kind, the play, and all that
    `device_wrong` sets.

    Args:
        confidence: The threshold that the options come to on this device.
    """
    plan, request = record.plan, tester.request.on(device.name)
    changed, points = difference(record.problem, tester.problem), options.change_points
    if points is None:
        points = evenly_spread(record.problem) if plan.sample is None else plan.change_points
    names_decoder = options.decoder is not None or options.confidence is not None
    decoder_is_chosen = request.device_wrong is not None and not names_decoder
    play = request.play if options.play == "auto" else options.play
    same = {
        f"problem's {changed}": changed is None,
        **_same_fields(replace(request, qubits=options.qubits or request.qubits), plan.request),
        "play": plan.play is None or play in ("auto", plan.play),
        "shots": options.shots == record.shots,
        "seed": options.seed is None or record.seed in (None, options.seed),
        "change points": points == plan.change_points,
        "decoder": decoder_is_chosen or confidence == record.confidence,
        # A record that began without scheduling had no such choice, and goes on without it.
        "echo or frame": options.waiting == plan.waiting or not plan.waiting.scheduled,
    }
    for name, is_same in same.items():
        if not is_same:
            raise InputError(
                f"{record.path} belongs to a submission that differs in its {name}; repeat that "
                "one's settings to continue it, or choose another file"
            )


def _same_fields(asked: Request, met: Request) -> dict[str, bool]:
    """For each part of a request, whether the request that a record met agrees with it."""
    now, then = asked.to_dict(), met.to_dict()
    # A record holds no solver, and the kind and the qubits are compared below.
    skipped = {"solver", "kind", "qubits", "play", "may_share_shots"}
    skipped |= met.sizes.keys() - asked.sizes.keys()
    if asked.device_wrong is not None:
        skipped |= {"criterion", "max_wrong"}
    given, layout = asked.qubits or (), met.qubits or ()
    if asked.automatic and layout:
        given = given[: len(layout)]
    return {name: now[name] == then[name] for name in now if name not in skipped} | {
        "tester": asked.automatic or asked.kind == met.kind,
        "qubits": given == layout[: len(given)],
    }


def resumed(record: JobRecord, tester: Tester, device: Device) -> CompiledSkeleton:
    """The circuits that a record began with.

    By now `auto` may prefer another kind, and the calibration other qubits, delays and frames.
    Another release, solver or calibration may even build another tester for the same request.
    """
    first, problem = record.plan, tester.problem
    layout = first.request.qubits if device.has_physical_qubits else None
    held = in_slots((problem.before, problem.after), device, first.play)
    _warn_of_other_slots(record, held)
    if record.blocks is None:
        return _built_again(record, tester, device, layout, held)
    own = first.qubits - prod(device.environment(held, problem.steps))
    if own < (slot := slot_qubits(problem.before)):
        raise _built_otherwise(record, "other qubits or bits")
    empty = Skeleton(own, first.decoding.bits, slot, ((),) * (problem.steps + 1))
    compiled = CompiledSkeleton(empty, device, held, layout, first.waiting)
    with refusing(f"{record.path} is damaged: its 'blocks' are no circuit"):
        blocks = [restored_instructions(block, compiled.template.empty) for block in record.blocks]
    compiled.template = replace(compiled.template, blocks=blocks)
    return compiled


def _built_again(
    record: JobRecord, tester: Tester, device: Device, layout: tuple[int, ...] | None, held: Pair
) -> CompiledTester:
    """For a record that holds no circuit: a rehearsal's, or one of version 1."""
    first = record.plan
    request = replace(first.request, solver=tester.request.solver, qubits=layout)
    as_built = replace(tester.request.on(device.name), kind=tester.kind, qubits=layout)
    began_shared = isinstance(first.decoding, Either)
    if as_built != request or began_shared != isinstance(tester.decoding, Either):
        request = replace(request, may_share_shots=began_shared)
        tester = build(tester.problem, checked_kind(request.kind), request, UNLIMITED)
    needed = qubits_needed(tester, device, held)
    if (needed, tester.decoding.bits) != (first.qubits, first.decoding.bits):
        raise _built_otherwise(record, "other qubits or bits")
    play = first.play or "auto"
    compiled = CompiledTester(tester, device, layout, waiting=first.waiting, play=play)
    _require_same_answers(record, compiled)
    return compiled


def _warn_of_other_slots(record: JobRecord, held: Pair) -> None:
    """A record holds the circuit outside its slots, and the slots are always compiled anew."""
    first = record.plan
    # Only noise on more than two qubits, its environment counted, has had other gates in the past.
    is_wide = slot_qubits(held[0]) + max(map(environment_qubits, held)) > 2
    if first.play == "channel" and first.total_two_qubit_gates is None and is_wide:
        note(
            f"{record.path} began under an earlier release, which built the channels' noise from "
            "more gates; the rest may do better than its prediction on the device"
        )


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
