"""The flags that say where a file keeps its shots, for every command that reads some."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from typer import Option

if TYPE_CHECKING:
    from qcp.drift.shots.shots import ShotOptions

Register = Annotated[
    str | None, Option(metavar="NAME,…", help="The classical registers to read. Default: all.")
]
ArrayName = Annotated[
    str | None,
    Option(metavar="NAME", help="The array of an .npz, .mat or JSON file, or a circuit's number."),
]
Column = Annotated[
    str | None, Option(metavar="NAME,…", help="A table's column of keys, or those of its bits.")
]
BitOrder = Annotated[
    str | None,
    Option(metavar="SIDE", help="Where bit 0 is. Default: right in a key, left in a row of bits."),
]


@dataclass(frozen=True)
class ShotFlags:
    register: Register = None
    array: ArrayName = None
    column: Column = None
    bit_order: BitOrder = None

    @property
    def keywords(self) -> dict[str, str | None]:
        """As the functions that read shots take them."""
        return vars(self) | {"bit_order": self.bit_order and self.bit_order.strip().lower()}

    def options(self) -> "ShotOptions":
        from qcp.drift.shots.shots import ShotOptions

        return ShotOptions(self.register, self.array, self.column, self.keywords["bit_order"])
