"""Run records: a report with its problem and raw counts, saved so that it can be read again."""

import json
from itertools import count
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import model_validator

from qcp.common.files import as_path, check_output, write_atomically
from qcp.common.messages import note, require
from qcp.experiment.report import Report
from qcp.records.document import timestamp
from qcp.records.plan_json import PlanDocument
from qcp.records.problem_json import StoredProblem
from qcp.records.raw_counts import stored_counts
from qcp.records.schema import Whole


class RunRecord(PlanDocument):
    """A saved report. `report` is a copy of what `--json` prints, for other programs to read."""

    FORMAT: ClassVar[str] = "qcp-run"

    created: Any = None
    problem: StoredProblem | None
    seed: Whole | None
    raw_counts: dict[int, Any]
    report: Any = None

    @model_validator(mode="after")
    def _has_counts(self) -> Self:
        plan = self.plan
        self.raw_counts = stored_counts(self.raw_counts, plan.decoding, plan.change_points)
        return self


def check_record_path(path: Path) -> None:
    """Refuse a path that cannot be written, or that holds anything but an earlier run record."""
    check_output(path, RunRecord.noun(), RunRecord.is_at)


def save_report(report: Report, path: str | PathLike[str]) -> None:
    """Write a report as JSON, with its problem, raw counts, seed and library versions.

    An earlier run record at `path` with other results is kept as NAME.1.json, NAME.2.json and so
    on, with a warning. Any other file there is an error.

    Args:
        report: From `run`, `analyze` or `collect`.
        path: The file to write. Its folder is made if need be.

    Raises:
        InputError: If `path` cannot be written, or holds anything but a run record.

    Example:
        >>> import qcp, tempfile
        >>> report = qcp.run(qcp.design(qcp.Problem("id", "rz(2)", steps=2)), shots=50)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qcp.save_report(report, f"{folder}/run.json")
        ...     qcp.load_report(f"{folder}/run.json").raw_counts == report.raw_counts
        True
    """
    require(report, Report, "report")
    path = as_path(path, "path")
    check_record_path(path)
    # A report's counts have been checked, and there may be millions.
    record = RunRecord.model_construct(
        created=timestamp(),
        problem=report.problem,
        plan=report.plan,
        seed=report.seed,
        confidence=report.confidence,
        raw_counts={k: dict(sorted(c.items())) for k, c in report.raw_counts.items()},
        report=report.to_dict(),
    ).encoded()
    copy = _keep_earlier(path, record) if path.exists() else None
    write_atomically(path, record)
    if copy is not None:
        note(f"{path} held another run, which is now {copy}")


def load_report(path: str | PathLike[str]) -> Report:
    """The report in a file from `save_report`, worked out afresh from its raw counts.

    Args:
        path: A run record from this release or an earlier one.

    Returns:
        The report, with its problem and seed.

    Raises:
        InputError: If the file is missing, damaged, of another kind or from a later release.

    Example:
        >>> import qcp, tempfile
        >>> report = qcp.run(qcp.design(qcp.Problem("id", "rz(2)", steps=2)), shots=50, seed=7)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qcp.save_report(report, f"{folder}/run.json")
        ...     qcp.load_report(f"{folder}/run.json").seed
        7
    """
    run = RunRecord.read(as_path(path, "path"))
    counts = list(run.raw_counts.values())
    return Report(run.plan, counts, seed=run.seed, confidence=run.confidence, problem=run.problem)


def _keep_earlier(path: Path, record: bytes) -> Path | None:
    """Copy the record at `path` to a free name, unless the new one says the same."""
    earlier = path.read_bytes()
    old, new = (json.loads(text) | {"created": None} for text in (earlier, record))
    if old == new:
        return None
    names = (path.with_name(f"{path.stem}.{number}{path.suffix}") for number in count(1))
    copy = next(name for name in names if not (name.exists() or name.is_symlink()))
    write_atomically(copy, earlier)
    return copy
