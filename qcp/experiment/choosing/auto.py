"""`auto` on a noisy device, where the best tester of an ideal one may be the worst."""

from collections.abc import Sequence
from contextlib import suppress

from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.devices.abilities import Abilities
from qcp.devices.device import Device
from qcp.errors import InputError
from qcp.experiment.choosing.contender import (
    Contender,
    NoCalibrationError,
    contender,
    is_practical,
    placed,
)
from qcp.experiment.kinds import KINDS, fitting
from qcp.testers.tester import Tester

# A note names a tester with at least this share of the success, and at most this share of the wrong
# answers, if that saves at least this many of them.
NEARLY, FAR_LESS, WORTH_A_NOTE = 0.95, 0.5, 0.005
# Past this many uses, a tester that is kept in any case is not compared, which would take seconds.
_MOST_STEPS_FOR_A_NOTE = 200


@activity("Choosing a tester for the device")
def on_noisy_device(
    ideal: Tester, device: Device, abilities: Abilities, qubits: Sequence[int] | None
) -> Tester:
    """The best tester of an ideal device, unless another is right more often and wrong less often.

    One that is more often wrong than right gives way to whichever does best. Two gates under the
    default criterion keep `online`, which is the paper's optimum.
    """
    problem, criterion = ideal.problem, ideal.request.criterion
    kept = ideal.kind == "online" and problem.is_unitary and criterion.never_wrong
    if kept and problem.steps > _MOST_STEPS_FOR_A_NOTE:
        return ideal
    # Only the kinds without a memory have fewer gates than `online`.
    others = ["local"] if kept else [kind for kind in KINDS if kind != ideal.kind]
    testers = list(filter(is_practical, fitting(problem, others, ideal.request, abilities, {})))
    if not testers:
        return ideal
    try:
        first = contender(placed(ideal, device, qubits))
    except NoCalibrationError:
        return ideal
    rivals = []
    for tester in testers:
        # The qubits that were given may not be connected as this tester needs them.
        with suppress(InputError):
            rivals.append(contender(placed(tester, device, qubits)))
    misleads = first.wrong > first.success
    better = [
        r for r in rivals if misleads or (r.success >= first.success and r.wrong <= first.wrong)
    ]
    # Success less wrong answers ranks a tester above all that it beats on both counts.
    chosen = first if kept else max([first, *better], key=lambda c: c.success - c.wrong)
    _name_a_safer_one(chosen, [first, *rivals])
    chosen.tester.automatic = True
    return chosen.tester


def _name_a_safer_one(chosen: Contender, others: list[Contender]) -> None:
    most_wrong = min(FAR_LESS * chosen.wrong, chosen.wrong - WORTH_A_NOTE)
    safer = [c for c in others if c.success >= NEARLY * chosen.success and c.wrong <= most_wrong]
    if safer:
        other = min(safer, key=lambda each: each.wrong)
        note(
            f"on {chosen.compiled.device.name} the {chosen.kind} tester will be right in "
            f"{chosen.success:.1%} of the shots and wrong in {chosen.wrong:.1%}, and the "
            f"{other.kind} tester in {other.success:.1%} and {other.wrong:.1%}; name that tester "
            "to take it, or see `qcp compare`"
        )
