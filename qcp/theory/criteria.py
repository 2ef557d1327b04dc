"""What a tester is judged by: how often it may be wrong, and one figure of success."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Literal, assert_never, get_args

import numpy as np

from qcp.channels.limits import MAX_STEPS
from qcp.common.arrays import Array
from qcp.common.messages import shown, suggestion
from qcp.common.numbers import whole_number
from qcp.errors import InputError
from qcp.problem.problem import Problem

CriterionName = Literal["unambiguous", "min-error", "max-wrong"]


@dataclass(frozen=True)
class Criterion:
    """The testers among which the most successful is sought.

    Code that treats the criteria differently reads `never_wrong`, `always_answers`, `has_budget`
    or `wrong_allowed`, or matches on `name` and ends in `assert_never`. Each of those properties
    is such a match, so mypy asks for the cases of a new criterion.

    Attributes:
        name: "unambiguous" for testers that are never wrong, "min-error" for those that always
            answer, and "max-wrong" for those that keep within a budget of wrong answers.
        max_wrong: That budget: the largest probability of a wrong answer, averaged over the prior.
            None for the other two criteria.
        within: The window: an answer at most this many uses from the change point is a success.
    """

    name: CriterionName
    max_wrong: float | None = None
    within: int = 0

    def __str__(self) -> str:
        rule = self.name if self.max_wrong is None else f"wrong ≤ {self.max_wrong:g}"
        return f"{rule}, within ±{self.within}" if self.within else rule

    @property
    def never_wrong(self) -> bool:
        """Whether each answer is confined to what the other change points cannot produce."""
        match self.name:
            case "unambiguous":
                return True
            case "min-error" | "max-wrong":
                return False
            case _:
                assert_never(self.name)

    @property
    def always_answers(self) -> bool:
        """Whether a wrong answer costs no more than none, so the best tester always answers."""
        match self.name:
            case "min-error":
                return True
            case "unambiguous" | "max-wrong":
                return False
            case _:
                assert_never(self.name)

    @property
    def has_budget(self) -> bool:
        """Whether wrong answers are allowed, but only up to `wrong_allowed`."""
        return not self.never_wrong and not self.always_answers

    @property
    def wrong_allowed(self) -> float:
        """The largest probability of a wrong answer, averaged over the prior."""
        match self.name:
            case "unambiguous":
                return 0.0
            case "min-error":
                return 1.0
            case "max-wrong":
                assert self.max_wrong is not None
                return self.max_wrong
            case _:
                assert_never(self.name)

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords that name it to `design` and `bounds`, without those left at defaults."""
        rule: dict[str, Any] = {"max_wrong": self.max_wrong} if self.has_budget else {}
        if self.always_answers:
            rule["criterion"] = self.name
        return rule | ({"within": self.within} if self.within else {})

    def rivals(self) -> list["Criterion"]:
        """The other criteria whose testers are tried for this one, the most promising first.

        They have no window, or allow no wrong answer, or both. Under a budget, a tester that always
        answers is tried too, since it may keep that budget.
        """
        rules = [self, MIN_ERROR, UNAMBIGUOUS] if self.has_budget else [self, UNAMBIGUOUS]
        listed = (replace(rule, within=within) for rule in rules for within in (self.within, 0))
        return [rival for rival in dict.fromkeys(listed) if rival != self]

    def right_for(self, answer: int | Array, points: int) -> Array:
        """Whether `answer` is a success at each of `points` change points. Answers make rows."""
        return np.abs(np.subtract.outer(answer, np.arange(points))) <= self.within

    def answers(self, steps: int) -> range:
        """The answers worth giving: the window of any other lies inside that of one of these."""
        first = min(self.within, steps)
        return range(first, max(first, steps - self.within) + 1)

    def unsupported(self, what: str) -> InputError:
        return InputError(f"criterion: {what} does not take the criterion {self.name}")


UNAMBIGUOUS, MIN_ERROR = Criterion("unambiguous"), Criterion("min-error")


def as_criterion(criterion: object, max_wrong: object = None, within: object = 0) -> Criterion:
    """The criterion that a user's arguments name. A budget of 0 is the unambiguous one."""
    return replace(_rule(criterion, max_wrong), within=whole_number(within, "within", 0, MAX_STEPS))


def _rule(criterion: object, max_wrong: object) -> Criterion:
    names = get_args(CriterionName)
    if not isinstance(criterion, str) or criterion not in names:
        hint = suggestion(criterion, names) if isinstance(criterion, str) else ""
        raise InputError(
            f"criterion: expected 'unambiguous' or 'min-error', got {shown(criterion)}{hint}"
        )
    if max_wrong is None:
        if criterion == "max-wrong":
            raise InputError("max_wrong: give the share of answers that may be wrong, such as 0.01")
        return UNAMBIGUOUS if criterion == "unambiguous" else MIN_ERROR
    if criterion == "min-error":
        raise InputError(
            "max_wrong: a min-error tester always answers, so it cannot keep to a budget; give"
            " only one of the two"
        )
    if isinstance(max_wrong, bool) or not isinstance(max_wrong, Real):
        raise InputError(f"max_wrong: expected a number such as 0.01, got {shown(max_wrong)}")
    if max_wrong < 0 or not max_wrong <= 1:
        raise InputError(f"max_wrong: expected a probability from 0 to 1, got {shown(max_wrong)}")
    budget = float(max_wrong)
    return Criterion("max-wrong", budget) if budget > 0 else UNAMBIGUOUS


def overall(successes: Array, prior: Array, minimax: bool) -> float:
    """The figure that bounds limit: the average over the prior, or for minimax the worst."""
    return float(successes.min() if minimax else prior @ successes)


def overall_success(problem: Problem, successes: Array) -> float:
    return overall(successes, problem.prior, problem.minimax)
