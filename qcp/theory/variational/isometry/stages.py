"""The stages of the search for an isometry: from no memory to the most, with a delay and without.

Most local minima differ in which scores they use. So each stage races random starts under several
rules against the last stage's winner, grown by one qubit.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import qubits_for
from qcp.common.progress import activity
from qcp.common.text import counted
from qcp.theory.variational.geometric import GeometricSequence
from qcp.theory.variational.instrument import Blocks, ScoreRule
from qcp.theory.variational.isometry.instrument import Isometry
from qcp.theory.variational.isometry.starts import (
    grown,
    pruned,
    random_instrument,
    started_steadily,
)
from qcp.theory.variational.search import RACE_UNKNOWNS, Search
from qcp.theory.variational.training import Loss, Trained

# The device and the memory together. An evaluation takes up to 64 times as long with each more.
MAX_KEPT_QUBITS = 4
# Those and the qubits that are read. The gates of the isometry double with each more.
_MAX_QUBITS = 7
# A state with more coordinates than that of three qubits gets only a share of the effort.
_LARGE_STATE, _LARGE_EFFORT = 64, 0.25
# The evaluations after dropping readings, and the share of the success that this may lose.
_AFTER_PRUNING, _MOST_PRUNING_LOSS = 200, 5e-4
_LEAST_DEPTH = 6


class IsometryStage(NamedTuple):
    """One race. `starts` counts the random ones."""

    memory: int
    delay: int
    starts: int


# A second qubit gains most with a delay, and a delayed tester has to be found afresh.
_STAGES = (
    IsometryStage(memory=0, delay=0, starts=2),
    IsometryStage(memory=1, delay=0, starts=8),
    IsometryStage(memory=1, delay=1, starts=5),
    IsometryStage(memory=2, delay=0, starts=0),
    IsometryStage(memory=2, delay=1, starts=7),
    IsometryStage(memory=3, delay=1, starts=0),
    IsometryStage(memory=3, delay=2, starts=4),
)
# Trained instruments use only three or four scores. Even steps suit most pairs, and the wide ones
# those for which some reading is nearly a proof.
_EVEN, _WIDE = (-3, -2, -1, 0, 1, 2, 3), (-6, -2, -1, 0, 1, 2, 6)
# For a weak signal: small scores, with more readings for the smallest.
_SMALL = (-2, -1, -1, 1, 1, 2, 3, 4)
# The margins (0, 1) name the last highest total, so they always answer. Each depth is beyond the
# largest fall, so that no single reading reaches it.
_ALWAYS_ANSWERING = (
    ScoreRule(_SMALL, margins=(0, 1), depth=8),
    ScoreRule(_EVEN, margins=(0, 1), depth=6),
    ScoreRule(_WIDE, margins=(0, 1), depth=8),
)
# Under a budget: those that won most often come first, and the last suits a very large budget.
_CAUTIOUS = (
    ScoreRule(_EVEN, margins=(2, 2), depth=6),
    ScoreRule(_EVEN, margins=(3, 3), depth=6),
    ScoreRule(_EVEN, margins=(2, 1), depth=6),
    ScoreRule(_WIDE, margins=(2, 2), depth=8),
    ScoreRule(_EVEN, margins=(1, 1), depth=6),
    ScoreRule(_EVEN, margins=(1, 2), depth=6),
    ScoreRule(_WIDE, margins=(4, 4), depth=8),
    ScoreRule(_EVEN, margins=(0, 1), depth=6),
)


class IsometrySearch(Search[Isometry, IsometryStage]):
    """Finds an isometry with at most `memory` qubits, for a sequence without a window."""

    rounds, fitting_evaluations, scores_per_nat = (60, 100, 160, 300), 120, 1

    def __init__(self, sequence: GeometricSequence, memory: int, *, delays: bool = True) -> None:
        _, self._outputs, self._inputs = sequence.before.shape
        self._slot = max(1, qubits_for(max(self._outputs, self._inputs)))
        super().__init__(sequence)
        wanted = (each for each in _STAGES if each.memory <= memory and (delays or not each.delay))
        self.stages = list(filter(self._fits, wanted))

    def finalists(self, loss: Loss, upper_bound: float) -> Iterator[tuple[Trained[Isometry], Loss]]:
        """Only the best winner, with as few readings as will do."""
        *_, best = (each for each in self._winners(loss, upper_bound) if each.is_best)
        yield self._with_few_readings(best.trained, best.loss), best.loss

    def for_minimax(self, trained: Trained[Isometry]) -> Isometry:
        return started_steadily(trained)

    def real_depth(self, instrument: Isometry, readings: float) -> int:
        return math.ceil(instrument.rule.depth * (2 + math.log10(readings)))

    def _starts(self, stage: IsometryStage, loss: Loss) -> list[Isometry]:
        alike = [won for earlier, won in self._won if earlier.delay == stage.delay]
        return self._random_starts(stage, loss) + [
            self._grown(won.instrument) for won in alike[-1:]
        ]

    def _title(self, stage: IsometryStage) -> str:
        return f"{counted(stage.memory, 'qubit')} of memory and a delay of {stage.delay}"

    def _effort(self, size: int) -> float:
        return super()._effort(size) * (_LARGE_EFFORT if size > _LARGE_STATE else 1)

    @activity("Dropping readings that are not needed")
    def _with_few_readings(self, trained: Trained[Isometry], loss: Loss) -> Trained[Isometry]:
        """Read one qubit fewer, which halves the gates, while that loses next to nothing."""
        good_enough = loss.merit(trained.rates) * (1 - _MOST_PRUNING_LOSS)
        readings = 2 ** (qubits_for(len(trained.instrument.kraus)) - 1)
        uses = Blocks(self.sequence.before, self.sequence.after, np.eye(2))
        while readings >= max(2, self._outputs / self._inputs):
            typical = trained.instrument.typical_input(uses, trained.steady_state)
            fewer = pruned(trained.instrument, typical, readings, self._random)
            smaller = self.continued(fewer, loss, _AFTER_PRUNING)
            if loss.merit(smaller.rates) < good_enough:
                break
            trained, readings = smaller, readings // 2
        return trained

    def _random_starts(self, stage: IsometryStage, loss: Loss) -> list[Isometry]:
        rules = _ALWAYS_ANSWERING if loss.budget is None else _CAUTIOUS
        count = math.ceil(stage.starts * self._effort((self._inputs << stage.memory) ** 2))
        copies, starts = self._copies(stage), []
        for rule in islice(cycle(rules), count):
            whole = replace(rule, scores=rule.scores * copies, delay=stage.delay)
            starts.append(
                random_instrument(self.sequence.before, stage.memory, whole, self._random)
            )
        return starts

    def _grown(self, winner: Isometry) -> Isometry:
        """`winner` with one more qubit, and no deeper a rule than its larger state allows."""
        larger = grown(winner, self._random)
        affordable = max(RACE_UNKNOWNS // larger.input_state.size, _LEAST_DEPTH)
        return larger.with_depth(min(larger.rule.depth, affordable))

    def _copies(self, stage: IsometryStage) -> int:
        """The readings that share each score: two, if the register has room."""
        return min(2, 2 ** (_MAX_QUBITS - self._slot - stage.memory) // len(_EVEN))

    def _fits(self, stage: IsometryStage) -> bool:
        """Whether the register has room for this stage's tester."""
        kept = self._slot + stage.memory
        # A stand-in for a use needs qubits for its environment.
        environment = qubits_for(len(self.sequence.after)) if stage.delay else 0
        if kept > MAX_KEPT_QUBITS or kept + environment > _MAX_QUBITS:
            return False
        # An isometry needs at least as many rows as columns.
        return self._copies(stage) * len(_EVEN) * self._inputs >= self._outputs
