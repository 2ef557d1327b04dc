"""Which place of a result holds which bit of an export, and what else it could be.

A wrong order does not show in the counts: it mostly turns one change point into another. So the
order is taken from names wherever a result has any. Otherwise every order that a known library
could have produced is kept as a rival.
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from qcp.analysis import labels
from qcp.analysis.wiring import Places, Wiring
from qcp.common.messages import note, shown
from qcp.errors import InputError
from qcp.shots.unordered.histogram import Histogram

# For each value of `bit_order`, the side of bit 0. None keeps the usual ones, which are the right
# of a key and the left of a row of bits.
SIDES = {"right": "right", "left": "left", "qiskit": None, "pytket": "left", "ionq": None}
_BY_NAME = "sorted by name, with c10 before c2, as pytket's are (--bit-order pytket)"
_BY_CIRQ_KEY = "sorted by the names of Cirq's keys, with c_10 before c_2"
_BY_QUBIT = "by qubit and not by bit, as IonQ's are (--bit-order ionq)"

# Orders under words that follow "the keys may be". None is one that cannot be worked out.
Rivals = dict[str, Places | None]


@dataclass(frozen=True)
class Order:
    """Where the outcomes of one result hold each bit of the files.

    Attributes:
        how: In words that follow "read".
        rivals: The other orders that the result may have.
        side: The side that bit 0 was taken to stand on, if nothing but the user could say.
    """

    places: Places
    how: str
    rivals: Rivals = field(default_factory=dict)
    side: str | None = None


def checked_bit_order(bit_order: object) -> str | None:
    if bit_order is None or (isinstance(bit_order, str) and bit_order in SIDES):
        return bit_order
    raise InputError(
        "bit order: expected right or left, the side of bit 0, or qiskit, pytket or ionq, the"
        f" source of bare counts, got {shown(bit_order)}"
    )


def from_the(side: str) -> str:
    """The rival that is a mirror image, in words."""
    return f"written with bit 0 on the {side} (--bit-order {side})"


def order_of(histogram: Histogram, wiring: Wiring, bit_order: str | None) -> Order:
    """The order that the result states, or else the user, or else the usual one and its rivals."""
    named = _as_named(histogram, wiring)
    is_unused = named is not None or bit_order in ("right", "left")
    if bit_order is not None and histogram.side is None and is_unused:
        note(f"--bit-order {bit_order} is not used, since this result states its own order")
    return (
        named or _of_a_library(histogram, wiring, bit_order) or _usual(histogram, wiring, bit_order)
    )


def _as_named(histogram: Histogram, wiring: Wiring) -> Order | None:
    if (places := labels.by_registers(histogram.labels, wiring)) is not None:
        return Order(places, "by the names of its bits")
    if not histogram.labels and histogram.keyed_by == "bit":
        return Order(_as_stored(histogram, wiring), "in Qiskit's order")
    qubits = labels.qubits_named(histogram.labels)
    # Only a simulator reads a qubit twice, and Braket's then has a column for each bit.
    if len(set(qubits)) < len(qubits):
        return Order(_as_stored(histogram, wiring), "with a column for each bit")
    if qubits and (places := labels.by_qubits(qubits, wiring)) is not None:
        return Order(places, "by its measured qubits")
    return None


def _of_a_library(histogram: Histogram, wiring: Wiring, bit_order: str | None) -> Order | None:
    """For bare keys whose library the user has named, or their spelling shows."""
    if bit_order == "ionq":
        return _from_ionq(histogram, wiring)
    if bit_order == "pytket":
        stored = _as_stored(histogram, wiring)
        return Order([stored[place] for place in _ranks(wiring.bits)], "in pytket's order")
    if bit_order == "qiskit" and histogram.side == "left":
        raise InputError(
            "holds rows of bits, which Qiskit writes from either side; give --bit-order right for"
            " those of BitArray.to_bool_array(), or left if they start with bit 0"
        )
    sizes = tuple(Counter(register for register, _ in wiring.bits).values())
    has_qiskits_spaces = len(sizes) > 1 and histogram.groups == sizes and histogram.side == "right"
    if bit_order == "qiskit" or has_qiskits_spaces:
        return Order(_as_stored(histogram, wiring), "in Qiskit's order")
    if histogram.keyed_by == "qubit" and not _may_be_by_bit(histogram, wiring):
        if not wiring.by_qubit:
            raise InputError(f"{labels.NOT_BY_QUBIT}; for keys by bit give --bit-order qiskit")
        return _from_ionq(histogram, wiring)
    return None


def _may_be_by_bit(histogram: Histogram, wiring: Wiring) -> bool:
    """Whether a list of decimal keys need not be IonQ's. Older releases read one by bit."""
    if not wiring.by_qubit:
        return _longest(histogram) > (wiring.width or 0)
    return wiring.ignores_qubits and _longest(histogram) <= len(wiring.bits)


def _from_ionq(histogram: Histogram, wiring: Wiring) -> Order:
    if not wiring.by_qubit:
        raise InputError(labels.NOT_BY_QUBIT)
    if (places := _by_qubit(histogram, wiring)) is None:
        raise InputError(
            "is keyed by qubit, and only the circuit's file says which qubit each bit of this"
            " older export reads; put that file back beside the manifest"
        )
    labels.check_highest_qubit(_longest(histogram) - 1, wiring)
    return Order(places, "by qubit")


def _by_qubit(histogram: Histogram, wiring: Wiring) -> Places | None:
    """A number has a place for every qubit, and a key of bits one for each that is measured."""
    if wiring.qubits is None or histogram.width is None or None in wiring.qubits:
        return wiring.qubits
    stored = _as_stored(histogram, wiring)
    return [stored[place] for place in _ranks(wiring.qubits)]


def _usual(histogram: Histogram, wiring: Wiring, bit_order: str | None) -> Order:
    """By classical bit: for bare keys or rows, and for one register under a foreign name."""
    places = _as_stored(histogram, wiring)
    rivals = {} if wiring.is_for_qiskit else _rivals(histogram, wiring, places)
    if bit_order is None and histogram.side is not None:
        rivals |= _from_the_other_side(histogram, wiring, places, rivals)
    how = f"with bit 0 on the {histogram.side}" if histogram.side else "in the order of its bits"
    return Order(places, how, rivals, histogram.side)


def _rivals(histogram: Histogram, wiring: Wiring, places: Places) -> Rivals:
    """The orders in which other libraries would have put the same bits, from the same side."""
    rivals: Rivals = {_BY_NAME: [places[place] for place in _ranks(wiring.bits)]}
    if wiring.dialect == "cirq":
        keys = [f"{register}_{index}" for register, index in wiring.bits]
        rivals = {_BY_CIRQ_KEY: [places[place] for place in _ranks(keys)]}
    elif wiring.by_qubit:
        rivals[_BY_QUBIT] = _by_qubit(histogram, wiring)
    return {what: rival for what, rival in rivals.items() if rival != places}


def _from_the_other_side(
    histogram: Histogram, wiring: Wiring, places: Places, rivals: Rivals
) -> Rivals:
    """The mirror images that are rivals too, where the user has not stated a side.

    Keys have bit 0 on the right by a convention that qcp shares with Qiskit. There is none for rows
    of bits, and Cirq and Braket have the opposite one.
    """
    last, other = len(places) - 1, "left" if histogram.side == "right" else "right"
    orders = {f"{what}, and start on the {other}": rival for what, rival in rivals.items()}
    if histogram.are_rows or (other == "left" and wiring.dialect in ("cirq", "braket")):
        orders[f"{from_the(other)}, and not on the {histogram.side}"] = places
    return {
        what: [None if place is None else last - place for place in order]
        for what, order in orders.items()
        if order is not None and max(filter(None, order), default=0) <= last
    }


def _as_stored(histogram: Histogram, wiring: Wiring) -> Places:
    """The places in their own order, if they are as many as the export's bits."""
    count = len(wiring.bits)
    if (width := max(histogram.width or count, _longest(histogram))) != count:
        may_be_ionqs = wiring.by_qubit and histogram.width is None
        advice = "; for keys by qubit give --bit-order ionq" if may_be_ionqs else ""
        raise InputError(f"a key has {width} bits, but this tester records {count}{advice}")
    if len(histogram.labels) == count and not labels.qubits_named(histogram.labels):
        return labels.in_one_register(histogram.labels, wiring)
    return list(range(count))


def _longest(histogram: Histogram) -> int:
    """The places up to the last that is ever 1."""
    return max(histogram.counts, default=0).bit_length()


def _ranks(values: list[Any]) -> list[int]:
    """Where each value comes to stand when they are sorted."""
    places = {value: place for place, value in enumerate(sorted(values))}
    return [places[value] for value in values]
