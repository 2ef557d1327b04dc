"""How each format, and each reader of it, spells a circuit."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from qcp.common.messages import shown
from qcp.errors import InputError

FORMATS = ("qasm2", "qasm3", "qpy")
DIALECTS = ("standard", "cirq", "braket")

# The gates that the standard library of every format and dialect has, in some spelling.
PLAIN_GATES = frozenset(
    {"id", "x", "y", "z", "h", "s", "sdg", "t", "tdg", "rx", "ry", "rz", "u", "cx", "cz"}
)
# Native gates that a standard library may lack, each up to a global phase. `angle` is a keyword of
# OpenQASM 3, and Qiskit's reader of it binds a gate's parameters in alphabetical order.
_DEFINITIONS = {
    "sx": "gate sx a { sdg a; h a; sdg a; }",
    "sxdg": "gate sxdg a { s a; h a; s a; }",
    "p": "gate p(alpha) a { rz(alpha) a; }",
    "r": "gate r(alpha, beta) a { rz(-beta) a; rx(alpha) a; rz(beta) a; }",
    "swap": "gate swap a, b { cx a, b; cx b, a; cx a, b; }",
    "iswap": "gate iswap a, b { s a; s b; h a; cx a, b; cx b, a; h b; }",
    "ecr": "gate ecr a, b { s a; rx(pi/2) b; cx a, b; x a; }",
    "rzz": "gate rzz(alpha) a, b { cx a, b; rz(alpha) b; cx a, b; }",
    "rxx": "gate rxx(alpha) a, b { cx a, b; rx(alpha) a; cx a, b; }",
}
# What a slot keeps as it was given, so that a device runs the very gate that is under test.
SPELLED_GATES = PLAIN_GATES.union(_DEFINITIONS)
# What qelib1.inc would give, for the files that cannot include it. See `without_library`.
_LIBRARY = (
    "gate u3(alpha, beta, gamma) a { U(alpha, beta, gamma) a; }",
    "gate u2(alpha, beta) a { U(pi/2, alpha, beta) a; }",
    "gate u1(alpha) a { U(0, 0, alpha) a; }",
    "gate id a { U(0, 0, 0) a; }",
    "gate rx(alpha) a { U(alpha, -pi/2, pi/2) a; }",
    "gate ry(alpha) a { U(alpha, 0, 0) a; }",
    "gate rz(alpha) a { U(0, 0, alpha) a; }",
    "gate x a { rx(pi) a; }",
    "gate y a { ry(pi) a; }",
    "gate z a { rz(pi) a; }",
    "gate h a { U(pi/2, 0, pi) a; }",
    "gate s a { rz(pi/2) a; }",
    "gate sdg a { rz(-pi/2) a; }",
    "gate t a { rz(pi/4) a; }",
    "gate tdg a { rz(-pi/4) a; }",
    "gate cx a, b { CX a, b; }",
    "gate cz a, b { h b; CX a, b; h b; }",
)
_SHARED = {name: name for name in (*PLAIN_GATES, "u1", "u2", "u3")}


@dataclass(frozen=True)
class Dialect:
    """One spelling of OpenQASM.

    Attributes:
        version: 2 or 3.
        library: The lines that bring in the standard gates.
        names: The spelling of each gate that needs no definition, by Qiskit's name for it.
        definitions: Those of further gates.
        conditions: The test that bit {1} of the register {0} is 0, and the test that it is 1.
        physical: The spelling of a device's qubit {0}.
        blocks: Whether one condition may govern several gates.
        measures_all: Whether the reader leaves a bit out of its results unless it is measured.
        widest: The most bits in a register, if there is a limit.
        chunk: The size of the registers that hold more bits than that.
        barriers: Whether the reader accepts them.
        delays: Likewise.
    """

    version: int
    library: tuple[str, ...]
    names: Mapping[str, str]
    conditions: tuple[str, str]
    definitions: Mapping[str, str] = field(default_factory=dict)
    physical: str = "q[{0}]"
    blocks: bool = False
    measures_all: bool = False
    widest: int | None = None
    chunk: int = 1
    barriers: bool = True
    delays: bool = False

    def registers(self, bits: int, *, conditional: bool) -> dict[str, int]:
        """The names and sizes of the classical registers. They sort alike by name and by number.

        A condition in OpenQASM 2 tests a whole register, so there each bit then gets its own.
        """
        if conditional and self.version == 2:
            size = 1
        elif self.widest is not None and bits > self.widest:
            size = self.chunk
        else:
            return {"c": bits}
        sizes = [min(size, bits - first) for first in range(0, bits, size)]
        digits = len(str(len(sizes) - 1))
        return {f"c{number:0{digits}}": size for number, size in enumerate(sizes)}

    def without_library(self) -> "Dialect":
        """OpenQASM 2 that defines its gates itself. Qiskit reads the library's `id` as `u`."""
        return replace(self, library=_LIBRARY)


# pytket reads registers of 32 bits unless told otherwise, and Quantinuum takes 64 at most.
_QASM2 = Dialect(
    2,
    ('include "qelib1.inc";',),
    _SHARED | {"u": "u3"},
    ("{0} == 0", "{0} == 1"),
    _DEFINITIONS,
    widest=32,
    chunk=32,
)
_QASM3 = Dialect(
    3,
    ('include "stdgates.inc";',),
    _SHARED | {"u": "U", "sx": "sx", "p": "p", "swap": "swap"},
    ("!{0}[{1}]", "{0}[{1}]"),
    _DEFINITIONS,
    "${0}",
    blocks=True,
    delays=True,
)
# Qiskit compares a bit only with a boolean, and Cirq and Braket only with a number.
_BY_NUMBER = ("{0}[{1}] == 0", "{0}[{1}] == 1")
# Braket's local simulator has U, but its hosted one does not list it, so it becomes rotations.
_BRAKET_NAMES = {name: name for name in (*PLAIN_GATES - {"u"}, "swap", "iswap", "ecr")} | {
    "id": "i",
    "sdg": "si",
    "tdg": "ti",
    "sx": "v",
    "sxdg": "vi",
    "p": "phaseshift",
    "r": "prx",
    "cx": "cnot",
    "rxx": "xx",
    "rzz": "zz",
}
# Cirq calls each bit by its register and its index, and c_10 would sort before c_2.
_CIRQ_WIDEST = 10
_SPELLINGS = {
    ("qasm2", "standard"): _QASM2,
    ("qasm2", "cirq"): replace(
        _QASM2, measures_all=True, widest=_CIRQ_WIDEST, chunk=1, barriers=False
    ),
    ("qasm3", "standard"): _QASM3,
    ("qasm3", "cirq"): replace(
        _QASM3,
        conditions=_BY_NUMBER,
        physical="q[{0}]",
        blocks=False,
        measures_all=True,
        widest=_CIRQ_WIDEST,
        barriers=False,
        delays=False,
    ),
    ("qasm3", "braket"): Dialect(
        3, (), _BRAKET_NAMES, _BY_NUMBER, physical="${0}", blocks=True, measures_all=True
    ),
}


def spelling(format: str, dialect: str) -> Dialect | None:
    """The spelling for a choice of format and dialect, or None for QPY, which is not text."""
    for name, given, known in (("format", format, FORMATS), ("dialect", dialect, DIALECTS)):
        if given not in known:
            raise InputError(f"{name}: expected one of {', '.join(known)}, got {shown(given)}")
    if (format, dialect) == ("qpy", "standard"):
        return None
    if (format, dialect) not in _SPELLINGS:
        formats = " or ".join(name for name, reader in _SPELLINGS if reader == dialect)
        raise InputError(f"dialect: {dialect} does not read {format}; use the format {formats}")
    return _SPELLINGS[format, dialect]
