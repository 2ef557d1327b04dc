"""Stim's formats `01`, `b8` and `dets`, each of which has bit 0 first."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qcp.channels.limits import MAX_SHOT_WIDTH, check_shots
from qcp.common.arrays import Array
from qcp.common.messages import shown
from qcp.errors import InputError
from qcp.shots.arrays import from_array
from qcp.shots.layout import ShotLayout
from qcp.shots.shots import ShotOptions, Shots
from qcp.shots.table import ShotTable

# Some of these would pass for a table of other shots.
OTHER_STIM_SUFFIXES = (".r8", ".hits", ".ptb64")
# A line of `dets` is "shot" and the bits that are 1: measurements, detectors and observables.
_KINDS = "MDL"
_EVENT = re.compile(rf"([{_KINDS}])([0-9]{{1,9}})")
# A table may have the header "shot" too, but not in its second line as well.
_DETS = re.compile(rf"\s*shot(\s+shot\s|[ \t]+[{_KINDS}][0-9]+\s)")
# In an array of words, "shot" is this, and an event is its kind's place × MAX_SHOT_WIDTH + index.
_NEW_SHOT = -1


def read_01(texts: Iterable[str], options: ShotOptions) -> Iterator[Shots]:
    """A line of 0s and 1s for each shot, as for keys, but with bit 0 on the left."""
    for keys in ShotTable(replace(options, bit_order="left")).batches(texts):
        yield replace(
            keys.with_bits(range(keys.width)[::-1]),
            side="left",
            exact_width=True,
            layout=ShotLayout(format=("Stim's 01",)),
        )


def read_b8(data: bytes, options: ShotOptions) -> Shots:
    """Each shot in whole bytes, lowest bit first. Nothing in the file says how many."""
    if (width := options.stored_width) is None:
        raise InputError(
            "is in Stim's b8, which does not state the bits in a shot; give them with --width"
        )
    size = -(-width // 8)
    if len(data) % size:
        raise InputError(f"its {len(data):,} bytes are not whole shots of {width} bits")
    rows = np.frombuffer(data, np.uint8).reshape(-1, size)
    shots = from_array(rows, replace(options, encoding="packed-little", bit_order=None))
    return replace(shots, side=None).described(format="Stim's b8")


def is_dets(start: str) -> bool:
    return bool(_DETS.match(start))


def read_dets(texts: Iterable[str], options: ShotOptions) -> Shots:
    """A bit that is never 1 leaves no trace, so each kind ends with the last that was seen."""
    blocks, count = [], 0
    for text in texts:
        blocks.append(_word_codes(text.split()))
        count += int(np.count_nonzero(blocks[-1] == _NEW_SHOT))
        check_shots(count, 1)
    codes = np.concatenate(blocks)
    is_event = codes != _NEW_SHOT
    if is_event[:1].any():
        raise InputError("does not begin with the word shot, as each line of Stim's dets does")
    shot_of_event = np.cumsum(~is_event, dtype=np.int32)[is_event] - 1
    kinds, indices = np.divmod(codes[is_event], MAX_SHOT_WIDTH)
    sizes = _sizes(kinds, indices, options.stored_width)
    width = int(sizes.sum())
    check_shots(count, width)
    bit_of_event = (np.cumsum(sizes) - sizes)[kinds] + indices
    packed = np.zeros((count, -(-width // 8)), np.uint8)
    masks = (1 << bit_of_event % 8).astype(np.uint8)
    np.bitwise_or.at(packed, (shot_of_event, bit_of_event // 8), masks)
    labels = [f"{kind}{i}" for kind, size in zip(_KINDS, sizes, strict=True) for i in range(size)]
    shots = Shots(packed, width, tuple(labels), exact_width=options.stored_width is not None)
    return shots.described(format="Stim's dets", bits=labels)


def _word_codes(words: list[str]) -> Array:
    codes = {"shot": _NEW_SHOT}
    for word in sorted(set(words) - {"shot"}):
        if not (event := _EVENT.fullmatch(word)) or int(event[2]) >= MAX_SHOT_WIDTH:
            raise InputError(
                f"{shown(word)} is not an event of Stim's dets, from D0 to D{MAX_SHOT_WIDTH - 1}"
            )
        codes[word] = _KINDS.index(event[1]) * MAX_SHOT_WIDTH + int(event[2])
    return np.fromiter(map(codes.__getitem__, words), np.int32, len(words))


def _sizes(kinds: Array, indices: Array, width: int | None) -> Array:
    """The bits of each kind. Those that a stated width adds are measurements, or else detectors."""
    sizes = np.zeros(len(_KINDS), np.int32)
    np.maximum.at(sizes, kinds, indices + 1)
    padded_kind = _KINDS.index("M" if sizes[0] else "D")
    sizes[padded_kind] += max(0, (width or 1) - sizes.sum())
    return sizes
