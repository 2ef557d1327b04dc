"""The probabilities of a right and a wrong answer, and whether they are worth paying for."""

from dataclasses import dataclass

import numpy as np

from qcp.problem.problem import Problem
from qcp.testers.request import Request

# A tester hardly beats guessing if its answers close less than this share of the gap between a
# guess and certainty, or if it answers so seldom that all of its shots close less than the second.
_LEAST_SKILL_OF_ANSWERS, _LEAST_SKILL = 0.1, 0.01
# A predicted probability below this is rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Forecast:
    """What one shot will give, averaged over the prior.

    Attributes:
        success, wrong: The probabilities of a right answer and of a wrong one.
        guess: The success of the best guess, which needs no experiment.
        backend: The device whose noise is counted, or None for an ideal one.
        method: "exact", or which kind of estimate it is.
        warning: Why the experiment is not worth running, and what would be. None if it is.
        worst: For minimax, the success at the worst change point.
    """

    success: float
    wrong: float
    guess: float
    backend: str | None = None
    method: str = "exact"
    warning: str | None = None
    worst: float | None = None

    @property
    def skill(self) -> float:
        """Its lead over guessing in the shots that it answers, as a share of a perfect tester's."""
        lead = self.success - self.guess * (self.success + self.wrong)
        return 1.0 if self.guess > 1 - _ROUNDING else lead / (1 - self.guess)

    @property
    def where(self) -> str:
        return "on an ideal device" if self.backend is None else f"on {self.backend}"

    @property
    def rates(self) -> str:
        mean = f"right in {percent(self.success)} of the shots and wrong in {percent(self.wrong)}"
        if self.worst is None:
            return mean
        return f"{mean}; at the worst change point, right in {percent(self.worst)}"

    def fault(self, request: Request) -> str | None:
        """What is wrong with a tester that gets this, in words that follow "this tester"."""
        seldom_wrong = request.device_wrong is not None or not request.criterion.always_answers
        if seldom_wrong and self.wrong > self.success + _ROUNDING:
            return "will be wrong more often than right"
        answered = self.success + self.wrong
        if self.skill < max(_LEAST_SKILL_OF_ANSWERS * answered, _LEAST_SKILL):
            return f"hardly beats guessing, which is right in {percent(self.guess)}"
        return None

    def __str__(self) -> str:
        estimate = "" if self.method == "exact" else f" ({self.method})"
        return f"Forecast {self.where}{estimate}: {self.rates}"


def best_guess(problem: Problem, within: int) -> float:
    """The most prior probability that one window of 2w + 1 change points holds."""
    totals = np.append(0, problem.prior.cumsum())
    width = min(2 * within + 1, len(problem.prior))
    return min(float((totals[width:] - totals[:-width]).max()), 1.0)


def percent(probability: float) -> str:
    """To a tenth of a percent, but a small probability is not rounded away."""
    if probability < _ROUNDING:
        return "0%"
    return f"{probability:.1%}" if probability >= 0.001 else f"{100 * probability:.1g}%"
