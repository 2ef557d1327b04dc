"""The tester of an export, whose circuits are meant for a real device even if none is named."""

from dataclasses import replace
from typing import NamedTuple

from qcp.common.text import counted, number
from qcp.devices.abilities import UNLIMITED
from qcp.devices.device import PORTABLE, Device
from qcp.experiment.design import designed
from qcp.experiment.kinds import improving
from qcp.experiment.playing.play import is_noisy_gate
from qcp.problem.problem import Problem
from qcp.testers.caveats import note_tiny_weights
from qcp.testers.request import Request
from qcp.testers.tester import Tester

# The error of a two-qubit gate on a good device of today.
_TYPICAL_GATE_ERROR = 0.005


class ExportChoice(NamedTuple):
    """A tester, and what else the user might want: the larger one, or the bare gates."""

    tester: Tester
    remark: str | None = None


def design_for_export(
    problem: Problem, request: Request, device: Device, qubits: object = None
) -> ExportChoice:
    """As `designed`, but with no backend `auto` weighs each tester's success against its gates."""
    if device.name != PORTABLE.name or qubits is not None or request.device_wrong is not None:
        return ExportChoice(designed(problem, request, device, qubits))
    request = replace(request, may_share_shots=False)
    if not request.automatic or request.solver.is_given:
        testers = [designed(problem, request, None)]
    else:
        note_tiny_weights(problem, request.criterion)
        testers = improving(problem, request, UNLIMITED)
    chosen, best = max(testers, key=_success_with_errors), testers[-1]
    remarks = [] if chosen is best else [_what_it_would_gain(best, chosen)]
    if request.play == "auto" and not device.open_slots and is_noisy_gate(problem):
        remarks.append("For a real device, which has this noise of its own, give --play gate.")
    return ExportChoice(chosen, " ".join(remarks) or None)


def _what_it_would_gain(large: Tester, small: Tester) -> str:
    return (
        f"--tester {large.kind} would raise the ideal success from {number(small.success, 3)} to "
        f"{number(large.success, 3)}, with {counted(large.two_qubit_gates, 'two-qubit gate')} "
        f"outside the slots in place of {small.two_qubit_gates:,}."
    )


def _success_with_errors(tester: Tester) -> float:
    """Its success if the gates around one use, that of the change, all have to work."""
    gates_a_use = tester.two_qubit_gates / tester.problem.steps
    return float(tester.success * (1 - _TYPICAL_GATE_ERROR) ** gates_a_use)
