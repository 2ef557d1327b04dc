"""The flags that say where a file keeps its shots, for every command that reads some."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from qcp.shots.shots import ShotOptions


def _flag(metavar: str, text: str) -> Any:
    return Option(metavar=metavar, help=text)


Register = Annotated[str | None, _flag("NAME,…", "The classical registers to read. Default: all.")]
Array = Annotated[
    str | None,
    _flag("NAME", "A file's array, or a circuit's number; 'all' for repeats of one circuit."),
]
Column = Annotated[str | None, _flag("NAME,…", "A table's columns of keys or of bits.")]
Encoding = Annotated[
    str | None, _flag("KIND", "An array's values: signs, packed-little or packed-big.")
]


@dataclass(frozen=True)
class ShotFlags:
    register: Register = None
    array: Array = None
    column: Column = None
    bit_order: Annotated[
        str | None, _flag("SIDE", "Where bit 0 is. Default: right in a key, left in a row of bits.")
    ] = None
    width: Annotated[
        int | None, _flag("BITS", "The bits in a shot, where a file does not show them.")
    ] = None
    encoding: Encoding = None
    time_column: Annotated[
        str | None, _flag("NAME", "The column or array of time stamps, or 'none'.")
    ] = None
    jobs: Annotated[
        str | None, _flag("NAME", "The column or array of job ids, 'rows', 'circuits' or 'none'.")
    ] = None
    randomizations: Annotated[
        int | None,
        _flag("N", "Each job is twirled, and stored as so many randomizations in a row."),
    ] = None

    @property
    def keywords(self) -> dict[str, Any]:
        """The flags that were given, as the functions that read shots take them."""
        flags = vars(self) | {"bit_order": self.bit_order and self.bit_order.strip().lower()}
        return {name: value for name, value in flags.items() if value is not None}

    def options(self) -> "ShotOptions":
        from qcp.shots.shots import ShotOptions

        return ShotOptions(**self.keywords)
