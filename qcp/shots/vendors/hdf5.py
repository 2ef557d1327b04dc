"""The arrays of an HDF5 file, which is also MATLAB's format 7.3.

The HDF5 library is compiled code that a damaged file can crash, so it runs in a process of its own.
"""

import io
import os
from typing import Any

from qcp.common.arrays import Array
from qcp.common.messages import refusing
from qcp.reading.formats.isolated import PLACEHOLDER, run_isolated, serve
from qcp.reading.formats.numpy_files import too_large

HDF5_MARKS = (b"\x89HDF\r\n", b"MATLAB 7.3")
_DAMAGED = "is a damaged HDF5 file"


def hdf5_arrays(data: bytes, most_bytes: int) -> dict[str, Array]:
    """Each dataset by its path. One that qcp does not read is a `PLACEHOLDER`."""
    return run_isolated(__name__, data, _DAMAGED, str(most_bytes))


def _answer(data: bytes, most_bytes: str) -> dict[str, Array]:
    """`hdf5_arrays` in this process, which a damaged file can crash."""
    # A dataset may name a filter, for which the library would otherwise look for plug-ins on disk.
    os.environ["HDF5_PLUGIN_PRELOAD"] = "::"
    import h5py

    with refusing(_DAMAGED), h5py.File(io.BytesIO(data), "r") as file:
        datasets = _datasets(file)
        if sum(dataset.nbytes for dataset in datasets.values()) > int(most_bytes):
            raise too_large(int(most_bytes))
        arrays = {path: _values(dataset) for path, dataset in datasets.items()}
    # MATLAB stores its arrays column by column, so HDF5 shows their axes reversed.
    return {path: a.T for path, a in arrays.items()} if data.startswith(b"MATLAB") else arrays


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


def _values(dataset: Any) -> Array:
    is_text = dataset.dtype.kind in "OS"
    return dataset.asstr(errors="replace")[()].astype(str) if is_text else dataset[()]


if __name__ == "__main__":
    serve(_answer)
