"""Keys as text, as numbers and as arrays."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from numbers import Integral
from typing import Any

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import note, shown, sized
from qcp.common.text import counted
from qcp.drift.shots.order import NO_ORDER
from qcp.drift.shots.shots import BLOCK_SHOTS, ShotJob, Shots, joined
from qcp.errors import InputError

KEY = re.compile(r"0[xX][0-9a-fA-F]+|(0[bB])?[01][01 ]*")
WHOLE_NUMBER = re.compile(r"([0-9]{1,10000})(\.0*)?|[0-9]\.[0-9]+e\+[01][0-9]")
# A matrix with a row for each job is told by its long rows. With only 0s and 1s they are wider than
# any chip, or wider than a usual one and than the matrix is high. Else a table's width is enough.
_WIDEST_CHIP, USUAL_CHIP, _WIDEST_TABLE = 1200, 200, 32
# Past this, a float no longer holds every whole number.
EXACT_FLOATS = 2**53


def not_a_key(key: object, width: int | None, hint: str = "") -> InputError:
    kind = f" of {counted(width, 'bit')}" if width else ""
    example = ("0110" * 2)[-(width or 4) :] if (width or 4) <= 8 else "0x6"
    return InputError(f"{shown(key)} is not a key{kind}, such as '{example}'{hint}")


def from_keys(
    keys: Sequence[Any], width: int | None, meaning: Callable[[str], int | str] | None = None
) -> Shots:
    """From integers, or from text as Qiskit writes it, with bit 0 on the right.

    Each different key is read once, through `meaning` if that is given.
    """
    if len(keys) > BLOCK_SHOTS:
        starts = range(0, len(keys), BLOCK_SHOTS)
        blocks = [from_keys(keys[start : start + BLOCK_SHOTS], width, meaning) for start in starts]
        return joined(blocks, continued=True)
    if meaning is None and set(map(type, keys)) == {str}:
        digits = plain_bits("\n".join(keys) + "\n", width or len(keys[0]) or 1)
        if digits is not None and len(digits) == len(keys):
            return replace(Shots.from_bits(digits[:, ::-1]), side="right")
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    values = []
    labels: tuple[str, ...] = ()
    for key in places:
        plain = meaning(key) if meaning else key
        value, length = _value(plain, width)
        if length and not labels and isinstance(plain, str):
            labels = _spaced_registers(plain)
        width = width or length
        values.append(value)
    largest = max(values, default=0)
    bits = width or largest.bit_length() or 1
    if largest >> bits or bits > MAX_SHOT_WIDTH:
        raise not_a_key(list(places)[values.index(largest)], min(bits, MAX_SHOT_WIDTH))
    check_shots(len(keys), bits)
    size = -(-bits // 8)
    rows = np.frombuffer(b"".join(value.to_bytes(size, "little") for value in values), np.uint8)
    index = np.fromiter(map(places.__getitem__, keys), np.intp, len(keys))
    packed = rows.reshape(-1, size)[index]
    return Shots(packed, bits, labels, side="right", exact_width=width is not None)


def plain_bits(text: str, width: int, delimiter: str = "") -> Array | None:
    """The digits of lines that hold `width` 0s and 1s and nothing else, read all at once."""
    line = np.frombuffer(f"{delimiter.join('0' * width)}\n".encode(), np.uint8)
    if not text or not text.isascii() or len(text) % len(line):
        return None
    digits = np.frombuffer(text.encode(), np.uint8).reshape(-1, len(line)) ^ line
    return digits[:, : -1 : 1 + len(delimiter)] if np.all(digits <= (line == ord("0"))) else None


def from_array(array: Array, width: int | None, *, by_job: bool | None = None) -> Shots:
    """From keys [shot] or [job, shot], or from bits [shot, bit] or [job, shot, bit].

    `by_job` says whether a matrix has a row for each job, if that is known.
    """
    array = np.atleast_1d(array)
    if array.ndim == 2 and by_job is None and 1 in array.shape and array.shape[1] != width:
        is_one_shot = len(array) == 1 and 1 < array.size <= USUAL_CHIP and _is_binary(array)
        array = array if is_one_shot else array.ravel()
    if array.ndim == 1 and array.dtype.kind in "OSU":
        return from_keys(array.tolist(), width)
    if array.ndim > 3 or array.dtype.kind not in "biufOSU":
        raise InputError(f"expected keys or bits, got {sized(array.shape)} of {array.dtype.name}")
    if array.ndim == 1:
        return _from_integers(array, width)
    if array.ndim == 3 or by_job or (by_job is None and _has_a_row_for_each_job(array, width)):
        shots = from_array(array.reshape(-1, *array.shape[2:]), width)
        starts = range(0, len(shots) or 1, array.shape[1] or 1)
        return replace(shots, jobs=tuple(map(ShotJob, starts)))
    if array.shape[1] != (width or array.shape[1]):
        raise InputError(
            f"expected a key for each shot, or a row of {width} 0s and 1s, got {sized(array.shape)}"
        )
    check_shots(*array.shape)
    if array.dtype.kind in "SU":
        array = np.select([array.astype(str) == digit for digit in "01"], [0, 1], -1)
    return replace(Shots.from_bits(array), side="left")


class Notation:
    """How a column spells its keys, which only its cells can show.

    "11" is 3 where a spreadsheet has dropped the zeros of "0011", and 11 where NumPy wrote it.
    """

    def __init__(self, width: int | None, *, are_bits: bool) -> None:
        self.width, self._are_bits = width, are_bits
        self.base: int | None = None
        self.is_padded = self._has_cells = False
        # The first cell that both bases read, but not alike.
        self.doubtful: str | None = None

    def learn(self, cells: Iterable[str]) -> None:
        if self.is_padded or self.base == 10:
            return
        cells, self._has_cells = list(cells), True
        if any(KEY.fullmatch(cell) and re.match(r"0.|.* ", cell) for cell in cells):
            self.base, self.is_padded = 2, True
        if self.base is None:
            numbers = {cell: _digits(cell) for cell in cells if WHOLE_NUMBER.fullmatch(cell)}
            # With no width stated, 100 and more are taken for bits unless another digit shows.
            limit = 2**self.width if self.width else 100
            fits = {cell: Decimal(digits) < limit for cell, digits in numbers.items()}
            decimal = [cell for cell in numbers if "e" in cell or numbers[cell].strip("01")]
            if any(fits[cell] or not self.width for cell in decimal):
                self.base = 10
            elif self._are_bits or not all(fits.values()):
                self.base = 2
            longer = (cell for cell, digits in numbers.items() if len(digits) > 1)
            self.doubtful = self.doubtful or next(longer, None)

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
        if self.base is None and self._has_cells and (self.width or 1) > 1:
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
        if cell.lower() in ("true", "false") and (self.width or 1) == 1:
            return int(cell.lower() == "true")
        if self.is_padded or not WHOLE_NUMBER.fullmatch(cell):
            return cell
        digits = _digits(cell)
        if self.base == 10:
            return int(Decimal(digits))
        return cell if digits.strip("01") else int(digits, 2)


def _digits(cell: str) -> str:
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
    """Qiskit puts a space between registers, and the first on the right."""
    registers = key.split()[::-1]
    names = (f"c{r}[{bit}]" for r, part in enumerate(registers) for bit in range(len(part)))
    return tuple(names) if len(registers) > 1 and key[1] not in "bB" else ()


def _from_integers(array: Array, width: int | None) -> Shots:
    check_shots(len(array), width or 1)
    with np.errstate(invalid="ignore"):
        values = array.astype("<u8")
    valid = (values == array) & (array >= 0)
    if array.dtype.kind == "f":
        valid &= array < EXACT_FLOATS
    if width and width < 64:
        valid &= values < 2**width
    if not valid.all():
        doubt = f"; perhaps {NO_ORDER}" if width and len(array) == 2**width else ""
        raise not_a_key(array[valid.argmin()].item(), width, doubt)
    bits = width or int(values.max(initial=1)).bit_length()
    packed = np.zeros((len(array), -(-bits // 8)), np.uint8)
    packed[:, :8] = values.view(np.uint8).reshape(-1, 8)[:, : packed.shape[1]]
    return Shots(packed, bits, side="right", exact_width=width is not None)


def _is_binary(array: Array) -> bool:
    return array.dtype.kind in "biuf" and array.min(initial=0) >= 0 and array.max(initial=0) <= 1


def _has_a_row_for_each_job(array: Array, width: int | None) -> bool:
    rows, columns = array.shape
    if columns == width or not rows:
        return False
    if array.dtype.kind in "OSU":
        return isinstance(first := array[0, 0], str | bytes) and len(first) > 1
    longest = np.clip(rows, USUAL_CHIP, _WIDEST_CHIP) if _is_binary(array) else _WIDEST_TABLE
    is_long = bool(columns > longest)
    if is_long and rows == width:
        raise InputError(f"expected a row for each shot, got {sized(array.shape)}; transpose it")
    if is_long:
        note(f"each row of {sized(array.shape)} is read as a job of {columns:,} shots")
    return is_long
