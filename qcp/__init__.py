"""Name the moment a quantum channel changes, without ever being wrong."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from qcp.errors import InputError, NumericalError, QcpWarning
    from qcp.experiment.compile import CompiledTester, compile
    from qcp.experiment.design import design
    from qcp.experiment.report import Outcome, Report
    from qcp.experiment.run import run
    from qcp.problem.channel import Channel
    from qcp.problem.problem import Problem
    from qcp.testers.evaluate import Rates
    from qcp.testers.gram import GramTester
    from qcp.testers.naimark import Dilation, naimark
    from qcp.testers.tester import Tester
    from qcp.theory.bounds import Bounds, bounds
    from qcp.theory.overlap import Overlap, overlap

# Names load on first use, so that `qcp --help` does not wait for Qiskit.
_HOMES = {
    "Bounds": "theory.bounds",
    "Channel": "problem.channel",
    "CompiledTester": "experiment.compile",
    "Dilation": "testers.naimark",
    "GramTester": "testers.gram",
    "InputError": "errors",
    "NumericalError": "errors",
    "Outcome": "experiment.report",
    "Overlap": "theory.overlap",
    "Problem": "problem.problem",
    "QcpWarning": "errors",
    "Rates": "testers.evaluate",
    "Report": "experiment.report",
    "Tester": "testers.tester",
    "bounds": "theory.bounds",
    "compile": "experiment.compile",
    "design": "experiment.design",
    "naimark": "testers.naimark",
    "overlap": "theory.overlap",
    "run": "experiment.run",
}

__all__ = [
    "Bounds",
    "Channel",
    "CompiledTester",
    "Dilation",
    "GramTester",
    "InputError",
    "NumericalError",
    "Outcome",
    "Overlap",
    "Problem",
    "QcpWarning",
    "Rates",
    "Report",
    "Tester",
    "bounds",
    "compile",
    "design",
    "naimark",
    "overlap",
    "run",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qcp' has no attribute {name!r}")
    return getattr(import_module(f"qcp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
