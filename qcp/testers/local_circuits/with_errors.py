"""The local tester's circuits when it may be wrong, and their rates at any length.

Every use gets a fresh probe and one measurement that is fixed beforehand, so likelihood decoding
needs no feed-forward. See docs/theory/local.md.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, dagger, pad, qubits_for
from qcp.common.progress import with_progress
from qcp.decoding import Decoding, FirstFlag, Relabelled, Table
from qcp.decoding.likelihood import Likelihood
from qcp.errors import InputError
from qcp.gates.fitting import Fitter
from qcp.gates.matrices import GateList, apply_ops, inverse
from qcp.gates.shannon import add_multiplexed
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.gates.synthesis import synthesize
from qcp.simulation.predict import Rates, checked_rows
from qcp.testers.circuit import TesterCircuit
from qcp.theory.one_use.probes import OneUseTest
from qcp.theory.with_errors.distributions import Increment
from qcp.theory.with_errors.strategies import AlarmStrategy, LikelihoodStrategy, TableStrategy
from qcp.theory.with_errors.walk import (
    ALWAYS,
    Margins,
    NearMisses,
    Walk,
    probabilities_of_misnaming,
    probabilities_of_naming,
)

# The device and its reference together. A measurement's gates grow fourfold with each qubit.
MAX_MEASURED_QUBITS = 6


def check_width(qubits: int) -> None:
    """Refuse a joint measurement of more than `MAX_MEASURED_QUBITS`."""
    if qubits > MAX_MEASURED_QUBITS:
        raise InputError(
            f"the local tester would measure {qubits} qubits jointly, and takes at most"
            f" {MAX_MEASURED_QUBITS}; keep only the qubits on which the two channels differ"
        )


def on_register(test: OneUseTest, slot_width: int) -> tuple[Array, Array]:
    """A test's probe and its frame, as columns on a register of qubits.

    The device is on the first `slot_width` qubits, and the reference above them.
    """
    reference = qubits_for(len(test.probe))
    check_width(slot_width + reference)
    state = pad(test.probe, 1 << reference, 1 << slot_width).reshape(-1, 1)
    frame = pad(np.moveaxis(test.frame, 2, 0), 1 << reference, 1 << slot_width)
    return state, frame.reshape(len(frame), -1).T


def measuring_gates(frame: Array, image: Array, outcomes: Array, fitter: Fitter) -> list[Op]:
    """Gates that take `frame` to `image`, but for a unitary among the levels of each outcome.

    `outcomes` names the outcome of each level of the register, which is then read and discarded.
    """
    levels = [np.flatnonzero(outcomes == outcome)[:, None] for outcome in np.unique(outcomes)]
    qubits = range(qubits_for(len(image)))
    return synthesize(image, qubits, source=frame, outcomes=levels, fitter=fitter)


def _filled(outcomes: Array, width: int, spare: int) -> Array:
    """An outcome for every level of `width` qubits, with `spare` for those that have none."""
    return np.pad(outcomes, (0, (1 << width) - len(outcomes)), constant_values=spare)


@dataclass(frozen=True, eq=False)
class _TestGates:
    """A test as gates. After `rotate` the first qubits spell an index into `outcomes`."""

    prepare: Block
    rotate: Block
    outcomes: Array

    @classmethod
    def of(cls, test: OneUseTest, slot_width: int, fitter: Fitter) -> "_TestGates":
        probe, frame = on_register(test, slot_width)
        ranks, width = [len(rows) for rows in test.rows], qubits_for(len(frame))
        rows, outcomes = np.vstack(test.rows), np.repeat(range(len(ranks)), ranks)
        largest = int(np.argmax(ranks))
        others = outcomes != largest
        rotate: list[Op] = []
        if len(rows) > frame.shape[1]:
            # A test that is not projective needs a level for each of its rows.
            width = max(width, qubits_for(len(rows)))
            outcomes = _filled(outcomes, width, largest)
            rotate = measuring_gates(
                frame, pad(rows, len(outcomes), rows.shape[1]), outcomes, fitter
            )
        elif others.any():
            # The largest outcome of a projective test is whatever the others leave, so it is enough
            # to undo the preparation of their eigenvectors.
            outcomes = outcomes[others]
            eigenvectors = complete_to_unitary(frame @ dagger(rows[others]))
            columns = eigenvectors[:, : 1 << qubits_for(len(outcomes))]
            rotate = inverse(synthesize(columns, range(width), fitter=fitter))
        prepare = synthesize(probe, range(qubits_for(len(probe))), fitter=fitter)
        return cls(tuple(prepare), tuple(rotate), _filled(outcomes, width, largest))

    @property
    def width(self) -> int:
        return qubits_for(len(self.outcomes))

    def probabilities(self, kraus: Array, width: int) -> Array:
        """The probability of each reading of `width` qubits, with `kraus` in the slot."""
        probe = apply_ops(self.prepare, range(width), np.eye(1 << width, 1))
        outputs = np.einsum("loi,ri->rol", kraus, probe.reshape(-1, kraus.shape[2]))
        amplitudes = apply_ops(self.rotate, range(width), outputs.reshape(1 << width, -1))
        return checked_rows((np.abs(amplitudes) ** 2).sum(axis=1)[None])[0]


def probe_roles(skeleton: Skeleton) -> list[str]:
    """A test's probe is prepared before the first use, and the other qubits only read it out."""
    prepared = {qubit for op in skeleton.blocks[0] for qubit in op.qubits}
    above_the_device = range(skeleton.slot_qubits, skeleton.qubits)
    return ["reference" if qubit in prepared else "ancilla" for qubit in above_the_device]


class LikelihoodCircuit(TesterCircuit):
    """A likelihood strategy as a skeleton and a decoding.

    The rates come from the probabilities of one use's readings, which are computed from its gates,
    and from the stored rule. Following the rule's states instead would reach only short sequences.
    """

    def __init__(self, strategy: LikelihoodStrategy, slot_width: int) -> None:
        fitter = Fitter()
        self._gates = [_TestGates.of(test, slot_width, fitter) for test in strategy.tests]
        self._width = width = max(gates.width for gates in self._gates)
        self._order, self._offsets = strategy.order, strategy.offsets
        coin = strategy.coin if len(strategy.margins) > 1 else None
        self._toss = () if coin is None else coin_toss(coin, qubit=0, bit=0)
        tests = [self._gates[test] for test in strategy.order.tolist()]
        skeleton = _recording(tests, width, coin, slot_width)
        self._rule = Likelihood(
            skeleton.bits,
            scores=tuple(
                tuple(np.resize(scores[gates.outcomes], 1 << width).tolist())
                for scores, gates in zip(strategy.scores, self._gates, strict=True)
            ),
            order=tuple(strategy.order.tolist()) if strategy.order.any() else (),
            offsets=tuple(strategy.offsets.tolist()) if strategy.offsets.any() else (),
            margins=strategy.margins,
        )
        decoding: Decoding = self._rule
        self._answers = np.arange(len(self._offsets))
        if strategy.answers is not None:
            self._answers = strategy.answers
            decoding = Relabelled.of(self._rule, strategy.answers)
        super().__init__(skeleton, decoding, probe_roles(skeleton))

    def rates(self, before: Array, after: Array, within: int) -> Rates:
        """The rates with these Kraus operators in the slots, in time linear in N."""
        return self._rates(self._walk(before), self._walk(after), self._coin, within)

    def rates_of_readings(
        self, before: Sequence[Array], after: Sequence[Array], within: int
    ) -> Rates:
        """The rates if block n has the distribution of readings `before[n]`, or `after[n]`."""
        return self._rates(self._walk_of(before[1:]), self._walk_of(after[1:]), before[0], within)

    def confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        """Rows of the confusion matrix. Each takes about as long as `rates`."""
        unchanged, changed = self._walk(before), self._walk(after)
        rows = np.zeros((len(change_points), len(self._offsets) + 1))
        points = with_progress(change_points, len(rows), "Predicting the confusion matrix")
        for point, row in zip(points, rows, strict=True):
            walk = unchanged.switched(changed, point)
            for margins, share in self._answering(self._coin):
                np.add.at(row, self._answers, share * probabilities_of_naming(walk, walk, margins))
        if self._rule.margins != (ALWAYS,):
            rows[:, -1] = 1 - rows.sum(axis=1)
        return checked_rows(rows)

    def _walk(self, kraus: Array) -> Walk:
        increments = [
            Increment.of(np.array(scores), gates.probabilities(kraus, self._width))
            for scores, gates in zip(self._rule.scores, self._gates, strict=True)
        ]
        return Walk(increments, self._order, self._offsets)

    def _walk_of(self, readings: Sequence[Array]) -> Walk:
        """The totals if each use has its own distribution. Alike uses share an increment."""
        uses = np.column_stack([self._order, readings])
        distinct, order = np.unique(uses, axis=0, return_inverse=True)
        scores = np.array(self._rule.scores)
        increments = [Increment.of(scores[int(use[0])], use[1:]) for use in distinct]
        return Walk(increments, order.ravel(), self._offsets)

    def _rates(self, before: Walk, after: Walk, coin: Array, within: int) -> Rates:
        # For each change point: success, wrong and inconclusive.
        rows = np.zeros((len(self._offsets), 3))
        misses = NearMisses(before, after, within) if within else None
        for margins, share in self._answering(coin):
            success = probabilities_of_naming(before, after, margins)
            answered = np.ones(len(success))
            if margins != ALWAYS:
                answered = success + probabilities_of_misnaming(before, after, margins)
            if misses is not None:
                success = misses.successes(margins, self._answers)
            rows[:, :2] += share * np.column_stack([success, answered - success])
        rows[:, 2] = 1 - rows.sum(axis=1)
        return Rates(*checked_rows(rows).T)

    @property
    def _coin(self) -> Array:
        return coin_probabilities(self._toss)

    def _answering(self, coin: Array) -> list[tuple[Margins, float]]:
        """The margins with which it answers, each with its probability under the coin."""
        pairs = zip(self._rule.margins, coin.tolist(), strict=False)
        return [(margins, share) for margins, share in pairs if margins is not None]


def table_circuit(strategy: TableStrategy, slot_width: int) -> TesterCircuit:
    """The record of a likelihood circuit, with a coin if one answer is given only sometimes."""
    gates, steps = _TestGates.of(strategy.test.test, slot_width, Fitter()), strategy.answers.ndim
    # The first use fills the lowest bits of a record, so its axis has to come last.
    readings = np.ix_(*[gates.outcomes] * steps)
    answers, shares = (part[readings].T.ravel() for part in (strategy.answers, strategy.shares))
    coin = float(shares[shares < 1].max(initial=0))
    # Array (record, side of the coin): whether the answer is given.
    given = np.column_stack([shares == 1, shares > 0] if coin else [shares == 1])
    table = np.where(given, answers[:, None], np.array(None)).ravel().tolist()
    skeleton = _recording([gates] * steps, gates.width, coin if coin > 0 else None, slot_width)
    return TesterCircuit(skeleton, Table(skeleton.bits, table=tuple(table)), probe_roles(skeleton))


def _recording(
    tests: list[_TestGates], width: int, coin: float | None, slot_width: int
) -> Skeleton:
    """Read `width` bits for each use's test, after one bit for the `coin` if there is one."""
    coins, toss = (0, ()) if coin is None else (1, coin_toss(coin, qubit=0, bit=0))
    resets = tuple(Op("reset", (qubit,)) for qubit in range(width))
    blocks: list[Block] = [toss]
    for use, gates in enumerate(tests):
        blocks[-1] += (resets if use else ()) + gates.prepare
        reads = (Op("measure", (q,), bit=coins + use * width + q) for q in range(width))
        blocks.append((*gates.rotate, *reads))
    return Skeleton(width, coins + len(tests) * width, slot_width, tuple(blocks))


def alarm_circuit(strategy: AlarmStrategy, slot_width: int) -> TesterCircuit:
    """The outcome of use n + 1 turns a flag qubit, which is read into bit n. Bit N always reads 1.

    If it answers in only a share of the shots, a coin in bit N + 1 decides whether the flag turns.
    """
    gates, steps = _TestGates.of(strategy.test.test, slot_width, Fitter()), len(strategy.alarms)
    flag, coins = gates.width, int(strategy.share < 1)
    when = (steps + 1, 1) if coins else None
    resets = tuple(Op("reset", (qubit,)) for qubit in range(flag))
    blocks: list[Block] = [coin_toss(strategy.share, qubit=0, bit=steps + 1) if coins else ()]
    for use, alarms in enumerate(strategy.alarms[:, gates.outcomes]):
        # Each reading controls the state √(1 − p)|0⟩ + √p|1⟩ of the flag, for its alarm's p.
        turn = GateList()
        add_multiplexed(turn, np.sqrt([1 - alarms, alarms]).T[:, :, None], range(flag), [flag])
        blocks[-1] += (resets if use else ()) + gates.prepare
        turned = (op._replace(when=when) for op in turn.finish())
        blocks.append((*gates.rotate, *turned, Op("measure", (flag,), bit=use)))
    blocks[-1] += Op("x", (flag,), when=when), Op("measure", (flag,), bit=steps)
    bits = steps + 1 + coins
    skeleton = Skeleton(flag + 1, bits, slot_width, tuple(blocks))
    return TesterCircuit(skeleton, FirstFlag(bits, scratch=coins), probe_roles(skeleton))


def coin_toss(probability: float, qubit: int, bit: int) -> Block:
    """Rotate a fresh qubit, read it into `bit`, which is 1 with this probability, and reset it."""
    rotation = Op("ry", (qubit,), (2 * math.asin(math.sqrt(probability)),))
    return rotation, Op("measure", (qubit,), bit=bit), Op("reset", (qubit,))


def coin_probabilities(toss: Block) -> Array:
    """Those of 0 and 1, from the rotation of a `coin_toss` on qubit 0. No toss always gives 0."""
    return np.abs(apply_ops(toss[:1], [0], np.eye(2, 1)).ravel()) ** 2
