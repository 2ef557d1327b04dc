"""Run a compiled reader in a process of its own.

On a damaged file, SciPy's MAT reader can crash the process and Qiskit's QPY reader can run on and
on, and neither can be caught. Both also trust the sizes that the file claims.
"""

import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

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


def run_isolated(module: str, data: bytes, damaged: str, *arguments: str) -> bytes:
    """What the module's reader returns for `data`; `damaged` is the message if it crashes."""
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
    return done.stdout[1:]


def serve(reader: Callable[..., bytes]) -> None:
    """The child's side: from standard input, through the reader, to standard output."""
    output = sys.stdout.buffer
    output.write(_STARTED)
    output.flush()
    _limit_resources()
    try:
        output.write(reader(sys.stdin.buffer.read(), *sys.argv[1:]))
    except InputError as error:
        output.write(str(error).encode(errors="replace"))
        sys.exit(_REFUSED)


def _limit_resources() -> None:
    """Where the system allows it: no core file, and caps on time and memory."""
    with suppress(ImportError, OSError, ValueError):
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_CPU, (_PROCESSOR_SECONDS, _PROCESSOR_SECONDS))
        taken = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (taken + _MEMORY, taken + _MEMORY))
