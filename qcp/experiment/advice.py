"""What to tell the user of a tester that is sound, but does less than it could."""

import numpy as np

from qcp.common.text import counted, number
from qcp.gates.slots import slot_qubits
from qcp.testers.relay import RelayTester
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import Tester
from qcp.testers.unitary.flag_tester import FlagTester
from qcp.testers.unitary.gram import GramTester
from qcp.testers.variational import VariationalTester
from qcp.theory.result import Bounds

# A predicted probability below this is rounding, and no number of shots would show it.
NO_PROBABILITY = 1e-14
# A tester within this share of the optimum attains it.
ATTAINED = 1e-4
# Where the optimum is not known, a note is due from this share below the upper bound.
_WIDE_GAP = 0.01
# A tester almost never answers at a change point if it does in fewer than this share of the shots,
# or in fewer than this share of what it does on average.
_FEW_SHOTS, _FEW_OF_AVERAGE = 1e-3, 0.05


def weaknesses(tester: Tester, *, noisy: bool) -> tuple[str, ...]:
    """A sentence, with its remedy, for each way in which the tester is weak on an ideal device."""
    return tuple(filter(None, (_shortfall(tester, noisy), _blind_spot(tester))))


def attains(success: float, limits: Bounds) -> bool:
    """Whether this success is proven to be the optimum.

    A solver knows the optimum to 1e-6, which says little about a small one. So it is the proven
    upper limit that counts.
    """
    if limits.optimum is None:
        return False
    proven = limits.upper if limits.gap is None else min(limits.upper, limits.optimum + limits.gap)
    return success >= proven * (1 - ATTAINED)


def _shortfall(tester: Tester, noisy: bool) -> str | None:
    limits, success = tester.limits, tester.success
    attainable = limits.lower if limits.optimum is None else limits.optimum
    if success < attainable * (1 - ATTAINED) - NO_PROBABILITY:
        verb = "is at least" if limits.optimum is None else "is"
        how_far = f"{verb} {1 - success / attainable:.2%}"
    elif limits.optimum is None and success < limits.upper * (1 - _WIDE_GAP):
        how_far = f"may be up to {1 - success / limits.upper:.0%}"
    else:
        return None
    # More gates can cost a noisy device more than they gain.
    caveat = " That holds on an ideal device; `qcp compare` tells of this one." if noisy else ""
    shortfall = f"In relative terms, this tester {how_far} short of the optimum."
    return f"{shortfall} {_better_tester(tester)}{caveat}"


def _better_tester(tester: Tester) -> str:
    """A sentence that names the kind to try next, as far as can be told without building it.

    It follows one on the optimum, which is its "it". A `FlagTester` is online or deferred.
    """
    problem, request, criterion = tester.problem, tester.request, tester.request.criterion
    if problem.is_unitary and not criterion.within and not isinstance(tester, FlagTester):
        return "--tester online attains it."
    if problem.is_unitary and tester.kind != "gram":
        if problem.steps <= (most := GramTester.most_steps(problem)):
            return "--tester gram attains it, with more qubits and far more gates."
        return f"--tester gram attains it, but only up to {most} uses; else widen the window."
    if tester.kind != "sdp" and SdpTester.suits(problem, request):
        return "--tester sdp attains it, with more qubits and gates."
    with_memory = RelayTester if criterion.never_wrong else VariationalTester
    # On a wider device, the kinds with a memory may refuse the channels.
    builds = with_memory.takes(criterion) and slot_qubits(problem.before) == 1
    if builds and tester.kind not in (with_memory.kind, "sdp"):
        return f"--tester {with_memory.kind} keeps a quantum memory, and may come closer."
    if tester.kind == "variational":
        return "A larger --memory may come closer, and `qcp bounds --tight` may narrow the gap."
    return "`qcp bounds --tight` gives the best tester known, and may narrow the gap."


def _blind_spot(tester: Tester) -> str | None:
    """Name a change point that the prior allows, at which nearly all shots give no answer."""
    prior, rates = tester.problem.prior, tester.designed_rates
    answers = rates.success + rates.wrong
    average = float(prior @ answers)
    if average < _FEW_SHOTS:
        return (
            f"This tester almost never answers: in a share {number(average, 4)} of the shots. Allow"
            " errors with --max-wrong or --criterion min-error, or widen the window with --within."
        )
    blind = np.flatnonzero((prior > 0) & (answers < max(_FEW_SHOTS, _FEW_OF_AVERAGE * average)))
    if not len(blind):
        return None
    worst = blind[np.argmin(answers[blind])]
    others = f", nor at {counted(len(blind) - 1, 'other')}" if len(blind) > 1 else ""
    remedy = "--prior minimax gives a tester that does its best at the worst change point."
    if tester.problem.minimax:
        remedy = "--criterion min-error gives a tester that always answers."
    return (
        f"This tester almost never answers at the change point {worst} (in a share "
        f"{number(answers[worst], 4)} of the shots){others}. {remedy}"
    )
