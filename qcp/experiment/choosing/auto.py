"""`auto` on a noisy device, where the best tester of an ideal one may be the worst."""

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
from qcp.experiment.choosing.making import maker_for
from qcp.experiment.kinds import KINDS, ceiling, fitting, improving
from qcp.problem.problem import Problem
from qcp.testers.request import Request
from qcp.testers.tester import Tester

# A note names a safer tester: one that keeps this share of the chosen one's success, has at most
# this share of its wrong answers, and lowers their probability by at least this much.
_SUCCESS_KEPT, _WRONG_KEPT, _LEAST_SAVING = 0.95, 0.5, 0.005
# Past this many uses, a tester that is kept in any case is not compared, which would take seconds.
_MOST_STEPS_FOR_A_NOTE = 200
# A tester whose ideal success is below this share of what a sound one gets is not predicted.
_LEAST_RIVAL = 2 / 3


@activity("Choosing a tester for the device")
def on_noisy_device(
    problem: Problem, request: Request, device: Device, abilities: Abilities
) -> Tester:
    """The best tester of an ideal device, unless another is right more often and wrong less often.

    One that is more often wrong than right is replaced by whichever does best. Two gates under the
    default criterion keep `online`, which is the paper's optimum.
    """
    # The variational tester is trained for the device, so it joins only as a rival.
    untrained = [kind for kind in KINDS if kind != "variational"]
    ideal = improving(problem, request, abilities, untrained)[-1]
    is_kept = ideal.kind == "online" and problem.is_unitary and request.criterion.never_wrong
    if is_kept and problem.steps > _MOST_STEPS_FOR_A_NOTE:
        return ideal
    # Only the kinds without a memory have fewer gates than `online`.
    others = ["local"] if is_kept else [kind for kind in KINDS if kind != ideal.kind]
    try:
        first = contender(placed(ideal, device))
    except NoCalibrationError:
        return ideal
    rivals = _rivals(first, others, abilities)
    chosen = first if is_kept else _best_replacement(first, rivals)
    _name_a_safer_one(chosen, [first, *rivals])
    return chosen.tester


def _rivals(first: Contender, kinds: list[str], abilities: Abilities) -> list[Contender]:
    """The predictions of those of these kinds that may come near `first` on its device."""
    problem, request, device = first.tester.problem, first.tester.request, first.compiled.device
    is_sound = first.wrong <= first.success
    least = _LEAST_RIVAL * min(first.success, first.tester.success) if is_sound else 0
    hopeful = [kind for kind in kinds if ceiling(KINDS[kind], problem, request.criterion) >= least]
    rivals = []
    for tester in fitting(problem, hopeful, request, abilities, {}, make=maker_for(device)):
        if is_practical(tester) and tester.success >= least:
            # The qubits that were given may not be connected as this tester needs them.
            with suppress(InputError):
                rivals.append(contender(placed(tester, device)))
    return rivals


def _best_replacement(first: Contender, rivals: list[Contender]) -> Contender:
    """The best of the rivals that may replace `first`, or `first` itself."""
    if first.wrong <= first.success:
        rivals = [r for r in rivals if r.success >= first.success and r.wrong <= first.wrong]
    # Success less wrong answers ranks a tester above all that it beats on both counts.
    return max([first, *rivals], key=lambda each: each.success - each.wrong)


def _name_a_safer_one(chosen: Contender, others: list[Contender]) -> None:
    most_wrong = min(_WRONG_KEPT * chosen.wrong, chosen.wrong - _LEAST_SAVING)
    least_success = _SUCCESS_KEPT * chosen.success
    safer = [c for c in others if c.success >= least_success and c.wrong <= most_wrong]
    if safer:
        other = min(safer, key=lambda each: each.wrong)
        note(
            f"on {chosen.compiled.device.name} the {chosen.kind} tester will be right in "
            f"{chosen.success:.1%} of the shots and wrong in {chosen.wrong:.1%}, and the "
            f"{other.kind} tester in {other.success:.1%} and {other.wrong:.1%}; name that tester "
            "to take it, or see `qcp compare`"
        )
