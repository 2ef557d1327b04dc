"""What the readers of vendors' results share. Each reads an object and its JSON alike."""

import base64
import io
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from qcp.channels.limits import MAX_WHOLE_SHOT_BYTES
from qcp.common.messages import refusing
from qcp.reading.formats.numpy_files import read_array
from qcp.shots.shots import ShotOptions, Shots, Time


class KnownFormat(NamedTuple):
    """The reader of one kind of result.

    Attributes:
        name: As it follows "Read as".
        recognises: Whether an object, or parsed JSON, is of this kind.
        circuits: The number and the shots of each circuit, with the bits labelled by register.
        bit_order: Where the format keeps bit 0, in words.
        time: When the job ran, if the result says so.
        keyed_by: What the places of a key stand for where it has no labels: "bit" for the circuit's
            classical bits, "qubit" for its qubits, or None if the format leaves that open.
    """

    name: str
    recognises: Callable[[Any], bool]
    circuits: Callable[[Any, ShotOptions], Iterable[tuple[str, Shots]]]
    bit_order: str
    time: Callable[[Any], Time] = lambda _: None
    keyed_by: str | None = None


def field(source: object, *path: str) -> Any:
    """What lies down a path of attributes, or of the entries that JSON makes of them, or None."""
    for name in path:
        source = decoded(source)
        if isinstance(source, Mapping):
            source = source.get(name)
        else:
            # The attributes of a data frame are its columns, which may have any name.
            source = None if hasattr(source, "__array__") else getattr(source, name, None)
    return decoded(source)


def first_item(items: object) -> Any:
    """The first item of a list, or None for an empty one and for anything else."""
    return items[0] if isinstance(items, Sequence) and len(items) else None


def decoded(value: Any) -> Any:
    """What IBM's `RuntimeEncoder` wrapped. Its own decoder would also import what a file names."""
    if not isinstance(value, dict) or "__type__" not in value:
        return value
    inner = value.get("__value__")
    if value["__type__"] != "ndarray" or not isinstance(inner, str):
        return inner
    with refusing("holds a damaged array"):
        data = zlib.decompressobj().decompress(base64.b64decode(inner), MAX_WHOLE_SHOT_BYTES)
    return read_array(io.BytesIO(data), MAX_WHOLE_SHOT_BYTES)


def utc_time(stamp: datetime | str | None) -> str | None:
    """A cloud service's time in ISO 8601, with its zone. One that states none is in UTC."""
    if stamp is None:
        return None
    moment = datetime.fromisoformat(stamp) if isinstance(stamp, str) else stamp
    return moment.replace(tzinfo=moment.tzinfo or UTC).isoformat()
