"""A monitor's design and a watch's findings in words, from the same data as their JSON.

`monitor` is what `Monitor.to_dict` gives, and `watch` what `Watch.to_dict` gives.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

from qcp.common.text import counted, printable
from qcp.drift.monitor.detectors.forecast import HORIZON, LATE_CHANGE
from qcp.drift.monitor.detectors.response import LEARNING_SHOTS
from qcp.shots.shots import Time

Data = Mapping[str, Any]

_EVENTS_SHOWN = 12
_OTHER_CAUSES = {
    "noise": "a change of the noise",
    "readout": "a drift of the readout",
    "bit order": "the other order of bits",
}


def heading_lines(monitor: Data) -> Iterator[str]:
    """The channels, the shot, and what the monitor promises."""
    yield printable(f"Monitor for {monitor['before']} → {monitor['after']}")
    layout = monitor["qubits"]
    place = ""
    if layout is not None:
        place = f", {'qubits' if len(layout) > 1 else 'qubit'} {_listed(layout)}"
    lengths = [burst["length"] for burst in monitor["bursts"]]
    yield printable(
        f"A shot is {counted(len(lengths), 'burst')} of {_listed(lengths)} uses of "
        f"{monitor['gate']}, designed for {monitor['backend']}{place}."
    )
    if controls := sorted({", ".join(b["between"]) for b in monitor["bursts"] if b["between"]}):
        yield f"Between the uses, to make the error add up: {'; or '.join(controls)}."
    yield f"False alarms: at most one in {1 / monitor['false_alarm']:,.0f} shots."
    yield from promise_lines(monitor)


def promise_lines(monitor: Data) -> Iterator[str]:
    """What can sound the alarm, and what may go unseen."""
    if monitor["tolerance"] is None:
        yield "No tolerance is set, so any change at all can sound the alarm, wander and noise too."
    else:
        yield (
            f"Tolerated: |x| up to {monitor['tolerance']:g}, noise up to "
            f"{monitor['max_noise']:.2g} a use, and readout errors up to "
            f"{monitor['max_readout_error']:.1%}."
        )
    for caution in monitor["cautions"]:
        yield printable(f"Caution: {caution}.")


def forecast_lines(monitor: Data) -> Iterator[str]:
    """The table of delays to expect, and the drifts that cannot be seen."""
    columns = {"delay": "shots"}
    if monitor["tolerance"] is None:
        columns = {
            "delay": f"change at shot {LEARNING_SHOTS:,}",
            "late_delay": f"change at shot {LATE_CHANGE:,}",
        }
    yield "Expected delay, in shots from the change to the alarm:"
    yield _row("drift x", columns.values())
    for row in monitor["forecast"]:
        # A known `after` counts as the drift 1.
        unseen = any(low <= (row["drift"] or 1) <= high for low, high in monitor["unseen"])
        cells = (_delay(row[name], unseen) for name in columns)
        yield _row("known" if row["drift"] is None else f"{row['drift']:.4g}", cells)
    if monitor["unseen"]:
        which = (
            "This change"
            if monitor["drift"] is None
            else f"A drift of {_drift_ranges(monitor['unseen'])}"
        )
        yield f"{which} cannot be seen by these bursts within {HORIZON:,} shots."


def _delay(shots: float | None, unseen: bool) -> str:
    """A mean delay. It is None if some simulated run had no alarm."""
    if shots is None:
        return "not seen" if unseen else "may be missed"
    return f"{shots:,.1f}" if shots < 100 else f"{shots:,.0f}"


def _row(first: str, cells: Iterable[str]) -> str:
    """A line of the table of delays, aligned to the right."""
    return f"{first:>10}" + "".join(f"{cell:>25}" for cell in cells)


def watch_lines(watch: Data, monitor: Data) -> Iterator[str]:
    """The alarm or its absence, the events, the present offset, and any doubt about the model."""
    if watch["alarm"] is None:
        yield from _quiet_lines(watch, monitor)
    else:
        yield from _alarm_lines(watch)
    events = watch["events"]
    # A single change is the alarm, which has been described already.
    if [event["kind"] for event in events] not in ([], ["change"]):
        yield f"Events, the last {_EVENTS_SHOWN}:" if len(events) > _EVENTS_SHOWN else "Events:"
        yield from map(_event_line, events[-_EVENTS_SHOWN:])
    yield from _offset_lines(watch)
    # A gate that is off by some x explains why the first shots do not fit.
    explained = watch["is_off"] and watch["offset"]["fits_model"]
    if watch["fits_model"] is False and not explained:
        yield (
            "The unchanged shots are far from what the stated channels give, so delays and drifts "
            "do not hold; check the gate and the order of bits."
        )


def _quiet_lines(watch: Data, monitor: Data) -> Iterator[str]:
    """What can be said while there is no alarm."""
    start, shots = watch["start"], watch["shots"] - watch["start"]
    if not watch["ready"]:
        yield (
            f"Not ready: {shots:,} of the {LEARNING_SHOTS:,} shots that it learns the unchanged "
            "device from. No alarm so far, and no change is ruled out."
        )
        return
    since = f" since shot {start:,}" if start else ""
    yield f"No alarm in {counted(shots, 'shot')}{since}."
    if watch["signal"] is not None:
        yield f"The shots from {watch['signal']:,} on are suspect, and more will tell why."
    if monitor["tolerance"] is not None:
        return
    if not watch["ruled_out"]:
        yield "No change is ruled out."
        return
    which = (
        "the change"
        if monitor["drift"] is None
        else f"a change by {_drift_ranges(watch['ruled_out'])}"
    )
    until = watch["ruled_out_until"]
    yield f"Ruled out at 95%, from shot {start + LEARNING_SHOTS:,} to shot {until:,}: {which}."


def _alarm_lines(watch: Data) -> Iterator[str]:
    """The alarm, with the change point and the drift as all shots so far give them."""
    alarm = watch["refined"]
    yield f"ALARM at shot {alarm['shot']:,}{_when(alarm['time'])}, of {watch['shots']:,} read."
    if alarm["cause"] == "glitch":
        yield "A glitch sounded it. A watch with a tolerance ignores glitches."
        return
    low, high = alarm["interval"]
    yield f"  change point  {alarm['change_point']:,} (95%: {low:,} to {high:,})"
    if alarm["time_interval"] is not None:
        first, last = map(_time, alarm["time_interval"])
        yield f"  time          {_time(alarm['change_time'])} (95%: between {first} and {last})"
    if alarm["drift"] is not None:
        yield f"  drift         {_estimate(alarm)}"
    if alarm["cause"] == "bit order" and not alarm["fits_model"]:
        yield "Check the order of bits; --bit-order reads them the other way round."
    elif not alarm["fits_model"]:
        yield "The change is beyond the range or of another kind, so do not correct the gate by it."


def _event_line(event: Data) -> str:
    """One event, with the length of a glitch or the drift after a change."""
    kind, (low, high) = event["kind"], event["interval"]
    line = f"  {kind:<12}  at shot {event['shot']:,}{_when(event['time'])}"
    if kind == "glitch":
        return f"{line}, for about {counted(high - low + 1, 'shot')}"
    return (
        f"{line}: {_estimate(event)}" if kind == "change" and event["drift"] is not None else line
    )


def _offset_lines(watch: Data) -> Iterator[str]:
    """The drift in the latest shots, and a warning if it matters although no alarm has sounded."""
    if (offset := watch["offset"]) is None:
        return
    # Next to x = 0 every cause explains the shots, and none needs to be named.
    yield f"Present offset: {_estimate(offset) if watch['is_off'] else _drift(offset)}."
    if watch["is_off"] and watch["alarm"] is None:
        yield "This is no all-clear: the gate is not as stated, although no alarm has sounded."


def _estimate(found: Data) -> str:
    """A drift with all that casts doubt on it."""
    other = _OTHER_CAUSES.get(found["cause"])
    if not found["fits_model"]:
        return "no x fits the shots" + (f"; {other} explains them better" if other else "")
    remarks = [_drift(found)]
    if found["outside_range"]:
        remarks.append(f"{found['outside_range']} the stated range")
    if other:
        remarks.append(f"but {other} would explain the shots as well")
    elif not found["sign_known"]:
        remarks.append("of either sign")
    return ", ".join(remarks)


def _drift(found: Data) -> str:
    """x with its interval, or |x| if the sign is not known."""
    name, form = ("x", "+.3g") if found["sign_known"] else ("|x|", ".3g")
    drift, least, most = (f"{x:{form}}" for x in (found["drift"], *found["drift_interval"]))
    return f"{name} = {drift} (95%: {least} to {most})"


def _when(stamp: Time) -> str:
    """A time stamp in brackets, or nothing if there is none."""
    return "" if stamp is None else f" ({_time(stamp)})"


def _time(stamp: Time) -> str:
    """A time stamp as the user would write it, and safe to print."""
    if isinstance(stamp, float):
        return repr(stamp).removesuffix(".0")
    return "an unknown time" if stamp is None else printable(str(stamp))


def _listed(numbers: Sequence[int]) -> str:
    return ", ".join(map(str, numbers))


def _drift_ranges(ranges: Sequence[Sequence[float]]) -> str:
    """Such as "x = -0.1 to -0.05, or 0.02"."""
    ends = ([f"{end:.3g}" for end in pair] for pair in ranges)
    return "x = " + ", or ".join(low if low == high else f"{low} to {high}" for low, high in ends)
