"""The state of a submission, as `submit` and `collect` return it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

from qcp.common.text import counted, printable
from qcp.experiment.forecast.forecast import Forecast
from qcp.experiment.report import Report
from qcp.jobs.job_record import DONE, Job, JobRecord


@dataclass(frozen=True, repr=False)
class Submission:
    """The jobs of one record. It prints as a line for each.

    Attributes:
        jobs: Each with its `id`, `state`, `change_points` and any `error`.
        report: On the jobs that are done, or None if none is.
        forecast: What was predicted before they were sent: `success`, `wrong` and any `warning`.

    Example:
        >>> import qcp, tempfile
        >>> tester = qcp.design(qcp.Problem("id", "rz(0.8*pi)", steps=3))
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     submission = qcp.submit(tester, "aer", f"{folder}/jobs.json", shots=100)
        >>> [job.state for job in submission.jobs], submission.report.change_points
        (['done'], (0, 1, 2, 3))
    """

    jobs: tuple[Job, ...]
    report: Report | None
    forecast: Forecast | None = None

    @property
    def complete(self) -> bool:
        """Whether every job is done."""
        return all(job.state == DONE for job in self.jobs)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints.

        Returns:
            `complete`, `jobs`, `forecast`, and the keys of the report if there is one.

        Example:
            >>> Submission((Job((0, 1), tag="qcp-1f"),), None).to_dict()["complete"]
            False
        """
        listed = [asdict(job) | {"change_points": list(job.change_points)} for job in self.jobs]
        forecast = None if self.forecast is None else asdict(self.forecast)
        jobs = {"complete": self.complete, "jobs": listed, "forecast": forecast}
        return jobs if self.report is None else self.report.to_dict() | jobs

    def __repr__(self) -> str:
        done = sum(job.state == DONE for job in self.jobs)
        lines = [f"{done:,} of {counted(len(self.jobs), 'job')} done"]
        for number, job in enumerate(self.jobs, start=1):
            first, last = job.change_points[0], job.change_points[-1]
            points = (
                f"change point {first}" if first == last else f"change points {first} to {last}"
            )
            name = "" if job.id is None else f" ({job.id})"
            error = "" if job.error is None else f": {job.error}"
            lines.append("  " + printable(f"job {number}{name}, {points}: {job.state}{error}"))
        return "\n".join(lines)


def submission_of(record: JobRecord, troubles: Mapping[str, str]) -> Submission:
    jobs = tuple(replace(job, error=troubles.get(job.tag, job.error)) for job in record.jobs)
    if not (points := sorted(record.raw_counts)):
        return Submission(jobs, None, record.plan.forecast)
    report = Report(
        record.plan.narrowed(points),
        [record.raw_counts[point] for point in points],
        seed=record.seed,
        confidence=record.confidence,
        problem=record.problem,
    )
    return Submission(jobs, report, record.plan.forecast)
