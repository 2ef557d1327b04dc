"""The search for a good instrument: many short trainings, of which the better half goes on.

The loss has many local minima, most of which differ in which scores they use. So each stage races
random starts under several rules against the last stage's winner, grown by one qubit. All limits
are counts and the seed is fixed, so the same request gives the same instrument. The settings were
chosen on the reference pairs of docs/performance/variational.md and on other random pairs.
"""

import math
from dataclasses import replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from qcp.common.arrays import qubits_for
from qcp.common.progress import activity, with_progress
from qcp.common.text import counted
from qcp.theory.variational.geometric import GeometricSequence
from qcp.theory.variational.instrument import RepeatedInstrument, ScoreRule
from qcp.theory.variational.shapes import grown, pruned, random_instrument
from qcp.theory.variational.training import Loss, Trained, assessed, train

# The device and the memory together. An evaluation takes up to 64 times as long with each more.
MAX_KEPT_QUBITS = 4
# Those and the qubits that are read. The gates of the isometry double with each more.
_MAX_QUBITS = 7
# Scales the numbers of starts and of evaluations. Tests lower it.
EFFORT = 1.0
# A state with more coordinates than that of three qubits gets only a share of the effort.
_LARGE_STATE, _LARGE_EFFORT = 64, 0.25
# So does a sequence below this length, down to this share: its two ends, which no repeated
# instrument suits, cost it more than further training would gain.
_LONG_STEPS, _SHORT_EFFORT = 200, 0.4
# The evaluations for each start in each round of a race, and those after dropping readings.
_ROUNDS, _AFTER_PRUNING = (60, 100, 160, 300), 200
# Shares of the success: a gap to the upper bound that counts as closed, what a later stage has to
# gain for its gates, and what may be lost by reading one qubit fewer.
CLOSED_GAP, LEAST_GAIN, _MOST_PRUNING_LOSS = 2e-3, 2e-4, 5e-4
# The share of the success whose loss under a deeper rule makes training go on with that rule.
_MISLED = 3e-3
_LEAST_DEPTH, _MOST_DEPTH = 6, 32
# The *unknowns* are the depth times the coordinates of a state, and set the time of an evaluation.
# With more than the usual there are fewer evaluations. The other two limit the depth.
_USUAL_UNKNOWNS, _RACE_UNKNOWNS, _FINAL_UNKNOWNS = 600, 1_024, 2_048


class SearchStage(NamedTuple):
    """One race. `starts` counts the random ones."""

    memory: int
    delay: int
    starts: int


# A second qubit gains most with a delay, and a delayed tester has to be found afresh.
_STAGES = (
    SearchStage(memory=0, delay=0, starts=2),
    SearchStage(memory=1, delay=0, starts=8),
    SearchStage(memory=1, delay=1, starts=5),
    SearchStage(memory=2, delay=0, starts=0),
    SearchStage(memory=2, delay=1, starts=7),
    SearchStage(memory=3, delay=1, starts=0),
    SearchStage(memory=3, delay=2, starts=4),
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


class InstrumentSearch:
    """Finds an instrument for a sequence, with at most `memory` qubits.

    Attributes:
        stages: Those that fit the register. If there are none, nothing can be found.
    """

    def __init__(self, sequence: GeometricSequence, memory: int) -> None:
        self._sequence, self._random = sequence, np.random.default_rng(0)
        _, self._outputs, self._inputs = sequence.before.shape
        self._slot = max(1, qubits_for(max(self._outputs, self._inputs)))
        self.stages = [stage for stage in _STAGES if stage.memory <= memory and self._fits(stage)]

    def best(self, loss: Loss, upper_bound: float) -> tuple[Trained, Loss]:
        """The best instrument found, and the loss with the price that suits it."""
        # For each delay, the winner of its latest stage.
        winners: dict[int, RepeatedInstrument] = {}
        best, best_merit = None, -math.inf
        for stage in self.stages:
            starts = self._random_starts(stage, loss)
            if stage.delay in winners:
                starts.append(self._grown(winners[stage.delay]))
            trained, its_loss = self._race(starts, loss, stage)
            winners[stage.delay] = trained.instrument
            if (merit := its_loss.merit(trained.rates)) > best_merit * (1 + LEAST_GAIN):
                best, best_merit, loss = trained, merit, its_loss
            if best_merit >= upper_bound * (1 - CLOSED_GAP):
                break
        assert best is not None
        return self._with_few_readings(best, loss), loss

    def continued(
        self, instrument: RepeatedInstrument, loss: Loss, evaluations: int, *, final: bool = False
    ) -> Trained:
        """Train for so many evaluations, fewer if the instrument is large.

        Under a weak signal, training learns to exploit the shallow rule. If a rule of twice the
        depth shows that, the instrument has that rule from then on. The `final` winner may get a
        deeper one than the starts of a race.
        """
        depth = instrument.rule.depth
        unknowns = depth * instrument.input_state.size
        share = self._effort(instrument.memory) * min(_USUAL_UNKNOWNS / unknowns, 1)
        trained = train(self._sequence, instrument, loss, math.ceil(evaluations * share))
        if 2 * depth > _MOST_DEPTH or 2 * unknowns > (_FINAL_UNKNOWNS if final else _RACE_UNKNOWNS):
            return trained
        deeper = assessed(self._sequence, trained.instrument.with_depth(2 * depth))
        is_misled = loss.merit(deeper.rates) < loss.merit(trained.rates) * (1 - _MISLED)
        return deeper if is_misled else trained

    def _race(
        self, starts: list[RepeatedInstrument], loss: Loss, stage: SearchStage
    ) -> tuple[Trained, Loss]:
        """Successive halving. The price in the loss follows the best start of each round."""
        memory = counted(stage.memory, "qubit")
        what = f"Training with {memory} of memory and a delay of {stage.delay}: rounds done"
        for evaluations in with_progress(_ROUNDS, len(_ROUNDS), what):
            field = [self.continued(start, loss, evaluations) for start in starts]
            field.sort(key=lambda trained: -loss.merit(trained.rates))
            loss = loss.updated(field[0].rates)
            starts = [trained.instrument for trained in field[: max(len(field) // 2, 1)]]
        return field[0], loss

    @activity("Dropping readings that are not needed")
    def _with_few_readings(self, trained: Trained, loss: Loss) -> Trained:
        """Read one qubit fewer, which halves the gates, while that loses next to nothing."""
        good_enough = loss.merit(trained.rates) * (1 - _MOST_PRUNING_LOSS)
        readings = 2 ** (qubits_for(len(trained.instrument.kraus)) - 1)
        while readings >= max(2, self._outputs / self._inputs):
            smaller = self.continued(pruned(trained, readings, self._random), loss, _AFTER_PRUNING)
            if loss.merit(smaller.rates) < good_enough:
                break
            trained, readings = smaller, readings // 2
        return trained

    def _random_starts(self, stage: SearchStage, loss: Loss) -> list[RepeatedInstrument]:
        rules = _ALWAYS_ANSWERING if loss.budget is None else _CAUTIOUS
        count = math.ceil(stage.starts * self._effort(stage.memory))
        copies, starts = self._copies(stage), []
        for rule in islice(cycle(rules), count):
            whole = replace(rule, scores=rule.scores * copies, delay=stage.delay)
            starts.append(
                random_instrument(self._sequence.before, stage.memory, whole, self._random)
            )
        return starts

    def _grown(self, winner: RepeatedInstrument) -> RepeatedInstrument:
        """`winner` with one more qubit, and no deeper a rule than its larger state allows."""
        larger = grown(winner, self._random)
        affordable = max(_RACE_UNKNOWNS // larger.input_state.size, _LEAST_DEPTH)
        return larger.with_depth(min(larger.rule.depth, affordable))

    def _copies(self, stage: SearchStage) -> int:
        """The readings that share each score: two, if the register has room."""
        return min(2, 2 ** (_MAX_QUBITS - self._slot - stage.memory) // len(_EVEN))

    def _fits(self, stage: SearchStage) -> bool:
        """Whether the register has room for this stage's tester."""
        kept = self._slot + stage.memory
        # A stand-in for a use needs qubits for its environment.
        environment = qubits_for(len(self._sequence.after)) if stage.delay else 0
        if kept > MAX_KEPT_QUBITS or kept + environment > _MAX_QUBITS:
            return False
        # An isometry needs at least as many rows as columns.
        return self._copies(stage) * len(_EVEN) * self._inputs >= self._outputs

    def _effort(self, memory: int) -> float:
        """The share of the starts, and of the evaluations, that is spent."""
        is_large = (self._inputs << memory) ** 2 > _LARGE_STATE
        steps = self._sequence.mean_before + self._sequence.mean_after
        effort = EFFORT * min(max(math.sqrt(steps / _LONG_STEPS), _SHORT_EFFORT), 1)
        return effort * _LARGE_EFFORT if is_large else effort
