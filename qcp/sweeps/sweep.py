"""A sweep over a parameter and the number of uses, which can be resumed."""

import os
from collections.abc import Callable, Generator, Iterable, Mapping
from concurrent.futures import Executor
from contextlib import closing
from itertools import chain, product
from pathlib import Path
from typing import Any

from qcp.common.messages import note, shown
from qcp.common.progress import with_progress
from qcp.errors import InputError
from qcp.experiment.design import checked_request
from qcp.sweeps.grid import Case, Grid, Recipes, Value, digest
from qcp.sweeps.study import Point, Row, Study, checked_study, has_old_average
from qcp.sweeps.sweep_file import Key, SweepFile
from qcp.sweeps.workers import Workers


def sweep(
    before: object,
    after: object,
    *,
    steps: int | Iterable[int],
    values: Iterable[float] | None = None,
    task: str = "bounds",
    prior: object = None,
    criterion: str = "unambiguous",
    max_wrong: float | str | Callable[[float], float] | None = None,
    within: int | str | Callable[[float], int] = 0,
    tight: bool = False,
    kind: str = "auto",
    memory: int | None = None,
    gates: int | None = None,
    play: str = "auto",
    backend: str | os.PathLike[str] = "aer",
    shots: int = 4096,
    seed: int = 0,
    solver: str | None = None,
    solver_options: Mapping[str, Any] | None = None,
    output: str | os.PathLike[str] | None = None,
    retry: bool = False,
    workers: int | None = None,
    executor: Executor | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[dict[str, Any]]:
    """Compute one row for each value of a parameter x and each number of uses.

    A point that fails gets a row with its `error`, and the others go on. The rows are in rising
    order of value, then N, and `pandas.DataFrame` takes them as they are.

    Args:
        before: A channel; text with {x} in it, such as "rz({x}*pi)"; or a function from x to a
            channel, which is called in this process.
        after: Likewise.
        steps: The values of N.
        values: The values of x, if a channel, the prior, the budget or the window depends on it.
        task: "bounds"; "exact", which adds the optimum; or "run", which simulates a tester.
        prior: As for `Problem`. A list of weights fits only a single N. Like a channel, it may
            depend on x, as "geometric({x})" does.
        criterion: "unambiguous" or "min-error".
        max_wrong: As for `bounds`, or text with {x} in it, or a function of x. The rows then have
            this column too.
        within: Likewise.
        tight: As for `bounds`. The rows then have the column `bounds`, which says "tight".
        kind: For "run", the kind of tester.
        memory: For "run", as for `design`. The rows then have this column too.
        gates: Likewise.
        play: For "run", as for `compile`. The column `play` says which was used.
        backend: For "run", "aer", the name of a fake device, or a chip file.
        shots: For "run", shots for each change point.
        seed: For "run". Each point's own seed comes from this, its value and its N.
        solver: As for `bounds`.
        solver_options: Likewise.
        output: A CSV file that gets each row as it finishes. Points that it already holds are
            not computed again.
        retry: Compute again the points that `output` records as failed, or whose rows from an
            earlier release are outdated. A warning tells of such rows.
        workers: How many local processes, by default one a core. With 0, this process does it all.
        executor: Your own executor, in their place. It is left open.
        scheduler: The address of a Dask scheduler, in their place.
        progress: Whether to show a progress bar in a terminal.

    Returns:
        A dictionary for each point.

    Raises:
        InputError: For a setting that would fail every point, or an `output` that holds another
            sweep.

    Example:
        >>> rows = sweep("id", "rz({x}*pi)", values=[0.4, 0.8], steps=[2, 3], workers=0)
        >>> [round(row["optimum"], 4) for row in rows]
        [0.2303, 0.191, 0.7087, 0.691]
    """
    if not isinstance(output, str | os.PathLike | None):
        raise InputError(f"output: expected the name of a CSV file, got {shown(output)}")
    grid = Grid(Recipes(before, after, prior, max_wrong, within), values, steps, criterion)
    pool = Workers(workers, executor, scheduler)
    request = checked_request(
        kind,
        memory=memory,
        gates=gates,
        play=play,
        solver=solver,
        solver_options=solver_options,
        tight=tight,
    )
    study = checked_study(task, request, grid.settings, backend, shots, seed)
    if retry and output is None:
        note("retry: it has no effect without an output file, since every point is computed anew")
    cases = {value: grid.case(value) for value in grid.values}
    errors = [case for case in cases.values() if isinstance(case, Exception)]
    if len(errors) == len(cases):
        raise errors[0]

    keys = list(product(grid.values, grid.steps))
    if output is None:
        rows = dict(_computed(study, keys, cases, pool, progress))
    else:
        identity = digest([*grid.texts, *study.identity])
        file = SweepFile(Path(output).expanduser(), study.columns, identity)
        fingerprints = {value: _fingerprint(case) for value, case in cases.items()}
        with file.opened():
            _check_channels(file, grid, fingerprints)
            file.rewrite()
            due = _due(keys, file.rows, retry)
            with closing(_computed(study, due, cases, pool, progress)) as finished:
                for (value, _), row in finished:
                    file.append(row, fingerprints[value])
            file.rewrite()
        rows = file.rows
    wanted = [rows[key] for key in keys]
    _warn(wanted, saved=output is not None)
    return wanted


def _computed(
    study: Study,
    keys: Iterable[Key],
    cases: Mapping[Value, Case | Exception],
    pool: Workers,
    progress: bool,
) -> Generator[tuple[Key, Row], None, None]:
    """The rows of these points as they finish. The cheapest points are begun first."""
    points, unreadable = [], []
    for value, steps in sorted(keys, key=lambda key: key[1]):
        if isinstance(case := cases[value], Case):
            points.append(Point(value, steps, case))
        else:
            unreadable.append(study.failure(Point(value, steps, None), case))
    with closing(pool.rows(study, points)) as computed:
        finished: Iterable[Row] = chain(unreadable, computed)
        if progress:
            finished = with_progress(finished, len(points) + len(unreadable), "Sweeping")
        yield from (((row["value"], row["steps"]), row) for row in finished)


def _due(keys: list[Key], stored: Mapping[Key, Row], retry: bool) -> list[Key]:
    """The points that a file lacks, and with `retry` those whose rows are failed or outdated."""

    def is_doubtful(row: Row) -> bool:
        return bool(row["error"]) or _has_old_bounds(row) or has_old_average(row)

    return [key for key in keys if key not in stored or (retry and is_doubtful(stored[key]))]


def _has_old_bounds(row: Row) -> bool:
    """Whether its tight bounds are from a file of the first format, and so not the best known."""
    return "bounds" in row and row["lower"] is not None and row["lower_method"] is None


def _fingerprint(case: Case | Exception) -> str:
    return case.fingerprint if isinstance(case, Case) else ""


def _check_channels(file: SweepFile, grid: Grid, fingerprints: Mapping[Value, str]) -> None:
    """A function or a matrix file can change under the same name, so compare what it gives."""
    stored = {value: mark for (value, _), mark in file.fingerprints.items() if mark}
    if stored and not stored.keys() & fingerprints.keys():
        value = next(iter(stored))
        if (value is None) != (None in fingerprints):
            raise file.different("only one of the two has values")
        fingerprints = {value: _fingerprint(grid.case(value))}
    for value, mark in stored.items():
        if (current := fingerprints.get(value)) and current != mark:
            raise file.different("its rows come from other channels or settings")


def _warn(rows: list[Row], *, saved: bool) -> None:
    again = "; to compute them again, add --retry (retry=True in Python)" if saved else ""
    if outdated := sum(map(_has_old_bounds, rows)):
        note(f"{outdated:,} of {len(rows):,} points have the looser tight bounds of qcp 0.2{again}")
    if listed := sum(map(has_old_average, rows)):
        note(
            f"{listed:,} of {len(rows):,} points are from an earlier release, which averaged over "
            "only some change points, so their successes cannot be compared with the bounds or "
            f"with the other rows; their averaged_over says 'listed'{again}"
        )
    if {"gate", "channel"} <= {row.get("play") for row in rows}:
        note(
            "some points played the bare gates and others the channels, as their column play says; "
            "for rows that can be compared, give --play and a new file"
        )
    for column, what, advice in (("warning", "gave a warning", ""), ("error", "failed", again)):
        if hit := [row for row in rows if row[column]]:
            first = hit[0]
            where = "" if first["value"] is None else f"x = {first['value']:g}, "
            note(
                f"{len(hit):,} of {len(rows):,} points {what}, first at {where}"
                f"N = {first['steps']} ({first[column]}){advice}"
            )
