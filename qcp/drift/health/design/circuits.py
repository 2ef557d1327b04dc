"""A round as Qiskit circuits, in native gates on physical qubits.

No transpiler touches them: they are native by construction, and it would merge the trains.
"""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.transpiler import Target

from qcp.common.progress import activity
from qcp.devices.timing.clock import Clock
from qcp.drift.health.design.bursts import Pulse, Train
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.parts import Site

_GATES = get_standard_gate_name_mapping()


@activity("Building the circuits of a round")
def round_circuits(design: RoundDesign, target: Target) -> list[QuantumCircuit]:
    clock, qubits = Clock(target), list(design.chip.qubits)
    circuits = []
    for index, (turns, width) in enumerate(zip(design.turns, design.widths, strict=True)):
        registers = QuantumRegister(target.num_qubits, "q"), ClassicalRegister(width, "c")
        circuit = QuantumCircuit(*registers, name=f"qcp_health_{index}")
        offset = sum(design.widths[:index])
        for series, burst, layer in turns:
            if circuit.data:
                # A reset fails more often on |1⟩. After sx its error is the same for every burst.
                circuit.sx(qubits)
                circuit.reset(qubits)
                circuit.barrier(qubits)
            sites = [series.sites[place] for place in layer]
            for site in sites:
                _play(circuit, series.trains[burst], site, clock)
            circuit.barrier(qubits)
            bits = design.columns[series][layer, burst] - offset
            circuit.measure([site[-1] for site in sites], bits.tolist())
            circuit.barrier(qubits)
        circuits.append(circuit)
    return circuits


def _play(circuit: QuantumCircuit, train: Train, site: Site, clock: Clock) -> None:
    """Add a train, with barriers that keep another compiler from merging its runs."""
    own = [circuit.qubits[qubit] for qubit in site]
    for pulses, repeats in train:
        run = [CircuitInstruction(_gate(p, clock), [own[q] for q in p.qubits]) for p in pulses]
        for instruction in [*run, CircuitInstruction(Barrier(len(own)), own)] * repeats:
            circuit._append(instruction)


def _gate(pulse: Pulse, clock: Clock) -> object:
    if pulse.name == "delay":
        return clock.delay(round(pulse.argument / clock.tick))
    return RZGate(pulse.argument) if pulse.name == "rz" else _GATES[pulse.name]
