"""Two local testers under a budget: one always answers, and the other is never wrong."""

from dataclasses import dataclass

from qcp.common.arrays import Array
from qcp.problem.problem import Problem
from qcp.theory.criteria import overall_success
from qcp.theory.with_errors.max_wrong import spendable


@dataclass(frozen=True)
class SharedShots:
    """The tester that always answers gets this `share` of the shots, and the other the rest."""

    share: float
    success: float

    @classmethod
    def of(cls, problem: Problem, budget: float, always: Array, never: Array) -> "SharedShots":
        """The largest share that keeps the budget, given each tester's success by change point."""
        allowed, wrong = spendable(budget), 1 - float(problem.prior @ always)
        share = allowed / wrong if wrong > allowed else 1.0
        return cls(share, overall_success(problem, (1 - share) * never + share * always))
