"""A one-use test that attains a given pair of successes, with as small a reference as will do."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.common.subspaces import span
from qcp.errors import NumericalError
from qcp.theory.criteria import UNAMBIGUOUS
from qcp.theory.one_use.measurement import Ensemble, best_measurements
from qcp.theory.one_use.symmetry import ZERO, products_of

# A smaller probe is taken if it costs less success than this; a success below it is not pursued.
PROBE_LOSS = 2e-8
# Even the solver's own probe may miss its pair by this much before that is an error.
_MAX_LOSS = 5e-7
# Where both successes are below this, the limit of what is pursued shrinks in proportion.
_SMALL_SUCCESS = 1e-4
# A step that shrinks an eigenvalue to this share has removed it.
_REMOVED = 1e-14
# Eigenvalues of a probe that may be the solver's zeros, from the boldest guess to none.
_CUTOFFS = (1e-4, 1e-8, 1e-15)


@dataclass(frozen=True, eq=False)
class OneUseTest:
    """Send half of an entangled state through the device, and measure.

    Attributes:
        probe: The state's amplitudes, as a matrix (reference, input).
        frame: An orthonormal basis of the possible outputs, as an array (reference, output, basis).
        rows: The measurement in that basis: for each outcome the rows R of its effect R†R. An
            unambiguous test has the outcomes before, after and inconclusive.
    """

    probe: Array
    frame: Array
    rows: list[Array]


def attain(
    operators: Array, weights: Array, density: Array, pair: tuple[float, float]
) -> OneUseTest:
    """A never-wrong test with the successes `pair`, which the input `density` is known to allow."""
    goals = np.array(pair)
    wanted = goals > PROBE_LOSS * min(1.0, goals.max() / _SMALL_SUCCESS)
    tests = []
    for probe in purifications(operators, density):
        frame, ensemble = probe_outputs(operators, weights, probe)
        targets = np.where(wanted, goals, -np.inf)
        (rows,), reached = best_measurements([ensemble], UNAMBIGUOUS, targets=targets)
        loss = float((goals - reached).max())
        tests.append((loss, OneUseTest(probe, frame, rows)))
        if loss <= 2 * PROBE_LOSS:
            break
    loss, test = min(tests, key=lambda entry: entry[0])
    if loss > _MAX_LOSS:
        raise NumericalError(f"a one-use test falls {loss:.1e} short of the trade-off curve")
    return test


def probe_outputs(operators: Array, weights: Array, probe: Array) -> tuple[Array, Ensemble]:
    """The `frame` of a test with this probe, and the two channels' outputs written in it."""
    outputs = np.einsum("loi,ri->rol", operators, probe)
    frame = span(vectors := outputs.reshape(-1, len(operators)))
    return frame.reshape(*outputs.shape[:2], -1), Ensemble(dagger(frame) @ vectors, weights)


def purifications(operators: Array, density: Array) -> Iterator[Array]:
    """Probes for `density` or for nearly the same input, the smaller references first."""
    values, vectors = np.linalg.eigh(density)
    products = products_of(operators).reshape(-1, *density.shape)
    for rank in sorted({int((values > cutoff).sum()) for cutoff in _CUTOFFS}):
        factor = vectors[:, -rank:] * np.sqrt(values[-rank:] / values[-rank:].sum())
        yield _thinned(factor, products).T


def _thinned(factor: Array, products: Array) -> Array:
    """A factor F with fewer columns, if one gives every product Q the same tr(Q F F†).

    Those numbers are all that a test can see. Move FF† in a direction that changes none of them,
    until an eigenvalue reaches zero, and repeat.
    """
    random = np.random.default_rng(0)
    while (rank := factor.shape[1]) > 1:
        basis, _ = np.linalg.qr(factor)
        seen = (dagger(basis) @ products @ basis).reshape(-1, rank * rank)
        _, strengths, directions = np.linalg.svd(seen, full_matrices=False)
        directions = directions[strengths > ZERO]
        if len(directions) == rank * rank:
            break
        move = random.normal(size=(rank, rank, 2)) @ np.array([1, 1j])
        flat = (move + dagger(move)).ravel()
        move = (flat - flat @ dagger(directions) @ directions).reshape(rank, rank)
        inverse = np.linalg.inv(dagger(basis) @ factor)
        values, vectors = np.linalg.eigh(inverse @ move @ dagger(inverse))
        scales = 1 - values / values[np.argmax(np.abs(values))]
        factor = (factor @ vectors * np.sqrt(scales))[:, scales > _REMOVED]
    # Schmidt form, which the gates that prepare the probe profit from.
    left, values, _ = np.linalg.svd(factor, full_matrices=False)
    return left * values / np.linalg.norm(values)
