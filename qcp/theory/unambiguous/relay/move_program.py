"""The semidefinite program of one move of the relay (docs/theory/relay.md#one-move).

The memory qubit has the basis F, e. If the change came earlier it holds F, and if not it holds
ψ = sF + √(1 − s²) e, for an overlap s that is known. A move sends it through the device, and then
measures. The outcome is the alarm, or else the next overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, dagger
from qcp.common.subspaces import complement, span
from qcp.theory.exact.gram_matrices import declare_memories, gram_after_use
from qcp.theory.one_use.kraus_basis import AFTER, BEFORE, KrausBasis
from qcp.theory.solvers.affine import Affine, total
from qcp.theory.solvers.program import Program

# A direction with less amplitude is empty. An alarm may overlap it, and is then wrong with the
# square of this in each of up to 100,000 uses.
_EMPTY_IN_A_CHAIN = 3e-9


@dataclass(frozen=True, eq=False)
class DeviceOutputs:
    """What the device can put out, as columns whose outer products add up to the state.

    Attributes:
        frame: An orthonormal basis of their span, in which the columns are written.
        unchanged: If the use is before the change.
        changing: If it is the first use after the change.
        changed: If the change came earlier.
    """

    frame: Array
    unchanged: Array
    changing: Array
    changed: Array

    @staticmethod
    def of(vectors: Array, weights: Array, overlap: float) -> "DeviceOutputs":
        """From an array (output, memory level, operator), and the operators' `weights`.

        At the overlaps 0 and 1 the memory has a single level. At 0 an earlier change is excluded.
        """
        level = [overlap, (1 - overlap**2) ** 0.5] if levels(overlap) == 2 else [1]
        of_psi = np.einsum("omi,m->oi", vectors, level)
        before, after = np.sqrt(weights[:, BEFORE]), np.sqrt(weights[:, AFTER])
        changed = vectors[:, 0] * after if overlap > 0 else np.zeros_like(of_psi)
        parts = [of_psi * before, of_psi * after, changed]
        frame = span(np.hstack(parts), _EMPTY_IN_A_CHAIN)
        return DeviceOutputs(frame, *(dagger(frame) @ part for part in parts))


def levels(overlap: float) -> int:
    """How many levels of the memory are in use."""
    return 2 if 0 < overlap < 1 else 1


@dataclass(frozen=True, eq=False)
class RelayOutcome:
    """The Kraus operators of one outcome, as an unknown matrix X = Σ_r z_r z_r†.

    Attributes:
        support: Array (2, frame, ·). Operator r is F (support[0] z_r)† + e (support[1] z_r)†,
            which is never wrong whatever z_r is.
        seen: The outputs whose probability of this outcome counts.
    """

    support: Array
    seen: Array
    unknown: Affine

    @cached_property
    def effect(self) -> Affine:
        return total([self.unknown.embedded(rows) for rows in self.support if rows.any()])

    @property
    def probability(self) -> Affine:
        return self.effect.trace(self.seen @ dagger(self.seen))


def declare_outcomes(
    program: Program, gram: Affine, outputs: DeviceOutputs, overlaps: Sequence[float]
) -> list[RelayOutcome | None]:
    """The alarm, and an outcome for each next overlap below 1. None for those that cannot occur.

    What they leave of `gram` is the overlap 1, which puts the memory into F and is always allowed.
    """
    unchanged, changing, changed = outputs.unchanged, outputs.changing, outputs.changed
    alarm = _orthogonal(unchanged, changed)
    wanted = [(np.array([alarm, 0 * alarm]), changing)]
    # Only the unchanged state may reach e.
    to_e = _orthogonal(changing, changed)
    for overlap in overlaps:
        # It has to arrive as ψ, which fixes the row of F on its span and leaves the rest free.
        own = span(unchanged, _EMPTY_IN_A_CHAIN)
        to_f = overlap / (1 - overlap**2) ** 0.5 * own @ dagger(own) @ to_e
        # At the overlap 0 nothing may reach F, and where nothing reaches e there is no outcome.
        free = complement(own) if overlap and to_e.size else own[:, :0]
        support = np.hstack([np.vstack([to_f, to_e]), np.vstack([free, 0 * free])])
        wanted.append((np.linalg.qr(support)[0].reshape(2, len(to_e), -1), unchanged))
    outcomes = [
        RelayOutcome(support, seen, program.unknown(support.shape[2])) if support.size else None
        for support, seen in wanted
    ]
    if effects := [outcome.effect for outcome in outcomes if outcome]:
        program.require_positive(gram - total(effects))
    return outcomes


@dataclass(frozen=True, eq=False)
class MoveUnknowns:
    """The unknowns of one move from one overlap.

    Attributes:
        memories: For each input block, the Gram matrix M on memory level ⊗ input.
        probabilities: That of the alarm if the change is now, and then those of the next overlaps
            below 1 if it is still to come.
    """

    memories: list[Affine]
    probabilities: list[Affine]


def declare_move(
    program: Program, kraus: KrausBasis, overlap: float, overlaps: Sequence[float], mass: Affine
) -> MoveUnknowns:
    """A move from `overlap` to `overlaps` or 1. Its probabilities are multiplied by `mass`."""
    count = levels(overlap)
    memories = declare_memories(program, kraus, mass.times_identity(count))

    found = []
    for group in kraus.groups:
        paths = np.repeat(np.arange(count), len(group)), np.tile(group, count)
        gram = gram_after_use(memories, kraus.products, *paths)
        coordinates = np.eye(gram.size).reshape(gram.size, count, -1)
        outputs = DeviceOutputs.of(coordinates, kraus.weights[group], overlap)
        gram = gram.embedded(dagger(outputs.frame))
        found.append(declare_outcomes(program, gram, outputs, overlaps))
    probabilities = [
        total([part.probability for part in parts if part]) for parts in zip(*found, strict=True)
    ]
    return MoveUnknowns(memories, probabilities)


def _orthogonal(*outputs: Array) -> Array:
    return complement(span(np.hstack(outputs), _EMPTY_IN_A_CHAIN))
