"""OpenQASM text for circuits that are sequences of a few shared pieces.

Qiskit's exporters snap angles to fractions of π, write gates that its own OpenQASM 2 reader
rejects, and know no other vendor's dialect.
"""

from collections.abc import Iterable, Iterator, Sequence

from qiskit.circuit import CircuitInstruction, Qubit

from qcp.errors import InputError
from qcp.exports.dialects import Dialect
from qcp.gates.template import Instructions, Template


class QasmWriter:
    """Spells every piece on construction, so that a refusal comes before any file is written.

    Args:
        template: Holds the qubits, the bits and the slot.
        pieces: What the circuits are made of.
        physical: Whether the qubits' numbers are those of a device.
        open_slots: The names of gates that the user is to define.

    Attributes:
        registers: The size of each classical register, by its name.
    """

    def __init__(
        self,
        template: Template,
        pieces: Sequence[Instructions],
        dialect: Dialect,
        *,
        physical: bool,
        open_slots: Sequence[str] = (),
    ) -> None:
        self._template, self._dialect = template, dialect
        self._open = dict.fromkeys(open_slots)
        self._defined: set[str] = set()
        empty = template.empty
        spelled = dialect.physical if physical else "q[{0}]"
        self._qubits = {qubit: spelled.format(index) for index, qubit in enumerate(empty.qubits)}
        self._declare_qubits = spelled.startswith("q")
        conditional = any(part.is_control_flow() for parts in pieces for part in parts)
        self.registers = dialect.registers(empty.num_clbits, conditional=conditional)
        places = ((name, index) for name, size in self.registers.items() for index in range(size))
        self._bits = dict(zip(empty.clbits, places, strict=True))
        self._texts = [
            "".join(f"{line}\n" for part in parts for line in self._lines(part, self._qubits))
            for parts in pieces
        ]
        self._preamble = "".join(f"{line}\n" for line in self._declarations())

    def text(self, sequence: Iterable[int], comment: str) -> str:
        # A label may hold anything, and readers differ on what ends a comment or is a character.
        safe = comment.encode("ascii", "backslashreplace").decode()
        safe = "".join(c if c.isprintable() else " " for c in safe)
        body = "".join(self._texts[index] for index in sequence)
        return f"OPENQASM {self._dialect.version}.0;\n// {safe}\n{self._preamble}{body}"

    def _declarations(self) -> Iterator[str]:
        dialect, qubits = self._dialect, len(self._qubits)
        yield from dialect.library
        yield from (dialect.definitions[name] for name in sorted(self._defined))
        arguments = ", ".join(f"a{index}" for index in range(len(self._template.slot)))
        # OpenQASM 3 has no opaque gates.
        form = "opaque {} {};" if dialect.version == 2 else "gate {} {} {{ }}"
        yield from (form.format(name, arguments) for name in self._open)
        if dialect.version == 2:
            yield f"qreg q[{qubits}];"
            yield from (f"creg {name}[{size}];" for name, size in self.registers.items())
        else:
            yield from [f"qubit[{qubits}] q;"] if self._declare_qubits else []
            yield from (f"bit[{size}] {name};" for name, size in self.registers.items())

    def _lines(self, part: CircuitInstruction, names: dict[Qubit, str]) -> Iterator[str]:
        qubits = [names[qubit] for qubit in part.qubits]
        if part.name == "if_else":
            yield from self._conditional(part, qubits)
        elif part.name == "measure":
            register, index = self._bits[part.clbits[0]]
            bit = f"{register}[{index}]"
            old = self._dialect.version == 2
            yield f"measure {qubits[0]} -> {bit};" if old else f"{bit} = measure {qubits[0]};"
        elif part.name == "delay" and self._dialect.delays:
            yield f"delay[{part.params[0]}{part.operation.unit}] {qubits[0]};"
        elif part.name == "u" and "u" not in self._dialect.names:
            theta, phi, lam = part.params
            for name, angle in (("rz", lam), ("ry", theta), ("rz", phi)):
                yield f"{name}({_number(angle)}) {qubits[0]};"
        else:
            name = self._name(part)
            angles = f"({', '.join(map(_number, part.params))})" if part.params else ""
            yield f"{name}{angles} {', '.join(qubits)};"

    def _conditional(self, part: CircuitInstruction, qubits: list[str]) -> Iterator[str]:
        (bit, value), (body,) = part.operation.condition, part.operation.blocks
        test = self._dialect.conditions[value].format(*self._bits[bit])
        inner = dict(zip(body.qubits, qubits, strict=True))
        lines = [line for gate in body.data for line in self._lines(gate, inner)]
        # On hardware every condition costs a wait, so gates share one where they can.
        if self._dialect.blocks:
            yield from (f"if ({test}) {{", *(f"  {line}" for line in lines), "}")
        else:
            yield from (f"if ({test}) {line}" for line in lines)

    def _name(self, part: CircuitInstruction) -> str:
        name, dialect = part.name, self._dialect
        if name in ("reset", "barrier") or name in self._open:
            return name
        if name in dialect.names:
            return dialect.names[name]
        if name in dialect.definitions:
            self._defined.add(name)
            return name
        raise InputError(
            f"format: the circuit holds the backend's instruction {name!r}, which this form of "
            f"OpenQASM {dialect.version} cannot express; use the format qpy"
        )


def _number(value: float) -> str:
    """The shortest digits that read back as the same float, with the point that QASM 2 needs."""
    digits, mark, exponent = repr(float(value) + 0.0).partition("e")
    return f"{digits}{'' if '.' in digits else '.0'}{mark}{exponent}"
