"""The gram tester: the construction in the proof of the paper's Theorem 2."""

from functools import cached_property

import numpy as np

from qcp.common.arrays import Array, complete_to_unitary, dagger, pad, qubits_for
from qcp.decoding import Table
from qcp.errors import InputError
from qcp.gates.matrices import apply_gate, apply_ops, gate_matrix, inverse
from qcp.gates.naimark import Dilation, measurement, naimark
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.synthesis import matching_isometry, synthesize
from qcp.problem.problem import Problem
from qcp.testers.request import Request
from qcp.testers.tester import MAX_REGISTER_QUBITS, Tester
from qcp.testers.unitary.angles import probe_latitude
from qcp.testers.unitary.plane import Plane, cheapest_plane
from qcp.theory.unitary.any_prior import optimal_exponents


class GramTester(Tester):
    """The input `|+⟩⊗|0⟩`, a unitary D^(n) before each later use, and one measurement at the end.

    This is the construction in the proof of the paper's Theorem 2. It steers the N + 1 possible
    states to the Gram matrix whose unambiguous measurement attains the optimum. Make one with
    `design(problem, "gram")`.

    The pieces act on the register: the device's qubits, which are the lowest bits of an index,
    and ⌈log2(N + 1)⌉ − 1 qubits of memory. So one use of U is `np.kron(np.eye(…), U)`.

    Raises:
        InputError: If a channel is not unitary, or the register would be over 7 qubits.

    Example:
        >>> import qcp
        >>> tester = qcp.design(Problem("id", "rz(0.8*pi)", steps=3), "gram")
        >>> tester.qubits, round(tester.success, 6)
        (3, 0.690983)
    """

    kind = "gram"
    optimal = True

    @classmethod
    def suits(cls, problem: Problem, request: Request) -> bool:
        return problem.is_unitary

    def __init__(self, problem: Problem, request: Request) -> None:
        plane, steps = cheapest_plane(problem, self.kind), problem.steps
        limit = max(1, (2 << MAX_REGISTER_QUBITS >> plane.qubits) - 1)
        if steps > limit:
            raise InputError(
                f"steps: the gram tester takes at most {limit} on this device, not {steps:,}; "
                "the online tester reaches the same optimum"
            )
        exponents = optimal_exponents(plane.theta, problem.prior, minimax=problem.minimax)
        latitudes = probe_latitude(plane.theta, exponents[:-1], exponents[1:])
        probes = np.column_stack([np.cos(latitudes / 2), np.sin(latitudes / 2)])
        self._factor = _gram_factor(plane, exponents, probes)
        self._register = plane.qubits + qubits_for(steps + 1) - 1

        # The probe and the memory, and one more qubit for the dilation.
        qubits = [plane.probe, *range(plane.qubits, self._register + 1)]
        # G = R†R with R triangular gives each state coordinates in a frame that grows by one
        # direction a use. Taking R from the factor, not from G, keeps small angles exact.
        answers, coordinates = np.linalg.qr(self._factor)
        between, frame = _steer(plane, probes, coordinates, qubits)
        # The POVM element of the answer m is |v⟩⟨v|, where v is the projection of the basis vector
        # |m⟩ of `_gram_factor` on the span of the states.
        vectors = frame @ dagger(answers[:-1])
        povm = np.einsum("im,jm->mij", vectors, vectors.conj())
        dilation = naimark([*povm, np.eye(len(frame)) - povm.sum(axis=0)])
        self._measured, self._outcomes = qubits[: dilation.qubits], dilation.outcomes

        blocks = [(Op("ry", (plane.probe,), (float(latitudes[0]),)), *plane.enter)]
        blocks += [(*plane.leave, *ops, *plane.enter) for ops in between]
        blocks += [(*plane.leave, *measurement(dilation, self._measured))]
        total = plane.qubits + dilation.qubits - 1
        skeleton = Skeleton(total, dilation.qubits, plane.qubits, tuple(blocks))
        super().__init__(problem, request, skeleton, Table.of_outcomes(dilation.outcomes, steps))

    @property
    def wire_names(self) -> list[str]:
        device = self.skeleton.slot_qubits
        names = ["probe"] * device + ["memory"] * (self._register - device)
        return names + ["ancilla"] * (self.qubits - self._register)

    @cached_property
    def input_state(self) -> Array:
        """The state vector of the register before the first use."""
        return self._block_matrix(0, self._register)[:, 0]

    @cached_property
    def gram_matrices(self) -> dict[int, Array]:
        """G^(n) for n = 1..N: the overlaps `⟨ψ_i|ψ_j⟩` of the n + 1 states possible after use n."""
        gram = dagger(self._factor) @ self._factor
        return {n: gram[: n + 1, : n + 1] for n in range(1, self.problem.steps + 1)}

    @cached_property
    def unitaries(self) -> dict[int, Array]:
        """D^(n) for n = 2..N, which acts just before use n."""
        steps = self.problem.steps
        return {n: self._block_matrix(n - 1, self._register) for n in range(2, steps + 1)}

    @cached_property
    def dilation(self) -> Dilation:
        """The last measurement, as an isometry from the register to all of the circuit's qubits."""
        index = np.arange(1 << self.qubits)
        records = sum((index >> qubit & 1) << bit for bit, qubit in enumerate(self._measured))
        outcomes = np.array(self._outcomes)[records]
        return Dilation(self._block_matrix(-1, self.qubits), tuple(outcomes.tolist()))

    @cached_property
    def povm(self) -> Array:
        """The last measurement on the register: Π_0..Π_N, then the element for inconclusive."""
        outcomes = np.array(self.dilation.outcomes)
        rows = [self.dilation.isometry[outcomes == m] for m in range(self.problem.steps + 2)]
        return np.array([dagger(part) @ part for part in rows])

    def _block_matrix(self, index: int, qubits: int) -> Array:
        gates = [op for op in self.skeleton.blocks[index] if op.bit is None]
        return apply_ops(gates, range(qubits), np.eye(1 << qubits, 1 << self._register))


def _logical_gates(plane: Plane) -> tuple[Array, Array]:
    """`before` and `after` as they act on the probe, with the phase between them."""
    after = np.exp(1j * plane.phase) * gate_matrix("rz", plane.theta)
    return gate_matrix("rz", -plane.theta), after


def _gram_factor(plane: Plane, exponents: Array, probes: Array) -> Array:
    """Columns ψ_k = √(1 − q_k)|k⟩ + √q_k u^−k |F⟩, whose Gram matrix is the paper's.

    q_k is the chance of "inconclusive", and u^k is the phase that the first k overlaps add up to.
    """
    before, after = _logical_gates(plane)
    overlaps = probes**2 @ np.diag(dagger(before) @ after)
    phases = np.append(0, np.cumsum(np.angle(overlaps)))
    own = np.diag(np.sqrt(-np.expm1(-exponents)))
    return np.vstack([own, np.exp(-exponents / 2) * np.exp(-1j * phases)])


def _steer(
    plane: Plane, probes: Array, coordinates: Array, qubits: list[int]
) -> tuple[list[list[Op]], Array]:
    """The gates of D^(2)..D^(N), and the frame in which the last states have `coordinates`.

    D^(n+1) has to send the unchanged state ψ_n to the probe state φ. It has to send the vector with
    the coordinates of ψ_{n+1}, the paper's ν̌, to U1†U0 φ, so that an unchanged use gives ψ_{n+1}.
    It is free otherwise, so it costs no more than spreading one qubit over the register.
    """
    before, after = _logical_gates(plane)
    first = np.column_stack([after @ probes[0], before @ probes[0]])
    frame, between = matching_isometry(coordinates[:2, :2], first), []
    for n, probe in enumerate(probes[1:], start=1):
        used = qubits[: qubits_for(n + 2)]
        frame = complete_to_unitary(pad(frame, 1 << len(used), n + 1))[:, : n + 2]
        sources = frame @ coordinates[: n + 2, n : n + 2]
        targets = np.column_stack([probe, dagger(after) @ before @ probe])
        spread = matching_isometry(targets, sources)
        between.append(inverse(synthesize(spread, used)))
        frame = apply_gate(apply_ops(between[-1], used, frame), after, 0)
    return between, frame
