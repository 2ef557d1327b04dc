"""The designs that a log has given out, and which of them some shots belong to.

A design says which burst lands in which bit. It changes when a calibration marks a part as broken
or mends it, and with a new release, while circuits that were exported earlier are still in use.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np

from qcp.common.arrays import Array
from qcp.common.messages import refusing, shortened
from qcp.common.text import counted
from qcp.drift.health.design.chip import remade
from qcp.drift.health.design.round import RoundDesign
from qcp.drift.health.findings import HealthReading, Reason
from qcp.drift.health.parts import BROKEN, T1, UNKNOWN, Part, Site
from qcp.drift.health.store import Store, Tables
from qcp.errors import InputError

# Read in the right order, a typical qubit's |0⟩ and |1⟩ differ by more; in the wrong one, by ~0.
_PLAIN_CONTRAST = 0.5


def adopt(store: Store, design: RoundDesign) -> None:
    """Make this the log's present design. If it already is, nothing is written."""
    # Through JSON, so that it compares with what is stored.
    content = json.loads(design.model_dump_json())
    if stored_design(store) == content:
        return
    with store.opened(write=True) as tables:
        if (stored := tables.setting("design")) is not None:
            require_same_request(request_of(stored), design.request)
        left_out = _left_out(tables) | set(design.chip.broken)
        tables.keep(design=content, left_out=sorted(left_out))
        tables.keep_design(_what_fixes_the_circuits(design), content)


def stored_design(store: Store) -> Any:
    """The log's present design as JSON has it, or None if there is no log yet."""
    if not store.exists():
        return None
    with store.opened() as tables:
        return tables.setting("design")


def design_of(stored: object) -> RoundDesign:
    with refusing("the log is damaged"):
        return RoundDesign.model_validate(stored)


def request_of(stored: Any) -> dict[str, Any]:
    """The arguments of `health` that a log has fixed. Version 1 fixed only five tolerances."""
    return design_of(stored).request | {"tolerances": stored["tolerances"]}


def require_same_request(fixed: Mapping[str, Any], request: Mapping[str, Any]) -> None:
    """Refuse other arguments of `health` than those for which the log's evidence holds."""
    tolerances = {name: request["tolerances"][name] for name in fixed["tolerances"]}
    for name, value in {**request, "tolerances": tolerances}.items():
        if fixed[name] != value:
            raise InputError(
                f"{name}: this log was begun with {shortened(str(fixed[name]), 160)}, and its "
                "evidence holds only for that; give the same, or begin another log"
            )


def design_played(
    tables: Tables,
    present: RoundDesign,
    named: RoundDesign | None,
    widths: list[int],
    means: Array,
) -> RoundDesign:
    """The design of the round that gave some shots, with the numbers of the `present` calibration.

    It is the newest design that has these widths and that writes every bit which holds a 1.

    Args:
        tables: The log.
        present: The design under the latest calibration.
        named: The design that a manifest or a job names, which is then the only candidate.
        widths: The bits of each circuit.
        means: The share of ones in each bit, for all circuits side by side.
    """
    left_out, has_ones = _left_out(tables), means > 0
    candidates = chain([present], map(design_of, tables.designs())) if named is None else [named]
    best: tuple[int, RoundDesign] | None = None
    for design in candidates:
        if design.widths != widths:
            continue
        # A part that was once left out, and has given no 1 since, is not dead: it is not played.
        if named is None and (unplayed := _silent_sites(design, has_ones) & left_out):
            reduced = remade(design, chip=design.chip.without(unplayed))
            # Where each burst has its own circuit, fewer parts can mean fewer circuits.
            design = reduced if reduced.widths == widths else design
        strays = _stray_bits(design, has_ones)
        if best is None or strays < best[0]:
            best = strays, design
        if not strays:
            break
    if best is None:
        raise InputError(
            f"shots: a round has {_listed((named or present).widths)}, and these are "
            f"{_listed(widths)}; give the shots of this log's own circuits, in their order"
        )
    strays, design = best
    _check_bit_order(design, means)
    silent = _silent_sites(design, has_ones)
    # Stray bits alone do no harm. Beside a silent part, they are that part in another place.
    if strays and silent:
        raise InputError(
            f"shots: {counted(strays, 'bit')} that the round leaves at 0 hold a 1, while others "
            "are never 1, so these come from other circuits; give the --manifest that came with "
            "them, or export the round again"
        )
    tables.keep(left_out=sorted(left_out & {*silent, *design.chip.broken, *present.chip.broken}))
    return remade(
        design, chip=design.chip.recalibrated(present.chip), tolerances=present.tolerances
    )


def unmeasured(part: Part, design: RoundDesign) -> HealthReading:
    """The reading of a part that a round of this design did not play."""
    if part.qubits in design.chip.broken:
        return HealthReading(*part, BROKEN, None, None, None)
    return HealthReading(*part, UNKNOWN, None, None, None, reason=Reason.NOT_PLAYED.value)


def _left_out(tables: Tables) -> set[Site]:
    """The sites that some design has marked as broken, and that no round has played since."""
    return set(map(tuple, tables.setting("left_out") or ()))


def _silent_sites(design: RoundDesign, has_ones: Array) -> set[Site]:
    """The working qubits and ascending pairs of which no bit was ever 1."""
    meanings = chain(*design.bit_meanings())
    heard = {
        tuple(sorted(meaning.qubits))
        for meaning, has_one in zip(meanings, has_ones, strict=True)
        if meaning is not None and has_one
    }
    return set(design.chip.sites) - set(design.chip.broken) - heard


def _stray_bits(design: RoundDesign, has_ones: Array) -> int:
    """How many bits hold a 1 although the design never writes them."""
    is_unwritten = [meaning is None for meaning in chain(*design.bit_meanings())]
    return int(has_ones[is_unwritten].sum())


def _check_bit_order(design: RoundDesign, means: Array) -> None:
    """Refuse shots whose qubits tell |0⟩ from |1⟩ only if each circuit's bits are reversed."""
    # Indexed [qubit, burst]. The first burst for T1 reads |0⟩, and the second reads |1⟩.
    columns = next(own for series, own in design.columns.items() if series.parameter == T1)

    def contrast(shares: Array) -> float:
        return float(np.median(shares[columns[:, 1]] - shares[columns[:, 0]]))

    by_circuit = np.split(means, np.cumsum(design.widths)[:-1])
    backwards = np.concatenate([shares[::-1] for shares in by_circuit])
    if contrast(backwards) > _PLAIN_CONTRAST and contrast(means) < _PLAIN_CONTRAST / 2:
        raise InputError(
            "shots: the qubits can be read only if the order of the bits is reversed; say on which "
            "side bit 0 is with bit_order (--bit-order left or right)"
        )


def _what_fixes_the_circuits(design: RoundDesign) -> str:
    """A key that a new calibration changes only if it changes which gates are played where."""
    chip = design.chip
    # The direction of a cz follows the readout errors, and changes the meaning of no bit.
    gates = [(sorted(p) if gate.name == "cz" else p, gate.name) for p, gate in chip.entanglers]
    facts = design.scheme, design.widths, chip.broken, gates, chip.grid, chip.shortest
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()


def _listed(widths: Iterable[int]) -> str:
    """Such as "4 circuits of 65, 85, 53, 5 bits"."""
    numbers = list(map(str, widths))
    shown = numbers if len(numbers) <= 6 else [*numbers[:6], "…"]
    return f"{counted(len(numbers), 'circuit')} of {', '.join(shown)} bits"
