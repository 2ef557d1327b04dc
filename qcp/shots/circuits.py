"""The several circuits of one job, and the randomizations of a twirled one, as one record.

IBM's devices run the first shot of every circuit, then the second shot of every circuit, and so on.
Sets of parameters and randomizations count as circuits there. A result stores them one after
another all the same, so its order is not the order in time.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import note, shown
from qcp.errors import InputError
from qcp.shots.layout import NAMED_ARRAYS
from qcp.shots.order import check_grouping
from qcp.shots.shots import ShotOptions, Shots, joined, side_by_side

# Each circuit's shots under its number, such as "1". Its third set of parameters is "1.2".
Circuits = dict[str, Shots]


def one_record(circuits: Circuits, options: ShotOptions) -> Shots:
    """The circuits that the options choose, together.

    Different circuits stand side by side, so that row s holds shot s of each. If the user says that
    they are one circuit that was repeated, their shots follow one another as they ran.
    """
    chosen = chosen_circuits(circuits, options.array)
    are_repeats = options.array == "all" or "," in (options.array or "")
    parts = list(chosen.values())
    unread = [f"circuit {number}" for number in circuits if number not in chosen]
    if len(parts) == 1:
        return parts[0].described(unread=unread)
    if options.jobs == "circuits":
        return joined(parts).described(jobs="the circuits", unread=unread)
    if options.expected_width and not are_repeats:
        _require_one_circuit(chosen)
        are_repeats = True
    if are_repeats:
        return _repeated(parts).described(unread=unread)
    for part in parts:
        check_grouping(part)
    wide = side_by_side(
        replace(part, labels=tuple(f"circuit {number}: {name}" for name in part.names))
        for number, part in chosen.items()
    )
    return wide.described(order=f"{len(parts):,} circuits side by side", unread=unread)


def chosen_circuits(circuits: Circuits, wanted: str | None) -> Circuits:
    """The circuits that the option `array` names, each with all its sets of parameters."""
    if not circuits:
        raise InputError("holds no shots")
    # Among named arrays, the option has chosen already.
    if wanted in (None, "all") or NAMED_ARRAYS in next(iter(circuits.values())).layout.format:
        return circuits
    chosen = {}
    for number in str(wanted).replace(" ", "").split(","):
        found = {n: shots for n, shots in circuits.items() if f"{n}.".startswith(f"{number}.")}
        if not found and len(circuits) == 1:
            note(f"holds a single circuit or array, so --array {shown(wanted)} is not used")
            return circuits
        if not found:
            raise InputError(f"has no circuit {shown(number)}, only 0 to {list(circuits)[-1]}")
        chosen.update(found)
    return chosen


def turn_order(shots: int, randomizations: int) -> Array:
    """For each shot in the order of time, its place in a job that is stored by randomization.

    >>> turn_order(6, 2).tolist()
    [0, 3, 1, 4, 2, 5]
    """
    each = -(-shots // randomizations)
    places = np.arange(randomizations * each).reshape(randomizations, each).T.ravel()
    # A sampler may cut the last randomization short, to return just the shots that were asked for.
    return places[places < shots]


def with_randomizations(shots: Shots, count: int) -> Shots:
    """Jobs that are each stored as `count` randomizations in a row, in the order of time."""
    if count == 1:
        return shots
    if not 1 < count <= min(np.diff(shots.job_edges)):
        raise InputError(f"has a job with too few shots for {shown(count)} randomizations")
    order = [start + turn_order(stop - start, count) for start, stop in pairwise(shots.job_edges)]
    jobs = tuple(job._replace(randomizations=count) for job in shots.jobs)
    in_turns = replace(shots, packed=shots.packed[np.concatenate(order)], jobs=jobs)
    return in_turns.described(order=f"{count:,} randomizations that take turns")


def _require_one_circuit(circuits: Circuits) -> None:
    """A watch follows one circuit, which may have been given several sets of parameters."""
    if len({number.partition(".")[0] for number in circuits}) > 1:
        raise InputError(
            f"holds the shots of {len(circuits):,} circuits; choose by number, from --array 0 on,"
            " or give --array all if they are one circuit that was repeated"
        )
    note(f"its {len(circuits):,} sets of parameters are read as repeats of one circuit")


def _repeated(parts: Sequence[Shots]) -> Shots:
    """Repeats of one circuit: one job if they took turns, and otherwise a job each."""
    in_a_row = joined(parts)
    if not parts[0].takes_turns or len({(len(p), p.jobs[0].randomizations) for p in parts}) > 1:
        return in_a_row.described(order=f"{len(parts):,} repeats of one circuit, one after another")
    check_grouping(in_a_row)
    job = parts[0].jobs[0]
    if job.randomizations > 1:
        # Each repeat was twirled anew.
        job = job._replace(randomizations=job.randomizations * len(parts))
    packed = in_a_row.packed[turn_order(len(in_a_row), len(parts))]
    in_turns = replace(in_a_row, packed=packed, jobs=(job,))
    return in_turns.described(order=f"{len(parts):,} repeats of one circuit that take turns")
