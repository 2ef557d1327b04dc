"""Which shots of a file a watch has read before, under this name or another.

Shots are known by their content. A file of a quiet gate may have too little of that to tell it
from the next job's; then the time at which it was written decides, and a warning says so.
"""

import hashlib
import os
import zlib
from collections.abc import Callable
from functools import cache
from mmap import mmap

import numpy as np
from pydantic import Field

from qcp.common.messages import note
from qcp.common.text import counted
from qcp.drift.shots.copies import distinctive_start, is_distinctive
from qcp.drift.shots.shots import Shots
from qcp.records.schema import Stored, Whole

# The files whose progress is remembered, so that a saved watch stays small.
_MOST_FILES = 1000
# The shots at each end of a file by which it is known when the rest has changed.
_END_SHOTS = 2048
# Quiet jobs often end as the next one starts. A longer overlap is worth a warning.
_LONG_OVERLAP = 200


class FilePart(Stored):
    """The shots at the start of a file that have been read.

    Attributes:
        digest: The SHA-256 of their keys.
        head: That of the marks of the first of them.
        tail: The marks of the last of them, kept for the latest file only.
        written, size: When the file had last been written, in nanoseconds, and its bytes.
    """

    shots: Whole
    digest: str
    head: str | None = None
    tail: str = Field(default="", pattern="^([0-9a-f]{2})*$")
    written: int | None = None
    size: Whole | None = None


def marks_of(shots: Shots) -> bytes:
    """A byte for each shot that depends on its key and its time."""
    marks = shots.packed[:, 0]
    if any(stamps := shots.stamps()):
        marks = marks ^ np.array([zlib.crc32(ascii(t).encode()) for t in stamps]).astype(np.uint8)
    return marks.tobytes()


class FileProgress:
    """One reading of a file, given a byte for the key and for the mark of each of its shots.

    Attributes:
        known: How many of its first shots the watch has counted already.
    """

    def __init__(
        self, parts: dict[str, FilePart], name: str, status: os.stat_result, keys: mmap, marks: mmap
    ) -> None:
        self._parts, self._name, self._status = parts, name, status
        self._keys, self._marks = keys, marks
        self._digest, self._hashed = hashlib.sha256(), 0
        start_digest = cache(lambda count: hashlib.sha256(memoryview(keys)[:count]).hexdigest())
        found = [self._shared_start(path, part, start_digest) for path, part in parts.items()]
        found += [self._overlap(path, part) for path, part in parts.items() if part.tail]
        # The longest match, and of equal ones that without a doubt.
        self.known, doubt = max(
            filter(None, found), key=lambda f: (f[0], not f[1]), default=(0, "")
        )
        if self.known:
            skipped = f"its first {counted(self.known, 'shot')}"
            note(f"{skipped} had been read before, and count only once{doubt and '; '}{doubt}")
        elif doubt:
            note(f"its shots are counted as a later job's, but {doubt}")
        # What stood under this name may come again under another, as when a log rolls over.
        earlier = parts.get(name)
        self._displaced = earlier and start_digest(earlier.shots) != earlier.digest

    def advance(self, shots: int) -> None:
        """Record that the file has been read up to here."""
        parts = self._parts
        self._digest.update(memoryview(self._keys)[self._hashed : shots])
        self._hashed = shots
        for part in parts.values():
            part.tail = ""
        if (earlier := parts.pop(self._name, None)) and self._displaced:
            parts[f"{self._name}#{earlier.digest[:16]}"], self._displaced = earlier, False
        parts[self._name] = FilePart(
            shots=shots,
            digest=self._digest.hexdigest(),
            head=hashlib.sha256(self._head(shots)).hexdigest(),
            tail=self._marks[max(0, shots - _END_SHOTS) : shots].hex(),
            written=self._status.st_mtime_ns,
            size=self._status.st_size,
        )
        for oldest in list(parts)[:-_MOST_FILES]:
            del parts[oldest]

    def _head(self, shots: int) -> bytes:
        """Without the last shot, whose time may not have been written to its end."""
        marks = self._marks[: min(max(1, shots - 1), _END_SHOTS)]
        return distinctive_start(marks) or marks

    def _shared_start(
        self, path: str, part: FilePart, start_digest: Callable[[int], str]
    ) -> tuple[int, str] | None:
        """The shots to skip, and any doubt, if this file starts as that part does."""
        head, status = self._head(part.shots), self._status
        if part.head not in (None, hashlib.sha256(head).hexdigest()):
            return None
        if start_digest(part.shots) != part.digest:
            if part.head is None or not is_distinctive(head):
                return None
            doubt = f"they start as {path} did, but then differ or end; was one edited or cut?"
            return min(part.shots, len(self._keys)), doubt
        is_here = path == self._name
        is_untouched = part.written in (None, status.st_mtime_ns)
        if (is_here and is_untouched) or is_distinctive(self._marks[: min(part.shots, 1 << 20)]):
            return part.shots, ""
        doubt = (
            f"they are too uniform to tell a later job from the shots read in {path}; time stamps"
            " would settle that"
        )
        # Moving a file, or copying it with its time, changes only the time of its status.
        is_moved = part.written == status.st_mtime_ns != status.st_ctime_ns
        has_grown = is_here and part.size != status.st_size
        return part.shots if is_moved or has_grown else 0, doubt

    def _overlap(self, path: str, part: FilePart) -> tuple[int, str] | None:
        """The same if this file goes on from the end of that part, as a rolling window does."""
        tail, start = bytes.fromhex(part.tail), self._marks[:_END_SHOTS]
        if is_distinctive(tail) and (place := self._marks.find(tail, 0)) >= 0:
            return place + len(tail), ""
        if len(start) == len(self._marks) and start in tail and is_distinctive(start):
            return len(start), ""
        length = next(n for n in range(len(start), -1, -1) if tail.endswith(start[:n]))
        if is_distinctive(start[:length]):
            return length, ""
        if path == self._name and length >= _LONG_OVERLAP:
            return 0, f"the first {length:,} may be the last that were read from this file"
        return None
