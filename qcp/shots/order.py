"""The signs that shots are not in time order: grouped keys, and times or an index that fall."""

import re
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import lru_cache
from itertools import pairwise
from operator import le
from typing import Any, NamedTuple

import numpy as np
from dateutil.parser import parse as parse_date

from qcp.common.arrays import Array
from qcp.common.messages import note, shown
from qcp.errors import InputError
from qcp.shots.shots import Shots, Time

NO_ORDER = (
    "these are counts, which have no order, and the shots are needed in the order in which they "
    "were taken; use a sampler's result, or run with memory=True and get_memory()"
)
ONLY_PROBABILITIES = (
    "holds only probabilities, and the number of shots is missing, on which every test rests; give"
    " the shots or their counts, which are each probability times the number of shots"
)
_GROUPED = f"the shots are grouped by key and not in time order, so in effect {NO_ORDER}"
_OLDEST_FIRST = "but shots must be in time order, oldest first"
# Counts written out shot by shot show as this many shots, in which no key comes back and this
# many keys are repeated. Fewer keys may be a change from one certain outcome to another.
_GROUPED_SHOTS, _GROUPED_KEYS = 200, 4
# Shots that merely repeat their neighbours make shorter runs than this, on average.
_GROUPED_RUN = 5
# In time order, keys rise as often as they fall. The difference has a variance of about a third
# of their sum at most, so that this many roots of the sum are six standard deviations.
_SORTED_ROOTS = 3.5
# Without long runs, this many keys in a row have to rise; fewer may be circuits that take turns.
_SORTED_KEYS = 32
_DAY = 86400
# For each kind of time stamp, the least and the most by which it may fall once in a while: by half
# an hour to an hour at a change of clocks, by more at midnight, and by anything as labels restart.
_EXPLAINED_FALLS = {"date": (1800, 3600), "clock": (1800, np.inf), "label": (0, np.inf)}
# Fewer rows may all fall by accident.
_FALLING_ROWS = 12
_CERTAIN_KINDS = ({"number"}, {"zoned"}, {"local"})
_CLOCK = re.compile(
    r"T?(?<!\d)(\d\d?):(\d\d)(?::(\d\d))?([.,:]\d+)?\s*(?:([ap])\.?m\b\.?)?"
    r"\s*(?:z|utc|gmt|[a-z]{1,2}[sde]t\b)?(?:[-+]\d\d:?\d\d)?",
    re.IGNORECASE,
)
_DATE = re.compile(r"\d[-/. ]+\w+[-/., ]+\d|[a-z]{3}\.?[- ]\d\d?,? +\d|^\d{8}$", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d([\d.,]|[ ']\d{3}(?!\d))*([eE][-+]?\d+)?")
_NUMBERED = re.compile(r"(\D+)(\d{1,15})")


class _Moment(NamedTuple):
    """A time stamp as a number that can be compared with others of its kind.

    Attributes:
        kind: "number"; "zoned" or "local" for ISO 8601; "date" for other dates; "clock" for a time
            of day; "label" and its text for "shot 9"; or "text" for what has no order.
        readings: Its value as an American reads it, and as a European does. They differ for
            "03/04/2026" and for "1,500".
    """

    kind: str
    readings: tuple[float, float]


def check_grouping(shots: Shots) -> None:
    """Refuse shots that were sorted by key, or made from counts, as a whole or job by job."""
    # A key of fewer than 64 bits fits into one integer.
    keys = shots.keys() if shots.width < 64 else _ranks(shots.packed)
    jobs = np.split(keys, [job.start for job in shots.jobs[1:]])
    long = [job for job in jobs if len(job) >= _GROUPED_SHOTS]
    if _is_grouped(keys) or (len(jobs) > 1 and any(map(_is_grouped, long))):
        raise InputError(_GROUPED)
    # A single job that is in two or three blocks may have changed. Most of several have not.
    if len(long) > 1 and sum(map(_is_in_blocks, long)) > len(long) / 2:
        raise InputError(_GROUPED)


def note_blocks(shots: Shots) -> None:
    """Warn of what may be either a total change or a sorted record of few keys."""
    if len(shots) >= _GROUPED_SHOTS and shots.width < 64 and _is_in_blocks(shots.keys()):
        note("each key comes in one block; if the shots were sorted by key, their order is lost")


def check_index(index: Array, name: str) -> None:
    """Refuse a column that numbers the rows backwards or at random. It may start again."""
    rises, falls = index[1:] > index[:-1], index[1:] < index[:-1]
    not_restarts = falls & (index[1:] > index.min(initial=np.inf))
    # Joined files may overlap a little, but a shuffled index falls about as often as it rises.
    if falls.sum() > rises.sum() or not_restarts.sum() > max(2, rises.sum() / 4):
        first = falls.argmax()
        raise InputError(
            f"in the column {shown(name or 'index')}, {index[first + 1]:g} comes after"
            f" {index[first]:g}, {_OLDEST_FIRST}; sort the rows by that column"
        )


def check_column(numbers: Array, name: str) -> None:
    """A column that falls throughout is an index if it counts, and else perhaps a time."""
    steps = np.diff(numbers)
    if len(numbers) > 2 and np.all(steps == -1):
        check_index(numbers, name)
    if len(numbers) >= _FALLING_ROWS and np.all(steps < 0):
        note(f"the column {shown(name)} falls throughout; if it is a time, sort the rows by it")


def check_times(stamps: Sequence[Time], after: Time = None) -> None:
    """Refuse time stamps that fall. Only those of one kind have an order."""
    known: list[Any] = [stamp for stamp in (after, *stamps) if stamp is not None]
    with suppress(TypeError, ValueError):
        is_text = known and isinstance(known[0], str)
        moments = list(map(datetime.fromisoformat, known)) if is_text else known
        if all(map(le, moments, moments[1:])):
            return
    # They are refused only if they fall in both of the readings that a stamp can have.
    kinds = defaultdict(list)
    for stamp in known:
        kind, readings = _moment(stamp)
        kinds[kind].append((stamp, readings))
    for kind, found in kinds.items():
        explained = _EXPLAINED_FALLS.get(kind.partition(" ")[0], (np.inf, 0))
        falls = [_first_fall([r[country] for _, r in found], *explained) for country in (0, 1)]
        if all(falls):
            stamp, earlier = found[max(falls)][0], found[max(falls) - 1][0]
            raise InputError(
                f"the time stamp {shown(stamp)} comes after {shown(earlier)}, {_OLDEST_FIRST};"
                " sort them by time, and across a change of clocks state the time zone"
            )


def in_time_order(jobs: list[Shots], *, by_name: bool) -> list[Shots]:
    """By their times if each states one without doubt, or by the numbers in their files' names."""
    places: list[Any] = _certain_moments(jobs)
    basis = "their times"
    if not places and by_name:
        places, basis = _numbers_in_names(jobs), "their names"
    if places == sorted(places):
        return jobs
    note(f"the jobs were not given oldest first, and are read in the order of {basis}")
    return [jobs[place] for place in sorted(range(len(jobs)), key=places.__getitem__)]


def _certain_moments(jobs: list[Shots]) -> list[_Moment]:
    """When each job began, or nothing unless all say so in the same unambiguous form."""
    firsts = [job.time(0) for job in jobs if len(job)]
    moments = [_moment(stamp) for stamp in firsts if stamp is not None]
    is_certain = len(moments) == len(jobs) and {m.kind for m in moments} in _CERTAIN_KINDS
    return moments if is_certain else []


def _numbers_in_names(jobs: list[Shots]) -> list[list[int]]:
    """The numbers in names that differ only in those, if a shell sorted them: job10 before job2."""
    names = [job.jobs[0].name or "" for job in jobs]
    if len({re.sub(r"\d+", "", name) for name in names}) > 1 or names != sorted(names):
        return []
    return [list(map(int, re.findall(r"\d+", name))) for name in names]


def is_cut_short(stamp: Time, previous: Time) -> bool:
    """Whether a stamp looks like the start of one that would follow `previous`."""
    if stamp is None or previous is None or len(str(stamp)) >= len(str(previous)):
        return False
    (kind, moment), (previous_kind, previous_moment) = _moment(stamp), _moment(previous)
    return kind != previous_kind or moment < previous_moment


def _first_fall(moments: list[float], least: float, most: float) -> int:
    """Where the moments first fall without an explanation, or 0."""
    steps = [later - earlier for earlier, later in pairwise(moments)]
    falls = [place for place, step in enumerate(steps, 1) if step < 0]
    if len(falls) > max(1, sum(step > 0 for step in steps)):
        return falls[0]
    return next((place for place in falls if not least <= -steps[place - 1] <= most), 0)


def _moment(stamp: float | str) -> _Moment:
    if not isinstance(stamp, str):
        return _Moment("number", (stamp, stamp))
    with suppress(ValueError):
        if _NUMBER.fullmatch(stamp):
            stamp = re.sub("[ ']", "", stamp)
            european = stamp.replace(".", "").replace(",", ".") if "," in stamp else stamp
            return _Moment("number", (float(stamp.replace(",", "")), float(european)))
        moment = datetime.fromisoformat(stamp)
        seconds = (moment - datetime(1970, 1, 1, tzinfo=moment.tzinfo)).total_seconds()
        if offset := moment.utcoffset():
            seconds -= offset.total_seconds()
        return _Moment("zoned" if moment.tzinfo else "local", (seconds, seconds))
    return _loose_moment(stamp)


def _loose_moment(stamp: str) -> _Moment:
    """From text that is neither a number nor in ISO 8601."""
    # In the name of a file, a time has hyphens for colons.
    stamp = re.sub(r"(?<=[_T ]\d\d)-(\d\d)-(?=\d\d$)", r":\1:", stamp)
    seconds, rest = 0.0, stamp
    if clock := _CLOCK.search(stamp):
        hour, minute, second, fraction, half = clock.groups("")
        hours = int(hour) % 12 if half else int(hour)
        if half.lower() == "p":
            hours += 12
        seconds = 3600 * hours + 60 * int(minute) + float(f"{second or 0}.{fraction[1:]}")
        rest = f"{stamp[: clock.start()]} {stamp[clock.end() :]}"
    if days := _days(rest.strip(" ,_")):
        return _Moment("date", (_DAY * days[0] + seconds, _DAY * days[1] + seconds))
    if clock:
        return _Moment("clock", (seconds, seconds))
    if numbered := _NUMBERED.fullmatch(stamp):
        return _Moment(f"label {numbered[1]}", (int(numbered[2]), int(numbered[2])))
    return _Moment("text", (0, 0))


@lru_cache(maxsize=1024)
def _days(text: str) -> list[float]:
    """A date in days, with the month first and with the day first. Empty if it is no date."""
    with suppress(ValueError, OverflowError, ArithmeticError):
        if _DATE.search(text):
            text = text.replace("_", " ")
            dates = (parse_date(text, dayfirst=first, ignoretz=True) for first in (False, True))
            return [(date - datetime.min).total_seconds() / _DAY for date in dates]
    return []


def _ranks(packed: Array) -> Array:
    """Wide keys as numbers that are equal where the keys are, and nearly always in their order."""
    numbers = np.zeros(len(packed), np.uint64)
    # The low half is a hash of all bytes, by a prime, and the high half is the top four bytes.
    for byte in packed.T:
        numbers = numbers * np.uint64(1_000_003) + byte
    leading = packed[:, :-5:-1].copy().view(">u4")[:, 0].astype(np.uint64)
    return (leading << np.uint64(32)) | (numbers & np.uint64(0xFFFFFFFF))


def _runs(keys: Array) -> tuple[Array, Array]:
    """The key and the length of each run of equal keys."""
    starts = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]])
    return keys[starts], np.diff(starts, append=len(keys))


def _is_in_blocks(keys: Array) -> bool:
    """Whether there are just two or three keys, and each stands in a single run."""
    runs, lengths = _runs(keys)
    return 1 < len(runs) < _GROUPED_KEYS and len(set(runs)) == len(runs) and lengths.min() > 1


def _is_grouped(keys: Array) -> bool:
    """Whether the keys are sorted, up or down, or come in long runs to which they do not return."""
    if len(keys) < _GROUPED_SHOTS:
        return False
    runs, lengths = _runs(keys)
    changes, rises = len(runs) - 1, int(np.count_nonzero(runs[1:] > runs[:-1]))
    fewer, has_long_runs = min(rises, changes - rises), len(keys) >= _GROUPED_RUN * len(runs)
    if changes - 2 * fewer > _SORTED_ROOTS * changes**0.5:
        return has_long_runs or fewer < changes / _SORTED_KEYS
    # In time order, a common key mostly comes back right after a rare one.
    returns = int(np.count_nonzero(runs[2:] == runs[:-2]))
    return has_long_runs and returns < changes / 4 and _is_made_from_counts(runs, lengths)


def _is_made_from_counts(runs: Array, lengths: Array) -> bool:
    """Whether no key comes back, or if so only as the next job goes through the same keys."""
    jobs: list[dict[int, int]] = [{}]
    for key, length in zip(runs.tolist(), lengths.tolist(), strict=True):
        if key in jobs[-1]:
            jobs.append({})
        jobs[-1][key] = length
    long = [job for job in jobs if sum(job.values()) >= _GROUPED_SHOTS]
    repeated = [{key for key, length in job.items() if length > 1} for job in long]
    if len(jobs) == 1:
        return len(repeated[0]) >= _GROUPED_KEYS
    alike = sum(len(first & second) >= _GROUPED_KEYS for first, second in pairwise(repeated))
    return alike > 0 and alike + 1 > len(jobs) / 2
