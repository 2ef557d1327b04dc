"""What a row of the table is: a name, a side, the problems that it takes, a cost and a function."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, Flag, IntEnum, auto
from typing import TYPE_CHECKING

from qcp.problem.problem import Problem
from qcp.theory.bounds import Theory
from qcp.theory.criteria import Criterion
from qcp.theory.exact.gram_program import Optimum
from qcp.theory.result import Bounds
from qcp.theory.solvers.backends import Solver

if TYPE_CHECKING:
    from qcp.testers.tester import Tester

# The estimated seconds on one core up to which a method may keep a report waiting.
FEW_SECONDS = 4.0


class Side(Enum):
    """Which bound a method gives."""

    LOWER = auto()
    UPPER = auto()
    BOTH = auto()


class Length(Flag):
    """Whether a method bounds a problem of N uses, or the limit of long sequences."""

    FINITE = auto()
    ENDLESS = auto()
    ANY = FINITE | ENDLESS


class Tier(IntEnum):
    """The cost of a method. It is judged from the problem's size, and never from a clock.

    Attributes:
        SLIGHT: Little beyond the programs for one use, which every call solves.
        SECONDS: A few seconds at most. `tester.limits` and the reports allow this.
        LONG: Longer on a large problem, but a first answer: the optimum for two unitaries, or the
            local tester. `bounds` allows this.
        SEARCH: A search that narrows the gap, and may take a minute. `tight` and
            `asymptotic_bounds` allow this.
    """

    SLIGHT = auto()
    SECONDS = auto()
    LONG = auto()
    SEARCH = auto()


@dataclass(frozen=True)
class Question:
    """What is to be bounded.

    Attributes:
        theory: What is known of the problem.
        criterion: What the testers are judged by.
        length: For the limit of long sequences, the problem is one long block of the sequence.
        solver: What solves the exact program.
        built: The tester that the bounds are to stand beside, whose design has been paid for.
        is_stand_in: Whether the problem stands in for a nearby one, and so needs none of its own.
    """

    theory: Theory
    criterion: Criterion
    length: Length = Length.FINITE
    solver: Solver = field(default_factory=Solver)
    built: "Tester | None" = None
    is_stand_in: bool = False

    @property
    def problem(self) -> Problem:
        return self.theory.problem

    def has_built(self, kind: type["Tester"]) -> bool:
        """Whether the tester at hand is of this kind, and was designed for this criterion."""
        return isinstance(self.built, kind) and self.built.request.criterion == self.criterion


@dataclass(frozen=True)
class Claim:
    """What one method found.

    Attributes:
        lower: A success that a tester attains.
        upper: A success that no tester exceeds.
        kind: The kind with which `design` builds that tester, or None if there is no circuit.
        solved: The solution of the exact program, if that was solved on the way.
        notes: Sentences that explain the result.
    """

    lower: float | None = None
    upper: float | None = None
    kind: str | None = None
    solved: Optimum | None = None
    notes: tuple[str, ...] = ()


Find = Callable[[Question, Bounds], Claim | None]


@dataclass(frozen=True, eq=False)
class Method:
    """One way to a bound.

    Attributes:
        name: What a report prints beside the bound. docs/theory/noisy.md explains each name.
        side: Which bound it gives.
        takes: Whether it applies to a question. A tester need not take the criteria that are looser
            than its own, since the loop counts it for those.
        cost: Its `Tier`, or a function that estimates it.
        find: Takes the question and the bounds so far, and returns None if it cannot improve them.
            Below `SEARCH` a claim is kept for later callers, so what it says must depend neither
            on those bounds nor on the tester at hand.
        length: Whether it holds for N uses, for the limit, or for both.
        kinds: The kinds of tester that belong to it. Naming one here makes it known to `design`.
    """

    name: str
    side: Side
    takes: Callable[[Question], bool]
    cost: Tier | Callable[[Question], Tier]
    find: Find
    length: Length = Length.FINITE
    kinds: tuple[type["Tester"], ...] = ()

    def applies_to(self, question: Question) -> bool:
        return question.length in self.length and self.takes(question)

    def cost_of(self, question: Question) -> Tier:
        return self.cost if isinstance(self.cost, Tier) else self.cost(question)


def method(
    name: str,
    side: Side,
    takes: Callable[[Question], bool],
    cost: Tier | Callable[[Question], Tier] = Tier.SLIGHT,
    length: Length = Length.FINITE,
    kinds: tuple[type["Tester"], ...] = (),
) -> Callable[[Find], Method]:
    """Make a `Method` of the function below."""
    return lambda find: Method(name, side, takes, cost, find, length, kinds)
