"""Shots in one array: keys, rows of bits, eigenvalues ±1, or bits that are packed in bytes."""

from dataclasses import replace

import numpy as np

from qcp.channels.limits import check_shots
from qcp.common.arrays import Array
from qcp.common.messages import note, sized
from qcp.errors import InputError
from qcp.shots.iq import own_iq_refusal
from qcp.shots.keys import EXACT_FLOATS, from_keys, not_a_key
from qcp.shots.order import NO_ORDER
from qcp.shots.roles import SAMPLE_ROWS
from qcp.shots.shots import ENCODINGS, ShotJob, ShotOptions, Shots

# A matrix with a row for each job is told by its long rows. With only 0s and 1s they are wider than
# any chip, or wider than a usual one and than the matrix is high. Else a table's width is enough.
_WIDEST_CHIP, USUAL_CHIP, _WIDEST_TABLE = 1200, 200, 32
_HIGHEST_BIT_OF_A_BYTE = 0x80
# Rows of bits may have a few other values, from damage or a third level. A signal has many.
_MOST_ODD_VALUES = 3


def from_array(array: Array, options: ShotOptions) -> Shots:
    """From keys [shot] or [job, shot], or from bits or bytes [shot, bit] or [job, shot, bit]."""
    array = np.atleast_1d(array)
    if not options.encoding and options.jobs != "rows" and _are_iq_points(array):
        raise own_iq_refusal()
    if array.ndim > 3 or array.dtype.kind not in "biufOSU":
        raise InputError(f"expected keys or bits, got {sized(array.shape)} of {array.dtype.name}")
    if options.encoding in ("packed-little", "packed-big"):
        shots = _from_packed(array.reshape(-1, array.shape[-1] if array.ndim > 1 else 1), options)
        return _with_a_job_a_row(shots, array) if array.ndim == 3 else shots
    # A watch is fed batch by batch, and would read one without any −1 as all 1s. It must be told.
    may_guess_signs = not options.expected_width
    if options.encoding == "signs" or (may_guess_signs and _are_signs(array)):
        if not np.all(np.abs(array) == 1):
            raise InputError("--encoding signs: expected only the values +1 and −1")
        return _from_keys_or_bits(array < 0, options).described(encoding=ENCODINGS["signs"])
    if _are_signs(array):
        raise InputError("holds the values +1 and −1; give --encoding signs to read −1 as 1")
    return _from_keys_or_bits(array, options)


def _from_keys_or_bits(array: Array, options: ShotOptions) -> Shots:
    width = options.stored_width
    is_shape_stated = options.one_job or options.jobs in ("rows", "none")
    if array.ndim == 2 and not is_shape_stated and _is_a_vector(array, width):
        array = array.ravel()
    if array.ndim == 1:
        is_text = array.dtype.kind in "OSU"
        return from_keys(array.tolist(), width) if is_text else _from_integers(array, width)
    if array.ndim == 3:
        return _with_a_job_a_row(_from_rows(array.reshape(-1, array.shape[2]), width), array)
    are_jobs = options.jobs == "rows" if is_shape_stated else _has_a_row_for_each_job(array, width)
    if are_jobs:
        return _with_a_job_a_row(_from_keys_or_bits(array.ravel(), options), array)
    return _from_rows(array, width)


def _from_rows(rows: Array, width: int | None) -> Shots:
    """From bits [shot, bit]. A single column may also hold keys."""
    if _is_a_column_of_keys(rows, width):
        return _from_keys_or_bits(rows.ravel(), ShotOptions(width=width))
    if _may_be_packed(rows):
        raise _packed_or_keys(rows)
    if width is not None and rows.shape[1] != width:
        raise InputError(
            f"expected a key for each shot, or a row of {width} 0s and 1s, got {sized(rows.shape)}"
        )
    check_shots(*rows.shape)
    if rows.dtype.kind in "SU":
        rows = np.select([rows.astype(str) == digit for digit in "01"], [0, 1], -1)
    return replace(Shots.from_bits(rows), side="left")


def _with_a_job_a_row(shots: Shots, array: Array) -> Shots:
    """The shots of an array whose first two axes are [job, shot]."""
    starts = range(0, len(shots) or 1, array.shape[1] or 1)
    return replace(shots, jobs=tuple(map(ShotJob, starts))).described(jobs="rows")


def _from_integers(keys: Array, width: int | None) -> Shots:
    check_shots(len(keys), width or 1)
    with np.errstate(invalid="ignore"):
        values = keys.astype("<u8")
    valid = (values == keys) & (keys >= 0)
    if keys.dtype.kind == "f":
        valid &= keys < EXACT_FLOATS
    if width and width < 64:
        valid &= values < 2**width
    if not valid.all():
        doubt = f"; perhaps {NO_ORDER}" if width and len(keys) == 2**width else ""
        raise not_a_key(keys[valid.argmin()].item(), width, doubt)
    bits = width or int(values.max(initial=1)).bit_length()
    packed = np.zeros((len(keys), -(-bits // 8)), np.uint8)
    packed[:, :8] = values.view(np.uint8).reshape(-1, 8)[:, : packed.shape[1]]
    return Shots(packed, bits, side="right", exact_width=width is not None)


def _from_packed(rows: Array, options: ShotOptions) -> Shots:
    """From bytes [shot, byte]. Written out in the stated order, their bits are a row of bits."""
    highest_first = options.encoding == "packed-big"
    side = options.bit_order or "left"
    if side == "right":
        rows, highest_first = rows[:, ::-1], not highest_first
    all_bits = Shots.from_bytes(rows, 8 * rows.shape[1], highest_first=highest_first)
    shots = Shots.from_bytes(all_bits.packed, options.stored_width or all_bits.width)
    if not np.array_equal(shots.packed[:, -1], all_bits.packed[:, -1]):
        raise InputError(f"has 1s beyond its {shots.width} bits; check --width and --encoding")
    return replace(shots, side=side).described(encoding=ENCODINGS[str(options.encoding)])


def _is_binary(array: Array) -> bool:
    return array.dtype.kind in "biuf" and array.min(initial=0) >= 0 and array.max(initial=0) <= 1


def _are_signs(array: Array) -> bool:
    """Whether all values are ±1, and at least one is −1."""
    could_be = array.dtype.kind in "if" and array.size > 0 and abs(array.flat[0]) == 1
    return bool(could_be and array.min() == -1 and np.all(np.abs(array) == 1))


def _are_iq_points(array: Array) -> bool:
    """Whether values are complex, or are pairs that cannot be two bits or two signs."""
    if array.dtype.kind == "c":
        return True
    are_pairs = array.ndim > 1 and array.shape[-1] == 2 and array.dtype.kind in "iuf"
    if not are_pairs or _may_be_packed(array):
        return False
    return len(set(array.flat[:SAMPLE_ROWS]) - {0, 1, -1}) > _MOST_ODD_VALUES


def _is_a_column_of_keys(rows: Array, width: int | None) -> bool:
    """Whether a single column holds wider shots, by the stated width or else by its values."""
    if rows.shape[1] != 1:
        return False
    return not _is_binary(rows) if width is None else width > 1


def _is_a_vector(matrix: Array, width: int | None) -> bool:
    """Whether a single row or column holds keys, as MATLAB saves them, and is not one shot."""
    if 1 not in matrix.shape or matrix.shape[1] == width:
        return False
    is_one_shot = len(matrix) == 1 and 1 < matrix.size <= USUAL_CHIP and _is_binary(matrix)
    return not is_one_shot


def _may_be_packed(matrix: Array) -> bool:
    return matrix.dtype == np.uint8 and matrix.max(initial=0) > 1


def _packed_or_keys(matrix: Array) -> InputError:
    return InputError(
        f"holds {sized(matrix.shape)} of bytes, and not of 0s and 1s. If each row is a shot of up"
        f" to {8 * matrix.shape[1]:,} packed bits, give --encoding packed-little (as Stim packs) or"
        " packed-big (as numpy.packbits does); if each row is a job of keys, give --jobs rows"
    )


def _has_a_row_for_each_job(matrix: Array, width: int | None) -> bool:
    """Whether the rows are too long to be shots."""
    rows, columns = matrix.shape
    if columns == width or not rows:
        return False
    if matrix.dtype.kind in "OSU":
        return isinstance(first := matrix[0, 0], str | bytes) and len(first) > 1
    widest_shot = np.clip(rows, USUAL_CHIP, _WIDEST_CHIP) if _is_binary(matrix) else _WIDEST_TABLE
    if columns <= widest_shot:
        return False
    if rows == width:
        raise InputError(f"expected a row for each shot, got {sized(matrix.shape)}; transpose it")
    # Packed bits use all eight places of a byte, which keys of up to seven bits never do.
    if _may_be_packed(matrix) and matrix.max() >= _HIGHEST_BIT_OF_A_BYTE:
        raise _packed_or_keys(matrix)
    option = "--jobs none" if _is_binary(matrix) else "--encoding, for packed bits"
    note(
        f"each row of {sized(matrix.shape)} is read as a job of {columns:,} shots; if it is one"
        f" shot, give {option}"
    )
    return True
