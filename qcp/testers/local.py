"""The local tester, and its unambiguous circuit: the paper's Bayesian strategy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, qubits_for
from qcp.common.subspaces import extended
from qcp.decoding import Decoding, FirstFlag
from qcp.errors import InputError
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.slots import slot_qubits
from qcp.gates.synthesis import synthesize
from qcp.problem.problem import Problem
from qcp.simulation.predict import Rates
from qcp.testers.local_with_errors import (
    LikelihoodCircuit,
    alarm_circuit,
    check_width,
    on_register,
    table_circuit,
)
from qcp.testers.request import Request
from qcp.testers.tester import Tester
from qcp.testers.unitary.online import OnlineTester
from qcp.theory.bounds import Theory, theory_of
from qcp.theory.one_use.probes import OneUseTest
from qcp.theory.one_use.region import check_steps
from qcp.theory.result import Bounds
from qcp.theory.with_errors.strategies import AlarmStrategy, LikelihoodStrategy, TableStrategy
from qcp.theory.with_errors.within import MAX_WINDOW_STEPS

# The first two outcomes of an unambiguous test. The third is inconclusive.
_BEFORE, _AFTER = 0, 1
# The qubit that reads 1 for the outcome before.
_BEFORE_QUBIT = 0


class LocalTester(Tester):
    """Test every use alone, with a fresh probe and no quantum memory.

    The unambiguous tester is the paper's Bayesian strategy, with the outcomes before, after and
    inconclusive. Bit n is the alarm at use n + 1: the outcome was after, and the one before it was
    before. Bit N says that the latest outcome was before. It chooses the next test, and at the end
    it means "no change".

    A tester that may be wrong records each outcome and names the likeliest change point; under a
    budget, only if no other comes close. For minimax it may name the first alarm instead. With
    a window it names the likeliest window: given the whole record if that is short, and otherwise
    given the likeliest change point.

    Its success is the lower bound of `bounds` for channels that are not both unitary. Under a
    budget that bound can be higher, as it may share the shots between two testers. See
    docs/theory/bounds.md#the-local-tester and docs/theory/local.md.
    """

    kind = "local"
    criteria = ("unambiguous", "min-error", "max-wrong")
    takes_within = True

    def __init__(self, problem: Problem, request: Request) -> None:
        check_steps(problem)
        if request.criterion.within and problem.steps > MAX_WINDOW_STEPS:
            raise InputError(
                f"steps: with a window the local tester takes at most {MAX_WINDOW_STEPS:,}, not"
                f" {problem.steps:,}"
            )
        check_width(slot_width := slot_qubits(problem.before))
        self.theory = theory_of(problem)
        self._likelihood: LikelihoodCircuit | None = None
        found = self.theory.local(request.criterion)
        parts: tuple[Skeleton, Decoding]
        match None if found is None else found.strategy:
            case LikelihoodStrategy() as strategy:
                self._likelihood = LikelihoodCircuit(strategy, slot_width, request.criterion.within)
                self.rates_of_readings = self._likelihood.rates_of_readings
                parts = self._likelihood.skeleton, self._likelihood.decoding
            case AlarmStrategy() as strategy:
                parts = alarm_circuit(strategy, slot_width)
            case TableStrategy() as strategy:
                parts = table_circuit(strategy, slot_width)
            case None:
                parts = _unambiguous_circuit(self.theory, slot_width)
        super().__init__(problem, request, *parts)

    @property
    def wire_names(self) -> list[str]:
        names = super().wire_names
        # A test's probe is prepared before the first use, and the other qubits only read it out.
        slot_width = self.skeleton.slot_qubits
        prepared = {
            qubit for op in self.skeleton.blocks[0] for qubit in op.qubits if qubit >= slot_width
        }
        return ["reference" if qubit in prepared else name for qubit, name in enumerate(names)]

    @cached_property
    def limits(self) -> Bounds:
        found = super().limits
        if not self.theory.tight_is_quick(self.request.criterion):
            return found
        # These are the tight bounds, and for gates with weak noise they count a memory.
        return OnlineTester.counted_in(found, self.problem, self.request)

    def _rates(self, before: Array, after: Array) -> Rates:
        if self._likelihood is None:
            return super()._rates(before, after)
        return self._likelihood.rates(before, after)

    def _confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        if self._likelihood is None:
            return super()._confusion_rows(before, after, change_points)
        return self._likelihood.confusion_rows(before, after, change_points)


def _unambiguous_circuit(theory: Theory, slot_width: int) -> tuple[Skeleton, FirstFlag]:
    """The paper's strategy, for a device of `slot_width` qubits.

    A test's `rows` hold a matrix R for each outcome, whose POVM element is R†R. With no rows, that
    outcome never occurs. The *recovery* is the test that follows any outcome other than before.
    """
    tests, order, recovery = _tests(theory)
    # `scratch` counts the bits at the end of the record that the decoding ignores.
    steps, scratch = theory.problem.steps, 0
    if any(len(test.rows[_BEFORE]) > 0 for test in tests):
        readouts = [_readout(test, slot_width) for test in tests]
        qubits, blocks = _adaptive_blocks(readouts, order, recovery, steps)
    elif len(tests[order[0]].rows[_AFTER]) > 0:
        # Nothing proves before, so only the first use can raise an alarm that is never wrong.
        qubits, blocks = _first_use_only(tests[order[0]], slot_width, steps)
    else:
        # Nothing can be named. Backends refuse a circuit that measures nothing, so it ends in a
        # reading that the decoding ignores.
        qubits, scratch = slot_width, 1
        blocks = [*[()] * steps, (Op("measure", (0,), bit=steps),)]
    skeleton = Skeleton(qubits, steps + 1, slot_width, tuple(blocks))
    return skeleton, FirstFlag(steps + 1, scratch=scratch)


def _tests(theory: Theory) -> tuple[list[OneUseTest], list[int], int]:
    """The distinct tests, the one for each use after "before", and the one for otherwise."""
    pair, strategy = theory.use.pair, theory.never_wrong.strategy
    pairs, order = np.unique([*strategy.pairs, (strategy.recovery, 0)], axis=0, return_inverse=True)
    tests = [each.test for each in pair.never_wrong_tests(theory.never_wrong.region, pairs)]
    *after_before, recovery = order.ravel().tolist()
    return tests, after_before, recovery


@dataclass(frozen=True)
class _Readout:
    """A test as gates on the first `width` qubits.

    After `rotate`, the qubit `alarm` reads 1 for the outcome after. If it does not, qubit 0 reads 1
    for the outcome before. `fresh` says that the alarm qubit is no part of the probe.
    """

    prepare: Block
    rotate: Block
    width: int
    alarm: int | None
    fresh: bool


def _readout(test: OneUseTest, slot_width: int) -> _Readout:
    probe, frame = on_register(test, slot_width)
    inputs = qubits_for(len(frame))
    # The ranks of the three POVM elements.
    before, after, rest = map(len, test.rows)
    # Before takes the odd levels and inconclusive the even ones. After takes the upper half.
    quiet = 2 * max(before, rest, 1)
    needed = 2 * max(quiet, after) if after else quiet
    width = max(inputs, qubits_for(needed))
    half = 1 << (width - 1)
    levels = [*range(1, 2 * before, 2), *range(half, half + after), *range(0, 2 * rest, 2)]
    target = np.zeros((1 << width, frame.shape[1]), dtype=complex)
    target[levels] = np.vstack(test.rows)
    return _Readout(
        prepare=tuple(synthesize(probe, range(inputs))),
        rotate=tuple(synthesize(extended(frame, target), range(width))),
        width=width,
        alarm=width - 1 if after else None,
        fresh=width > inputs,
    )


def _first_use_only(test: OneUseTest, slot_width: int, steps: int) -> tuple[int, list[Block]]:
    """The width and the blocks of a circuit that tests the first use and no other."""
    before, after, rest = test.rows
    # With the two outcomes swapped, the alarm takes the place of the qubit that reads "before".
    readout = _readout(replace(test, rows=[after, before, rest]), slot_width)
    alarm = Op("measure", (_BEFORE_QUBIT,), bit=0)
    return readout.width, [readout.prepare, (*readout.rotate, alarm)] + [()] * (steps - 1)


def _adaptive_blocks(
    readouts: list[_Readout], order: list[int], recovery: int, steps: int
) -> tuple[int, list[Block]]:
    """The width and the blocks. Use n + 1 gets test `order[n]` if bit N is 1, else `recovery`."""
    # The first use counts as following "before", so a single use never needs the recovery.
    indices = {*order, recovery} if steps > 1 else set(order)
    qubits = _width([readouts[index] for index in indices])

    def halves(index: int, when: tuple[int, int] | None) -> tuple[Block, Block]:
        """The gates of a test before the use and after it, on the condition `when`."""
        readout = readouts[index]
        parts = readout.prepare, _with_alarm_on(qubits - 1, readout)
        prepare, rotate = (tuple(op._replace(when=when) for op in part) for part in parts)
        return prepare, rotate

    otherwise = halves(recovery, (steps, 0))
    chosen = {recovery: halves(recovery, None)}
    for index in set(order[1:]) - {recovery}:
        prepare, rotate = halves(index, (steps, 1))
        same_probe = readouts[index].prepare == readouts[recovery].prepare
        chosen[index] = (
            chosen[recovery][0] if same_probe else prepare + otherwise[0],
            rotate + otherwise[1],
        )

    remember = Op("measure", (_BEFORE_QUBIT,), bit=steps)
    resets = tuple(Op("reset", (qubit,)) for qubit in range(qubits))
    prepare, rotate = halves(order[0], None)
    blocks = [prepare]
    for n, index in enumerate(order):
        alarm = (Op("measure", (qubits - 1,), bit=n),) if readouts[index].alarm is not None else ()
        blocks.append((*rotate, *alarm, remember))
        if n + 1 < steps:
            prepare, rotate = chosen[order[n + 1]]
            blocks[-1] += resets + prepare
    return qubits, blocks


def _width(readouts: list[_Readout]) -> int:
    """The qubits for all these tests. One that has no alarm has to leave the alarm qubit alone."""
    if all(readout.alarm is None for readout in readouts):
        return max(readout.width for readout in readouts)
    return max(each.width + 1 if each.alarm is None else each.width for each in readouts)


def _with_alarm_on(qubit: int, readout: _Readout) -> Block:
    """The readout's rotation, with its alarm moved to `qubit`."""
    if readout.alarm in (None, qubit):
        return readout.rotate
    if not readout.fresh:
        return (*readout.rotate, Op("cx", (readout.width - 1, qubit)))
    return tuple(
        op._replace(qubits=tuple(qubit if q == readout.alarm else q for q in op.qubits))
        for op in readout.rotate
    )
