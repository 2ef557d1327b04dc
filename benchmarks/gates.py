"""The entangling gates of fitted blocks, beside Qiskit's own synthesis."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import Isometry, UnitaryGate
from qiskit.quantum_info import random_unitary
from qiskit.transpiler import CouplingMap

import qcp
from benchmarks.measuring import publish, table
from qcp.common.arrays import Array, pad, qubits_for
from qcp.gates.fitting import Fitter
from qcp.gates.goal import register_outcomes
from qcp.gates.slots import plain_slot
from qcp.gates.synthesis import synthesize
from qcp.gates.template import as_circuit
from tests.theory.pairs import random_kraus

CHANNELS = {
    "depolarising": "depolarizing(0.002)",
    "thermal": "thermal_relaxation(100, 80, 0.05)",
    "random channel": random_kraus(100, 3, 2, 2),
}
# The qubits that hold the input, and those that are then kept, read and discarded.
RANDOM_BLOCKS = {
    "POVM, 2→3": (2, 0, 2, 1),
    "unitary, 3→3": (3, 3, 0, 0),
    "instrument, 2→4": (2, 2, 2, 0),
    "instrument, 3→5": (3, 3, 2, 0),
}
# Enough for five qubits.
WORK = 20_000


def qiskit_gates(isometry: Array, *, in_a_line: bool) -> int:
    """Qiskit may place the qubits on the line as it likes, and leave them permuted."""
    levels, columns = isometry.shape
    circuit = QuantumCircuit(qubits_for(levels))
    gate = UnitaryGate(isometry) if levels == columns else Isometry(isometry, 0, 0)
    circuit.append(gate, circuit.qubits)
    compiled = transpile(
        circuit,
        basis_gates=["cz", "u"],
        coupling_map=CouplingMap.from_line(circuit.num_qubits) if in_a_line else None,
        optimization_level=3,
        seed_transpiler=0,
    )
    return int(compiled.num_nonlocal_gates())


def fitted(isometry: Array, outcomes: list[Array]) -> QuantumCircuit:
    qubits = range(qubits_for(len(isometry)))
    ops = synthesize(isometry, qubits, outcomes=outcomes, fitter=Fitter(WORK))
    return as_circuit(ops, len(qubits))


def blocks() -> Iterator[tuple[str, Array, Callable[[], QuantumCircuit]]]:
    """Each block's name, one isometry for it, and what makes qcp's circuit."""
    for name, given in CHANNELS.items():
        channel = qcp.Problem("x", given, 1).after
        yield name, pad(channel.kraus.reshape(-1, 2), 8, 2), partial(plain_slot, channel)
    for name, (inputs, *register) in RANDOM_BLOCKS.items():
        isometry = random_unitary(1 << sum(register), seed=100).data[:, : 1 << inputs]
        yield name, isometry, partial(fitted, isometry, register_outcomes(*register))


def measure() -> None:
    rows = []
    for name, isometry, build in blocks():
        start = time.process_time()
        gates = build().num_nonlocal_gates()
        seconds = time.process_time() - start
        theirs = (qiskit_gates(isometry, in_a_line=line) for line in (False, True))
        rows.append((name, "{} ({})".format(*theirs), gates, f"{seconds:.1f}"))
    publish("performance/gates.md", "blocks", table(["block", "Qiskit", "qcp", "CPU/s"], rows))
