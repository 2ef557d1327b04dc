"""The stages of the search for a cycle: from no entangling gate to the most that are allowed.

A stage never depends on a later one, so a search with more gates repeats one with fewer and then
goes on. That is why more gates never give less.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from qcp.common.arrays import Array, pad, qubits_for
from qcp.common.text import counted
from qcp.theory.variational.cycles.cycle import Cycle
from qcp.theory.variational.cycles.device import DeviceModel
from qcp.theory.variational.cycles.patterns import PATTERNS, WIDE, laid_out
from qcp.theory.variational.cycles.shape import Shape
from qcp.theory.variational.cycles.starts import (
    DEPTH,
    SCORES_PER_NAT,
    grown,
    imitating,
    random_cycle,
    with_block,
)
from qcp.theory.variational.geometric import GeometricSequence
from qcp.theory.variational.instrument import ScoreRule
from qcp.theory.variational.isometry.instrument import Isometry
from qcp.theory.variational.isometry.stages import IsometrySearch
from qcp.theory.variational.isometry.starts import from_local
from qcp.theory.variational.search import Search
from qcp.theory.variational.training import Loss, Trained, assessed
from qcp.theory.with_errors.strategies import LikelihoodStrategy

# The widest device under test. The readings and the states grow fourfold with each more qubit.
MAX_SLOT_QUBITS = 2
# Past the patterns, a cycle grows by two gates at a time, in this many ways, up to this many gates.
_GROWTH_STARTS, _MOST_GATES = 4, 12
# Under a budget, the random starts take these margins in turn.
_MARGINS = (5, 5), (3, 3), (6, 3), (8, 8)
# A rule is stretched by the best of these before its scores are rounded.
_SCALES = 1.0, 1.25, 1.5, 2.0
# The lengths of a block that are tried besides w + 1 and 2w + 1, as multiples of the window w. Each
# halving of the shortest would double the time of an evaluation.
_BLOCKS = 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1, 5 / 4, 3 / 2, 7 / 4
# The rates take memory in the square of a block's length.
_LONGEST_BLOCK = 2_000
# The ends of a sequence of J blocks can change the order of two merits within this share, over J.
_END_EFFECT = 1.5


class Fresh(NamedTuple):
    """A race of random starts. Under a budget, imitations of `local` or an isometry join them."""

    gates: int
    shape: Shape
    starts: int
    delay: int = 0


class Reblocked(NamedTuple):
    """A race of the last winner's gates around blocks of the neighbouring lengths."""

    gates: int


class Grown(NamedTuple):
    """A race among ways to add two gates to the best winner that has two fewer."""

    gates: int


CycleStage = Fresh | Reblocked | Grown


def takes_cycles(kraus: Array) -> bool:
    """Whether cycles suit a channel. Free gates would feed the spare levels of a qutrit's input."""
    _, outputs, inputs = kraus.shape
    slot = max(1, qubits_for(max(outputs, inputs)))
    return slot <= MAX_SLOT_QUBITS and inputs in (1, 1 << slot)


class CycleSearch(Search[Cycle, CycleStage]):
    """Finds cycles, for channels that take them.

    Args:
        sequence: The channels, the lengths and the window.
        gates, memory: The most CZ gates, and the most qubits of memory.
        local: The best strategy that tests each use alone, if there is one to start from.
        device: The noise and the couplers to train for, and the channels as they are played there.
        effort: A share of the usual starts and evaluations.
        delays: Whether to try a delay, with which a cycle never names the last change point.
    """

    rounds, fitting_evaluations, scores_per_nat = (25, 40, 80), 40, SCORES_PER_NAT
    hopeless = 0.25

    def __init__(
        self,
        sequence: GeometricSequence,
        gates: int,
        memory: int,
        local: LikelihoodStrategy | None = None,
        device: DeviceModel | None = None,
        effort: float = 1.0,
        *,
        delays: bool = True,
    ) -> None:
        _, outputs, inputs = sequence.before.shape
        slot, played = max(1, qubits_for(max(outputs, inputs))), device or sequence
        before, after = (
            pad(kraus[:, :, :inputs], 1 << slot, inputs) for kraus in (played.before, played.after)
        )
        super().__init__(replace(sequence, before=before, after=after))
        self._local, self._share = local, effort
        self._isometry: Isometry | None = None
        self._blocks = _block_lengths(sequence, is_fed=inputs > 1)
        bare = Shape(slot, 0, 0, (), (), (), is_fed=inputs > 1, device=device)
        stages = _stages(bare, memory, sequence.within, delays=delays) if self._blocks else []
        self.stages = [stage for stage in stages if stage.gates <= gates]

    def finalists(self, loss: Loss, upper_bound: float) -> Iterator[tuple[Trained[Cycle], Loss]]:
        """With whole scores, each winner that the ends of the real sequence could make the best."""
        steps = self.sequence.mean_before + self.sequence.mean_after
        for winner in self._winners(loss, upper_bound):
            cycle, priced = winner.trained.instrument, winner.loss
            if winner.is_best or winner.ratio > 1 - _END_EFFECT * cycle.rule.block / steps:
                whole = self._rounded(cycle, priced)
                yield self.continued(whole, priced, self.fitting_evaluations, final=True), priced

    def real_depth(self, instrument: Cycle, readings: float) -> int:
        return math.ceil(instrument.rule.depth * (1 + math.log10(readings) / 2))

    def _starts(self, stage: CycleStage, loss: Loss) -> list[Cycle]:
        winners = [won for _, won in self._won]
        ranked = [won.instrument for won in sorted(winners, key=lambda w: -loss.merit(w.rates))]
        match stage:
            case Fresh():
                # The first stage tries every length, and later ones the best and the latest.
                known = (ranked[0], winners[-1].instrument) if winners else ()
                blocks = [cycle.rule.block for cycle in known] or self._blocks
                return self._random_starts(stage, loss, blocks) + self._imitations(stage, loss)
            case Reblocked():
                return self._reblocked(winners[-1].instrument)
            case Grown():
                smaller = [cycle for cycle in ranked if cycle.shape.gates == stage.gates - 2]
                return self._grown(smaller[0]) if smaller else []

    def _title(self, stage: CycleStage) -> str:
        return counted(stage.gates, "entangling gate")

    def _effort(self, size: int) -> float:
        return self._share * super()._effort(size)

    def _random_starts(self, stage: Fresh, loss: Loss, blocks: list[int]) -> list[Cycle]:
        """They take the lengths, the margins and the channel that is undone in turn."""
        sequence, starts = self.sequence, []
        count = math.ceil(stage.starts * self._effort(1))
        for turn in range(count if self._won else max(count, len(blocks))):
            block = blocks[turn // 2 % len(blocks)] if self._won else blocks[turn % len(blocks)]
            margins = (0, 1) if loss.budget is None else _MARGINS[turn % len(_MARGINS)]
            rule = ScoreRule((), margins, DEPTH, stage.delay, block)
            shape, undone = replace(stage.shape, block=block), (sequence.before, sequence.after)
            starts.append(random_cycle(sequence, shape, rule, undone[turn % 2], self._random))
        return starts

    def _imitations(self, stage: Fresh, loss: Loss) -> list[Cycle]:
        """Under a budget random starts are poor. The teachers have four readings and one qubit."""
        shape, is_plain = stage.shape, not self.sequence.within and not stage.delay
        if loss.budget is None or not is_plain or (shape.memory, len(shape.read)) != (1, 2):
            return []
        if shape.slot > 1 or (teacher := self._teacher(shape, loss)) is None:
            return []
        return imitating(self.sequence, teacher, shape, self._random)

    def _teacher(self, shape: Shape, loss: Loss) -> Isometry | None:
        """`local` for a shape that keeps nothing, and else an isometry, which is trained once."""
        if not shape.kept:
            return None if self._local is None else from_local(self._local)
        if self._isometry is None:
            search = IsometrySearch(self.sequence, memory=1, delays=False)
            self._isometry = next(search.finalists(loss, 1.0))[0].instrument
        return self._isometry if self._isometry.memory else None

    def _reblocked(self, cycle: Cycle) -> list[Cycle]:
        place = self._blocks.index(cycle.rule.block)
        near = self._blocks[max(place - 1, 0) : place + 3]
        return [with_block(cycle, block) for block in near if block != cycle.rule.block]

    def _grown(self, cycle: Cycle) -> list[Cycle]:
        pairs = cycle.shape.analysing
        ways = [(pair, place) for place in range(len(pairs) + 1) for pair in sorted(set(pairs))]
        order, count = self._random.permutation(len(ways)), _GROWTH_STARTS * self._effort(1)
        chosen = [ways[way] for way in order[: math.ceil(count)].tolist()]
        return [grown(cycle, pair, place, self._random) for pair, place in chosen]

    def _rounded(self, cycle: Cycle, loss: Loss) -> Cycle:
        """Whole scores that lose least. They are compared at one depth, which is ample for all."""
        depth = round(_SCALES[-1] * cycle.rule.depth)
        return max(
            map(cycle.rounded, _SCALES),
            key=lambda each: loss.merit(assessed(self.sequence, each.with_depth(depth)).rates),
        )


def _stages(bare: Shape, memory: int, within: int, *, delays: bool) -> list[CycleStage]:
    """All of them, by their number of gates. A window does what a delay would."""
    stages: list[CycleStage] = []
    for pattern in PATTERNS:
        if pattern.delay and (within or not delays):
            continue
        if (shape := laid_out(pattern, bare)) is not None and shape.memory <= memory:
            stages.append(Fresh(shape.gates, shape, pattern.starts, pattern.delay))
            stages += [Reblocked(shape.gates)] if within and shape.gates else []
    most = max((stage.gates for stage in stages), default=_MOST_GATES)
    stages += map(Grown, range(most + 2, _MOST_GATES + 1, 2))
    if memory and bare.is_fed and bare.slot == 1 and bare.device is None:
        stages.append(Fresh(WIDE.gates, WIDE, starts=0))
    return sorted(stages, key=lambda stage: stage.gates)


def _block_lengths(sequence: GeometricSequence, *, is_fed: bool) -> list[int]:
    """Those that are tried, in rising order. The outputs of a source have to be read one by one."""
    within, steps = sequence.within, round(sequence.mean_before + sequence.mean_after)
    lengths = {within + 1, 2 * within + 1, *(math.ceil(within * share) for share in _BLOCKS)}
    longest = min(steps, _LONGEST_BLOCK) if is_fed else 1
    return sorted(length for length in lengths if 1 <= length <= longest)
