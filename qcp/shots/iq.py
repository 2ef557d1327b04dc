"""IQ points: the two quadratures of a readout's signal, before it is classified as 0 or 1.

Whole numbers from a digitiser would pass for keys, so they are told by their names.
"""

import re
from collections.abc import Callable, Sequence

from qcp.common.messages import note, shown
from qcp.errors import InputError
from qcp.shots.keys import is_padded_key
from qcp.shots.layout import listed
from qcp.shots.roles import is_counter

# What the names of two quadratures differ in.
_PARTNERS = {"i": "q", "re": "im", "real": "imag"}
# IQM is a vendor.
_IQ_NAME = re.compile(r"(?<![a-z])iq(?!m(?![a-z]))")


def iq_refusal(remedy: str, names: Sequence[str] = ()) -> InputError:
    where = f" in {listed(map(shown, names))}" if names else ""
    return InputError(f"holds IQ points{where}, and qcp needs the classified bits; {remedy}")


def own_iq_refusal(names: Sequence[str] = ()) -> InputError:
    """For a laboratory's own table or arrays."""
    return iq_refusal(
        "turn each point into 0 or 1 with your discriminator, and give those, alone or in a column"
        " or an array that you name with --column or --array",
        names,
    )


def note_iq_unread(names: Sequence[str]) -> None:
    if names:
        note(f"{listed(map(shown, names))}: IQ points are not read, only the bits beside them")


def iq_places(names: Sequence[str], cells: Callable[[int], Sequence[str]]) -> list[int]:
    """The places of the columns or arrays that hold IQ points. `cells` gives their first values.

    They are complex, or are named like `iq`, or come in pairs like `I` and `Q` or `re` and `im`.
    """
    places = {name.lower(): place for place, name in enumerate(names)}
    found = set()
    for name, place in places.items():
        is_named = _IQ_NAME.search(name) and _is_a_signal(cells(place))
        if is_named or any(map(_is_complex, cells(place)[:1])):
            found.add(place)
        for partner in filter(places.__contains__, _partners(name)):
            if _is_a_signal(cells(place)) and _is_a_signal(cells(places[partner])):
                found |= {place, places[partner]}
    return sorted(found)


def _partners(name: str) -> list[str]:
    """What the other quadrature would be called, if this is the first."""
    return [
        name[: match.start()] + second + name[match.end() :]
        for first, second in _PARTNERS.items()
        for match in re.finditer(first, name)
    ]


def _is_a_signal(cells: Sequence[str]) -> bool:
    """Whether values are numbers, and neither bits, signs, keys with leading zeros nor an index."""
    numbers = [cell.replace(",", ".") for cell in cells if _is_number(cell.replace(",", "."))]
    if any(map(is_padded_key, numbers)) or {complex(cell) for cell in numbers} <= {0, 1, -1}:
        return False
    return not is_counter(numbers)


def _is_complex(cell: str) -> bool:
    return "j" in cell and _is_number(cell)


def _is_number(cell: str) -> bool:
    try:
        complex(cell)
    except ValueError:
        return False
    return any(map(str.isdigit, cell))
