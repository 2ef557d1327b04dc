"""The variational tester with a free isometry: its gap to the upper bound, and short sequences."""

from collections.abc import Iterable
from itertools import product
from typing import Any, NamedTuple

from matplotlib.figure import Figure

import qcp
from benchmarks.measuring import machine, publish, published, save_picture, table
from qcp.plots.style import BLUE, GREY, finish
from qcp.testers.methods.loop import upper_alone
from qcp.testers.methods.method import Question, Tier
from qcp.theory.bounds import theory_of
from qcp.theory.criteria import as_criterion
from tests.theory.pairs import damping, pure_states, random_kraus

PAGE = "performance/variational.md"
STEPS = 1_000
CRITERIA: dict[str, dict[str, Any]] = {
    "minimum error": {"criterion": "min-error"},
    "budget": {"max_wrong": 0.01},
}


def random_pair(number: int) -> tuple[Any, Any]:
    return random_kraus(2 * number, 2, 2, 2), random_kraus(2 * number + 1, 2, 2, 2)


# The settings of the training were chosen with these pairs, and with random pairs below 100.
REFERENCE = {
    "random 0": random_pair(0),
    "random 2": random_pair(2),
    "id → AD(0.9)": ("id", damping(0.9)),
    "AD(0.1) → AD(0.9)": (damping(0.1), damping(0.9)),
    "AD(0.3) → AD(0.6)": (damping(0.3), damping(0.6)),
    "states": pure_states(0.6),
}
FRESH = {f"random {number}": random_pair(number) for number in range(500, 510)}
DRAWN = ("id → AD(0.9)", "random 0", "random 2")


class Found(NamedTuple):
    """The successes of `local` and of the trained tester, and the tight upper bound."""

    local: float
    trained: float
    upper: float


def successes(problem: qcp.Problem, criterion: str) -> tuple[float, float]:
    """Those of `local` and of the trained tester."""
    tester = qcp.design(problem, "variational", **CRITERIA[criterion])
    if problem.prior @ tester.designed_rates.wrong > (tester.max_wrong or 1):
        raise AssertionError(f"{tester} overspends its budget")
    return tester.theory.local_success(tester.request.criterion), tester.success


def upper_bound(problem: qcp.Problem, criterion: str) -> float:
    """The tight upper bound, without training the tester again for the lower one."""
    budget = CRITERIA[criterion].get("max_wrong")
    wanted = as_criterion("min-error" if budget is None else "max-wrong", budget)
    return upper_alone(Question(theory_of(problem), wanted), Tier.SEARCH).upper


def span(values: Iterable[float]) -> str:
    lowest, *_, highest = sorted(values)
    return f"{lowest:.3f}–{highest:.3f}"


def measured(name: str, criterion: str) -> Found:
    problem = qcp.Problem(*(REFERENCE | FRESH)[name], STEPS)
    found = Found(*successes(problem, criterion), upper_bound(problem, criterion))
    print(f"{name}, {criterion}: {found}", flush=True)
    return found


def gap_table(found: dict[tuple[str, str], Found]) -> str:
    rows = []
    for criterion in CRITERIA:
        for label, pairs in ("reference", REFERENCE), ("fresh", FRESH):
            group = [found[name, criterion] for name in pairs]
            gains = span(each.trained - each.local for each in group)
            left = span(each.upper - each.trained for each in group)
            rows.append([f"{len(pairs)} {label}", criterion, gains, left])
    return table(["pairs", "criterion", "gain over `local`", "gap to the upper bound"], rows)


def gap_picture(found: dict[tuple[str, str], Found]) -> Figure:
    """The default bounds beside the tight ones. The topic `tight` gives the unambiguous ones."""
    tight = {case: (each.trained, each.upper) for case, each in found.items()}
    for row in published("performance/bounds.md", "gaps"):
        tight[row["pair"], "unambiguous"] = float(row["lower"]), float(row["upper"])
    requests = {"unambiguous": {}, **CRITERIA}
    figure = Figure((10, 3.1), layout="constrained")
    titles = "never wrong", "always answers", "wrong in at most 1% of the shots"
    panels = zip(figure.subplots(1, 3, sharey=True), requests.items(), titles, strict=True)
    for ax, (criterion, request), title in panels:
        for place, name in enumerate(DRAWN):
            default = qcp.bounds(qcp.Problem(*REFERENCE[name], STEPS), **request)
            bars = [(default.lower, default.upper), tight[name, criterion]]
            for (lower, upper), shift, color in zip(bars, (-0.17, 0.17), (GREY, BLUE), strict=True):
                # The edge keeps a bar visible where the bounds meet.
                ax.barh(place + shift, upper - lower, 0.28, lower, color=color, ec=color, lw=1.5)
                ax.annotate(
                    f"{upper - lower:.4f}",
                    (upper, place + shift),
                    (4, 0),
                    textcoords="offset points",
                    va="center",
                    size=9,
                    color=color,
                )
        ax.use_sticky_edges = False
        ax.autoscale_view()
        left, right = ax.get_xlim()
        ax.set_xlim(left, right + 0.2 * (right - left))
        ax.set_title(title, size="medium")
        finish(ax, "success", "")
    names = "id → damping 0.9", "random pair 0", "random pair 2"
    ax.set(yticks=range(len(DRAWN)), yticklabels=names, ylim=(len(DRAWN) - 0.5, -0.5))
    keys = "default bounds (the paper's, if never wrong)", "tight bounds"
    figure.legend(ax.containers[:2], keys, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle("Where the best success lies for 1,000 uses, and the width of that range")
    return figure


def short_sequences() -> str:
    rows = []
    for name, steps in (("random 0", 2), ("id → AD(0.9)", 5), ("states", 6)):
        for criterion, request in CRITERIA.items():
            problem = qcp.Problem(*REFERENCE[name], steps)
            optimum = qcp.bounds(problem, exact=True, **request).optimum
            figures = (f"{x:.4f}" for x in (*successes(problem, criterion), optimum))
            rows.append([name, steps, criterion, *figures])
    return table(["pair", "N", "criterion", "`local`", "`variational`", "optimum"], rows)


def measure() -> None:
    found = {case: measured(*case) for case in product(REFERENCE | FRESH, CRITERIA)}
    publish(PAGE, "gaps", gap_table(found))
    save_picture(gap_picture(found), "gaps")
    publish(PAGE, "short", short_sequences())
    publish(PAGE, "machine", machine())
