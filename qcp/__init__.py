"""Name the moment a quantum channel changes, without ever being wrong."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qcp.version import __version__ as __version__

if TYPE_CHECKING:
    from qcp import plots as plots
    from qcp.analysis.analyze import analyze as analyze
    from qcp.analysis.finding import Finding as Finding
    from qcp.analysis.locate import locate as locate
    from qcp.channels.channel import Channel as Channel
    from qcp.drift.health.findings import HealthEvent as HealthEvent
    from qcp.drift.health.findings import HealthReading as HealthReading
    from qcp.drift.health.health import Health as Health
    from qcp.drift.health.health import health as health
    from qcp.drift.health.log import HealthLog as HealthLog
    from qcp.drift.monitor.design.entry import monitor as monitor
    from qcp.drift.monitor.monitor import Monitor as Monitor
    from qcp.drift.monitor.watch import Alarm as Alarm
    from qcp.drift.monitor.watch import DriftEstimate as DriftEstimate
    from qcp.drift.monitor.watch import Watch as Watch
    from qcp.drift.monitor.watch import WatchEvent as WatchEvent
    from qcp.drift.monitor.watch import load_watch as load_watch
    from qcp.drift.scan.result import Change as Change
    from qcp.drift.scan.result import Scan as Scan
    from qcp.drift.scan.scan import scan as scan
    from qcp.errors import InputError as InputError
    from qcp.errors import NumericalError as NumericalError
    from qcp.errors import QcpWarning as QcpWarning
    from qcp.experiment.choosing.compare import Comparison as Comparison
    from qcp.experiment.choosing.compare import compare as compare
    from qcp.experiment.compile import CompiledTester as CompiledTester
    from qcp.experiment.compile import compile as compile
    from qcp.experiment.design import design as design
    from qcp.experiment.report import Report as Report
    from qcp.experiment.run import run as run
    from qcp.experiment.tally import Outcome as Outcome
    from qcp.exports.export import export as export
    from qcp.gates.naimark import Dilation as Dilation
    from qcp.gates.naimark import naimark as naimark
    from qcp.jobs.collect import collect as collect
    from qcp.jobs.submission import Submission as Submission
    from qcp.jobs.submit import submit as submit
    from qcp.problem.problem import Problem as Problem
    from qcp.reading.convert import nearest as nearest
    from qcp.records.run_record import load_report as load_report
    from qcp.records.run_record import save_report as save_report
    from qcp.simulation.predict import Rates as Rates
    from qcp.sweeps.sweep import sweep as sweep
    from qcp.testers.best_bounds import asymptotic_bounds as asymptotic_bounds
    from qcp.testers.best_bounds import bounds as bounds
    from qcp.testers.tester import Tester as Tester
    from qcp.testers.unitary.gram import GramTester as GramTester
    from qcp.theory.one_use.tradeoff import TradeOff as TradeOff
    from qcp.theory.one_use.tradeoff import tradeoff as tradeoff
    from qcp.theory.result import Bounds as Bounds
    from qcp.theory.unitary.overlap import Overlap as Overlap
    from qcp.theory.unitary.overlap import overlap as overlap

# Names load on first use, so that `qcp --help` does not wait for Qiskit.
_HOMES = {
    "Alarm": "drift.monitor.watch",
    "Bounds": "theory.result",
    "Change": "drift.scan.result",
    "Channel": "channels.channel",
    "Comparison": "experiment.choosing.compare",
    "CompiledTester": "experiment.compile",
    "Dilation": "gates.naimark",
    "DriftEstimate": "drift.monitor.watch",
    "Finding": "analysis.finding",
    "GramTester": "testers.unitary.gram",
    "Health": "drift.health.health",
    "HealthEvent": "drift.health.findings",
    "HealthLog": "drift.health.log",
    "HealthReading": "drift.health.findings",
    "InputError": "errors",
    "Monitor": "drift.monitor.monitor",
    "NumericalError": "errors",
    "Outcome": "experiment.tally",
    "Overlap": "theory.unitary.overlap",
    "Problem": "problem.problem",
    "QcpWarning": "errors",
    "Rates": "simulation.predict",
    "Report": "experiment.report",
    "Scan": "drift.scan.result",
    "Submission": "jobs.submission",
    "Tester": "testers.tester",
    "TradeOff": "theory.one_use.tradeoff",
    "Watch": "drift.monitor.watch",
    "WatchEvent": "drift.monitor.watch",
    "analyze": "analysis.analyze",
    "asymptotic_bounds": "testers.best_bounds",
    "bounds": "testers.best_bounds",
    "collect": "jobs.collect",
    "compare": "experiment.choosing.compare",
    "compile": "experiment.compile",
    "design": "experiment.design",
    "export": "exports.export",
    "health": "drift.health.health",
    "load_report": "records.run_record",
    "load_watch": "drift.monitor.watch",
    "locate": "analysis.locate",
    "monitor": "drift.monitor.design.entry",
    "naimark": "gates.naimark",
    "nearest": "reading.convert",
    "overlap": "theory.unitary.overlap",
    "run": "experiment.run",
    "save_report": "records.run_record",
    "scan": "drift.scan.scan",
    "submit": "jobs.submit",
    "sweep": "sweeps.sweep",
    "tradeoff": "theory.one_use.tradeoff",
}
__all__ = sorted([*_HOMES, "plots"])


def __getattr__(name: str) -> Any:
    if name == "plots":
        return import_module("qcp.plots")
    if name not in _HOMES:
        raise AttributeError(f"module 'qcp' has no attribute {name!r}")
    return getattr(import_module(f"qcp.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
