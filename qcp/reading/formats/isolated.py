"""Run a compiled reader in a process of its own.

On a damaged file, SciPy's MAT reader can crash the process and Qiskit's QPY reader can run on and
on, and neither can be caught. Both also trust the sizes that the file claims.
"""

import io
import os
import subprocess
import sys
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import shortened
from qcp.errors import InputError

# Generous, so that a busy machine does not refuse a good file.
_SECONDS = 120
# Processor time, imports included, which a busy machine does not stretch.
_PROCESSOR_SECONDS = 15
# On top of what the imports took: several copies of the largest file.
_MEMORY = 10**9
_REFUSED = 3
_STARTED = b"+"
# What stands for a part of a file that is no plain array, so that the user can be told of it.
PLACEHOLDER = np.empty(0, "V1")


def run_isolated(module: str, data: bytes, damaged: str, *arguments: str) -> dict[str, Array]:
    """The arrays that the module's reader finds in `data`; `damaged` is said if it crashes."""
    # The child must find this copy of qcp, and nothing in the working directory.
    folders = [str(Path(__file__).parents[3]), *filter(None, sys.path)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(folders), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-P", "-m", module, *arguments]
    try:
        done = subprocess.run(
            command, input=data, capture_output=True, timeout=_SECONDS, env=environment, check=False
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"{damaged} (reading it took over {_SECONDS} s)") from None
    except OSError as error:
        raise InputError(f"cannot start Python to read the file ({error.strerror})") from None
    if not done.stdout.startswith(_STARTED):
        reason = shortened(done.stderr.decode(errors="replace").strip().rpartition("\n")[2], 160)
        raise InputError(f"cannot start Python to read the file ({reason})")
    if done.returncode == _REFUSED:
        raise InputError(done.stdout[1:].decode(errors="replace"))
    if done.returncode != 0:
        raise InputError(damaged)
    with np.load(io.BytesIO(done.stdout[1:]), allow_pickle=False) as fields:
        names, *arrays = (fields[f"arr_{number}"] for number in range(len(fields)))
    return dict(zip(names.tolist(), arrays, strict=True))


def serve(reader: Callable[..., Mapping[str, Array]]) -> None:
    """The child's side. It answers with an .npz of the arrays' names, and then of each array."""
    output, answer = sys.stdout.buffer, io.BytesIO()
    output.write(_STARTED)
    output.flush()
    _limit_resources()
    try:
        arrays = reader(sys.stdin.buffer.read(), *sys.argv[1:])
    except InputError as error:
        output.write(str(error).encode(errors="replace"))
        sys.exit(_REFUSED)
    np.savez(answer, np.array(list(arrays), str), *arrays.values())
    output.write(answer.getbuffer())


def _limit_resources() -> None:
    """Where the system allows it: no core file, and caps on time and memory."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_PROCESSOR_SECONDS, _PROCESSOR_SECONDS))
        taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (taken + _MEMORY, taken + _MEMORY))
