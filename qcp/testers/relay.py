"""The relay tester: one qubit of memory and one classical bit, for any two channels."""

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import FirstFlag
from qcp.gates.slots import slot_qubits
from qcp.problem.problem import Problem
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local import local_circuit, local_success
from qcp.testers.relay_circuit import relay_skeleton
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import Tester
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.criteria import overall_success
from qcp.theory.unambiguous.relay.pure_states import are_pure_states
from qcp.theory.unambiguous.relay.strategy import RelayStrategy, seconds_per_move

# What `auto` accepts: the device's qubits, and the solver's seconds for one move.
_QUICK_QUBITS, _QUICK_MOVE = 1, 0.02
# The uses that it accepts for any prior, and for one with few bends, whose moves repeat. Beyond the
# first it would wait for the synthesis of many moves, and beyond the second for the prediction.
_QUICK_VARIED_STEPS, _QUICK_STEPS, _FEW_BENDS = 20, 5_000, 4
# A smaller change in the logarithm of the ratio of neighbouring weights is no bend.
_LEAST_BEND = 1e-6


class RelayTester(Tester):
    """Carry a memory qubit from use to use, whose two possible states have a known overlap.

    Bit n is the alarm at use n + 1, and bit N means "no change". Bit N + 1 chooses the next move:
    it is 1 if that overlap is between 0 and 1. If it is 0 the memory is a classical bit, as that of
    the `local` tester is. Where the memory gains nothing, the circuits are those of `local`. See
    docs/theory/relay.md.
    """

    kind = "relay"
    # It is never wrong, so it keeps any budget.
    criteria = ("unambiguous", "max-wrong")
    # Its moves have about ten times the gates of `local`'s.
    least_gain = 0.05

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        """Whether it builds in seconds and beats `local`, and no optimal tester is as quick."""
        moves_repeat = _bends(problem.prior) <= _FEW_BENDS
        if problem.steps > (_QUICK_STEPS if moves_repeat else _QUICK_VARIED_STEPS):
            return False
        if problem.is_unitary or slot_qubits(problem.before) > _QUICK_QUBITS:
            return False
        if not are_pure_states(problem) and SdpTester.suits(problem, request):
            return False
        theory = theory_of(problem)
        quick = seconds_per_move(theory.kraus) <= _QUICK_MOVE
        return quick and _better_than_local(theory, request) is not None

    def __init__(self, problem: Problem, request: Request) -> None:
        theory = theory_of(problem)
        strategy = _better_than_local(theory, request)
        if strategy is None:
            core = local_circuit(theory, request)
        else:
            core = _relay_circuit(strategy, problem)
        super().__init__(problem, request, core)


def _relay_circuit(strategy: RelayStrategy, problem: Problem) -> TesterCircuit:
    skeleton = relay_skeleton(strategy.moves, slot_qubits(problem.before))
    decoding = FirstFlag(skeleton.bits, scratch=skeleton.bits - problem.steps - 1)
    ancillas = ["ancilla"] * (skeleton.qubits - skeleton.slot_qubits - 2)
    return TesterCircuit(skeleton, decoding, ["memory", *ancillas, "flag"])


def _better_than_local(theory: Theory, request: Request) -> RelayStrategy | None:
    """The best relay found, unless `local` does as well."""
    known = theory.never_wrong
    if request.criterion.never_wrong:
        return known.relay
    # Only `local` spends a budget of wrong answers, and it may then beat every relay.
    rival = local_success(theory, request)
    if known.theorem_1 <= rival or known.relay is None:
        return None
    return known.relay if overall_success(theory.problem, known.relay.successes) > rival else None


def _bends(prior: Array) -> int:
    """How often the ratio of neighbouring weights changes: never, if it is uniform or geometric."""
    logarithms = np.log(np.maximum(prior, np.finfo(float).tiny))
    return int(np.count_nonzero(np.abs(np.diff(logarithms, 2)) > _LEAST_BEND))
