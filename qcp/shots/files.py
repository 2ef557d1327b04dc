"""Shots from a file or a pipe. Text comes batch by batch, and every other form whole."""

import io
import re
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO

import numpy as np

from qcp.channels.limits import MAX_SHOT_FILE_BYTES, MAX_SHOTS, MAX_WHOLE_SHOT_BYTES, check_shots
from qcp.common.messages import refusing
from qcp.errors import InputError
from qcp.reading.formats.disk import PICKLE_MARKS, decode
from qcp.reading.formats.json_files import parse_json
from qcp.reading.formats.mat import mat_arrays
from qcp.reading.formats.numpy_files import npz_arrays, read_array
from qcp.shots.shots import BLOCK_SHOTS, ShotOptions, Shots
from qcp.shots.table import ShotTable
from qcp.shots.unordered.counts_table import is_counts_table, read_counts_table
from qcp.shots.vendors import stim
from qcp.shots.vendors.hdf5 import hdf5_arrays, is_hdf5

_BLOCK_BYTES = 1 << 18
# So much of a file's start is searched for zero bytes or JSON. It covers MATLAB's header of 128.
_SNIFFED_BYTES = 200
_GZIP, _NPY = b"\x1f\x8b", b"\x93NUMPY"
# This setting makes zlib expect the header of gzip.
_GZIP_WINDOW = 16 + zlib.MAX_WBITS
# JSON may stand under a comment, or in a fence of Markdown.
_REMARKS = r"(?:\s*(?:#|//|```).*\n){0,5}\s*"
_MAY_BE_JSON = re.compile(rf"(\xef\xbb\xbf)?{_REMARKS}([\[{{]|Counter\()".encode())
_JSON = re.compile(_REMARKS + r"(\{|Counter\(|\[\s*([\[{\"']|\]|[\w.]+\s*(,|\]\s*$)))")
# Counts that were printed may stand under a title, and inside `Counter(` or `defaultdict(`.
_TITLED_JSON = re.compile(r"""^[ \t]*(?:\w+\((?:<.*>, )?)?(?:\{|\[\s*["'])""", re.MULTILINE)
# What each entry of JSON takes in memory is far more than its text, and most for a list.
_MOST_JSON_ENTRIES, _MOST_JSON_LISTS = 2 * MAX_SHOTS, MAX_SHOTS // 4


def check_size(stream: IO[bytes], *, whole: bool) -> None:
    """Refuse, before parsing any of it, a file too large to be held `whole`, or to be unpacked."""
    if not stream.seekable() or is_hdf5(stream):
        return
    is_gzip, size = stream.read(2) == _GZIP, stream.seek(0, io.SEEK_END)
    stream.seek(0)
    if whole or is_gzip:
        _check_bytes(size, MAX_SHOT_FILE_BYTES)
        blocks, lines = _blocks(stream), 0
        head = next(blocks, b"")
        has_a_shot_a_line = b"\0" not in head and not _is_json(head)
        for block in blocks if has_a_shot_a_line else ():
            lines += block.count(b"\n")
            check_shots(lines, 1)
        stream.seek(0)


def contents(stream: IO[bytes], options: ShotOptions, path: Path | None) -> Iterator[object]:
    """What the stream holds, as it comes: batches of `Shots`, or an object to read them from.

    `path` is that of a regular file, from which an array is read without loading it whole.
    """
    if path is not None and is_hdf5(stream):
        yield hdf5_arrays(path, options)
        return
    blocks = _blocks(stream)
    head = next(blocks, b"")
    content = chain([head], blocks)
    # Nothing but their names marks most of Stim's formats.
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix if path else ""
    if suffix in stim.OTHER_STIM_SUFFIXES:
        raise InputError(
            f"is in Stim's {suffix[1:]}; let `stim convert` write it as 01, b8 or dets"
        )
    if suffix == ".b8":
        yield stim.read_b8(_whole(content), options)
    elif head.startswith(_NPY):
        yield from _from_npy(content, options, path)
    elif head.startswith(b"PK\x03\x04"):
        yield npz_arrays(_whole(content), MAX_WHOLE_SHOT_BYTES)
    elif is_hdf5(io.BytesIO(head)):
        yield hdf5_arrays(_whole(content), options)
    elif head.startswith(b"MATLAB") and b"\0" in head[:_SNIFFED_BYTES]:
        yield mat_arrays(_whole(content), MAX_WHOLE_SHOT_BYTES)
    elif head.startswith(PICKLE_MARKS):
        raise InputError(
            "is a pickle, which is never loaded, since that can run any code; save the shots with"
            " numpy.save, or a result as JSON"
        )
    else:
        yield from _from_characters(head, content, suffix, options)


def _from_characters(
    head: bytes, content: Iterable[bytes], suffix: str, options: ShotOptions
) -> Iterator[object]:
    """From JSON or a table. `content` starts with `head`."""
    if options.any_order:
        yield from _from_counts_or_shots(decode(_whole(content)), suffix, options)
    elif b"\0" in head[:_SNIFFED_BYTES] or _MAY_BE_JSON.match(head):
        # Text with zero bytes is UTF-16 or UTF-32, which cannot be cut at the byte of a line end.
        text = decode(_whole(content))
        yield from [_from_json(text)] if _JSON.match(text) else _from_text([text], suffix, options)
    else:
        yield from _from_text(map(decode, _whole_lines(content)), suffix, options)


def _is_json(head: bytes) -> bool:
    return bool(_JSON.match(head[:_SNIFFED_BYTES].decode("utf-8-sig", "replace")))


def _from_counts_or_shots(text: str, suffix: str, options: ShotOptions) -> Iterator[object]:
    if _JSON.match(text) or _TITLED_JSON.search(text[:_BLOCK_BYTES]):
        yield _from_json(text)
    elif suffix not in (".01", ".dets") and options.column is None and is_counts_table(text):
        yield read_counts_table(text)
    else:
        yield from _from_text([text if text.endswith("\n") else f"{text}\n"], suffix, options)


def _from_text(pieces: Iterable[str], suffix: str, options: ShotOptions) -> Iterator[Shots]:
    texts = filter(None, pieces)
    first = next(texts, "")
    if suffix == ".dets" or stim.is_dets(first):
        yield stim.read_dets(chain([first], texts), options)
    elif suffix == ".01":
        yield from stim.read_01(chain([first], texts), options)
    else:
        yield from ShotTable(options).batches(chain([first], texts))


def _from_json(text: str) -> object:
    lists = text.count("[") + text.count("{")
    if text.count(",") > _MOST_JSON_ENTRIES or lists > _MOST_JSON_LISTS:
        raise InputError("is JSON with too many entries; write one key a line, or a .npy file")
    return parse_json(text)


def _from_npy(
    content: Iterable[bytes], options: ShotOptions, path: Path | None
) -> Iterator[object]:
    with refusing("is not a .npy file of plain numbers or text"):
        array = None
        if path is not None:
            with path.open("rb") as file:
                if file.read(len(_NPY)) == _NPY:
                    array = np.atleast_1d(np.load(path, "r", allow_pickle=False))
        if array is None:
            array = np.atleast_1d(read_array(io.BytesIO(_whole(content)), MAX_WHOLE_SHOT_BYTES))
    # A watch takes a long array block by block, so that its memory stays flat.
    if options.expected_width and array.shape[1:] in ((), (options.expected_width,)):
        yield from (
            array[start : start + BLOCK_SHOTS] for start in range(0, len(array), BLOCK_SHOTS)
        )
    else:
        yield array


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """The content as it comes, unpacked if it is gzip."""
    blocks = iter(lambda: stream.read1(_BLOCK_BYTES), b"")  # type: ignore[attr-defined]
    head = next(blocks, b"")
    if not head.startswith(_GZIP):
        yield from chain([head], blocks)
        return
    unpacker, size = zlib.decompressobj(_GZIP_WINDOW), 0
    for packed in chain([head], blocks):
        while packed:
            if unpacker.eof:
                unpacker = zlib.decompressobj(_GZIP_WINDOW)
            with refusing("is a damaged gzip file"):
                block = unpacker.decompress(packed, _BLOCK_BYTES)
            _check_bytes(size := size + len(block), MAX_SHOT_FILE_BYTES)
            packed = unpacker.unused_data if unpacker.eof else unpacker.unconsumed_tail
            if block:
                yield block
    if not unpacker.eof:
        raise InputError("is a gzip file that is cut short; if it is being written, try again")


def _check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"holds over the limit of {limit // 10**6:,} MB for its form; give a part of it, or"
            " save the shots as a .npy file of the type bool"
        )


def _whole(blocks: Iterable[bytes]) -> bytes:
    content = io.BytesIO()
    for block in blocks:
        content.write(block)
        _check_bytes(content.tell(), MAX_WHOLE_SHOT_BYTES)
    return content.getvalue()


def _whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """The blocks, cut where a line ends. A last CR waits, as an LF may follow it."""
    rest = b""
    for block in blocks:
        rest += block
        end = max(rest.rfind(b"\n"), rest.rfind(b"\r", 0, -1)) + 1
        if not end and len(rest) > _BLOCK_BYTES // 2:
            raise InputError("has a line that is far too long; expected one shot a line")
        yield rest[:end]
        rest = rest[end:]
    yield rest
