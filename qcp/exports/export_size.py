"""The limit on the size of an export. It needs no heavy import, so a refusal comes at once."""

from collections.abc import Sequence

from qcp.common.text import counted
from qcp.errors import InputError

# In all files together: about 500 MB of text. QPY takes far longer to write.
MAX_OPERATIONS = {"qasm2": 20_000_000, "qasm3": 20_000_000, "qpy": 5_000_000}
# Until a tester is built, the size of a block is taken to be about half that of the online one.
_PER_USE = 6


def check_request(
    steps: int, points: Sequence[int] | None, template: bool, format: str, *, flat: bool = False
) -> None:
    """Refuse what can be refused before a tester is built. `flat` says that uses were given."""
    if flat and (template or points is not None):
        other = "--template" if template else "--change-points"
        raise InputError(f"--uses and {other} both say what is in the slots; give one of them")
    if template and points is not None:
        raise InputError("a template has no change point; give --template or --change-points")
    circuits = steps + 1 if points is None else len(set(points))
    check_size(1 if template or flat else circuits, steps * _PER_USE, format)


def check_size(files: int, operations: int, format: str) -> None:
    if files * operations > (limit := MAX_OPERATIONS.get(format, MAX_OPERATIONS["qasm3"])):
        advice = "choose some with --change-points, or write one circuit with --template"
        raise InputError(
            f"{counted(files, 'circuit')} of this length would pass the limit of {limit:,} "
            f"operations in one export; {advice if operations <= limit else 'choose fewer uses'}"
        )
