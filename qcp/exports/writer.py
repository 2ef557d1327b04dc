"""The bytes of circuits, in any format and dialect."""

import io
from dataclasses import replace

from qiskit import QuantumCircuit, qpy

from qcp.devices.compiled import CompiledSkeleton
from qcp.devices.waiting import Waiting
from qcp.errors import InputError
from qcp.exports.dialects import spelling
from qcp.exports.plain_blocks import PlainBlocks
from qcp.exports.qasm import QasmWriter
from qcp.gates.template import Template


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

    Attributes:
        barriers: Whether the slots are fenced, which takes a reader that accepts barriers.
        plain: What the circuits are made of.
    """

    def __init__(
        self,
        compiled: CompiledSkeleton,
        format: str,
        dialect: str,
        *,
        barriers: bool,
        template: bool,
    ) -> None:
        syntax = spelling(format, dialect)
        self.barriers = bool(barriers) and (syntax is None or syntax.barriers)
        delays = syntax is None or syntax.delays
        self.plain = PlainBlocks(
            compiled, barriers=self.barriers, open_slots=template, delays=delays
        )
        self._qasm = None
        if syntax is not None:
            self._qasm = QasmWriter(
                self.plain.template,
                self.plain.parts,
                syntax,
                physical=self.plain.physical,
                open_slots=self.plain.open_slots,
            )

    def content(self, change_point: int | None, name: str, comment: str) -> bytes:
        """One circuit, or for None the template. QPY keeps the name, and OpenQASM the comment."""
        if self._qasm is not None:
            return self._qasm.text(self.plain.sequence(change_point), comment).encode()
        return _qpy(self.plain.circuit(change_point), name)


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
