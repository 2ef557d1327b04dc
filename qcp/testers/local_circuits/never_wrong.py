"""The local tester's circuit when it may never be wrong: the paper's Bayesian strategy.

Each test has the outcomes before, after and inconclusive. Bit n is the alarm at use n + 1: the
outcome was after, and the one before it was before. Bit N says that the latest outcome was before.
It chooses the next test, and at the end it means "no change".
"""

from dataclasses import dataclass, replace

import numpy as np

from qcp.common.arrays import qubits_for
from qcp.decoding import FirstFlag
from qcp.gates.fitting import Fitter
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.synthesis import synthesize
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local_circuits.with_errors import measuring_gates, on_register, probe_roles
from qcp.theory.bounds import Theory
from qcp.theory.one_use.probes import OneUseTest

# The outcomes of an unambiguous test.
_BEFORE, _AFTER, _INCONCLUSIVE = range(3)
# The qubit that reads 1 for the outcome before.
_BEFORE_QUBIT = 0


def never_wrong_circuit(theory: Theory, slot_width: int) -> TesterCircuit:
    """The paper's strategy, for a device of `slot_width` qubits.

    A test's `rows` hold a matrix R for each outcome, whose POVM element is R†R. With no rows, that
    outcome never occurs. The *recovery* is the test that follows any outcome other than before.
    """
    tests, order, recovery = _tests(theory)
    # `scratch` counts the bits at the end of the record that the decoding ignores.
    steps, scratch = theory.problem.steps, 0
    if any(len(test.rows[_BEFORE]) > 0 for test in tests):
        readouts = _readouts(tests, [*order, *[recovery] * (steps - 1)], slot_width)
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
    return TesterCircuit(skeleton, FirstFlag(steps + 1, scratch=scratch), probe_roles(skeleton))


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


def _readouts(tests: list[OneUseTest], played: list[int], slot_width: int) -> list[_Readout]:
    """Each test as gates. Those that stand in `played` most often are fitted first."""
    fitter, times = Fitter(), np.bincount(played, minlength=len(tests))
    by_need = np.argsort(-times, kind="stable").tolist()
    readouts = {index: _readout(tests[index], slot_width, fitter) for index in by_need}
    return [readouts[index] for index in range(len(tests))]


def _readout(test: OneUseTest, slot_width: int, fitter: Fitter) -> _Readout:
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
    outcomes = np.resize([_INCONCLUSIVE, _BEFORE], len(target))
    if after:
        outcomes[half:] = _AFTER
    return _Readout(
        prepare=tuple(synthesize(probe, range(inputs), fitter=fitter)),
        rotate=tuple(measuring_gates(frame, target, outcomes, fitter)),
        width=width,
        alarm=width - 1 if after else None,
        fresh=width > inputs,
    )


def _first_use_only(test: OneUseTest, slot_width: int, steps: int) -> tuple[int, list[Block]]:
    """The width and the blocks of a circuit that tests the first use and no other."""
    before, after, rest = test.rows
    # With the two outcomes swapped, the alarm takes the place of the qubit that reads "before".
    readout = _readout(replace(test, rows=[after, before, rest]), slot_width, Fitter())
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
