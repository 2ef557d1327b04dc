"""Time stamps and job ids, from an argument, an array or the columns of a table."""

import math
import re
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from qcp.common.messages import shortened, shown
from qcp.errors import InputError
from qcp.reading.text.cells import unmarked
from qcp.shots.keys import EXACT_FLOATS
from qcp.shots.shots import ShotJob, Shots, Time

NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Longer text is no time stamp, and would swell a saved watch.
_LONGEST_TIME = 80
# The most digits that a float can need. A stamp with more is kept as it was written.
_FLOAT_DIGITS = 17


def timed(shots: Shots, times: object, *, lone_job: bool = False) -> Shots:
    """With a time stamp for each shot or each job.

    A single stamp for many shots is taken for a mistake, unless `lone_job` allows it.
    """
    stamps = plain_times(times)
    if len(stamps) == len(shots):
        return replace(shots, times=stamps)
    if len(stamps) != len(shots.jobs) or (len(stamps) == 1 and not lone_job):
        jobs = f" in {len(shots.jobs):,} jobs" if len(shots.jobs) > 1 else ""
        raise InputError(f"times: got {len(stamps):,} time stamps for {len(shots):,} shots{jobs}")
    jobs_timed = (job._replace(time=time) for job, time in zip(shots.jobs, stamps, strict=True))
    return replace(shots, times=None, jobs=tuple(jobs_timed))


def jobs_by_id(ids: Any) -> tuple[ShotJob, ...]:
    """From the id of each shot's job: a new job wherever that changes."""
    ids = np.asarray(ids)
    starts = np.flatnonzero(np.r_[True, ids[1:] != ids[:-1]]).tolist()
    return tuple(ShotJob(start, None, shortened(str(ids[start]))) for start in starts)


def plain_times(times: Any) -> list[Time]:
    """Time stamps as numbers or text."""
    if isinstance(times, str) or not np.iterable(times):
        raise InputError(f"times: expected a time stamp for each shot, got {shown(times)}")
    if hasattr(times, "dtype") and (array := np.asarray(times)).ndim == 1:
        if array.dtype.kind in "iuf" and np.all(np.abs(array) < EXACT_FLOATS):
            return array.astype(float).tolist()
        if array.dtype.kind == "M":
            return array.astype(str).tolist()
    return list(map(plain_time, times))


def plain_time(stamp: object) -> Time:
    """One time stamp as a number or text, or None if it is missing.

    A duration becomes seconds. A whole number beyond 2^53 stays one, since a float would round it.
    """
    if isinstance(stamp, str | np.datetime64):
        return shortened(text, _LONGEST_TIME) if len(text := str(stamp)) > _LONGEST_TIME else text
    if isinstance(stamp, timedelta | np.timedelta64):
        return float(np.timedelta64(stamp) / np.timedelta64(1, "s"))
    if isinstance(stamp, float | Real) and not isinstance(stamp, bool) and abs(stamp) != math.inf:
        if isinstance(stamp, Integral) and abs(int(stamp)) > EXACT_FLOATS:
            return int(stamp)
        return None if math.isnan(stamp) else float(stamp)
    if isinstance(stamp, date):
        return stamp.isoformat()
    if stamp is None:
        return None
    raise InputError(f"times: expected numbers, dates or text, got {shown(stamp)}")


def column_times(columns: list[Any]) -> list[Time] | None:
    """The stamps in a table's columns of times, of which a date and a clock are joined.

    A cell becomes a number where it is one in any country. All else stays as it was written.
    """
    if not columns:
        return None
    if len(columns) > 1:
        cells = [
            " ".join(unmarked(str(cell)) for cell in row) for row in zip(*columns, strict=True)
        ]
    elif isinstance(cells := columns[0], np.ndarray):
        return plain_times(cells)
    are_clocks = "".join(cells).count(":") == 2 * len(cells)
    if are_clocks and max(map(len, cells)) <= _LONGEST_TIME:
        return list(map(unmarked, cells))
    with suppress(ValueError):
        numbers = np.array(cells, float)
        if max(map(len, cells)) <= _FLOAT_DIGITS and np.all(np.abs(numbers) < EXACT_FLOATS):
            return numbers.tolist()
    return list(map(_stamp, map(unmarked, cells)))


def _stamp(text: str) -> Time:
    if len(text) > _LONGEST_TIME:
        return plain_time(text)
    if not NUMBER.fullmatch(text):
        return text
    if text.isdigit():
        return plain_time(int(text))
    is_rounded = "e" not in text.lower() and len(text.strip("-+0.")) > _FLOAT_DIGITS + 1
    return text if is_rounded or math.isinf(float(text)) else float(text)
