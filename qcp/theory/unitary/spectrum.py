"""Two unitaries: their eigenvalue polygon, their overlap, and the paper's closed form.

Everything here is a function of the half angle θ, half of the shortest arc that holds the
eigenphases of U0†U1, at most π/2. The overlap is t = cos θ, but 1 − t loses its digits at the small
angles of real drift, so θ is what gets passed around.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from qcp.common.arrays import Array, dagger

# Eigenphases closer than this are one eigenphase: rounding in a ten-qubit product reaches 1e-13.
PHASE_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigenphases of U0†U1 in rising order, measured from the middle of their arc.

    Attributes:
        phases: The eigenphases, from −θ to θ if the origin is outside the polygon.
        vectors: Orthonormal eigenvectors, as columns in the same order.
        centre: The phase of the middle of the arc: the eigenvalues are exp(i(centre + phases)).
    """

    phases: Array
    vectors: Array
    centre: float

    @property
    def half_angle(self) -> float:
        """θ: half of the arc, at most π/2."""
        return _snap(float(self.phases[-1]))


def spectrum(before: Array, after: Array) -> Spectrum:
    """The eigenphases and eigenvectors of U0†U1, for the unitaries `before` and `after`."""
    # Schur vectors are orthonormal even where eigenvalues repeat; those of `eig` are not.
    triangle, vectors = scipy.linalg.schur(dagger(before) @ after, output="complex")
    phases, centre = _centred_phases(np.diag(triangle))
    order = np.argsort(phases, kind="stable")
    return Spectrum(phases[order], vectors[:, order], centre)


def half_angle(before: Array, after: Array) -> float:
    """θ alone: exactly 0 for equal channels, exactly π/2 where one use tells them apart."""
    return _snap(half_arc(before, after))


def half_arc(before: Array, after: Array) -> float:
    """Half of the shortest arc that holds the eigenphases, as it is computed."""
    phases, _ = _centred_phases(np.linalg.eigvals(dagger(before) @ after))
    return float(phases.max())


def overlap(theta: float) -> float:
    """t, the distance from the origin to the eigenvalue polygon."""
    return 0.0 if theta == math.pi / 2 else math.cos(theta)


def chord_of(theta: float) -> float:
    """The distance between two real unit vectors at the angle θ."""
    return 2 * math.sin(theta / 2)


def best_probe(found: Spectrum) -> Array:
    """A state φ for which `|⟨φ|U0†U1|φ⟩|` is the overlap.

    That number is a mean of the eigenvalues, with φ's weights on the eigenvectors. So φ has to
    weight the corners of the polygon to give its point nearest to the origin.
    """
    if found.phases[-1] <= math.pi / 2 + PHASE_TOLERANCE:
        return (found.vectors[:, 0] + found.vectors[:, -1]) / math.sqrt(2)
    # The origin is inside the polygon. The two ends of the arc and the eigenvalue nearest to its
    # middle span a triangle around the origin, because no gap is wider than the one left out.
    corners = [0, int(np.argmin(np.abs(found.phases))), -1]
    first, middle, last = found.phases[corners]
    weights = np.maximum(np.sin([last - middle, first - last, middle - first]), 0)
    return found.vectors[:, corners] @ np.sqrt(weights / weights.sum())


def uniform_optimum(theta: float, steps: int) -> float:
    """The paper's Theorem 2: the best average success under the uniform prior.

    It is 1 − t for odd N, and 1 − t((N + 2)c + N/c) / (2N + 2) for even N, with
    c = max(t, √(N/(N + 2))), for the overlap t = cos θ and N uses.

    >>> round(uniform_optimum(0.4 * math.pi, 10), 6)
    0.692263
    """
    t = overlap(theta)
    if steps % 2:
        return _one_minus_cos(theta)
    if t * t >= steps / (steps + 2):
        return (steps + 2) / (2 * steps + 2) * math.sin(theta) ** 2
    # 1 − √(N(N + 2))/(N + 1), by which the factor of t falls short of 1.
    shortfall = -math.expm1(math.log1p(-1 / (steps + 1) ** 2) / 2)
    return _one_minus_cos(theta) + t * shortfall


def _one_minus_cos(theta: float) -> float:
    """1 − t, with all its digits at small angles, and exactly 1 at θ = π/2."""
    return 2 * math.sin(theta / 2) ** 2 if theta < 1 else 1 - overlap(theta)


def _centred_phases(eigenvalues: Array) -> tuple[Array, float]:
    """Eigenphases relative to the middle of the shortest arc that holds them, and that middle."""
    around = np.sort(np.angle(eigenvalues))
    gaps = np.diff(around, append=around[0] + 2 * math.pi)
    widest = int(np.argmax(gaps))
    rough = around[widest] + gaps[widest] / 2 + math.pi
    phases = np.angle(eigenvalues * np.exp(-1j * rough))
    offset = (phases.max() + phases.min()) / 2
    return phases - offset, float(rough + offset)


def _snap(angle: float) -> float:
    """Exactly 0 or π/2 where only rounding keeps it from being so, and never more than π/2."""
    if angle < PHASE_TOLERANCE:
        return 0.0
    return math.pi / 2 if angle > math.pi / 2 - PHASE_TOLERANCE else angle
