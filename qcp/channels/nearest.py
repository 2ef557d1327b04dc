"""The channel that is nearest to a measured process.

Distances are Frobenius norms of differences of Choi matrices, divided by the input dimension. The
method is derived in docs/theory/nearest.md.
"""

from dataclasses import replace

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.forms import TRACE_MARGIN, LinearMap, bare_form, is_on_qubits, linear_map
from qcp.channels.kraus import trace_defect, trace_preserving
from qcp.channels.limits import check_dimension
from qcp.channels.rank import choi_matrix, kraus_from_choi
from qcp.channels.tolerances import NOTABLE_SHIFT, TRACE_TOLERANCE
from qcp.channels.validate import other_convention
from qcp.common.arrays import Array, dagger, nearest_isometry
from qcp.common.messages import note
from qcp.common.progress import activity
from qcp.errors import InputError, NumericalError

# Orthogonal unitaries are √2 apart. Beyond this, the result says more about the projection than
# about the data.
FARTHEST = 0.5
# Each evaluation diagonalises the Choi matrix once. A few dozen are usual. With a limit on the rank
# there may be no root to find, so that search gives up sooner.
_MOST_EVALUATIONS, _MOST_WITH_RANK = 2000, 300


@activity("finding the nearest channel")
def nearest_kraus(
    array: Array, form: str | None = None, inputs: int | None = None, rank: int | None = None
) -> Array:
    """Kraus operators of the nearest channel of at most `rank`, with a note of how far it is.

    The other arguments are those of `linear_map`. Operators that are given as such keep their
    number, so that a measured gate stays a unitary.
    """
    if form is None and is_on_qubits(array):
        raise InputError(
            "a matrix of this size may be a gate or a process, so name its form: choi, ptm, chi,"
            " superop, density or unitary, as in nearest(choi(FILE)) or qcp.nearest(array, 'choi')"
        )
    given = linear_map(array, form or bare_form(array), inputs)
    _check_scale(given)
    if given.array.ndim == 3:
        rank = len(given.array) if rank is None else min(rank, len(given.array))
        outputs = given.array.shape[1]
    else:
        outputs = len(given.array) // given.inputs
    if rank is not None and rank * outputs < given.inputs:
        raise InputError(f"no channel from dimension {given.inputs} to {outputs} has rank {rank}")
    if given.array.ndim == 3 and len(given.array) == 1:
        kraus, distance = _nearest_operator(given.array[0])
    else:
        kraus, distance = _nearest_operators(given, rank)
    _report(given, kraus, distance, rank)
    return kraus


def of_rank(channel: Channel, rank: int | None) -> Channel:
    """`channel`, or the nearest channel of at most `rank` if it has a higher one.

    A rank that is stated settles the doubt about tiny weights.
    """
    if rank is None:
        return channel
    if len(channel.kraus) <= rank:
        return replace(channel, _origin=None)
    return Channel(nearest_kraus(channel.kraus, "kraus", rank=rank), channel.label)


def _check_scale(given: LinearMap) -> None:
    """Refuse a map that scales the trace by more than noise would, as a wrong convention does."""
    array, inputs, _ = given
    trace = np.linalg.norm(array) ** 2 if array.ndim == 3 else np.trace(array).real
    if abs(trace / inputs - 1) > TRACE_MARGIN:
        advice = other_convention(given) or "check its mark and its normalisation"
        raise InputError(
            f"is nowhere near a channel: it multiplies the trace of a state by {trace / inputs:.3g}"
            f" on average; {advice}"
        )


def _nearest_operator(operator: Array) -> tuple[Array, float]:
    """The polar factor V of K, which maximises |tr V†K|, and its distance.

    For Choi matrices vv† and kk† that distance is the root of |v|⁴ + |k|⁴ − 2|v†k|².
    """
    isometry = nearest_isometry(operator)
    inputs = operator.shape[1]
    length, overlap = np.linalg.norm(operator) ** 2 / inputs, np.vdot(isometry, operator) / inputs
    return isometry[None], float(np.sqrt(abs(1 + length**2 - 2 * abs(overlap) ** 2)))


def _nearest_operators(given: LinearMap, rank: int | None) -> tuple[Array, float]:
    """The Kraus operators of the nearest channel of at most `rank`, and its distance."""
    choi, inputs, error = given
    if choi.ndim == 3:
        check_dimension(choi[0].size)
        choi, error = choi_matrix(choi), error**2 * len(choi)
    projected = choi_matrix(_projection((choi + dagger(choi)) / 2, inputs, rank))
    kraus = trace_preserving(kraus_from_choi(projected, inputs, error))
    return kraus, float(np.linalg.norm(choi_matrix(kraus) - choi)) / inputs


def _projection(choi: Array, inputs: int, rank: int | None) -> Array:
    """Kraus operators of the positive, trace-preserving J that is nearest to a Hermitian `choi`.

    For a Hermitian Lagrange multiplier Y on the input, let J(Y) keep the positive eigenvalues of
    choi + Y ⊗ I, or the `rank` largest of them. It minimises the Lagrangian, so if it preserves
    the trace, no channel of that rank is nearer.
    """
    from scipy.optimize import root

    outputs = len(choi) // inputs

    # A Hermitian matrix is stored as the sum of its real and its imaginary part.
    def operators(packed: Array) -> Array:
        half = packed.reshape(inputs, inputs) * (1 + 1j) / 2
        values, vectors = np.linalg.eigh(choi + np.kron(half + dagger(half), np.eye(outputs)))
        # Each eigenvector, scaled by the root of its eigenvalue, is one flattened operator.
        largest_first = (vectors * np.sqrt(np.maximum(values, 0))).T[::-1]
        rows = largest_first[:rank]
        return np.swapaxes(rows.reshape(-1, inputs, outputs), 1, 2)

    def defect(packed: Array) -> Array:
        # The trace of J over the output is the transpose of Σ K†K.
        excess = trace_defect(operators(packed)).T
        return (excess.real + excess.imag).ravel() / outputs

    most = _MOST_EVALUATIONS if rank is None else _MOST_WITH_RANK
    options = {"fatol": TRACE_TOLERANCE / outputs, "ftol": 0, "maxfev": most}
    solution = root(defect, np.zeros(inputs**2), method="df-sane", options=options)
    if solution.success:
        return operators(solution.x)
    if rank is None:
        raise NumericalError("the search for the nearest channel did not converge")
    # Eigenvalues that tie at the cut leave no multiplier to find.
    note(f"the data single out no channel of rank {rank}; took one that may not be the nearest")
    kraus = operators(solution.x)
    return nearest_isometry(kraus.reshape(-1, inputs)).reshape(kraus.shape)


def _report(given: LinearMap, kraus: Array, distance: float, rank: int | None) -> None:
    """Warn of how far the projection moved the map, or refuse it if that was too far."""
    convention = other_convention(given)
    if distance > FARTHEST:
        advice = "check its mark, or take more shots"
        raise InputError(
            f"is nowhere near a channel{f' of rank {rank}' if rank else ''}: the nearest is"
            f" {distance:.2g} away, and at most {FARTHEST} is accepted; {convention or advice}"
        )
    if distance <= NOTABLE_SHIFT and not convention:
        return
    message = (
        f"moved by {distance:.2g} to the nearest channel, which has rank {len(kraus)} (the"
        " Frobenius distance between Choi matrices of trace 1)"
    )
    if rank is None:
        message += (
            "; that rank is set by the noise in the data and the never-wrong optimum jumps with it,"
            " so give the rank if you know it, as in rank=1 for a gate, or allow wrong answers"
        )
    note(f"{message}; {convention}" if convention else message)
