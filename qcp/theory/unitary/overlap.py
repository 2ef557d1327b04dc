"""How well one use tells two unitaries apart."""

from dataclasses import dataclass, field

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import require
from qcp.errors import InputError
from qcp.problem.problem import Problem
from qcp.theory.unitary import spectrum


@dataclass(frozen=True, eq=False)
class Overlap:
    """The least `|⟨φ|U0†U1|φ⟩|` over all states φ, and what gives it. See `overlap`.

    Attributes:
        value: The paper's t: the distance from the origin to the polygon of the eigenvalues.
        half_angle: θ, with t = cos θ. It keeps its digits where 1 − t does not.
        eigenvalues: Those of U0†U1, in order around the polygon.
        probe: A state φ that attains t.

    Example:
        >>> found = overlap(Problem("id", "rz(0.2)", steps=1))
        >>> round(found.half_angle, 12), len(found.eigenvalues)
        (0.1, 2)
    """

    value: float
    half_angle: float
    eigenvalues: Array = field(repr=False)
    probe: Array = field(repr=False)


def overlap(problem: Problem) -> Overlap:
    """The overlap of a problem's two unitaries, which alone decides how well they are told apart.

    It is the distance t from the origin to the polygon of the eigenvalues of U0†U1, where U0 is
    `before` and U1 is `after`. The paper's Theorem 2 gives the optimum in terms of it, and
    docs/theory/unitaries.md#one-use derives it.

    Args:
        problem: Only its two channels matter.

    Returns:
        t, its angle, the eigenvalues, and a state that attains it.

    Raises:
        InputError: If a channel is not unitary.

    Example:
        >>> round(overlap(Problem("id", "rz(2*pi/3)", steps=1)).value, 12)
        0.5
    """
    require(problem, Problem, "problem")
    if not problem.is_unitary:
        raise InputError("overlap: it is defined for two unitaries; for others see tradeoff")
    found = spectrum.spectrum(problem.before.kraus[0], problem.after.kraus[0])
    theta, eigenvalues = found.half_angle, np.exp(1j * (found.centre + found.phases))
    return Overlap(spectrum.overlap(theta), theta, eigenvalues, spectrum.best_probe(found))
