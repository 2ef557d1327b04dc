"""The layout of a source of shots: what was read from it, as what, and what was left."""

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from qcp.common.messages import note, shortened, shown

# The formats that have no specification, and whose layout is therefore decided from their content.
TABLE, NAMED_ARRAYS = "a table", "named arrays"
# So many entries of each field are spelled out in a line of text.
_ENTRIES_SHOWN = 6


class ShotLayout(NamedTuple):
    """How shots were read. Each field is a tuple of text, and empty where it does not apply.

    Attributes:
        format: The kind of source, such as "a table" or "a Cirq result".
        bits: The columns, arrays or registers that were read as bits.
        encoding: How their values became bits, such as "bit 0 on the right".
        times: Where the time stamps came from.
        jobs: What divides the shots into jobs.
        order: How circuits and randomizations were arranged.
        unread: What could be shots, and was not read.
        unused: What cannot be shots, and has no other part.
    """

    format: tuple[str, ...] = ()
    bits: tuple[str, ...] = ()
    encoding: tuple[str, ...] = ()
    times: tuple[str, ...] = ()
    jobs: tuple[str, ...] = ()
    order: tuple[str, ...] = ()
    unread: tuple[str, ...] = ()
    unused: tuple[str, ...] = ()

    def line(self) -> str:
        """One sentence for a report.

        >>> ShotLayout(format=("a table",), bits=("c", "syn"), unused=("note",)).line()
        'Read as a table; bits from c, syn; not used: note.'
        """
        fields = [
            ("Read as ", self.format or ("an array or a list",)),
            ("bits from ", self.bits),
            ("", self.encoding),
            ("times from ", self.times),
            ("jobs from ", self.jobs),
            ("", self.order),
            ("NOT READ: ", self.unread),
            ("not used: ", self.unused),
        ]
        return "; ".join(start + listed(entries) for start, entries in fields if entries) + "."


def merged_layout(layouts: Iterable[ShotLayout]) -> ShotLayout:
    """One layout that says all that these do, and each thing once."""
    merged = ShotLayout(*(tuple(dict.fromkeys(chain(*f))) for f in zip(*layouts, strict=True)))
    unread = set(merged.unread)
    return merged._replace(unused=tuple(name for name in merged.unused if name not in unread))


def listed(names: Iterable[object]) -> str:
    """The first few names, safe to print, and the number of the others."""
    texts = [shortened(str(name), 80) for name in names]
    more = f" and {len(texts) - _ENTRIES_SHOWN:,} more" if len(texts) > _ENTRIES_SHOWN else ""
    return ", ".join(texts[:_ENTRIES_SHOWN]) + more


def as_choices(names: Iterable[str]) -> str:
    """As many of the names as fit on a line, for a message that asks the user to choose."""
    return shortened(", ".join(names), 120)


def note_unread(names: list[str], advice: str) -> None:
    """Warn of columns or arrays that could be shots, and that qcp chose to leave out."""
    if names:
        note(f"not read, though it could be shots: {listed(map(shown, names))}; {advice}")
