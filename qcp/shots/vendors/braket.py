"""Amazon Braket's results: of a circuit, of a set of programs, and of an analog program.

The files of the service name their fields in camelCase, and the objects of the SDK in snake_case.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qcp.common.messages import note, shortened
from qcp.common.text import counted
from qcp.errors import InputError
from qcp.shots.layout import note_unread
from qcp.shots.order import NO_ORDER, ONLY_PROBABILITIES
from qcp.shots.shots import ShotOptions, Shots, Time, side_by_side
from qcp.shots.vendors.fields import KnownFormat, field, first_item, utc_time


def _either(source: object, camel_case: str) -> Any:
    """A field under the service's name or the SDK's."""
    found = field(source, camel_case)
    snake_case = re.sub("(?=[A-Z])", "_", camel_case).lower()
    return field(source, snake_case) if found is None else found


def _end_time(result: object) -> Time:
    """A task can wait in a queue for hours, so its creation serves only where it has no end."""
    task = _either(result, "taskMetadata")
    return utc_time(field(task, "endedAt") or field(task, "createdAt"))


def _gate_shots(result: object, options: ShotOptions) -> Shots:
    """`measurements` is indexed [shot, qubit], in the order of `measuredQubits`."""
    rows, qubits = field(result, "measurements"), _either(result, "measuredQubits")
    # Where a device gives only probabilities, the SDK makes up shots from them.
    if rows is None or field(result, "measurements_copied_from_device") is False:
        raise InputError(ONLY_PROBABILITIES if options.any_order else NO_ORDER)
    # The local simulator writes its digits as text.
    bits = np.asarray(rows)
    bits = bits.astype(int) if bits.dtype.kind == "U" else bits
    shots = Shots.from_bits(bits).described(bits="measurements")
    if len(qubits) != shots.width:
        return shots
    return replace(shots, labels=tuple(shortened(f"q[{qubit}]") for qubit in qubits))


def _program_set(source: object, options: ShotOptions) -> Iterator[tuple[str, Shots]]:
    for number, program in enumerate(field(source, "programResults")):
        results = field(program, "executableResults") or [None]
        for index, result in enumerate(results):
            if field(result, "measuredQubits") is None:
                raise InputError(
                    f"program {number} failed, or its results are in other files; give those files"
                )
            name = f"{number}.{index}" if len(results) > 1 else str(number)
            yield name, _gate_shots(result, options)


def _is_analog(source: object) -> bool:
    shot = first_item(field(source, "measurements"))
    return field(shot, "shotResult") is not None or hasattr(shot, "post_sequence")


def _analog_shots(source: object, options: ShotOptions) -> Iterator[tuple[str, Shots]]:
    """Each site is imaged twice: `pre` is 1 if it holds an atom, and `post` if that is still there.

    An atom is lost from its site in the Rydberg state, so `post` is the outcome of the program.
    """
    shots = field(source, "measurements")
    kept = [field(shot, "shotResult") or shot for shot in shots if _has_succeeded(shot)]
    if not kept:
        raise InputError("holds no shot that succeeded")
    if failed := len(shots) - len(kept):
        note(f"its {counted(failed, 'failed shot')} are left out, and are not numbered")
    pre, post = (
        Shots.from_bits(np.array([_either(shot, f"{name}Sequence") for shot in kept]))
        for name in ("pre", "post")
    )
    if options.register:
        yield "0", side_by_side([post.as_register("post"), pre.as_register("pre")])
    elif pre.bits().all():
        yield "0", post.as_register("post").described(unused="pre (always 1)")
    else:
        note_unread(["pre"], "some sites were empty, and --register post,pre reads that too")
        yield "0", post.as_register("post").described(unread="pre")


def _has_succeeded(shot: object) -> bool:
    return "Success" in (field(shot, "shotMetadata", "shotStatus"), field(shot, "status", "value"))


BRAKET_FORMATS = (
    KnownFormat(
        name="a Braket result",
        recognises=lambda source: _either(source, "measuredQubits") is not None,
        circuits=lambda source, options: [("0", _gate_shots(source, options))],
        bit_order="in the order of the measured qubits",
        time=_end_time,
    ),
    KnownFormat(
        name="the result of a Braket program set",
        recognises=lambda source: field(source, "programResults") is not None,
        circuits=_program_set,
        bit_order="in the order of the measured qubits",
        time=_end_time,
    ),
    KnownFormat(
        name="a Braket analog result",
        recognises=_is_analog,
        circuits=_analog_shots,
        bit_order="site 0 first",
        time=_end_time,
    ),
)
