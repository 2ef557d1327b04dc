"""Name the moment a quantum channel changes, without ever being wrong."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from qcp import plots
    from qcp.errors import InputError, NumericalError, QcpWarning
    from qcp.experiment.compile import CompiledTester, compile
    from qcp.experiment.design import design
    from qcp.experiment.report import Outcome, Report
    from qcp.experiment.run import run
    from qcp.files.analyze import analyze
    from qcp.files.collect import collect
    from qcp.files.export import export
    from qcp.files.locate import Finding, locate
    from qcp.files.run_record import load_report, save_report
    from qcp.files.submission import Submission
    from qcp.files.submit import submit
    from qcp.files.sweep import sweep
    from qcp.problem.channel import Channel
    from qcp.problem.problem import Problem
    from qcp.testers.evaluate import Rates
    from qcp.testers.gram import GramTester
    from qcp.testers.naimark import Dilation, naimark
    from qcp.testers.tester import Tester
    from qcp.theory.bounds import Bounds, bounds
    from qcp.theory.overlap import Overlap, overlap
    from qcp.theory.tradeoff import TradeOff, tradeoff

# Names load on first use, so that `qcp --help` does not wait for Qiskit.
_HOMES = {
    "Bounds": "theory.bounds",
    "Channel": "problem.channel",
    "CompiledTester": "experiment.compile",
    "Dilation": "testers.naimark",
    "Finding": "files.locate",
    "GramTester": "testers.gram",
    "InputError": "errors",
    "NumericalError": "errors",
    "Outcome": "experiment.report",
    "Overlap": "theory.overlap",
    "Problem": "problem.problem",
    "QcpWarning": "errors",
    "Rates": "testers.evaluate",
    "Report": "experiment.report",
    "Submission": "files.submission",
    "Tester": "testers.tester",
    "TradeOff": "theory.tradeoff",
    "analyze": "files.analyze",
    "bounds": "theory.bounds",
    "collect": "files.collect",
    "compile": "experiment.compile",
    "design": "experiment.design",
    "export": "files.export",
    "load_report": "files.run_record",
    "locate": "files.locate",
    "naimark": "testers.naimark",
    "overlap": "theory.overlap",
    "run": "experiment.run",
    "save_report": "files.run_record",
    "submit": "files.submit",
    "sweep": "files.sweep",
    "tradeoff": "theory.tradeoff",
}

__all__ = [
    "Bounds",
    "Channel",
    "CompiledTester",
    "Dilation",
    "Finding",
    "GramTester",
    "InputError",
    "NumericalError",
    "Outcome",
    "Overlap",
    "Problem",
    "QcpWarning",
    "Rates",
    "Report",
    "Submission",
    "Tester",
    "TradeOff",
    "analyze",
    "bounds",
    "collect",
    "compile",
    "design",
    "export",
    "load_report",
    "locate",
    "naimark",
    "overlap",
    "plots",
    "run",
    "save_report",
    "submit",
    "sweep",
    "tradeoff",
]


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("qcp.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'qcp' has no attribute {name!r}")
    return getattr(import_module(f"qcp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
