"""`qcp sweep`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from qcp.cli import options
from qcp.cli.output import CONTRADICTED, print_json
from qcp.common.messages import shown
from qcp.common.text import counted, number, printable
from qcp.errors import InputError

POINTS_FAILED = 3
# A longer table is cut short on the screen if the file holds it all.
MAX_PRINTED_ROWS = 60


def sweep(
    before: Annotated[
        str, Option(metavar="CHANNEL", help="The channel before the change. It may hold {x}.")
    ],
    after: Annotated[
        str, Option(metavar="CHANNEL", help='The channel after it: "amplitude_damping({x})"…')
    ],
    steps: Annotated[str, Option(metavar="N,…", help="The values of N: 7, 1..10 or 1..5,10,100.")],
    values: Annotated[
        str | None,
        Option(
            metavar="X,…", help="The values of {x}: 0.6,0.9,0.99, or 0..pi:21 for 21 even ones."
        ),
    ] = None,
    task: Annotated[
        str,
        Option(metavar="NAME", help="bounds; exact, which adds the optimum; or run, to simulate."),
    ] = "bounds",
    prior: options.Prior = None,
    criterion: options.Criterion = "unambiguous",
    max_wrong: Annotated[
        str | None,
        Option(metavar="W", help="Allow wrong answers up to this share. It may hold {x}."),
    ] = None,
    within: Annotated[
        str, Option(metavar="W", help="Count answers this near the change point. It may hold {x}.")
    ] = "0",
    tight: options.Tight = False,
    kind: options.Kind = "auto",
    memory: options.Memory = None,
    gates: options.Gates = None,
    play: options.Play = "auto",
    backend: Annotated[
        str, Option(metavar="NAME", help="aer, a fake device, or a chip.toml.")
    ] = "aer",
    shots: options.Shots = 4096,
    seed: Annotated[
        int, Option(metavar="S", help="Each point's own seed is derived from this.")
    ] = 0,
    solver: options.Solver = None,
    solver_options: options.SolverOptions = None,
    output: Annotated[
        Path | None,
        Option(metavar="FILE.csv", help="Save each row as it finishes. The same command resumes."),
    ] = None,
    retry: Annotated[
        bool, Option("--retry", help="Compute again the points that failed or are outdated.")
    ] = False,
    workers: Annotated[
        int | None, Option(metavar="W", help="Local processes; 0 for none. Default: one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Compute on the Dask cluster at this address.")
    ] = None,
    plot: options.Plot = None,
    as_json: options.Json = False,
) -> None:
    """Cover a grid of a parameter x and N.

    \b
    Examples:
      qcp sweep --before id --after "amplitude_damping({x})" --values 0.6,0.9 --steps 1..5
      qcp sweep --before id --after "rz(0.3)" --steps 50 --within {x} --values 0..10:11
    """
    from qcp.sweeps.sweep import sweep as compute

    options.require_distinct(plot=plot, output=output)
    rows = compute(
        before,
        after,
        steps=_steps(steps),
        values=None if values is None else _values(values),
        task=task,
        prior=prior,
        criterion=criterion,
        max_wrong=max_wrong,
        within=within,
        tight=tight,
        kind=kind,
        memory=memory,
        gates=gates,
        play=play,
        backend=backend,
        shots=shots,
        seed=seed,
        solver=solver,
        solver_options=options.solver_settings(solver_options),
        output=output,
        retry=retry,
        workers=workers,
        scheduler=scheduler,
    )
    failed, consistent = sum(row["error"] is not None for row in rows), _consistent(rows)
    if as_json:
        print_json({"rows": rows, "failed": failed, "consistent": consistent})
    else:
        _print_table(rows, shortened=output is not None)
        saved = "" if output is None else f", all in {printable(str(output))}"
        print(f"{counted(len(rows), 'point')}, {failed:,} failed{saved}")
        if consistent is not None:
            print(f"Verdict: {'' if consistent else 'NOT '}consistent with the predictions.")
    if plot is not None and failed < len(rows):
        from qcp.plots.grid import sweep_figure
        from qcp.plots.save import save_figure

        save_figure(sweep_figure(rows, before, after), plot)
    if consistent is False:
        raise Exit(CONTRADICTED)
    if failed:
        raise Exit(POINTS_FAILED)


def _steps(text: str) -> Iterator[int]:
    """The numbers of uses in text such as 1..5,10."""
    from qcp.common.numbers import is_infinite

    for part in text.split(","):
        if is_infinite(part.rpartition("..")[2]):
            raise InputError("--steps: a sweep takes whole numbers; only `qcp bounds` takes inf")
        found = re.fullmatch(r"\s*([0-9]{1,18})\s*(?:\.\.\s*([0-9]{1,18})\s*)?", part)
        span = range(int(found[1]), int(found[2] or found[1]) + 1) if found else range(0)
        if not span:
            raise InputError(
                f"--steps: expected whole numbers and rising ranges, such as 1..5,10; got "
                f"{shown(part)}"
            )
        yield from span


def _values(text: str) -> Iterator[float]:
    """The values in text such as 0.6,pi/4,0..1:11, where the last stands for 11 even ones."""
    from qcp.common.messages import about
    from qcp.common.numbers import whole_number
    from qcp.sweeps.grid import MAX_POINTS, real_number

    with about("--values"):
        for part in text.split(","):
            first, dots, rest = part.partition("..")
            last, colon, count = rest.partition(":")
            if not dots:
                yield real_number(part)
                continue
            if not colon:
                raise InputError(f"a range needs its number of values, as in {part.strip():.40}:11")
            start, end = real_number(first), real_number(last)
            gaps = whole_number(count, "the number of values", 2, MAX_POINTS) - 1
            yield from (start, end)
            for index in range(1, gaps):
                # Rounding makes 0..1:11 hold the 0.3 that one would type, so the two are one point.
                value = (start * (gaps - index) + end * index) / gaps
                yield 0.0 if abs(value) < 1e-14 * abs(end - start) else float(f"{value:.14g}")


def _consistent(rows: list[dict[str, Any]]) -> bool | None:
    """One verdict at the level of a single run, however many points were simulated."""
    from qcp.experiment.statistics import FAMILY_WISE_LEVEL

    p_values = [row["p_value"] for row in rows if row.get("p_value") is not None]
    return min(p_values) * len(p_values) >= FAMILY_WISE_LEVEL if p_values else None


def _print_table(rows: list[dict[str, Any]], *, shortened: bool) -> None:
    printed, columns = rows[:MAX_PRINTED_ROWS] if shortened else rows, _printed_columns(rows[0])
    print(f"{'x':>10} {'N':>8}", *(f"{title:>10}" for title in columns))
    for row in printed:
        value = "-" if row["value"] is None else format(row["value"], "g")
        print(f"{value:>10} {row['steps']:>8}", _results(row, columns))
    if len(printed) < len(rows):
        print(f"{'…':>10} and {len(rows) - len(printed):,} more")
    if "worst" in columns:
        print("Under minimax, upper limits the worst change point. The later columns are averages.")


def _printed_columns(example: dict[str, Any]) -> dict[str, str]:
    """The title of each column of results, and its key in a row."""
    if example["task"] != "run":
        return {name: name for name in ("lower", "optimum", "upper")}
    worst = {"worst": "tester_success"} if example["prior"] == "minimax" else {}
    averages = {"predicted": "predicted", "success": "success", "±": "standard_error"}
    return {"upper": "upper", **worst, **averages, "wrong": "wrong"}


def _results(row: dict[str, Any], columns: dict[str, str]) -> str:
    from qcp.sweeps.study import has_old_average

    if row["error"]:
        return f"  failed: {printable(row['error'])}"
    remark = ""
    if has_old_average(row):
        row, remark = row | {"upper": None}, "  over some change points only"
    cells = ("-" if row[key] is None else number(row[key]) for key in columns.values())
    return " ".join(f"{cell:>10}" for cell in cells) + remark
