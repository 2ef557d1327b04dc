"""Turn whatever a user calls a channel into a `Channel`."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from qcp.channels.channel import Channel
from qcp.channels.forms import FORMS
from qcp.channels.leaky import LeakyChannel, with_levels_of
from qcp.channels.nearest import of_rank
from qcp.channels.qudits import on_dimension
from qcp.common.messages import about, shown
from qcp.common.numbers import whole_number
from qcp.errors import InputError
from qcp.reading.formats.disk import Located
from qcp.reading.formats.load import file_channel
from qcp.reading.formats.stored import Marks
from qcp.reading.objects import object_channel
from qcp.reading.text.expression import parse_channel
from qcp.reading.text.names import canonical_name, identity, is_identity_name


def as_channel(value: object, name: str, like: Channel | None = None) -> Channel:
    """Validate `value` as a channel. Errors and warnings start with `name`, such as "after".

    With `like`, the channel must have the dimensions of that one, and a bare `id` takes them on.
    """
    with about(name):
        return _convert(value, Marks()) if like is None else _matched(_partner(value, like), like)


def as_pair(before: object, after: object) -> tuple[Channel, Channel]:
    """The two channels of a problem, of equal dimensions."""
    if _is_bare_identity(before) and not _is_bare_identity(after):
        # A bare "id" has no dimension of its own, so the other channel is read first.
        after_channel, before_channel = _read_in_order(after, "after", before, "before")
        return before_channel, after_channel
    return _read_in_order(before, "before", after, "after")


def nearest(process: object, form: str | None = None, *, rank: int | None = None) -> Channel:
    """The channel nearest to a measured process, such as a fit that is not quite positive.

    Among all completely positive, trace-preserving maps, it minimises the Frobenius distance
    between the Choi matrices. A ``QcpWarning`` gives that distance, for Choi matrices of trace 1,
    and the Kraus rank. See "Measured processes" in ``docs/reference/inputs.md``.

    Args:
        process: Anything that ``Problem`` takes as a channel, though it need not be one: an array,
            a list of operators, a Qiskit channel or state, a path or text.
        form: What a plain array or a file holds: "choi", "superop", "ptm", "chi", "density",
            "kraus", "unitary", "isometry" or "state". A Qiskit object needs none.
        rank: The highest Kraus rank allowed, so 1 asks for the nearest unitary. By default there
            is no limit, except that a list of operators does not grow.

    Returns:
        A channel to pass to ``Problem``.

    Raises:
        InputError: If the form is missing or does not suit the array, or if the nearest channel
            is more than 0.5 away.
        NumericalError: If the search does not converge.

    Example:
        >>> import warnings
        >>> import numpy as np
        >>> import qcp
        >>> fit = np.diag([1, 1.02, 0.99, 1.01])
        >>> with warnings.catch_warnings(record=True, action="always") as notes:
        ...     channel = qcp.nearest(fit, "ptm", rank=1)
        >>> channel.is_unitary
        True
        >>> print(notes[0].message)
        moved by 0.012 to the nearest channel, which has rank 1 ...
    """
    if form is not None and (not isinstance(form, str) or canonical_name(form) not in FORMS):
        raise InputError(f"form: expected one of {', '.join(FORMS)}, got {shown(form)}")
    rank = None if rank is None else whole_number(rank, "rank", 1)
    marks = Marks(form and canonical_name(form), nearest=True, rank=rank)
    channel = of_rank(_convert(process, marks), rank)
    return replace(channel, label=f"nearest({channel.label})")


def _read_in_order(
    first_value: object, first_name: str, second_value: object, second_name: str
) -> tuple[Channel, Channel]:
    """Two channels, each widened to the levels of the other. A mismatch is blamed on the second."""
    first = as_channel(first_value, first_name)
    with about(second_name):
        second = _partner(second_value, first)
        first = with_levels_of(on_dimension(first, second.input_dimension), second)
        return first, _matched(second, first)


def _partner(value: object, like: Channel) -> Channel:
    """The channel that is to pair with `like`, whose dimension a bare `id` takes."""
    is_square = like.input_dimension == like.output_dimension or isinstance(like, LeakyChannel)
    if _is_bare_identity(value) and is_square and like.input_dimension > 1:
        return identity(like.input_dimension)
    return _convert(value, Marks())


def _convert(value: object, marks: Marks) -> Channel:
    if isinstance(value, Located):
        return parse_channel(value.text, value.folder, marks)
    if isinstance(value, str):
        return parse_channel(value, Path(), marks)
    if isinstance(value, os.PathLike):
        return file_channel(os.fsdecode(value), Path(), marks)
    # Bad numbers are refused with a message; NumPy need not warn of them first.
    with np.errstate(all="ignore"):
        return object_channel(value, marks)


def _is_bare_identity(value: object) -> bool:
    text = value.text if isinstance(value, Located) else value
    return isinstance(text, str) and is_identity_name(text)


def _matched(channel: Channel, other: Channel) -> Channel:
    """`channel` with the dimensions of `other`, which may have third levels that it lacks."""
    widened = with_levels_of(on_dimension(channel, other.input_dimension), other)
    if widened.kraus.shape[1:] == other.kraus.shape[1:]:
        return widened
    advice = "the two must have equal dimensions"
    if (channel.input_dimension == 1) != (other.input_dimension == 1):
        advice += ", so give a state for both, as in 'ket(0) then h'"
    elif channel.is_unitary and other.is_unitary:
        advice += " (add an idle qubit as in 'id ^ x')"
    raise InputError(f"{_action(channel)}, but the other channel {_action(other)}; {advice}")


def _action(channel: Channel) -> str:
    """A channel's dimensions, in words."""
    inputs, outputs = channel.input_dimension, channel.output_dimension
    if inputs == 1:
        return f"is a source of dimension {outputs}"
    if inputs == outputs:
        return f"acts on dimension {inputs}"
    return f"maps dimension {inputs} to {outputs}"
