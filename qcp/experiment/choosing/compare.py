"""Every kind of tester and each decoder, side by side on one device."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from rich import box
from rich.table import Table

from qcp.common.messages import require, shown
from qcp.common.progress import activity
from qcp.common.text import counted, number, printable
from qcp.devices.abilities import Abilities
from qcp.devices.device import as_device
from qcp.errors import InputError
from qcp.experiment.choosing.contender import (
    Contender,
    NoCalibrationError,
    contender,
    is_practical,
    placed,
)
from qcp.experiment.choosing.making import maker_for
from qcp.experiment.compile import on_qubits
from qcp.experiment.design import checked_request
from qcp.experiment.kinds import KINDS, UNSUITED, Maker, fitting, why_unsuited
from qcp.experiment.on_device import EXACT
from qcp.experiment.playing.play import PLAYED, slots_for
from qcp.experiment.render import plain_text
from qcp.experiment.threshold import threshold
from qcp.problem.problem import Problem
from qcp.testers.caveats import note_tiny_weights
from qcp.testers.request import Play, Request
from qcp.testers.tester import Tester

_SETUP_KEYS = (
    "kind",
    "decoder",
    "confidence",
    "qubits",
    "two_qubit_gates",
    "total_two_qubit_gates",
    "duration",
)
_LISTED_QUBITS = 4
# The qubits of memory with which a variational tester trains in seconds, and so can be compared.
_QUICK_MEMORY = 1


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What each tester will get on a device. `compare` makes one, and printing it gives a table.

    Attributes:
        problem: The problem.
        backend: The device's name.
        rows: One for each kind and decoder, with `kind`, `decoder`, `confidence`, `qubits`,
            `two_qubit_gates` outside the slots, `total_two_qubit_gates`, `duration` in seconds,
            `success`, `wrong`, `method` and `tester`.
        left_out: For each kind or decoder that has no row, the reason.
        play: What the slots hold of noisy channels, "gate" or "channel". None if there is no noise.

    Example:
        >>> found = compare(Problem("id", "s", 3), "fake_manila", kinds=["online"])
        >>> [(row.decoder, row.two_qubit_gates, row.method) for row in found.rows]
        [('plain', 5, 'exact'), ('calibrated', 5, 'exact')]
    """

    problem: Problem
    backend: str
    rows: tuple[Contender, ...]
    left_out: Mapping[str, str]
    play: Play | None = None

    def to_dict(self) -> dict[str, Any]:
        """The comparison as JSON, as `qcp compare --json` prints it.

        Example:
            >>> found = compare(Problem("id", "s", 3), "fake_manila", kinds=["online"])
            >>> round(found.to_dict()["rows"][0]["ideal_success"], 6)
            0.292893
        """
        problem, tester = self.problem, self.rows[0].tester
        rows = [
            {name: getattr(row, name) for name in (*_SETUP_KEYS, "success", "wrong", "method")}
            | {"qubits": list(row.qubits), "ideal_success": row.tester.success}
            for row in self.rows
        ]
        return {
            "before": problem.before.label,
            "after": problem.after.label,
            "steps": problem.steps,
            "prior": problem.prior_label,
            "criterion": tester.criterion,
            "max_wrong": tester.max_wrong,
            "within": tester.within,
            "backend": self.backend,
            "play": self.play,
            "rows": rows,
            "left_out": dict(self.left_out),
        }

    def __repr__(self) -> str:
        problem, criterion = self.problem, self.rows[0].tester.request.criterion
        head = (
            f"{problem.before.label} → {problem.after.label}, {counted(problem.steps, 'use')}, "
            f"prior: {problem.prior_label}, {criterion}; predicted on {self.backend}"
        )
        estimates = dict.fromkeys(row.method for row in self.rows if row.method != EXACT)
        marks = {method: "*" * count for count, method in enumerate(estimates, start=1)}
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
        for title in "tester", "decoder", "qubits":
            table.add_column(title)
        for title in "2q gates", "µs", "ideal", "success", "wrong", "":
            table.add_column(title, justify="right" if title else "left")
        for row in self.rows:
            table.add_row(*_cells(row), marks.get(row.method, ""))
        notes = [f"{mark} {method}" for method, mark in marks.items()]
        notes += [] if self.play is None else [PLAYED[self.play]]
        notes += [f"No {name}: {why}" for name, why in self.left_out.items() if why != UNSUITED]
        if untried := [name for name, why in self.left_out.items() if why == UNSUITED]:
            notes.append(f"Tried only if named: {', '.join(untried)}")
        return "\n".join(
            [printable(head), plain_text(table, width=120), *map(printable, notes)]
        ).rstrip()


def compare(
    problem: Problem,
    backend: object,
    *,
    criterion: str = "unambiguous",
    max_wrong: float | None = None,
    within: int = 0,
    kinds: Iterable[str] | None = None,
    qubits: Sequence[int] | None = None,
    confidence: float | None = None,
    memory: int | None = None,
    gates: int | None = None,
    play: str = "auto",
) -> Comparison:
    """Predict the success and the wrong answers of each tester and decoder on a noisy backend.

    No circuit is run. The prediction counts the backend's gate and readout errors, the decay of
    waiting qubits, and the time of feed-forward.

    Args:
        problem: The channels, the number of uses and the prior.
        backend: Anything that `run` takes, if it has a calibration or a noise model.
        criterion: As for `design`.
        max_wrong: As for `design`.
        within: As for `design`.
        kinds: The kinds to compare. By default, all that suit the problem and build in seconds.
        qubits: Physical qubits, the device under test first. Each tester takes those it needs.
        confidence: That of the calibrated decoder, as for `run`.
        memory: That of the variational tester, as for `design`. It is then compared even if slow.
        gates: Likewise.
        play: What a slot holds of a noisy channel, as for `compile`.

    Returns:
        A row for each kind and decoder that fits the backend.

    Raises:
        InputError: For an argument that is not valid, a backend without known noise, or one that
            no tester fits.
        NumericalError: If a tester or a prediction misses its accuracy.

    Example:
        >>> found = compare(Problem("id", "amplitude_damping(0.9)", 2), "fake_manila")
        >>> max(found.rows, key=lambda row: row.success - row.wrong).kind
        'local'
    """
    require(problem, Problem, "problem")
    request = checked_request(
        criterion=criterion,
        max_wrong=max_wrong,
        within=within,
        memory=memory,
        gates=gates,
        play=play,
    )
    confidence = threshold("calibrated", confidence, request.criterion)
    note_tiny_weights(problem, request.criterion)
    names, device = _checked_kinds(kinds), as_device(backend)
    if request.sizes and not any(KINDS[name].takes_memory for name in names):
        sizes = " and ".join(request.sizes)
        raise InputError(
            f"{sizes}: only the variational tester takes a size for it; compare that too"
        )
    request = replace(on_qubits(request, device, qubits), may_share_shots=False)
    abilities = device.left_for_tester(slots_for(problem, request, device), problem.steps)
    rows, left_out = [], dict[str, str]()
    for tester in _testers(
        problem, request, names, abilities, left_out, maker_for(device), are_named=kinds is not None
    ):
        name = tester.kind
        if kinds is None and not is_practical(tester):
            left_out[name] = UNSUITED
            continue
        try:
            with activity(f"Predicting the {name} tester"):
                predictor = placed(tester, device)
                rows.append(contender(predictor))
                name = f"calibrated decoder for {name}"
                predictor.require_quick_model()
                rows.append(contender(predictor, confidence))
        except NoCalibrationError:
            raise
        except InputError as error:
            left_out[name] = str(error).removeprefix("decoder: calibrated ")
    if not rows:
        raise InputError(f"no tester to compare: {'; '.join(dict.fromkeys(left_out.values()))}")
    return Comparison(problem, device.name, tuple(rows), left_out, rows[0].compiled.play)


def _testers(
    problem: Problem,
    request: Request,
    kinds: list[str],
    abilities: Abilities,
    left_out: dict[str, str],
    make: Maker,
    *,
    are_named: bool,
) -> Iterator[Tester]:
    """One of each kind that can be had. Those that the user did not name have to build quickly."""
    for kind in kinds:
        own = replace(request if KINDS[kind].takes_memory else request.without_sizes(), kind=kind)
        if not are_named and not own.sizes:
            small = replace(own, memory=_QUICK_MEMORY) if KINDS[kind].takes_memory else own
            if KINDS[kind].takes(own.criterion) and not KINDS[kind].suits(problem, small):
                left_out[kind] = why_unsuited(KINDS[kind], problem)
                continue
            if KINDS[kind].takes_memory:
                # It then trains as briefly as it does for `auto`.
                own = replace(own, kind="auto")
        yield from fitting(problem, [kind], own, abilities, left_out, only_suited=False, make=make)


def _checked_kinds(kinds: Iterable[str] | None) -> list[str]:
    if kinds is None:
        return list(KINDS)
    given = [kinds] if isinstance(kinds, str) or not isinstance(kinds, Iterable) else list(kinds)
    for kind in given or [""]:
        if not isinstance(kind, str) or kind not in KINDS:
            raise InputError(f"kinds: expected some of {', '.join(KINDS)}, got {shown(kind)}")
    return [kind for kind in KINDS if kind in given]


def _cells(row: Contender) -> list[str]:
    decoder = row.decoder if row.confidence is None else f"{row.decoder} {row.confidence:g}"
    qubits = ",".join(map(str, row.qubits[:_LISTED_QUBITS]))
    if len(row.qubits) > _LISTED_QUBITS:
        qubits += f" +{len(row.qubits) - _LISTED_QUBITS}"
    duration = "" if (seconds := row.duration) is None else f"{seconds * 1e6:,.1f}"
    probabilities = (
        number(probability, 4) for probability in (row.tester.success, row.success, row.wrong)
    )
    return [row.kind, decoder, qubits, f"{row.total_two_qubit_gates:,}", duration, *probabilities]
