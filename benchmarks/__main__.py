"""Run the benchmarks, and write their tables and figures into docs/."""

import os
import platform
from importlib.metadata import version

from benchmarks import channels, circuits, decoder, running, scaling
from benchmarks.measuring import publish, table

LIBRARIES = ("qiskit", "qiskit-aer", "numpy", "scipy", "clarabel", "toqito")

rows = [row for module in (circuits, scaling, running, channels) for row in module.measure()]
libraries = ", ".join(f"{name} {version(name)}" for name in LIBRARIES)
machine = (
    f"Measured on {os.cpu_count()} {platform.machine()} cores under {platform.system()}, with "
    f"Python {platform.python_version()}, {libraries}."
)
header = ["work", "target", "measured", "baseline in the same run"]
publish("performance.md", "targets", f"{machine}\n\n{table(header, rows)}")
decoder.measure()
