"""Reading shots from any source, with the checks that every source gets."""

import os
from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise, starmap
from pathlib import Path
from typing import IO, Any

from qcp.channels.limits import check_shots
from qcp.common.messages import about, refusing, shortened, shown
from qcp.common.text import counted
from qcp.drift.shots.copies import without_copies, without_overlaps
from qcp.drift.shots.files import check_size, contents
from qcp.drift.shots.keys import KEY
from qcp.drift.shots.objects import from_object, one_circuit, timed
from qcp.drift.shots.order import (
    check_grouping,
    check_times,
    in_time_order,
    note_blocks,
)
from qcp.drift.shots.shots import ShotOptions, Shots, Time, joined
from qcp.errors import InputError
from qcp.reading.formats.disk import is_file, locate, looks_like_path, opened

_DEFAULTS = ShotOptions()


def read_shots(
    source: object, times: object = None, options: ShotOptions = _DEFAULTS, after: Time = None
) -> Shots:
    """The shots of one circuit, in time order.

    Args:
        source: A result, an array, a data frame, keys or a path, or a list with one for each job.
        times: A time stamp for each shot, or for each job.
        options: What to take from the source, and the width that is expected.
        after: The time of the shot before these, which theirs may not precede.

    >>> shots = read_shots([["01", "11"], ["10"]], times=["2026-03-04", "2026-03-05"])
    >>> shots.bits().tolist(), shots.job(2), shots.time(2)
    ([[1, 0], [1, 1], [0, 1]], 1, '2026-03-05')
    """
    is_list = isinstance(source, list | tuple) and source and _is_a_job(source[0])
    items: Any = source if is_list else [source]
    parts = []
    for item in items:
        with _about(item):
            parts.append(_selected(one_circuit(_circuits(item, options), options.array), options))
            if not isinstance(item, Shots):
                check_grouping(parts[-1])
            if times is None:
                check_times(parts[-1].times or [job.time for job in parts[-1].jobs])
            check_shots(sum(map(len, parts)), parts[-1].width)
    if times is None:
        # The numbers in the names of files say nothing across folders.
        folders = {Path(item).parent for item in items if isinstance(item, str | os.PathLike)}
        parts = without_overlaps(in_time_order(without_copies(parts), by_name=len(folders) < 2))
    shots = joined(parts)
    if times is not None:
        shots = timed(shots, times, lone_job=options.width is None)
    if len(parts) > 1 or times is not None or after is not None:
        check_times(shots.times or [job.time for job in shots.jobs], after)
    if len(parts) > 1:
        check_grouping(shots)
    if options.width is None:
        if not len(shots):
            raise InputError("there are no shots")
        if not isinstance(source, Shots):
            note_blocks(shots)
    return shots


def read_circuits(source: object, options: ShotOptions = _DEFAULTS) -> list[Shots]:
    """The shots of each circuit of one job: from its result, or from a list of sources."""
    options = replace(options, array=options.array or "all", one_job=True)
    circuits: list[Shots] = []
    for item in source if isinstance(source, list | tuple) else [source]:
        with _about(item):
            for shots in _circuits(item, options, listed=item is source):
                check_grouping(shots)
                shots = _selected(shots, options)
                starts = [*(job.start for job in shots.jobs), len(shots)]
                circuits += starmap(shots.part, pairwise(starts))
    return circuits


def read_batches(stream: IO[bytes], options: ShotOptions, path: Path | None) -> Iterator[Shots]:
    """The shots of a file or a pipe as they come, in memory that stays flat."""
    is_empty = True
    for content in contents(stream, options, path):
        shots = _selected(one_circuit(_from_content(content, options), options.array), options)
        if len(shots):
            is_empty = False
            yield shots
    if is_empty:
        raise InputError("holds no shots")


def _is_path(source: object) -> bool:
    if isinstance(source, str) and not KEY.fullmatch(source.strip()):
        return looks_like_path(source) or is_file(source, Path()) or os.path.isdir(source)  # noqa: PTH112
    return isinstance(source, os.PathLike)


def _is_a_job(item: object) -> bool:
    """Whether the first item of a list is a whole source, and not a key or a row of bits."""
    holds_shots = ("num_bits", "metadata", "results", "columns", "measurements", "packed")
    return _is_path(item) or any(hasattr(item, name) for name in holds_shots)


def _about(source: Any) -> Any:
    return about(shortened(os.fsdecode(source), 200)) if _is_path(source) else nullcontext()


def _circuits(source: Any, options: ShotOptions, *, listed: bool = False) -> list[Shots]:
    """`listed` makes each item of a list in a file a circuit, where it otherwise is a job."""
    if not _is_path(source):
        return _from_content(source, options)
    path = locate(os.fsdecode(source), Path())
    found: list[list[Shots]] = []
    count = 0
    with opened(path) as stream:
        check_size(stream, whole=True)
        for content in contents(stream, options, path if path.is_file() else None):
            if listed and isinstance(content, list) and {list, dict} >= set(map(type, content)):
                return [shots for item in content for shots in _from_content(item, options)]
            found.append(_from_content(content, options))
            check_shots(count := count + sum(map(len, found[-1])), 1)
    if not count:
        raise InputError("holds no shots")
    circuits = found[0] if len(found) == 1 else [joined([f[0] for f in found], continued=True)]
    return [
        replace(shots, jobs=tuple(job._replace(name=job.name or path.name) for job in shots.jobs))
        for shots in circuits
    ]


def _from_content(content: object, options: ShotOptions) -> list[Shots]:
    with refusing("does not hold shots in a form that qcp knows"):
        return from_object(content, options)


def _selected(shots: Shots, options: ShotOptions) -> Shots:
    """With the user's bit order and registers, and of the width that is expected."""
    if options.bit_order and shots.side:
        if options.bit_order != shots.side and shots.width > 1:
            if not shots.exact_width:
                raise InputError("its keys do not show their width, so they cannot be reversed")
            shots = replace(shots.with_bits(range(shots.width)[::-1]), labels=())
        shots = replace(shots, side=None)
    registers: dict[str, list[int]] = {}
    for bit, label in enumerate(shots.labels):
        registers.setdefault(label.partition("[")[0], []).append(bit)
    listing = shortened(", ".join(registers), 120)
    if options.register:
        wanted = [name.strip() for name in options.register.split(",")]
        if missing := [name for name in wanted if name not in registers]:
            others = f", only {listing}" if listing else ""
            raise InputError(f"has no register {shown(missing[0])}{others}")
        shots = shots.with_bits([bit for name in wanted for bit in registers[name]])
    if shots.width != (options.width or shots.width):
        choice = f"; choose among {listing} with --register" if len(registers) > 1 else ""
        raise InputError(
            f"expected keys of {counted(options.width or 0, 'bit')}, got {shots.width}{choice}"
        )
    return shots
