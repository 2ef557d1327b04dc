"""What the online and deferred testers share: one probe, and a flag for each use or block.

The *probe* is the qubit that passes through the device, and a *flag* is a qubit that is read after
a use. Under a budget a *veto* qubit is read last, and its 1 makes the answer inconclusive.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from qcp.decoding import (
    Decoding,
    FirstFlag,
    InnerDecoding,
    LastFlag,
    Relabelled,
    SettledLastFlag,
    VetoedLastFlag,
)
from qcp.gates.skeleton import Block, Skeleton
from qcp.problem.problem import Problem
from qcp.testers.circuit import TesterCircuit
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.testers.unitary.blocks import arc_blocks, spaced_out
from qcp.testers.unitary.first_flag import unambiguous_blocks
from qcp.testers.unitary.last_flag import answering_blocks, vetoing_blocks
from qcp.testers.unitary.nearest import nearest_unitary
from qcp.testers.unitary.plane import cheapest_plane
from qcp.testers.unitary.weak_noise import noisy_design
from qcp.theory.criteria import Criterion
from qcp.theory.result import resolution
from qcp.theory.unitary.any_prior import optimal_exponents
from qcp.theory.unitary.arcs import Arcs, best_arcs
from qcp.theory.unitary.best_probabilities import best_probabilities
from qcp.theory.unitary.coarse import Design, best_coarse


class FlagTester(Tester, ABC):
    """The optimal gates for two unitaries. A kind says where the flags are and when it reads them.

    The gates are in `first_flag` for the unambiguous criterion, and in `last_flag` where errors are
    allowed. Gates with weak noise then get those for the nearest unitaries, as described in
    docs/theory/errors.md#gates-with-weak-noise. With a window, `blocks` gives the gates.
    """

    criteria = ("unambiguous", "min-error", "max-wrong")
    takes_within = True

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        if request.criterion.never_wrong:
            return problem.is_unitary
        return all(map(nearest_unitary, (problem.before, problem.after)))

    def __init__(self, problem: Problem, request: Request) -> None:
        criterion = request.criterion
        self.problem, self.request, self.optimal = problem, request, problem.is_unitary
        self._plane = plane = cheapest_plane(problem, self.kind, noisy=not criterion.never_wrong)
        self._check_steps(problem.steps, plane.qubits)
        # At overlap 0 every use is told apart by itself, so no window is needed. Blocks could even
        # fail, since on several qubits `before` may then take a waiting probe out of the plane.
        if plane.theta == math.pi / 2 and plane.qubits > 1:
            criterion = replace(criterion, within=0)

        arcs = self._arcs(criterion)
        if arcs is not None and (criterion.never_wrong or arcs.is_certain):
            core = self._along(arcs)
        elif criterion.never_wrong:
            core = self._unambiguous()
        else:
            core = self._allowing_errors(criterion, arcs)
        super().__init__(problem, request, core)

    def _unambiguous(self) -> TesterCircuit:
        """The tester that is never wrong and has no window. Its first raised flag is its answer."""
        problem, plane, reads = self.problem, self._plane, self.request.reads
        exponents = optimal_exponents(plane.theta, problem.prior, minimax=problem.minimax)
        flags = self._flags(plane.qubits, problem.steps)
        blocks = unambiguous_blocks(exponents, plane, flags, reads)
        return self._circuit(blocks, flags[-1] + 1, FirstFlag((problem.steps + 1) * reads, reads))

    def _arcs(self, criterion: Criterion) -> Arcs | None:
        """The design that is never more than w off, if there is a window and noise allows one."""
        problem, within = self.problem, criterion.within
        if not within or not (problem.is_unitary or problem.steps <= 2 * within):
            return None
        arcs = best_arcs(self._plane.theta, problem.prior, problem.minimax, within)
        self.optimal = arcs.is_certain
        return arcs

    def _along(self, arcs: Arcs) -> TesterCircuit:
        """The tester that is never more than w off, with one flag for each of the arcs."""
        plane, reads, answers = self._plane, self.request.reads, arcs.answers.tolist()
        flags = self._flags(plane.qubits, len(answers) - 1)
        # Where one window holds every change point, not even noise can make its answer wrong.
        covers_all = arcs.is_certain and not flags
        guess = answers[-1] if covers_all or self.request.criterion.always_answers else None
        decoding = Relabelled.of(FirstFlag(len(answers) * reads, reads), answers, guess)
        qubits = flags[-1] + 1 if flags else plane.qubits
        return self._circuit(arc_blocks(arcs, plane, flags, reads), qubits, decoding)

    def _allowing_errors(self, criterion: Criterion, rival: Arcs | None) -> TesterCircuit:
        """The best design that may be wrong, or the `rival` that never is, if that does better."""
        problem = self.problem

        def build(design: Design) -> Tester:
            return Tester(problem, self.request, self._last_flag(design))

        def design_for(wanted: Criterion) -> Design:
            if problem.is_unitary:
                return self._ideal(wanted)
            return noisy_design(problem, wanted, self._ideal, build)

        design = design_for(criterion)
        if criterion.within:
            # A design with no window is valid for any, and can suit a very uneven prior better.
            designs = design, design_for(replace(criterion, within=0))
            design = max(
                designs, key=lambda d: d.success if problem.is_unitary else build(d).success
            )
        if rival is not None and rival.success(problem.prior, problem.minimax) > design.success:
            return self._along(rival)
        return self._last_flag(design)

    def _ideal(self, criterion: Criterion) -> Design:
        """The design for unitary gates. It is `optimal` only if the certificate meets it."""
        theta, prior, minimax = self._plane.theta, self.problem.prior, self.problem.minimax
        if criterion.within:
            return best_coarse(theta, prior, minimax, criterion)
        probabilities, upper = best_probabilities(theta, prior, minimax, criterion)
        design = Design(probabilities, np.arange(len(prior)), probabilities.overall(prior, minimax))
        self.optimal = self.optimal and upper - design.success <= resolution(upper)
        return design

    def _last_flag(self, design: Design) -> TesterCircuit:
        """The tester of a design that may be wrong. Its last raised flag is its answer."""
        checkpoints, kept, reads = design.checkpoints, design.kept, self.request.reads
        count, length = len(checkpoints) - 1, int(checkpoints[1] - checkpoints[0])
        # The uses between two checkpoints act as one use with a larger angle.
        plane = replace(self._plane, theta=length * self._plane.theta)
        if design.has_veto_qubit:
            veto, kept = plane.qubits, 1.0 if kept is None else kept
            flags = self._flags(veto + 1, count)
            blocks = vetoing_blocks(design.probabilities, plane, veto, flags, reads, kept)
            # The last flag is only the coin that withholds answers.
            qubits = 1 + max(flags if kept < 1 else flags[:-1], default=veto)
        else:
            flags = self._flags(plane.qubits, count)
            blocks = answering_blocks(design.probabilities, plane, flags, reads, kept)
            qubits = 1 + flags[-1]
        bits = (count + 1) * reads
        rule: InnerDecoding
        if kept is not None:
            rule = VetoedLastFlag(bits, reads, design.batch)
        elif design.batch is not None:
            rule = SettledLastFlag(bits, reads, design.batch)
        else:
            rule = LastFlag(bits, reads)
        if design.answers is None:
            return self._circuit(blocks, qubits, rule, design.has_veto_qubit)
        gates = spaced_out(blocks, plane, checkpoints, self.problem.steps)
        return self._circuit(
            gates, qubits, Relabelled.of(rule, design.answers), design.has_veto_qubit
        )

    def _circuit(
        self, blocks: Iterable[Block], qubits: int, decoding: Decoding, has_veto_qubit: bool = False
    ) -> TesterCircuit:
        skeleton = Skeleton(qubits, decoding.bits, self._plane.qubits, self._scheduled(blocks))
        roles = ["flag"] * (qubits - self._plane.qubits)
        if has_veto_qubit:
            roles[0] = "veto"
        return TesterCircuit(skeleton, decoding, roles)

    @abstractmethod
    def _check_steps(self, steps: int, slot_qubits: int) -> None:
        """Refuse a sequence that is too long for this kind."""

    @abstractmethod
    def _flags(self, first: int, count: int) -> Sequence[int]:
        """The qubit of each of `count` flags. Qubits are free from `first` on."""

    def _scheduled(self, blocks: Iterable[Block]) -> tuple[Block, ...]:
        """The blocks as this kind runs them. They come with each flag read right after its use."""
        return tuple(blocks)
