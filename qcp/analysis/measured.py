"""Results from anywhere, matched to the files and the bits of an export."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from operator import itemgetter
from pathlib import Path

import numpy as np
from scipy.stats import multinomial

from qcp.analysis.order import SIDES, Order, checked_bit_order, order_of
from qcp.analysis.wiring import Places, wiring_of
from qcp.common.messages import about, note, shown
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.exports.manifest import Manifest
from qcp.records.raw_counts import MAX_COUNT
from qcp.shots.shots import ShotOptions
from qcp.shots.unordered.histogram import PLAIN_NUMBER, Histogram
from qcp.shots.unordered.results import CircuitResult, read_results

# The counts for each change point that has any. None is a template's unknown change point.
CountsByPoint = dict[int | None, Counts]
_Run = tuple[int | None, Histogram, Order]
# Two runs are taken for one if their counts would be equal by chance less often than this.
_COINCIDENCE = 1e-3


@dataclass(frozen=True)
class Measured:
    """The counts of an export's circuits, and what they would be in another order of bits.

    Attributes:
        how: How the bits were read, in words.
        rivals: The counts in each order that the results may have as well, as in `Order`.
        mirror: The counts with bit 0 on the `other_side`, if the results do not fix the side.
        is_side_stated: Whether the user has said where bit 0 stands.
    """

    counts: CountsByPoint
    how: str
    rivals: dict[str, CountsByPoint | None]
    mirror: CountsByPoint | None
    other_side: str
    is_side_stated: bool


def matched_counts(
    manifest: Manifest, place: Path, source: object, bit_order: str | None, options: ShotOptions
) -> Measured:
    """Read the results of the export at `place`. Different runs of one circuit are added."""
    bit_order = checked_bit_order(bit_order)
    options = replace(options, bit_order=bit_order and SIDES[bit_order])
    wiring = wiring_of(manifest, place)
    results = read_results(source, len(wiring.bits), options, are_decimal=bit_order == "ionq")
    runs, kept = [], []
    earlier: dict[int | None, list[Counts]] = defaultdict(list)
    for point, result in zip(_change_points(results, manifest), results, strict=True):
        if not any(result.tally.counts.values()):
            continue
        with about(result.origin) if result.origin else nullcontext():
            order = order_of(result.tally, wiring, bit_order)
        run = point, result.tally, order
        counts = _added([run], [order.places], wiring.record)[point]
        if _is_saved_again(counts, earlier[point]):
            which = result.origin or "one result"
            note(f"{which} has an earlier one's counts, so it is taken for a copy and left out")
            continue
        earlier[point].append(counts)
        runs.append(run)
        kept.append((point, result))
    _note_repeats(kept)
    if not runs:
        raise InputError("counts: there are no shots")
    return _measured(runs, wiring.record, is_side_stated=bit_order is not None)


def _is_saved_again(counts: Counts, earlier: list[Counts]) -> bool:
    """Whether an earlier result of the same circuit is this very run, perhaps in another form.

    Shots that count twice would make the evidence seem stronger than it is.
    """
    if counts not in earlier:
        return False
    numbers = np.array(list(counts.values()))
    chance = multinomial.pmf(numbers, numbers.sum(), numbers / numbers.sum())
    return len(earlier) * chance < _COINCIDENCE


def _measured(runs: list[_Run], record: Places, *, is_side_stated: bool) -> Measured:
    orders = [order for _, _, order in runs]

    def in_rival_order(what: str) -> CountsByPoint | None:
        places = [order.rivals.get(what, order.places) for order in orders]
        return None if None in places else _added(runs, filter(None, places), record)

    sides = {order.side for order in orders} - {None}
    mirrored = (order.places[::-1] if order.side else order.places for order in orders)
    rivals = dict.fromkeys(what for order in orders for what in order.rivals)
    return Measured(
        counts=_added(runs, (order.places for order in orders), record),
        how=" and ".join(dict.fromkeys(order.how for order in orders)),
        rivals={what: in_rival_order(what) for what in rivals},
        mirror=_added(runs, mirrored, record) if sides else None,
        other_side="right" if "left" in sides else "left",
        is_side_stated=is_side_stated,
    )


def _added(runs: list[_Run], orders: Iterable[Places], record: Places) -> CountsByPoint:
    """The counts of the tester's records, given the places of the files' bits in each run."""
    totals: dict[int | None, Counter[str]] = {}
    for (point, histogram, _), places in zip(runs, orders, strict=True):
        held = [None if bit is None else places[bit] for bit in record]
        totals.setdefault(point, Counter()).update(_gathered(histogram, held))
    if any(total.total() > MAX_COUNT for total in totals.values()):
        raise InputError(f"there are more than {MAX_COUNT:,} shots")
    return {point: dict(+total) for point, total in totals.items()}


def _gathered(histogram: Histogram, places: Places) -> Counter[str]:
    """The counts of these places, with the first on the right of each key."""
    # A last digit 0 is added to each outcome, for the bits that are never written.
    width = max(filter(None, places), default=0) + 1
    chosen = itemgetter(*(-1 if place is None else place for place in reversed(places)))
    counts = Counter[str]()
    for outcome, count in histogram.counts.items():
        counts["".join(chosen(f"{outcome:0{width}b}"[::-1] + "0"))] += count
    return counts


def _change_points(results: list[CircuitResult], manifest: Manifest) -> list[int | None]:
    """The circuit of each result: by its name, or else by its place among all of them."""
    files = manifest.files
    stems = {_stem(name): point for name, point in files.items()}
    # The only result of the only circuit may be in a file of any name.
    is_plain = len(files) == len(results) == 1
    names = [result.name if is_plain else result.name or result.hint for result in results]
    if len(files) == 1 or all(names):
        return [_change_point(name or next(iter(files)), stems, manifest) for name in names]
    if any(names) or len(results) != len(files):
        raise InputError(
            f"counts: expected a result for each of the export's {len(files):,} files in their"
            f' order, or some under each file\'s name, as in {{"{next(iter(files))}": …}} or in a'
            f" file that is named like it; got {names.count(None):,} without a name"
        )
    if len({result.origin for result in results}) > 1:
        note(
            "the files are not named after the circuits, so they are taken in their order, from"
            f" {results[0].origin} to {results[-1].origin}"
        )
    return list(files.values())


def _note_repeats(results: list[tuple[int | None, CircuitResult]]) -> None:
    """The circuits of one job may differ, where only separate files are surely separate runs."""
    places = Counter((point, *result[:3]) for point, result in results)
    for (_, name, hint, origin), count in places.items():
        if count > 1:
            where = origin or name or hint or "counts"
            note(f"{where}: its {count:,} results are added up, as runs of one circuit")


def _stem(name: str) -> str:
    """A file's name without its folder, its extension, or the zeros before its number."""
    text = re.split(r"[/\\]", name.strip().lower())[-1]
    return re.sub(r"\.(qasm[23]?|qpy)$|(?<=_)0+(?=\d)", "", text)


def _change_point(name: str, stems: dict[str, int | None], manifest: Manifest) -> int | None:
    """A file goes by its name or by its change point."""
    if (stem := _stem(name)) in stems:
        return stems[stem]
    # With a leading zero it is more likely a string of bits than a change point.
    number = stem.removeprefix("change_point_")
    if PLAIN_NUMBER.fullmatch(number) and int(number) in manifest.plan.change_points:
        return int(number)
    first, last = min(manifest.files), max(manifest.files)
    known = f"file is {first}" if first == last else f"files are {first} to {last}"
    raise InputError(f"counts: {shown(name)} is not in this export, whose {known}")
