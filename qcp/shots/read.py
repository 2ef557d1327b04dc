"""Reading shots from any source, with the options and the checks that every source gets."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from itertools import pairwise, starmap
from pathlib import Path
from typing import IO, Any

import numpy as np

from qcp.channels.limits import check_shots
from qcp.common.messages import about, note, refusing, shortened, shown
from qcp.common.text import counted
from qcp.errors import InputError
from qcp.reading.formats.disk import is_file, locate, looks_like_path, opened
from qcp.shots.circuits import Circuits, chosen_circuits, one_record, with_randomizations
from qcp.shots.copies import without_copies, without_overlaps
from qcp.shots.files import check_size, contents
from qcp.shots.keys import KEY
from qcp.shots.layout import TABLE, as_choices
from qcp.shots.objects import from_object
from qcp.shots.order import check_grouping, check_times, in_time_order, note_blocks
from qcp.shots.shots import ENCODINGS, ShotOptions, Shots, Time, joined, label_part
from qcp.shots.times import timed
from qcp.shots.vendors.known import known_format

_DEFAULTS = ShotOptions()
# The attributes that show an object to hold a whole job, and not one shot.
_MARKS_OF_A_JOB = (
    *("num_bits", "metadata", "results", "records", "measurements", "get_shots"),
    *("columns", "packed"),
)


def read_shots(
    source: object, times: object = None, options: ShotOptions = _DEFAULTS, after: Time = None
) -> Shots:
    """The shots of one circuit, or of the circuits of a job side by side, in time order.

    Args:
        source: A result, an array, a data frame, keys or a path, or a list with one for each job.
        times: A time stamp for each shot, or for each job.
        options: What to take from the source, and the width that is expected.
        after: The time of the shot before these, which theirs may not precede.

    >>> shots = read_shots([["01", "11"], ["10"]], times=["2026-03-04", "2026-03-05"])
    >>> shots.bits().tolist(), shots.job(2), shots.time(2)
    ([[1, 0], [1, 1], [0, 1]], 1, '2026-03-05')
    """
    sources = _sources(source)
    parts = _read_each(sources, options, use_times=times is None)
    shots = joined(parts)
    is_for_a_watch = options.expected_width is not None
    if times is not None:
        shots = timed(shots, times, lone_job=not is_for_a_watch).described(times="the argument")
    if len(parts) > 1 or times is not None or after is not None:
        _check_time_order(shots, after)
    if len(parts) > 1:
        check_grouping(shots)
    # A watch may be given an empty batch, and one in which a certain outcome turns into another.
    if not is_for_a_watch:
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
            found = _circuits(item, options, listed=item is source)
            for number, stored in enumerate(chosen_circuits(found, options.array).values()):
                check_grouping(stored)
                shots = _with_options(stored, options, note_unused=number == 0)
                circuits += starmap(shots.part, pairwise(shots.job_edges))
    return circuits


def read_batches(stream: IO[bytes], options: ShotOptions, path: Path | None) -> Iterator[Shots]:
    """The shots of a file or a pipe as they come, in memory that stays flat."""
    found = (from_content(content, options) for content in contents(stream, options, path))
    batches = filter(len, (one_record(circuits, options) for circuits in found))
    # Randomizations are stored one after another, so none can be put in time order before the last.
    if options.randomizations and (whole := list(batches)):
        batches = filter(len, [joined(whole, continued=True)])
    is_empty = True
    for shots in batches:
        yield _with_options(shots, options, note_unused=is_empty)
        is_empty = False
    if is_empty:
        raise InputError("holds no shots")


def _sources(source: Any) -> list[Any]:
    """The items of a list of whole sources, or else the one source, which may be a list of keys."""
    if not isinstance(source, list | tuple) or not source:
        return [source]
    is_whole = is_path(source[0]) or any(hasattr(source[0], mark) for mark in _MARKS_OF_A_JOB)
    return list(source) if is_whole and known_format(source) is None else [source]


def _read_each(sources: list[Any], options: ShotOptions, *, use_times: bool) -> list[Shots]:
    """The shots of each source. With `use_times`, they are sorted, and each shot is kept once."""
    parts, count = [], 0
    for source in sources:
        with _about(source):
            stored = one_record(_circuits(source, options), options)
            parts.append(shots := _with_options(stored, options))
            if not isinstance(source, Shots):
                check_grouping(shots)
            if use_times:
                _check_time_order(shots)
            check_shots(count := count + len(shots), shots.width)
    if not use_times:
        return parts
    # The numbers in the names of files say nothing across folders.
    folders = {Path(each).parent for each in sources if isinstance(each, str | os.PathLike)}
    return without_overlaps(in_time_order(without_copies(parts), by_name=len(folders) < 2))


def _check_time_order(shots: Shots, after: Time = None) -> None:
    check_times(shots.times or [job.time for job in shots.jobs], after)


def is_path(source: object) -> bool:
    if isinstance(source, str) and not KEY.fullmatch(source.strip()):
        return looks_like_path(source) or is_file(source, Path()) or os.path.isdir(source)  # noqa: PTH112
    return isinstance(source, os.PathLike)


def _about(source: Any) -> AbstractContextManager[None]:
    return about(shortened(os.fsdecode(source), 200)) if is_path(source) else nullcontext()


def _circuits(source: Any, options: ShotOptions, *, listed: bool = False) -> Circuits:
    """`listed` makes each item of a list in a file a circuit, where it otherwise is a job."""
    if not is_path(source):
        return from_content(source, options)
    path = locate(os.fsdecode(source), Path())
    batches: list[Circuits] = []
    count = 0
    with opened(path) as stream:
        check_size(stream, whole=True)
        for content in contents(stream, options, path if path.is_file() else None):
            if listed and isinstance(content, list) and {list, dict} >= set(map(type, content)):
                each = (s for item in content for s in from_content(item, options).values())
                return {str(number): shots for number, shots in enumerate(each)}
            batches.append(from_content(content, options))
            check_shots(count := count + sum(map(len, batches[-1].values())), 1)
    if not count:
        raise InputError("holds no shots")
    # Only text and arrays come in several batches, and those hold a single circuit.
    if len(batches) > 1:
        batches = [{"0": joined([batch["0"] for batch in batches], continued=True)}]
    return {number: _named(shots, path.name) for number, shots in batches[0].items()}


def _named(shots: Shots, name: str) -> Shots:
    return replace(shots, jobs=tuple(job._replace(name=job.name or name) for job in shots.jobs))


def from_content(content: object, options: ShotOptions) -> Circuits:
    with refusing("does not hold shots in a form that qcp knows"):
        return from_object(content, options)


def _with_options(shots: Shots, options: ShotOptions, *, note_unused: bool = True) -> Shots:
    """With the options that apply to every format, and of the width that is expected."""
    shots = shots.with_bit_order(options.bit_order)
    if note_unused:
        _note_unused_options(shots, options)
    if options.width not in (None, shots.width):
        raise InputError(f"--width: its shots have {shots.width} bits, and not {options.width}")
    if options.register:
        shots = with_registers(shots, options.register)
    if options.time_column == "none":
        jobs = tuple(job._replace(time=None) for job in shots.jobs)
        shots = replace(shots, times=None, jobs=jobs, layout=shots.layout._replace(times=()))
    if options.jobs == "none":
        shots = replace(shots, jobs=shots.jobs[:1], layout=shots.layout._replace(jobs=()))
    # The reader of an IBM result has used this option already.
    if options.randomizations and not shots.takes_turns:
        shots = _with_stated_randomizations(shots, options.randomizations)
    if options.expected_width or options.one_job:
        _check_as_designed(shots, options.expected_width)
    return shots


def _check_as_designed(shots: Shots, width: int | None) -> None:
    """Refuse another width, and warn of twirling, in shots of `qcp monitor` or `qcp health`.

    qcp designed their circuits, so it knows what they must give. A width of None allows any.
    """
    if width is not None and shots.width != width:
        registers = _registers(shots)
        choice = (
            f"; choose among {as_choices(registers)} with --register" if len(registers) > 1 else ""
        )
        raise InputError(f"expected keys of {counted(width, 'bit')}, got {shots.width}{choice}")
    if shots.is_twirled:
        note(
            "this job was twirled, which can hide the very errors that its circuits are built to"
            " add up; run them without twirling"
        )


def _note_unused_options(shots: Shots, options: ShotOptions) -> None:
    layout = shots.layout
    applies = {
        "column": TABLE in layout.format,
        "bit_order": f"bit 0 on the {options.bit_order}" in layout.encoding or shots.width == 1,
        "encoding": ENCODINGS.get(str(options.encoding)) in layout.encoding,
        "time_column": options.time_column == "none" or set(layout.times) - {"the result"},
        "jobs": options.jobs == "none" or layout.jobs,
    }
    for name, is_used in applies.items():
        if getattr(options, name) is not None and not is_used:
            note(
                f"--{name.replace('_', '-')} does not apply here, and is not used. {layout.line()}"
            )


def with_registers(shots: Shots, wanted: str) -> Shots:
    """Only the bits of the registers in a list of names. A column of one bit may be named too."""
    chosen = []
    for name in map(str.strip, wanted.split(",")):
        labels = enumerate(shots.labels)
        bits = [bit for bit, label in labels if name in (label, label_part(label, "register"))]
        if not bits:
            others = f", only {as_choices(_registers(shots))}" if shots.labels else ""
            raise InputError(f"has no register {shown(name)}{others}")
        chosen += bits
    selected = shots.with_bits(chosen)
    left_out = [name for name in _registers(shots) if name not in _registers(selected)]
    layout = shots.layout._replace(bits=tuple(map(str.strip, wanted.split(","))))
    return replace(selected, layout=layout).described(unread=left_out)


def _with_stated_randomizations(shots: Shots, count: int) -> Shots:
    check_grouping(shots)
    if np.any(np.diff(shots.job_edges) % count):
        raise InputError(
            f"--randomizations: a job's shots do not divide into {count:,} equal parts"
        )
    return with_randomizations(shots, count)


def _registers(shots: Shots) -> list[str]:
    return list(dict.fromkeys(label_part(label, "register") for label in shots.labels))
