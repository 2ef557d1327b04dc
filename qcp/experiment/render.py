"""A report in words and a table: for a terminal, as plain text, and for a notebook."""

import html
import io

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from qcp.common.text import counted, number, printable
from qcp.experiment.plan import Plan
from qcp.experiment.statistics import FAMILY_WISE_LEVEL, INTERVAL_LEVEL
from qcp.experiment.tally import Outcome, Tally

# A tester within this share of the optimum attains it.
_ATTAINED = 1e-4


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
    plan, fewest, most = report.plan, report.shots.min(), report.shots.max()
    shots = counted(most, "shot") if fewest == most else f"{fewest:,} to {most:,} shots"
    where = f", qubits {', '.join(map(str, plan.layout))}" if plan.layout else ""
    seed = "" if report.seed is None else f", seed {report.seed}"
    rule = "" if plan.criterion == "unambiguous" else f", {plan.criterion}"
    lines = [
        f"{plan.before} → {plan.after}, {counted(plan.steps, 'use')}, prior: {plan.prior}{rule}",
        f"{plan.tester} tester on {plan.backend}{where}: {shots} a change point{seed}",
    ]
    if plan.within:
        lines.append(f"An answer within ±{plan.within:,} of the change point is a success.")
    for name, label in (("before", plan.actual_before), ("after", plan.actual_after)):
        if label is not None:
            lines.append(f"The device really applies {label} as {name}; the tester is not told.")
    waiting = plan.waiting
    unusual = [f"no {name}" for name in ("echo", "frame") if not getattr(waiting, name)]
    unusual += [f"a simulated detuning of {waiting.detuning:g} Hz"] if waiting.detuning else []
    if unusual and waiting.scheduled:
        lines.append(f"Waiting qubits: {', '.join(unusual)}.")
    if len(report.change_points) <= plan.steps:
        run, all_of_them = len(report.change_points), f"of {plan.steps + 1:,}"
        lines.append(
            f"Only the change point below was run, {all_of_them}."
            if run == 1
            else f"Only the {run} change points below were run, {all_of_them}, and the averages"
            " are over those."
        )
    return lines


def _table(report: Tally) -> list[list[str]]:
    header = ["change point", "predicted", "observed", f"{INTERVAL_LEVEL:.0%} interval"]
    rows = [[*header, "inconclusive", "wrong"]]
    columns = (report.plan.predicted[:, 0], report.tallies, report.intervals)
    for point, probability, tally, (low, high) in zip(report.change_points, *columns, strict=True):
        name = f"{point} (none)" if point == report.plan.steps else str(point)
        success = [number(probability, 4), f"{tally[0] / tally.sum():.4f}"]
        rows.append([name, *success, f"{low:.4f} – {high:.4f}", f"{tally[2]:,}", f"{tally[1]:,}"])
    return rows


def _tail(report: Tally) -> list[str]:
    plan, limits = report.plan, report.bounds
    ideal = " on an ideal device" if plan.noisy else ""
    lines = [
        f"Average success: observed {report.observed.success:.4f} "
        f"± {report.standard_error:.4f}, predicted {number(report.predicted.success)}{ideal}"
    ]
    if plan.criterion != "unambiguous":
        budget = "" if plan.max_wrong is None else f", budget {plan.max_wrong:g}"
        lines.append(
            f"Wrong answers: observed {report.observed.wrong:.4f}, "
            f"predicted {number(report.predicted.wrong)}{ideal}{budget}"
        )
    lines.append(_beside_the_limit(plan))
    if plan.predicted_actual is not None:
        lines.append(
            f"Exact, with the actual channels: {_rates(report.average(plan.predicted_actual))}"
        )
    if report.confidence is not None:
        lines.append(f"Plain decoder: {_rates(report.plain)}")
        lines.append(
            f"Calibrated decoder, confidence {report.confidence:g}: {_rates(report.observed)}"
        )
    lines += _on_the_device(report)
    size = f"{counted(plan.qubits, 'qubit')}, {counted(plan.two_qubit_gates, 'two-qubit gate')}"
    return [*lines, f"Circuit: {size} outside the slots", *report.notes, *limits.notes]


def _on_the_device(report: Tally) -> list[str]:
    plan, predicted = report.plan, report.predicted_device
    if predicted is None:
        return []
    lines = [f"Predicted on this device ({plan.device_method}): {_rates(predicted)}"]
    if report.confidence is None:
        lines.append(f"Observed: {_rates(report.observed)}")
    if plan.device_wrong is not None:
        budget = "" if plan.max_wrong is None else f", with the budget {plan.max_wrong:g}"
        lines.append(f"Chosen for at most {plan.device_wrong:g} wrong on this device{budget}.")
    return lines


def _beside_the_limit(plan: Plan) -> str:
    limits = plan.bounds
    scope = "" if len(plan.change_points) > plan.steps else " over all change points"
    scope = " at its worst change point" if plan.prior == "minimax" else scope
    has = f"this tester has {number(plan.overall)}{scope}"
    if limits.optimum is None:
        lower = _with_method(limits.lower, limits.lower_method)
        upper = _with_method(limits.upper, limits.upper_method)
        gap = number(limits.upper - plan.overall)
        return f"Optimum: between {lower} and {upper}; {has}, {gap} below the upper bound"
    # The optimum is known to 1e-6, which says little about a small one. So use what is proven.
    proven = limits.upper if limits.gap is None else min(limits.upper, limits.optimum + limits.gap)
    if plan.overall >= proven * (1 - _ATTAINED):
        return f"Optimum: {number(limits.optimum)}, which this tester attains{scope}"
    return f"Optimum: {number(limits.optimum)}; {has}"


def _with_method(bound: float, method: str) -> str:
    return f"{number(bound)} ({method})" if method else number(bound)


def _verdict(report: Tally) -> str:
    if report.consistent is None:
        loss = report.observed.success - report.predicted.success
        return (
            f"Noisy backend, so no verdict. Against the ideal device, success is {loss:+.4f} "
            f"and wrong is {report.observed.wrong - report.predicted.wrong:+.4f}."
        )
    if report.forbidden_answers:
        wrong = counted(report.forbidden_answers, "wrong answer")
        return f"Verdict: NOT consistent with the prediction: {wrong}, where there should be none."
    return (
        f"Verdict: {'' if report.consistent else 'NOT '}consistent with the prediction "
        f"(exact binomial tests, p = {report.p_value:.2g}, family-wise level {FAMILY_WISE_LEVEL})."
    )


def _rates(outcome: Outcome) -> str:
    return ", ".join(f"{name} {value:.4f}" for name, value in vars(outcome).items())
