"""How large an input may be. Each limit is checked before the memory is taken."""

from qcp.errors import InputError

# A matrix on 10 qubits takes 16 MB, and its Schur decomposition several seconds.
MAX_QUBITS = 10
MAX_DIMENSION = 2**MAX_QUBITS
# Entries of all Kraus operators together: four on 10 qubits, or any channel on 5.
MAX_ENTRIES = 2**22
# The prior alone takes 8 bytes a step.
MAX_STEPS = 10_000_000
MAX_EXPRESSION_CHARACTERS = 10_000
MAX_NESTING = 40


def check_size(rank: int, output_dimension: int, input_dimension: int) -> None:
    """Refuse a channel whose Kraus operators would be too large."""
    dimension = max(output_dimension, input_dimension)
    if dimension > MAX_DIMENSION:
        raise InputError(
            f"dimension {dimension:,} is over the limit of {MAX_DIMENSION:,} ({MAX_QUBITS} qubits);"
            " keep only the qubits on which the two channels differ"
        )
    if rank * output_dimension * input_dimension > MAX_ENTRIES:
        raise InputError(
            f"{rank:,} Kraus operators of size {output_dimension}×{input_dimension} are over the"
            f" limit of {MAX_ENTRIES:,} entries; any channel on up to 5 qubits fits"
        )
