"""Clocks, tables and pictures for the benchmarks."""

import json
import os
import platform
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import TypeVar

from matplotlib.figure import Figure

DOCS = Path(__file__).parent.parent / "docs"
LIBRARIES = ("qiskit", "qiskit-aer", "numpy", "scipy", "clarabel", "scs")
_Result = TypeVar("_Result")

_IN_A_FRESH_PROCESS = """
import json, resource, sys, time
{setup}
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024 ** (1 + (sys.platform == "darwin"))
floor, start = peak(), time.perf_counter()
{work}
print(json.dumps([time.perf_counter() - start, peak(), peak() - floor]))
"""  # noqa: E501


def timed(work: Callable[[], _Result], repeats: int = 1) -> tuple[float, _Result]:
    """The median seconds of `repeats` calls, and the last result."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return sorted(seconds)[repeats // 2], result


def isolated(setup: str, work: str) -> tuple[float, float, float]:
    """Seconds, peak MB, and MB added by `work`, in a process of its own."""
    program = _IN_A_FRESH_PROCESS.format(setup=setup, work=work)
    # A child starts from its parent's peak memory, so a small process has to stand in between.
    relay = "import subprocess, sys; sys.exit(subprocess.call([sys.executable, '-c', sys.argv[1]]))"
    seconds, peak, added = json.loads(
        subprocess.check_output([sys.executable, "-c", relay, program])
    )
    return seconds, peak, added


def duration(seconds: float) -> str:
    return f"{seconds * 1000:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s"


def _processor() -> str:
    """Its model where Linux tells it, and otherwise its architecture."""
    path = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", path.read_text() if path.exists() else "")
    return model[1].replace("(R)", "") if model else platform.machine()


def machine() -> str:
    """The hardware and the libraries of this run. The load goes to the console alone."""
    print(f"Load average: {os.getloadavg()[1]:.1f}. One above the cores inflates the times.")
    libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
    return (
        f"Measured on {os.cpu_count()} cores ({_processor()}) under {platform.system()}, with "
        f"Python {platform.python_version()}, {libraries}."
    )


def save_picture(figure: Figure, name: str) -> None:
    """Write docs/images/`name`.png, on opaque white so that it can be read on a dark page."""
    figure.savefig(DOCS / "images" / f"{name}.png", dpi=150, facecolor="white")


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def publish(page: str, name: str, text: str) -> None:
    """Print `text`, and put it between a page's two markers of that name."""
    print(text, end="\n\n", flush=True)
    path, marker = DOCS / page, f"<!-- {name} -->"
    head, _, tail = path.read_text(encoding="utf-8").split(marker)
    path.write_text(f"{head}{marker}\n{text}\n{marker}{tail}", encoding="utf-8")


def published(page: str, name: str) -> list[dict[str, str]]:
    """The rows of a table that a benchmark has published, each by its column names."""
    lines = (DOCS / page).read_text(encoding="utf-8").split(f"<!-- {name} -->")[1].strip()
    header, _, *rows = (line.strip("| ").split(" | ") for line in lines.splitlines())
    return [dict(zip(header, row, strict=False)) for row in rows]


def publish_times(name: str, rows: Iterable[tuple[str, str, str]]) -> None:
    """A table on the first performance page, each time beside its baseline, and the machine."""
    publish("performance/index.md", name, table(["work", "measured", "baseline"], rows))
    publish("performance/index.md", "machine", machine())
