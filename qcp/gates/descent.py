"""Two forms of the Gauss–Newton method, which move the free gates of a circuit towards a goal."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from qcp.common.arrays import Array
from qcp.gates.cz_circuit import CzCircuit
from qcp.gates.goal import Goal

# Thousands of blocks add up in one circuit, so each has to be right to rounding noise.
_FIT_TOLERANCE = 1e-13
# A descent is given up once so many steps have left this share of its squared error.
_STALLED_STEPS, _STALLED_SHARE = 6, 0.7
# Most leaps that arrive do so within this many steps.
_LEAPS = 40
# A leap leaves alone the directions whose slope is below this share of the error, and of the
# weakest Kraus operator, and those whose slope is rounding noise.
_FLAT_SHARE, _FLAT_SLOPE = 0.1, 1e-11
# With an error of this many times the weakest operator, a step only returns to the valley. It
# leaves alone the slopes below as many times the error.
_ASTRAY = 3


class Attempt(NamedTuple):
    """A circuit, its residual and the unitaries that `Goal.residual` undid in it."""

    circuit: CzCircuit
    residual: Array
    undoing: Array

    @classmethod
    def of(cls, goal: Goal, circuit: CzCircuit) -> "Attempt":
        residual, undoing = goal.residual(circuit.matrix @ goal.source)
        return cls(circuit, residual.ravel().view(float), undoing)

    @property
    def error(self) -> float:
        return math.sqrt(self.residual @ self.residual)

    @property
    def is_exact(self) -> bool:
        return bool(np.abs(self.residual).max() < _FIT_TOLERANCE)

    def jacobian(self, goal: Goal) -> Array:
        """Array (needed turn, entry of the residual)."""
        changes = self.circuit.jacobian(goal.source)[self.circuit.needed_turns]
        return goal.residual_changes(changes, self.undoing).view(float)

    def after(self, step: Array, goal: Goal) -> "Attempt":
        """The attempt after a step in the needed turns."""
        turns = np.zeros(self.circuit.needed_turns.shape)
        turns[self.circuit.needed_turns] = step
        return self.of(goal, self.circuit.turned(turns))


def descend(goal: Goal, circuit: CzCircuit) -> tuple[Attempt, int]:
    """Where the Levenberg–Marquardt method ends, and its number of steps.

    The damping is proportional to the error. That keeps the convergence quadratic although the
    solutions are not isolated.
    """
    best, damping, moved = Attempt.of(goal, circuit), 0.3, True
    errors = [best.error]
    while not best.is_exact and not _has_stalled(errors):
        if moved:
            jacobian = best.jacobian(goal)
            normal, slope = jacobian @ jacobian.T, jacobian @ best.residual
        # The floor keeps the matrix positive in spite of rounding.
        shift = max(damping * errors[-1], np.finfo(float).eps * normal.trace())
        _, step, singular = dposv(normal + shift * np.eye(len(normal)), slope)
        trial = best.after(-step, goal)
        if moved := not singular and trial.error < errors[-1]:
            best = trial
        damping *= 1 / 3 if moved else 5
        errors.append(best.error)
    return best, len(errors)


def leap(goal: Goal, circuit: CzCircuit) -> tuple[Attempt, int]:
    """Where Newton's steps of at most a radian end if the error may grow, and their number.

    A Kraus operator of the small norm ε puts the solutions in a curved valley. A step of the length
    t along it gains εt and strays by t², so a descent stalls at steps of about ε. A leap strays,
    and the next steps return.
    """
    latest, steps = Attempt.of(goal, circuit), 0
    while not latest.is_exact and steps < _LEAPS:
        turns, slopes, entries = np.linalg.svd(latest.jacobian(goal), full_matrices=False)
        pull = slopes * (entries @ latest.residual)
        damping = max(_FLAT_SHARE * min(goal.weakest, latest.error), _FLAT_SLOPE) ** 2
        if latest.error > _ASTRAY * goal.weakest:
            damping = (_ASTRAY * latest.error) ** 2
        while np.linalg.norm(step := pull / (slopes**2 + damping)) > 1:
            damping *= 2
        latest, steps = latest.after(-turns @ step, goal), steps + 1
    return latest, steps


def _has_stalled(errors: list[float]) -> bool:
    if len(errors) <= _STALLED_STEPS:
        return False
    return not (errors[-1] / errors[-1 - _STALLED_STEPS]) ** 2 < _STALLED_SHARE
