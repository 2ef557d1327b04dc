"""Shots that stand in more than one job, as in copies of a file and in files that overlap."""

import numpy as np

from qcp.common.messages import note
from qcp.common.text import counted
from qcp.drift.shots.shots import Shots

# Two jobs agree by accident in shots with this much entropy, in nats, with a chance of about 2e-9.
_DISTINCTIVE = 20
# A job's start is sought at every place of many others, so it needs twice that.
_SOUGHT = 2 * _DISTINCTIVE
_SHORTEST_START = 64


def is_distinctive(content: bytes, nats: float = _DISTINCTIVE) -> bool:
    """Whether shots with these bytes are too varied for another job to have them by accident."""
    counts = np.bincount(np.frombuffer(content[: 1 << 20], np.uint8))
    counts = counts[counts > 0]
    return bool(counts @ np.log(counts.sum() / counts) >= nats)


def distinctive_start(content: bytes) -> bytes | None:
    """A short start of these bytes by which they can be found anywhere, if they have one."""
    length = _SHORTEST_START
    while not is_distinctive(content[:length], _SOUGHT):
        if length >= len(content):
            return None
        length *= 2
    return content[:length]


def without_copies(jobs: list[Shots]) -> list[Shots]:
    """Of two jobs of which one is the start of the other, as of a growing file, only the longer."""
    kept: list[tuple[Shots, bytes]] = []
    for job in jobs:
        keys = job.packed.tobytes()
        for place, (other, others) in enumerate(kept):
            shared = min(keys, others, key=len)
            is_copy = keys.startswith(shared) and others.startswith(shared)
            if is_copy and is_distinctive(shared) and job.time(0) == other.time(0):
                note(f"{_name(job)} starts as an earlier job does; those shots count only once")
                kept[place] = (job, keys) if len(job) > len(other) else kept[place]
                break
        else:
            kept.append((job, keys))
    return [job for job, _ in kept]


def without_overlaps(jobs: list[Shots]) -> list[Shots]:
    """Neighbouring jobs, of which one begins inside the other, with each of their shots once."""
    kept, last = jobs[:1], jobs[0]
    for job in jobs[1:]:
        shared = _shared(last, job)
        if not shared and kept[-1] is last and (shared := _shared(job, last)):
            kept[-1], last, job = job, job, last
        if shared:
            repeated = counted(shared, "shot")
            note(f"{_name(job)} begins with {repeated} of {_name(last)}; they count only once")
        if shared < len(job):
            kept.append(job.part(shared, len(job)) if shared else job)
            last = job
    return kept


def _shared(earlier: Shots, later: Shots) -> int:
    """How many of the later job's first shots stand in the earlier one."""
    size = later.packed.shape[1]
    haystack, keys = earlier.packed.tobytes(), later.packed.tobytes()
    if earlier.packed.shape[1] != size or (start := distinctive_start(keys)) is None:
        return 0
    place = haystack.find(start)
    length = min(len(haystack) - place, len(keys))
    if place < 0 or place % size or haystack[place : place + length] != keys[:length]:
        return 0
    return length // size if earlier.time(place // size) == later.time(0) else 0


def _name(job: Shots) -> str:
    return job.jobs[0].name or "a job"
