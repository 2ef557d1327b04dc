"""What the name and the first values of a column or an array say about the part that it plays.

A pattern has to match the whole of a name, in lower case.
"""

import re
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np

from qcp.shots.keys import KEY, WHOLE_NUMBER, is_padded_key

# A layout is decided from so many first rows or entries.
SAMPLE_ROWS = 200

KEY_NAME = re.compile(
    r"keys?|bits?|bit.?strings?|outcomes?|results?|memory|readings?|c|meas(urements?)?|samples?"
)
SHOTS_NAME = re.compile(rf"{KEY_NAME.pattern}|shots|data|measured.?states")
# A register's name and a bit's number in it, as in "c0", "q[1]" or "bit_2".
BIT_NAME = re.compile(r"(c|b|bit|burst|q|qubit|meas)\W?_?(\d{1,4})\W?")
# A word for a time, perhaps after one that says of what, and before a unit or a zone.
TIME_NAME = re.compile(
    r"((job|shot|sample|meas|measurement|acquisition|creation|log|start|end|elapsed"
    r"|unix|epoch|utc|local|wall|clock|lab|system)[\W_]?)?"
    r"(time([\W_]?stamp)?s?|dates?([\W_]?times?)?|ts?|epoch|seconds|when)"
    r"([\W_]+(s|sec|seconds|ms|us|µs|μs|ns|min|h|utc|iso|local|unix|epoch)|\s*[(\[].*[)\]])?"
)
INDEX_NAME = re.compile(
    r"|#|i|n|id|idx|index|row|shots?([\W_]?(idx?|index|no|num|number)\.?)?|unnamed: 0"
)
JOB_NAME = re.compile(r"job([\W_]?(id|index|name|number))?")
BIT = re.compile(r"(0(\.0*(e\+00)?)?|false)|(?P<one>1(\.0*(e\+00)?)?|true)", re.IGNORECASE)
# A longer one would overflow a float.
_PLAIN_KEY = re.compile("[01]{1,300}")
# A digitiser's readings have signs. They are no keys, but they belong to the same shots.
_INTEGER = re.compile(rf"-?(?:{WHOLE_NUMBER.pattern})")
_MINUS_ONE = re.compile(r"-1(\.0*)?")
_SHOT_VALUE = re.compile(
    rf"{KEY.pattern}|{_INTEGER.pattern}|{_MINUS_ONE.pattern}|true|false|[\[(][01., ]+[\])]",
    re.IGNORECASE,
)
# A column of shots with a few damaged entries is still named in a warning.
_MOSTLY = 0.75
# Outcomes may be words, such as g, e and f, or dark and bright.
_MOST_WORDS = 3


def named(names: Sequence[str], pattern: re.Pattern[str]) -> list[int]:
    """The places of the names that match."""
    return [place for place, name in enumerate(names) if pattern.fullmatch(name.lower())]


def bit_columns(names: list[str]) -> list[int]:
    """The places of names such as c0, c1, …, by their numbers, if those are of one register."""
    matches = (BIT_NAME.fullmatch(name.lower()) for name in names)
    found = {column: match for column, match in enumerate(matches) if match}
    is_one_register = len({match[1] for match in found.values()}) == 1
    return sorted(found, key=lambda column: int(found[column][2])) if is_one_register else []


def is_index(name: str, cells: Sequence[str]) -> bool:
    """Whether a name is that of an index. One letter may also stand for a measured quantity."""
    if not INDEX_NAME.fullmatch(name.lower()):
        return False
    if not name.isalpha() or len(name) > 1:
        return True
    if not all(map(WHOLE_NUMBER.fullmatch, filter(None, cells))):
        return False
    # A shuffled index repeats no number.
    return is_counter(cells) or (name.islower() and len(set(cells)) == len(cells))


def is_counter(cells: Sequence[str]) -> bool:
    """Whether values are whole numbers that mostly move by 1, or never turn back."""
    numbers = list(filter(WHOLE_NUMBER.fullmatch, cells))
    if len(numbers) <= _MOSTLY * len(cells):
        return False
    steps = np.diff(np.array(numbers, float))
    return (
        not {-1, 1} <= set(np.sign(steps)) or max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.5
    )


def spread_sample(values: Any) -> Any:
    """At most `SAMPLE_ROWS` values, evenly spaced from the first to the last."""
    return values[:: len(values) // SAMPLE_ROWS + 1]


def could_be_shots(cells: Sequence[str], *, is_numbering: bool = False) -> bool:
    """Whether values are mostly bits, keys, integers or a few words, and no counter or setting.

    Those that are named as an index, a job or a time have to be keys that both fall and repeat.
    """
    if is_numbering:
        return all(map(_PLAIN_KEY.fullmatch, cells)) and {-1, 0} <= _directions(cells)
    filled = [cell for cell in cells if cell.lower() not in ("", "nan", "none")]
    runs = [cell for cell, _ in groupby(filled)]
    if all(map(str.isalpha, runs)) and len(set(runs)) <= _MOST_WORDS < len(runs):
        return True
    valid = list(filter(_SHOT_VALUE.fullmatch, filled))
    if len(valid) <= _MOSTLY * len(filled):
        return False
    if all(
        BIT.fullmatch(cell) or is_padded_key(cell) or _MINUS_ONE.fullmatch(cell) for cell in valid
    ):
        return True
    numbers = list(filter(_INTEGER.fullmatch, valid))
    # A counter or a setting always rises, always falls, or never moves.
    return len(numbers) < 3 or len(_directions(numbers)) > 1


def _directions(numbers: Sequence[str]) -> set[int]:
    """The signs of the steps from each number to the next."""
    return set(np.sign(np.diff(np.array(numbers, float))))


def is_another_register(cells: Sequence[str], shot_cells: Sequence[str]) -> bool:
    """Whether first values are written as those of the shots are, so that they are read too.

    Keys with leading zeros always are, and 0s and 1s are beside bits or numbers. Larger numbers are
    only beside numbers, and only if they also fall and reach 0, as no duration or setting does.
    """
    if all(map(KEY.fullmatch, cells)) and any(map(is_padded_key, cells)):
        return True
    if any(map(is_padded_key, shot_cells)):
        return False
    if all(map(BIT.fullmatch, cells)):
        return True
    if not all(map(WHOLE_NUMBER.fullmatch, [*cells, *shot_cells])):
        return False
    numbers = list(map(float, cells))
    return min(numbers) == 0 and numbers != sorted(numbers)
