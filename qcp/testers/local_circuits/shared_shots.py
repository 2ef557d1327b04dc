"""Two local testers in one circuit: a coin at the start of each shot chooses whose gates act.

Only gates can depend on a bit, so the readings and resets of both testers happen in every shot.
That does no harm. A local tester reads its qubits in the computational basis and then discards
them, so the two can read at the same moment without disturbing each other.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby

import numpy as np

from qcp.common.arrays import Array
from qcp.decoding import Either, SingleDecoding
from qcp.gates.skeleton import Block, Op, Skeleton
from qcp.simulation.predict import Rates
from qcp.testers.circuit import TesterCircuit
from qcp.testers.local_circuits.with_errors import coin_probabilities, coin_toss, probe_roles

_COIN_BIT = 0
# A side of the coin, and a condition (bit, value) of that side's own circuit.
_Condition = tuple[int, tuple[int, int]]


class SharedShotsCircuit(TesterCircuit):
    """It acts as the local circuit `sides[1]` in a `share` of the shots, and else as `sides[0]`."""

    def __init__(self, sides: tuple[TesterCircuit, TesterCircuit], share: float) -> None:
        self._sides, self._toss = sides, coin_toss(share, qubit=0, bit=_COIN_BIT)
        skeletons = [side.skeleton for side in sides]
        merger = _Merger(skeletons)
        blocks = [merger.block(pair) for pair in zip(*(s.blocks for s in skeletons), strict=True)]
        blocks[0] = self._toss + blocks[0]
        qubits, slot_width = max(each.qubits for each in skeletons), skeletons[0].slot_qubits
        skeleton = Skeleton(qubits, merger.bits, slot_width, tuple(blocks))
        first, second = (side.decoding for side in sides)
        assert isinstance(first, SingleDecoding) and isinstance(second, SingleDecoding)
        decoding = Either(merger.bits, sides=(first, second), places=merger.places)
        super().__init__(skeleton, decoding, probe_roles(skeleton))

    def rates(self, before: Array, after: Array, within: int) -> Rates:
        found = [side.rates(before, after, within) for side in self._sides]
        columns = [(each.success, each.wrong, each.inconclusive) for each in found]
        return Rates(*self._averaged(columns))

    def confusion_rows(self, before: Array, after: Array, change_points: Sequence[int]) -> Array:
        return self._averaged([s.confusion_rows(before, after, change_points) for s in self._sides])

    def _averaged(self, by_side: Sequence[object]) -> Array:
        """The average over the coin, whose probabilities come from its gate."""
        return np.tensordot(coin_probabilities(self._toss), np.array(by_side), axes=1)


class _Merger:
    """Lays the bits of two skeletons out in one record, and merges their blocks.

    A gate can depend on one bit only. For a gate that has a condition of its own, the circuit
    therefore works out "the coin shows this side, and the condition holds" in a further bit.

    Attributes:
        places: For each side, where its bits stand in the record.
        bits: The width of the record.
    """

    def __init__(self, skeletons: Sequence[Skeleton]) -> None:
        self.places = _in_order_of_reading(skeletons)
        first_free = 1 + sum(skeleton.bits for skeleton in skeletons)
        conditions = {
            (side, op.when)
            for side, skeleton in enumerate(skeletons)
            for block in skeleton.blocks
            for op in block
            if op.when
        }
        self._joint_bits: Mapping[_Condition, int] = {
            condition: bit for bit, condition in enumerate(sorted(conditions), first_free)
        }
        self.bits = first_free + len(conditions)

    def block(self, sides: Sequence[Block]) -> Block:
        """The two sides' gates, then the readings of both, then the resets of both, and so on."""
        merged: list[Op] = []
        phases = [_phases(side) for side in sides]
        readings = max(len(side) // 2 for side in phases)
        for first, second in zip(*(_padded(side, readings) for side in phases), strict=True):
            ops = [*self._moved(0, first), *self._moved(1, second)]
            resets = dict.fromkeys(op for op in ops if op.name == "reset")
            merged += [*(op for op in ops if op not in resets), *resets]
            if resets:
                merged += self._joint_conditions()
        return tuple(merged)

    def _moved(self, side: int, ops: Block) -> Iterator[Op]:
        """One side's operations on the bits of the joint record."""
        for op in ops:
            if op.bit is not None:
                yield op._replace(bit=self.places[side][op.bit])
            elif op.name == "reset":
                yield op
            elif op.when:
                yield op._replace(when=(self._joint_bits[side, op.when], 1))
            else:
                yield op._replace(when=(_COIN_BIT, side))

    def _joint_conditions(self) -> Iterator[Op]:
        """Write the joint conditions, with qubit 0, which has just been reset.

        Ry(π/2) and its inverse cancel unless a Z comes between them, and a Z alone leaves |0⟩ as it
        is. So the qubit flips just if both conditions hold.
        """
        for (side, (bit, value)), joint_bit in self._joint_bits.items():
            yield Op("ry", (0,), (math.pi / 2,), when=(_COIN_BIT, side))
            yield Op("rz", (0,), (math.pi,), when=(self.places[side][bit], value))
            yield Op("ry", (0,), (-math.pi / 2,), when=(_COIN_BIT, side))
            yield Op("measure", (0,), bit=joint_bit)
            yield Op("reset", (0,))


def _phases(block: Block) -> list[Block]:
    """The block cut into gates, then readings and resets, then gates, and so on."""
    runs = [(is_gate, tuple(ops)) for is_gate, ops in groupby(block, _is_gate)]
    no_first_gates: list[Block] = [()] if runs and not runs[0][0] else []
    return no_first_gates + [ops for _, ops in runs]


def _padded(phases: list[Block], readings: int) -> list[Block]:
    """The phases with empty ones added, so that they hold so many readings and end with gates.

    A side's last gates prepare its next probe, so they wait until the other side has reset.
    """
    ends_with_gates = len(phases) % 2 == 1
    earlier, last = (phases[:-1], phases[-1]) if ends_with_gates else (phases, ())
    return [*earlier, *[()] * (2 * readings - len(earlier)), last]


def _is_gate(op: Op) -> bool:
    return op.name not in ("measure", "reset")


def _in_order_of_reading(skeletons: Sequence[Skeleton]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """For each side, the place of each bit, so that the record fills from its lowest bit up."""
    entries = []
    for side, skeleton in enumerate(skeletons):
        last_written = np.zeros(skeleton.bits, dtype=int)
        for n, block in enumerate(skeleton.blocks):
            last_written[[op.bit for op in block if op.bit is not None]] = n
        # A bit that is never written stands right after the one before it.
        entries += [(n, side) for n in np.maximum.accumulate(last_written).tolist()]
    places: tuple[list[int], list[int]] = [], []
    for place, (_, side) in enumerate(sorted(entries), _COIN_BIT + 1):
        places[side].append(place)
    return tuple(places[0]), tuple(places[1])
