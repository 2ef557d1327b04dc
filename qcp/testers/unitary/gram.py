"""The gram tester: the construction in the proof of the paper's Theorem 2.

That it serves every criterion is derived in docs/theory/unitaries.md#the-gram-tester.
"""

from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, dagger, pad, qubits_for
from qcp.errors import InputError, NumericalError
from qcp.gates.fitting import QUICK_WORK, Fitter
from qcp.gates.matrices import apply_gate, apply_ops, gate_matrix, inverse
from qcp.gates.skeleton import Op
from qcp.gates.slots import slot_qubits
from qcp.gates.synthesis import SYNTHESIS_TOLERANCE, matching_isometry, synthesize
from qcp.problem.problem import Problem
from qcp.testers.coherent import CoherentTester
from qcp.testers.request import Request
from qcp.testers.sdp import SdpTester
from qcp.testers.tester import MAX_REGISTER_QUBITS
from qcp.testers.unitary.plane import Plane, cheapest_plane
from qcp.theory.criteria import UNAMBIGUOUS
from qcp.theory.unitary.optimum import optimal_confusion

# An angle this close to θ is θ. A square root would turn such rounding into a tilt of 1e-7.
_ROUNDING = 4e-15


class GramTester(CoherentTester):
    """The construction in the proof of the paper's Theorem 2, which is optimal for two unitaries.

    It steers the N + 1 possible states until they have the Gram matrix of the vectors
    `Σ_a √P(a|k) |a⟩`, where `P(a|k)` is the optimal probability of the answer a at the change point
    k. One measurement then gives those probabilities. That attains the optimum under every
    criterion, window and prior. Make one with `design(problem, "gram")`.

    Its matrices act on the register: the device's qubits, which are the lowest bits of an index,
    and ⌈log2(N + 1)⌉ − 1 qubits of memory. So one use of U is `np.kron(np.eye(…), U)`.

    Raises:
        InputError: If a channel is not unitary, or the register would be over 7 qubits.

    Example:
        >>> import qcp
        >>> tester = qcp.design(Problem("id", "rz(0.8*pi)", steps=3), "gram")
        >>> tester.qubits, round(tester.success, 6)
        (3, 0.690983)
        >>> round(qcp.design(Problem("id", "rz(0.6)", steps=15), "gram", within=2).success, 6)
        0.490913
    """

    kind = "gram"
    criteria = ("unambiguous", "min-error", "max-wrong")
    takes_within = True
    optimal = True
    least_gain = SdpTester.least_gain

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        """With errors or a window, only where `sdp` suits, whose optimum it has in fewer gates.

        On a longer sequence it has ten to a thousand times the gates of `online`.
        """
        if not problem.is_unitary:
            return False
        return request.criterion == UNAMBIGUOUS or SdpTester.suits(problem, request)

    @classmethod
    def most_steps(cls, problem: Problem) -> int:
        """The most uses that it takes on this problem's device.

        :meta private:
        """
        memory_qubits = max(0, MAX_REGISTER_QUBITS - slot_qubits(problem.before))
        # The memory and the probe have to hold N + 1 states.
        return 2 ** (memory_qubits + 1) - 1

    def __init__(self, problem: Problem, request: Request) -> None:
        plane, criterion = cheapest_plane(problem, self.kind), request.criterion
        if problem.steps > (limit := self.most_steps(problem)):
            reach = "takes far more" if criterion.within else "reaches the same optimum"
            raise InputError(
                f"steps: the gram tester takes at most {limit} on this device, not "
                f"{problem.steps:,}; the online tester {reach}"
            )
        amplitudes = np.sqrt(
            optimal_confusion(plane.theta, problem.prior, problem.minimax, criterion)
        )
        latitudes = _probe_latitudes(plane.theta, amplitudes)
        probes = np.column_stack([np.cos(latitudes / 2), np.sin(latitudes / 2)])
        # Column k is the final state ψ_k, in a basis of the answers.
        self._states = amplitudes.T * _phase_factors(plane, probes)

        # G = R†R with R triangular gives each state coordinates in a frame that grows by one
        # direction a use. Taking R from the states, not from G, keeps small angles exact.
        answers, coordinates = np.linalg.qr(self._states)
        memory = range(plane.qubits, plane.qubits + qubits_for(problem.steps + 1) - 1)
        qubits = [plane.probe, *memory]
        between, frame = _steer(plane, probes, coordinates, qubits)
        # The POVM element of the answer a is |v⟩⟨v|, where v is the part of |a⟩ in that frame.
        vectors = frame @ dagger(answers[:-1])
        elements = np.einsum("ia,ja->aij", vectors, vectors.conj())
        povm = np.array([*elements, np.eye(len(frame)) - elements.sum(axis=0)])

        blocks = [(Op("ry", (plane.probe,), (float(latitudes[0]),)), *plane.enter)]
        blocks += [(*plane.leave, *ops, *plane.enter) for ops in between]
        super().__init__(problem, request, [*blocks, plane.leave], povm, qubits)

    @cached_property
    def gram_matrices(self) -> dict[int, Array]:
        """G^(n) for n = 1..N: the overlaps `⟨ψ_i|ψ_j⟩` of the n + 1 states possible after use n."""
        gram = dagger(self._states) @ self._states
        return {n: gram[: n + 1, : n + 1] for n in range(1, self.problem.steps + 1)}


def _logical_gates(plane: Plane) -> tuple[Array, Array]:
    """`before` and `after` as they act on the probe, with the phase between them."""
    after = np.exp(1j * plane.phase) * gate_matrix("rz", plane.theta)
    return gate_matrix("rz", -plane.theta), after


def _probe_latitudes(theta: float, amplitudes: Array) -> Array:
    """For each use, the ϑ at which the probe Ry(ϑ)|0⟩ separates two change points as needed.

    The outputs of `before` and `after` are at the angle θ′ if sin ϑ = sin θ′ / sin θ, and θ′ has to
    be the angle between two neighbouring rows of `amplitudes`, an array [change point, answer].
    """
    this, following = amplitudes[:-1], amplitudes[1:]
    differences, sums = np.linalg.norm([following - this, following + this], axis=2)
    angles = 2 * np.arctan2(differences, sums)
    if not (excess := angles.max() - theta) < SYNTHESIS_TOLERANCE:
        raise NumericalError(
            f"the gram tester's states are {excess:.1e} further apart than one use can set them"
        )
    spare = np.where(theta - angles > _ROUNDING, theta - angles, 0)
    return np.arctan2(np.sin(angles), np.sqrt(np.sin(spare) * np.sin(theta + angles)))


def _phase_factors(plane: Plane, probes: Array) -> Array:
    """The paper's u^−k for k = 0..N: the phases that the overlaps of the first k uses add up to."""
    before, after = _logical_gates(plane)
    overlaps = probes**2 @ np.diag(dagger(before) @ after)
    return np.exp(-1j * np.append(0, np.cumsum(np.angle(overlaps))))


def _steer(
    plane: Plane, probes: Array, coordinates: Array, qubits: list[int]
) -> tuple[list[list[Op]], Array]:
    """The gates of D^(2)..D^(N), and the frame in which the last states have `coordinates`.

    D^(n+1) has to send the unchanged state ψ_n to the probe state φ. It has to send the vector with
    the coordinates of ψ_{n+1}, the paper's ν̌, to U1†U0 φ, so that an unchanged use gives ψ_{n+1}.
    It is free otherwise, so it costs no more than spreading one qubit over the register.

    Args:
        plane: The two gates on the probe.
        probes: Array [use, 2]: the state φ of each use.
        coordinates: Array [direction, change point], upper triangular.
        qubits: The probe, and then the memory.
    """
    before, after = _logical_gates(plane)
    first = np.column_stack([after @ probes[0], before @ probes[0]])
    frame, between = matching_isometry(coordinates[:2, :2], first), []
    fitter = Fitter(QUICK_WORK)
    for n, probe in enumerate(probes[1:], start=1):
        used = qubits[: qubits_for(n + 2)]
        frame = complete_to_unitary(pad(frame, 1 << len(used), n + 1))[:, : n + 2]
        sources = frame @ coordinates[: n + 2, n : n + 2]
        targets = np.column_stack([probe, dagger(after) @ before @ probe])
        spread = matching_isometry(targets, sources)
        between.append(inverse(synthesize(spread, used, fitter=fitter)))
        frame = apply_gate(apply_ops(between[-1], used, frame), after, 0)
    return between, frame
