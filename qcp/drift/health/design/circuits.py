"""A round as Qiskit circuits, in native gates on physical qubits.

No transpiler touches them: they are native by construction, and it would merge the trains.
"""

from qiskit import ClassicalRegister, QuantumCircuit, QuantumRegister
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.circuit.library import RZGate, get_standard_gate_name_mapping
from qiskit.transpiler import Target

from qcp.common.arrays import Array
from qcp.common.progress import activity
from qcp.devices.timing.clock import Clock
from qcp.drift.health.design.bursts import Pulse, Train
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.design.schedule import Turn
from qcp.drift.health.parts import Site

_GATES = get_standard_gate_name_mapping()


@activity("Building the circuits of a round")
def round_circuits(design: RoundDesign, target: Target) -> list[QuantumCircuit]:
    """The circuits in their order. Of `target`, only the number of qubits and the tick are used."""
    clock, watched = Clock(target), list(design.chip.qubits)
    circuits = []
    for index, (turns, width) in enumerate(zip(design.turns, design.widths, strict=True)):
        registers = QuantumRegister(target.num_qubits, "q"), ClassicalRegister(width, "c")
        circuit = QuantumCircuit(*registers, name=f"qcp_health_{index}")
        first_column = sum(design.widths[:index])
        for turn in (turn for turn in turns if turn.players):
            if turn.cleared:
                circuit.sx(turn.cleared)
                if design.chip.resets:
                    circuit.reset(turn.cleared)
                else:
                    _measure(circuit, turn, design.heralds[turn.series] - first_column)
                circuit.barrier(watched)
            for player in turn.players:
                _play(circuit, turn.series.trains[turn.burst], turn.series.sites[player], clock)
            circuit.barrier(watched)
            _measure(circuit, turn, design.columns[turn.series] - first_column)
            circuit.barrier(watched)
        circuits.append(circuit)
    return circuits


def _measure(circuit: QuantumCircuit, turn: Turn, bits: Array) -> None:
    """`bits` are those of the whole series, indexed like `RoundDesign.columns`."""
    series = turn.series
    qubits = [series.sites[player][place] for player in turn.players for place in series.read]
    circuit.measure(qubits, bits[turn.players, turn.burst :: len(series.trains)].ravel().tolist())


def _play(circuit: QuantumCircuit, train: Train, site: Site, clock: Clock) -> None:
    """Add a train, with a barrier between any two pulses that another compiler could merge."""
    own = [circuit.qubits[qubit] for qubit in site]
    barrier = CircuitInstruction(Barrier(len(own)), own)
    for pulses, repeats in train:
        run: list[CircuitInstruction] = []
        driven: set[int] = set()
        for pulse in pulses:
            if pulse.name not in ("rz", "delay"):
                if not driven.isdisjoint(pulse.qubits):
                    run.append(barrier)
                    driven.clear()
                driven.update(pulse.qubits)
            run.append(CircuitInstruction(_gate(pulse, clock), [own[q] for q in pulse.qubits]))
        for instruction in [*run, barrier] * repeats:
            circuit._append(instruction)


def _gate(pulse: Pulse, clock: Clock) -> object:
    if pulse.name == "delay":
        return clock.delay(round(pulse.argument / clock.tick))
    return RZGate(pulse.argument) if pulse.name == "rz" else _GATES[pulse.name]
