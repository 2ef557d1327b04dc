"""Keys, which are the bits of one shot written as text such as "0110" or "0x6", or as a number."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import note, shown
from qcp.common.text import counted
from qcp.errors import InputError
from qcp.shots.shots import BLOCK_SHOTS, Shots, joined

KEY = re.compile(r"0[xX][0-9a-fA-F]+|(0[bB])?[01][01 ]*")
# Also as NumPy writes one: "14.0" or "1.4e+01".
WHOLE_NUMBER = re.compile(r"([0-9]{1,10000})(\.0*)?|[0-9]\.[0-9]+e\+[01][0-9]")
# Past this, a float no longer holds every whole number.
EXACT_FLOATS = 2**53
# With no width stated, a number from here on is taken for bits unless another digit shows.
_LEAST_TAKEN_FOR_BITS = 100


def not_a_key(key: object, width: int | None, hint: str = "") -> InputError:
    kind = f" of {counted(width, 'bit')}" if width else ""
    digits = width or 4
    example = "01100110"[-digits:] if digits <= 8 else "0x6"
    return InputError(f"{shown(key)} is not a key{kind}, such as '{example}'{hint}")


def is_padded_key(cell: str) -> bool:
    """Whether text can only be a key and not a decimal number, as "011", "0x3" and "1 1" can."""
    return bool(KEY.fullmatch(cell) and re.match(r"0.|.* ", cell))


def from_keys(
    keys: Sequence[Any], width: int | None, meaning: Callable[[str], int | str] | None = None
) -> Shots:
    """From integers, or from text as Qiskit writes it, with bit 0 on the right.

    `meaning` turns each text into such a key first.
    """
    if width is not None and not 0 < width <= MAX_SHOT_WIDTH:
        raise InputError(f"states {shown(width)} bits in a key; expected 1 to {MAX_SHOT_WIDTH:,}")
    check_shots(len(keys), width or 1)
    if len(keys) > BLOCK_SHOTS:
        starts = range(0, len(keys), BLOCK_SHOTS)
        blocks = [from_keys(keys[start : start + BLOCK_SHOTS], width, meaning) for start in starts]
        return joined(blocks, continued=True)
    if meaning is None and set(map(type, keys)) == {str}:
        digits = plain_bits("\n".join(keys) + "\n", width or len(keys[0]) or 1)
        if digits is not None and len(digits) == len(keys):
            return replace(Shots.from_bits(digits[:, ::-1]), side="right")
    # Each distinct key is parsed once.
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    distinct = _from_distinct_keys(list(places), width, meaning)
    check_shots(len(keys), distinct.width)
    index = np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))
    return replace(distinct, packed=distinct.packed[index])


def _from_distinct_keys(
    keys: list[Any], width: int | None, meaning: Callable[[str], int | str] | None
) -> Shots:
    """The first key that shows its number of bits sets the width, and names the registers."""
    values = []
    labels: tuple[str, ...] = ()
    for key in map(meaning, keys) if meaning else keys:
        value, length = _value(key, width)
        if length and not labels and isinstance(key, str):
            labels = _spaced_registers(key)
        width = width or length
        values.append(value)
    largest = max(values, default=0)
    bits = width or largest.bit_length() or 1
    if largest >> bits or bits > MAX_SHOT_WIDTH:
        raise not_a_key(keys[values.index(largest)], min(bits, MAX_SHOT_WIDTH))
    size = -(-bits // 8)
    rows = np.frombuffer(b"".join(value.to_bytes(size, "little") for value in values), np.uint8)
    return Shots(rows.reshape(-1, size), bits, labels, side="right", exact_width=width is not None)


def plain_bits(text: str, width: int, delimiter: str = "") -> Array | None:
    """The digits [line, place] of lines that hold `width` 0s and 1s and nothing else, or None."""
    zeros = np.frombuffer(f"{delimiter.join('0' * width)}\n".encode(), np.uint8)
    if not text or not text.isascii() or len(text) % len(zeros):
        return None
    # A valid line differs from the line of zeros only in its digits, and there in the lowest bit.
    differences = np.frombuffer(text.encode(), np.uint8).reshape(-1, len(zeros)) ^ zeros
    is_digit = zeros == ord("0")
    return differences[:, : -1 : 1 + len(delimiter)] if np.all(differences <= is_digit) else None


class Notation:
    """How a column spells its keys, which only its cells can show.

    "11" is 3 where a spreadsheet has dropped the zeros of "0011", and 11 where NumPy wrote it.

    Attributes:
        base: 2 or 10, or None while no cell has shown which.
        is_padded: Whether the keys keep their leading zeros, and so show their width.
        doubtful: The first cell that both bases read, but not alike.
    """

    def __init__(self, width: int | None, *, are_bits: bool) -> None:
        self.width, self._are_bits = width, are_bits
        self.base: int | None = None
        self.is_padded = False
        self.doubtful: str | None = None

    def learn(self, cells: Iterable[str]) -> None:
        """Take what more cells of the column show."""
        if self.is_padded or self.base == 10:
            return
        cells = list(cells)
        if any(map(is_padded_key, cells)):
            self.base, self.is_padded = 2, True
        if self.base is None:
            numbers = {cell: _digits(cell) for cell in cells if WHOLE_NUMBER.fullmatch(cell)}
            self.base = self._base_of(numbers)
            longer = (cell for cell, digits in numbers.items() if len(digits) > 1)
            self.doubtful = self.doubtful or next(longer, None)

    def _base_of(self, numbers: dict[str, str]) -> int | None:
        """The base that these cells show, given with the digits of each."""
        limit = 2**self.width if self.width else _LEAST_TAKEN_FOR_BITS
        fits_as_decimal = {cell: Decimal(digits) < limit for cell, digits in numbers.items()}
        not_binary = [cell for cell, digits in numbers.items() if "e" in cell or digits.strip("01")]
        if any(fits_as_decimal[cell] or not self.width for cell in not_binary):
            return 10
        return 2 if self._are_bits or not all(fits_as_decimal.values()) else None

    @property
    def is_in_doubt(self) -> bool:
        return self.base is None and self.doubtful is not None

    def settle(self) -> None:
        """Decide at the end of the column what its cells have left open."""
        if self.is_in_doubt and self.width:
            raise InputError(
                f"{shown(self.doubtful)} may be a decimal number, or bits without their leading"
                " zeros; write keys such as 0011 or 0x3, or for bits give --bit-order right"
            )
        if self.is_in_doubt:
            note(f"{shown(self.doubtful)} is read as bits, and not as a decimal number")
        if self.base is None and (self.width or 1) > 1:
            note(f"its keys are all 0 or 1, and are read as keys of {self.width} bits")
        self.base = self.base or 2

    def may_grow(self, cell: str, width: int) -> bool:
        """Whether more characters could make another key of this one."""
        value, length = _value(self.meaning(cell), self.width)
        base = 16 if cell[1:2] in ("x", "X") else self.base or 2
        if length or (value == 0 and base != 16 and self.base is not None):
            return False
        return max(value, 1) * base < 2**width

    def meaning(self, cell: str) -> int | str:
        """The cell as a number, or as it stands if it shows its own width or is no number."""
        if cell.lower() in ("true", "false") and (self.width or 1) == 1:
            return int(cell.lower() == "true")
        if self.is_padded or not WHOLE_NUMBER.fullmatch(cell):
            return cell
        digits = _digits(cell)
        if self.base == 10:
            return int(Decimal(digits))
        return cell if digits.strip("01") else int(digits, 2)


def _digits(cell: str) -> str:
    """A whole number without its exponent or its decimal point."""
    if "e" in cell and (number := Decimal(cell)) % 1 == 0 and number < EXACT_FLOATS:
        return str(int(number))
    if "e" in cell:
        raise not_a_key(cell, None)
    return cell.partition(".")[0]


def _value(key: object, width: int | None) -> tuple[int, int | None]:
    """A key as an integer, and its number of bits if it shows that."""
    if isinstance(key, bytes):
        key = key.decode("ascii", "replace")
    if isinstance(key, str) and KEY.fullmatch(text := "".join(key.split()).lower()):
        if text.startswith("0x"):
            return int(text, 16), None
        length = len(text.removeprefix("0b"))
        if length == (width or length):
            return int(text, 2), length
        hint = "; a spreadsheet drops leading zeros unless the column is text"
        raise not_a_key(key, width, hint if length < (width or 0) else "")
    if isinstance(key, Integral | np.bool_) and int(key) >= 0:
        return int(key), None
    raise not_a_key(key, width)


def _spaced_registers(key: str) -> tuple[str, ...]:
    """The labels of a key such as "01 110", in which Qiskit puts the first register last."""
    registers = key.split()[::-1]
    names = (f"c{r}[{bit}]" for r, part in enumerate(registers) for bit in range(len(part)))
    return tuple(names) if len(registers) > 1 and key[1] not in "bB" else ()
