"""Skeletons and uses in the native gates of a patch, each compiled apart from the other."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby, pairwise
from numbers import Real
from typing import Any

import rustworkx
from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.transpiler import Target, TranspilerError, generate_preset_pass_manager

from qcp.devices.native.rotations import CONDITIONAL_ROTATION, in_rotations, with_simple_conditions
from qcp.devices.patch import coupling_graph, free_target, patch_target
from qcp.errors import InputError
from qcp.gates.skeleton import Op, Skeleton
from qcp.gates.template import Instructions, Template

Swap = tuple[int, int]


def native_template(skeleton: Skeleton, patch: Target) -> Template:
    """The skeleton on `patch`, with the slot on its first qubits at every use."""
    only_rotations = CONDITIONAL_ROTATION in patch
    if only_rotations:
        skeleton = with_simple_conditions(skeleton)
    logical = Template.of(_routed(skeleton, patch))
    # One fence across all qubits for each slot, so that nothing moves from block to block.
    marker = CircuitInstruction(Barrier(patch.num_qubits), logical.empty.qubits)
    parts = [part for block in logical.blocks for part in (*block, marker)]
    # Level 1 keeps rotations down to 1e-12. Levels 2 and 3 drop those below 1e-4.
    native = _translated(logical.holding(parts[:-1]), patch, level=1)

    blocks: list[Instructions] = [[]]
    for part in native.data:
        if part.name == "barrier":
            blocks.append([])
        else:
            blocks[-1].append(in_rotations(part) if only_rotations else part)
    return replace(logical, blocks=blocks)


def native_use(use: QuantumCircuit, patch: Target) -> QuantumCircuit:
    """A circuit on all of the patch's qubits in native gates, each qubit ending where it began.

    Nothing is optimised, since these are the gates under test. What cannot be translated, such as
    an opaque gate or a Kraus instruction, stays as it is.
    """

    def known(part: CircuitInstruction) -> bool:
        return part.is_standard_gate() or part.is_directive() or part.name in patch

    native = use.copy_empty_like()
    for translatable, parts in groupby(use.data, known):
        run = QuantumCircuit.from_instructions(parts, qubits=use.qubits)
        native.compose(_native_gates(run, patch) if translatable else run, inplace=True)
    return native


class _Router:
    """Swaps that make two-qubit gates adjacent, and bring chosen qubits home again.

    Qiskit's routers cannot hold a qubit in place, and the device under test must not move. Logical
    qubit i starts on, and calls home, node i.
    """

    def __init__(self, graph: "rustworkx.PyGraph[Any, Any]") -> None:
        self._graph = graph
        self._paths = rustworkx.all_pairs_dijkstra_shortest_paths(graph, lambda _: 1.0)
        # The logical qubit that each node holds now.
        self._holder = list(range(graph.num_nodes()))

    def where(self, qubits: Iterable[int]) -> tuple[int, ...]:
        return tuple(self._holder.index(qubit) for qubit in qubits)

    def join(self, qubits: tuple[int, ...]) -> list[Swap]:
        """Swaps that bring a gate's qubits together. The later one moves, sparing the slot."""
        if len(qubits) < 2:
            return []
        still, moving = self.where(sorted(qubits))
        return self._swapped(pairwise(list(self._paths[moving][still])[:-1]))

    def bring_home(self, qubits: Iterable[int]) -> list[Swap]:
        homes = {self._holder.index(qubit): qubit for qubit in qubits}
        if all(now == home for now, home in homes.items()):
            return []
        return self._swapped(rustworkx.graph_token_swapper(self._graph, homes, seed=0))

    def _swapped(self, swaps: Iterable[Swap]) -> list[Swap]:
        swaps = list(swaps)
        for a, b in swaps:
            self._holder[a], self._holder[b] = self._holder[b], self._holder[a]
        return swaps


def _native_gates(use: QuantumCircuit, patch: Target) -> QuantumCircuit:
    """Standard gates, routed and translated, with every qubit back at home in the end."""
    graph = coupling_graph(patch)
    if graph is not None:
        if any(len(part.qubits) > 2 and part.name != "barrier" for part in use.data):
            use = _translated(use, free_target(["u", "cx"], use.num_qubits), level=0)
        router, routed = _Router(graph), use.copy_empty_like()
        for part in use.data:
            qubits = tuple(use.find_bit(qubit).index for qubit in part.qubits)
            for swap in router.join(qubits) if part.name != "barrier" else ():
                routed.swap(*swap)
            routed.append(part.operation, router.where(qubits))
        for swap in router.bring_home(range(use.num_qubits)):
            routed.swap(*swap)
        use = routed
    return _translated(use, patch, level=0)


def _routed(skeleton: Skeleton, patch: Target) -> Skeleton:
    """The skeleton with swaps, so that gates join neighbours and each use has the same qubits."""
    graph = coupling_graph(patch)
    if graph is None:
        return replace(skeleton, qubits=patch.num_qubits)
    router, blocks = _Router(graph), []
    # Qubits past the skeleton's are the environment of a noisy slot, and are pinned like it.
    pinned = [*range(skeleton.slot_qubits), *range(skeleton.qubits, patch.num_qubits)]
    for index, block in enumerate(skeleton.blocks, start=1):
        ops: list[Op] = []
        for op in block:
            ops += _as_ops(router.join(op.qubits))
            ops.append(op._replace(qubits=router.where(op.qubits)))
        if index < len(skeleton.blocks):
            ops += _as_ops(router.bring_home(pinned))
        blocks.append(tuple(ops))
    return replace(skeleton, qubits=patch.num_qubits, blocks=tuple(blocks))


def _as_ops(swaps: list[Swap]) -> list[Op]:
    """Three cx for each swap."""
    return [Op("cx", pair) for swap in swaps for pair in (swap, swap[::-1], swap)]


def _translated(circuit: QuantumCircuit, patch: Target, level: int) -> QuantumCircuit:
    """A routed circuit in native gates, at this one of Qiskit's optimisation levels."""
    if patch.has_angle_bounds():
        # Qiskit keeps to the bounds only with a rule that the vendor's client registers.
        patch = patch_target(patch, range(patch.num_qubits), bounded=False)
        circuit = _folded(_translated(circuit, patch, level))
    manager = generate_preset_pass_manager(
        level, target=patch, layout_method="trivial", routing_method="none", seed_transpiler=0
    )
    try:
        return manager.run(circuit)
    except TranspilerError as error:
        raise InputError(
            f"backend: the circuit cannot be written in the gates "
            f"{', '.join(sorted(patch.operation_names))} ({error.message.splitlines()[0]})"
        ) from error


def _folded(circuit: QuantumCircuit) -> QuantumCircuit:
    """The same circuit with every angle of `rzz` in [0, π/2].

    Up to a phase RZZ(θ + π) = RZZ(θ) (Z ⊗ Z), and RZZ(−θ) = X RZZ(θ) X with X on one qubit. An
    angle within ±π/2 keeps its size to the last digit.
    """
    folded = circuit.copy_empty_like()
    for part in circuit.data:
        if part.is_control_flow():
            bodies = [_folded(body) for body in part.operation.blocks]
            folded.append(part.replace(operation=part.operation.replace_blocks(bodies)))
        elif part.name == "rzz" and isinstance(part.params[0], Real):
            angle = math.remainder(part.params[0], math.pi)
            if round((float(part.params[0]) - angle) / math.pi) % 2:
                folded.z(part.qubits)
            flipped = part.qubits[:1] if angle < 0 else ()
            for qubit in flipped:
                folded.x(qubit)
            folded.rzz(abs(angle), *part.qubits)
            for qubit in flipped:
                folded.x(qubit)
        else:
            folded.append(part)
    return folded
