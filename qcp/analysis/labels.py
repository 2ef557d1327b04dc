"""The place of each of an export's bits in a result that names its registers or its qubits."""

import re
from collections import Counter

from qcp.analysis.wiring import Places, Wiring
from qcp.common.messages import note
from qcp.errors import InputError
from qcp.shots.layout import listed

# IonQ's register `output_all` has a bit for each qubit.
_QUBIT_LABEL = re.compile(r"(?:q|qubit|output_all)[\[_ ]?(\d{1,9})(?:\]|\[0\])?", re.IGNORECASE)
_NUMBERED_LABEL = re.compile(r"(.*?)(\d{1,9})\]?", re.DOTALL)
NOT_BY_QUBIT = (
    "holds one reading of each qubit, but this tester reads a qubit several times; give a result"
    " with its classical registers, or export --tester deferred"
)


def of_another_export(fault: str) -> InputError:
    return InputError(f"is not a result of this export's circuits, as it {fault}")


def by_registers(labels: tuple[str, ...], wiring: Wiring) -> Places | None:
    """If the labels are those of the export's registers, however a library spells them."""
    spellings = _spellings(wiring) if labels else {}
    found, others = {}, []
    for place, label in enumerate(map(_plain, labels)):
        # Cirq keeps each reading into a bit, as c_3[0], c_3[1] and so on. The last one counts.
        known = spellings.get(label, spellings.get(label.rpartition("[")[0]))
        if known is None:
            others.append(labels[place])
        else:
            found[known] = place
    if not found:
        return None
    _check_registers(set(found), others, wiring)
    return [found.get(bit) for bit in range(len(wiring.bits))]


def _spellings(wiring: Wiring) -> dict[str, int]:
    """The bit that each name means: c[3], or Cirq's c_3, or a table's c3."""
    spellings: dict[str, int] = {}
    sizes = Counter(register for register, _ in wiring.bits)
    for bit, (register, index) in enumerate(wiring.bits):
        names = [f"{register}[{index}]", f"{register}_{index}"]
        if len(sizes) == 1:
            names.append(f"{register}{index}")
        if sizes[register] == 1:
            names.append(register)
        spellings |= dict.fromkeys(map(_plain, names), bit)
    return spellings


def _check_registers(found: set[int], others: list[str], wiring: Wiring) -> None:
    """Only a bit that is never written may be missing, and only a foreign register be added."""
    missing = [
        f"{register}[{index}]"
        for bit, (register, index) in enumerate(wiring.bits)
        if bit not in found and (wiring.qubits is None or wiring.qubits[bit] is not None)
    ]
    if missing:
        raise of_another_export(f"lacks {listed(missing)}")
    if surplus := [label for label in others if _family(label) == _family(wiring.bits[0][0])]:
        raise of_another_export(f"also has {listed(surplus)}")
    if others:
        note(f"not read, as the export has no such bits: {listed(others)}")


def qubits_named(labels: tuple[str, ...]) -> list[int]:
    """The qubit of each place, or nothing unless all labels name one."""
    qubits = [int(match[1]) for label in labels if (match := _QUBIT_LABEL.fullmatch(label))]
    return qubits if len(qubits) == len(labels) else []


def by_qubits(qubits: list[int], wiring: Wiring) -> Places | None:
    """From the qubit of each place, if it is known which of those each bit reads."""
    if qubits == wiring.qubits:
        return list(range(len(qubits)))
    if not wiring.by_qubit:
        raise InputError(NOT_BY_QUBIT)
    if wiring.qubits is None:
        return None
    places = {qubit: place for place, qubit in enumerate(qubits)}
    if missing := [q for q in wiring.qubits if q is not None and q not in places]:
        raise of_another_export(f"lacks the qubits {listed(missing)}")
    check_highest_qubit(max(qubits), wiring)
    return [None if qubit is None else places[qubit] for qubit in wiring.qubits]


def check_highest_qubit(qubit: int, wiring: Wiring) -> None:
    if wiring.width is not None and qubit >= wiring.width:
        raise of_another_export(f"has a qubit {qubit:,}, and they have only {wiring.width:,}")


def in_one_register(labels: tuple[str, ...], wiring: Wiring) -> Places:
    """By their numbers, for the bits of a single register that has another name."""
    numbered = [match for label in labels if (match := _NUMBERED_LABEL.fullmatch(label))]
    places = {int(match[2]): place for place, match in enumerate(numbered)}
    if len({match[1] for match in numbered}) > 1 or set(places) != set(range(len(labels))):
        registers = dict.fromkeys(register for register, _ in wiring.bits)
        raise InputError(
            f"has the bits {listed(labels)}, and not the export's registers {listed(registers)};"
            " keep their names, or choose one with --register"
        )
    return [places[bit] for bit in range(len(labels))]


def _plain(label: str) -> str:
    """Without the leading zeros of its numbers, so that c07 is c7."""
    return re.sub(r"(?<!\d)0+(?=\d)", "", label.lower())


def _family(label: str) -> str:
    """A label's name before any number."""
    return re.split(r"_?\d|\[", label.lower())[0]
