"""The counts of one circuit, brought to one spelling: binary, with bit 0 on the right."""

from collections import Counter
from collections.abc import Mapping, Sequence

from qcp.common.messages import shown
from qcp.common.numbers import whole_number
from qcp.decoding import Decoding
from qcp.devices.sample import Counts
from qcp.errors import InputError
from qcp.records.schema import expect

# Keeps every sum of counts exact, in an int64 and in a float.
MAX_COUNT = 10**15


def tidy_counts(counts: object, decoding: Decoding) -> Counts:
    """Checked counts. Keys that spell the same bits, such as "01", "0 1" and "0x1", are added."""
    if not isinstance(counts, Mapping):
        raise InputError(f"expected a count for each string of bits, got {shown(counts)}")
    total = Counter[str]()
    for key, count in counts.items():
        total[f"{decoding.record(key):0{decoding.bits}b}"] += checked_count(key, count)
    if total.total() > MAX_COUNT:
        raise InputError(f"there are more than {MAX_COUNT:,} shots")
    return {key: count for key, count in total.items() if count}


def checked_count(key: object, count: object) -> int:
    if type(count) is int and 0 <= count <= MAX_COUNT:
        return count
    if isinstance(count, float) and 0 < count < 1:
        raise InputError(
            f"{shown(key)} has {count}; give whole numbers of shots, not probabilities"
        )
    return whole_number(count, f"the count of {shown(key)}", 0, MAX_COUNT)


def mirrored(counts: Counts) -> Counts:
    return {key[::-1]: count for key, count in counts.items()}


def stored_counts(
    stored: Mapping[int, object], decoding: Decoding, points: Sequence[int]
) -> dict[int, Counts]:
    """Check a document's `raw_counts`, which has an entry for each of `points` and no other."""
    expect(stored.keys() == set(points), "one set of counts for each change point", "raw_counts")
    counts = {point: tidy_counts(stored[point], decoding) for point in points}
    expect(all(counts.values()), "complete", "raw_counts")
    return counts
