"""The few qubits of a device that an experiment uses, as a small device of their own.

Compiling for a whole device, or simulating its noise, costs seconds a call.
"""

import math
from collections.abc import Sequence
from typing import Any, NoReturn

import rustworkx
from qiskit.circuit import Delay, IfElseOp, Parameter
from qiskit.providers import BackendV2, Options, QubitProperties
from qiskit.transpiler import Target

# The shorter measurement that some of IBM's devices offer for the middle of a circuit.
MID_CIRCUIT_MEASURE = "measure_2"
READINGS = ("measure", MID_CIRCUIT_MEASURE)
# The angles for which IBM calibrates `rzz`. A `Target` tells that a gate has bounds, but not which.
_RZZ_BOUNDS = [(0, math.pi / 2)]


def patch_target(target: Target, qubits: Sequence[int], *, bounded: bool = True) -> Target:
    """The part of `target` on `qubits`, which are renumbered 0, 1, … in that order.

    Without `bounded`, `rzz` takes any angle.
    """
    number = {qubit: index for index, qubit in enumerate(qubits)}
    known = target.qubit_properties
    # Aer's noise needs an entry for each qubit, even one with no lifetimes.
    properties = [(known and known[qubit]) or QubitProperties() for qubit in qubits]
    patch = Target(num_qubits=len(qubits), dt=target.dt, qubit_properties=properties)
    for name, entries in target.items():
        operation = target.operation_from_name(name)
        if isinstance(operation, type):  # Control flow, which acts on any qubits.
            patch.add_instruction(operation, name=name)
        elif operation.num_qubits <= len(qubits) and (kept := _renumbered(entries, number)):
            is_bounded = bounded and name == "rzz" and target.gate_has_angle_bounds(name)
            bounds = _RZZ_BOUNDS if is_bounded else None
            patch.add_instruction(operation, kept, name=name, angle_bounds=bounds)
    return patch


def _renumbered(entries: dict[Any, Any], number: dict[int, int]) -> dict[Any, Any]:
    """A gate's entries on the qubits that have a new `number`. The key None stands for all."""
    if None in entries:
        return entries
    return {
        tuple(number[qubit] for qubit in where): entry
        for where, entry in entries.items()
        if all(qubit in number for qubit in where)
    }


def free_target(gates: Sequence[str], qubits: int) -> Target:
    """A fully connected, error-free device with these gates."""
    target = Target.from_configuration([*gates, "measure", "reset"], num_qubits=qubits)
    target.add_instruction(IfElseOp, name="if_else")
    target.add_instruction(Delay(Parameter("duration")))
    return target


def coupling_graph(target: Target) -> "rustworkx.PyGraph[Any, Any] | None":
    """Which qubits share a gate, in either direction, or None if all do."""
    coupling = target.build_coupling_map()
    return None if coupling is None else coupling.graph.to_undirected(multigraph=False)


def has_errors(target: Target) -> bool:
    entries = (entry for gate in target.values() for entry in gate.values() if entry)
    decays = any(each and (each.t1 or each.t2) for each in target.qubit_properties or ())
    return decays or any(entry.error for entry in entries)


class DescribedBackend(BackendV2):
    """A backend that is only a `Target`: a patch, or the user's own chip. Aer stands in for it.

    Attributes:
        measures_mid_circuit: Whether it can, which a `Target` does not say. None if not stated.
        zz: The static ZZ in hertz of ascending pairs, for which a `Target` has no place either.
    """

    def __init__(self, target: Target, name: str) -> None:
        super().__init__(name=name)
        self._described = target
        self.measures_mid_circuit: bool | None = None
        self.zz: dict[tuple[int, ...], float | None] = {}

    @property
    def target(self) -> Target:
        return self._described

    @property
    def max_circuits(self) -> None:
        return None

    @classmethod
    def _default_options(cls) -> Options:
        return Options()

    def run(self, run_input: object, **options: object) -> NoReturn:
        raise NotImplementedError(f"{self.name} only describes qubits")
