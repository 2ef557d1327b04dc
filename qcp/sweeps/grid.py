"""The points of a sweep: its values, its numbers of uses, and the problem at each value."""

import hashlib
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.limits import MAX_STEPS
from qcp.common.messages import about, shown
from qcp.common.numbers import is_real, whole_number
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.reading.families import PLACEHOLDER, recipe_at, varies
from qcp.reading.text.arithmetic import parse_number
from qcp.theory.criteria import Criterion, as_criterion

# Every point's row is held in memory, with its future.
MAX_POINTS = 100_000
# Far coarser than the rounding by which two machines differ, and finer than any solver.
FINGERPRINT_DECIMALS = 9

Value = float | None


class Recipes(NamedTuple):
    """What the user gave for the parts of a problem that may depend on x."""

    before: object
    after: object
    prior: object = None
    max_wrong: object = None
    within: object = 0


@dataclass(frozen=True)
class Case:
    """The problem at one value, for any number of uses.

    Attributes:
        prior: A rule that holds for any N, or else plain weights, so that no worker needs a file.
        varying: Those of the prior, the budget and the window that depend on the value.
    """

    before: Channel
    after: Channel
    prior: str | tuple[float, ...]
    criterion: Criterion
    varying: tuple[object, ...]

    @property
    def fingerprint(self) -> str:
        """A digest of what the channels do, whichever Kraus operators describe them."""
        probabilities = []
        for channel in (self.before, self.after):
            sent, seen = _states(channel.input_dimension, 2), _states(channel.output_dimension, 3)
            probabilities.append((np.abs(seen.T @ channel.kraus @ sent) ** 2).sum(axis=0))
        return digest([*np.round(probabilities, FINGERPRINT_DECIMALS).tolist(), *self.varying])


class Grid:
    """Values and numbers of uses, checked and in rising order, and the case at each value.

    Attributes:
        settings: The prior, the criterion, the budget and the window, in a standard form. One that
            depends on x is its text, or the word "function".
    """

    def __init__(
        self, recipes: Recipes, values: object, steps: object, criterion: str = "unambiguous"
    ) -> None:
        self._recipes, self._criterion = recipes, criterion
        varying = [name for name, recipe in recipes._asdict().items() if varies(recipe)]
        if varying and values is None:
            raise InputError(f"values: {varying[0]} depends on x, so give the values that x takes")
        if values is not None and not varying:
            raise InputError(
                f"values: nothing depends on them; write {PLACEHOLDER} where the value goes, as in"
                f' "rz({PLACEHOLDER})", in a channel, the prior, the budget or the window'
            )
        self.values: list[Value] = [None]
        if values is not None:
            self.values = [*sorted(set(map(_value, _listed(values, "values"))))]
        self.steps = sorted(
            {whole_number(n, "steps", 1, MAX_STEPS) for n in _listed(steps, "steps")}
        )
        if len(self.values) * len(self.steps) > MAX_POINTS:
            raise InputError(f"the grid has over {MAX_POINTS:,} points; split it into several")

        # Any valid value stands in for one that varies, so that the fixed ones are checked now.
        self._varying = [name for name in varying if name not in ("before", "after")]
        stand_ins = {"prior": None, "max_wrong": 1.0, "within": 0}
        fixed = recipes._replace(**{name: stand_ins[name] for name in self._varying})
        self._prior, rule = _portable_prior(fixed.prior, self.steps), self._rule(fixed)
        self.settings: dict[str, Any] = {
            "prior": self._prior,
            "criterion": rule.name,
            "max_wrong": rule.max_wrong,
            "within": rule.within,
        }
        for name in self._varying:
            self.settings[name] = _text(getattr(recipes, name)) or "function"

    @property
    def texts(self) -> list[str | None]:
        """The channels that are text. The others are known only by their fingerprints."""
        return [_text(self._recipes.before), _text(self._recipes.after)]

    def case(self, value: Value) -> Case | Exception:
        """The case at `value`, or what went wrong, be it in the user's own function."""
        try:
            given = Recipes(*(recipe_at(recipe, value) for recipe in self._recipes))
            problem, rule = Problem(given.before, given.after, 1), self._rule(given)
            prior = self._prior
            if "prior" in self._varying:
                prior = _portable_prior(given.prior, self.steps)
        except Exception as error:
            return error
        found = {"prior": prior, "max_wrong": rule.max_wrong, "within": rule.within}
        varying = tuple(found[name] for name in self._varying)
        return Case(problem.before, problem.after, prior, rule, varying)

    def _rule(self, given: Recipes) -> Criterion:
        max_wrong, within = _number(given.max_wrong, "max_wrong"), _number(given.within, "within")
        return as_criterion(self._criterion, max_wrong, within)


def real_number(text: str) -> float:
    """The value of arithmetic such as "pi/4"."""
    if (value := parse_number(text)).imag:
        raise InputError(f"expected a real number, got {shown(text)}")
    return value.real


def digest(content: object) -> str:
    """A short name for plain data. The letter keeps a spreadsheet from reading it as a number."""
    return "h" + hashlib.sha256(repr(content).encode()).hexdigest()[:12]


def _text(recipe: object) -> str | None:
    return "".join(recipe.split()) if isinstance(recipe, str) else None


def _number(given: object, name: str) -> object:
    if not isinstance(given, str):
        return given
    with about(name):
        # Rounding undoes that of the arithmetic, by which 100 × 0.07 would be no whole number.
        return float(f"{real_number(given):.14g}")


def _portable_prior(prior: object, steps: list[int]) -> str | tuple[float, ...]:
    """The prior as a rule that holds for any N, or else as plain weights for the only N."""
    problem = Problem("id", "id", steps[0], prior)
    if prior is None or problem.minimax:
        return problem.prior_label
    if isinstance(prior, str) and (rule := "".join(prior.lower().split())):
        named = rule == "uniform" or (rule.startswith("geometric(") and rule.endswith(")"))
        if named:
            return rule
    if len(steps) > 1:
        raise InputError(
            "prior: a list of weights fits one number of uses only; to sweep several, use "
            "uniform, minimax or geometric(r)"
        )
    return tuple(problem.prior.tolist())


def _listed(given: object, name: str) -> list[object]:
    if isinstance(given, np.ndarray):
        given = np.atleast_1d(given)
    if isinstance(given, str) or not np.iterable(given):
        return [given]
    items = list(islice(given, MAX_POINTS + 1))
    if not 0 < len(items) <= MAX_POINTS:
        raise InputError(f"{name}: expected from 1 to {MAX_POINTS:,} numbers")
    return items


def _value(given: object) -> float:
    if not is_real(given):
        raise InputError(f"values: expected finite real numbers, got {shown(given)}")
    return float(given) + 0.0  # Makes −0.0 and 0.0 one value.


def _states(dimension: int, offset: int) -> np.ndarray:
    """Four fixed states, as columns, that no gate of interest treats specially.

    The constants are arbitrary, but stored fingerprints depend on them.
    """
    angles = np.sqrt(offset + np.arange(4 * dimension).reshape(dimension, 4) * 7.0)
    states = (1.5 + np.cos(5 * angles)) * np.exp(3j * angles)
    return states / np.linalg.norm(states, axis=0)
