"""The bytes of circuits, in any format and dialect."""

import io
from collections.abc import Sequence
from dataclasses import replace

from qiskit import QuantumCircuit, qpy
from qiskit.circuit import CircuitInstruction

from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.ibm import is_from_runtime
from qcp.devices.native.rotations import CONDITIONAL_ROTATION
from qcp.devices.timing.clock import Clock
from qcp.devices.waiting import Waiting
from qcp.errors import InputError
from qcp.exports.dialects import Dialect, spelling
from qcp.exports.plain_blocks import PlainBlocks
from qcp.exports.qasm import QasmWriter
from qcp.exports.readings import Readings
from qcp.exports.readout import Readout, Register
from qcp.gates.template import Instructions, Template


def expressible(waiting: Waiting, format: str, dialect: str) -> Waiting:
    """`waiting` without the choices that the file cannot express, so that its timing is right.

    QPY expresses all of them. No reader of OpenQASM takes IBM's `measure_2`. Without delays, a
    waiting qubit can have neither an echo nor a frame (the basis in which it decays least).
    """
    if (syntax := spelling(format, dialect)) is None:
        return waiting
    waiting = replace(waiting, measure_2=False)
    return waiting if syntax.delays else replace(waiting, echo=False, frame=False)


class CircuitWriter:
    """Refuses on construction what the format cannot express. See `export` for the arguments.

    With `by_qubit`, a circuit that reads only at the end gets the same key by qubit as by bit,
    except on IBM's devices, which key only by bit.

    Attributes:
        barriers: Whether the slots are fenced, which takes a reader that accepts barriers.
        added_gates: The two-qubit gates that this takes, outside the slots.
        plain: What the circuits are made of.
        readout: Their classical bits.
    """

    def __init__(
        self,
        compiled: CompiledSkeleton,
        format: str,
        dialect: str,
        *,
        barriers: bool,
        template: bool,
        uses: Sequence[QuantumCircuit] = (),
        by_qubit: bool = False,
    ) -> None:
        syntax = spelling(format, dialect)
        self.barriers = bool(barriers) and (syntax is None or syntax.barriers)
        readings = _readings(compiled, by_qubit=by_qubit)
        if syntax is not None and syntax.measures_all:
            readings = readings.with_every_bit_read()
        self.added_gates = readings.added_gates
        self.plain = PlainBlocks(
            compiled,
            readings,
            barriers=self.barriers,
            delays=syntax is None or syntax.delays,
            open_slots=template,
            uses=uses,
        )
        self._qasm, sizes = None, {"c": readings.template.empty.num_clbits}
        if syntax is not None:
            parts = self.plain.parts
            if dialect == "standard" and compiled.device.backend is not None:
                parts, syntax = _with_native_idling(compiled, self.plain, syntax)
            self._qasm = QasmWriter(
                readings.template,
                parts,
                syntax,
                physical=self.plain.physical,
                open_slots=self.plain.open_slots,
            )
            sizes = self._qasm.registers
        self.readout = Readout(
            registers=tuple(Register(name=name, size=size) for name, size in sizes.items()),
            qubits=readings.qubits,
            record=readings.record,
            by_qubit=readings.all_at_the_end,
        )

    def content(self, change_point: int | None, name: str, comment: str) -> bytes:
        """One circuit, or for None the only one. QPY keeps the name, and OpenQASM the comment."""
        if self._qasm is not None:
            return self._qasm.text(self.plain.sequence(change_point), comment).encode()
        return _qpy(self.plain.circuit(change_point), name)


def _readings(compiled: CompiledSkeleton, *, by_qubit: bool) -> Readings:
    """The blocks on the qubits and bits that a file declares."""
    backend = compiled.device.backend
    readings = Readings.of(compiled.template)
    if backend is not None and compiled.device.has_physical_qubits:
        readings = readings.moved(compiled.qubits, backend.num_qubits)
    is_ibms = any(is_from_runtime(backend, name) for name in ("IBMBackend", "FakeBackendV2"))
    if by_qubit and not is_ibms and readings.all_at_the_end:
        # Where the qubits have no fixed numbers, they give way, and the key stays the record.
        if compiled.patch is None:
            return readings.with_qubits_in_order_of_bits()
        return readings.with_bits_in_order_of_qubits(_unknown_at_the_end(compiled))
    if backend is not None and CONDITIONAL_ROTATION in backend.target:
        return readings.with_a_bit_for_each_reading()
    return readings


def _unknown_at_the_end(compiled: CompiledSkeleton) -> int:
    """How many of the qubits in use may end in 1. An environment that is reset adds only zeros."""
    uses = compiled.filler.plain_uses() if compiled.filler.environment else []
    is_reset = any("reset" in use.count_ops() for use in uses)
    return compiled.skeleton.qubits if is_reset else len(compiled.qubits)


def _with_native_idling(
    compiled: CompiledSkeleton, plain: PlainBlocks, syntax: Dialect
) -> tuple[list[Instructions], Dialect]:
    """Pieces and a spelling in which `id` stays native. Qiskit reads a library's as u(0, 0, 0).

    OpenQASM 3 gets a delay of the same length, and OpenQASM 2 a definition of its own.
    """
    timing, empty = compiled.device.timing, plain.template.empty
    if not any(part.name == "id" for parts in plain.parts for part in parts):
        return plain.parts, syntax
    if syntax.version == 2:
        return plain.parts, syntax.without_library()
    if timing is None:
        return plain.parts, syntax
    clock = Clock(timing, range(empty.num_qubits))

    def native(part: CircuitInstruction) -> CircuitInstruction:
        if part.name != "id":
            return part
        ticks = clock.ticks(part, (empty.find_bit(part.qubits[0]).index,))
        return CircuitInstruction(clock.delay(ticks), part.qubits)

    return [list(map(native, parts)) for parts in plain.parts], syntax


def circuit_content(circuit: QuantumCircuit, format: str, dialect: str, comment: str) -> bytes:
    """A finished circuit in native gates on physical qubits. QPY keeps the circuit's own name."""
    if (syntax := spelling(format, dialect)) is None:
        return _qpy(circuit.copy(), circuit.name)
    if "delay" in circuit.count_ops() and not syntax.delays:
        raise InputError("format: these circuits need delays; use qpy, or standard qasm3")
    parts = [part for part in circuit.data if syntax.barriers or part.name != "barrier"]
    template = Template(circuit.copy_empty_like(), [parts], (0,))
    return QasmWriter(template, [parts], syntax, physical=True).text([0], comment).encode()


def _qpy(circuit: QuantumCircuit, name: str) -> bytes:
    circuit.name, content = name, io.BytesIO()
    # The oldest version that this Qiskit writes is the one that most other installations read.
    qpy.dump(circuit, content, version=qpy.QPY_COMPATIBILITY_VERSION)
    return content.getvalue()
