"""The arrays of an HDF5 file, which is also MATLAB's format 7.3.

The HDF5 library is compiled code that a damaged file can crash, so it runs in a process of its own.
A laboratory's file often holds traces that are far larger than its shots. So a dataset is read
whole only if it is needed, and of any other just enough to tell what it is.
"""

import io
import json
import math
import os
from collections import Counter, defaultdict
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from posixpath import basename, dirname
from typing import IO, Any, NamedTuple

import numpy as np

from qcp.channels.limits import MAX_WHOLE_SHOT_BYTES
from qcp.common.arrays import Array
from qcp.common.messages import note, refusing, shown
from qcp.errors import InputError
from qcp.reading.formats.isolated import PLACEHOLDER, run_isolated, serve
from qcp.reading.formats.numpy_files import too_large
from qcp.shots.roles import INDEX_NAME, JOB_NAME, SAMPLE_ROWS, SHOTS_NAME, TIME_NAME
from qcp.shots.shots import ShotOptions

_SIGNATURE, _MATLAB = b"\x89HDF\r\n", b"MATLAB 7.3"
# A user block of free content may come first. Its size is this one, times a power of two.
_SMALLEST_USER_BLOCK = 512
_DAMAGED = "is a damaged HDF5 file"
_UNREADABLE = "is damaged, or packed by a filter that qcp lacks"
# The reader's warnings travel under this name, which no dataset's path can be.
_NOTES = "/notes"


def is_hdf5(stream: IO[bytes]) -> bool:
    """Whether a stream that can seek has the signature. It is left at its start."""
    size, offset, found = stream.seek(0, io.SEEK_END), 0, False
    while offset < size and not found:
        stream.seek(offset)
        found = stream.read(len(_MATLAB)).startswith((_SIGNATURE, _MATLAB))
        offset = 2 * offset or _SMALLEST_USER_BLOCK
    stream.seek(0)
    return found


def hdf5_arrays(source: bytes | Path, options: ShotOptions) -> dict[str, Array]:
    """Each dataset by its path: whole, or its first entries, or else a `PLACEHOLDER`."""
    chosen, roles = (
        [name.strip() for name in ",".join(filter(None, names)).split(",") if name]
        for names in ([options.array or options.register], [options.time_column, options.jobs])
    )
    data, path = (source, "") if isinstance(source, bytes) else (b"", str(source.resolve()))
    arrays = run_isolated(__name__, data, _DAMAGED, path, json.dumps([chosen, roles]))
    for message in arrays.pop(_NOTES).tolist():
        note(message)
    return arrays


class _Part(NamedTuple):
    """A dataset's values. If not all were written, the rest says which, along one axis.

    Attributes:
        places: Those of the values.
        runs: The stretches of whole chunks that were written.
    """

    values: Array
    axis: int = 0
    places: Array | None = None
    runs: tuple[range, ...] = ()

    def at(self, wanted: Array) -> "_Part":
        """Only the values at these places."""
        own = np.arange(self.values.shape[self.axis]) if self.places is None else self.places
        kept = np.isin(own, wanted)
        return self._replace(values=self.values.compress(kept, self.axis), places=own[kept])


def _answer(data: bytes, path: str, request: str) -> dict[str, Array]:
    """`hdf5_arrays` in this process, which a damaged file can crash."""
    # A dataset may name a filter, for which the library would otherwise look for plug-ins on disk.
    os.environ["HDF5_PLUGIN_PRELOAD"] = "::"
    import h5py

    with refusing(_DAMAGED), Path(path).open("rb") if path else io.BytesIO(data) as stream:
        is_matlab = stream.read(len(_MATLAB)) == _MATLAB
        with h5py.File(stream, "r") as file:
            datasets = _datasets(file)
            plain = {name: each for name, each in datasets.items() if each is not PLACEHOLDER}
            arrays = datasets | _needed_arrays(plain, *json.loads(request))
    # MATLAB stores its arrays column by column, so HDF5 shows their axes reversed.
    return {name: array.T for name, array in arrays.items()} if is_matlab else arrays


def _datasets(file: Any) -> dict[str, Any]:
    """The datasets by path, with a placeholder for each that leads elsewhere or holds objects."""
    import h5py

    links: dict[str, Any] = {}
    # This visit follows only hard links, which cannot leave the file.
    file.visititems_links(links.__setitem__)
    datasets = {}
    for path, link in links.items():
        if isinstance(link, h5py.ExternalLink):
            datasets[path] = PLACEHOLDER
        # A soft link is a second name for something that is listed anyway.
        elif isinstance(link, h5py.HardLink) and isinstance(dataset := file[path], h5py.Dataset):
            is_plain = not dataset.dtype.hasobject or h5py.check_string_dtype(dataset.dtype)
            if dataset.is_virtual or dataset.external or not is_plain:
                datasets[path] = PLACEHOLDER
            # MATLAB keeps the contents of its cell arrays under #refs#.
            elif dataset.shape and not path.startswith("#refs#"):
                datasets[path] = dataset
    return datasets


def _needed_arrays(
    datasets: dict[str, Any], chosen: list[str], roles: list[str]
) -> dict[str, Array]:
    """The user's choice, or else all that could be shots, with their times and jobs.

    A dataset that cannot be read is an error if it is chosen or is named as shots are. Any other
    becomes a placeholder. The smallest are read first, so that a large one displaces none.
    """
    chosen = chosen if set(chosen) <= set(datasets) else []
    arrays, parts, room = {}, {}, MAX_WHOLE_SHOT_BYTES
    stamps = _times_and_jobs(datasets.keys() - chosen, roles)
    for name in sorted(datasets, key=lambda name: (name not in chosen, datasets[name].nbytes)):
        dataset = datasets[name]
        is_asked_for = name in chosen + roles
        is_usual = not chosen and (len(datasets) == 1 or _is_named_as_shots(name, dataset))
        is_needed = is_asked_for or name in stamps
        try:
            sample = _sample(name, dataset)
            if is_needed or not (chosen or _is_a_signal(sample)):
                with refusing(f"{shown(name)} {_UNREADABLE}"):
                    parts[name] = _written_part(dataset, room)
                room -= parts[name].values.nbytes
            else:
                arrays[name] = sample
        except InputError:
            if is_asked_for or is_usual:
                raise
            # What was never written holds nothing that could be missed.
            arrays[name] = PLACEHOLDER if dataset.id.get_storage_size() else np.empty(0)
    return arrays | _lined_up(parts, stamps, datasets)


def _lined_up(
    parts: dict[str, _Part], stamps: set[str], datasets: dict[str, Any]
) -> dict[str, Array]:
    """The values, so that an entry of each is of the same shot, and notes on what is left out."""
    lengths = {name: datasets[name].shape[part.axis] for name, part in parts.items()}
    shots = _in_step({name: parts[name] for name in parts if name not in stamps})
    for name in parts.keys() & stamps:
        alike = {
            other: part
            for other, part in shots.items()
            if lengths[other] == lengths[name] and not _is_an_index(other)
        }
        parts[name] = _beside_shots(name, parts[name], alike)
    arrays = {name: part.values for name, part in (parts | shots).items()}
    return arrays | {_NOTES: np.array(list(_notes(shots, lengths)), str)}


def _times_and_jobs(names: set[str], roles: list[str]) -> set[str]:
    """The datasets that stamp shots, by the user's word or by their names."""
    return {
        name
        for name in names
        if name in roles or any(p.fullmatch(basename(name).lower()) for p in (TIME_NAME, JOB_NAME))
    }


def _is_an_index(name: str) -> bool:
    word = basename(name).lower()
    return bool(INDEX_NAME.fullmatch(word)) and not SHOTS_NAME.fullmatch(word)


def _is_named_as_shots(name: str, dataset: Any) -> bool:
    return bool(dataset.size and SHOTS_NAME.fullmatch(basename(name).lower()))


def _sample(name: str, dataset: Any) -> Array:
    """The first entries of the two longest axes, and a few of any other."""
    shape = dataset.shape
    if not dataset.id.get_storage_size():
        raise InputError(f"{shown(name)} was never written, so it holds no shots")
    longest = sorted(range(len(shape)), key=shape.__getitem__)[-2:]
    corner = tuple(slice(SAMPLE_ROWS if axis in longest else 2) for axis in range(len(shape)))
    with refusing(f"{shown(name)} {_UNREADABLE}"):
        return _values(dataset, corner)


def _values(dataset: Any, where: tuple[slice, ...]) -> Array:
    is_text = dataset.dtype.kind in "OS"
    return dataset.asstr(errors="replace")[where].astype(str) if is_text else dataset[where]


def _is_a_signal(sample: Array) -> bool:
    """Whether some values are complex, fractions or below −1, as no bit, sign or key is."""
    if sample.dtype.kind not in "if":
        return sample.dtype.kind == "c"
    finite = sample[np.isfinite(sample)]
    return bool(np.any(finite < -1) or np.any(finite % 1))


def _written_part(dataset: Any, room: int) -> _Part:
    """A dataset without the chunks that were never written, which would read as its fill value."""
    axis, runs = _written_runs(dataset)
    length, before = dataset.shape[axis], (slice(None),) * axis
    count = sum(map(len, runs))
    if dataset.nbytes * count > room * length:
        raise too_large(MAX_WHOLE_SHOT_BYTES)
    blocks = [_values(dataset, (*before, slice(run.start, run.stop))) for run in runs or [range(0)]]
    if count == length:
        return _Part(blocks[0])
    written = tuple(runs)
    # The writer may have stopped inside a chunk, whose rest then holds the fill value too.
    for number, run in enumerate(runs):
        if run.stop < length:
            unused = _filled_at_end(blocks[number], axis, dataset)
            runs[number] = run[: len(run) - unused]
            blocks[number] = blocks[number][(*before, slice(len(runs[number])))]
    places = np.concatenate([np.arange(run.start, run.stop) for run in runs or [range(0)]])
    return _Part(np.concatenate(blocks, axis), axis, places, written)


def _written_runs(dataset: Any) -> tuple[int, list[range]]:
    """An axis, and the runs along it in which every chunk was written. It is the best such axis."""
    shape, chunk = dataset.shape, dataset.chunks
    if chunk is None:
        return 0, [range(shape[0])]
    corners: list[tuple[int, ...]] = []
    dataset.id.chunk_iter(lambda info: corners.append(info.chunk_offset))
    grid = [-(-length // step) for length, step in zip(shape, chunk, strict=True)]

    def runs_along(axis: int) -> list[range]:
        across, runs = math.prod(grid) // grid[axis], list[range]()
        for start, count in sorted(Counter(corner[axis] for corner in corners).items()):
            if count == across:
                first = runs.pop().start if runs and runs[-1].stop == start else start
                runs.append(range(first, min(start + chunk[axis], shape[axis])))
        return runs

    options = [(axis, runs_along(axis)) for axis in range(len(shape))]
    return max(options, key=lambda option: sum(map(len, option[1])) / shape[option[0]])


def _filled_at_end(block: Array, axis: int, dataset: Any) -> int:
    """How many last places along the axis, within one chunk, hold nothing but the fill value."""
    last = np.moveaxis(block, axis, 0)[-dataset.chunks[axis] :]
    is_filled = last == ("" if block.dtype.kind == "U" else dataset.fillvalue)
    if block.dtype.kind == "f":
        is_filled |= np.isnan(last)
    is_unused = is_filled.reshape(len(last), -1).all(axis=1)
    return int(np.logical_and.accumulate(is_unused[::-1]).sum())


def _in_step(parts: dict[str, _Part]) -> dict[str, _Part]:
    """Datasets of one group with the same chunks written are registers, and keep the same shots.

    No other dataset shortens one, since the shots that it would cut off may hold a change.
    """
    places = defaultdict(list)
    for name, part in parts.items():
        if part.places is not None and part.values.size:
            places[dirname(name), part.runs].append(part.places)
    shared = {key: reduce(np.intersect1d, each) for key, each in places.items()}
    return {
        name: part.at(shared[key]) if (key := (dirname(name), part.runs)) in shared else part
        for name, part in parts.items()
    }


def _beside_shots(name: str, stamps: _Part, alike: dict[str, _Part]) -> _Part:
    """The stamps of the written shots: those of the fullest dataset, if any in their own group."""
    near = [part for other, part in alike.items() if dirname(other) == dirname(name)]
    fullest = max(near or alike.values(), key=lambda p: p.values.shape[p.axis], default=None)
    return stamps if fullest is None or fullest.places is None else stamps.at(fullest.places)


def _notes(parts: dict[str, _Part], lengths: dict[str, int]) -> Iterator[str]:
    for name, part in parts.items():
        if part.places is not None:
            yield (
                f"of {shown(name)}, only {len(part.places):,} of {lengths[name]:,} entries"
                " were surely written; the others are left out, and are not numbered"
            )


if __name__ == "__main__":
    serve(_answer)
