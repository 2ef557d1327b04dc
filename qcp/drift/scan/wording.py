"""A scan's findings in words, from the same data as its JSON."""

import math
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import Any

from qcp.common.text import counted, printable, two_digits
from qcp.drift.scan.dependence import REACH
from qcp.shots.layout import ShotLayout, listed
from qcp.shots.shots import Time

Data = Mapping[str, Any]

# So many changes of each kind are spelled out, and so many bits of each.
CHANGES_SHOWN, BITS_SHOWN = 5, 4
# A smaller allowance for dependence changes what can be seen by under 10%.
NOTABLE_INFLATION = 1.2
# Dependence cannot be measured on a value that occurs less often than this.
LEAST_RARE = 40
# A time stamp in this range, from 2001 to 2096, is shown as seconds since 1970.
EPOCH_SECONDS = (1e9, 4e9)
_NOUNS = {
    "step": ("lasting step", "lasting steps"),
    "stretch": ("stretch that returns", "stretches that return"),
    "wander": ("period of wander", "periods of wander"),
}


def scan_lines(scan: Data) -> Iterator[str]:
    by_kind: dict[str, list[Data]] = {}
    for change in scan["changes"]:
        by_kind.setdefault(change["kind"], []).append(change)
    yield from _verdict_lines(scan, by_kind)
    for kind, changes in by_kind.items():
        yield ""
        for change in changes[:CHANGES_SHOWN]:
            yield from _change_lines(change, scan)
        if (more := len(changes) - CHANGES_SHOWN) > 0:
            yield f"… and {more:,} smaller {_noun(kind, more)}; --json lists them all."
    yield ""
    yield ShotLayout(**scan["layout"]).line()
    if by_kind and scan["width"] > 1:
        yield "Bits that are not named may have moved too, less clearly."
    yield from _promise_lines(scan)


def _verdict_lines(scan: Data, by_kind: Mapping[str, list[Data]]) -> Iterator[str]:
    record = f"{counted(scan['shots'], 'shot')} of {counted(scan['width'], 'bit')}"
    if len(scan["job_starts"]) > 1:
        record += f" in {len(scan['job_starts']):,} jobs"
    if by_kind:
        kinds = (f"{len(some):,} {_noun(kind, len(some))}" for kind, some in by_kind.items())
        yield f"CHANGED: {', '.join(kinds)}, in {record}."
    elif scan["verdict"] == "none":
        reason = ", as they have so few randomizations" if scan["twirled"] else ""
        yield f"No verdict: {record} would hide a step of any height in some bit{reason}."
    else:
        unread = listed(scan["layout"]["unread"])
        if unread:
            yield f"Steady in part: no change in {record}, but this was not read: {unread}."
        else:
            yield f"Steady: no change in {record}."
        step = two_digits(scan["visible_step"], math.ceil)
        yield (
            f"A step of {step:g} in any bit's probability at half time "
            "would have been seen, 19 times in 20."
        )


def _noun(kind: str, count: int) -> str:
    singular, plural = _NOUNS[kind]
    return singular if count == 1 else plural


def _change_lines(change: Data, scan: Data) -> Iterator[str]:
    start = _range(change["interval"])
    if change["end"] is None:
        yield f"Step at shot {change['shot']:,} (95%: {start}){_jobs(change, scan)}"
    else:
        last = _range([end - 1 for end in change["end_interval"]])
        yield (
            f"{change['kind'].capitalize()} from shot {change['shot']:,} to {change['end'] - 1:,} "
            f"(95%: from {start}, until {last}){_jobs(change, scan)}"
        )
    if change["time_interval"] is not None:
        early, late = map(_time, change["time_interval"])
        interval = f" (95%: {early} to {late})" if early != late else ""
        yield f"  time stamp {_time(change['time'])}{interval}"
    form = "between {} and {}" if change["kind"] == "wander" else "{} → {}"
    moves = list(zip(change["names"], change["before"], change["after"], strict=True))
    for name, before, after in moves[:BITS_SHOWN]:
        # Enough decimals to show two digits of the difference.
        digits = max(3, 1 - math.floor(math.log10(abs(after - before) or 1)))
        yield f"  {printable(name)}: " + form.format(f"{before:.{digits}f}", f"{after:.{digits}f}")
    if len(moves) > BITS_SHOWN:
        yield f"  and {len(moves) - BITS_SHOWN:,} more"
    is_run = change["kind"] == "stretch" and change["end"] - change["shot"] <= REACH
    if is_run and all(min(p, 1 - p) * scan["shots"] < LEAST_RARE for p in change["before"]):
        yield "  With so rare a value, this may also be shots that repeat their neighbours."


def _jobs(change: Data, scan: Data) -> str:
    starts, names = [*scan["job_starts"], scan["shots"]], scan["job_names"]
    if len(names) == 1:
        return ""

    def named(job: int) -> str:
        has_own_name = names[job] and names.count(names[job]) == 1
        return f"{job:,} ({printable(names[job])})" if has_own_name else f"{job:,}"

    first, last = change["job"], change["last_job"]
    is_whole = change["shot"] == starts[first]
    if last is None:
        return f", {'at the start of' if is_whole else 'in'} job {named(first)}"
    is_whole = is_whole and change["end"] == starts[last + 1]
    jobs = f"job {named(first)}" if first == last else f"jobs {named(first)} to {named(last)}"
    return f", {'all of' if is_whole else 'in'} {jobs}"


def _promise_lines(scan: Data) -> Iterator[str]:
    dependence, level = scan["dependence"], f"{100 * scan['false_alarm']:.3g}%"
    if scan["tolerance"]:
        yield f"Changes of up to {scan['tolerance']:g} in a probability are ignored."
    if dependence["inflation"] < NOTABLE_INFLATION:
        measured = f"correlation {dependence['correlation']:z.2f}"
        yield f"Shots hardly depend on their neighbours, if at all ({measured})."
    else:
        yield printable(
            f"Shots depend on their neighbours: {dependence['name']} has a correlation of "
            f"{dependence['correlation']:z.2f}. To allow for it, {dependence['inflation']:.1f} "
            "shots count as one."
        )
        yield f"Changes that keep coming and going within about {REACH} shots would look the same."
    if scan["twirled"]:
        yield "The randomizations of a twirled job differ by design, and that is not a change."
    if scan["twirled"] or dependence["inflation"] >= NOTABLE_INFLATION:
        yield f"The false-alarm probability is then about {level} or less, but that is not proved."
    else:
        yield f"Steady, independent shots are called changed with a probability of at most {level}."


def _range(ends: list[int]) -> str:
    return f"{ends[0]:,}" if ends[0] == ends[1] else f"{ends[0]:,}–{ends[1]:,}"


def _time(stamp: Time) -> str:
    if isinstance(stamp, float) and EPOCH_SECONDS[0] < stamp < EPOCH_SECONDS[1]:
        return f"{datetime.fromtimestamp(stamp, UTC):%Y-%m-%d %H:%M:%S} UTC"
    return "an unknown time" if stamp is None else printable(str(stamp).removesuffix(".0"))
