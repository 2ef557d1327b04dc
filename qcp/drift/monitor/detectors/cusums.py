"""The monitor's two detectors, which differ in their bets. docs/theory/monitor.md proves both."""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from qcp.common.arrays import Array
from qcp.drift.detection.cusum import SCALE, Cusum, scored, threshold
from qcp.drift.monitor.detectors.band import Band
from qcp.drift.monitor.detectors.hypotheses import Hypotheses
from qcp.drift.monitor.detectors.response import floored, key_probabilities
from qcp.records.schema import Integers, Whole

# Shots at a time, so that the work on them stays in the processor's cache.
_CHUNK = 512
# The shots that are skipped after a first signal, so that no glitch this long gives a second.
GLITCH_SHOTS = 20
# A second signal may take this many times as long as the first, and `GLITCH_SHOTS` more.
_PATIENCE = 3


@dataclass(frozen=True, eq=False)
class Bets:
    """What a detector is given besides the shots.

    Attributes:
        scores: The scored chances of the guesses, indexed [key, guess]; or with a band their
            scored ratios, indexed [previous key, key, guess].
        weights: The scored weights of the guesses.
        level: The threshold.
    """

    scores: Array
    weights: Array
    level: float
    band: Band | None

    @classmethod
    def of(cls, hypotheses: Hypotheses, band: Band | None, false_alarm: float) -> "Bets":
        guesses = hypotheses.chances
        table = key_probabilities(floored(guesses)).T if band is None else band.ratios(guesses)
        return cls(scored(table.copy()), scored(hypotheses.weights), threshold(false_alarm), band)

    def detector(self, start: int = 0) -> "LearningCusum | ToleranceCusum":
        """One that has read nothing, and whose first shot has the number `start`."""
        sums = np.zeros(len(self.weights), int)
        if self.band is None:
            return LearningCusum(sums=sums, counts=np.zeros(len(self.scores), int))
        return ToleranceCusum(sums=sums, shot=start, rise=start)


class _ShotCusum(Cusum):
    @property
    def signal(self) -> int | None:
        """The shot from which the statistic rose to a first signal, if the alarm needs two."""
        return None

    def read(self, keys: Array, bets: Bets) -> tuple[Array, bool]:
        """Read shots up to an alarm. The statistic of each, and whether the last one sounded it."""
        statistic, done, sounded = np.zeros(len(keys)), 0, False
        while done < len(keys) and not sounded:
            part, sounded = self._step(keys[done : done + _CHUNK], bets)
            statistic[done : done + len(part)] = part
            done += len(part)
        return statistic[:done], sounded

    def _step(self, keys: Array, bets: Bets) -> tuple[Array, bool]:
        """As `read`, for at least one of the shots."""
        raise NotImplementedError


class LearningCusum(_ShotCusum):
    """The detector without a tolerance, which bets that anything at all has changed.

    Shot t, with the key o, pays guess h the ratio q_h(o) / (n_t(o) / t), where n_t(o) counts that
    key in shots 1..t. For independent shots of one distribution that is fair, read backwards.
    """

    counts: Integers

    def _step(self, keys: Array, bets: Bets) -> tuple[Array, bool]:
        shots = np.arange(len(keys))
        counts = self.counts + np.cumsum(keys[:, None] == np.arange(len(self.counts)), axis=0)
        shares = counts[shots, keys] / (self.counts.sum() + shots + 1)
        scores = bets.scores[keys] + scored(1 / shares)[:, None]
        statistic = self.advance(scores, bets.weights, bets.level)
        self.counts = counts[len(statistic) - 1].copy()
        return statistic, bool(statistic[-1] >= bets.level)


class ToleranceCusum(_ShotCusum):
    """The detector with a tolerance, which bets that some burst has left its band.

    Reaching the threshold is a signal. The sums then restart `GLITCH_SHOTS` later, and the alarm
    sounds if a second signal follows soon.

    Attributes:
        shot: The number of the next shot.
        rise: The first shot since which the statistic has been above 0.
        suspect: The shots that gave a signal which waits for a second, as a start and a stop.
    """

    shot: Whole
    rise: Whole
    last_key: Whole = 0
    suspect: tuple[Whole, Whole] | None = None

    @property
    def signal(self) -> int | None:
        return None if self.suspect is None else self.suspect[0]

    def _step(self, keys: Array, bets: Bets) -> tuple[Array, bool]:
        if self.suspect is None:
            statistic = self._bet(keys, bets)
            if statistic[-1] >= bets.level:
                self.suspect = self.rise, self.shot
                self._stake_on_leaders(bets)
            return statistic, False

        start, stop = self.suspect
        resumes = stop + GLITCH_SHOTS
        if self.shot < resumes:
            statistic = np.zeros(min(len(keys), resumes - self.shot))
            self._count(keys, statistic)
            return statistic, False
        deadline = resumes + GLITCH_SHOTS + _PATIENCE * (stop - start)
        statistic = self._bet(keys[: max(1, deadline - self.shot)], bets)
        confirmed = bool(statistic[-1] >= bets.level)
        if self.shot >= deadline and not confirmed:
            self.suspect = None
        return statistic, confirmed

    def _stake_on_leaders(self, bets: Bets) -> None:
        """Restart, with the stakes of the skipped shots on the guesses that gave the signal."""
        stakes = np.log(GLITCH_SHOTS) + log_softmax((self.sums + bets.weights) / SCALE)
        self.sums = np.maximum(np.floor(stakes * SCALE).astype(np.int64) - bets.weights, 0)

    def _bet(self, keys: Array, bets: Bets) -> Array:
        previous = np.append(self.last_key, keys[:-1])
        statistic = self.advance(bets.scores[previous, keys], bets.weights, bets.level)
        self._count(keys, statistic)
        return statistic

    def _count(self, keys: Array, statistic: Array) -> None:
        if len(quiet := np.flatnonzero(statistic <= 0)):
            self.rise = self.shot + int(quiet[-1]) + 1
        self.shot, self.last_key = self.shot + len(statistic), int(keys[len(statistic) - 1])
