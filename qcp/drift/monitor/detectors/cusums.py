"""The monitor's two detectors. docs/theory/monitor.md proves their rates of false alarms.

Both keep a CUSUM of log e-values for each of some hypotheses about the changed device, as
`qcp.drift.detection.cusum` explains, and differ in the e-values. A shot is given as its *key*, the
integer of its bits. A *glitch* is a short run of shots that are far off, and is no lasting change.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import log_softmax

from qcp.common.arrays import Array
from qcp.drift.detection.cusum import SCALE, Cusum, scored, threshold
from qcp.drift.monitor.detectors.band import Band
from qcp.drift.monitor.detectors.hypotheses import Hypotheses
from qcp.drift.monitor.detectors.response import clip_probabilities, key_probabilities
from qcp.records.schema import Integers, Whole

# Shots at a time, so that the work on them stays in the processor's cache.
_CHUNK = 512
# The shots that are skipped after a first signal, so that no glitch this long gives a second.
GLITCH_SHOTS = 20
# A second signal may take this many times as long as the first, and `GLITCH_SHOTS` more.
_PATIENCE = 3


@dataclass(frozen=True, eq=False)
class Bets:
    """A bet on each hypothesis: all that a detector is given besides the shots.

    Attributes:
        scores: `scored` logarithms. With a band they are of the e-values, indexed [previous key,
            key, hypothesis]. Without one they are of the probabilities, indexed [key, hypothesis].
        weights: The `scored` weights of the hypotheses.
        level: The threshold of the statistic, in nats.
        band: The tolerance, if there is one.
    """

    scores: Array
    weights: Array
    level: float
    band: Band | None

    @classmethod
    def of(cls, hypotheses: Hypotheses, band: Band | None, false_alarm: float) -> "Bets":
        """The bets on these hypotheses, with the threshold for that rate of false alarms."""
        if band is None:
            table = key_probabilities(clip_probabilities(hypotheses.probabilities)).T
        else:
            table = band.e_values(hypotheses.probabilities)
        # The copy makes the hypotheses of one key adjacent in memory.
        return cls(scored(table.copy()), scored(hypotheses.weights), threshold(false_alarm), band)

    def detector(self, start: int = 0) -> "LearningCusum | ToleranceCusum":
        """A detector that has read nothing, and whose first shot has the number `start`."""
        sums = np.zeros(len(self.weights), int)
        if self.band is None:
            return LearningCusum(sums=sums, counts=np.zeros(len(self.scores), int))
        return ToleranceCusum(sums=sums, shot=start, rise=start)


class _ShotCusum(Cusum):
    """What the two detectors share: reading any number of shots, a few at a time."""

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
        """As `read`, but it may stop early, after at least one shot."""
        raise NotImplementedError


class LearningCusum(_ShotCusum):
    """The detector without a tolerance, which tests whether anything at all has changed.

    Shot t, with the key o, pays hypothesis h the ratio q_h(o) / (n_t(o) / t), where n_t(o) counts
    that key in shots 1..t. For independent shots of any one distribution that is an e-value, if
    the shots are revealed backwards in time.

    Attributes:
        counts: How often each key has been read.
    """

    counts: Integers

    def _step(self, keys: Array, bets: Bets) -> tuple[Array, bool]:
        """Score all of these shots at once, and count their keys up to any alarm."""
        shots = np.arange(len(keys))
        # n_t(o), indexed [shot, key].
        counts = self.counts + np.cumsum(keys[:, None] == np.arange(len(self.counts)), axis=0)
        shares = counts[shots, keys] / (self.counts.sum() + shots + 1)
        scores = bets.scores[keys] + scored(1 / shares)[:, None]
        statistic = self.advance(scores, bets.weights, bets.level)
        self.counts = counts[len(statistic) - 1].copy()
        return statistic, bool(statistic[-1] >= bets.level)


class ToleranceCusum(_ShotCusum):
    """The detector with a tolerance, which tests whether some burst has left its band.

    Reaching the threshold is a *signal*, and an alarm takes two. The detector has three states:

    - Watching, while `suspect` is None. A signal leads to skipping.
    - Skipping the next `GLITCH_SHOTS` shots, after which it is confirming.
    - Confirming, with sums that have restarted. A second signal sounds the alarm. If none has come
      by a deadline, it is watching again.

    Attributes:
        shot: The number of the next shot.
        rise: The first shot since which the statistic has been above 0.
        last_key: The key of the previous shot.
        suspect: The shots that gave a signal which waits for a second, as a start and a stop.
    """

    shot: Whole
    rise: Whole
    last_key: Whole = 0
    suspect: tuple[Whole, Whole] | None = None

    @property
    def signal(self) -> int | None:
        """The first of the suspect shots, while a signal waits for its second."""
        return None if self.suspect is None else self.suspect[0]

    def _step(self, keys: Array, bets: Bets) -> tuple[Array, bool]:
        """Read shots in the present state, up to the one at which the state may change."""
        if self.suspect is None:
            statistic = self._take(keys, bets)
            if statistic[-1] >= bets.level:
                self.suspect = self.rise, self.shot
                self._restart_after_signal(bets)
            return statistic, False

        start, stop = self.suspect
        resumes = stop + GLITCH_SHOTS
        if self.shot < resumes:
            statistic = np.zeros(min(len(keys), resumes - self.shot))
            self._move_on(keys, statistic)
            return statistic, False

        deadline = resumes + GLITCH_SHOTS + _PATIENCE * (stop - start)
        statistic = self._take(keys[: max(1, deadline - self.shot)], bets)
        confirmed = bool(statistic[-1] >= bets.level)
        if self.shot >= deadline and not confirmed:
            self.suspect = None
        return statistic, confirmed

    def _restart_after_signal(self, bets: Bets) -> None:
        """Restart the sums, with a head start for the hypotheses that gave the signal.

        The bound on false alarms lets each shot stake one unit of capital. The shots that will be
        skipped stake nothing, so their units are shared out in proportion to the present capitals.
        """
        log_stakes = np.log(GLITCH_SHOTS) + log_softmax((self.sums + bets.weights) / SCALE)
        self.sums = np.maximum(np.floor(log_stakes * SCALE).astype(np.int64) - bets.weights, 0)

    def _take(self, keys: Array, bets: Bets) -> Array:
        """Add shots to the sums, up to a signal. The statistic after each one that was taken."""
        previous = np.append(self.last_key, keys[:-1])
        statistic = self.advance(bets.scores[previous, keys], bets.weights, bets.level)
        self._move_on(keys, statistic)
        return statistic

    def _move_on(self, keys: Array, statistic: Array) -> None:
        """Bring `rise`, `shot` and `last_key` past as many shots as `statistic` has entries."""
        if len(quiet := np.flatnonzero(statistic <= 0)):
            self.rise = self.shot + int(quiet[-1]) + 1
        self.shot, self.last_key = self.shot + len(statistic), int(keys[len(statistic) - 1])
