"""A report in words and a table: for a terminal, as plain text, and for a notebook."""

import html
import io

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from qcp.common.text import counted, number, printable
from qcp.devices.waiting import Waiting
from qcp.experiment.advice import ATTAINED, attains
from qcp.experiment.plan import Plan
from qcp.experiment.playing.play import PLAYED
from qcp.experiment.sampling import PRIOR
from qcp.experiment.statistics import FAMILY_WISE_LEVEL, INTERVAL_LEVEL
from qcp.experiment.tally import Outcome, Tally


def for_terminal(report: Tally) -> Group:
    header, *rows = _table(report)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for title in header:
        table.add_column(title, justify="right")
    for row in rows:
        table.add_row(*row)
    colour = {True: "green", False: "red", None: "yellow"}[report.consistent]
    # Text objects are never read as markup.
    head, tail = (map(Text, map(printable, part)) for part in (_head(report), _tail(report)))
    return Group(*head, table, *tail, Text(_verdict(report), style=f"bold {colour}"))


def as_text(report: Tally) -> str:
    return plain_text(for_terminal(report), width=100)


def plain_text(content: RenderableType, width: int) -> str:
    page = io.StringIO()
    Console(file=page, width=width, color_system=None, force_jupyter=False).print(content)
    return "\n".join(line.rstrip() for line in page.getvalue().splitlines())


def as_html(report: Tally) -> str:
    def paragraph(lines: list[str]) -> str:
        return f"<p>{'<br>'.join(map(html.escape, lines))}</p>"

    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in cells)}</tr>"

    header, *rows = _table(report)
    body = "".join(row(cells, "td") for cells in rows)
    return (
        f'<div class="tex2jax_ignore mathjax_ignore">{paragraph(_head(report))}'
        f"<table><thead>{row(header, 'th')}</thead><tbody>{body}</tbody></table>"
        f"{paragraph(_tail(report))}<p><b>{html.escape(_verdict(report))}</b></p></div>"
    )


def _head(report: Tally) -> list[str]:
    """The lines above the table: what was run."""
    plan, fewest, most = report.plan, report.shots.min(), report.shots.max()
    criterion, layout = plan.request.criterion, plan.request.qubits
    shots = counted(most, "shot") if fewest == most else f"{fewest:,} to {most:,} shots"
    where = f", qubits {', '.join(map(str, layout))}" if layout else ""
    seed = "" if report.seed is None else f", seed {report.seed}"
    rule = "" if criterion.never_wrong else f", {criterion.name}"
    lines = [
        f"{plan.before} → {plan.after}, {counted(plan.steps, 'use')}, prior: {plan.prior}{rule}",
        f"{plan.tester} tester on {plan.backend}{where}: {shots} a change point{seed}",
    ]
    if plan.within:
        lines.append(f"An answer within ±{plan.within:,} of the change point is a success.")
    for name, label in (("before", plan.actual_before), ("after", plan.actual_after)):
        if label is not None:
            lines.append(f"The device really applies {label} as {name}; the tester is not told.")
    return [*lines, *_unusual_waiting(plan.waiting), *_scope(report)]


def _unusual_waiting(waiting: Waiting) -> list[str]:
    unusual = [f"no {name}" for name in ("echo", "frame") if not getattr(waiting, name)]
    if waiting.detuning:
        unusual.append(f"a simulated detuning of {waiting.detuning:g} Hz")
    return [f"Waiting qubits: {', '.join(unusual)}."] if unusual and waiting.scheduled else []


def _scope(report: Tally) -> list[str]:
    """What the averages are over. If not the prior, the optimum stands here, far from them."""
    plan, run = report.plan, len(report.change_points)
    of_all = f"of {plan.steps + 1:,}"
    if plan.sample is not None:
        return [
            f"The {run} change points below are a random sample {of_all}, weighted so that the"
            " averages are over the whole prior."
        ]
    if report.averaged_over == PRIOR:
        return []
    only = (
        f"Only the {run} change points below were run, {of_all}, and the averages are over those."
    )
    if run == 1:
        only = f"Only the change point below was run, {of_all}."
    return [_beside_the_optimum(plan), only]


def _table(report: Tally) -> list[list[str]]:
    header = ["change point", "predicted", "observed", f"{INTERVAL_LEVEL:.0%} interval"]
    rows = [[*header, "inconclusive", "wrong"]]
    columns = (report.plan.predicted[:, 0], report.tallies, report.intervals)
    for point, probability, tally, (low, high) in zip(report.change_points, *columns, strict=True):
        name = f"{point} (none)" if point == report.plan.steps else str(point)
        right, wrong, silent = tally
        success = [number(probability, 4), f"{right / tally.sum():.4f}"]
        rows.append([name, *success, f"{low:.4f} – {high:.4f}", f"{silent:,}", f"{wrong:,}"])
    return rows


def _tail(report: Tally) -> list[str]:
    """The lines below the table: the averages, and what they mean."""
    plan = report.plan
    lines = _averages(report)
    if report.averaged_over == PRIOR:
        lines.append(_beside_the_optimum(plan))
    if report.predicted_actual is not None:
        what = "bare gates, which the verdict tests" if plan.lacks_noise else "actual channels"
        lines.append(f"Exact, with the {what}: {_rates(report.predicted_actual)}")
    if report.confidence is not None:
        lines.append(f"Plain decoder: {_rates(report.plain)}")
        lines.append(f"Calibrated decoder, confidence {report.confidence:g}: {_observed(report)}")
    lines += _on_the_device(report) + _outside_the_bound(report)
    size = f"{counted(plan.qubits, 'qubit')}, {counted(plan.two_qubit_gates, 'two-qubit gate')}"
    size += " outside the slots"
    if (plan.total_two_qubit_gates or 0) > plan.two_qubit_gates:
        size += f", and up to {plan.total_two_qubit_gates:,} with them"
    played = [] if plan.play is None else [PLAYED[plan.play]]
    return [*lines, f"Circuit: {size}", *played, *report.notes, *report.bounds.notes]


def _averages(report: Tally) -> list[str]:
    criterion, errors = report.plan.request.criterion, report.standard_errors
    ideal = " on an ideal device" if report.plan.noisy else ""
    if report.plan.play == "gate":
        ideal = " with the stated noise alone"
    scope = "" if report.averaged_over == PRIOR else " at the listed change points only"
    lines = [
        f"Average success{scope}: observed {report.observed.success:.4f} ± {errors.success:.4f}, "
        f"predicted {number(report.predicted.success)}{ideal}"
    ]
    if not criterion.never_wrong:
        # The budget limits the average over the prior, and no other.
        has_budget = criterion.has_budget and report.averaged_over == PRIOR
        budget = f", budget {criterion.max_wrong:g}" if has_budget else ""
        lines.append(
            f"Wrong answers{scope}: observed {report.observed.wrong:.4f} ± {errors.wrong:.4f}, "
            f"predicted {number(report.predicted.wrong)}{ideal}{budget}"
        )
    return lines


def _on_the_device(report: Tally) -> list[str]:
    plan, predicted = report.plan, report.predicted_device
    if predicted is None:
        return []
    lines = [f"Predicted on this device ({plan.device_method}): {_rates(predicted)}"]
    if report.confidence is None:
        lines.append(f"Observed: {_observed(report)}")
    if (limit := plan.request.device_wrong) is not None:
        max_wrong = plan.request.criterion.max_wrong
        budget = "" if max_wrong is None else f", with the budget {max_wrong:g}"
        lines.append(f"Chosen for at most {limit:g} wrong on this device{budget}.")
    return lines


def _outside_the_bound(report: Tally) -> list[str]:
    """Why a success is above the upper bound, if one is for which that bound does not hold."""
    others = [report.predicted_actual, report.predicted_device]
    if report.plan.noisy or report.confidence is not None:
        others.append(report.observed)
    highest = max((each.success for each in others if each is not None), default=0)
    if report.averaged_over != PRIOR or highest <= report.bounds.upper * (1 + ATTAINED):
        return []
    return [
        "The optimum holds for the stated channels and criterion. Noise, other channels or another"
        " decoder change those, and can give more right answers along with more wrong ones."
    ]


def _beside_the_optimum(plan: Plan) -> str:
    limits = plan.bounds
    title, scope = "Optimum", ""
    if plan.prior == "minimax":
        title, scope = "Optimum of the worst case, not the average", " at its worst change point"
    elif len(plan.change_points) <= plan.steps:
        scope = " over all change points"
    has = f"this tester has {number(plan.overall)}{scope}"
    if limits.optimum is None:
        lower = _with_method(limits.lower, limits.lower_method)
        upper = _with_method(limits.upper, limits.upper_method)
        gap = number(limits.upper - plan.overall)
        return f"{title}: between {lower} and {upper}; {has}, {gap} below the upper bound"
    if attains(plan.overall, limits):
        return f"{title}: {number(limits.optimum)}, which this tester attains{scope}"
    return f"{title}: {number(limits.optimum)}; {has}"


def _with_method(bound: float, method: str) -> str:
    return f"{number(bound)} ({method})" if method else number(bound)


def _verdict(report: Tally) -> str:
    if report.consistent is None:
        loss = report.observed.success - report.predicted.success
        ideal = "stated noise alone" if report.plan.play == "gate" else "ideal device"
        return (
            f"Noisy backend, so no verdict. Against the {ideal}, success is {loss:+.4f} "
            f"and wrong is {report.observed.wrong - report.predicted.wrong:+z.4f}."
        )
    if report.forbidden_answers:
        wrong = counted(report.forbidden_answers, "wrong answer")
        return f"Verdict: NOT consistent with the prediction: {wrong}, where there should be none."
    return (
        f"Verdict: {'' if report.consistent else 'NOT '}consistent with the prediction "
        f"(exact binomial tests, p = {report.p_value:.2g}, family-wise level {FAMILY_WISE_LEVEL})."
    )


def _observed(report: Tally) -> str:
    errors = vars(report.standard_errors)
    observed = vars(report.observed).items()
    return ", ".join(f"{name} {value:.4f} ± {errors[name]:.4f}" for name, value in observed)


def _rates(outcome: Outcome) -> str:
    return ", ".join(f"{name} {value:.4f}" for name, value in vars(outcome).items())
