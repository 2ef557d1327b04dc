"""Isometries as plain gates, checked against their matrices."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, dagger, pad, qubits_for
from qcp.common.subspaces import extended
from qcp.errors import NumericalError
from qcp.gates.cz_circuit import Pairs
from qcp.gates.fitting import QUICK_WORK, Fitter
from qcp.gates.goal import Goal, register_outcomes
from qcp.gates.matrices import GateList, apply_ops, inverse
from qcp.gates.qiskit_synthesis import synthesis_error
from qcp.gates.shannon import add_multiplexed, add_rotations
from qcp.gates.skeleton import Op, entangling_gates
from qcp.gates.spread import add_pair_state, add_spread

# The largest error in an amplitude that a block may have: a tenth of what testers promise.
SYNTHESIS_TOLERANCE = 1e-10
# On more qubits, one fit of a measurement with an alarm is longer than its two stages.
_WIDEST_WHOLE_ALARM = 3


def synthesize(
    isometry: Array,
    qubits: Sequence[int],
    *,
    source: Array | None = None,
    outcomes: Sequence[Array] | None = None,
    couplers: Pairs | None = None,
    fitter: Fitter | None = None,
) -> list[Op]:
    """Gates for an isometry: those of `decompose`, or fitted ones if they are fewer.

    Args:
        isometry: 2^n × 2^m, from the first m of the n `qubits`. The others are in `|0⟩`.
        qubits: `qubits[i]` is bit i of an index.
        source: If only some states can arrive, orthonormal columns on the first m qubits that span
            them. `isometry` then holds what those columns become.
        outcomes: As for a `Goal`, if qubits are read or discarded afterwards. The gates then need
            only perform the same instrument. By default just the global phase is free.
        couplers: The pairs of `qubits` that a fitted CZ may join. By default they form a line in
            ascending order, which every device has.
        fitter: One for all the blocks of a tester. By default a quick search is made.
    """
    isometry = np.asarray(isometry, dtype=complex)
    ops = decompose(isometry if source is None else extended(source, isometry), qubits)
    # A whole isometry on two qubits has a closed form, which no fit improves.
    if entangling_gates(ops) < 2 or (len(qubits) < 3 and source is None and outcomes is None):
        return ops
    source = np.eye(isometry.shape[1]) if source is None else source
    outcomes = register_outcomes(len(qubits)) if outcomes is None else outcomes
    goal = Goal(pad(source, *isometry.shape), isometry, outcomes)
    return _shortened(ops, goal, qubits, couplers, fitter or Fitter(QUICK_WORK))


def decompose(isometry: Array, qubits: Sequence[int]) -> list[Op]:
    """Gates for an isometry as in `synthesize`, from factorisations alone, on any pairs of qubits.

    The global phase is dropped.
    """
    isometry = np.asarray(isometry, dtype=complex)
    gates = GateList()
    if isometry.shape == (4, 1):
        add_pair_state(gates, isometry, *qubits)
    elif isometry.shape[1] == 2:
        add_spread(gates, isometry, qubits)
    else:
        add_multiplexed(gates, isometry[None], (), qubits)
    ops = gates.finish()
    _check(synthesis_error(ops, isometry, qubits), len(qubits))
    return ops


def synthesize_with_alarm(
    source: Array,
    alarm: Array,
    target: Array,
    qubits: Sequence[int],
    flag: int,
    *,
    outcomes: Sequence[Array] | None = None,
    fitter: Fitter | None = None,
) -> list[Op]:
    """Gates for a measurement whose outcome 1, on the fresh qubit `flag`, may leave any state.

    That freedom saves about half of the gates of the whole isometry.

    Args:
        source: Orthonormal columns on the first of `qubits`, which span the possible states.
        alarm: The rows A, in the basis `source`, of the effect A†A of the outcome 1.
        target: What the columns become on all `qubits` with the outcome 0: T†T + A†A = 1.
        qubits: As for `synthesize`.
        flag: One more qubit, in `|0⟩`.
        outcomes: As for `synthesize`, on `qubits` where the flag reads 0.
        fitter: As for `synthesize`.
    """
    fitter, wires, levels = fitter or Fitter(QUICK_WORK), [*qubits, flag], len(target)
    outcomes = register_outcomes(len(qubits)) if outcomes is None else outcomes
    gates, inputs, angles = GateList(), qubits[: qubits_for(len(source))], np.zeros(len(source))
    turned, raised = source, np.zeros(target.shape, dtype=complex)
    if len(alarm):
        # Turn the effect's eigenvectors into the lowest levels, which then control the flag.
        _, sines, rows = np.linalg.svd(alarm, full_matrices=False)
        vectors = complete_to_unitary(source @ dagger(rows))[:, : 1 << qubits_for(len(sines))]
        gates.extend(turn := inverse(synthesize(vectors, inputs, fitter=fitter)))
        angles[: len(sines)] = np.arctan2(sines, np.linalg.norm(target @ dagger(rows), axis=0))
        add_rotations(gates, "ry", 2 * angles, inputs, flag)
        turned = np.cos(angles)[:, None] * apply_ops(turn, inputs, source)
        raised[: len(sines)] = sines[:, None] * rows
    left, _, right = np.linalg.svd(turned, full_matrices=False)
    quiet = _gram_schmidt(target @ dagger(right))
    ops = gates.finish() + synthesize(quiet, qubits, source=left, outcomes=outcomes, fitter=fitter)

    start, flagged = pad(source, 2 * levels, source.shape[1]), np.arange(levels, 2 * levels)
    goal = Goal(start, np.vstack([target, raised]), [*outcomes, flagged[:, None]])
    _check(goal.miss(apply_ops(ops, wires, start)), len(wires))
    if len(alarm) and len(wires) <= _WIDEST_WHOLE_ALARM:
        return _shortened(ops, goal, wires, None, fitter)
    return ops


def _shortened(
    ops: list[Op], goal: Goal, qubits: Sequence[int], couplers: Pairs | None, fitter: Fitter
) -> list[Op]:
    """Fitted gates for the goal if they are fewer than `ops`, which meet it, and else `ops`."""
    pairs = pairwise(sorted(qubits)) if couplers is None else couplers
    places = tuple((qubits.index(first), qubits.index(second)) for first, second in pairs)
    circuit = fitter.fit(goal, places, most=entangling_gates(ops) - 1)
    if circuit is None:
        return ops
    fitted = circuit.ops(qubits)
    _check(goal.miss(apply_ops(fitted, qubits, goal.source)), len(qubits))
    return fitted


def _check(error: float, qubits: int) -> None:
    """Raise if gates miss their matrix by `error`, and that is too much or not a number."""
    if not error < SYNTHESIS_TOLERANCE:
        raise NumericalError(
            f"the gates synthesized for a block on {qubits} qubits miss its matrix by "
            f"{error:.1e}, more than the {SYNTHESIS_TOLERANCE:.0e} allowed"
        )


def matching_isometry(source: Array, target: Array) -> Array:
    """An isometry on the span of `source` that sends its columns to those of `target`.

    The two must have the same Gram matrix, and only the last column may depend on the others.
    Nothing is inverted, so nearly parallel columns keep their digits.
    """
    return _gram_schmidt(target) @ dagger(_gram_schmidt(source))


def _gram_schmidt(columns: Array) -> Array:
    """The Q of the QR decomposition in which R has no negative or complex diagonal entry."""
    basis, triangle = np.linalg.qr(columns)
    return basis * np.exp(1j * np.angle(np.diag(triangle)))
