"""The search for a good instrument: many short trainings, of which the better half goes on.

The loss has many local minima, so the search goes through stages, from small instruments to large
ones, and each stage is a race among several starts. `isometry.stages` and `cycles.stages` say which
those are. All limits are counts and the seed is fixed, so the same request gives the same
instrument. The settings were chosen on the reference pairs of docs/performance/variational.md and
on other random pairs.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qcp.common.progress import with_progress
from qcp.theory.variational.geometric import GeometricSequence
from qcp.theory.variational.instrument import AnyInstrument
from qcp.theory.variational.training import Loss, Trained, assessed, train

# Scales the numbers of starts and of evaluations. Tests lower it.
EFFORT = 1.0
# A sequence below this length gets a share of the effort, down to this one: its two ends, which no
# repeated instrument suits, cost it more than further training would gain.
_LONG_STEPS, _SHORT_EFFORT = 200, 0.4
# Shares of the success: a gap to the upper bound that counts as closed, and what a later stage has
# to gain for its gates.
CLOSED_GAP, LEAST_GAIN = 2e-3, 2e-4
# The share of the success whose loss under a deeper rule makes training go on with that rule.
_MISLED = 3e-3
# The deepest rule that is trained, in nats.
_MOST_DEPTH = 32
# The *unknowns* are the depth times the coordinates of a state, and set the time of an evaluation.
# With more than the usual there are fewer evaluations. The other two limit the depth.
_USUAL_UNKNOWNS, RACE_UNKNOWNS, _FINAL_UNKNOWNS = 600, 1_024, 2_048

Stage = TypeVar("Stage")


class Winner(NamedTuple, Generic[AnyInstrument]):
    """The winner of a stage, and the loss with the price that suits it.

    Attributes:
        ratio: Its merit over that of the best earlier winner.
    """

    trained: Trained[AnyInstrument]
    loss: Loss
    ratio: float

    @property
    def is_best(self) -> bool:
        return self.ratio > 1 + LEAST_GAIN


class Search(ABC, Generic[AnyInstrument, Stage]):
    """Finds instruments for a sequence.

    Attributes:
        stages: The races. If there are none, nothing can be found.
        rounds: The evaluations for each start in each round of a race.
        fitting_evaluations: Those of each training towards the real budget.
        scores_per_nat: About the trained score of a reading that is e times likelier before.
        hopeless: A race ends early if its leader has less than this share of the best merit.
    """

    stages: list[Stage]
    rounds: tuple[int, ...]
    fitting_evaluations: int
    scores_per_nat: int
    hopeless: float = 0.0

    def __init__(self, sequence: GeometricSequence) -> None:
        self.sequence, self._random = sequence, np.random.default_rng(0)
        self._won: list[tuple[Stage, Trained[AnyInstrument]]] = []

    @abstractmethod
    def finalists(
        self, loss: Loss, upper_bound: float
    ) -> Iterator[tuple[Trained[AnyInstrument], Loss]]:
        """The instruments worth judging on the real problem, the smaller ones first."""

    @abstractmethod
    def real_depth(self, instrument: AnyInstrument, readings: float) -> int:
        """A depth from which so many readings hardly ever climb back.

        The probability of climbing back falls exponentially with the depth.
        """

    def for_minimax(self, trained: Trained[AnyInstrument]) -> AnyInstrument:
        """The instrument, started so that an early change is found as well as any other."""
        return trained.instrument

    def continued(
        self, instrument: AnyInstrument, loss: Loss, evaluations: int, *, final: bool = False
    ) -> Trained[AnyInstrument]:
        """Train for so many evaluations, fewer if the instrument is large.

        Under a weak signal, training learns to exploit the shallow rule. If a rule of twice the
        depth shows that, the instrument has that rule from then on. The `final` winner may get a
        deeper one than the starts of a race.
        """
        depth, size = instrument.rule.depth, len(instrument.first_state)
        share = self._effort(size) * min(_USUAL_UNKNOWNS / (depth * size), 1)
        trained = train(self.sequence, instrument, loss, math.ceil(evaluations * share))
        most_unknowns = _FINAL_UNKNOWNS if final else RACE_UNKNOWNS
        if 2 * depth > min(_MOST_DEPTH * self.scores_per_nat, most_unknowns / size):
            return trained
        deeper = assessed(self.sequence, trained.instrument.with_depth(2 * depth))
        is_misled = loss.merit(deeper.rates) < loss.merit(trained.rates) * (1 - _MISLED)
        return deeper if is_misled else trained

    def _winners(self, loss: Loss, upper_bound: float) -> Iterator[Winner[AnyInstrument]]:
        """The winner of each stage, until one is close to the upper bound."""
        best_merit = 0.0
        for stage in self.stages:
            if not (starts := self._starts(stage, loss)):
                continue
            trained, its_loss = self._race(starts, loss, self._title(stage), best_merit)
            self._won.append((stage, trained))
            merit = its_loss.merit(trained.rates)
            yield (
                winner := Winner(trained, its_loss, merit / best_merit if best_merit else math.inf)
            )
            if winner.is_best:
                best_merit, loss = merit, its_loss
            if best_merit >= upper_bound * (1 - CLOSED_GAP):
                return

    def _race(
        self, starts: list[AnyInstrument], loss: Loss, title: str, to_beat: float
    ) -> tuple[Trained[AnyInstrument], Loss]:
        """Successive halving. The price in the loss follows the best start of each round."""
        what = f"Training with {title}: rounds done"
        for evaluations in with_progress(self.rounds, len(self.rounds), what):
            field = [self.continued(start, loss, evaluations) for start in starts]
            field.sort(key=lambda trained: -loss.merit(trained.rates))
            if loss.merit(field[0].rates) < self.hopeless * to_beat:
                break
            loss = loss.updated(field[0].rates)
            starts = [trained.instrument for trained in field[: max(len(field) // 2, 1)]]
        return field[0], loss

    @abstractmethod
    def _starts(self, stage: Stage, loss: Loss) -> list[AnyInstrument]:
        """Those of a stage's race. They may build on `_won`, the earlier stages' winners."""

    @abstractmethod
    def _title(self, stage: Stage) -> str:
        """What a stage trains with, for the line of progress."""

    def _effort(self, size: int) -> float:
        """The share of the starts and the evaluations that is spent, on `size` coordinates."""
        steps = self.sequence.mean_before + self.sequence.mean_after
        return EFFORT * min(max(math.sqrt(steps / _LONG_STEPS), _SHORT_EFFORT), 1)
