"""OpenQASM: the checks that come before either parser, and version 2."""

import re

from qiskit import QuantumCircuit, qasm2

from qcp.channels.limits import (
    MAX_GATES,
    MAX_NESTING,
    MAX_QASM2_CHARACTERS,
    MAX_QASM3_CHARACTERS,
    check_gates,
    check_qubits,
)
from qcp.common.messages import refusing, shown
from qcp.errors import InputError
from qcp.reading.text.arithmetic import plain_signs

_VERSION = re.compile(r"^[ \t]*OPENQASM\s+([0-9]{1,9})", re.MULTILINE | re.IGNORECASE)
_STARTS = re.compile(r"^[ \t]*(OPENQASM\s+\d|include\s+\"|qreg\s|qubit\s*\[)", re.MULTILINE)
_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_REGISTER = re.compile(r"\b(?:qreg\s+\w+|qubit)\s*\[\s*([0-9]{1,18})\s*\]")
_CLASSICAL = re.compile(r"\bcreg\s+\w+\s*\[\s*0*[1-9][0-9]{4}")
_LONG_NUMBER = re.compile(r"(?:\[|==|OPENQASM)\s*(?:[0-9]\.)?[0-9]{10}")
# Both parsers recurse once for each operator of an expression.
_MOST_OPERATORS = 200


def is_qasm(text: str) -> bool:
    return _STARTS.search(text[:20_000]) is not None


def read_qasm(text: str) -> QuantumCircuit:
    """The circuit of an OpenQASM 2 or 3 program. No other file is ever included."""
    _check_length(text, MAX_QASM2_CHARACTERS)
    text = _COMMENT.sub(lambda comment: "\n" * comment[0].count("\n") or " ", text)
    text = plain_signs(text).replace("“", '"').replace("”", '"')
    version = _VERSION.search(text)
    if version and ";" not in text[: version.start()]:
        # Only a title can stand above the version.
        above = "\n" * text.count("\n", 0, version.start())
        text = f"{above}OPENQASM {text[version.start(1) :]}"
    if version and version[1] not in ("2", "3"):
        raise InputError(f"expected OpenQASM 2 or 3, got version {version[1]}")
    _check_sizes(text)
    is_version_2 = version[1] == "2" if version else "qelib1.inc" in text
    if is_version_2:
        return _read_qasm2(text.replace("π", "pi"))
    _check_length(text, MAX_QASM3_CHARACTERS)
    from qcp.reading.formats.qasm3 import read_qasm3

    return read_qasm3(text)


def _check_length(text: str, limit: int) -> None:
    if len(text) > limit:
        raise InputError(
            f"the program is over the limit of {limit:,} characters; give one use of the device"
            " only, or save it as QPY"
        )


def _check_sizes(text: str) -> None:
    """Refuse, from the text alone, a program that would exhaust a parser's memory or stack."""
    check_qubits(sum(map(int, _REGISTER.findall(text))))
    if _CLASSICAL.search(text) or _LONG_NUMBER.search(text) or text.count("creg") > 100:
        raise InputError("declares a huge register or index; keep only the gates of one use")
    # Each statement counts as a gate, apart from an allowance of 1% for declarations.
    check_gates(text.count(";") - MAX_GATES // 100)
    depth = 0
    for bracket in re.findall(r"[(){}\[\]]", text):
        depth = depth + 1 if bracket in "({[" else max(0, depth - 1)
        if depth > MAX_NESTING:
            raise InputError(f"the brackets are nested over {MAX_NESTING} deep")
    for statement in text.split(";"):
        if sum(map(statement.count, "+-*/^@")) > _MOST_OPERATORS:
            raise InputError(f"{shown(statement)} has over {_MOST_OPERATORS} operators")


def _read_qasm2(text: str) -> QuantumCircuit:
    for name in re.findall(r"\binclude\s*[\"']([^\"'\n]*)", text):
        if name != "qelib1.inc":
            raise InputError(f"includes {shown(name)}; paste its definitions into the file")
    # Qiskit writes gates such as sx without defining them. A file's own definition comes first.
    defined = set(re.findall(r"\bgate\s+(\w+)", text))
    extras = [
        instruction
        for instruction in qasm2.LEGACY_CUSTOM_INSTRUCTIONS
        if instruction.name not in defined | {"u0"}
    ]
    with refusing("is not valid OpenQASM 2"):
        return qasm2.loads(
            text,
            include_path=(),
            custom_instructions=extras,
            custom_classical=qasm2.LEGACY_CUSTOM_CLASSICAL,
        )
