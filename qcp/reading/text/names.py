"""The gates, noise channels and states that an expression can name."""

import cmath
import inspect
import math
import re
from collections.abc import Callable
from functools import reduce

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Delay, Gate
from qiskit.circuit.library import get_standard_gate_name_mapping

from qcp.channels import named_channels as noise
from qcp.channels.channel import Channel
from qcp.channels.forms import FORMS
from qcp.channels.kraus import cleaned
from qcp.channels.leaky import leaky_qubit
from qcp.channels.limits import check_qubits
from qcp.channels.qudits import Depolarizing
from qcp.common.arrays import Array, qubits_for
from qcp.common.messages import about, shown, suggestion
from qcp.errors import InputError
from qcp.reading.circuits import as_circuit, circuit_channel
from qcp.reading.text.arithmetic import parse_number
from qcp.reading.text.other_stacks import conversion, note_other_meaning


def _bloch(theta: float, phi: float = 0.0) -> Array:
    return np.array([[[math.cos(theta / 2)], [cmath.exp(1j * phi) * math.sin(theta / 2)]]])


GATES = {
    name: gate
    for name, gate in get_standard_gate_name_mapping().items()
    if isinstance(gate, Gate) and gate.num_qubits > 0
}
_CHANNELS: dict[str, Callable[..., Array]] = {
    "amplitude_damping": noise.amplitude_damping,
    "generalized_amplitude_damping": noise.generalized_amplitude_damping,
    "phase_damping": noise.phase_damping,
    "bit_flip": noise.bit_flip,
    "phase_flip": noise.phase_flip,
    "depolarizing": noise.depolarizing,
    "thermal_relaxation": noise.thermal_relaxation,
    "reset": lambda: noise.amplitude_damping(1),
    "erasure": noise.erasure,
    "leakage": noise.leakage,
    "bloch": _bloch,
}
# The names whose brackets hold a matrix, a file or another expression, and not just numbers.
WRAPPERS = (*FORMS, "nearest", "repeat")
_ALIASES = {
    "i": "id",
    "identity": "id",
    "not": "x",
    "hadamard": "h",
    "cnot": "cx",
    "toffoli": "ccx",
    "ccnot": "ccx",
    "fredkin": "cswap",
    "phase": "p",
    "cphase": "cp",
    "depolarising": "depolarizing",
    "generalisedamplitudedamping": "generalized_amplitude_damping",
    "gad": "generalized_amplitude_damping",
    "paulichannel": "pauli",
    "superoperator": "superop",
    "densitymatrix": "density",
}
_KNOWN = [*GATES, *_CHANNELS, *WRAPPERS, "ket", "pauli", "delay"]
_SPELLINGS = {name.replace("_", ""): name for name in _KNOWN} | _ALIASES
_HALF = math.sqrt(0.5)
_KETS = {"0": (1, 0), "1": (0, 1), "+": (_HALF, _HALF), "-": (_HALF, -_HALF)}
_KETS_Y = {"+i": (_HALF, 1j * _HALF), "-i": (_HALF, -1j * _HALF)}
_DURATION = re.compile(r"(?:duration\s*=)?(.*[^a-zµμ])(dt|[pnuµμm]?s)", re.DOTALL)

Arguments = list[tuple[str | None, float]]


def canonical_name(spelling: str) -> str | None:
    """The known name that is meant, whatever the case and the joining of words.

    >>> canonical_name("Amplitude Damping"), canonical_name("CNOT"), canonical_name("RZGate")
    ('amplitude_damping', 'cx', 'rz')
    """
    word = re.sub(r"[\s_-]", "", spelling.lower())
    return _SPELLINGS.get(word) or _SPELLINGS.get(word.removesuffix("gate"))


def unknown_name(spelling: str) -> InputError:
    otherwise = "; expected a gate such as rz(pi/3), noise such as bit_flip(0.1), or a file"
    hint = suggestion(spelling, [*_KNOWN, *_ALIASES], otherwise)
    if spelling.lower().startswith("dephas"):
        hint = "; did you mean 'phase_damping' or 'phase_flip'?"
    if how := conversion(spelling):
        hint = f"; {how}"
    elif glued := re.fullmatch(r"([A-Za-z_]+) ?([0-9]+|pi)", spelling):
        hint = (
            f"; write its argument in brackets: {glued[1]}(...)"
            if _needs_argument(glued[1])
            else hint
        )
    return InputError(f"unknown gate or channel {shown(spelling)}{hint}")


def is_identity_name(text: str) -> bool:
    return len(text) < 100 and canonical_name(text.strip().removesuffix("()")) == "id"


def identity(dimension: int) -> Channel:
    """The identity, with a circuit if the dimension is that of qubits."""
    circuit = None
    if dimension == 2 ** qubits_for(dimension) > 1:
        circuit = QuantumCircuit(qubits_for(dimension))
        circuit.id(circuit.qubits)
    return Channel(np.eye(dimension)[None], "id", circuit)


def named_channel(name: str, arguments: Arguments, spelling: str) -> Channel:
    """The gate or channel with a canonical name, which the user wrote as `spelling`.

    An argument is a keyword or None, and a value.
    """
    if name == "pauli":
        with about(name):
            return Channel(cleaned(noise.pauli(_pauli_probabilities(arguments))), name)
    given = _bound_arguments(name, arguments)
    if not any(keyword for keyword, _ in arguments):
        note_other_meaning(spelling, given)
    with about(name):
        if name in GATES:
            gate = GATES[name].base_class(*(given[key] for key in _parameters(name)[0]))
            return circuit_channel(as_circuit(gate), name)
        kraus = _CHANNELS[name](**given)
        if name == "depolarizing" and "qubits" not in given:
            return Depolarizing(cleaned(kraus), name, probability=given["p"])
        return leaky_qubit(kraus, name) if kraus.shape[2] == 3 else Channel(cleaned(kraus), name)


def _bound_arguments(name: str, arguments: Arguments) -> dict[str, float]:
    """The value of each parameter that is given, by position or by keyword, as in a Python call."""
    required, optional = _parameters(name)
    names = required + optional
    # Any usual word will do for a gate's only angle.
    if len(names) == len(arguments) == 1 and arguments[0][0] in ("theta", "phi", "angle"):
        arguments = [(None, arguments[0][1])]
    given = {key or place: value for (key, value), place in zip(arguments, names, strict=False)}
    if len(given) != len(arguments) or not set(required) <= set(given) <= set(names):
        usage = f"is written {name}({', '.join(required)})" if names else "takes no arguments"
        got = ", ".join(f"{key}={value:g}" if key else f"{value:g}" for key, value in arguments)
        mark = "; the decimal mark is a point" if len(arguments) > len(names) > 0 else ""
        raise InputError(f"{name} {usage}, got {shown(f'{name}({got})')}{mark}")
    return given


def ket(symbols: str) -> Channel:
    """A product state such as 01 or +i, with qubit 0 last."""
    text = "".join(symbols.lower().split())
    if not re.fullmatch(r"([01]|[+-]i?)+", text):
        raise InputError(f"a ket is made of 0, 1, +, -, +i and -i, got {shown(symbols)}")
    factors = [np.array((_KETS | _KETS_Y)[part]) for part in re.findall(r"[01]|[+-]i?", text)]
    check_qubits(len(factors))
    return Channel(reduce(np.kron, factors)[None, :, None], f"|{text}⟩")


def delay(duration: str) -> Channel:
    """A qubit that waits, as for "1us" or "160dt". That is the identity, but not on a device."""
    found = _DURATION.fullmatch(duration.lower())
    length = parse_number(found[1]) if found else 0
    if not found or length.imag or length.real < 0 or (found[2] == "dt" and length.real % 1):
        raise InputError(
            "delay takes a time in s, ms, us, ns or ps, or a whole number of dt, as in delay(1us);"
            f" got {shown(duration)}"
        )
    unit = re.sub("[µμ]", "u", found[2])
    waiting = Delay(int(length.real) if unit == "dt" else length.real, unit)
    return circuit_channel(as_circuit(waiting), "delay")


def _pauli_probabilities(arguments: Arguments) -> dict[str, float]:
    """The probability of each Pauli word: of X, Y and Z in this order, or of words by keyword."""
    words = [(key or "").removeprefix("p").removeprefix("_") for key, _ in arguments]
    if len(words) == 3:
        words = [word or default for word, default in zip(words, "xyz", strict=True)]
    spelled = all(re.fullmatch("[ixyz]+", word) for word in words)
    if not spelled or len(set(words)) < len(words) or len(set(map(len, words))) != 1:
        raise InputError(
            "is written pauli(px, py, pz), or with different Pauli words of one length, as in"
            " pauli(xx=0.01, zi=0.02)"
        )
    return dict(zip(words, (probability for _, probability in arguments), strict=True))


def _needs_argument(spelling: str) -> bool:
    """Whether this names a gate or a channel that needs an argument."""
    name = canonical_name(spelling)
    return name is not None and name in (*GATES, *_CHANNELS) and bool(_parameters(name)[0])


def _parameters(name: str) -> tuple[list[str], list[str]]:
    """The names of the required and of the optional arguments."""
    if name in GATES:
        names = list(inspect.signature(GATES[name].base_class.__init__).parameters)
        return names[1 : 1 + len(GATES[name].params)], []
    found = inspect.signature(_CHANNELS[name]).parameters.values()
    required = [parameter.name for parameter in found if parameter.default is parameter.empty]
    return required, [parameter.name for parameter in found if parameter.name not in required]
