"""Name the moment a quantum channel changes, without ever being wrong."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from qcp.errors import InputError, NumericalError, QcpWarning
    from qcp.problem.channel import Channel
    from qcp.problem.problem import Problem

# Names load on first use, so that `qcp --help` does not wait for Qiskit.
_HOMES = {
    "Channel": "problem.channel",
    "InputError": "errors",
    "NumericalError": "errors",
    "Problem": "problem.problem",
    "QcpWarning": "errors",
}

__all__ = [
    "Channel",
    "InputError",
    "NumericalError",
    "Problem",
    "QcpWarning",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qcp' has no attribute {name!r}")
    return getattr(import_module(f"qcp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
